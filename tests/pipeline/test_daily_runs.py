import json
import signal
import subprocess

import pandas as pd
import pytest

import qreactive
from qreactive import studies
from qreactive.messages.settings import Settings
from qreactive.pipeline import local
from qreactive.sources.open_files import open_files
from tests.books import replayed
from tests.faults.fleet import wait_until
from tests.support import command, market, run

pytestmark = pytest.mark.slow


def test_a_model_that_has_seen_the_data_is_warned_of_marked_or_refused(days, tmp_path):
    run("replay", days[1], "--out", first := tmp_path / "first")
    for day, looks_ahead in enumerate((True, True, False)):
        done = run("replay", days[day], "--start", first, "--out", out := tmp_path / str(day))
        assert ("LOOK-AHEAD" in done.stderr, "LOOK-AHEAD" in done.stdout) == (looks_ahead,) * 2
        assert (
            json.loads((out / "summary.json").read_text())["symbols"]["XYZ"]["look_ahead"]
            == looks_ahead
        )
    assert "Look-ahead: do not trust" in studies.report(tmp_path / "0")["XYZ"].read_text()
    done = run("replay", days[1], "--start", first, "--strict", "--out", tmp_path / "strict")
    assert (done.returncode, (tmp_path / "strict").exists()) == (2, False)
    assert "has seen data up to 2026-01-06" in done.stderr
    # This model ended with the first day, but it started from one of the second.
    for job in (qreactive.replay, qreactive.backtest):
        with pytest.warns(qreactive.LookAheadWarning):
            job(days[1], start=tmp_path / "0")
    with pytest.warns(qreactive.LookAheadWarning):
        qreactive.Engine("XYZ", start=first).push(10**18, [(1, 1)], [(2, 1)])


def test_every_way_to_name_a_start_and_a_roll(days, tmp_path):
    first = qreactive.replay(days[0])
    qreactive.save_model(first, file := tmp_path / "XYZ.json")
    (model,) = first.models.values()
    starts = [model], model, first, first.models, file, str(tmp_path), [str(file)]
    warm = [qreactive.replay(days[1], start=start).signals for start in starts]
    assert all(signals.equals(warm[0]) for signals in warm) and warm[0].status[0] == "ok"
    assert qreactive.replay(days[3], start={"NEW": first}).signals.status[0] == "ok"
    with pytest.warns(qreactive.QReactiveWarning, match="start from NEW=FILE"):
        assert qreactive.replay(days[3], start=first).signals.status[0] == "warming_up"
    run("replay", days[3], "--start", f"NEW={file}", "--out", tmp_path / "out")
    assert qreactive.load_model(tmp_path / "out").events > 1.5 * model.events


def test_a_chain_of_runs_keeps_the_model_of_a_symbol_that_misses_a_day(days, tmp_path):
    run("replay", days[0], "--out", first := tmp_path / "first")
    done = run("replay", days[3], "--start", first, "--out", second := tmp_path / "second")
    assert "start cold: NEW" in done.stderr and qreactive.load_model(second).symbol == "NEW"
    assert qreactive.load_model(second, "XYZ") == qreactive.load_model(first)
    in_memory = qreactive.replay(days[3], start=first)
    for start in (second, in_memory):
        assert qreactive.replay(days[1], start=start).signals.status[0] == "ok"
    qreactive.save_model(in_memory, mine := second / "models/mine.json")
    run("replay", days[1], "--out", second)
    assert {*mine.parent.iterdir()} == {mine, mine.with_name("XYZ.json")}


def test_each_day_has_its_scoreboard_and_each_signal_its_session_and_time(days):
    result = qreactive.replay(days[:3])
    signals, by_day = result.signals, result.to_frame(by_day=True).loc["XYZ"]
    assert signals.groupby("session").size().tolist() == [12_000] * 3
    assert signals.time.equals(pd.to_datetime(signals.ts_ns, utc=True).rename("time"))
    assert (
        by_day.cases.groupby("target").sum().equals(result.to_frame().loc["XYZ"].cases.sort_index())
    )
    cases = result.outcomes.query("status == 'ok' and target == 'up'").dropna(subset="p_baseline")
    day = pd.to_datetime(cases.ts_ns).dt.strftime("%Y-%m-%d")
    brier = ((cases.p - cases.happened) ** 2).groupby(day).mean()
    assert by_day.xs("up", level="target").brier.to_dict() == pytest.approx(
        brier.to_dict(), abs=1e-5
    )
    assert len(brier) == 3


def test_symbols_side_by_side_give_the_results_that_each_gives_alone(monkeypatch):
    symbols, tables = ["ESH4", "SH600961", "SH601825"], []
    for cores in (1, 3):
        monkeypatch.setattr(local, "usable_cores", lambda cores=cores: cores)
        tables.append(qreactive.replay([*map(market, symbols)]).signals)
    assert tables[0].equals(tables[1])
    assert (tables[0].symbol != tables[0].symbol.shift()).sum() > len(symbols)
    for symbol, signals in tables[0].groupby("symbol"):
        pd.testing.assert_frame_equal(signals.reset_index(drop=True), replayed(symbol).signals)


def test_files_that_name_their_symbols_take_turns_only_where_they_overlap(days, tmp_path):
    pd.read_csv(days[0]).assign(symbol="ABC").to_csv(tmp_path / "other.csv", index=False)
    source = open_files(
        [*days[:2], tmp_path / "other.csv"], Settings(), chunk_rows=1000, side_by_side=True
    )
    chunks = [(updates.symbol, updates.rows["ts_ns"][0]) for updates in source]
    assert [symbol for symbol, _ in chunks[:12]].count("ABC") > 2
    own = [ts_ns for symbol, ts_ns in chunks if symbol == "XYZ"]
    assert own == sorted(own)
    with pytest.raises(qreactive.QReactiveError, match="overlaps"):
        (copy := tmp_path / "copy.csv").write_bytes(days[0].read_bytes())
        qreactive.replay([days[0], copy])


def test_a_second_run_into_a_folder_says_so(days, tmp_path):
    replay = "replay", days[0], "--out", tmp_path
    assert "earlier run" not in run(*replay).stderr
    assert "earlier run" in run(*replay).stderr
    assert "earlier run" not in run(*replay, "--overwrite").stderr
    assert run(*replay, "--no-overwrite").returncode == 2


def test_one_run_at_a_time_and_no_draft_after_a_kill(days, tmp_path):
    (tmp_path / ".draft-after-a-power-cut").mkdir()
    with subprocess.Popen(command("replay", days[0], "--out", tmp_path, "--speed", 1)) as first:
        try:
            wait_until(
                lambda: [d.name[7:12] != "after" for d in tmp_path.iterdir()] == [True], "a draft"
            )
            second = run("replay", days[0], "--out", tmp_path)
            assert (second.returncode, "another run is writing" in second.stderr) == (2, True)
            assert len([*tmp_path.iterdir()]) == 1
        finally:
            first.kill()
    wait_until(lambda: not [*tmp_path.iterdir()], "the janitor")


def test_options_come_from_a_flag_then_the_environment_then_a_file(days, tmp_path, monkeypatch):
    def horizons(*flags):
        done = run("replay", days[0], "--config", config, *flags)
        assert done.returncode == 0, done.stderr
        return (
            pd.read_parquet(tmp_path / "out/signals.parquet")
            .filter(regex=r"bid_\d+s$")
            .columns.tolist()
        )

    config = tmp_path / "qreactive.toml"
    config.write_text(
        f'horizons = [9]\nmodel = "sized"\nruns = 5\n[replay]\nhorizons = [2, 3]\n'
        f'out = "{tmp_path}/out"\nskip_bad_lines = true\n'
    )
    assert horizons() == ["p_fill_bid_2s", "p_fill_bid_3s"]
    assert qreactive.load_model(tmp_path / "out").kind == "sized"
    monkeypatch.setenv("QREACTIVE_HORIZONS", "4")
    assert horizons() == ["p_fill_bid_4s"]
    assert horizons("--horizons", 5) == ["p_fill_bid_5s"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "tick = 1\nhalf_live = 5",
            "line 2: qreactive has no option 'half_live'; did you mean half-life?",
        ),
        ("[tca]\nruns = 3\n[replay]\nruns = 3", "line 4: replay has no option 'runs'"),
        ('\nlevels = "many"', "line 2: levels: 'many' is not a whole number"),
        ("tick = 0,01", "this is no TOML"),
    ],
)
def test_a_bad_file_of_options_is_named_by_its_line(tmp_path, text, cause):
    (config := tmp_path / "bad.toml").write_text(text)
    done = run("replay", "x.csv", "--out", tmp_path, "--config", config)
    assert (done.returncode, "bad.toml" in done.stderr, cause in done.stderr) == (2, True, True), (
        done.stderr
    )


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize(
    "job", ["simulate --duration 1e9", "tca --slice-seconds 86400 --slices 10000"]
)
def test_long_work_shows_progress_when_piped_and_stops(job, number):
    name, *options = job.split()
    arguments = command(name, "examples/intensities.csv", *options)
    with subprocess.Popen(
        arguments, stderr=subprocess.PIPE, text=True, preexec_fn=_hear_ctrl_c
    ) as process:
        try:
            assert any(line.startswith("Simulating: ") for line in process.stderr)
            process.send_signal(number)
            assert process.wait(30) == 128 + number  # by itself it would take days
        finally:
            process.kill()


def _hear_ctrl_c():
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def test_small_conveniences(days):
    assert "Usage:" in run("replay", "-h").stdout
    assert "--install-completion" in run("-h").stdout
    assert run("--version").stdout.strip() == qreactive.__version__
    done = run("inspect", days[0], "--tick", "1e30")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    with pytest.warns(
        qreactive.QReactiveWarning, match="no data within the hours 20:00-21:00 in Asia/Tokyo"
    ):
        qreactive.replay(days[0], settings=Settings(hours="20:00-21:00", timezone="Asia/Tokyo"))
