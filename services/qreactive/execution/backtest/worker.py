"""One symbol's backtest: holds its books until their events are classified, then works them."""

from typing import Any

import numpy as np

from qreactive.compiled.records import Vector, as_row, joined, new, selected
from qreactive.execution.backtest.closes import Closes
from qreactive.execution.backtest.fees import FEE_UNITS
from qreactive.execution.backtest.kernel import FAULT, FULL, HAPPENED, KNOWN, Books, work_orders
from qreactive.execution.backtest.parents import Schedule
from qreactive.execution.backtest.plan import Plan
from qreactive.execution.backtest.records import OUTSIDE, Desk, Fill, Parent, RecordedOrder
from qreactive.execution.backtest.worked import Worked, wall_times
from qreactive.execution.checks import misbehaviour
from qreactive.execution.driver import set_conditions, set_tactic
from qreactive.execution.tactics import new_now
from qreactive.matching.rules import queue_rule
from qreactive.messages.errors import OptionError
from qreactive.messages.events import CLOSED, OK, Event, EventBatch, State
from qreactive.messages.signals import STATUS, SignalBatch, value_names
from qreactive.messages.updates import ASK, BID, SECOND, Feed
from qreactive.predictor.advice.learning import AdviceLearner, adopt_feed
from qreactive.predictor.saved_layer import restored_advice_learner
from qreactive.state.fields import by_name, from_names

_SURELY_CLASSIFIED_NS = 21 * SECOND  # twice the widest trade window, and a second
MOST_WORKING = 1_000_000
_PLAIN_STATE = (
    "_happened",
    "_first_parent",
    "_has_trades",
    "_conflated",
    "_zone",
    "first_ns",
    "last_ns",
)


class SymbolBacktest:
    def __init__(
        self,
        plan: Plan,
        learners: Vector[AdviceLearner],
        parents: Schedule | Vector[Parent],
        decimals: int,
    ) -> None:
        """A size of 1 is 10 ** -decimals lots."""
        self._plan, self._learners, self._given = plan, learners, parents
        self._all_variants = new(RecordedOrder, len(plan.variants))
        for number, (latency, tactic) in enumerate(plan.variants):
            order = self._all_variants[number : number + 1]
            order["variant"], order["latency_ns"] = number, round(latency * SECOND)
            set_tactic(order, tactic)
        runs = np.array([not tactic.grid for _, tactic in plan.variants])
        self._variants, settings = selected(self._all_variants, runs), plan.settings
        self._desks, self._nows = new(Desk), new_now(settings.horizons)
        desk = self._desks[0]
        desk["horizons"], desk["inputs"] = len(settings.horizons), len(settings.inputs)
        desk["seed"], desk["lot"] = plan.seed, 10.0**-decimals
        desk["skips_warm_up"] = isinstance(parents, Schedule)
        desk["maker_fee"], desk["taker_fee"] = plan.conditions.maker_fee, plan.conditions.taker_fee
        desk["fee_unit"] = FEE_UNITS.index(plan.fee_unit)
        set_conditions(self._desks["consultation"], plan.conditions)
        self.parents, self._first_parent = new(Parent, 0), 0  # those that the data has reached
        self._orders, self._fills = new(RecordedOrder, 64), new(Fill, 1024)
        values = np.empty((len(value_names(settings.horizons, settings.inputs)), 0))
        self._held = Books(
            new(State, 0), np.empty(0, bool), np.empty(0, bool), values, new(Event, 0)
        )
        self._closes, self._happened = Closes(), 0
        self._mids = [(np.empty(0, np.int64), np.empty(0))]
        self._has_trades, self._conflated, self._zone = False, False, "UTC"
        self.decimals, self.first_ns, self.last_ns = decimals, 2**62, 0

    def add(self, batch: EventBatch, signals: SignalBatch) -> None:
        if not len(batch):
            return
        held, closed_before = self._held, self._closes.before(batch)
        self._adopt(batch, closed_before)
        has_signal = batch.states["status"] != CLOSED
        trusted, values = np.zeros(len(batch), bool), np.zeros((len(held.values), len(batch)))
        trusted[has_signal] = signals.keys[STATUS] == OK
        values[:, has_signal] = signals.values[: len(values)]
        self._held = Books(
            joined([held.states, batch.states]),
            np.r_[held.trusted, trusted],
            np.r_[held.closed_before, closed_before],
            np.hstack([held.values, values]),
            joined([held.events, batch.events]),
        )
        self._add_parents(max(len(held.states) - 1, 0), batch.feed)
        self._work(self._classified_rows())

    def worked(self) -> Worked:
        """Since the last `forget_settled`. A parent that has not started counts as outside."""
        desk, parents = self._desks[0], joined([self.parents, self._unreached()])
        parents["fate"][desk["started"] :] = OUTSIDE
        fills = selected(self._fills[: desk["fills"]])
        fills["parent"] += self._first_parent
        times, mids = map(np.concatenate, zip(*self._mids, strict=True))
        facts = isinstance(self._given, Schedule), self._has_trades, self._conflated, self._zone
        return Worked(self._first_parent, parents, fills, times, mids, self.decimals, *facts)

    def forget_settled(self) -> None:
        """The fills, the mids, and the parents that nothing can happen to any more."""
        desk, orders = self._desks[0], self._orders[: self._desks[0]["working"]]
        reached_ns = self._held.states["ts_ns"].min(initial=self.last_ns) - _SURELY_CLASSIFIED_NS
        is_open = np.r_[self.parents["deadline_ns"][: desk["started"]] >= reached_ns, True]
        settled = int(orders["parent"].min(initial=is_open.argmax()))
        self.parents, self._first_parent = self.parents[settled:], self._first_parent + settled
        orders["parent"] -= settled
        desk["started"], desk["fills"] = desk["started"] - settled, 0
        desk["first_open"] = max(desk["first_open"] - settled, 0)
        self._mids = [(np.empty(0, np.int64), np.empty(0))]

    def snapshot(self) -> dict[str, Any]:
        """After `forget_settled`."""
        held = self._held
        return {name: getattr(self, name) for name in _PLAIN_STATE} | {
            "desks": by_name(Desk, self._desks),
            "learners": by_name(AdviceLearner, self._learners),
            "parents": by_name(Parent, self.parents),
            "orders": by_name(RecordedOrder, self._orders),
            "held": [by_name(State, held.states), *held[1:4], by_name(Event, held.events)],
            "closes": vars(self._closes),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        vars(self).update({name: saved[name] for name in _PLAIN_STATE})
        vars(self._closes).update(saved["closes"])
        self._desks, self.parents = (
            from_names(Desk, saved["desks"]),
            from_names(Parent, saved["parents"]),
        )
        self._learners = restored_advice_learner(saved["learners"])
        self._learners["work"]["tuning"] = self._desks["consultation"]["tuning"]
        self._orders = from_names(RecordedOrder, saved["orders"])
        self._orders["tactic"] = self._all_variants["tactic"][self._orders["variant"]]
        states, trusted, closed_before, values, events = saved["held"]
        states, events = from_names(State, states), from_names(Event, events)
        self._held = Books(states, trusted, closed_before, values, events)

    def _unreached(self) -> Vector[Parent]:
        if isinstance(self._given, Schedule):
            return self.parents[:0]
        return self._given[self._first_parent + len(self.parents) :]

    def _add_parents(self, since: int, feed: Feed) -> None:
        states, closed_before = self._held.states[since:], self._held.closed_before[since:]
        if isinstance(self._given, Schedule):
            due = self._given.during(states, closed_before, self.decimals)
        else:
            later = self._unreached()
            due = selected(later[: later["start_ns"].searchsorted(states["ts_ns"].max(), "right")])
        if len(due):
            times = wall_times(due["start_ns"], self._zone)
            due["time_of_day"] = (times - times.astype("datetime64[D]")) / np.timedelta64(1, "s")
            due["price_limit"] = np.where(due["side"] == BID, feed.upper_limit, feed.lower_limit)
            self.parents = joined([self.parents, due])

    def _adopt(self, batch: EventBatch, closed_before: np.ndarray) -> None:
        states, rule = batch.states, self._plan.cancellations
        adopt_feed(self._learners, batch.feed)
        self._desks["cancellations"] = queue_rule(rule, knows_sizes=not batch.feed.conflated)
        self._desks["scale"] = 10.0 ** (self.decimals - batch.feed.size_decimals)
        self._desks["depth"] = max(self._desks[0]["depth"], batch.feed.depth)
        self._has_trades |= bool(states["traded"].any())
        self._conflated |= batch.feed.conflated
        self._zone = self._plan.settings.timezone or batch.feed.zone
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
        states, events, times = self._held.states, self._held.events, self._held.states["ts_ns"]
        closed = np.flatnonzero(states["status"] == CLOSED)
        after_close = int(closed[-1]) + 1 if len(closed) else 0
        known = np.searchsorted(states["seq"], events["seq"][-1]) if len(events) else 0
        old = after_close + np.searchsorted(times[after_close:], times[-1] - _SURELY_CLASSIFIED_NS)
        return int(max(known, old))

    def _work(self, rows: int) -> None:
        at, desk = np.zeros((1, 5), np.int64), self._desks[0]
        at[0, HAPPENED], desk["rows"] = self._happened, rows
        while True:
            ours = as_row(self.parents), as_row(self._orders), as_row(self._fills), self._nows, at
            work_orders(self._desks, self._learners, self._variants, *ours, *self._held)
            if desk["ended"] == FAULT:
                _, tactic = self._plan.variants[desk["faulty"]]
                cause = misbehaviour(tactic, desk["fault"], self._nows)
                raise OptionError(f"{self._nows['seconds'][0]:.3f} s into an order, {cause}")
            if desk["ended"] != FULL:
                break
            self._grow()
        self._let_go(rows, int(min(at[0, KNOWN], at[0, HAPPENED])))
        self._happened = int(max(at[0, HAPPENED] - at[0, KNOWN], 0))

    def _let_go(self, rows: int, events: int) -> None:
        held = self._held
        flags = held.trusted[rows:], held.closed_before[rows:]
        self._held = Books(held.states[rows:], *flags, held.values[:, rows:], held.events[events:])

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
