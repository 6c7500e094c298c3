"""Recorded data, as Python's functions take it."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from os import PathLike
from typing import Any, Protocol, TypeGuard, runtime_checkable

import pandas as pd
import pyarrow as pa

from qreactive.ingestor.checks import price_divisor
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
    """Orders trade at the venue's own prices, so a tick that would group those is dropped."""
    if not (tick := settings.tick_billionths):
        return open_data(data, trades, settings, *options), settings
    data, trades, plain = _rereadable(data), _rereadable(trades), replace(settings, tick=None)
    divisors: dict[str, int] = {}
    with closing(open_data(data, trades, plain, *options)) as source:
        for updates in source:
            divisor = price_divisor(updates.rows, divisors.get(updates.symbol, 0))
            divisors[updates.symbol] = divisor
            if 0 < divisor < tick and tick % divisor == 0:
                break
        else:
            return open_data(data, trades, settings, *options), settings
    source = open_data(data, trades, plain, *options)
    source.notes.append(
        f"--tick {settings.tick:g} would group the prices of {updates.symbol}, and orders must "
        "trade at real ones. So it is ignored, and costs and fees are in the data's own tick."
    )
    return source, plain


def _rereadable(data: Any) -> Any:  # noqa: ANN401
    if isinstance(data, Iterator) and not isinstance(data, ArrowTable):
        return [*data]
    return data.read_all() if isinstance(data, pa.RecordBatchReader) else data


def is_paths(data: object) -> TypeGuard[Paths]:
    return isinstance(data, PathLike | Iterable) and not isinstance(data, pd.DataFrame | ArrowTable)
