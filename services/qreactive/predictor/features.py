"""Recent order flow, as the features of the calibration layer.

They come from the books alone, so they never wait for a change to be classified. Each is a ratio,
so the same ones serve any instrument.
"""

import math
from typing import Any

import numpy as np

from qreactive.compiled.kernels import inlined
from qreactive.messages.events import OK
from qreactive.messages.updates import ASK, BID, SECOND
from qreactive.model.counts import Floats

# Features up to SIGNED point towards a rise, and change sign for the ask. The rest measure how busy
# the market is, which matters only to a fill within some time.
CONSTANT, RAW, FIRST_FLOW, SIGNED, FEATURES = 0, 1, 2, 15, 20

_FADE_1, _FADE_3, _FADE_10, _FADE_30, _FADE_100 = (math.exp(-1 / n) for n in (1, 3, 10, 30, 100))
_HORIZONS_IN_A_MOOD = 10  # fills within a horizon stay alike for about this many of them
_TINY = 1e-12

# Over all the data that the model rests on. These are saved with it.
LONG_RUN = np.dtype(
    [
        *((name, "f8") for name in ("seconds", "stamps", "traded", "moved", "changes", "changed")),
        ("waited", "f8"),  # the sum over timestamps of how many had passed since the mid moved
    ]
)

# A number at the end of a name is its memory: in timestamps, or with an s in seconds.
FLOW = np.dtype(
    [
        ("long_run", LONG_RUN),
        ("forgetting", "f8"),  # of the long run, per second
        ("has_book", "i8"),
        ("since_move", "f8"),  # timestamps
        ("price", "i8", (2,)),
        *((name, "f8", (2,)) for name in ("size", "peak", "cancelled", "hit")),  # at that price
        *((name, "f8", (2,)) for name in ("size_10", "traded_30")),
        *((name, "f8") for name in ("rows_10", "trade_signs_1", "quote_signs_3", "quote_signs_10")),
        *((name, "f8") for name in ("seconds_10", "seconds_100", "stamps_10", "stamps_100")),
        *((name, "f8") for name in ("traded_10s", "traded_60s", "moved_60s", "drift_300s")),
    ]
)


@inlined
def _lean(plus: float, minus: float) -> float:
    return (plus - minus) / (plus + minus + _TINY)


@inlined
def _sign(value: float) -> float:
    return 1.0 * (value > 0) - 1.0 * (value < 0)


@inlined
def _fade(flow: Any, seconds: float) -> None:
    run = flow["long_run"]
    if flow["forgetting"]:
        kept = math.exp(-seconds * flow["forgetting"])
        run["seconds"], run["stamps"] = run["seconds"] * kept, run["stamps"] * kept
        run["traded"], run["moved"] = run["traded"] * kept, run["moved"] * kept
        run["waited"] *= kept
    flow["since_move"] += 1
    run["waited"] += flow["since_move"]
    run["seconds"], run["stamps"] = run["seconds"] + seconds, run["stamps"] + 1
    flow["seconds_10"] = flow["seconds_10"] * _FADE_10 + seconds
    flow["seconds_100"] = flow["seconds_100"] * _FADE_100 + seconds
    flow["stamps_10"] = flow["stamps_10"] * _FADE_10 + 1
    flow["stamps_100"] = flow["stamps_100"] * _FADE_100 + 1
    # The tiny terms keep a long silence from fading a sum into slow denormal numbers.
    flow["trade_signs_1"] = flow["trade_signs_1"] * _FADE_1 + _TINY
    flow["quote_signs_3"] = flow["quote_signs_3"] * _FADE_3 + _TINY
    flow["quote_signs_10"] = flow["quote_signs_10"] * _FADE_10 + _TINY
    flow["rows_10"] *= _FADE_10
    for side in range(2):
        flow["size_10"][side] *= _FADE_10
        flow["traded_30"][side] = flow["traded_30"][side] * _FADE_30 + _TINY
    minute = 60 / (60 + seconds)
    flow["traded_10s"] *= 10 / (10 + seconds)
    flow["traded_60s"] *= minute
    flow["moved_60s"] *= minute
    flow["drift_300s"] *= 300 / (300 + seconds)


@inlined
def note_flow(flow: Any, state: Any, lot: float, new_stamp: bool, broken: bool) -> None:
    if broken:
        flow["has_book"] = 0
        flow["trade_signs_1"] = flow["quote_signs_3"] = flow["quote_signs_10"] = 0.0
        flow["traded_30"][BID] = flow["traded_30"][ASK] = flow["drift_300s"] = 0.0
    if new_stamp:
        _fade(flow, max(state["open_ns"], 0) * (1 / SECOND))
    run, sold, bought = flow["long_run"], state["traded"][BID] * lot, state["traded"][ASK] * lot
    flow["trade_signs_1"] += _sign(bought - sold)
    flow["traded_30"][BID] += sold
    flow["traded_30"][ASK] += bought
    flow["traded_10s"] += sold + bought
    flow["traded_60s"] += sold + bought
    run["traded"] += sold + bought
    if state["status"] != OK:
        return
    quoted = changed = 0.0
    twice_move, follows = 0, flow["has_book"] > 0
    for side in range(2):
        size, traded = state["sz"][side, 0] * lot, bought if side else sold
        step = state["px"][side, 0] - flow["price"][side]
        if step == 0 and follows:
            change = size - flow["size"][side]
            flow["peak"][side] = max(flow["peak"][side], size)
            flow["cancelled"][side] += max(-change - traded, 0.0)
            flow["hit"][side] = max(flow["hit"][side], 1.0 * (traded > 0))
        else:
            improved = (step > 0) == (side == BID)
            change = follows * (size if improved else -flow["size"][side])
            flow["peak"][side], flow["cancelled"][side], flow["hit"][side] = size, 0.0, 0.0
        quoted += (change + traded) * (1 - 2 * side)
        changed, twice_move = changed + abs(change), twice_move + step * follows
        flow["price"][side], flow["size"][side] = state["px"][side, 0], size
        flow["size_10"][side] += size
    flow["has_book"], flow["rows_10"] = 1, flow["rows_10"] + 1
    quote_sign = _sign(quoted) * (abs(quoted) > lot / 2)
    flow["quote_signs_3"] += quote_sign
    flow["quote_signs_10"] += quote_sign
    run["changes"], run["changed"] = run["changes"] + (changed > 0), run["changed"] + changed
    if twice_move:
        move = twice_move / (2 * state["tick"])
        flow["since_move"] = 0.0
        flow["drift_300s"] += move
        flow["moved_60s"] += abs(move)
        run["moved"] += abs(move)


@inlined
def stamps_per_outcome(flow: Any, horizon: float) -> float:
    """How many neighbouring predictions share one outcome, and so count as one case."""
    run = flow["long_run"]
    until_a_move = 2 * run["waited"] / (run["stamps"] + 1)
    in_a_mood = _HORIZONS_IN_A_MOOD * horizon * run["stamps"] / (run["seconds"] + 1)
    return float(max(min(until_a_move, in_a_mood), 1.0))


@inlined
def flow_features(flow: Any, state: Any, raw_up: float, x: Floats) -> None:
    """As the bid sees them. `x[RAW]` is each target's own."""
    size, traded, run = flow["size"], flow["traded_30"], flow["long_run"]
    usual_change = (run["changed"] + _TINY) / (run["changes"] + 1)
    px, tick = state["px"], state["tick"]
    bid_fall, ask_fall = size[BID] / flow["peak"][BID], size[ASK] / flow["peak"][ASK]
    cancelled, rows = flow["cancelled"], flow["rows_10"]
    x[2] = _lean(size[BID], size[ASK])
    x[3] = min(max(raw_up, -3.0), 3.0) ** 3 / 9
    x[4] = 1.0 * (px[ASK, 1] - px[ASK, 0] != tick) - 1.0 * (px[BID, 0] - px[BID, 1] != tick)
    x[5] = math.sqrt(1 - ask_fall) - math.sqrt(1 - bid_fall)
    x[6] = (_lean(cancelled[ASK], size[ASK]) - _lean(cancelled[BID], size[BID])) / 2
    x[7] = flow["hit"][ASK] - flow["hit"][BID]
    x[8] = _lean(size[BID] * rows, flow["size_10"][BID])
    x[8] -= _lean(size[ASK] * rows, flow["size_10"][ASK])
    x[9] = flow["trade_signs_1"] / (1 + abs(flow["trade_signs_1"]))
    x[10] = (traded[ASK] - traded[BID]) / (traded[ASK] + traded[BID] + usual_change)
    x[11] = (_lean(traded[ASK], size[ASK]) - _lean(traded[BID], size[BID])) / 2
    x[12] = min(max(flow["quote_signs_3"] / 2, -3.0), 3.0)
    x[13] = min(max(flow["quote_signs_10"] / 4, -3.0), 3.0)
    x[14] = flow["drift_300s"] / (1 + abs(flow["drift_300s"]))
    per_second = 1 / (run["seconds"] + 1)
    pace, volume = run["stamps"] * per_second, run["traded"] * per_second
    x[15] = _lean(flow["stamps_10"], flow["seconds_10"] * pace)
    x[16] = _lean(flow["stamps_100"], flow["seconds_100"] * pace)
    x[17] = _lean(flow["traded_10s"] + usual_change, volume * 10 + usual_change)
    x[18] = _lean(flow["traded_60s"] + usual_change, volume * 60 + usual_change)
    x[19] = _lean(flow["moved_60s"] + 0.5, run["moved"] * per_second * 60 + 0.5)
