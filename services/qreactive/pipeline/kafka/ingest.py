"""`ingest`: files or a live feed into the events topic."""

import hashlib
import time
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path

from qreactive.bus.runtime import Runtime
from qreactive.messages.errors import BrokerError, InputError
from qreactive.messages.settings import Settings
from qreactive.messages.updates import Source, Updates
from qreactive.pipeline.kafka.event_publisher import EventPublisher
from qreactive.pipeline.kafka.event_sender import EventSender
from qreactive.sources.pacing import paced

_SAMPLE_BYTES = 1 << 20
_PATIENCE = 0.2  # seconds that a review waits for the input to pause, so as to delay no signal
_SAVED_AT_ONCE = 20  # symbols, so that checkpoints never add up to a long pause
_MOST_HELD = 10_000  # batches of symbols that wait to be claimed


def job_name(paths: Iterable[Path], *options: object) -> str:
    """The same for the same files and options, wherever the files lie."""
    files = (found for path in paths for found in (path.rglob("*") if path.is_dir() else [path]))
    described = []
    for file in filter(Path.is_file, files):
        with file.open("rb") as opened:
            sample = hashlib.sha256(opened.read(_SAMPLE_BYTES)).hexdigest()
        described.append((file.name, file.stat().st_size, sample))
    return hashlib.sha256(repr((sorted(described), options)).encode()).hexdigest()[:32]


class Ingestion:
    """`job` names a source that gives the same rows each time, so that a restart can resume it."""

    def __init__(
        self,
        runtime: Runtime,
        source: Source,
        settings: Settings,
        job: str | None = None,
        sender: EventSender | None = None,
    ) -> None:
        self._runtime, self._source, self._job = runtime, source, job
        self._publisher = EventPublisher(runtime, settings, sender)
        self._to_skip: dict[str, int] = {}  # rows that an earlier run has sent
        self._failures: dict[str, Exception] = {}
        self._next_review, self._to_save = 0.0, list[str]()
        self._next_save = time.monotonic() + runtime.policy.checkpoint_seconds

    def run(self, speed: float | None = None, head_start: float = 0.0) -> dict[str, dict[str, int]]:
        """Until the source ends or `runtime.stop` is set. Returns each symbol's tally."""
        runtime, publisher = self._runtime, self._publisher
        runtime.ready = True
        with closing(publisher):
            unsent: Source = _Filtered(self._source, self._unsent())
            try:
                for updates in paced(unsent, speed, head_start) if speed else unsent:
                    if updates is None:
                        publisher.sender.pause()
                    elif updates.symbol not in self._failures:
                        self._publish(updates)
                    if (now := time.monotonic()) >= self._next_review + _PATIENCE * bool(updates):
                        self._review(now)
                    if runtime.stop.is_set() and not self._ask_source_to_end():
                        break
            except InputError:
                publisher.save(list(publisher.streams), finished=True)
                raise
            self._review(time.monotonic())
            publisher.save(list(publisher.streams), finished=True)
        if self._failures and not runtime.stop.is_set():
            raise next(iter(self._failures.values()))
        return {symbol: stream.normaliser.tally() for symbol, stream in publisher.streams.items()}

    def _ask_source_to_end(self) -> bool:
        """A live feed then ends each symbol's session, which settles its last events."""
        if stop := getattr(self._source, "stop", None):
            stop()
        return stop is not None

    def _unsent(self) -> Iterator[Updates | None]:
        """New symbols of a live feed wait until it pauses, and are then claimed together."""
        held: list[Updates] = []
        for updates in chain(self._source, [None]):
            if updates is None or not len(updates.rows):
                updates = None
            elif updates.symbol in self._to_skip:
                yield self._unsent_part(updates)
                continue
            elif updates.symbol not in self._failures:
                held.append(updates)
                if hasattr(self._source, "arrived_at") and len(held) < _MOST_HELD:
                    continue
            if held:
                yield None
                self._open(held)
                yield from (self._unsent_part(u) for u in held if u.symbol in self._to_skip)
                held = []
            yield None

    def _open(self, held: list[Updates]) -> None:
        starts, admitted = int(held[0].rows["ts_ns"][0]) if self._job else None, {}
        for symbol in dict.fromkeys(updates.symbol for updates in held):
            try:
                self._publisher.admit(symbol, self._job, starts)
                admitted[symbol] = self._job
            except InputError as error:
                self._fail(symbol, error)
        try:
            if admitted:
                self._publisher.open(admitted, starts)
        except InputError as error:  # only of a file, whose symbols are opened one by one
            self._fail(held[0].symbol, error)
        else:
            self._to_skip |= {name: self._publisher.streams[name].position for name in admitted}

    def _unsent_part(self, updates: Updates) -> Updates | None:
        symbol, rows = updates.symbol, updates.rows
        if not (sent := self._to_skip[symbol]):
            return updates
        self._to_skip[symbol] = max(sent - len(rows), 0)
        return updates.slice(sent) if sent < len(rows) else None

    def _publish(self, updates: Updates) -> None:
        stream = self._publisher.streams[updates.symbol]
        self._publisher.sender.arrived_at = getattr(self._source, "arrived_at", None)
        try:
            self._publisher.publish(updates, stream.position + len(updates.rows))
        except InputError as error:
            if self._job or not updates.feed.live:
                self._fail(updates.symbol, error)
            else:
                self._runtime.reject(error, b"")
                stream.interrupt()

    def _fail(self, symbol: str, error: InputError) -> None:
        self._runtime.set_aside(symbol, error)
        self._failures[symbol] = error
        if len(self._failures) > self._runtime.policy.max_symbols:
            raise InputError(f"more symbols have failed than --max-symbols; the last: {error}")

    def _review(self, now: float) -> None:
        runtime, publisher = self._runtime, self._publisher
        self._next_review, runtime.last_turn = now + 0.2, now
        publisher.sender.pause()
        rejected = getattr(self._source, "rejected", None)
        while rejected:
            raw, reason = rejected.popleft()
            runtime.reject(reason, raw)
        for symbol in publisher.review():
            self._failures[symbol] = BrokerError(f"another ingestor has taken {symbol} over")
            if not publisher.streams:
                raise self._failures[symbol]
            runtime.metrics.set_aside(symbol).set(1)
        if now >= self._next_save and not self._to_save:
            self._next_save = now + runtime.policy.checkpoint_seconds
            self._to_save = list(publisher.streams)
        due, self._to_save = self._to_save[:_SAVED_AT_ONCE], self._to_save[_SAVED_AT_ONCE:]
        publisher.save(symbol for symbol in due if symbol in publisher.streams)


class _Filtered:
    """A source that gives these updates in place of its own."""

    def __init__(self, source: Source, updates: Iterator[Updates | None]) -> None:
        self.notes, self._updates = source.notes, updates
        self.progress, self.close = source.progress, source.close

    def __iter__(self) -> Iterator[Updates | None]:
        return self._updates
