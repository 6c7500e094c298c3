"""What the market remembers. The estimator, the predictor and the simulator all keep it thus.

An event is at the touch if it is at a best price or inside the spread.
"""

import math
from typing import Annotated, TypedDict

from qreactive.compiled.kernels import inlined
from qreactive.compiled.records import Start
from qreactive.messages.updates import ASK, BID
from qreactive.model.memory.classes import half_octaves, time_class
from qreactive.model.memory.top import KINDS

BURST_SECONDS = 0.02
PRESSURE_SECONDS = 10.0
RUN_TRADES, LONG_RUN_TRADES, FLOW_TRADES = 2.0, 12.5, 100.0
# The regime is the class of the recent pace, read at even steps. A move of the mid by half a tick
# counts as many events, so that the regime also follows the volatility.
REGIME_STEP_SECONDS, REGIME_SECONDS, SLOW_REGIME_SECONDS = 4.0, 15.0, 300.0
REGIMES, _REGIME_OF_ONE_A_SECOND = 64, 20
_EVENTS_IN_A_MOVE = 20
_TRADES_BEFORE_THE_FIRST = 50  # made up and balanced, so that the first few are not a whole flow
_PACE_KEPT = math.exp(-REGIME_STEP_SECONDS / REGIME_SECONDS)
_SLOW_PACE_KEPT = math.exp(-REGIME_STEP_SECONDS / SLOW_REGIME_SECONDS)


class Memory(TypedDict):
    side: int  # of the last event at the touch
    last: int  # its kind
    before_last: int  # the kind of the one before, plus KINDS if that was on the other side
    after_deep: int  # whether the very last event was behind the touch
    last_wait: int  # the time class of the wait before that event
    moved_towards: int  # the side towards which the mid last moved
    touch_age: float  # seconds since an event at the touch
    move_age: Annotated[float, Start(60)]  # since the mid moved
    trade_age: Annotated[float, Start(60)]  # since a trade
    burst: float  # events, fading over BURST_SECONDS
    run: float  # from -1 to 1: the mean sign of the last RUN_TRADES trades. A buy is 1
    long_run: float  # and of the last LONG_RUN_TRADES
    volume: float  # lots, fading over FLOW_TRADES trades
    flow: float  # from -1 to 1: the share of that volume by which buys exceed sales
    # At the last trade. Each adds its sign times the root of the share of the queue that it took.
    pressure: float
    regime: int  # 0 until a real market has been seen for one step


class Pace(TypedDict):
    """What sets the regime of a real market. A simulated one has a Markov chain in its place."""

    into_step: float  # seconds
    in_step: float  # events at the touch
    events: float  # over the past steps, fading
    seconds: float
    slow_events: float  # the same, fading over SLOW_REGIME_SECONDS
    slow_seconds: float


@inlined
def pass_time(memory: Memory, seconds: float) -> None:
    """Fading as 1 / (1 + t) is cheaper than an exponential, and has the long tail of real flow."""
    memory["burst"] *= BURST_SECONDS / (BURST_SECONDS + seconds)
    memory["touch_age"] += seconds
    memory["move_age"] += seconds
    memory["trade_age"] += seconds
    memory["last_wait"] = time_class(seconds)


@inlined
def remember_deep(memory: Memory) -> None:
    memory["burst"], memory["after_deep"] = memory["burst"] + 1, 1


@inlined
def remember_touch(memory: Memory, side: int, kind: int) -> None:
    memory["before_last"] = memory["last"] + KINDS * (memory["side"] ^ side)
    memory["side"], memory["last"], memory["touch_age"] = side, kind, 0.0
    memory["burst"], memory["after_deep"] = memory["burst"] + 1, 0


@inlined
def remember_trade(memory: Memory, side: int, lots: float, share_of_queue: float) -> None:
    """Trades with one time are one order, and so count once in a run."""
    sign = 2 * side - 1
    if memory["trade_age"] > 0:
        memory["run"] += (sign - memory["run"]) * (1 / RUN_TRADES)
        memory["long_run"] += (sign - memory["long_run"]) * (1 / LONG_RUN_TRADES)
        memory["volume"] *= 1 - 1 / FLOW_TRADES
    volume = memory["volume"] or _TRADES_BEFORE_THE_FIRST * lots
    lots = min(lots, volume)  # so that one stray size does not rule for long
    memory["volume"] = volume + lots
    memory["flow"] += (sign - memory["flow"]) * lots / memory["volume"]
    memory["pressure"] = pressure_now(memory) + sign * math.sqrt(share_of_queue)
    memory["trade_age"] = 0.0


@inlined
def pressure_now(memory: Memory) -> float:
    return memory["pressure"] * PRESSURE_SECONDS / (PRESSURE_SECONDS + memory["trade_age"])


@inlined
def remember_move(memory: Memory, half_ticks: int) -> None:
    memory["moved_towards"], memory["move_age"] = ASK if half_ticks > 0 else BID, 0.0


def mirror(memory: Memory) -> None:
    """Swaps the bid and the ask."""
    memory["side"], memory["moved_towards"] = 1 - memory["side"], 1 - memory["moved_towards"]
    memory["run"], memory["long_run"] = -memory["run"], -memory["long_run"]
    memory["pressure"], memory["flow"] = -memory["pressure"], -memory["flow"]


@inlined
def count_in_pace(pace: Pace, half_ticks: int) -> None:
    """For each event at the touch, with the mid's move."""
    pace["in_step"] += 1 + _EVENTS_IN_A_MOVE * min(abs(half_ticks), 8)


@inlined
def end_step(pace: Pace) -> int:
    """Call while `into_step` is a step or more. Returns the regime."""
    pace["into_step"] -= REGIME_STEP_SECONDS
    pace["events"] = pace["events"] * _PACE_KEPT + pace["in_step"] + 1e-9
    pace["seconds"] = pace["seconds"] * _PACE_KEPT + REGIME_STEP_SECONDS
    pace["slow_events"] = pace["slow_events"] * _SLOW_PACE_KEPT + pace["in_step"] + 1e-9
    pace["slow_seconds"] = pace["slow_seconds"] * _SLOW_PACE_KEPT + REGIME_STEP_SECONDS
    pace["in_step"] = 0.0
    fast, slow = pace["events"] / pace["seconds"], pace["slow_events"] / pace["slow_seconds"]
    regime = half_octaves(math.sqrt(fast * slow)) + _REGIME_OF_ONE_A_SECOND
    return min(max(regime, 1), REGIMES - 1)
