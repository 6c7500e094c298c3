"""Parent orders worked through recorded data."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import msgspec
import pandas as pd

from qreactive.api.inputs import ArrowTable, Data, open_ungrouped
from qreactive.execution.backtest.fees import FEE_UNITS, FeeUnit
from qreactive.execution.backtest.parents import Schedule
from qreactive.execution.backtest.results import BENCHMARK, FORMAT, RIVALS, Backtest
from qreactive.execution.backtest.runner import Backtester
from qreactive.execution.backtest.worker import Plan
from qreactive.execution.compiler import compile_tactic
from qreactive.execution.named_tactics import Tactics, compile_tactics
from qreactive.messages.advice import DEFAULT_LATENCY, Conditions
from qreactive.messages.arguments import Seconds, plain_arguments
from qreactive.messages.cautions import warn, warn_of_symbol
from qreactive.messages.errors import InputError, OptionError
from qreactive.messages.parent_orders import MAX_DEADLINE, ParentOrders
from qreactive.messages.settings import (
    CANCELLATIONS,
    ORDER_SIDES,
    Settings,
    require_choice,
    side_index,
)
from qreactive.pipeline.cautions import Cautions
from qreactive.pipeline.local import run_local
from qreactive.pipeline.starts import StartCheck
from qreactive.reports.backtest import backtest_page
from qreactive.sources.files.reading import ColumnNames
from qreactive.storage.model_files import Starts, starting_models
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
    """As `qreactive backtest`. `data`, `trades` and the last seven options are those of `replay`.

    An order of `size` lots starts `every` 10 seconds, to buy and to sell in turn, unless `orders`
    lists your own. Times are in seconds. Fees are in ticks, in basis points of the price (bps), or
    in the unit of the prices (per-lot).
    """
    settings = settings or Settings()
    cancellations = settings.cancellations if cancellations is None else cancellations
    require_choice("cancellations", cancellations, CANCELLATIONS)
    require_choice("fee_unit", fee_unit, FEE_UNITS)
    conditions = Conditions(latency, maker_fee, taker_fee, risk_aversion, message_cost).checked()
    if not 0 < deadline <= MAX_DEADLINE:
        raise OptionError(
            f"deadline must be above 0 and at most {MAX_DEADLINE:g} s, not {deadline}"
        )
    if not 0 <= seed < 2**63:
        raise OptionError(f"seed must be a whole number from 0, not {seed}")
    parents, notes = _parents(orders, size, deadline, every, side, settings)
    options: dict[str, Any] = (
        vars(parents) if isinstance(parents, Schedule) else {"deadline": deadline}
    )
    options = options | conditions._asdict()
    options |= {"fee_unit": fee_unit, "cancellations": cancellations, "seed": seed}
    compiled = compile_tactics(tactics, first=compile_tactic(BENCHMARK))
    if len(compiled) < 2:
        raise OptionError(f"give a tactic to hold against {BENCHMARK}")
    latencies = [*dict.fromkeys((float(latency), *LATENCIES))]
    rivals = [rival for rival in map(compile_tactic, RIVALS) if rival not in compiled]
    taken = {tactic.name for tactic in compiled}
    rivals = [replace(r, name=f"built-in {r.name}") if r.name in taken else r for r in rivals]
    source, settings = open_ungrouped(data, trades, settings, symbol, columns, skip_bad_lines)
    plan = Plan(compiled, latencies, conditions, seed, settings, cancellations, fee_unit, rivals)
    models = starting_models(start)
    tester, check = Backtester(plan, parents, models), StartCheck(models, strict)
    cautions = Cautions(settings)
    with output_folder(Path(out), "backtest.json", overwrite) if out else nullcontext() as draft:
        observers = [check, cautions, tester]
        tallies = run_local(source, settings, observers, start=models, progress=progress)
        notes = [*notes, *source.notes, *check.notes()]
        of_data = {name: cautions.warnings(name, tally) for name, tally in tallies.items()}
        try:
            result = tester.finish(options, notes)
        except InputError as error:  # these may well be its cause
            told = [f"{name} {one}." for name, warnings in of_data.items() for one in warnings]
            for note in [*notes, *told]:
                error.add_note(note)
            raise
        for name, warnings in of_data.items():
            if name in result.symbols:
                result[name].warnings.extend(f"it {warning}" for warning in warnings)
            else:
                result.notes.extend(f"{name} {warning}." for warning in warnings)
        for name in check.look_ahead.keys() & result.symbols:
            why = check.look_ahead[name]
            result[name].warnings.insert(0, f"its figures are too good, as {why}")
        if draft:
            _write(result, draft)
    warn(*result.notes)
    for name, about in result.symbols.items():
        warn_of_symbol([f"{name}: {one}" for one in about.warnings], name in check.look_ahead)
    return result


def _parents(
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


def _write(result: Backtest, folder: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    for name, frame in (("orders", result.orders), ("fills", result.fills)):
        labels = {"qreactive.format": str(FORMAT)}
        table = pa.Table.from_pandas(frame).replace_schema_metadata(labels)
        pq.write_table(table, folder / f"{name}.parquet")
    summary = msgspec.json.format(msgspec.json.encode(result.to_dict()))
    (folder / "backtest.json").write_bytes(summary)
    (folder / "backtest.html").write_text(backtest_page(result), encoding="utf-8")
