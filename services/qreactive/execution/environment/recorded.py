"""Episodes in recorded data. Episode n is the nth parent order that a backtest would run."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.records import Floats, Vector, joined, new, new_matrix, selected, whole
from qreactive.execution.backtest.doubts import nothing_ran, require_trades
from qreactive.execution.backtest.fees import ticks_in_a_fee
from qreactive.execution.backtest.kernel import FULL, HAPPENED, KNOWN, ROW, Books, work_orders
from qreactive.execution.backtest.plan import Plan
from qreactive.execution.backtest.records import NEVER, RAN, Desk, Fill, Parent, RecordedOrder
from qreactive.execution.backtest.worker import SymbolBacktest
from qreactive.execution.driver import OUTSIDER
from qreactive.execution.environment.episodes import Episodes, Mask
from qreactive.execution.tactics import NEEDS_ADVICE, NEEDS_PLAN, Now, new_now
from qreactive.messages.updates import SECOND
from qreactive.predictor.advice.learning import AdviceLearner

_FILLS = 16  # that a slot holds, before they are taken away


class _Bookmark(NamedTuple):
    """All that the books up to a row have left behind."""

    desk: Vector[Desk]
    learner: Vector[AdviceLearner]
    at: tuple[int, int, int]  # ROW, KNOWN and HAPPENED


class Tape(SymbolBacktest):
    """A backtest that keeps its books, and a bookmark at each batch."""

    def __init__(self, plan: Plan, *rest: object) -> None:
        super().__init__(plan, *rest)  # type: ignore[arg-type]
        self.bookmarks, self._passed = list[_Bookmark](), list[Books]()
        self._rows = self._events = 0

    def books(self) -> Books:
        states, trusted, closed, values, events = zip(*self._passed, self._held, strict=True)
        flags = np.concatenate(trusted), np.concatenate(closed)
        return Books(
            joined(states), *flags, np.ascontiguousarray(np.hstack(values)), joined(events)
        )

    def _work(self, rows: int) -> None:
        at, desk = (self._rows, self._events, self._events + self._happened), selected(self._desks)
        desk["started"] = desk["first_open"] = desk["working"] = desk["fills"] = 0
        self.bookmarks.append(_Bookmark(desk, selected(self._learners), at))
        super()._work(rows)

    def _let_go(self, rows: int, events: int) -> None:
        held, self._rows, self._events = self._held, self._rows + rows, self._events + events
        flags = held.trusted[:rows], held.closed_before[:rows]
        self._passed.append(
            Books(held.states[:rows], *flags, held.values[:, :rows], held.events[:events])
        )
        super()._let_go(rows, events)


class _Desks:
    """One for each slot, with one parent order."""

    def __init__(
        self, plan: Plan, books: Books, variants: Vector[RecordedOrder], slots: int
    ) -> None:
        self.desks, self.learners = new(Desk, slots), new(AdviceLearner, slots)
        self.parents, self.orders = (
            new_matrix(Parent, slots, 1),
            new_matrix(RecordedOrder, slots, 1),
        )
        self.fills, self.nows = (
            new_matrix(Fill, slots, _FILLS),
            new_now(plan.settings.horizons, slots),
        )
        self.at, self._books, self._variants = np.zeros((slots, 5), np.int64), books, variants
        self.parents["start_ns"] = NEVER

    def work(self) -> None:
        ours = self.parents, self.orders, self.fills, self.nows, self.at
        work_orders(self.desks, self.learners, self._variants, *ours, *self._books)


class RecordedEpisodes(Episodes):
    """Orders overlap, so each slot has a desk without orders, which each episode starts from."""

    def __init__(self, symbol: str, plan: Plan, tape: Tape, needs: int, slots: int) -> None:
        worked, books, variants = tape.worked(), tape.books(), new(RecordedOrder)
        require_trades(symbol, worked)
        if not (ran := worked.parents["fate"] == RAN).any():
            raise nothing_ran(symbol, worked)
        self._parents, self._bookmarks = selected(worked.parents, ran), tape.bookmarks
        self._marked_rows = np.array([mark.at[ROW] for mark in tape.bookmarks])
        times = np.maximum.accumulate(books.states["ts_ns"])
        self._first_rows = times.searchsorted(self._parents["start_ns"], "right") - 1
        variants["tactic"], variants["latency_ns"] = OUTSIDER, round(plan.latencies[0] * SECOND)
        variants["needs_predictions"], variants["needs_detail"] = needs, True
        self._idle, self._live = (_Desks(plan, books, variants, slots) for _ in range(2))
        self._rows, self._bookmark_of = len(times), np.full(slots, -1)
        self._paid, self._plan = np.zeros(slots), plan
        self._skips_advice = not needs & (NEEDS_ADVICE | NEEDS_PLAN)
        self.count = len(self._parents)
        self.horizons, self.inputs = len(plan.settings.horizons), plan.settings.inputs

    @property
    def nows(self) -> Vector[Now]:
        return self._live.nows

    @property
    def orders(self) -> NDArray[Any]:
        return self._live.orders[:, 0]

    @property
    def faults(self) -> NDArray[Any]:
        return self._live.desks["fault"]

    def seed(self, seed: int, random: np.random.Generator) -> int:
        return int(random.integers(len(self._parents)))

    def start(self, slots: NDArray[np.int64], episodes: NDArray[np.int64]) -> None:
        idle, live, rows = self._idle, self._live, self._first_rows[episodes]
        marks = self._marked_rows.searchsorted(rows, "right") - 1
        is_astray = (marks != self._bookmark_of[slots]) | (idle.at[slots, ROW] > rows)
        for slot, mark in zip(slots[is_astray], marks[is_astray], strict=True):
            desk, learner, idle.at[slot, [ROW, KNOWN, HAPPENED]] = self._bookmarks[mark]
            whole(idle.desks)[slot], whole(idle.learners)[slot] = whole(desk)[0], whole(learner)[0]
        idle.desks["rows"][slots], self._bookmark_of[slots] = rows, marks
        idle.desks["skips_advice"][slots] = self._skips_advice
        idle.work()
        for slot in slots:
            whole(live.desks)[slot] = whole(idle.desks)[slot]
            whole(live.learners)[slot] = whole(idle.learners)[slot]
        live.at[slots], live.parents[slots, 0] = idle.at[slots], self._parents[episodes]
        live.desks["rows"][slots], live.desks["stops_when_done"][slots] = self._rows, True
        self._paid[slots] = 0.0

    def advance(self) -> None:
        live, desks = self._live, self._live.desks
        rows = desks["rows"].copy()
        while True:
            live.work()
            self._take_fills()
            if not (is_full := desks["ended"] == FULL).any():
                break
            desks["rows"] *= is_full
        self.orders["is_asked"] &= desks["working"] > 0
        desks["rows"] = rows * self.orders["is_asked"]

    def costs(self) -> Floats:
        return np.asarray(self._paid / self._live.parents["size"][:, 0])

    def cut_short(self) -> Mask:
        return np.asarray(self._live.parents["fate"][:, 0] != RAN)

    def _take_fills(self) -> None:
        live, conditions = self._live, self._plan.conditions
        slots, places = np.nonzero(np.arange(_FILLS) < live.desks["fills"][:, None])
        if len(slots):
            fills, parents = live.fills[slots, places], live.parents[slots, 0]
            fees = np.where(fills["passive"], conditions.maker_fee, conditions.taker_fee)
            terms: tuple[Any, ...] = live.desks["fee_unit"][0], fills["price"], parents["tick"]
            fees = fees * ticks_in_a_fee(*terms)
            np.add.at(self._paid, slots, (fills["price"] - parents["mid"] + fees) * fills["size"])
            live.desks["fills"] = 0
