"""Chooses a swept tactic's parameters for each day from the days before it."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.records import Vector, selected
from qreactive.execution.backtest.plan import Plan
from qreactive.execution.backtest.records import CHOOSING, RAN, Parent
from qreactive.execution.backtest.results import SweepPoint, SweepResult
from qreactive.execution.backtest.summing import Summing
from qreactive.execution.backtest.worked import Worked, wall_times

SECOND_HALF = "the second half"


def summed(symbol: str, plan: Plan, worked: Worked, ids: NDArray[np.int64]) -> Summing:
    """With a sweep, every tactic is judged on the orders for which there was a choice."""
    every = Summing(symbol, plan, worked, ids)
    if not any(tactic.grid for tactic in plan.tactics):
        return every
    ran, sizes = np.flatnonzero(worked.parents["fate"] == RAN), every.parents["size"]
    parents, fills, sweeps = selected(worked.parents), selected(worked.fills), []
    parents["fate"][ran] = CHOOSING
    for place, tactic in ((n, tactic) for n, tactic in enumerate(plan.tactics) if tactic.grid):
        places, chosen = plan.point_places(place), {}
        costs, variant_of = every.costs[places], np.full(len(parents), -1)
        for name, own in _periods(every.parents, worked.zone).items():
            earlier = every.parents["deadline_ns"] <= every.parents["start_ns"][own].min()
            if earlier.any():
                point = int((costs @ (sizes * earlier)).argmin())
                chosen[name], variant_of[ran[own]] = tactic.grid[point], places[point]
                parents["fate"][ran[own]] = RAN
        fills["variant"][fills["variant"] == variant_of[fills["parent"]]] = place
        points = [*map(SweepPoint, tactic.grid, map(every.blocks.mean, costs))]
        best = min(points, key=lambda point: point.cost.mean).parameters
        sweeps.append(SweepResult(tactic.name, chosen, best, points))
    return Summing(symbol, plan, replace(worked, parents=parents, fills=fills), ids, sweeps)


def _periods(parents: Vector[Parent], zone: str) -> dict[str, NDArray[np.int64]]:
    """The orders of each day after the first, or of the second half of a single day."""
    days = wall_times(parents["start_ns"], zone).astype("datetime64[D]")
    later = {str(day): np.flatnonzero(days == day) for day in np.unique(days)[1:]}
    return later or {SECOND_HALF: np.arange(len(parents) // 2, len(parents))}
