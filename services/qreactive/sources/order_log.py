"""Reads a log of real orders and fills: a row for each thing that happened to one."""

import math

import numpy as np

from qreactive.messages.errors import InputError
from qreactive.messages.order_log import Logged, LoggedAction, OrderLog
from qreactive.messages.settings import MAX_HORIZON, Settings
from qreactive.messages.updates import NO_SIDE, PRICE_SCALE
from qreactive.sources.tables.cells import Cells
from qreactive.sources.tables.order_tables import (
    SIDES,
    Layout,
    OrderTable,
    read_names,
    read_seconds,
)
from qreactive.sources.tables.text import EMPTY, EXPONENT
from qreactive.sources.tables.times import read_times

_SPELLINGS = {
    "ts": ("ts", "tsns", "time", "timestamp", "transacttime"),
    "order_id": ("orderid", "clordid", "id"),
    "action": ("action", "event", "exectype"),
    "side": ("side",),
    "price": ("price", "px"),
    "size": ("size", "quantity", "qty"),
    "fill_id": ("fillid", "execid", "tradeid"),
    "horizon": ("horizon", "deadline"),
    "symbol": ("symbol",),
}
_LAYOUT = Layout("logged orders", _SPELLINGS, ("ts", "order_id", "action", "side", "price", "size"))
_WORDS: dict[LoggedAction, str] = {
    "register": "new add place register",
    "fill": "fill filled partial_fill trade",
    "amend": "amend amended modify replace replaced",
    "withdraw": "cancel canceled cancelled withdraw expire expired reject rejected",
}
_ACTIONS = [*_WORDS]
_MEANINGS = {word: at for at, words in enumerate(_WORDS.values()) for word in words.split()}
_NEW, _WITHDRAW = _ACTIONS.index("register"), _ACTIONS.index("withdraw")


def read_order_log(given: object, horizon: float, settings: Settings) -> tuple[OrderLog, list[str]]:
    """With notes on how it was read. `horizon` is for an order that has none of its own."""
    table = OrderTable(given, _LAYOUT, settings)
    parts = [_read(cells, table.columns, horizon) for cells in table.runs]
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    rows = [*zip(*(column.tolist() for column in columns), strict=True)]
    log, placed, strays = OrderLog({}, table.place), dict[tuple[str, str], Logged](), []
    for row in np.argsort(columns[0], kind="stable").tolist():
        ts_ns, symbol, name, action, side, price, size, fill_id, seconds = rows[row]
        price, size = (None if math.isnan(number) else number for number in (price, size))
        entry = Logged(
            ts_ns, row, row, name, _ACTIONS[action], side, price, size, fill_id or None, seconds
        )
        if (first := placed.get((symbol, name))) is None and action != _NEW:
            strays.append(row)
            continue
        entries = log.by_symbol.setdefault(symbol, [])
        if first and action != _NEW and side not in (NO_SIDE, first.side):
            raise InputError(f"order {name} was placed on the other side", *table.place(row))
        if first and (
            action == _NEW or (entry.action == "amend" and price not in (None, first.price))
        ):
            entries.append(entry._replace(order=first.order, action="withdraw"))
            entry = (
                entry
                if action == _NEW
                else first._replace(ts_ns=ts_ns, row=row, order=row, price=price, size=size)
            )
        elif first:
            entry = entry._replace(order=first.order)
        entries.append(entry)
        if entry.action == "register":
            placed[symbol, name] = entry
    if not placed:
        raise InputError("no row of it has the action new", table.label)
    if strays:
        first_stray = InputError("no earlier row places its order", *table.place(min(strays)))
        table.notes.append(f"{len(strays):,} rows were left out. The first: {first_stray}.")
    return log, table.notes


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
    cells.reject((action != _WITHDRAW) & ~(size > 0), columns["size"], "is not a positive number")
    seconds = read_seconds(cells, columns.get("horizon"), horizon, MAX_HORIZON)
    symbols, fill_ids = (read_names(cells, columns.get(name)) for name in ("symbol", "fill_id"))
    cells.sound_rows()
    return ts_ns, symbols, names, action, side, price, size, fill_ids, seconds
