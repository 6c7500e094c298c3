"""Weighs the choices that an order has, and picks one."""

import math
from typing import Annotated, TypedDict

import numpy as np

from qreactive.compiled.kernels import inlined, subroutine
from qreactive.compiled.records import Cube, Floats, Matrix, Vector
from qreactive.predictor.advice.features import (
    ADVICE_FEATURES,
    LATE,
    LATE_AWAY,
    TERMS,
    Choice,
    write_terms,
)
from qreactive.predictor.advice.market_view import (
    MarketView,
    depth_cost,
    far_price,
    near_price,
    queue_at,
)
from qreactive.tuning import Tuning

# Each of these deadlines, in market time, has its own weights.
DEADLINES = np.array([0.3, 1.0, 3.0, 10.0, 30.0, 100.0])
NODES = len(DEADLINES)
# What is learned of a choice: ticks beyond the far price, and the chance of a passive fill.
COST, PASSIVE = range(2)
TAKE, POST_BEHIND, POST_AT_BEST, POST_INSIDE, KEEP = range(5)
CHOICES = 5


class CostWeights(TypedDict):
    of: Annotated[Cube[float], NODES, 2, ADVICE_FEATURES]  # by [node, COST or PASSIVE]


class Question(TypedDict):
    side: int
    size: float  # lots
    seconds: float  # that are left
    latency: float  # seconds
    maker_fee: float  # ticks
    taker_fee: float
    resting: int
    price: int  # as in MarketView
    ahead: float  # lots
    may_be_shown: int  # whether the book may hold the order itself


class Verdict(TypedDict):
    """Vectors are by choice. One that is not open has an infinite cost."""

    best: int
    price: Annotated[Vector[int], CHOICES]  # as in MarketView
    cost: Annotated[Vector[float], CHOICES]  # ticks against the mid, with fees
    passive: Annotated[Vector[float], CHOICES]
    # Buffers.
    choice: Choice
    terms: Annotated[Vector[float], TERMS]
    weights: Annotated[Matrix[float], 2, TERMS]


@subroutine
def weigh(
    weights: CostWeights, view: MarketView, question: Question, verdict: Verdict, tuning: Tuning
) -> None:
    side, choice, costs = question["side"], verdict["choice"], verdict["cost"]
    far, seconds = far_price(view, side), question["seconds"] - question["latency"]
    _interpolate(weights, seconds * view["pace"], verdict["weights"])
    half_spread = (far - near_price(view, side)) / 2
    # Whatever is not filled passively is taken in the end, from a book like this one.
    taking = question["taker_fee"] + depth_cost(view, side, question["size"])
    # No more can fill passively than trades on our side.
    on_our_side = view["usual_queue"] + view["traded"] * max(seconds, 0.0) / 2
    fillable = min(on_our_side / question["size"], 1.0)
    choice["side"], choice["latency"] = side, question["latency"]
    choice["extra"] = question["size"] / 2  # its middle lot stands for them all
    for option in range(CHOICES):
        is_open = set_choice(view, option, choice) and (seconds > 0 or option == TAKE)
        if option == KEEP:
            choice["price"], choice["ahead"] = question["price"], question["ahead"]
            is_open = question["resting"] > 0
        elif question["resting"] and option != TAKE and choice["price"] == question["price"]:
            is_open = False
        elif option != TAKE and _stands_alone(view, question):
            # It neither outbids itself, nor gives up a lead that it would then take again.
            is_open &= option == POST_BEHIND and queue_at(view, side, choice["price"]) == 0
        verdict["price"][option], costs[option] = choice["price"], math.inf
        if is_open:
            write_terms(view, choice, verdict["terms"])
            cost = within_reach(view, choice, cost_of(verdict["weights"][COST], verdict["terms"]))
            passive = weighted(verdict["weights"][PASSIVE], verdict["terms"])
            passive = min(max(passive, 0.0), 1.0) * fillable * (option != TAKE)
            verdict["passive"][option] = passive
            cost = cost if option == TAKE else max(cost, cost * fillable)
            costs[option] = half_spread + cost + passive * question["maker_fee"]
            costs[option] += (1 - passive) * taking
    furthest, margin = tuning["furthest_kept"] * 2 * half_spread, tuning["keep_margin"]
    if question["resting"] and far - question["price"] > furthest:
        # It only waits, and nothing was learned out there. So it is never better than a new order.
        least = min(costs[TAKE], costs[POST_BEHIND], costs[POST_AT_BEST], costs[POST_INSIDE])
        costs[KEEP] = max(costs[KEEP], least + 1.1 * margin)
    verdict["best"] = cheapest(costs, margin) if seconds > 0 else TAKE
    if question["resting"] and question["price"] >= far:  # the other side has come to it
        costs[KEEP] = half_spread + question["price"] - far + question["maker_fee"]
        verdict["best"], verdict["passive"][KEEP] = KEEP, 1.0
        for option in range(KEEP):
            costs[option] = math.inf


@inlined
def _stands_alone(view: MarketView, question: Question) -> bool:
    side = question["side"]
    is_best = question["resting"] > 0 and question["price"] == near_price(view, side)
    is_all = view["size"][side, 0] <= question["size"] * (1 + 1e-9)
    has_some_ahead = 0 < question["ahead"] < math.inf
    return question["may_be_shown"] > 0 and is_best and is_all and not has_some_ahead


@inlined
def set_choice(view: MarketView, option: int, choice: Choice) -> bool:
    """As a new order, unless it is KEEP. Returns whether the spread is wide enough for it."""
    far = far_price(view, choice["side"])
    price = near_price(view, choice["side"]) + option - POST_AT_BEST
    choice["price"], choice["ahead"] = far if option == TAKE else price, math.inf
    choice["new"] = option != KEEP
    return option == TAKE or price < far


@inlined
def cheapest(costs: Floats, margin: float) -> int:
    """A resting order stays unless another choice saves the margin."""
    best = TAKE
    for option in range(1, CHOICES):
        if costs[option] - margin * (option == KEEP) < costs[best]:
            best = option
    return best


@inlined
def within_reach(view: MarketView, choice: Choice, cost: float) -> float:
    """A straight line can promise more than a tick behind the best price would bring."""
    side = choice["side"]
    return max(cost, near_price(view, side) - far_price(view, side) - 1.0)


@inlined
def cost_of(weights: Floats, terms: Floats) -> float:
    """Being on its way never makes an order cheaper, or two prices could each beat the other."""
    of_being_late = weights[LATE] * terms[LATE] + weights[LATE_AWAY] * terms[LATE_AWAY]
    return weighted(weights, terms) - min(of_being_late, 0.0)


@inlined
def weighted(weights: Floats, terms: Floats) -> float:
    """In two sums, so that neither waits for the other."""
    even = odd = 0.0
    for term in range(0, TERMS - 1, 2):
        even += weights[term] * terms[term]
        odd += weights[term + 1] * terms[term + 1]
    return float(even + odd + weights[TERMS - 1] * terms[TERMS - 1] * (TERMS % 2))


@inlined
def _interpolate(weights: CostWeights, time_left: float, out: Floats) -> None:
    """In the logarithm of time. With none left, every choice ends at the far price."""
    above = 0
    while above < NODES - 1 and DEADLINES[above] < time_left:
        above += 1
    below, upper, lower = max(above - 1, 0), max(time_left, 0.0) / DEADLINES[0], 0.0
    if above:
        span = math.log(DEADLINES[above] / DEADLINES[below])
        share = math.log(time_left / DEADLINES[below]) / span
        upper, lower = min(share, 1.0), 1 - min(share, 1.0)
    for target in range(2):
        for term in range(TERMS):
            shorter, longer = weights["of"][below, target, term], weights["of"][above, target, term]
            out[target, term] = lower * shorter + upper * longer
