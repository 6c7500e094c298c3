"""Advice for the user's own orders in a live book, by look-up."""

import math
from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple, TypedDict

import numpy as np

from qreactive.compiled.kernels import kernel
from qreactive.compiled.records import Floats, Vector, new
from qreactive.messages.advice import (
    DEFAULT_LATENCY,
    Advice,
    AdviceAction,
    Alternative,
    check_costs,
)
from qreactive.messages.errors import OptionError
from qreactive.messages.events import EventBatch, State
from qreactive.messages.parent_orders import MAX_DEADLINE
from qreactive.messages.settings import side_index
from qreactive.messages.updates import PRICE_SCALE
from qreactive.predictor.advice.choosing import CHOICES, CostWeights, Question, Verdict, weigh
from qreactive.predictor.advice.market_view import MarketView, set_activity, set_book, set_signals
from qreactive.predictor.latest import Latest
from qreactive.predictor.orders.queries import check_amounts, require_usable, ticks_of
from qreactive.predictor.recent import Recent
from qreactive.tuning import Tuning, tuning_record

_ACTIONS: tuple[AdviceAction, ...] = ("take", "post", "post", "post", "keep")
_by_cost = attrgetter("expected_cost")


class Asked(NamedTuple):
    side: int
    size: float
    seconds: float
    latency: float
    maker_fee: float
    taker_fee: float
    ticks: float  # the price at which it rests, or NaN
    ahead: float


class AdviceQuestion(NamedTuple):
    side: str
    size: float
    horizon: float
    price: float | None = None  # if it rests already
    ahead: float | None = None
    costs: tuple[float, float, float] = (DEFAULT_LATENCY, 0.0, 0.0)  # as for `check_costs`


class _AdviceBuffers(TypedDict):
    tuning: Tuning
    view: MarketView
    question: Question
    verdict: Verdict


def checked_question(book: EventBatch, question: AdviceQuestion) -> Asked:
    side, size, horizon, price, ahead, costs = question
    ours, size = side_index(side), check_amounts(size, ahead, horizon, MAX_DEADLINE)
    check_costs(*costs)
    if ahead is not None and price is None:
        raise OptionError("ahead describes an order that rests, so give its price too")
    require_advisable(book)
    ticks = math.nan if price is None else ticks_of(price, int(book.states["tick"][0]))
    return Asked(ours, size, horizon, *costs, ticks, math.inf if ahead is None else ahead)


def require_advisable(book: EventBatch) -> None:
    if not book.feed.has_trades:
        raise OptionError(f"{book.symbol} comes without trades, so no fill can be predicted")
    require_usable(book)


class Adviser:
    """For one thread at a time."""

    def __init__(self) -> None:
        self._buffers = new(_AdviceBuffers)
        self._buffers[0]["tuning"] = tuning_record()[0]

    def __call__(self, latest: Latest, questions: Sequence[Asked]) -> list[Advice]:
        found, book = np.empty((len(questions), 1 + 3 * CHOICES)), latest.book
        market = latest.recent, book.states, 10.0**-book.feed.size_decimals, latest.chances
        _advise(latest.advice_weights, *market, np.array(questions, float), self._buffers, found)
        return [_advice(row) for row in found.tolist()]


def _advice(row: list[float]) -> Advice:
    choices = [*map(Alternative, _ACTIONS, row[1::3], row[2::3], row[3::3])]
    best = choices[int(row[0])]
    alternatives = sorted((one for one in choices if one.expected_cost < math.inf), key=_by_cost)
    price = best.price if best.action == "post" else None
    return Advice(best.action, price, best.expected_cost, alternatives)


@kernel
def _advise(
    weights: Vector[CostWeights],
    recents: Vector[Recent],
    books: Vector[State],
    lot: float,
    chances: tuple[float, float, float],
    questions: Floats,
    buffers: Vector[_AdviceBuffers],
    answers: Floats,
) -> None:
    """An answer is the best choice, then each one's price, cost and chance of a passive fill."""
    view, question, verdict = buffers[0]["view"], buffers[0]["question"], buffers[0]["verdict"]
    set_book(view, books[0], lot)
    set_activity(view, recents[0]["activity"])
    set_signals(view, chances[0], chances[1], chances[2])
    for row in range(len(questions)):
        asked, answer = questions[row], answers[row]
        question["side"], question["size"], question["seconds"] = int(asked[0]), asked[1], asked[2]
        question["latency"] = asked[3]
        question["maker_fee"], question["taker_fee"] = asked[4], asked[5]
        sign, question["resting"] = 1 - 2 * question["side"], not math.isnan(asked[6])
        question["price"] = sign * round(asked[6]) if question["resting"] else 0
        question["ahead"], question["may_be_shown"] = asked[7], True
        weigh(weights[0], view, question, verdict, buffers[0]["tuning"])
        answer[0] = verdict["best"]
        for option in range(CHOICES):
            ticks = sign * verdict["price"][option]
            answer[1 + 3 * option] = ticks * float(books[0]["tick"]) / PRICE_SCALE
            answer[2 + 3 * option] = np.rint(verdict["cost"][option] * 1e4) / 1e4
            answer[3 + 3 * option] = np.rint(verdict["passive"][option] * 1e4) / 1e4
