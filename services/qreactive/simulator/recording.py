"""What turns a path of either engine into level-5 updates, the way that a feed would show it."""

import math
from collections.abc import Callable
from typing import Annotated, TypedDict

from qreactive.compiled.records import Vector, unfilled
from qreactive.messages.updates import DEPTH, Feed, Update, Updates
from qreactive.simulator.path import Model, Path


class Display(TypedDict):
    seed: int
    path: int
    start_ns: int
    tick: int  # billionths
    origin: int  # ticks: the first best bid
    levels: int
    started: int
    size: Annotated[Vector[int], DEPTH]  # the size units in a volume of 1, at each level


class Recorder:
    """`write` is an engine's kernel, which takes `state`, a time and rows, and says how many."""

    def __init__(
        self,
        symbol: str,
        write: Callable[..., int],
        state: tuple[Vector[Model], Vector[Path], Vector[Display]],
    ) -> None:
        self.symbol, self._write, self._state = symbol, write, state
        model, display = state[0][0], state[2][0]
        levels = display["levels"] = model["levels"]
        units = [float(f"{unit:.4g}") for unit in model["unit"][:levels]]
        enough = (n for n in range(9) if all(math.isclose(u, round(u, n)) for u in units))
        decimals = next(enough, 9)
        self.feed = Feed(size_decimals=decimals, tick=int(display["tick"]))
        display["size"][:levels] = [max(round(unit * 10**decimals), 1) for unit in units]

    @property
    def time(self) -> float:
        return float(self._state[1][0]["time"])

    def record(self, until: float, most_rows: int = 4000) -> Updates:
        """The next updates, up to that many seconds from the start."""
        rows = unfilled(Update, most_rows)
        written = self._write(*self._state, float(until), rows)
        return Updates(self.symbol, self.feed, rows[:written])
