"""Small markets written by hand, or drawn at random, as UPDATE rows."""

from functools import cache

import numpy as np

import qreactive
from qreactive.ingestor.normaliser import Normaliser
from qreactive.messages.events import KIND_NAMES, MARKET
from qreactive.messages.settings import Settings
from qreactive.messages.updates import BOOK, DEPTH, SIDE_NAMES, TRADE, UPDATE, Feed, Updates
from qreactive.simulator.market import new_recorder
from qreactive.simulator.memoryless.chain import build_chain
from qreactive.sources.open_files import open_files
from qreactive.sources.simulated.market import START_NS, SimulatedSource
from tests.support import market, shared

CENT = 10**7
BIDS = {100: 10, 99: 20, 98: 30, 97: 40, 96: 50}
ASKS = {101: 10, 102: 20, 103: 30, 104: 40, 105: 50}


def book(seconds, bids=BIDS, asks=ASKS, kind=BOOK, hit=None):
    """Prices are in cents. `hit` is a trade in the same row: (side, price, size)."""
    row = np.zeros(1, UPDATE)
    row["ts_ns"], row["kind"] = START_NS + round(seconds * 1e9), kind
    for side, levels in enumerate((bids, asks)):
        present = sorted((price for price in levels if levels[price]), reverse=side == 0)
        for rank, price in enumerate(present[:DEPTH]):
            row["px"][0, side, rank], row["sz"][0, side, rank] = round(price * CENT), levels[price]
    if hit:
        row["trade_side"], row["trade_px"], row["trade_sz"] = hit[0], round(hit[1] * CENT), hit[2]
    return row


def trade(seconds, side, price, size):
    return book(seconds, {}, {}, TRADE, (side, price, size))


def updates(*rows, **feed):
    return Updates("X", Feed(**feed), np.concatenate(rows))


def normalised(given, **settings):
    return Normaliser(given.symbol, Settings(**settings)).step(given)


def flow(batch):
    return [
        (KIND_NAMES[e["kind"]], SIDE_NAMES[e["side"]], e["price"] / CENT, e["size"])
        for e in batch.events
        if e["kind"] <= MARKET
    ]


def breaks(batch):
    return [KIND_NAMES[kind] for kind in batch.events["kind"] if kind > MARKET]


def joined(chunks):
    chunks = list(chunks)
    return Updates(chunks[0].symbol, chunks[0].feed, np.concatenate([c.rows for c in chunks]))


def pieces(given, sizes):
    """Cut into batches of these sizes, over and over."""
    edges = np.cumsum(np.resize(sizes, len(given.rows)))
    parts = np.split(given.rows, edges[edges < len(given.rows)])
    return [Updates(given.symbol, given.feed, rows) for rows in parts]


@cache
def real(symbol):
    return joined(open_files(market(symbol), Settings()))


@cache
def replayed(symbol, model="memory"):
    return qreactive.replay(market(symbol), settings=Settings(model=model))


def paper(name):
    return qreactive.load_model(shared(f"paper/{name}-intensities.csv"))


def simulated(table, seconds, theta=0.0, theta_reinit=0.0, seed=0):
    recorder = new_recorder(
        "X", build_chain(table, theta, theta_reinit), seed, START_NS, CENT, 10_000
    )
    return joined(SimulatedSource([recorder], seconds))
