import gzip
import json
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

import qreactive
from qreactive.cli.progress import DISPLAY, progress_bar
from qreactive.messages.updates import SESSION_END
from qreactive.sources import pacing
from qreactive.sources.simulated.demo import demo_source
from tests.books import joined, replayed
from tests.support import command, market, run, shared

pytestmark = pytest.mark.slow


def copy_of_pair(folder, keep):
    source = market("SH600961")
    for part in ("orderbook", "message"):
        name = source.name.replace("message", part)
        lines = gzip.decompress(source.with_name(name).read_bytes()).splitlines(True)
        (path := folder / name.removesuffix(".gz")).write_bytes(b"".join(keep(part, lines)))
    return path


def test_a_file_cut_in_half_gives_the_first_half_of_the_signals(tmp_path):
    half = copy_of_pair(tmp_path, lambda _, lines: lines[: len(lines) // 2])
    done = run("replay", half, "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    signals = pd.read_parquet(tmp_path / "out/signals.parquet")
    pd.testing.assert_frame_equal(signals, replayed("SH600961").signals[:27763])
    assert "updates 27,763" in done.stdout
    assert "fill_10s" in done.stdout
    for name in ("signals", "events"):
        metadata = pq.read_metadata(tmp_path / f"out/{name}.parquet").metadata
        assert metadata[b"qreactive.format"] == b"1"
    assert qreactive.load_model(tmp_path / "out/models/SH600961.json").calibration


def test_a_late_error_leaves_earlier_output_as_it_was(tmp_path):
    def damaged(part, lines):
        return [*lines[:-1], b"oops\n"] if part == "message" else lines

    (out := tmp_path / "out").mkdir()
    (out / "signals.parquet").write_text("earlier")
    done = run("replay", copy_of_pair(tmp_path, damaged), "--out", out)
    assert (done.returncode, "line 55526" in done.stderr) == (2, True)
    assert {path.name: path.read_text() for path in out.iterdir()} == {"signals.parquet": "earlier"}


def test_sigterm_leaves_nothing_behind(tmp_path):
    out = tmp_path / "new/out"
    with subprocess.Popen(command("replay", market("ESH4"), "--out", out, "--speed", 1)) as process:
        while not list(out.glob(".draft-*")):
            assert process.poll() is None
            time.sleep(0.05)
        process.terminate()
    assert (process.returncode, list(tmp_path.iterdir())) == (143, [])


def test_probability_answers_in_json():
    table = shared("paper/sky-perfect-intensities.csv")
    order = ["--side", "ask", "--size", 2, "--ahead", 1, "--horizon", 60]
    found = json.loads(run("probability", table, "--bid", 2, "--ask", 4, *order, "--json").stdout)
    assert [found[name] for name in ("p_up", "p_fill_bid", "p_fill_ask")] == pytest.approx(
        [0.348, 0.6564, 0.3691], abs=0.001
    )
    assert 0 < found["p_complete_fill"] < found["p_first_fill"] < 1


@pytest.mark.parametrize("name", ["market.csv.gz", "market.parquet"])
def test_simulate_writes_a_market_that_replay_reads(tmp_path, name):
    table = shared("paper/france-telecom-intensities.csv")
    done = run("simulate", table, "--duration", 1300, "--out", tmp_path / name, "--json")
    figures, result = json.loads(done.stdout), qreactive.replay(tmp_path / name)
    assert {"events", "eta", "volatility_ticks", "seconds"} <= figures.keys()
    kinds = result.events.kind.value_counts()
    assert kinds[["limit", "cancel", "market"]].sum() == figures["events"]
    (about,) = result.summary.symbols.values()
    assert (about.tally["trades"], about.tally["unmatched_trades"]) == (kinds["market"], 0)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("probability --bid -1 --ask 1", "bid and ask must be"),
        ("probability --bid 1 --ask 1 --size 1", "both --side and --size"),
        ("simulate --duration 0", "duration must be"),
        ("simulate --duration 1 --theta 1.5", "theta must be"),
    ],
)
def test_a_mistake_is_one_line_and_exit_code_2(arguments, cause):
    name, *options = arguments.split()
    done = run(name, shared("paper/sky-perfect-intensities.csv"), *options)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert cause in done.stderr


def test_help_imports_nothing_heavy_and_every_command_has_an_example():
    check = """
import sys, typer
from qreactive.cli.app import app
assert not {"numpy", "numba", "pyarrow", "kafka", "fastapi"} & sys.modules.keys()
assert all("Example" in c.help for c in typer.main.get_command(app).commands.values())
"""
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0


def test_kernels_run_where_nothing_can_be_written(tmp_path, monkeypatch):
    (blocked := tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(blocked))
    check = """
import numpy as np
from qreactive.ingestor.checks import check_updates
from qreactive.messages.updates import UPDATE, Feed, Updates
check_updates(Updates("X", Feed(), np.zeros(1, UPDATE)))
"""
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
    assert not list(Path(qreactive.__file__).parent.rglob("*.nbi"))


def test_pacing_sends_each_row_when_it_is_due(monkeypatch):
    clock = [0.0]
    fake = type(
        "Time",
        (),
        {
            "monotonic": lambda: clock[0],
            "sleep": lambda s: clock.__setitem__(0, clock[0] + s + 1e-6),
        },
    )
    monkeypatch.setattr(pacing, "time", fake)
    sent = [(clock[0], u) for u in pacing.paced(demo_source(duration=200), 4, 30) if u]
    start_ns = sent[0][1].rows["ts_ns"][0]
    for when, part in sent:
        due = ((part.rows["ts_ns"] - start_ns) / 1e9 - 30).clip(0) / 4
        assert due == pytest.approx(when, abs=0.001)
    ours = joined(part for _, part in sent if part.symbol == "SIM-STOCK").rows
    whole = joined(part for part in demo_source(duration=200) if part.symbol == "SIM-STOCK").rows
    assert ours.tobytes() == whole.tobytes()
    assert ours["kind"][-1] == SESSION_END


def test_progress_is_never_shown_to_fall():
    shown = []
    with progress_bar("Working") as progress:
        for share in (None, 0.4, 0.3, None, 0.5):
            progress(share)
            shown.append(DISPLAY._tasks[-1][1]())
    assert shown == [None, 0.4, 0.4, 0.4, 0.5]
