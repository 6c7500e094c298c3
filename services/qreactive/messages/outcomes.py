"""What became of the predictions that the predictor followed."""

from dataclasses import dataclass
from typing import TypedDict

from qreactive.compiled.records import Vector
from qreactive.messages.settings import MAX_HORIZONS

# Shadow orders are scored within this many seconds: the first fill of a new order at the best price
# or inside the spread, of a new one behind it, and of one part-way through its queue; and the
# complete fill of them all.
ORDER_HORIZON = 10.0
ORDER_KINDS = ("best", "behind", "resting", "complete")
ORDER_TARGETS = tuple(f"order_{kind}_{ORDER_HORIZON:g}s" for kind in ORDER_KINDS)
FIRST_ORDER_TARGET = 2 + MAX_HORIZONS  # after the up-move, the fill, and the horizons


def signal_targets(horizons: tuple[float, ...]) -> tuple[str, ...]:
    return ("up", "fill", *(f"fill_{horizon:g}s" for horizon in horizons))


class Resolved(TypedDict):
    seq: int  # of the book at which it was predicted
    ts_ns: int
    known_seq: int  # and of the one with which it was resolved
    trusted: int  # whether the signal's status was ok
    target: int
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
