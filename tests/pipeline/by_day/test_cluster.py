"""Real markets, from and to a real S3 server, on real Dask workers that get killed.

`python -m tests.pipeline.by_day.test_cluster` does the same on every market.
"""

import os
import subprocess
import tempfile
from pathlib import Path

import pandas as pd
import pytest

import qreactive
from qreactive.messages.errors import OptionError, QReactiveError
from qreactive.pipeline.by_day.folder import read_models, read_table
from qreactive.storage.stores import Store
from tests.cluster import Cluster
from tests.faults.fleet import wait_until
from tests.object_store import BUCKET, s3_server
from tests.pipeline.by_day.test_runs import TABLES, careful, in_order
from tests.support import command, run
from tests.universe import sessions

pytestmark = pytest.mark.slow

SYMBOLS = ("NEXOUSDT", "GBPM3", "SH601825", "HYDR")


def uploaded(files, location):
    for file in files:
        for name in {file.name, file.name.replace("_message_", "_orderbook_")}:
            Store(location).put(name, file.with_name(name))
    return location


def check_kills(cluster, bucket, symbols):
    """One worker is killed under a run, and then the run itself."""
    chosen = [one for one in sessions() if one.symbol in symbols]
    data = uploaded((file for one in chosen for file in one.files), f"{bucket}/markets")
    out = f"{bucket}/results"
    arguments = "replay", data, "--out", out, "--cluster", cluster.address
    doomed, store = cluster.add_worker(), Store(out)

    def await_more_days():
        done = len(store.files("scores"))
        wait_until(lambda: len(store.files("scores")) > done, "a day", 600)

    with subprocess.Popen(command(*arguments), stderr=subprocess.DEVNULL) as caller:
        try:
            await_more_days()
            doomed.kill()
            await_more_days()
            assert caller.poll() is None
        finally:
            caller.kill()
    second = cluster.add_worker()
    done = subprocess.run(command(*arguments), capture_output=True, text=True)
    second.kill()
    assert done.returncode == 0, done.stderr
    due, _, days = done.stderr.partition("To do: ")[2].split()[:3]
    assert 0 < int(due) < int(days)
    ours, models = {table: read_table(store, table) for table in TABLES}, read_models(store)
    assert len(models) == len(symbols)
    for symbol in symbols:
        plain = qreactive.replay([f for one in chosen if one.symbol == symbol for f in one.files])
        ((name, model),) = plain.models.items()
        assert models[name] == model
        for table, frame in ours.items():
            frames = frame[frame.symbol == name], getattr(plain, table)
            pd.testing.assert_frame_equal(*map(in_order, frames), check_exact=True)
    return len(ours["signals"]), int(days)


@pytest.fixture(scope="module")
def cluster(s3, tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("dask")) as started:
        started.add_worker()
        yield started


def test_kills_change_no_bit(cluster, s3):
    check_kills(cluster, s3, SYMBOLS)


def test_a_backtest_takes_the_users_tactic_to_the_workers(cluster, s3, days, tmp_path):
    helper = "LIMIT = 0.7\ndef high(now, extra):\n    return now.p_up > LIMIT + extra\n"
    source = "from qreactive.studies import take\nfrom its_helper import high\n"
    source += "def mine(now, extra=0.0):\n"
    source += "    return take(now.remaining) if high(now, extra) else None\n"
    (tmp_path / "its_helper.py").write_text(helper)
    (tmp_path / "mine.py").write_text(source)
    options = {"tactics": ["T2", f"{tmp_path}/mine.py:mine"], "sweep": {"extra": [0.0, 0.2]}}
    first = qreactive.replay(days[0], by_day=True, out=f"{s3}/first")
    data = uploaded(days[1:], f"{s3}/days")
    ours = qreactive.backtest(
        data, start=f"{s3}/first", cluster=cluster.address, out=f"{s3}/swept", **options
    )
    plain = qreactive.backtest(days[1:], start=first, **options)
    assert ours.to_dict()["symbols"] == plain.to_dict()["symbols"]
    assert len(ours.fills) == len(plain.fills) and ours.models == plain.models


def test_paths_may_be_relative_to_the_caller(cluster, days, monkeypatch):
    monkeypatch.chdir(days[0].parent)
    assert len(qreactive.replay(days[0].name, cluster=cluster.address).signals) == 12_000


def test_a_plain_run_reads_and_writes_a_bucket(s3, days, tmp_path):
    data = uploaded(days[:2], f"{s3}/plain")
    for day, start in (("0", ()), ("1", ("--start", f"{s3}/out/0"))):
        done = run("replay", f"{data}/{day}.csv", "--out", f"{s3}/out/{day}", *start)
        assert done.returncode == 0, done.stderr
    local = qreactive.replay(days[1].as_uri(), start=qreactive.replay(days[0]))
    with Store(f"{s3}/out/1").open("signals.parquet") as file:
        pd.testing.assert_frame_equal(pd.read_parquet(file), local.signals)
    done = run("replay", f"{s3}/plain/none.csv", "--out", tmp_path)
    assert (done.returncode, f"{s3}/plain/none.csv" in done.stderr) == (2, True), done.stderr


def test_a_worker_that_would_give_other_numbers_is_refused(days, tmp_path):
    with Cluster(tmp_path) as other:
        other.add_worker(QREACTIVE_TUNING='{"input_penalty": 1}')
        with pytest.raises(QReactiveError, match="another release of qreactive, or other tuning"):
            qreactive.backtest(days[0], tactics=[careful], cluster=other.address)
    with pytest.raises(OptionError, match="no Dask scheduler answers"):
        qreactive.replay(days[0], cluster="nonsense://127.0.0.1:1")


if __name__ == "__main__":
    os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
    with tempfile.TemporaryDirectory() as folder, s3_server(Path(folder)) as environment:
        os.environ |= environment
        with Cluster(Path(folder)) as everything:
            everything.add_worker()
            every_symbol = sorted({one.symbol for one in sessions()})
            signals, days = check_kills(everything, f"s3://{BUCKET}", every_symbol)
    print(f"The same, bit for bit: {signals:,} signals of {days} symbol-days.")
