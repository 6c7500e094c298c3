"""What the next wait and the next event depend on.

Each is drawn with odds that are a product of factors. A factor is a small table: its row is chosen
by the market's context, and holds one weight for each outcome. The wait is drawn first, so the
event may depend on it. A model with every memory weight at 1 has no memory.

All is seen from the side of the last event at the touch, which is called near, so bids and asks
are pooled. An event's outcome is its kind at the near touch, AT_SECOND or FURTHER, or one of those
plus FAR.
"""

from typing import TypedDict

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.arithmetic import signed
from qreactive.compiled.kernels import inlined, kernel
from qreactive.compiled.records import Byte, Vector
from qreactive.model.memory.classes import (
    GAP_CLASSES,
    OCTAVES,
    PRESSURES,
    QUEUE_CLASSES,
    TIME_CLASSES,
    gap_class,
    half_octaves,
    pressure_class,
    queue_class,
    time_class,
)
from qreactive.model.memory.state import REGIMES, Memory
from qreactive.model.memory.top import KINDS, Top, spread_of

AT_SECOND, FURTHER, FAR = KINDS, KINDS + 1, 8
BURSTS, RUNS, LONG_RUNS, FLOWS, IMBALANCES = 24, 6, 10, 10, 12


class Context(TypedDict):
    """The classes of the book and of the Memory, just after an event."""

    last: Byte
    before_last: Byte
    after_deep: Byte
    last_wait: Byte
    touch_age: Byte
    move_age: Byte
    trade_age: Byte
    moved_near: Byte  # whether the mid last moved towards the near side
    burst: Byte
    run: Byte  # these four rise with the trades that hit the near side
    long_run: Byte
    pressure: Byte
    flow: Byte
    regime: Byte
    spread: Byte
    near_queue: Byte
    far_queue: Byte
    near_second: Byte  # the octaves of the queues behind those
    far_second: Byte


CLASSES = {  # how many each field of a Context has
    "last": KINDS,
    "before_last": 2 * KINDS,
    **dict.fromkeys(("after_deep", "moved_near"), 2),
    **dict.fromkeys(("last_wait", "touch_age", "move_age", "trade_age"), TIME_CLASSES),
    "burst": BURSTS,
    "run": RUNS,
    "long_run": LONG_RUNS,
    "pressure": PRESSURES,
    "flow": FLOWS,
    "regime": REGIMES,
    "spread": GAP_CLASSES,
    **dict.fromkeys(("near_queue", "far_queue"), QUEUE_CLASSES),
    **dict.fromkeys(("near_second", "far_second"), OCTAVES),
}
FACTORS: dict[str, range] = {}  # each one's rows in the one table that holds them all


def _factor(name: str, rows: int) -> int:
    first = max((other.stop for other in FACTORS.values()), default=0)
    FACTORS[name] = range(first, first + rows)
    return first


_WAIT = _factor("wait", 1)
_WAIT_BY_LAST = _factor("wait_by_last_event", 2 * KINDS * TIME_CLASSES)
_WAIT_BY_LAST_TWO = _factor("wait_by_last_two", KINDS * 2 * KINDS)
_WAIT_BY_AGES = _factor("wait_by_ages", TIME_CLASSES * TIME_CLASSES)
_WAIT_BY_BURST = _factor("wait_by_burst", BURSTS)
_WAIT_BY_REGIME = _factor("wait_by_regime", REGIMES)
_WAIT_BY_SPREAD = _factor("wait_by_spread", 4 * KINDS)
WAIT_FACTORS = len(FACTORS)

_EVENT = _factor("event", 1)
_BY_NEAR_QUEUE = _factor("event_by_near_queue", QUEUE_CLASSES)
_BY_FAR_QUEUE = _factor("event_by_far_queue", QUEUE_CLASSES)
_BY_NEAR_SECOND = _factor("event_by_near_second_queue", OCTAVES)
_BY_FAR_SECOND = _factor("event_by_far_second_queue", OCTAVES)
_BY_SPREAD = _factor("event_by_spread", GAP_CLASSES * TIME_CLASSES)
_BY_IMBALANCE = _factor("event_by_imbalance", IMBALANCES * 2)
_BY_LAST = _factor("event_by_last_event", 2 * KINDS * TIME_CLASSES)
_BY_LAST_TWO = _factor("event_by_last_two", KINDS * 2 * KINDS)
_BY_MOVE = _factor("event_by_last_move", 2 * TIME_CLASSES * 3)
_BY_BURST = _factor("event_by_burst", BURSTS // 2 * TIME_CLASSES)
_BY_RUN = _factor("event_by_run", RUNS * TIME_CLASSES)
_BY_LONG_RUN = _factor("event_by_long_run", LONG_RUNS)
_BY_PRESSURE = _factor("event_by_pressure", PRESSURES)
_BY_FLOW = _factor("event_by_flow", FLOWS)
_BY_REGIME = _factor("event_by_regime", REGIMES)
ROWS = FACTORS["event_by_regime"].stop
ONE_TICK_ROWS = range(_BY_SPREAD, _BY_SPREAD + TIME_CLASSES)  # where no order can improve

# These have a row for each size or pace, so a row that was never seen takes the nearest that was.
ORDERED = [name for name in FACTORS if name.endswith(("_queue", "_regime"))]
ORDERED.append("wait_by_burst")


@inlined
def burst_class(memory: Memory) -> int:
    return min(half_octaves(memory["burst"] + 1), BURSTS - 1)


@inlined
def trade_classes(memory: Memory, near: int) -> tuple[int, int, int, int]:
    """Of the run, the long run, the pressure and the flow. The bid sees the ask's, reversed."""
    run = int((memory["run"] + 1) * (RUNS / 2 - 1e-9))
    long_run = int((memory["long_run"] + 1) * (LONG_RUNS / 2 - 1e-9))
    pressure = pressure_class(memory["pressure"])
    flow = int((memory["flow"] + 1) * (FLOWS / 2 - 1e-9))
    if near:
        return run, long_run, pressure, flow
    return RUNS - 1 - run, LONG_RUNS - 1 - long_run, PRESSURES - 1 - pressure, FLOWS - 1 - flow


@inlined
def describe(memory: Memory, top: Top, lot: float, context: Context) -> None:
    """`lot` is the lots in one unit of `top`."""
    near = memory["side"]
    context["last"], context["before_last"] = memory["last"], memory["before_last"]
    context["after_deep"], context["last_wait"] = memory["after_deep"], memory["last_wait"]
    context["touch_age"] = time_class(memory["touch_age"])
    context["move_age"] = time_class(memory["move_age"])
    context["trade_age"] = time_class(memory["trade_age"])
    context["moved_near"], context["regime"] = memory["moved_towards"] == near, memory["regime"]
    context["burst"], context["spread"] = burst_class(memory), gap_class(spread_of(top))
    classes = trade_classes(memory, near)
    context["run"], context["long_run"], context["pressure"], context["flow"] = classes
    context["near_queue"] = queue_class(top["size"][near, 0] * lot)
    context["far_queue"] = queue_class(top["size"][1 - near, 0] * lot)
    context["near_second"] = queue_class(top["size"][near, 1] * lot) >> 1
    context["far_second"] = queue_class(top["size"][1 - near, 1] * lot) >> 1


@inlined
def wait_rows(context: Context) -> tuple[int, ...]:
    """The row of each wait factor, in their order."""
    last = signed(context["last"])
    return (
        signed(_WAIT),
        _WAIT_BY_LAST + (2 * last + context["after_deep"]) * TIME_CLASSES + context["last_wait"],
        _WAIT_BY_LAST_TWO + last * 2 * KINDS + context["before_last"],
        _WAIT_BY_AGES + signed(context["move_age"]) * TIME_CLASSES + context["touch_age"],
        _WAIT_BY_BURST + context["burst"],
        _WAIT_BY_REGIME + context["regime"],
        _WAIT_BY_SPREAD + min(context["spread"], 3) * KINDS + last,
    )


@inlined
def event_rows(context: Context, wait: int) -> tuple[int, ...]:
    """The row of each event factor, after a wait of that time class.

    Time classes are so wide that an age, with the wait added, is taken as the larger of the two.
    """
    last, spread = signed(context["last"]), signed(context["spread"])
    move = signed(context["moved_near"]) * TIME_CLASSES + max(context["move_age"], wait)
    touch = (2 * last + context["after_deep"]) * TIME_CLASSES + max(context["touch_age"], wait)
    octaves_larger = signed(context["near_queue"]) - signed(context["far_queue"]) >> 1
    imbalance = min(max(IMBALANCES // 2 + octaves_larger, 0), IMBALANCES - 1)
    return (
        signed(_EVENT),
        _BY_NEAR_QUEUE + context["near_queue"],
        _BY_FAR_QUEUE + context["far_queue"],
        _BY_NEAR_SECOND + context["near_second"],
        _BY_FAR_SECOND + context["far_second"],
        _BY_SPREAD + spread * TIME_CLASSES + wait,
        _BY_IMBALANCE + imbalance * 2 + (spread > 0),
        _BY_LAST + touch,
        _BY_LAST_TWO + last * 2 * KINDS + context["before_last"],
        _BY_MOVE + move * 3 + min(spread, 2),
        _BY_BURST + (signed(context["burst"]) >> 1) * TIME_CLASSES + wait,
        _BY_RUN + signed(context["run"]) * TIME_CLASSES + max(context["trade_age"], wait),
        _BY_LONG_RUN + context["long_run"],
        _BY_PRESSURE + context["pressure"],
        _BY_FLOW + context["flow"],
        _BY_REGIME + context["regime"],
    )


def find_rows(contexts: Vector[Context], waits: NDArray[np.uint8]) -> NDArray[np.int16]:
    """[factor, case], for each context and the time class of the wait that followed it."""
    rows = np.empty((len(FACTORS), len(contexts)), np.int16)
    _find_rows(contexts, waits, rows)
    return rows


@kernel
def _find_rows(
    contexts: Vector[Context], waits: NDArray[np.uint8], rows: NDArray[np.int16]
) -> None:
    for case, context in enumerate(contexts):
        found = wait_rows(context) + event_rows(context, signed(waits[case]))
        for factor in range(len(found)):
            rows[factor, case] = found[factor]
