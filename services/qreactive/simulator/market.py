"""A simulated market of either engine. Kernels that use only these names run on both."""

from collections.abc import Callable
from functools import partial
from typing import Any

from qreactive.compiled.kernels import by_record, inlined
from qreactive.compiled.records import Vector, dtype_of, new
from qreactive.matching.rules import queue_rule
from qreactive.messages.models import ModelRecord
from qreactive.simulator.memory import engine, orders, quotes, recording, starts
from qreactive.simulator.memory.chain import build_memory_chain
from qreactive.simulator.memory.state import MemoryChain, MemoryMarket
from qreactive.simulator.memoryless import book as plain_book
from qreactive.simulator.memoryless import engine as plain_engine
from qreactive.simulator.memoryless import orders as plain_orders
from qreactive.simulator.memoryless import recording as plain_recording
from qreactive.simulator.memoryless import starts as plain_starts
from qreactive.simulator.memoryless.chain import build_chain
from qreactive.simulator.memoryless.state import Market
from qreactive.simulator.path import Model, Path
from qreactive.simulator.random import uniform
from qreactive.simulator.recording import Display, Recorder

_either = partial(by_record, MemoryMarket)


@inlined
def _not_known(market: Market) -> int:
    """Without memory our orders are in the market's own book, which keeps no account of them."""
    return 0


start_path: Callable[[Model, Path], None] = _either(starts.start_path, plain_book.start_path)
start_at_best: Callable[[Model, Path, int, int], None]
start_at_best = _either(starts.start_at_best, plain_starts.start_at_best)
start_with_order: Callable[[Model, Path, Any], None]
start_with_order = _either(starts.start_with_order, plain_starts.start_with_order)
advance: Callable[[Model, Path, float, int], int] = _either(orders.advance, plain_engine.advance)
advance_all: Callable[[Model, Vector[Path], float], None]
advance_all = by_record(MemoryChain, engine.advance_all, plain_engine.advance_all)
best_price: Callable[[Path, int], int] = _either(quotes.best_price, plain_book.best_price)
best_size: Callable[[Model, Path, int], int] = _either(quotes.best_size, plain_book.best_size)
twice_mid: Callable[[Path], int] = _either(quotes.twice_mid, plain_book.twice_mid)
twice_mid_without_us: Callable[[Path], int]
twice_mid_without_us = _either(quotes.twice_mid_without_us, _not_known)
volume_past_the_book: Callable[[Path], int] = _either(orders.volume_past_the_book, _not_known)
our_uniform: Callable[[Path], float] = _either(orders.our_uniform, uniform)
place_order: Callable[[Model, Path, int, int, int], int]
place_order = _either(orders.place_order, plain_orders.place_order)
cancel_order: Callable[[Model, Path], int] = _either(orders.cancel_order, plain_orders.cancel_order)
take: Callable[[Model, Path, int, int], int] = _either(orders.take, plain_orders.take)


def predictor_chain(model: ModelRecord) -> Vector[Model]:
    """Without memory, the price follows an emptied queue as often as was seen, with no redraws."""
    if model.memory:
        return build_memory_chain(model.memory)
    assert model.table
    return build_chain(model.table, theta=model.table.follow_rate)


def has_memory(chains: Vector[Model]) -> bool:
    return chains.dtype == dtype_of(MemoryChain)


def new_path(chains: Vector[Model], cancellations: str = "uniform", count: int = 1) -> Vector[Path]:
    paths: Vector[Path] = new(MemoryMarket, count) if has_memory(chains) else new(Market, count)
    paths["cancellations"] = queue_rule(cancellations, knows_sizes=False)
    return paths


def new_recorder(
    symbol: str,
    chains: Vector[Model],
    seed: int,
    start_ns: int,
    tick: int,
    origin: int,
    path: int = 0,
) -> Recorder:
    """`tick` is in billionths, and `origin` is the first best bid, in ticks."""
    displays: Vector[Display] = new(Display if has_memory(chains) else plain_recording.ShownBook)
    displays["seed"], displays["start_ns"] = seed, start_ns
    displays["tick"], displays["origin"], displays["path"] = tick, origin, path
    write = (recording if has_memory(chains) else plain_recording).record_path
    return Recorder(symbol, write, (chains, new_path(chains), displays))
