"""Adds each book to the sums behind the market's facts."""

from typing import Annotated, TypedDict

from qreactive.compiled.arithmetic import bits_of
from qreactive.compiled.kernels import inlined, kernel, subroutine
from qreactive.compiled.records import Int8, Start, Vector
from qreactive.messages.events import OK, State
from qreactive.messages.updates import ASK, BID, SECOND
from qreactive.model.facts import (
    BINS_IN_AN_OCTAVE,
    FINE_BINS,
    LOWEST_OCTAVE,
    RESPONSE_SECONDS,
    RETURN_SECONDS,
    SIGN_LAGS,
    WINDOW_SECONDS,
    FactSums,
    Moments,
)

_STEPS_IN_A_SECOND = 10  # returns and responses are read on this grid
_STEP_NS = SECOND // _STEPS_IN_A_SECOND
_RING = 128  # steps, signs or seconds: more than the longest response, lag and window
_LONGEST_WAIT_NS = 3600 * SECOND


class _Quotes(TypedDict):
    price: Annotated[Vector[int], 2]  # billionths
    size: Annotated[Vector[int], 2]  # size units


class _StepTrades(TypedDict):
    count: float  # timestamps with a net trade
    signs: float
    signed_mids: float  # ticks: the sum of each sign times the mid just before


class _Second(TypedDict):
    mid: float  # ticks
    imbalance: float


class FactClock(TypedDict):
    """Times are in open nanoseconds, and the mid leaves out its jumps across breaks."""

    sums: FactSums
    now_ns: int
    ts_ns: int  # of the last book
    has_lost_time: int  # since the last usable one
    newest: _Quotes  # of the timestamp in progress
    bought: int  # size units, net, in that timestamp
    settled: _Quotes  # of the last timestamp that counted
    settled_ns: int
    tick: int  # billionths; 0 while there is no book to follow on from
    mid: float  # ticks
    last_move: int
    steps: int
    stamps_this_second: int
    mid_before: Annotated[Vector[float], len(RETURN_SECONDS)]  # ticks, at each span's start
    last_return_size: Annotated[float, Start(-1)]  # ticks
    trades: int
    signs: Annotated[Vector[Int8], _RING]
    step_trades: Annotated[Vector[_StepTrades], _RING]
    still_trades: Annotated[Vector[_StepTrades], _RING]  # those of them that did not move the mid
    seconds_sampled: int
    samples: Annotated[Vector[_Second], _RING]


@inlined
def note_facts(clock: FactClock, book: State, lot: float, weight: float) -> None:
    if book["open_ns"] > 0 and clock["tick"]:
        _end_timestamp(clock, min(book["open_ns"], _LONGEST_WAIT_NS), lot, weight)
    clock["bought"] += book["traded"][ASK] - book["traded"][BID]
    clock["has_lost_time"] |= book["open_ns"] < 0 and book["ts_ns"] != clock["ts_ns"]
    clock["ts_ns"] = book["ts_ns"]
    if book["status"] == OK:
        jumped = (book["open_ns"] < 0 and book["restart"]) or book["tick"] != clock["tick"]
        jumped, clock["has_lost_time"] = jumped or clock["has_lost_time"] > 0, False
        for side in range(2):
            clock["newest"]["price"][side] = book["px"][side, 0]
            clock["newest"]["size"][side] = book["sz"][side, 0]
            if jumped:
                clock["settled"]["price"][side], clock["bought"] = book["px"][side, 0], 0
        clock["tick"] = book["tick"]


@kernel
def add_facts(clocks: Vector[FactClock], books: Vector[State], lot: float) -> None:
    for book in books:
        note_facts(clocks[0], book, lot, 1.0)


@subroutine
def _end_timestamp(clock: FactClock, open_ns: int, lot: float, weight: float) -> None:
    sums, newest, settled = clock["sums"], clock["newest"], clock["settled"]
    changed, twice_move, seconds = clock["bought"] != 0, 0, open_ns * (weight / SECOND)
    for side in range(2):
        changed |= newest["price"][side] != settled["price"][side]
        changed |= newest["size"][side] != settled["size"][side]
        twice_move += newest["price"][side] - settled["price"][side]
        settled["price"][side], settled["size"][side] = newest["price"][side], newest["size"][side]
        sums["queues"][_bin(newest["size"][side] * lot)] += seconds
    sums["seconds"] += seconds
    spread = newest["price"][ASK] - newest["price"][BID]
    sums["spread_seconds"] += seconds * spread / clock["tick"]
    if changed:
        sums["stamps"] += weight
        sums["waits"][_bin((clock["now_ns"] - clock["settled_ns"]) * (1 / SECOND))] += weight
        clock["settled_ns"] = clock["now_ns"]
        clock["stamps_this_second"] += 1
    if clock["bought"]:
        _note_trade(clock, lot, weight, twice_move == 0)
    if twice_move:
        sums["moves"] += weight
        sums["continuations"] += weight * ((twice_move > 0) == (clock["last_move"] > 0))
        clock["mid"] += twice_move / (2 * clock["tick"])
        clock["last_move"] = twice_move
    clock["now_ns"] += open_ns
    while (clock["steps"] + 1) * _STEP_NS <= clock["now_ns"]:
        _end_step(clock, weight)


@inlined
def _note_trade(clock: FactClock, lot: float, weight: float, is_still: bool) -> None:
    sums, sign = clock["sums"], 1 if clock["bought"] > 0 else -1
    sums["traded"] += abs(clock["bought"]) * lot * weight
    _add(sums["signs"], float(sign), weight)
    for index, lag in enumerate(SIGN_LAGS):
        if clock["trades"] >= lag:
            earlier = clock["signs"][(clock["trades"] - lag) % _RING]
            _add(sums["sign_products"][index], float(sign * earlier), weight)
    clock["signs"][clock["trades"] % _RING], clock["bought"] = sign, 0
    clock["trades"] += 1
    _add_trade(clock["step_trades"][clock["steps"] % _RING], sign, clock["mid"])
    if is_still:
        _add_trade(clock["still_trades"][clock["steps"] % _RING], sign, clock["mid"])


@inlined
def _add_trade(step: _StepTrades, sign: int, mid: float) -> None:
    step["count"], step["signs"] = step["count"] + 1, step["signs"] + sign
    step["signed_mids"] += sign * mid


@inlined
def _add_responses(responses: Moments, then: _StepTrades, mid: float, weight: float) -> None:
    responses["count"] += weight * then["count"]
    responses["total"] += weight * (then["signs"] * mid - then["signed_mids"])


@inlined
def _end_step(clock: FactClock, weight: float) -> None:
    sums, mid = clock["sums"], clock["mid"]
    for index, span in enumerate(RESPONSE_SECONDS):
        then = clock["step_trades"][(clock["steps"] - span * _STEPS_IN_A_SECOND) % _RING]
        _add_responses(sums["responses"][index], then, mid, weight)
    longest_ago = (clock["steps"] - RESPONSE_SECONDS[-1] * _STEPS_IN_A_SECOND) % _RING
    _add_responses(sums["still_responses"], clock["still_trades"][longest_ago], mid, weight)
    clock["steps"] += 1
    for ring in (clock["step_trades"], clock["still_trades"]):
        fresh = ring[clock["steps"] % _RING]
        fresh["count"] = fresh["signs"] = fresh["signed_mids"] = 0.0
    if clock["steps"] % _STEPS_IN_A_SECOND == 0:
        _end_second(clock, weight)
        _end_windows(clock, weight)


@inlined
def _end_second(clock: FactClock, weight: float) -> None:
    sums, mid = clock["sums"], clock["mid"]
    _add(sums["stamps_in_a_second"], float(clock["stamps_this_second"]), weight)
    clock["stamps_this_second"] = 0
    for index, span in enumerate(RETURN_SECONDS):
        if clock["steps"] % (span * _STEPS_IN_A_SECOND) == 0:
            change, clock["mid_before"][index] = mid - clock["mid_before"][index], mid
            _add(sums["returns"][index], change, weight)
            if span == 10:
                before, clock["last_return_size"] = clock["last_return_size"], abs(change)
                _add(sums["return_sizes"], abs(change), weight)
                _add(sums["return_size_products"], abs(change) * before, weight * (before >= 0))


@inlined
def _end_windows(clock: FactClock, weight: float) -> None:
    sampled, sizes = clock["seconds_sampled"], clock["settled"]["size"]
    now, clock["seconds_sampled"] = clock["samples"][sampled % _RING], sampled + 1
    now["mid"] = clock["mid"]
    now["imbalance"] = (sizes[BID] - sizes[ASK]) / max(float(sizes[BID]) + sizes[ASK], 1.0)
    for index, span in enumerate(WINDOW_SECONDS):
        if sampled >= span:
            then = clock["samples"][(sampled - span) % _RING]
            windows, move = clock["sums"]["windows"][index], now["mid"] - then["mid"]
            _add(windows["imbalances"], then["imbalance"], weight)
            _add(windows["moves"], move, weight)
            _add(windows["products"], then["imbalance"] * move, weight)
            _add(windows["squared_moves"], move * move, weight)


@inlined
def _add(moments: Moments, value: float, weight: float) -> None:
    moments["count"] += weight
    moments["total"] += weight * value
    moments["squares"] += weight * value * value


@inlined
def _bin(value: float) -> int:
    eighths = (bits_of(value) >> 49) - (1023 + LOWEST_OCTAVE) * BINS_IN_AN_OCTAVE
    return min(max(eighths, 0), FINE_BINS - 1)
