"""A symbol's stream without our shown orders. The estimator and the predictor each keep one."""

from dataclasses import asdict
from itertools import islice, pairwise
from typing import Any

import msgspec

from qreactive.compiled.records import Vector, joined, new, selected, whole
from qreactive.messages.errors import OptionError
from qreactive.messages.events import CLOSED, OK, OURS_ALONE, Event, EventBatch, State
from qreactive.messages.orders import Order
from qreactive.messages.updates import SECOND, Feed
from qreactive.own.flow import market_events
from qreactive.own.history import Book, History, Place, sizes_of
from qreactive.own.ledger import Ledger
from qreactive.own.masking import mask_book
from qreactive.state.fields import by_name, from_names

_NIGHT_NS = 900 * SECOND  # after a session's end, a longer pause has ended our orders too
_NETTED_SHARE, _NETTING_MEMORY = 0.25, 32  # of the last so many books that held a change of ours
_NO_EVENTS = new(Event, 0)


class _Progress(msgspec.Struct):
    released_seq: int = -1  # of the last event
    open_ns: int = 0  # of books that were ours alone, for the market's next book
    books_with_ours: float = 0.0
    books_with_both: float = 0.0  # those that held the changes of others too


class ShownOrders:
    def __init__(self) -> None:
        self.ledger, self._history, self._progress = Ledger(), History(), _Progress()
        self._feed: Feed | None = None
        self._held = _NO_EVENTS  # they were released with a book that was ours alone
        # The last book that was handed on, if a late report has since changed it.
        self.revised: Vector[State] | None = None

    @property
    def is_idle(self) -> bool:
        books = self._history.books
        differs = bool(books) and books[-1].market is not books[-1].state
        return not (self.ledger.levels or self._progress.open_ns or differs)

    def submit(self, order: Order) -> None:
        """Any action for any order. Those of orders that are not shown change nothing."""
        if not (order.shown or order.order_id in self.ledger.orders):
            return
        if self._feed is None:
            raise OptionError(f"no book has been seen for {order.symbol}")
        self._history.catch_up(self._feed)
        self.ledger.submit(order, self._history, 10**self._feed.size_decimals)
        last = self._history.books[-1]
        handed_on = last.market_sizes
        self._mask_again()
        if last.market_sizes != handed_on:
            self.revised = _as_ours_alone(last.market)

    def volumes(self) -> dict[Place, float]:
        """The lots that the last book leaves out."""
        if not (self.ledger.levels and self._feed):
            return {}
        seq, units = self._history.books[-1].seq, 10**self._feed.size_decimals
        return {place: level.shown(seq) / units for place, level in self.ledger.levels.items()}

    def market_queue(self, seq: int, side: int, price: int) -> float | None:
        """In lots, if that book is still known and shows the price."""
        book = self._history.at(seq)
        if book is None or self._feed is None or book.size_at(side, price) is None:
            return None
        return float(book.market_sizes[side].get(price, 0) / 10**self._feed.size_decimals)

    def without_ours(self, batch: EventBatch) -> EventBatch:
        """The same books by number. One that is `OURS_ALONE` releases no events."""
        self._feed = batch.feed
        if not self.ledger.made or self.is_idle:
            self._history.pass_over(batch.states)
            return batch
        self._history.catch_up(batch.feed)
        seqs, states, events = batch.states["seq"], selected(batch.states), [_NO_EVENTS]
        ends = batch.events["known_seq"].searchsorted(seqs, "right").tolist()
        for row, (first, end) in enumerate(pairwise([0, *ends])):
            book = Book(selected(batch.states[row : row + 1]), batch.feed)
            events.append(self._follow(book, batch.events[first:end], states[row : row + 1]))
        return EventBatch(batch.symbol, batch.feed, states, joined(events))

    def _follow(self, book: Book, events: Vector[Event], out: Vector[State]) -> Vector[Event]:
        history, ledger, progress = self._history, self.ledger, self._progress
        before = history.books[-1]
        if before.state[0]["status"] == CLOSED and abs(book.ts_ns - before.ts_ns) > _NIGHT_NS:
            ledger.forget_the_day()
        history.add(book)
        is_ours_alone = self._place_steps(before, book)
        self._mask_again(book.seq)
        whole(out)[:] = whole(book.market)
        row = out[0]
        is_ours_alone &= row["status"] == OK == before.market[0]["status"]
        self._held = joined([self._held, events]) if len(self._held) else events
        if is_ours_alone and not row["traded"].any():
            progress.open_ns, row["open_ns"] = (
                progress.open_ns + max(int(row["open_ns"]), 0),
                OURS_ALONE,
            )
            history.forget(progress.released_seq)
            return _NO_EVENTS
        row["open_ns"] += progress.open_ns * (row["open_ns"] >= 0)
        events, self._held, progress.open_ns = self._held, _NO_EVENTS, 0
        if len(events):
            progress.released_seq = int(events[-1]["seq"])
            events = market_events(events, history, ledger.levels)
            events["known_seq"] = book.seq
        history.forget(progress.released_seq)
        ledger.settle(history.books[0].seq)
        return events

    def _place_steps(self, before: Book, book: Book) -> bool:
        """Returns whether the feed sent this book for a change of ours alone."""
        progress, levels = self._progress, self.ledger.levels
        netted = progress.books_with_both > _NETTED_SHARE * progress.books_with_ours
        netted |= self._feed is not None and self._feed.conflated
        changes = book.changes(before) if (awake := self.ledger.wake(before, book)) else {}
        self.ledger.follow(awake, before, book, netted or len(changes) > 2)
        ours = {place: seen for place, level in levels.items() if (seen := level.seen(book.seq))}
        if ours:
            kept = 1 - 1 / _NETTING_MEMORY
            progress.books_with_ours = progress.books_with_ours * kept + 1
            progress.books_with_both = progress.books_with_both * kept + (len(changes) > len(ours))
        return bool(ours) and ours == changes and not netted

    def _mask_again(self, new_seq: int | None = None) -> None:
        """From the oldest book in which a step has been placed or unplaced."""
        books, levels = self._history.books, self.ledger.levels
        seqs = [level.take_changed_seq() for level in levels.values()] + [new_seq]
        if (seq := min((one for one in seqs if one is not None), default=None)) is not None:
            first = max(seq - books[0].seq, 0)
            before = books[first - 1] if first else None
            for book in islice(books, first, None) if first < len(books) - 1 else [books[-1]]:
                mask_book(book, before, levels)
                before = book

    def snapshot(self) -> dict[str, Any] | None:
        if self._feed is None:
            return None
        self._history.catch_up(self._feed)
        books = self._history.books
        return {
            "feed": asdict(self._feed),
            "ledger": msgspec.msgpack.encode((self.ledger, self._progress)),
            "held": by_name(Event, self._held),
            "revised": None if self.revised is None else by_name(State, self.revised),
            "books": by_name(State, joined([book.state for book in books])),
            "markets": by_name(State, joined([book.market for book in books])),
        }

    def restore(self, saved: dict[str, Any] | None) -> None:
        ShownOrders.__init__(self)
        if saved is None:
            return
        self._feed, self._held = Feed(**saved["feed"]), from_names(Event, saved["held"])
        kinds = tuple[Ledger, _Progress]
        self.ledger, self._progress = msgspec.msgpack.decode(saved["ledger"], type=kinds)
        self.revised = from_names(State, saved["revised"]) if saved["revised"] else None
        states, markets = from_names(State, saved["books"]), from_names(State, saved["markets"])
        for row in range(len(states)):
            self._history.add(book := Book(states[row : row + 1], self._feed))
            if states[row] != markets[row]:
                book.market = markets[row : row + 1]
                book.market_sizes = sizes_of(book.market)


def _as_ours_alone(book: Vector[State]) -> Vector[State]:
    book = selected(book)
    book["open_ns"], book["traded"] = OURS_ALONE, 0
    return book
