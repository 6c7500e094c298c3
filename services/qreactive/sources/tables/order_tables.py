"""Opens a table of the user's own orders, from a file or from memory."""

from collections.abc import Mapping
from os import PathLike
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qreactive.messages.errors import InputError
from qreactive.messages.settings import Settings
from qreactive.messages.updates import ASK, BID
from qreactive.sources.files.reading import Reading
from qreactive.sources.files.streams import find_files
from qreactive.sources.tables import parquet
from qreactive.sources.tables.cells import Cells
from qreactive.sources.tables.frames import frame_table
from qreactive.sources.tables.spellings import alphanumeric
from qreactive.sources.tables.tables import Table, text_table
from qreactive.sources.tables.text import EMPTY, EXPONENT

SIDES = {"buy": BID, "bid": BID, "b": BID, "1": BID, "sell": ASK, "ask": ASK, "s": ASK, "-1": ASK}
SIDES |= {"sell short": ASK, "short": ASK}
SYMBOL = ("symbol", "ticker", "instrument")


class Layout(NamedTuple):
    subject: str  # such as "parent orders"
    spellings: Mapping[str, tuple[str, ...]]  # of each column, in letters and digits
    needed: tuple[str, ...]

    @property
    def needs(self) -> str:
        others = [name for name in self.spellings if name not in self.needed]
        needed = _listed(self.needed)
        return f"{self.subject} need the columns {needed}, and may have {_listed(others)}"

    def columns(self, names: list[str]) -> dict[str, int]:
        plain = [alphanumeric(name.lower()) for name in names]
        found = {
            ours: [plain.index(one) for one in theirs if one in plain]
            for ours, theirs in self.spellings.items()
        }
        return {ours: places[0] for ours, places in found.items() if places}


class OrderTable:
    def __init__(self, given: object, layout: Layout, settings: Settings) -> None:
        table, reading = _table(given, layout), Reading(settings, from_files=False)
        self.columns = columns = layout.columns(table.names)
        self.label, self.notes = table.label, reading.notes
        if lacking := [name for name in layout.needed if name not in columns]:
            raise InputError(f"there is no column {lacking[0]}; {layout.needs}", table.label)
        others = [
            name for at, name in enumerate(table.names) if name and at not in columns.values()
        ]
        if others:
            reading.note(f"{table.label}: these columns are ignored: {', '.join(others):.200}.")
        self.runs = list(table.read(sorted(columns.values()), reading))
        if not self.runs:
            raise InputError("it holds no orders", table.label)

    def place(self, row: int) -> tuple[str, int | None]:
        """A row's file and line, for an error."""
        cells = next(cells for cells in self.runs if row <= cells.rows[-1])
        error = cells.error(row - int(cells.rows[0]), "")
        return (self.label, error.line) if error.line else (f"{self.label}, row {row}", None)


def read_seconds(
    cells: Cells, column: int | None, usual: float, most: float
) -> NDArray[np.float64]:
    seconds = np.full(len(cells), float(usual))
    if column is not None:
        given = cells.numbers([column])[EXPONENT, :, 0] != EMPTY
        unit = {"ms": 1e-3, "us": 1e-6, "ns": 1e-9}.get(cells.duration_unit(column) or "", 1.0)
        seconds[given] = cells.floats(column)[given] * unit
        sound = (seconds > 0) & (seconds <= most)
        cells.reject(~sound, column, f"is not a number of seconds above 0, up to {most:g}")
    return seconds


def read_names(cells: Cells, column: int | None) -> NDArray[np.str_]:
    if column is None:
        return np.full(len(cells), "")
    codes, names = cells.symbols(column)
    return np.array(names)[codes]


def _table(given: object, layout: Layout) -> Table:
    if not isinstance(given, str | PathLike):
        return frame_table(given, f"the {layout.subject}")
    files = find_files([given])
    if len(files) != 1:
        raise InputError(f"give one table of {layout.subject}", given)
    head = files[0].head(1 << 18)
    if head.startswith(parquet.MAGIC):
        return parquet.parquet_table(files[0])
    if table := text_table(files[0], head, lambda names: len(layout.columns(names))):
        return table
    raise InputError(f"it is no table; {layout.needs}", given)


def _listed(names: tuple[str, ...] | list[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}"
