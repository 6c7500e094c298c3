"""How far the mid steps after a fill, whichever way. Its direction is learned apart.

One regression on the signed move would promise a move of more than the only step that occurs.
"""

from typing import Annotated, TypedDict

import numpy as np

from qreactive.compiled.kernels import apart, inlined
from qreactive.compiled.records import Floats, Matrix, Vector
from qreactive.predictor.logistic import add_to_sums, solve_towards
from qreactive.predictor.orders.terms import CONSTANT, GAP, GAP_AFTER, OPPOSITE_GAP, WIDE

_TERMS = (CONSTANT, GAP, GAP_AFTER, OPPOSITE_GAP, WIDE)
STEP_TERMS = len(_TERMS)
_SMALLEST = 0.5  # ticks: one best price moves by one
_START = np.array([0.0, 0.0, 0.25, 0.0, 0.0])  # half the time, the price falls through the gap
_PENALTY = 2.0  # in independent cases


class StepSums(TypedDict):
    """As in `add_case`."""

    curvature: Annotated[Matrix[float], STEP_TERMS, STEP_TERMS]
    pull: Annotated[Vector[float], STEP_TERMS]


@inlined
def expected_step(weights: Floats, terms: Floats) -> float:
    """Ticks. `weights` are departures from `_START`."""
    more = 0.0
    for index in range(STEP_TERMS):
        more += (_START[index] + weights[index]) * terms[_TERMS[index]]
    return _SMALLEST + max(more, 0.0)


@apart
def learn_step(
    sums: StepSums,
    terms: Floats,
    ticks: float,
    weight: float,
    kept: float,
    factor: Floats,
    start: Floats,
    weights: Floats,
) -> None:
    """Earlier cases fade to the share `kept`. `factor` is room to work in."""
    chosen, rest = factor[STEP_TERMS], ticks - _SMALLEST
    for row in range(STEP_TERMS):
        chosen[row] = terms[_TERMS[row]]
        rest -= _START[row] * chosen[row]
        factor[row, row], weights[row] = _PENALTY, start[row]
        sums["pull"][row] *= kept
        for column in range(row + 1):
            sums["curvature"][row, column] *= kept
    add_to_sums(sums["curvature"], sums["pull"], chosen, STEP_TERMS, weight, weight * rest)
    solve_towards(sums["curvature"], sums["pull"], STEP_TERMS, factor, weights)
