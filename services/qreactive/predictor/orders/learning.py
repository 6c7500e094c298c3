"""Sends shadow orders into a stream, and learns from what becomes of them."""

import math
from typing import Annotated, TypedDict

import numpy as np

from qreactive.compiled.kernels import apart, inlined, subroutine
from qreactive.compiled.records import SCRATCH, Floats, Matrix, Vector
from qreactive.learning.regression import (
    ROBUST_LOG_LOSS,
    Example,
    Workspace,
    add_example,
    fade,
    fit_with_signs,
)
from qreactive.matching.resting import TRADES_ITS_SIZE, Rules, flow_of, join
from qreactive.matching.rules import UNIFORM
from qreactive.messages.events import CROSSED, LIMIT, MARKET, OK, Event, State
from qreactive.messages.targets import ORDER_HORIZON
from qreactive.messages.updates import ASK, BID, SECOND
from qreactive.model.memory.top import outward
from qreactive.predictor.activity import SLOW, price_unit, rate, usual_queue
from qreactive.predictor.orders import features
from qreactive.predictor.orders.features import (
    END_OF_OBSTACLES,
    FILL_TERMS,
    HORIZONS,
    NODES,
    TERMS,
    Context,
    Placed,
    expect_within,
    find_queues,
    spread_in_ticks,
    write_horizon_terms,
    write_market_terms,
    write_order_terms,
)
from qreactive.predictor.orders.scores import (
    SCORED_NODE,
    OrderScores,
    note_baseline,
    score_move,
    score_shadow,
)
from qreactive.predictor.orders.shadows import (
    COMPLETE,
    FIRST,
    SLOTS,
    Pool,
    Shadow,
    has_happened,
    meet_flow,
    meet_move,
)
from qreactive.predictor.orders.steps import StepRegression, learn_step
from qreactive.predictor.orders.weights import OrderRegression, Scratch, Weights, write_outlook
from qreactive.predictor.outcome_log import Log
from qreactive.simulator.random import GAMMA, mix
from qreactive.tuning import tuned, tuning_record

_WAITING_MOVES = 256
_SIZES_THAT_TELL = (
    6  # with fewer, as in the paper's markets, a size cannot say which order has left
)


class OrderLearner(TypedDict):
    # Towards `start`, in independent cases: for the move's direction, and for fills.
    penalties: Annotated[Matrix[float], 2, TERMS, SCRATCH]
    cancellations: Annotated[int, SCRATCH]  # the rule for where they fall
    start: Weights
    weights: Weights
    fills: Annotated[Matrix[OrderRegression], NODES, 2]
    favours: Annotated[Matrix[OrderRegression], NODES, 2]
    steps: Annotated[Matrix[StepRegression], NODES, 2]
    scores: OrderScores
    sizes_seen: int  # a bit for each size of a limit order,
    sizes: int  # and how many are set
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
    scratch: Annotated[Scratch, SCRATCH]
    work: Annotated[Workspace, SCRATCH]


def tune_orders(learner: OrderLearner) -> None:
    learner["scratch"]["tuning"], (favours, fills) = tuning_record()[0], learner["penalties"]
    level, obstacles, favours[:] = tuned()["favour_penalties"]
    favours[:END_OF_OBSTACLES] = obstacles
    favours[[features.CONSTANT, features.BACKED, features.SLOWLY_BACKED]] = level
    # A new order has its whole queue ahead, so the queue's own terms must be as free. Otherwise a
    # long queue's effect is put down to the place in it, and the front is promised too much.
    free, fills[:] = tuned()["fill_penalties"]
    fills[[*range(END_OF_OBSTACLES), features.OWN, features.IMBALANCE, features.TRADED]] = free
    fills[[features.SPREAD, features.FINE_WIDTH]] = free
    fills[FILL_TERMS:] = 1e9  # only the move has these


@inlined
def consider_shadows(learner: OrderLearner, market: Context, trusted: int, shortest: float) -> None:
    """At the last book of a timestamp. At first a pool is half full at the usual pace.

    In a burst, and as data piles up, its shadows are further apart, and each counts for more.
    No horizon under `shortest` seconds gets any.
    """
    learner["stamps"] += 1
    stamps, tuning = learner["stamps"], learner["scratch"]["tuning"]
    least = tuning["closest_shadows"] + stamps // tuning["shadow_thinning"]
    least = min(least, tuning["widest_shadow_spacing"])
    share = min(1 + stamps // tuning["pool_thinning"], tuning["emptiest_pool"]) * (2 / SLOTS)
    pace = rate(market.recent["activity"], market.recent["activity"]["stamps"], SLOW)
    for node in range(NODES):
        if HORIZONS[node] < shortest:
            continue
        pool, spacing = learner["pools"][node], max(least, pace * HORIZONS[node] * share)
        pool["stamps"] += 1
        taken = pool["made"] - pool["freed"]
        if taken < SLOTS and pool["stamps"] >= spacing * (1 << max(12 * taken // SLOTS - 6, 0)):
            _send(learner, market, trusted, node, pool["stamps"] / pace)


@apart
def _send(
    learner: OrderLearner, market: Context, trusted: int, node: int, seconds_apart: float
) -> None:
    pool, scratch = learner["pools"][node], learner["scratch"]
    book, activity = market.book, market.recent["activity"]
    slot, terms, tuning = pool["made"] & SLOTS - 1, scratch["terms"], scratch["tuning"]
    shadow, order = pool["shadow"][slot], pool["shadow"][slot]["order"]
    pool["made"], pool["stamps"], learner["sent"] = pool["made"] + 1, 0, learner["sent"] + 1
    draw_order(learner["sent"], market, order)
    side = order["side"]
    price = -outward(side, book["px"][side, 0]) - order["behind"] * book["tick"]
    join(pool["resting"][slot], side, price, book["seq"], order["ahead"])
    shadow["seq"], shadow["ts_ns"], shadow["trusted"] = book["seq"], book["ts_ns"], trusted
    shadow["deadline_ns"] = book["ts_ns"] + int(HORIZONS[node] * SECOND)
    learner["next_deadline_ns"] = min(learner["next_deadline_ns"], shadow["deadline_ns"])
    shadow["traded"], shadow["move"], shadow["spread"] = 0.0, math.nan, spread_in_ticks(book)
    # Outcomes stay alike for a horizon, or until the mid has moved if that is sooner.
    spell = HORIZONS[node] + min(0.5 / rate(activity, activity["moves"], SLOW), HORIZONS[node])
    shadow["weight"] = min(tuning["cases_in_a_spell"] * seconds_apart / spell, 1.0)
    write_market_terms(market, side, terms)
    expect_within(activity, node, scratch["expected"][node])
    for target in (FIRST, COMPLETE):
        write_order_terms(market, order, order["extra"] * target, terms)
        write_horizon_terms(scratch["expected"][node], order, order["extra"] * target, terms)
        for term in range(TERMS):
            shadow["terms"][target, term] = terms[term]
    if node == SCORED_NODE:
        write_outlook(learner["weights"], market, order, ORDER_HORIZON, scratch, shadow["said"])
        write_outlook(learner["start"], market, order, ORDER_HORIZON, scratch, shadow["by_start"])
        note_baseline(learner["scores"], shadow, learner["work"], tuning)


@subroutine
def draw_order(number: int, market: Context, order: Placed) -> None:
    """One like a user's: mostly near the best price, and new more often than already resting."""
    recent, book, lot, _ = market
    word = mix(np.uint64(number) * GAMMA)
    where, age, size = _share(word, 0), _share(word, 16), _share(word, 32)
    inside = spread_in_ticks(book) - 1
    order["side"], order["behind"] = int(_share(word, 48) < 0.5), 0
    if where < 0.25 and inside:
        order["behind"] = -1 - int((4 * where) ** 2 * inside)
    elif where > 0.55:
        units = max(int((where - 0.85) * 26), 0) + where * 256 % 1
        order["behind"] = 1 + int(units * round(price_unit(recent["activity"])))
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
    if learner["sizes"] < _SIZES_THAT_TELL and event["kind"] == LIMIT:
        bit = 1 << event["size"] % 61
        learner["sizes"] += not learner["sizes_seen"] & bit
        learner["sizes_seen"] |= bit
    rule = learner["cancellations"] if learner["sizes"] >= _SIZES_THAT_TELL else UNIFORM
    flow, rules = flow_of(event, lot, 1), Rules(rule, TRADES_ITS_SIZE)
    for pool in learner["pools"]:
        meet_flow(pool, flow, lot, rules)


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
    learner["next_deadline_ns"], tuning = 2**62, learner["scratch"]["tuning"]
    for node in range(NODES):
        pool = learner["pools"][node]
        while pool["expired"] < pool["made"]:
            shadow = pool["shadow"][pool["expired"] & SLOTS - 1]
            if shadow["deadline_ns"] >= event["ts_ns"]:
                due_ns = min(learner["next_deadline_ns"], shadow["deadline_ns"])
                learner["next_deadline_ns"] = due_ns
                break
            if node == SCORED_NODE:
                price = _price_of(pool, pool["expired"])
                score_shadow(learner["scores"], shadow, price, learner["work"], tuning, log)
            pool["expired"] += 1
            _learn_fills(learner, node, shadow)
        while pool["freed"] < pool["expired"]:
            shadow = pool["shadow"][pool["freed"] & SLOTS - 1]
            if shadow["traded"] and not math.isnan(shadow["move"]):
                if node == SCORED_NODE:
                    score_move(learner["scores"], shadow, _price_of(pool, pool["freed"]), log)
                _learn_move(learner, node, shadow)
            elif shadow["traded"] and pool["made"] - pool["freed"] < SLOTS - 1:
                break
            pool["freed"] += 1


@inlined
def _price_of(pool: Pool, number: int) -> int:
    resting = pool["resting"][number & SLOTS - 1]
    return -outward(resting["side"], resting["price"])


@inlined
def _example(
    shadow: Shadow, target: int, terms: Floats, size: int, outcome: float, weight: float
) -> Example:
    for term in range(TERMS):
        terms[term] = shadow["terms"][target, term]
    return Example(terms, size, 0.0, outcome, weight)


@inlined
def _learn_fills(learner: OrderLearner, node: int, shadow: Shadow) -> None:
    at, terms = (node, int(shadow["order"]["behind"] > 0)), learner["work"]["features"]
    fills, weights, weight = learner["fills"][at], learner["weights"]["fill"][at], shadow["weight"]
    for target in (FIRST, COMPLETE):
        happened = has_happened(shadow, target)
        example = _example(shadow, target, terms, FILL_TERMS, happened, weight / 2)
        add_example(fills, example, weights, ROBUST_LOG_LOSS, learner["scratch"]["tuning"])
    _count(learner, fills, weight, True, learner["start"]["fill"][at], weights)


@inlined
def _learn_move(learner: OrderLearner, node: int, shadow: Shadow) -> None:
    at, weight = (node, int(shadow["order"]["behind"] > 0)), shadow["weight"]
    start, weights, work = learner["start"], learner["weights"], learner["work"]
    favours, tuning = learner["favours"][at], learner["scratch"]["tuning"]
    example = _example(shadow, FIRST, work["features"], TERMS, 1.0 * (shadow["move"] > 0), weight)
    add_example(favours, example, weights["favour"][at], ROBUST_LOG_LOSS, tuning)
    _count(learner, favours, weight, False, start["favour"][at], weights["favour"][at])
    step = _example(shadow, FIRST, learner["scratch"]["terms"], TERMS, abs(shadow["move"]), weight)
    learn_step(learner["steps"][at], step, start["step"][at], weights["step"][at], work, tuning)


@apart
def _count(
    learner: OrderLearner,
    regression: OrderRegression,
    weight: float,
    is_fill: bool,
    start: Floats,
    weights: Floats,
) -> None:
    """More volume ahead cannot make a fill likelier, so a weight of the wrong sign is set to 0."""
    work, tuning = learner["work"], learner["scratch"]["tuning"]
    regression["cases"], regression["fresh"] = regression["cases"] + weight, regression["fresh"] + 1
    if regression["fresh"] < tuning["order_interval"]:
        return
    kept, regression["fresh"] = min(tuning["order_memory"] / regression["cases"], 1.0), 0
    regression["cases"] *= kept
    fade(regression, TERMS if kept < 1 else 0, kept)
    at_first = tuning["first_penalty"] ** 2 / (tuning["first_penalty"] + regression["cases"])
    for term in range(TERMS):
        work["penalties"][term] = learner["penalties"][int(is_fill), term] + at_first
    fit_with_signs(regression, start, END_OF_OBSTACLES * is_fill, work, weights)
