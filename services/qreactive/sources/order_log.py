"""Reads a log of real orders and fills: a row for each thing that happened to one."""

import math
from os import PathLike

import numpy as np

from qreactive.messages.errors import InputError
from qreactive.messages.order_log import Logged, LoggedAction, OrderLog
from qreactive.messages.settings import MAX_HORIZON, Settings
from qreactive.messages.updates import NO_SIDE, PRICE_SCALE
from qreactive.sources.tables.cells import Cells
from qreactive.sources.tables.order_tables import (
    SIDES,
    SYMBOL,
    Layout,
    OrderTable,
    read_names,
    read_seconds,
)
from qreactive.sources.tables.text import EMPTY, EXPONENT
from qreactive.sources.tables.times import read_times
from qreactive.storage.archive.layout import archived_days

_SPELLINGS = {
    "ts": ("ts", "tsns", "time", "timestamp", "transacttime"),
    "order_id": ("orderid", "clordid", "id"),
    "action": ("action", "event", "exectype"),
    "side": ("side",),
    "price": ("price", "px"),
    "size": ("size", "quantity", "qty"),
    "fill_id": ("fillid", "execid", "tradeid"),
    "horizon": ("horizon", "deadline"),
    "symbol": SYMBOL,
}
_LAYOUT = Layout("logged orders", _SPELLINGS, ("ts", "order_id", "action", "side", "price", "size"))
_WORDS: dict[LoggedAction, str] = {
    "register": "new add place register",
    "fill": "fill filled partial_fill trade",
    "amend": "amend amended modify replace replaced",
    "withdraw": "cancel canceled cancelled withdraw expire expired",
    "reject": "reject rejected",
}
_ACTIONS = [*_WORDS]
_MEANINGS = {word: at for at, words in enumerate(_WORDS.values()) for word in words.split()}
_NEW, _FILL = _ACTIONS.index("register"), _ACTIONS.index("fill")


def read_order_log(given: object, horizon: float, settings: Settings) -> tuple[OrderLog, list[str]]:
    """With notes on how it was read. `horizon` is for an order that has none of its own.

    It may be an archive, or a list of its days.
    """
    if isinstance(given, str | PathLike) and (days := archived_days(given)):
        given = days
    if isinstance(given, list):
        from qreactive.sources.archives import shown_orders

        given = shown_orders(given)
    table = OrderTable(given, _LAYOUT, settings)
    parts = [_read(cells, table.columns, horizon) for cells in table.runs]
    columns = (np.concatenate(column).tolist() for column in zip(*parts, strict=True))
    rows = []
    for row, (ts_ns, symbol, name, action, side, *rest) in enumerate(zip(*columns, strict=True)):
        price, size = (None if math.isnan(number) else number for number in rest[:2])
        terms = side, price, size, rest[2] or None, rest[3]
        rows.append((symbol, Logged(ts_ns, row, row, name, _ACTIONS[action], *terms)))
    orders, first_placed = _Orders(table), dict[tuple[str, str], int]()
    for symbol, entry in sorted(rows, key=lambda row: row[1].ts_ns):
        if entry.action == "register":
            first_placed.setdefault((symbol, entry.order_id), entry.row)
    firsts = {*first_placed.values()}  # each comes before the other rows of its time
    for symbol, entry in sorted(rows, key=lambda row: (row[1].ts_ns, row[1].row not in firsts)):
        orders.add(symbol, entry)
    if not firsts:
        raise InputError("no row of it has the action new", table.label)
    for what, noted in orders.noted.items():
        first = InputError(what, *table.place(min(noted)))
        table.notes.append(f"{first}. Rows of that kind: {len(noted):,}.")
    return OrderLog(orders.by_symbol, table.place), table.notes


class _Orders:
    """Links each row to the one that placed its order."""

    def __init__(self, table: OrderTable) -> None:
        self._table, self._symbols = table, dict[str, str]()
        self._placed: dict[tuple[str, str], Logged] = {}
        self._left: dict[int, float] = {}  # lots, by order
        self._fill_ids: set[tuple[int, str]] = set()
        self.by_symbol: dict[str, list[Logged]] = {}
        self.noted: dict[str, list[int]] = {}

    def add(self, symbol: str, entry: Logged) -> None:
        symbol = symbol or self._symbols.get(entry.order_id, "") * (entry.action != "register")
        first = self._placed.get((symbol, entry.order_id))
        if entry.action == "register":
            self._place(symbol, entry, first)
        elif first is None:
            self._note("no earlier row places its order, so it is left out", entry)
        elif entry.side not in (NO_SIDE, first.side):
            cause = f"order {entry.order_id} was placed on the other side"
            raise InputError(cause, *self._table.place(entry.row))
        elif entry.action == "amend" and entry.price not in (None, first.price):
            if size := entry.size or self._left[first.order]:
                moved = first._replace(ts_ns=entry.ts_ns, row=entry.row, order=entry.row)
                self._place(symbol, moved._replace(price=entry.price, size=size), first)
        elif entry.action != "amend" or entry.size:
            self._count(first.order, entry)
            self.by_symbol[symbol].append(entry._replace(order=first.order))

    def _place(self, symbol: str, entry: Logged, earlier: Logged | None) -> None:
        entries = self.by_symbol.setdefault(symbol, [])
        if earlier and earlier._replace(row=entry.row, order=entry.row) == entry:
            self._note("it repeats an earlier row, so it counts once", entry)
            return
        if earlier:
            entries.append(entry._replace(order=earlier.order, action="withdraw"))
        if entry.price is None:
            self._note("it has no price, so it is taken as a market order", entry)
        entries.append(entry)
        self._placed[symbol, entry.order_id], self._symbols[entry.order_id] = entry, symbol
        self._left[entry.order] = entry.size or 0.0

    def _count(self, order: int, entry: Logged) -> None:
        if entry.action == "amend":
            self._left[order] = entry.size or 0.0
        elif entry.action == "fill" and (order, entry.fill_id or "") not in self._fill_ids:
            self._left[order] = max(round(self._left[order] - (entry.size or 0.0), 9), 0.0)
            self._fill_ids.update([(order, entry.fill_id)] if entry.fill_id else [])

    def _note(self, what: str, entry: Logged) -> None:
        self.noted.setdefault(what, []).append(entry.row)


def _read(cells: Cells, columns: dict[str, int], horizon: float) -> tuple[np.ndarray, ...]:
    ts_ns, names = read_times(cells, columns["ts"]), read_names(cells, columns["order_id"])
    cells.reject(names == "", columns["order_id"], "is missing")
    action = cells.choices(columns["action"], _MEANINGS, "new, fill, amend or cancel")
    side = cells.choices(columns["side"], SIDES | {"": NO_SIDE}, "buy or sell")
    cells.reject((action == _NEW) & (side == NO_SIDE), columns["side"], "is not buy or sell")
    numbers = cells.numbers([columns["price"]])
    has_price = numbers[EXPONENT, :, 0] < EMPTY
    billionths = cells.prices([columns["price"]], has_price, numbers)[:, 0]
    price = np.where(has_price, billionths / PRICE_SCALE, np.nan)
    cells.numbers([columns["size"]])
    size = cells.floats(columns["size"])
    needs_size = (action == _NEW) | (action == _FILL)
    is_wrong = np.where(needs_size, ~(size > 0), (action == _ACTIONS.index("amend")) & (size <= 0))
    cells.reject(is_wrong, columns["size"], "is not a positive number")
    seconds = read_seconds(cells, columns.get("horizon"), horizon, MAX_HORIZON)
    symbols, fill_ids = (read_names(cells, columns.get(name)) for name in ("symbol", "fill_id"))
    cells.sound_rows()
    return ts_ns, symbols, names, action, side, price, size, fill_ids, seconds
