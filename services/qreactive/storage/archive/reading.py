"""An archive's files, as the messages that they were."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import NamedTuple

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute
import pyarrow.parquet as pq

from qreactive.bus.event_records import books_of, events_schema, input_names
from qreactive.bus.json_records import decode_json
from qreactive.bus.sequence import require_sound
from qreactive.messages.errors import InputError
from qreactive.messages.events import STATUS_NAMES, EventBatch
from qreactive.messages.formats import require_format
from qreactive.messages.journal import Entry, ModelId
from qreactive.messages.models import ModelRecord
from qreactive.messages.orders import OrderUpdate
from qreactive.messages.signals import KEY_NAMES, SignalBatch, value_names
from qreactive.messages.updates import Feed
from qreactive.storage.archive import layout
from qreactive.storage.archive.layout import SymbolDay
from qreactive.storage.archive.tables import FORMAT, signals_layout
from qreactive.storage.stores import Store, Stored

_ROWS_AT_ONCE = 20_000


class _Opened(NamedTuple):
    file: pq.ParquetFile
    symbol: str
    form: str


def first_book(day: SymbolDay) -> tuple[str, int]:
    """Its symbol, and its time."""
    with _opened(day.store, day.events[0]) as (file, symbol, _):
        return symbol, next(file.iter_batches(1, columns=["ts_ns"]))[0][0].as_py()


def books(days: Iterable[SymbolDay]) -> Iterator[tuple[Stored, EventBatch]]:
    """Of one symbol, each with its file. No book is missing within a batch."""
    for day in days:
        last_seq = -1
        for stored in day.events:
            with _opened(day.store, stored) as (file, symbol, form):
                feed = msgspec.json.decode(form, type=Feed)
                for rows in file.iter_batches(_ROWS_AT_ONCE):
                    rows = rows.drop_columns("symbol")
                    rows = rows.cast(events_schema(input_names(rows.schema)))
                    for batch in _unbroken(symbol, feed, rows):
                        if batch.states["seq"][0] <= last_seq:
                            raise InputError("its books repeat those of an earlier file")
                        last_seq = batch.states["seq"][-1]
                        yield stored, batch


def _unbroken(symbol: str, feed: Feed, rows: pa.RecordBatch) -> Iterator[EventBatch]:
    seq, version = (np.diff(rows[name].to_numpy()) for name in ("seq", "model_version"))
    edges = [0, *(np.flatnonzero((seq != 1) | (version < 0)) + 1).tolist(), len(rows)]
    for start, stop in pairwise(edges):
        require_sound(batch := EventBatch(symbol, feed, *books_of(rows[start:stop])))
        yield batch


def signals(day: SymbolDay) -> Iterator[SignalBatch]:
    for stored in day.files(layout.SIGNALS):
        with _opened(day.store, stored) as (file, symbol, form):
            horizons, extras = signals_layout(form)
            names = value_names(horizons, extras)
            for rows in file.iter_batches(_ROWS_AT_ONCE):
                status = pa.compute.index_in(rows["status"], pa.array(STATUS_NAMES))
                keys = [status if n == "status" else rows[n].fill_null(-1) for n in KEY_NAMES]
                values = np.full((len(names), len(rows)), np.nan)
                for place, name in enumerate(names):
                    if name in rows.schema.names:
                        values[place] = rows[name].to_numpy(zero_copy_only=False)
                yield SignalBatch(symbol, horizons, np.array(keys, np.int64), values, extras)


def order_updates(day: SymbolDay) -> Iterator[OrderUpdate]:
    for stored in day.files(layout.ORDER_UPDATES):
        with _opened(day.store, stored) as (file, _, _):
            for rows in file.iter_batches(_ROWS_AT_ONCE):
                for row in rows.drop_columns("sent").to_pylist():
                    yield msgspec.convert(row, OrderUpdate)


def entries(day: SymbolDay, kind: str | None = None) -> Iterator[Entry]:
    for stored in day.files(layout.JOURNAL):
        with _opened(day.store, stored) as (file, _, _):
            for rows in file.iter_batches(256, columns=["kind", "json"]):
                for its_kind, text in zip(*rows.to_pydict().values(), strict=True):
                    if kind in (None, its_kind):
                        yield decode_json(text.encode(), Entry)


class Models:
    """Those of one symbol. Each is read when it is asked for."""

    def __init__(self, days: Iterable[SymbolDay]) -> None:
        self._places: dict[ModelId, tuple[Store, Stored, int, int]] = {}
        for day in days:
            for stored in day.files(layout.MODELS):
                with _opened(day.store, stored) as (file, _, _):
                    for group in range(file.num_row_groups):
                        rows = file.read_row_group(group, [*ModelId.__struct_fields__]).to_pylist()
                        for number, row in enumerate(rows):
                            self._places.setdefault(
                                ModelId(**row), (day.store, stored, group, number)
                            )

    def get(self, wanted: ModelId) -> ModelRecord | None:
        if wanted not in self._places:
            return None
        store, stored, group, row = self._places[wanted]
        with _opened(store, stored) as (file, _, _):
            text = file.read_row_group(group, ["json"])[0][row].as_py()
            return decode_json(text.encode(), ModelRecord)


@contextmanager
def _opened(store: Store, stored: Stored) -> Iterator[_Opened]:
    label = store.label(stored.name)
    with store.open(stored.name) as stream:
        try:
            file = pq.ParquetFile(stream, page_checksum_verification=True)
            labels = {k.decode(): v.decode() for k, v in (file.metadata.metadata or {}).items()}
            if labels.get("qreactive.table") != stored.name.partition("/")[0]:
                raise InputError("`qreactive archive` did not write it there")
            require_format(int(labels["qreactive.format"]), "it", FORMAT)
            yield _Opened(file, labels["qreactive.symbol"], labels["qreactive.form"])
        except InputError as error:
            raise InputError(error.cause, error.path or label) from None
        except (OSError, ValueError, KeyError, pa.ArrowException) as error:
            raise InputError(f"it is damaged or cut short ({error})", label) from None
