"""The file formats through `qreactive replay`."""

import pandas as pd
import pytest
from typer.testing import CliRunner

from qreactive.cli.app import app
from tests.sources import test_lobster as lobster
from tests.sources.support import esh4_frames
from tests.support import run, shared

pytestmark = pytest.mark.slow


def replayed(out, *arguments):
    result = CliRunner().invoke(
        app, ["replay", *map(str, arguments), "--out", str(out)], catch_exceptions=False
    )
    assert result.exit_code == 0, result.output
    return pd.read_parquet(out / "signals.parquet"), pd.read_parquet(out / "events.parquet")


def test_raw_orders_meet_the_volumes_of_their_lobster_pair(tmp_path):
    _, events = replayed(tmp_path, shared("data/databento/esh4*"))
    hour = events[events["ts_ns"] >= pd.Timestamp("2023-12-25T23:00:01Z").value]
    volumes = [hour["size"][hour["kind"] == kind].sum() for kind in ("limit", "cancel", "market")]
    assert volumes == pytest.approx(lobster.VOLUMES["ESH4"][1], rel=0.02)


def test_a_table_gets_fill_probabilities_only_with_its_trades(tmp_path, caplog):
    books, trades = (table.loc[:3000] for table in esh4_frames())
    books.rename(columns={"ts": "Zeit"}).to_csv(book := tmp_path / "ES_book.csv", index=False)
    trades.to_parquet(tape := tmp_path / "ES_trades.parquet")
    signals, _ = replayed(tmp_path / "with", book, tape, "--columns", "ts=Zeit")
    assert signals["source_row"].tolist() == list(range(len(books)))
    assert signals["p_fill_bid"].notna().any()
    signals, _ = replayed(tmp_path / "without", book, "--columns", "ts=Zeit")
    assert signals["p_up"].notna().any()
    assert signals.filter(like="p_fill").isna().all(axis=None)
    assert "cannot be told apart" in caplog.text


def test_a_small_tick_stock_runs_with_a_warning(tmp_path, caplog):
    signals, _ = replayed(tmp_path, shared("data/databento/aapl*"))
    assert len(signals) == 5000
    assert "warning: AAPL" in caplog.text


def test_a_bad_line_gives_exit_code_2_and_no_output(tmp_path):
    path = lobster.pair(tmp_path, [*lobster.MESSAGES[:2], "34200.3,2,1"])
    result = run("replay", path, "--out", tmp_path / "out")
    assert result.returncode == 2
    assert f"{path}, line 3: expected 6 fields" in result.stderr
    assert "Traceback" not in result.stderr
    assert not list(tmp_path.glob("out/*"))
