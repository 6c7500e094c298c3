"""The market's own book: the levels that scroll into view, and the moves of its mid."""

import numpy as np

from qreactive.compiled.kernels import inlined, subroutine
from qreactive.messages.updates import ASK, BID, DEPTH
from qreactive.model.memory.classes import queue_class
from qreactive.model.memory.fit import CHOICES
from qreactive.model.memory.state import remember_move
from qreactive.model.memory.top import remove_level
from qreactive.model.reference_price import reference_price
from qreactive.simulator.memory.bundles import note_prices, note_trades_and_regime
from qreactive.simulator.memory.news import move_hidden_price
from qreactive.simulator.memory.state import MemoryChain, MemoryMarket
from qreactive.simulator.path import MID_MOVED, count_move
from qreactive.simulator.random import uniform


@inlined
def note_queue(chain: MemoryChain, market: MemoryMarket, side: int, rank: int, size: int) -> None:
    market["rows"]["queue"][np.uint64(side), np.uint64(rank)] = queue_class(size * chain["unit"][0])


@inlined
def note_queues(chain: MemoryChain, market: MemoryMarket, side: int) -> None:
    for rank in range(DEPTH):
        note_queue(chain, market, side, rank, market["top"]["size"][side, rank])


@subroutine
def note_all(chain: MemoryChain, market: MemoryMarket) -> None:
    """After the book or the memory has been changed from outside the engine's loop."""
    note_prices(market["rows"], market["memory"], market["top"])
    note_trades_and_regime(market["rows"], market["memory"])
    note_queues(chain, market, BID)
    note_queues(chain, market, ASK)


@inlined
def drop_level(chain: MemoryChain, market: MemoryMarket, side: int, rank: int) -> None:
    """Another scrolls into view."""
    top, choices = market["top"], int(uniform(market) * CHOICES**2)
    remove_level(top, side, rank)
    gap = chain["revealed_gaps"][choices & CHOICES - 1]
    top["price"][side, DEPTH - 1] = top["price"][side, DEPTH - 2] + gap
    top["size"][side, DEPTH - 1] = chain["revealed_sizes"][choices // CHOICES]


@inlined
def note_move(chain: MemoryChain, market: MemoryMarket, half_ticks: int) -> int:
    """After the mid has moved. Returns what happened."""
    remember_move(market["memory"], half_ticks)
    note_prices(market["rows"], market["memory"], market["top"])
    before, prices = market["reference"], market["top"]["price"]
    market["reference"] = reference_price(-prices[BID, 0], prices[ASK, 0], before)
    if market["reference"] != before:
        count_move(market, 1 if market["reference"] > before else -1)
    if chain["news"]["leans_in_a_tick"]:
        move_hidden_price(chain, market, -half_ticks / 2)
    return MID_MOVED
