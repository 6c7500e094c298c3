"""What the estimator has seen, in a form from which any of the models can be fitted.

Volumes are in lots, on a logarithmic grid that does not depend on the drifting average event size.
A cell is named by the first volume that fell in it, which is exact for whole lots up to 64.
"""

import math
from dataclasses import dataclass, field, fields
from typing import Annotated, TypedDict

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.records import Float32, Floats, Int8, Matrix, Vector, new
from qreactive.messages.events import MARKET
from qreactive.messages.updates import DEPTH
from qreactive.model.facts import FactSums
from qreactive.model.memory.observations import REVEAL, Observation, check_observations
from qreactive.model.memory.state import REGIMES
from qreactive.state.fields import by_name, from_names
from qreactive.state.packing import pack, unpacked

CROSS = 3  # beside limit, cancel and market: the other side placed an order at this empty queue
WHOLE_QUEUE = -1.0
SAMPLE_SECONDS = 30.0
VOLATILITY_SECONDS = 600.0


class Cell(TypedDict):
    """One state of a queue, with both sides pooled.

    In `Counts.queues`, `other` is the opposite queue for the first level, and for deeper ones 1 if
    a nearer queue holds anything. In `Counts.sizes` it is the event's size, or WHOLE_QUEUE.
    """

    level: Int8
    own: Float32  # lots
    other: Float32  # lots
    seconds: Float32
    events: Annotated[Vector[Float32], CROSS + 1]  # by kind


class Totals(TypedDict):
    seconds: float
    spread_seconds: float  # the spread in ticks, integrated over time
    moves: float  # of the reference price
    one_tick_moves: float
    continuations: float  # moves in the direction of the one before
    alternations: float  # and against it
    returns: float  # of the mid over ten minutes, one every 30 seconds
    squared_returns: float  # ticks squared
    events: Annotated[Matrix[float], DEPTH, 3]  # [level, kind]
    volume: Annotated[Matrix[float], DEPTH, 3]  # lots


_RECORDS: dict[str, type] = {"queues": Cell, "sizes": Cell, "totals": Totals}
_RECORDS |= {"facts": FactSums, "observations": Observation}


@dataclass(frozen=True)
class Counts:
    """With a half-life, every count and time is already discounted. Levels count from 0."""

    levels: int
    tick: int  # in billionths
    lot: float  # every size seen is a multiple of this
    mid: float  # the last one seen
    queues: Vector[Cell]
    sizes: Vector[Cell]
    totals: Vector[Totals]  # one
    samples: NDArray[np.float32]  # [sample, side, level]: the queues, or a negative for unknown
    sample_seconds: float  # 30, and doubled each time that a long run has filled `samples`
    facts: Vector[FactSums] = field(default_factory=lambda: new(FactSums))  # one
    # These are kept only for the memory model.
    observations: Vector[Observation] = field(default_factory=lambda: new(Observation, 0))
    regime_steps: Floats = field(default_factory=lambda: np.zeros((REGIMES, REGIMES)))  # [from, to]
    clock_step_ns: int = 0  # every wait is a multiple of this
    widest_spread: int = 0  # ticks

    def to_bytes(self) -> bytes:
        state = {part.name: getattr(self, part.name) for part in fields(self)}
        return pack(state | {name: by_name(kind, state[name]) for name, kind in _RECORDS.items()})

    @staticmethod
    def from_bytes(data: bytes) -> "Counts":
        with unpacked(data, "the model's field `counts`") as saved:
            for name, kind in _RECORDS.items():
                if name in saved:
                    saved[name] = from_names(kind, saved[name])
            counts = Counts(**saved)
            levels = np.concatenate([counts.queues["level"], counts.sizes["level"]])
            shapes = counts.totals.shape, counts.samples.shape[1:]
            if not np.isin(levels, range(DEPTH)).all() or shapes != ((1,), (2, DEPTH)):
                raise ValueError("a level is out of range")
            if counts.facts.shape != (1,) or counts.regime_steps.shape != (REGIMES, REGIMES):
                raise ValueError("its sums have the wrong shape")
            check_observations(counts.observations)
            return counts

    @property
    def total(self) -> Totals:
        return self.totals[0]

    @property
    def events(self) -> float:
        return float(self.total["events"].sum())

    def events_of(self, kind: str) -> float:
        """Those that a model rests on. The memory model's lie at the best occupied prices, however
        wide the spread, and the others' at the ticks nearest to the mid."""
        if kind != "memory":
            return self.events
        seen = self.observations
        counts = (seen["kind"] != REVEAL) & (seen["rank"] < self.levels)
        return max(self.events, float(round(seen["weight"][counts].sum(dtype=float))))

    @property
    def seconds(self) -> float:
        return float(self.total["seconds"])

    @property
    def aes(self) -> list[float]:
        """The average event size of each level. One that saw no event takes its neighbour's."""
        sizes: list[float] = []
        for events, volume in zip(self.total["events"], self.total["volume"], strict=True):
            previous = sizes[-1] if sizes else self.lot
            sizes.append(_ratio(volume.sum(), events.sum()) or previous)
        return [float(f"{size:.7g}") for size in sizes[: self.levels]]

    @property
    def ats(self) -> float | None:
        """The average trade size."""
        return _ratio(self.total["volume"][:, MARKET].sum(), self.total["events"][:, MARKET].sum())

    @property
    def mean_spread(self) -> float | None:
        return _ratio(self.total["spread_seconds"], self.seconds)

    @property
    def one_tick_share(self) -> float | None:
        return _ratio(self.total["one_tick_moves"], self.total["moves"])

    @property
    def eta(self) -> float | None:
        return _ratio(self.total["continuations"], 2 * self.total["alternations"])

    @property
    def volatility_ticks(self) -> float | None:
        """Over ten minutes. The windows overlap, so only every twentieth is independent."""
        variance = _ratio(self.total["squared_returns"], self.total["returns"])
        return None if variance is None else math.sqrt(variance)


def _ratio(top: float, bottom: float) -> float | None:
    return float(top / bottom) if bottom > 0 else None
