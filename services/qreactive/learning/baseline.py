"""A plain regression on a few features, which skill is measured against."""

import math
from typing import Annotated

from qreactive.compiled.kernels import inlined, subroutine
from qreactive.compiled.records import OWN_AXIS, Floats, Vector
from qreactive.learning.features import CONSTANT
from qreactive.learning.regression import (
    Example,
    Regression,
    Workspace,
    add_example,
    dot,
    fit_towards_zero,
)
from qreactive.tuning import Tuning


class Baseline(Regression):
    cases: float
    weights: Annotated[Vector[float], OWN_AXIS]


@inlined
def baseline_says(baseline: Baseline, features: Floats, size: int, tuning: Tuning) -> float:
    """Log odds or an amount, or NaN while it is warming up."""
    is_warm = baseline["cases"] >= tuning["baseline_warm_up"]
    return dot(baseline["weights"], features, size) if is_warm else math.nan


@subroutine
def teach_baseline(
    baseline: Baseline,
    example: Example,
    loss: int,
    penalties: tuple[float, float],
    work: Workspace,
    tuning: Tuning,
) -> None:
    """`penalties` are the constant's, and each other feature's."""
    add_example(baseline, example, baseline["weights"], loss, tuning)
    baseline["cases"] += example.weight
    if baseline["cases"] % tuning["baseline_interval"] == 0:
        for feature in range(example.size):
            work["penalties"][feature] = penalties[0] if feature == CONSTANT else penalties[1]
        fit_towards_zero(baseline, example.size, work, baseline["weights"], tuning)
