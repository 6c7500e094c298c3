"""Which ingestor owns each symbol, and its checkpoints: one ordered log that all ingestors read.

An ingestor claims a symbol by appending to the log, and the claim's offset is its epoch. A
checkpoint that comes after a later claim is ignored, and has its own key, so it overwrites nothing.
"""

from contextlib import closing, suppress
from typing import NamedTuple

import msgspec

from qreactive.bus.checkpoints import decode_checkpoint
from qreactive.bus.cluster import TRANSIENT, Record
from qreactive.bus.event_records import encode_events
from qreactive.bus.runtime import Runtime
from qreactive.bus.sequence import Cursor, read_events
from qreactive.bus.topics import EVENTS, INGEST_CHECKPOINTS
from qreactive.bus.writer import Receipt
from qreactive.compiled.records import Vector, new, unfilled
from qreactive.messages.errors import InputError
from qreactive.messages.events import Event, EventBatch, State
from qreactive.messages.updates import Feed
from qreactive.state.fields import by_name, from_names
from qreactive.state.format_1 import upgraded_books
from qreactive.state.packing import pack, unpacked

FORMAT = 2
_CLAIM = "claim"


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


class Claim(NamedTuple):
    epoch: int
    saved: SymbolCheckpoint  # brought up to date with all that earlier owners sent


class Claims:
    def __init__(self, runtime: Runtime) -> None:
        self._cluster, self._writer = runtime.cluster, runtime.writer
        self._place = self._cluster.place(INGEST_CHECKPOINTS, 0)
        self._position = self._cluster.first_offsets([self._place])[self._place]
        self._consumer = self._cluster.consumer(fetch_max_wait_ms=2000)
        self._consumer.assign([self._place])
        self._consumer.seek(self._place, self._position)
        self._epochs: dict[str, int] = {}
        self._saved: dict[str, tuple[int, bytes]] = {}
        self._keys: dict[str, set[bytes]] = {}

    def peek(self, symbol: str) -> SymbolCheckpoint:
        """Its newest checkpoint, without disturbing its owner."""
        self._read_until(self._cluster.end_offsets([self._place])[self._place])
        return self._newest(symbol)

    def claim(self, symbol: str) -> Claim:
        request = msgspec.msgpack.encode({"format": FORMAT})
        epoch = self._writer.offset_of(self._append(f"{_CLAIM}/{symbol}".encode(), request))
        self._read_until(epoch + 1)
        # From this empty record on, readers of `events` ignore all earlier owners.
        nothing = EventBatch(symbol, Feed(), unfilled(State, 0), unfilled(Event, 0))
        fence = encode_events(nothing, epoch)
        fenced_at = self._writer.offset_of(self._writer.publish(EVENTS, symbol, fence))
        saved = self._newest(symbol)
        if symbol in self._saved:
            self._catch_up(symbol, saved, self._saved[symbol][0], fenced_at)
        saved.events_offset = fenced_at
        return Claim(epoch, saved)

    def first_save(self, symbol: str, epoch: int, checkpoint: SymbolCheckpoint) -> None:
        """Before any event of this epoch. The checkpoints of earlier owners are then deleted."""
        self._writer.offset_of(self.save(symbol, epoch, checkpoint))
        for key in self._keys.pop(symbol, ()):
            self._append(key, None)

    def save(self, symbol: str, epoch: int, checkpoint: SymbolCheckpoint) -> Receipt:
        return self._append(f"{epoch}/{symbol}".encode(), msgspec.msgpack.encode(checkpoint))

    def refresh(self) -> None:
        """Learns of other ingestors' claims, without waiting."""
        with suppress(*TRANSIENT):
            for record in self._consumer.poll(timeout_ms=0).get(self._place, ()):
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
        saved = decode_checkpoint(data, SymbolCheckpoint, topic, FORMAT)
        if saved.format == 1:
            saved.format, saved.furthest = FORMAT, pack({"books": upgraded_books(saved.furthest)})
        return saved

    def _read_until(self, end: int) -> None:
        for record in self._cluster.read(self._consumer, self._place, self._position, end):
            self._learn(record)
        self._consumer.seek(self._place, self._position)

    def _learn(self, record: Record) -> None:
        self._position = record.offset + 1
        owner, _, symbol = (record.key or b"").decode(errors="replace").partition("/")
        if owner == _CLAIM:
            self._epochs[symbol] = record.offset
        elif record.value is None:
            self._keys.get(symbol, set()).discard(record.key)
        elif owner.isdecimal():
            self._keys.setdefault(symbol, set()).add(record.key)
            if int(owner) >= self._epochs.get(symbol, 0):
                self._epochs[symbol], self._saved[symbol] = int(owner), (int(owner), record.value)

    def _catch_up(self, symbol: str, saved: SymbolCheckpoint, owner: int, end: int) -> None:
        """Reads, as any reader would, what the earlier owner sent after its last checkpoint."""
        place = self._cluster.place(EVENTS, self._cluster.partition_of(symbol))
        key = symbol.encode()
        start = max(saved.events_offset, self._cluster.first_offsets([place])[place])
        if saved.finished or start >= end:
            return
        cursor = Cursor(owner, saved.furthest_seq())
        with closing(self._cluster.consumer()) as consumer:
            for record in self._cluster.read(consumer, place, start, end):
                if record.key == key:
                    with suppress(InputError):
                        if len(batch := cursor.unseen(*read_events(record))[0]):
                            saved.furthest, saved.feed = packed_books(batch.states[-1:]), batch.feed
