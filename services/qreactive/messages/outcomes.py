"""What became of the predictions that the predictor followed."""

from dataclasses import dataclass
from typing import TypedDict

from qreactive.compiled.records import Vector


class Resolved(TypedDict):
    seq: int  # of the book at which it was predicted
    ts_ns: int
    known_seq: int  # and of the one with which it was resolved
    trusted: int  # whether the signal's status was ok
    target: int  # its place in TARGETS
    spread: int  # ticks, when it was predicted
    side: int
    price: int  # billionths; 0 unless it is a shadow order
    ahead: float  # lots
    extra: float  # lots that must trade after the first
    predicted: float
    raw: float
    baseline: float  # NaN while that warms up
    happened: float


@dataclass(slots=True)
class OutcomeBatch:
    symbol: str
    horizons: tuple[float, ...]
    rows: Vector[Resolved]
