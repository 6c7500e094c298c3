"""Recorded data into DataFrames."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from os import PathLike
from typing import Any, Protocol, TypeGuard, runtime_checkable

import msgspec
import pandas as pd
import pyarrow as pa

from qreactive.messages.errors import OptionError
from qreactive.messages.models import ModelRecord
from qreactive.messages.settings import Settings
from qreactive.messages.summaries import Summary
from qreactive.pipeline.replay import run_replay
from qreactive.pipeline.results import Results
from qreactive.sources.files.reading import ColumnNames
from qreactive.sources.open_files import Paths, open_files, open_frames


@runtime_checkable
class ArrowTable(Protocol):
    """As those of pyarrow and polars are."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


@dataclass(frozen=True)
class Replay:
    signals: pd.DataFrame
    events: pd.DataFrame
    models: dict[str, ModelRecord]  # by symbol
    summary: Summary  # tallies, scoreboards and warnings
    outcomes: pd.DataFrame = field(
        default_factory=pd.DataFrame
    )  # of the predictions that it followed


def replay(
    data: Paths | pd.DataFrame | ArrowTable,
    trades: pd.DataFrame | ArrowTable | None = None,
    *,
    settings: Settings | None = None,
    symbol: str | None = None,
    columns: ColumnNames | None = None,
    skip_bad_lines: bool = False,
    start: Iterable[ModelRecord] = (),
    kafka: str | None = None,
    progress: Callable[[float | None], None] | None = None,
) -> Replay:
    """As `qreactive replay`, in memory: from files, or from a table of books and its trades.

    A table is one of pandas, pyarrow or polars.
    """
    settings = settings or Settings()
    if not _is_paths(data):
        source = open_frames(data, trades, settings, symbol=symbol, columns=columns)
    elif trades is not None:
        raise OptionError("`trades` goes with a table of books; name a file of trades in `data`")
    else:
        source = open_files(
            data, settings, symbol=symbol, columns=columns, skip_bad_lines=skip_bad_lines
        )
    signals, events, outcomes = (list[pa.RecordBatch]() for _ in range(3))
    results, models = (
        Results(signals.append, events.append, outcomes.append),
        {m.symbol: m for m in start},
    )
    summary = run_replay(source, settings, results, kafka=kafka, start=models, progress=progress)
    summary = msgspec.structs.replace(summary, input=source.facts())
    return Replay(_frame(signals), _frame(events), results.models(), summary, _frame(outcomes))


def _is_paths(data: object) -> TypeGuard[Paths]:
    return isinstance(data, PathLike | Iterable) and not isinstance(data, pd.DataFrame | ArrowTable)


def _frame(batches: list[pa.RecordBatch]) -> pd.DataFrame:
    table = pa.Table.from_batches(batches)
    plain = [
        f.with_type(pa.string()) if pa.types.is_dictionary(f.type) else f for f in table.schema
    ]
    frame: pd.DataFrame = table.cast(pa.schema(plain)).to_pandas()
    return frame
