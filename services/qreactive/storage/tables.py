"""Signals, events and outcomes as Arrow tables, the way that they are stored in Parquet."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from qreactive.messages.events import KIND_NAMES, MARKET, STATUS_NAMES, EventBatch
from qreactive.messages.outcomes import OutcomeBatch
from qreactive.messages.signals import FORMAT, NO_MODEL, SignalBatch
from qreactive.messages.targets import ADVICE_COST, FIRST_ORDER_TARGET, TARGETS, scored_targets
from qreactive.messages.updates import NO_ROW, PRICE_SCALE, SIDE_NAMES

METADATA = {"qreactive.format": str(FORMAT)}


def signals_table(batch: SignalBatch, sessions: NDArray[np.intp]) -> pa.RecordBatch:
    seq, ts_ns, source_row, status, version = batch.keys
    columns = {
        "symbol": _names(np.zeros(len(batch), np.int8), [batch.symbol]),
        "seq": _column(seq),
        "ts_ns": _column(ts_ns),
        "source_row": _column(source_row, source_row != NO_ROW),
        "status": _names(status, STATUS_NAMES),
        "model_version": _column(version, version != NO_MODEL),
    }
    for name, values in zip(batch.names, batch.values, strict=True):
        columns[name] = _column(values, values == values)
    columns["time"] = columns["ts_ns"].view(pa.timestamp("ns", "UTC"))
    columns["session"] = _column(sessions.astype(np.int32))
    return pa.RecordBatch.from_arrays([*columns.values()], [*columns], metadata=METADATA)


def events_table(batch: EventBatch) -> pa.RecordBatch:
    events, lot = batch.events, 10.0**batch.feed.size_decimals
    flow = events["kind"] <= MARKET
    columns = {
        "symbol": _names(np.zeros(len(events), np.int8), [batch.symbol]),
        "seq": _column(events["seq"]),
        "ts_ns": _column(events["ts_ns"]),
        "kind": _names(events["kind"], KIND_NAMES),
        "side": _names(events["side"].clip(0), SIDE_NAMES, flow),
        "price": _column(events["price"] / PRICE_SCALE, flow),
        "size": _column(events["size"] / lot, flow),
        "level": _column(events["level"], events["level"] != 0),
        "queue": _column(events["queue"] / lot, flow),
    }
    return pa.RecordBatch.from_arrays([*columns.values()], [*columns], metadata=METADATA)


def outcomes_table(batch: OutcomeBatch) -> pa.RecordBatch:
    rows, names = batch.rows, scored_targets(batch.horizons)
    target, has_side = rows["target"], TARGETS["sides"][rows["target"]] > 1
    is_order, is_queued = has_side & (target >= FIRST_ORDER_TARGET), target < ADVICE_COST
    columns = {
        "symbol": _names(np.zeros(len(rows), np.int8), [batch.symbol]),
        "seq": _column(rows["seq"]),
        "ts_ns": _column(rows["ts_ns"]),
        "known_seq": _column(rows["known_seq"]),
        "status": _names(1 - rows["trusted"], STATUS_NAMES),
        "target": _names(np.searchsorted([*names], target), [*names.values()]),
        "side": _names(rows["side"], SIDE_NAMES, has_side),
        "price": _column(rows["price"] / PRICE_SCALE, is_order & is_queued),
        "ahead": _column(rows["ahead"], has_side & is_queued),
        "size": _column(rows["extra"], rows["extra"] > 0),
        "p": _column(rows["predicted"].astype(np.float32)),
        "p_raw": _column(rows["raw"].astype(np.float32)),
        "p_baseline": _column(rows["baseline"].astype(np.float32), ~np.isnan(rows["baseline"])),
        "happened": _column(rows["happened"].astype(np.float32)),
        "spread": _column(rows["spread"].astype(np.int32)),
    }
    return pa.RecordBatch.from_arrays([*columns.values()], [*columns], metadata=METADATA)


def _column(values: NDArray[Any], valid: NDArray[np.bool_] | None = None) -> pa.Array:
    """Straight from the buffers: `pa.array` copies, and imports pandas to look for its types."""
    bitmap = None
    if valid is not None and not valid.all():
        bitmap = pa.py_buffer(np.packbits(valid, bitorder="little"))
    buffers = [bitmap, pa.py_buffer(np.ascontiguousarray(values))]
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)


def _names(
    codes: NDArray[Any], names: Sequence[str], valid: NDArray[np.bool_] | None = None
) -> pa.Array:
    encoded = [name.encode() for name in names]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    dictionary = pa.Array.from_buffers(pa.string(), len(names), buffers)
    return pa.DictionaryArray.from_arrays(_column(codes.astype(np.int32), valid), dictionary)
