"""`review`, on real orders taken from order-level records, and on logs that are wrong."""

import json

import numpy as np
import pandas as pd
import pytest

import qreactive
from qreactive.messages.errors import InputError
from qreactive.messages.settings import Settings
from qreactive.reports.review import verdict
from qreactive.sources.order_log import read_order_log
from tests.execution.backtest.test_backtest import START, small_market
from tests.own.support import real_order_log
from tests.support import market, run, scorer


@pytest.mark.slow
@pytest.mark.long
def test_what_happened_is_what_the_records_say_and_is_near_what_we_promised():
    review = qreactive.review(market("ESH4"), orders=real_order_log("ESH4", 300), horizon=10)
    records, orders = scorer("score_orders"), review.orders[review.orders.left_out == ""]
    session = records.Session(market("ESH4"))
    truth = []
    for row in orders.order_id.astype(int):  # an order's id is the row at which it came
        last, deadline = len(session.ns) - 1, session.ns[row] + 10 * records.SECOND
        where = session.side[row], session.price[row]
        truth.append(records.follow(session.records, row - 1, *where, 1, 0, last, deadline)[0] >= 0)
    assert len(orders) > 285 and orders.cancelled_early.mean() > 0.4
    assert (orders.first_fill == truth).mean() > 0.95
    assert np.mean(truth) > (orders.filled > 0).mean() + 0.1  # cancelled orders do matter
    fill = review["ESH4"]["first_fill"]
    assert abs(fill.gap.mean) < 2.5 * fill.gap.error
    live = {row.target: row for row in review["ESH4"].scoreboard}["shown_first_fill"]
    assert live.brier == pytest.approx(((orders.p_first_fill - orders.first_fill) ** 2).mean())
    assert orders.advice_cost.mean() < 0.5 < orders.cross_cost.mean()


def small_log():
    rows = [
        (1.9, "a", "new", "buy", 100, 10),
        (2.9, "a", "cancel", "", None, None),
        (4.9, "b", "new", "buy", None, 2),
        (5.0, "b", "fill", "", 101, 2),
    ]
    log = pd.DataFrame(rows, columns=["ts", "order_id", "action", "side", "price", "size"])
    return log.assign(ts=START + pd.to_timedelta(log.ts, unit="s"))


def longer_market():
    """A book's events are known only at the next."""
    table = small_market()
    more = [
        table.iloc[[-1]].assign(ts=START + pd.Timedelta(seconds=s), ask_sz_0=s) for s in (40, 50)
    ]
    return pd.concat([table, *more], ignore_index=True)


def test_a_small_log_by_hand():
    review = qreactive.review(longer_market(), orders=small_log(), horizon=10, taker_fee=0.3)
    orders = review.orders.set_index("order_id")
    assert orders.cancelled_early.to_dict() == {"a": True, "b": False}
    assert orders.loc["b", ["filled", "cost", "cross_cost"]].tolist() == pytest.approx(
        [2, 0.8, 0.8]
    )
    assert orders.loc["a", "filled"] == 0 and np.isnan(
        orders.loc["a", "p_first_fill"]
    )  # no model yet
    assert "would have cost" in repr(review) and len(review.to_frame()) == 5


@pytest.mark.slow
def test_it_says_how_little_was_filled_and_that_the_model_was_cold():
    review = qreactive.review(longer_market(), orders=small_log(), horizon=5)
    assert review["X"].filled_share == 0.5 and "filled only 50%" in verdict(review["X"])
    assert any("2 of 2 orders were sent while the model was warming up" in n for n in review.notes)


def test_the_command_writes_its_page_and_its_tables(tmp_path):
    longer_market().to_csv(tmp_path / "market.csv", index=False)
    small_log().assign(order_id=["<a>", "<a>", "b", "b"]).to_csv(tmp_path / "log.csv", index=False)
    done = run(
        "review", "market.csv", "--orders", "log.csv", "--horizon", 10, "--out", "out", cwd=tmp_path
    )
    assert done.returncode == 0 and "2 of 2 orders were scored" in done.stdout
    assert json.loads((tmp_path / "out/review.json").read_text())["symbols"]["X"]["orders"] == 2
    assert len(pd.read_parquet(tmp_path / "out/orders.parquet")) == 2
    assert "Cost by the advice" in (tmp_path / "out/review.html").read_text()


@pytest.mark.parametrize(
    ("row", "column", "value", "cause"),
    [
        (1, "action", "vanish", "log.csv, line 3: action 'vanish' is not new, fill"),
        (0, "side", "", "line 2: the empty side is not buy or sell"),
        (3, "side", "sell", "line 5: order b was placed on the other side"),
        (3, "size", 3, r"line 5: order b: a fill of 3 is more than the order has left \(2\)"),
        (3, "price", 0, "line 5: order b: a fill at 0.0 is far from the market"),
        (3, "price", 10_100, "line 5: order b: a fill at 10100.0 is far from the market"),
        (2, "size", 0, "line 4: size '0.0' is not a positive number"),
        (0, "price", 99.5, "line 2: order a: the price 99.5 is off the grid"),
        (0, "order_id", "", "line 2: the empty order_id is missing"),
        (slice(None), "ts", START - pd.Timedelta(hours=5), "every order lies outside.*--timezone"),
        (slice(None), "symbol", "Y", "line 2: the data has no symbol 'Y', only X"),
    ],
)
def test_a_wrong_log_is_refused_by_its_line_and_nothing_is_written(
    row, column, value, cause, tmp_path
):
    log = small_log()
    log.loc[row, column] = value
    log.to_csv(tmp_path / "log.csv", index=False)
    with pytest.raises(InputError, match=cause):
        qreactive.review(longer_market(), orders=tmp_path / "log.csv", out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_new_price_makes_a_new_order_and_a_row_without_its_order_is_noted():
    rows = [
        (3, "a", "amend", "", 99, 4),
        (1, "a", "new", "sell", 101, 5),
        (2, "z", "fill", "", 1, 1),
        (4, "a", "fill", "", 99, 4),
    ]
    log = pd.DataFrame(rows, columns=["ts", "order_id", "action", "side", "price", "size"])
    read, notes = read_order_log(
        log.assign(ts=START + pd.to_timedelta(log.ts, unit="s")), 60, Settings()
    )
    found = [(one.action, one.order, one.price) for one in read.by_symbol[""]]
    assert found == [
        ("register", 1, 101),
        ("withdraw", 1, 99),
        ("register", 0, 99),
        ("fill", 0, 99),
    ]
    assert "no earlier row places its order" in notes[0]


def test_a_messy_log_gives_the_same_orders():
    log, terms = small_log(), {"horizon": 10}
    log.loc[3, "ts"] = log.ts[2]
    tidy = qreactive.review(longer_market(), orders=log, **terms).orders
    others = [
        log.iloc[[0]],  # a repeat
        log.assign(ticker="ABC", price=55.2),
        log.iloc[[2]].assign(order_id="never filled"),
        log.iloc[:2].assign(order_id="refused", action=["new", "reject"]),
    ]
    newest_first = pd.concat([log.assign(ticker=["X", "", "X", ""]), *others]).fillna(
        {"ticker": "X"}
    )
    newest_first = newest_first[(newest_first.ticker != "ABC") | (newest_first.action == "new")]
    newest_first.loc[newest_first.ticker == "ABC", "order_id"] = "theirs"
    messy = qreactive.review(longer_market(), orders=newest_first[::-1], **terms)
    pd.testing.assert_frame_equal(
        messy.orders[messy.orders.left_out == ""].reset_index(drop=True), tidy
    )
    assert messy["X"].left_out == {"refused": 2}
    assert any("No data was read for ABC" in note for note in messy.notes)
