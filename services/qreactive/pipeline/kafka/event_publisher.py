"""The ingestor's side of Kafka: it normalises the symbols that it has claimed, and sends events."""

import logging
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from qreactive.bus.claims import Claims, SymbolCheckpoint, packed_books
from qreactive.bus.clients.interface import Place
from qreactive.bus.logs import fields
from qreactive.bus.runtime import Runtime
from qreactive.bus.topics import EVENTS, INGEST_CHECKPOINTS, SIGNALS
from qreactive.compiled.records import Vector, new, unfilled
from qreactive.ingestor.normaliser import Normaliser
from qreactive.messages.errors import InputError
from qreactive.messages.events import CLOSED, EventBatch, State
from qreactive.messages.settings import Settings
from qreactive.messages.updates import GAP, NO_ROW, NO_SIDE, SESSION_END, Feed, Update, Updates
from qreactive.pipeline.kafka.event_sender import EventSender

_COUNTED_AT_ONCE = 20  # symbols, for the metrics

log = logging.getLogger(__name__)


@dataclass
class Stream:
    """One symbol that this ingestor owns."""

    normaliser: Normaliser
    epoch: int
    job: str | None
    position: int  # in the job's input
    seq: int  # of the normaliser's last row
    furthest: Vector[State]  # the row with the highest seq that any owner has sent, or no row
    furthest_seq: int
    feed: Feed  # of that row
    events_offset: int
    gap_ns: int | None  # the time of a gap that must come before the next update
    unsaved: bool = False
    counted: dict[str, int] = field(default_factory=dict)

    def interrupt(self) -> None:
        """Some updates were missed, so the next book does not follow from the last."""
        if len(self.furthest) and self.furthest["status"][0] != CLOSED:
            self.gap_ns = int(self.furthest["ts_ns"][0])


class EventPublisher:
    def __init__(self, runtime: Runtime, settings: Settings, sender: EventSender | None) -> None:
        self._runtime, self._settings = runtime, settings
        self.sender = sender or EventSender(runtime)
        runtime.writer.prepare(EVENTS, INGEST_CHECKPOINTS)
        self._claims = Claims(runtime)
        self.streams: dict[str, Stream] = {}
        self._signals_ends: dict[Place, int] = {}
        self._note_signals()

    def admit(self, symbol: str, job: str | None, not_before: int | None = None) -> None:
        """Raises InputError for a symbol that must not be opened.

        `not_before` is the time at which a recorded input starts: it must not repeat the past.
        """
        if not_before is not None:
            _refuse_overlap(symbol, self._claims.peek(symbol), job, not_before)
        self._runtime.admit(symbol)

    def open(self, jobs: Mapping[str, str | None], not_before: int | None = None) -> None:
        """Symbols that were admitted. The same job resumes exactly, and any other input goes on
        from the last row that was sent."""
        opened = {}
        for symbol, (epoch, saved) in self._claims.claim(jobs).items():
            if not_before is not None:
                _refuse_overlap(symbol, saved, jobs[symbol], not_before)
            opened[symbol] = self._stream(symbol, epoch, saved, jobs[symbol])
            details = fields(symbol=symbol, epoch=epoch, position=opened[symbol].position)
            log.info("took a symbol", extra=details)
        self.streams |= opened
        self._claims.first_save({s: (o.epoch, self._checkpoint(s)) for s, o in opened.items()})

    def publish(self, updates: Updates, position: int) -> None:
        """Raises InputError, and changes nothing, if the normaliser refuses an update."""
        stream = self.streams[updates.symbol]
        if updates.symbol in self._claims.dropped:
            stream.position, stream.unsaved = position, True
            stream.interrupt()
            return
        began = time.perf_counter()
        if stream.gap_ns is not None:
            self._send(stream, stream.normaliser.step(_break_before(updates, stream)))
            stream.gap_ns = None
        batch = stream.normaliser.step(updates)
        stream.position, stream.unsaved = position, True
        if len(batch.states):
            self._runtime.metrics.handled(batch, began)
            self._send(stream, batch)

    def save(self, symbols: Iterable[str], finished: bool = False) -> None:
        """In the background, once the broker has the events."""
        taken = []
        for symbol in symbols:
            if (stream := self.streams[symbol]).unsaved or finished:
                self.sender.flush(symbol)
                receipt, stream.unsaved = self.sender.receipts.get(symbol), False
                taken.append((symbol, stream.epoch, receipt, self._checkpoint(symbol)))

        def store() -> None:
            for symbol, epoch, receipt, checkpoint in taken:
                if receipt is not None:
                    checkpoint.events_offset = self._runtime.writer.offset_of(receipt) + 1
                checkpoint.finished = finished
                self._claims.save(symbol, epoch, checkpoint)
            self._runtime.writer.wait(self._runtime.writer.outstanding())
            self._runtime.metrics.checkpoints.inc()
            self._note_signals()

        if taken:
            stored = self._runtime.once_acknowledged(store)
            if finished:
                stored.result()

    def review(self) -> list[str]:
        """Updates the metrics, and gives up the symbols that another ingestor has claimed."""
        self._claims.refresh()
        self._runtime.writer.check()
        for symbol in [*islice(self.streams, _COUNTED_AT_ONCE)]:
            stream = self.streams[symbol] = self.streams.pop(symbol)  # they take turns
            tally, before = stream.normaliser.tally(), stream.counted
            stream.counted = tally
            if symbol in self._claims.dropped:
                self._runtime.release(symbol)
                continue
            self._runtime.symbols.add(symbol)
            for name in ("gaps", "trades", "unmatched_trades", "suspect_rows"):
                counter = getattr(self._runtime.metrics, name)(symbol)
                counter.inc(max(tally[name] - before[name], 0))
        lost = [s for s, stream in self.streams.items() if self._claims.is_lost(s, stream.epoch)]
        for symbol in lost:
            log.error("another ingestor has taken a symbol over", extra=fields(symbol=symbol))
            self.drop(symbol)
        return lost

    def drop(self, symbol: str) -> None:
        self.sender.flush(symbol)
        self.sender.receipts.pop(symbol, None)
        del self.streams[symbol]
        self._runtime.release(symbol)

    def close(self) -> None:
        self._claims.close()

    def _stream(self, symbol: str, epoch: int, saved: SymbolCheckpoint, job: str | None) -> Stream:
        normaliser, is_exact = Normaliser(symbol, self._settings), saved.is_of(job)
        try:
            if saved.state:
                normaliser.restore(saved.state)
        except InputError as error:
            self._runtime.drop_damaged(symbol, error)
            normaliser, is_exact, saved.seq = Normaliser(symbol, self._settings), False, -1
        if not is_exact and saved.seq < saved.furthest_seq():
            normaliser = self._carried_on(normaliser, saved)
        stream = Stream(
            normaliser=normaliser,
            epoch=epoch,
            job=job,
            position=saved.position if saved.is_of(job) else 0,
            seq=saved.seq if is_exact else saved.furthest_seq(),
            furthest=saved.furthest_rows(),
            furthest_seq=saved.furthest_seq(),
            feed=saved.feed,
            events_offset=saved.events_offset,
            gap_ns=saved.gap_ns if is_exact else None,
            counted=normaliser.tally(),
        )
        if not is_exact:
            stream.interrupt()
        return stream

    def _carried_on(self, normaliser: Normaliser, saved: SymbolCheckpoint) -> Normaliser:
        feed_alone = Updates(normaliser.symbol, saved.feed, unfilled(Update, 0))
        try:
            normaliser.step(feed_alone)
        except InputError:  # the unit of sizes has changed since the checkpoint
            normaliser = Normaliser(normaliser.symbol, self._settings)
            normaliser.step(feed_alone)
        normaliser.carry_on(saved.furthest_rows()[0])
        return normaliser

    def _send(self, stream: Stream, batch: EventBatch) -> None:
        self.sender.send(batch, stream.epoch)
        stream.seq = batch.states["seq"].item(-1)
        if stream.seq > stream.furthest_seq:
            stream.furthest = batch.last_book().states
            stream.furthest_seq, stream.feed = stream.seq, batch.feed

    def _note_signals(self) -> None:
        """For the next checkpoints, since whatever signals follow those come after this."""
        if self.sender.runs_ahead:
            cluster = self._runtime.cluster
            self._signals_ends = cluster.end_offsets(cluster.places(SIGNALS))

    def _checkpoint(self, symbol: str) -> SymbolCheckpoint:
        stream, cluster = self.streams[symbol], self._runtime.cluster
        return SymbolCheckpoint(
            job=stream.job,
            gap_ns=stream.gap_ns,
            position=stream.position,
            seq=stream.seq,
            state=stream.normaliser.snapshot() if stream.seq >= 0 or stream.position else b"",
            events_offset=stream.events_offset,
            furthest=packed_books(stream.furthest) if len(stream.furthest) else b"",
            feed=stream.feed,
            signals_offset=self._signals_ends.get(
                cluster.place(SIGNALS, cluster.partition_of(symbol))
            ),
        )


def _break_before(following: Updates, stream: Stream) -> Updates:
    """A gap; or the session's end, if sizes are about to change their unit."""
    rows, same_unit = new(Update), following.feed.size_decimals == stream.feed.size_decimals
    rows["ts_ns"], rows["kind"] = stream.gap_ns, GAP if same_unit else SESSION_END
    rows["source_row"], rows["trade_side"] = NO_ROW, NO_SIDE
    return Updates(following.symbol, following.feed if same_unit else stream.feed, rows)


def _refuse_overlap(symbol: str, saved: SymbolCheckpoint, job: str | None, starts: int) -> None:
    reached = int(saved.furthest_rows()["ts_ns"].max(initial=0))
    if job != saved.job and starts < reached:
        raise InputError(
            f"the events of {symbol} already reach {np.datetime64(reached, 'ns')}Z and this input "
            f"starts at {np.datetime64(starts, 'ns')}Z, so it could count twice; to resume, give "
            "the same files and options as before, and otherwise use another --prefix"
        )
