"""Paper orders race the advice against pegging, so that it knows whether it has an edge here.

A heat is one smallest order on one side, worked by each policy. It is run through the trials once
their events are known. The weights that it goes by have learned from earlier trials alone.
What the advice expected of a heat is scored against what it paid.
"""

from typing import Annotated, TypedDict

import numpy as np

from qreactive.compiled.kernels import apart, inlined
from qreactive.compiled.records import SCRATCH, Matrix, Start, Vector
from qreactive.learning.features import clipped
from qreactive.learning.scores import Score, add_score, mean_outcome
from qreactive.matching.resting import DUST, OrderFlow, Resting, Rules, follow, join
from qreactive.messages.advice import DEFAULT_LATENCY
from qreactive.messages.outcomes import Resolved
from qreactive.messages.targets import ADVICE_COST, ADVICE_HORIZON, AMOUNT
from qreactive.messages.updates import SECOND
from qreactive.predictor.advice.choosing import (
    KEEP,
    POST_AT_BEST,
    TAKE,
    Question,
    Verdict,
    falls_back,
    weigh_choices,
)
from qreactive.predictor.advice.market_view import (
    MarketView,
    far_price,
    is_pegged,
    near_price,
    queue_at,
)
from qreactive.predictor.advice.trials import Trial
from qreactive.predictor.advice.weights import (
    COST,
    FEE_GAP,
    FREE,
    PEG,
    POLICIES,
    WITH_FEES,
    CostWeights,
)
from qreactive.tuning import Tuning

LANES = 4  # of heats that overlap, each with a heat for either side
_UNLOGGED = 64
_DONE, _UNPLACED, _RESTING = range(3)
_ANY_PRICE = 2**62
_NOT_ASKED = -1
_LEAST_SHORTFALL = (-0.2, -2.0)  # the advice's has no effect under 0, and so would fall for ever


class Racer(TypedDict):
    state: int
    resting: Resting  # in ticks and lots
    is_sending: int
    wanted: int  # the price that it is sending, as in MarketView
    paid: int
    passive: int


class Heat(TypedDict):
    running: int
    deadline_ns: int
    spread: int  # ticks, at its start
    far: int
    unit: float
    racers: Annotated[Vector[Racer], POLICIES]
    # What a user would have been told at its start, and the policy that this expects to follow.
    asked: Resolved
    advised: Annotated[int, Start(_NOT_ASKED)]


class Race(TypedDict):
    lanes: Annotated[Matrix[Heat], LANES, 2]
    decided_seq: Annotated[int, Start(-1)]  # the start of the trial that they are in
    has_arrived: int  # whether what they sent then has reached the venue
    end_seq: Annotated[int, Start(-1)]  # of the last trial that they finished
    cost_score: Score
    unlogged: Annotated[int, SCRATCH]  # how many of `scored` the log has yet to take
    scored: Annotated[Vector[Resolved], _UNLOGGED, SCRATCH]
    question: Annotated[Question, SCRATCH]
    verdict: Annotated[Verdict, SCRATCH]


@inlined
def catch_up(race: Race, weights: CostWeights, trial: Trial, seq: int, tuning: Tuning) -> None:
    """To just before the events of that book."""
    if race["decided_seq"] != trial["start_seq"]:
        _decide(race, weights, trial, tuning)
    if seq > trial["met_seq"] and not race["has_arrived"]:
        _arrive(race, trial["met"])


@inlined
def meet_flow(race: Race, flow: OrderFlow, lot: float, rules: Rules) -> None:
    for lane, side in np.ndindex(LANES, 2):
        if race["lanes"][lane, side]["running"]:
            for racer in race["lanes"][lane, side]["racers"]:
                is_resting = racer["state"] == _RESTING
                if is_resting and follow(racer["resting"], flow, rules) > DUST * lot:
                    _finish(racer, racer["resting"]["price"], True)


@apart
def end_trial(race: Race, weights: CostWeights, trial: Trial, tuning: Tuning) -> None:
    catch_up(race, weights, trial, trial["end_seq"], tuning)
    if not race["has_arrived"]:
        _arrive(race, trial["end"])
    race["end_seq"], end_ns = trial["end_seq"], trial["start_ns"] + trial["seconds"] * SECOND
    for lane, side in np.ndindex(LANES, 2):
        heat, far, left = race["lanes"][lane, side], far_price(trial["end"], side), 0
        if not heat["running"]:
            continue
        for racer in heat["racers"]:
            if racer["state"] == _RESTING and racer["resting"]["price"] >= far:
                _finish(racer, racer["resting"]["price"], True)
            elif racer["state"] != _DONE and end_ns >= heat["deadline_ns"]:
                _finish(racer, far, False)
            left += racer["state"] != _DONE
        if not left:
            _score(weights, heat, tuning)
            if heat["advised"] != _NOT_ASKED:
                _score_cost(race, heat)
                _learn_shortfall(weights, heat, tuning)


@apart
def _decide(race: Race, weights: CostWeights, trial: Trial, tuning: Tuning) -> None:
    view, question = trial["start"], race["question"]
    race["decided_seq"], race["has_arrived"] = trial["start_seq"], False
    question["size"], question["latency"] = view["usual_queue"] * DUST, DEFAULT_LATENCY
    question["is_brief"] = True
    for lane, side in np.ndindex(LANES, 2):
        heat = race["lanes"][lane, side]
        heat["running"] &= race["end_seq"] == trial["start_seq"]
        starts = not heat["running"] and trial["starting_lane"] == lane
        if starts:
            heat["running"], heat["unit"], heat["far"] = True, view["unit"], far_price(view, side)
            heat["spread"] = heat["far"] - near_price(view, side)
            heat["deadline_ns"] = trial["start_ns"] + int(ADVICE_HORIZON * SECOND)
            for racer in heat["racers"]:
                racer["state"] = _UNPLACED
        question["side"] = side
        question["seconds"] = (heat["deadline_ns"] - trial["start_ns"]) / SECOND
        if starts:
            _ask_cost(race, weights, trial, heat, tuning)
        if heat["running"]:
            _choose(race, weights, view, heat, tuning)


@inlined
def _choose(race: Race, weights: CostWeights, view: MarketView, heat: Heat, tuning: Tuning) -> None:
    question, verdict, side = race["question"], race["verdict"], race["question"]["side"]
    for policy in range(POLICIES):
        racer = heat["racers"][policy]
        order, is_resting = racer["resting"], racer["state"] == _RESTING
        stays = is_resting and is_pegged(view, side, order["price"], DEFAULT_LATENCY)
        racer["wanted"], racer["is_sending"] = near_price(view, side), not stays
        if policy != PEG and racer["state"] != _DONE:
            question["resting"], question["price"] = is_resting, order["price"]
            question["ahead"] = order["ahead"]
            question["taker_fee"] = FEE_GAP * view["unit"] * (policy == WITH_FEES)
            weigh_choices(weights, view, question, verdict, tuning, False)
            best = verdict["best"]
            racer["wanted"] = _ANY_PRICE if best == TAKE else verdict["price"][best]
            racer["is_sending"] = best != KEEP


@apart
def _ask_cost(race: Race, weights: CostWeights, trial: Trial, heat: Heat, tuning: Tuning) -> None:
    question, verdict, asked = race["question"], race["verdict"], heat["asked"]
    question["resting"], question["taker_fee"] = False, 0.0
    only_pegs = falls_back(weights, trial["start"], question, tuning)
    weigh_choices(weights, trial["start"], question, verdict, tuning, only_pegs)
    best = POST_AT_BEST if only_pegs else verdict["best"]
    heat["advised"], asked["predicted"] = PEG if only_pegs else FREE, verdict["figures"][best, COST]
    asked["seq"], asked["ts_ns"] = trial["start_seq"], trial["start_ns"]
    asked["target"], asked["side"], asked["spread"] = ADVICE_COST, question["side"], heat["spread"]
    asked["raw"], asked["trusted"] = asked["predicted"], trial["trusted"]


@apart
def _score_cost(race: Race, heat: Heat) -> None:
    asked, score = heat["asked"], race["cost_score"]
    cost = heat["racers"][heat["advised"]]["paid"] - heat["far"] + heat["spread"] / 2
    asked["happened"], asked["baseline"] = cost, mean_outcome(score, 0.0)
    if asked["trusted"]:
        said = asked["predicted"], asked["raw"], asked["baseline"]
        add_score(score, AMOUNT, said, cost, asked["ts_ns"], asked["spread"])
    if race["unlogged"] < _UNLOGGED:
        race["scored"][race["unlogged"]] = asked
        race["unlogged"] += 1


@inlined
def _learn_shortfall(weights: CostWeights, heat: Heat, tuning: Tuning) -> None:
    pegs, (first, most) = int(heat["advised"] == PEG), tuning["shortfall_orders"]
    error = (heat["asked"]["happened"] - heat["asked"]["predicted"]) / heat["unit"]
    orders = weights["shortfall_orders"][pegs] = min(weights["shortfall_orders"][pegs] + 1, most)
    step = clipped(error, tuning["largest_race_gap"]) / (first + orders) * (heat["unit"] > 1)
    weights["shortfall"][pegs] = max(weights["shortfall"][pegs] + step, _LEAST_SHORTFALL[pegs])


@apart
def _arrive(race: Race, view: MarketView) -> None:
    race["has_arrived"] = True
    for lane, side in np.ndindex(LANES, 2):
        heat = race["lanes"][lane, side]
        for racer in heat["racers"]:
            price = racer["wanted"]
            if not heat["running"] or racer["state"] == _DONE or not racer["is_sending"]:
                continue
            if price >= far_price(view, side):
                _finish(racer, far_price(view, side), False)
            else:
                racer["state"] = _RESTING
                join(racer["resting"], side, price, -1, queue_at(view, side, price))


@inlined
def _finish(racer: Racer, price: int, passive: bool) -> None:
    racer["state"], racer["paid"], racer["passive"] = _DONE, price, passive


@inlined
def _score(weights: CostWeights, heat: Heat, tuning: Tuning) -> None:
    standing, peg, kept = weights["standing"], heat["racers"][PEG], 1 - 1 / tuning["race_memory"]
    heat["running"], standing["orders"] = False, standing["orders"] * kept + 1
    unit = max(heat["spread"], tuning["noisy_spread"]) / tuning["noisy_spread"]
    for policy in range(POLICIES):
        paid, passive = (heat["far"], 0) if policy == PEG else (peg["paid"], peg["passive"])
        racer, most = heat["racers"][policy], tuning["largest_race_gap"]
        saved = min(max((paid - racer["paid"]) / unit, -most), most)
        standing["saved"][policy] = standing["saved"][policy] * kept + saved
        more = (racer["passive"] - passive) / unit
        standing["more_passive"][policy] = standing["more_passive"][policy] * kept + more
