"""Reads a user's own parent orders, from a file or a table in memory."""

from os import PathLike

import numpy as np

from qreactive.messages.errors import InputError
from qreactive.messages.parent_orders import MAX_DEADLINE, ParentOrders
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
from qreactive.sources.tables.times import read_times

_SPELLINGS = {
    "ts": ("ts", "tsns", "time", "timestamp", "start", "starttime"),
    "side": ("side",),
    "size": ("size", "quantity", "qty"),
    "deadline": ("deadline",),
    "symbol": ("symbol",),
}
_SIDES = {"buy": BID, "bid": BID, "b": BID, "1": BID, "sell": ASK, "ask": ASK, "s": ASK, "-1": ASK}
_NEEDS = "parent orders need the columns ts, side and size, and may have deadline and symbol"


def read_parent_orders(
    given: object, deadline: float, settings: Settings
) -> tuple[ParentOrders, list[str]]:
    """With notes on how they were read. `deadline` is for an order that has none of its own."""
    table, reading = _table(given), Reading(settings, from_files=False)
    columns = _columns(table.names)
    if lacking := [name for name in ("ts", "side", "size") if name not in columns]:
        raise InputError(f"there is no column {lacking[0]}; {_NEEDS}", table.label)
    others = [name for at, name in enumerate(table.names) if name and at not in columns.values()]
    if others:
        reading.note(f"{table.label}: these columns are ignored: {', '.join(others):.200}.")
    runs = list(table.read(sorted(columns.values()), reading))
    if not runs:
        raise InputError("it holds no orders", table.label)
    parts = [_read(cells, columns, deadline) for cells in runs]
    ts_ns, side, size, deadlines, symbols = map(np.concatenate, zip(*parts, strict=True))

    def place(row: int) -> tuple[str, int | None]:
        cells = next(cells for cells in runs if row <= cells.rows[-1])
        error = cells.error(row - int(cells.rows[0]), "")
        return (table.label, error.line) if error.line else (f"{table.label}, row {row}", None)

    named = symbols if "symbol" in columns else None
    return ParentOrders(ts_ns, side, size, deadlines, named, place), reading.notes


def _table(given: object) -> Table:
    if not isinstance(given, str | PathLike):
        return frame_table(given, "the parent orders")
    files = find_files([given])
    if len(files) != 1:
        raise InputError("give one table of parent orders", given)
    head = files[0].head(1 << 18)
    if head.startswith(parquet.MAGIC):
        return parquet.parquet_table(files[0])
    if table := text_table(files[0], head, lambda names: len(_columns(names))):
        return table
    raise InputError(f"it is no table; {_NEEDS}", given)


def _columns(names: list[str]) -> dict[str, int]:
    plain = [alphanumeric(name.lower()) for name in names]
    found = {
        ours: [plain.index(one) for one in theirs if one in plain]
        for ours, theirs in _SPELLINGS.items()
    }
    return {ours: places[0] for ours, places in found.items() if places}


def _read(cells: Cells, columns: dict[str, int], deadline: float) -> tuple[np.ndarray, ...]:
    ts_ns = read_times(cells, columns["ts"])
    side = cells.choices(columns["side"], _SIDES, "buy or sell")
    cells.numbers([columns["size"]])
    size = cells.floats(columns["size"])
    cells.reject(~(size > 0), columns["size"], "is not a positive number")
    deadlines, symbols = np.full(len(cells), deadline), np.full(len(cells), "")
    if (column := columns.get("deadline")) is not None:
        given = cells.numbers([column])[EXPONENT, :, 0] != EMPTY
        unit = {"ms": 1e-3, "us": 1e-6, "ns": 1e-9}.get(cells.duration_unit(column) or "", 1.0)
        deadlines[given] = cells.floats(column)[given] * unit
        sound = (deadlines > 0) & (deadlines <= MAX_DEADLINE)
        cells.reject(~sound, column, f"is not a number of seconds above 0, up to {MAX_DEADLINE:g}")
    if (column := columns.get("symbol")) is not None:
        codes, names = cells.symbols(column)
        symbols = np.array(names)[codes]
    cells.sound_rows()
    return ts_ns, side, size, deadlines, symbols
