"""What an environment needs of a venue: several orders at once, each in a market of its own."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.records import Floats, Vector
from qreactive.execution.tactics import Now

Mask = NDArray[np.bool_]


class Episodes(ABC):
    """Each array has a place for every slot. A slot works one episode after another."""

    count: int | None = None  # of the different episodes, unless they never repeat
    horizons: int
    inputs: tuple[str, ...] = ()

    # These are views, and are never stored: in a copy they would part from their arrays.
    @property
    @abstractmethod
    def nows(self) -> Vector[Now]: ...

    @property
    @abstractmethod
    def orders(self) -> NDArray[Any]:
        """Each is a `Working`."""

    @property
    @abstractmethod
    def faults(self) -> NDArray[Any]: ...

    @abstractmethod
    def seed(self, seed: int, random: np.random.Generator) -> int:
        """Returns the episode to go on from."""

    @abstractmethod
    def start(self, slots: NDArray[np.int64], episodes: NDArray[np.int64]) -> None: ...

    @abstractmethod
    def advance(self) -> None:
        """Each slot that has started or has its answer, until it asks again or is done."""

    @abstractmethod
    def costs(self) -> Floats:
        """So far: ticks against the mid at the start, with fees, over the order's whole size."""

    def cut_short(self) -> Mask:
        """Which have ended for want of a market."""
        return np.zeros(len(self.nows), bool)
