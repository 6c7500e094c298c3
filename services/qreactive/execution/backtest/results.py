"""What a backtest found."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import msgspec
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qreactive.execution.estimates import Estimate, flattened
from qreactive.messages.display import Deferred, Figure, Shown, views
from qreactive.messages.models import ModelRecord

FORMAT = 1
BENCHMARK = "cross"
RIVALS = (BENCHMARK, "T2", "imbalance", "timing")  # plain tactics, which a winner must beat
MARKOUT_SECONDS = 5.0
_UNKNOWN = Estimate(math.nan, math.nan)


@dataclass(frozen=True)
class TacticResult:
    """In ticks, as means over the volume."""

    tactic: str
    cost: Estimate  # against the mid at the start, with fees
    saving: Estimate  # against crossing at once
    passive_rate: Estimate
    adverse_selection: Estimate  # the mid's move against us after a passive fill
    posts: float  # limit orders for each parent
    expected_cost: float  # by the first advice; NaN for a tactic that does not look at it
    saving_by_latency: list[Estimate]  # at the backtest's `latencies`
    deviation: float = math.nan  # of one order's cost
    worst: float = math.nan  # the cost that a twentieth of the volume exceeds
    cost_bps: Estimate = _UNKNOWN  # in basis points of the mid at the start
    saving_bps: Estimate = _UNKNOWN


@dataclass(frozen=True)
class SweepPoint:
    parameters: dict[str, float]
    cost: Estimate  # over all days. The lowest of many flatters, so it is no forecast


@dataclass(frozen=True)
class SweepResult:
    tactic: str
    chosen: dict[str, dict[str, float]]  # for each day, from the days before it
    best: dict[str, float]  # over all days, and so the choice for the next
    points: list[SweepPoint]


def running_counts(orders: int) -> NDArray[np.int64]:
    """After how many orders a running sum is given."""
    return np.unique(np.linspace(1, orders, 200).astype(np.int64))


@dataclass(frozen=True)
class SymbolResult:
    symbol: str
    tick: float
    orders: int
    blocks: int  # of time, from which the errors come
    left_out: dict[str, int]  # orders, by the reason
    winner: str
    runner_up: str
    gap: Estimate  # between their costs, on the same orders
    beyond_noise: bool  # over every other tactic and rival, at 95% for all of them together
    tactics: list[TacticResult]
    warnings: list[str]
    rivals: list[TacticResult] = field(default_factory=list)  # those not among the tactics
    best_rival: str = ""  # other than the winner
    lead: Estimate = _UNKNOWN  # of the winner over that
    beats_rivals: bool = False  # as `beyond_noise`, over the rivals alone
    sizes: tuple[float, float] = (math.nan, math.nan)  # lots: the smallest order and the largest
    deadlines: tuple[float, float] = (math.nan, math.nan)  # seconds
    running_savings: dict[str, list[float]] = field(default_factory=dict)  # at `running_counts`
    sweeps: list[SweepResult] = field(default_factory=list)

    def __getitem__(self, tactic: str) -> TacticResult:
        return {result.tactic: result for result in (*self.rivals, *self.tactics)}[tactic]


@dataclass(frozen=True, repr=False)
class Backtest(Shown, Deferred):
    assumptions: list[str]
    options: dict[str, Any]
    latencies: list[float]
    symbols: dict[str, SymbolResult]
    notes: list[str]
    orders: pd.DataFrame = field(compare=False)  # a row for each parent order and tactic
    fills: pd.DataFrame = field(compare=False)
    models: dict[str, ModelRecord] = field(default_factory=dict, compare=False)  # as a replay's
    failed: dict[str, str] = field(default_factory=dict)  # in a run by day: the cause, by symbol

    def __getitem__(self, symbol: str) -> SymbolResult:
        return self.symbols[symbol]

    def to_dict(self) -> dict[str, Any]:
        """For JSON: all but the models and the single orders and fills. What is unknown is None."""
        names = "assumptions", "options", "latencies", "symbols", "notes", "failed"
        shown = {name: getattr(self, name) for name in names}
        found: dict[str, Any] = msgspec.json.decode(msgspec.json.encode({"format": FORMAT} | shown))
        return found

    def to_frame(self) -> pd.DataFrame:
        """A row for each symbol and tactic."""
        rows = []
        for result in self.symbols.values():
            for tactic in result.tactics:
                rows.append({"symbol": result.symbol, "orders": result.orders} | flattened(tactic))
        return pd.DataFrame(rows).set_index(["symbol", "tactic"])

    def overall(self) -> pd.DataFrame:
        """A row for each tactic, in basis points. Each symbol counts once, and as independent."""
        by_tactic = self.to_frame().groupby("tactic", sort=False)
        columns = {"symbols": by_tactic.size()}
        for name in ("cost_bps", "saving_bps"):
            columns |= {name: by_tactic[name].mean(), f"{name}_error": by_tactic[name].sem()}
        winners = Counter(result.winner for result in self.symbols.values())
        return pd.DataFrame(columns).assign(cheapest=lambda rows: rows.index.map(winners))

    def plot(self) -> Figure:
        """The saving by latency, as a plotly figure."""
        return views().figure(self)
