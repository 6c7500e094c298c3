"""Answers for the user's own orders, by look-up."""

import math
from typing import Annotated, TypedDict

from qreactive.compiled.kernels import inlined, kernel, subroutine
from qreactive.compiled.records import Floats, Vector
from qreactive.learning.regression import quick_dot, sigmoid
from qreactive.messages.events import State
from qreactive.messages.orders import FillEstimate
from qreactive.predictor.activity import SLOW, price_unit, rate, usual_queue
from qreactive.predictor.orders.features import (
    TERMS,
    Context,
    Placed,
    find_queues,
    ticks_behind,
    write_market_terms,
)
from qreactive.predictor.orders.shadows import COMPLETE, FIRST, MOVE
from qreactive.predictor.orders.simulated import OrderTables
from qreactive.predictor.orders.steps import expected_step
from qreactive.predictor.orders.weights import Scratch, Weights, seen_share, write_outlook
from qreactive.predictor.recent import Recent

_RAW, _ERROR, _PATHS = 3, 6, 9  # an answer starts with the outlook; these follow
ANSWER_SIZE = _PATHS + 1
_PUBLISHED = [FIRST, COMPLETE, MOVE, _RAW + FIRST, _RAW + COMPLETE, *range(_ERROR, _PATHS)]


class AnswerBuffers(TypedDict):
    order: Placed
    scratch: Annotated[Vector[Scratch], 2]  # for the answer, and for the raw one
    as_simulated: Recent
    product: Annotated[Vector[float], TERMS]


def estimates_of(answers: Floats) -> list[FillEstimate]:
    columns = *answers.T[_PUBLISHED].tolist(), answers[:, _PATHS].astype(int).tolist()
    return [*map(_estimate, *columns)]


def _estimate(
    first: float,
    complete: float,
    move: float,
    first_raw: float,
    complete_raw: float,
    first_error: float,
    complete_error: float,
    move_error: float,
    paths: int,
) -> FillEstimate:
    return FillEstimate(
        p_first_fill=first,
        p_complete_fill=complete,
        p_first_fill_raw=first_raw,
        p_complete_fill_raw=complete_raw,
        first_fill_error=first_error,
        complete_fill_error=complete_error,
        mid_move_after_fill=move,
        mid_move_error=move_error,
        paths=paths,
    )


@kernel
def answer_all(
    learned: Vector[Weights],
    all_tables: Vector[OrderTables],
    recents: Vector[Recent],
    books: Vector[State],
    lot: float,
    rise: float,
    smallest: float,
    visible: float,
    questions: Floats,
    buffers: Vector[AnswerBuffers],
    answers: Floats,
) -> None:
    """Each question is a Query. `smallest` is in lots. With nothing `learned`, all is raw."""
    tables, work, market = all_tables[0], buffers[0], Context(recents[0], books[0], lot, rise)
    # The simulator reacts to a queue's size in lots, whatever is usual today.
    work["as_simulated"] = recents[0]
    simulated, order = Context(work["as_simulated"], books[0], lot, 0.0), work["order"]
    activity = simulated.recent["activity"]
    activity["books"], activity["queues"] = 1.0, tables["usual_queue"] or 1.0
    for side in range(2):
        has_terms = False
        for index in range(len(questions)):
            asked_side, ticks, size, ahead, horizon = questions[index]
            if asked_side != side:
                continue
            if not has_terms:
                write_market_terms(market, side, work["scratch"][0]["terms"])
                write_market_terms(simulated, side, work["scratch"][1]["terms"])
            order["side"], order["extra"], has_terms = side, max(size - smallest, 0.0), True
            order["behind"] = ticks_behind(market.book, side, int(ticks) * market.book["tick"])
            find_queues(market.book, lot, order)
            order["ahead"] = order["queue"] if math.isnan(ahead) else ahead
            tuning = work["scratch"][0]["tuning"]
            order["seen"] = visible * seen_share(order["extra"], activity["queues"], tuning)
            _answer(learned, tables, market, simulated, size, horizon, work, answers[index])


@subroutine
def _answer(
    learned: Vector[Weights],
    tables: OrderTables,
    market: Context,
    simulated: Context,
    size: float,
    horizon: float,
    work: AnswerBuffers,
    answer: Floats,
) -> None:
    order, scratch = work["order"], work["scratch"][0]
    weights, place = learned[0] if len(learned) else tables["weights"], int(order["behind"] > 0)
    # The finer the tick, the less real orders have suffered of what the simulator does to them.
    seen = order["seen"]
    order["seen"] /= math.sqrt(price_unit(market.recent["activity"]))
    node = write_outlook(weights, market, order, horizon, scratch, answer)
    order["seen"] = seen
    answer[_PATHS] = tables["paths"][node, place]
    if answer[_PATHS]:
        scratch = work["scratch"][1]
        write_outlook(tables["weights"], simulated, order, horizon, scratch, answer[_RAW:])
    for target in range(3):
        if not answer[_PATHS]:
            answer[_RAW + target] = answer[target]
        elif not len(learned):
            answer[target] = answer[_RAW + target]
    # Shadows are at most a few queues large. Beyond that, the volume that trades is the limit.
    activity = market.recent["activity"]
    fillable = scratch["tuning"]["largest_shadow"] * usual_queue(activity)
    fillable += rate(activity, activity["traded"], SLOW) * horizon
    for target in (COMPLETE, _RAW + COMPLETE):
        answer[target] *= min(fillable / size, 1.0)
    fill = _variance(tables["fill_covariance"][node, place], scratch["terms"], work["product"])
    move = _move_variance(tables, node, place, scratch["terms"], work["product"])
    for target in range(3):
        added = order["seen"] ** 2 * tables["reaction_variance"][node, place, target]
        slope = answer[_RAW + target] * (1 - answer[_RAW + target])
        error = math.sqrt(move + added) if target == MOVE else slope * math.sqrt(fill + added)
        answer[_ERROR + target] = error if answer[_PATHS] else 0.5


@inlined
def _move_variance(
    tables: OrderTables, node: int, place: int, terms: Floats, product: Floats
) -> float:
    favour = sigmoid(quick_dot(tables["weights"]["favour"][node, place], terms, TERMS))
    slope = 2 * favour * (1 - favour) * expected_step(tables["weights"]["step"][node, place], terms)
    return slope**2 * _variance(tables["favour_covariance"][node, place], terms, product)


@inlined
def _variance(covariance: Floats, terms: Floats, product: Floats) -> float:
    """`product` is a buffer."""
    for column in range(TERMS):
        product[column] = 0.0
    for row in range(TERMS):
        term, own = terms[row], covariance[row]
        for column in range(TERMS if term else 0):
            product[column] += term * own[column]
    return max(quick_dot(product, terms, TERMS), 0.0)
