"""A run's trade tables, set aside on disk so that any book can draw on them in time order."""

import tempfile
from dataclasses import dataclass, field
from heapq import heapify, heappop, heappush
from typing import IO

import numpy as np

from qreactive.compiled.records import Vector, as_records, dtype_of, new, unfilled
from qreactive.messages.errors import InputError
from qreactive.sources.files.reading import Reading
from qreactive.sources.limits import LARGEST, MAX_NAMES
from qreactive.sources.tables.book_rows import by_key
from qreactive.sources.tables.columns import UNNAMED, Keys, Owner, TradeColumns
from qreactive.sources.tables.headers import Header, describe
from qreactive.sources.tables.numbers import scaled
from qreactive.sources.tables.off_book import OFF_THE_BOOK, OriginColumns
from qreactive.sources.tables.repeats import Resent, TableTrade
from qreactive.sources.tables.tables import Table


@dataclass
class TradeQueue:
    """One symbol's trades. Only the stored runs that reach into the present are in memory."""

    spool: IO[bytes]
    label: str
    guessed: bool  # its name is that of a file
    taken_by: str | None = None
    total: int = 0
    used: int = 0
    resent: Resent = field(default_factory=Resent)
    stretch: int = 0  # of the last trade that was put
    _last_put_ns: int = 0
    # A heap of the stored runs: first arrival, place in the spool, count, last arrival.
    _runs: list[tuple[int, int, int, int]] = field(default_factory=list)
    _loaded: Vector[TableTrade] = field(default_factory=lambda: new(TableTrade, 0))

    def put(self, trades: Vector[TableTrade]) -> None:
        times = trades["arrival_ns"]
        trades["stretch"] = self.stretch + np.cumsum(np.diff(times, prepend=self._last_put_ns) < 0)
        self.stretch, self._last_put_ns = int(trades["stretch"][-1]), int(times[-1])
        first, last = int(trades["arrival_ns"].min()), int(trades["arrival_ns"].max())
        heappush(self._runs, (first, self.spool.seek(0, 2), len(trades), last))
        self.spool.write(trades.tobytes())
        self.total += len(trades)

    def any_until(self, until_ns: int) -> bool:
        firsts = [*self._loaded["arrival_ns"][:1].tolist(), *(run[0] for run in self._runs)]
        return any(first <= until_ns for first in firsts)

    def skip(self, until_ns: int) -> None:
        self._runs = [run for run in self._runs if run[3] > until_ns]
        heapify(self._runs)
        self._due(until_ns)

    def take(self, until_ns: int) -> Vector[TableTrade]:
        self.used += len(due := self._due(until_ns))
        return self.resent.without_copies(due)

    def _due(self, until_ns: int) -> Vector[TableTrade]:
        due, dtype = [], dtype_of(TableTrade)
        while self._runs and self._runs[0][0] <= until_ns:
            _, place, count, _ = heappop(self._runs)
            self.spool.seek(place)
            due.append(np.frombuffer(self.spool.read(count * dtype.itemsize), dtype))
        if due:
            loaded = as_records(TableTrade, np.concatenate([self._loaded, *due]))
            self._loaded = loaded[np.argsort(loaded["arrival_ns"], kind="stable")]
        count = int(np.searchsorted(self._loaded["arrival_ns"], until_ns, "right"))
        taken, self._loaded = self._loaded[:count], self._loaded[count:]
        return taken


def _outline(
    trades: Vector[TableTrade], so_far: tuple[int, int, int] | None
) -> tuple[int, int, int]:
    """The first and last time and the volume, which stay the same where fills were joined."""
    first, last, volume = so_far or (LARGEST, 0, 0)
    sizes = scaled(np.stack((trades["digits"], trades["exponent"])), 8)
    times = trades["ts_ns"]
    return min(first, int(times.min())), max(last, int(times.max())), volume + sum(sizes.tolist())


class Trades:
    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self.tables: list[tuple[Table, Header]] = []
        self.book_names: set[str] = set()  # those that come from a file's name
        self.books_have_venues = False
        self.key_columns: dict[str, str] = {}  # found in the books: symbol or exchange, by name
        self.origins: dict[str, int] = {}  # venues or kinds of trade, numbered
        self._queues: dict[Owner, TradeQueue] = {}
        self._spool: IO[bytes] | None = None

    def queue(self, symbol: str, name: str, venue: str) -> TradeQueue | None:
        """For `symbol`, which its books call `name`."""
        self._load()
        queue = self._queues.get((name, venue)) or self._queues.get((name, ""))
        guessed = name in self.book_names
        if queue is None and guessed and symbol != name:
            queue = self._queues.get((symbol, venue)) or self._queues.get((symbol, ""))
        if queue is None:
            free = [
                queue
                for (theirs, their_venue), queue in self._queues.items()
                if (guessed or queue.guessed or (theirs == name and not venue))
                and (theirs == name or theirs not in self.book_names)
                and (not venue or their_venue in ("", venue))
            ]
            if len(free) > 1 or (free and free[0].taken_by not in (None, symbol)):
                raise self._unclear(free[0])
            queue = free[0] if free else None
            if queue and name != UNNAMED:
                self._reading.note(
                    f"The trades in {queue.label} are taken to be those of {symbol}."
                )
        if queue:
            if queue.taken_by not in (None, symbol):
                raise self._unclear(queue)
            queue.taken_by = symbol
        return queue

    def _unclear(self, queue: TradeQueue) -> InputError:
        return InputError(
            "it is not clear which book these trades belong to; give the books and the trades a "
            "symbol column, name the files as X_book and X_trades, or pass --symbol",
            queue.label,
        )

    def _load(self) -> None:
        if not self.tables or self._spool is not None:
            return
        reading, contents = self._reading, dict[object, str]()
        self._spool = tempfile.TemporaryFile()  # noqa: SIM115
        for table, header in self.tables:
            for name in self.key_columns.keys() & set(header.names):
                header.assign(self.key_columns[name], header.names.index(name))
            keys, columns = Keys(table, header), TradeColumns(header, inline=False)
            origins = OriginColumns(header, with_venue=not self.books_have_venues)
            ids = header.present("trade_id")
            describe(reading, table, header, "Tardis trades" if keys.tardis else "table of trades")
            content: dict[Owner, tuple[int, int, int]] = {}
            for queue in self._queues.values():
                queue.stretch += 1
            wanted = {*keys.columns, *columns.columns, *origins.columns, *ids}
            for cells in table.read(sorted(wanted), reading):
                if reading.most_rows and cells.rows[0] >= reading.most_rows:
                    reading.note_start_only(table.label)
                    break
                columns.pass_over_others(cells)
                for off, cause in origins.off_book(cells):
                    cells.pass_over(off, OFF_THE_BOOK, cause)
                trades = unfilled(TableTrade, len(cells))
                trades["origin"] = origins.origins(cells, self.origins)
                trades["id"] = cells.hashes(*ids) if ids else 0
                trades["ts_ns"], trades["arrival_ns"] = keys.times(cells)
                trades["price"], sizes, trades["side"] = columns.read(cells)
                trades["digits"], trades["exponent"] = sizes[:, :, 0]
                codes, owners = keys.owners(cells)
                for code, picked in by_key(codes, cells.sound_rows() & (trades["digits"] > 0)):
                    # Trades of several venues may well go with one consolidated book.
                    owner = owners[code][0], owners[code][1] * self.books_have_venues
                    if keys.fallback and reading.symbol and owner[0] not in self.book_names:
                        owner = reading.symbol, owner[1]
                    if owner not in self._queues:
                        if len(self._queues) >= MAX_NAMES and owner[0] != reading.symbol:
                            if reading.symbol:
                                continue
                            cause = f"the trades have more than the limit of {MAX_NAMES:,} symbols"
                            raise InputError(f"{cause}; pick one with --symbol", table.label)
                        self._queues[owner] = TradeQueue(
                            self._spool, table.label, bool(keys.fallback)
                        )
                    self._queues[owner].put(trades[picked])
                    content[owner] = _outline(trades[picked], content.get(owner))
            twin = contents.setdefault(frozenset(content.items()), table.label)
            if content and twin != table.label:
                raise InputError(f"it has the same trades as {twin}; leave one out", table.label)

    def finish(self) -> None:
        """Notes the trades that no book had a use for."""
        self._load()
        for queue in self._queues.values():
            if queue.resent.left_out:
                self._reading.note(
                    f"{queue.label}: {queue.resent.left_out:,} trades of {queue.taken_by} repeat "
                    "earlier ones, and are left out."
                )
        if self._reading.was_cut:
            return
        for (name, _), queue in self._queues.items():
            if queue.taken_by is None and self._reading.symbol is None:
                self._reading.note(f"{queue.label}: the trades of {name} have no book table.")
            elif queue.taken_by and queue.used < queue.total:
                self._reading.note(
                    f"{queue.taken_by}: trades outside the times of its books are left out: "
                    f"{queue.total - queue.used:,} of {queue.total:,}."
                )

    def close(self) -> None:
        if self._spool:
            self._spool.close()
