"""Tells what each file is from its content, and sorts a run's files into parts."""

from collections.abc import Callable
from functools import partial

from qreactive.messages.errors import InputError, OptionError
from qreactive.sources.binance.files import dump_names
from qreactive.sources.databento import dbn
from qreactive.sources.databento.exports import Runs, table_runs, table_schema
from qreactive.sources.databento.files import Databento
from qreactive.sources.databento.json_lines import json_table
from qreactive.sources.files.lines import LEGACY, encoding_of, first_lines
from qreactive.sources.files.reading import Part, Reading, TradesAlone
from qreactive.sources.files.streams import InputFile
from qreactive.sources.foreign import foreign_binary, foreign_table, foreign_text, text_hint
from qreactive.sources.recordings import is_recording, read_recording
from qreactive.sources.tables import parquet
from qreactive.sources.tables.book_tables import BookTables
from qreactive.sources.tables.findings import Findings
from qreactive.sources.tables.first_rows import settle_books, settle_trades
from qreactive.sources.tables.headers import Header, check_mapping, read_header
from qreactive.sources.tables.level_tables import LevelsReader
from qreactive.sources.tables.tables import Table, text_table
from qreactive.sources.tables.trades import Trades
from qreactive.sources.tardis.files import IncrementsReader

_SCHEMAS = ("MBO", "MBP-10", "MBP-1")


class _NoBooks(InputError):
    """Not damaged, but of no use to us. In a folder or an archive, such a file is passed over."""


class Detector:
    """For every format but LOBSTER."""

    def __init__(self, reading: Reading, findings: Findings | None = None) -> None:
        check_mapping(reading.columns)
        self.parts: list[Part] = []
        self.trades = Trades(reading)
        self._reading, self._mapped = reading, set[tuple[str, str]]()
        self._databento = Databento(reading)
        self._book_tables = BookTables(reading, self.trades, findings or Findings())
        # A folder often holds one market in several forms. These are read for want of a better.
        self._best_quotes: list[tuple[str, Callable[[], None]]] = []
        self._messages: list[tuple[str, Callable[[], None]]] = []
        self._quoted_trades: list[tuple[Table, Header]] = []

    def add_file(self, file: InputFile) -> None:
        try:
            self._add_file(file, file.head(1 << 18))
        except _NoBooks as error:
            if file.named:
                raise
            self._reading.note(f"Passed over {error}.")

    def _add_file(self, file: InputFile, head: bytes) -> None:
        if foreign := foreign_binary(head):
            raise _NoBooks(f"it is {foreign}", str(file))
        if head.startswith(dbn.MAGIC) and head[3:4] < b" ":
            self._add_databento(file, str(file), dbn.schema_of(head), partial(dbn.dbn_runs, file))
            self._reading.facts_of(str(file)).encoding = "DBN"
        elif head.startswith(parquet.MAGIC):
            self.add_table(parquet.parquet_table(file))
        elif table := json_table(file, head):
            self.add_table(table)
        elif is_recording(head):
            self.parts.append(read_recording(file, self._reading))
        elif foreign := foreign_text(head):
            raise _NoBooks(f"it is {foreign}", str(file))
        else:
            self._add_text(file, head)

    def _add_text(self, file: InputFile, head: bytes) -> None:
        names = dump_names(first_lines(head[:1000])[0])
        table = text_table(file, head, lambda names: len(self._header("", names).columns), names)
        try:
            if table is None:
                raise _unknown(str(file), "")
            self.add_table(table)
        except InputError as error:
            raise type(error)(error.cause + text_hint(head), error.path, error.line) from None
        if encoding := LEGACY.get(encoding_of(head) or ""):
            self._reading.note(f"{file} is not in UTF-8, and is read as {encoding}.")

    def add_table(self, table: Table) -> None:
        if {"seq", "ts_ns"} < (names := {*table.names}) and (
            {"kind", "level", "queue"} < names or "open_ns" in names
        ):
            raise _NoBooks(
                "it holds events that qreactive wrote, without what a replay needs. Replay their "
                "source, or the whole folder of `qreactive archive`",
                table.label,
            )
        header = self._header(table.label, table.names)
        self._mapped |= header.mapped
        priced = "price" in header or "trade_price" in header
        if "rtype" in header or (
            "action" in header and "flags" in header and (header.ranks() or "order_id" in header)
        ):
            schema = table_schema(table, header, self._reading)
            self._add_databento(table.file, table.label, schema, partial(table_runs, table, header))
        elif header.ranks() and not header.numbered and "price" in header and "size" in header:
            self._quoted_trades.append((table, header))
        elif len(header.ranks()) == 1 and not table.file.named:
            self._best_quotes.append((table.label, partial(self._add_books, table, header)))
        elif header.ranks() or "is_snapshot" in header:
            self._add_books(table, header)
        elif foreign := foreign_table(header):
            raise _NoBooks(f"it is {foreign}", table.label)
        elif "_liquidations_" in table.file.name:
            raise _NoBooks("it holds liquidations, which are among the trades too", table.label)
        elif not (priced and "ts" in header):
            start = ", ".join(table.names[:6])[:120]
            raise _unknown(table.label, f" (its columns start {start!r})")
        elif _is_event_log(table) and not table.file.named:
            self._messages.append((table.label, partial(self.add_trades, table)))
        else:
            self.add_trades(table)

    def add_trades(self, table: Table) -> None:
        header = self._header(table.label, table.names)
        self._mapped |= header.mapped
        settle_trades(table, header, self._reading)
        self.trades.tables.append((table, header))

    def check(self, *, other_books: bool = False) -> None:
        """Once every file has been added."""
        self._add_unless(bool(self.parts) or other_books, self._best_quotes, "deeper books")
        has_books = bool(self.parts) or other_books
        for table, header in self._quoted_trades:
            if has_books:
                self.add_trades(table)
            else:
                self._add_books(table, header)
        self._add_unless(bool(self.trades.tables), self._messages, "tables of trades alone")
        unused = sorted(set(self._reading.columns) - self._mapped)
        if unused and not self._reading.is_share:
            raise OptionError(f"columns: {'='.join(unused[0])} matches no column of any table")
        if self.trades.tables and not self.parts and not other_books:
            table, header = self.trades.tables[0]
            held = "order messages" if "order_id" in header else "trades"
            cause = f"it holds {held} but no book; name the file with the order book too"
            raise TradesAlone(cause, table.label)

    def _add_unless(
        self, has_better: bool, waiting: list[tuple[str, Callable[[], None]]], better: str
    ) -> None:
        for label, add in waiting:
            if has_better:
                self._reading.note(
                    f"Passed over {label}, as there are {better}; name it to use it."
                )
            else:
                add()

    def _add_books(self, table: Table, header: Header) -> None:
        if header.ranks():
            self.trades.key_columns |= settle_books(table, header, self._reading)
        kind = LevelsReader if header.ranks() else IncrementsReader
        self.parts.append(self._book_tables.part(kind, table, header))

    def _add_databento(self, file: InputFile, label: str, schema: str | None, runs: Runs) -> None:
        """`schema` is None where the file does not state one."""
        if schema not in (*_SCHEMAS, None):
            cause = f"it is Databento's {schema}, which lacks the book's changes"
            raise _NoBooks(f"{cause}; use MBP-10, MBP-1 or MBO", label)

        def add() -> None:
            self.parts.append(self._databento.part(file, label, runs))
            self._reading.facts_of(label).format = f"Databento {schema or 'records'}"

        if schema == "MBP-1" and not file.named:
            self._best_quotes.append((label, add))
        else:
            add()

    def _header(self, label: str, names: list[str]) -> Header:
        return read_header(label, names, self._reading.columns)


def _is_event_log(table: Table) -> bool:
    return bool({"kind", "action", "event", "event_type"} & {name.lower() for name in table.names})


def _unknown(label: str, detail: str) -> _NoBooks:
    return _NoBooks(
        f"it is not LOBSTER, Databento, Tardis, a recording, or a table with the columns ts, "
        f"bid_px_1, bid_sz_1, ... or ts, price, size{detail}; --columns maps other names",
        label,
    )
