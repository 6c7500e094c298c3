"""From one symbol's fills to its tables and its figures."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qreactive.compiled.records import Floats
from qreactive.execution.backtest.errors import Blocks
from qreactive.execution.backtest.records import INTERRUPTED, RAN, WARMING_UP
from qreactive.execution.backtest.results import (
    BENCHMARK,
    MARKOUT_SECONDS,
    SymbolResult,
    TacticResult,
)
from qreactive.execution.backtest.worker import Plan, SymbolBacktest
from qreactive.messages.errors import InputError
from qreactive.messages.updates import PRICE_SCALE, SECOND

_LARGE_SHARE = 0.25  # of a usual best queue
_FATES = {INTERRUPTED: "interrupted", WARMING_UP: "warming_up"}
_SIDES = np.array(["buy", "sell"])


class Summing:
    """Matrices are by [variant, order], over the orders that ran. `ids` numbers each parent."""

    def __init__(
        self, symbol: str, plan: Plan, worker: SymbolBacktest, ids: NDArray[np.int64]
    ) -> None:
        self._symbol, self._plan, self._lot = symbol, plan, 10.0**-worker.decimals
        fates = worker.parents["fate"]
        self._left_out = {name: int((fates == fate).sum()) for fate, name in _FATES.items()}
        if not (ran := fates == RAN).any():
            raise InputError(
                f"no parent order of {symbol} could run: {self._left_out['warming_up']:,} came "
                f"while the model was warming up, and {self._left_out['interrupted']:,} met a "
                "halt, a gap or a session's end before their deadline; give more data, a shorter "
                "deadline, or a model to start from"
            )
        parents, fills = worker.parents[ran], worker.fills[ran[worker.fills["parent"]]]
        fills["parent"] = (np.cumsum(ran) - 1)[fills["parent"]]
        self._parents, self._fills, self._ids = parents, fills, ids[ran]
        self._blocks = Blocks(parents["start_ns"], parents["deadline_ns"], 1.0 * parents["size"])

        of_fill, (times, twice_mids) = parents[fills["parent"]], worker.mids()
        self._fees = np.where(
            fills["passive"], plan.conditions.maker_fee, plan.conditions.taker_fee
        )
        later = np.searchsorted(times, fills["ts_ns"] + int(MARKOUT_SECONDS * SECOND), "right") - 1
        later_mids = twice_mids[later] / 2 / of_fill["tick"] * (1 - 2 * of_fill["side"])
        self._mid_moves = later_mids - fills["mid"]
        self._paid = self._by_order(fills["price"] - of_fill["mid"])
        self._costs = self._paid + self._by_order(self._fees)
        self._passive = self._by_order(fills["passive"])

    def result(self) -> SymbolResult:
        blocks = self._blocks
        costs = self._costs
        names = [tactic.name for tactic in self._plan.tactics]
        by_latency = costs.reshape(len(self._plan.latencies), len(names), -1)
        savings = by_latency[:, [names.index(BENCHMARK)]] - by_latency
        marked = self._fills["passive"] * np.isfinite(self._mid_moves)
        shares = self._by_order(marked)
        moves = self._by_order(np.where(marked, -self._mid_moves, 0))
        posts, said, sizes = self._last("posts"), self._last("said"), self._parents["size"]
        tactics = [
            TacticResult(
                tactic=name,
                cost=blocks.mean(costs[at]),
                saving=blocks.mean(savings[0, at]),
                passive_rate=blocks.mean(self._passive[at]),
                adverse_selection=blocks.mean(
                    moves[at] / shares[at].clip(1e-300), shares[at] * sizes
                ),
                posts=float(posts[at].mean()),
                expected_cost=float(np.average(said[at], weights=sizes)),
                saving_by_latency=[
                    blocks.mean(savings[row, at]) for row in np.argsort(self._plan.latencies)
                ],
            )
            for at, name in enumerate(names)
        ]
        first, second = np.argsort([tactic.cost.mean for tactic in tactics], kind="stable")[:2]
        gap = blocks.mean(costs[second] - costs[first])
        return SymbolResult(
            symbol=self._symbol,
            tick=int(self._parents["tick"][-1]) / PRICE_SCALE,
            orders=len(self._parents),
            blocks=blocks.count,
            left_out=self._left_out,
            winner=names[first],
            runner_up=names[second],
            gap=gap,
            beyond_noise=blocks.is_beyond_noise(gap),
            tactics=tactics,
            warnings=self._warnings(),
        )

    def orders(self) -> pd.DataFrame:
        parents, sign = self._parents, 1 - 2 * self._parents["side"]
        ends, posts, said = map(self._last, ("ts_ns", "posts", "said"))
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
                "cost": self._costs[at],
                "passive_rate": self._passive[at],
                "posts": posts[at],
                "expected_cost": said[at],
            }
            for at, tactic in enumerate(self._plan.tactics)
        )
        table = pd.concat(map(pd.DataFrame, frames))
        return table.sort_values(["start_ns", "order"], kind="stable")

    def fills(self) -> pd.DataFrame:
        shown = self._fills["variant"] < len(self._plan.tactics)
        fills, parents = self._fills[shown], self._parents[self._fills["parent"][shown]]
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
        orders, plan = len(self._parents), self._plan
        variants = len(plan.latencies) * len(plan.tactics)
        return self._fills["variant"] * orders + self._fills["parent"], variants * orders

    def _by_order(self, values: np.ndarray) -> Floats:
        """The mean over each order's volume."""
        cells, count = self._cells()
        sums = np.bincount(cells, 1.0 * values * self._fills["size"], count)
        return np.asarray(sums.reshape(-1, len(self._parents)) / self._parents["size"])

    def _last(self, field: str) -> np.ndarray:
        """As of each order's last fill."""
        cells, count = self._cells()
        last = np.zeros(count, np.int64)
        np.maximum.at(last, cells, np.arange(len(cells)))
        return np.asarray(self._fills[field][last]).reshape(-1, len(self._parents))

    def _warnings(self) -> list[str]:
        warnings, parents = [], self._parents
        shares = parents["size"] * self._lot / parents["usual_queue"]
        share = np.average(shares, weights=parents["size"])
        if share > _LARGE_SHARE:
            warnings.append(
                f"an order is {share:.0%} of a usual best queue, so the market would react to it, "
                "and these costs are too low; `qreactive tca` simulates that reaction"
            )
        if beyond := int(
            self._fills["beyond_book"][self._fills["variant"] < len(self._plan.tactics)].sum()
        ):
            warnings.append(
                f"{beyond:,} market orders were larger than the whole book that was shown; each "
                "further tick was taken to hold a usual queue"
            )
        return warnings
