"""The ingestor's side of Kafka: it normalises the symbols that it has claimed, and sends events."""

import logging
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from qreactive.bus.claims import Claims, SymbolCheckpoint, packed_books
from qreactive.bus.event_records import MAX_ROWS, encode_events
from qreactive.bus.logs import fields
from qreactive.bus.pieces import by_rows
from qreactive.bus.runtime import Runtime
from qreactive.bus.topics import EVENTS
from qreactive.bus.writer import Receipt
from qreactive.compiled.records import Vector, new, unfilled
from qreactive.ingestor.normaliser import Normaliser
from qreactive.messages.errors import BrokerError, InputError
from qreactive.messages.events import CLOSED, EventBatch, State
from qreactive.messages.settings import Settings
from qreactive.messages.updates import GAP, NO_ROW, NO_SIDE, SESSION_END, Feed, Update, Updates

OnEvents = Callable[[EventBatch], None] | None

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
    feed: Feed  # of that row
    events_offset: int
    gap_ns: int | None  # the time of a gap that must come before the next update
    receipt: Receipt | None = None
    unsaved: bool = False
    counted: dict[str, int] = field(default_factory=dict)

    def interrupt(self) -> None:
        """Some updates were missed, so the next book does not follow from the last."""
        if len(self.furthest) and self.furthest["status"][0] != CLOSED:
            self.gap_ns = int(self.furthest["ts_ns"][0])


class EventPublisher:
    def __init__(self, runtime: Runtime, settings: Settings, on_events: OnEvents = None) -> None:
        self._runtime, self._settings, self._on_events = runtime, settings, on_events
        self._claims = Claims(runtime)
        self.streams: dict[str, Stream] = {}

    def open(self, symbol: str, job: str | None, not_before: int | None = None) -> Stream:
        """Resumes the same job exactly. Any other input goes on from the last row that was sent.

        `not_before` is the time at which a recorded input starts: it must not repeat the past.
        """
        if not_before is not None:
            _refuse_overlap(symbol, self._claims.peek(symbol), job, not_before)
        self._runtime.admit(symbol)
        epoch, saved = self._claims.claim(symbol)
        if not_before is not None:
            _refuse_overlap(symbol, saved, job, not_before)
        resumes = job is not None and job == saved.job
        stream = Stream(
            normaliser=self._restored(symbol, saved, skip_ahead=not resumes),
            epoch=epoch,
            job=job,
            position=saved.position if resumes else 0,
            seq=saved.seq if resumes else saved.furthest_seq(),
            furthest=saved.furthest_rows(),
            feed=saved.feed,
            events_offset=saved.events_offset,
            gap_ns=saved.gap_ns if resumes else None,
        )
        if not resumes:
            stream.interrupt()
        stream.counted = stream.normaliser.tally()
        self.streams[symbol] = stream
        self._claims.first_save(symbol, epoch, _checkpoint(stream))
        log.info(
            "took a symbol", extra=fields(symbol=symbol, epoch=epoch, position=stream.position)
        )
        return stream

    def publish(self, updates: Updates, position: int) -> None:
        """Raises InputError, and changes nothing, if the normaliser refuses an update."""
        began, stream = time.perf_counter(), self.streams[updates.symbol]
        if stream.gap_ns is not None:
            self._send(stream, stream.normaliser.step(_break_before(updates, stream)))
            stream.gap_ns = None
        batch = stream.normaliser.step(updates)
        stream.position, stream.unsaved = position, True
        if len(batch):
            self._send(stream, batch)
            self._runtime.metrics.handled(batch, began)

    def save(self, symbols: Iterable[str], finished: bool = False) -> None:
        """In the background, once the broker has the events."""
        due = [(symbol, self.streams[symbol]) for symbol in symbols]
        taken = [(s, o.epoch, o.receipt, _checkpoint(o)) for s, o in due if o.unsaved or finished]
        for _, stream in due:
            stream.unsaved = False

        def store() -> None:
            for symbol, epoch, receipt, checkpoint in taken:
                if receipt is not None:
                    checkpoint.events_offset = self._runtime.writer.offset_of(receipt) + 1
                checkpoint.finished = finished
                self._claims.save(symbol, epoch, checkpoint)
            self._runtime.writer.wait(self._runtime.writer.outstanding())
            self._runtime.metrics.checkpoints.inc()

        if taken:
            stored = self._runtime.once_acknowledged(store)
            if finished:
                stored.result()

    def review(self) -> list[str]:
        """Updates the metrics, and gives up the symbols that another ingestor has claimed."""
        self._claims.refresh()
        self._runtime.writer.check()
        metrics, lost = self._runtime.metrics, []
        for symbol, stream in self.streams.items():
            tally, before = stream.normaliser.tally(), stream.counted
            stream.counted = tally
            for name in ("gaps", "trades", "unmatched_trades", "suspect_rows"):
                getattr(metrics, name)(symbol).inc(max(tally[name] - before[name], 0))
            if self._claims.is_lost(symbol, stream.epoch):
                lost.append(symbol)
        for symbol in lost:
            log.error("another ingestor has taken a symbol over", extra=fields(symbol=symbol))
            self.drop(symbol)
        return lost

    def drop(self, symbol: str) -> None:
        del self.streams[symbol]
        self._runtime.release(symbol)

    def close(self) -> None:
        self._claims.close()

    def _restored(self, symbol: str, saved: SymbolCheckpoint, skip_ahead: bool) -> Normaliser:
        normaliser = Normaliser(symbol, self._settings)
        try:
            if saved.state:
                normaliser.restore(saved.state)
        except InputError as error:
            raise BrokerError(f"the checkpoint of {symbol} cannot be read: {error}") from None
        if skip_ahead and saved.seq < saved.furthest_seq():
            feed_alone = Updates(symbol, saved.feed, unfilled(Update, 0))
            try:
                normaliser.step(feed_alone)
            except InputError:  # the unit of sizes has changed since the checkpoint
                normaliser = Normaliser(symbol, self._settings)
                normaliser.step(feed_alone)
            normaliser.carry_on(saved.furthest_rows()[0])
        return normaliser

    def _send(self, stream: Stream, batch: EventBatch) -> None:
        def encode(start: int, stop: int) -> bytes:
            return encode_events(batch.slice(start, stop), stream.epoch)

        if self._on_events:
            self._on_events(batch)
        for record in by_rows(encode, len(batch), MAX_ROWS):
            stream.receipt = self._runtime.writer.publish(EVENTS, batch.symbol, record)
        stream.seq = int(batch.states["seq"][-1])
        if not len(stream.furthest) or stream.seq > stream.furthest["seq"][0]:
            stream.furthest = batch.states[-1:].copy() if len(batch) > 1 else batch.states
            stream.feed = batch.feed


def _checkpoint(stream: Stream) -> SymbolCheckpoint:
    return SymbolCheckpoint(
        job=stream.job,
        gap_ns=stream.gap_ns,
        position=stream.position,
        seq=stream.seq,
        state=stream.normaliser.snapshot(),
        events_offset=stream.events_offset,
        furthest=packed_books(stream.furthest),
        feed=stream.feed,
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
