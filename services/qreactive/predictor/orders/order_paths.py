"""Simulates one order of ours from one book. An ask is simulated as a bid in the mirrored book."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.kernels import kernel, subroutine
from qreactive.compiled.records import Floats, Vector
from qreactive.messages.orders import FillEstimate
from qreactive.simulator.market import advance, start_with_order, twice_mid
from qreactive.simulator.outcomes import NEVER
from qreactive.simulator.path import FILLED, MID_MOVED, Model, Path
from qreactive.simulator.random import seed_path

FIRST, COMPLETE, MID_MOVE = range(3)
FEWEST_PATHS = 100
_PATHS_THAT_SEE_THE_MID_MOVE = 1000
_EVENTS_IN_A_START = 10


@kernel
def run_order(
    chains: Vector[Model],
    markets: Vector[Path],
    starts: Vector[Any],
    limits: tuple[float, float, float],
    first_path: int,
    outcomes: Floats,
) -> tuple[int, float]:
    """Fills `outcomes[path]` until the budget of events is spent. Returns the paths and events.

    `limits` are that budget, the horizon, and how long to wait for the mid to move after a fill.
    """
    chain, market, start, spent = chains[0], markets[0], starts[0], 0.0
    budget, horizon, patience = limits
    for index in range(len(outcomes)):
        path, outcome = first_path + index, outcomes[index]
        if spent > budget and path >= FEWEST_PATHS:
            return index, spent
        seed_path(market, 1, path)
        start_with_order(chain, market, start)
        follow_order(chain, market, horizon, patience, path < _PATHS_THAT_SEE_THE_MID_MOVE, outcome)
        spent += market["events"] + _EVENTS_IN_A_START
    return len(outcomes), spent


@subroutine
def follow_order(
    chain: Model, market: Path, horizon: float, patience: float, to_a_move: bool, outcome: Floats
) -> None:
    """The seconds to the resting order's first and complete fill, and the mid's move for it."""
    outcome[FIRST], outcome[COMPLETE], outcome[MID_MOVE] = NEVER, NEVER, math.nan
    watching, began, mid = MID_MOVED * to_a_move, market["time"], twice_mid(market)
    until = deadline = began + horizon
    while market["resting"] or watching:
        happened = advance(chain, market, until, FILLED | watching)
        if not happened and (until > deadline or not watching or outcome[FIRST] == NEVER):
            break
        if not happened:
            until += patience
        if happened & FILLED and market["time"] <= deadline:
            outcome[FIRST] = min(outcome[FIRST], market["time"] - began)
            outcome[COMPLETE] = NEVER if market["resting"] else market["time"] - began
        if watching and outcome[FIRST] < NEVER and twice_mid(market) != mid:
            outcome[MID_MOVE] = (twice_mid(market) - mid) * (0.5 - market["order_side"])
            watching = 0
            if until > deadline:
                break
        mid = twice_mid(market)


@dataclass(frozen=True)
class Outlook:
    """The simulated futures of one order, which answer for any horizon up to theirs."""

    first: Floats  # sorted times
    complete: Floats
    moves: NDArray[np.float64]  # [count, sum, sum of squares] over the first n fills

    @staticmethod
    def of(outcomes: Floats) -> "Outlook":
        seen = outcomes[np.isfinite(outcomes[:, FIRST])]
        seen = seen[np.argsort(seen[:, FIRST])]
        move = np.nan_to_num(seen[:, MID_MOVE])
        moves = np.zeros((len(seen) + 1, 3))
        np.cumsum(np.column_stack([move != 0, move, move**2]), axis=0, out=moves[1:])
        never = np.full(len(outcomes) - len(seen), NEVER)
        return Outlook(np.append(seen[:, FIRST], never), np.sort(outcomes[:, COMPLETE]), moves)

    def estimate(self, horizon: float, shift: float) -> FillEstimate:
        """`shift` is the calibration layer's correction, in log odds."""
        paths, fills = len(self.first), int(self.first.searchsorted(horizon, "right"))
        first, complete = fills / paths, int(self.complete.searchsorted(horizon, "right")) / paths
        count, total, squares = self.moves[fills].tolist()
        odds = math.exp(shift)

        def calibrated(chance: float) -> float:
            return chance * odds / (1 - chance + chance * odds)

        def error(chance: float) -> float:
            # No fill in any path is no proof that there can be none.
            return math.sqrt(max(chance * (1 - chance), 1 / paths) / paths)

        variance = (squares - total**2 / count) / (count - 1) if count > 1 else None
        return FillEstimate(
            p_first_fill=calibrated(first),
            p_complete_fill=calibrated(complete),
            p_first_fill_raw=first,
            p_complete_fill_raw=complete,
            first_fill_error=error(first),
            complete_fill_error=error(complete),
            mid_move_after_fill=total / count if count else None,
            mid_move_error=None if variance is None else math.sqrt(max(variance, 0) / count),
            paths=paths,
        )
