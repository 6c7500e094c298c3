"""The book as we see it: the market's own, shifted by our footprint, less what we have taken.

The market's own book never holds our orders, so it takes the same path whatever we do.
"""

import math

from qreactive.compiled.kernels import inlined, subroutine
from qreactive.messages.updates import ASK, BID, DEPTH
from qreactive.model.memory.top import outward, twice_mid_of
from qreactive.simulator.memory.state import MemoryChain, MemoryMarket

_LARGEST_LEVEL = 2.0**56


@inlined
def best_price(market: MemoryMarket, side: int) -> int:
    return outward(side, market["top"]["price"][side, 0] + market["price_change"][side])


@inlined
def best_size(chain: MemoryChain, market: MemoryMarket, side: int) -> int:
    return market["top"]["size"][side, 0] + market["size_change"][side]


@inlined
def twice_mid(market: MemoryMarket) -> int:
    return best_price(market, BID) + best_price(market, ASK)


@inlined
def twice_mid_without_us(market: MemoryMarket) -> int:
    return twice_mid_of(market["top"])


@inlined
def ticks_against(market: MemoryMarket, side: int) -> int:
    """What an order of ours on this side meets. It never gains from the other side's footprint,
    so no mix of purchases, sales and quotes can trade better than in a market without us."""
    return int(market["footprints"][side]["shift"] + market["rounding"])


@inlined
def ticks_up(market: MemoryMarket) -> int:
    return ticks_against(market, BID) - ticks_against(market, ASK)


@inlined
def level_past(chain: MemoryChain, market: MemoryMarket, side: int, volume: int) -> tuple[int, int]:
    """The first level of the market's own book that so much more volume would not use up.

    Returns its price, as in `Top`, and the size that would be left.
    """
    top, gone, passed = market["top"], volume + int(market["footprints"][1 - side]["taken"]), 0
    for rank in range(DEPTH):
        passed += top["size"][side, rank]
        if passed > gone:
            return top["price"][side, rank], passed - gone
    ticks, size = _hidden_level(chain["impact"]["scale"], passed, gone)
    return top["price"][side, DEPTH - 1] + ticks, size


@subroutine
def _hidden_level(scale: float, in_sight: int, gone: int) -> tuple[int, int]:
    """Past the five levels, the price rises as the root of the volume (Tóth and others, 2011)."""
    root = math.sqrt(in_sight)
    ticks = int(scale * (math.sqrt(gone + 1) - root)) + 1
    return ticks, max(int(min((root + ticks / scale) ** 2, _LARGEST_LEVEL)) - gone, 1)


@inlined
def level_at(chain: MemoryChain, market: MemoryMarket, side: int, rank: int) -> tuple[int, int]:
    """The price and the size of an occupied level, our order included."""
    passed, ours, shift = 0, _size_shown(market, side), outward(side, ticks_up(market))
    our_price, price, size = outward(side, market["order_price"]), 0, 0
    for _ in range(rank + 1):
        price, size = level_past(chain, market, side, passed)
        price += shift
        if ours and our_price < price:
            price, size, ours = our_price, ours, 0
        else:
            passed += size
            if ours and our_price == price:
                size, ours = size + ours, 0
    return outward(side, price), size


@inlined
def _size_shown(market: MemoryMarket, side: int) -> int:
    return market["order_size"] if side == market["order_side"] else 0


@inlined
def note_quotes(chain: MemoryChain, market: MemoryMarket) -> None:
    for side in range(2):
        price, size = level_at(chain, market, side, 0)
        market["price_change"][side] = outward(side, price) - market["top"]["price"][side, 0]
        market["size_change"][side] = size - market["top"]["size"][side, 0]
