"""A backtest as an observer of the pipeline, with one worker for each symbol."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from qreactive.execution.backtest.doubts import require_trades
from qreactive.execution.backtest.parents import Schedule, decimals_for, own_parents
from qreactive.execution.backtest.plan import Plan
from qreactive.execution.backtest.records import OUTSIDE
from qreactive.execution.backtest.results import Backtest
from qreactive.execution.backtest.summing import Summing
from qreactive.execution.backtest.sweeps import summed
from qreactive.execution.backtest.worked import Worked
from qreactive.execution.backtest.worker import SymbolBacktest
from qreactive.messages.errors import InputError
from qreactive.messages.events import EventBatch
from qreactive.messages.models import ModelRecord
from qreactive.messages.observer import Observer
from qreactive.messages.parent_orders import ParentOrders
from qreactive.messages.signals import SignalBatch
from qreactive.predictor.saved_layer import new_advice_learner

_CANCELLATIONS = {
    "size-matched": "matched by their sizes to the orders behind us",
    "by-size": "shared out by their sizes",
    "uniform": "falling anywhere in the queue",
    "behind": "falling behind us first",
    "ahead": "falling ahead of us first",
}


def sum_up(symbol: str, plan: Plan, worked: Worked, ids: np.ndarray | None) -> Summing | None:
    """`ids` number the user's own orders. None if not one of those is this symbol's."""
    if ids is not None and (worked.parents["fate"] == OUTSIDE).all():
        return None
    require_trades(symbol, worked)
    return summed(symbol, plan, worked, np.arange(len(worked.parents)) if ids is None else ids)


def conflation_note(symbol: str) -> str:
    return (
        f"{symbol} comes from a feed that nets its changes, so a latency shorter than the time "
        "between its books cannot be judged, and places in the queue are rough."
    )


def assumptions(plan: Plan) -> list[str]:
    rule = plan.cancellations
    return [
        "The market does not react to our orders. What an order takes stays taken for that "
        "order, until the data refills it.",
        "Our place in the queue is inferred from the levels, with cancellations "
        f"{_CANCELLATIONS.get(rule) or f'placed by the rule {rule}'}.",
    ]


class Backtester(Observer):
    def __init__(
        self,
        plan: Plan,
        parents: Schedule | ParentOrders,
        start: Mapping[str, ModelRecord],
        kind: type[SymbolBacktest] = SymbolBacktest,
    ) -> None:
        self._plan, self._parents, self._start, self._kind = plan, parents, start, kind
        self.workers: dict[str, SymbolBacktest] = {}
        self._rows: dict[str, np.ndarray] = {}  # of the user's own orders

    def on_events(self, batch: EventBatch) -> None:
        self._batch = batch

    def on_signals(self, batch: SignalBatch) -> None:
        books, symbol = self._batch, batch.symbol
        if symbol not in self.workers:
            if not books.states["sz"].any():
                return
            given = self._parents
            sizes = (
                [given.size or 1]
                if isinstance(given, Schedule)
                else given.size[given.rows_of(symbol)]
            )
            self.add_worker(symbol, decimals_for(books, np.array(sizes)))
        self.workers[symbol].add(books, batch)
        if isinstance(self._parents, ParentOrders):
            self._refuse_early(self._parents, symbol)

    def add_worker(self, symbol: str, decimals: int) -> SymbolBacktest:
        saved, given = self._start.get(symbol), self._parents
        learners = new_advice_learner(saved.calibration if saved else None)
        if isinstance(given, Schedule):
            worker = self._kind(self._plan, learners, given, decimals)
        else:
            rows = self._rows[symbol] = given.rows_of(symbol)
            worker = self._kind(self._plan, learners, own_parents(given, rows, decimals), decimals)
        self.workers[symbol] = worker
        return worker

    def finish(self, options: dict[str, Any], notes: list[str]) -> Backtest:
        worked = {symbol: worker.worked() for symbol, worker in self.workers.items()}
        if isinstance(given := self._parents, ParentOrders):
            notes = [*notes, *self._check_inside(given, worked)]
        sums, refusals = {}, []
        for symbol, own in worked.items():
            try:
                if summing := sum_up(symbol, self._plan, own, self._rows.get(symbol)):
                    sums[symbol] = summing
            except InputError as error:
                refusals.append(error)
        if not sums:
            raise refusals[0] if refusals else InputError("the data holds no order book")
        notes = [*notes, *(f"Left out: {error}." for error in refusals)]
        notes += [conflation_note(symbol) for symbol in sums if worked[symbol].conflated]
        return Backtest(
            assumptions=assumptions(self._plan),
            options=options,
            latencies=sorted(self._plan.latencies),
            symbols={symbol: summing.result() for symbol, summing in sums.items()},
            notes=notes,
            orders=pd.concat([summing.orders() for summing in sums.values()], ignore_index=True),
            fills=pd.concat([summing.fills() for summing in sums.values()], ignore_index=True),
        )

    def _check_inside(self, given: ParentOrders, worked: Mapping[str, Worked]) -> list[str]:
        """Returns a note."""
        given.require_symbols(self.workers)
        inside = np.zeros(len(given.ts_ns), bool)
        for symbol, own in worked.items():
            inside[self._rows[symbol][own.parents["fate"] != OUTSIDE]] = True
        outside = np.flatnonzero(~inside).tolist() if self.workers else []
        for row in outside:
            self._refuse_outside(given, row)
        text = f"{len(outside):,} orders start between two contracts, and are left out."
        return [text] if outside else []

    def _refuse_early(self, given: ParentOrders, symbol: str) -> None:
        """Orders without a symbol go to the one that trades then, so there must be only one."""
        if given.symbol is not None or len(self.workers) == 1:
            early = self._rows[symbol][
                np.flatnonzero(self.workers[symbol].parents["fate"] == OUTSIDE)
            ]
            for row in early[:1]:
                self._refuse_outside(given, int(row))
            return
        spans = sorted((worker.first_ns, worker.last_ns) for worker in self.workers.values())
        if any(later[0] < span[1] or later[0] == span[0] for span, later in pairwise(spans)):
            raise InputError(
                "the data has several symbols at once, so the parent orders need a symbol column",
                given.place(0)[0],
            )

    def _refuse_outside(self, given: ParentOrders, row: int) -> None:
        symbols = [*self.workers] if given.symbol is None else [str(given.symbol[row])]
        workers = [self.workers[symbol] for symbol in symbols]
        first_ns, last_ns = min(w.first_ns for w in workers), max(w.last_ns for w in workers)
        times = given.ts_ns[row], first_ns, last_ns
        start, first, last = (f"{pd.Timestamp(ns):%Y-%m-%d %H:%M:%S}" for ns in times)
        if first_ns < given.ts_ns[row] < last_ns:
            return  # between two contracts
        raise InputError(
            f"the order starts at {start} UTC, outside the sessions of {', '.join(symbols):.200}, "
            f"which start at {first} UTC and were read up to {last}. A time without a zone is "
            "taken as UTC, unless you pass --timezone",
            *given.place(row),
        )
