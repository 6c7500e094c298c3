"""The one online regression: ridge, in one pass, with nothing kept of an example but its sums.

Each example adds the quadratic approximation of its loss at the weights of that moment, as one
step of Newton's method would. Its user says when to `fit`, and how much to `fade`.
"""

import math
from typing import Annotated, NamedTuple, TypedDict

import numpy as np

from qreactive.compiled.arithmetic import sum_in_any_order
from qreactive.compiled.kernels import apart, inlined, subroutine
from qreactive.compiled.outer import BLOCK, add_outer, sum_block
from qreactive.compiled.records import OWN_AXIS, Floats, Matrix, Vector
from qreactive.learning.features import CONSTANT, MOST_FEATURES, clipped
from qreactive.messages.targets import AMOUNT, PROBABILITY
from qreactive.tuning import Tuning

# A target's kind is its loss. The robust one is for light penalties, where one surprise could
# throw the weights far.
LOG_LOSS, SQUARED_LOSS, ROBUST_LOG_LOSS = PROBABILITY, AMOUNT, -1

_EDGE, _STEPS = 14.0, 128  # interpolating this table is exact to six decimals
_SIGMOID = 1 / (1 + np.exp(_EDGE - np.arange(2 * _EDGE * _STEPS + 2) / _STEPS))
_HOLDS_AT_ZERO = 1e12  # as a penalty


class Regression(TypedDict):
    """Extend it under `@FEATURES.sizes`. The best weights solve `curvature @ w = gradient`."""

    curvature: Annotated[Matrix[float], OWN_AXIS, OWN_AXIS]  # only its lower triangle
    gradient: Annotated[Vector[float], OWN_AXIS]  # of minus the loss, at weights of 0


class Example(NamedTuple):
    features: Floats
    size: int  # how many of them count
    offset: float  # what is said before the weights add to it
    outcome: float
    weight: float


class Workspace(TypedDict):
    """Buffers that many regressions can share."""

    features: Annotated[Vector[float], MOST_FEATURES]
    penalties: Annotated[Vector[float], MOST_FEATURES]
    factor: Annotated[Matrix[float], MOST_FEATURES, MOST_FEATURES]  # Cholesky's upper triangle
    sums: Annotated[Vector[float], MOST_FEATURES]


@inlined
def sigmoid(log_odds: float) -> float:
    place = (clipped(log_odds, _EDGE) + _EDGE) * _STEPS
    index = np.uint64(np.int64(place))
    below = _SIGMOID[index]
    return float(below + (_SIGMOID[index + np.uint64(1)] - below) * (place - np.int64(place)))


@inlined
def forecast_of(linear: float, loss: int) -> float:
    """The amount itself, or the probability of these log odds."""
    return linear if loss == SQUARED_LOSS else sigmoid(linear)


@inlined
def dot(weights: Floats, features: Floats, size: int) -> float:
    total = 0.0
    for index in range(size):
        total += weights[index] * features[index]
    return total


@inlined
def quick_dot(weights: Floats, features: Floats, size: int) -> float:
    """Several times as fast, but only in a kernel, and another processor may round it otherwise."""
    total = 0.0
    for index in range(size):
        total = sum_in_any_order(total, weights[index] * features[index])
    return total


@subroutine
def add_example(
    regression: Regression, example: Example, weights: Floats, loss: int, tuning: Tuning
) -> None:
    """`weights` are those of the moment."""
    features, size, offset, outcome, weight = example
    curvature, gradient = weight, weight * (outcome - offset)
    if loss != SQUARED_LOSS:
        fitted = dot(weights, features, size)
        chance = sigmoid(offset + fitted)
        curvature = max(chance * (1 - chance), tuning["least_curvature"])
        if loss == ROBUST_LOG_LOSS:
            curvature = max(curvature, abs(outcome - chance) / tuning["longest_step"])
        curvature *= weight
        gradient = curvature * fitted + (outcome - chance) * weight
    for row in range(size):
        regression["gradient"][row] += gradient * features[row]
    add_outer(regression["curvature"], features, size, curvature)


@subroutine
def fade(regression: Regression, size: int, kept: float) -> None:
    for row in range(size):
        regression["gradient"][row] *= kept
        for column in range(row + 1):
            regression["curvature"][row, column] *= kept


@inlined
def variance(regression: Regression, feature: int, tuning: Tuning) -> float:
    """A penalty that is scaled by it does not depend on the feature's unit."""
    curvature = regression["curvature"]
    cases = curvature[CONSTANT, CONSTANT]
    mean = curvature[feature, CONSTANT] / cases if feature != CONSTANT else 0.0
    return max(curvature[feature, feature] / cases - mean**2, 0.0) + tuning["least_variance"]


@apart
def fit(regression: Regression, size: int, work: Workspace, weights: Floats) -> None:
    """By Cholesky. It shrinks towards `weights`, by the workspace's penalties."""
    curvature, factor, sums = regression["curvature"], work["factor"], work["sums"]
    for column in range(size):
        for first in range(column - column % BLOCK, size, BLOCK):
            sum_block(factor, column, first, sums)
        own, penalty, solved = factor[column], work["penalties"][column], 0.0
        pivot = math.sqrt(max(curvature[column, column] - sums[column], 0.0) + penalty)
        for earlier in range(column):
            solved += factor[earlier, column] * weights[earlier]
        wanted = regression["gradient"][column] + penalty * weights[column]
        own[column], weights[column] = pivot, (wanted - solved) / pivot
        for row in range(column + 1, size):
            own[row] = (curvature[row, column] - sums[row]) / pivot
    for row in range(size - 1, -1, -1):
        weights[row] /= factor[row, row]
        for column in range(row):
            weights[column] -= factor[column, row] * weights[row]


@inlined
def fit_towards_zero(
    regression: Regression, size: int, work: Workspace, weights: Floats, tuning: Tuning
) -> None:
    """The workspace's penalties are scaled by each feature's variance first."""
    for feature in range(size):
        work["penalties"][feature] *= variance(regression, feature, tuning)
        weights[feature] = 0.0
    fit(regression, size, work, weights)


@apart
def fit_with_signs(
    regression: Regression, start: Floats, end_of_signs: int, work: Workspace, weights: Floats
) -> None:
    """Towards `start`. No weight between the constant and `end_of_signs` may be above 0."""
    penalties, settled = work["penalties"], False
    while not settled:
        for feature in range(len(weights)):
            weights[feature] = 0.0 if penalties[feature] == _HOLDS_AT_ZERO else start[feature]
        fit(regression, len(weights), work, weights)
        settled = True
        for feature in range(CONSTANT + 1, end_of_signs):
            if weights[feature] > 0:
                settled &= penalties[feature] == _HOLDS_AT_ZERO
                penalties[feature], weights[feature] = _HOLDS_AT_ZERO, 0.0


def fold_into_lower_triangle(curvature: Floats) -> None:
    """After loading: features that have changed places leave their sums across the diagonal."""
    curvature[...] = np.tril(curvature) + np.triu(curvature, 1).swapaxes(-1, -2)
