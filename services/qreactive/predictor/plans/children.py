"""Cuts a parent order into equal children, each of which the advice then works.

By the square-root law, an order's impact does not depend on its pace. So children are as large as
the advice can place well, and take all the time that there is, unless the user dislikes the risk.
"""

import math
from typing import TypedDict

from qreactive.compiled.kernels import inlined, subroutine
from qreactive.messages.models import MemoryModel
from qreactive.messages.updates import ASK, BID, DEPTH
from qreactive.predictor.advice.choosing import DISLIKE, Question, Verdict, weigh
from qreactive.predictor.advice.market_view import MarketView, far_price, market_pace, near_price
from qreactive.predictor.advice.weights import COST, VARIANCE, CostWeights
from qreactive.tuning import Tuning

MOST_CHILDREN = 200
_SPANS = 8  # that are tried, each half as long as the last
# Three books stand for the usual ones: even, and leaning either way by so much.
_IMBALANCE, _UP_BEYOND_EVEN = 0.6, 0.24


class Usual(TypedDict):
    """The market in the long run, as in a MemoryModel. What is not known is 0."""

    volatility: float
    traded: float
    spread: float
    moves: float


def usual_of(memory: MemoryModel | None) -> tuple[float, ...]:
    return tuple(getattr(memory, name, 0.0) for name in Usual.__annotations__)


class Cutting(TypedDict):
    # Given.
    step: float  # lots; a child is a multiple of it
    usual: Usual
    # Found.
    children: int
    size: float  # of the first, in lots
    interval: float  # seconds between two starts
    seconds: float  # that a child has
    cost: float  # of a child in a usual book, without impact
    variance: float  # of the whole order's cost
    # Buffers.
    question: Question
    verdict: Verdict
    view: MarketView


@subroutine
def cut(
    weights: CostWeights, view: MarketView, parent: Question, cutting: Cutting, tuning: Tuning
) -> None:
    steps = max(round(parent["size"] / cutting["step"]), 1)
    wanted = math.ceil(min(parent["size"] / (tuning["child_queues"] * view["usual_queue"]), 1e9))
    children = cutting["children"] = max(min(wanted, steps, MOST_CHILDREN), 1)
    cutting["size"] = parent["size"] if children == 1 else -(-steps // children) * cutting["step"]
    cutting["question"] = parent
    child, least = cutting["question"], math.inf
    child["size"], child["resting"], child["is_brief"] = parent["size"] / children, False, False
    # A child that is late may take the time of the next, but the last one has only its own.
    slack = 1 + (tuning["child_slack"] - 1) * (children - 1) / children
    # What is left after each start waits for the next, at the mercy of the price.
    waiting = (children - 1) * (2 * children - 1) / (6 * children)
    price_variance = volatility_of(cutting["usual"], view, tuning) ** 2
    for halvings in range(_SPANS if parent["risk_aversion"] and children > 1 else 1):
        interval = parent["seconds"] / children / 2**halvings
        child["seconds"] = interval * slack
        cost, dislike, own_variance = _in_usual_books(weights, view, cutting, tuning)
        variance = price_variance * interval * waiting
        dislike += parent["risk_aversion"] * (variance - own_variance * (1 - 1 / children))
        if dislike < least:
            least, cutting["interval"], cutting["cost"] = dislike, interval, cost
            cutting["variance"] = variance + own_variance / children
    cutting["seconds"] = min(cutting["interval"] * tuning["child_slack"], parent["seconds"])


@inlined
def volatility_of(usual: Usual, view: MarketView, tuning: Tuning) -> float:
    return usual["volatility"] or math.sqrt(view["moved"] * tuning["variance_of_a_move"])


@inlined
def _in_usual_books(
    weights: CostWeights, present: MarketView, cutting: Cutting, tuning: Tuning
) -> tuple[float, float, float]:
    """The child's mean COST, DISLIKE and VARIANCE, at the whole spreads around the usual one."""
    cutting["view"] = present
    usual, view, verdict = cutting["usual"], cutting["view"], cutting["verdict"]
    spread, queue = (
        usual["spread"] or far_price(view, BID) - near_price(view, BID),
        view["usual_queue"],
    )
    if usual["moves"]:
        view["traded"], view["pace"] = (
            usual["traded"],
            market_pace(usual["moves"] / 2, usual["traded"] / queue),
        )
    cost = dislike = variance = 0.0
    for book in range(6):
        wider, lean = book // 3, book % 3 - 1
        for rank in range(DEPTH):
            view["price"][BID, rank] = -rank
            view["price"][ASK, rank] = -max(int(spread), 1) - wider - rank
            view["size"][BID, rank] = queue * (1 + _IMBALANCE * lean * (rank == 0))
            view["size"][ASK, rank] = queue * (1 - _IMBALANCE * lean * (rank == 0))
        view["p_up"] = view["p_fill"][ASK] = 0.5 + _UP_BEYOND_EVEN * lean
        view["p_fill"][BID] = 1 - view["p_up"]
        weigh(weights, view, cutting["question"], verdict, tuning)
        share = (spread % 1 if wider else 1 - spread % 1) / 3
        figures = verdict["figures"][verdict["best"]]
        cost, dislike = cost + share * figures[COST], dislike + share * figures[DISLIKE]
        variance += share * figures[VARIANCE]
    return cost, dislike, variance


@inlined
def mean_impact(size: float, children: int, done: float, tuning: Tuning) -> float:
    """What the lots pay for the shift since `done` lots, over the law's scale.

    Each child meets the shift of those before it, and a part of its own.
    """
    total = 0.0
    for child in range(children):
        total += math.sqrt(done + (child + tuning["own_child_impact"]) * size / children)
    return total / children - math.sqrt(done)
