"""One symbol's book from Tardis's increments: each row is a level's new total."""

from typing import Any

import numpy as np

from qreactive.compiled.kernels import kernel, subroutine
from qreactive.messages.updates import ASK, BID, SECOND, SNAPSHOT, UPDATE, Records
from qreactive.sources.ladder import (
    LADDER,
    PRICE,
    STAMP,
    find_level,
    resize_level,
    with_room,
    write_book,
)
from qreactive.sources.levels import Integers

INCREMENT = np.dtype(
    [(name, "i8") for name in ("ts_ns", "arrival_ns", "row", "snapshot", "side", "price", "size")]
)
_STATE = np.dtype(
    [
        ("ladder", LADDER),
        ("last", INCREMENT),
        ("crossed_ns", "i8"),  # since when, or 0
        *((name, "i8") for name in ("started", "unwritten", "early_rows", "stale_levels")),
    ]
)
_LONGEST_CROSS_NS = 5 * SECOND  # a venue undoes a real cross at once; past this, a delete was lost


class IncrementBook:
    def __init__(self, tick: int, label: str) -> None:
        self._states, self._label = np.zeros(1, _STATE), label
        self._states["ladder"]["tick"] = tick
        self._prices = np.zeros((2, 0, 3), np.int64)

    def step(self, increments: Records, *, final: bool = False) -> tuple[Records, Integers]:
        """The books after each whole message, and when those arrived."""
        count = len(increments)
        self._prices = with_room(self._prices, self._states[0]["ladder"], count, self._label)
        rows, arrivals = np.empty(count + 1, UPDATE), np.empty(count + 1, np.int64)
        count = _apply(self._states, self._prices, increments, final, rows, arrivals)
        return rows[:count], arrivals[:count]

    def notes(self) -> list[str]:
        early, stale = (self._states[0][name] for name in ("early_rows", "stale_levels"))
        notes = [f"rows that came before the first snapshot are left out: {early:,}"] * bool(early)
        if stale:
            notes.append(
                f"levels that kept the book crossed, for want of a delete, were removed: {stale:,}"
            )
        return notes


@kernel
def _apply(
    states: Records,
    prices: Integers,
    increments: Records,
    final: bool,
    rows: Records,
    arrivals: Integers,
) -> int:
    state, written = states[0], 0
    ladder, last = state["ladder"], state["last"]
    for index in range(len(increments) + final):
        ended = index == len(increments)
        if state["unwritten"] and (ended or increments[index]["arrival_ns"] != last["arrival_ns"]):
            _remove_stale_levels(state, prices)
            arrivals[written], state["unwritten"] = last["arrival_ns"], False
            written += write_book(ladder, prices, rows, written, last["ts_ns"], last["row"])
        if ended:
            break
        change = increments[index]
        if change["snapshot"]:
            if not last["snapshot"]:
                ladder["count"][BID] = ladder["count"][ASK] = 0
            state["started"], ladder["kind"] = True, SNAPSHOT
        if not state["started"]:
            state["early_rows"] += 1
            continue
        place = find_level(ladder, prices, change["side"], change["price"])
        prices[change["side"], place, STAMP] = change["arrival_ns"]
        resize_level(ladder, prices, change["side"], place, change["size"])
        last["ts_ns"], last["arrival_ns"] = change["ts_ns"], change["arrival_ns"]
        last["row"], last["snapshot"], state["unwritten"] = change["row"], change["snapshot"], True
    return written


@subroutine
def _remove_stale_levels(state: Any, prices: Integers) -> None:
    ladder = state["ladder"]
    count = ladder["count"]
    while count[BID] and count[ASK]:
        bid, ask = prices[BID, count[BID] - 1], prices[ASK, count[ASK] - 1]
        if bid[PRICE] < ask[PRICE]:
            state["crossed_ns"] = 0
            return
        state["crossed_ns"] = state["crossed_ns"] or state["last"]["arrival_ns"]
        lasted = state["last"]["arrival_ns"] - state["crossed_ns"]
        if lasted < _LONGEST_CROSS_NS or bid[STAMP] == ask[STAMP]:
            return
        count[BID if bid[STAMP] < ask[STAMP] else ASK] -= 1
        state["stale_levels"] += 1
        ladder["kind"] = SNAPSHOT
    state["crossed_ns"] = 0
