"""Finds out, from level data, what became of the things that were predicted.

A probe joins the back of both best queues. It is never cancelled and too small to matter, and each
cancellation takes from ahead of it in proportion. Events are classified some time after their book
is known, so books wait here as marks, and all is settled in the order in which it happened.
"""

from typing import Any

import numpy as np

from qreactive.compiled.kernels import inlined, subroutine
from qreactive.messages.events import CANCEL, MARKET, OK
from qreactive.messages.settings import MAX_HORIZONS
from qreactive.messages.updates import ASK, BID
from qreactive.predictor.targets import FILL, FIRST_HORIZON, UP

SLOTS = 1024
MARKS = 1024
_NEVER = 2**62
_PRICES, _UNUSABLE_PRICES, _JOIN, _BREAK = range(4)

# Prices are negated on the ask side, so that on either side more is nearer to a trade.
_MARK = np.dtype([("what", "i8"), ("seq", "i8"), ("ts_ns", "i8"), ("best", "i8", (2,))])
_PROBE = np.dtype(
    [
        ("ts_ns", "i8"),
        *((name, "i8", (2,)) for name in ("price", "racing", "filled_ns")),
        ("ahead", "f8", (2,)),
    ]
)
PROBES = np.dtype(
    [
        ("horizons", "i8"),
        ("horizon_ns", "i8", (MAX_HORIZONS,)),
        ("best", "i8", (2,)),  # of the last mark
        ("twice_mid", "i8"),  # as far as things are settled
        *((name, "i8") for name in ("first_mark", "end_mark")),
        # Probes are numbered. Each of these is the first one that is not yet...
        *((name, "i8") for name in ("freed", "moved", "joined", "made")),
        ("expired", "i8", (MAX_HORIZONS,)),
        ("unfilled", "i8", (2,)),  # how many of `waiting` are in use
        ("waiting", "i2", (2, SLOTS)),
        ("outcomes", "i8"),  # how many are to be read from `outcome`; the reader sets it back to 0
        ("outcome", "i2", (SLOTS * (3 + 2 * MAX_HORIZONS), 4)),  # slot, target, side, 0 or 1
        ("mark", _MARK, (MARKS,)),
        ("probe", _PROBE, (SLOTS,)),
    ]
)


@inlined
def _add_mark(probes: Any, what: int, seq: int, ts_ns: int) -> None:
    if probes["end_mark"] - probes["first_mark"] == MARKS:
        _pass_mark(probes)
    mark = probes["mark"][probes["end_mark"] % MARKS]
    probes["end_mark"] += 1
    mark["what"], mark["seq"], mark["ts_ns"] = what, seq, ts_ns
    mark["best"][BID], mark["best"][ASK] = probes["best"][BID], probes["best"][ASK]


@inlined
def note_book(probes: Any, state: Any, broken: bool) -> None:
    bid = state["px"][BID, 0] if state["sz"][BID, 0] else -_NEVER
    ask = -state["px"][ASK, 0] if state["sz"][ASK, 0] else -_NEVER
    if broken or bid != probes["best"][BID] or ask != probes["best"][ASK]:
        probes["best"][BID], probes["best"][ASK] = bid, ask
        what = _BREAK if broken else _PRICES if state["status"] == OK else _UNUSABLE_PRICES
        _add_mark(probes, what, state["seq"], state["ts_ns"])


@subroutine
def add_probe(probes: Any, seq: int, ts_ns: int, bid_size: float, ask_size: float) -> int:
    """At the last book that was noted. There must be a free slot; this returns it."""
    slot: int = probes["made"] % SLOTS
    probes["made"] += 1
    probe = probes["probe"][slot]
    probe["ts_ns"], probe["ahead"][BID], probe["ahead"][ASK] = ts_ns, bid_size, ask_size
    _add_mark(probes, _JOIN, seq, ts_ns)
    return slot


@inlined
def note_event(probes: Any, event: Any, lot: float) -> None:
    while (
        probes["first_mark"] < probes["end_mark"]
        and probes["mark"][probes["first_mark"] % MARKS]["seq"] < event["seq"]
    ):
        _pass_mark(probes)
    kind, side = event["kind"], event["side"]
    if kind != CANCEL and kind != MARKET:
        return
    price, size, queue = event["price"] * (1 - 2 * side), event["size"] * lot, event["queue"] * lot
    index = 0
    while index < probes["unfilled"][side]:
        probe = probes["probe"][probes["waiting"][side, index]]
        reached = kind == MARKET and price < probe["price"][side]
        if price == probe["price"][side]:
            ahead = min(probe["ahead"][side], queue)
            reached = kind == MARKET and size > ahead + lot * 1e-6
            probe["ahead"][side] = max(ahead - size * (ahead / queue if kind == CANCEL else 1), 0.0)
        if reached:
            _fill(probes, side, index, event["ts_ns"])
        else:
            index += 1


@inlined
def _report(probes: Any, slot: int, target: int, side: int, happened: bool) -> None:
    outcome = probes["outcome"][probes["outcomes"]]
    probes["outcomes"] += 1
    outcome[0], outcome[1], outcome[2], outcome[3] = slot, target, side, happened


@inlined
def _stop_waiting(probes: Any, side: int, index: int) -> None:
    probes["unfilled"][side] -= 1
    probes["waiting"][side, index] = probes["waiting"][side, probes["unfilled"][side]]


@subroutine
def _fill(probes: Any, side: int, index: int, ts_ns: int) -> None:
    slot = probes["waiting"][side, index]
    probe = probes["probe"][slot]
    if probe["racing"][side]:
        _report(probes, slot, FILL, side, True)
    probe["racing"][side], probe["filled_ns"][side] = 0, ts_ns
    _stop_waiting(probes, side, index)


@subroutine
def _pass_mark(probes: Any) -> None:
    mark = probes["mark"][probes["first_mark"] % MARKS]
    probes["first_mark"] += 1
    twice_mid = mark["best"][BID] - mark["best"][ASK]
    if mark["what"] == _BREAK:
        probes["freed"] = probes["moved"] = probes["joined"]
        probes["unfilled"][BID] = probes["unfilled"][ASK] = 0
        for horizon in range(probes["horizons"]):
            probes["expired"][horizon] = probes["joined"]
        return
    if mark["what"] == _JOIN:
        slot = probes["joined"] % SLOTS
        probe = probes["probe"][slot]
        probes["joined"], probes["twice_mid"] = probes["joined"] + 1, twice_mid
        for side in range(2):
            probe["price"][side], probe["racing"][side] = mark["best"][side], 1
            probe["filled_ns"][side] = _NEVER
            probes["waiting"][side, probes["unfilled"][side]] = slot
            probes["unfilled"][side] += 1
    elif mark["what"] == _PRICES and twice_mid != probes["twice_mid"]:
        for number in range(probes["moved"], probes["joined"]):
            _report(probes, number % SLOTS, UP, BID, twice_mid > probes["twice_mid"])
        probes["moved"] = probes["joined"]
    _meet_prices(probes, mark)
    _expire(probes, mark["ts_ns"])


@inlined
def _meet_prices(probes: Any, mark: Any) -> None:
    oldest = mark["ts_ns"] - probes["horizon_ns"][probes["horizons"] - 1]
    for side in range(2):
        index, opposite = 0, mark["best"][1 - side]
        while index < probes["unfilled"][side]:
            slot = probes["waiting"][side, index]
            probe = probes["probe"][slot]
            if opposite + probe["price"][side] >= 0:
                _fill(probes, side, index, mark["ts_ns"])
                continue
            if probe["racing"][side] and opposite < probe["price"][1 - side]:
                _report(probes, slot, FILL, side, False)
                probe["racing"][side] = 0
            if probe["racing"][side] or probe["ts_ns"] >= oldest:
                index += 1
            else:
                _stop_waiting(probes, side, index)


@inlined
def _expire(probes: Any, now: int) -> None:
    """A horizon is reported once it has passed, filled or not: fills alone would come early."""
    for horizon in range(probes["horizons"]):
        while probes["expired"][horizon] < probes["joined"]:
            slot = probes["expired"][horizon] % SLOTS
            probe = probes["probe"][slot]
            deadline = probe["ts_ns"] + probes["horizon_ns"][horizon]
            if now <= deadline:
                break
            probes["expired"][horizon] += 1
            for side in range(2):
                in_time = probe["filled_ns"][side] <= deadline
                _report(probes, slot, FIRST_HORIZON + horizon, side, in_time)
    while probes["freed"] < min(probes["moved"], probes["expired"][probes["horizons"] - 1]):
        racing = probes["probe"][probes["freed"] % SLOTS]["racing"]
        if racing[BID] or racing[ASK]:
            break
        probes["freed"] += 1
