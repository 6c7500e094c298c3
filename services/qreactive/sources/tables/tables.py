"""Tables with a header: delimited text, Parquet and DataFrames, behind one interface."""

import re
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from qreactive.messages.errors import InputError
from qreactive.sources.files.lines import first_lines, line_blocks, split_line
from qreactive.sources.files.reading import Reading
from qreactive.sources.files.streams import DAMAGE, InputFile, damaged
from qreactive.sources.levels import Integers
from qreactive.sources.tables.cells import Cells
from qreactive.sources.tables.text import FIELDS, LINE, UNCLEAR_MARK, Bytes, split_lines

PARQUET_MAGIC = b"PAR1"

_TITLE_LINES, _SAMPLE_LINES = 50, 500
_MOST_CELLS = 1 << 20  # in one run of rows
# Three digits after the mark could be a thousands group, and ten before it are a time.
_PLAIN_DECIMAL = re.compile(
    r"[+-]?(?:\d[\d.,]{0,8}([.,])(?:\d\d?|\d{4,})|(?:0|\d{4,8})([.,])\d{3})(?:[eE][+-]?\d+)?"
)


@dataclass(frozen=True)
class Table:
    label: str  # for messages
    names: list[str]
    # The rows in runs. Only the columns that are asked for can be read from them.
    read: Callable[[Sequence[int], Reading], Iterator[Cells]]
    file: InputFile  # for a DataFrame, a nameless one that holds the progress


def text_table(file: InputFile, head: bytes, known: Callable[[list[str]], int]) -> Table | None:
    """The header is the line, under the delimiter, that has the most `known` names."""
    lines = first_lines(head)
    splits = (
        (number, delimiter, split_line(line, delimiter))
        for number, line in enumerate(lines[:_TITLE_LINES], 1)
        for delimiter in ",;\t|"
        if delimiter in line
    )
    best = max(splits, key=lambda split: (known(split[2]), len(split[2])), default=None)
    if best is None or len(best[2]) < 2:
        return None
    header_line, delimiter, names = best
    mark = _decimal_mark((lines[header_line:-1] or lines[header_line:])[:_SAMPLE_LINES], delimiter)
    header = lines[header_line - 1].encode() + b"\n"

    def read(_: Sequence[int], reading: Reading) -> Iterator[Cells]:
        first_row, most_lines = 0, max(_MOST_CELLS // len(names), 1)
        for line, block in line_blocks(file, first_line=header_line + 1, most_lines=most_lines):
            # Files that were joined end to end repeat their header.
            data = np.frombuffer(block.replace(header, b"\n"), np.uint8)
            count = block.count(b"\n")
            spans, places = (
                np.empty((count, len(names), 2), np.int64),
                np.empty((count, 2), np.int64),
            )
            count = split_lines(data, ord(delimiter), spans, places)
            if count == 0:
                continue
            cells = _TextCells(names, np.arange(first_row, first_row + count), mark, reading)
            cells.hold(str(file), data, spans[:count], line + places[:count, LINE])
            if (wrong := places[:count, FIELDS] != len(names)).any():
                found = places[wrong.argmax(), FIELDS]
                cells.reject_rows(wrong, f"expected {len(names)} fields, found {found}")
            first_row += count
            yield cells

    return Table(str(file), names, read, file)


def _decimal_mark(lines: list[str], delimiter: str) -> str:
    """By the numbers that can be read in one way only; without any, by the delimiter's custom."""
    cells = [
        re.sub(r"[\s'\u2019]", "", cell) for line in lines for cell in split_line(line, delimiter)
    ]
    marks = Counter(m[1] or m[2] for cell in cells if (m := _PLAIN_DECIMAL.fullmatch(cell)))
    if marks:
        return marks.most_common(1)[0][0]
    grouped = {m[1] for cell in cells if (m := re.fullmatch(r"-?\d{1,3}([.,])\d{3}", cell))}
    if grouped == {","} and delimiter == ";":
        return ","
    return UNCLEAR_MARK if "," in grouped else "."


class _TextCells(Cells):
    def hold(self, label: str, data: Bytes, spans: Integers, lines: Integers) -> None:
        self._label, self._data, self._spans, self._lines = label, data, spans, lines

    def text(self, column: int) -> tuple[Bytes, Integers]:
        return self._data, np.ascontiguousarray(self._spans[:, column])

    def array(self, column: int) -> None:
        return None

    def error(self, row: int, cause: str) -> InputError:
        return InputError(cause, self._label, int(self._lines[row]))


def parquet_table(file: InputFile) -> Table:
    with _parquet(file) as parquet:
        names = parquet.schema_arrow.names

    def read(columns: Sequence[int], reading: Reading) -> Iterator[Cells]:
        with _parquet(file) as parquet:
            wanted, first_row = [names[column] for column in columns], 0
            for batch in parquet.iter_batches(
                _run_length(columns), columns=wanted, use_threads=False
            ):
                arrays = {column: batch.column(names[column]) for column in columns}
                yield from _typed_cells(str(file), names, arrays, first_row, reading)
                first_row += len(batch)
                file.done = first_row / max(parquet.metadata.num_rows, first_row, 1)

    return Table(str(file), names, read, file)


@contextmanager
def _parquet(file: InputFile) -> Iterator[Any]:
    import pyarrow.parquet as pq

    with ExitStack() as stack:
        stored: Any = stack.enter_context(file.path.open("rb"))
        if stored.read(4) != PARQUET_MAGIC:
            # Parquet is read from its end, which a compressed stream cannot do.
            stored = stack.enter_context(tempfile.TemporaryFile())
            stored.writelines(file.blocks())
        try:
            yield pq.ParquetFile(stored, buffer_size=1 << 16, pre_buffer=False)
        except (*DAMAGE, KeyError) as error:
            raise damaged(file, error) from None


def frame_table(frame: Any, label: str) -> Table:
    """A pandas DataFrame, whose index may hold columns too, or anything that Arrow can take."""
    if hasattr(frame, "reset_index"):
        if any(name is not None for name in frame.index.names):
            frame = frame.reset_index(drop=set(frame.index.names) <= set(frame.columns))
        elif frame.index.dtype.kind == "M":
            frame = frame.reset_index(names="index", allow_duplicates=True)
    else:
        try:
            frame = pa.table(frame).to_pandas()
        except (TypeError, ValueError, AttributeError, pa.ArrowException):
            raise InputError(f"expected a DataFrame, not a {type(frame).__name__}", label) from None
    names, file = [str(name) for name in frame.columns], InputFile(Path(), size=1)

    def read(columns: Sequence[int], reading: Reading) -> Iterator[Cells]:
        for start in range(0, len(frame), _run_length(columns)):
            run = frame.iloc[start : start + _run_length(columns)]
            arrays = {column: _as_array(run.iloc[:, column]) for column in columns}
            yield from _typed_cells(label, names, arrays, start, reading)
            file.done = (start + len(run)) / len(frame)

    return Table(label, names, read, file)


def _as_array(series: Any) -> pa.Array:
    try:
        array = pa.array(series)
    except (pa.ArrowException, OverflowError):  # objects of several types
        array = pa.array(series.map(str, na_action="ignore"), pa.large_string())
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def _run_length(columns: Sequence[int]) -> int:
    return min(_MOST_CELLS // len(columns), 1 << 14)


def _typed_cells(
    label: str, names: list[str], arrays: dict[int, pa.Array], first_row: int, reading: Reading
) -> Iterator[Cells]:
    nulls = [np.array(array.is_null(nan_is_null=True)) for array in arrays.values()]
    filled = ~np.all(nulls, axis=0)
    if not filled.all():
        arrays = {column: array.filter(filled) for column, array in arrays.items()}
    if filled.any():
        cells = _TypedCells(names, first_row + np.flatnonzero(filled), ".", reading)
        cells.hold(label, arrays)
        yield cells


class _TypedCells(Cells):
    def hold(self, label: str, arrays: dict[int, pa.Array]) -> None:
        self._label, self._arrays = label, arrays
        self._texts: dict[int, tuple[Bytes, Integers]] = {}

    def text(self, column: int) -> tuple[Bytes, Integers]:
        if column not in self._texts:
            array = self._arrays[column]
            try:
                texts = array.cast(pa.large_string()).fill_null("")
            except pa.ArrowException:
                cause = f"the column {self.names[column]} holds {array.type}, which cannot be read"
                raise InputError(cause, self._label) from None
            _, offsets, data = texts.buffers()
            ends = np.frombuffer(offsets, np.int64)[texts.offset :][: len(self) + 1]
            self._texts[column] = (
                np.frombuffer(bytes(data or b""), np.uint8),
                np.c_[ends[:-1], ends[1:]],
            )
        return self._texts[column]

    def array(self, column: int) -> pa.Array:
        return self._arrays[column]

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"row {self.rows[row] + 1}: {cause}", self._label)
