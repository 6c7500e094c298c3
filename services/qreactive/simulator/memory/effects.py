"""What the event that was drawn does to the book, the memory and our order."""

import numpy as np

from qreactive.compiled.arithmetic import choose
from qreactive.compiled.kernels import inlined, subroutine
from qreactive.matching.rules import beyond
from qreactive.model.memory.classes import gap_class
from qreactive.model.memory.fit import CHOICES
from qreactive.model.memory.state import remember_deep, remember_touch, remember_trade
from qreactive.model.memory.top import IMPROVE, JOIN, TRADE_PART, gap_before, outward, twice_mid_of
from qreactive.simulator.memory.book import (
    add_level,
    drop_level,
    note_move,
    note_queue,
    note_queues,
    press,
    seen_size,
)
from qreactive.simulator.memory.bundles import note_trades_and_regime
from qreactive.simulator.memory.state import MemoryChain, MemoryMarket
from qreactive.simulator.own_order import cancel_around_us, trade_towards_us
from qreactive.simulator.path import EVENT, FILLED, TRADED
from qreactive.simulator.random import uniform


@inlined
def is_usual(market: MemoryMarket) -> bool:
    """Most events change one size and nothing else."""
    kind, size, queue = market["last_kind"], market["last_size"], market["last_queue"]
    return ((market["resting"] | kind & 1) == 0) & ((kind == JOIN) | (size < queue))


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
    note_trades_and_regime(market["rows"], market["memory"], market["lean"])
    market["traded_lots"] += size * chain["unit"][0]
    market["traded_value"] += size * chain["unit"][0] * outward(side, market["last_price"])
    return EVENT | TRADED


@subroutine
def apply_any(chain: MemoryChain, market: MemoryMarket) -> int:
    """An event that adds or removes a level, or any event while our order rests."""
    side, rank, kind = market["last_side"] & 1, market["last_rank"] & 7, market["last_kind"]
    top, size = market["top"], market["last_size"]
    queue, price = market["last_queue"], market["last_price"]
    before, gap, happened = twice_mid_of(top), gap_before(top, side, rank), 0
    if kind == IMPROVE and gap > 1:
        step = chain["steps"][int(rank > 0), gap_class(gap), int(uniform(market) * CHOICES)]
        if rank == 0 and gap > chain["widest_spread"]:
            step = max(step, (gap - chain["widest_spread"]) // 2)
        market["last_price"] = price - min(step, gap - 1)
        add_level(market, side, rank, market["last_price"], size)
    elif kind <= IMPROVE:
        top["size"][side, rank], kind = queue + size, JOIN
    else:
        seen = seen_size(chain, market, side, rank)
        size = min(seen, chain["largest_queue"]) if kind & 1 else max(min(size, seen - 1), 1)
        ours = market["resting"] and side == market["order_side"]
        if ours and price == outward(side, market["order_price"]):
            if kind >= TRADE_PART:
                happened = _trade_with_us(chain, market, queue, size)
            else:
                size = cancel_around_us(market, queue, size)
        if size == 0:  # only our order was there to cancel
            market["events"] -= 1
            return 0
        kind = kind & ~1 | (size == queue)
        top["size"][side, rank] = queue - size
        if size == queue:
            drop_level(chain, market, side, rank)
    note_queues(chain, market, side)
    market["last_kind"], market["last_size"] = kind, size
    happened |= _remember(chain, market, side, rank, kind, size)
    if twice_mid_of(top) != before:
        happened |= note_move(chain, market, twice_mid_of(top) - before)
    if market["resting"] and not market["order_size"] and _passes_probe(market, side, kind, price):
        market["resting"] = 0
        happened |= FILLED
    return happened


@subroutine
def _trade_with_us(chain: MemoryChain, market: MemoryMarket, queue: int, size: int) -> int:
    """What we absorb would have moved the mid away, so it presses as our market orders do."""
    before, side = market["order_size"], market["order_side"]
    happened = trade_towards_us(market, queue, size)
    filled = before - market["order_size"]
    if filled:
        half_ticks = gap_before(market["top"], side, 1) * min(filled / chain["usual_queue"], 1.0)
        press(chain, market, -outward(side, 1) * half_ticks / 2)
    return happened


@inlined
def _passes_probe(market: MemoryMarket, side: int, kind: int, price: int) -> bool:
    """The market does not see a probe, so it may trade at a worse price, or quote at its own."""
    ours, our_price = market["order_side"], market["order_price"]
    if kind >= TRADE_PART and side == ours and beyond(ours, outward(side, price), our_price) > 0:
        return True
    opposite = outward(1 - ours, market["top"]["price"][1 - ours, 0])
    return beyond(ours, opposite, our_price) >= 0
