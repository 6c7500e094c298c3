"""Follows registered orders through their queues, with their outlook at each book.

Level data does not show our order, so its place and its fills are inferred from the classified
events. The venue's own reports remain the truth: withdraw an order that it has filled.
"""

import math
from collections.abc import Mapping
from typing import Any, Literal, cast

import msgspec
import numpy as np

from qreactive.compiled.records import Vector, new
from qreactive.messages.errors import OptionError
from qreactive.messages.events import CANCEL, CLOSED, MARKET, OK, Event, EventBatch, State
from qreactive.messages.models import ModelRecord
from qreactive.messages.orders import (
    LONGEST_ORDER_ID,
    MAX_TRACKED_ORDERS,
    FillEstimate,
    Order,
    OrderUpdate,
    rejected,
)
from qreactive.messages.settings import Settings
from qreactive.messages.signals import SignalBatch
from qreactive.messages.updates import ASK, SECOND
from qreactive.model.memory.classes import TIME_CLASSES
from qreactive.model.memory.state import Memory
from qreactive.model.queue_position import (
    CANCELLATION_RULES,
    after_cancellation,
    after_trade,
    beyond,
    odds_ahead,
)
from qreactive.predictor.order_paths import Outlook
from qreactive.predictor.queries import UNKNOWN, Book, Query, checked_query
from qreactive.predictor.recent import Recent, follow_books
from qreactive.predictor.what_if import WhatIf, calibration_shift, levels_in_sight
from qreactive.simulator.memory.starts import MemoryOrderStart
from qreactive.simulator.memoryless.starts import OrderStart

_PATHS, _EVENTS = 1000, 3e5  # for each outlook
_STEPS_IN_A_DOUBLING = 3  # books this close share an outlook
_KEPT_OUTLOOKS = 512

OrderState = Literal["resting", "filled", "withdrawn", "expired", "rejected"]


class Tracked(msgspec.Struct):
    side: int
    price: int  # in billionths
    remaining: float
    ahead: float
    since_seq: int
    expires_ns: int


class Tracker:
    def __init__(self, symbol: str, settings: Settings) -> None:
        self._symbol, self._settings = symbol, settings
        self.orders: dict[str, Tracked] = {}
        self._what_if: WhatIf | None = None
        self._outlooks: dict[tuple[bytes, float], Outlook] = {}

    def submit(
        self,
        order: Order,
        last: EventBatch | None,
        recent: Vector[Recent],
        model: ModelRecord | None,
        signal: Mapping[str, Any] | None,
    ) -> list[OrderUpdate]:
        now = last.states[-1] if last else {"seq": -1, "ts_ns": 0}
        try:
            if order.action == "withdraw":
                if order.order_id not in self.orders:
                    raise OptionError("no such order is being tracked")
                return [self._update(order.order_id, "withdrawn", now)]
            self.orders[order.order_id] = self._checked(order, last, model)
        except OptionError as error:
            return [rejected(order, str(error), int(now["seq"]), int(now["ts_ns"]))]
        assert last is not None
        return [self._resting(order.order_id, last, 0, recent, model, signal)]

    def _checked(self, order: Order, last: EventBatch | None, model: ModelRecord | None) -> Tracked:
        if not 0 < len(order.order_id) <= LONGEST_ORDER_ID:
            raise OptionError(f"order_id must have 1 to {LONGEST_ORDER_ID} characters")
        if order.order_id not in self.orders and len(self.orders) >= MAX_TRACKED_ORDERS:
            raise OptionError(
                f"{MAX_TRACKED_ORDERS} orders are tracked already, which is the limit"
            )
        if last is None:
            raise OptionError(f"no book has been seen for {self._symbol}")
        if not last.feed.has_trades:
            raise OptionError(f"{self._symbol} comes without trades, so no fill can be seen")
        book, state = Book.at(last), last.states[-1]
        levels = levels_in_sight(model) if model and model.table else self._settings.levels
        query = checked_query(
            book,
            levels,
            order.side,
            order.size,
            price=order.price,
            ahead=order.ahead,
            horizon=order.horizon,
        )
        if query.ahead is None:
            raise OptionError("that price is out of sight: its queue is not in the feed")
        expires_ns = int(state["ts_ns"]) + round(query.horizon * SECOND)
        price = query.ticks * book.tick
        return Tracked(query.side, price, query.size, query.ahead, int(state["seq"]), expires_ns)

    def follow(
        self,
        batch: EventBatch,
        recent: Vector[Recent],
        signals: SignalBatch,
        model: ModelRecord | None,
    ) -> list[OrderUpdate]:
        """`recent` is as it was before the batch, and is moved through it."""
        updates, lot, signal_index = [], 10.0**-batch.feed.size_decimals, 0
        ends = np.searchsorted(batch.events["known_seq"], batch.states["seq"], "right").tolist()
        for row, state in enumerate(batch.states):
            if not self.orders:
                break
            follow_books(recent, batch.states[row : row + 1], lot)
            signal = None
            if state["status"] != CLOSED:
                signal, signal_index = signals.record(signal_index), signal_index + 1
            events = batch.events[ends[row - 1] if row else 0 : ends[row]]
            for order_id, order in list(self.orders.items()):
                for event in events:
                    self._apply(order, event, lot)
                late = state["ts_ns"] >= order.expires_ns
                if not late and _is_crossed(order, state):
                    order.remaining = order.ahead = 0.0
                if order.remaining < lot * 1e-6:
                    updates.append(self._update(order_id, "filled", state))
                elif late or state["status"] == CLOSED:
                    updates.append(self._update(order_id, "expired", state))
                else:
                    updates.append(self._resting(order_id, batch, row, recent, model, signal))
        return updates

    def _apply(self, order: Tracked, event: Event, lot: float) -> None:
        if event["side"] != order.side or event["seq"] <= order.since_seq:
            return
        if event["ts_ns"] > order.expires_ns:
            return
        size, queue = float(event["size"]) * lot, float(event["queue"]) * lot
        past = beyond(order.side, int(event["price"]), order.price)
        if event["kind"] == MARKET and past >= 0:
            ahead, reach = after_trade(0.0 if past else order.ahead, queue, size)
            order.ahead, order.remaining = float(ahead), max(order.remaining - float(reach), 0.0)
        elif event["kind"] == CANCEL and past == 0:
            rule = CANCELLATION_RULES[self._settings.cancellations]
            share = odds_ahead(order.ahead, queue, rule) / queue
            order.ahead = float(after_cancellation(order.ahead, queue, size, share))

    def _update(
        self, order_id: str, state: OrderState, now: Mapping[str, Any], **details: Any
    ) -> OrderUpdate:
        order = self.orders[order_id] if state == "resting" else self.orders.pop(order_id)
        return OrderUpdate(
            symbol=self._symbol,
            order_id=order_id,
            seq=int(now["seq"]),
            ts_ns=int(now["ts_ns"]),
            state=state,
            remaining=order.remaining,
            **{"ahead": order.ahead, **details},
        )

    def _resting(
        self,
        order_id: str,
        batch: EventBatch,
        row: int,
        recent: Vector[Recent],
        model: ModelRecord | None,
        signal: Mapping[str, Any] | None,
    ) -> OrderUpdate:
        order, state = self.orders[order_id], batch.states[row]
        details: dict[str, Any] = {"model_version": model.version if model else None}
        try:
            book = Book.at(batch, row, recent)
            ticks, visible = order.price // book.tick, UNKNOWN
            if order.price % book.tick == 0:
                visible = book.volume_at(order.side, ticks)
            # The book is ahead of the events, which wait to be classified.
            details["ahead"] = order.ahead if visible == UNKNOWN else min(order.ahead, visible)
            left = (order.expires_ns - int(state["ts_ns"])) / SECOND
            query = Query(order.side, ticks, order.remaining, details["ahead"], left)
            details["estimate"] = self._estimate(book, query, visible, model, signal)
        except OptionError as error:
            details["reason"] = str(error)
        return self._update(order_id, "resting", state, **details)

    def _estimate(
        self,
        book: Book,
        query: Query,
        visible: float,
        model: ModelRecord | None,
        signal: Mapping[str, Any] | None,
    ) -> FillEstimate:
        if model is None:
            raise OptionError(f"{self._symbol} is still warming up: it has no model yet")
        if self._what_if is None or self._what_if.model is not model:
            self._what_if, self._outlooks = WhatIf(model, self._settings.cancellations), {}
        level = book.level_of(query.side, query.ticks)
        if visible == UNKNOWN or level >= self._what_if.levels:
            raise OptionError("the order is out of sight: the price has moved away from it")
        starts = self._what_if.start(book, query)
        if model.memory:
            _round_with_memory(cast(MemoryOrderStart, starts[0]))
        else:
            _round_without_memory(cast(OrderStart, starts[0]))
        key = starts.tobytes(), 4.0 ** math.ceil(math.log(max(query.horizon, 1), 4))
        outlook = self._outlooks.pop(key, None)
        if outlook is None:
            outlook = Outlook.of(self._what_if.simulate(starts, key[1], 0, _PATHS, _EVENTS)[0])
        self._outlooks[key] = outlook
        if len(self._outlooks) > _KEPT_OUTLOOKS:
            del self._outlooks[next(iter(self._outlooks))]
        return outlook.estimate(query.horizon, calibration_shift(signal, book, query))

    def snapshot(self) -> bytes:
        return msgspec.msgpack.encode(self.orders)

    def restore(self, data: bytes) -> None:
        self.orders = msgspec.msgpack.decode(data, type=dict[str, Tracked])


def _is_crossed(order: Tracked, state: State) -> bool:
    opposite = int(state["px"][1 - order.side, 0])
    return bool(state["status"] == OK and beyond(order.side, opposite, order.price) >= 0)


def _round_with_memory(start: MemoryOrderStart) -> None:
    """Of the memory only what is slow is kept, and of the book what lies in front of our order."""
    top, memory = start["moment"]["top"], start["moment"]["memory"]
    needed = top["price"] <= np.array([[max(-start["price"], 0)], [top["price"][ASK, 0]]])
    top["size"][:] = np.vectorize(_round)(top["size"] * needed)
    top["price"][~needed] = 0
    slow = new(Memory)[0]
    slow["regime"], slow["long_run"] = memory["regime"], round(4 * memory["long_run"]) / 4
    slow["touch_age"] = slow["move_age"] = slow["trade_age"] = 1.0
    slow["last_wait"], slow["moved_towards"] = TIME_CLASSES - 2, memory["moved_towards"]
    start["moment"]["memory"] = slow
    start["size"], start["ahead"] = _round(start["size"]), _round(start["ahead"])


def _round_without_memory(start: OrderStart) -> None:
    """Paths start from the rounded book, so an answer never depends on what was asked before."""
    volumes = start["volume"].tolist()
    for side in range(2):
        last_known = max(start["level"], 0) if side == 0 else 0
        standing = False
        for level, volume in enumerate(volumes[side::2]):
            unneeded = standing and level > last_known
            start["volume"][2 * level + side] = -1 if unneeded else _round(volume)
            standing = standing or volume != 0
    start["size"], start["ahead"] = _round(start["size"]), _round(start["ahead"])


def _round(volume: int) -> int:
    if volume <= 0:
        return volume
    step = round(math.log2(volume) * _STEPS_IN_A_DOUBLING)
    return round(math.pow(2, step / _STEPS_IN_A_DOUBLING))
