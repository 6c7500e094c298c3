"""Cuts a parent order into equal children, each of which the advice then works.

By the square-root law, an order's impact does not depend on its pace. So children are as large as
the advice can place well, and take all the time that there is, unless the user dislikes the risk.
"""

import math
from typing import TypedDict

from qreactive.compiled.kernels import inlined, subroutine
from qreactive.predictor.advice.choosing import DISLIKE, Question, Verdict, weigh
from qreactive.predictor.advice.market_view import MarketView
from qreactive.predictor.advice.weights import COST, PASSIVE, USUAL_BOOKS, VARIANCE, CostWeights
from qreactive.tuning import Tuning

MOST_CHILDREN = 200
_SPANS = 8  # that are tried, each half as long as the last
_BOOKS_FOR_A_SPAN = 4


class Cutting(TypedDict):
    # Given.
    step: float  # lots; a child is a multiple of it
    volatility: float  # the mid's, in ticks over the root of a second, or 0 if it is not known
    # Found.
    children: int
    size: float  # of the first, in lots
    interval: float  # seconds between two starts
    seconds: float  # that the first has
    # Buffers.
    question: Question
    verdict: Verdict


@subroutine
def cut(
    weights: CostWeights, view: MarketView, parent: Question, cutting: Cutting, tuning: Tuning
) -> None:
    steps = max(round(parent["size"] / cutting["step"]), 1)
    queue = 0.0 if weights["usual_seconds"] else math.inf
    for book in weights["usual_books"]:
        queue += book["usual_queue"] / USUAL_BOOKS
    largest = tuning["child_queues"] * min(queue, view["usual_queue"])  # long ago, and of late
    wanted = math.ceil(min(parent["size"] / largest, 1e9))
    children = cutting["children"] = max(min(wanted, steps, MOST_CHILDREN), 1)
    cutting["size"] = parent["size"] if children == 1 else -(-steps // children) * cutting["step"]
    cutting["question"], least = parent, math.inf
    best = longest = parent["seconds"] / children
    for halvings in range(_SPANS if parent["risk_aversion"] and children > 1 else 0):
        cutting["interval"] = longest / 2**halvings
        dislike = outlook(weights, view, parent, cutting, _BOOKS_FOR_A_SPAN, tuning)[2]
        if dislike < least:
            least, best = dislike, cutting["interval"]
    cutting["interval"] = best
    cutting["seconds"] = min(
        _seconds_in(view, best * tuning["child_slack"], tuning), parent["seconds"]
    )


@subroutine
def outlook(
    weights: CostWeights,
    view: MarketView,
    parent: Question,
    cutting: Cutting,
    books: int,
    tuning: Tuning,
) -> tuple[float, float, float]:
    """The order's COST without its impact, its VARIANCE and its DISLIKE.

    A child is weighed on both sides of so many usual books, or of this one if there are none yet.
    """
    child, verdict, children = cutting["question"], cutting["verdict"], cutting["children"]
    child["size"], child["resting"], child["is_brief"] = parent["size"] / children, False, False
    # A child that is late may take the time of the next, but the last one has only its own.
    seconds = cutting["interval"] * (1 + (tuning["child_slack"] - 1) * (children - 1) / children)
    books = min(books, USUAL_BOOKS) if weights["usual_seconds"] else 1
    cost = own_variance = dislike = 0.0
    for case in range(2 * books):
        book = weights["usual_books"][case // 2] if weights["usual_seconds"] else view
        child["side"], child["seconds"] = case % 2, _seconds_in(book, seconds, tuning)
        weigh(weights, book, child, verdict, tuning)
        figures, share = verdict["figures"][verdict["best"]], 1 / (2 * books)
        cost, dislike = cost + share * figures[COST], dislike + share * figures[DISLIKE]
        # The cheapest of several forecasts is too low. What taking costs is known.
        cost += share * tuning["child_shortfall"] * book["unit"] * figures[PASSIVE]
        own_variance += share * figures[VARIANCE]
    # What is left after each start waits for the next, at the mercy of the price.
    waiting = cutting["interval"] * (children - 1) * (2 * children - 1) / (6 * children)
    variance = volatility_of(cutting, view, tuning) ** 2 * waiting + own_variance / children
    return cost, variance, dislike + parent["risk_aversion"] * (variance - own_variance)


@inlined
def _seconds_in(view: MarketView, seconds: float, tuning: Tuning) -> float:
    return min(seconds, tuning["longest_child"] / view["pace"])


@inlined
def volatility_of(cutting: Cutting, view: MarketView, tuning: Tuning) -> float:
    return cutting["volatility"] or view["unit"] * math.sqrt(
        view["moved"] * tuning["variance_of_a_move"]
    )


@inlined
def mean_impact(size: float, children: int, done: float, tuning: Tuning) -> float:
    """What the lots pay for the shift since `done` lots, over the law's scale.

    Each child meets the shift of those before it, and a part of its own.
    """
    total = 0.0
    for child in range(children):
        total += math.sqrt(done + (child + tuning["own_child_impact"]) * size / children)
    return total / children - math.sqrt(done)
