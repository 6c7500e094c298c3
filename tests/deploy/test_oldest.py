"""The main jobs in a plain install that holds each dependency at its lower bound."""

import json
import os
import subprocess

import pandas as pd
import pytest
import typer

import qreactive
from deploy.kafka.broker import free_port
from qreactive.bus.topics import BOOKS
from qreactive.cli.app import app
from tests.bus.other_client import CODECS, OtherProducer
from tests.bus.rig import Rig, book
from tests.faults.fleet import Fleet, get, wait_until
from tests.support import ROOT, market, missing, shared

pytestmark = pytest.mark.slow

HOME = ROOT / ".venv/oldest"


@pytest.fixture
def python(monkeypatch):
    if not (HOME / "installed").exists():
        missing("the install that `make test` puts in .venv/oldest")
    monkeypatch.setenv("NUMBA_CACHE_DIR", os.fspath(HOME / "kernels"))
    return HOME / "bin/python"


def run(python, *arguments):
    done = subprocess.run(
        [python, "-m", "qreactive", *arguments], capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_every_command_has_its_help(python):
    for name in ([], *([name] for name in typer.main.get_command(app).commands)):
        assert "Usage:" in run(python, *name, "--help")


@pytest.mark.long
def test_a_replay_gives_the_results_of_the_pinned_versions(python, tmp_path):
    run(python, "replay", market("SH601825"), "--out", tmp_path)
    found, expected = (
        pd.read_parquet(tmp_path / "signals.parquet"),
        qreactive.replay(market("SH601825")).signals,
    )
    columns = ["bid", "ask_size", "p_up", "p_fill_bid", "p_fill_ask_10s"]
    pd.testing.assert_frame_equal(found[columns], expected[columns], atol=0.01)
    assert found["p_up"].notna().mean() > 0.5


@pytest.mark.long
def test_a_vendors_parquet_file_is_read(python, tmp_path):
    books = shared("data/tables/SBER_book*")
    run(python, "replay", books, "--timezone", "Europe/Moscow", "--out", tmp_path)
    (summary,) = json.loads((tmp_path / "summary.json").read_text())["symbols"].values()
    assert summary["tally"]["updates"] >= 90_000


@pytest.mark.long
def test_books_in_every_codec_reach_the_dashboard(python, broker, tmp_path):
    with Rig(broker) as rig, Fleet(broker, rig.prefix, tmp_path, python) as fleet:
        for number, codec in enumerate(CODECS):
            books = [book(100 * number + at, "A") for at in range(100)]
            OtherProducer(rig, compression_type=codec).send(BOOKS, books)
        fleet.start("dashboard", "--port", port := free_port())
        ingestor = fleet.start("ingest", "--feed", "books")
        estimator, predictor = fleet.start("estimate"), fleet.start("predict")
        wait_until(lambda: predictor.metric("qreactive_updates_total") == 400, "the signals")
        wait_until(lambda: estimator.metric("qreactive_models_total"), "a model")
        wait_until(lambda: get(f"http://127.0.0.1:{port}/v1/signals?symbol=A")[0] == 200, "a page")
        for service in (ingestor, estimator, predictor):
            service.stop()
        assert not rig.reasons()
