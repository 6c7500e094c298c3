"""`archive`: the topics into Parquet, each record once.

Its positions lie in the archive itself, so a new folder starts from the oldest records.
"""

import logging
import time
from collections.abc import Callable
from contextlib import closing, suppress

import msgspec
import numpy as np
from numpy.typing import NDArray

from qreactive.bus import topics
from qreactive.bus.clients.interface import TRANSIENT, Fetching, Place, Record, errors
from qreactive.bus.json_records import decode_command, decode_json
from qreactive.bus.logs import fields
from qreactive.bus.pieces import Pieces
from qreactive.bus.runtime import Runtime
from qreactive.bus.sequence import Cursor, read_events
from qreactive.bus.signal_records import decode_signals
from qreactive.messages.commands import Command
from qreactive.messages.errors import BrokerError, InputError, OptionError
from qreactive.messages.journal import DAY_NS, Entry, ModelId, model_id
from qreactive.messages.models import ModelRecord
from qreactive.messages.orders import OrderUpdate
from qreactive.messages.signals import SEQ, TS_NS
from qreactive.pipeline.kafka.order_routing import OrderRouter
from qreactive.storage.archive import layout
from qreactive.storage.archive.tables import (
    Message,
    books_form,
    books_piece,
    message_piece,
    signals_form,
    signals_piece,
)
from qreactive.storage.archive.writing import ArchiveWriter
from qreactive.storage.stores import Store

MOST_WAITING_BYTES = 1 << 30
_REMEMBERED = 64  # models or results of a symbol, among which a repeat is known
_FETCHING = Fetching(least_bytes=1 << 20, wait_ms=100)
_START_OVER = "give --start-over to go on from the oldest records that are left"

log = logging.getLogger(__name__)


class _Seen(msgspec.Struct):
    """Of one symbol, since a service that was killed repeats its last records."""

    books: Cursor = msgspec.field(default_factory=Cursor)
    signal: int = -1
    models: list[ModelId] = []
    results: list[str] = []
    answered: int = -1  # the offset of the last order
    update_seq: int = -1
    updates: set[bytes] = set()  # at that book


class _State(msgspec.Struct):
    prefix: str
    positions: dict[str, int] = {}  # these two are by TOPIC/PARTITION
    pieces: dict[str, Pieces] = {}
    orders_passed_on: dict[int, dict[int, int]] = {}
    symbols: dict[str, _Seen] = {}


class Archiver:
    def __init__(self, runtime: Runtime, store: Store) -> None:
        self._runtime, self._cluster, self._writer = runtime, runtime.cluster, ArchiveWriter(store)
        self._store, self._state = store, _State(self._cluster.prefix)
        takers: dict[topics.Topic, Callable[[Record, bytes], None]] = {
            topics.EVENTS: self._take_books,
            topics.ALL_SIGNALS: self._take_signals,
            topics.MODELS: self._take_model,
            topics.JOURNAL: self._take_entry,
            topics.ORDERS: self._take_order,
            topics.ORDER_UPDATES: self._take_update,
            topics.COMMANDS: self._take_command,
        }
        self._places = {
            place: (topic, take)
            for topic, take in takers.items()
            if self._cluster.has(topic)
            for place in self._cluster.places(topic)
        }

    def run(self, once: bool = False) -> None:
        """Until `runtime.stop` is set, or with `once` until it has what the topics now hold."""
        runtime, cluster = self._runtime, self._cluster
        with closing(self._writer), closing(cluster.consumer(_FETCHING)) as consumer:
            ends = cluster.end_offsets(self._places)
            positions = self._resumed(ends)
            consumer.read_from(positions)
            runtime.ready, due = True, time.monotonic() + runtime.policy.checkpoint_seconds
            while not runtime.stop.is_set():
                polled: dict[Place, list[Record]] = {}
                try:
                    with suppress(*TRANSIENT):
                        polled = consumer.poll(0.1)
                except errors.OffsetOutOfRangeError as error:
                    self._commit(positions)
                    raise BrokerError(_aged_out(*error.args[0].popitem())) from None
                for place, records in polled.items():
                    self._take(place, records)
                    positions[place] = records[-1].offset + 1
                for place, (topic, _) in self._places.items():
                    end = ends[place] if once else consumer.end(place) or ends[place]
                    if end > positions[place] and not polled:  # it may be a transaction's marker
                        positions[place] = max(positions[place], consumer.position(place) or 0)
                    lag = max(end - positions[place], 0)
                    runtime.metrics.consumer_lag(place.partition, topic.name).set(lag)
                runtime.last_turn = time.monotonic()
                if once and all(positions[place] >= end for place, end in ends.items()):
                    break
                if runtime.last_turn >= due or self._writer.waiting_bytes >= MOST_WAITING_BYTES:
                    self._commit(positions)
                    due = runtime.last_turn + runtime.policy.checkpoint_seconds
            self._commit(positions)

    def _resumed(self, ends: dict[Place, int]) -> dict[Place, int]:
        if self._writer.state:
            self._state = msgspec.msgpack.decode(self._writer.state, type=_State)
        if self._state.prefix != self._cluster.prefix:
            raise OptionError(
                f"{self._store} is the archive of the prefix {self._state.prefix}; use a new folder"
            )
        positions = self._cluster.first_offsets(self._places)
        for place, first in positions.items():
            position = self._state.positions.get(_name(place), first)
            if position > ends[place]:
                raise OptionError(
                    f"{self._store} has read further than {place.topic} goes, so it is the archive "
                    "of other topics; use a new folder"
                )
            if position < first:
                if not self._runtime.policy.start_over:
                    raise BrokerError(_aged_out(place, position))
                details = fields(topic=place.topic, records=first - position)
                log.error("records have aged out before they were archived", extra=details)
            positions[place] = max(position, first)
        return positions

    def _commit(self, positions: dict[Place, int]) -> None:
        def note_life() -> None:
            self._runtime.last_turn = time.monotonic()

        reached = {_name(place): offset for place, offset in positions.items()}
        if reached != self._state.positions:
            self._state.positions = reached
            self._writer.commit(msgspec.msgpack.encode(self._state), note_life)
            self._runtime.metrics.checkpoints.inc()

    def _take(self, place: Place, records: list[Record]) -> None:
        take, pieces = self._places[place][1], self._state.pieces.setdefault(_name(place), Pieces())
        for record in records:
            try:
                if (whole := pieces.whole(record.value or b"")) is not None:
                    take(record, whole)
            except InputError as error:
                self._runtime.complain(error, record)

    def _seen(self, symbol: str) -> _Seen:
        return self._state.symbols.get(symbol) or self._state.symbols.setdefault(symbol, _Seen())

    def _take_books(self, record: Record, _: bytes) -> None:
        whole, epoch = read_events(record)
        symbol, metrics = whole.symbol, self._runtime.metrics
        batch, missing = self._seen(symbol).books.unseen(whole, epoch)
        if missing:
            metrics.lost.inc(missing)
            log.error("updates are missing", extra=fields(symbol=symbol, count=missing))
        for day, start, stop in _days(batch.states["ts_ns"]):
            piece = books_piece(batch.slice(start, stop))
            self._writer.add(layout.EVENTS, day, symbol, piece, books_form(batch))
        metrics.updates[symbol] = metrics.updates.get(symbol, 0) + len(batch)

    def _take_signals(self, _: Record, value: bytes) -> None:
        batch = decode_signals(value)
        seen = self._seen(batch.symbol)
        if batch.keys.item(SEQ, 0) <= seen.signal:
            batch = batch.slice(int(batch.keys[SEQ].searchsorted(seen.signal, "right")))
        for day, start, stop in _days(batch.keys[TS_NS]):
            piece, seen.signal = signals_piece(batch.slice(start, stop)), batch.keys.item(SEQ, -1)
            self._writer.add(layout.SIGNALS, day, batch.symbol, piece, signals_form(batch))

    def _take_model(self, record: Record, value: bytes) -> None:
        model = decode_json(value, ModelRecord)
        if (name := model_id(model)) not in (known := self._seen(model.symbol).models):
            known[:] = [*known[-_REMEMBERED:], name]
            self._add(layout.MODELS, model, record, value, model.ts_ns)

    def _take_entry(self, record: Record, value: bytes) -> None:
        entry = decode_json(value, Entry)
        self._add(layout.JOURNAL, entry, record, value, entry.ts_ns)

    def _take_order(self, record: Record, value: bytes) -> None:
        passed_on = self._state.orders_passed_on.setdefault(record.partition, {})
        if order := OrderRouter(self._runtime, record.partition, passed_on, routes=False).ours(
            record
        ):
            self._add(layout.ORDERS, order, record, value, 0)

    def _take_update(self, record: Record, value: bytes) -> None:
        update = decode_json(value, OrderUpdate)
        seen, offset = self._seen(update.symbol), dict(record.headers).get(topics.ORDER_OFFSET)
        if offset and offset.isdigit():
            if int(offset) <= seen.answered:
                return
            seen.answered = min(int(offset), 2**63 - 1)
        elif 0 <= update.seq < seen.update_seq or value in seen.updates:
            return
        elif update.seq > seen.update_seq:
            seen.update_seq, seen.updates = update.seq, {value}
        else:
            seen.updates.add(value)
        self._add(layout.ORDER_UPDATES, update, record, value, update.ts_ns)

    def _take_command(self, record: Record, value: bytes) -> None:
        message = decode_command(value)
        if not isinstance(message, Command):
            known, name = self._seen(message.symbol).results, f"{message.service} {message.id}"
            if name in known:
                return
            known[:] = [*known[-_REMEMBERED:], name]
        self._add(layout.COMMANDS, message, record, value, 0)

    def _add(self, table: str, message: Message, record: Record, value: bytes, ts_ns: int) -> None:
        """What has no event time goes under the day on which it was sent."""
        day = (ts_ns if 0 < ts_ns < 2**63 else max(record.timestamp, 0) * 10**6) // DAY_NS
        self._writer.add(
            table, day, message.symbol, message_piece(message, value, record.timestamp)
        )


def _days(ts_ns: NDArray[np.int64]) -> list[tuple[int, int, int]]:
    """Each with its first row, and the row after its last."""
    if not len(ts_ns):
        return []
    if (day := ts_ns.item(0) // DAY_NS) == ts_ns.item(-1) // DAY_NS:
        return [(day, 0, len(ts_ns))]
    starts = [0, *(np.flatnonzero(np.diff(ts_ns // DAY_NS)) + 1).tolist()]
    stops = [*starts[1:], len(ts_ns)]
    return [(ts_ns.item(a) // DAY_NS, a, b) for a, b in zip(starts, stops, strict=True)]


def _name(place: Place) -> str:
    return f"{place.topic}/{place.partition}"


def _aged_out(place: Place, position: int) -> str:
    return (
        f"offset {position} of {place.topic} partition {place.partition} is next to be archived, "
        f"but it has aged out of the topic; {_START_OVER}"
    )
