"""Recorded data, as Python's functions take it."""

from collections.abc import Iterable
from os import PathLike
from typing import Protocol, TypeGuard, runtime_checkable

import pandas as pd

from qreactive.messages.errors import OptionError
from qreactive.messages.settings import Settings
from qreactive.sources.files.reading import ColumnNames
from qreactive.sources.open_files import FileSource, Paths, open_files, open_frames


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
    if not _is_paths(data):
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


def _is_paths(data: object) -> TypeGuard[Paths]:
    return isinstance(data, PathLike | Iterable) and not isinstance(data, pd.DataFrame | ArrowTable)
