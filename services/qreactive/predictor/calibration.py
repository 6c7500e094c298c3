"""The calibration layer: a correction to the raw log odds, learned from resolved outcomes.

Four ridge regressions, from bold to timid, compete with the raw model. Each is judged on what it
said before the outcome was known, and the published weights are their mix by that record.
"""

import math
from typing import Annotated, TypedDict

import numpy as np

from qreactive.compiled.kernels import apart, inlined
from qreactive.compiled.records import Floats, Matrix, Vector
from qreactive.predictor.cases import EXPERTS, Case
from qreactive.predictor.features import (
    BY_FEATURE,
    CONSTANT,
    FEATURES,
    FIRST_ACTIVITY,
    FIRST_DIRECTION,
    IMBALANCE,
    RAW_LOG_ODDS,
    RAW_MEMORY,
)
from qreactive.predictor.logistic import add_case, dot, set_penalties, sigmoid, solve_towards
from qreactive.predictor.targets import FIRST_HORIZON, UP

_RAW_MODEL = EXPERTS  # its place among the losses
# These count independent outcomes, so they mean the same on a busy instrument as on a slow one.
_PENALTIES = np.array([1.0, 6.0, 40.0, 200.0])
_MEMORY = 3000.0
_LEARNING_RATE = 1.5
_FEWEST_FRESH, _MOST_FRESH = 100.0, 4000.0  # timestamps between two fits

# Each feature's share of the penalty, by [whether the model has memory, kind of target].
PENALTY_SHARES = np.ones((2, FIRST_HORIZON + 1, FEATURES))
PENALTY_SHARES[..., CONSTANT] = 2.0, 0.1, 0.1  # the up-move's is a drift
PENALTY_SHARES[..., RAW_LOG_ODDS], PENALTY_SHARES[..., RAW_MEMORY] = 0.05, 0.2
PENALTY_SHARES[..., FIRST_ACTIVITY:] = 2.0
# The starting weights lean on the imbalance there, so it is what takes up an instrument's slope.
PENALTY_SHARES[1, :FIRST_HORIZON, IMBALANCE] = 0.05
PENALTY_SHARES[1, :FIRST_HORIZON, RAW_LOG_ODDS] = 0.3


class Learner(TypedDict):
    """The correction for one target. Weights are in log odds for each unit of their feature."""

    weights: Annotated[Vector[float], BY_FEATURE]  # the published mix
    start: Annotated[Vector[float], BY_FEATURE]  # what the regressions shrink towards
    experts: Annotated[Matrix[float], EXPERTS, BY_FEATURE]  # each regression's own weights
    loss: Annotated[Vector[float], EXPERTS + 1]  # the fading sum of each one's squared errors
    raw_handicap: float  # log odds against the raw model, before any record
    fresh: float  # timestamps since the last fit
    curvature: Annotated[Matrix[float], BY_FEATURE, BY_FEATURE]  # as in `add_case`
    pull: Annotated[Vector[float], BY_FEATURE]


@inlined
def corrected(
    weights: Floats, features: Floats, target: int, bid_raw: float, ask_raw: float
) -> tuple[float, float]:
    """The log odds for the bid and for the ask."""
    direction, shared = 0.0, weights[CONSTANT]
    for index in range(FIRST_DIRECTION, FIRST_ACTIVITY):
        direction += weights[index] * features[index]
    if target >= FIRST_HORIZON:
        for index in range(FIRST_ACTIVITY, FEATURES):
            shared += weights[index] * features[index]
    slope = 1 + weights[RAW_LOG_ODDS]
    return slope * bid_raw + shared + direction, slope * ask_raw + shared - direction


@apart
def learn(
    learner: Learner,
    case: Case,
    target: int,
    side: int,
    outcome: float,
    luck: float,
    shared: float,
    remembers: int,
    features: Floats,
    factor: Floats,
) -> None:
    """`shared` timestamps share an outcome. `features` and `factor` are room to work in."""
    size = FEATURES if target >= FIRST_HORIZON else FIRST_ACTIVITY
    raw = case["raw"][side, target]
    weight = min(case["weight"], shared) * (1.0 if target == UP else 0.5)  # a fill has two sides
    features[CONSTANT], features[RAW_LOG_ODDS] = 1.0, raw
    for index in range(FIRST_DIRECTION, size):
        features[index] = (
            -case["features"][index] if side and index < FIRST_ACTIVITY else case["features"][index]
        )
    curvature, fitted = learner["curvature"], dot(learner["weights"], features, size)
    add_case(curvature, learner["pull"], features, size, raw, fitted, outcome - luck, weight)
    for expert in range(EXPERTS + 1):
        said = case["experts"][side, target, expert] if expert != _RAW_MODEL else raw
        learner["loss"][expert] += weight * (outcome - sigmoid(said)) ** 2
    learner["fresh"] += weight
    if learner["fresh"] >= min(_FEWEST_FRESH + curvature[CONSTANT, CONSTANT] / 10, _MOST_FRESH):
        _refit(learner, size, shared, PENALTY_SHARES[remembers, min(target, FIRST_HORIZON)], factor)


@inlined
def _refit(learner: Learner, size: int, shared: float, shares: Floats, factor: Floats) -> None:
    loss, weights = learner["loss"], learner["weights"]
    curvature, pull = learner["curvature"], learner["pull"]
    least = loss[_RAW_MODEL]
    for expert in range(EXPERTS):
        set_penalties(curvature, size, _PENALTIES[expert] * shared, shares, factor)
        for index in range(size):
            learner["experts"][expert, index] = learner["start"][index]
        solve_towards(curvature, pull, size, factor, learner["experts"][expert])
        least = min(least, loss[expert])
    total = 0.0
    for expert in range(EXPERTS + 1):
        handicap = learner["raw_handicap"] * (expert == _RAW_MODEL)
        total += math.exp(_LEARNING_RATE / shared * (least - loss[expert]) - handicap)
    for index in range(size):
        weights[index] = 0.0
    for expert in range(EXPERTS):
        trust = math.exp(_LEARNING_RATE / shared * (least - loss[expert])) / total
        for index in range(size):
            weights[index] += trust * learner["experts"][expert, index]
    kept, learner["fresh"] = math.exp(-learner["fresh"] / (_MEMORY * shared)), 0.0
    for expert in range(EXPERTS + 1):
        loss[expert] *= kept
    for row in range(size):
        pull[row] *= kept
        for column in range(row + 1):
            curvature[row, column] *= kept
