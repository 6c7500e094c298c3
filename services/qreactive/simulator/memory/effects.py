"""What the event that was drawn does to the book and the memory."""

import numpy as np

from qreactive.compiled.arithmetic import choose
from qreactive.compiled.kernels import inlined, subroutine
from qreactive.model.memory.classes import gap_class
from qreactive.model.memory.fit import CHOICES
from qreactive.model.memory.state import remember_deep, remember_touch, remember_trade
from qreactive.model.memory.top import (
    IMPROVE,
    JOIN,
    TRADE_PART,
    gap_before,
    insert_level,
    outward,
    twice_mid_of,
)
from qreactive.simulator.memory.book import drop_level, note_move, note_queue, note_queues
from qreactive.simulator.memory.bundles import note_trades_and_regime
from qreactive.simulator.memory.state import MemoryChain, MemoryMarket
from qreactive.simulator.path import EVENT, TRADED
from qreactive.simulator.random import uniform


@inlined
def is_usual(market: MemoryMarket) -> bool:
    """Most events change one size and nothing else."""
    kind, size, queue = market["last_kind"], market["last_size"], market["last_queue"]
    return (kind & 1 == 0) & ((kind == JOIN) | (size < queue))


@inlined
def apply_usual(chain: MemoryChain, market: MemoryMarket) -> int:
    side, rank, kind = market["last_side"] & 1, market["last_rank"], market["last_kind"]
    size = market["last_size"]
    queue = market["last_queue"] + choose(kind == JOIN, size, -size)
    market["top"]["size"][side, np.uint64(rank)] = queue
    note_queue(chain, market, side, rank, queue)
    return _remember(chain, market, side, rank, kind, size)


@inlined
def _remember(
    chain: MemoryChain, market: MemoryMarket, side: int, rank: int, kind: int, size: int
) -> int:
    if rank:
        remember_deep(market["memory"])
        return EVENT
    remember_touch(market["memory"], side, kind)
    if kind < TRADE_PART:
        return EVENT
    remember_trade(market["memory"], side, size * chain["unit"][0], size / market["last_queue"])
    note_trades_and_regime(market["rows"], market["memory"])
    market["traded_lots"] += size * chain["unit"][0]
    market["traded_value"] += size * chain["unit"][0] * outward(side, market["last_price"])
    return EVENT | TRADED


@subroutine
def apply_any(chain: MemoryChain, market: MemoryMarket) -> int:
    """An event that adds or removes a level, or that might."""
    side, rank, kind = market["last_side"] & 1, market["last_rank"] & 7, market["last_kind"]
    top, size = market["top"], market["last_size"]
    queue, price = market["last_queue"], market["last_price"]
    before, gap = twice_mid_of(top), gap_before(top, side, rank)
    if kind == IMPROVE and gap > 1:
        step = chain["steps"][int(rank > 0), gap_class(gap), int(uniform(market) * CHOICES)]
        if rank == 0 and gap > chain["widest_spread"]:
            step = max(step, (gap - chain["widest_spread"]) // 2)
        market["last_price"] = price - min(step, gap - 1)
        insert_level(top, side, rank, market["last_price"], size)
    elif kind <= IMPROVE:
        top["size"][side, rank], kind = queue + size, JOIN
    else:
        size = min(queue, chain["largest_queue"]) if kind & 1 else max(min(size, queue - 1), 1)
        kind = kind & ~1 | (size == queue)
        top["size"][side, rank] = queue - size
        if size == queue:
            drop_level(chain, market, side, rank)
    note_queues(chain, market, side)
    market["last_kind"], market["last_size"] = kind, size
    happened = _remember(chain, market, side, rank, kind, size)
    if twice_mid_of(top) != before:
        happened |= note_move(chain, market, twice_mid_of(top) - before)
    return happened
