"""The paper's impact profiles: how far one slice moves the mid, by time and by size."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from qreactive.execution.estimates import Estimate, flattened
from qreactive.execution.named_tactics import Tactics, compile_tactics
from qreactive.execution.simulated.costs import paid_with_fees
from qreactive.execution.simulated.runner import Options, OrderRunner, Setup, check_quantity
from qreactive.messages.arguments import Seconds, plain_arguments
from qreactive.messages.display import Figure, Shown, views
from qreactive.messages.errors import OptionError
from qreactive.simulator.threads import Progress, stage
from qreactive.storage.model_files import AnyModel, as_model

FORMAT = 1
SIZES = (1, 2, 5, 10, 20, 30, 40, 50, 60)
_TIMES = (1, 2, 5, 10, 20, 30, 60, 90, 120, 180, 240, 300, 360, 420, 480, 540, 600)  # of 600
_TIMES_AFTER = (1, 5, 10, 30, 60, 120, 300)


@dataclass(frozen=True)
class Profile:
    """The mean change of the mid since the start, in ticks: upward for buys, downward for sells."""

    tactic: str
    quantity_aes: float
    by_time: list[Estimate]  # the last is just before the market order that ends the slice
    final: Estimate  # just after it
    passive_rate: Estimate
    after: list[Estimate]  # at the study's `times_after`
    cost: Estimate | None = None  # ticks a lot against the mid at the start, with fees
    cost_deviation: float = math.nan  # of one run
    volume_share: float | None = None  # the slice over what the market trades in that time


@dataclass(frozen=True, repr=False)
class ImpactStudy(Shown):
    setup: Setup
    times: list[float]  # seconds
    bps_per_tick: float | None
    profiles: list[Profile]
    times_after: list[float]  # seconds from the end of the slice

    def __getitem__(self, tactic: str) -> list[Profile]:
        """One tactic's profiles, from the smallest size."""
        return self.by_tactic()[tactic]

    def by_tactic(self) -> dict[str, list[Profile]]:
        names = dict.fromkeys(profile.tactic for profile in self.profiles)
        return {name: [p for p in self.profiles if p.tactic == name] for name in names}

    def to_dict(self) -> dict[str, Any]:
        summary = asdict(self)
        return {"format": FORMAT, **summary.pop("setup"), **summary}

    def to_frame(self) -> pd.DataFrame:
        """A row for each tactic and size, with the final impact in ticks."""
        rows = [
            {"lots": p.quantity_aes * self.setup.aes_lots} | flattened(p) for p in self.profiles
        ]
        return pd.DataFrame(rows).set_index(["tactic", "lots"])

    def plot(self) -> Figure:
        """The impact by time and by size, as a plotly figure."""
        return views().figure(self)


@plain_arguments
def impact(
    model: AnyModel,
    tactics: Tactics = ("T1", "T2"),
    *,
    sizes: Sequence[float] = SIZES,
    times: Sequence[Seconds] | None = None,
    progress: Progress | None = None,
    **options: object,
) -> ImpactStudy:
    """How far one slice of each of `sizes`, in AES, moves the mid: at `times` seconds from its
    start, and for half as long again after its end. The other options are those of `tca`.
    """
    for size in sizes if len(sizes) else [0]:
        check_quantity(size)
    compiled = compile_tactics(tactics)
    runner = OrderRunner(as_model(model), Options(**options))  # type: ignore[arg-type]
    end = runner.setup.slice_seconds
    marks = np.array(_TIMES) / _TIMES[-1] * end if times is None else np.unique(times) * 1.0
    if not (len(marks) and marks[0] > 0 and marks[-1] <= end):
        raise OptionError(f"times must be above 0 and at most the slice's {end:g} s, not {times}")
    later = np.array(_TIMES_AFTER) / _TIMES[-1] * end
    quantities = sorted({runner.units(size) for size in sizes})
    profiles: list[Profile] = []
    for tactic in compiled:
        for units in quantities:
            advance = stage(progress, len(profiles), len(compiled) * len(quantities))
            one_slice = np.array([units], np.int64)
            runs, mids = runner.execute(tactic, one_slice, np.r_[marks, end + later], advance)
            changes = [Estimate.of(mid - runs["arrival"]) for mid in mids.T]
            costs = runner.sign * (paid_with_fees(runner, runs, units) - runs["arrival"])
            profiles.append(
                Profile(
                    tactic=tactic.name,
                    quantity_aes=units / runner.units_in_aes,
                    by_time=changes[: len(marks)],
                    after=changes[len(marks) :],
                    final=Estimate.of(runs["final_mid"] - runs["arrival"]),
                    passive_rate=Estimate.of(runs["passive"] / units),
                    cost=Estimate.of(costs),
                    cost_deviation=float(costs.std(ddof=1)),
                    volume_share=runner.volume_share(units, end, runs),
                )
            )
        runner.warn_of_depth(f"At the largest size, {tactic.name}", runs)
    runner.warn_of_size("The largest size", profiles[-1].volume_share)
    scale = runner.basis_points(np.ones(1))
    during, after = ([float(f"{time:.12g}") for time in each] for each in (marks, later))
    bps_per_tick = None if scale is None else float(scale[0])
    return ImpactStudy(runner.setup, during, bps_per_tick, profiles, after)
