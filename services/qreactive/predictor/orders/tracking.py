"""Follows registered orders through their queues, with their outlook at each book.

Level data does not show our order, so its place and its fills are inferred from the classified
events. The venue's own reports remain the truth, and the algo may pass them on.
"""

import math
from typing import Literal

import msgspec

from qreactive.matching.resting import LEFT_TO_QUOTES, OrderFlow, Resting, Rules, follow
from qreactive.matching.rules import QUEUE_RULES, beyond
from qreactive.messages.advice import DEFAULT_LATENCY, Advice, check_costs
from qreactive.messages.errors import OptionError
from qreactive.messages.events import CANCEL, CLOSED, MARKET, OK, EventBatch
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
from qreactive.predictor.advice.answers import Adviser, Asked
from qreactive.predictor.latest import Latest
from qreactive.predictor.orders.outlooks import Outlooks, model_for_orders
from qreactive.predictor.orders.queries import UNKNOWN, Book, FillQuestion, Query, checked_query
from qreactive.predictor.orders.rounded_paths import RoundedPaths
from qreactive.predictor.orders.what_if import levels_in_sight

OrderState = Literal["resting", "filled", "withdrawn", "expired", "rejected"]
_EVENT_FIELDS = ["ts_ns", "seq", "kind", "side", "price", "size", "queue"]


class Tracked(msgspec.Struct):
    place: Resting  # in billionths and lots
    remaining: float
    expires_ns: int
    infer_fills: bool = True
    # Lots that were inferred and not reported, or if negative the reverse. Each counts once.
    unreported: float = 0.0
    costs: tuple[float, float, float] = (DEFAULT_LATENCY, 0.0, 0.0)  # as for `check_costs`

    @property
    def side(self) -> int:
        return self.place["side"]

    @property
    def price(self) -> int:
        return self.place["price"] * (1 - 2 * self.place["side"])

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
        self._rules = Rules(QUEUE_RULES.index(settings.cancellations), LEFT_TO_QUOTES)

    def submit(self, order: Order, latest: Latest | None) -> list[OrderUpdate]:
        at = _seq_and_time(latest) if latest else (-1, 0)
        try:
            if order.action == "register":
                self.orders[order.order_id] = self._checked(order, latest)
            elif order.order_id not in self.orders or latest is None:
                raise OptionError("no such order is being tracked")
            elif order.action == "withdraw":
                return [self._last_update(order.symbol, order.order_id, "withdrawn", at)]
            else:
                _change(self.orders[order.order_id], order, latest)
        except OptionError as error:
            return [rejected(order, str(error), *at)]
        assert latest
        if _is_filled(self.orders[order.order_id], latest):
            return [self._last_update(order.symbol, order.order_id, "filled", at)]
        return self._resting([order.order_id], latest)

    def _checked(self, order: Order, latest: Latest | None) -> Tracked:
        if not 0 < len(order.order_id) <= LONGEST_ORDER_ID:
            raise OptionError(f"order_id must have 1 to {LONGEST_ORDER_ID} characters")
        if order.order_id not in self.orders and len(self.orders) >= MAX_TRACKED_ORDERS:
            raise OptionError(
                f"{MAX_TRACKED_ORDERS} orders are tracked already, which is the limit"
            )
        if latest is None:
            raise OptionError(f"no book has been seen for {order.symbol}")
        if not latest.book.feed.has_trades:
            raise OptionError(f"{order.symbol} comes without trades, so no fill can be seen")
        book, (seq, ts_ns), model = Book.at(latest.book), _seq_and_time(latest), latest.model
        asked = FillQuestion(order.side, order.size, order.horizon, order.price, None, order.ahead)
        levels = levels_in_sight(model) if model and model.table else self._settings.levels
        query = checked_query(book, levels, asked)
        if query.ahead is None:
            raise OptionError("that price is out of sight: its queue is not in the feed")
        price = query.ticks * book.tick * (1 - 2 * query.side)
        place = Resting(
            side=query.side, price=price, since_seq=seq, ahead=query.ahead, sizes_behind=0
        )
        expires_ns = ts_ns + round(query.horizon * SECOND)
        check_costs(*(costs := (order.latency, order.maker_fee, order.taker_fee)))
        return Tracked(place, query.size, expires_ns, order.infer_fills, costs=costs)

    def follow(self, latest: Latest, with_outlooks: bool) -> list[OrderUpdate]:
        """For each book in turn, with the events that were released with it."""
        state, at, symbol = latest.book.states[0], _seq_and_time(latest), latest.book.symbol
        status, best = int(state["status"]), state["px"][:, 0].tolist()
        self._follow_events(latest.book)
        updates, places = {}, [*self.orders]
        for order_id, order in [*self.orders.items()]:
            late = at[1] >= order.expires_ns
            is_quoted_at = beyond(order.side, best[1 - order.side], order.price) >= 0
            if is_quoted_at and status == OK and not late:
                order.place["ahead"] = 0.0
                order.remaining = 0.0 if order.infer_fills else order.remaining
            if _is_filled(order, latest):
                updates[order_id] = self._last_update(symbol, order_id, "filled", at)
            elif late or status == CLOSED:
                updates[order_id] = self._last_update(symbol, order_id, "expired", at)
        resting = self._resting([*self.orders], latest) if self.orders and with_outlooks else []
        if not updates:
            return resting
        updates |= {update.order_id: update for update in resting}
        return [updates[order_id] for order_id in places if order_id in updates]

    def _follow_events(self, book: EventBatch) -> None:
        lot = 10.0**-book.feed.size_decimals
        for ts_ns, seq, kind, side, price, size, queue in book.events[_EVENT_FIELDS].tolist():  # type: ignore[index]
            flow = OrderFlow(seq, kind, side, price, size * lot, queue * lot, size)
            for order in self.orders.values() if kind in (CANCEL, MARKET) else ():
                if side == order.place["side"] and ts_ns <= order.expires_ns:
                    order.fill(float(follow(order.place, flow, self._rules)), reported=False)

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
            ahead=order.place["ahead"],
            remaining=order.remaining,
        )

    def _resting(self, order_ids: list[str], latest: Latest) -> list[OrderUpdate]:
        seq, ts_ns = _seq_and_time(latest)
        version = latest.model.version if latest.model else None
        aheads = {order_id: self.orders[order_id].place["ahead"] for order_id in order_ids}
        try:
            estimates = self._estimates(aheads, latest, ts_ns)
            reason = "the order is out of sight: the price has moved away from it"
        except OptionError as error:
            estimates, reason = {}, str(error)
        advice = self._advice(aheads, latest, ts_ns)
        return [
            OrderUpdate(
                symbol=latest.book.symbol,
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

    def _advice(self, aheads: dict[str, float], latest: Latest, ts_ns: int) -> dict[str, Advice]:
        state, questions = latest.book.states[0], []
        if state["status"] != OK:
            return {}
        tick = int(state["tick"])
        for order_id, ahead in aheads.items():
            order = self.orders[order_id]
            left, ticks = (order.expires_ns - ts_ns) / SECOND, order.price / tick
            questions.append(Asked(order.side, order.remaining, left, *order.costs, ticks, ahead))
        return dict(zip(aheads, self._adviser(latest, questions), strict=True))

    def _estimates(
        self, aheads: dict[str, float], latest: Latest, ts_ns: int
    ) -> dict[str, FillEstimate]:
        """Also cuts `aheads` to the book, which is newer than the classified events."""
        book, questions = Book.at(latest.book), dict[str, Query]()
        for order_id, ahead in aheads.items():
            order = self.orders[order_id]
            ticks, off_grid = divmod(order.price, book.tick)
            if not off_grid and (visible := book.volume_at(order.side, ticks)) != UNKNOWN:
                ahead = aheads[order_id] = min(ahead, visible)
                left = max(order.expires_ns - ts_ns, 1) / SECOND
                if beyond(order.side, book.best[1 - order.side], ticks) < 0:
                    questions[order_id] = Query(order.side, ticks, order.remaining, ahead, left)
        model = model_for_orders(latest)
        if model.memory and questions:
            found = self._outlooks.look_up(latest, [*questions.values()], not latest.book.feed.live)
            return dict(zip(questions, found, strict=True))
        if questions and (self._paths is None or self._paths.what_if.model is not model):
            self._paths = RoundedPaths(self._outlooks.simulator(model))
        return {
            order_id: self._paths.estimate(book, question, latest.signal)
            for order_id, question in questions.items()
            if self._paths and book.level_of(*question[:2]) < (self._paths.what_if.levels or 0)
        }

    def snapshot(self) -> bytes:
        return msgspec.msgpack.encode(self.orders)

    def restore(self, data: bytes) -> None:
        self.orders = msgspec.msgpack.decode(data, type=dict[str, Tracked])


def _change(tracked: Tracked, order: Order, latest: Latest) -> None:
    """A fill leaves nobody ahead. A larger size goes to the back, as on most venues."""
    if order.size is None or not 0 < order.size < math.inf:
        raise OptionError(f"size must be a positive number, not {order.size}")
    if order.action == "fill":
        most = tracked.remaining + max(tracked.unreported, 0.0)
        if order.size > most * (1 + 1e-9):
            raise OptionError(
                f"a fill of {order.size:g} is more than the order has left ({most:g})"
            )
        tracked.place["ahead"] = 0.0
        tracked.fill(order.size, reported=True)
        return
    if order.size > tracked.remaining + max(tracked.unreported, 0.0):
        book = Book.at(latest.book)
        visible = book.volume_at(tracked.side, tracked.price // book.tick)
        tracked.place["ahead"] = tracked.place["ahead"] if visible == UNKNOWN else visible
        tracked.place["since_seq"] = _seq_and_time(latest)[0]
    tracked.remaining, tracked.unreported = order.size, min(tracked.unreported, 0.0)


def _is_filled(order: Tracked, latest: Latest) -> bool:
    return bool(order.remaining < 10.0 ** (-6 - latest.book.feed.size_decimals))


def _seq_and_time(latest: Latest) -> tuple[int, int]:
    state = latest.book.states[0]
    return int(state["seq"]), int(state["ts_ns"])
