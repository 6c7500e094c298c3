"""Runs one trial after another in a stream, and learns from each once its events are known."""

import math
from typing import Annotated, TypedDict

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.kernels import apart, inlined, kernel, subroutine
from qreactive.compiled.records import SCRATCH, Floats, Matrix, Vector
from qreactive.matching.resting import TRADES_ITS_SIZE, Rules, flow_of
from qreactive.matching.rules import queue_rule
from qreactive.messages.advice import DEFAULT_LATENCY
from qreactive.messages.events import (
    CLOSED,
    CROSSED,
    MARKET,
    OK,
    ONE_SIDED,
    OURS_ALONE,
    Event,
    State,
)
from qreactive.messages.settings import Settings
from qreactive.messages.signals import STATUS
from qreactive.messages.targets import FILL, TARGETS, UP
from qreactive.messages.updates import ASK, BID, SECOND, Feed
from qreactive.predictor.advice.fitting import Equations, FitBuffers, add_trial, refit
from qreactive.predictor.advice.market_view import MarketView, set_activity, set_book, set_signals
from qreactive.predictor.advice.race import LANES, Race, catch_up, end_trial, meet_flow
from qreactive.predictor.advice.trials import (
    NO_LANE,
    NOT_YET,
    Trial,
    arrive,
    meet_shadows,
    place_shadows,
    trial_draw,
    trial_latency,
)
from qreactive.predictor.advice.weights import FORECASTS, NODES, POLICIES, USUAL_BOOKS, CostWeights
from qreactive.predictor.outcome_log import Log
from qreactive.predictor.recent import Recent, follow_book
from qreactive.tuning import Tuning

# Among a signal's values.
P_UP, (P_FILL_BID, P_FILL_ASK) = int(TARGETS[UP]["column"][BID]), TARGETS[FILL]["column"].tolist()
_WAITING_TRIALS = 32
_RACE_STRETCHES = 1024  # the race runs through so many in a row, and starts heats in the first half
_HEAT_PERIOD_NS = 64 * SECOND // LANES  # at a fine tick. A lane is free again by its next turn


class AdviceLearner(TypedDict):
    lot: Annotated[float, SCRATCH]  # the lots in one of the feed's size units
    cancellations: Annotated[int, SCRATCH]  # the rule for where they fall
    start: CostWeights
    weights: CostWeights
    sums: Annotated[Matrix[Equations], NODES, POLICIES]
    race: Race
    recent: Recent

    # The last usable book.
    view: MarketView
    seq: int
    ts_ns: int
    tick: int
    predicted: int  # whether it is the newest book, and has signals
    trusted: int  # whether their status is ok

    # The stretch since the market last changed. Unless it is left out, it is the newest trial.
    running: int
    stretches: int
    to_leave_out: int
    start_ns: int
    start_price: Annotated[Vector[int], 2]
    start_p_up: float

    # Trials are numbered, and lie at their number modulo _WAITING_TRIALS.
    learned: int
    made: int
    only_raced: int  # of those that were made, and of those that were learned
    only_raced_learned: int
    trials: Annotated[Vector[Trial], _WAITING_TRIALS]
    work: Annotated[FitBuffers, SCRATCH]


def adopt_feed(learners: Vector[AdviceLearner], feed: Feed) -> None:
    """Learning goes by the default queue rule, whichever the user has chosen."""
    learners["lot"] = 10.0**-feed.size_decimals
    learners["cancellations"] = queue_rule(Settings.cancellations, knows_sizes=not feed.conflated)


@kernel
def learn_advice(
    learners: Vector[AdviceLearner],
    states: Vector[State],
    events: Vector[Event],
    keys: NDArray[np.int64],
    values: Floats,
    column: int,
    logs: Vector[Log],
) -> None:
    """The signals of these books are in `keys` and `values`, from that column on."""
    learner, race, log, taken = learners[0], learners[0]["race"], logs[0], 0
    for state in states:
        taken = follow_row(learner, state, events, taken, values, column)
        learner["trusted"] = state["status"] == OK and keys[STATUS, column] == OK
        column += state["status"] != CLOSED
        for index in range(min(race["unlogged"], log["capacity"] - log["used"])):
            race["scored"][index]["known_seq"] = state["seq"]
            log["rows"][log["used"]] = race["scored"][index]
            log["used"] += 1
        race["unlogged"] = 0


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
    if state["open_ns"] == OURS_ALONE:
        return taken
    if learner["predicted"] and state["ts_ns"] != learner["ts_ns"]:
        _leave_timestamp(learner, state["ts_ns"])
    if state["open_ns"] < 0 and state["ts_ns"] != learner["recent"]["ts_ns"]:
        _drop_stretch(learner)
    follow_view(learner, state, values, column)
    while taken < len(events) and events[taken]["known_seq"] <= state["seq"]:
        _follow_event(learner, events[taken])
        taken += 1
    return taken


@inlined
def follow_view(learner: AdviceLearner, state: State, values: Floats, column: int) -> None:
    """The part of `follow_row` that learns nothing."""
    follow_book(learner["recent"], state, learner["lot"], learner["work"]["tuning"])
    learner["predicted"] = False
    if state["status"] == OK:
        view, p_up = learner["view"], values[P_UP, column]
        set_book(view, state, learner["recent"], learner["lot"])
        set_activity(view, learner["recent"])
        set_signals(view, p_up, values[P_FILL_BID, column], values[P_FILL_ASK, column])
        learner["seq"], learner["ts_ns"] = state["seq"], state["ts_ns"]
        learner["tick"], learner["predicted"] = state["tick"], not math.isnan(p_up)


@subroutine
def _drop_stretch(learner: AdviceLearner) -> None:
    """Time has passed without a usable book, which is no part of any order's wait."""
    trial = learner["trials"][(learner["made"] - 1) % _WAITING_TRIALS]
    if learner["learned"] < learner["made"] and trial["end_seq"] == NOT_YET:
        learner["made"] -= 1
        learner["only_raced"] -= not trial["teaches"]
    learner["running"] = False


@inlined
def _leave_timestamp(learner: AdviceLearner, next_ns: int) -> None:
    """The view is the last of its timestamp, and lasts until then."""
    view, tuning = learner["view"], learner["work"]["tuning"]
    trial = learner["trials"][(learner["made"] - 1) % _WAITING_TRIALS]
    is_trial = learner["learned"] < learner["made"] and trial["end_seq"] == NOT_YET
    # A user's order comes at any time. Heats that followed each other would start in busy moments.
    due_ns = (learner["ts_ns"] // _HEAT_PERIOD_NS + 1) * _HEAT_PERIOD_NS
    by_the_clock = view["unit"] > 1 and next_ns > due_ns
    start_ns = due_ns if by_the_clock else learner["ts_ns"]
    seconds = (start_ns - learner["start_ns"]) / SECOND
    changed = by_the_clock or (
        view["price"][BID, 0] != learner["start_price"][BID]
        or view["price"][ASK, 0] != learner["start_price"][ASK]
        or abs(view["p_up"] - learner["start_p_up"]) > tuning["trial_change"]
        or seconds * view["pace"] > tuning["longest_trial"]
    )
    if not learner["running"] or (changed and not (is_trial and trial["arrival_seq"] == NOT_YET)):
        if is_trial:
            trial["end"], trial["end_seq"], trial["seconds"] = view, learner["seq"], seconds
        is_trial = _start_stretch(learner, start_ns, by_the_clock)
        trial = learner["trials"][(learner["made"] - 1) % _WAITING_TRIALS]
    waited = (next_ns - learner["start_ns"]) / SECOND
    if is_trial and trial["arrival_seq"] == NOT_YET and waited > trial_latency(trial):
        arrive(trial, view)
        trial["arrival_seq"] = learner["seq"]
    if is_trial and trial["met_seq"] == NOT_YET and waited > DEFAULT_LATENCY:
        trial["met"], trial["met_seq"] = view, learner["seq"]


@apart
def _start_stretch(learner: AdviceLearner, start_ns: int, by_the_clock: bool) -> bool:
    """Returns whether it is a trial."""
    view, learner["running"], learner["start_ns"] = learner["view"], True, start_ns
    learner["start_p_up"] = view["p_up"]
    for side in range(2):
        learner["start_price"][side] = view["price"][side, 0]
    learner["to_leave_out"] -= 1
    learner["stretches"] += 1
    in_a_row, for_one_more, most = learner["work"]["tuning"]["trial_thinning"]
    taught, teaches = learner["made"] - learner["only_raced"], learner["to_leave_out"] < 0
    thinning = min(max((taught - in_a_row) // for_one_more, 0), most)
    # A heat needs every stretch, so the race is thinned by whole runs of them, or by the clock.
    run, in_run = divmod(learner["stretches"], _RACE_STRETCHES)
    one_in = 1 if view["unit"] > 1 else 1 + thinning // 4
    races = run % one_in == 0
    if not (teaches or races) or learner["made"] - learner["learned"] == _WAITING_TRIALS:
        return False
    trial = learner["trials"][learner["made"] % _WAITING_TRIALS]
    learner["made"] += 1
    learner["only_raced"] += not teaches
    trial["start"], trial["start_seq"], trial["tick"] = view, learner["seq"], learner["tick"]
    trial["start_ns"], trial["teaches"] = start_ns, teaches
    trial["trusted"] = learner["trusted"]
    has_room = one_in == 1 or (races and 2 * in_run < _RACE_STRETCHES)
    lane = start_ns // _HEAT_PERIOD_NS % LANES if by_the_clock else 0
    trial["starting_lane"] = lane if has_room and (by_the_clock or view["unit"] == 1) else NO_LANE
    trial["met_seq"] = trial["end_seq"] = NOT_YET
    trial["arrival_seq"] = NOT_YET if teaches else learner["seq"]
    if teaches:
        learner["to_leave_out"] = thinning
        place_shadows(trial, taught + 1)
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
            _meet_event(learner, trial, event)
            return
        elif event["kind"] == CROSSED or event["kind"] == ONE_SIDED:
            return  # nothing was lost
        else:
            learner["running"] &= trial["end_seq"] != NOT_YET
        learner["learned"] += 1
        learner["only_raced_learned"] += not trial["teaches"]


@subroutine
def _meet_event(learner: AdviceLearner, trial: Trial, event: Event) -> None:
    lot, rules = learner["lot"], Rules(learner["cancellations"], TRADES_ITS_SIZE)
    flow = flow_of(event, lot, trial["tick"])
    catch_up(learner["race"], learner["weights"], trial, flow.seq, learner["work"]["tuning"])
    meet_flow(learner["race"], flow, lot, rules)
    if trial["teaches"]:
        meet_shadows(trial, flow, lot, rules)


@apart
def _learn(learner: AdviceLearner, trial: Trial) -> None:
    weights, work = learner["weights"], learner["work"]
    end_trial(learner["race"], weights, trial, work["tuning"])
    if not trial["teaches"]:
        return
    add_trial(learner["sums"], weights, trial, work)
    taught = learner["learned"] + 1 - learner["only_raced_learned"]
    _sample_book(weights, trial, taught, work["tuning"])
    for node in range(NODES if taught % work["tuning"]["advice_interval"] == 0 else 0):
        for policy in range(POLICIES):
            first, end = policy * FORECASTS, (policy + 1) * FORECASTS
            start, fitted = learner["start"]["of"][node][first:end], weights["of"][node][first:end]
            refit(learner["sums"][node, policy], start, work, fitted)


@inlined
def _sample_book(weights: CostWeights, trial: Trial, number: int, tuning: Tuning) -> None:
    """Each place holds the trial's first book with the chance that its share of the time gives."""
    seconds = min(trial["seconds"], tuning["session_gap"]) + 1e-9
    total = weights["usual_seconds"] = min(
        weights["usual_seconds"] + seconds, tuning["usual_memory"]
    )
    places = USUAL_BOOKS * seconds / total + trial_draw(number, 1)
    first = int(trial_draw(number + 2**40, 1) * USUAL_BOOKS)
    for place in range(first, first + min(int(places), USUAL_BOOKS)):
        weights["usual_books"][place % USUAL_BOOKS] = trial["start"]
