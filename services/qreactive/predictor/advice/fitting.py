"""Learns what each choice costs if a policy makes the later ones.

This is least-squares policy iteration (Lagoudakis and Parr, 2003). A shadow that traded in its
trial shows its cost. Any other costs what the far price has moved, plus the choice that the
policy then makes, with that much less time left.
"""

import math
from typing import Annotated, TypedDict

import numpy as np

from qreactive.compiled.kernels import apart, inlined, subroutine
from qreactive.compiled.outer import add_product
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


class _Option(TypedDict):
    """A choice in one book."""

    terms: Annotated[Vector[float], TERMS]
    is_open: int
    is_pegged: int


class FitBuffers(TypedDict):
    tuning: Tuning
    choice: Choice
    # Of one side: each shadow at the trial's start; and at its end, each new order and each shadow.
    before: Annotated[Vector[_Option], SHADOWS]
    after: Annotated[Vector[_Option], KEEP + SHADOWS]
    shares: Annotated[Matrix[float], NODES, NODES]  # of each shorter deadline in the time left
    change: Annotated[Vector[float], TERMS]
    # By node, as the policy sees it: the cost of each shadow at the start, and the least of a new
    # order then; the cost of each choice at the end; and what is forecast of the best new order
    # there, and of the choice that it makes.
    costs_before: Annotated[Matrix[float], NODES, SHADOWS]
    least_before: Annotated[Vector[float], NODES]
    costs_after: Annotated[Matrix[float], NODES, CHOICES]
    best_new: Annotated[Vector[int], NODES]
    of_best_new: Annotated[Matrix[float], NODES, FORECASTS]
    next: Annotated[Matrix[float], NODES, FORECASTS]
    outcome: Annotated[Vector[float], FORECASTS]
    system: Annotated[Matrix[float], TERMS, TERMS + FORECASTS]


@apart
def add_trial(
    sums: Matrix[Equations], weights: CostWeights, trial: Trial, work: FitBuffers
) -> None:
    passed = trial["seconds"] * trial["start"]["pace"]
    for node in range(NODES):
        for shorter in range(node):
            work["shares"][node, shorter] = _share_of(shorter, DEADLINES[node] - passed)
    for side in range(2):
        for shadow in trial["shadows"][side]:
            price = shadow["choice"]["price"]
            if shadow["state"] == OPEN and price >= far_price(trial["end"], side):
                shadow["state"], shadow["paid"] = FILLED, price
        _write_options(trial, side, work)
        for policy in range(POLICIES):
            _add_side(sums, weights, trial, side, policy, work)


@apart
def _write_options(trial: Trial, side: int, work: FitBuffers) -> None:
    end, choice, shadows = trial["end"], work["choice"], trial["shadows"][side]
    choice["side"], choice["extra"], choice["latency"] = side, 0.0, trial_latency(trial)
    for option in range(KEEP):
        _write_option(end, choice, set_choice(end, option, choice), work["after"][option])
    choice["new"] = False
    for place, shadow in enumerate(shadows):
        was_open = shadow["state"] != UNUSED
        _write_option(trial["start"], shadow["choice"], was_open, work["before"][place])
        choice["price"], choice["ahead"] = shadow["choice"]["price"], shadow["resting"]["ahead"]
        _write_option(end, choice, shadow["state"] == OPEN, work["after"][KEEP + place])


@subroutine
def _write_option(view: MarketView, choice: Choice, is_open: bool, option: _Option) -> None:
    option["is_open"], latency = is_open, 0.0 if choice["new"] else choice["latency"]
    if is_open:
        write_terms(view, choice, option["terms"])
        option["is_pegged"] = is_pegged(view, choice["side"], choice["price"], latency)


@apart
def _add_side(
    sums: Matrix[Equations],
    weights: CostWeights,
    trial: Trial,
    side: int,
    policy: int,
    work: FitBuffers,
) -> None:
    before, after = work["costs_before"], work["costs_after"]
    for place in range(SHADOWS):
        _weigh(weights, policy, work["before"][place], before[:, place])
    for option in range(KEEP):
        _weigh(weights, policy, work["after"][option], after[:, option])
    for node in range(NODES):
        work["least_before"][node] = before[node, cheapest(before[node][:KEEP], 0.0)]
        best = work["best_new"][node] = cheapest(after[node][:KEEP], 0.0)
        for what in range(FORECASTS):
            terms = work["after"][best]["terms"]
            work["of_best_new"][node, what] = forecast(weights, node, policy, what, terms)
    for place, shadow in enumerate(trial["shadows"][side]):
        if shadow["state"] != UNUSED:
            _weigh(weights, policy, work["after"][KEEP + place], after[:, KEEP])
            _add_shadow(sums, weights, trial, shadow, place, policy, work)


@apart
def _weigh(weights: CostWeights, policy: int, option: _Option, costs: Floats) -> None:
    """To pegging, its own price costs 0 and any other 1."""
    terms = option["terms"]
    for node in range(NODES):
        if not option["is_open"]:
            costs[node] = math.inf
        elif policy == PEG:
            costs[node] = not option["is_pegged"]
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
    far, before, outcome = far_price(start, side), work["before"][place]["terms"], work["outcome"]
    unit, passed = start["unit"], trial["seconds"] * start["pace"]
    spread = max((far - near_price(start, side)) / unit, 1.0)
    ended_at, tuning = far_price(trial["end"], side) if goes_on else shadow["paid"], work["tuning"]
    moved = clipped((ended_at - far) / unit, tuning["largest_jump"] * spread)
    margin, turn = tuning["keep_margin"], int(trial_draw(trial["start_seq"], 1) * _UNCHOSEN_TURNS)
    for node in range(NODES):
        option, costs, later = work["best_new"][node], work["costs_after"][node], work["next"][node]
        keeps = costs[KEEP] - margin < costs[option]
        best, posts = work["after"][KEEP + place if keeps else option]["terms"], option > TAKE
        for what in range(FORECASTS * goes_on):
            of_new = work["of_best_new"][node, what]
            later[what] = forecast(weights, node, policy, what, best) if keeps else of_new
        later[POSTS] += posts and not keeps
        weight = min(tuning["noisy_spread"] ** 2 / spread**2, 1.0)
        if work["costs_before"][node, place] > work["least_before"][node] + margin:
            if (turn + node) % _UNCHOSEN_TURNS:
                continue
            weight *= tuning["unchosen_weight"] * _UNCHOSEN_TURNS
        stays = goes_on * max(1 - passed / _STAGES[node], 0.0)
        outcome[COST], outcome[PASSIVE] = moved, shadow["state"] == FILLED
        outcome[VARIANCE], outcome[POSTS] = 0.0, stays * (posts and not keeps)
        for shorter in range(node * goes_on):
            for what in range(FORECASTS):
                outcome[what] += work["shares"][node, shorter] * work["next"][shorter, what]
        # The surprises of an order's stretches add up to its cost's, and so do their variances.
        expected = forecast(weights, node, policy, COST, before)
        outcome[VARIANCE] += (outcome[COST] + stays * later[COST] - expected) ** 2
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
    for what in range(FORECASTS):
        happened = outcome[what]
        for row in range(TERMS):
            sums["right"][what, row] += weight * before[row] * happened
    add_product(sums["left"], before, weight, change)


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
