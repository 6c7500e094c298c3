"""From one symbol's fills to its tables and its figures."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qreactive.compiled.records import Floats
from qreactive.execution.backtest.doubts import doubts, left_out, nothing_ran
from qreactive.execution.backtest.errors import Blocks
from qreactive.execution.backtest.fees import FEE_UNITS, ticks_in_a_fee
from qreactive.execution.backtest.plan import Plan
from qreactive.execution.backtest.records import RAN
from qreactive.execution.backtest.results import (
    BENCHMARK,
    MARKOUT_SECONDS,
    RIVALS,
    SweepResult,
    SymbolResult,
    TacticResult,
    running_counts,
)
from qreactive.execution.backtest.worked import Worked
from qreactive.execution.estimates import Estimate
from qreactive.messages.updates import PRICE_SCALE, SECOND

_SIDES = np.array(["buy", "sell"])
_WORST_SHARE = 0.05
_NOTABLE_GAP = 0.2  # of the cost of crossing


class Summing:
    """Matrices are by [variant, order], over the orders that ran. `ids` numbers each parent.

    If the tick changed meanwhile, all figures are in the smallest.
    """

    def __init__(
        self,
        symbol: str,
        plan: Plan,
        worked: Worked,
        ids: NDArray[np.int64],
        sweeps: Sequence[SweepResult] = (),
    ) -> None:
        self._symbol, self._plan, self._worked = symbol, plan, worked
        self._sweeps = [*sweeps]
        self._lot = 10.0**-worked.decimals
        if not (ran := worked.parents["fate"] == RAN).any():
            raise nothing_ran(symbol, worked)
        parents, fills = worked.parents[ran], worked.fills[ran[worked.fills["parent"]]]
        fills["parent"] = (np.cumsum(ran) - 1)[fills["parent"]]
        self.parents, self._fills, self._ids = parents, fills, ids[ran]
        self.blocks = Blocks(parents["start_ns"], parents["deadline_ns"], 1.0 * parents["size"])

        of_fill, (times, twice_mids) = (
            parents[fills["parent"]],
            (worked.mid_times, worked.twice_mids),
        )
        self._tick = int(parents["tick"].min())
        self._scale, fees = parents["tick"] / self._tick, plan.conditions
        scale, unit = self._scale[fills["parent"]], FEE_UNITS.index(plan.fee_unit)
        self._fees = np.where(fills["passive"], fees.maker_fee, fees.taker_fee)
        self._fees = self._fees * ticks_in_a_fee(unit, fills["price"], of_fill["tick"]) * scale
        later = np.searchsorted(times, fills["ts_ns"] + int(MARKOUT_SECONDS * SECOND), "right") - 1
        later_mids = twice_mids[later] / 2 / of_fill["tick"] * (1 - 2 * of_fill["side"])
        self._mid_moves = (later_mids - fills["mid"]) * scale
        self._paid = self._by_order(fills["price"] - of_fill["mid"])
        self.costs = self._paid * self._scale + self._by_order(self._fees)
        self._passive = self._by_order(fills["passive"])
        self._posts, self._said = self._last("posts"), self._last("said") * self._scale

    def result(self) -> SymbolResult:
        plan, blocks, costs = self._plan, self.blocks, self.costs
        named, parents = len(plan.tactics), self.parents
        places = [*range(named), *plan.rival_places]
        results = self._results(places)
        ranked = sorted(places, key=lambda at: results[at].cost.mean)
        winner, runner_up = [at for at in ranked if at < named][:2]
        leads = {at: blocks.mean(costs[at] - costs[winner]) for at in ranked if at != winner}
        beaten = {
            at
            for at, lead in leads.items()
            if lead.mean > 0 and blocks.is_beyond_noise(lead, len(leads))
        }
        crossing = [tactic.name for tactic in plan.tactics].index(BENCHMARK)
        rivals = [at for at in leads if plan.variants[at][1].is_one_of(RIVALS)]
        return SymbolResult(
            symbol=self._symbol,
            tick=self._tick / PRICE_SCALE,
            orders=len(self.parents),
            blocks=blocks.count,
            left_out=left_out(self._worked),
            winner=results[winner].tactic,
            runner_up=results[runner_up].tactic,
            gap=leads[runner_up],
            beyond_noise=beaten == set(leads),
            tactics=[results[at] for at in places[:named]],
            warnings=[
                *doubts(self._worked, self.parents, self._fills[self._fills["variant"] < named]),
                *self._wrong_forecasts(results[crossing].cost.mean),
            ],
            rivals=[results[at] for at in places[named:]],
            best_rival=results[rivals[0]].tactic,
            lead=leads[rivals[0]],
            beats_rivals=beaten >= set(rivals),
            sizes=_ends(parents["size"] / round(1 / self._lot)),
            deadlines=_ends((parents["deadline_ns"] - parents["start_ns"]) / SECOND),
            running_savings=self._running_savings(),
            sweeps=self._sweeps,
        )

    def _wrong_forecasts(self, crossing_cost: float) -> Iterator[str]:
        for at, tactic in enumerate(self._plan.tactics):
            if not tactic.is_one_of(("advice",)):
                continue
            gap = self.blocks.mean(self.costs[at] - self._said[at])
            if self.blocks.is_beyond_noise(gap) and gap.mean > _NOTABLE_GAP * abs(crossing_cost):
                yield (
                    f"the advice paid {gap.mean:.2f} ± {gap.error:.2f} ticks more than it "
                    "expected, so do not trust its expected cost on this market"
                )

    def _running_savings(self) -> dict[str, list[float]]:
        names = [tactic.name for tactic in self._plan.tactics]
        saved = (self.costs[names.index(BENCHMARK)] - self.costs[: len(names)]).cumsum(axis=1)
        shown = saved[:, running_counts(len(self.parents)) - 1].round(3)
        return dict(zip(names, shown.tolist(), strict=True))

    def _results(self, places: list[int]) -> dict[int, TacticResult]:
        """Of these variants, which have the user's latency."""
        plan, blocks, costs, parents = self._plan, self.blocks, self.costs, self.parents
        named, sizes = len(plan.tactics), parents["size"]
        crossing = [tactic.name for tactic in plan.tactics].index(BENCHMARK)
        marked = self._fills["passive"] * np.isfinite(self._mid_moves)
        shares = self._by_order(marked)
        moves = self._by_order(np.where(marked, -self._mid_moves, 0))
        mids = parents["mid"] * (1 - 2 * parents["side"]) * self._scale
        in_bps = 10_000 / np.where(mids > 0, mids, np.nan)
        return {
            at: TacticResult(
                tactic=plan.variants[at][1].name,
                cost=(cost := blocks.mean(costs[at])),
                saving=blocks.mean(costs[crossing] - costs[at]),
                passive_rate=blocks.mean(self._passive[at]),
                adverse_selection=blocks.mean(
                    moves[at] / shares[at].clip(1e-300), shares[at] * sizes
                ),
                posts=float(self._posts[at].mean()),
                expected_cost=float(np.average(self._said[at], weights=sizes)),
                saving_by_latency=[
                    Estimate(math.nan, math.nan)
                    if first and plan.tactics[at].grid
                    else blocks.mean(costs[first + crossing] - costs[first + at])
                    for first in (named * np.argsort(plan.latencies) if at < named else ())
                ],
                deviation=float(np.average((costs[at] - cost.mean) ** 2, weights=sizes) ** 0.5),
                worst=_exceeded_by(_WORST_SHARE, costs[at], sizes),
                cost_bps=blocks.mean(costs[at] * in_bps),
                saving_bps=blocks.mean((costs[crossing] - costs[at]) * in_bps),
            )
            for at in places
        }

    def orders(self) -> pd.DataFrame:
        parents, sign = self.parents, 1 - 2 * self.parents["side"]
        ends = self._last("ts_ns")
        frames = (
            {
                "symbol": self._symbol,
                "order": self._ids,
                "tactic": tactic.name,
                "side": _SIDES[parents["side"]],
                "size": parents["size"] / round(1 / self._lot),
                "start_ns": parents["start_ns"],
                "deadline_ns": parents["deadline_ns"],
                "end_ns": ends[at],
                "arrival_mid": sign * parents["mid"] * parents["tick"] / PRICE_SCALE,
                "price": sign * (parents["mid"] + self._paid[at]) * parents["tick"] / PRICE_SCALE,
                "cost": self.costs[at],
                "passive_rate": self._passive[at],
                "posts": self._posts[at],
                "expected_cost": self._said[at],
            }
            for at, tactic in enumerate(self._plan.tactics)
        )
        table = pd.concat(map(pd.DataFrame, frames))
        return table.sort_values(["start_ns", "order"], kind="stable")

    def fills(self) -> pd.DataFrame:
        shown = self._fills["variant"] < len(self._plan.tactics)
        fills, parents = self._fills[shown], self.parents[self._fills["parent"][shown]]
        columns = {
            "symbol": self._symbol,
            "order": self._ids[fills["parent"]],
            "tactic": np.array([tactic.name for tactic in self._plan.tactics])[fills["variant"]],
            "side": _SIDES[parents["side"]],
            "seq": fills["seq"],
            "ts_ns": fills["ts_ns"],
            "price": (1 - 2 * parents["side"]) * fills["price"] * parents["tick"] / PRICE_SCALE,
            "size": fills["size"] / round(1 / self._lot),
            "passive": fills["passive"] > 0,
            "fee": self._fees[shown],
            "mid_move": self._mid_moves[shown],
        }
        return pd.DataFrame(columns).sort_values(["ts_ns", "order", "tactic"], kind="stable")

    def _cells(self) -> tuple[NDArray[np.int64], int]:
        orders, variants = len(self.parents), len(self._plan.variants)
        return self._fills["variant"] * orders + self._fills["parent"], variants * orders

    def _by_order(self, values: np.ndarray) -> Floats:
        """The mean over each order's volume."""
        cells, count = self._cells()
        sums = np.bincount(cells, 1.0 * values * self._fills["size"], count)
        return np.asarray(sums.reshape(-1, len(self.parents)) / self.parents["size"])

    def _last(self, field: str) -> np.ndarray:
        """As of each order's last fill."""
        cells, count = self._cells()
        last = np.zeros(count, np.int64)
        np.maximum.at(last, cells, np.arange(len(cells)))
        return np.asarray(self._fills[field][last]).reshape(-1, len(self.parents))


def _ends(values: Floats) -> tuple[float, float]:
    return float(values.min()), float(values.max())


def _exceeded_by(share: float, costs: Floats, sizes: NDArray[np.int64]) -> float:
    order = np.argsort(costs)
    below = np.cumsum(sizes[order], dtype=float)
    return float(costs[order][np.searchsorted(below, (1 - share) * below[-1])])
