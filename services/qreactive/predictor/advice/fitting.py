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
from qreactive.predictor.advice.choosing import (
    CHOICES,
    COST,
    DEADLINES,
    KEEP,
    KEEP_MARGIN,
    NODES,
    PASSIVE,
    CostWeights,
    cheapest,
    cost_of,
    set_choice,
    weighted,
)
from qreactive.predictor.advice.scene import Scene, far_price, near_price
from qreactive.predictor.advice.terms import BY_TERM, TERMS, Choice, write_terms
from qreactive.predictor.advice.trials import FILLED, OPEN, SHADOWS, UNUSED, Shadow, Trial

_STAGES = np.diff(DEADLINES, prepend=0.0)
# The fit must be truest for what the advice picks. Otherwise it picks its own errors, and they add
# up over an order's life to a cost that is too low.
_WEIGHT_OF_THE_UNCHOSEN = 0.05
_LARGEST_MOVE = 40  # spreads. Jumps are a real cost of waiting, but a larger one is learned as this
_LARGEST_WEIGHT = 20.0  # ticks; a fit that goes beyond is unstable, and is not used


class Equations(TypedDict):
    """For one deadline, the weights of COST and of PASSIVE solve `left @ weights = right`."""

    left: Annotated[Matrix[float], BY_TERM, BY_TERM]
    right: Annotated[Matrix[float], 2, BY_TERM]


class Room(TypedDict):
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
def add_trial(sums: Vector[Equations], weights: CostWeights, trial: Trial, room: Room) -> None:
    end, choice, after = trial["end"], room["choice"], room["after"]
    choice["extra"], choice["latency"] = 0.0, trial["shadows"][0, 0]["choice"]["latency"]
    for side in range(2):
        for place in range(SHADOWS):
            shadow = trial["shadows"][side, place]
            terms, costs = room["before"][place], room["costs_before"][:, place]
            _weigh(
                weights, trial["start"], shadow["choice"], shadow["state"] != UNUSED, terms, costs
            )
        for node in range(NODES):
            room["least_before"][node] = math.inf
            for place in range(KEEP):
                cost = room["costs_before"][node, place]
                room["least_before"][node] = min(room["least_before"][node], cost)
        choice["side"] = side
        for option in range(KEEP):
            is_open = set_choice(end, option, choice)
            _weigh(weights, end, choice, is_open, after[option], room["costs_after"][:, option])
        choice["new"] = False
        for place in range(SHADOWS):
            shadow = trial["shadows"][side, place]
            choice["price"], choice["ahead"] = shadow["choice"]["price"], shadow["ahead"]
            if shadow["state"] == OPEN and choice["price"] >= far_price(end, side):
                shadow["state"], shadow["paid"] = FILLED, choice["price"]
            if shadow["state"] != UNUSED:
                is_open = shadow["state"] == OPEN
                _weigh(weights, end, choice, is_open, after[KEEP], room["costs_after"][:, KEEP])
                _add_shadow(sums, weights, trial, shadow, place, room)


@apart
def _weigh(
    weights: CostWeights, scene: Scene, choice: Choice, is_open: bool, terms: Floats, costs: Floats
) -> None:
    if is_open:
        write_terms(scene, choice, terms)
    for node in range(NODES):
        costs[node] = cost_of(weights["of"][node, COST], terms) if is_open else math.inf


@inlined
def _add_shadow(
    sums: Vector[Equations],
    weights: CostWeights,
    trial: Trial,
    shadow: Shadow,
    place: int,
    room: Room,
) -> None:
    start, side, goes_on = trial["start"], shadow["choice"]["side"], shadow["state"] == OPEN
    far, before, change = far_price(start, side), room["before"][place], room["change"]
    spread, passed = far - near_price(start, side), trial["seconds"] * start["pace"]
    moved = (far_price(trial["end"], side) if goes_on else shadow["paid"]) - far
    moved = min(max(moved, -_LARGEST_MOVE * spread), _LARGEST_MOVE * spread)
    for node in range(NODES):
        best = room["after"][cheapest(room["costs_after"][node])]
        stays = goes_on * max(1 - passed / _STAGES[node], 0.0)
        cost, passive = 1.0 * moved, 1.0 * (shadow["state"] == FILLED)
        for shorter in range(node * goes_on):
            share = _share_of(shorter, DEADLINES[node] - passed)
            cost += share * room["best_after"][shorter, COST]
            passive += share * room["best_after"][shorter, PASSIVE]
        for term in range(TERMS):
            change[term] = before[term] - stays * best[term]
        weight = min(9 / spread**2, 1.0)  # prices are noisier where the spread is very wide
        if room["costs_before"][node, place] > room["least_before"][node] + KEEP_MARGIN:
            weight *= _WEIGHT_OF_THE_UNCHOSEN
        _add_equation(sums[node], before, weight, change, cost, passive)
        for target in range(2):
            room["best_after"][node, target] = weighted(weights["of"][node, target], best)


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
def refit(
    sums: Equations, start: Floats, penalty: float, kept: float, system: Floats, weights: Floats
) -> None:
    """By Gaussian elimination, shrunk towards `start`. The sums then fade to `kept`."""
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
        if not abs(system[row, TERMS]) < _LARGEST_WEIGHT * system[row, row]:
            return
    for row in range(TERMS):
        for target in range(2):
            weights[target, row] = system[row, TERMS + target] / system[row, row]
