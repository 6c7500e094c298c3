"""The estimator's kernel: time in each state from the books, and counts from the events."""

from typing import Any

import numpy as np

from qreactive.estimator.cells import NO_CELL, QUEUES, SIZES, find_cell
from qreactive.estimator.prices import PRICES, note_prices, take_samples
from qreactive.messages.compiled import inlined, kernel
from qreactive.messages.events import LIMIT, MARKET, OK
from qreactive.messages.numbers import gcd
from qreactive.messages.updates import DEPTH, SECOND, Records
from qreactive.model.counts import CROSS, TOTALS, WHOLE_QUEUE

DONE, MODEL_DUE, NEEDS_ROOM, NEEDS_RESCALING, NEW_TICK = range(5)

# Forgetting makes new data weigh more, in small steps, which is cheaper than fading the old.
STEPS_IN_HALF_LIFE = 64
_HEAVIEST = 2.0**64
# A stray price can change the inferred tick for a while. That should not cost a day's counts.
_ROWS_ON_ANOTHER_TICK = 1000

MEMORY = np.dtype(
    [
        *((name, "i8") for name in ("levels", "tick", "model_version", "cells")),
        *((name, "i8") for name in ("rows", "rows_off_tick", "on_grid", "ts_ns")),
        *((name, "i8") for name in ("weight_step_ns", "since_weight_step_ns")),
        ("weight", "f8"),
        ("units", "f8"),  # of the feed's sizes, in a lot
        ("size_step", "i8"),  # the greatest common divisor of all sizes, in those units
        ("queue", "i8", (2, DEPTH)),  # of the previous book, with what each cell was found by
        ("other", "i8", (2, DEPTH)),
        ("cell", "i8", (2, DEPTH)),
        ("totals", TOTALS),
        ("prices", PRICES),
    ]
)


@kernel
def count(
    memories: Records,
    slots: Records,
    cells: Records,
    samples: Records,
    states: Records,
    events: Records,
) -> tuple[int, int, int]:
    """Returns why it stopped, and the states and events that it has taken."""
    memory, first = memories[0], 0
    for row in range(len(states)):
        state, last = states[row], first
        while last < len(events) and events[last]["known_seq"] <= state["seq"]:
            last += 1
        if memory["cells"] + 2 * (DEPTH + last - first) > len(cells):
            return NEEDS_ROOM, row, first
        if memory["weight"] > _HEAVIEST:
            return NEEDS_RESCALING, row, first
        if state["status"] == OK and state["tick"] != memory["tick"]:
            if memory["rows_off_tick"] >= min(memory["rows"], _ROWS_ON_ANOTHER_TICK):
                return NEW_TICK, row, first
            memory["rows_off_tick"] += 1
        if memory["on_grid"] and state["open_ns"] > 0:
            _spend(memory, cells, samples, state["open_ns"])
        if memory["rows_off_tick"] == 0:
            for index in range(first, last):
                _count_event(memory, slots, cells, events[index])
        first = last
        _enter(memory, slots, cells, state)
        if state["model_version"] != memory["model_version"]:
            memory["model_version"] = state["model_version"]
            return MODEL_DUE, row + 1, first
    return DONE, len(states), first


@inlined
def _spend(memory: Any, cells: Records, samples: Records, open_ns: int) -> None:
    seconds, totals, prices = (
        open_ns / SECOND * memory["weight"],
        memory["totals"],
        memory["prices"],
    )
    for side in range(2):
        for level in range(memory["levels"]):
            if memory["cell"][side, level] != NO_CELL:
                cells[memory["cell"][side, level]]["seconds"] += seconds
    totals["seconds"] += seconds
    totals["spread_seconds"] += seconds * prices["spread"]
    prices["until_sample_ns"] -= open_ns
    if prices["until_sample_ns"] <= 0:
        take_samples(memory, samples)
    memory["since_weight_step_ns"] += open_ns
    if memory["since_weight_step_ns"] >= memory["weight_step_ns"]:
        steps = memory["since_weight_step_ns"] // memory["weight_step_ns"]
        memory["since_weight_step_ns"] -= steps * memory["weight_step_ns"]
        memory["weight"] *= 2.0 ** min(steps / STEPS_IN_HALF_LIFE, 64.0)


@inlined
def _enter(memory: Any, slots: Records, cells: Records, state: Any) -> None:
    on_grid = state["status"] == OK and state["tick"] == memory["tick"]
    memory["on_grid"] = on_grid
    if state["restart"] and not (on_grid and state["ts_ns"] == memory["ts_ns"]):
        memory["prices"]["continuous"] = 0
    memory["ts_ns"] = state["ts_ns"]
    if not on_grid:
        return
    memory["rows"], memory["rows_off_tick"] = memory["rows"] + 1, 0
    note_prices(memory["prices"], memory["totals"], state, memory["weight"])
    queue, units = state["queue"], memory["units"]
    for side in range(2):
        other, shielded = queue[1 - side, 0], False
        for level in range(memory["levels"]):
            own = queue[side, level]
            if own != memory["queue"][side, level] or other != memory["other"][side, level]:
                memory["queue"][side, level], memory["other"][side, level] = own, other
                cell = NO_CELL
                if own >= 0:
                    named = other / (1.0 if level else units)
                    cell = find_cell(memory, slots, cells, QUEUES, level, own / units, named)
                memory["cell"][side, level] = cell
            shielded |= own > 0
            other = np.int64(shielded)


@inlined
def _count_event(memory: Any, slots: Records, cells: Records, event: Any) -> None:
    level, kind, units = abs(event["level"]) - 1, event["kind"], memory["units"]
    if kind > MARKET or not 0 <= level < memory["levels"]:
        return
    crosses = event["level"] < 0
    if crosses and (kind != LIMIT or event["queue"]):
        return
    own, weight = event["queue"] / units, memory["weight"]
    other = 1.0 * (event["inner"] > 0) if level else event["opposite"] / units
    cell = cells[find_cell(memory, slots, cells, QUEUES, level, own, other)]
    cell["events"][CROSS if crosses else kind] += weight
    size = event["size"] / units
    if memory["size_step"] != 1:
        memory["size_step"] = gcd(event["size"], memory["size_step"])
    named = WHOLE_QUEUE if kind != LIMIT and event["size"] >= event["queue"] else size
    cells[find_cell(memory, slots, cells, SIZES, level, own, named)]["events"][kind] += weight
    memory["totals"]["events"][level, kind] += weight
    memory["totals"]["volume"][level, kind] += weight * size
