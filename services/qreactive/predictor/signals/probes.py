"""Finds out, from level data, what became of the things that were predicted.

A probe joins the back of both best queues. It is never cancelled and too small to matter, and each
cancellation takes from ahead of it in proportion. Events are classified some time after their book
is known, so books wait here as marks, and all is settled in the order in which it happened.
"""

from typing import Annotated, TypedDict

from qreactive.compiled.kernels import apart, inlined, subroutine
from qreactive.compiled.records import SCRATCH, Floats, Int16, Matrix, Vector
from qreactive.matching.resting import DUST, LEFT_TO_QUOTES, Resting, Rules, flow_of, follow, join
from qreactive.matching.rules import UNIFORM
from qreactive.messages.events import CANCEL, MARKET, OK, Event, State
from qreactive.messages.settings import MAX_HORIZONS
from qreactive.messages.targets import BY_TARGET, EACH_HORIZON, FILL, FILL_WITHIN, UP
from qreactive.messages.updates import ASK, BID

SLOTS = 1024
MARKS = 1024
_NEVER = 2**62
_RULES = Rules(UNIFORM, LEFT_TO_QUOTES)
_PRICES, _UNUSABLE_PRICES, _JOIN, _BREAK = range(4)


class _Mark(TypedDict):
    """A book that waits for its events to be classified."""

    what: int
    seq: int
    ts_ns: int
    # Billionths. Here an ask's price is always negated, so that it can be treated as a bid.
    best: Annotated[Vector[int], 2]


class _Probe(TypedDict):
    """One order on each side."""

    ts_ns: int
    order: Annotated[Vector[Resting], 2]  # in billionths and lots
    racing: Annotated[Vector[int], 2]  # 1 until it fills or the opposite queue is used up
    filled_ns: Annotated[Vector[int], 2]


class Outcome(TypedDict):
    slot: Int16  # of the probe, and of its case
    target: Int16
    side: Int16
    happened: float


class Probes(TypedDict):
    """Marks and probes are numbered, and lie at their number modulo MARKS or SLOTS."""

    horizons: int  # how many
    first_horizon: int  # its place among all the predictor's
    horizon_ns: Annotated[Vector[int], MAX_HORIZONS]
    best: Annotated[Vector[int], 2]  # of the last mark
    twice_mid: int  # billionths, as far as things are settled
    first_mark: int
    end_mark: int
    freed: int  # the first probe that still needs its slot
    moved: int  # the first that has not seen the mid move
    joined: int  # the first whose mark still waits
    made: int
    expired: Annotated[Vector[int], MAX_HORIZONS]  # the first that is still within each horizon
    unfilled: Annotated[Vector[int], 2]  # how many of `waiting` are in use
    waiting: Annotated[Matrix[Int16], 2, SLOTS]  # the slots of each side's unfilled probes
    outcomes: int  # how many are to be read from `outcome`; the reader sets it back to 0
    outcome: Annotated[Vector[Outcome], SLOTS * 2 * len(BY_TARGET), SCRATCH]
    mark: Annotated[Vector[_Mark], MARKS]
    probe: Annotated[Vector[_Probe], SLOTS]


@inlined
def _add_mark(probes: Probes, what: int, seq: int, ts_ns: int) -> None:
    if probes["end_mark"] - probes["first_mark"] == MARKS:
        _pass_mark(probes)
    mark = probes["mark"][probes["end_mark"] % MARKS]
    probes["end_mark"] += 1
    mark["what"], mark["seq"], mark["ts_ns"] = what, seq, ts_ns
    mark["best"][BID], mark["best"][ASK] = probes["best"][BID], probes["best"][ASK]


@inlined
def note_book(probes: Probes, state: State, broken: bool) -> None:
    bid = state["px"][BID, 0] if state["sz"][BID, 0] else -_NEVER
    ask = -state["px"][ASK, 0] if state["sz"][ASK, 0] else -_NEVER
    if broken or bid != probes["best"][BID] or ask != probes["best"][ASK]:
        probes["best"][BID], probes["best"][ASK] = bid, ask
        what = _BREAK if broken else _PRICES if state["status"] == OK else _UNUSABLE_PRICES
        _add_mark(probes, what, state["seq"], state["ts_ns"])


@subroutine
def add_probe(probes: Probes, seq: int, ts_ns: int, sizes: Floats) -> int:
    """At the last book that was noted. There must be a free slot; this returns it."""
    slot = probes["made"] % SLOTS
    probes["made"] += 1
    probe = probes["probe"][slot]
    probe["ts_ns"], orders = ts_ns, probe["order"]
    orders[BID]["ahead"], orders[ASK]["ahead"] = sizes[BID], sizes[ASK]
    _add_mark(probes, _JOIN, seq, ts_ns)
    return slot


@inlined
def note_event(probes: Probes, event: Event, lot: float) -> None:
    while (
        probes["first_mark"] < probes["end_mark"]
        and probes["mark"][probes["first_mark"] % MARKS]["seq"] < event["seq"]
    ):
        _pass_mark(probes)
    kind, side = event["kind"], event["side"]
    if kind != CANCEL and kind != MARKET:
        return
    flow, index = flow_of(event, lot, 1), 0
    while index < probes["unfilled"][side]:
        probe = probes["probe"][probes["waiting"][side, index]]
        if follow(probe["order"][side], flow, _RULES) > DUST * lot:
            _fill(probes, side, index, event["ts_ns"])
        else:
            index += 1


@inlined
def _report(probes: Probes, slot: int, target: int, side: int, happened: float) -> None:
    outcome = probes["outcome"][probes["outcomes"]]
    probes["outcomes"] += 1
    outcome["slot"], outcome["target"] = slot, target
    outcome["side"], outcome["happened"] = side, happened


@inlined
def _stop_waiting(probes: Probes, side: int, index: int) -> None:
    probes["unfilled"][side] -= 1
    probes["waiting"][side, index] = probes["waiting"][side, probes["unfilled"][side]]


@subroutine
def _fill(probes: Probes, side: int, index: int, ts_ns: int) -> None:
    slot = probes["waiting"][side, index]
    probe = probes["probe"][slot]
    if probe["racing"][side]:
        _report(probes, slot, FILL, side, True)
    probe["racing"][side], probe["filled_ns"][side] = 0, ts_ns
    _stop_waiting(probes, side, index)


@apart
def _pass_mark(probes: Probes) -> None:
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
            join(probe["order"][side], side, mark["best"][side], -1, probe["order"][side]["ahead"])
            probe["racing"][side], probe["filled_ns"][side] = 1, _NEVER
            probes["waiting"][side, probes["unfilled"][side]] = slot
            probes["unfilled"][side] += 1
    elif mark["what"] == _PRICES and twice_mid != probes["twice_mid"]:
        for number in range(probes["moved"], probes["joined"]):
            _report(probes, number % SLOTS, UP, BID, twice_mid > probes["twice_mid"])
        probes["moved"] = probes["joined"]
    _meet_prices(probes, mark)
    _expire(probes, mark["ts_ns"])


@inlined
def _meet_prices(probes: Probes, mark: _Mark) -> None:
    oldest = mark["ts_ns"] - probes["horizon_ns"][probes["horizons"] - 1]
    for side in range(2):
        index, opposite = 0, mark["best"][1 - side]
        while index < probes["unfilled"][side]:
            slot = probes["waiting"][side, index]
            probe = probes["probe"][slot]
            if probe["order"][side]["price"] >= -opposite:
                _fill(probes, side, index, mark["ts_ns"])
                continue
            if probe["racing"][side] and opposite < probe["order"][1 - side]["price"]:
                _report(probes, slot, FILL, side, False)
                probe["racing"][side] = 0
            if probe["racing"][side] or probe["ts_ns"] >= oldest:
                index += 1
            else:
                _stop_waiting(probes, side, index)


@inlined
def _expire(probes: Probes, now: int) -> None:
    """A horizon is reported once it has passed, filled or not: fills alone would come early."""
    for horizon in range(probes["horizons"]):
        later = (probes["first_horizon"] + horizon) * EACH_HORIZON
        while probes["expired"][horizon] < probes["joined"]:
            slot = probes["expired"][horizon] % SLOTS
            probe = probes["probe"][slot]
            deadline = probe["ts_ns"] + probes["horizon_ns"][horizon]
            if now <= deadline:
                break
            probes["expired"][horizon] += 1
            for side in range(2):
                in_time = probe["filled_ns"][side] <= deadline
                _report(probes, slot, FILL_WITHIN + later, side, in_time)
    while probes["freed"] < min(probes["moved"], probes["expired"][probes["horizons"] - 1]):
        racing = probes["probe"][probes["freed"] % SLOTS]["racing"]
        if racing[BID] or racing[ASK]:
            break
        probes["freed"] += 1
