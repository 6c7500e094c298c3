"""Parent orders worked through recorded data."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from os import PathLike
from typing import Any

import pandas as pd

from qreactive.api.by_day import results_folder, warn_of_failures
from qreactive.api.inputs import ArrowTable, Data, by_day_paths, open_ungrouped
from qreactive.execution.backtest.fees import FEE_UNITS, FeeUnit
from qreactive.execution.backtest.parents import Schedule
from qreactive.execution.backtest.plan import Plan
from qreactive.execution.backtest.results import BENCHMARK, RIVALS, Backtest
from qreactive.execution.compiler import compile_tactic
from qreactive.execution.named_tactics import Tactics, compile_tactics
from qreactive.execution.parameters import Sweep
from qreactive.messages.advice import DEFAULT_LATENCY, Conditions
from qreactive.messages.arguments import Seconds, plain_arguments
from qreactive.messages.cautions import warn, warn_of_symbol
from qreactive.messages.errors import OptionError
from qreactive.messages.parent_orders import MAX_DEADLINE, ParentOrders
from qreactive.messages.settings import (
    CANCELLATIONS,
    ORDER_SIDES,
    Settings,
    require_choice,
    side_index,
)
from qreactive.pipeline.backtest import SUMMARY, TOO_GOOD, run_backtest, write_backtest
from qreactive.sources.files.reading import ColumnNames, column_pairs
from qreactive.storage.model_files import Starts, replacing_models, starting_models
from qreactive.storage.staging import output_folder

TACTICS = ("cross", "T1", "T2", "advice")
LATENCIES = (0.0, 0.001, 0.01, 0.1)  # at which the saving is given too


@plain_arguments
def backtest(
    data: Data,
    trades: pd.DataFrame | ArrowTable | None = None,
    *,
    tactics: Tactics = TACTICS,
    size: float | None = None,
    deadline: Seconds = 60.0,
    every: Seconds | None = None,
    side: str | None = None,
    orders: str | PathLike[str] | pd.DataFrame | ArrowTable | None = None,
    latency: Seconds = DEFAULT_LATENCY,
    maker_fee: float = 0.0,
    taker_fee: float = 0.0,
    fee_unit: FeeUnit = "ticks",
    risk_aversion: float = 0.0,
    message_cost: float = 0.0,
    cancellations: str | None = None,
    seed: int = 0,
    sweep: Sweep | None = None,
    by_day: bool = False,
    cluster: object = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool | None = None,
    settings: Settings | None = None,
    symbol: str | None = None,
    columns: ColumnNames | None = None,
    skip_bad_lines: bool = False,
    start: Starts = (),
    strict: bool = False,
    progress: Callable[[float | None], None] | None = None,
) -> Backtest:
    """As `qreactive backtest`. `data`, `trades` and the options from `by_day` on are `replay`'s.

    An order of `size` lots starts `every` 10 seconds, to buy and to sell in turn, unless `orders`
    lists your own. Times are in seconds. Fees are in ticks, in basis points of the price (bps), or
    in the unit of the prices (per-lot). `sweep` gives the values to try for a tactic's parameters.
    """
    settings = settings or Settings()
    conditions = Conditions(latency, maker_fee, taker_fee, risk_aversion, message_cost)
    cancellations = settings.cancellations if cancellations is None else cancellations
    check_terms(conditions, deadline, fee_unit, cancellations, seed)
    parents, notes = parents_of(orders, size, deadline, every, side, settings)
    options: dict[str, Any] = (
        vars(parents) if isinstance(parents, Schedule) else {"deadline": deadline}
    )
    options = options | conditions._asdict()
    options |= {"fee_unit": fee_unit, "cancellations": cancellations, "seed": seed}
    compiled = compile_tactics(tactics, compile_tactic(BENCHMARK), sweep)
    if len(compiled) < 2:
        raise OptionError(f"give a tactic to hold against {BENCHMARK}")
    for tactic in (t for t in compiled if "inputs" in t.source.__code__.co_names):
        if not settings.inputs:
            notes.append(f"{tactic.name} reads now.inputs, which are all NaN without --inputs.")
    latencies = [*dict.fromkeys((float(latency), *LATENCIES))]
    rivals = [rival for rival in map(compile_tactic, RIVALS) if rival not in compiled]
    taken = {tactic.name for tactic in compiled}
    rivals = [replace(r, name=f"built-in {r.name}") if r.name in taken else r for r in rivals]
    plan = Plan(compiled, latencies, conditions, seed, settings, cancellations, fee_unit, rivals)
    models = starting_models(start)
    if by_day or cluster is not None:
        from qreactive.pipeline.by_day.backtests import backtest_by_day
        from qreactive.pipeline.by_day.cutting import ReadOptions
        from qreactive.pipeline.by_day.run import Request

        reading = ReadOptions(settings, symbol, column_pairs(columns), skip_bad_lines, True)
        with results_folder(out) as folder:
            how = models, strict, overwrite, cluster, progress
            request = Request(by_day_paths(data, trades), folder, reading, *how)
            result = backtest_by_day(request, plan, parents, options, notes)
            result = replace(result) if out is None else result  # which reads all that is deferred
    else:
        source, settings = open_ungrouped(data, trades, settings, symbol, columns, skip_bad_lines)
        with ExitStack() as stack:
            kept = stack.enter_context(replacing_models(out, SUMMARY)) if out else {}
            draft = stack.enter_context(output_folder(out, SUMMARY, overwrite)) if out else None
            asked = replace(plan, settings=settings), parents, options, notes
            result = run_backtest(source, *asked, start=models, strict=strict, progress=progress)
            kept |= result.models
            if draft:
                write_backtest(result, draft)
    warn(*result.notes)
    for name, about in result.symbols.items():
        looks_ahead = any(one.startswith(TOO_GOOD) for one in about.warnings)
        warn_of_symbol([f"{name}: {one}" for one in about.warnings], looks_ahead)
    warn_of_failures(result.failed)
    return result


def check_terms(
    conditions: Conditions, deadline: float, fee_unit: str, cancellations: str, seed: int
) -> None:
    require_choice("cancellations", cancellations, CANCELLATIONS)
    require_choice("fee_unit", fee_unit, FEE_UNITS)
    conditions.checked()
    if not 0 < deadline <= MAX_DEADLINE:
        raise OptionError(
            f"deadline must be above 0 and at most {MAX_DEADLINE:g} s, not {deadline}"
        )
    if not 0 <= seed < 2**63:
        raise OptionError(f"seed must be a whole number from 0, not {seed}")


def parents_of(
    orders: object,
    size: float | None,
    deadline: float,
    every: float | None,
    side: str | None,
    settings: Settings,
) -> tuple[Schedule | ParentOrders, list[str]]:
    if orders is not None:
        from qreactive.sources.parent_orders import read_parent_orders

        if (size, every, side) != (None, None, None):
            raise OptionError(
                "your own orders have their sizes, times and sides; leave out size, every and side"
            )
        return read_parent_orders(orders, deadline, settings)
    every, side = 10.0 if every is None else every, side or "both"
    if size is not None and not 0 < size <= 1e15:
        raise OptionError(f"size must be a positive number, not {size}")
    if not 0.01 <= every <= MAX_DEADLINE:
        raise OptionError(f"every must be 0.01 to {MAX_DEADLINE:g} seconds, not {every}")
    require_choice("side", side, ("both", *ORDER_SIDES))
    side = side if side == "both" else ("buy", "sell")[side_index(side)]
    return Schedule(size, deadline, every, side), []
