"""How far the mid steps after a fill, whichever way. Its direction is learned apart.

One regression on the signed move would promise a move of more than the only step that occurs.
"""

import numpy as np

from qreactive.compiled.kernels import apart, inlined
from qreactive.compiled.records import Floats
from qreactive.learning.regression import (
    SQUARED_LOSS,
    Example,
    Regression,
    Workspace,
    add_example,
    fade,
    fit,
)
from qreactive.predictor.orders.features import (
    CONSTANT,
    FINE,
    FINE_SPREAD,
    GAP,
    GAP_AFTER,
    OPPOSITE_GAP,
    ORDER_FEATURES,
    WIDE,
)
from qreactive.tuning import Tuning

_TERMS = (CONSTANT, GAP, GAP_AFTER, OPPOSITE_GAP, WIDE, FINE, FINE_SPREAD)
STEP_FEATURES, _SIZE = ORDER_FEATURES.some("step_term", _TERMS), len(_TERMS)
_SMALLEST = 0.5  # ticks: one best price moves by one
_START = np.array(
    [0.0, 0.0, 0.25, 0.0, 0.0, 0.0, 0.0]
)  # half the time, the price falls through the gap


@STEP_FEATURES.sizes
class StepRegression(Regression):
    pass


@inlined
def expected_step(weights: Floats, terms: Floats) -> float:
    """Ticks. `weights` are departures from `_START`, in price units."""
    more = 0.0
    for index in range(_SIZE):
        more += (_START[index] + weights[index]) * terms[_TERMS[index]]
    return float(_SMALLEST + max(more, 0.0) / (1 - terms[FINE]))


@apart
def learn_step(
    regression: StepRegression,
    example: Example,
    start: Floats,
    weights: Floats,
    work: Workspace,
    tuning: Tuning,
) -> None:
    """The example has all of the order's terms, and the ticks that the mid stepped."""
    chosen, units = work["features"], (example.outcome - _SMALLEST) * (1 - example.features[FINE])
    usual = expected_step(weights, example.features) * (1 - example.features[FINE])
    rest = min(units, tuning["largest_step"] * usual)
    for index in range(_SIZE):
        chosen[index] = example.features[_TERMS[index]]
        rest -= _START[index] * chosen[index]
        work["penalties"][index], weights[index] = tuning["step_penalty"], start[index]
    fade(regression, _SIZE, 1 - example.weight / tuning["order_memory"])
    beyond_start = Example(chosen, _SIZE, 0.0, rest, example.weight)
    add_example(regression, beyond_start, weights, SQUARED_LOSS, tuning)
    fit(regression, _SIZE, work, weights)
