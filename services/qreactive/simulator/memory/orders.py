"""Our own orders in the market with memory. Sizes are in its unit, and prices in ticks.

The market sees our size in its queues. A market order of ours, or a change of the best price, is
also an event that it remembers. But ours start no run of trades: those are other people's orders,
split into parts.
"""

from qreactive.compiled.kernels import subroutine
from qreactive.messages.updates import DEPTH
from qreactive.model.memory.state import pass_time, remember_touch
from qreactive.model.memory.top import (
    CANCEL_ALL,
    IMPROVE,
    TRADE_PART,
    gap_before,
    outward,
    rank_of,
    twice_mid_of,
)
from qreactive.simulator.memory.book import (
    add_level,
    best_price,
    drop_level,
    note_all,
    note_move,
    press,
)
from qreactive.simulator.memory.state import MemoryChain, MemoryMarket


@subroutine
def place_order(chain: MemoryChain, market: MemoryMarket, side: int, price: int, size: int) -> int:
    """Join the back of a queue, at a price that does not cross. Returns what happened."""
    before = twice_mid_of(market["top"])
    rest_order(market, side, price, size)
    return _be_seen(chain, market, side, IMPROVE, before)


@subroutine
def rest_order(market: MemoryMarket, side: int, price: int, size: int) -> None:
    """As an order that was there all along."""
    top, place = market["top"], outward(side, price)
    rank = rank_of(top, side, place)
    market["ahead"], market["in_sight"] = 0, rank < DEPTH
    if rank == DEPTH:
        market["ahead"] = 2**62  # behind whatever is there
    elif top["price"][side, rank] == place:
        market["ahead"] = top["size"][side, rank]
        top["size"][side, rank] += size
    elif size:
        add_level(market, side, rank, place, size)
    market["resting"], market["order_side"] = 1, side
    market["order_price"], market["order_size"] = price, size


@subroutine
def cancel_order(chain: MemoryChain, market: MemoryMarket) -> int:
    top, side, size = market["top"], market["order_side"], market["order_size"]
    market["resting"] = market["order_size"] = 0
    if not (size and market["in_sight"]):
        return 0
    rank, before = rank_of(top, side, outward(side, market["order_price"])), twice_mid_of(top)
    top["size"][side, rank] -= size
    if top["size"][side, rank] == 0:
        drop_level(chain, market, side, rank)
    return _be_seen(chain, market, side, CANCEL_ALL, before)


@subroutine
def take(chain: MemoryChain, market: MemoryMarket, side: int, size: int) -> int:
    """A market order against `side`, queue by queue. Returns the sum of its prices."""
    top, value, kind = market["top"], 0, TRADE_PART
    before = twice_mid_of(top)
    if size == 0:
        return 0
    while size:
        queue, price = top["size"][side, 0], best_price(market, side)
        taken = min(size, queue)
        size, value = size - taken, value + taken * price
        market["traded_lots"] += taken * chain["unit"][0]
        market["traded_value"] += taken * chain["unit"][0] * price
        # A whole queue moves the mid by half the gap behind it. A part is that share of the way.
        press(chain, market, outward(side, gap_before(top, side, 1)) / 2 * taken / queue)
        top["size"][side, 0], kind = queue - taken, TRADE_PART + (taken == queue)
        if taken == queue:
            drop_level(chain, market, side, 0)
    _be_seen(chain, market, side, kind, before)
    return value


@subroutine
def _be_seen(chain: MemoryChain, market: MemoryMarket, side: int, kind: int, before: int) -> int:
    memory, moved = market["memory"], twice_mid_of(market["top"]) - before
    note_all(chain, market)
    if not moved and kind < TRADE_PART:
        return 0
    pass_time(memory, market["time"] - market["event_time"])
    remember_touch(memory, side, kind)
    market["event_time"], market["waiting"] = market["time"], 0
    return note_move(chain, market, moved) if moved else 0
