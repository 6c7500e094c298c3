"""The outlook of the user's own order, from the simulator with price moves on."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from qreactive.compiled.records import Floats, Vector, new
from qreactive.messages.errors import OptionError
from qreactive.messages.models import ModelRecord, is_fitted
from qreactive.messages.orders import FillEstimate
from qreactive.messages.settings import Cancellations
from qreactive.messages.updates import ASK, SIDE_NAMES
from qreactive.model.memory.state import mirror
from qreactive.predictor.background import Background
from qreactive.predictor.orders.order_paths import COMPLETE, FIRST, Outlook, run_order
from qreactive.predictor.orders.queries import UNKNOWN, Book, FillQuestion, Query, checked_query
from qreactive.simulator.market import new_path, predictor_chain
from qreactive.simulator.memory.starts import MemoryOrderStart
from qreactive.simulator.memoryless.starts import OrderStart
from qreactive.tuning import tuned

STANDARD_ERROR = 0.005
_FIRST_PATHS = 1000
_MOST_EVENTS = 2e7  # for one query. If they run out, the error that is reported is larger
_HELPER = Background("qreactive-what-if")

Starts = Vector[OrderStart] | Vector[MemoryOrderStart]


class WhatIf:
    """Answers under one model, from any thread. The same question gets the same answer."""

    def __init__(self, model: ModelRecord, cancellations: Cancellations = "uniform") -> None:
        require_fills(model)
        self.model, self.levels = model, levels_in_sight(model)
        self._chains, self._rule = predictor_chain(model), cancellations
        self._rate = float(self._chains[0]["rate"])
        self._units: list[float] = self._chains[0]["unit"].tolist()

    def ask(
        self, book: Book, question: FillQuestion, signal: Mapping[str, Any] | None = None
    ) -> FillEstimate:
        """With `signal`, the newest one, an order at the best price is calibrated as that was."""
        query, horizon = checked_query(book, self.levels, question), question.horizon
        starts = self.start(book, query)
        outcomes, spent = self._on_two_threads(starts, horizon, 0, _FIRST_PATHS, _MOST_EVENTS)
        while spent < _MOST_EVENTS:
            chances = np.isfinite(outcomes[:, [FIRST, COMPLETE]]).mean(axis=0)
            needed = (chances * (1 - chances)).max() / STANDARD_ERROR**2
            if needed <= len(outcomes):
                break
            paths = math.ceil(1.01 * needed) - len(outcomes)
            left = _MOST_EVENTS - spent
            more, cost = self._on_two_threads(starts, horizon, len(outcomes), paths, left)
            outcomes, spent = np.concatenate([outcomes, more]), spent + cost
        return Outlook.of(outcomes).estimate(horizon, calibration_shift(signal, book, query))

    def start(self, book: Book, query: Query) -> Starts:
        """Our order is taken to be in the visible queue, as far as that has room."""
        if self.model.memory:
            return self._start_with_memory(book, query)
        starts = new(OrderStart)
        start, level = starts[0], book.level_of(query.side, query.ticks)
        for depth in range(self.levels or 0):
            for mirrored, side in enumerate((query.side, 1 - query.side)):
                start["volume"][2 * depth + mirrored] = self._count(book.queues[side][depth], depth)
        start["level"], start["size"] = level, self._count(query.size, 0)
        visible = book.volume_at(query.side, query.ticks)
        if query.ahead is not None and visible != 0:
            start["resting"], start["ahead"] = True, self._count(query.ahead, level)
            others = self._count(visible, level) - start["size"]
            start["volume"][2 * level] = max(others, start["ahead"])
        return starts

    def _start_with_memory(self, book: Book, query: Query) -> Vector[MemoryOrderStart]:
        starts = new(MemoryOrderStart)
        start, top, ours = starts[0], starts[0]["moment"]["top"], query.side
        for mirrored, side in enumerate((ours, 1 - ours)):
            for rank, (ticks, lots) in enumerate(book.levels[side]):
                top["price"][mirrored, rank] = (2 * side - 1) * (ticks - book.best[ours])
                top["size"][mirrored, rank] = self._count(lots, 0)
        if book.memory is not None:
            start["moment"]["memory"], start["remembers"] = book.memory, True
            if ours == ASK:
                mirror(start["moment"]["memory"])
        start["price"] = (1 - 2 * ours) * (query.ticks - book.best[ours])
        start["size"] = self._count(query.size, 0)
        if query.ahead is not None and book.volume_at(ours, query.ticks) != 0:
            start["resting"], start["ahead"] = True, self._count(query.ahead, 0)
        return starts

    def simulate(
        self, starts: Starts, horizon: float, first_path: int, paths: int, budget: float
    ) -> tuple[Floats, float]:
        """The outcomes of at most so many paths, and the events that they took."""
        if horizon * self._rate > _MOST_EVENTS / 100:
            raise OptionError(
                f"{horizon:g} s is too long to simulate for so busy an instrument; "
                f"ask for at most {_MOST_EVENTS / 100 / self._rate:.3g} s"
            )
        outcomes, markets = np.empty((paths, 3)), new_path(self._chains, self._rule)
        limits = (float(budget), float(horizon), tuned()["path_events"][1] / self._rate)
        done, spent = run_order(self._chains, markets, starts, limits, first_path, outcomes)
        return outcomes[:done], spent

    def _on_two_threads(
        self, starts: Starts, horizon: float, first_path: int, paths: int, budget: float
    ) -> tuple[Floats, float]:
        half = paths // 2
        theirs = (starts, horizon, first_path + half, paths - half, budget / 2)
        helping = _HELPER.submit(self.simulate, *theirs)
        first = self.simulate(starts, horizon, first_path, half, budget / 2)
        second = self.simulate(*theirs) if helping.cancel() else helping.result()
        return np.concatenate([first[0], second[0]]), first[1] + second[1]

    def _count(self, volume: float, level: int) -> int:
        if volume == UNKNOWN:
            return -1
        return min(math.ceil(volume / self._units[level] * (1 - 1e-9)), 2**56)


def require_fills(model: ModelRecord) -> None:
    if not is_fitted(model):
        raise OptionError(f"{model.symbol} is still warming up: it has no model yet")
    if not model.has_trades:
        raise OptionError(f"{model.symbol} came without trades, so no fill can be predicted")


def levels_in_sight(model: ModelRecord) -> int | None:
    """The ticks on each side of the reference price that the model covers, if it has a limit."""
    return None if model.memory or not model.table else len(model.table.rates)


def calibration_shift(signal: Mapping[str, Any] | None, book: Book, query: Query) -> float:
    """The layer learns from orders at the best price, so it says nothing of any other."""
    if signal is None or query.ticks != book.best[query.side]:
        return 0.0
    prefix, shifts = f"p_fill_{SIDE_NAMES[query.side]}_", {}
    for name, chance in signal.items():
        if name.startswith(prefix) and name.endswith("s") and chance is not None:
            log_horizon = math.log(float(name[len(prefix) : -1]))
            shifts[log_horizon] = _log_odds(chance) - _log_odds(signal[f"{name}_raw"])
    if not shifts:
        return 0.0
    return float(np.interp(math.log(query.horizon), [*shifts], [*shifts.values()]))


def _log_odds(chance: float) -> float:
    return math.log((chance + 1e-6) / (1 - chance + 1e-6))
