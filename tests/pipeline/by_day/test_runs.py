"""A run by day in one process, held against the plain run over the same files."""

import json
import logging
import shutil
from functools import partial

import duckdb
import numpy as np
import pandas as pd
import polars
import pytest

import qreactive
from qreactive import Settings
from qreactive.messages.errors import InputError, OptionError
from qreactive.studies import post, take
from tests.support import run

pytestmark = pytest.mark.slow

TABLES = ("signals", "events", "outcomes")


def careful(now, limit=0.8):
    return take(now.remaining) if now.p_up > limit else post(now.near, now.remaining)


@pytest.fixture
def data(days, tmp_path):
    """XYZ and 0700 on three days each."""
    (folder := tmp_path / "data").mkdir()
    for day, file in enumerate(days[:3]):
        for symbol, first in (("XYZ", 0), ("0700", 6000)):
            table = pd.read_csv(file)[first : first + 5000].assign(symbol=symbol)
            table.to_csv(folder / f"{symbol}_2026-01-0{5 + day}.csv", index=False)
    return folder


@pytest.fixture
def to_do(caplog):
    caplog.set_level(logging.INFO, "qreactive")
    return lambda: int([r for r in caplog.messages if r.startswith("To do")][-1].split()[2])


def in_order(frame):
    """The order of the outcomes depends on how the data was cut into batches."""
    keys = [*frame.columns] if "happened" in frame else "symbol"
    return frame.sort_values(keys, kind="stable", ignore_index=True)


def assert_same(ours, plain):
    for table in TABLES:
        frames = (in_order(getattr(one, table)) for one in (ours, plain))
        pd.testing.assert_frame_equal(*frames, check_exact=True)


def test_it_gives_what_the_plain_run_gives_to_any_reader(data, tmp_path):
    plain = qreactive.replay(data)
    ours = qreactive.replay(data, by_day=True, out=(out := tmp_path / "out"))
    assert_same(ours, plain)
    assert ours.models == plain.models
    pd.testing.assert_frame_equal(
        ours.to_frame(), plain.to_frame().sort_index(level=0, sort_remaining=False)
    )
    by_day = plain.to_frame(by_day=True).sort_index()
    assert ours.to_frame(by_day=True).sort_index().brier.equals(by_day.brier)
    parts = f"{out}/signals/*/*/*.parquet"
    for frame in (
        pd.read_parquet(out / "signals"),
        duckdb.sql(f"select * from read_parquet('{parts}', hive_partitioning = true)").df(),
        polars.read_parquet(out / "signals").to_pandas(),
    ):
        frame = frame.sort_values(["symbol", "seq"])
        assert frame.groupby(["symbol", "day"], observed=True).size().tolist() == [5000] * 6
        assert {*frame.symbol} == {"XYZ", "0700"}
        np.testing.assert_array_equal(frame.p_up, ours.signals.p_up)
    assert {*qreactive.studies.report(out, symbol="XYZ")} == {"XYZ"}


def test_it_does_again_only_what_is_missing_or_has_changed(data, tmp_path, to_do):
    replay = partial(qreactive.replay, data, by_day=True, out=(out := tmp_path / "out"))
    today = shutil.move(data / "XYZ_2026-01-07.csv", tmp_path)
    assert (replay(), to_do())[1] == 5
    assert (replay(), to_do())[1] == 0
    shutil.move(today, data)
    assert (replay(), to_do())[1] == 1
    (second := data / "XYZ_2026-01-06.csv").touch()
    assert (replay(), to_do())[1] == 0
    pd.read_csv(second)[:-100].to_csv(second, index=False)
    assert (replay(), to_do())[1] == 2
    shutil.rmtree(out / "signals/day=2026-01-06/key=0700")
    assert_same(replay(), qreactive.replay(data))
    assert to_do() == 1
    with pytest.raises(OptionError, match="other data or options"):
        replay(settings=Settings(horizons=(5,)), overwrite=False)
    assert len(replay(settings=Settings(horizons=(5,))).signals) == 29_900 and to_do() == 6
    second.unlink()
    with pytest.raises(OptionError, match="1 symbol-days that these files do not give"):
        replay()
    assert len(replay(overwrite=True).signals) == 25_000


def test_a_bad_line_costs_one_symbol_and_the_exit_code_says_so(data, tmp_path):
    good = (file := data / "XYZ_2026-01-07.csv").read_text()
    file.write_text(good + good.splitlines()[-1].replace(",", ",x", 3) + "\n" + good[-200:])
    done = run("replay", data, "--by-day", "--out", out := tmp_path / "out")
    assert done.returncode == 3 and "XYZ_2026-01-07.csv, line 5002" in done.stderr, done.stderr
    assert [*json.loads((out / "summary.json").read_text())["failed"]] == ["XYZ"]
    assert (pd.read_parquet(out / "signals").symbol == "0700").sum() == 15_000
    file.write_text(good)
    done = run("replay", data, "--by-day", "--out", out)
    assert (done.returncode, "To do: 1 of 6" in done.stderr) == (0, True), done.stderr


def test_one_file_of_many_days_and_symbols_is_cut(data, tmp_path):
    tables = [pd.read_csv(file, dtype={"symbol": str}) for file in data.iterdir()]
    pd.concat(tables).sort_values("ts_ns", kind="stable").to_parquet(
        one := tmp_path / "all.parquet"
    )
    assert_same(qreactive.replay(one, by_day=True), qreactive.replay(one))


def test_a_backtest_merges_its_days_and_notices_a_changed_tactic(data, tmp_path, to_do):
    options = {"tactics": ["advice", careful], "sweep": {"limit": [0.6, 0.8, 1.0]}, "deadline": 20}
    backtest = partial(qreactive.backtest, data, by_day=True, out=tmp_path / "out", **options)
    today = shutil.move(data / "XYZ_2026-01-07.csv", tmp_path)
    backtest()
    shutil.move(today, data)
    ours, plain = backtest(), qreactive.backtest(data, **options)
    assert to_do() == 1
    assert ours.to_dict()["symbols"] == plain.to_dict()["symbols"] and ours.models == plain.models
    for table in ("orders", "fills"):
        by = ["symbol", "order", "tactic"]
        pd.testing.assert_frame_equal(
            *(getattr(one, table).sort_values(by, ignore_index=True) for one in (ours, plain))
        )
    assert ours.overall().symbols.tolist() == [2, 2, 2]
    assert (backtest(tactics=["advice", partial(careful, limit=0.7)], sweep=None), to_do())[1] == 6


def test_what_cannot_work_is_refused(data, tmp_path):
    with pytest.raises(OptionError, match="keep the results apart"):
        qreactive.replay(data, by_day=True, out=data)
    with pytest.raises(OptionError, match="files"):
        qreactive.replay(pd.read_csv(next(data.iterdir())), by_day=True)
    shutil.copy(data / "XYZ_2026-01-05.csv", data / "copy.csv")
    with pytest.warns(qreactive.QReactiveWarning, match="XYZ failed: .* overlaps"):
        qreactive.replay(data, by_day=True, out=tmp_path / "out")
    with pytest.raises(OptionError, match="holds the results of a replay"):
        qreactive.backtest(data, by_day=True, out=tmp_path / "out")
    (tmp_path / "empty.csv").touch()
    with pytest.raises(InputError, match=r"empty\.csv"):
        qreactive.replay(tmp_path / "empty.csv", by_day=True)
