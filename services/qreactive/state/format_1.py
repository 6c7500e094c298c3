"""Reads format 1, which holds each kernel's record as it lay in memory. Nothing here may change."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qreactive.state.fields import Stored

# Format 1 knows a feature by its place alone.
_FEATURES = [
    *("constant", "raw_log_odds", "imbalance", "raw_up_cubed", "gap_behind_best", "depletion"),
    *("cancelled_share", "was_hit", "size_against_recent", "trade_sign", "traded_imbalance"),
    *("traded_share", "quote_pressure_3", "quote_pressure_10", "drift", "pace_10", "pace_100"),
    *("volume_10s", "volume_60s", "moves_60s"),
]
_STATE = np.dtype(
    [
        *((name, "<i8") for name in ("seq", "ts_ns", "source_row", "status", "restart")),
        *((name, "<i8") for name in ("model_version", "open_ns", "tick", "reference")),
        ("traded", "<i8", (2,)),
        *((name, "<i8", (2, 5)) for name in ("px", "sz", "queue")),
    ]
)


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """The same state, with every array of records as `by_name` gives it."""
    return {name: _upgraded(value) for name, value in state.items()}


def _upgraded(value: object) -> object:
    if isinstance(value, dict):
        return upgraded(value)
    if isinstance(value, list):
        return [_upgraded(inner) for inner in value]
    return _stored(value) if isinstance(value, np.ndarray) and value.dtype.names else value


def _stored(rows: NDArray[Any]) -> Stored:
    return Stored(shape=[*rows.shape], labels={"feature": _FEATURES}, fields=_columns(rows))


def upgraded_books(raw: bytes) -> Stored:
    """An ingestor's checkpoint holds its furthest book as bare bytes."""
    return _stored(np.frombuffer(raw, _STATE))


def _columns(rows: NDArray[Any]) -> dict[str, Any]:
    columns = {
        name: _columns(rows[name]) if rows[name].dtype.names else rows[name]
        for name in rows.dtype.names or ()
    }
    if "x" in columns:
        columns["features"] = columns.pop("x")
    if "sums" in columns:
        sums = rows["sums"]
        columns["curvature"], columns["pull"] = sums[..., :-1, :], sums[..., -1, :]
    return columns
