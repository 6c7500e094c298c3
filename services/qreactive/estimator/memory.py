"""What the estimator's kernel keeps from one batch to the next, beside its cells."""

from typing import Annotated, TypedDict

from qreactive.compiled.records import Matrix, Start, Vector
from qreactive.estimator.fact_sums import FactClock
from qreactive.estimator.observing import EventObserver
from qreactive.messages.updates import DEPTH, SECOND
from qreactive.model.counts import SAMPLE_SECONDS, VOLATILITY_SECONDS, Totals

NO_CELL = -1
MAX_SAMPLES = 2048
SAMPLE_NS = int(SAMPLE_SECONDS * SECOND)
SAMPLES_IN_A_RETURN = int(VOLATILITY_SECONDS / SAMPLE_SECONDS)


class Prices(TypedDict):
    continuous: int  # whether `reference` and `mids` lead up to now
    reference: int  # half ticks
    last_move: int  # of the reference price: 1, -1, or 0 for none
    twice_mid: int  # billionths
    spread: float  # ticks
    until_sample_ns: Annotated[int, Start(SAMPLE_NS)]
    mids: Annotated[Vector[int], SAMPLES_IN_A_RETURN]  # a ring: `twice_mid` at the last samples
    mids_taken: int
    samples: int  # how many books are kept
    stride: Annotated[int, Start(1)]  # only every stride-th sample is kept
    skipped: int  # samples since the last that was kept


class EstimatorMemory(TypedDict):
    levels: int
    tick: int  # billionths: the one that the counts are on
    model_version: int
    cells: int  # how many are in use
    rows: int  # books on that tick
    rows_off_tick: int  # the latest books, if they were on another
    on_grid: int  # whether the previous book was usable, and on that tick
    ts_ns: int  # of the previous book
    weight_step_ns: int  # open time between two rises of `weight`
    since_weight_step_ns: int
    weight: Annotated[float, Start(1)]  # what an event or a second counts for now
    units: float  # the feed's size units in a lot
    size_step: int  # size units: the greatest common divisor of all sizes
    # [side, level] of the previous book: each queue, its cell, and when it entered that.
    queue: Annotated[Matrix[int], 2, DEPTH]  # size units
    cell: Annotated[Matrix[int], 2, DEPTH, Start(NO_CELL)]
    entered: Annotated[Matrix[float], 2, DEPTH]  # on the clock of `totals["seconds"]`
    totals: Totals
    prices: Prices
    facts: FactClock
    observing: int  # whether the model has memory
    observer: EventObserver
