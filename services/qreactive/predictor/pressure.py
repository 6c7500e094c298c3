"""Which way the book has been pushed, over spans from 30 ms to half a minute.

Four flows are summed with fading memories. Each sum is held against its own usual size, so the
same weights serve any instrument.
"""

import math
from typing import Annotated, TypedDict

import numpy as np

from qreactive.compiled.kernels import inlined, subroutine
from qreactive.compiled.records import Matrix, Vector
from qreactive.learning.features import clipped, squashed
from qreactive.messages.events import State
from qreactive.messages.updates import ASK, BID, DEPTH

# The order flow imbalance (Cont, Kukanov and Stoikov, 2014) at the best prices and behind them;
# the mid's moves; and the net volume bought.
BEST_FLOW, OUTER_FLOW, MOVES, TRADES = range(4)
FLOW_NAMES = ("best_flow", "outer_flow", "moves", "trades")
SPAN_NAMES = ("30ms", "300ms", "3s", "10_stamps", "30s")
IN_30MS, IN_300MS, IN_3S, IN_10_STAMPS, IN_30S = range(len(SPAN_NAMES))
IMPROVED, WITHDRAWN, TAKEN = range(3)  # why a best price moved
_SECONDS = np.array([0.03, 0.3, 3.0, 1.0, 30.0])
_KEPT_EACH_STAMP, _KEPT_EACH_MOVE, _USUAL_SECONDS = math.exp(-1 / 10), 0.5, 3000.0
_FLOWS, _SPANS, _TINY = len(FLOW_NAMES), len(SPAN_NAMES), 1e-12


class Pressure(TypedDict):
    """Prices are in billionths."""

    has_book: int
    px: Annotated[Matrix[int], 2, DEPTH]  # of the last usable book
    sz: Annotated[Matrix[int], 2, DEPTH]
    sums: Annotated[Matrix[float], _SPANS, _FLOWS]
    squares: Annotated[Matrix[float], _SPANS, _FLOWS]  # of those, over so many timestamps
    stamps: float
    scaled: Annotated[Matrix[float], _SPANS, _FLOWS]  # from -1 to 1
    step: float  # of the mid, by the last book
    trade: float  # the last trade's price, less the mid
    trades: float  # the same for the mean of the last few
    deep_mid: float  # and for the middle of the mean prices of taking a usual queue
    improved: float  # the mid's moves by new best prices, fading over 300 ms
    by_cause: Annotated[Vector[float], 3]  # its last few moves: IMPROVED, WITHDRAWN and TAKEN


@inlined
def pass_pressure(pressure: Pressure, seconds: float) -> None:
    """To a new timestamp. The tiny term keeps a sum from fading into slow denormal numbers."""
    usual = _USUAL_SECONDS / (_USUAL_SECONDS + seconds)
    pressure["stamps"] = pressure["stamps"] * usual + 1
    for span in range(_SPANS):
        kept = _SECONDS[span] / (_SECONDS[span] + seconds)
        kept = _KEPT_EACH_STAMP if span == IN_10_STAMPS else kept
        for flow in range(_FLOWS):
            total = pressure["sums"][span, flow]
            pressure["squares"][span, flow] = pressure["squares"][span, flow] * usual + total**2
            pressure["sums"][span, flow] = total * kept + _TINY
    pressure["improved"] = pressure["improved"] * 0.3 / (0.3 + seconds) + _TINY


@inlined
def note_pressure(pressure: Pressure, book: State, queue: float, longest_step: float) -> None:
    """Of a usable book. `queue` is a usual best one, in size units."""
    best = deep = step = 0.0
    if pressure["has_book"]:
        for rank in range(DEPTH):
            grown = 0
            for side in range(2):
                inwards = (book["px"][side, rank] - pressure["px"][side, rank]) * (1 - 2 * side)
                new, old = book["sz"][side, rank], pressure["sz"][side, rank]
                grown += ((inwards >= 0) * new - (inwards <= 0) * old) * (1 - 2 * side)
            if grown and rank:
                deep += squashed(1.0 * grown, queue)
            elif grown:
                best = squashed(1.0 * grown, queue)
        step = _follow_prices(pressure, book, longest_step)
    else:
        pressure["trade"] = pressure["trades"] = 0.0
    bought = squashed(1.0 * (book["traded"][ASK] - book["traded"][BID]), queue)
    flows, each = (best, deep, step, bought), 4 / (pressure["stamps"] + 1)
    for span in range(_SPANS):
        for flow in range(_FLOWS):
            total = pressure["sums"][span, flow] = pressure["sums"][span, flow] + flows[flow]
            usual = (pressure["squares"][span, flow] + total**2) * each
            pressure["scaled"][span, flow] = total / math.sqrt(usual + total**2 + 1e-9)
    pressure["step"], pressure["has_book"] = step, True
    _keep(pressure, book, queue)


@inlined
def _follow_prices(pressure: Pressure, book: State, longest_step: float) -> float:
    """Returns the mid's step."""
    step, half_spread = 0.0, (pressure["px"][ASK, 0] - pressure["px"][BID, 0]) / 2
    for side in range(2):
        moved = clipped((book["px"][side, 0] - pressure["px"][side, 0]) / 2, longest_step)
        if moved:
            retreat = TAKEN if book["traded"][side] else WITHDRAWN
            cause = IMPROVED if moved * (1 - 2 * side) > 0 else retreat
            for each in range(3):
                kept = pressure["by_cause"][each] * _KEPT_EACH_MOVE + _TINY
                pressure["by_cause"][each] = kept + moved * (each == cause)
            pressure["improved"] += moved * (cause == IMPROVED)
            step += moved
        if book["traded"][side]:
            pressure["trade"] = half_spread * (2 * side - 1)
            pressure["trades"] += 0.3 * (pressure["trade"] - pressure["trades"])
    pressure["trade"], pressure["trades"] = pressure["trade"] - step, pressure["trades"] - step
    return step


@inlined
def _keep(pressure: Pressure, book: State, queue: float) -> None:
    pressure["deep_mid"] = (_cost_of(book, ASK, queue) - _cost_of(book, BID, queue)) / 2
    for side in range(2):
        for rank in range(DEPTH):
            pressure["px"][side, rank] = book["px"][side, rank]
            pressure["sz"][side, rank] = book["sz"][side, rank]


@subroutine
def adopt_levels(pressure: Pressure, book: State, queue: float) -> None:
    """Of a book whose changes are no order flow."""
    _keep(pressure, book, queue)


@inlined
def _cost_of(book: State, side: int, size: float) -> float:
    """Beyond the best price, of taking so many size units. The rest lies a tick past the last."""
    left, cost, beyond = size, 0.0, 0
    for rank in range(DEPTH):
        if left and book["sz"][side, rank]:
            taken = min(left, 1.0 * book["sz"][side, rank])
            beyond = abs(book["px"][side, rank] - book["px"][side, 0])
            left, cost = left - taken, cost + taken * beyond
    return (cost + left * (beyond + book["tick"])) / size
