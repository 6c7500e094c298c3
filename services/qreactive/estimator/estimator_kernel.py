"""The estimator's kernel: time in each state from the books, and counts from the events."""

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.arithmetic import choose, gcd, lowest_bit, signed
from qreactive.compiled.kernels import inlined, kernel
from qreactive.compiled.records import Floats, Matrix, Vector
from qreactive.estimator.cells import QUEUES, SIZES, CellTable, WorkingCell, find_cell
from qreactive.estimator.fact_sums import note_facts
from qreactive.estimator.memory import NO_CELL, EstimatorMemory
from qreactive.estimator.observing import most_observations, observe_book, observe_event
from qreactive.estimator.prices import note_prices, take_samples
from qreactive.messages.events import LIMIT, MARKET, OK, Event, State
from qreactive.messages.updates import DEPTH, SECOND
from qreactive.model.counts import CROSS, WHOLE_QUEUE
from qreactive.model.memory.observations import Observation

DONE, MODEL_DUE, NEEDS_CELLS, NEEDS_RESCALING, NEW_TICK, NEEDS_OBSERVATIONS = range(6)

# Forgetting makes new data weigh more, in small steps, which is cheaper than fading the old.
STEPS_IN_HALF_LIFE = 64
_HEAVIEST = 2.0**64
# A stray price can change the inferred tick for a while. That should not cost a day's counts.
_ROWS_ON_ANOTHER_TICK = 1000


@kernel
def count(
    memories: Vector[EstimatorMemory],
    slots: NDArray[np.int32],
    cells: Vector[WorkingCell],
    samples: Floats,
    observations: Vector[Observation],
    states: Vector[State],
    events: Vector[Event],
) -> tuple[int, int, int]:
    """Returns why it stopped, and the states and events that it has taken."""
    memory, counted, first = memories[0], CellTable(memories[0], slots, cells), 0
    observer, lot = memory["observer"], 1 / memory["units"]
    for row in range(len(states)):
        state, last = states[row], first
        while last < len(events) and events[last]["known_seq"] <= state["seq"]:
            last += 1
        if memory["cells"] + 2 * (DEPTH + last - first) > len(cells):
            return NEEDS_CELLS, row, first
        if memory["observing"] and most_observations(observer, last - first) > len(observations):
            return NEEDS_OBSERVATIONS, row, first
        if memory["weight"] > _HEAVIEST:
            return NEEDS_RESCALING, row, first
        if state["status"] == OK and state["tick"] != memory["tick"]:
            if memory["rows_off_tick"] >= min(memory["rows"], _ROWS_ON_ANOTHER_TICK):
                return NEW_TICK, row, first
            memory["rows_off_tick"] += 1
        if memory["on_grid"] and state["open_ns"] > 0:
            _spend(memory, samples, state["open_ns"])
        if memory["rows_off_tick"] == 0:
            for index in range(first, last):
                _count_event(counted, events[index])
        on_tick = memory["rows_off_tick"] == 0 or state["tick"] == memory["tick"]
        weight = memory["weight"] * on_tick
        note_facts(memory["facts"], state, lot, weight)
        if memory["observing"]:
            observe_book(observer, observations, state, lot, weight)
            for index in range(first, last):
                observe_event(observer, observations, events[index], lot, weight)
        first = last
        _enter(counted, state)
        if state["model_version"] != memory["model_version"]:
            memory["model_version"] = state["model_version"]
            return MODEL_DUE, row + 1, first
    return DONE, len(states), first


@inlined
def _spend(memory: EstimatorMemory, samples: Floats, open_ns: int) -> None:
    totals, prices = memory["totals"], memory["prices"]
    seconds = open_ns * (1 / SECOND) * memory["weight"]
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
def _enter(counted: CellTable, state: State) -> None:
    memory = counted.memory
    on_grid = state["status"] == OK and state["tick"] == memory["tick"]
    memory["on_grid"] = on_grid
    if state["restart"] and not (on_grid and state["ts_ns"] == memory["ts_ns"]):
        memory["prices"]["continuous"] = 0
    memory["ts_ns"] = state["ts_ns"]
    if not on_grid:
        return
    memory["rows"], memory["rows_off_tick"] = memory["rows"] + 1, 0
    note_prices(memory["prices"], memory["totals"], state, memory["weight"])
    queue, before, changed, emptied = state["queue"], memory["queue"], 0, False
    for side in range(2):
        for level in range(DEPTH):
            changed |= (queue[side, level] != before[side, level]) << (2 * level + side)
            emptied |= (queue[side, level] > 0) != (before[side, level] > 0)
    # Each first queue is the other's context, and an empty queue is that of those behind it.
    changed = (-emptied | changed | (changed & 3 > 0) * 3) & ((1 << 2 * memory["levels"]) - 1)
    while changed:
        bit = np.uint64(lowest_bit(changed))
        changed &= changed - 1
        _move_queue(counted, queue, bit & np.uint64(1), bit >> np.uint64(1))
    for side in range(2):
        for level in range(DEPTH):
            before[side, level] = queue[side, level]


@inlined
def _move_queue(counted: CellTable, queue: Matrix[int], side: np.uint64, level: np.uint64) -> None:
    memory, cells = counted.memory, counted.cells
    now, units = memory["totals"]["seconds"], memory["units"]
    if memory["cell"][side, level] != NO_CELL:
        left = cells[np.uint64(memory["cell"][side, level])]
        left["seconds"] += now - memory["entered"][side, level]
    memory["cell"][side, level], memory["entered"][side, level] = NO_CELL, now
    if queue[side, level] >= 0:
        shielded = False
        for nearer in range(DEPTH - 1):
            shielded |= (nearer < signed(level)) & (queue[side, nearer] > 0)
        other = choose(level > 0, shielded * signed(units), queue[side ^ np.uint64(1), 0]) / units
        own = queue[side, level] / units
        cell = find_cell(counted, QUEUES, signed(level), own, other)
        memory["cell"][side, level] = cell


@inlined
def _count_event(counted: CellTable, event: Event) -> None:
    memory, cells = counted.memory, counted.cells
    level, kind, units = abs(event["level"]) - 1, event["kind"], memory["units"]
    if kind > MARKET or level < 0:
        return
    if memory["size_step"] != 1 and (level < memory["levels"] or memory["observing"]):
        memory["size_step"] = gcd(event["size"], memory["size_step"])
    if level >= memory["levels"]:
        return
    crosses = event["level"] < 0
    if crosses and (kind != LIMIT or event["queue"]):
        return
    own, weight = event["queue"] / units, memory["weight"]
    other = choose(level > 0, (event["inner"] > 0) * signed(units), event["opposite"]) / units
    cell = cells[find_cell(counted, QUEUES, level, own, other)]
    cell["events"][CROSS if crosses else kind] += weight
    size = event["size"] / units
    named = WHOLE_QUEUE if (kind != LIMIT) & (event["size"] >= event["queue"]) else size
    cells[find_cell(counted, SIZES, level, own, named)]["events"][kind] += weight
    memory["totals"]["events"][level, kind] += weight
    memory["totals"]["volume"][level, kind] += weight * size
