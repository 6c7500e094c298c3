"""What each of an archive's tables holds, and how its rows become Arrow."""

import struct
from collections.abc import Iterable
from functools import cache

import msgspec
import numpy as np
import pyarrow as pa
from msgspec import inspect

from qreactive.bus.event_records import books_table
from qreactive.compiled.records import as_records
from qreactive.messages.commands import Command, CommandResult
from qreactive.messages.events import EVENT, STATE, Event, EventBatch, State
from qreactive.messages.inputs import Inputs
from qreactive.messages.journal import Entry
from qreactive.messages.models import ModelRecord
from qreactive.messages.orders import Order, OrderUpdate
from qreactive.messages.signals import KEY_NAMES, SignalBatch, value_names
from qreactive.storage.archive import layout
from qreactive.storage.tables import signals_table

FORMAT = 1

_PLAIN = {
    inspect.IntType: pa.int64(),
    inspect.FloatType: pa.float64(),
    inspect.BoolType: pa.bool_(),
}
_LENGTHS = struct.Struct("<2q")  # of a piece's books and events
_SENT = pa.field("sent", pa.timestamp("ms", "UTC"))


class _ModelRow(msgspec.Struct):
    version: int
    seq: int
    ts_ns: int
    events: float
    seconds: float
    command_id: str | None
    json: str


class _EntryRow(msgspec.Struct):
    epoch: int
    number: int
    seq: int
    ts_ns: int
    kind: str
    model_version: int | None
    json: str


class _CommandRow(msgspec.Struct):
    """A command, or one of its results."""

    id: str
    action: str | None = None
    note: str | None = None
    service: str | None = None
    refusal: str | None = None
    model_version: int | None = None


_ROWS: dict[str, type] = {
    layout.MODELS: _ModelRow,
    layout.JOURNAL: _EntryRow,
    layout.COMMANDS: _CommandRow,
    layout.ORDERS: Order,
    layout.ORDER_UPDATES: OrderUpdate,
}

Message = ModelRecord | Entry | Command | CommandResult | Order | OrderUpdate


def books_piece(batch: EventBatch) -> bytes:
    """A piece is rows on their way to a file."""
    inputs = batch.inputs.values.tobytes() if batch.inputs else b""
    parts = batch.states.tobytes(), batch.events.tobytes(), inputs
    return b"".join((_LENGTHS.pack(*map(len, parts[:2])), *parts))


def books_form(batch: EventBatch) -> str:
    """Rows of one form can share a file. That of books is their feed, with any inputs' names."""
    named = batch.inputs and msgspec.to_builtins(batch.feed) | {"inputs": batch.inputs.names}
    return msgspec.json.encode(named or batch.feed).decode()


def signals_form(batch: SignalBatch) -> str:
    return msgspec.json.encode((*batch.horizons, *batch.extras)).decode()


def signals_layout(form: str) -> tuple[tuple[float, ...], tuple[str, ...]]:
    """Their horizons and their extras."""
    listed = msgspec.json.decode(form, type=list[float | str])
    extras = tuple(one for one in listed if isinstance(one, str))
    return tuple(one for one in listed if isinstance(one, float)), extras


def signals_piece(batch: SignalBatch) -> bytes:
    return np.vstack([batch.keys, batch.values.view(np.int64)]).T.tobytes()


def message_piece(message: Message, record: bytes, sent_ms: int) -> bytes:
    """`record` is the message as its topic has it."""
    row: object = message
    if isinstance(message, ModelRecord):
        facts = message.version, message.seq, message.ts_ns, message.events, message.seconds
        row = _ModelRow(*facts, message.command.id if message.command else None, record.decode())
    elif isinstance(message, Entry):
        place = message.epoch, message.number, message.seq, message.ts_ns, message.kind
        row = _EntryRow(
            *place, message.model_id.version if message.model_id else None, record.decode()
        )
    elif isinstance(message, Command):
        row = _CommandRow(message.id, message.action, message.note)
    elif isinstance(message, Order) and message.fill_id is not None:
        row = msgspec.structs.replace(message, fill_id=str(message.fill_id))
    return msgspec.msgpack.encode((sent_ms, row))


def table_of(table: str, form: str, pieces: list[bytes]) -> pa.RecordBatch:
    """It lacks the symbol."""
    if table == layout.EVENTS:
        books, flow, own = map(b"".join, zip(*map(_parts_of, pieces), strict=True))
        states, events = np.frombuffer(books, STATE), np.frombuffer(flow, EVENT)
        names = tuple(msgspec.json.decode(form).get("inputs", ()))
        inputs = Inputs(names, np.frombuffer(own).reshape(-1, len(names))) if names else None
        return books_table(as_records(State, states), as_records(Event, events), inputs)
    if table == layout.SIGNALS:
        (horizons, extras), keys = signals_layout(form), len(KEY_NAMES)
        words = np.frombuffer(b"".join(pieces), np.int64)
        words = np.ascontiguousarray(words.reshape(-1, keys + len(value_names(horizons, extras))).T)
        batch = SignalBatch("", horizons, words[:keys], words[keys:].view(np.float64), extras)
        signals = signals_table(batch, np.zeros(len(batch), np.intp))
        return signals.drop_columns(["symbol", "session"])
    rows = [row | {"sent": sent} for sent, row in map(msgspec.msgpack.decode, pieces)]
    fields = [field for field in _fields(_ROWS[table]) if field.name != "symbol"]
    return pa.RecordBatch.from_pylist(rows, pa.schema([*fields, _SENT]))


def _parts_of(piece: bytes) -> tuple[memoryview, ...]:
    (books, flow), view = _LENGTHS.unpack_from(piece), memoryview(piece)[_LENGTHS.size :]
    return view[:books], view[books : books + flow], view[books + flow :]


def order_updates_table(updates: Iterable[OrderUpdate]) -> pa.RecordBatch:
    rows = msgspec.to_builtins([*updates])
    return pa.RecordBatch.from_pylist(rows, pa.schema(_fields(OrderUpdate)))


@cache
def _fields(kind: type) -> list[pa.Field]:
    return [field for field in _arrow_type(inspect.type_info(kind)) if field.name != "format"]


def _arrow_type(kind: inspect.Type) -> pa.DataType:
    """Of a union, that of its first member which is plain or a struct."""
    if isinstance(kind, inspect.UnionType):
        return _arrow_type(kind.types[0])
    if isinstance(kind, inspect.StructType):
        return pa.struct([(field.name, _arrow_type(field.type)) for field in kind.fields])
    if isinstance(kind, inspect.ListType | inspect.VarTupleType):
        return pa.list_(_arrow_type(kind.item_type))
    return _PLAIN.get(type(kind), pa.string())
