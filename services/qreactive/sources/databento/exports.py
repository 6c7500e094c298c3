"""Databento's MBO and MBP records in one shape, and how to get them from its tables."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from qreactive.compiled.records import Vector, new
from qreactive.messages.updates import ASK, BID, DEPTH, NO_SIDE, PRICE_DECIMALS, Update
from qreactive.sources.databento.order_book import (
    ACTIONS,
    ADD,
    F_SNAPSHOT,
    FILLED,
    MODIFY,
    TRADED,
    Record,
)
from qreactive.sources.files.reading import Reading
from qreactive.sources.levels import Integers, Mask
from qreactive.sources.tables.book_rows import LevelColumns, distinct
from qreactive.sources.tables.cells import Cells
from qreactive.sources.tables.headers import Header, describe
from qreactive.sources.tables.numbers import OUT_OF_RANGE, scaled
from qreactive.sources.tables.tables import Table
from qreactive.sources.tables.text import DIGITS, EMPTY, EXPONENT
from qreactive.sources.tables.times import read_times

UNDEFINED_SIZE = 2**32 - 1
SIDES = {"b": BID, "a": ASK, "n": NO_SIDE}
PRICED_ACTIONS = (ADD, MODIFY, TRADED, FILLED)

_ACTIONS = {chr(action).lower(): action for action in ACTIONS}
_LEAST_FIXED_PRICE = 10**6  # a thousandth in billionths, and more than any usual decimal price
_MOST_DECIMAL_PRICE = 10**9
_OTHER_RTYPES = {
    "0": "trades",
    "19": "definition",
    **dict.fromkeys(("32", "33", "34", "35"), "OHLCV"),
    **dict.fromkeys(("177", "192", "193", "194"), "consolidated BBO"),
    **dict.fromkeys(("195", "196"), "sampled BBO"),
}


@dataclass(frozen=True)
class Run:
    """Consecutive records of a file."""

    records: Vector[Record]
    books: Vector[Update] | None  # for MBP
    sound: Mask
    keys: Integers  # an index into `instruments` for each record
    instruments: list[tuple[str, int, int]]  # symbol, publisher id, instrument id
    depth: int = DEPTH  # of `books`


Runs = Callable[[Reading], Iterator[Run]]


def table_schema(table: Table, header: Header, reading: Reading) -> str:
    """By its record type, or without one by its columns."""
    for column in header.present("rtype"):
        if cells := table.first_rows([column], reading):
            rtype = cells.cell(0, column).removesuffix(".0")
            if rtype in _OTHER_RTYPES:
                return _OTHER_RTYPES[rtype]
    if "action" not in header or not (header.ranks() or "order_id" in header):
        return "schema without a book"
    return {0: "MBO", 1: "MBP-1"}.get(len(header.ranks()), "MBP-10")


def table_runs(table: Table, header: Header, reading: Reading) -> Iterator[Run]:
    levels = LevelColumns(header, reading.settings.tick_billionths) if header.ranks() else None
    columns = [header[name] for name in ("ts", "action", "side", "price", "size", "flags")]
    columns += header.present("ts_recv", "publisher_id", "symbol", "instrument_id")
    columns += levels.prices + levels.sizes if levels else [header["order_id"]]
    describe(reading, table, header, reading.facts_of(table.label).format)
    priced = [header["price"], *(levels.prices if levels else ())]
    fixed, depth = None, min(len(header.ranks()), DEPTH)
    for cells in table.read(sorted(set(columns)), reading):
        records = _records(cells, header)
        numbers = cells.numbers(priced[:1])
        if levels:
            numbers = np.concatenate((numbers, cells.numbers(levels.prices, levels=True)), axis=2)
        wholes = np.abs(scaled(numbers, 0))
        undefined = (numbers[EXPONENT] == EMPTY) | (wholes == OUT_OF_RANGE)
        if fixed is None and (telling := ~undefined & (numbers[DIGITS] != 0)).any():
            fixed = _in_billionths(cells, header, priced[-1], numbers[:, telling])
        numbers[EXPONENT, ~undefined] -= PRICE_DECIMALS * bool(fixed)
        prices = cells.prices(priced, ~undefined, numbers)
        records["price"] = prices[:, 0]
        records["size"][undefined[:, 0] & np.isin(records["action"], PRICED_ACTIONS)] = 0
        if levels:
            sizes = cells.sizes(levels.sizes, cells.numbers(levels.sizes), 0)
            sizes[undefined[:, 1:] | (sizes == UNDEFINED_SIZE)] = 0
            books = levels.rows(cells, records["ts_ns"], prices[:, 1:], sizes)
        else:
            books, records["id"] = None, cells.ids(header["order_id"])
        keys, instruments = _instruments(cells, header)
        yield Run(records, books, cells.sound_rows(), keys, instruments, depth)


def _in_billionths(cells: Cells, header: Header, column: int, prices: Integers) -> bool:
    """Integer and decimal prices are exported under the same header."""
    size = np.median(np.abs(scaled(prices, 0)))
    if size >= _MOST_DECIMAL_PRICE:
        return True
    array = cells.array(column)
    if (scaled(prices, 3) % 1000).any() or (prices[EXPONENT] <= -PRICE_DECIMALS).any():
        return False  # the vendor prints a decimal price with nine places
    if array is not None and pa.types.is_integer(array.type):
        fixed, in_doubt = True, size < _LEAST_FIXED_PRICE
    elif array is not None and pa.types.is_floating(array.type):
        fixed, in_doubt = False, size >= _LEAST_FIXED_PRICE
    else:
        # A raw export has integers for its times too.
        raw = cells.cell(0, header["ts"]).isdigit()
        fixed, in_doubt = raw or size >= _LEAST_FIXED_PRICE, not raw or size < _LEAST_FIXED_PRICE
    if in_doubt:
        cells.reading.note(
            f"{cells.label}: its first prices are whole numbers near {size:,.0f}, and are taken as "
            f"{'billionths' if fixed else 'decimals'}. If that is wrong, use the DBN file."
        )
    return bool(fixed)


def _records(cells: Cells, header: Header) -> Vector[Record]:
    records = new(Record, len(cells))
    records["row"], records["flags"] = cells.rows, cells.wholes(header["flags"])
    records["ts_ns"] = read_times(cells, header["ts"])
    snapshot = records["flags"] & F_SNAPSHOT > 0
    if "ts_recv" in header and snapshot.any():
        # A snapshot's event times are those of its orders, which may be days old.
        records["ts_ns"][snapshot] = read_times(cells, header["ts_recv"])[snapshot]
    records["action"] = cells.choices(header["action"], _ACTIONS, "one of A, C, M, R, T, F and N")
    records["side"] = cells.choices(header["side"], SIDES, "B, A or N")
    sizes = cells.wholes(header["size"])
    cells.reject(sizes > UNDEFINED_SIZE, header["size"], "is too large")
    records["size"] = np.where(sizes < UNDEFINED_SIZE, sizes, 0)
    return records


def _instruments(cells: Cells, header: Header) -> tuple[Integers, list[tuple[str, int, int]]]:
    none = np.zeros(len(cells), np.int64)
    codes, symbols = cells.symbols(header["symbol"]) if "symbol" in header else (none, [""])
    publishers, ids = (
        cells.wholes(header[name]) if name in header else none
        for name in ("publisher_id", "instrument_id")
    )
    firsts, keys = distinct(codes, publishers, ids)
    return keys, [
        (symbols[codes[at]] or str(ids[at]), int(publishers[at]), int(ids[at])) for at in firsts
    ]
