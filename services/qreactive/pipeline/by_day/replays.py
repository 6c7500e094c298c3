"""`replay --by-day`."""

from collections.abc import Mapping
from datetime import date
from pathlib import Path

import msgspec
import pyarrow as pa
import pyarrow.parquet as pq

from qreactive.messages.errors import InputError
from qreactive.messages.settings import Settings
from qreactive.messages.signals import TargetScore
from qreactive.messages.summaries import Summary, SymbolSummary
from qreactive.pipeline.by_day.chains import Chain, Day, Play, State
from qreactive.pipeline.by_day.folder import Folder
from qreactive.pipeline.by_day.run import Command, Request, run_by_day
from qreactive.pipeline.cautions import Cautions
from qreactive.pipeline.replay import SUMMARY, TABLES, results_in
from qreactive.storage.tables import METADATA

SCORES = "scores"

_FIGURES = (
    "brier",
    "raw_brier",
    "baseline_brier",
    "skill",
    "raw_skill",
    "calibration_error",
    "skill_error",
    "slope",
)
_SCORE_COLUMNS = pa.schema(
    [
        *((name, pa.string()) for name in ("symbol", "target", "kind")),
        ("cases", pa.int64()),
        *((name, pa.float64()) for name in _FIGURES),
    ],
    METADATA,
)

_Found = tuple[SymbolSummary, list[str]]  # with notes


def replay_by_day(request: Request) -> Summary:
    with run_by_day(_Command(), request) as run:
        summary = Summary(
            symbols={symbol: about for symbol, (about, _) in run.results.items()},
            notes=[*run.notes, *(note for _, notes in run.results.values() for note in notes)],
            failed=run.failed,
        )
        run.store.write(SUMMARY, msgspec.json.format(msgspec.json.encode(summary)))
    return summary


class _Replaying(Chain[_Found]):
    tables = (*TABLES, SCORES)

    def work(self, day: Day, saved: State, play: Play, scratch: Path) -> State:
        with results_in(scratch, self.settings) as results:
            results.day = date.fromisoformat(day.date)
            if saved:
                results.restore(saved["cautions"])
            play([results])
        scores = results.days_of(self.symbol).get(day.date, [])
        pq.write_table(_scores_table(self.symbol, scores), scratch / f"{SCORES}.parquet")
        return {"cautions": results.snapshot()}

    def conclude(self, folder: Folder, saved: State, cautions: Cautions) -> _Found:
        if self.symbol not in cautions.models:
            raise InputError(f"the data of {self.symbol} holds no order book")
        why = saved["look_ahead"].get(self.symbol)
        return cautions.summary_of(self.symbol, saved["tally"], why), saved["notes"]


class _Command(Command[_Found]):
    name = "replay"
    tables = _Replaying.tables
    summaries = (SUMMARY,)

    def chains(self, settings: Mapping[str, Settings], request: Request) -> list[Chain[_Found]]:
        return [
            _Replaying(s, own, request.start.get(s), request.strict) for s, own in settings.items()
        ]


def _scores_table(symbol: str, scores: list[TargetScore]) -> pa.Table:
    rows = [msgspec.structs.asdict(score) | {"symbol": symbol} for score in scores]
    return pa.Table.from_pylist(rows, _SCORE_COLUMNS)
