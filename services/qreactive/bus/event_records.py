"""A record of `events`: one Arrow row for each book, with the list of events that it released."""

from functools import cache, lru_cache
from typing import NamedTuple, TypeVar

import msgspec
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from qreactive.bus import arrow
from qreactive.compiled.records import Vector, as_records, new, unfilled
from qreactive.messages.errors import InputError
from qreactive.messages.events import EVENT, STATE, Event, EventBatch, State
from qreactive.messages.formats import require_format
from qreactive.messages.inputs import Inputs, joined_inputs
from qreactive.messages.updates import Feed

T = TypeVar("T")

FORMAT = 1
MAX_ROWS = 8192
_SMALL_ROWS = 256  # a larger batch is worth the time that pyarrow takes to compress it
_LARGE_ROWS = 512

_STATE_NAMES, _EVENT_NAMES = STATE.names or (), EVENT.names or ()
_STATE_WORDS, _EVENT_WORDS = STATE.itemsize // 8, EVENT.itemsize // 8


class Origin(NamedTuple):
    """What a record's schema says. Each ingestor that takes a symbol over has a higher epoch."""

    symbol: str
    feed: Feed
    epoch: int


def encode_events(batch: EventBatch, epoch: int) -> bytes:
    states, events = batch.states, batch.events
    origin = Origin(batch.symbol, batch.feed, epoch)
    rows, items = len(states), len(events)
    if batch.inputs or not 0 < rows <= _SMALL_ROWS:
        table = books_table(states, events, batch.inputs)
        return arrow.write_stream(table.replace_schema_metadata(_labels(origin)))
    if rows == 1:
        books, offsets = states.tobytes(), bytes(8) + items.to_bytes(8, "little")
    else:
        books = _words(states).take(_by_column(rows)).tobytes()
        offsets = _offsets(states, events).tobytes()
    flow = events.tobytes() if items < 2 else _words(events).reshape(items, -1).T.tobytes()
    header = _framing().header(rows, items)
    return b"".join((_schema_message(origin), header, books, offsets, flow, arrow.END_OF_STREAM))


def decode_events(record: bytes) -> tuple[EventBatch, int]:
    """The batch and its epoch. Raises InputError for anything that is not such a record."""
    schema_end = arrow.message_end(record, 0)
    symbol, feed, epoch = _origin(record[:schema_end])
    if small := _framing().split(record, schema_end):
        rows, items, words = small
        flow_start = rows * (_STATE_WORDS + 1) + 1
        if len(words) != flow_start + items * _EVENT_WORDS:
            raise InputError("it is cut short, or has bytes left over")
        states = as_records(State, words.take(_by_row(rows)))
        events = as_records(Event, words[flow_start:].reshape(_EVENT_WORDS, items).T.flatten())
        return EventBatch(symbol, feed, states, events), epoch
    return EventBatch(symbol, feed, *books_of(arrow.read_stream(record))), epoch


def books_of(table: pa.RecordBatch) -> tuple[Vector[State], Vector[Event], Inputs | None]:
    flow, inputs = table.column("events").flatten(), None
    if names := input_names(table.schema):
        columns = [arrow.values_of(one, np.float64) for one in table.column("inputs").flatten()]
        inputs = Inputs(names, np.column_stack(columns))
    return _rows(table.columns, State), _rows(flow.flatten(), Event), inputs


def input_names(schema: pa.Schema) -> tuple[str, ...]:
    """Books that came with inputs of the user's own have one more column, a struct of those."""
    kind = schema.field(-1).type if schema.names[-1:] == ["inputs"] else pa.null()
    return tuple(field.name for field in kind) if pa.types.is_struct(kind) else ()


@lru_cache(maxsize=16)
def events_schema(inputs: tuple[str, ...] = ()) -> pa.Schema:
    none = Inputs(inputs, np.empty((0, len(inputs)))) if inputs else None
    return books_table(new(State, 0), new(Event, 0), none).schema


def can_join(first: EventBatch, second: EventBatch) -> bool:
    """Joining saves a step for each small batch, and would only copy a large one."""
    return max(len(first), len(second)) < _LARGE_ROWS and first.feed == second.feed


def joined(batches: list[EventBatch]) -> EventBatch:
    """Consecutive batches of one symbol and feed, as one."""
    first = batches[0]
    if len(batches) == 1:
        return first
    # numpy would compare every field of every pair of dtypes.
    states = np.frombuffer(bytearray().join([b.states.tobytes() for b in batches]), STATE)
    events = np.frombuffer(bytearray().join([b.events.tobytes() for b in batches]), EVENT)
    inputs = joined_inputs([b.inputs for b in batches], [len(b.states) for b in batches])
    return EventBatch(
        first.symbol, first.feed, as_records(State, states), as_records(Event, events), inputs
    )


def _words(records: Vector[State] | Vector[Event]) -> NDArray[np.int64]:
    return np.ascontiguousarray(records).view(np.int64)


def _offsets(states: Vector[State], events: Vector[Event]) -> NDArray[np.int64]:
    offsets = np.zeros(len(states) + 1, np.int64)
    offsets[1:] = events["known_seq"].searchsorted(states["seq"], "right")
    return offsets


def books_table(
    states: Vector[State], events: Vector[Event], inputs: Inputs | None = None
) -> pa.RecordBatch:
    flow = pa.StructArray.from_arrays([arrow.column(events[n]) for n in _EVENT_NAMES], _EVENT_NAMES)
    lists = pa.LargeListArray.from_arrays(arrow.column(_offsets(states, events)), flow)
    columns = [*(arrow.column(states[name]) for name in _STATE_NAMES), lists]
    table = pa.RecordBatch.from_arrays(columns, [*_STATE_NAMES, "events"])
    if inputs:
        own = pa.StructArray.from_arrays([*map(arrow.column, inputs.values.T)], inputs.names)
        table = table.append_column("inputs", own)
    return table


def _rows(columns: list[pa.Array], record: type[T]) -> Vector[T]:
    rows = unfilled(record, len(columns[0]))
    for name, values in zip(rows.dtype.names or (), columns, strict=False):
        rows[name] = arrow.values_of(values).reshape(rows[name].shape)
    return rows


def _sample(rows: int, items: int) -> pa.RecordBatch:
    return books_table(new(State, rows), new(Event, items))


@cache
def _framing() -> arrow.Framing:
    return arrow.Framing(_sample, _SMALL_ROWS)


@cache
def _by_column(rows: int) -> NDArray[np.int64]:
    """Where each word of the Arrow columns lies among the STATE rows."""
    numbered = np.arange(rows * _STATE_WORDS).view(STATE)
    return np.concatenate([numbered[name].reshape(-1) for name in _STATE_NAMES])


@cache
def _by_row(rows: int) -> NDArray[np.intp]:
    return np.argsort(_by_column(rows))


def _labels(origin: Origin) -> dict[str, str | bytes]:
    return {
        "qreactive.format": str(FORMAT),
        "qreactive.symbol": origin.symbol,
        "qreactive.epoch": str(origin.epoch),
        "qreactive.feed": msgspec.json.encode(origin.feed),
    }


@lru_cache(maxsize=4096)
def _schema_message(origin: Origin) -> bytes:
    return bytes(events_schema().with_metadata(_labels(origin)).serialize().to_pybytes())


@lru_cache(maxsize=4096)
def _origin(schema_message: bytes) -> Origin:
    schema = arrow.read_schema(schema_message)
    labels = schema.metadata or {}
    try:
        require_format(int(labels[b"qreactive.format"]), "the record", FORMAT)
        feed = msgspec.json.decode(labels[b"qreactive.feed"], type=Feed)
        origin = Origin(labels[b"qreactive.symbol"].decode(), feed, int(labels[b"qreactive.epoch"]))
    except (KeyError, ValueError) as error:
        raise InputError(f"its schema's metadata is incomplete or damaged: {error}") from None
    if not schema.equals(events_schema(input_names(schema))) or not 0 <= origin.epoch < 2**63:
        raise InputError("its columns are not those of the events topic")
    return origin
