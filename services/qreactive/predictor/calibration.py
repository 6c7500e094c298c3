"""The calibration layer: a correction to the raw log odds, learned from resolved outcomes.

Four ridge regressions, from bold to timid, compete with the raw model. Each is judged on what it
said before the outcome was known, and the published weights are their mix by that record.
"""

import math
from typing import Any

import numpy as np

from qreactive.compiled.kernels import inlined, subroutine
from qreactive.model.counts import Floats
from qreactive.predictor.features import CONSTANT, FEATURES, FIRST_FLOW, RAW, SIGNED
from qreactive.predictor.logistic import add_case, dot, sigmoid, solve_ridge
from qreactive.predictor.targets import FIRST_HORIZON, UP

EXPERTS = 4
# These count independent outcomes, so they mean the same on a busy instrument as on a slow one.
_PENALTIES = np.array([1.0, 6.0, 40.0, 200.0])
_MEMORY = 3000.0
_LEARNING_RATE = 1.5
_FEWEST_FRESH, _MOST_FRESH = 100.0, 4000.0  # timestamps between two fits

# Each feature's share of the penalty: for the up-move, whose constant is a drift, and for fills.
_SHARES = np.ones((2, FEATURES))
_SHARES[:, CONSTANT], _SHARES[:, RAW], _SHARES[:, SIGNED:] = (2.0, 0.1), 0.05, 2.0

LEARNER = np.dtype(
    [
        ("weights", "f8", (FEATURES,)),
        ("experts", "f8", (EXPERTS, FEATURES)),
        ("loss", "f8", (EXPERTS + 1,)),  # the raw model's is last
        ("fresh", "f8"),  # cases since the last fit
        ("sums", "f8", (FEATURES + 1, FEATURES)),
    ]
)


@inlined
def corrected(
    weights: Floats, x: Floats, target: int, bid_raw: float, ask_raw: float
) -> tuple[float, float]:
    signed, shared = 0.0, weights[CONSTANT]
    for index in range(FIRST_FLOW, SIGNED):
        signed += weights[index] * x[index]
    if target >= FIRST_HORIZON:
        for index in range(SIGNED, FEATURES):
            shared += weights[index] * x[index]
    slope = 1 + weights[RAW]
    return slope * bid_raw + shared + signed, slope * ask_raw + shared - signed


@subroutine
def learn(
    learner: Any,
    case: Any,
    target: int,
    side: int,
    outcome: float,
    shared: float,
    x: Floats,
    factor: Floats,
) -> None:
    """`shared` is how many timestamps share an outcome. `x` and `factor` are room to work in."""
    size = FEATURES if target >= FIRST_HORIZON else SIGNED
    raw, weight = (
        case["raw"][side, target],
        min(case["weight"], shared) * (1.0 if target == UP else 0.5),
    )
    x[CONSTANT], x[RAW] = 1.0, raw
    for index in range(FIRST_FLOW, size):
        x[index] = -case["x"][index] if side and index < SIGNED else case["x"][index]
    add_case(learner["sums"], x, size, raw, dot(learner["weights"], x, size), outcome, weight)
    for expert in range(EXPERTS + 1):
        said = case["experts"][side, target, expert] if expert < EXPERTS else raw
        learner["loss"][expert] += weight * (outcome - sigmoid(said)) ** 2
    learner["fresh"] += weight
    if learner["fresh"] >= min(_FEWEST_FRESH + learner["sums"][0, 0] / 10, _MOST_FRESH):
        _refit(learner, size, shared, _SHARES[min(target, 1)], factor)


@inlined
def _refit(learner: Any, size: int, shared: float, shares: Floats, factor: Floats) -> None:
    loss, sums, weights = learner["loss"], learner["sums"], learner["weights"]
    least = loss[EXPERTS]
    for expert in range(EXPERTS):
        solve_ridge(
            sums, size, _PENALTIES[expert] * shared, shares, factor, learner["experts"][expert]
        )
        least = min(least, loss[expert])
    total = 0.0
    for expert in range(EXPERTS + 1):
        total += math.exp(_LEARNING_RATE / shared * (least - loss[expert]))
    for index in range(size):
        weights[index] = 0.0
    for expert in range(EXPERTS):
        trust = math.exp(_LEARNING_RATE / shared * (least - loss[expert])) / total
        for index in range(size):
            weights[index] += trust * learner["experts"][expert, index]
    kept, learner["fresh"] = math.exp(-learner["fresh"] / (_MEMORY * shared)), 0.0
    for expert in range(EXPERTS + 1):
        loss[expert] *= kept
    for row in range(FEATURES + 1):
        for index in range(size):
            sums[row, index] *= kept
