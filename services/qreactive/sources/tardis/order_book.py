"""One symbol's book from Tardis's increments: each row is a level's new total."""

from collections.abc import Iterator
from typing import TypedDict

import numpy as np

from qreactive.compiled.kernels import kernel, subroutine
from qreactive.compiled.records import Matrix, Vector, new, new_matrix, unfilled
from qreactive.messages.updates import ASK, BID, SECOND, SNAPSHOT, Update
from qreactive.sources.ladder import Ladder, PriceLevel, find_level, grown, resize_level, write_book
from qreactive.sources.levels import Integers

_LONGEST_CROSS_NS = 5 * SECOND  # a venue undoes a real cross at once; past this, a delete was lost


class Increment(TypedDict):
    ts_ns: int  # the venue's time
    arrival_ns: int  # rows that share it are one message
    row: int  # in the file, from 0
    snapshot: int
    side: int
    price: int  # billionths
    size: int  # size units: the level's new total


class _Memory(TypedDict):
    ladder: Ladder
    last: Increment
    crossed_ns: int  # since when the book has been crossed, or 0
    started: int  # whether a snapshot has come
    unwritten: int  # whether a row has come since the book was last written
    early_rows: int  # before the first snapshot
    stale_levels: int  # removed for keeping the book crossed


class IncrementBook:
    def __init__(self, tick: int, label: str) -> None:
        self._memory, self._label = new(_Memory), label
        self._memory["ladder"]["tick"] = tick
        self._levels = new_matrix(PriceLevel, 2, 0)

    def step(
        self, increments: Vector[Increment], *, final: bool = False
    ) -> tuple[Vector[Update], Integers]:
        """The books after each whole message, and when those arrived."""
        count = len(increments)
        self._levels = grown(self._levels, self._memory[0]["ladder"], count, self._label)
        rows, arrivals = unfilled(Update, count + 1), np.empty(count + 1, np.int64)
        count = _apply(self._memory, self._levels, increments, final, rows, arrivals)
        return rows[:count], arrivals[:count]

    def notes(self) -> Iterator[str]:
        early, stale = self._memory[0]["early_rows"], self._memory[0]["stale_levels"]
        if early:
            yield f"rows that came before the first snapshot are left out: {early:,}"
        if stale:
            cause = "kept the book crossed, for want of a delete"
            yield f"levels that {cause}, were removed: {stale:,}"


@kernel
def _apply(
    memories: Vector[_Memory],
    levels: Matrix[PriceLevel],
    increments: Vector[Increment],
    final: bool,
    rows: Vector[Update],
    arrivals: Integers,
) -> int:
    memory, written = memories[0], 0
    ladder, last = memory["ladder"], memory["last"]
    for index in range(len(increments) + final):
        ended = index == len(increments)
        if memory["unwritten"] and (ended or increments[index]["arrival_ns"] != last["arrival_ns"]):
            _remove_stale_levels(memory, levels)
            arrivals[written], memory["unwritten"] = last["arrival_ns"], False
            written += write_book(ladder, levels, rows, written, last["ts_ns"], last["row"])
        if ended:
            break
        change = increments[index]
        if change["snapshot"]:
            if not last["snapshot"] or change["arrival_ns"] != last["arrival_ns"]:
                ladder["count"][BID] = ladder["count"][ASK] = 0
            memory["started"], ladder["kind"] = True, SNAPSHOT
        if not memory["started"]:
            memory["early_rows"] += 1
            continue
        place = find_level(ladder, levels, change["side"], change["price"])
        levels[change["side"], place]["stamp"] = change["arrival_ns"]
        resize_level(ladder, levels, change["side"], place, change["size"])
        last["ts_ns"], last["arrival_ns"] = change["ts_ns"], change["arrival_ns"]
        last["row"], last["snapshot"], memory["unwritten"] = change["row"], change["snapshot"], True
    return written


@subroutine
def _remove_stale_levels(memory: _Memory, levels: Matrix[PriceLevel]) -> None:
    ladder = memory["ladder"]
    count = ladder["count"]
    while count[BID] and count[ASK]:
        bid, ask = levels[BID, count[BID] - 1], levels[ASK, count[ASK] - 1]
        if bid["price"] < ask["price"]:
            memory["crossed_ns"] = 0
            return
        memory["crossed_ns"] = memory["crossed_ns"] or memory["last"]["arrival_ns"]
        lasted = memory["last"]["arrival_ns"] - memory["crossed_ns"]
        if lasted < _LONGEST_CROSS_NS or bid["stamp"] == ask["stamp"]:
            return
        count[BID if bid["stamp"] < ask["stamp"] else ASK] -= 1
        memory["stale_levels"] += 1
        ladder["kind"] = SNAPSHOT
    memory["crossed_ns"] = 0
