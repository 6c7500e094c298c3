"""Tables in memory: those of pandas, pyarrow, polars, and anything else that Arrow can take."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, cast

import pyarrow as pa

from qreactive.messages.errors import InputError
from qreactive.sources.files.reading import Reading
from qreactive.sources.files.streams import InputFile
from qreactive.sources.tables.cells import Cells
from qreactive.sources.tables.tables import Table
from qreactive.sources.tables.typed import is_plain, run_length, typed_cells

if TYPE_CHECKING:
    import pandas as pd


def frame_table(frame: object, label: str) -> Table:
    if hasattr(frame, "reset_index"):
        return _pandas_table(cast("pd.DataFrame", frame), label)
    try:
        table = pa.table(frame)
    except (TypeError, ValueError, AttributeError, pa.ArrowException):
        cause = f"expected a table of pandas, pyarrow or polars, not a {type(frame).__name__}"
        raise InputError(cause, label) from None
    return _table(
        label,
        table.column_names,
        len(table),
        lambda column, rows: _without_views(table.column(column)[rows].combine_chunks()),
        frozenset(at for at, field in enumerate(table.schema) if not is_plain(field.type)),
    )


def _pandas_table(frame: "pd.DataFrame", label: str) -> Table:
    """Its index may hold columns too."""
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(drop=set(frame.index.names) <= set(frame.columns))
    elif frame.index.dtype.kind == "M":
        frame = frame.reset_index(names="index", allow_duplicates=True)

    def cells(column: int, rows: slice) -> pa.Array:
        return _as_array(frame.iloc[rows, column])

    names = [str(name) for name in frame.columns]
    unreadable = (at for at in range(len(names)) if not is_plain(cells(at, slice(100)).type))
    return _table(label, names, len(frame), cells, frozenset(unreadable))


def _table(
    label: str,
    names: list[str],
    length: int,
    cells: Callable[[int, slice], pa.Array],
    unreadable: frozenset[int],
) -> Table:
    file = InputFile(Path(), size=1)

    def read(columns: Sequence[int], reading: Reading) -> Iterator[Cells]:
        for start in range(0, length, run_length(columns)):
            stop = min(start + run_length(columns), length)
            arrays = {column: cells(column, slice(start, stop)) for column in columns}
            yield from typed_cells(label, names, arrays, start, reading)
            file.done = stop / length

    return Table(label, names, read, file, "in memory", unreadable)


def _as_array(series: "pd.Series") -> pa.Array:
    try:
        array = pa.array(series)
    except (pa.ArrowException, OverflowError):  # objects of several types
        array = pa.array(series.map(str, na_action="ignore"), pa.large_string())
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def _without_views(array: pa.Array) -> pa.Array:
    """polars keeps text as views, which few of Arrow's functions take."""
    if pa.types.is_dictionary(array.type):
        return _without_views(array.dictionary).take(array.indices)
    return array.cast(pa.large_string()) if pa.types.is_string_view(array.type) else array
