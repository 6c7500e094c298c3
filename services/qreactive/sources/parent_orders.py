"""Reads a user's own parent orders, from a file or a table in memory."""

import numpy as np

from qreactive.messages.parent_orders import MAX_DEADLINE, ParentOrders
from qreactive.messages.settings import Settings
from qreactive.sources.tables.cells import Cells
from qreactive.sources.tables.order_tables import (
    SIDES,
    SYMBOL,
    Layout,
    OrderTable,
    read_names,
    read_seconds,
)
from qreactive.sources.tables.times import read_times

_SPELLINGS = {
    "ts": ("ts", "tsns", "time", "timestamp", "start", "starttime"),
    "side": ("side",),
    "size": ("size", "quantity", "qty"),
    "deadline": ("deadline",),
    "symbol": SYMBOL,
}
_LAYOUT = Layout("parent orders", _SPELLINGS, ("ts", "side", "size"))


def read_parent_orders(
    given: object, deadline: float, settings: Settings
) -> tuple[ParentOrders, list[str]]:
    """With notes on how they were read. `deadline` is for an order that has none of its own."""
    table = OrderTable(given, _LAYOUT, settings)
    parts = [_read(cells, table.columns, deadline) for cells in table.runs]
    ts_ns, side, size, deadlines, symbols = map(np.concatenate, zip(*parts, strict=True))
    named = symbols if "symbol" in table.columns else None
    return ParentOrders(ts_ns, side, size, deadlines, named, table.place), table.notes


def _read(cells: Cells, columns: dict[str, int], deadline: float) -> tuple[np.ndarray, ...]:
    ts_ns = read_times(cells, columns["ts"])
    side = cells.choices(columns["side"], SIDES, "buy or sell")
    cells.numbers([columns["size"]])
    size = cells.floats(columns["size"])
    cells.reject(~(size > 0), columns["size"], "is not a positive number")
    deadlines = read_seconds(cells, columns.get("deadline"), deadline, MAX_DEADLINE)
    symbols = read_names(cells, columns.get("symbol"))
    cells.sound_rows()
    return ts_ns, side, size, deadlines, symbols
