"""What a review finds: our promises, and the advice's cost, beside what real orders did."""

import math
from dataclasses import dataclass, field
from typing import Any

import msgspec
import numpy as np
import pandas as pd

from qreactive.execution.backtest.errors import Blocks
from qreactive.execution.estimates import Estimate, flattened
from qreactive.messages.display import Shown
from qreactive.messages.signals import TargetScore

FORMAT = 1
# By name: the column of what was said, or of another way, and that of what happened.
COMPARED = {
    "first_fill": ("p_first_fill", "first_fill"),
    "complete_fill": ("p_complete_fill", "complete_fill"),
    "cost": ("expected_cost", "cost"),
    "advice": ("advice_cost", "cost"),
    "cross": ("cross_cost", "cost"),
}


@dataclass(frozen=True)
class Comparison:
    """Means over the orders that have both figures. Each order counts once."""

    orders: int
    ours: float  # what we said, or what that tactic would have cost
    happened: float
    gap: Estimate  # what happened, less ours
    beyond_noise: bool  # at 95%

    @staticmethod
    def of(orders: pd.DataFrame, ours: str, happened: str) -> "Comparison":
        orders = orders.dropna(subset=[ours, happened])
        starts, ends = (orders[name].to_numpy(np.int64) for name in ("start_ns", "deadline_ns"))
        blocks = Blocks(starts, ends, np.ones(len(orders)))
        gap = blocks.mean((orders[happened] - orders[ours]).to_numpy(float))
        means = float(orders[ours].mean()), float(orders[happened].mean())
        return Comparison(len(orders), *means, gap, blocks.is_beyond_noise(gap))


@dataclass(frozen=True)
class SymbolReview:
    symbol: str
    tick: float
    orders: int  # in the log
    left_out: dict[str, int]  # orders, by the reason
    cancelled_early: int  # of the others
    comparisons: dict[str, Comparison]  # as in COMPARED
    scoreboard: list[TargetScore]  # the rows that these orders would have had live
    filled_share: float = math.nan  # of the scored orders' sizes, on average
    warming_up: int = 0  # scored orders that were sent before the model was warm

    def __getitem__(self, name: str) -> Comparison:
        return self.comparisons[name]


@dataclass(frozen=True, repr=False)
class Review(Shown):
    options: dict[str, Any]
    symbols: dict[str, SymbolReview]
    notes: list[str]
    orders: pd.DataFrame = field(compare=False)  # a row for each order of the log

    def __getitem__(self, symbol: str) -> SymbolReview:
        return self.symbols[symbol]

    def to_dict(self) -> dict[str, Any]:
        """For JSON: all but the single orders. What is unknown is None."""
        shown = {"format": FORMAT} | {name: v for name, v in vars(self).items() if name != "orders"}
        found: dict[str, Any] = msgspec.json.decode(msgspec.json.encode(shown))
        return found

    def to_frame(self) -> pd.DataFrame:
        """A row for each symbol and comparison."""
        rows = [
            {"symbol": result.symbol, "compared": name} | flattened(comparison)
            for result in self.symbols.values()
            for name, comparison in result.comparisons.items()
        ]
        return pd.DataFrame(rows).set_index(["symbol", "compared"])
