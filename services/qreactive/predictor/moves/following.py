"""Follows a stream's books, and gives each one the forecasts of the mid."""

import math
from typing import Annotated, TypedDict

import numpy as np

from qreactive.compiled.kernels import inlined
from qreactive.compiled.records import SCRATCH, Floats, Vector
from qreactive.learning.features import clipped
from qreactive.learning.regression import Workspace
from qreactive.messages.events import OK, State
from qreactive.messages.updates import ASK, BID, PRICE_SCALE, SECOND
from qreactive.predictor.moves.features import FROM_STEPS, RECENT, Features
from qreactive.predictor.moves.forecasts import expected_move, forecast_size, set_next_step
from qreactive.predictor.moves.learning import MoveLearner, add_case, is_case_due, resolve_due
from qreactive.predictor.moves.variation import (
    STAMPS,
    Variation,
    longest_step,
    note_variation,
    pass_variation,
)
from qreactive.predictor.outcome_log import Log
from qreactive.predictor.pressure import Pressure, note_pressure, pass_pressure
from qreactive.tuning import Tuning

NEXT_STEP = 0  # the first learner is for the mid's next change, and each horizon has one after it


class Moves(TypedDict):
    pressure: Pressure
    variation: Variation
    features: Features  # of the last book
    stamps: int  # that could have had a case
    corrects_steps: Annotated[int, SCRATCH]  # whether the next change is more than the tables say


@inlined
def sample_moves(
    moves: Moves,
    learners: Vector[MoveLearner],
    book: State,
    trusted: int,
    spans: tuple[float, float],
    tuning: Tuning,
) -> None:
    """At the last book of a timestamp. `spans` are the timestamps that share the next change, and
    the shortest horizon that the feed can show."""
    (until_a_move, shortest), moves["stamps"] = spans, moves["stamps"] + 1
    least = min(1 + moves["stamps"] // tuning["move_thinning"], tuning["widest_move_spacing"])
    pace = moves["variation"]["usual"][STAMPS]
    for learner in learners:
        seconds = learner["seconds"]
        stamps = until_a_move if seconds == math.inf else pace * seconds
        has_forecast = learner["forecast"]["size"] > 0  # not in the state of an older release
        if has_forecast and seconds >= shortest and is_case_due(learner, least, stamps):
            add_case(learner, moves["features"], book, trusted, max(stamps / 2, 1.0))


@inlined
def follow_mid(
    moves: Moves,
    learners: Vector[MoveLearner],
    book: State,
    new_stamp: bool,
    usual: tuple[float, float],
    work: Workspace,
    tuning: Tuning,
    log: Log,
) -> None:
    """`usual` are a best queue in size units, and the spread in ticks."""
    pressure, variation = moves["pressure"], moves["variation"]
    if new_stamp and book["open_ns"] < 0:  # time has passed without a usable book
        pressure["has_book"] = False
        for learner in learners:
            learner["resolved"] = learner["made"]
    elif new_stamp:
        before, seconds = pressure["px"][BID, 0] + pressure["px"][ASK, 0], book["open_ns"] / SECOND
        for index in range(NEXT_STEP + 1, len(learners)):
            resolve_due(learners[index], book["ts_ns"], before, work, tuning, log)
        pass_pressure(pressure, seconds)
        pass_variation(variation, seconds)
    if book["status"] == OK:
        note_pressure(pressure, book, usual[0], longest_step(variation, usual[1] * book["tick"]))
        note_variation(variation, book, pressure["step"], usual[0])
        if pressure["step"]:
            twice_mid = book["px"][BID, 0] + book["px"][ASK, 0]
            resolve_due(learners[NEXT_STEP], book["ts_ns"], twice_mid, work, tuning, log)


@inlined
def forecast_moves(
    moves: Moves, learners: Vector[MoveLearner], by_tables: float, tuning: Tuning
) -> None:
    """After the book's features are written. `by_tables` is the next change, in billionths."""
    features, variation, sooner, smallest = moves["features"], moves["variation"], 0.0, 0.0
    step, weights = learners[NEXT_STEP]["forecast"], learners[NEXT_STEP]["learned"]["move"]
    set_next_step(variation, by_tables, step)
    corrected = expected_move(weights["weights"], features, step)
    step["move"] = corrected if moves["corrects_steps"] else by_tables
    for index in range(NEXT_STEP + 1, len(learners)):
        learner, forecast = learners[index], learners[index]["forecast"]
        learned, past, seconds = learner["learned"], learner["past"], learner["seconds"]
        of_size = learned["variance"]["weights"]
        forecast_size(of_size, past, variation, seconds, features, tuning, forecast)
        learner["own_terms"][0] = features["variance"][RECENT]
        learner["own_terms"][1] = features["variance"][FROM_STEPS]
        forecast["sooner"] = sooner
        # More time never lowers the risk, and no mean exceeds its root mean square.
        smallest = forecast["size"] = max(forecast["size"], smallest)
        move = expected_move(learned["move"]["weights"], features, forecast)
        sooner = forecast["move"] = clipped(move, 0.9 * smallest)


@inlined
def write_moves(learners: Vector[MoveLearner], tick: int, value: Floats) -> None:
    """Into a signal's last values, to a ten-thousandth of a tick. A volatility is never 0."""
    column, grain = len(value) - 2 * (len(learners) - 1), tick / 1e4
    for index in range(NEXT_STEP + 1, len(learners)):
        forecast = learners[index]["forecast"]
        move = forecast["move"] + forecast["added_move"]
        size = forecast["size"] + forecast["added_size"]
        value[column] = np.rint(move / grain) * tick / (1e4 * PRICE_SCALE)
        value[column + 1] = np.ceil(size / grain) * tick / (1e4 * PRICE_SCALE)
        column += 2
