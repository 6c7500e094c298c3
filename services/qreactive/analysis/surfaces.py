"""Model III's ten-minute volatility and eta, as functions of theta and theta_reinit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qreactive.analysis.sampling import sample_markets
from qreactive.compiled.records import Floats
from qreactive.messages.models import IntensityTable
from qreactive.model.counts import VOLATILITY_SECONDS
from qreactive.simulator.memoryless.chain import build_chain, typical_rate

THETAS = (0.02, 0.1, 0.25, 0.5, 0.75, 1.0)
THETA_REINITS = (0.0, 0.25, 0.5, 0.75, 1.0)
_STEPS_IN_WINDOW = 4
_MOVES_IN_WINDOW = 40  # after so many, the variance of the mid grows in a straight line
_FEWEST_WINDOWS, _MOST_WINDOWS = 32, 20_000
_PILOT_EVENTS = 50_000
_SURFACE_EVENTS = 4e6  # at each point
_SIZED_COST = 2.5  # an event with a real size takes longer, and moves the price more often


@dataclass(frozen=True)
class Surfaces:
    thetas: list[float]
    theta_reinits: list[float]
    volatility_ticks: Floats  # [theta, theta_reinit]
    eta: Floats  # NaN where the reference price never turned


class PriceGauge:
    """Measures one table for about a given number of events, however busy its market is."""

    def __init__(self, table: IntensityTable, threads: int | None = None) -> None:
        self._chains, self._threads = build_chain(table), threads

    def measure(self, theta: float, theta_reinit: float, events: float) -> tuple[float, float]:
        """The volatility in ticks, and eta."""
        chains = self._chains
        events /= _SIZED_COST if chains["sized"][0] else 1
        chains["theta"], chains["theta_reinit"] = theta, theta_reinit
        spacing = _PILOT_EVENTS / typical_rate(chains) / 64
        pilot = sample_markets(chains, spacing, 64, threads=1)
        moves = max(pilot.continuations + pilot.alternations, 1)
        window = min(VOLATILITY_SECONDS, _MOVES_IN_WINDOW * pilot.seconds / moves)
        windows = events * pilot.seconds / max(pilot.events, 1) / window
        steps = _STEPS_IN_WINDOW * int(min(max(windows, _FEWEST_WINDOWS), _MOST_WINDOWS))
        seen = sample_markets(chains, window / _STEPS_IN_WINDOW, steps, self._threads)
        whole, half = (
            float(np.mean((seen.mids[:, lag:] - seen.mids[:, :-lag]) ** 2))
            for lag in (_STEPS_IN_WINDOW, _STEPS_IN_WINDOW // 2)
        )
        variance = whole + max(whole - half, 0) * 2 * (VOLATILITY_SECONDS / window - 1)
        eta = seen.continuations / (2 * seen.alternations) if seen.alternations else math.nan
        return math.sqrt(variance), eta

    def surfaces(
        self, thetas: Sequence[float], theta_reinits: Sequence[float], events: float
    ) -> Surfaces:
        grid = np.array([[self.measure(t, r, events) for r in theta_reinits] for t in thetas])
        return Surfaces(list(thetas), list(theta_reinits), grid[..., 0], grid[..., 1])


def surfaces(
    table: IntensityTable,
    thetas: Sequence[float] = THETAS,
    theta_reinits: Sequence[float] = THETA_REINITS,
    *,
    threads: int | None = None,
) -> Surfaces:
    return PriceGauge(table, threads=threads).surfaces(thetas, theta_reinits, _SURFACE_EVENTS)
