"""The simulated book: its prices, the levels that scroll into view, and the moves of its mid."""

import numpy as np

from qreactive.compiled.kernels import inlined, subroutine
from qreactive.messages.updates import ASK, BID, DEPTH
from qreactive.model.memory.classes import queue_class
from qreactive.model.memory.fit import CHOICES
from qreactive.model.memory.state import remember_move
from qreactive.model.memory.top import insert_level, outward, remove_level, twice_mid_of
from qreactive.model.reference_price import reference_price
from qreactive.simulator.memory.bundles import STRONGEST_LEAN, note_prices, note_trades_and_regime
from qreactive.simulator.memory.state import (
    DRIFT_OF_A_LEAN,
    MOVES_TO_REVERT,
    MemoryChain,
    MemoryMarket,
)
from qreactive.simulator.path import MID_MOVED, count_move
from qreactive.simulator.random import uniform

# The hidden depth grows with our pressure, and is twice as large once that is so many ticks. So the
# impact of a large order grows as the root of its size (Tóth and others, 2011).
_DOUBLING_PRESSURE = 1.5


@inlined
def best_price(market: MemoryMarket, side: int) -> int:
    return outward(side, market["top"]["price"][side, 0])


@inlined
def best_size(chain: MemoryChain, market: MemoryMarket, side: int) -> int:
    return market["top"]["size"][side, 0]


@inlined
def twice_mid(market: MemoryMarket) -> int:
    return twice_mid_of(market["top"])


@inlined
def seen_size(chain: MemoryChain, market: MemoryMarket, side: int, rank: int) -> int:
    """The market reacts to our order only up to the size of a usual queue.

    Larger real queues are few, and come with events that our order would not bring about.
    """
    top, unseen = market["top"], market["order_size"] - chain["usual_queue"]
    ours = unseen > 0 and side == market["order_side"]
    ours = ours and top["price"][side, rank] == outward(side, market["order_price"])
    return top["size"][side, rank] - unseen * ours


@inlined
def note_queue(chain: MemoryChain, market: MemoryMarket, side: int, rank: int, size: int) -> None:
    market["rows"]["queue"][np.uint64(side), np.uint64(rank)] = queue_class(size * chain["unit"][0])


@inlined
def note_queues(chain: MemoryChain, market: MemoryMarket, side: int) -> None:
    for rank in range(DEPTH):
        note_queue(chain, market, side, rank, seen_size(chain, market, side, rank))


@subroutine
def note_all(chain: MemoryChain, market: MemoryMarket) -> None:
    """After the book or the memory has been changed from outside the engine's loop."""
    note_prices(market["rows"], market["memory"], market["top"])
    note_trades_and_regime(market["rows"], market["memory"], market["lean"])
    note_queues(chain, market, BID)
    note_queues(chain, market, ASK)


@inlined
def add_level(market: MemoryMarket, side: int, rank: int, price: int, size: int) -> None:
    top = market["top"]
    if market["order_size"] and side == market["order_side"]:
        market["in_sight"] &= top["price"][side, DEPTH - 1] != outward(side, market["order_price"])
    insert_level(top, side, rank, price, size)


@inlined
def drop_level(chain: MemoryChain, market: MemoryMarket, side: int, rank: int) -> None:
    """Another scrolls into view. If our order was out of sight, that may be its level."""
    top, choices = market["top"], int(uniform(market) * CHOICES**2)
    remove_level(top, side, rank)
    price = top["price"][side, DEPTH - 2] + chain["revealed_gaps"][choices & CHOICES - 1]
    pressed = max(outward(side, 1) * market["own_pressure"], 0.0)
    size = int(chain["revealed_sizes"][choices // CHOICES] * (1 + pressed / _DOUBLING_PRESSURE))
    ours = outward(side, market["order_price"])
    if (
        market["resting"]
        and not market["in_sight"]
        and side == market["order_side"]
        and ours <= price
    ):
        market["ahead"], market["in_sight"] = min(market["ahead"], size), 1
        price, size = ours, size + market["order_size"]
    top["price"][side, DEPTH - 1], top["size"][side, DEPTH - 1] = price, size


@inlined
def note_move(chain: MemoryChain, market: MemoryMarket, half_ticks: int) -> int:
    """After the mid has moved. Returns what happened."""
    remember_move(market["memory"], half_ticks)
    note_prices(market["rows"], market["memory"], market["top"])
    before = market["reference"]
    market["reference"] = reference_price(best_price(market, BID), best_price(market, ASK), before)
    if market["reference"] != before:
        count_move(market, 1 if market["reference"] > before else -1)
    if market["own_pressure"]:
        press(chain, market, -market["own_pressure"] / MOVES_TO_REVERT)
        note_trades_and_regime(market["rows"], market["memory"], market["lean"])
    return MID_MOVED


@inlined
def press(chain: MemoryChain, market: MemoryMarket, ticks: float) -> None:
    """Over all the moves to come, the lean adds up to `reversion` times the pressure."""
    market["own_pressure"] += ticks
    lean = chain["reversion"] * market["own_pressure"] / (MOVES_TO_REVERT * DRIFT_OF_A_LEAN)
    lean = min(max(lean, -STRONGEST_LEAN), STRONGEST_LEAN)
    market["lean"] = int(lean + STRONGEST_LEAN + uniform(market)) - STRONGEST_LEAN  # unbiased
    market["lean"] = min(market["lean"], STRONGEST_LEAN)
    if abs(market["own_pressure"]) < 1e-4:
        market["own_pressure"] = 0.0
