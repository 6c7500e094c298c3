"""Sends shadow orders into a stream, and learns from what becomes of them."""

import math
from typing import Annotated, TypedDict

import numpy as np

from qreactive.compiled.kernels import apart, inlined, subroutine
from qreactive.compiled.records import SCRATCH, Cube, Floats, Matrix, Vector
from qreactive.messages.events import CROSSED, MARKET, OK, Event, State
from qreactive.messages.updates import ASK, BID, SECOND
from qreactive.model.memory.top import outward
from qreactive.predictor.activity import SLOW, rate, usual_queue
from qreactive.predictor.logistic import add_case_with_care, dot
from qreactive.predictor.orders.scores import SCORED_NODE, OrderScores, note_said, score_shadow
from qreactive.predictor.orders.shadows import (
    COMPLETE,
    FIRST,
    SLOTS,
    Pool,
    Shadow,
    is_complete,
    meet_event,
    meet_move,
)
from qreactive.predictor.orders.steps import StepSums, learn_step
from qreactive.predictor.orders.terms import (
    BY_TERM,
    FILL_TERMS,
    HORIZONS,
    NODES,
    TERMS,
    Placed,
    find_queues,
    spread_in_ticks,
    write_market_terms,
    write_order_terms,
)
from qreactive.predictor.orders.weights import Sums, Weights, Workspace, refit
from qreactive.predictor.outcome_log import Log
from qreactive.predictor.recent import Recent
from qreactive.simulator.random import GAMMA, mix

_WAITING_MOVES = 256
_CLOSEST, _STAMPS_FOR_WIDER_SPACING, _WIDEST_SPACING = 3, 20_000, 128  # timestamps
_STAMPS_FOR_EMPTIER_POOLS, _EMPTIEST = 100_000, 8
_SHADOWS_BETWEEN_FITS = 16
_CASES_IN_A_SPELL = 2.0  # shadows that overlap in time differ enough to count as so many
_LARGEST_MOVE = 5.0  # ticks; a larger one is learned as this


class OrderLearner(TypedDict):
    # Towards `start`, in independent cases: for the move's direction, and for fills.
    penalties: Annotated[Matrix[float], 2, BY_TERM, SCRATCH]
    kept_cases: Annotated[float, SCRATCH]  # older ones fade
    cancellations: Annotated[int, SCRATCH]  # the rule for where they fall
    start: Weights
    weights: Weights
    fills: Annotated[Matrix[Sums], NODES, 2]
    favours: Annotated[Matrix[Sums], NODES, 2]
    steps: Annotated[Matrix[StepSums], NODES, 2]
    scores: OrderScores
    stamps: int
    sent: int
    pools: Annotated[Vector[Pool], NODES]
    next_deadline_ns: int  # no shadow's is earlier
    # Events come some time after their books, so the mid's moves wait here for their turn.
    twice_mid: int  # billionths, or 0
    first_move: int
    end_move: int
    move_seq: Annotated[Vector[int], _WAITING_MOVES]
    move_ticks: Annotated[Vector[float], _WAITING_MOVES]
    room: Annotated[Workspace, SCRATCH]
    factor: Annotated[Matrix[float], TERMS, TERMS, SCRATCH]
    no_reaction: Annotated[Cube[float], NODES, 2, 3, SCRATCH]


@inlined
def consider_shadows(
    learner: OrderLearner, recent: Recent, book: State, lot: float, trusted: int
) -> None:
    """At the last book of a timestamp. At first a pool is half full at the usual pace.

    In a burst, and as data piles up, its shadows are further apart, and each counts for more.
    """
    learner["stamps"] += 1
    least = min(_CLOSEST + learner["stamps"] // _STAMPS_FOR_WIDER_SPACING, _WIDEST_SPACING)
    share = min(1 + learner["stamps"] // _STAMPS_FOR_EMPTIER_POOLS, _EMPTIEST) * (2 / SLOTS)
    pace = rate(recent["activity"], recent["activity"]["stamps"], SLOW)
    for node in range(NODES):
        pool, spacing = learner["pools"][node], max(least, pace * HORIZONS[node] * share)
        pool["stamps"] += 1
        taken = pool["made"] - pool["freed"]
        if taken < SLOTS and pool["stamps"] >= spacing * (1 << max(12 * taken // SLOTS - 6, 0)):
            _send(learner, recent, book, lot, trusted, node, pool["stamps"] / pace)


@apart
def _send(
    learner: OrderLearner,
    recent: Recent,
    book: State,
    lot: float,
    trusted: int,
    node: int,
    seconds_apart: float,
) -> None:
    pool, terms, activity = learner["pools"][node], learner["room"]["terms"], recent["activity"]
    slot = pool["made"] & SLOTS - 1
    shadow, order = pool["shadow"][slot], pool["shadow"][slot]["order"]
    pool["made"], pool["stamps"], learner["sent"] = pool["made"] + 1, 0, learner["sent"] + 1
    draw_order(learner["sent"], recent, book, lot, order)
    side = pool["side"][slot] = order["side"]
    pool["price"][slot] = outward(side, book["px"][side, 0]) + order["behind"] * book["tick"]
    shadow["seq"], shadow["ts_ns"], shadow["trusted"] = book["seq"], book["ts_ns"], trusted
    shadow["deadline_ns"] = book["ts_ns"] + int(HORIZONS[node] * SECOND)
    learner["next_deadline_ns"] = min(learner["next_deadline_ns"], shadow["deadline_ns"])
    shadow["ahead"], shadow["traded"], shadow["move"] = order["ahead"], 0.0, math.nan
    # Outcomes stay alike for a horizon, or until the mid has moved if that is sooner.
    spell = HORIZONS[node] + min(0.5 / rate(activity, activity["moves"], SLOW), HORIZONS[node])
    shadow["weight"] = min(_CASES_IN_A_SPELL * seconds_apart / spell, 1.0)
    write_market_terms(recent, book, lot, side, terms)
    for target in (FIRST, COMPLETE):
        write_order_terms(recent, book, lot, order, order["extra"] * target, node, terms)
        for term in range(TERMS):
            shadow["terms"][target, term] = terms[term]
    if node == SCORED_NODE:
        weights = learner["weights"], learner["start"]
        reaction, room = learner["no_reaction"], learner["room"]
        note_said(learner["scores"], weights, reaction, recent, book, lot, shadow, room)


@subroutine
def draw_order(number: int, recent: Recent, book: State, lot: float, order: Placed) -> None:
    """One like a user's: mostly near the best price, and new more often than already resting."""
    word = mix(np.uint64(number) * GAMMA)
    where, age, size = _share(word, 0), _share(word, 16), _share(word, 32)
    inside = spread_in_ticks(book) - 1
    order["side"], order["behind"] = int(_share(word, 48) < 0.5), 0
    if where < 0.25 and inside:
        order["behind"] = -1 - int((4 * where) ** 2 * inside)
    elif where > 0.55:
        order["behind"] = 1 + max(int((where - 0.85) * 26), 0)
    if not find_queues(book, lot, order):
        order["behind"] = 0
        find_queues(book, lot, order)
    order["ahead"] = order["queue"] * min(max(2.2 * age - 0.1, 0.0), 1.0)
    order["extra"] = usual_queue(recent["activity"]) * math.exp(4 * size - 2.7)


@inlined
def _share(word: np.uint64, first_bit: int) -> float:
    return float(word >> np.uint64(first_bit) & np.uint64(0xFFFF)) / 0x10000


@inlined
def note_mid(learner: OrderLearner, book: State) -> None:
    if book["status"] != OK:
        return
    twice_mid, before = book["px"][BID, 0] + book["px"][ASK, 0], learner["twice_mid"]
    if before and twice_mid != before:
        if learner["end_move"] - learner["first_move"] == _WAITING_MOVES:
            learner["first_move"] += 1
        slot = learner["end_move"] & _WAITING_MOVES - 1
        learner["move_seq"][slot], learner["end_move"] = book["seq"], learner["end_move"] + 1
        learner["move_ticks"][slot] = (twice_mid - before) / (2 * book["tick"])
    learner["twice_mid"] = twice_mid


@inlined
def follow_event(learner: OrderLearner, event: Event, lot: float, log: Log) -> None:
    while learner["first_move"] < learner["end_move"]:
        slot = learner["first_move"] & _WAITING_MOVES - 1
        if learner["move_seq"][slot] >= event["seq"]:
            break
        learner["first_move"] += 1
        for pool in learner["pools"]:
            if pool["awaiting_move"]:
                meet_move(pool, learner["move_ticks"][slot])
    if event["kind"] > MARKET:
        # A book that is crossed for an instant has lost nothing.
        if event["kind"] != CROSSED:
            _drop_shadows(learner, event["seq"])
        return
    if event["ts_ns"] > learner["next_deadline_ns"]:
        _expire(learner, event, log)
    for pool in learner["pools"]:
        meet_event(pool, event, lot, learner["cancellations"])


@subroutine
def _drop_shadows(learner: OrderLearner, seq: int) -> None:
    """Those that were open at a break, filled or not, so that none is chosen by its outcome."""
    for pool in learner["pools"]:
        pool["freed"] = pool["expired"]
        while pool["freed"] < pool["made"] and pool["shadow"][pool["freed"] % SLOTS]["seq"] < seq:
            pool["freed"] = pool["expired"] = pool["freed"] + 1


@apart
def _expire(learner: OrderLearner, event: Event, log: Log) -> None:
    """A shadow teaches once its horizon has passed, filled or not: fills alone would come early."""
    learner["next_deadline_ns"] = 2**62
    for node in range(NODES):
        pool = learner["pools"][node]
        while pool["expired"] < pool["made"]:
            shadow = pool["shadow"][pool["expired"] & SLOTS - 1]
            if shadow["deadline_ns"] >= event["ts_ns"]:
                learner["next_deadline_ns"] = min(
                    learner["next_deadline_ns"], shadow["deadline_ns"]
                )
                break
            if node == SCORED_NODE:
                price = outward(shadow["order"]["side"], pool["price"][pool["expired"] & SLOTS - 1])
                scores, terms = learner["scores"], learner["room"]["terms"]
                score_shadow(scores, shadow, price, terms, learner["factor"], log)
            pool["expired"] += 1
            _learn_fills(learner, node, shadow)
        while pool["freed"] < pool["expired"]:
            shadow = pool["shadow"][pool["freed"] & SLOTS - 1]
            if shadow["traded"] and not math.isnan(shadow["move"]):
                _learn_move(learner, node, shadow)
            elif shadow["traded"] and pool["made"] - pool["freed"] < SLOTS - 1:
                break
            pool["freed"] += 1


@inlined
def _recall_terms(shadow: Shadow, target: int, terms: Floats) -> None:
    for term in range(TERMS):
        terms[term] = shadow["terms"][target, term]


@inlined
def _learn_fills(learner: OrderLearner, node: int, shadow: Shadow) -> None:
    place, weight = int(shadow["order"]["behind"] > 0), shadow["weight"]
    sums, weights = learner["fills"][node, place], learner["weights"]["fill"][node, place]
    for target in (FIRST, COMPLETE):
        terms = learner["room"]["terms"]
        _recall_terms(shadow, target, terms)
        outcome = 1.0 * (is_complete(shadow) if target else shadow["traded"] > 0)
        fitted = dot(weights, terms, FILL_TERMS)
        add_case_with_care(
            sums["curvature"], sums["pull"], terms, FILL_TERMS, fitted, outcome, weight / 2
        )
    _count(learner, sums, weight, learner["start"]["fill"][node, place], True, weights)


@inlined
def _learn_move(learner: OrderLearner, node: int, shadow: Shadow) -> None:
    place, weight = int(shadow["order"]["behind"] > 0), shadow["weight"]
    sums, weights = learner["favours"][node, place], learner["weights"]["favour"][node, place]
    terms, favoured = learner["room"]["terms"], 1.0 * (shadow["move"] > 0)
    _recall_terms(shadow, FIRST, terms)
    fitted = dot(weights, terms, TERMS)
    add_case_with_care(sums["curvature"], sums["pull"], terms, TERMS, fitted, favoured, weight)
    _count(learner, sums, weight, learner["start"]["favour"][node, place], False, weights)
    learn_step(
        learner["steps"][node, place],
        terms,
        min(abs(shadow["move"]), _LARGEST_MOVE),
        weight,
        1 - weight / learner["kept_cases"],
        learner["factor"],
        learner["start"]["step"][node, place],
        learner["weights"]["step"][node, place],
    )


@apart
def _count(
    learner: OrderLearner, sums: Sums, weight: float, start: Floats, fill: bool, weights: Floats
) -> None:
    sums["cases"], sums["fresh"] = sums["cases"] + weight, sums["fresh"] + 1
    if sums["fresh"] < _SHADOWS_BETWEEN_FITS:
        return
    kept, sums["fresh"] = min(learner["kept_cases"] / sums["cases"], 1.0), 0
    sums["cases"] *= kept
    for row in range(TERMS if kept < 1 else 0):
        sums["pull"][row] *= kept
        for column in range(row + 1):
            sums["curvature"][row, column] *= kept
    refit(sums, start, learner["penalties"][int(fill)], fill, learner["factor"], weights)
