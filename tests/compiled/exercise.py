"""Uses every kernel as the product does.

python -m tests.compiled.exercise          # rewrites qreactive/compiled/catalogue.json
python -m tests.compiled.exercise --check  # prints what the catalogue lacks
"""

import json
import os
import subprocess
import sys
import tempfile
import timeit
import typing
import warnings
from contextlib import redirect_stdout, suppress
from io import StringIO
from pathlib import Path
from types import SimpleNamespace

import numba
import pandas as pd

import qreactive
from qreactive import studies
from qreactive.bus import event_records, sequence
from qreactive.cli.app import app
from qreactive.compiled import catalogue
from qreactive.compiled.records import dtype_of
from qreactive.dashboard.board import Board
from qreactive.estimator.estimator import Estimator
from qreactive.ingestor.normaliser import Normaliser
from qreactive.pipeline.local import run_local
from qreactive.predictor.predictor import Predictor
from qreactive.sources import archives
from qreactive.sources.json_books.messages import BookDecoder
from qreactive.sources.open_files import open_files
from qreactive.sources.simulated.demo import demo_source
from tests.books import joined, pieces
from tests.support import ROOT, shared

SETTINGS = qreactive.Settings()
ALL_TACTICS = ["cross", "T1", "T2", "imbalance", "timing", "advice", "plan"]


def command(*arguments):
    with redirect_stdout(StringIO()):
        app([*map(str, arguments)], standalone_mode=False)


def first_signals(folder):
    """From a table, from LOBSTER's files, from JSON books, and from pushes."""
    command("example", folder / "market.csv")
    command("replay", folder / "market.csv", "--out", folder / "out")
    qreactive.replay(shared("data/lobster/*message*"))
    book = {"symbol": "X", "ts_ns": 10**18, "bids": [[1, 1]], "asks": [[2, 1]]}
    (folder / "books.jsonl").write_text(json.dumps(book) + "\n")
    qreactive.replay(folder / "books.jsonl")
    qreactive.Engine("X").push(10**18, [(1, 1)], [(2, 1)])


def the_rest(folder):
    market = folder / "market.csv"
    run_local(demo_source(duration=60), SETTINGS, [Board()])
    for name in ("databento", "tardis", "binance"):
        for file in sorted(shared(f"data/{name}").iterdir()):
            with suppress(qreactive.QReactiveError):
                command("inspect", file)
    with suppress(qreactive.QReactiveError):
        command("inspect", shared("data/lobster"), "--tick", "0.02")
    command("inspect", shared("data/tables/MD*"))
    command("inspect", shared("data/tardis/deltas_1.csv"), shared("data/tardis/trades_1.csv"))
    command("inspect", shared("data/tables/SBER_book*"), shared("data/tables/SBER_trades*"))
    command("inspect", shared("data/binance/usdm*"), "--tick", "1")
    frame = pd.read_csv(market, nrows=6000)
    frame["ts_ns"] = pd.to_datetime(frame["ts_ns"]).astype(str)
    qreactive.backtest(frame.rename(columns={"ts_ns": "ts"}), deadline=5)
    for kind in ("memory", "sized", "IIb"):
        result = qreactive.replay(
            frame.rename(columns={"ts_ns": "ts"}), settings=qreactive.Settings(model=kind)
        )
        ask(result.models["XYZ"], folder)
    ask(qreactive.load_model(ROOT / "examples/intensities.csv"), folder)
    studies.report(folder / "out")
    through_records()
    book = b'{"symbol": "X", "ts_ns": 1700000000000000000, "bids": [[1, 1]], "asks": [[2, 1]]}'
    assert [*BookDecoder().runs([book])]


def ask(model, folder):
    moves = {} if model.memory else {"theta": 0.7, "theta_reinit": 0.8}
    qreactive.probability(model, [100, 200], 100)
    qreactive.what_if(model, 100, 100, side="bid", size=100, horizon=1)
    qreactive.simulate(model, 60, out=folder / "simulated.csv", **moves)
    studies.tca(model, ALL_TACTICS, runs=2, slices=1, slice_seconds=5, **moves)
    studies.impact(model, runs=2, sizes=[1], slice_seconds=5, **moves)
    if model.counts:
        engine = qreactive.Engine(
            "X", qreactive.Settings(model=model.kind), start=model, live=False
        )
        for step in range(3):
            engine.push(2 * 10**18 + step, [(99.99, 300), (99.98, 100)], [(100.0, 100 + step)])
            engine.register("a", "bid", 100)
        engine.register("b", "bid", 100, shown=True)
        for step in range(3):
            bids = [(99.99, 400 + step), (99.98, 100)]
            engine.push(2 * 10**18 + (1 + step) * 10**9, bids, [(100.0, 102)])
        engine.plan("bid", 1000, horizon=60)
        engine.what_if("bid", 100)
        engine.what_if("bid", 100, fresh=True, horizon=1)
        engine.advise("bid", 100, horizon=10)


def through_records():
    """As the services on Kafka get their batches."""
    normaliser, estimator, predictor = (
        step("MSFT", SETTINGS) for step in (Normaliser, Estimator, Predictor)
    )
    for updates in pieces(
        joined(open_files(shared("data/lobster/*message*"), SETTINGS)), [1, 5, 900]
    ):
        batch = normaliser.step(updates)
        record = SimpleNamespace(
            key=batch.symbol.encode(), value=event_records.encode_events(batch, 0)
        )
        batch, _ = sequence.read_events(record)
        for again in archives._updates([batch] if len(batch) else []):
            Normaliser("MSFT", SETTINGS).step(again)
        for model in estimator.step(batch):
            predictor.offer(model)
        predictor.step(batch)
        for step in (normaliser, estimator, predictor):
            step.restore(step.snapshot())


def described(kind, records):
    if isinstance(kind, numba.types.BaseTuple):
        return [described(part, records) for part in kind]
    if isinstance(kind, numba.types.Array):
        return f"{described(kind.dtype, records)} {kind.ndim} {kind.layout}" + " readonly" * (
            not kind.mutable
        )
    return (
        records[kind]
        if isinstance(kind, numba.types.Record)
        else str(kind).replace("bool", "boolean")
    )


def in_use():
    records = {}
    for name, module in sorted(sys.modules.items(), reverse=True):
        for value in vars(module).values() if name.startswith("qreactive") else ():
            if getattr(value, "__module__", "") == name and (
                typing.is_typeddict(value) or getattr(value, "__name__", "") == "Now"
            ):
                with suppress(TypeError, NameError, KeyError):
                    records[numba.from_dtype(dtype_of(value))] = f"{name}:{value.__name__}"
    return {
        name: sorted(
            ([described(kind, records) for kind in one] for one in kernel.signatures), key=str
        )
        for name, kernel in catalogue.LOADED.items()
        if kernel.signatures
    }


def main(check=None):
    warnings.simplefilter("ignore")
    listed = dict(catalogue.catalogue())
    catalogue.catalogue().clear()  # so that only what is used gets loaded
    with tempfile.TemporaryDirectory() as folder:
        first_signals(Path(folder))
        first = in_use()
        the_rest(Path(folder))
    used = in_use()
    if check:
        for name, signatures in used.items():
            if name not in listed or any(one not in listed[name].signatures for one in signatures):
                print("lacks", name)
        print(*(f"unused {name}" for name in listed.keys() - used.keys()), end="")
        return
    entries = [
        {"kernel": name, "seconds": 0.0, "first": name in first, "signatures": signatures}
        for name, signatures in used.items()
    ]
    write(entries)
    with tempfile.TemporaryDirectory() as folder:
        timing = [sys.executable, "-m", "tests.compiled.exercise", "--time"]
        seconds = json.loads(
            subprocess.check_output(timing, env=os.environ | {"NUMBA_CACHE_DIR": folder})
        )
    write([entry | {"seconds": seconds[entry["kernel"]]} for entry in entries])


def write(entries):
    """The longest first, so that all cores finish together."""
    entries = sorted(
        entries, key=lambda entry: (not entry["first"], -entry["seconds"], entry["kernel"])
    )
    catalogue.LISTED.write_text("[\n" + ",\n".join(map(json.dumps, entries)) + "\n]\n")


def print_seconds():
    seconds = {}
    for name, entry in catalogue.catalogue().items():
        entry.receipt.parent.mkdir(exist_ok=True)
        seconds[name] = round(timeit.timeit(entry.compile, number=1), 1)
    print(json.dumps(seconds))


if __name__ == "__main__":
    print_seconds() if "--time" in sys.argv else main(*sys.argv[1:])
