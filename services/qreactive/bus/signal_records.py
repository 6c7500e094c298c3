"""A record of `all-signals`: the columns of a SignalBatch as they are, in Arrow."""

from functools import lru_cache

import msgspec
import numpy as np
import pyarrow as pa

from qreactive.bus import arrow
from qreactive.messages.errors import InputError
from qreactive.messages.events import CLOSED
from qreactive.messages.formats import require_format
from qreactive.messages.settings import MAX_HORIZONS
from qreactive.messages.signals import FORMAT, KEY_NAMES, STATUS, SignalBatch, value_names
from qreactive.messages.targets import QUOTE_NAMES

MAX_SIGNALS = 8192
_SMALL_ROWS = 512  # probabilities compress badly, so only a larger batch is worth it

Horizons = tuple[float, ...]
Extras = tuple[str, ...]


def encode_signals(batch: SignalBatch) -> bytes:
    layout = batch.horizons, batch.extras
    if len(batch) > _SMALL_ROWS:
        labels = _labels(batch.symbol, *layout)
        return arrow.write_stream(_table(batch).replace_schema_metadata(labels))
    schema = _schema_message(batch.symbol, *layout)
    header = _framing(*layout).header(len(batch), 0)
    columns = (batch.keys.tobytes(), batch.values.tobytes())
    return b"".join((schema, header, *columns, arrow.END_OF_STREAM))


def decode_signals(record: bytes) -> SignalBatch:
    """Raises InputError for anything that is not such a record."""
    schema_end = arrow.message_end(record, 0)
    symbol, horizons, extras, places = _origin(record[:schema_end])
    width = len(KEY_NAMES) + len(value_names(horizons, extras))
    if len(places) == width and (small := _framing(horizons, extras).split(record, schema_end)):
        rows, _, words = small
        if len(words) != rows * width:
            raise InputError("it is cut short, or has bytes left over")
        words = words.reshape(width, rows).copy()
    else:
        columns = [arrow.values_of(values) for values in arrow.read_stream(record).columns]
        words = np.full((width, len(columns[0])), np.nan).view(np.int64)
        words[places] = columns
    keys, values = words[: len(KEY_NAMES)], words[len(KEY_NAMES) :].view(np.float64)
    if not keys.size or not 0 <= keys[STATUS].min() <= keys[STATUS].max() < CLOSED:
        raise InputError("it has no signal, or one with an unknown status")
    return SignalBatch(symbol, horizons, keys, values, extras)


def signals_schema(horizons: Horizons, extras: Extras = ()) -> pa.Schema:
    return _sample(horizons, extras, 0).schema


def joined_signals(batches: list[SignalBatch]) -> SignalBatch:
    if len(batches) == 1:
        return batches[0]
    keys = np.concatenate([batch.keys for batch in batches], axis=1)
    values = np.concatenate([batch.values for batch in batches], axis=1)
    return SignalBatch(batches[0].symbol, batches[0].horizons, keys, values, batches[0].extras)


def _table(batch: SignalBatch) -> pa.RecordBatch:
    columns = [arrow.column(values) for values in (*batch.keys, *batch.values)]
    return pa.RecordBatch.from_arrays(columns, [*KEY_NAMES, *batch.names])


def _sample(horizons: Horizons, extras: Extras, rows: int) -> pa.RecordBatch:
    keys = np.zeros((len(KEY_NAMES), rows), np.int64)
    values = np.zeros((len(value_names(horizons, extras)), rows))
    return _table(SignalBatch("", horizons, keys, values, extras))


@lru_cache(maxsize=16)
def _framing(horizons: Horizons, extras: Extras) -> arrow.Framing:
    return arrow.Framing(lambda rows, _: _sample(horizons, extras, rows), _SMALL_ROWS)


def _labels(symbol: str, horizons: Horizons, extras: Extras) -> dict[str, str | bytes]:
    labels: dict[str, str | bytes] = {
        "qreactive.format": str(FORMAT),
        "qreactive.symbol": symbol,
        "qreactive.horizons": msgspec.json.encode(horizons),
    }
    return labels | {"qreactive.extras": msgspec.json.encode(extras)} if extras else labels


@lru_cache(maxsize=4096)
def _schema_message(symbol: str, horizons: Horizons, extras: Extras) -> bytes:
    schema = signals_schema(horizons, extras).with_metadata(_labels(symbol, horizons, extras))
    return bytes(schema.serialize().to_pybytes())


@lru_cache(maxsize=4096)
def _origin(schema_message: bytes) -> tuple[str, Horizons, Extras, list[int]]:
    """With the place of each column among today's: an older record lacks the newer targets."""
    schema = arrow.read_schema(schema_message)
    labels = schema.metadata or {}
    try:
        require_format(int(labels[b"qreactive.format"]), "the record", FORMAT)
        symbol = labels[b"qreactive.symbol"].decode()
        horizons = msgspec.json.decode(labels[b"qreactive.horizons"], type=Horizons)
        extras = msgspec.json.decode(labels.get(b"qreactive.extras", b"[]"), type=Extras)
    except (KeyError, ValueError) as error:
        raise InputError(f"its schema's metadata is incomplete or damaged: {error}") from None
    ours = signals_schema(horizons[:MAX_HORIZONS], extras)
    places = [place for place, column in enumerate(ours) if column.name in schema.names]
    is_whole = {*KEY_NAMES, *QUOTE_NAMES} <= {*schema.names} and len(horizons) <= MAX_HORIZONS
    if not (is_whole and schema.equals(pa.schema(map(ours.field, places)))):
        raise InputError("its columns are not those of the all-signals topic")
    return symbol, horizons, extras, places
