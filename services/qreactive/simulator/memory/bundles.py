"""Multiplies factors out ahead of time, so that a draw reads a few rows and not two dozen.

A bundle is a table with one row for each combination of some classes. The row holds the product of
the factors that depend on those classes alone.
"""

import math
from functools import cache
from typing import Annotated, TypedDict

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.kernels import inlined
from qreactive.compiled.records import Floats, Matrix, Vector, new
from qreactive.messages.updates import DEPTH
from qreactive.model.memory.classes import (
    OCTAVES,
    PRESSURES,
    QUEUE_CLASSES,
    TIME_CLASSES,
    gap_class,
    time_class,
)
from qreactive.model.memory.factors import (
    BURSTS,
    CLASSES,
    FACTORS,
    LONG_RUNS,
    Context,
    burst_class,
    find_rows,
    trade_classes,
)
from qreactive.model.memory.state import Memory
from qreactive.model.memory.top import KINDS, Top, outward, spread_of

# The last bundle also holds how hard the order flow leans upwards, towards the hidden price.
STRONGEST_LEAN = 40
LEANS = 2 * STRONGEST_LEAN + 1
# Each one's classes, from its slowest axis to its fastest, and its factors.
_BUNDLES = (
    ("last before_last after_deep last_wait", "wait wait_by_last_event wait_by_last_two"),
    ("spread last move_age touch_age", "wait_by_ages wait_by_spread"),
    ("regime burst", "wait_by_burst wait_by_regime"),
    ("wide near_queue far_queue", "event_by_near_queue event_by_far_queue event_by_imbalance"),
    ("regime long_run pressure", "event event_by_long_run event_by_pressure event_by_regime"),
    ("last before_last after_deep touch_age wait", "event_by_last_event event_by_last_two"),
    ("spread moved_near move_age wait", "event_by_spread event_by_last_move"),
    ("run burst trade_age wait", "event_by_burst event_by_run"),
    ("near_second far_second", "event_by_near_second_queue event_by_far_second_queue"),
    ("flow lean", "event_by_flow"),
)
_SHAPES = [
    [(CLASSES | {"wide": 2, "wait": TIME_CLASSES, "lean": LEANS})[name] for name in classes.split()]
    for classes, _ in _BUNDLES
]
_STARTS = tuple(np.cumsum([0, *map(math.prod, _SHAPES)]).tolist())
FIRST_LEAN_ROW, BUNDLE_ROWS = _STARTS[-2:]
_TWO_TIMES = TIME_CLASSES * TIME_CLASSES


class Rows(TypedDict):
    """Where a market stands in each bundle. A vector is by the near side.

    Most events move no price and are no trade, so the first parts are worked out only after one
    that is. Each is the row at which the bundle's other classes are 0.
    """

    wait_by_spread: int
    wait_by_regime: int
    by_spread: int
    by_move: Annotated[Vector[int], 2]
    by_trades: Annotated[Vector[int], 2]
    by_run: Annotated[Vector[int], 2]
    by_flow: Annotated[Vector[int], 2]
    lean: int
    queue: Annotated[Matrix[int], 2, DEPTH]  # each one's class, by [side, rank]
    # These lack only the class of the wait that is being drawn.
    event_by_touch: int
    event_by_move: int
    event_by_run: int


@inlined
def note_prices(rows: Rows, memory: Memory, top: Top) -> None:
    spread = gap_class(spread_of(top))
    rows["wait_by_spread"] = _STARTS[1] + spread * KINDS * _TWO_TIMES
    rows["by_spread"] = _STARTS[3] + (spread > 0) * QUEUE_CLASSES * QUEUE_CLASSES
    for near in range(2):
        moved_near = memory["moved_towards"] == near
        rows["by_move"][near] = _STARTS[6] + (2 * spread + moved_near) * _TWO_TIMES


@inlined
def note_trades_and_regime(rows: Rows, memory: Memory) -> None:
    rows["wait_by_regime"] = _STARTS[2] + memory["regime"] * BURSTS
    for near in range(2):
        run, long_run, pressure, flow = trade_classes(memory, near)
        by_long_run = memory["regime"] * LONG_RUNS + long_run
        rows["by_trades"][near] = _STARTS[4] + by_long_run * PRESSURES + pressure
        rows["by_run"][near] = _STARTS[7] + run * BURSTS * _TWO_TIMES
        lean = STRONGEST_LEAN + outward(near, rows["lean"])
        rows["by_flow"][near] = FIRST_LEAN_ROW + flow * LEANS + lean


@inlined
def note_lean(rows: Rows, lean: int) -> None:
    for near in range(2):
        rows["by_flow"][near] += outward(near, lean - rows["lean"])
    rows["lean"] = lean


@inlined
def wait_bundles(rows: Rows, memory: Memory) -> tuple[int, ...]:
    """Also gets the event's rows ready."""
    near, last, burst = memory["side"] & 1, memory["last"], burst_class(memory)
    kinds = last * 2 * KINDS + memory["before_last"]
    last_two = (kinds * 2 + memory["after_deep"]) * TIME_CLASSES
    touch, move = time_class(memory["touch_age"]), time_class(memory["move_age"]) * TIME_CLASSES
    trade = time_class(memory["trade_age"])
    rows["event_by_touch"] = _STARTS[5] + (last_two + touch) * TIME_CLASSES
    rows["event_by_move"] = rows["by_move"][near] + move
    rows["event_by_run"] = rows["by_run"][near] + (burst * TIME_CLASSES + trade) * TIME_CLASSES
    return (
        _STARTS[0] + last_two + memory["last_wait"],
        rows["wait_by_spread"] + last * _TWO_TIMES + move + touch,
        rows["wait_by_regime"] + burst,
    )


@inlined
def event_bundles(rows: Rows, near: int, wait: int) -> tuple[int, ...]:
    queue, far = rows["queue"], ~near & 1
    return (
        rows["by_spread"] + queue[near & 1, 0] * QUEUE_CLASSES + queue[far, 0],
        _STARTS[8] + (queue[near & 1, 1] >> 1) * OCTAVES + (queue[far, 1] >> 1),
        rows["by_trades"][near & 1],
        rows["event_by_touch"] + wait,
        rows["event_by_move"] + wait,
        rows["event_by_run"] + wait,
        rows["by_flow"][near & 1],
    )


def multiply_out(weights: Floats, bundles: Floats) -> None:
    """From the factors' rows, into `bundles`, with no lean yet."""
    for start, (first, *others) in zip(_STARTS, _members(), strict=False):
        product = weights.take(first, axis=0, out=bundles[start : start + len(first)], mode="clip")
        for rows in others:
            product *= weights.take(rows, axis=0)


@cache
def _members() -> list[NDArray[np.intp]]:
    """For each bundle, [factor, row of the bundle]: that factor's row."""
    members = []
    for (classes, factors), shape in zip(_BUNDLES, _SHAPES, strict=True):
        grid = dict(zip(classes.split(), np.indices(shape).reshape(len(shape), -1), strict=True))
        contexts = new(Context, math.prod(shape))
        waits = grid.pop("wait", np.zeros(len(contexts))).astype(np.uint8)
        grid.pop("lean", None)
        for name, values in grid.items():
            contexts["spread" if name == "wide" else name] = values
        rows = find_rows(contexts, waits)
        members.append(rows[[[*FACTORS].index(name) for name in factors.split()]].astype(np.intp))
    return members
