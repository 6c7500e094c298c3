"""The user's own inputs, and the learners' features."""

import json
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest

import qreactive
from qreactive import Settings
from qreactive.messages.errors import InputError, OptionError
from tests.books import real
from tests.support import run

pytestmark = pytest.mark.slow

BOTH = Settings(inputs=("alpha", "noise"))


@cache
def table(symbol, rows=60_000):
    """Real books. `alpha` is the mid's move in the next ten seconds, under as much noise."""
    updates, random = real(symbol).rows[:-1][:rows], np.random.default_rng(0)
    updates = updates[updates["sz"][:, :, 0].all(axis=1)]
    columns = {"symbol": symbol, "ts_ns": updates["ts_ns"]}
    for side, name in enumerate(("bid", "ask")):
        for rank in range(5):
            sizes = updates["sz"][:, side, rank]
            columns[f"{name}_px_{rank + 1}"] = np.where(
                sizes, updates["px"][:, side, rank] / 1e9, np.nan
            )
            columns[f"{name}_sz_{rank + 1}"] = sizes
    traded = updates["trade_sz"] > 0
    columns["trade_price"] = np.where(traded, updates["trade_px"] / 1e9, np.nan)
    columns["trade_size"] = np.where(traded, updates["trade_sz"], np.nan)
    columns["trade_side"] = np.where(traded, np.where(updates["trade_side"], "buy", "sell"), None)
    mid, times = updates["px"][:, :, 0].mean(axis=1), updates["ts_ns"]
    move = mid[times.searchsorted(times + 10**10, "right") - 1] - mid
    columns["alpha"] = move / move.std() + random.standard_normal(len(mid))
    columns["noise"] = random.standard_normal(len(mid))
    return pd.DataFrame(columns)


def scores(frame, *inputs):
    return qreactive.replay(frame, settings=Settings(inputs=inputs)).to_frame().droplevel(0)


@pytest.mark.parametrize("symbol", ["ESH4", "SH600961"])
def test_the_future_helps_noise_does_no_harm_and_the_scoreboard_says_so(symbol):
    frame = table(symbol).assign(
        wander=lambda f: f.noise.cumsum(), wild=lambda f: 1e9 / f.noise, still=5.0
    )
    plain, informed = scores(frame), scores(frame, "alpha")
    gain = informed.skill - plain.skill
    assert (gain[["up", "fill_10s"]] > 0).all() and gain["expected_move_10s"] > 0.01
    told = informed.inputs_gain.dropna()
    exact = ["up", "expected_mid", "expected_move_10s", "volatility_10s"]
    assert told[exact].to_numpy() == pytest.approx(gain[exact].to_numpy(), abs=1e-4)
    assert (scores(frame, "noise", "wander", "wild", "still").skill - plain.skill).min() > -0.005


def test_a_flag_that_knows_the_next_move_is_soon_believed(tmp_path):
    frame = table("ESH4")[:20_000]
    steps = (frame.bid_px_1 + frame.ask_px_1).groupby(frame.ts_ns).last().diff().shift(-1)
    rises = steps.where(steps != 0).bfill() > 0
    frame.assign(rises=frame.ts_ns.map(rises)).to_csv(tmp_path / "flag.csv", index=False)
    assert scores(tmp_path / "flag.csv", "rises").inputs_gain["up"] > 0.5


def test_an_input_reaches_no_signal_before_its_own_and_its_unit_does_not_matter():
    frame = table("ESH4")[:20_000]
    whole = qreactive.replay(frame, settings=BOTH).signals
    changed = frame.assign(alpha=frame.alpha.where(frame.index < 15_000, -frame.alpha) * 1024)
    other = qreactive.replay(changed, settings=BOTH).signals
    assert whole.alpha.equals(frame.alpha)
    assert whole.p_up[:15_000].equals(other.p_up[:15_000])
    assert not whole.p_up[15_000:].equals(other.p_up[15_000:])


def test_a_table_json_books_and_pushes_give_the_same(tmp_path):
    frame = table("ESH4")[:6000].drop(columns=["trade_price", "trade_size", "trade_side"])
    frame.loc[::7, "alpha"] = np.nan
    frame.rename(columns=str.upper).to_csv(tmp_path / "table.csv", index=False)
    engine = qreactive.Engine("ESH4", settings=BOTH, live=False, has_trades=False)
    pushed, lines = [], []
    for number, row in enumerate(frame.to_dict("records")):
        bids, asks = (
            [(row[f"{side}_px_{n}"], row[f"{side}_sz_{n}"]) for n in range(1, 6)]
            for side in ("bid", "ask")
        )
        inputs = {name: row[name] for name in BOTH.inputs if not np.isnan(row[name])}
        pushed.append(engine.push(row["ts_ns"], bids, asks, inputs=inputs))
        book = {"symbol": "ESH4", "ts_ns": row["ts_ns"], "bids": bids, "asks": asks}
        feed = {"size_decimals": 0, "has_trades": False}
        lines.append(json.dumps(book | {"inputs": inputs, "feed": feed}))
        engine = pickle.loads(pickle.dumps(engine)) if number == 5000 else engine
    (tmp_path / "books.jsonl").write_text("\n".join(lines))
    columns = ["alpha", "noise", "p_up", "expected_move_10s"]
    expected = pd.DataFrame(pushed)[columns].astype(float)
    np.testing.assert_array_equal(expected.alpha, frame.alpha)
    for data in (frame, tmp_path / "table.csv", tmp_path / "books.jsonl"):
        found = qreactive.replay(data, settings=BOTH).signals[columns]
        np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_a_model_keeps_what_it_has_learned_of_them():
    frame = table("ESH4")
    first, later = qreactive.replay(frame[:40_000], settings=BOTH), frame[40_000:40_200]
    told, untold = (
        qreactive.replay(later, settings=own, start=first).signals for own in (BOTH, Settings())
    )
    assert (told.expected_move_10s - untold.expected_move_10s).corr(told.alpha) > 0.7


def test_features_change_no_forecast_and_know_no_future(tmp_path):
    frame = table("ESH4")[:10_000]
    frame.to_parquet(tmp_path / "in.parquet")
    done = run("replay", tmp_path / "in.parquet", "--features", "--out", tmp_path)
    signals, plain = pd.read_parquet(tmp_path / "signals.parquet"), qreactive.replay(frame).signals
    pd.testing.assert_frame_equal(signals[plain.columns], plain, obj=done.stderr)
    levels = frame.filter(regex="_(px|sz)_")
    np.testing.assert_array_equal(signals[levels.columns], levels)
    features = signals.filter(like="feature_")
    assert features.shape[1] > 20 and features[signals.status == "ok"].notna().all(axis=None)
    shorter = qreactive.replay(frame[:7000], settings=Settings(features=True)).signals
    pd.testing.assert_frame_equal(shorter[features.columns], features[:7000])


def test_bad_inputs_are_named(tmp_path):
    frame = table("ESH4")[:50].astype({"alpha": object})
    with pytest.raises(InputError, match="alfa"):
        qreactive.replay(frame, settings=Settings(inputs="alfa"))
    for bad in ("high", "inf"):
        frame.loc[30, "alpha"] = bad
        frame.to_csv(tmp_path / "bad.csv", index=False)
        with pytest.raises(InputError, match=r"bad\.csv, line 32: .*alpha"):
            qreactive.replay(tmp_path / "bad.csv", settings=BOTH)
    for names in ("p_up", "a,a", [*"abcdefghi"], [3]):
        with pytest.raises(OptionError, match="input"):
            Settings(inputs=names)
    engine = qreactive.Engine("X", settings=BOTH)
    for inputs in ({"alfa": 1}, {"alpha": "high"}, {"alpha": float("inf")}, [1, 2]):
        with pytest.raises(qreactive.QReactiveError, match="input"):
            engine.push(10**18, [(1, 1)], [(2, 1)], inputs=inputs)
    assert engine.push(10**18, [(1, 1)], [(2, 1)])["seq"] == 0
