"""Advice for the user's own orders in a live book, by look-up."""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypedDict

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.kernels import inlined, kernel
from qreactive.compiled.records import Floats, Vector, new
from qreactive.messages.advice import Advice, AdviceAction, Alternative, Conditions
from qreactive.messages.errors import OptionError
from qreactive.messages.events import EventBatch, State
from qreactive.messages.orders import ticks_of
from qreactive.messages.parent_orders import MAX_DEADLINE
from qreactive.messages.settings import side_index
from qreactive.messages.updates import PRICE_SCALE
from qreactive.predictor.advice.choosing import CHOICES, MESSAGES, Question, Verdict, weigh
from qreactive.predictor.advice.market_view import MarketView, set_activity, set_book, set_signals
from qreactive.predictor.advice.weights import COST, PASSIVE, VARIANCE, CostWeights
from qreactive.predictor.latest import Latest
from qreactive.predictor.orders.queries import check_amounts, require_usable
from qreactive.predictor.recent import Recent
from qreactive.tuning import Tuning, tuning_record

LONGEST_CHECKED = 300.0  # seconds

ACTIONS: tuple[AdviceAction, ...] = ("take", "post", "post", "post", "post", "post", "keep")
_OF_AN_ALTERNATIVE = 6  # its option, and its fields from the price on
_TOO_LARGE = (
    "The order is larger than a usual best queue. The advice leaves out its impact, so it will "
    "cost more than this: ask `plan`."
)
_TOO_LONG = f"The advice has been checked only for deadlines up to {LONGEST_CHECKED:g} s."
_WARNINGS = (None, _TOO_LARGE, _TOO_LONG, f"{_TOO_LARGE} {_TOO_LONG}")


class Asked(NamedTuple):
    """As in a Question."""

    side: int
    size: float
    seconds: float
    ticks: float  # the price at which it rests, or NaN
    ahead: float
    ours_ahead: float
    may_be_shown: bool
    latency: float
    maker_fee: float
    taker_fee: float
    risk_aversion: float
    message_cost: float


class AdviceQuestion(NamedTuple):
    side: str
    size: float
    horizon: float
    price: float | None = None  # if it rests already
    ahead: float | None = None
    conditions: Conditions = Conditions()


class AdviceBuffers(TypedDict):
    tuning: Tuning
    view: MarketView
    question: Question
    verdict: Verdict


def checked_question(latest: Latest, question: AdviceQuestion) -> Asked:
    side, size, horizon, price, ahead, conditions = question
    ours, size = side_index(side), check_amounts(size, ahead, horizon, MAX_DEADLINE)
    conditions.checked()
    if ahead is not None and price is None:
        raise OptionError("ahead describes an order that rests, so give its price too")
    require_advisable(latest.book)
    ticks, shown = math.nan, 0.0
    if price is not None:
        tick = int(latest.book.states["tick"][0])
        ticks = ticks_of(price, tick)
        shown = latest.shown.get((ours, ticks * tick), 0.0)
    place = math.inf if ahead is None else ahead, max(shown - size, 0.0), not shown
    return Asked(ours, size, horizon, ticks, *place, *conditions)


def require_advisable(book: EventBatch) -> None:
    if not book.feed.has_trades:
        raise OptionError(f"{book.symbol} comes without trades, so no fill can be predicted")
    require_usable(book)


class Adviser:
    """For one thread at a time."""

    def __init__(self) -> None:
        self.buffers = new(AdviceBuffers)
        self.buffers[0]["tuning"] = tuning_record()[0]

    def __call__(self, latest: Latest, questions: Sequence[Asked] | Floats) -> list[Advice]:
        """An array has a row for each Asked."""
        count, book = len(questions), latest.book
        heads, rows = (
            np.empty((count, 4), np.int64),
            np.empty((_OF_AN_ALTERNATIVE, CHOICES * count)),
        )
        market = latest.recent, book.states, 10.0**-book.feed.size_decimals, latest.chances
        asked = np.asarray(questions, float)
        used = _advise(latest.advice_weights, *market, asked, self.buffers, heads, rows)
        options, fields = rows[0, :used].astype(int).tolist(), rows[1:, :used].tolist()
        choices, found = [*map(Alternative, map(ACTIONS.__getitem__, options), *fields)], []
        for first, end, advised, warning in zip(*heads.T.tolist(), strict=True):
            best = choices[advised]
            price = best.price if best.action == "post" else None
            found.append(
                Advice(
                    best.action, price, best.expected_cost, choices[first:end], _WARNINGS[warning]
                )
            )
        return found


@inlined
def set_market(
    view: MarketView, recent: Recent, book: State, lot: float, chances: tuple[float, float, float]
) -> None:
    set_book(view, book, recent, lot)
    set_activity(view, recent)
    set_signals(view, chances[0], chances[1], chances[2])


@inlined
def set_question(question: Question, asked: Floats) -> None:
    """From an Asked."""
    question["side"], question["size"], question["seconds"] = int(asked[0]), asked[1], asked[2]
    sign, question["resting"] = 1 - 2 * question["side"], not math.isnan(asked[3])
    question["price"] = sign * round(asked[3]) if question["resting"] else 0
    question["ahead"], question["ours_ahead"] = asked[4], asked[5]
    question["may_be_shown"], question["latency"] = int(asked[6]), asked[7]
    question["maker_fee"], question["taker_fee"] = asked[8], asked[9]
    question["risk_aversion"], question["message_cost"] = asked[10], asked[11]


@kernel
def _advise(
    weights: Vector[CostWeights],
    recents: Vector[Recent],
    books: Vector[State],
    lot: float,
    chances: tuple[float, float, float],
    questions: Floats,
    buffers: Vector[AdviceBuffers],
    heads: NDArray[np.int64],
    alternatives: Floats,
) -> int:
    """Each open choice gets a column, and this returns how many there are. A question's head has
    its first column, its end, the advised one, and the number of its warning."""
    view, question, verdict = buffers[0]["view"], buffers[0]["question"], buffers[0]["verdict"]
    set_market(view, recents[0], books[0], lot, chances)
    figures, used = verdict["figures"], 0
    for row in range(len(questions)):
        set_question(question, questions[row])
        weigh(weights[0], view, question, verdict, buffers[0]["tuning"])
        head, tick = heads[row], (1 - 2 * question["side"]) * float(books[0]["tick"])
        head[0] = used
        for option in range(CHOICES):
            cost, column = figures[option, COST], head[0]
            if cost == math.inf:
                continue
            for other in range(CHOICES):
                column += (figures[other, COST], other) < (cost, option)
            used, head[2] = used + 1, column if option == verdict["best"] else head[2]
            found = alternatives[:, column]
            found[0], found[1] = option, verdict["price"][option] * tick / PRICE_SCALE
            found[2], found[3] = rounded(cost), rounded(figures[option, PASSIVE])
            found[4] = rounded(math.sqrt(figures[option, VARIANCE]))
            found[5] = rounded(figures[option, MESSAGES])
        head[1] = used
        head[3] = (question["size"] > view["usual_queue"]) + 2 * (
            question["seconds"] > LONGEST_CHECKED
        )
    return used


@inlined
def rounded(figure: float) -> float:
    return float(np.rint(figure * 1e4) / 1e4)
