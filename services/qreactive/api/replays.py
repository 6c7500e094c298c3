"""Recorded data into DataFrames."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING

import msgspec
import pandas as pd
import pyarrow as pa

from qreactive.api.by_day import results_folder, warn_of_failures
from qreactive.api.inputs import ArrowTable, Data, by_day_paths, is_paths, open_data
from qreactive.messages.cautions import warn, warn_of_symbol
from qreactive.messages.display import Deferred, Figure, Shown, views
from qreactive.messages.errors import OptionError
from qreactive.messages.models import ModelRecord
from qreactive.messages.settings import Settings
from qreactive.messages.summaries import Summary
from qreactive.pipeline.as_live import LiveReplay
from qreactive.pipeline.replay import TABLES, run_replay
from qreactive.pipeline.results import Results
from qreactive.sources.files.reading import ColumnNames, column_pairs
from qreactive.storage.model_files import Starts, starting_models
from qreactive.storage.stores import Store

if TYPE_CHECKING:
    from qreactive.pipeline.by_day.run import Request


@dataclass(frozen=True, repr=False)
class Replay(Shown, Deferred):
    signals: pd.DataFrame
    events: pd.DataFrame
    models: dict[str, ModelRecord]  # by symbol, with the starting ones of those that had no data
    summary: Summary  # tallies, scoreboards and warnings
    outcomes: pd.DataFrame = field(default_factory=pd.DataFrame)  # of what was predicted
    order_updates: pd.DataFrame = field(default_factory=pd.DataFrame)  # of a replay `as_live`

    def to_frame(self, by_day: bool = False) -> pd.DataFrame:
        """The scoreboard: a row for each symbol and target, and if wanted for each day."""
        days: pd.DataFrame | None = getattr(self, "days", None) if by_day else None
        if days is not None:  # a run by day keeps them in a table
            return days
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
    by_day: bool = False,
    cluster: object = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool | None = None,
) -> Replay:
    """As `qreactive replay`, in memory: from files, or from a table of books and its trades.

    A table is one of pandas, pyarrow or polars. `start` takes models, their files or folders, an
    earlier result, or a mapping from each symbol to one. `strict` refuses one that looks ahead.
    With `as_live`, an archive gives its signals and advice as they were live.

    With `by_day`, the results go to `out` by day and symbol, and a table is read from there when
    you first use it. A `cluster`, which is a Dask scheduler's address or a client, implies that.
    """
    if by_day or cluster is not None:
        from qreactive.pipeline.by_day.cutting import ReadOptions
        from qreactive.pipeline.by_day.run import Request

        if kafka or as_live:
            raise OptionError("kafka and as_live cannot go with a run by day or on a cluster")
        reading = ReadOptions(settings or Settings(), symbol, column_pairs(columns), skip_bad_lines)
        how = starting_models(start), strict, overwrite, cluster, progress
        with results_folder(out) as folder:
            request = Request(by_day_paths(data, trades), folder, reading, *how)
            return _by_day(request, reads_now=out is None)
    if out is not None:
        raise OptionError("`out` goes with by_day=True or a cluster; otherwise all is returned")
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
    _warn_of(summary)
    models = results.models_to_keep(models)
    return Replay(
        _frame(signals), _frame(events), models, summary, _frame(outcomes), _frame(updates)
    )


def _by_day(request: "Request", reads_now: bool) -> Replay:
    from qreactive.pipeline.by_day.folder import read_models, read_table
    from qreactive.pipeline.by_day.replays import SCORES, replay_by_day

    summary, store = replay_by_day(request), Store(request.out)
    readers: dict[str, Callable[[], object]] = {t: partial(read_table, store, t) for t in TABLES}
    readers |= {"models": partial(read_models, store), "order_updates": pd.DataFrame}
    readers["days"] = lambda: read_table(store, SCORES, True).set_index(["symbol", "day", "target"])
    _warn_of(summary)
    result = Replay.deferring(readers, summary=summary)
    for name in readers if reads_now else ():
        getattr(result, name)
    return result


def _warn_of(summary: Summary) -> None:
    warn(*summary.notes)
    for name, about in summary.symbols.items():
        warn_of_symbol([f"{name} {one}" for one in about.warnings], about.look_ahead)
    warn_of_failures(summary.failed)


def _frame(batches: list[pa.RecordBatch]) -> pd.DataFrame:
    if not batches:
        return pd.DataFrame()
    table = pa.Table.from_batches(batches)
    plain = [
        f.with_type(pa.string()) if pa.types.is_dictionary(f.type) else f for f in table.schema
    ]
    frame: pd.DataFrame = table.cast(pa.schema(plain)).to_pandas()
    return frame
