"""Follows registered orders through their queues, with their outlook at each book.

Level data does not show our order, so its place and its fills are inferred from the classified
events. The venue's own reports remain the truth, and the algo may pass them on.
"""

import math
from typing import Literal

import msgspec

from qreactive.messages.advice import DEFAULT_LATENCY, Advice, check_costs
from qreactive.messages.errors import OptionError
from qreactive.messages.events import CANCEL, CLOSED, MARKET, OK
from qreactive.messages.orders import (
    LONGEST_ORDER_ID,
    MAX_TRACKED_ORDERS,
    FillEstimate,
    Order,
    OrderUpdate,
    rejected,
)
from qreactive.messages.settings import Settings
from qreactive.messages.updates import SECOND
from qreactive.model.queue_position import (
    CANCELLATION_RULES,
    after_cancellation,
    after_trade,
    beyond,
    odds_ahead,
)
from qreactive.predictor.advice.answers import Adviser, Asked
from qreactive.predictor.orders.answers import Question
from qreactive.predictor.orders.outlooks import Now, Outlooks, model_for_orders
from qreactive.predictor.orders.rounded_paths import RoundedPaths
from qreactive.predictor.queries import UNKNOWN, Book, Query, checked_query
from qreactive.predictor.what_if import levels_in_sight

OrderState = Literal["resting", "filled", "withdrawn", "expired", "rejected"]
_EVENT_FIELDS = ["seq", "ts_ns", "kind", "side", "price", "size", "queue"]


class Tracked(msgspec.Struct):
    side: int
    price: int  # in billionths
    remaining: float
    ahead: float
    since_seq: int
    expires_ns: int
    infer_fills: bool = True
    # Lots that were inferred and not reported, or if negative the reverse. Each counts once.
    unreported: float = 0.0
    costs: tuple[float, float, float] = (DEFAULT_LATENCY, 0.0, 0.0)  # as for `check_costs`

    def fill(self, lots: float, reported: bool) -> None:
        if reported or self.infer_fills:
            sign = -1 if reported else 1
            counted = min(max(-sign * self.unreported, 0.0), lots)
            self.remaining = max(self.remaining - (lots - counted), 0.0)
            self.unreported += sign * lots


class Tracker:
    def __init__(self, settings: Settings, outlooks: Outlooks) -> None:
        self._settings, self._outlooks = settings, outlooks
        self.orders: dict[str, Tracked] = {}
        self._paths: RoundedPaths | None = None
        self._adviser = Adviser()

    def submit(self, order: Order, now: Now | None) -> list[OrderUpdate]:
        at = _seq_and_time(now) if now else (-1, 0)
        try:
            if order.action == "register":
                self.orders[order.order_id] = self._checked(order, now)
            elif order.order_id not in self.orders or now is None:
                raise OptionError("no such order is being tracked")
            elif order.action == "withdraw":
                return [self._last_update(order.symbol, order.order_id, "withdrawn", at)]
            else:
                _change(self.orders[order.order_id], order, now)
        except OptionError as error:
            return [rejected(order, str(error), *at)]
        assert now
        if _is_filled(self.orders[order.order_id], now):
            return [self._last_update(order.symbol, order.order_id, "filled", at)]
        return self._resting([order.order_id], now)

    def _checked(self, order: Order, now: Now | None) -> Tracked:
        if not 0 < len(order.order_id) <= LONGEST_ORDER_ID:
            raise OptionError(f"order_id must have 1 to {LONGEST_ORDER_ID} characters")
        if order.order_id not in self.orders and len(self.orders) >= MAX_TRACKED_ORDERS:
            raise OptionError(
                f"{MAX_TRACKED_ORDERS} orders are tracked already, which is the limit"
            )
        if now is None:
            raise OptionError(f"no book has been seen for {order.symbol}")
        if not now.book.feed.has_trades:
            raise OptionError(f"{order.symbol} comes without trades, so no fill can be seen")
        book, (seq, ts_ns), model = Book.at(now.book), _seq_and_time(now), now.model
        query = checked_query(
            book,
            levels_in_sight(model) if model and model.table else self._settings.levels,
            order.side,
            order.size,
            price=order.price,
            ahead=order.ahead,
            horizon=order.horizon,
        )
        if query.ahead is None:
            raise OptionError("that price is out of sight: its queue is not in the feed")
        price, expires_ns = query.ticks * book.tick, ts_ns + round(query.horizon * SECOND)
        check_costs(*(costs := (order.latency, order.maker_fee, order.taker_fee)))
        return Tracked(
            query.side,
            price,
            query.size,
            query.ahead,
            seq,
            expires_ns,
            order.infer_fills,
            costs=costs,
        )

    def follow(self, now: Now, with_outlooks: bool) -> list[OrderUpdate]:
        """For each book in turn, with the events that were released with it."""
        state, at, symbol = now.book.states[0], _seq_and_time(now), now.book.symbol
        status, best = int(state["status"]), state["px"][:, 0].tolist()
        for event in now.book.events[_EVENT_FIELDS].tolist():  # type: ignore[index]
            self._apply(10.0**-now.book.feed.size_decimals, *event)
        updates, places = {}, [*self.orders]
        for order_id, order in [*self.orders.items()]:
            late = at[1] >= order.expires_ns
            if (
                not late
                and status == OK
                and beyond(order.side, best[1 - order.side], order.price) >= 0
            ):
                order.ahead = 0.0
                order.remaining = 0.0 if order.infer_fills else order.remaining
            if _is_filled(order, now):
                updates[order_id] = self._last_update(symbol, order_id, "filled", at)
            elif late or status == CLOSED:
                updates[order_id] = self._last_update(symbol, order_id, "expired", at)
        resting = self._resting([*self.orders], now) if self.orders and with_outlooks else []
        if not updates:
            return resting
        updates |= {update.order_id: update for update in resting}
        return [updates[order_id] for order_id in places if order_id in updates]

    def _apply(
        self,
        lot: float,
        seq: int,
        ts_ns: int,
        kind: int,
        side: int,
        price: int,
        size: int,
        queue: int,
    ) -> None:
        if kind not in (CANCEL, MARKET):
            return
        lots, others, rule = (
            size * lot,
            queue * lot,
            CANCELLATION_RULES[self._settings.cancellations],
        )
        for order in self.orders.values():
            if side != order.side or seq <= order.since_seq or ts_ns > order.expires_ns:
                continue
            past = beyond(side, price, order.price)
            if kind == MARKET and past >= 0:
                ahead, reach = after_trade(0.0 if past else order.ahead, others, lots)
                order.ahead = float(ahead)
                order.fill(float(reach), reported=False)
            elif past == 0:
                share = odds_ahead(order.ahead, others, rule) / others
                order.ahead = float(after_cancellation(order.ahead, others, lots, share))

    def _last_update(
        self, symbol: str, order_id: str, state: OrderState, at: tuple[int, int]
    ) -> OrderUpdate:
        order = self.orders.pop(order_id)
        return OrderUpdate(
            symbol=symbol,
            order_id=order_id,
            seq=at[0],
            ts_ns=at[1],
            state=state,
            ahead=order.ahead,
            remaining=order.remaining,
        )

    def _resting(self, order_ids: list[str], now: Now) -> list[OrderUpdate]:
        (seq, ts_ns), version = _seq_and_time(now), now.model.version if now.model else None
        aheads = {order_id: self.orders[order_id].ahead for order_id in order_ids}
        try:
            estimates = self._estimates(aheads, now, ts_ns)
            reason = "the order is out of sight: the price has moved away from it"
        except OptionError as error:
            estimates, reason = {}, str(error)
        advice = self._advice(aheads, now, ts_ns)
        return [
            OrderUpdate(
                symbol=now.book.symbol,
                order_id=order_id,
                seq=seq,
                ts_ns=ts_ns,
                state="resting",
                reason=None if order_id in estimates else reason,
                ahead=ahead,
                remaining=self.orders[order_id].remaining,
                model_version=version,
                estimate=estimates.get(order_id),
                advice=advice.get(order_id),
            )
            for order_id, ahead in aheads.items()
        ]

    def _advice(self, aheads: dict[str, float], now: Now, ts_ns: int) -> dict[str, Advice]:
        state, questions = now.book.states[0], []
        if state["status"] != OK:
            return {}
        tick = int(state["tick"])
        for order_id, ahead in aheads.items():
            order = self.orders[order_id]
            left, ticks = (order.expires_ns - ts_ns) / SECOND, order.price / tick
            questions.append(Asked(order.side, order.remaining, left, *order.costs, ticks, ahead))
        return dict(zip(aheads, self._adviser(now.market, questions), strict=True))

    def _estimates(self, aheads: dict[str, float], now: Now, ts_ns: int) -> dict[str, FillEstimate]:
        """Also cuts `aheads` to the book, which is newer than the classified events."""
        book, questions = Book.at(now.book), dict[str, Question]()
        for order_id, ahead in aheads.items():
            order = self.orders[order_id]
            ticks, off_grid = divmod(order.price, book.tick)
            if not off_grid and (visible := book.volume_at(order.side, ticks)) != UNKNOWN:
                ahead = aheads[order_id] = min(ahead, visible)
                left = max(order.expires_ns - ts_ns, 1) / SECOND
                if beyond(order.side, book.best[1 - order.side], ticks) < 0:
                    questions[order_id] = order.side, ticks, order.remaining, ahead, left
        model = model_for_orders(now)
        if model.memory and questions:
            found = self._outlooks.look_up(now, [*questions.values()], not now.book.feed.live)
            return dict(zip(questions, found, strict=True))
        if questions and (self._paths is None or self._paths.what_if.model is not model):
            self._paths = RoundedPaths(self._outlooks.simulator(model))
        return {
            order_id: self._paths.estimate(book, Query(*question), now.signal)
            for order_id, question in questions.items()
            if self._paths and book.level_of(*question[:2]) < (self._paths.what_if.levels or 0)
        }

    def snapshot(self) -> bytes:
        return msgspec.msgpack.encode(self.orders)

    def restore(self, data: bytes) -> None:
        self.orders = msgspec.msgpack.decode(data, type=dict[str, Tracked])


def _change(tracked: Tracked, order: Order, now: Now) -> None:
    """A fill leaves nobody ahead. A larger size goes to the back, as on most venues."""
    if order.size is None or not 0 < order.size < math.inf:
        raise OptionError(f"size must be a positive number, not {order.size}")
    if order.action == "fill":
        most = tracked.remaining + max(tracked.unreported, 0.0)
        if order.size > most * (1 + 1e-9):
            raise OptionError(
                f"a fill of {order.size:g} is more than the order has left ({most:g})"
            )
        tracked.ahead = 0.0
        tracked.fill(order.size, reported=True)
        return
    if order.size > tracked.remaining + max(tracked.unreported, 0.0):
        book = Book.at(now.book)
        visible = book.volume_at(tracked.side, tracked.price // book.tick)
        tracked.ahead = tracked.ahead if visible == UNKNOWN else visible
        tracked.since_seq = _seq_and_time(now)[0]
    tracked.remaining, tracked.unreported = order.size, min(tracked.unreported, 0.0)


def _is_filled(order: Tracked, now: Now) -> bool:
    return bool(order.remaining < 10.0 ** (-6 - now.book.feed.size_decimals))


def _seq_and_time(now: Now) -> tuple[int, int]:
    state = now.book.states[0]
    return int(state["seq"]), int(state["ts_ns"])
