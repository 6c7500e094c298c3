"""Recorded data into DataFrames."""

from collections.abc import Callable
from dataclasses import dataclass, field
from os import PathLike

import msgspec
import pandas as pd
import pyarrow as pa

from qreactive.api.inputs import ArrowTable, Data, is_paths, open_data
from qreactive.messages.cautions import warn, warn_of_symbol
from qreactive.messages.display import Figure, Shown, views
from qreactive.messages.errors import OptionError
from qreactive.messages.models import ModelRecord
from qreactive.messages.settings import Settings
from qreactive.messages.summaries import Summary
from qreactive.pipeline.as_live import LiveReplay
from qreactive.pipeline.replay import run_replay
from qreactive.pipeline.results import Results
from qreactive.sources.files.reading import ColumnNames
from qreactive.storage.model_files import Starts, starting_models


@dataclass(frozen=True, repr=False)
class Replay(Shown):
    signals: pd.DataFrame
    events: pd.DataFrame
    models: dict[str, ModelRecord]  # by symbol, with the starting ones of those that had no data
    summary: Summary  # tallies, scoreboards and warnings
    outcomes: pd.DataFrame = field(default_factory=pd.DataFrame)  # of what was predicted
    order_updates: pd.DataFrame = field(default_factory=pd.DataFrame)  # of a replay `as_live`

    def to_frame(self, by_day: bool = False) -> pd.DataFrame:
        """The scoreboard: a row for each symbol and target, and if wanted for each day."""
        return self.summary.to_frame(by_day)

    def plot(self) -> Figure:
        """What was said against what happened, as a plotly figure."""
        return views().figure(self.summary)

    def _headline(self) -> str:
        return self.summary._headline()


def replay(
    data: Data,
    trades: pd.DataFrame | ArrowTable | None = None,
    *,
    settings: Settings | None = None,
    symbol: str | None = None,
    columns: ColumnNames | None = None,
    skip_bad_lines: bool = False,
    start: Starts = (),
    strict: bool = False,
    kafka: str | None = None,
    progress: Callable[[float | None], None] | None = None,
    as_live: bool = False,
) -> Replay:
    """As `qreactive replay`, in memory: from files, or from a table of books and its trades.

    A table is one of pandas, pyarrow or polars. `start` takes models, their files or folders, an
    earlier result, or a mapping from each symbol to one. `strict` refuses one that looks ahead.
    With `as_live`, an archive gives its signals and advice as they were live.
    """
    signals, events, outcomes, updates = (list[pa.RecordBatch]() for _ in range(4))
    if as_live:
        if not is_paths(data):
            raise OptionError("as_live needs the folder of an archive")
        if settings or start or kafka or columns or trades is not None:
            warn("An archive replayed as_live has its own options, so only `symbol` has an effect.")
        live = LiveReplay([data] if isinstance(data, str | PathLike) else [*data], symbol)
        results, models = Results(live.settings, signals.append, events.append, outcomes.append), {}
        results.order_updates = updates.append
        summary = live.run(results, progress=progress)
    else:
        settings = settings or Settings()
        source = open_data(data, trades, settings, symbol, columns, skip_bad_lines)
        models = starting_models(start)
        results = Results(settings, signals.append, events.append, outcomes.append)
        summary = run_replay(
            source, settings, results, kafka=kafka, start=models, strict=strict, progress=progress
        )
        summary = msgspec.structs.replace(summary, input=source.facts())
    warn(*summary.notes)
    for name, about in summary.symbols.items():
        warn_of_symbol([f"{name} {one}" for one in about.warnings], about.look_ahead)
    models = results.models_to_keep(models)
    return Replay(
        _frame(signals), _frame(events), models, summary, _frame(outcomes), _frame(updates)
    )


def _frame(batches: list[pa.RecordBatch]) -> pd.DataFrame:
    if not batches:
        return pd.DataFrame()
    table = pa.Table.from_batches(batches)
    plain = [
        f.with_type(pa.string()) if pa.types.is_dictionary(f.type) else f for f in table.schema
    ]
    frame: pd.DataFrame = table.cast(pa.schema(plain)).to_pandas()
    return frame
