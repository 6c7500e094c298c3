"""What was known and said when a probe joined, kept until its outcomes are in."""

import math
from typing import Annotated, TypedDict

from qreactive.compiled.records import Cube, Float32, Int32, Matrix, Start, Vector
from qreactive.messages.targets import BY_TARGET
from qreactive.predictor.signals.features import SIGNAL_FEATURES

EXPERTS = 4  # the calibration layer's regressions


class Case(TypedDict):
    seq: int
    ts_ns: int
    wide: Int32  # whether the spread was over one tick
    spread: Annotated[Int32, Start(1)]  # ticks
    trusted: Int32  # whether the signal's status was ok
    weight: Float32  # how many timestamps it stands for
    size: Annotated[Vector[Float32], 2]  # lots in each best queue
    log_size: Annotated[Vector[Float32], 2]  # their logarithm, in AES
    features: Annotated[Vector[Float32], SIGNAL_FEATURES]
    # Log odds or amounts, by [side, target].
    raw: Annotated[Matrix[Float32], 2, BY_TARGET]
    published: Annotated[Matrix[Float32], 2, BY_TARGET]
    baseline: Annotated[Matrix[Float32], 2, BY_TARGET]
    experts: Annotated[Cube[Float32], 2, BY_TARGET, EXPERTS]
    mid_moves: int  # how many the stream had seen
    later_share: Float32  # of the up-move, which later forecasts stand in for: see `lambda_return`
    later_up: Float32  # those forecasts, each times its share
    # Outcomes that are in, or NaN. A fill is learned once the move is in too.
    rose: Annotated[Float32, Start(math.nan)]
    filled: Annotated[Vector[Float32], 2, Start(math.nan)]
    noise_until_fill: Annotated[Vector[Float32], 2, Start(math.nan)]  # if a forecast came between
