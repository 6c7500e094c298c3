"""Learns what each choice costs if the best choices follow it.

This is least-squares policy iteration (Lagoudakis and Parr, 2003). A shadow that traded in its
trial shows its cost. Any other costs what the far price has moved, plus the best choice that it
then has, with that much less time left.
"""

import math
from typing import Annotated, TypedDict

import numpy as np

from qreactive.compiled.kernels import apart, inlined
from qreactive.compiled.records import Floats, Matrix, Vector
from qreactive.learning.features import clipped
from qreactive.predictor.advice.choosing import (
    CHOICES,
    COST,
    DEADLINES,
    KEEP,
    NODES,
    PASSIVE,
    CostWeights,
    cheapest,
    cost_of,
    set_choice,
    weighted,
)
from qreactive.predictor.advice.features import ADVICE_FEATURES, TERMS, Choice, write_terms
from qreactive.predictor.advice.market_view import MarketView, far_price, near_price
from qreactive.predictor.advice.trials import FILLED, OPEN, SHADOWS, UNUSED, Trial, TrialOrder
from qreactive.tuning import Tuning

_STAGES = np.diff(DEADLINES, prepend=0.0)


class Equations(TypedDict):
    """For one deadline, the weights of COST and of PASSIVE solve `left @ weights = right`."""

    left: Annotated[Matrix[float], ADVICE_FEATURES, ADVICE_FEATURES]
    right: Annotated[Matrix[float], 2, ADVICE_FEATURES]


class FitBuffers(TypedDict):
    tuning: Tuning
    choice: Choice
    before: Annotated[Matrix[float], SHADOWS, TERMS]  # of each shadow at the trial's start
    after: Annotated[Matrix[float], CHOICES, TERMS]  # of each choice at its end
    change: Annotated[Vector[float], TERMS]
    # By node: what was expected at the start of each shadow, and of the cheapest new order;
    costs_before: Annotated[Matrix[float], NODES, SHADOWS]
    least_before: Annotated[Vector[float], NODES]
    # and what is at the end of each choice, and of the best.
    costs_after: Annotated[Matrix[float], NODES, CHOICES]
    best_after: Annotated[Matrix[float], NODES, 2]
    system: Annotated[Matrix[float], TERMS, TERMS + 2]


@apart
def add_trial(
    sums: Vector[Equations], weights: CostWeights, trial: Trial, work: FitBuffers
) -> None:
    end, choice, after = trial["end"], work["choice"], work["after"]
    choice["extra"], choice["latency"] = 0.0, trial["shadows"][0, 0]["choice"]["latency"]
    for side in range(2):
        for place in range(SHADOWS):
            shadow = trial["shadows"][side, place]
            terms, costs = work["before"][place], work["costs_before"][:, place]
            was_open = shadow["state"] != UNUSED
            _weigh(weights, trial["start"], shadow["choice"], was_open, terms, costs)
        for node in range(NODES):
            work["least_before"][node] = math.inf
            for place in range(KEEP):
                cost = work["costs_before"][node, place]
                work["least_before"][node] = min(work["least_before"][node], cost)
        choice["side"] = side
        for option in range(KEEP):
            is_open = set_choice(end, option, choice)
            _weigh(weights, end, choice, is_open, after[option], work["costs_after"][:, option])
        choice["new"] = False
        for place in range(SHADOWS):
            shadow = trial["shadows"][side, place]
            choice["price"], choice["ahead"] = shadow["choice"]["price"], shadow["resting"]["ahead"]
            if shadow["state"] == OPEN and choice["price"] >= far_price(end, side):
                shadow["state"], shadow["paid"] = FILLED, choice["price"]
            if shadow["state"] != UNUSED:
                is_open = shadow["state"] == OPEN
                _weigh(weights, end, choice, is_open, after[KEEP], work["costs_after"][:, KEEP])
                _add_shadow(sums, weights, trial, shadow, place, work)


@apart
def _weigh(
    weights: CostWeights,
    view: MarketView,
    choice: Choice,
    is_open: bool,
    terms: Floats,
    costs: Floats,
) -> None:
    if is_open:
        write_terms(view, choice, terms)
    for node in range(NODES):
        costs[node] = cost_of(weights["of"][node, COST], terms) if is_open else math.inf


@inlined
def _add_shadow(
    sums: Vector[Equations],
    weights: CostWeights,
    trial: Trial,
    shadow: TrialOrder,
    place: int,
    work: FitBuffers,
) -> None:
    start, side, goes_on = trial["start"], shadow["choice"]["side"], shadow["state"] == OPEN
    far, before, change = far_price(start, side), work["before"][place], work["change"]
    spread, passed = far - near_price(start, side), trial["seconds"] * start["pace"]
    ended_at, tuning = far_price(trial["end"], side) if goes_on else shadow["paid"], work["tuning"]
    moved, margin = clipped(ended_at - far, tuning["largest_jump"] * spread), tuning["keep_margin"]
    for node in range(NODES):
        best = work["after"][cheapest(work["costs_after"][node], margin)]
        stays = goes_on * max(1 - passed / _STAGES[node], 0.0)
        cost, passive = 1.0 * moved, 1.0 * (shadow["state"] == FILLED)
        for shorter in range(node * goes_on):
            share = _share_of(shorter, DEADLINES[node] - passed)
            cost += share * work["best_after"][shorter, COST]
            passive += share * work["best_after"][shorter, PASSIVE]
        for term in range(TERMS):
            change[term] = before[term] - stays * best[term]
        weight = min(tuning["noisy_spread"] ** 2 / spread**2, 1.0)
        if work["costs_before"][node, place] > work["least_before"][node] + margin:
            weight *= tuning["unchosen_weight"]
        _add_equation(sums[node], before, weight, change, cost, passive)
        for target in range(2):
            work["best_after"][node, target] = weighted(weights["of"][node, target], best)


@inlined
def _share_of(node: int, time_left: float) -> float:
    """In a straight interpolation between deadlines. With no time left, all is 0."""
    beyond = time_left - DEADLINES[node]
    return float(max(1 - abs(beyond) / _STAGES[node + (beyond > 0)], 0.0))


@inlined
def _add_equation(
    sums: Equations, before: Floats, weight: float, change: Floats, cost: float, passive: float
) -> None:
    for row in range(TERMS):
        scaled = weight * before[row]
        if scaled != 0:
            sums["right"][COST, row] += scaled * cost
            sums["right"][PASSIVE, row] += scaled * passive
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
        for target in range(2):
            system[row, TERMS + target] = sums["right"][target, row] + penalty * start[target, row]
            sums["right"][target, row] *= kept
    for pivot in range(TERMS):
        if not system[pivot, pivot] > 0:
            return
        for row in range(TERMS):
            factor = system[row, pivot] / system[pivot, pivot] * (row != pivot)
            for column in range(pivot, TERMS + 2):
                system[row, column] -= factor * system[pivot, column]
    for row in range(TERMS):
        if not abs(system[row, TERMS]) < tuning["largest_cost_weight"] * system[row, row]:
            return
    for row in range(TERMS):
        for target in range(2):
            weights[target, row] = system[row, TERMS + target] / system[row, row]
