"""Real books and trades, spoilt as people's files are. Each must give the clean file's flow."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from qreactive.messages.events import HALTED, MARKET, SESSION_END, TICK_CHANGE
from qreactive.messages.settings import Settings
from qreactive.sources.open_files import open_files, open_frames
from tests.sources.support import Replay
from tests.support import shared
from tests.universe import session, sessions

MARKETS = ["AMZN", "GAZP_2015", "BITMEXBTC"]


def tables(name, rows=12_000):
    books, trades = map(pd.read_parquet, session(name).files)
    books = books[:rows]
    return books, trades[trades.ts.between(books.ts.iloc[0], books.ts.iloc[-1])]


def read(books, trades=None):
    return Replay(open_frames(books, trades, Settings()), Settings())


def assert_same_flow(books, clean, spoilt, note):
    expected, found = read(books, clean), read(books, spoilt)
    assert found.flow() == expected.flow() and expected.volumes()[MARKET] > 0
    assert note in found.notes and not expected.notes


@pytest.mark.parametrize("name", MARKETS)
@pytest.mark.parametrize(("factor", "note"), [(100, "divided by 100"), (0.1, "multiplied by 10")])
def test_trades_in_another_unit(name, factor, note):
    books, trades = tables(name)
    assert_same_flow(books, trades, trades.assign(size=(trades["size"] * factor).round(6)), note)


def test_trades_in_money_are_warned_of():
    books, trades = tables("GAZP_2015")
    in_money = trades.assign(size=(trades["size"] * trades.price).round(2))
    assert "different units" in read(books, in_money).notes


def test_a_running_volume_in_lots():
    table = pd.read_parquet(shared("data/tables/MD*"))[:4000]
    clean = read(table)
    table["TotalVolumeTrade"] /= 100
    found = read(table)
    assert "multiplied by 100" in found.notes and "different units" not in clean.notes
    assert found.volumes()[MARKET] == pytest.approx(clean.volumes()[MARKET], rel=0.01)


def test_a_turnover_next_to_a_price_of_zero():
    quotes = {"bid": 0, "bid_size": [40, 30, 30], "ask": 0.01, "ask_size": [50, 50, 44]}
    totals = {"last_price": [0.01, 0, 0.01], "volume": [100, 110, 116], "turnover": [1, 1, 1.06]}
    trades = read(pd.DataFrame({"ts": 1_709_546_400 + np.arange(3)} | quotes | totals)).trades
    assert trades["trade_px"].tolist() == [0, 10**7]


@pytest.mark.parametrize("name", MARKETS)
def test_trades_that_come_again(name):
    books, trades = tables(name)
    times = trades.ts.unique()
    resent = [trades[trades.ts < times[300]], trades[trades.ts >= times[200]]]
    assert_same_flow(books, trades, pd.concat(resent), "repeat earlier ones")
    with_ids = trades.assign(trade_id=[f"{number:x}-a" for number in range(len(trades))])
    twice = pd.concat([with_ids, with_ids[::7]]).sort_index(kind="stable")
    assert_same_flow(books, trades, twice, f"{len(with_ids[::7]):,} trades of UNNAMED repeat")
    both_sides = read(books, pd.concat([trades, trades]).sort_index(kind="stable"))
    assert "each trade is repeated" in both_sides.notes
    assert both_sides.volumes() == pytest.approx(read(books, trades).volumes(), rel=0.01)
    others = trades.assign(side=np.where(trades.side == "buy", "sell", "buy"))
    both_sides = read(books, pd.concat([trades, others]).sort_index(kind="stable"))
    assert both_sides.volumes() == pytest.approx(read(books, trades).volumes(), rel=0.05)


@pytest.mark.parametrize(
    ("column", "ours", "theirs", "note"),
    [
        ("exchange", "Q", "D", "exchange is 'D'"),
        ("venue", "NASDAQ", "FINRA TRF", "off the exchange"),
        ("cond", "@F", "@4 W", "cond is '@4 W'"),
        ("trade_type", "regular", "block", "trade_type is 'block'"),
        ("is_block", False, True, "off the book"),
        ("trf_id", 0, 201, "trf_id is '201'"),
        ("publisher_id", 81, 82, "publisher_id is '82'"),
        ("exchange", "Q", "Z", "of exchange 'Z' are left out as made elsewhere"),
    ],
)
def test_trades_that_were_made_elsewhere(column, ours, theirs, note):
    books, trades = tables("AMZN")
    elsewhere = books.sample(500, random_state=0)
    elsewhere = pd.DataFrame({"ts": elsewhere.ts, "price": elsewhere.bid_px_1, "size": 37})
    labelled = [trades.assign(**{column: ours}), elsewhere.assign(side="sell", **{column: theirs})]
    assert_same_flow(books, trades, pd.concat(labelled).sort_values("ts", kind="stable"), note)


def test_venues_that_all_show_in_the_book_are_named_and_kept():
    books, trades = tables("AMZN")
    venues = np.array(["P", "Q"])[trades.ts.dt.second % 2]
    assert_same_flow(books, trades, trades.assign(exchange=venues), "All count as trades")


def test_a_last_trade_that_is_carried_on_in_the_books_rows():
    table = with_inline_trades("AMZN")
    clean, carried = read(table), read(table.ffill())
    assert "repeat the last trade" in carried.notes and "repeat" not in clean.notes
    assert 0.8 < carried.trades["trade_sz"].sum() / clean.trades["trade_sz"].sum() <= 1


def with_inline_trades(name):
    books, trades = tables(name)
    trades = trades.groupby("ts").filter(lambda fills: len(fills) == 1)
    inline = trades.add_prefix("trade_").rename(columns={"trade_ts": "ts"})
    return books.drop_duplicates("ts", keep="last").merge(inline, how="left")


def single_lots(rows=3000):
    """Every order is for one lot, so a carried trade equals most changes at its price."""
    rng, sizes, table = np.random.default_rng(0), [500, 500], []
    for row in range(rows):
        side, kind = rng.integers(2), rng.choice(["add", "cancel", "trade"], p=[0.5, 0.4, 0.1])
        sizes[side] += 1 if kind == "add" else -1
        quotes = {"bid": 100, "bid_size": sizes[0], "ask": 101, "ask_size": sizes[1]}
        trade = {"trade_price": 100 + side, "trade_size": 1} if kind == "trade" and row else {}
        table.append({"ts": 1_709_546_400_000 + 300 * row} | quotes | trade)
    return pd.DataFrame(table)


def test_a_carried_trade_of_one_lot():
    table = single_lots()
    found, prices = read(table.ffill()), table.trade_price.dropna()
    assert "repeat the last trade" in found.notes and not read(table).notes
    assert len(found.trades) == (prices.diff() != 0).sum()


def test_equal_trades_of_one_lot_in_every_row_all_count():
    table = single_lots()[:400].assign(bid_size=np.arange(900, 500, -1), ask_size=5)
    found = read(table.assign(trade_price=100, trade_size=1))
    assert len(found.trades) == 400 and not found.notes


def test_json_books_that_carry_a_trade_are_warned_of(tmp_path):
    def notes(table):
        lines = [
            {"symbol": "X", "ts_ns": row.ts * 10**6}
            | {"bids": [[100, row.bid_size]], "asks": [[101, row.ask_size]]}
            | ({"trade": {"price": row.trade_price, "size": 1}} if row.trade_size > 0 else {})
            for row in table.itertuples()
        ]
        (file := tmp_path / "books.jsonl").write_text("\n".join(map(json.dumps, lines)))
        return Replay(open_files(file, Settings()), Settings()).notes

    assert "repeat the last trade" in notes(single_lots().ffill()) and not notes(single_lots())


@pytest.mark.parametrize("name", MARKETS)
def test_a_doubled_row_counts_once(name):
    table = with_inline_trades(name)
    prices = table.trade_price.to_numpy()[:, None]
    is_there = table.filter(regex="(bid|ask)_px").to_numpy() == prices
    was_there = table.filter(regex="(bid|ask)_px").shift().to_numpy() == prices
    sizes = table.filter(regex="(bid|ask)_sz").fillna(0)
    fall = (sizes.shift() * was_there).sum(axis=1) - (sizes * is_there).sum(axis=1)
    doubled = table[np.isclose(fall, table.trade_size)][::2]
    clean, found = read(table), read(pd.concat([table, doubled]).sort_index(kind="stable"))
    assert found.tally["suspect_rows"] - clean.tally["suspect_rows"] == len(doubled) > 0
    assert found.states["traded"].sum() == clean.states["traded"].sum()


@pytest.mark.parametrize("sizes", [[9, 3, 3, 3, 3], [9, 9, 9, 9, 3]])
def test_equal_fills_that_share_one_book_all_count(sizes):
    """That after them all, or that before them."""
    table = pd.DataFrame({"bid": 100, "bid_size": sizes, "ask": 101, "ask_size": 5})
    table["ts"] = 1_709_546_400 + table.index.to_series().clip(0, 1)
    table.loc[1:3, ["trade_price", "trade_size"]] = 100, 2
    found = read(table)
    assert found.volumes()[MARKET] == 6 and not found.tally["suspect_rows"]


def test_fills_that_share_their_orders_id_all_count():
    books, trades = tables("AMZN")
    assert trades.duplicated().any()
    found = read(books, trades.assign(trade_id=trades.groupby("ts").ngroup()))
    assert found.flow() == read(books, trades).flow() and not found.notes


def test_empty_trade_columns_are_named():
    found = read(single_lots(50).assign(trade_price=np.nan, trade_size=np.nan))
    assert "trade columns hold no trade" in found.notes and "time zone" not in found.notes


def test_expiries_are_not_called_venues():
    near = single_lots(50).assign(symbol="ES", expiry="2024-03")
    far = near.assign(expiry="2024-06", bid=110, ask=111, trade_price=near.trade_price + 10)
    source = open_frames(pd.concat([near, far]).sort_index(kind="stable"), None, Settings())
    assert {updates.symbol for updates in source} == {"ES", "ES@2024-06"}
    assert not re.search("venue|exchange", " ".join(source.notes)) and source.notes


@pytest.mark.parametrize("count", [1, 40, 500])
def test_books_that_come_again(count):
    books, trades = tables("GAZP_2015", 5000)
    found = read(pd.concat([books[:3000], books[2999 - count :]]), trades)
    assert found.flow() == read(books, trades).flow()
    assert found.tally["suspect_rows"] == count + 1


@pytest.mark.parametrize(("column", "jump"), [("window", 20), ("token_id", 0), ("conId", 0)])
def test_a_contract_that_starts_after_the_first_rows(column, jump, monkeypatch):
    monkeypatch.setattr("qreactive.sources.tables.frames.run_length", lambda _: 1000)
    books = tables("GAZP_2015", 3000)[0].assign(**{column: "first"}, minute="one")
    books.loc[2500:, column], books.loc[1500:, "minute"] = "second", "two"
    prices = books.filter(like="_px_").columns
    books.loc[2500:, prices] = (books.loc[2500:, prices] + jump).round(2)
    found = read(books)
    assert found.events["seq"][found.events["kind"] == SESSION_END].tolist() == [2500, 3001]
    assert f"{column} becomes 'second'" in found.notes


@pytest.mark.parametrize(
    ("column", "usual", "odd", "halted"),
    [
        ("status", "OPEN", "HALTED", 100),
        ("market_state", "REGULAR", "CLOSED", 100),
        ("halted", False, True, 100),
        ("is_trading", "Y", "N", 100),
        ("status", "fresh", "compressed", 0),
    ],
)
def test_a_column_that_says_when_trading_has_stopped(column, usual, odd, halted):
    books = tables("GAZP_2015", 500)[0].assign(**{column: usual})
    books.loc[200:299, column] = odd
    assert (read(books).states["status"] == HALTED).sum() == halted


@pytest.mark.parametrize("first", [0, 40])
@pytest.mark.parametrize("odd", [(12.4, 5, np.nan, np.nan), (12.4, 5, 12.4, 5), (12.5, 5, 12.3, 5)])
def test_books_without_a_spread_say_nothing_of_the_tick(first, odd):
    usual = [(12.36, 5, 12.38, 5), (12.36, 5, 12.37, 5)] * 20
    table = pd.DataFrame(
        [*usual[:first], *[odd] * 400, *usual], columns=["bid", "bid_size", "ask", "ask_size"]
    )
    table["bid_size"] += table.index % 3
    found = read(table.assign(ts=1_709_546_400_000 + 100 * table.index))
    assert found.tally["suspect_rows"] == 0 and (found.events["kind"] == TICK_CHANGE).sum() == 1
    assert set(found.states["tick"][first + 401 :]) == {10**7}


def test_no_real_session_gets_a_false_note():
    for each in sessions():
        source = open_files(each.files, Settings())
        assert sum(len(updates.rows) for updates in source) and not source.notes, each.name
        assert not source.facts().suggestions
