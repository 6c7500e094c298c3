"""Tells what each file is from its content, and sorts a run's files into parts."""

from functools import partial

from qreactive.messages.errors import InputError, OptionError
from qreactive.sources.databento import dbn
from qreactive.sources.databento.exports import table_runs
from qreactive.sources.databento.files import Databento
from qreactive.sources.files.reading import Part, Reading
from qreactive.sources.files.streams import InputFile
from qreactive.sources.recordings import is_recording, read_recording
from qreactive.sources.tables.book_tables import BookTables, LevelsReader
from qreactive.sources.tables.headers import Header, check_mapping, read_header
from qreactive.sources.tables.tables import PARQUET_MAGIC, Table, parquet_table, text_table
from qreactive.sources.tables.trades import Trades
from qreactive.sources.tardis.files import IncrementsReader

_FOREIGN = {
    b"7z\xbc\xaf": "a 7z archive; unpack it first",
    b"BZh": "compressed with bzip2; unpack it, or use gzip, zstd or zip",
    b"PK\3\4": "a spreadsheet, or a zip inside another archive; save the table as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save the table as CSV",
    b"ARROW1": "an Arrow file; save the table as Parquet",
}


class _NoBooks(InputError):
    """Not damaged, but of no use to us. In a folder or an archive, such a file is passed over."""


class Detector:
    """For every format but LOBSTER."""

    def __init__(self, reading: Reading) -> None:
        check_mapping(reading.columns)
        self.parts: list[Part] = []
        self.trades = Trades(reading)
        self._reading, self._mapped = reading, set[str]()
        self._databento, self._book_tables = Databento(reading), BookTables(reading, self.trades)

    def add_file(self, file: InputFile) -> None:
        try:
            self._add_file(file, file.head(1 << 18))
        except _NoBooks as error:
            if file.named:
                raise
            self._reading.note(f"Passed over {error}.")

    def _add_file(self, file: InputFile, head: bytes) -> None:
        foreign = next((kind for magic, kind in _FOREIGN.items() if head.startswith(magic)), None)
        if foreign or head[257:262] == b"ustar":
            raise _NoBooks(f"it is {foreign or 'a tar archive; unpack it first'}", str(file))
        if head.startswith(dbn.MAGIC) and head[3:4] < b" ":
            if not dbn.holds_books(head):
                raise _no_depth(str(file))
            self.parts.append(self._databento.part(file, str(file), partial(dbn.dbn_runs, file)))
        elif head.startswith(PARQUET_MAGIC):
            self.add_table(parquet_table(file))
        elif is_recording(head):
            self.parts.append(read_recording(file, self._reading))
        elif table := text_table(file, head, lambda names: len(self._header("", names).columns)):
            self.add_table(table)
        else:
            raise _unknown(str(file), "")

    def add_table(self, table: Table) -> None:
        header = self._header(table.label, table.names)
        self._mapped |= header.mapped
        if "rtype" in header and not ("order_id" in header or len(header.ranks()) > 1):
            raise _no_depth(table.label)
        if "action" in header and "flags" in header and (header.ranks() or "order_id" in header):
            runs = partial(table_runs, table, header)
            self.parts.append(self._databento.part(table.file, table.label, runs))
        elif header.ranks() or "is_snapshot" in header:
            kind = LevelsReader if header.ranks() else IncrementsReader
            self.parts.append(self._book_tables.part(kind, table, header))
        elif (
            ("price" in header or "trade_price" in header)
            and "ts" in header
            and _only_trades(table)
        ):
            self.trades.tables.append((table, header))
        else:
            raise _unknown(
                table.label, f" (its columns start {', '.join(table.names[:6])[:120]!r})"
            )

    def add_trades(self, table: Table) -> None:
        header = self._header(table.label, table.names)
        self._mapped |= header.mapped
        self.trades.tables.append((table, header))

    def check(self, *, other_books: bool = False) -> None:
        """Once every file has been added."""
        if unused := sorted(set(self._reading.columns) - self._mapped):
            pair = f"{unused[0]}={self._reading.columns[unused[0]]}"
            raise OptionError(f"columns: {pair} matches no column of any table")
        if self.trades.tables and not self.parts and not other_books:
            cause = "it holds trades but no book; name the file with the order book too"
            raise InputError(cause, self.trades.tables[0][0].label)

    def _header(self, label: str, names: list[str]) -> Header:
        return read_header(label, names, self._reading.columns)


def _only_trades(table: Table) -> bool:
    """A table of orders or events, our own output among them, also has a price and a size."""
    if "_liquidations_" in table.file.name:
        return False  # Tardis gives them the columns of trades, among which they already are
    return not {"kind", "action", "event", "event_type"} & {name.lower() for name in table.names}


def _no_depth(label: str) -> _NoBooks:
    return _NoBooks(
        "it is a Databento schema with no book of five levels; use MBP-10 or MBO", label
    )


def _unknown(label: str, detail: str) -> _NoBooks:
    return _NoBooks(
        f"it is not LOBSTER, Databento, Tardis, a recording, or a table with the columns ts, "
        f"bid_px_1, bid_sz_1, ... or ts, price, size{detail}; --columns maps other names",
        label,
    )
