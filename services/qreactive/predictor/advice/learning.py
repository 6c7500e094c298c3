"""Runs one trial after another in a stream, and learns from each once its events are known."""

import math
from typing import Annotated, TypedDict

from qreactive.compiled.kernels import apart, inlined, kernel, subroutine
from qreactive.compiled.records import SCRATCH, Floats, Vector
from qreactive.messages.events import CLOSED, CROSSED, MARKET, OK, ONE_SIDED, Event, State
from qreactive.messages.signals import QUOTE_NAMES
from qreactive.messages.updates import ASK, BID, SECOND
from qreactive.predictor.advice.choosing import NODES, CostWeights
from qreactive.predictor.advice.fitting import Equations, Room, add_trial, refit
from qreactive.predictor.advice.scene import Scene, set_activity, set_book, set_signals
from qreactive.predictor.advice.trials import (
    NOT_YET,
    Trial,
    arrive,
    latency_of,
    meet_event,
    place_shadows,
)
from qreactive.predictor.recent import Recent, follow_book

P_UP = len(QUOTE_NAMES)  # in a signal's values. The two fills follow

# A trial ends when a best price changes, `p_up` has changed so much, or after so much market time.
_CHANGE_OF_P_UP, _LONGEST_TRIAL = 0.10, 0.6
_PENALTY = 10.0  # towards the starting weights, in shadows
_WAITING_TRIALS = 32
_TRIALS_BETWEEN_FITS, _KEPT_TRIALS = 32, 20_000
# As data piles up, trials are left out between two that are run.
_TRIALS_IN_A_ROW, _TRIALS_FOR_ONE_MORE_LEFT_OUT, _MOST_LEFT_OUT = 6000, 300, 64


class AdviceLearner(TypedDict):
    lot: Annotated[float, SCRATCH]  # the lots in one of the feed's size units
    start: CostWeights
    weights: CostWeights
    sums: Annotated[Vector[Equations], NODES]
    recent: Recent

    # The last usable book.
    scene: Scene
    seq: int
    ts_ns: int
    tick: int
    predicted: int  # whether it is the newest book, and has signals

    # The stretch since the market last changed. Unless it is left out, it is the newest trial.
    running: int
    to_leave_out: int
    start_ns: int
    start_price: Annotated[Vector[int], 2]
    start_p_up: float

    # Trials are numbered, and lie at their number modulo _WAITING_TRIALS.
    learned: int
    made: int
    trials: Annotated[Vector[Trial], _WAITING_TRIALS]
    room: Annotated[Room, SCRATCH]


@kernel
def learn_advice(
    learners: Vector[AdviceLearner],
    states: Vector[State],
    events: Vector[Event],
    values: Floats,
    column: int,
) -> None:
    """The signals of these books are in `values`, from that column on."""
    taken = 0
    for state in states:
        taken = follow_row(learners[0], state, events, taken, values, column)
        column += state["status"] != CLOSED


@subroutine
def follow_row(
    learner: AdviceLearner,
    state: State,
    events: Vector[Event],
    taken: int,
    values: Floats,
    column: int,
) -> int:
    """Takes and returns the first of the events that has not been used."""
    if learner["predicted"] and state["ts_ns"] != learner["ts_ns"]:
        _leave_timestamp(learner, state["ts_ns"])
    follow_book(learner["recent"], state, learner["lot"])
    learner["predicted"] = False
    if state["status"] == OK:
        scene, p_up = learner["scene"], values[P_UP, column]
        set_book(scene, state, learner["lot"])
        set_activity(scene, learner["recent"]["activity"])
        set_signals(scene, p_up, values[P_UP + 1, column], values[P_UP + 2, column])
        learner["seq"], learner["ts_ns"] = state["seq"], state["ts_ns"]
        learner["tick"], learner["predicted"] = state["tick"], not math.isnan(p_up)
    while taken < len(events) and events[taken]["known_seq"] <= state["seq"]:
        _follow_event(learner, events[taken])
        taken += 1
    return taken


@inlined
def _leave_timestamp(learner: AdviceLearner, next_ns: int) -> None:
    """The scene is the last of its timestamp, and lasts until then."""
    scene = learner["scene"]
    trial = learner["trials"][(learner["made"] - 1) % _WAITING_TRIALS]
    is_trial = learner["learned"] < learner["made"] and trial["end_seq"] == NOT_YET
    seconds = (learner["ts_ns"] - learner["start_ns"]) / SECOND
    changed = (
        scene["price"][BID, 0] != learner["start_price"][BID]
        or scene["price"][ASK, 0] != learner["start_price"][ASK]
        or abs(scene["p_up"] - learner["start_p_up"]) > _CHANGE_OF_P_UP
        or seconds * scene["pace"] > _LONGEST_TRIAL
    )
    if not learner["running"] or (changed and not (is_trial and trial["arrival_seq"] == NOT_YET)):
        if is_trial:
            trial["end"], trial["end_seq"], trial["seconds"] = scene, learner["seq"], seconds
        is_trial = _start_stretch(learner)
        trial = learner["trials"][(learner["made"] - 1) % _WAITING_TRIALS]
    waited = (next_ns - learner["start_ns"]) / SECOND
    if is_trial and trial["arrival_seq"] == NOT_YET and waited > latency_of(learner["made"]):
        arrive(trial, scene)
        trial["arrival_seq"] = learner["seq"]


@apart
def _start_stretch(learner: AdviceLearner) -> bool:
    """Returns whether it is a trial."""
    scene = learner["scene"]
    learner["running"], learner["start_ns"] = True, learner["ts_ns"]
    learner["start_p_up"] = scene["p_up"]
    for side in range(2):
        learner["start_price"][side] = scene["price"][side, 0]
    learner["to_leave_out"] -= 1
    if learner["to_leave_out"] >= 0 or learner["made"] - learner["learned"] == _WAITING_TRIALS:
        return False
    surplus = (learner["made"] - _TRIALS_IN_A_ROW) // _TRIALS_FOR_ONE_MORE_LEFT_OUT
    learner["to_leave_out"] = min(max(surplus, 0), _MOST_LEFT_OUT)
    trial = learner["trials"][learner["made"] % _WAITING_TRIALS]
    learner["made"] += 1
    trial["start"], trial["start_seq"], trial["tick"] = scene, learner["seq"], learner["tick"]
    trial["arrival_seq"] = trial["end_seq"] = NOT_YET
    place_shadows(trial, learner["made"])
    return True


@inlined
def _follow_event(learner: AdviceLearner, event: Event) -> None:
    while learner["learned"] < learner["made"]:
        trial = learner["trials"][learner["learned"] % _WAITING_TRIALS]
        if event["seq"] <= trial["start_seq"]:
            return
        if event["seq"] > trial["end_seq"]:
            _learn(learner, trial)
        elif event["kind"] <= MARKET:
            meet_event(trial, event, learner["lot"])
            return
        elif event["kind"] == CROSSED or event["kind"] == ONE_SIDED:
            return  # nothing was lost
        else:
            learner["running"] &= trial["end_seq"] != NOT_YET
        learner["learned"] += 1


@apart
def _learn(learner: AdviceLearner, trial: Trial) -> None:
    add_trial(learner["sums"], learner["weights"], trial, learner["room"])
    if (learner["learned"] + 1) % _TRIALS_BETWEEN_FITS == 0:
        kept, system = 1 - _TRIALS_BETWEEN_FITS / _KEPT_TRIALS, learner["room"]["system"]
        for node in range(NODES):
            start, weights = learner["start"]["of"][node], learner["weights"]["of"][node]
            refit(learner["sums"][node], start, _PENALTY, kept, system, weights)
