"""Our own orders in the market with memory. Sizes are in its unit, and prices in ticks.

A resting order is filled by the rules of `matching`, as in a backtest. The market answers only
through our footprint.
"""

import math

import numpy as np

from qreactive.compiled.kernels import inlined, subroutine
from qreactive.matching.resting import DUST, LEFT_TO_QUOTES, OrderFlow, Rules, follow, join
from qreactive.messages.events import CANCEL, LIMIT, MARKET
from qreactive.messages.updates import ASK, BID, DEPTH
from qreactive.model.memory.top import CANCEL_PART, TRADE_PART, outward, rank_of
from qreactive.simulator.memory import engine
from qreactive.simulator.memory.footprint import clear, has_volume, pass_time
from qreactive.simulator.memory.quotes import (
    level_past,
    note_quotes,
    ticks_against,
    ticks_up,
    twice_mid,
)
from qreactive.simulator.memory.state import MemoryChain, MemoryMarket
from qreactive.simulator.path import EVENT, FILLED, MID_MOVED, TRADED
from qreactive.simulator.random import GAMMA, mix, uniform_of

OUT_OF_SIGHT = 2.0**62  # the volume ahead of an order past the five levels
_STEPS_IN_A_REFILL = 16  # the footprint moves on only so often
# Each level further back halves the impact of a resting order, and past the five it has none.
_SHOWN_BY_RANK = np.r_[0.25 ** np.arange(DEPTH), 0.0]


@inlined
def start_without_us(chain: MemoryChain, market: MemoryMarket) -> None:
    """Seed the path first."""
    market["has_our_orders"] = market["past_the_book"] = 0
    market["impact"], market["our_random"] = chain["impact"], mix(market["random"] ^ GAMMA)
    market["rounding"] = our_uniform(market)
    for side in range(2):
        clear(market["footprints"][side])
        market["price_change"][side] = market["size_change"][side] = 0


@inlined
def our_uniform(market: MemoryMarket) -> float:
    market["our_random"] += GAMMA
    return uniform_of(mix(market["our_random"]))


@inlined
def volume_past_the_book(market: MemoryMarket) -> int:
    return market["past_the_book"]


@subroutine
def advance(chain: MemoryChain, market: MemoryMarket, until: float, stops: int) -> int:
    """As the engine's, for the book as we see it."""
    if not market["has_our_orders"]:
        return engine.advance(chain, market, until, stops)
    while True:
        each_event, before = market["resting"] or stops & MID_MOVED, twice_mid(market)
        happened = engine.advance(chain, market, until, EVENT if each_event else stops)
        if happened & TRADED:
            market["traded_value"] += market["last_size"] * chain["unit"][0] * ticks_up(market)
        found, concerns_us = (
            happened & ~MID_MOVED,
            happened and market["last_rank"] <= market["reach"],
        )
        if concerns_us and market["resting"]:
            found |= _meet_event(market)
        step = market["impact"]["refill_seconds"] * (1 / _STEPS_IN_A_REFILL)
        has_shifted = market["time"] >= market["footprint_time"] + step and _catch_up(market)
        # Events that were not stopped at may have changed the book too.
        if concerns_us or has_shifted or not each_event:
            found |= _settle(chain, market)
            found |= MID_MOVED * (twice_mid(market) != before)
        if found & stops:
            return found
        if not happened:
            return 0


@subroutine
def place_order(chain: MemoryChain, market: MemoryMarket, side: int, price: int, size: int) -> int:
    """Join the back of a queue, at a price that does not cross. Returns what happened."""
    before = twice_mid(market)
    market["resting"], market["order_side"] = 1, side
    market["order_price"], market["order_size"], market["nearest_rank"] = price, size, DEPTH
    join(market["place"], side, 0, -1, OUT_OF_SIGHT)
    return _settle(chain, market) | MID_MOVED * (twice_mid(market) != before)


@subroutine
def move_up(chain: MemoryChain, market: MemoryMarket, ahead: float) -> None:
    """Puts our order behind at most so much volume, as if it had rested for a while."""
    market["place"]["ahead"] = min(market["place"]["ahead"], ahead)
    _settle(chain, market)


@subroutine
def cancel_order(chain: MemoryChain, market: MemoryMarket) -> int:
    before = twice_mid(market)
    market["resting"] = market["order_size"] = 0
    market["footprints"][market["order_side"]]["showing"] = 0.0
    _settle(chain, market)
    return MID_MOVED * (twice_mid(market) != before)


@subroutine
def take(chain: MemoryChain, market: MemoryMarket, side: int, size: int) -> int:
    """A market order against `side`, queue by queue. Returns the sum of its prices."""
    value, shift = 0, ticks_against(market, 1 - side)
    while size:
        price, queue = level_past(chain, market, side, 0)
        taken, paid = min(size, queue), outward(side, price + shift)
        size, value = size - taken, value + taken * paid
        market["past_the_book"] += taken * (price > market["top"]["price"][side, DEPTH - 1])
        _remove(chain, market, 1 - side, taken, paid)
    _settle(chain, market)
    return value


@inlined
def _catch_up(market: MemoryMarket) -> bool:
    """Returns whether the book that we see may have changed."""
    seconds, market["footprint_time"] = market["time"] - market["footprint_time"], market["time"]
    changed = market["reach"] == DEPTH
    for side in range(2):
        footprint, before = market["footprints"][side], ticks_against(market, side)
        if has_volume(footprint):
            pass_time(market["impact"], footprint, seconds)
            changed |= ticks_against(market, side) != before
    return changed


@inlined
def _remove(chain: MemoryChain, market: MemoryMarket, ours: int, size: int, price: int) -> None:
    """We trade with the front of the opposite side."""
    market["footprints"][ours]["taken"] += size
    market["footprints"][ours]["pending"] += size
    market["traded_lots"] += size * chain["unit"][0]
    market["traded_value"] += size * chain["unit"][0] * price


@inlined
def _price_in_own_book(market: MemoryMarket) -> int:
    """Our order's, as in `Top`."""
    side = market["order_side"]
    return outward(side, market["order_price"]) + ticks_against(market, side)


@inlined
def _meet_event(market: MemoryMarket) -> int:
    side, kind, place = market["last_side"], market["last_kind"], market["place"]
    kind = MARKET if kind >= TRADE_PART else CANCEL if kind >= CANCEL_PART else LIMIT
    price, size = outward(side, market["last_price"]), float(market["last_size"])
    flow = OrderFlow(0, kind, side, price, size, float(market["last_queue"]), 0)
    reach = follow(place, flow, Rules(market["cancellations"], LEFT_TO_QUOTES))
    if reach < DUST:
        return 0
    filled = int(min(reach + 1 - DUST, market["order_size"]))
    market["footprints"][market["order_side"]]["pending"] += filled
    return _fill(market, filled)


@inlined
def _fill(market: MemoryMarket, size: int) -> int:
    market["order_size"] -= size
    market["resting"] = market["order_size"] > 0
    return FILLED


@subroutine
def _settle(chain: MemoryChain, market: MemoryMarket) -> int:
    """After any change. A quote of the other side that has reached our order trades its size."""
    happened, side, ours = 0, market["order_side"], _price_in_own_book(market)
    market["reach"] = 0
    while market["resting"]:
        price, queue = level_past(chain, market, 1 - side, 0)
        if price + ours > 0:
            _find_place(market, ours)
            break
        size, market["place"]["ahead"] = min(queue, market["order_size"]), 0.0
        _remove(chain, market, side, size, market["order_price"])
        happened = _fill(market, size)
    counts_for = market["impact"]["shown_share"] * _SHOWN_BY_RANK[market["nearest_rank"]]
    market["footprints"][side]["showing"] = market["order_size"] * counts_for
    if market["footprints"][BID]["taken"] + market["footprints"][ASK]["taken"] >= 1:
        market["reach"] = DEPTH
    if not market["has_our_orders"]:
        market["has_our_orders"], market["footprint_time"] = 1, market["time"]
    note_quotes(chain, market)
    return happened


@inlined
def _find_place(market: MemoryMarket, price: int) -> None:
    top, side, place = market["top"], market["order_side"], market["place"]
    rank, place["price"] = rank_of(top, side, price), -price
    if rank < DEPTH:
        queue = top["size"][side, rank] * (top["price"][side, rank] == price)
        place["ahead"] = min(place["ahead"], float(queue))
    market["ahead"] = math.ceil(place["ahead"] - DUST)
    market["reach"] = rank
    # An order that has been seen stays seen, or the shift that it causes would switch itself off.
    market["nearest_rank"] = min(market["nearest_rank"], rank)
