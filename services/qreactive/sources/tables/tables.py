"""What every kind of table offers its readers, and delimited text as such a table."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qreactive.sources.files.lines import LEGACY, encoding_of, first_lines, line_blocks, split_line
from qreactive.sources.files.reading import Reading
from qreactive.sources.files.streams import InputFile
from qreactive.sources.levels import Integers
from qreactive.sources.tables.cells import Cells
from qreactive.sources.tables.text import FIELDS, LINE, UNCLEAR_MARK, Bytes, split_lines

_TITLE_LINES, _SAMPLE_LINES = 50, 500
MOST_CELLS = 1 << 20  # in one run of rows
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
    encoding: str  # for the user, such as "Parquet"
    unreadable: frozenset[int] = frozenset()  # columns that hold neither numbers nor short text

    def first_rows(self, columns: Sequence[int], reading: Reading) -> Cells | None:
        """The first run, whose faults are reported only when the table is really read."""
        return next(self.read(columns, reading.scout()), None)


def text_table(
    file: InputFile,
    head: bytes,
    known: Callable[[list[str]], int],
    given_names: list[str] | None = None,
) -> Table | None:
    """The header is the line, under the delimiter, that has the most `known` names.

    With `given_names`, the file has no header.
    """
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
    header = lines[header_line - 1].encode() + b"\n"
    if given_names:
        header_line, names, header = 0, given_names, b"\n"
    mark = _decimal_mark((lines[header_line:-1] or lines[header_line:])[:_SAMPLE_LINES], delimiter)

    def read(_: Sequence[int], reading: Reading) -> Iterator[Cells]:
        first_row, most_lines = 0, max(MOST_CELLS // len(names), 1)
        for line, block in line_blocks(file, first_line=header_line + 1, most_lines=most_lines):
            # Files that were joined end to end repeat their header.
            data = np.frombuffer(block.replace(header, b"\n"), np.uint8)
            count = block.count(b"\n")
            spans = np.empty((count, len(names), 2), np.int64)
            places = np.empty((count, 2), np.int64)
            count = split_lines(data, ord(delimiter), spans, places)
            if count == 0:
                continue
            cells = _TextCells(str(file), names, first_row + np.arange(count), reading)
            cells.hold(data, spans[:count], line + places[:count, LINE], mark)
            if (wrong := places[:count, FIELDS] != len(names)).any():
                found = places[wrong.argmax(), FIELDS]
                cells.reject_rows(wrong, f"expected {len(names)} fields, found {found}")
            first_row += count
            yield cells

    encoding = encoding_of(head) or "utf-8"
    return Table(str(file), names, read, file, f"text in {LEGACY.get(encoding, encoding.upper())}")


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
    def hold(self, data: Bytes, spans: Integers, lines: Integers, mark: str) -> None:
        self._data, self._spans, self.lines, self._mark = data, spans, lines, ord(mark)
        self.columns = range(len(self.names))

    def text(self, column: int) -> tuple[Bytes, Integers]:
        return self._data, np.ascontiguousarray(self._spans[:, column])
