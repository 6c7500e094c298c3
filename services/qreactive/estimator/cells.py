"""A hash table of the queue states that have been seen."""

from typing import Annotated, NamedTuple, TypedDict

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.arithmetic import bits_of
from qreactive.compiled.kernels import apart, inlined, kernel
from qreactive.compiled.records import Float32, Int32, Vector
from qreactive.estimator.memory import NO_CELL, EstimatorMemory
from qreactive.model.counts import Cell

QUEUES, SIZES = 0, 1  # what a cell counts: see `Counts`
FINE_CELLS = 20_000  # past this many, new states share coarser cells, so memory has a bound


class WorkingCell(TypedDict):
    """A Cell while it is being counted in."""

    key: int
    table: Int32  # QUEUES or SIZES
    level: Int32
    own: Float32  # lots
    other: Float32  # lots
    seconds: float
    events: Annotated[Vector[float], 4]  # by kind


class CellTable(NamedTuple):
    memory: EstimatorMemory  # which counts the cells in use
    slots: NDArray[np.int32]
    cells: Vector[WorkingCell]


@inlined
def _step(volume: float, fineness: int) -> int:
    """2 ** fineness steps for each doubling. A step ends at its round number, as rows do."""
    shift = 52 - fineness
    return int((bits_of(volume) + (1 << shift) - 1) >> shift & 0xFFFFF)


@inlined
def _slot(slots: NDArray[np.int32], cells: Vector[WorkingCell], key: int) -> np.uint64:
    mask = np.uint64(len(slots) - 1)
    slot = np.uint64(key * 0x2545F4914F6CDD1D >> 40) & mask
    while slots[slot] != NO_CELL and cells[np.uint64(slots[slot])]["key"] != key:
        slot = (slot + np.uint64(1)) & mask
    return slot


@inlined
def _key(table: int, level: int, own: float, other: float, coarse: int) -> int:
    own_step = _step(own, 1 if table == SIZES else 5 - 3 * coarse)
    return (own_step << 20 | _step(other, 3 - 3 * coarse)) << 5 | level << 2 | table << 1 | coarse


@inlined
def find_cell(counted: CellTable, table: int, level: int, own: float, other: float) -> np.uint64:
    """Adds the cell if it is new. The caller makes sure that there is room."""
    index = counted.slots[_slot(counted.slots, counted.cells, _key(table, level, own, other, 0))]
    if index == NO_CELL:
        return np.uint64(_add_cell(counted, table, level, own, other))
    return np.uint64(index)


@apart
def _add_cell(counted: CellTable, table: int, level: int, own: float, other: float) -> int:
    memory, slots, cells = counted
    key = _key(table, level, own, other, int(memory["cells"] >= FINE_CELLS))
    slot = _slot(slots, cells, key)
    if slots[slot] != NO_CELL:
        return int(slots[slot])
    index = slots[slot] = memory["cells"]
    memory["cells"] += 1
    cell = cells[index]
    cell["key"], cell["table"], cell["level"] = key, table, level
    cell["own"], cell["other"], cell["seconds"] = own, other, 0.0
    for kind in range(4):
        cell["events"][kind] = 0.0
    return int(index)


@kernel
def index_cells(slots: NDArray[np.int32], cells: Vector[WorkingCell]) -> None:
    for index in range(len(cells)):
        slots[_slot(slots, cells, cells[index]["key"])] = index


@kernel
def add_cells(
    memory: EstimatorMemory,
    slots: NDArray[np.int32],
    cells: Vector[WorkingCell],
    table: int,
    saved: Vector[Cell],
) -> None:
    for old in saved:
        level, own, other = old["level"], float(old["own"]), float(old["other"])
        cell = cells[find_cell(CellTable(memory, slots, cells), table, level, own, other)]
        cell["seconds"] += old["seconds"]
        for kind in range(4):
            cell["events"][kind] += old["events"][kind]


@kernel
def copy_cells(working: Vector[WorkingCell], saved: Vector[Cell]) -> int:
    """Those of QUEUES first; returns how many they are."""
    queues, first_size = 0, len(saved)
    for cell in working:
        first_size -= cell["table"] == SIZES
        copy = saved[first_size if cell["table"] == SIZES else queues]
        queues += cell["table"] == QUEUES
        copy["level"], copy["own"], copy["other"] = cell["level"], cell["own"], cell["other"]
        copy["seconds"] = cell["seconds"]
        for kind in range(4):
            copy["events"][kind] = cell["events"][kind]
    return queues
