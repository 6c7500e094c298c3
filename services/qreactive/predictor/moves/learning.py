"""Keeps a sample of the forecasts of the mid, and scores and teaches them once it has moved.

Outcomes come from the books alone, so none waits for an event to be classified.
"""

import math
from typing import Annotated, TypedDict

from qreactive.compiled.kernels import apart, inlined, subroutine
from qreactive.compiled.records import SCRATCH, Float32, Start, Vector
from qreactive.learning.features import clipped
from qreactive.learning.regression import (
    SQUARED_LOSS,
    Example,
    Workspace,
    add_example,
    dot,
    fade,
    fit,
)
from qreactive.learning.scores import Score, add_score
from qreactive.messages.events import State
from qreactive.messages.targets import AMOUNT, ROOT_MEAN_SQUARE
from qreactive.messages.updates import ASK, BID, SECOND
from qreactive.predictor.moves.features import (
    FROM_STEPS,
    MOVE_FEATURES,
    MOVE_TERMS,
    RECENT,
    SOONER,
    VARIANCE_FEATURES,
    VARIANCE_TERMS,
    Features,
)
from qreactive.predictor.moves.forecasts import (
    LONG,
    SHORT,
    Forecast,
    Learned,
    MoveRegression,
    Past,
    expected_move,
    write_scaled,
)
from qreactive.predictor.outcome_log import Log, add_outcome
from qreactive.tuning import Tuning

SLOTS = 128
_SHORT_SECONDS = 300.0  # or five horizons; the long span is ten times that


class MoveCase(TypedDict):
    seq: int
    ts_ns: int
    twice_mid: int  # billionths
    tick: int
    spread: int  # ticks
    trusted: int  # whether the signal's status was ok
    stamps: float  # that it stands for
    weight: float  # in independent cases
    unit: float  # of the move's terms, in billionths
    forecast: Forecast
    happened: Annotated[float, Start(math.nan)]  # the move, once it is known
    by_start: float  # the move that the starting weights expected
    move: Annotated[Vector[Float32], MOVE_FEATURES]
    variance: Annotated[Vector[Float32], VARIANCE_FEATURES]


class MoveLearner(TypedDict):
    """For one horizon. Cases are numbered, and lie at their number modulo SLOTS."""

    seconds: Annotated[float, SCRATCH]  # infinite for the mid's next change
    target: Annotated[int, SCRATCH]  # the move's place in TARGETS; its size has the next
    learned: Learned
    past: Past
    forecast: Forecast
    own_terms: Annotated[Vector[float], 2]  # RECENT and FROM_STEPS, of the last book
    scores: Annotated[Vector[Score], 2]  # the move's, and its size's
    since_case: int  # timestamps
    fresh: int  # cases since the last fit
    taught: int
    resolved: int
    made: int
    cases: Annotated[Vector[MoveCase], SLOTS]


@inlined
def is_case_due(learner: MoveLearner, least: int, stamps_in_horizon: float) -> bool:
    """At the usual pace the slots are half full. In a burst, cases lie further apart."""
    learner["since_case"] += 1
    taken, spacing = learner["made"] - learner["resolved"], stamps_in_horizon * (2 / SLOTS)
    crowding = 1 << max(12 * taken // SLOTS - 6, 0)
    return taken < SLOTS and learner["since_case"] >= max(least, spacing) * crowding


@apart
def add_case(
    learner: MoveLearner, features: Features, book: State, trusted: int, shared: float
) -> None:
    """Of the last book. `shared` timestamps share an outcome."""
    case, forecast = learner["cases"][learner["made"] & SLOTS - 1], learner["forecast"]
    case["seq"], case["ts_ns"], case["tick"] = book["seq"], book["ts_ns"], book["tick"]
    case["twice_mid"], case["trusted"] = book["px"][BID, 0] + book["px"][ASK, 0], trusted
    case["spread"] = (book["px"][ASK, 0] - book["px"][BID, 0]) // book["tick"]
    case["happened"] = math.nan
    case["stamps"], case["forecast"] = learner["since_case"], forecast
    case["weight"] = min(learner["since_case"] / shared, 1.0)
    plain = (forecast["usual"] * forecast["recent"]) ** 0.25
    case["unit"] = plain**0.7 * forecast["size"] ** 0.3
    case["by_start"] = expected_move(learner["learned"]["move"]["start"], features, forecast)
    write_scaled(features, forecast, case["unit"], case["move"], case["variance"])
    case["variance"][RECENT], case["variance"][FROM_STEPS] = learner["own_terms"]
    learner["made"], learner["since_case"] = learner["made"] + 1, 0


@inlined
def resolve_due(
    learner: MoveLearner, now_ns: int, twice_mid: int, work: Workspace, tuning: Tuning, log: Log
) -> None:
    """The mid has stood so until now."""
    while learner["resolved"] < learner["made"]:
        case = learner["cases"][learner["resolved"] & SLOTS - 1]
        if learner["seconds"] == math.inf:
            if twice_mid == case["twice_mid"]:
                return
        elif now_ns - case["ts_ns"] <= learner["seconds"] * SECOND:
            return
        learner["resolved"] += 1
        _resolve(learner, case, (twice_mid - case["twice_mid"]) / 2, work, tuning, log)


@apart
def _resolve(
    learner: MoveLearner, case: MoveCase, move: float, work: Workspace, tuning: Tuning, log: Log
) -> None:
    learned, forecast, terms = learner["learned"], case["forecast"], work["features"]
    raw = case["by_start"] if learner["seconds"] < math.inf else forecast["offset"]
    case["happened"], said = move, forecast["move"] + forecast["added_move"]
    _score(learner, case, AMOUNT, (said, raw, 0.0), move, log)
    for term in range(MOVE_TERMS):
        terms[term] = case["move"][term]
    tame = clipped(move, tuning["largest_move"] * forecast["size"] + case["tick"] / 2)
    outcome = (tame - forecast["offset"]) / case["unit"]
    example = Example(terms, MOVE_TERMS, 0.0, outcome, case["weight"])
    add_example(learned["move"], example, learned["move"]["weights"], SQUARED_LOSS, tuning)
    if learner["seconds"] < math.inf:
        _learn_size(learner, case, move, work, tuning, log)
    learned["cases"], learner["taught"] = learned["cases"] + case["weight"], learner["taught"] + 1
    learner["fresh"] += 1
    fewest, for_one_more, most = tuning["move_interval"]
    if learner["fresh"] >= min(fewest + learner["taught"] // for_one_more, most):
        _refit(learner, work, tuning)


@inlined
def _learn_size(
    learner: MoveLearner, case: MoveCase, move: float, work: Workspace, tuning: Tuning, log: Log
) -> None:
    """One step of Fisher scoring for a Gaussian's log variance, shortened after a surprise."""
    regression, forecast, terms = learner["learned"]["variance"], case["forecast"], work["features"]
    for term in range(VARIANCE_TERMS):
        terms[term] = case["variance"][term]
    share, plain = tuning["plain_variance_share"], math.sqrt(forecast["usual"] * forecast["recent"])
    by_start = math.exp(clipped(dot(regression["start"], terms, VARIANCE_TERMS), 6.0))
    raw = math.sqrt((1 - share) * forecast["usual"] * by_start + share * plain)
    said = forecast["size"] + forecast["added_size"], raw, math.sqrt(forecast["recent"])
    _score(learner, case, ROOT_MEAN_SQUARE, said, move, log)
    fitted = clipped(dot(regression["weights"], terms, VARIANCE_TERMS), 6.0)
    ratio = min(move**2 / (forecast["usual"] * math.exp(fitted)), tuning["largest_square"])
    curvature = max(ratio / 8, 1.0)
    outcome, weight = fitted + (ratio - 1) / curvature, case["weight"] * curvature / 2
    example = Example(terms, VARIANCE_TERMS, 0.0, outcome, weight)
    add_example(regression, example, regression["weights"], SQUARED_LOSS, tuning)
    past, span = learner["past"], max(_SHORT_SECONDS, 5 * learner["seconds"])
    # After a break, the past counts as if only a short span had passed.
    passed = min(max(case["ts_ns"] - past["ts_ns"], 0) / SECOND, span)
    square = min(
        move**2, 10 * tuning["largest_square"] * forecast["size"] ** 2 + case["tick"] ** 2.0
    )
    past["ts_ns"] = case["ts_ns"]
    for which, seconds in ((LONG, 10 * span), (SHORT, span)):
        kept = seconds / (seconds + passed)
        past["squares"][which] = past["squares"][which] * kept + case["stamps"] * square
        past["stamps"][which] = past["stamps"][which] * kept + case["stamps"]


@subroutine
def _score(
    learner: MoveLearner,
    case: MoveCase,
    kind: int,
    forecasts: tuple[float, float, float],
    move: float,
    log: Log,
) -> None:
    tick, which = case["tick"], int(kind == ROOT_MEAN_SQUARE)
    said, raw, baseline = forecasts[0] / tick, forecasts[1] / tick, forecasts[2] / tick
    if case["trusted"]:
        score, when = learner["scores"][which], case["ts_ns"]
        add_score(score, kind, (said, raw, baseline), move / tick, when, case["spread"])
    asked = case["seq"], case["ts_ns"], case["trusted"], case["spread"]
    figures = said, raw, baseline, move / tick
    add_outcome(log, learner["target"] + which, asked, (0, 0, 0.0, 0.0), figures)


@apart
def _refit(learner: MoveLearner, work: Workspace, tuning: Tuning) -> None:
    learned, learner["fresh"] = learner["learned"], 0
    move, variance = learned["move"], learned["variance"]
    strength = _strength(move, tuning)
    for term in range(MOVE_TERMS):
        move["weights"][term] = strength * move["start"][term]
        work["penalties"][term] = tuning["move_penalties"][int(term == SOONER)]
    fit(move, MOVE_TERMS, work, move["weights"])
    for term in range(VARIANCE_TERMS):
        variance["weights"][term] = variance["start"][term]
        work["penalties"][term] = tuning["variance_penalties"][int(term > 0)]
    fit(variance, VARIANCE_TERMS, work, variance["weights"])
    kept = tuning["move_memory"] / learned["cases"]
    if kept < 1:
        learned["cases"] *= kept
        fade(move, MOVE_TERMS, kept)
        fade(variance, VARIANCE_TERMS, kept)


@inlined
def _strength(regression: MoveRegression, tuning: Tuning) -> float:
    """Instruments differ most in how far they follow the starting weights as a whole."""
    start, found = regression["start"], tuning["strength_penalty"]
    expected = found
    for row in range(MOVE_TERMS):
        found += start[row] * regression["gradient"][row]
        before = dot(regression["curvature"][row], start, row)
        expected += start[row] * (2 * before + regression["curvature"][row, row] * start[row])
    return found / expected
