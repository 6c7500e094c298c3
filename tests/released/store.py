"""Keeps what this checkout writes, for every later one to open. Run it once, on a release:

    python -m tests.released.store tests/released/stored/COMMIT

All the data is simulated or made up. Never rewrite a folder under stored/.
"""

import gzip
import json
import os
import random
import signal
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import msgspec
import pandas as pd

import qreactive
from deploy.kafka.broker import LocalBroker
from qreactive.bus.topics import BOOKS, CHECKPOINTS, ORDER_UPDATES, ORDERS, TOPICS
from qreactive.messages.updates import Updates
from qreactive.pipeline.symbol import SERVICES, SymbolPipeline
from tests.books import simulated
from tests.bus.rig import Rig
from tests.faults.fleet import Fleet, wait_until
from tests.memoryless_table import made_up_table
from tests.released.surface import surface
from tests.sources.live.binance_venue import Binance
from tests.sources.live.databento_gateway import KEY, Gateway, mbp
from tests.sources.live.kraken_venue import Kraken, kraken_trade
from tests.support import ROOT, command

SYMBOL, LIVE_SYMBOL = "intensities", "BTC/USD"
ROWS_BEFORE_THE_STOP = 1800
LIVE_BOOKS = 400
STEP_ROWS = 3000
RELEASES = Path(__file__).with_name("stored")
STORED = sorted(RELEASES.iterdir())


def succeed(*arguments):
    subprocess.run(command(*arguments), check=True, capture_output=True)


def json_books(market, symbol):
    for row in pd.read_csv(market).to_dict("records"):
        book = {"symbol": symbol, "ts_ns": row["ts_ns"]}
        for side in ("bid", "ask"):
            levels = ([row[f"{side}_px_{n}"], row[f"{side}_sz_{n}"]] for n in range(1, 6))
            book[f"{side}s"] = [level for level in levels if level[1] > 0]
        if row["trade_size"] > 0:
            book["trade"] = {part: row[f"trade_{part}"] for part in ("price", "size", "side")}
        yield book | ({"break": "snapshot"} if row["snapshot"] else {})


def store_recordings(folder, market):
    def kraken(venue, size):
        venue.change("BTC/USD", "bids", 100.0, size)
        venue.send(kraken_trade("BTC/USD", "sell", 100.0, 1))

    def binance(venue, size):
        venue.change("BTCUSDT", "b", {"100.00": str(size)})
        venue.send(venue.books["BTCUSDT"].trade("100.00", "1", True))

    def databento(venue, size):
        venue.send(mbp(11, size), mbp(11, size, action="T", side="A"))

    folder.mkdir()
    for feed, symbol, venue, change, sign_of_a_book in (
        ("kraken", "BTC/USD", Kraken(), kraken, b"checksum"),
        ("binance", "BTCUSDT", Binance(), binance, b"lastUpdateId"),
        ("databento", "GLBX.MDP3:ESH7", Gateway(), databento, b" data "),
    ):
        frames = folder / f"{feed}.frames"
        options = ("--symbol", symbol, "--address", venue.address, "--record", frames)
        with (
            closing(venue),
            subprocess.Popen(
                command("ingest", "--feed", feed, *options),
                stdout=subprocess.PIPE,
                env=os.environ | {"DATABENTO_API_KEY": KEY},
            ) as process,
        ):
            wait_until(lambda f=frames, s=sign_of_a_book: f.exists() and s in f.read_bytes(), feed)
            for size in random.Random(0).choices(range(1, 1000), k=30):
                change(venue, size)
            for _ in range(25):
                process.stdout.readline()
            process.send_signal(signal.SIGTERM)
            process.communicate()
    lines = "".join(f"{json.dumps(book)}\n" for book in [*json_books(market, LIVE_SYMBOL)][:100])
    piped = command("ingest", "--feed", "stdin", "--record", folder / "stdin.frames")
    subprocess.run(piped, input=lines, text=True, check=True, capture_output=True)
    for frames in folder.glob("*.frames"):
        qreactive.replay(frames).events.to_parquet(frames.with_suffix(".events.parquet"))
        frames.with_suffix(".frames.gz").write_bytes(gzip.compress(frames.read_bytes(), mtime=0))
        frames.unlink()


def store_deployment(path, market, scratch):
    """Stops the services in mid-session, and keeps every topic with the groups' offsets."""
    broker = LocalBroker(scratch).start()
    try:
        with Rig(broker.address) as rig, Fleet(rig.address, rig.prefix, scratch) as fleet:
            deploy(rig, fleet, market)
            topics = {
                topic.name: [(r.partition, r.offset, r.key, r.value) for r in rig.records(topic)]
                for topic in TOPICS
            }
            offsets = [
                (group, topic.name, partition, at.offset, at.metadata)
                for group in CHECKPOINTS
                for topic in TOPICS
                for partition, at in rig.cluster.committed(group, topic).items()
            ]
    finally:
        broker.kill()
    dump = msgspec.msgpack.encode({"topics": topics, "offsets": offsets})
    path.write_bytes(gzip.compress(dump, mtime=0))


def deploy(rig, fleet, market):
    for book in [*json_books(market, LIVE_SYMBOL)][:LIVE_BOOKS]:
        rig.send(BOOKS, LIVE_SYMBOL, book)
    rig.send(BOOKS, LIVE_SYMBOL, b"not a book")
    books = fleet.start("ingest", "--feed", "books")
    wait_until(lambda: rig.reasons(), "the books")
    books.stop()
    files = fleet.start("ingest", market, "--speed", 50)
    wait_until(lambda: files.metric("qreactive_updates_total") > ROWS_BEFORE_THE_STOP, "the file")
    files.stop()
    services = [fleet.start("estimate"), fleet.start("predict", "--stale-after", 600)]
    fleet.await_drained(rig.cluster.admin, *services)
    order = qreactive.Order(symbol=SYMBOL, order_id="resting", side="bid", size=100)
    rig.send(ORDERS, SYMBOL, msgspec.json.encode(order))
    wait_until(lambda: rig.records(ORDER_UPDATES), "the order")
    for service in services:
        service.stop()


def store_steps(folder):
    """Each service's own state, with a tracked order, apart from any transport."""
    given, pipeline = (
        simulated(made_up_table(), 300, 0.7),
        SymbolPipeline("X", qreactive.Settings()),
    )
    models, _ = pipeline.predict(pipeline.count(Updates("X", given.feed, given.rows[:STEP_ROWS])))
    pipeline.predictor.submit(qreactive.Order(symbol="X", order_id="a", side="bid", size=100))
    layer = pipeline.predictor.scoreboard().calibration
    model = msgspec.json.encode(msgspec.structs.replace(models[-1], calibration=layer))
    folder.mkdir()
    (folder / "model.json.gz").write_bytes(gzip.compress(model, mtime=0))
    for service in SERVICES:
        (folder / service).write_bytes(getattr(pipeline, service).snapshot())


def store(folder):
    folder.mkdir(parents=True)
    market = folder / "market.csv.gz"
    succeed("simulate", ROOT / "examples/intensities.csv", "--duration", 330, "--out", market)
    succeed("replay", market, "--out", folder / "replay")
    succeed("backtest", market, "--deadline", 10, "--out", folder / "backtest")
    (folder / "backtest/backtest.html").unlink()  # it holds a whole charting library
    store_steps(folder / "steps")
    store_recordings(folder / "recordings", market)
    with tempfile.TemporaryDirectory() as scratch:
        store_deployment(folder / "kafka.msgpack.gz", market, Path(scratch))
    (folder / "surface.txt").write_text("\n".join(surface()) + "\n")


if __name__ == "__main__":
    store(Path(sys.argv[1]))
