"""The two records that this engine works on: a model, and one path of it.

Volumes are whole numbers of the smallest lot.
"""

from typing import Annotated, TypedDict

import numpy as np

from qreactive.compiled.records import Cube, Float32, Matrix, Vector
from qreactive.model.memory.classes import GAP_CLASSES, OCTAVES, OUTCOMES
from qreactive.model.memory.fit import CHOICES
from qreactive.model.memory.state import REGIMES, Memory
from qreactive.model.memory.top import CANCEL_ALL, KINDS, Top
from qreactive.simulator.memory.bundles import BUNDLE_ROWS, Rows
from qreactive.simulator.path import Model, Path

MOMENTS = 512
DRIFT_OF_A_LEAN = 0.01  # ticks for each move of the mid, at a lean of 1
MOVES_TO_REVERT = 10.0  # our pressure fades by a factor of e over so many moves of the mid


class Moment(TypedDict):
    """A market just after an event."""

    top: Top
    memory: Memory


class MemoryChain(Model):
    """A MemoryModel, laid out for the engine. A last axis of CHOICES is a law."""

    weights: Annotated[Matrix[Float32], BUNDLE_ROWS, OUTCOMES]
    waits: Annotated[Matrix[float], OUTCOMES, CHOICES]  # seconds, by bin
    # [KINDS * (rank > 0) + kind, the queue's octave]: volumes.
    sizes: Annotated[Cube[int], 2 * KINDS, OCTAVES, CHOICES]
    steps: Annotated[Cube[int], 2, GAP_CLASSES, CHOICES]  # ticks, by [rank > 0, gap]
    further_ranks: Annotated[Vector[int], CHOICES]
    # These two are running totals of chances.
    deep_kinds: Annotated[Cube[float], 6, OCTAVES, CANCEL_ALL + 1]  # indexed as in MemoryModel
    regime_steps: Annotated[Matrix[float], REGIMES, REGIMES]  # [from, to]
    nearest_regime: Annotated[Vector[int], REGIMES]  # among those that were seen
    revealed_sizes: Annotated[Vector[int], CHOICES]
    revealed_gaps: Annotated[Vector[int], CHOICES]  # ticks
    usual_queue: int  # the median best queue
    largest_queue: int
    widest_spread: int  # ticks
    largest_burst: float  # events
    reversion: float
    clock_step_ns: int
    moments: Annotated[Vector[Moment], MOMENTS]  # equally likely starts, from a long run


class MemoryMarket(Path):
    """One simulated path of a MemoryChain."""

    top: Top  # our order included
    memory: Memory
    rows: Rows
    event_time: float  # seconds: of the last event
    regime_time: float  # and of the regime's next step
    waiting: int  # whether the next event's wait has been drawn
    wait: float  # seconds from `event_time`
    wait_class: int
    word: np.uint64  # its random bits
    odds: Annotated[Vector[Float32], OUTCOMES]  # of the draw that is under way
    drawn: int  # and its outcome
    in_sight: int  # whether our order is within the five levels
    own_pressure: float  # ticks by which our trades have raised the mid, fading
    lean: int  # how hard the market pushes the mid down for that; negative for up
    # The last event.
    last_side: int
    last_rank: int
    last_kind: int
    last_price: int  # as in Top
    last_size: int
    last_queue: int  # the volume that it met
