"""The weights of an order's terms, and the outlook that they give."""

import math
from typing import Annotated, TypedDict

from qreactive.compiled.kernels import apart, inlined, subroutine
from qreactive.compiled.records import Cube, Floats, Matrix, Vector
from qreactive.learning.regression import Regression, quick_dot, sigmoid
from qreactive.messages.updates import DEPTH
from qreactive.predictor.orders.features import (
    AT_BEST,
    HORIZONS,
    NODES,
    ORDER_FEATURES,
    TERMS,
    Context,
    Expected,
    Placed,
    expect_within,
    find_queues,
    ticks_behind,
    write_horizon_terms,
    write_market_terms,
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
    expected: Annotated[Vector[Expected], NODES]
    by_node: Annotated[Matrix[float], NODES, 3]
    reaction: Annotated[Cube[float], NODES, 2, 3]  # as in OrderTables


@inlined
def seen_share(extra: float, simulated_queue: float, tuning: Tuning) -> float:
    """The market's reaction to an order, against that to a usual queue of the simulated market.

    `extra` is its size beyond the smallest, which nobody reacts to.
    """
    return math.sqrt(min(extra / simulated_queue, tuning["largest_reaction"]))


@inlined
def between_nodes(horizon: float, tuning: Tuning) -> tuple[int, float, float]:
    """The first node at or past it, the share of the one before, and the log odds to add."""
    last = 0
    while last < NODES - 1 and HORIZONS[last] < horizon:
        last += 1
    further = math.log(horizon / HORIZONS[last])
    if last == 0:
        return last, 0.0, tuning["short_horizon_power"] * further
    back = min(further, 0.0) / math.log(HORIZONS[last - 1] / HORIZONS[last])
    # Past the longest horizon, the wait falls off as a random walk's return does.
    return last, back, max(further, 0.0) / 2


@subroutine
def write_best_fills(
    weights: Weights, market: Context, side: int, last: int, scratch: Scratch
) -> None:
    """`by_node[:last + 1, FIRST]`, as `write_outlook` has it for a new smallest order at the best
    price. That is what the signals publish."""
    order, terms, log_odds = scratch["in_front"], scratch["terms"], -math.inf
    order["side"], order["behind"], order["better"] = side, 0, 0.0
    order["ahead"] = order["queue"] = market.book["sz"][side, 0] * market.lot
    write_market_terms(market, side, terms)
    write_order_terms(market, order, 0.0, terms)
    for node in range(last + 1):
        expect_within(market.recent["activity"], node, scratch["expected"][node])
        write_horizon_terms(scratch["expected"][node], order, 0.0, terms)
        log_odds = max(log_odds, quick_dot(weights["fill"][node, AT_BEST], terms, TERMS))
        scratch["by_node"][node, FIRST] = log_odds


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
    by_node, last, book = scratch["by_node"], 0, market.book
    for node in range(NODES):
        last, by_node[node, FIRST], by_node[node, COMPLETE] = node, math.inf, math.inf
        expect_within(market.recent["activity"], node, scratch["expected"][node])
        if HORIZONS[node] >= horizon:
            break
    # An order does no better than one at the back of any better queue.
    other, side = scratch["in_front"], order["side"]
    for rank in range(DEPTH if order["behind"] > 0 else 0):
        other["side"], other["behind"] = side, ticks_behind(book, side, book["px"][side, rank])
        if not book["sz"][side, rank] or other["behind"] >= order["behind"]:
            break
        find_queues(book, market.lot, other)
        other["ahead"], other["extra"] = other["queue"], order["extra"]
        other["seen"] = order["seen"]
        _cap_fills(weights, market, other, last, scratch)
    _cap_fills(weights, market, order, last, scratch)
    for node in range(1, last + 1):
        for target in (FIRST, COMPLETE):
            by_node[node, target] = max(by_node[node, target], by_node[node - 1, target])
    for node in range(max(last - 1, 0), last + 1):
        by_node[node, MOVE] = _move(weights, order, node, scratch)
    _, back, beyond = between_nodes(horizon, scratch["tuning"])
    for target in range(3):
        outlook[target] = by_node[last, target] * (1 - back)
        outlook[target] += by_node[max(last - 1, 0), target] * back
    outlook[FIRST] = sigmoid(outlook[FIRST] + beyond)
    outlook[COMPLETE] = min(sigmoid(outlook[COMPLETE] + beyond), outlook[FIRST])
    if order["extra"] == 0:
        outlook[COMPLETE] = outlook[FIRST]
    return last


@subroutine
def _cap_fills(
    weights: Weights, market: Context, order: Placed, last: int, scratch: Scratch
) -> None:
    """Lowers each node's log odds to this order's. The terms are then those of its first fill."""
    terms, place = scratch["terms"], int(order["behind"] > 0)
    for target in (COMPLETE, FIRST):
        write_order_terms(market, order, order["extra"] * target, terms)
        for node in range(last + 1):
            write_horizon_terms(scratch["expected"][node], order, order["extra"] * target, terms)
            log_odds = quick_dot(weights["fill"][node, place], terms, TERMS)
            log_odds += order["seen"] * scratch["reaction"][node, place, target]
            scratch["by_node"][node, target] = min(scratch["by_node"][node, target], log_odds)


@inlined
def _move(weights: Weights, order: Placed, node: int, scratch: Scratch) -> float:
    terms, place = scratch["terms"], int(order["behind"] > 0)
    write_horizon_terms(scratch["expected"][node], order, 0.0, terms)
    favour = sigmoid(quick_dot(weights["favour"][node, place], terms, TERMS))
    move = (2 * favour - 1) * expected_step(weights["step"][node, place], terms)
    return move + order["seen"] * scratch["reaction"][node, place, MOVE]
