import json
import math
import re
import subprocess

import numpy as np
import pandas as pd
import pytest

import qreactive
from qreactive.execution.backtest.errors import Blocks
from qreactive.messages.errors import InputError, OptionError
from qreactive.sources import open_files
from qreactive.studies import cancel, post, take, wait
from tests.books import replayed
from tests.cli.test_commands import copy_of_pair
from tests.execution.backtest.support import peg, scorers_orders
from tests.support import ROOT, market, missing, run, scorer

START = pd.Timestamp("2026-01-05 10:00", tz="UTC")
# Seconds, the best bid and its size, the best ask and its size, and a trade.
SMALL_MARKET = [
    (0, 100, 10, 101, 4, None),
    (2, 100, 20, 101, 4, None),
    (3, 100, 10, 101, 4, None),  # half of the queue is cancelled
    (4, 100, 2, 101, 4, (100, 8, "sell")),
    (5, 100, 2, 101, 2, (101, 2, "buy")),
    (6, 100, 2, 102, 50, (101, 2, "buy")),
    (30, 100, 2, 102, 51, None),
]


def small_market():
    rows = []
    for seconds, bid, bid_size, ask, ask_size, trade in SMALL_MARKET:
        row = {"ts": START + pd.Timedelta(seconds=seconds), "symbol": "X"}
        for rank in range(5):
            row |= {f"bid_px_{rank}": bid - rank, f"bid_sz_{rank}": 50 if rank else bid_size}
            row |= {f"ask_px_{rank}": ask + rank, f"ask_sz_{rank}": 50 if rank else ask_size}
        rows.append(
            row | dict(zip(("trade_price", "trade_size", "trade_side"), trade or (), strict=False))
        )
    return pd.DataFrame(rows)


def stay(now):
    return wait() if now.resting else post(now.near, now.remaining)


def one_order(tactic=stay, at=1.0, side="buy", size=5, **options):
    orders = pd.DataFrame({"ts": [START + pd.Timedelta(seconds=at)], "side": side, "size": size})
    return qreactive.backtest(
        small_market(), tactics=[tactic], orders=orders, **{"deadline": 10} | options
    )


def fills_of(result, tactic="stay"):
    fills = result.fills[result.fills.tactic == tactic]
    seconds = (fills.ts_ns - START.value) / 1e9
    return list(zip(seconds, fills.price, fills["size"], fills.passive, strict=True))


@pytest.mark.parametrize(
    ("rule", "passive"),
    [("size-matched", 0), ("by-size", 2), ("uniform", 3), ("ahead", 5), ("behind", 0)],
)
def test_a_resting_order_gets_what_passes_the_volume_ahead(rule, passive):
    result = one_order(cancellations=rule, maker_fee=-0.1, taker_fee=0.3)
    expected = [(4, 100, passive, True), (11, 102, 5 - passive, False)]
    assert fills_of(result) == [fill for fill in expected if fill[2]]
    cost = (passive * (-0.5 - 0.1) + (5 - passive) * (1.5 + 0.3)) / 5
    assert result["X"]["stay"].cost.mean == pytest.approx(cost)
    assert result["X"]["stay"].passive_rate.mean == passive / 5
    assert result["X"]["stay"].saving.mean == pytest.approx(0.5 + 1 / 5 + 0.3 - cost)
    if passive:  # the mid went from 100.5 to 101 after our purchase
        assert result["X"]["stay"].adverse_selection.mean == -0.5
    assert math.isnan(result["X"].gap.error) and not result["X"].beyond_noise


def test_an_action_meets_the_book_of_its_arrival():
    assert fills_of(one_order(), "cross") == [(1.001, 101, 4, False), (1.001, 102, 1, False)]
    assert fills_of(one_order(at=5.5, size=2, latency=0.6), "cross") == [(6.1, 102, 2, False)]
    assert fills_of(one_order(latency=1.5))[0] == (11, 102, 5, False)  # it joined behind 20
    assert fills_of(one_order(side="sell", size=1)) == [(11, 100, 1, False)]


def test_a_tactic_may_wait_cancel_and_remember():
    def fickle(now):
        if now.seconds < 0.25:
            return wait(0.25)
        now.memory[0] += 1
        if now.memory[0] == 1:
            return post(now.near, 1)
        return cancel() if now.resting else take(now.remaining)

    assert fills_of(one_order(fickle, size=1, latency=0.1), "fickle") == [(1.55, 101, 1, False)]


def test_a_cancellation_unlike_any_order_behind_ours_was_ahead():
    table = small_market()
    table.loc[2:, "bid_sz_0"] += 1  # 9 are cancelled, and only 10 joined behind us
    orders = pd.DataFrame({"ts": [START + pd.Timedelta("1s")], "side": "buy", "size": 9})
    assert fills_of(qreactive.backtest(table, tactics=stay, orders=orders, deadline=10))[0][2] == 7


def test_a_fractional_order_counts_in_its_own_decimals():
    assert fills_of(one_order(size=2.25, cancellations="by-size")) == [
        (4, 100, 2, True),
        (11, 102, 0.25, False),
    ]


def test_a_large_order_is_warned_of():
    with pytest.warns(qreactive.QReactiveWarning) as caught:
        one_order(size=1000)
    said = " ".join(str(warning.message) for warning in caught)
    assert "qreactive tca" in said and "larger than the whole book" in said


@pytest.mark.slow
@pytest.mark.parametrize("symbol", ["ESH4", "SH600961"])
def test_pegging_costs_what_the_order_level_scorer_finds(symbol, monkeypatch):
    outside = scorer("score_advice")
    monkeypatch.setattr(outside, "ORDERS", 500)
    monkeypatch.setattr(
        outside.Session, "pushed", lambda s: ((row, None) for row in range(len(s.ns)))
    )
    truth = outside.score_advice(market(symbol))
    orders = scorers_orders(symbol, replayed(symbol).signals.ts_ns[0])
    found = qreactive.backtest(market(symbol), tactics=[peg], orders=orders)[symbol]
    assert found.orders == truth.orders["peg"]
    assert found["cross"].cost.mean == pytest.approx(truth.cost["cross"], abs=0.003)
    assert found["peg"].cost.mean == pytest.approx(truth.cost["peg"], abs=0.03)


@pytest.mark.slow
def test_a_cut_file_and_other_batches_give_the_same_orders(tmp_path, monkeypatch):
    whole = qreactive.backtest(market("SH600961"), size=300)
    monkeypatch.setitem(open_files.open_files.__kwdefaults__, "chunk_rows", 333)
    half = qreactive.backtest(copy_of_pair(tmp_path, lambda _, lines: lines[:27_000]), size=300)
    assert 1000 < len(half.orders) < len(whole.orders)
    pd.testing.assert_frame_equal(half.orders, whole.orders[: len(half.orders)])
    filled = whole.fills.groupby(["order", "tactic"])["size"].sum()
    assert len(filled) == len(whole.orders) and (filled == 300).all()
    assert whole.orders.end_ns.between(whole.orders.start_ns, whole.orders.deadline_ns).all()
    assert whole["SH600961"].left_out["interrupted"] > 500  # the lunch break


def test_a_tactic_sees_the_replays_signals():
    def takes_on_a_signal(now):
        return take(now.remaining) if now.p_up > 0.8 and now.p_fill_within[1] < 0.2 else wait()

    result = qreactive.backtest(market("ESH4"), tactics=takes_on_a_signal, side="sell", latency=0)
    fills = result.fills.merge(result.orders[["order", "tactic", "deadline_ns"]])
    early = fills[(fills.tactic != "cross") & (fills.ts_ns < fills.deadline_ns)]
    seen = replayed("ESH4").signals.set_index("seq").loc[early.seq]
    assert len(seen) > 50 and (seen.p_up < 0.2).all() and (seen.p_fill_ask_10s < 0.2).all()


def test_errors_allow_for_overlap():
    """Each order's cost is a random walk's move over its 60 s, and one starts every second."""
    rng, starts = np.random.default_rng(0), np.arange(6000)
    blocks = Blocks(starts, starts + 60, np.ones(len(starts)))
    walks = rng.normal(size=(400, 6060)).cumsum(axis=1)
    estimates = [blocks.mean(walk[60:] - walk[:-60]) for walk in walks]
    assert np.mean([one.error for one in estimates]) == pytest.approx(60 / math.sqrt(6000), rel=0.1)
    assert 0.02 < np.mean([*map(blocks.is_beyond_noise, estimates)]) < 0.1


@pytest.mark.slow
def test_the_command_prints_writes_and_draws(tmp_path):
    done = run("backtest", market("ESH4"), "--out", tmp_path, "--size", 2, "--latency", 0.005)
    assert done.stdout.startswith("This backtest assumes:\n  The market does not react"), (
        done.stderr
    )
    figures = json.loads(
        run("backtest", market("ESH4"), "--size", 2, "--latency", 0.005, "--json").stdout
    )
    assert figures == json.loads((tmp_path / "backtest.json").read_text())
    assert figures["latencies"] == [0, 0.001, 0.005, 0.01, 0.1]
    orders, fills = (pd.read_parquet(tmp_path / f"{name}.parquet") for name in ("orders", "fills"))
    for tactic in figures["symbols"]["ESH4"]["tactics"]:
        own = fills[fills.tactic == tactic["tactic"]].merge(orders, on=["order", "tactic", "side"])
        paid = (own.price_x - own.arrival_mid) / 0.25 * np.where(own.side == "buy", 1, -1)
        assert np.average(paid, weights=own.size_x) == pytest.approx(tactic["cost"]["mean"])
        assert tactic["saving_by_latency"][2] == tactic["saving"]
    page = (tmp_path / "backtest.html").read_text()
    opening = re.search(r"<strong>(.*?)</strong>", page)[1]
    assert f"{figures['symbols']['ESH4']['winner']} was cheapest" in opening and "noise" in opening
    assert "saving by latency" in page


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"deadline": 0}, "deadline must be above 0"),
        ({"latency": -0.001}, "latency must be 0 to"),
        ({"every": 0}, "every must be"),
        ({"size": 1e-10}, "no multiple of the data's smallest size"),
        ({"side": "up"}, "side must be"),
        ({"tactics": ["cross"]}, "give a tactic to hold against"),
        ({"tactics": ["T3"]}, "a tactic is cross, T1, T2, advice"),
        ({"orders": "orders.csv", "size": 1}, "leave out size"),
        ({}, "no parent order of X could run"),
    ],
)
def test_nonsense_is_refused(options, cause):
    with pytest.raises(qreactive.QReactiveError, match=cause):
        qreactive.backtest(small_market(), **options)


def test_data_without_trades_and_a_faulty_tactic_are_refused():
    with pytest.raises(InputError, match="X has no trades"):
        qreactive.backtest(small_market().filter(regex="^(?!trade)"))
    with pytest.raises(OptionError, match=r"0\.000 s into an order, .* took a size of 6 with 5"):
        one_order(lambda now: take(now.remaining + 1))
    with pytest.raises(OptionError, match="100 times at one instant"):
        one_order(lambda now: cancel() if now.resting else post(now.near, 1), latency=0)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("2026-01-05T09:00:00Z,buy,1,5,X", "outside the sessions of X"),
        ("2026-01-05T11:00:00Z,buy,1,5,X", "outside the sessions of X"),
        ("2026-01-05T10:00:02Z,buy,1,0,X", "deadline '0' is not a number of seconds"),
        ("2026-01-05T10:00:02Z,hold,1,5,X", "side 'hold' is not buy or sell"),
        ("2026-01-05T10:00:02Z,buy,-1,5,X", "size '-1' is not a positive"),
        ("2026-01-05T10:00:02Z,buy,1e-10,5,X", "no multiple"),
        ("2026-01-05T10:00:02Z,buy,1,5,Y", "no symbol 'Y'"),
        ("soon,buy,1,5,X", "is not a time"),
    ],
)
def test_a_bad_parent_order_is_named_by_its_line(tmp_path, line, cause):
    file = tmp_path / "orders.csv"
    file.write_text(f"ts,side,size,deadline,symbol\n2026-01-05T10:00:01Z,sell,1,,X\n\n{line}\n")
    with pytest.raises(InputError, match=f"orders.csv, line 4: .*{cause}"):
        qreactive.backtest(small_market(), orders=file, deadline=5, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_hftbacktest_example_loses_less_with_the_signal(tmp_path):
    if not (ROOT / ".venv/hftbacktest/installed").exists():
        missing("the install that `make test` puts in .venv/hftbacktest")
    assert run("replay", market("MSFT"), "--out", tmp_path).returncode == 0
    example = [ROOT / ".venv/hftbacktest/bin/python", ROOT / "examples/hftbacktest_strategy.py"]
    done = subprocess.run([*example, tmp_path, "--tick", "0.01"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    always, informed = (
        map(float, found) for found in re.findall(r"(\d+) fills, (\S+)", done.stdout)
    )
    (fills, gain), (fewer, better) = always, informed
    assert 50 < fewer < fills and better > gain
