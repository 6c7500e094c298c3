"""Replays one symbol with its logged orders, as if each had been registered when it was sent.

A backtest runs beside it, on the same books without those orders, for what the advice would cost.
"""

import math
from collections import Counter, deque
from typing import Any

import numpy as np
import pandas as pd

from qreactive.compiled.records import joined
from qreactive.execution.backtest.parents import decimals_for, own_parents
from qreactive.execution.backtest.plan import Plan
from qreactive.execution.backtest.records import RAN
from qreactive.execution.backtest.summing import Summing
from qreactive.execution.backtest.worker import SymbolBacktest
from qreactive.execution.review import COMPARED, Comparison, SymbolReview
from qreactive.messages.errors import InputError
from qreactive.messages.events import CLOSED, EventBatch
from qreactive.messages.models import ModelRecord
from qreactive.messages.order_log import Logged, OrderLog
from qreactive.messages.orders import Order
from qreactive.messages.parent_orders import ParentOrders
from qreactive.messages.signals import SignalBatch
from qreactive.messages.updates import PRICE_SCALE, SECOND, SIDE_NAMES, Updates
from qreactive.pipeline.symbol import SymbolPipeline
from qreactive.predictor.saved_layer import new_advice_learner
from qreactive.predictor.tracking.scores import Case

# Why an order is not scored.
OUTSIDE, NOT_IN_FEED, INTERRUPTED = "outside_the_data", "not_in_the_feed", "interrupted"
REFUSED = "refused"  # by the venue, or a market order without any fill
_SIDES = ("buy", "sell")


class SymbolReviewer:
    def __init__(
        self,
        symbol: str,
        log: OrderLog,
        entries: list[Logged],
        plan: Plan,
        start: ModelRecord | None,
    ) -> None:
        self._symbol, self._place, self._plan, self._start = symbol, log.place, plan, start
        self._pipeline = SymbolPipeline(symbol, plan.settings, start)
        self._placed = [entry for entry in entries if entry.action == "register"]
        self._left_out = dict.fromkeys((entry.order for entry in self._placed), OUTSIDE)
        filled = {entry.order for entry in entries if entry.action == "fill"}
        refused = {entry.order for entry in entries if entry.action == "reject"} - filled
        refused |= {entry.order for entry in self._placed if entry.price is None} - filled
        self._left_out |= dict.fromkeys(refused, REFUSED)
        self._due = deque(entry for entry in entries if entry.order not in refused)
        self._fill_prices: dict[int, list[float]] = {}
        for entry in entries:
            if entry.action == "fill" and entry.price is not None:
                self._fill_prices.setdefault(entry.order, []).append(entry.price)
        self._withdrawn_ns: dict[int, int] = {}
        self._sent_cold: set[int] = set()
        self._cases, self._books = list[Case](), list[EventBatch]()
        self._backtest: SymbolBacktest | None = None
        self._signals: list[SignalBatch] = []
        predictor = self._pipeline.predictor
        predictor.tracker.scores.log, predictor.market_log = self._cases, self._books
        predictor.tracker.scores.never_shown, predictor.skips_old_outlooks = [], True

    def add(self, updates: Updates) -> list[EventBatch]:
        """Returns its books as the feed has them."""
        times, done, counted = np.maximum.accumulate(updates.rows["ts_ns"]), 0, []
        while done < len(times):
            end = int(times.searchsorted(self._due[0].ts_ns)) if self._due else len(times)
            if end > done:
                counted.append(self._pipeline.count(updates.slice(done, end)))
                self._signals.append(self._pipeline.predict(counted[-1])[1].signals)
                done = end
            if done < len(times):
                self._submit(self._due.popleft())
        self._run_backtest()
        return [one.batch for one in counted]

    def _submit(self, entry: Logged) -> None:
        book, name = self._pipeline.predictor.book, str(entry.order)
        if entry.action == "register" and book and book.states[0]["status"] != CLOSED:
            if not book.feed.has_trades:
                raise InputError(f"{self._symbol} has no trades; give them together with its books")
            self._left_out[entry.order] = INTERRUPTED
            if not self._pipeline.predictor.models.tables[0]["warm"]:
                self._sent_cold.add(entry.order)
        # A rejection that is left here was that of an amendment or a cancellation.
        if not book or self._left_out[entry.order] == OUTSIDE or entry.action == "reject":
            return
        if entry.action == "withdraw":
            if entry.order in self._withdrawn_ns:
                return
            self._withdrawn_ns[entry.order] = entry.ts_ns
        terms: dict[str, Any] = {"price": entry.price, "size": entry.size, "fill_id": entry.fill_id}
        if entry.action == "register":
            terms |= {"side": SIDE_NAMES[entry.side], "horizon": entry.horizon, "shown": True}
            terms |= self._plan.conditions._asdict()
            quotes = book.states[0]["px"][1 - entry.side][book.states[0]["sz"][1 - entry.side] > 0]
            if entry.price is None and len(quotes):  # a market order
                sign, tick = 1 - 2 * entry.side, int(book.states[0]["tick"])
                paid = (price * PRICE_SCALE for price in self._fill_prices.get(entry.order, ()))
                limit = max(math.ceil(sign * price / tick - 1e-4) for price in (quotes[-1], *paid))
                terms["price"] = sign * limit * tick / PRICE_SCALE
        # The log may have the time at which the venue's answer came.
        earliest_ns = entry.ts_ns - round(2 * self._plan.conditions.latency * SECOND)
        order = Order(
            action=entry.action, symbol=self._symbol, order_id=name, ts_ns=earliest_ns, **terms
        )
        update = self._pipeline.submit(order)
        if update.state == "rejected":
            raise InputError(f"order {entry.order_id}: {update.reason}", *self._place(entry.row))

    def _run_backtest(self) -> None:
        if not self._books:
            return
        parts = [book.states for book in self._books], [book.events for book in self._books]
        books = EventBatch(self._symbol, self._books[-1].feed, *map(joined, parts))  # type: ignore[arg-type]
        keys, values = (
            np.hstack([getattr(s, part) for s in self._signals]) for part in ("keys", "values")
        )
        signals = SignalBatch(self._symbol, self._plan.settings.horizons, keys, values)
        self._books.clear()
        self._signals.clear()
        if self._backtest is None and books.states["sz"].any():
            self._backtest = self._new_backtest(books)
        if self._backtest:
            self._backtest.add(books, signals)

    def _new_backtest(self, books: EventBatch) -> SymbolBacktest:
        """Each parent starts from the book that its real order was sent into."""
        columns = (
            [getattr(one, name) for one in self._placed]
            for name in ("ts_ns", "side", "size", "horizon")
        )
        ts_ns, side, size, horizon = map(np.array, columns)
        given = ParentOrders(
            ts_ns - 1, side, size, horizon, None, lambda at: self._place(self._placed[at].row)
        )
        decimals, layer = (
            decimals_for(books, size),
            self._start.calibration if self._start else None,
        )
        parents = own_parents(given, np.arange(len(size)), decimals)
        return SymbolBacktest(self._plan, new_advice_learner(layer), parents, decimals)

    def finish(self) -> tuple[SymbolReview, pd.DataFrame]:
        predictor, cases = self._pipeline.predictor, {int(c.order_id): c for c in self._cases}
        for name in predictor.tracker.scores.never_shown or ():
            self._left_out[int(name)] = NOT_IN_FEED
        orders = pd.DataFrame([self._row(one, cases.get(one.order)) for one in self._placed])
        for tactic, costs in self._backtested().items():
            orders[f"{tactic}_cost"] = costs
        scored = orders[orders["left_out"] == ""]
        result = SymbolReview(
            symbol=self._symbol,
            tick=predictor.model.tick if predictor.model else math.nan,
            orders=len(orders),
            left_out={why: n for why, n in Counter(orders["left_out"]).items() if why},
            cancelled_early=int(scored["cancelled_early"].sum()),
            comparisons={name: Comparison.of(scored, *pair) for name, pair in COMPARED.items()},
            scoreboard=predictor.tracker.scores.targets(),
            filled_share=float((scored["filled"] / scored["size"]).mean()),
            warming_up=len(self._sent_cold & cases.keys()),
        )
        return result, orders

    def _row(self, entry: Logged, case: Case | None) -> dict[str, Any]:
        deadline_ns, unknown = entry.ts_ns + round(entry.horizon * SECOND), [math.nan] * 3
        said, happened = (case.said, case.happened()) if case else (unknown, unknown)
        happened = [
            math.nan if math.isnan(one) else real for one, real in zip(said, happened, strict=True)
        ]
        is_cancelled = self._withdrawn_ns.get(entry.order, deadline_ns) < deadline_ns
        return {
            "symbol": self._symbol,
            "order_id": entry.order_id,
            "start_ns": entry.ts_ns,
            "deadline_ns": deadline_ns,
            "side": _SIDES[entry.side],
            "price": math.nan if entry.price is None else entry.price,
            "size": entry.size,
            "left_out": "" if case else self._left_out[entry.order],
            "filled": case.filled if case else math.nan,
            "cancelled_early": is_cancelled and not (case and case.filled >= case.size),
            **dict(zip(("p_first_fill", "p_complete_fill", "expected_cost"), said, strict=True)),
            **dict(zip(("first_fill", "complete_fill", "cost"), happened, strict=True)),
        }

    def _backtested(self) -> dict[str, np.ndarray]:
        """Each tactic's cost of each order, or NaN."""
        costs = {tactic.name: np.full(len(self._placed), np.nan) for tactic in self._plan.tactics}
        worked = self._backtest.worked() if self._backtest else None
        if worked and (worked.parents["fate"] == RAN).any():
            found = Summing(self._symbol, self._plan, worked, np.arange(len(self._placed)))
            for name, own in found.orders().groupby("tactic"):
                costs[str(name)][own["order"]] = own["cost"]
        return costs
