"""One symbol's backtest: holds its books until their events are classified, then works them."""

from dataclasses import dataclass, field
from itertools import product

import numpy as np

from qreactive.compiled.records import Vector, joined, new
from qreactive.execution.backtest.closes import Closes
from qreactive.execution.backtest.fees import FEE_UNITS
from qreactive.execution.backtest.kernel import FAULT, FULL, HAPPENED, KNOWN, work_orders
from qreactive.execution.backtest.parents import Schedule
from qreactive.execution.backtest.records import OUTSIDE, Desk, Fill, Parent, RecordedOrder
from qreactive.execution.checks import misbehaviour
from qreactive.execution.compiler import CompiledTactic
from qreactive.execution.driver import set_conditions
from qreactive.execution.tactics import new_now
from qreactive.matching.rules import queue_rule
from qreactive.messages.advice import Conditions
from qreactive.messages.errors import OptionError
from qreactive.messages.events import CLOSED, OK, Event, EventBatch, State
from qreactive.messages.settings import Settings
from qreactive.messages.signals import STATUS, SignalBatch, value_names
from qreactive.messages.updates import ASK, BID, SECOND
from qreactive.predictor.advice.learning import AdviceLearner, adopt_feed

_SURELY_CLASSIFIED_NS = 21 * SECOND  # twice the widest trade window, and a second
MOST_WORKING = 1_000_000


@dataclass(frozen=True)
class Plan:
    """Each tactic runs at each latency, and each rival at the user's."""

    tactics: list[CompiledTactic]
    latencies: list[float]  # the first is the user's
    conditions: Conditions
    seed: int
    settings: Settings
    cancellations: str
    fee_unit: str = "ticks"
    rivals: list[CompiledTactic] = field(default_factory=list)  # that are not among the tactics

    @property
    def variants(self) -> list[tuple[float, CompiledTactic]]:
        return [*product(self.latencies, self.tactics), *product(self.latencies[:1], self.rivals)]


class SymbolBacktest:
    def __init__(
        self,
        plan: Plan,
        learners: Vector[AdviceLearner],
        parents: Schedule | Vector[Parent],
        decimals: int,
    ) -> None:
        """A size of 1 is 10 ** -decimals lots."""
        self._plan, self._learners = plan, learners
        self._schedule = parents if isinstance(parents, Schedule) else None
        self.parents = new(Parent, 0) if isinstance(parents, Schedule) else parents
        self._variants = new(RecordedOrder, len(plan.variants))
        for number, (latency, tactic) in enumerate(plan.variants):
            order = self._variants[number]
            order["variant"], order["latency_ns"] = number, round(latency * SECOND)
            order["tactic"], order["needs_predictions"] = tactic.address, tactic.needs_predictions
        horizons = plan.settings.horizons
        self._desks, self._nows = new(Desk), new_now(horizons)
        desk = self._desks[0]
        desk["horizons"], desk["seed"] = len(horizons), plan.seed
        desk["lot"] = 10.0**-decimals
        desk["skips_warm_up"] = self._schedule is not None
        desk["maker_fee"], desk["taker_fee"] = plan.conditions.maker_fee, plan.conditions.taker_fee
        desk["fee_unit"] = FEE_UNITS.index(plan.fee_unit)
        set_conditions(self._desks["consultation"], plan.conditions)
        self._orders, self._fills = new(RecordedOrder, 64), new(Fill, 1024)
        self._states, self._events, self._happened = new(State, 0), new(Event, 0), 0
        self._trusted, self._closed_before = np.empty(0, bool), np.empty(0, bool)
        self._closes = Closes()
        self._values = np.empty((len(value_names(horizons)), 0))
        self.is_scheduled = self._schedule is not None
        self._mids: list[tuple[np.ndarray, np.ndarray]] = []
        self.decimals, self.first_ns, self.last_ns = decimals, 2**62, 0

    @property
    def fills(self) -> Vector[Fill]:
        return self._fills[: self._desks[0]["fills"]]

    def mids(self) -> tuple[np.ndarray, np.ndarray]:
        """The times at which the mid changed, and twice its price then. NaN after a session."""
        times, mids = zip(*self._mids, strict=True)
        return np.concatenate(times), np.concatenate(mids)

    def add(self, batch: EventBatch, signals: SignalBatch) -> None:
        if not len(batch):
            return
        closed_before = self._closes.before(batch)
        self._adopt(batch, closed_before)
        has_signal = batch.states["status"] != CLOSED
        trusted, values = np.zeros(len(batch), bool), np.zeros((len(self._values), len(batch)))
        trusted[has_signal] = signals.keys[STATUS] == OK
        values[:, has_signal] = signals.values
        held = len(self._states)
        self._states = joined([self._states, batch.states])
        self._events = joined([self._events, batch.events])
        self._trusted = np.r_[self._trusted, trusted]
        self._closed_before = np.r_[self._closed_before, closed_before]
        self._values = np.hstack([self._values, values])
        if self._schedule:
            since = slice(max(held - 1, 0), None)
            due = self._schedule.during(
                self._states[since], self._closed_before[since], self.decimals
            )
            self.parents = joined([self.parents, due])
        self._work(self._classified_rows())

    def finish(self) -> None:
        self.parents["fate"][self._desks[0]["started"] :] = OUTSIDE

    def _adopt(self, batch: EventBatch, closed_before: np.ndarray) -> None:
        states, rule = batch.states, self._plan.cancellations
        adopt_feed(self._learners, batch.feed)
        self._desks["cancellations"] = queue_rule(rule, knows_sizes=not batch.feed.conflated)
        self._desks["scale"] = 10.0 ** (self.decimals - batch.feed.size_decimals)
        self._desks["depth"] = max(self._desks[0]["depth"], batch.feed.depth)
        last_times = np.r_[self.last_ns, states["ts_ns"][:-1]]
        self.first_ns = min(self.first_ns, int(states["ts_ns"][0]))
        self.last_ns = int(states["ts_ns"][-1])
        twice = (states["px"][:, BID, 0] + states["px"][:, ASK, 0]).astype(float)
        twice[states["status"] == CLOSED] = np.nan
        shown, opens = np.isin(states["status"], (OK, CLOSED)), np.flatnonzero(closed_before)
        shown = np.insert(shown, opens, True)
        times = np.insert(states["ts_ns"], opens, last_times[opens])[shown]
        twice = np.insert(twice, opens, np.nan)[shown]
        changed = np.diff(twice, prepend=np.nan) != 0
        self._mids.append((times[changed], twice[changed]))

    def _classified_rows(self) -> int:
        """A book's events are all known once a later book's are. The last book has no end yet."""
        states, times = self._states, self._states["ts_ns"]
        closed = np.flatnonzero(states["status"] == CLOSED)
        after_close = int(closed[-1]) + 1 if len(closed) else 0
        known = np.searchsorted(states["seq"], self._events["seq"][-1]) if len(self._events) else 0
        old = after_close + np.searchsorted(times[after_close:], times[-1] - _SURELY_CLASSIFIED_NS)
        return int(max(known, old))

    def _work(self, rows: int) -> None:
        at, desk = np.zeros(5, np.int64), self._desks[0]
        at[HAPPENED] = self._happened
        market = self._states, self._trusted, self._closed_before, self._values, self._events
        while True:
            ours = self._variants, self.parents, self._orders, self._fills, self._nows
            ended = work_orders(self._desks, self._learners, *ours, *market, rows, at)
            if ended == FAULT:
                _, tactic = self._plan.variants[desk["faulty"]]
                cause = misbehaviour(tactic, desk["fault"], self._nows)
                raise OptionError(f"{self._nows['seconds'][0]:.3f} s into an order, {cause}")
            if ended != FULL:
                break
            self._grow()
        used = min(at[KNOWN], at[HAPPENED])
        self._events, self._happened = self._events[used:], at[HAPPENED] - used
        self._states, self._trusted = self._states[rows:], self._trusted[rows:]
        self._closed_before, self._values = self._closed_before[rows:], self._values[:, rows:]

    def _grow(self) -> None:
        desk = self._desks[0]
        if desk["working"] > MOST_WORKING:
            raise OptionError(
                f"over {MOST_WORKING:,} orders are open at once; start them less often"
            )
        if desk["working"] + len(self._variants) > len(self._orders):
            self._orders = joined([self._orders, self._orders])
        else:
            self._fills = joined([self._fills, self._fills])
