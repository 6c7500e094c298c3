"""Opens any set of files, or DataFrames, as one source of updates."""

import math
from collections.abc import Generator, Iterable, Iterator
from contextlib import suppress
from itertools import chain
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np

from qreactive.messages.errors import InputError, OptionError
from qreactive.messages.settings import Settings
from qreactive.messages.summaries import InputFacts
from qreactive.messages.updates import SECOND, SESSION_END, TRADE, Feed, Updates
from qreactive.sources.files.lines import first_lines
from qreactive.sources.files.reading import (
    CHUNK_ROWS,
    ColumnNames,
    NoBooks,
    Part,
    Reading,
    column_pairs,
    time_span,
    too_many_symbols,
)
from qreactive.sources.files.streams import InputFile, find_files
from qreactive.sources.levels import new_rows
from qreactive.sources.limits import MAX_SYMBOLS
from qreactive.sources.lobster.files import as_lobster, beside_a_table, lobster_parts
from qreactive.sources.survey import Survey
from qreactive.sources.turns import in_turns
from qreactive.storage.archive.layout import SymbolDay, archived_days
from qreactive.storage.stores import Location

if TYPE_CHECKING:
    from qreactive.sources.tables.findings import Findings
    from qreactive.sources.tables.trades import Trades

Paths = str | PathLike[str] | Iterable[str | PathLike[str]]


def open_files(
    paths: Paths,
    settings: Settings,
    *,
    symbol: str | None = None,
    columns: ColumnNames | None = None,
    skip_bad_lines: bool = False,
    chunk_rows: int = CHUNK_ROWS,
    most_rows: int | None = None,
    side_by_side: bool = False,
) -> "FileSource":
    """`symbol` picks one symbol from data that names them, and names data that does not.

    `columns` maps our column names to a table's own, with {n} for the number of a level.
    With `most_rows`, the files share so many rows, and only the start of each is read. With
    `side_by_side`, the files of different symbols take turns.
    """
    reading = Reading(
        settings, symbol, column_pairs(columns), skip_bad_lines, chunk_rows, most_rows=most_rows
    )
    others, archived = archives_apart(paths)
    return read_files(find_files(others), archived, reading, side_by_side=side_by_side)


def archives_apart(paths: Paths) -> tuple[list[Location], list[SymbolDay]]:
    named = [paths] if isinstance(paths, str | PathLike) else [*paths]
    if not named:
        raise OptionError("name at least one file")
    archived = {path: days for path in named if (days := archived_days(path))}
    days = [day for days in archived.values() for day in days]
    return [path for path in named if path not in archived], days


def read_files(
    files: list[InputFile],
    archived: list[SymbolDay],
    reading: Reading,
    findings: "Findings | None" = None,
    side_by_side: bool = False,
) -> "FileSource":
    pairs, others = [], []
    for file in files:
        head = file.head()
        if found := as_lobster(file, head):
            pairs.append(found)
        elif len(head) > 1000 or any(line.strip() for line in first_lines(head)):
            others.append(file)
        elif file.named:
            raise InputError("the file is empty", str(file))
        else:
            reading.note(f"Passed over {file}: the file is empty.")
    for found in beside_a_table(pairs, others):
        pairs.remove(found)
        others.append(found.file)
    parts, trades = lobster_parts(pairs, reading), None
    if archived:
        from qreactive.sources.archives import archive_parts

        parts += archive_parts(archived, reading)
    if others:
        # The other readers take a while to import, and a LOBSTER run has no use for them.
        from qreactive.sources.detect import Detector

        detector = Detector(reading, findings)
        for file in others:
            detector.add_file(file)
        detector.check(other_books=bool(parts))
        parts, trades = parts + detector.parts, detector.trades
    if not parts:
        raise NoBooks(" ".join(["no file holds an order book.", *reading.notes[:3]]))
    return FileSource(parts, trades, reading, side_by_side)


def open_frames(
    books: object,
    trades: object,
    settings: Settings,
    *,
    symbol: str | None = None,
    columns: ColumnNames | None = None,
) -> "FileSource":
    """As `open_files`, for a table of books in memory and one of trades, which may be None."""
    from qreactive.sources.detect import Detector
    from qreactive.sources.tables.frames import frame_table

    reading = Reading(settings, symbol, column_pairs(columns), from_files=False)
    detector = Detector(reading)
    detector.add_table(frame_table(books, "the books"))
    if trades is not None:
        detector.add_trades(frame_table(trades, "the trades"))
    detector.check()
    return FileSource(detector.parts, detector.trades, reading)


class FileSource:
    """Reads the parts in time order, and ends each symbol's session after each."""

    def __init__(
        self,
        parts: list[Part],
        trades: "Trades | None",
        reading: Reading,
        side_by_side: bool = False,
    ) -> None:
        self.names_of_parts = [part.symbol for part in parts]  # where only a file's name gives one
        self._side_by_side = side_by_side and not reading.symbol
        if reading.symbol and any(part.symbol == reading.symbol for part in parts):
            parts = [part for part in parts if part.symbol in (None, reading.symbol)]
        self.notes, self._reading, self._trades = reading.notes, reading, trades
        self._parts = sorted(parts, key=lambda part: part.start_ns)
        self._files = [file for part in parts for file in part.files]
        for file in self._files:
            file.done = 0.0  # it has only been looked at
        self._covered: dict[str, tuple[int, int, str]] = {}  # by the last part: from, to, its name
        self._unfinished: set[str] = set()  # the symbols of the parts that are being read
        self._surveys: dict[str, Survey] = {}
        self._updates, self._finished = self._read(), False

    def __iter__(self) -> Iterator[Updates]:
        return self._updates

    def progress(self) -> float:
        done = sum(file.size * file.done for file in self._files)
        return 1.0 if self._finished else done / max(sum(file.size for file in self._files), 1)

    def close(self) -> None:
        self._updates.close()

    def venue_of(self, symbol: str) -> str:
        return self._reading.venue_of(symbol)

    def facts(self) -> InputFacts:
        """Of what has been read so far."""
        reading = self._reading
        symbols = {
            symbol: survey.facts(
                reading.trade_origins.get(symbol, "from the books' own file"),
                reading.settings.trade_window,
            )
            for symbol, survey in self._surveys.items()
        }
        files = {label: facts for label, facts in reading.files.items() if facts.format}
        return InputFacts(files=files, symbols=symbols, suggestions=reading.suggestions)

    def _read(self) -> Generator[Updates, None, None]:
        try:
            if self._side_by_side:
                yield from in_turns(self._parts, self._read_part)
            else:
                yield from chain.from_iterable(map(self._read_part, self._parts))
            if not self._covered:
                raise self._reading.nothing_read(self._parts[0].name)
            if self._trades:
                self._trades.finish()
            for survey in self._surveys.values():
                survey.report(self._reading)
            self._finished = True
        finally:
            if self._trades:
                self._trades.close()

    def _read_part(self, part: Part) -> Iterator[Updates]:
        size, spans, unended = self._reading.chunk_rows, {}, dict[str, Feed]()
        stream = self._start_of(part)
        for updates in stream:
            symbol, rows = updates.symbol, updates.rows
            if not len(rows):
                continue
            if symbol not in spans:
                first_ns = int(rows["ts_ns"][(rows["kind"] != TRADE).argmax()])
                self._check_start(updates, first_ns, part, stream)
                spans[symbol] = first_ns
                self._unfinished.add(symbol)
            self._covered[symbol] = spans[symbol], int(rows["ts_ns"][-1]), part.name
            self._surveys[symbol].add(updates)
            unended[symbol] = updates.feed
            if rows["kind"][-1] == SESSION_END:
                del unended[symbol]
            for start in range(0, len(rows), size):
                yield updates.slice(start, start + size)
        if part.finish:
            part.finish()
        for file in (file for file in part.files if file.ends_in_mid_line):
            self._reading.note(f"{file} has no final line end: was its last number cut short?")
        if not spans and not self._reading.symbol:
            self._reading.note(f"{part.name} has no rows.")
        for symbol, feed in unended.items():
            yield Updates(symbol, feed, new_rows(np.array([self._covered[symbol][1]]), SESSION_END))
        self._unfinished -= spans.keys()

    def _start_of(self, part: Part) -> Iterator[Updates]:
        """All of it, unless the run has only so many rows to share."""
        most = self._reading.most_rows
        left = most // len(self._parts) if most else math.inf
        for updates in part.read():
            if left < 0:
                self._reading.note_start_only(part.name)
                return
            left -= len(updates.rows)
            yield updates

    def _check_start(
        self, first: Updates, first_ns: int, part: Part, rest: Iterator[Updates]
    ) -> None:
        symbol = first.symbol
        if symbol not in self._covered:
            if len(self._covered) == MAX_SYMBOLS:
                raise too_many_symbols(part.name)
            self._surveys[symbol] = Survey(symbol)
            return
        start_ns, end_ns, other = self._covered[symbol]
        if first_ns <= start_ns or first_ns < end_ns - SECOND or symbol in self._unfinished:
            last_ns = first_ns
            with suppress(InputError):
                for updates in chain([first], rest):
                    if updates.symbol == symbol:
                        last_ns = int(updates.rows["ts_ns"].max(initial=last_ns))
            raise InputError(
                f"it overlaps {other} in time, for {symbol}: this runs from "
                f"{time_span(first_ns, last_ns)}, and that from {time_span(start_ns, end_ns)}. The "
                "same events would count twice; leave one of them out, or replay them apart",
                part.name,
            )
