"""Episodes in a model's market. Episode n is run n of a cost study with one slice."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.records import Floats, Vector, new, new_matrix
from qreactive.execution.environment.episodes import Episodes
from qreactive.execution.simulated.runner import OrderRunner
from qreactive.execution.simulated.signals import HORIZONS
from qreactive.execution.simulated.venue import Run, run_orders
from qreactive.execution.tactics import Now


class SimulatedEpisodes(Episodes):
    def __init__(self, runner: OrderRunner, units: int, needs: int, slots: int) -> None:
        self._runner, self._slices = runner, np.array([units])
        self._markets, self._jobs, self._nows = runner.new_jobs(slots)
        self._jobs["needs_predictions"], self._jobs["needs_detail"] = needs, True
        self._jobs["is_due"] = False
        self.horizons = len(HORIZONS)
        self._forecasters, self._runs = (
            runner.forecasters_for(needs).copy(),
            new_matrix(Run, slots, 1),
        )
        self._no_marks = np.empty(0), np.empty((slots, 1, 0))

    @property
    def nows(self) -> Vector[Now]:
        return self._nows

    @property
    def orders(self) -> NDArray[Any]:
        return self._jobs

    @property
    def faults(self) -> NDArray[Any]:
        return self._jobs["fault"]

    def seed(self, seed: int, random: np.random.Generator) -> int:
        self._jobs["seed"] = seed % 2**63
        return 0

    def start(self, slots: NDArray[np.int64], episodes: NDArray[np.int64]) -> None:
        jobs, self._runs[slots] = self._jobs, new(Run)
        jobs["first_run"][slots], jobs["is_due"][slots] = episodes, True
        jobs["is_asked"][slots], jobs["asks_within"][slots] = False, np.inf
        self.faults["kind"][slots] = 0

    def advance(self) -> None:
        (marks, mids), jobs = self._no_marks, self._jobs
        ours = self._markets, jobs, self._forecasters, self.nows
        run_orders(self._runner.chains, *ours, self._slices, marks, self._runs, mids)
        jobs["is_due"] = jobs["is_asked"]

    def costs(self) -> Floats:
        setup, runs, units = self._runner.setup, self._runs[:, 0], self._slices[0]
        done = units - self._jobs["remaining"]
        fees = setup.taker_fee * done + (setup.maker_fee - setup.taker_fee) * runs["passive"]
        return np.asarray(
            (self._runner.sign * (runs["value"] - runs["arrival"] * done) + fees) / units
        )
