"""The calibration layer: a correction to the raw model, learned from resolved outcomes.

Four ridge regressions, the experts, differ in their penalty and compete with the raw model. Each is
judged on what it said before the outcome was known, and the published weights are their mix.
"""

import math
from typing import Annotated

import numpy as np

from qreactive.compiled.kernels import apart, inlined
from qreactive.compiled.records import Floats, Matrix, Vector
from qreactive.learning.features import CONSTANT
from qreactive.learning.regression import (
    Example,
    Regression,
    Workspace,
    add_example,
    fade,
    fit,
    forecast_of,
    variance,
)
from qreactive.messages.targets import FIRST_ORDER_TARGET, FIRST_TIMED, TARGETS
from qreactive.messages.updates import ASK, BID
from qreactive.predictor.signals.cases import EXPERTS, Case
from qreactive.predictor.signals.features import (
    FEATURES,
    FIRST_ACTIVITY,
    FIRST_DIRECTION,
    IMBALANCE,
    RAW_LOG_ODDS,
    RAW_MEMORY,
    SIGNAL_FEATURES,
    SPREAD,
)
from qreactive.tuning import Tuning

_RAW_MODEL = EXPERTS  # its place among the losses


@SIGNAL_FEATURES.sizes
class Learner(Regression):
    """The correction for one target. Its experts share one regression's sums."""

    weights: Annotated[Vector[float], SIGNAL_FEATURES]  # the published mix
    start: Annotated[Vector[float], SIGNAL_FEATURES]  # what the experts shrink towards
    experts: Annotated[Matrix[float], EXPERTS, SIGNAL_FEATURES]  # each one's own weights
    loss: Annotated[Vector[float], EXPERTS + 1]  # the fading sum of each one's squared errors
    raw_handicap: float  # log odds against the raw model, before any record
    fresh: float  # timestamps since the last fit


def penalty_shares(tuning: Tuning) -> Floats:
    """Each feature's, by [whether the model has memory, target]."""
    shares, has_sides = np.ones((2, FIRST_ORDER_TARGET, FEATURES)), TARGETS["sides"] > 1
    constant = np.where(has_sides, tuning["constant_share"], tuning["drift_share"])
    shares[..., CONSTANT] = constant[:FIRST_ORDER_TARGET]
    shares[..., SPREAD] = np.where(has_sides, tuning["spread_share"], 1e9)[:FIRST_ORDER_TARGET]
    shares[..., RAW_LOG_ODDS] = tuning["raw_share"]
    shares[..., RAW_MEMORY] = tuning["raw_memory_share"]
    shares[..., FIRST_ACTIVITY:] = tuning["activity_share"]
    shares[1, :FIRST_TIMED, IMBALANCE] = tuning["race_imbalance_share"]
    shares[1, :FIRST_TIMED, RAW_LOG_ODDS] = tuning["race_raw_share"]
    return shares


@inlined
def corrected(weights: Floats, features: Floats, target: int, raw: Floats) -> tuple[float, float]:
    """For the bid and for the ask: log odds, or an amount."""
    direction, shared = 0.0, weights[CONSTANT] + weights[SPREAD] * features[SPREAD]
    for index in range(FIRST_DIRECTION, FIRST_ACTIVITY):
        direction += weights[index] * features[index]
    if target >= FIRST_TIMED:
        for index in range(FIRST_ACTIVITY, FEATURES):
            shared += weights[index] * features[index]
    slope = 1 + weights[RAW_LOG_ODDS]
    bid, ask = slope * raw[BID, target] + shared, slope * raw[ASK, target] + shared
    return bid + direction, ask - direction


@apart
def learn(
    learner: Learner,
    case: Case,
    label: tuple[int, int, float, float],
    shared: float,
    shares: Floats,
    work: Workspace,
    tuning: Tuning,
) -> None:
    """`label` is the target, side, outcome and its noise. `shared` timestamps share an outcome."""
    target, side, outcome, noise = label
    size = FEATURES if target >= FIRST_TIMED else FIRST_ACTIVITY
    features, loss = work["features"], TARGETS[target]["kind"]
    weight = min(case["weight"], shared) / TARGETS[target]["sides"]
    features[CONSTANT], features[RAW_LOG_ODDS] = 1.0, case["raw"][side, target]
    for index in range(SPREAD, size):
        flips = side and FIRST_DIRECTION <= index < FIRST_ACTIVITY
        features[index] = -case["features"][index] if flips else case["features"][index]
    raw = features[RAW_LOG_ODDS]
    example = Example(features, size, raw, outcome - noise, weight)
    add_example(learner, example, learner["weights"], loss, tuning)
    for expert in range(EXPERTS + 1):
        said = case["experts"][side, target, expert] if expert != _RAW_MODEL else raw
        learner["loss"][expert] += weight * (outcome - forecast_of(said, loss)) ** 2
    learner["fresh"] += weight
    interval, curvature = tuning["signal_interval"], learner["curvature"][CONSTANT, CONSTANT]
    if learner["fresh"] >= min(interval[0] + curvature / interval[1], interval[2]):
        _refit(learner, size, shared, shares, work, tuning)


@inlined
def _refit(
    learner: Learner, size: int, shared: float, shares: Floats, work: Workspace, tuning: Tuning
) -> None:
    loss, weights, rate = learner["loss"], learner["weights"], tuning["mixing_rate"] / shared
    least = loss[_RAW_MODEL]
    for expert in range(EXPERTS):
        penalty = tuning["expert_penalties"][expert] * shared
        for index in range(size):
            work["penalties"][index] = penalty * shares[index] * variance(learner, index, tuning)
            learner["experts"][expert, index] = learner["start"][index]
        fit(learner, size, work, learner["experts"][expert])
        least = min(least, loss[expert])
    total = 0.0
    for expert in range(EXPERTS + 1):
        handicap = learner["raw_handicap"] * (expert == _RAW_MODEL)
        total += math.exp(rate * (least - loss[expert]) - handicap)
    for index in range(size):
        weights[index] = 0.0
    for expert in range(EXPERTS):
        trust = math.exp(rate * (least - loss[expert])) / total
        for index in range(size):
            weights[index] += trust * learner["experts"][expert, index]
    kept, learner["fresh"] = math.exp(-learner["fresh"] / (tuning["signal_memory"] * shared)), 0.0
    for expert in range(EXPERTS + 1):
        loss[expert] *= kept
    fade(learner, size, kept)
