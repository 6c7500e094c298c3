"""The paper's cost analysis: each tactic under each schedule, against two benchmarks."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qreactive.analysis.price_moves import fitted
from qreactive.compiled.records import Floats, Vector
from qreactive.execution.estimates import Estimate, flattened
from qreactive.execution.named_tactics import Tactics, compile_tactics
from qreactive.execution.simulated.runner import (
    Options,
    OrderRunner,
    Setup,
    check_lots,
    check_quantity,
)
from qreactive.execution.simulated.schedules import Schedule, slice_sizes
from qreactive.execution.simulated.venue import Run
from qreactive.messages.arguments import plain_arguments
from qreactive.messages.display import Figure, Shown, views
from qreactive.messages.errors import OptionError
from qreactive.messages.models import event_size
from qreactive.simulator.threads import Progress, stage
from qreactive.storage.model_files import AnyModel, as_model

FORMAT = 1
BENCHMARKS = {"vwap": "VWAP", "arrival": "arrival price"}
_DENSITY_POINTS = 128


@dataclass(frozen=True)
class Density:
    ticks: list[float]
    density: list[float]


@dataclass(frozen=True)
class Slippage:
    """The benchmark less our price for a buy, and the reverse for a sell: above 0 is a gain.

    What we paid includes the fees.
    """

    ticks: Estimate
    bps: Estimate | None
    deviation_ticks: float  # of one run
    density: Density
    by_run: Floats = field(repr=False)  # in ticks
    worst_ticks: float = math.nan  # one run in twenty does worse


@dataclass(frozen=True)
class Costs:
    """One tactic under one schedule. Sizes are in the model's units."""

    tactic: str
    schedule: str
    slices: list[int]
    passive_rate: Estimate
    slippage: dict[str, Slippage]  # by benchmark
    theoretical_slippage: dict[str, Slippage]  # had each slice traded at its own VWAP
    executed: NDArray[np.int64] = field(repr=False)  # by run


@dataclass(frozen=True, repr=False)
class CostStudy(Shown):
    setup: Setup
    quantity_aes: float
    costs: list[Costs]
    volume_share: float | None = None  # the order over what the market trades in that time

    def __getitem__(self, pair: tuple[str, str]) -> Costs:
        """By tactic and schedule, as `study["T2", "S1"]`."""
        return {(costs.tactic, costs.schedule): costs for costs in self.costs}[pair]

    def to_dict(self) -> dict[str, Any]:
        """For JSON: everything but the single runs."""
        summary = asdict(self, dict_factory=_without_arrays)
        return {"format": FORMAT, **summary.pop("setup"), **summary}

    def to_frame(self) -> pd.DataFrame:
        """A row for each tactic and schedule, with its slippage in ticks against each benchmark."""
        rows = [
            flattened(costs)
            | {
                f"slippage_{benchmark}{part}": value
                for benchmark, slippage in costs.slippage.items()
                for part, value in (("", slippage.ticks.mean), ("_error", slippage.ticks.error))
            }
            | {
                f"slippage_{benchmark}_{part}": getattr(slippage, f"{part}_ticks")
                for benchmark, slippage in costs.slippage.items()
                for part in ("deviation", "worst")
            }
            | {"volume_share": self.volume_share}
            for costs in self.costs
        ]
        return pd.DataFrame(rows).set_index(["tactic", "schedule"])

    def plot(self) -> Figure:
        """The densities of the slippage, as a plotly figure."""
        return views().figure(self)


@plain_arguments
def tca(
    model: AnyModel,
    tactics: Tactics = ("T1", "T2"),
    schedules: Sequence[Schedule] = ("S1", "S2"),
    *,
    quantity: float = 60,
    lots: float | None = None,
    slices: int = 20,
    progress: Progress | None = None,
    **options: object,
) -> CostStudy:
    """The cost of an order of `quantity` AES, or else of `lots`. The defaults are the paper's.

    The other options are side, slice_seconds, runs, theta, theta_reinit, cancellations, tick,
    price, seed and threads; latency, maker_fee, taker_fee, risk_aversion and message_cost, as in a
    backtest; and impact_coefficient, which is the Y of the square-root law.
    """
    model = as_model(model)
    if lots is not None:
        check_lots(lots, event_size(fitted(model)))
        quantity = lots / event_size(model)
    check_quantity(quantity)
    named = _named([schedules] if isinstance(schedules, str) else schedules)
    for schedule in named.values():
        slice_sizes(schedule, 1, slices)  # any mistake comes before the calibration
    compiled = compile_tactics(tactics)
    runner = OrderRunner(model, Options(**options))  # type: ignore[arg-type]
    units, setup = runner.units(quantity), runner.setup
    costs: list[Costs] = []
    for name, schedule in named.items():
        sizes = slice_sizes(schedule, units, slices)
        for tactic in compiled:
            advance = stage(progress, len(costs), len(named) * len(compiled))
            runs, _ = runner.execute(tactic, sizes, np.empty(0), advance)
            runner.warn_of_depth(f"{tactic.name} on schedule {name}", runs)
            with_fees = paid_with_fees(runner, runs, units)
            paid, theoretical = (
                {mark: _slippage(runner, runs, prices, mark) for mark in BENCHMARKS}
                for prices in (with_fees, runs["theoretical_value"] / units)
            )
            passive = Estimate.of(runs["passive"] / units)
            figures = passive, paid, theoretical, runs["executed"]
            costs.append(Costs(tactic.name, name, sizes.tolist(), *figures))
    share = runner.volume_share(units, slices * setup.slice_seconds, runs)
    if not runner.warn_of_size("The order", share) and share:
        busiest = max(costs, key=lambda each: max(each.slices))
        in_its_time = share * slices * max(busiest.slices) / units
        runner.warn_of_size(f"The largest slice of schedule {busiest.schedule}", in_its_time)
    return CostStudy(setup, units / runner.units_in_aes, costs, share)


def kernel_density(values: Floats) -> Density:
    """With a Gaussian kernel of Silverman's width."""
    low, first, third, high = np.quantile(values, [0.001, 0.25, 0.75, 0.999])
    spread = min(values.std(), (third - first) / 1.34) or values.std() or 0.05
    width = max(0.9 * spread * len(values) ** -0.2, (high - low) / _DENSITY_POINTS, 1e-6)
    points = np.linspace(low - 3 * width, high + 3 * width, _DENSITY_POINTS)
    sums = np.array([np.exp(-0.5 * ((values - point) / width) ** 2).mean() for point in points])
    return Density(points.tolist(), (sums / (width * np.sqrt(2 * np.pi))).tolist())


def paid_with_fees(runner: OrderRunner, runs: Vector[Run], units: int) -> Floats:
    """Each run's mean price, in ticks."""
    maker, taker = runner.setup.maker_fee, runner.setup.taker_fee
    fees = taker + (maker - taker) * runs["passive"] / units
    return np.asarray(runs["value"] / units + runner.sign * fees)


def _slippage(runner: OrderRunner, runs: Vector[Run], prices: Floats, benchmark: str) -> Slippage:
    ticks = runner.sign * (runs[benchmark] - prices)
    bps = runner.basis_points(ticks, runs[benchmark] - runs["arrival"])
    return Slippage(
        ticks=Estimate.of(ticks),
        bps=None if bps is None else Estimate.of(bps),
        deviation_ticks=float(ticks.std(ddof=1)),
        density=kernel_density(ticks),
        by_run=ticks,
        worst_ticks=float(np.quantile(ticks, 0.05)),
    )


def _named(schedules: Sequence[Schedule]) -> dict[str, Schedule]:
    if len(schedules) == 0:
        raise OptionError("give at least one schedule")
    return {
        schedule.upper() if isinstance(schedule, str) else f"custom {number}": schedule
        for number, schedule in enumerate(schedules, 1)
    }


def _without_arrays(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    return {name: value for name, value in fields if not isinstance(value, np.ndarray)}
