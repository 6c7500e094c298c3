"""Checks what a header seems to say against the table's first rows, and corrects it."""

import re

import numpy as np

from qreactive.compiled.records import Vector
from qreactive.messages.updates import DEPTH, SECOND, Update
from qreactive.sources.files.reading import Reading
from qreactive.sources.levels import Integers
from qreactive.sources.tables.book_rows import LevelColumns, distinct
from qreactive.sources.tables.cells import IN_32NDS, Cells
from qreactive.sources.tables.columns import HIT_BY, Keys
from qreactive.sources.tables.headers import HINTS, OF_TRADES, TOTALS, Header
from qreactive.sources.tables.instruments import may_name_contracts, separates_books
from qreactive.sources.tables.numbers import scaled
from qreactive.sources.tables.row_types import FLAG_WORDS, is_lobster_messages, sorts_trades_out
from qreactive.sources.tables.single_sides import has_single_sides
from qreactive.sources.tables.spellings import BY_FORM
from qreactive.sources.tables.tables import Table
from qreactive.sources.tables.text import DIGITS, EMPTY, EXPONENT
from qreactive.sources.tables.times import UNIT_DECIMALS

_MOST_OTHER_COLUMNS, _MOST_WATCHED = 200, 8
_DISTINCT_IDS = 0.3  # of the rows, even if each trade comes two or three times
_MAY_TELL_APART = (*OF_TRADES, "publisher_id")
_THIRTY_SECONDS = re.compile(r"-?\d{1,3}['\u2019]([0-2]\d|3[01])\d")  # also a Swiss thousand


def settle_books(table: Table, header: Header, reading: Reading) -> dict[str, str]:
    """Returns the role of each column, by its name, that turned out to tell the books apart."""
    roles: dict[str, str] = {}
    header.set_inputs(reading.settings.inputs)
    if cells := _first_rows(table, header, reading):
        _settle_keys(header, cells)
        _refuse_32nds(cells, header.level_columns(DEPTH)[0])
        _settle_inline_trades(header, cells)
        while len(roles) < 2 and (found := _separating_column(table, header, cells)):
            column, role = found
            header.assign(role, column)
            roles[name := header.names[column]] = role
            reading.note(
                f"{table.label}: the column {name!r} tells its books apart, so each value gives a "
                f"symbol of its own. If that is wrong, pass --columns ignore={name}."
            )
        _settle_totals(table, header, cells, reading)
        _settle_single_sides(table, header, cells, reading)
        _settle_watched(header, cells)
        _settle_flag(header, cells)
    header.used.clear()
    return roles


def settle_trades(table: Table, header: Header, reading: Reading) -> None:
    if cells := _first_rows(table, header, reading):
        _settle_keys(header, cells)
        if is_lobster_messages(header, cells):
            header.rename("type", "lobster_type")
        for name in ("direction", "type"):
            if name in header and "side" not in header and "buyer_is_maker" not in header:
                words = {label.lower() for label in cells.labels(header[name])[1]}
                if words <= set(HIT_BY) and (name == "direction" or words & {"buy", "sell"}):
                    header.rename(name, "side")
        if "type" in header and not sorts_trades_out(cells.labels(header["type"])[1]):
            header.forget("type")
        if "trade_id" in header and not _ids_name_fills(table, header, cells):
            header.forget("trade_id")
        _settle_flag(header, cells)
    header.used.clear()


def _ids_name_fills(table: Table, header: Header, cells: Cells) -> bool:
    """If different fills share an id, it is their order's, and equal ones may share it too."""
    ids = cells.hashes(header["trade_id"])
    if len(np.unique(ids)) <= max(_DISTINCT_IDS * len(ids), 1):
        return False
    keys = Keys(table, header)
    named = ids, keys.owners(cells)[0], keys.times(cells)[0]
    terms = (cells.floats(column).view(np.int64) for column in header.present("price", "size"))
    return len(distinct(*named, *terms)[0]) == len(distinct(*named)[0])


def _first_rows(table: Table, header: Header, reading: Reading) -> Cells | None:
    known = set(header.columns.values())
    others = [at for at in range(len(table.names)) if at not in known][:_MOST_OTHER_COLUMNS]
    for name in HINTS:
        if header.columns.get(name) in table.unreadable:
            header.forget(name)
    columns = sorted({*header.columns.values(), *set(others) - table.unreadable - header.left_out})
    return table.first_rows(columns, reading)


def _settle_keys(header: Header, cells: Cells) -> None:
    """A name that was told only by its form must hold what it promises."""
    for name, fits in (("symbol", bool), ("date", re.compile(r"\d{4}").search)):
        if name in header and header.unusual[name] >= BY_FORM:
            labels = cells.labels(header.columns[name])[1]
            if not any(map(fits, labels)):
                header.forget(name)
    if "date" in header and header.unusual.get("ts", 0) >= BY_FORM:
        text = cells.cell(len(cells) - 1, header.columns["date"])
        if re.search(r"\d:\d|^\d{10}", text) and "00:00:00" not in text:
            header.rename("date", "ts")
    if "fraction" in header:
        numbers = cells.any_numbers(header["fraction"])
        parts = scaled(numbers, UNIT_DECIMALS[header.units["fraction"] or "ms"])
        if np.mean((numbers[EXPONENT] <= EMPTY) & (parts >= 0) & (parts < SECOND)) < 0.9:
            header.forget("fraction")


def _refuse_32nds(cells: Cells, columns: list[int]) -> None:
    if not re.search(b"'|\xe2\x80\x99", cells.text(columns[0])[0].tobytes()):
        return
    marked = [
        (row, column, text)
        for row in range(min(len(cells), 500))
        for column in columns
        if re.search("['\u2019]", text := cells.cell(row, column))
    ]
    if marked and all(_THIRTY_SECONDS.fullmatch(text) for _, _, text in marked):
        row, column, text = marked[0]
        raise cells.error(row, f"{cells.names[column]} {text} {IN_32NDS}")


def _settle_inline_trades(header: Header, cells: Cells) -> None:
    """In a table of quotes and trades, only the rows of trades have a price."""
    if "price" in header and "size" in header and "trade_price" not in header:
        priced, quoted = (
            cells.any_numbers(column)[EXPONENT] < EMPTY
            for column in (header.columns["price"], header.level_columns(1)[0][0])
        )
        if (priced & ~quoted).any() and (quoted & ~priced).any():
            header.rename("price", "trade_price")
            header.rename("size", "trade_size")
            header.forget(*TOTALS)


def _books(header: Header, cells: Cells, ts_ns: Integers) -> Vector[Update]:
    levels = LevelColumns(header, 0)
    amounts = cells.numbers(levels.sizes)
    prices = cells.prices(levels.prices, amounts[DIGITS] != 0)
    return levels.rows(cells, ts_ns, prices, cells.sizes(levels.sizes, amounts, 4))


def _free_columns(header: Header, cells: Cells) -> list[int]:
    taken = {at for name, at in header.columns.items() if name not in _MAY_TELL_APART}
    return [at for at in cells.columns if at not in taken and at not in header.left_out]


def _settle_flag(header: Header, cells: Cells) -> None:
    for column in header.present("off_book"):
        if not all(label.lower() in FLAG_WORDS for label in cells.labels(column)[1]):
            header.forget("off_book")


def _settle_single_sides(table: Table, header: Header, cells: Cells, reading: Reading) -> None:
    books = _books(header, cells, np.zeros(len(cells), np.int64))
    header.single_sides = has_single_sides(books, Keys(table, header).owners(cells)[0])
    if header.single_sides:
        reading.note(
            f"{table.label}: most rows give only one side of the book, so the other side is taken "
            "to stay as it was."
        )


def _settle_watched(header: Header, cells: Cells) -> None:
    header.watched = [
        column
        for column in _free_columns(header, cells)
        if may_name_contracts(cells.names[column], cells.labels(column)[1], len(cells))
    ][:_MOST_WATCHED]


def _separating_column(table: Table, header: Header, cells: Cells) -> tuple[int, str] | None:
    if not (free := _free_columns(header, cells)):
        return None
    keys = Keys(table, header)
    books, streams = _books(header, cells, keys.times(cells)[0]), keys.owners(cells)[0]
    sound = ~cells.bad & books["sz"][:, :, 0].all(axis=1)
    books, streams = books[sound], streams[sound]
    for column in free:
        codes, labels = cells.labels(column)
        if separates_books(cells.names[column], labels, codes[sound], streams, books):
            return column, "symbol" if keys.fallback else "exchange"
    return None


def _settle_totals(table: Table, header: Header, cells: Cells, reading: Reading) -> None:
    """A volume is a running total if it hardly ever falls."""
    for name in TOTALS:
        if name in header and (cells.any_numbers(header[name])[EXPONENT] > EMPTY).mean() > 0.5:
            header.forget(name)
    if "total_volume" not in header or not ("turnover" in header or "last_price" in header):
        header.forget(*TOTALS)
        return
    streams = Keys(table, header).owners(cells)[0]
    order = np.argsort(streams, kind="stable")
    steps = np.diff(cells.floats(header["total_volume"])[order])[np.diff(streams[order]) == 0]
    if (steps < 0).sum() > max(1, 0.2 * (steps > 0).sum()):
        name = cells.names[header["total_volume"]]
        reading.note(f"{table.label}: {name} often falls, so it is no running total of trades.")
        header.forget(*TOTALS)
