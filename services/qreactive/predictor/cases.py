"""What was known and said when a probe joined, kept until its outcomes are in."""

from typing import Annotated, TypedDict

from qreactive.compiled.records import Cube, Float32, Int32, Matrix, Vector
from qreactive.predictor.features import BY_FEATURE
from qreactive.predictor.targets import TARGETS

EXPERTS = 4  # the calibration layer's regressions


class Case(TypedDict):
    seq: int
    ts_ns: int
    wide: Int32  # whether the spread was over one tick
    trusted: Int32  # whether the signal's status was ok
    weight: Float32  # how many timestamps it stands for
    size: Annotated[Vector[Float32], 2]  # lots in each best queue
    log_size: Annotated[Vector[Float32], 2]  # their logarithm, in AES
    features: Annotated[Vector[Float32], BY_FEATURE]
    # Log odds, by [side, target].
    raw: Annotated[Matrix[Float32], 2, TARGETS]
    published: Annotated[Matrix[Float32], 2, TARGETS]
    baseline: Annotated[Matrix[Float32], 2, TARGETS]
    experts: Annotated[Cube[Float32], 2, TARGETS, EXPERTS]
