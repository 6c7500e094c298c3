"""`ingest --feed books`: the JSON books of a user's own feed handler into the events topic."""

import time
from bisect import bisect_left
from collections.abc import Iterable
from contextlib import ExitStack, closing, nullcontext, suppress
from pathlib import Path

from qreactive.bus.clients.interface import Record, Unreadable
from qreactive.bus.runtime import Runtime
from qreactive.bus.topics import BOOKS, Topic
from qreactive.bus.worker import Role, Task, Worker
from qreactive.messages.errors import InputError
from qreactive.messages.settings import Settings
from qreactive.messages.updates import Updates
from qreactive.pipeline.kafka.event_publisher import EventPublisher, Stream
from qreactive.pipeline.kafka.event_sender import EventSender
from qreactive.sources.daily_files import DailyFiles
from qreactive.sources.feeds import Subscription
from qreactive.sources.json_books.messages import BookDecoder, Run, symbol_in
from qreactive.sources.json_books.records import Origin
from qreactive.sources.live.frames import DATA, Frame

_MOST_LOST = 10_000  # symbols


def ingest_books(
    runtime: Runtime,
    settings: Settings,
    sender: EventSender | None = None,
    record: Path | None = None,
) -> None:
    with ExitStack() as resources:
        run = Subscription(feed="books", topic=runtime.cluster.name(BOOKS))
        files = resources.enter_context(closing(DailyFiles(record, run))) if record else None
        publisher = resources.enter_context(closing(EventPublisher(runtime, settings, sender)))
        decoder = BookDecoder(tick=settings.tick_billionths)
        books = _Books(runtime, publisher, decoder, files)
        Worker(runtime, Role("books", (BOOKS,), lambda n, _: _BooksTask(books, n))).run()


class _Books:
    """What the tasks of one process share. Each symbol's checkpoint holds its own offset."""

    def __init__(
        self,
        runtime: Runtime,
        publisher: EventPublisher,
        decoder: BookDecoder,
        files: DailyFiles | None,
    ) -> None:
        self.runtime, self.publisher, self.decoder, self.files = runtime, publisher, decoder, files
        self.lost: set[str] = set()
        self._next_review = 0.0

    def review(self, now: float) -> None:
        if now >= self._next_review:
            self._next_review = now + 0.2
            self.publisher.sender.pause()
            self.lost.update(self.publisher.review())


class _BooksTask(Task):
    outlives_rebalance = False  # another member may have claimed its symbols in between

    def __init__(self, books: _Books, partition: int) -> None:
        self._books, self._runtime, self._publisher = books, books.runtime, books.publisher
        self._job, self._since = f"books/{partition}", time.time()
        self._lost_at: dict[str, int] = {}  # the last rejected offset, by symbol or "" for any
        self._recorded: int | None = None  # the last offset

    def take(self, records: dict[Topic, list[Record]], behind: bool) -> None:
        books, sender = records[BOOKS], self._publisher.sender
        if files := self._books.files:
            files.write(self._frames(books))  # first, so that no checkpoint is ahead of the file
        sent_at = books[0].timestamp / 1000
        sender.arrived_at = max(sent_at, self._since)  # what came before us is no delay of ours
        for runs in self._books.decoder.runs([record.value or b"" for record in books]):
            if isinstance(runs, int):
                self._take_one(books[runs])
                continue
            self._open(
                run.symbol for run in runs if books[run.places[0]].key == run.symbol.encode()
            )
            for run in runs:
                if not self._take_run(run, books):
                    for place in run.places:
                        self._take_one(books[place])
        sender.pause()
        self._runtime.metrics.latency.observe(time.time() - sent_at)

    def _frames(self, books: list[Record]) -> list[Frame]:
        frames, now_ns = [], time.time_ns()
        previous = books[0].offset - 1 if self._recorded is None else self._recorded
        for book in books:
            origin = Origin(book.partition, book.offset, previous, book.timestamp, book.key or b"")
            frames.append(Frame(now_ns, DATA, origin.label(), book.value or b""))
            previous = self._recorded = book.offset
        return frames

    def _take_run(self, run: Run, books: list[Record]) -> bool:
        """Returns False, having changed nothing, if its records must be judged one by one."""
        stream, key = self._publisher.streams.get(run.symbol), run.symbol.encode()
        if not stream or stream.job != self._job or {books[at].key for at in run.places} != {key}:
            return False
        sent = bisect_left(run.places, stream.position, key=lambda at: books[at].offset)
        if sent < len(run.places):
            updates = Updates(run.symbol, run.feed, run.rows[sent:] if sent else run.rows)
            try:
                self._publisher.publish(updates, books[run.places[-1]].offset + 1)
            except InputError:
                return False
        return True

    def _take_one(self, record: Record) -> None:
        try:
            if isinstance(record, Unreadable):
                raise InputError(record.reason)
            updates = self._books.decoder.decode(record.value or b"")
            if record.key != (symbol := updates.symbol).encode():
                raise InputError("its key must be its symbol, which keeps its books in order")
            self._open([symbol], raises=True)
            if (stream := self._publisher.streams[symbol]).job != self._job:
                raise InputError(f"the books of {symbol} must all go to one partition")
            if record.offset >= stream.position:
                self._publisher.publish(updates, record.offset + 1)
        except InputError as error:
            self._reject(error, record)

    def _open(self, symbols: Iterable[str], raises: bool = False) -> None:
        jobs: dict[str, str | None] = {}
        for symbol in symbols:
            if symbol not in self._publisher.streams:
                with nullcontext() if raises else suppress(InputError):
                    self._publisher.admit(symbol, None)
                    # What we read while another ingestor had it is behind us: that is a gap.
                    jobs[symbol] = None if symbol in self._books.lost else self._job
        if jobs:
            self._publisher.sender.pause()
            self._publisher.open(jobs)
        for symbol in jobs:
            self._publisher.streams[symbol].job = self._job
            self._books.lost.discard(symbol)
            self._mark_gap(symbol, self._publisher.streams[symbol])

    def _reject(self, reason: InputError, record: Record) -> None:
        """What it held is lost, so its symbol gets a gap, or all do if it names none."""
        self._runtime.reject(reason, record)
        symbol = symbol_in(record.value or b"") or (record.key or b"").decode(errors="replace")
        self._lost_at[symbol] = record.offset
        if len(self._lost_at) > _MOST_LOST:
            self._lost_at = {"": record.offset}
        for own in self._symbols():
            self._mark_gap(own, self._publisher.streams[own])

    def _mark_gap(self, symbol: str, stream: Stream) -> None:
        if stream.position <= max(self._lost_at.get(whose, -1) for whose in (symbol, "")):
            stream.interrupt()
            stream.unsaved = True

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
