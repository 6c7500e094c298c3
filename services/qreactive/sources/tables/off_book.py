"""Trades that did not happen on the book: known by what they are called, or by what they do."""

import re

import numpy as np

from qreactive.compiled.records import Vector
from qreactive.messages.updates import TRADE, Update
from qreactive.sources.levels import Integers, Mask
from qreactive.sources.tables.cells import Cells
from qreactive.sources.tables.headers import Header
from qreactive.sources.tables.row_types import FLAG_WORDS, OFF_BOOK
from qreactive.sources.trade_sizes import volumes_of

OFF_THE_BOOK = "Trades left out as made off the book or off the exchange"
# D is FINRA on the US tapes. The rest are its facilities' names, and Europe's codes.
_REPORTING_VENUE = re.compile(r"d|finra.*|.*trf.*|.*adf|fin[ncyr]|xoff|sint|off")
# Databento's numbers for those.
_REPORTING_PUBLISHER = re.compile(r"1[7-9]|5[4-6]|6[89]|70|8[2-5]|98|10[0346]|13[0-2]")
# The US tapes' sale conditions for a price agreed elsewhere, at another time, or in a cross.
_TAPE_CONDITIONS, _OFF_TAPE = re.compile(r"[@a-z\d ]{0,4}"), re.compile(r"[bcghlmnopqruvwz4-79]")
_JUDGED, _TELLING = 20_000, 30  # volumes in all, and of one origin
_GOOD_SHARE, _FAR_LESS = 0.3, 4
_MOST_ORIGINS, _MOST_NAMED = 256, 12


class OriginColumns:
    """The columns that say where a trade was made, and how."""

    def __init__(self, header: Header, *, with_venue: bool) -> None:
        self._venues = header.present("trade_venue", *["exchange"] * with_venue)
        self._facilities = header.present("facility")
        self._publishers = header.present("publisher_id") if with_venue else []
        self._conditions, self._flags = header.present("condition"), header.present("off_book")
        self.columns = [*self._venues, *self._conditions, *self._flags]
        self.columns += self._facilities + self._publishers
        self._has_ordinary = set[int]()  # columns

    def off_book(self, cells: Cells) -> list[tuple[Mask, str]]:
        """By column: the rows, and what the first says. A table of nothing else is left alone."""
        found = []
        for column in self.columns:
            codes, labels = cells.labels(column)
            off = np.array(self._are_off(column, [label.lower() for label in labels]))
            self._has_ordinary |= set() if off.all() else {column}
            if off.any() and column in self._has_ordinary:
                first = labels[codes[off[codes].argmax()]]
                found.append((off[codes], f"{cells.names[column]} is {first[:50]!r}"))
        return found

    def origins(self, cells: Cells, names: dict[str, int]) -> Integers:
        """Each row's venue, or else its condition, as a number in `names`."""
        for column in [*self._venues, *self._publishers, *self._conditions][:1]:
            codes, labels = cells.labels(column)
            for label in labels[: max(_MOST_ORIGINS - len(names), 0)]:
                names.setdefault(f"{cells.names[column]} {label[:20]!r}", len(names))
            known = [names.get(f"{cells.names[column]} {label[:20]!r}", 0) for label in labels]
            return np.array(known)[codes]
        return np.zeros(len(cells), np.int64)

    def _are_off(self, column: int, words: list[str]) -> list[bool]:
        if column in self._flags:
            return [FLAG_WORDS.get(word, False) for word in words]
        if column in self._facilities:  # any number but 0 names one
            return [FLAG_WORDS.get(word, word not in ("nan", "null", "none")) for word in words]
        if column in self._publishers:
            return [bool(_REPORTING_PUBLISHER.fullmatch(word)) for word in words]
        if column in self._venues:
            return [bool(_REPORTING_VENUE.fullmatch(one) or OFF_BOOK.search(one)) for one in words]
        on_tape = any("@" in word for word in words) and all(map(_TAPE_CONDITIONS.fullmatch, words))
        return [bool((_OFF_TAPE if on_tape else OFF_BOOK).search(word)) for word in words]


class Origins:
    """One symbol's. An origin whose trades hardly ever show in the book is another book's."""

    def __init__(self, names: dict[str, int]) -> None:
        self._names = names
        self._volumes, self._shown = np.zeros((2, _MOST_ORIGINS + 1), np.int64)
        self._foreign, self._left_out = np.zeros(_MOST_ORIGINS + 1, bool), 0

    def correct(self, rows: Vector[Update], places: Integers, origins: Integers) -> None:
        """The trades at these places have these origins."""
        if self._volumes.sum() < _JUDGED and (rows["kind"] != TRADE).any():
            volumes = volumes_of(rows, places[:_JUDGED], origins[:_JUDGED])
            np.add.at(self._volumes, origins[volumes.trade], 1)
            shown = (volumes.decreases == volumes.size[:, None]).any(axis=1)
            np.add.at(self._shown, origins[volumes.trade], shown)
            shares, telling = self._shown / self._volumes.clip(1), self._volumes >= _TELLING
            best = shares[telling].max(initial=0)
            self._foreign = telling & (best >= _GOOD_SHARE) & (_FAR_LESS * shares < best)
        foreign = places[self._foreign[origins]]
        rows["trade_sz"][foreign], self._left_out = 0, self._left_out + len(foreign)

    def finding(self, symbol: str) -> str | None:
        seen = {name: at for name, at in self._names.items() if self._volumes[at]}
        if len(seen) < 2:
            return None
        largest = sorted(seen, key=lambda name: -self._volumes[seen[name]])[:_MOST_NAMED]
        shares = (
            f"{name} {self._shown[seen[name]] / self._volumes[seen[name]]:.0%}" for name in largest
        )
        text = (
            f"the trades of {symbol} come from several venues or kinds, and the book shows this "
            f"share of each as a decrease: {', '.join(shares)}."
        )
        if not self._left_out:
            return f"{text} All count as trades on this book; remove any that are not."
        foreign = ", ".join(name for name, at in seen.items() if self._foreign[at]) or "some"
        return f"{text} So {self._left_out:,} of {foreign} are left out as made elsewhere."
