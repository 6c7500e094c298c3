"""Takes a user's orders and reports, and gives each order's update at each book.

An order that is not shown is imaginary, so its fills are inferred. A shown one is filled by the
venue's reports alone. The books that come here leave the shown ones out.
"""

import math
from typing import Any

import msgspec
import numpy as np

from qreactive.compiled.records import Floats, Vector, joined, new, selected
from qreactive.matching.resting import DUST, join
from qreactive.matching.rules import queue_rule
from qreactive.messages.advice import Conditions
from qreactive.messages.errors import OptionError
from qreactive.messages.events import OK, State
from qreactive.messages.models import is_fitted
from qreactive.messages.orders import (
    LONGEST_ORDER_ID,
    MAX_TRACKED_ORDERS,
    Order,
    OrderState,
    OrderUpdate,
    rejected,
)
from qreactive.messages.settings import MAX_HORIZON, Settings
from qreactive.messages.updates import PRICE_SCALE, SECOND
from qreactive.own.accounts import KEPT_ORDERS, Account, checked_size
from qreactive.own.shown import ShownOrders
from qreactive.predictor.latest import Latest
from qreactive.predictor.orders.outlooks import Outlooks
from qreactive.predictor.orders.queries import (
    UNKNOWN,
    Book,
    FillQuestion,
    check_amounts,
    checked_query,
)
from qreactive.predictor.orders.what_if import levels_in_sight
from qreactive.predictor.tracking.answers import Answers
from qreactive.predictor.tracking.cases import add_fill, end_case, new_case
from qreactive.predictor.tracking.places import (
    QUESTION_SIZE,
    Tracked,
    follow_orders,
    price_of,
    write_questions,
)
from qreactive.predictor.tracking.scores import ShownScores
from qreactive.state.fields import by_name, from_names

_UNSEEN_QUEUE = 1e15  # lots, until it comes into sight
_MISSING = (
    "the feed has not shown this order, so the signals do not leave it out. If it was resting "
    "already, register it with `ahead`"
)


class _Known(msgspec.Struct):
    """An order that is tracked, or that has ended of late."""

    account: Account
    state: OrderState = "resting"
    ahead: float | None = None  # at its end
    knows_its_place: bool = False  # from the user
    case: int | None = None  # in the scores


class Tracker:
    def __init__(self, settings: Settings, outlooks: Outlooks, shown: ShownOrders) -> None:
        self._settings, self._answers, self._shown = settings, Answers(outlooks), shown
        self._known: dict[str, _Known] = {}
        self.resting: list[str] = []  # the ids of `_orders`
        self._orders, self._by_priority = new(Tracked, 0), np.empty(0, np.int64)
        self.scores = ShownScores()

    def submit(self, order: Order, latest: Latest | None) -> OrderUpdate:
        try:
            if order.action == "register":
                return self._register(order, latest)
            if order.order_id not in self._known or latest is None:
                raise OptionError("no such order is being tracked")
            return self._report(order, latest)
        except OptionError as error:
            return rejected(order, str(error), *(_seq_and_time(latest) if latest else (-1, 0)))

    def follow(self, before: Vector[State], latest: Latest, answers: bool) -> list[OrderUpdate]:
        """For each book in turn, with the events that were released with it."""
        book, ended, order_ids, has_changes = latest.book, {}, [*self.resting], False
        lot, rule = 10.0**-book.feed.size_decimals, self._rule(latest)
        if order_ids:
            market = before, book.states, book.events, lot, rule
            has_changes = follow_orders(self._orders, self._by_priority, *market)
        self._take_news(latest)
        if has_changes:
            ended = self._end_some(latest)
        if self.scores.cases:
            self.scores.follow(book, rule)
        resting = self._updates(latest) if self.resting and answers else []
        if self.resting and not answers:
            self._questions(latest)  # `_rank` goes by the places that this sets
        if not ended:
            return resting
        ended |= {update.order_id: update for update in resting}
        return [ended[order_id] for order_id in order_ids if order_id in ended]

    def _rule(self, latest: Latest) -> int:
        return queue_rule(self._settings.cancellations, knows_sizes=not latest.book.feed.conflated)

    def _register(self, order: Order, latest: Latest | None) -> OrderUpdate:
        name = order.order_id
        if not 0 < len(name) <= LONGEST_ORDER_ID:
            raise OptionError(f"order_id must have 1 to {LONGEST_ORDER_ID} characters")
        if len(self.resting) >= MAX_TRACKED_ORDERS and name not in self.resting:
            raise OptionError(
                f"{MAX_TRACKED_ORDERS} orders are tracked already, which is the limit"
            )
        if latest is None:
            raise OptionError(f"no book has been seen for {order.symbol}")
        if not latest.book.feed.has_trades:
            raise OptionError(f"{order.symbol} comes without trades, so no fill can be seen")
        conditions, shown = Conditions.of(order), self._shown.ledger.orders
        size = check_amounts(order.size, order.ahead, order.horizon, MAX_HORIZON)
        place = None if order.shown else self._imagined_place(order, latest)
        was_shown, earlier = shown.get(name), self._known.get(name)
        self._shown.submit(order)
        is_same = order.shown and was_shown is shown[name]
        orders = new(Tracked)
        if is_same and name in self.resting and order.ahead is None:
            orders[0] = self._orders[self.resting.index(name)]
        else:
            place = place or self._shown_place(order, latest)
            _join(orders[0], *place, _seq_and_time(latest)[0])
        if name in self.resting:
            self._end(name, "withdrawn", latest)
        known = _Known(Account(size, size), knows_its_place=order.ahead is not None)
        if is_same and earlier:
            known.account.fills = earlier.account.fills
        orders["expires_ns"] = _seq_and_time(latest)[1] + round(order.horizon * SECOND)
        orders["shown"], orders["infers_fills"] = order.shown, order.infer_fills and not order.shown
        orders["conditions"], orders["market_ahead"] = conditions, orders["early"]["ahead"]
        self._orders, self.resting = joined([self._orders, orders]), [*self.resting, name]
        self._remember(name, known)
        self._note_account(name)
        self._take_news(latest)
        self._rank(last=name)
        (update,) = self._updates(latest, name)
        if order.shown and (case := new_case(self._orders[-1], update, latest, self._answers)):
            known.case = self.scores.add(case)
        return update

    def _imagined_place(self, order: Order, latest: Latest) -> tuple[int, int, float]:
        """Its side, its price, and the market's volume ahead."""
        book, model = Book.at(latest.book, shown=latest.shown), latest.model
        asked = FillQuestion(order.side, order.size, order.horizon, order.price, None, order.ahead)
        levels = levels_in_sight(model) if model and is_fitted(model) else self._settings.levels
        query = checked_query(book, levels, asked)
        if query.ahead is None:
            raise OptionError("that price is out of sight: its queue is not in the feed")
        price = query.ticks * book.tick
        return query.side, price, max(query.ahead - self._shown_at(query.side, price), 0.0)

    def _shown_place(self, order: Order, latest: Latest) -> tuple[int, int, float]:
        shown = self._shown.ledger.orders[order.order_id]
        side, price = shown.side, shown.price
        if order.ahead is not None:
            return side, price, max(order.ahead - self._shown_at(side, price, order.order_id), 0.0)
        queue = self._shown.market_queue(_seq_and_time(latest)[0], side, price)
        return side, price, _UNSEEN_QUEUE if queue is None else queue

    def _shown_at(self, side: int, price: int, but: str | None = None) -> float:
        place = self._orders["place"]
        there = (place["side"] == side) & (place["price"] == price * (1 - 2 * side))
        there &= np.array([name != but for name in self.resting], bool)
        return float(self._orders["remaining"] @ (there * self._orders["shown"]))

    def _remember(self, name: str, known: _Known) -> None:
        self._known.pop(name, None)
        self._known[name] = known
        if len(self._known) > KEPT_ORDERS:
            del self._known[next(n for n, one in self._known.items() if one.state != "resting")]

    def _report(self, order: Order, latest: Latest) -> OrderUpdate:
        """A fill leaves nobody ahead. A larger size goes to the back, as on most venues."""
        name, known = order.order_id, self._known[order.order_id]
        tracked = self._orders[self.resting.index(name)] if known.state == "resting" else None
        if order.action == "withdraw":
            if known.state == "withdrawn":
                raise OptionError("no such order is being tracked: it has been withdrawn")
            self._tell_the_ledger(order)
            if tracked is not None:
                return self._end(name, "withdrawn", latest)
            known.state = "withdrawn" if known.state == "expired" else known.state
        elif order.action == "fill":
            self._report_fill(order, known, tracked)
        else:
            size = checked_size(order)
            self._tell_the_ledger(order)
            if known.state in ("resting", "expired") and known.account.amend(size):
                self._send_to_the_back(name, latest)
        is_filled = known.account.remaining < DUST * 10.0**-latest.book.feed.size_decimals
        if tracked is None:
            known.state = "filled" if is_filled else known.state
            return _last_update(name, known, latest)
        self._note_account(name)
        return self._end(name, "filled", latest) if is_filled else self._updates(latest, name)[0]

    def _tell_the_ledger(self, order: Order) -> None:
        """If a decrease that the books took for another's was ours, the events know better."""
        revised, orders = self._shown.revised, self._orders
        self._shown.submit(order)
        if self._shown.revised is not revised:
            shown = self._shown.ledger.orders[order.order_id]
            there = orders["place"]["price"] == shown.price * (1 - 2 * shown.side)
            orders["early"][there] = orders["place"][there]

    def _report_fill(self, fill: Order, known: _Known, tracked: Tracked | None) -> None:
        shown = self._shown.ledger.orders.get(fill.order_id)
        taken = shown.reported_takes if shown else 0
        self._shown.submit(fill)
        if not known.account.report(fill):
            return
        if tracked is not None:
            tracked["place"]["ahead"] = tracked["early"]["ahead"] = 0.0
        if shown and known.case in self.scores.cases:
            add_fill(self.scores.cases[known.case], fill, shown, shown.reported_takes > taken)

    def _send_to_the_back(self, name: str, latest: Latest) -> None:
        if name not in self.resting:
            return
        order, is_usable = (
            self._orders[self.resting.index(name)],
            latest.book.states[0]["status"] == OK,
        )
        side, price, book = int(order["place"]["side"]), int(price_of(order)), latest.book
        queue = (
            Book.at(book).volume_at(side, price // book.states[0]["tick"]) if is_usable else UNKNOWN
        )
        ahead = order["market_ahead"] if queue == UNKNOWN else queue
        _join(order, side, price, ahead, _seq_and_time(latest)[0])
        self._known[name].knows_its_place = False
        self._take_news(latest)
        self._rank(last=name)

    def _take_news(self, latest: Latest) -> None:
        """A shown order's place is that at which the feed has shown it."""
        for name, seq in self._shown.ledger.take_news().items():
            if (known := self._known.get(name)) is None:
                continue
            if seq is None and known.case:
                self.scores.drop_as_never_shown(known.case)
            if seq is None or known.state != "resting" or known.knows_its_place:
                continue
            order = self._orders[self.resting.index(name)]
            side, price = int(order["place"]["side"]), int(price_of(order))
            if (queue := self._shown.market_queue(seq, side, price)) is not None:
                _join(order, side, price, queue, seq)
                order["changed_ns"] = _seq_and_time(latest)[1]
                self._rank(last=name)

    def _rank(self, last: str | None = None) -> None:
        """By price, and then by time. `last` is the latest, unless it has less ahead of it."""
        turn, orders = np.arange(len(self.resting)), self._orders
        earlier = self._by_priority[self._by_priority < len(turn)]
        turn[earlier] = np.arange(len(earlier))
        if last is not None:
            turn[self.resting.index(last)] = len(turn)
        place = orders["place"]
        self._by_priority = np.lexsort(
            (turn, orders["market_ahead"], -place["price"], place["side"])
        )

    def _note_account(self, name: str) -> None:
        order, account = self._orders[self.resting.index(name)], self._known[name].account
        order["remaining"] = account.remaining
        order["fillable"] = (
            account.remaining + max(-account.unreported, 0.0) * order["infers_fills"]
        )

    def _end_some(self, latest: Latest) -> dict[str, OrderUpdate]:
        ended, dust = {}, DUST * 10.0**-latest.book.feed.size_decimals
        changes = self._orders["reached"].tolist(), self._orders["is_over"].tolist()
        for name, reached, is_over in [*zip(self.resting, *changes, strict=True)]:
            account = self._known[name].account
            if reached:
                whole = account.remaining + max(-account.unreported, 0.0)
                account.infer(whole if reached == math.inf else reached)
                self._note_account(name)
            if account.remaining < dust or is_over:
                state: OrderState = "filled" if account.remaining < dust else "expired"
                ended[name] = self._end(name, state, latest)
        return ended

    def _end(self, name: str, state: OrderState, latest: Latest) -> OrderUpdate:
        index, known = self.resting.index(name), self._known[name]
        self._questions(latest)
        order = self._orders[index]
        known.state, known.ahead = state, _ahead_of(float(order["ahead"]))
        if known.case in self.scores.cases:
            end_case(self.scores, known.case, order, latest, self._answers)
        self._orders = selected(self._orders, np.arange(len(self.resting)) != index)
        others = self._by_priority[self._by_priority != index]
        self._by_priority = others - (others > index)
        del self.resting[index]
        return _last_update(name, known, latest)

    def _questions(self, latest: Latest) -> Floats:
        questions, book = np.empty((len(self.resting), QUESTION_SIZE)), latest.book
        lot = 10.0**-book.feed.size_decimals
        write_questions(self._orders, self._by_priority, book.states, lot, questions)
        return questions

    def _updates(self, latest: Latest, only: str | None = None) -> list[OrderUpdate]:
        first = 0 if only is None else self.resting.index(only)
        chosen, shown = slice(first, None if only is None else first + 1), self._shown.ledger.orders
        questions, orders = self._questions(latest)[chosen], self._orders[chosen]
        (seq, ts_ns), symbol = _seq_and_time(latest), latest.book.symbol
        version, place = latest.model.version if latest.model else None, orders["place"]
        missing = {name for name in self.resting[chosen] if name in shown and shown[name].missing}
        return [
            OrderUpdate(
                symbol=symbol,
                order_id=name,
                seq=seq,
                ts_ns=ts_ns,
                state="resting",
                reason=_MISSING if name in missing else outlook if type(outlook) is str else None,
                ahead=_ahead_of(ahead),
                remaining=remaining,
                model_version=version,
                estimate=None if isinstance(outlook, str) else outlook,
                advice=advice,
                side="sell" if side else "buy",
                price=price,
                shown=is_shown,
            )
            for name, side, price, is_shown, ahead, remaining, outlook, advice in zip(
                self.resting[chosen],
                place["side"].tolist(),
                (place["price"] * (1 - 2 * place["side"]) / PRICE_SCALE).tolist(),
                (orders["shown"] > 0).tolist(),
                orders["ahead"].tolist(),
                orders["remaining"].tolist(),
                self._answers.outlooks(latest, questions, orders["sight"].tolist()),
                self._answers.advice(latest, questions),
                strict=True,
            )
        ]

    def snapshot(self) -> dict[str, Any]:
        return {
            "known": msgspec.msgpack.encode(self._known),
            "resting": self.resting,
            "orders": by_name(Tracked, self._orders),
            "by_priority": self._by_priority,
            "scores": self.scores.snapshot(),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self._known = msgspec.msgpack.decode(saved["known"], type=dict[str, _Known])
        self.resting, self._orders = saved["resting"], from_names(Tracked, saved["orders"])
        self._by_priority = saved["by_priority"]
        self.scores.restore(saved["scores"])


def _join(order: Tracked, side: int, price: int, ahead: float, seq: int) -> None:
    for place in (order["place"], order["early"]):
        join(place, side, price * (1 - 2 * side), seq, ahead)
    order["market_ahead"] = ahead


def _ahead_of(lots: float) -> float | None:
    return lots if lots < _UNSEEN_QUEUE / 2 else None


def _last_update(name: str, known: _Known, latest: Latest) -> OrderUpdate:
    seq, ts_ns = _seq_and_time(latest)
    return OrderUpdate(
        symbol=latest.book.symbol,
        order_id=name,
        seq=seq,
        ts_ns=ts_ns,
        state=known.state,
        ahead=known.ahead,
        remaining=known.account.remaining,
    )


def _seq_and_time(latest: Latest) -> tuple[int, int]:
    state = latest.book.states[0]
    return int(state["seq"]), int(state["ts_ns"])
