"""A plan for the user's parent order in a live book, by look-up."""

import math
from typing import NamedTuple

import numpy as np

from qreactive.compiled.kernels import kernel
from qreactive.compiled.records import Floats, Vector, new
from qreactive.messages.advice import Conditions
from qreactive.messages.errors import OptionError
from qreactive.messages.events import State
from qreactive.messages.plans import LARGEST_TRUSTED_SHARE, Child, Plan
from qreactive.messages.updates import PRICE_SCALE
from qreactive.predictor.activity import SLOW, rate
from qreactive.predictor.advice.answers import (
    ACTIONS,
    AdviceBuffers,
    AdviceQuestion,
    checked_question,
    rounded,
    set_market,
    set_question,
)
from qreactive.predictor.advice.choosing import weigh
from qreactive.predictor.advice.weights import USUAL_BOOKS, CostWeights
from qreactive.predictor.latest import Latest
from qreactive.predictor.plans.children import Cutting, cut, mean_impact, outlook, volatility_of
from qreactive.predictor.recent import Recent
from qreactive.tuning import tuned, tuning_record

_MOST_COEFFICIENT = 100.0
_TOO_LARGE = (
    f"The order is over {LARGEST_TRUSTED_SHARE:.0%} of what the market trades in that time, where "
    "no model of impact can be trusted. Trade less, or for longer."
)
_ROUGH = "No model has measured this market's volatility and volume yet, so the impact is rough."


class PlanQuestion(NamedTuple):
    side: str
    size: float
    horizon: float
    done: float = 0.0  # of the same parent order
    lot: float | None = None
    impact_coefficient: float | None = None
    conditions: Conditions = Conditions()


class _PlanBuffers(AdviceBuffers):
    cutting: Cutting


class Planner:
    """For one thread at a time."""

    def __init__(self) -> None:
        self._buffers = new(_PlanBuffers)
        self._buffers[0]["tuning"] = tuning_record()[0]

    def __call__(self, latest: Latest, question: PlanQuestion) -> Plan:
        side, size, horizon, done, lot, coefficient, conditions = question
        asked = checked_question(
            latest, AdviceQuestion(side, size, horizon, None, None, conditions)
        )
        _check(question)
        book, memory = latest.book, latest.model.memory if latest.model else None
        unit = 10.0**-book.feed.size_decimals
        step = lot or max(memory.lot if memory else unit, unit)
        usual = (memory.volatility, memory.traded) if memory else (0.0, 0.0)
        coefficient = tuned()["impact_coefficient"] if coefficient is None else coefficient
        given = np.array([*asked, step, done, coefficient, *usual], float)
        market = latest.recent, book.states, unit, latest.chances
        found = _plan(latest.advice_weights, *market, given, self._buffers)
        option, price, children, interval, seconds, cost, impact, deviation, share = found
        schedule = _schedule(size, step, int(children), interval)
        warnings = [_TOO_LARGE] * (not share <= LARGEST_TRUSTED_SHARE and children > 1)
        warnings += [_ROUGH] * (not all(usual))
        return Plan(
            action=ACTIONS[int(option)],
            price=price,
            size=schedule[0].size,
            child_horizon=seconds,
            schedule=schedule,
            expected_cost=cost,
            impact=impact,
            deviation=deviation,
            volume_share=share if share < 1e9 else None,
            warning=" ".join(warnings) or None,
        )


def _check(question: PlanQuestion) -> None:
    if not 0 <= question.done <= 1e15:
        raise OptionError(f"done must be a number from 0, not {question.done}")
    if question.lot is not None and not question.size * 1e-15 < question.lot <= 1e15:
        raise OptionError(f"lot must be a positive number, not {question.lot}")
    if not 0 <= (question.impact_coefficient or 0.0) <= _MOST_COEFFICIENT:
        raise OptionError(
            f"impact_coefficient must be 0 to {_MOST_COEFFICIENT:g}, not "
            f"{question.impact_coefficient}. Published ones lie between 0.5 and 1"
        )


def _schedule(size: float, step: float, children: int, interval: float) -> list[Child]:
    """The earlier children get the odd steps, and the last what is no whole step."""
    each, odd = divmod(max(round(size / step), 1), children)
    sizes = [round((each + 1) * step, 9)] * odd + [round(each * step, 9)] * (children - odd)
    sizes[-1] = round(size - math.fsum(sizes[:-1]), 9) if children > 1 else size
    return [*map(Child, (np.arange(children) * interval).round(6).tolist(), sizes)]


@kernel
def _plan(
    weights: Vector[CostWeights],
    recents: Vector[Recent],
    books: Vector[State],
    lot: float,
    chances: tuple[float, float, float],
    given: Floats,
    buffers: Vector[_PlanBuffers],
) -> tuple[float, float, float, float, float, float, float, float, float]:
    view, question, verdict = buffers[0]["view"], buffers[0]["question"], buffers[0]["verdict"]
    cutting, tuning, activity = buffers[0]["cutting"], buffers[0]["tuning"], recents[0]["activity"]
    set_market(view, recents[0], books[0], lot, chances)
    set_question(question, given)
    size, horizon = question["size"], question["seconds"]
    cutting["step"], done, coefficient, cutting["volatility"], traded = given[-5:]
    volatility = volatility_of(cutting, view, tuning)
    traded = traded or rate(activity, activity["traded"], SLOW)
    cut(weights[0], view, question, cutting, tuning)
    cost, variance, _ = outlook(weights[0], view, question, cutting, USUAL_BOOKS, tuning)
    question["size"], question["seconds"] = cutting["size"], cutting["seconds"]
    weigh(weights[0], view, question, verdict, tuning)
    children, best = cutting["children"], verdict["best"]
    # Until something has traded, a usual queue is taken to trade in an hour.
    scale = coefficient * volatility / math.sqrt(max(traded, view["usual_queue"] / 3600))
    impact = scale * mean_impact(size, children, done, tuning)
    price = (1 - 2 * question["side"]) * verdict["price"][best] * float(books[0]["tick"])
    return (
        float(best),
        price / PRICE_SCALE,
        float(children),
        cutting["interval"],
        cutting["seconds"],
        rounded(cost + impact),
        rounded(impact),
        rounded(math.sqrt(variance)),
        size / (traded * horizon),
    )
