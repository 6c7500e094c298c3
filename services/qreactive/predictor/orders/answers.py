"""Answers for the user's own orders, by look-up."""

import math
from typing import TypedDict

from qreactive.compiled.kernels import inlined, kernel
from qreactive.compiled.records import Floats, Vector
from qreactive.learning.regression import quick_dot, sigmoid
from qreactive.messages.events import State
from qreactive.messages.orders import FillEstimate
from qreactive.predictor.activity import SLOW, rate, usual_queue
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


class AnswerBuffers(TypedDict):
    order: Placed
    scratch: Scratch
    as_simulated: Recent


def estimate_of(answer: list[float]) -> FillEstimate:
    return FillEstimate(
        p_first_fill=answer[FIRST],
        p_complete_fill=answer[COMPLETE],
        p_first_fill_raw=answer[_RAW + FIRST],
        p_complete_fill_raw=answer[_RAW + COMPLETE],
        first_fill_error=answer[_ERROR + FIRST],
        complete_fill_error=answer[_ERROR + COMPLETE],
        mid_move_after_fill=answer[MOVE],
        mid_move_error=answer[_ERROR + MOVE],
        paths=int(answer[_PATHS]),
    )


@kernel
def answer_all(
    learned: Vector[Weights],
    all_tables: Vector[OrderTables],
    recents: Vector[Recent],
    books: Vector[State],
    lot: float,
    smallest: float,
    visible: float,
    questions: Floats,
    buffers: Vector[AnswerBuffers],
    answers: Floats,
) -> None:
    """Each question is a Query. `smallest` is in lots. With nothing `learned`, all is raw."""
    tables, recent, book = all_tables[0], recents[0], books[0]
    order, scratch, market = buffers[0]["order"], buffers[0]["scratch"], Context(recent, book, lot)
    weights = learned[0] if len(learned) else tables["weights"]
    for index in range(len(questions)):
        side, ticks, size, ahead, horizon = questions[index]
        order["side"], order["extra"] = int(side), max(size - smallest, 0.0)
        order["behind"] = ticks_behind(book, int(side), int(ticks) * book["tick"])
        find_queues(book, lot, order)
        order["ahead"] = order["queue"] if math.isnan(ahead) else ahead
        write_market_terms(market, int(side), scratch["terms"])
        order["seen"] = visible * seen_share(size, tables["usual_queue"], scratch["tuning"])
        answer = answers[index]
        node = write_outlook(weights, market, order, horizon, scratch, answer)
        place = int(order["behind"] > 0)
        answer[_PATHS] = tables["paths"][node, place]
        raw, past = weights, market
        if answer[_PATHS]:
            # The simulator reacts to a queue's size in lots, whatever is usual today.
            buffers[0]["as_simulated"] = recent
            raw, past = tables["weights"], Context(buffers[0]["as_simulated"], book, lot)
            activity = past.recent["activity"]
            activity["books"], activity["queues"] = 1.0, tables["usual_queue"]
            write_market_terms(past, int(side), scratch["terms"])
        write_outlook(raw, past, order, horizon, scratch, answer[_RAW:])
        for target in range(0 if len(learned) else 3):
            answer[target] = answer[_RAW + target]
        # Shadows are at most a few queues large. Beyond that, the volume that trades is the limit.
        activity = recent["activity"]
        fillable = scratch["tuning"]["largest_shadow"] * usual_queue(activity)
        fillable += rate(activity, activity["traded"], SLOW) * horizon
        for target in (COMPLETE, _RAW + COMPLETE):
            answer[target] *= min(fillable / size, 1.0)
        fill = _variance(tables["fill_covariance"][node, place], scratch["terms"])
        move = _move_variance(tables, node, place, scratch["terms"])
        for target in range(3):
            added = order["seen"] ** 2 * tables["reaction_variance"][node, place, target]
            slope = answer[_RAW + target] * (1 - answer[_RAW + target])
            error = math.sqrt(move + added) if target == MOVE else slope * math.sqrt(fill + added)
            answer[_ERROR + target] = error if answer[_PATHS] else 0.5


@inlined
def _move_variance(tables: OrderTables, node: int, place: int, terms: Floats) -> float:
    favour = sigmoid(quick_dot(tables["weights"]["favour"][node, place], terms, TERMS))
    slope = 2 * favour * (1 - favour) * expected_step(tables["weights"]["step"][node, place], terms)
    return slope**2 * _variance(tables["favour_covariance"][node, place], terms)


@inlined
def _variance(covariance: Floats, terms: Floats) -> float:
    total = 0.0
    for row in range(TERMS):
        if terms[row]:
            total += terms[row] * quick_dot(covariance[row], terms, TERMS)
    return max(total, 0.0)
