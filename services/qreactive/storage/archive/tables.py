"""What each of an archive's tables holds, and how its rows become Arrow."""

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
    states = batch.states.tobytes()
    return b"".join((len(states).to_bytes(8, "little"), states, batch.events.tobytes()))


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
    """The `form` of signals is their horizons, in JSON. It lacks the symbol."""
    if table == layout.EVENTS:
        views = [(memoryview(p), 8 + int.from_bytes(p[:8], "little")) for p in pieces]
        states = np.frombuffer(b"".join(view[8:end] for view, end in views), STATE)
        events = np.frombuffer(b"".join(view[end:] for view, end in views), EVENT)
        return books_table(as_records(State, states), as_records(Event, events))
    if table == layout.SIGNALS:
        horizons, keys = msgspec.json.decode(form, type=tuple[float, ...]), len(KEY_NAMES)
        words = np.frombuffer(b"".join(pieces), np.int64)
        words = np.ascontiguousarray(words.reshape(-1, keys + len(value_names(horizons))).T)
        batch = SignalBatch("", horizons, words[:keys], words[keys:].view(np.float64))
        signals = signals_table(batch, np.zeros(len(batch), np.intp))
        return signals.drop_columns(["symbol", "session"])
    rows = [row | {"sent": sent} for sent, row in map(msgspec.msgpack.decode, pieces)]
    fields = [field for field in _fields(_ROWS[table]) if field.name != "symbol"]
    return pa.RecordBatch.from_pylist(rows, pa.schema([*fields, _SENT]))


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
