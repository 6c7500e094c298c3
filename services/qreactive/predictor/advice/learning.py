"""Runs one trial after another in a stream, and learns from each once its events are known."""

import math
from typing import Annotated, TypedDict

from qreactive.compiled.kernels import apart, inlined, kernel, subroutine
from qreactive.compiled.records import SCRATCH, Floats, Vector
from qreactive.messages.events import CLOSED, CROSSED, MARKET, OK, ONE_SIDED, Event, State
from qreactive.messages.targets import FILL, TARGETS, UP
from qreactive.messages.updates import ASK, BID, SECOND
from qreactive.predictor.advice.choosing import NODES, CostWeights
from qreactive.predictor.advice.fitting import Equations, FitBuffers, add_trial, refit
from qreactive.predictor.advice.market_view import MarketView, set_activity, set_book, set_signals
from qreactive.predictor.advice.trials import (
    NOT_YET,
    Trial,
    arrive,
    latency_of,
    meet_event,
    place_shadows,
)
from qreactive.predictor.recent import Recent, follow_book

# Among a signal's values.
P_UP, (P_FILL_BID, P_FILL_ASK) = int(TARGETS[UP]["column"][BID]), TARGETS[FILL]["column"].tolist()
_WAITING_TRIALS = 32


class AdviceLearner(TypedDict):
    lot: Annotated[float, SCRATCH]  # the lots in one of the feed's size units
    start: CostWeights
    weights: CostWeights
    sums: Annotated[Vector[Equations], NODES]
    recent: Recent

    # The last usable book.
    view: MarketView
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
    work: Annotated[FitBuffers, SCRATCH]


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
    follow_book(learner["recent"], state, learner["lot"], learner["work"]["tuning"])
    learner["predicted"] = False
    if state["status"] == OK:
        view, p_up = learner["view"], values[P_UP, column]
        set_book(view, state, learner["lot"])
        set_activity(view, learner["recent"]["activity"])
        set_signals(view, p_up, values[P_FILL_BID, column], values[P_FILL_ASK, column])
        learner["seq"], learner["ts_ns"] = state["seq"], state["ts_ns"]
        learner["tick"], learner["predicted"] = state["tick"], not math.isnan(p_up)
    while taken < len(events) and events[taken]["known_seq"] <= state["seq"]:
        _follow_event(learner, events[taken])
        taken += 1
    return taken


@inlined
def _leave_timestamp(learner: AdviceLearner, next_ns: int) -> None:
    """The view is the last of its timestamp, and lasts until then."""
    view, tuning = learner["view"], learner["work"]["tuning"]
    trial = learner["trials"][(learner["made"] - 1) % _WAITING_TRIALS]
    is_trial = learner["learned"] < learner["made"] and trial["end_seq"] == NOT_YET
    seconds = (learner["ts_ns"] - learner["start_ns"]) / SECOND
    changed = (
        view["price"][BID, 0] != learner["start_price"][BID]
        or view["price"][ASK, 0] != learner["start_price"][ASK]
        or abs(view["p_up"] - learner["start_p_up"]) > tuning["trial_change"]
        or seconds * view["pace"] > tuning["longest_trial"]
    )
    if not learner["running"] or (changed and not (is_trial and trial["arrival_seq"] == NOT_YET)):
        if is_trial:
            trial["end"], trial["end_seq"], trial["seconds"] = view, learner["seq"], seconds
        is_trial = _start_stretch(learner)
        trial = learner["trials"][(learner["made"] - 1) % _WAITING_TRIALS]
    waited = (next_ns - learner["start_ns"]) / SECOND
    if is_trial and trial["arrival_seq"] == NOT_YET and waited > latency_of(learner["made"]):
        arrive(trial, view)
        trial["arrival_seq"] = learner["seq"]


@apart
def _start_stretch(learner: AdviceLearner) -> bool:
    """Returns whether it is a trial."""
    view = learner["view"]
    learner["running"], learner["start_ns"] = True, learner["ts_ns"]
    learner["start_p_up"] = view["p_up"]
    for side in range(2):
        learner["start_price"][side] = view["price"][side, 0]
    learner["to_leave_out"] -= 1
    if learner["to_leave_out"] >= 0 or learner["made"] - learner["learned"] == _WAITING_TRIALS:
        return False
    in_a_row, for_one_more, most = learner["work"]["tuning"]["trial_thinning"]
    learner["to_leave_out"] = min(max((learner["made"] - in_a_row) // for_one_more, 0), most)
    trial = learner["trials"][learner["made"] % _WAITING_TRIALS]
    learner["made"] += 1
    trial["start"], trial["start_seq"], trial["tick"] = view, learner["seq"], learner["tick"]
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
    add_trial(learner["sums"], learner["weights"], trial, learner["work"])
    if (learner["learned"] + 1) % learner["work"]["tuning"]["advice_interval"] == 0:
        for node in range(NODES):
            start, weights = learner["start"]["of"][node], learner["weights"]["of"][node]
            refit(learner["sums"][node], start, learner["work"], weights)
