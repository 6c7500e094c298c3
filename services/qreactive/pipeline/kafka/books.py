"""`ingest --feed books`: the JSON books of a user's own feed handler into the events topic."""

import time
from collections.abc import Iterable
from contextlib import closing
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from qreactive.bus.cluster import Record
from qreactive.bus.consumer import Unreadable
from qreactive.bus.runtime import Runtime
from qreactive.bus.topics import BOOKS, Topic
from qreactive.bus.worker import Role, Task, Worker
from qreactive.messages.errors import InputError
from qreactive.messages.settings import Settings
from qreactive.messages.updates import Feed
from qreactive.pipeline.kafka.event_publisher import EventPublisher, Stream
from qreactive.sources.json_books.messages import BookDecoder, symbol_in
from qreactive.sources.live.rows import Row, updates_of

_MOST_LOST = 10_000  # symbols


def ingest_books(runtime: Runtime, settings: Settings) -> None:
    with closing(EventPublisher(runtime, settings)) as publisher:
        decoder = BookDecoder(tick=settings.tick_billionths)
        books = _Books(runtime, publisher, decoder)
        Worker(runtime, Role("books", (BOOKS,), lambda n, _: _BooksTask(books, n))).run()


class _Message(NamedTuple):
    feed: Feed
    row: Row
    record: Record


class _Books:
    """What the tasks of one process share. Each symbol's checkpoint holds its own offset."""

    def __init__(self, runtime: Runtime, publisher: EventPublisher, decoder: BookDecoder) -> None:
        self.runtime, self.publisher, self.decoder = runtime, publisher, decoder
        self.lost: set[str] = set()
        self._next_review = 0.0

    def review(self, now: float) -> None:
        if now >= self._next_review:
            self._next_review = now + 0.2
            self.lost.update(self.publisher.review())


class _BooksTask(Task):
    outlives_rebalance = False  # another member may have claimed its symbols in between

    def __init__(self, books: _Books, partition: int) -> None:
        self._books, self._runtime, self._publisher = books, books.runtime, books.publisher
        self._job = f"books/{partition}"
        self._lost_at: dict[str, int] = {}  # the last rejected offset, by symbol or "" for any

    def take(self, records: dict[Topic, list[Record]], behind: bool) -> None:
        for kind, run in groupby(records[BOOKS], type):
            if kind is Unreadable:
                for lost in run:
                    self._reject(lost.reason, lost)
            else:
                self._take_books(run)
        self._runtime.metrics.latency.observe(time.time() - records[BOOKS][0].timestamp / 1000)

    def _mark_gap(self, symbol: str, stream: Stream) -> None:
        if stream.position <= max(self._lost_at.get(whose, -1) for whose in (symbol, "")):
            stream.interrupt()
            stream.unsaved = True

    def _take_books(self, records: Iterable[Record]) -> None:
        by_symbol: dict[str, list[_Message]] = {}
        for record in records:
            try:
                symbol, feed, row = self._books.decoder.row(record.value or b"")
                if record.key != symbol.encode():
                    raise InputError("its key must be its symbol, which keeps its books in order")
                if record.offset >= self._position(symbol):
                    by_symbol.setdefault(symbol, []).append(_Message(feed, row, record))
            except InputError as error:
                self._publish_all(by_symbol)
                self._reject(error, record)
        self._publish_all(by_symbol)

    def _publish_all(self, by_symbol: dict[str, list[_Message]]) -> None:
        for symbol, messages in by_symbol.items():
            for _, run in groupby(messages, attrgetter("feed")):
                self._publish(symbol, list(run))
        by_symbol.clear()

    def _reject(self, reason: InputError | str, record: Record) -> None:
        """What it held is lost, so its symbol gets a gap, or all do if it names none."""
        self._runtime.reject(reason, record)
        symbol = symbol_in(record.value or b"") or (record.key or b"").decode(errors="replace")
        self._lost_at[symbol] = record.offset
        if len(self._lost_at) > _MOST_LOST:
            self._lost_at = {"": record.offset}
        for own in self._symbols():
            self._mark_gap(own, self._publisher.streams[own])

    def _position(self, symbol: str) -> int:
        if (stream := self._publisher.streams.get(symbol)) is None:
            # What we read while another ingestor had the symbol is behind us: that is a gap.
            was_lost = symbol in self._books.lost
            stream = self._publisher.open(symbol, None if was_lost else self._job)
            stream.job = self._job
            self._books.lost.discard(symbol)
            self._mark_gap(symbol, stream)
        if stream.job != self._job:
            raise InputError(f"the books of {symbol} must all go to one partition")
        return stream.position

    def _publish(self, symbol: str, messages: list[_Message]) -> None:
        updates = updates_of(symbol, messages[0].feed, [message.row for message in messages])
        try:
            self._publisher.publish(updates, messages[-1].record.offset + 1)
        except InputError as error:
            if len(messages) == 1:
                self._reject(error, messages[0].record)
            else:
                for message in messages:
                    self._publish(symbol, [message])

    def tick(self, now: float, behind: bool) -> None:
        self._books.review(now)

    def snapshot(self) -> bytes:
        self._publisher.save(self._symbols())  # stored before the group's position, in turn
        return b""

    def close(self) -> None:
        for symbol in self._symbols():
            self._publisher.drop(symbol)

    def _symbols(self) -> list[str]:
        return [s for s, stream in self._publisher.streams.items() if stream.job == self._job]
