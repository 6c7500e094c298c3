"""Reads files as a replay does, and writes small ones."""

import csv
import gzip
import io
from functools import cache

import numpy as np
import pandas as pd
import pytest

from qreactive.ingestor.normaliser import Normaliser
from qreactive.messages.errors import InputError
from qreactive.messages.events import KIND_NAMES
from qreactive.messages.settings import Settings
from qreactive.messages.updates import SESSION_END, SIDE_NAMES, TRADE
from qreactive.sources.open_files import open_files, open_frames
from tests.support import market

START = 1_709_285_400 * 10**9  # 2024-03-01T09:30:00Z
MS = 10**6
LEVELS = [f"{s}_{part}_{n}" for n in range(1, 6) for s in ("bid", "ask") for part in ("px", "sz")]


class Replay:
    """A source, read to its end and normalised. Its properties are for a single symbol."""

    def __init__(self, source, settings):
        self.chunks = list(source)
        self.notes, self.progress = " ".join(source.notes), source.progress()
        self.symbols = list(dict.fromkeys(chunk.symbol for chunk in self.chunks))
        self.normalisers = {symbol: Normaliser(symbol, settings) for symbol in self.symbols}
        self.batches = [self.normalisers[chunk.symbol].step(chunk) for chunk in self.chunks]
        self.feed = self.chunks[0].feed
        self.lot = 10**self.feed.size_decimals
        self.rows = np.concatenate([chunk.rows for chunk in self.chunks])
        self.books = self.rows[~np.isin(self.rows["kind"], (TRADE, SESSION_END))]
        self.trades = self.rows[self.rows["trade_sz"] > 0]
        self.states = np.concatenate([batch.states for batch in self.batches])
        self.events = np.concatenate([batch.events for batch in self.batches])
        self.tally = self.normalisers[self.symbols[0]].tally()

    def of(self, symbol):
        return np.concatenate([chunk.rows for chunk in self.chunks if chunk.symbol == symbol])

    def volumes(self, since=0):
        events = self.events[self.events["ts_ns"] >= since]
        return [events["size"][events["kind"] == kind].sum() / self.lot for kind in range(3)]

    def flow(self):
        events = self.events[self.events["kind"] < 3]
        return [(KIND_NAMES[e["kind"]], e["price"] / 1e9, e["size"] / self.lot) for e in events]

    def sided_flow(self, symbol):
        return [
            (KIND_NAMES[e["kind"]], SIDE_NAMES[e["side"]], e["price"] / 1e9, e["size"] / self.lot)
            for batch in self.batches
            for e in batch.events
            if batch.symbol == symbol and e["kind"] < 3
        ]

    def breaks(self):
        return [KIND_NAMES[kind] for kind in self.events["kind"] if kind >= 3]


def replay(*paths, tick=None, timezone=None, **options):
    settings = Settings(tick=tick, timezone=timezone)
    return Replay(open_files(paths, settings, **options), settings)


def frames(books, trades=None, **options):
    return Replay(open_frames(books, trades, Settings(), **options), Settings())


def refusal(*paths, **options):
    with pytest.raises(InputError) as caught:
        replay(*paths, **options)
    return str(caught.value)


def same(one, other):
    return one.rows.tobytes() == other.rows.tobytes()


def write(path, content):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def as_csv(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **{"lineterminator": "\n", **dialect}).writerows(rows)
    return text.getvalue()


def book(bid=100.0, ask=100.25, bid_size=10, ask_size=10, tick=0.25):
    """The cells of LEVELS."""
    return [
        cell
        for n in range(5)
        for cell in (
            *(round(bid - n * tick, 9), 20 if n else bid_size),
            *(round(ask + n * tick, 9), 20 if n else ask_size),
        )
    ]


def book_table(*books, step=1000 * MS, start=START):
    return [["ts", *LEVELS], *([start + n * step, *cells] for n, cells in enumerate(books))]


@cache
def esh4_frames():
    """The real session as a bare level-5 table and its trades, made without our readers."""
    path = market("ESH4")
    messages = pd.read_csv(path, header=None, dtype={0: str})
    with gzip.open(str(path).replace("_message_", "_orderbook_")) as stream:
        levels = pd.read_csv(stream, header=None)
    names = [f"{s}_{p}_{n}" for n in range(1, 6) for s in ("ask", "bid") for p in ("px", "sz")]
    books = levels.set_axis(names, axis=1)
    books[names[::2]] = books[names[::2]] / 10_000
    ts = pd.Timestamp("2023-12-25", tz="UTC") + pd.to_timedelta(messages[0] + "s")
    books.insert(0, "ts", ts)
    side = messages[5].map({1: "sell", -1: "buy"})
    trades = pd.DataFrame({"ts": ts, "price": messages[4] / 1e4, "size": messages[3], "side": side})
    return books, trades[messages[1] == 4]
