"""Logistic regression in one pass, with nothing kept of a case but its sums.

Each case adds its quadratic approximation at the weights of that moment, as one step of Newton's
method would. The first feature is the constant.
"""

import math

import numpy as np

from qreactive.compiled.kernels import apart, inlined, subroutine
from qreactive.compiled.outer import add_outer
from qreactive.compiled.records import Floats
from qreactive.predictor.features import CONSTANT

_EDGE, _STEPS = 14.0, 128  # interpolating this table is exact to six decimals
_SIGMOID = 1 / (1 + np.exp(_EDGE - np.arange(2 * _EDGE * _STEPS + 2) / _STEPS))
_LEAST_CURVATURE = 0.05  # so that a confident miss cannot throw the weights far
_LONGEST_STEP = 4.0  # in log odds


@inlined
def sigmoid(log_odds: float) -> float:
    place = (min(max(log_odds, -_EDGE), _EDGE) + _EDGE) * _STEPS
    index = np.uint64(np.int64(place))
    below = _SIGMOID[index]
    return float(below + (_SIGMOID[index + np.uint64(1)] - below) * (place - np.int64(place)))


@inlined
def dot(weights: Floats, features: Floats, size: int) -> float:
    total = 0.0
    for index in range(size):
        total += weights[index] * features[index]
    return total


@subroutine
def add_case(
    curvature: Floats,
    pull: Floats,
    features: Floats,
    size: int,
    offset: float,
    fitted: float,
    outcome: float,
    weight: float,
) -> None:
    """The best weights solve `curvature @ weights = pull`. Only the lower triangle is kept."""
    chance = sigmoid(offset + fitted)
    bend = max(chance * (1 - chance), _LEAST_CURVATURE) * weight
    towards = bend * fitted + (outcome - chance) * weight
    add_to_sums(curvature, pull, features, size, bend, towards)


@apart
def add_case_with_care(
    curvature: Floats,
    pull: Floats,
    features: Floats,
    size: int,
    fitted: float,
    outcome: float,
    weight: float,
) -> None:
    """As `add_case`, for a regression with light penalties, which one surprise could throw."""
    chance = sigmoid(fitted)
    miss = outcome - chance
    bend = max(chance * (1 - chance), _LEAST_CURVATURE, abs(miss) / _LONGEST_STEP) * weight
    add_to_sums(curvature, pull, features, size, bend, bend * fitted + miss * weight)


@inlined
def add_to_sums(
    curvature: Floats, pull: Floats, features: Floats, size: int, bend: float, towards: float
) -> None:
    for row in range(size):
        pull[row] += towards * features[row]
    add_outer(curvature, features, size, bend)


@apart
def solve_ridge(
    curvature: Floats,
    pull: Floats,
    size: int,
    penalty: float,
    shares: Floats,
    factor: Floats,
    weights: Floats,
) -> None:
    set_penalties(curvature, size, penalty, shares, factor)
    for row in range(size):
        weights[row] = 0.0
    solve_towards(curvature, pull, size, factor, weights)


@apart
def set_penalties(
    curvature: Floats, size: int, penalty: float, shares: Floats, factor: Floats
) -> None:
    """They follow each feature's past variance, so none needs scaling."""
    cases = curvature[CONSTANT, CONSTANT]
    for row in range(size):
        mean = curvature[row, CONSTANT] / cases if row != CONSTANT else 0.0
        variance = max(curvature[row, row] / cases - mean**2, 0.0) + 1e-3
        factor[row, row] = penalty * shares[row] * variance


@apart
def solve_towards(
    curvature: Floats, pull: Floats, size: int, factor: Floats, weights: Floats
) -> None:
    """By Cholesky. It shrinks towards `weights`, by the penalties on the diagonal of `factor`."""
    for column in range(size):  # the rows of a column do not wait for each other
        own, penalty = factor[column], factor[column, column]
        rest = curvature[column, column] - dot(own, own, column)
        pivot = own[column] = math.sqrt(max(rest, 0.0) + penalty)
        wanted = pull[column] + penalty * weights[column]
        weights[column] = (wanted - dot(own, weights, column)) / pivot
        for row in range(column + 1, size):
            factor[row, column] = (curvature[row, column] - dot(factor[row], own, column)) / pivot
    for row in range(size - 1, -1, -1):
        weights[row] /= factor[row, row]
        for column in range(row):
            weights[column] -= factor[row, column] * weights[row]


def fold_into_lower_triangle(curvature: Floats) -> None:
    """After loading: features that have changed places leave their sums across the diagonal."""
    curvature[...] = np.tril(curvature) + np.triu(curvature, 1).swapaxes(-1, -2)
