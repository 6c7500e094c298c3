"""Turns what we are told of our shown orders into steps at their prices."""

import msgspec

from qreactive.matching.rules import beyond
from qreactive.messages.advice import Conditions
from qreactive.messages.errors import OptionError
from qreactive.messages.events import OK
from qreactive.messages.orders import Order, ticks_of
from qreactive.messages.settings import side_index
from qreactive.messages.updates import PRICE_SCALE, SECOND
from qreactive.own.accounts import KEPT_ORDERS, Account, checked_size
from qreactive.own.history import GRACE_NS, Book, History, Place
from qreactive.own.levels import FILL, ORDER, TAKE, Level, Step

_CLOCK_SKEW_NS = SECOND // 100  # between a report's own time and the feed's
_FURTHEST_FILL = 0.3  # from the opposite quote, as a share of that


class ShownOrder(msgspec.Struct):
    """Sizes are in size units."""

    number: int
    side: int
    price: int  # billionths
    account: Account
    size: int  # at first
    left: int  # 0 once it has been withdrawn
    wait_ns: int
    expected_takes: int = 0  # of the volume that it crossed when it was registered
    seen_takes: int = 0
    reported_takes: int = 0
    missing: bool = False  # the feed has never shown it


class Ledger(msgspec.Struct):
    orders: dict[str, ShownOrder] = {}
    levels: dict[Place, Level] = {}
    made: int = 0
    # The book in which an order has joined its queue, or None if never.
    news: dict[str, int | None] = {}

    def submit(self, order: Order, history: History, units: int) -> None:
        """Raises an OptionError before it changes anything. `units` make one lot."""
        for level in self.levels.values():
            level.at_rest = None
        known = self.orders.get(order.order_id)
        since_ns = 0 if order.ts_ns is None else order.ts_ns - _CLOCK_SKEW_NS
        if order.action == "register" and order.shown:
            self._register(order, history, units, since_ns)
        elif known is None:
            return
        elif order.action == "fill":
            size, price = _in_units(order, units), _fill_price(order, known, history.books[-1])
            if known.account.report(order):
                self._fill(known, size, price, history, since_ns)
        elif order.action == "amend":
            if known.left:
                self._resize(known, _in_units(order, units), history, since_ns)
                known.account.amend(checked_size(order))
        else:
            self._resize(known, 0, history, since_ns)
            if order.action == "register":  # its id now names an order that is not shown
                del self.orders[order.order_id]
                self.news.pop(order.order_id, None)

    def wake(self, before: Book, book: Book) -> list[Level]:
        """The levels that must follow this book."""
        levels = [level for level in self.levels.values() if level.must_look_at(before, book)]
        for level in levels:
            level.at_rest = None
        return levels

    def follow(self, levels: list[Level], before: Book, book: Book, netted: bool) -> None:
        """A `netted` book may hold several orders' changes at one price."""
        if takers := {step.order for level in levels for step in level.steps if step.kind == TAKE}:
            for level in levels:
                if any(step.kind == TAKE for step in level.steps):
                    level.follow(before, book, netted)
            for order in self.orders.values():
                if order.number in takers:
                    self._rest_what_is_not_taken(order)
        for level in levels:
            level.follow(before, book, netted)
            for step in level.overdue(book, netted):
                if step.awaited:
                    self._give_up(level, step, book, netted)
            self._note_joins(level, book.seq)
            level.rest(book.seq)
        if book.state[0]["status"] == OK:
            for level in self.levels.values():
                level.fit_into(book)

    def take_news(self) -> dict[str, int | None]:
        news, self.news = self.news, {}
        return news

    def settle(self, oldest_seq: int) -> None:
        for place, level in [*self.levels.items()]:
            if level.settle(oldest_seq):  # so that no misreading lasts
                there = (one for one in self.orders.values() if (one.side, one.price) == place)
                level.restate(sum(order.left for order in there if not order.missing))
            if not (level.settled or level.steps):
                del self.levels[place]

    def forget_the_day(self) -> None:
        self.levels.clear()
        for order in self.orders.values():
            order.left, order.missing = 0, True

    def _register(self, order: Order, history: History, units: int, since_ns: int) -> None:
        side, size, book = side_index(order.side), _in_units(order, units), history.books[-1]
        price, lots = _price_of(order, side, book), checked_size(order)
        Conditions.of(order)
        known = self.orders.pop(order.order_id, None)
        if (
            known
            and known.left
            and not known.missing
            and (known.side, known.price) == (side, price)
        ):
            self.orders[order.order_id] = known  # the same order, registered again
            known.account.amend(lots)
            self._resize(known, size, history, since_ns)
            return
        if known:
            self._resize(known, 0, history, since_ns)
        self.made, wait_ns = self.made + 1, GRACE_NS + round(2 * order.latency * SECOND)
        new = ShownOrder(self.made, side, price, Account(lots, lots), size, size, wait_ns)
        self.orders[order.order_id] = new
        self.news.pop(order.order_id, None)
        for quote, volume in book.market_sizes[1 - side].items():
            if beyond(side, quote, price) >= 0 and new.expected_takes < size:
                taken = min(volume, size - new.expected_takes)
                new.expected_takes += taken
                self._add(new, (1 - side, quote), TAKE, -taken, history, since_ns)
        level = self.levels.setdefault((side, price), Level(side, price))
        level.steps.append(step := Step(new.number, ORDER, size, wait_ns, is_first=True))
        self._rest_what_is_not_taken(new)
        level.look_back(step, history, since_ns)
        queue = book.sizes[side].get(price, 0)
        if step.awaited and order.ahead is not None and order.ahead * units + size <= queue + 0.5:
            level.assume(step, book, in_doubt=True)
        if step.parts:
            self.news[order.order_id] = step.parts[0].seq
        if len(self.orders) > KEPT_ORDERS:
            ended = (name for name, one in self.orders.items() if not one.left)
            self._resize(
                self.orders.pop(oldest := next(ended, next(iter(self.orders)))), 0, history, 0
            )
            self.news.pop(oldest, None)

    def _resize(self, order: ShownOrder, left: int, history: History, since_ns: int) -> None:
        change, order.left = left - order.left, left
        if not change or order.missing:
            return
        joining = self._joining(order)
        if order.expected_takes and joining and not left:  # it was never meant to rest
            joining.size, joining.is_first, order.missing = 0, False, True
        else:
            self._add(order, (order.side, order.price), ORDER, change, history, since_ns)

    def _fill(
        self, order: ShownOrder, size: int, price: int, history: History, since_ns: int
    ) -> None:
        after_cancel, order.left = max(size - order.left, 0), max(order.left - size, 0)
        may_take = order.missing or self._joining(order) or order.reported_takes < order.seen_takes
        if may_take and self._take(order, size, price, history, since_ns):
            return
        level = self.levels.get((order.side, order.price))
        if order.missing or level is None:
            return
        # It overtook a cancellation that has yet to show, and will then remove so much less.
        cancels = [s for s in level.steps if (s.order, s.kind) == (order.number, ORDER)]
        cancel = next(
            (step for step in reversed(cancels) if step.size < 0 and not step.parts), None
        )
        overtaken = min(after_cancel, -cancel.size) if cancel else 0
        if cancel and overtaken:
            level.steps = [step for step in level.steps if step is not cancel]
        place = order.side, order.price
        self._add(order, place, FILL, after_cancel - overtaken - size, history, since_ns)
        if cancel and overtaken:
            self._add(order, place, ORDER, cancel.size + overtaken, history, 0)

    def _take(
        self, order: ShownOrder, size: int, price: int, history: History, since_ns: int
    ) -> bool:
        """Returns whether the fill took the volume of others."""
        expected = min(max(order.expected_takes - order.reported_takes, 0), size)
        if size > expected:
            place = 1 - order.side, price
            step = self._add(order, place, TAKE, expected - size, history, since_ns)
            is_quoted = history.books[-1].size_at(*place)
            if step.awaited and not (expected or is_quoted or price != order.price):
                self.levels[place].steps.pop()
                return False
        order.reported_takes += size
        self._rest_what_is_not_taken(order)
        return True

    def _add(
        self, order: ShownOrder, place: Place, kind: int, size: int, history: History, since_ns: int
    ) -> Step:
        level = self.levels.setdefault(place, Level(*place))
        level.steps.append(step := Step(order.number, kind, size, order.wait_ns))
        level.look_back(step, history, since_ns)
        return step

    def _joining(self, order: ShownOrder) -> Step | None:
        """The step by which it is to appear, until it has."""
        level = self.levels.get((order.side, order.price))
        steps = (step for step in level.steps if step.order == order.number) if level else ()
        return next((step for step in steps if step.is_first and not step.parts), None)

    def _rest_what_is_not_taken(self, order: ShownOrder) -> None:
        steps = (step for level in self.levels.values() for step in level.steps)
        takes = (step for step in steps if (step.order, step.kind) == (order.number, TAKE))
        seen = -sum(part.size for step in takes for part in step.parts)
        order.seen_takes = max(order.seen_takes, seen)
        if joining := self._joining(order):
            joining.size = max(order.size - max(order.seen_takes, order.reported_takes), 0)

    def _give_up(self, level: Level, step: Step, book: Book, netted: bool) -> None:
        """What the venue has reported is so, but a new order may have been refused."""
        replaces = any(
            one.size < 0 and one.order != step.order and _is_unseen(one) for one in level.steps
        )
        may_hide = netted or replaces or book.size_at(level.side, level.price) is None
        if step.kind != TAKE and (may_hide or not step.is_first) and level.assume(step, book):
            return
        for lost in level.steps if step.is_first else [step]:
            if lost.order == step.order:
                lost.size -= lost.awaited
        if step.is_first and (name := self._name_of(step.order)):
            self.orders[name].missing, self.news[name] = True, None

    def _note_joins(self, level: Level, since_seq: int) -> None:
        for step in level.steps:
            has_joined = step.size > 0 and step.parts and step.parts[0].seq >= since_seq
            if has_joined and (name := self._name_of(step.order)):
                self.news[name] = step.parts[0].seq

    def _name_of(self, number: int) -> str | None:
        newest_first = reversed(self.orders.items())
        return next((name for name, order in newest_first if order.number == number), None)


def _is_unseen(step: Step) -> bool:
    return not any(part.seen for part in step.parts)


def _in_units(order: Order, units: int) -> int:
    exact = checked_size(order) * units
    if abs(exact - round(exact)) > 1e-6 + 1e-12 * exact or not 0.5 < exact < 2**62:
        raise OptionError(f"no feed whose sizes step by {1 / units:g} can show {order.size:g}")
    return round(exact)


def _fill_price(fill: Order, order: ShownOrder, book: Book) -> int:
    """By default the order's own. One wrong price would spoil the scores for good."""
    if fill.price is None:
        return order.price
    price: float = fill.price * PRICE_SCALE
    tick = int(book.state[0]["tick"])
    if (price - order.price) * (1 - 2 * order.side) > tick / 2:
        raise OptionError(f"a fill at {fill.price} is beyond the limit {order.price / PRICE_SCALE}")
    quote = next(iter(book.sizes[1 - order.side]), order.price)
    if not abs(price - quote) <= max(abs(quote) * _FURTHEST_FILL, 100 * tick):
        raise OptionError(
            f"a fill at {fill.price} is far from the market at {quote / PRICE_SCALE}: check units"
        )
    return round(price)


def _price_of(order: Order, side: int, book: Book) -> int:
    """By default the best on its side."""
    if order.price is None:
        if not book.market_sizes[side]:
            raise OptionError("the book has no best price on that side now, so give a price")
        return next(iter(book.market_sizes[side]))
    tick = int(book.state[0]["tick"]) or 1
    return ticks_of(order.price, tick) * tick
