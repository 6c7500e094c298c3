"""A plain regression on a few features, which skill is measured against."""

import math
from typing import Annotated

from qreactive.compiled.kernels import inlined, subroutine
from qreactive.compiled.records import OWN_AXIS, Floats, Vector
from qreactive.learning.features import CONSTANT
from qreactive.learning.regression import (
    LOG_LOSS,
    Example,
    Regression,
    Workspace,
    add_example,
    dot,
    fit_towards_zero,
    sigmoid,
)
from qreactive.tuning import Tuning


class Baseline(Regression):
    """One pass comes only slowly to a rare outcome, so its plain frequency stands in if better."""

    cases: float
    weights: Annotated[Vector[float], OWN_AXIS]
    counted: float  # cases, and the sum of their outcomes
    outcomes: float
    frequency_lead: float  # by how much its squared errors have been the smaller


@inlined
def _frequency(baseline: Baseline) -> float:
    return (baseline["outcomes"] + 0.5) / (baseline["counted"] + 1)


@inlined
def baseline_says(baseline: Baseline, features: Floats, size: int, tuning: Tuning) -> float:
    """Log odds or an amount, or NaN while it is warming up."""
    if baseline["cases"] < tuning["baseline_warm_up"]:
        return math.nan
    if baseline["frequency_lead"] > 0:
        return math.log(_frequency(baseline) / (1 - _frequency(baseline)))
    return dot(baseline["weights"], features, size)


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
    if loss == LOG_LOSS:
        fitted = sigmoid(dot(baseline["weights"], example.features, example.size))
        lead = (example.outcome - fitted) ** 2 - (example.outcome - _frequency(baseline)) ** 2
        is_rare = _frequency(baseline) < tuning["rare_outcome"]
        baseline["frequency_lead"] = baseline["frequency_lead"] + lead if is_rare else 0.0
        baseline["counted"] += 1
        baseline["outcomes"] += example.outcome
    add_example(baseline, example, baseline["weights"], loss, tuning)
    baseline["cases"] += example.weight
    if baseline["cases"] % tuning["baseline_interval"] == 0:
        for feature in range(example.size):
            work["penalties"][feature] = penalties[0] if feature == CONSTANT else penalties[1]
        fit_towards_zero(baseline, example.size, work, baseline["weights"], tuning)
