"""A desk's day on the rig: JSON books of a simulated market, and the operator's commands."""

import json
from functools import cache

import numpy as np
from typer.testing import CliRunner

from qreactive.bus.topics import BOOKS, SIGNALS
from qreactive.cli.app import app
from qreactive.messages.journal import DAY_NS
from qreactive.messages.updates import ASK, PRICE_SCALE, TRADE
from qreactive.pipeline.kafka.archive import Archiver
from qreactive.pipeline.kafka.control import Control
from qreactive.sources.simulated.demo import demo_source
from qreactive.storage.stores import Store
from tests.faults.fleet import wait_until


@cache
def market():
    batches = [u for u in demo_source(seed=5, duration=7200) if u and u.symbol == "SIM-FUTURE"]
    rows = np.concatenate([updates.rows for updates in batches])[:-1]
    assert TRADE not in rows["kind"] and not batches[0].feed.size_decimals
    return rows


def books(symbol, start, stop, day=0):
    for row in market()[start:stop]:
        message = {"symbol": symbol, "ts_ns": int(row["ts_ns"]) + day * DAY_NS}
        for name, prices, sizes in zip(("bids", "asks"), row["px"], row["sz"], strict=True):
            message[name] = [
                [p / PRICE_SCALE, int(s)] for p, s in zip(prices, sizes, strict=True) if s
            ]
        if row["trade_sz"]:
            side = "buy" if row["trade_side"] == ASK else "sell"
            price, size = row["trade_px"] / PRICE_SCALE, int(row["trade_sz"])
            message["trade"] = {"price": price, "size": size, "side": side}
        yield message | {"feed": {"size_decimals": 0}}


class Desk:
    def __init__(self, rig):
        self.rig, self.sent, self.last = rig, {}, {}

    def send(self, symbol, messages):
        for message in messages:
            self.rig.writer.publish(BOOKS, symbol, json.dumps(message).encode())
            self.sent[symbol], self.last[symbol] = self.sent.get(symbol, 0) + 1, message
        self.rig.writer.wait(self.rig.writer.outstanding())

    def play(self, symbol, start, stop, day=0):
        """Returns the last signal."""
        self.send(symbol, books(symbol, start, stop, day))
        return self.answered(symbol)

    def close(self, symbol):
        kept = {name: self.last[symbol][name] for name in ("symbol", "ts_ns", "feed")}
        self.send(symbol, [kept | {"break": "session_end"}])
        return self.answered(symbol)

    def newest(self, symbol):
        cluster, key = self.rig.cluster, symbol.encode()
        place = cluster.place(SIGNALS, cluster.partition_of(symbol))
        end = cluster.end_offsets([place])[place]
        own = [r.value for r in cluster.read({place: (max(end - 200, 0), end)}) if r.key == key]
        return json.loads(own[-1]) if own else {"seq": -1}

    def answered(self, symbol):
        def last():
            return (signal := self.newest(symbol))["seq"] >= self.sent[symbol] - 1 and signal

        return wait_until(last, f"the signals of {symbol}")

    def warm(self, symbol, events=1000):
        """The model in use, once it rests on so many events."""

        def in_use():
            board = Control(self.rig.cluster).scoreboards(symbol).get(symbol)
            return board and board.model and board.model.events >= events and board.model

        return wait_until(in_use, f"a model of {symbol}")

    def model(self, *arguments):
        """What `qreactive model` prints."""
        place = "--kafka", self.rig.address, "--prefix", self.rig.prefix
        words = ["model", *map(str, arguments), *place]
        return CliRunner().invoke(app, words, catch_exceptions=False).stdout

    def archive(self, folder, **policy):
        store = Store(folder)
        self.rig.start("archive", lambda r: Archiver(r, store).run(once=True), **policy).result()
