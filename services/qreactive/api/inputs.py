"""Recorded data, as Python's functions take it."""

from collections.abc import Iterable, Iterator
from os import PathLike
from typing import Any, Protocol, TypeGuard, runtime_checkable

import pandas as pd
import pyarrow as pa

from qreactive.messages.errors import OptionError
from qreactive.messages.settings import Settings
from qreactive.sources.files.reading import ColumnNames
from qreactive.sources.open_files import FileSource, Paths, open_files, open_frames
from qreactive.sources.ungrouped import ungrouped


@runtime_checkable
class ArrowTable(Protocol):
    """As those of pyarrow and polars are."""

    def __arrow_c_stream__(self, requested_schema: object = None) -> object: ...


Data = Paths | pd.DataFrame | ArrowTable


def open_data(
    data: Data,
    trades: pd.DataFrame | ArrowTable | None,
    settings: Settings,
    symbol: str | None,
    columns: ColumnNames | None,
    skip_bad_lines: bool,
) -> FileSource:
    if not is_paths(data):
        return open_frames(data, trades, settings, symbol=symbol, columns=columns)
    if trades is not None:
        raise OptionError("`trades` goes with a table of books; name a file of trades in `data`")
    return open_files(
        data,
        settings,
        symbol=symbol,
        columns=columns,
        skip_bad_lines=skip_bad_lines,
        side_by_side=True,
    )


def open_ungrouped(
    data: Data,
    trades: pd.DataFrame | ArrowTable | None,
    settings: Settings,
    *options: *tuple[str | None, ColumnNames | None, bool],
) -> tuple[FileSource, Settings]:
    if settings.tick:
        data, trades = _rereadable(data), _rereadable(trades)
    return ungrouped(lambda settings: open_data(data, trades, settings, *options), settings)


def by_day_paths(data: Data, trades: object) -> Paths:
    if not is_paths(data) or trades is not None:
        raise OptionError("a run by day or on a cluster reads files; write the tables to Parquet")
    return data


def _rereadable(data: Any) -> Any:  # noqa: ANN401
    if isinstance(data, Iterator) and not isinstance(data, ArrowTable):
        return [*data]
    return data.read_all() if isinstance(data, pa.RecordBatchReader) else data


def is_paths(data: object) -> TypeGuard[Paths]:
    return isinstance(data, PathLike | Iterable) and not isinstance(data, pd.DataFrame | ArrowTable)
