"""`backtest --by-day`."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qreactive.compiled.records import joined, new
from qreactive.execution.backtest.parents import Schedule
from qreactive.execution.backtest.plan import Plan
from qreactive.execution.backtest.records import OUTSIDE, Parent
from qreactive.execution.backtest.results import Backtest, SymbolResult
from qreactive.execution.backtest.runner import Backtester, assumptions, conflation_note, sum_up
from qreactive.execution.backtest.worked import Worked, wall_times
from qreactive.messages.errors import InputError
from qreactive.messages.parent_orders import ParentOrders
from qreactive.messages.settings import Settings
from qreactive.pipeline.backtest import PAGE, SUMMARY, add_warnings, summaries, table_of
from qreactive.pipeline.by_day.chains import Chain, Day, Play, State
from qreactive.pipeline.by_day.folder import (
    WORK,
    Folder,
    day_folder,
    parquet_bytes,
    read_models,
    read_table,
)
from qreactive.pipeline.by_day.run import Command, Request, run_by_day
from qreactive.pipeline.cautions import Cautions

_WORKED = f"{WORK}/worked"
_TABLES = ("orders", "fills")


class _Found(NamedTuple):
    result: SymbolResult | None
    notes: list[str]
    refusal: str = ""


def backtest_by_day(
    request: Request,
    plan: Plan,
    parents: Schedule | ParentOrders,
    options: dict[str, Any],
    notes: list[str],
) -> Backtest:
    with run_by_day(_Command(plan, parents), request) as run:
        found, store = run.results.values(), run.store
        if not (symbols := {s: one.result for s, one in run.results.items() if one.result}):
            causes = [*run.failed.values(), *(one.refusal for one in found if one.refusal)]
            raise InputError(causes[0] if causes else "no order starts within the data")
        notes = [*notes, *run.notes, *(note for one in found for note in one.notes)]
        named = parents.symbol if isinstance(parents, ParentOrders) else None
        if named is not None and (
            absent := sorted({*named.tolist()} - {*run.results, *run.failed})
        ):
            notes.append(f"The orders of {', '.join(absent):.200} met no data, and are left out.")
        result = Backtest.deferring(
            {table: partial(read_table, store, table) for table in _TABLES}
            | {"models": partial(read_models, store)},
            assumptions=assumptions(plan),
            options=options,
            latencies=sorted(plan.latencies),
            symbols=symbols,
            notes=notes + [f"Left out: {one.refusal}." for one in found if one.refusal],
            failed=run.failed,
        )
        for name, data in summaries(result).items():
            store.write(name, data)
    return result


@dataclass
class _Backtesting(Chain[_Found]):
    plan: Plan
    parents: Schedule | ParentOrders  # this symbol's, in the order of time
    ids: np.ndarray | None  # their rows in the user's list

    tables = (_WORKED,)

    def options(self, until_ns: int) -> object:
        plan, given = self.plan, self.parents
        orders: object = given
        if isinstance(given, ParentOrders):
            columns = np.array(
                [given.ts_ns, given.side, given.size.view(np.int64), given.deadline.view(np.int64)]
            )
            decimals = max(
                (len(f"{size:.12f}".rstrip("0").partition(".")[2]) for size in {*given.size}),
                default=0,
            )
            orders = (
                hashlib.sha256(columns[:, given.ts_ns <= until_ns].tobytes()).digest(),
                decimals,
            )
        tactics = [tactic.fingerprint() for tactic in (*plan.tactics, *plan.rivals)]
        return (
            tactics,
            plan.latencies,
            plan.conditions,
            plan.seed,
            plan.cancellations,
            plan.fee_unit,
            orders,
        )

    def work(self, day: Day, saved: State, play: Play, scratch: Path) -> State:
        tester, cautions = (
            Backtester(self.plan, self.parents, self._starts()),
            Cautions(self.settings),
        )
        if saved:
            cautions.restore(saved["cautions"])
        if saved.get("backtest"):
            tester.add_worker(self.symbol, saved["decimals"]).restore(saved["backtest"])
        play([cautions, tester])
        worker, state = tester.workers.get(self.symbol), {"cautions": cautions.snapshot()}
        (scratch / "worked.bin").write_bytes(worker.worked().to_bytes() if worker else b"")
        if not worker:
            return state
        worker.forget_settled()
        return state | {"backtest": worker.snapshot(), "decimals": worker.decimals}

    def conclude(self, folder: Folder, saved: State, cautions: Cautions) -> _Found:
        stretches = (folder.read(self.part(_WORKED, day)) for day in self.days)
        if not (parts := [Worked.from_bytes(data) for data in stretches if data]):
            raise InputError(f"the data of {self.symbol} holds no order book")
        worked, notes, refusal, summing = (
            self._with_all_parents(Worked.joined(parts)),
            saved["notes"],
            "",
            None,
        )
        try:
            summing = sum_up(self.symbol, self.plan, worked, self.ids)
        except InputError as error:
            refusal = str(error)
        self._write_tables(
            folder, (summing.orders(), summing.fills()) if summing else (), worked.zone
        )
        result = summing.result() if summing else None
        warnings = cautions.warnings(self.symbol, saved["tally"])
        add_warnings(self.symbol, result, notes, warnings, saved["look_ahead"].get(self.symbol))
        if self.ids is not None and (outside := int((worked.parents["fate"] == OUTSIDE).sum())):
            notes.append(
                f"{outside:,} orders of {self.symbol} start after its data, and are left out."
            )
        return _Found(
            result,
            notes + [conflation_note(self.symbol)] * bool(result and worked.conflated),
            refusal,
        )

    def _with_all_parents(self, worked: Worked) -> Worked:
        """The user's list may have changed past the end of the data."""
        if self.ids is None:
            return worked
        later = new(Parent, len(self.ids))
        later["fate"] = OUTSIDE
        return replace(worked, parents=joined([worked.parents, later])[: len(self.ids)])

    def _write_tables(self, folder: Folder, frames: tuple[pd.DataFrame, ...], zone: str) -> None:
        """A fill lies under the day on which its order started. A part is named by its content."""
        parts: dict[str, bytes] = {}
        if frames:
            starts = frames[0].groupby("order")["start_ns"].first()
            days = pd.Series(
                wall_times(starts.to_numpy(), zone).astype("datetime64[D]").astype(str),
                starts.index,
            )
            for table, frame in zip(_TABLES, frames, strict=True):
                for day, rows in frame.groupby(frame["order"].map(days).to_numpy()):
                    data = parquet_bytes(table_of(rows))
                    name = f"{hashlib.sha256(data).hexdigest()[:20]}.parquet"
                    parts[f"{day_folder(table, str(day), self.symbol)}/{name}"] = data
        for name in self.stored - parts.keys():
            if name.startswith(_TABLES):
                folder.store.delete(name)
        for name, data in parts.items():
            if name not in self.stored or not folder.store.find(name):
                folder.store.write(name, data)


@dataclass
class _Command(Command[_Found]):
    plan: Plan
    parents: Schedule | ParentOrders

    name, tables, summaries = "backtest", _TABLES, (SUMMARY, PAGE)

    def chains(self, settings: Mapping[str, Settings], request: Request) -> list[Chain[_Found]]:
        if isinstance(given := self.parents, ParentOrders):
            if given.symbol is None and len(settings) > 1:
                cause = "the data has several symbols, so the parent orders need a symbol column"
                raise InputError(cause, given.place(0)[0])
            if not {*(() if given.symbol is None else given.symbol)} & settings.keys():
                given.require_symbols(settings)
        return [
            _Backtesting(
                symbol,
                own,
                request.start.get(symbol),
                request.strict,
                replace(self.plan, settings=own),
                *self._share(symbol),
            )
            for symbol, own in settings.items()
        ]

    def _share(self, symbol: str) -> tuple[Schedule | ParentOrders, np.ndarray | None]:
        if isinstance(given := self.parents, Schedule):
            return given, None
        rows = given.rows_of(symbol)
        columns = (column[rows] for column in (given.ts_ns, given.side, given.size, given.deadline))
        places = [*map(given.place, rows.tolist())]
        return ParentOrders(*columns, None, places.__getitem__), rows  # type: ignore[call-arg,arg-type]
