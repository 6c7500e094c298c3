"""Takes the books in turn: fills resting orders, starts parent orders, and asks their tactics.

An order is filled at the time of the event that fills it, as the venue would report it. The advice
learns from an event only once the predictor would have had it.
"""

import math

import numpy as np
from numpy.typing import NDArray

from qreactive.analysis.advised import advise_tactic
from qreactive.analysis.backtest.records import (
    INTERRUPTED,
    NEVER,
    OUTSIDE,
    RAN,
    WARMING_UP,
    Desk,
    Fill,
    Parent,
    Variant,
    Working,
)
from qreactive.analysis.backtest.venue import (
    MOST_FILLS_OF_AN_ACTION,
    execute,
    fill_resting,
    meet_event,
)
from qreactive.compiled.kernels import inlined, kernel, subroutine
from qreactive.compiled.records import Floats, Vector
from qreactive.messages.events import (
    CLOSED,
    GAP,
    HALTED,
    MARKET,
    OK,
    STALE,
    TICK_CHANGE,
    Event,
    State,
)
from qreactive.messages.updates import BID, SECOND
from qreactive.predictor.advice.learning import P_UP, AdviceLearner, follow_row
from qreactive.predictor.advice.scene import far_price, near_price, queue_at
from qreactive.simulator.random import GAMMA, mix
from qreactive.simulator.tactics import POST, TAKE, WAIT, Now
from qreactive.simulator.tactics_checks import SHORTEST_WAIT, check_action, is_same_order
from qreactive.simulator.tactics_compiler import ask

# Why the kernel has handed back.
DONE, FAULT, FULL = range(3)
# Where it is: in the rows, the events by when they were known and when they happened, and the row.
ROW, KNOWN, HAPPENED, STAGE, ORDER = range(5)
_NEW_ROW, _EVENTS, _STARTS, _TACTICS = range(4)


@kernel
def work_orders(
    desks: Vector[Desk],
    learners: Vector[AdviceLearner],
    variants: Vector[Variant],
    parents: Vector[Parent],
    orders: Vector[Working],
    fills: Vector[Fill],
    nows: Vector[Now],
    states: Vector[State],
    trusted: NDArray[np.bool_],
    values: Floats,
    events: Vector[Event],
    rows: int,
    at: NDArray[np.int64],
) -> int:
    """Up to that row. `values` has a column for each book. After FULL, make room and call again."""
    desk, learner, now = desks[0], learners[0], nows[0]
    while at[ROW] < rows:
        row = at[ROW]
        state = states[row]
        next_ns = state["ts_ns"] if state["status"] == CLOSED else states[row + 1]["ts_ns"]
        if at[STAGE] == _NEW_ROW:
            at[KNOWN] = follow_row(learner, state, events, at[KNOWN], values, row)
            at[STAGE], at[ORDER] = _EVENTS, 0
        while at[STAGE] == _EVENTS:
            if desk["fills"] + desk["working"] > len(fills):
                return FULL
            if at[HAPPENED] < len(events) and events[at[HAPPENED]]["seq"] <= state["seq"]:
                _follow_event(desk, parents, orders, fills, events[at[HAPPENED]])
                at[HAPPENED] += 1
            else:
                _follow_book(desk, learner, parents, orders, fills, state)
                at[STAGE] = _STARTS
        usable = state["status"] == OK
        while desk["started"] < len(parents) and parents[desk["started"]]["start_ns"] < next_ns:
            if next_ns == state["ts_ns"]:
                break  # it waits for the last book of a timestamp
            if desk["working"] + len(variants) > len(orders):
                return FULL
            _start(desk, learner, parents, len(variants), orders, usable, trusted[row])
        while usable and next_ns > state["ts_ns"] and at[ORDER] < desk["working"]:
            order = orders[at[ORDER]]
            parent, variant = parents[order["parent"]], variants[order["variant"]]
            if at[STAGE] == _STARTS:
                order["wake_ns"], at[STAGE] = max(state["ts_ns"], parent["start_ns"]), _TACTICS
            if not _work(
                desk, learner, parent, variant, order, fills, now, values[:, row], next_ns
            ):
                desk["faulty"] = order["variant"]
                return FAULT if desk["fault"]["kind"] else FULL
            at[STAGE] = _STARTS
            if order["remaining"] and parent["fate"] == RAN:
                at[ORDER] += 1
            else:
                desk["working"] -= 1
                orders[at[ORDER]] = orders[desk["working"]]
        at[ROW], at[STAGE] = row + 1, _NEW_ROW
    return DONE


@inlined
def _follow_event(
    desk: Desk, parents: Vector[Parent], orders: Vector[Working], fills: Vector[Fill], event: Event
) -> None:
    if event["kind"] == GAP or event["kind"] == TICK_CHANGE:
        _interrupt(desk, parents, event["ts_ns"])
    elif event["kind"] <= MARKET:
        if event["level"] == 1:
            desk["sizes_seen"] += event["size"] * desk["scale"]
            desk["events_seen"] += 1
        for index in range(desk["working"]):
            if orders[index]["resting"]:
                meet_event(desk, fills, orders[index], parents[orders[index]["parent"]], event)


@inlined
def _follow_book(
    desk: Desk,
    learner: AdviceLearner,
    parents: Vector[Parent],
    orders: Vector[Working],
    fills: Vector[Fill],
    state: State,
) -> None:
    status, scene, ts_ns = state["status"], learner["scene"], state["ts_ns"]
    while not desk["in_session"] and desk["started"] < len(parents):
        if parents[desk["started"]]["start_ns"] >= ts_ns:
            break
        parents[desk["started"]]["fate"] = OUTSIDE
        desk["started"] += 1
    desk["in_session"] = status != CLOSED
    if status in (CLOSED, HALTED, STALE):
        _interrupt(desk, parents, ts_ns)
    if status != OK:
        return
    for index in range(desk["working"]):
        order, side = orders[index], parents[orders[index]["parent"]]["side"]
        if order["resting"] and order["price"] >= far_price(scene, side):
            fill_resting(desk, fills, order, side, (state["seq"], ts_ns), order["resting"])
    desk["mid"] = (near_price(scene, BID) + far_price(scene, BID)) / 2


@subroutine
def _interrupt(desk: Desk, parents: Vector[Parent], ts_ns: int) -> None:
    """Every order with time left, done or not, so that none is chosen by its outcome."""
    for index in range(desk["first_open"], desk["started"]):
        if parents[index]["fate"] == RAN and parents[index]["deadline_ns"] >= ts_ns:
            parents[index]["fate"] = INTERRUPTED
    desk["first_open"] = desk["started"]


@inlined
def _start(
    desk: Desk,
    learner: AdviceLearner,
    parents: Vector[Parent],
    variants: int,
    orders: Vector[Working],
    usable: bool,
    trusted: bool,
) -> None:
    number, parent = desk["started"], parents[desk["started"]]
    desk["started"] += 1
    if not usable:
        parent["fate"] = INTERRUPTED
    elif desk["skips_warm_up"] and not trusted:
        parent["fate"] = WARMING_UP
    if parent["fate"] != RAN:
        return
    parent["tick"], parent["mid"] = learner["tick"], desk["mid"] * (1 - 2 * parent["side"])
    parent["usual_queue"] = learner["scene"]["usual_queue"]
    for variant in range(variants):
        order = orders[desk["working"]]
        desk["working"] += 1
        order["parent"], order["variant"], order["remaining"] = number, variant, parent["size"]
        order["resting"] = order["asked"] = order["posts"] = order["idle"] = 0
        order["arrival_ns"], order["said"] = NEVER, math.nan
        for slot in range(len(order["memory"])):
            order["memory"][slot] = 0.0


@inlined
def _work(
    desk: Desk,
    learner: AdviceLearner,
    parent: Parent,
    variant: Variant,
    order: Working,
    fills: Vector[Fill],
    now: Now,
    signal: Floats,
    until_ns: int,
) -> bool:
    """All that happens to an order while this book lasts. Returns False if it could not finish."""
    side, deadline_ns = parent["side"], parent["deadline_ns"]
    while order["remaining"] and parent["fate"] == RAN:
        due_ns = order["wake_ns"] if order["arrival_ns"] == NEVER else order["arrival_ns"]
        ts_ns = max(min(due_ns, deadline_ns), learner["ts_ns"])
        if ts_ns >= until_ns:
            break
        if desk["fills"] + MOST_FILLS_OF_AN_ACTION > len(fills):
            return False
        if ts_ns >= deadline_ns:
            order["action"], order["action_size"] = TAKE, order["remaining"]
        elif order["arrival_ns"] == NEVER:
            _look(desk, learner, parent, order, now, ts_ns)
            if variant["needs_predictions"]:
                _predict(desk, learner, variant, side, order, now, signal)
            if not _decide(desk, variant, order, now, ts_ns):
                return False
            continue
        execute(desk, fills, order, side, learner["scene"], (learner["seq"], ts_ns))
        order["wake_ns"] = ts_ns
    return True


@inlined
def _look(
    desk: Desk, learner: AdviceLearner, parent: Parent, order: Working, now: Now, ts_ns: int
) -> None:
    """Our order is shown in the book, as it would be."""
    scene, side, resting, price = learner["scene"], parent["side"], order["resting"], order["price"]
    now.seconds = (ts_ns - parent["start_ns"]) / SECOND
    now.seconds_left = (parent["deadline_ns"] - ts_ns) / SECOND
    now.quantity, now.remaining = parent["size"], order["remaining"]
    now.near, now.far = near_price(scene, side), far_price(scene, side)
    now.near_size = round(scene["size"][side, 0] / desk["lot"])
    now.far_size = round(scene["size"][1 - side, 0] / desk["lot"])
    now.resting, now.price, now.ahead = resting, 0, 0
    if resting:
        now.price = price
        now.ahead = math.ceil(
            min(order["ahead"], queue_at(scene, side, price) / desk["lot"]) - 1e-6
        )
        if price >= now.near:
            now.near, now.near_size = price, resting + now.near_size * (price == now.near)
    now.mid, now.start_mid = (now.near + now.far) / 2, parent["mid"]
    now.aes = max(desk["sizes_seen"] / max(desk["events_seen"], 1.0), 1.0)
    order["asked"] += 1
    stream = mix(mix(np.uint64(desk["seed"]) + GAMMA) + np.uint64(parent["start_ns"] + side))
    word = mix(stream + np.uint64(order["asked"]) * GAMMA)
    now.random = float(np.int64(word >> np.uint64(11))) * 2.0**-53


@inlined
def _predict(
    desk: Desk,
    learner: AdviceLearner,
    variant: Variant,
    side: int,
    order: Working,
    now: Now,
    signal: Floats,
) -> None:
    now.p_up, now.p_fill = 1 - signal[P_UP] if side else signal[P_UP], signal[P_UP + 1 + side]
    for horizon in range(desk["horizons"]):
        now.p_fill_within[horizon] = signal[P_UP + 3 + 2 * horizon + side]
    desk["adviser"]["question"]["latency"] = variant["latency_ns"] / SECOND
    advise_tactic(desk["adviser"], learner["weights"], learner["scene"], side, desk["lot"], now)
    if order["asked"] == 1:
        order["said"] = now.expected_cost


@inlined
def _decide(desk: Desk, variant: Variant, order: Working, now: Now, ts_ns: int) -> bool:
    """Returns False for a fault."""
    for slot in range(len(order["memory"])):
        now.memory[slot] = order["memory"][slot]
    near, far = now.near, now.far  # a tactic may write to `now`
    action = kind, price, size = ask(variant["tactic"], now)
    for slot in range(len(order["memory"])):
        order["memory"][slot] = now.memory[slot]
    order["idle"] *= order["acted_ns"] == ts_ns
    if not check_action(desk["fault"], action, near, far, order["remaining"], order["idle"]):
        return False
    order["wake_ns"] = NEVER
    if kind == WAIT:
        order["wake_ns"] = ts_ns + int(min(max(size, SHORTEST_WAIT), 1e8) * SECOND)
    elif (
        size > 0
        if kind == TAKE
        else not is_same_order(order["resting"], order["price"], size, price)
    ):
        order["action"], order["action_price"], order["action_size"] = kind, int(price), int(size)
        order["arrival_ns"], order["acted_ns"] = ts_ns + variant["latency_ns"], ts_ns
        order["idle"] += kind != TAKE
        order["posts"] += kind == POST and size > 0
    return True
