"""Answers for the user's own orders, by look-up."""

import math
from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from qreactive.compiled.kernels import inlined, kernel
from qreactive.compiled.records import Floats, Vector, new
from qreactive.learning.regression import dot, sigmoid
from qreactive.messages.events import EventBatch, State
from qreactive.messages.orders import FillEstimate
from qreactive.predictor.activity import SLOW, rate, usual_queue
from qreactive.predictor.orders.features import (
    TERMS,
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
from qreactive.tuning import tuning_record

# A question is (side, price in ticks, size, volume ahead or NaN for the back, horizon).
OrderQuestion = tuple[int, int, float, float, float]
_RAW, _ERROR, _PATHS = 3, 6, 9  # an answer starts with the outlook; these follow
_NO_TABLES = new(OrderTables)
NOT_LEARNED = new(Weights, 0)  # then answers stay raw


class _Buffers(TypedDict):
    order: Placed
    scratch: Scratch
    as_simulated: Recent


class Answers:
    """For one thread at a time."""

    def __init__(self) -> None:
        self._buffers = new(_Buffers)
        self._buffers[0]["scratch"]["tuning"] = tuning_record()[0]

    def __call__(
        self,
        learned: Vector[Weights],
        tables: Vector[OrderTables] | None,
        recent: Vector[Recent],
        book: EventBatch,
        smallest: float,
        questions: Sequence[OrderQuestion],
        shadow: bool = False,
    ) -> list[FillEstimate]:
        """`book` is one usable row, and `smallest` the lots in the smallest trade."""
        found, lot = np.empty((len(questions), _PATHS + 1)), 10.0**-book.feed.size_decimals
        simulated, asked = _NO_TABLES if tables is None else tables, np.array(questions, float)
        seen = float(not shadow)
        _answer(
            learned,
            simulated,
            recent,
            book.states,
            lot,
            smallest,
            seen,
            asked,
            self._buffers,
            found,
        )
        return [
            FillEstimate(
                p_first_fill=row[FIRST],
                p_complete_fill=row[COMPLETE],
                p_first_fill_raw=row[_RAW + FIRST],
                p_complete_fill_raw=row[_RAW + COMPLETE],
                first_fill_error=row[_ERROR + FIRST],
                complete_fill_error=row[_ERROR + COMPLETE],
                mid_move_after_fill=row[MOVE],
                mid_move_error=row[_ERROR + MOVE],
                paths=int(row[_PATHS]),
            )
            for row in found.tolist()
        ]


@kernel
def _answer(
    learned: Vector[Weights],
    all_tables: Vector[OrderTables],
    recents: Vector[Recent],
    books: Vector[State],
    lot: float,
    smallest: float,
    visible: float,
    questions: Floats,
    buffers: Vector[_Buffers],
    answers: Floats,
) -> None:
    tables, recent, book = all_tables[0], recents[0], books[0]
    order, scratch, reaction = buffers[0]["order"], buffers[0]["scratch"], tables["reaction"]
    weights = learned[0] if len(learned) else tables["weights"]
    for index in range(len(questions)):
        side, ticks, size, ahead, horizon = questions[index]
        order["side"], order["extra"] = int(side), max(size - smallest, 0.0)
        order["behind"] = ticks_behind(book, int(side), int(ticks) * book["tick"])
        find_queues(book, lot, order)
        order["ahead"] = order["queue"] if math.isnan(ahead) else ahead
        write_market_terms(recent, book, lot, int(side), scratch["terms"])
        seen, answer = visible * seen_share(recent, size), answers[index]
        node = write_outlook(
            weights, reaction, seen, recent, book, lot, order, horizon, scratch, answer
        )
        place = int(order["behind"] > 0)
        answer[_PATHS] = tables["paths"][node, place]
        raw, past = weights, recent
        if answer[_PATHS]:
            # The simulator reacts to a queue's size in lots, whatever is usual today.
            buffers[0]["as_simulated"] = recent
            raw, past = tables["weights"], buffers[0]["as_simulated"]
            past["activity"]["books"], past["activity"]["queues"] = 1.0, tables["usual_queue"]
            write_market_terms(past, book, lot, int(side), scratch["terms"])
        write_outlook(raw, reaction, seen, past, book, lot, order, horizon, scratch, answer[_RAW:])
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
            added = seen**2 * tables["reaction_variance"][node, place, target]
            slope = answer[_RAW + target] * (1 - answer[_RAW + target])
            error = math.sqrt(move + added) if target == MOVE else slope * math.sqrt(fill + added)
            answer[_ERROR + target] = error if answer[_PATHS] else 0.5


@inlined
def _move_variance(tables: OrderTables, node: int, place: int, terms: Floats) -> float:
    favour = sigmoid(dot(tables["weights"]["favour"][node, place], terms, TERMS))
    slope = 2 * favour * (1 - favour) * expected_step(tables["weights"]["step"][node, place], terms)
    return slope**2 * _variance(tables["favour_covariance"][node, place], terms)


@inlined
def _variance(covariance: Floats, terms: Floats) -> float:
    total = 0.0
    for row in range(TERMS):
        total += terms[row] * (
            2 * dot(covariance[row], terms, row) + covariance[row, row] * terms[row]
        )
    return max(total, 0.0)
