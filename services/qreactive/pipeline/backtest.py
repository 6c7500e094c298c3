"""A source through the services and the tactics, and the files that a backtest leaves."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from qreactive.execution.backtest.parents import Schedule
from qreactive.execution.backtest.plan import Plan
from qreactive.execution.backtest.results import FORMAT, Backtest, SymbolResult
from qreactive.execution.backtest.runner import Backtester
from qreactive.messages.errors import InputError
from qreactive.messages.models import ModelRecord
from qreactive.messages.parent_orders import ParentOrders
from qreactive.messages.updates import Source
from qreactive.pipeline.cautions import Cautions
from qreactive.pipeline.local import run_local
from qreactive.pipeline.starts import StartCheck
from qreactive.reports.backtest import backtest_page
from qreactive.storage.model_files import save_models

SUMMARY, PAGE = "backtest.json", "backtest.html"
TOO_GOOD = "its figures are too good"


def run_backtest(
    source: Source,
    plan: Plan,
    parents: Schedule | ParentOrders,
    options: dict[str, Any],
    notes: list[str],
    *,
    start: Mapping[str, ModelRecord],
    strict: bool,
    progress: Callable[[float | None], None] | None,
) -> Backtest:
    tester, check = Backtester(plan, parents, start), StartCheck(start, strict)
    cautions = Cautions(plan.settings)
    tallies = run_local(
        source, plan.settings, [check, cautions, tester], start=start, progress=progress
    )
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
        add_warnings(
            name, result.symbols.get(name), result.notes, warnings, check.look_ahead.get(name)
        )
    return replace(result, models=cautions.models_to_keep(start))


def add_warnings(
    symbol: str,
    result: SymbolResult | None,
    notes: list[str],
    warnings: list[str],
    look_ahead: str | None,
) -> None:
    """Those of its data: to its result, or to the notes if it has none."""
    if result is None:
        notes.extend(f"{symbol} {warning}." for warning in warnings)
        return
    result.warnings.extend(f"it {warning}" for warning in warnings)
    if look_ahead:
        result.warnings.insert(0, f"{TOO_GOOD}, as {look_ahead}")


def table_of(frame: pd.DataFrame) -> pa.Table:
    table = pa.Table.from_pandas(frame, preserve_index=False)
    return table.replace_schema_metadata({"qreactive.format": str(FORMAT)})


def summaries(result: Backtest) -> dict[str, bytes]:
    summary = msgspec.json.format(msgspec.json.encode(result.to_dict()))
    return {PAGE: backtest_page(result).encode(), SUMMARY: summary}


def write_backtest(result: Backtest, folder: Path) -> None:
    for name, frame in (("orders", result.orders), ("fills", result.fills)):
        pq.write_table(table_of(frame), folder / f"{name}.parquet")
    save_models(result.models, folder)
    for name, data in summaries(result).items():
        (folder / name).write_bytes(data)
