"""The weights of an order's terms, and the outlook that they give."""

import math
from typing import Annotated, TypedDict

from qreactive.compiled.kernels import apart, inlined
from qreactive.compiled.records import Cube, Floats, Matrix, Vector
from qreactive.learning.regression import Regression, dot, sigmoid
from qreactive.messages.updates import DEPTH
from qreactive.predictor.orders.features import (
    HORIZONS,
    NODES,
    ORDER_FEATURES,
    TERMS,
    Context,
    Placed,
    find_queues,
    ticks_behind,
    write_order_terms,
)
from qreactive.predictor.orders.shadows import COMPLETE, FIRST, MOVE
from qreactive.predictor.orders.steps import STEP_FEATURES, expected_step
from qreactive.tuning import Tuning


class Weights(TypedDict):
    """By [node, AT_BEST or BEHIND]."""

    fill: Annotated[Cube[float], NODES, 2, ORDER_FEATURES]  # log odds
    favour: Annotated[Cube[float], NODES, 2, ORDER_FEATURES]  # that the mid then moves our way
    step: Annotated[Cube[float], NODES, 2, STEP_FEATURES]  # and by how much it moves


@ORDER_FEATURES.sizes
class OrderRegression(Regression):
    cases: float  # independent ones, fading
    fresh: int  # shadows since the last fit


class Scratch(TypedDict):
    """What working out an outlook needs."""

    tuning: Tuning
    terms: Annotated[Vector[float], TERMS]
    in_front: Placed  # an order at a better price
    by_node: Annotated[Matrix[float], NODES, 3]
    reaction: Annotated[Cube[float], NODES, 2, 3]  # as in OrderTables


@inlined
def seen_share(size: float, simulated_queue: float, tuning: Tuning) -> float:
    """The market's reaction to an order, against that to a usual queue of the simulated market."""
    return math.sqrt(min(size / simulated_queue, tuning["largest_reaction"]))


@apart
def write_outlook(
    weights: Weights,
    market: Context,
    order: Placed,
    horizon: float,
    scratch: Scratch,
    outlook: Floats,
) -> int:
    """Fills `outlook[FIRST, COMPLETE, MOVE]`, and returns the first node at or past the horizon.

    `scratch["terms"]` holds the market's terms.
    """
    by_node, last = scratch["by_node"], 0
    for node in range(NODES):
        last = node
        _at_node(weights, market, order, node, scratch)
        for target in (FIRST, COMPLETE):
            by_node[node, target] = max(by_node[node, target], by_node[max(node - 1, 0), target])
        if HORIZONS[node] >= horizon:
            break
    before, further = max(last - 1, 0), math.log(horizon / HORIZONS[last])
    back = min(further, 0.0) / math.log(HORIZONS[before] / HORIZONS[last]) if last else 0.0
    for target in range(3):
        outlook[target] = by_node[last, target] * (1 - back) + by_node[before, target] * back
    # Past the longest horizon, the wait falls off as a random walk's return does.
    power = scratch["tuning"]["short_horizon_power"]
    beyond = power * further if last == 0 else max(further, 0.0) / 2
    outlook[FIRST] = sigmoid(outlook[FIRST] + beyond)
    outlook[COMPLETE] = min(sigmoid(outlook[COMPLETE] + beyond), outlook[FIRST])
    if order["extra"] == 0:
        outlook[COMPLETE] = outlook[FIRST]
    return last


@inlined
def _at_node(weights: Weights, market: Context, order: Placed, node: int, scratch: Scratch) -> None:
    """An order does no better than one at the back of any better queue. Ours is taken last."""
    found, terms, other = scratch["by_node"][node], scratch["terms"], scratch["in_front"]
    book, seen, reaction = market.book, order["seen"], scratch["reaction"]
    found[FIRST] = found[COMPLETE] = math.inf
    side = other["side"] = order["side"]
    for rank in range(DEPTH + 1):
        each = order
        if rank < DEPTH:
            if order["behind"] <= 0 or not book["sz"][side, rank]:
                continue
            each, other["behind"] = other, ticks_behind(book, side, book["px"][side, rank])
            if other["behind"] >= order["behind"]:
                continue
            find_queues(book, market.lot, other)
            other["ahead"] = other["queue"]
        place = int(each["behind"] > 0)
        for target in (COMPLETE, FIRST):
            write_order_terms(market, each, order["extra"] * target, node, terms)
            log_odds = dot(weights["fill"][node, place], terms, TERMS)
            found[target] = min(found[target], log_odds + seen * reaction[node, place, target])
    favour = sigmoid(dot(weights["favour"][node, place], terms, TERMS))
    found[MOVE] = (2 * favour - 1) * expected_step(weights["step"][node, place], terms)
    found[MOVE] += seen * reaction[node, place, MOVE]
