"""What a backtest runs: its tactics and conditions, and the variants that follow from them."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product

from qreactive.execution.compiler import CompiledTactic
from qreactive.messages.advice import Conditions
from qreactive.messages.settings import Settings


@dataclass(frozen=True)
class Plan:
    """Each tactic runs at each latency. Each rival and each point of a sweep runs at the first."""

    tactics: list[CompiledTactic]
    latencies: list[float]  # the first is the user's
    conditions: Conditions
    seed: int
    settings: Settings
    cancellations: str
    fee_unit: str = "ticks"
    rivals: list[CompiledTactic] = field(default_factory=list)  # that are not among the tactics

    @cached_property
    def variants(self) -> list[tuple[float, CompiledTactic]]:
        """One with a grid does not run itself: it gets the fills of the points that are chosen."""
        points = [replace(t, parameters=point, grid=()) for t in self.tactics for point in t.grid]
        once = product(self.latencies[:1], [*self.rivals, *points])
        return [*product(self.latencies, self.tactics), *once]

    @property
    def rival_places(self) -> range:
        first = len(self.latencies) * len(self.tactics)
        return range(first, first + len(self.rivals))

    def point_places(self, tactic: int) -> range:
        first = self.rival_places.stop + sum(len(one.grid) for one in self.tactics[:tactic])
        return range(first, first + len(self.tactics[tactic].grid))

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "variants"}
