"""Learns what each choice costs if a policy makes the later ones.

This is least-squares policy iteration (Lagoudakis and Parr, 2003). A shadow that traded in its
trial shows its cost. Any other costs what the far price has moved, plus the choice that the
policy then makes, with that much less time left.
"""

import math
from typing import Annotated, TypedDict

import numpy as np

from qreactive.compiled.kernels import apart, inlined
from qreactive.compiled.records import Floats, Matrix, Vector
from qreactive.learning.features import clipped
from qreactive.predictor.advice.choosing import (
    CHOICES,
    KEEP,
    TAKE,
    cheapest,
    set_choice,
)
from qreactive.predictor.advice.features import ADVICE_FEATURES, TERMS, Choice, write_terms
from qreactive.predictor.advice.market_view import MarketView, far_price, is_pegged, near_price
from qreactive.predictor.advice.trials import (
    FILLED,
    OPEN,
    SHADOWS,
    UNUSED,
    Trial,
    TrialOrder,
    trial_draw,
    trial_latency,
)
from qreactive.predictor.advice.weights import (
    COST,
    DEADLINES,
    FEE_GAP,
    FORECASTS,
    NODES,
    PASSIVE,
    PEG,
    POLICIES,
    POSTS,
    VARIANCE,
    WITH_FEES,
    CostWeights,
    forecast,
)
from qreactive.tuning import Tuning

_STAGES = np.diff(DEADLINES, prepend=0.0)
_UNCHOSEN_TURNS = 3  # for speed, a choice that would not be picked teaches one deadline in so many


class Equations(TypedDict):
    """For one deadline and one policy, each forecast's weights solve `left @ weights = right`."""

    left: Annotated[Matrix[float], ADVICE_FEATURES, ADVICE_FEATURES]
    right: Annotated[Matrix[float], FORECASTS, ADVICE_FEATURES]


class FitBuffers(TypedDict):
    tuning: Tuning
    choice: Choice
    before: Annotated[Matrix[float], SHADOWS, TERMS]  # of each shadow at the trial's start
    after: Annotated[Matrix[float], CHOICES, TERMS]  # of each choice at its end
    change: Annotated[Vector[float], TERMS]
    # By node, as the policy sees it: the cost of each shadow at the start, and of each choice at
    # the end; and what is forecast of the choice that it then makes.
    costs_before: Annotated[Matrix[float], NODES, SHADOWS]
    costs_after: Annotated[Matrix[float], NODES, CHOICES]
    next: Annotated[Matrix[float], NODES, FORECASTS]
    outcome: Annotated[Vector[float], FORECASTS]
    system: Annotated[Matrix[float], TERMS, TERMS + FORECASTS]


@apart
def add_trial(
    sums: Matrix[Equations], weights: CostWeights, trial: Trial, work: FitBuffers
) -> None:
    for side in range(2):
        for shadow in trial["shadows"][side]:
            price = shadow["choice"]["price"]
            if shadow["state"] == OPEN and price >= far_price(trial["end"], side):
                shadow["state"], shadow["paid"] = FILLED, price
        for policy in range(POLICIES):
            _add_side(sums, weights, trial, side, policy, work)


@apart
def _add_side(
    sums: Matrix[Equations],
    weights: CostWeights,
    trial: Trial,
    side: int,
    policy: int,
    work: FitBuffers,
) -> None:
    end, choice, after, shadows = (
        trial["end"],
        work["choice"],
        work["after"],
        trial["shadows"][side],
    )
    choice["side"], choice["extra"], choice["latency"] = side, 0.0, trial_latency(trial)
    for place in range(SHADOWS):
        terms, costs = work["before"][place], work["costs_before"][:, place]
        was_open = shadows[place]["state"] != UNUSED
        _weigh(weights, policy, trial["start"], shadows[place]["choice"], was_open, terms, costs)
    for option in range(KEEP):
        is_open = set_choice(end, option, choice)
        _weigh(weights, policy, end, choice, is_open, after[option], work["costs_after"][:, option])
    choice["new"] = False
    for place in range(SHADOWS):
        shadow = shadows[place]
        choice["price"], choice["ahead"] = shadow["choice"]["price"], shadow["resting"]["ahead"]
        if shadow["state"] != UNUSED:
            is_open, costs = shadow["state"] == OPEN, work["costs_after"][:, KEEP]
            _weigh(weights, policy, end, choice, is_open, after[KEEP], costs)
            _add_shadow(sums, weights, trial, shadow, place, policy, work)


@apart
def _weigh(
    weights: CostWeights,
    policy: int,
    view: MarketView,
    choice: Choice,
    is_open: bool,
    terms: Floats,
    costs: Floats,
) -> None:
    """To pegging, its own price costs 0 and any other 1."""
    if is_open:
        write_terms(view, choice, terms)
    for node in range(NODES):
        if not is_open:
            costs[node] = math.inf
        elif policy == PEG:
            latency = 0.0 if choice["new"] else choice["latency"]
            costs[node] = not is_pegged(view, choice["side"], choice["price"], latency)
        else:
            costs[node] = forecast(weights, node, policy, COST, terms)
            if policy == WITH_FEES:
                costs[node] -= FEE_GAP * min(forecast(weights, node, policy, PASSIVE, terms), 1.0)


@inlined
def _add_shadow(
    sums: Matrix[Equations],
    weights: CostWeights,
    trial: Trial,
    shadow: TrialOrder,
    place: int,
    policy: int,
    work: FitBuffers,
) -> None:
    start, side, goes_on = trial["start"], shadow["choice"]["side"], shadow["state"] == OPEN
    far, before, outcome = far_price(start, side), work["before"][place], work["outcome"]
    unit, passed = start["unit"], trial["seconds"] * start["pace"]
    spread = max((far - near_price(start, side)) / unit, 1.0)
    ended_at, tuning = far_price(trial["end"], side) if goes_on else shadow["paid"], work["tuning"]
    moved = clipped((ended_at - far) / unit, tuning["largest_jump"] * spread)
    margin, turn = tuning["keep_margin"], int(trial_draw(trial["start_seq"], 1) * _UNCHOSEN_TURNS)
    for node in range(NODES):
        option = cheapest(work["costs_after"][node], margin)
        best, posts = work["after"][option], TAKE < option < KEEP
        stays = goes_on * max(1 - passed / _STAGES[node], 0.0)
        outcome[COST], outcome[PASSIVE] = moved, shadow["state"] == FILLED
        outcome[VARIANCE], outcome[POSTS] = 0.0, stays * posts
        for what in range(FORECASTS * goes_on):
            work["next"][node, what] = forecast(weights, node, policy, what, best)
            for shorter in range(node):
                share = _share_of(shorter, DEADLINES[node] - passed)
                outcome[what] += share * work["next"][shorter, what]
        work["next"][node, POSTS] += posts
        # The surprises of an order's stretches add up to its cost's, and so do their variances.
        expected = forecast(weights, node, policy, COST, before)
        outcome[VARIANCE] += (outcome[COST] + stays * work["next"][node, COST] - expected) ** 2
        weight, costs = (
            min(tuning["noisy_spread"] ** 2 / spread**2, 1.0),
            work["costs_before"][node],
        )
        if costs[place] > costs[cheapest(costs[:KEEP], 0.0)] + margin:
            if (turn + node) % _UNCHOSEN_TURNS:
                continue
            weight *= tuning["unchosen_weight"] * _UNCHOSEN_TURNS
        for term in range(TERMS):
            work["change"][term] = before[term] - stays * best[term]
        _add_equation(sums[node, policy], before, weight, work["change"], outcome)


@inlined
def _share_of(node: int, time_left: float) -> float:
    """In a straight interpolation between deadlines. With no time left, all is 0."""
    beyond = time_left - DEADLINES[node]
    return float(max(1 - abs(beyond) / _STAGES[node + (beyond > 0)], 0.0))


@inlined
def _add_equation(
    sums: Equations, before: Floats, weight: float, change: Floats, outcome: Floats
) -> None:
    for row in range(TERMS):
        scaled = weight * before[row]
        if scaled != 0:
            for what in range(FORECASTS):
                sums["right"][what, row] += scaled * outcome[what]
            for column in range(TERMS):
                sums["left"][row, column] += scaled * change[column]


@apart
def refit(sums: Equations, start: Floats, work: FitBuffers, weights: Floats) -> None:
    """By Gaussian elimination, since the sums are not symmetric. It shrinks towards `start`."""
    system, tuning = work["system"], work["tuning"]
    penalty = tuning["advice_penalty"]
    kept = 1 - tuning["advice_interval"] / tuning["advice_memory"]
    for row in range(TERMS):
        for column in range(TERMS):
            system[row, column] = sums["left"][row, column] + penalty * (row == column)
            sums["left"][row, column] *= kept
        for what in range(FORECASTS):
            system[row, TERMS + what] = sums["right"][what, row] + penalty * start[what, row]
            sums["right"][what, row] *= kept
    for pivot in range(TERMS):
        if not system[pivot, pivot] > 0:
            return
        for row in range(TERMS):
            factor = system[row, pivot] / system[pivot, pivot] * (row != pivot)
            for column in range(pivot, TERMS + FORECASTS):
                system[row, column] -= factor * system[pivot, column]
    for row in range(TERMS):
        if not abs(system[row, TERMS]) < tuning["largest_cost_weight"] * system[row, row]:
            return
    for row in range(TERMS):
        for what in range(FORECASTS):
            weights[what, row] = system[row, TERMS + what] / system[row, row]
