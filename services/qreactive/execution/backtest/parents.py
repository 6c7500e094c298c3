"""Where a backtest's parent orders come from: a schedule, or the user's own list."""

from dataclasses import dataclass

import numpy as np

from qreactive.compiled.records import Vector, new
from qreactive.execution.backtest.records import Parent
from qreactive.messages.errors import InputError, OptionError
from qreactive.messages.events import EventBatch, State
from qreactive.messages.parent_orders import ParentOrders
from qreactive.messages.updates import ASK, BID, SECOND

SIDES = {"buy": BID, "sell": ASK}
_LARGEST_SIZE = 2**52


@dataclass(frozen=True)
class Schedule:
    size: float | None  # lots; None for a size of 1, as a tactic counts
    deadline: float
    every: float
    side: str

    def during(
        self, states: Vector[State], closed_before: np.ndarray, decimals: int
    ) -> Vector[Parent]:
        """From the first book until the last, while the market is open, on a grid of the clock."""
        times, step = states["ts_ns"], round(self.every * SECOND)
        firsts = -(-times // step)
        counts = np.diff(firsts).clip(0) * ~closed_before[1:]
        earlier = np.cumsum(counts) - counts
        slots = np.repeat(firsts[:-1] - earlier, counts) + np.arange(counts.sum())
        parents = new(Parent, len(slots))
        parents["start_ns"] = slots * step
        parents["deadline_ns"] = slots * step + round(self.deadline * SECOND)
        parents["side"] = SIDES.get(self.side, slots % 2)
        units = np.array([10.0**-decimals if self.size is None else self.size]) * 10**decimals
        if not _is_whole(units)[0]:
            raise OptionError(f"size {self.size:g} {_no_multiple(decimals)}")
        parents["size"] = round(units[0])
        return parents


def decimals_for(books: EventBatch, sizes: np.ndarray) -> int:
    """The fewest that make whole numbers of these lots and of the first book's sizes."""
    most, shown = books.feed.size_decimals, books.states["sz"]
    first = shown[shown.any(axis=(1, 2)).argmax()]
    lots = np.r_[sizes, first[first > 0] / 10**most]
    return next((count for count in range(most) if _is_whole(lots * 10**count).all()), most)


def own_parents(orders: ParentOrders, rows: np.ndarray, decimals: int) -> Vector[Parent]:
    parents, units = new(Parent, len(rows)), orders.size[rows] * 10**decimals
    for row in rows[~_is_whole(units)]:
        cause = f"the size {orders.size[row]:g} {_no_multiple(decimals)}"
        raise InputError(cause, *orders.place(row))
    parents["start_ns"], parents["side"] = orders.ts_ns[rows], orders.side[rows]
    lasts_ns = np.rint(orders.deadline[rows] * SECOND).astype(int)
    parents["deadline_ns"] = orders.ts_ns[rows] + lasts_ns
    parents["size"] = np.rint(units)
    return parents


def _is_whole(units: np.ndarray) -> np.ndarray:
    whole = np.abs(units - np.rint(units)) <= 1e-9 * units
    return np.asarray(whole & (units > 0.5) & (units < _LARGEST_SIZE))


def _no_multiple(decimals: int) -> str:
    return f"is too large, or is no multiple of the data's smallest size, {10.0**-decimals:g}"
