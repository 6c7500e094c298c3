"""Which ingestor owns each symbol, and its checkpoints: one ordered log that all ingestors read.

An ingestor claims a symbol by appending to the log, and the claim's offset is its epoch. A
checkpoint that comes after a later claim is ignored, and has its own key, so it overwrites nothing.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

import msgspec

from qreactive.bus.checkpoints import UnusableCheckpoint, decode_checkpoint
from qreactive.bus.clients.interface import TRANSIENT, Fetching, Place, Record
from qreactive.bus.event_records import encode_events
from qreactive.bus.json_records import announced_seq
from qreactive.bus.runtime import Runtime
from qreactive.bus.sequence import Cursor, read_events
from qreactive.bus.topics import EVENTS, INGEST_CHECKPOINTS, SIGNALS, Topic
from qreactive.bus.writer import Receipt, Writer
from qreactive.compiled.records import Vector, new, unfilled
from qreactive.messages.errors import InputError
from qreactive.messages.events import CLOSED, Event, EventBatch, State
from qreactive.messages.updates import Feed
from qreactive.state.fields import by_name, from_names
from qreactive.state.format_1 import upgraded_books
from qreactive.state.packing import pack, unpacked

FORMAT = 2
_CLAIM, _DROPPED = "claim", "dropped"


class SymbolCheckpoint(msgspec.Struct, kw_only=True):
    format: int = FORMAT
    job: str | None = None  # names the input, if that can be read again
    position: int = 0  # how much of that input the state has taken
    state: bytes = b""
    seq: int = -1  # of the state's last row
    gap_ns: int | None = None  # the time of a gap that must come before the next update
    events_offset: int = 0  # the symbol's records from here on may be newer than this checkpoint
    furthest: bytes = b""  # the book with the highest seq before that offset: see `packed_books`
    feed: Feed = Feed()  # of that row
    finished: bool = False  # its owner stopped cleanly, and sent nothing after it
    signals_offset: int | None = None  # under `run`, signals from here on may be ahead of `events`

    def is_of(self, job: str | None) -> bool:
        """Whether that job can resume it."""
        return job is not None and job == self.job

    def furthest_seq(self) -> int:
        return int(self.furthest_rows()["seq"].max(initial=-1))

    def furthest_rows(self) -> Vector[State]:
        """That row, or none."""
        if not self.furthest:
            return new(State, 0)
        with unpacked(self.furthest, "an ingestor's checkpoint") as saved:
            return from_names(State, saved["books"])


def packed_books(books: Vector[State]) -> bytes:
    return pack({"books": by_name(State, books)})


def mark_dropped(writer: Writer, symbol: str, is_dropped: bool) -> None:
    """Every ingestor then leaves the symbol's updates out, or takes them again."""
    mark = msgspec.msgpack.encode({"format": FORMAT}) if is_dropped else None
    writer.send(INGEST_CHECKPOINTS, 0, f"{_DROPPED}/{symbol}".encode(), mark)


class Claim(NamedTuple):
    epoch: int
    saved: SymbolCheckpoint  # brought up to date with all that earlier owners sent


class Claims:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime, self._cluster, self._writer = runtime, runtime.cluster, runtime.writer
        self._place = self._cluster.place(INGEST_CHECKPOINTS, 0)
        self._position = self._cluster.first_offsets([self._place])[self._place]
        self._consumer = self._cluster.consumer(Fetching(wait_ms=2000))
        self._consumer.read_from({self._place: self._position})
        self._epochs: dict[str, int] = {}
        self._saved: dict[str, tuple[int, bytes]] = {}
        self._keys: dict[str, set[bytes]] = {}
        self.dropped: set[str] = set()

    def peek(self, symbol: str) -> SymbolCheckpoint:
        """Its newest checkpoint, without disturbing its owner."""
        self._read_until(self._cluster.end_offsets([self._place])[self._place])
        return self._newest(symbol)

    def claim(self, jobs: Mapping[str, str | None]) -> dict[str, Claim]:
        """These symbols, each for its job. Many take no more round trips than one."""
        request, writer = msgspec.msgpack.encode({"format": FORMAT}), self._writer
        asked = {symbol: self._append(f"{_CLAIM}/{symbol}".encode(), request) for symbol in jobs}
        epochs = {symbol: writer.offset_of(receipt) for symbol, receipt in asked.items()}
        self._read_until(max(epochs.values()) + 1)
        # From this empty record on, readers of `events` ignore all earlier owners.
        nothing = unfilled(State, 0), unfilled(Event, 0)
        fences = {
            symbol: writer.publish(
                EVENTS, symbol, encode_events(EventBatch(symbol, Feed(), *nothing), epoch)
            )
            for symbol, epoch in epochs.items()
        }
        fenced_at = {symbol: writer.offset_of(receipt) for symbol, receipt in fences.items()}
        saved = {symbol: self._newest(symbol) for symbol in jobs}
        unfinished = {s: one for s, one in saved.items() if s in self._saved and not one.finished}
        self._catch_up(unfinished, fenced_at)
        self._pass_signals({s: one for s, one in unfinished.items() if not one.is_of(jobs[s])})
        for symbol, one in saved.items():
            one.events_offset = fenced_at[symbol]
        return {symbol: Claim(epochs[symbol], saved[symbol]) for symbol in jobs}

    def first_save(self, checkpoints: Mapping[str, tuple[int, SymbolCheckpoint]]) -> None:
        """Before any event of their epochs. The checkpoints of earlier owners are then deleted."""
        self._writer.wait([self.save(symbol, *each) for symbol, each in checkpoints.items()])
        for symbol in checkpoints:
            for key in self._keys.pop(symbol, ()):
                self._append(key, None)

    def save(self, symbol: str, epoch: int, checkpoint: SymbolCheckpoint) -> Receipt:
        return self._append(f"{epoch}/{symbol}".encode(), msgspec.msgpack.encode(checkpoint))

    def refresh(self) -> None:
        """Learns of other ingestors' claims, without waiting."""
        with suppress(*TRANSIENT):
            for record in self._consumer.poll(0).get(self._place, ()):
                self._learn(record)

    def is_lost(self, symbol: str, epoch: int) -> bool:
        return self._epochs[symbol] > epoch

    def close(self) -> None:
        self._consumer.close()

    def _append(self, key: bytes, value: bytes | None) -> Receipt:
        return self._writer.send(INGEST_CHECKPOINTS, 0, key, value)

    def _newest(self, symbol: str) -> SymbolCheckpoint:
        if symbol not in self._saved:
            return SymbolCheckpoint()
        data, topic = self._saved[symbol][1], self._place.topic
        try:
            saved = decode_checkpoint(data, SymbolCheckpoint, topic, FORMAT)
            if saved.format == 1:
                saved.format, saved.furthest = (
                    FORMAT,
                    pack({"books": upgraded_books(saved.furthest)}),
                )
            saved.furthest_rows()
        except (UnusableCheckpoint, InputError) as error:
            self._runtime.drop_damaged(symbol, error)
            return SymbolCheckpoint()  # `events` still says how far it had come
        return saved

    def _read_until(self, end: int) -> None:
        place = self._place
        for record in self._cluster.read_on(self._consumer, {place: self._position}, {place: end}):
            self._learn(record)

    def _learn(self, record: Record) -> None:
        self._position = record.offset + 1
        owner, _, symbol = (record.key or b"").decode(errors="replace").partition("/")
        if owner == _CLAIM:
            self._epochs[symbol] = record.offset
        elif owner == _DROPPED:
            (self.dropped.discard if record.value is None else self.dropped.add)(symbol)
        elif record.value is None:
            self._keys.get(symbol, set()).discard(record.key or b"")
        elif owner.isdecimal():
            self._keys.setdefault(symbol, set()).add(record.key or b"")
            if int(owner) >= self._epochs.get(symbol, 0):
                self._epochs[symbol], self._saved[symbol] = int(owner), (int(owner), record.value)

    def _catch_up(self, saved: dict[str, SymbolCheckpoint], fenced_at: dict[str, int]) -> None:
        """Reads, as any reader would, what the earlier owners sent after their last checkpoints."""
        cursors = {s: Cursor(self._saved[s][0], one.furthest_seq()) for s, one in saved.items()}
        spans = {symbol: (one.events_offset, fenced_at[symbol]) for symbol, one in saved.items()}
        newest: dict[str, EventBatch] = {}
        for symbol, record in self._records_of(EVENTS, spans):
            with suppress(InputError):
                if len(batch := cursors[symbol].unseen(*read_events(record))[0]):
                    newest[symbol] = batch
        for symbol, batch in newest.items():
            saved[symbol].furthest, saved[symbol].feed = packed_books(batch.states[-1:]), batch.feed

    def _pass_signals(self, saved: dict[str, SymbolCheckpoint]) -> None:
        """If `run` died between a signal and its events, that seq must not come again."""
        starts = {
            s: one.signals_offset for s, one in saved.items() if one.signals_offset is not None
        }
        ends = self._cluster.end_offsets(self._cluster.places(SIGNALS) if starts else ())
        spans = {s: (start, ends[self._place_of(SIGNALS, s)]) for s, start in starts.items()}
        highest: dict[str, int] = {}
        for symbol, record in self._records_of(SIGNALS, spans):
            highest[symbol] = max(highest.get(symbol, -1), announced_seq(record.value))
        for symbol, seq in highest.items():
            if not len(books := saved[symbol].furthest_rows()):
                books = new(State)
                books["seq"], books["status"] = -1, CLOSED
            books["seq"] = max(books["seq"][0], seq)
            saved[symbol].furthest = packed_books(books)

    def _records_of(
        self, topic: Topic, spans: dict[str, tuple[int, int]]
    ) -> Iterator[tuple[str, Record]]:
        """Each symbol's, from its start up to its end."""
        by_place: dict[Place, list[tuple[int, int]]] = {}
        for symbol, span in spans.items():
            by_place.setdefault(self._place_of(topic, symbol), []).append(span)
        first, symbols = self._cluster.first_offsets(by_place), {s.encode(): s for s in spans}
        wanted = {
            place: (max(min(own)[0], first[place]), max(end for _, end in own))
            for place, own in by_place.items()
        }
        for record in self._cluster.read(wanted):
            symbol = symbols.get(record.key or b"", "")
            if symbol and spans[symbol][0] <= record.offset < spans[symbol][1]:
                yield symbol, record

    def _place_of(self, topic: Topic, symbol: str) -> Place:
        return self._cluster.place(topic, self._cluster.partition_of(symbol))
