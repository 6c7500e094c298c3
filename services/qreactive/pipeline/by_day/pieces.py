"""A piece: one symbol's updates of one day, from one group of files, as the readers gave them."""

import hashlib
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta, tzinfo
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from qreactive.ingestor.judged import Judged
from qreactive.messages.errors import InputError
from qreactive.messages.events import Event, EventBatch, State
from qreactive.messages.inputs import Inputs
from qreactive.messages.settings import Settings
from qreactive.messages.updates import SECOND, TRADE, Feed, Update, Updates
from qreactive.pipeline.by_day.folder import WORK, Folder
from qreactive.state.fields import by_name, from_names
from qreactive.state.packing import pack, unpacked

_LENGTH = struct.Struct("<q")


class Piece(msgspec.Struct, frozen=True):
    symbol: str
    day: str
    name: str  # in the folder
    rows: int
    first_ns: int
    last_ns: int


@dataclass
class _Draft:
    symbol: str
    day: str
    end_ns: int  # of its day
    path: Path
    first_ns: int
    last_ns: int = 0
    rows: int = 0
    content: "hashlib._Hash" = field(default_factory=hashlib.sha256)


class Cutter:
    """Keeps its pieces in a local folder, so that none appears unless all the files are sound."""

    def __init__(self, scratch: Path, settings: Settings) -> None:
        self._scratch, self._settings = scratch, settings
        self._drafts, self.newest = list[_Draft](), dict[str, _Draft]()

    def add(self, updates: Updates) -> None:
        """A day begins with two books in a row, so that one stray time begins none."""
        times, books = updates.rows["ts_ns"], np.flatnonzero(updates.rows["kind"] != TRADE)
        sure = np.minimum(times[books], np.r_[times[books[1:]], times[books[-1:]]])
        zone, start = self._settings.zone(updates.feed.zone), 0
        if updates.symbol not in self.newest:
            self._begin(updates.symbol, int(sure[0] if len(sure) else times[0]), zone)
        while len(later := np.flatnonzero(sure >= self.newest[updates.symbol].end_ns)):
            stop = int(books[later[0]])
            self._append(updates.slice(start, stop))
            self._begin(updates.symbol, int(sure[later[0]]), zone)
            start = stop
        self._append(updates.slice(start))

    def store(self, folder: Folder) -> list[Piece]:
        pieces = []
        for draft in (draft for draft in self._drafts if draft.rows):
            name = f"{WORK}/pieces/{draft.content.hexdigest()[:24]}"
            folder.store.put(name, draft.path)
            pieces.append(
                Piece(draft.symbol, draft.day, name, draft.rows, draft.first_ns, draft.last_ns)
            )
        return pieces

    def _begin(self, symbol: str, ts_ns: int, zone: tzinfo) -> None:
        day = datetime.fromtimestamp(ts_ns // SECOND, zone).date()
        end_ns = int(datetime.combine(day + timedelta(1), time(), zone).timestamp()) * SECOND
        path = self._scratch / str(len(self._drafts))
        self.newest[symbol] = _Draft(symbol, day.isoformat(), max(end_ns, ts_ns + 1), path, ts_ns)
        self._drafts.append(self.newest[symbol])

    def _append(self, updates: Updates) -> None:
        if len(updates.rows):
            draft, data = self.newest[updates.symbol], _packed(updates)
            draft.rows, draft.last_ns = (
                draft.rows + len(updates.rows),
                updates.rows["ts_ns"].item(-1),
            )
            draft.content.update(data)
            with draft.path.open("ab") as file:
                file.writelines((_LENGTH.pack(len(data)), data))


class PieceSource:
    def __init__(self, folder: Folder, symbol: str, pieces: list[Piece]) -> None:
        self.notes: list[str] = []
        self._folder, self._symbol, self._pieces = folder, symbol, pieces

    def __iter__(self) -> Iterator[Updates]:
        for piece in self._pieces:
            rows, label = 0, self._folder.store.label(piece.name)
            with self._folder.store.open(piece.name) as file:
                while len(header := file.read(_LENGTH.size)) == _LENGTH.size:
                    size = min(max(_LENGTH.unpack(header)[0], 0), file.size())
                    with unpacked(file.read(size), label) as saved:
                        updates = _unpacked(self._symbol, saved)
                    rows += len(updates.rows)
                    yield updates
            if rows != piece.rows:
                raise InputError("it is cut short; remove it, and run again", label)

    def progress(self) -> None:
        return None

    def close(self) -> None:
        pass


def _packed(updates: Updates) -> bytes:
    fields = {"feed": updates.feed, "rows": by_name(Update, updates.rows), "inputs": updates.inputs}
    if isinstance(updates, Judged):
        first = updates.rows["source_row"].item(0) - updates.books.states["seq"].item(0)
        books = updates.books.slice(first, first + len(updates.rows))
        own = by_name(State, books.states), by_name(Event, books.events), books.inputs
        fields["judged"] = [*own, updates.first_seq]
    return pack(fields)


def _unpacked(symbol: str, saved: dict[str, Any]) -> Updates:
    feed, rows = Feed(**saved["feed"]), from_names(Update, saved["rows"])
    if "judged" not in saved:
        return Updates(symbol, feed, rows, inputs=_inputs(saved["inputs"]))
    states, events, inputs, first_seq = saved["judged"]
    books = from_names(State, states), from_names(Event, events), _inputs(inputs)
    return Judged(symbol, feed, rows, EventBatch(symbol, feed, *books), first_seq)


def _inputs(saved: list[Any] | None) -> Inputs | None:
    return Inputs(tuple(saved[0]), saved[1]) if saved else None
