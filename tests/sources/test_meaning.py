"""Files whose header misleads: each is read rightly, refused, or said to be in doubt."""

import numpy as np
import pandas as pd
import pytest

from tests.sources.support import LEVELS, MS, START, book, frames, refusal, replay, write
from tests.sources.thinned import SESSIONS, conflated, session
from tests.support import market


def books(*sizes, bid=100.0, **columns):
    """A second apart, with these sizes at the best bid."""
    table = pd.DataFrame([book(bid, bid + 0.25, size) for size in sizes], columns=LEVELS)
    return table.assign(**{"ts": START + 1000 * MS * table.index, **columns})


def saved(path, table, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    table.to_csv(path, index=False, **options)
    return path


def interleaved(*tables):
    return pd.concat(tables).sort_values("ts", kind="stable")


def esh4(rows=6000):
    return (table.loc[:rows] for table in session("ESH4"))


def esh4_messages(rows=6000):
    names = ["Time", "Type", "OrderID", "Size", "Price", "Direction"]
    table = pd.read_csv(market("ESH4"), names=names, nrows=rows + 1)
    return table.assign(Time=session("ESH4")[0].ts, Price=table.Price / 1e4)


@pytest.mark.parametrize("names", [("H4", "M4"), (7, 9)])
@pytest.mark.parametrize("column", ["Kontrakt", "market", "StockCode"])
def test_any_column_may_name_the_instrument(column, names):
    first, second = books(10, 12, **{column: names[0]}), books(9, 5, bid=120, **{column: names[1]})
    for table in (interleaved(first, second), pd.concat([first, second])):
        result = frames(table)
        assert result.sided_flow(str(names[0])) == [("limit", "bid", 100, 2)]
        assert result.sided_flow(str(names[1])) == [("cancel", "bid", 120, 4)]


def test_any_column_may_name_the_venue_of_books_and_trades():
    first, second = books(900, 899, feed="X"), books(15, 14, feed="Y")
    trades = pd.DataFrame({"ts": [START + 1000 * MS], "price": 100, "size": 1, "feed": "Y"})
    result = frames(interleaved(first, second).assign(symbol="A"), trades.assign(symbol="A"))
    assert result.sided_flow("A") == [("cancel", "bid", 100, 1)]
    assert result.sided_flow("A@Y") == [("market", "bid", 100, 1)]
    assert "'feed' tells its books apart" in result.notes


def test_two_real_books_at_one_price_are_told_apart():
    whole = session("ESH4")[0]
    first, second = whole[:3000], whole[3000:6000].assign(ts=whole.ts[:3000].to_numpy())
    assert frames(interleaved(first.assign(n=1), second.assign(n=2))).symbols == ["1", "2"]


@pytest.mark.parametrize("symbol", SESSIONS)
def test_sound_data_raises_no_doubt_whatever_else_its_table_holds(symbol):
    trades = session(symbol)[1]
    for table in (session(symbol)[0][:8000], conflated(symbol, 500)[:2000]):
        spread = ((table.ask_px_1 - table.bid_px_1) * 100).round().astype(int)
        table = table.assign(
            spread=spread,
            wide=np.where(spread > spread.min(), "wide", "tight"),
            mid=((table.ask_px_1 + table.bid_px_1) * 200).round().astype(int),
            leaning=np.where(table.bid_sz_1 > table.ask_sz_1, "bid", "ask"),
            hundred=table.index // 100,
        )
        result = frames(table, trades[trades.ts.between(*table.ts.iloc[[0, -1]])])
        assert (result.symbols, result.notes) == (["UNNAMED"], "")


def test_prices_that_jump_back_and_forth_are_pointed_out():
    table = interleaved(books(*range(1, 6)), books(*range(1, 6), bid=120))
    assert "jump back and forth" in frames(table).notes


def test_folders_name_the_symbol_the_venue_and_the_date(tmp_path):
    for folder, size in (("A/exchange=X", 11), ("A/exchange=Y", 12), ("B%2FC/exchange=X", 13)):
        table = books(10, size, ts=["09:30:00", "09:30:01"])
        saved(tmp_path / f"symbol={folder}/date=2024-03-01/part-0.csv", table)
    result = replay(tmp_path)
    assert {one: result.sided_flow(one)[0][3] for one in result.symbols} == {
        "A": 1,
        "A@Y": 2,
        "B/C": 3,
    }
    assert replay(tmp_path, symbol="B/C").books["ts_ns"][0] == START


def test_order_messages_count_only_their_executions():
    table, trades = esh4()
    expected, messages = frames(table, trades).volumes(), esh4_messages()
    words = messages.Type.map({1: "add", 2: "modify", 3: "Cancel", 4: "TRADE"})
    assert frames(table, messages).volumes() == expected
    assert frames(table, messages.assign(Type=words)).volumes() == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("timed_books", [False, True])
@pytest.mark.parametrize("name", ["ES_2024-03-01_{}.csv", "ES_2024-03-01_0_1_{}_1.csv"])
def test_a_labelled_lobster_pair(tmp_path, name, timed_books):
    messages = "time,type,id,size,price,direction\n34200.5,1,1,9,100,1\n34201.5,3,1,2,100,1\n"
    rows = ["AskPrice1,AskSize1,BidPrice1,BidSize1", "200,5,100,9", "200,5,100,7", "200,5,100,4"]
    times = ["time,", "34200.5,", "34201.5,", "34202.5,"] if timed_books else [""] * 4
    write(tmp_path / name.format("message"), messages + "34202.5,4,1,3,100,1\n")
    write(tmp_path / name.format("orderbook"), "".join(map("{}{}\n".format, times, rows)))
    assert [(kind, size) for kind, _, size in replay(tmp_path).flow()] == [
        ("cancel", 2),
        ("market", 3),
    ]


def test_trades_that_are_none_are_refused(tmp_path):
    table, trades = esh4()
    path = saved(tmp_path / "ES_book.csv", table)
    quotes = table[["ts", "bid_px_1", "bid_sz_1"]].set_axis(["ts", "price", "size"], axis=1)
    for wrong, said in (
        (esh4_messages()[["Time", "Size", "Price"]], "they are order messages"),
        (quotes, "they are quotes"),
        (trades.assign(price=trades.price * 100), "different scales"),
    ):
        assert said in refusal(path, saved(tmp_path / "ES_trades.csv", wrong))


def test_quotes_among_trades_are_passed_over():
    trades = pd.DataFrame(
        {"ts": START + 1000 * MS, "Type": ["Quote", "Trade", "Auction"], "Price": [None, 100, 100]}
    )
    result = frames(books(10, 5), trades.assign(Volume=[None, 3, 50]))
    assert result.flow() == [("market", 100, 3), ("cancel", 100, 2)]
    assert "passed over as no trades: 2" in result.notes


def test_quotes_and_trades_in_one_table(tmp_path):
    lines = ["ts,Type,Price,Volume,Bid Price,Bid Size,Ask Price,Ask Size", "{0},Quote,,,9,5,10,5"]
    lines += ["{1},Trade,10,2,,,,", "{1},Quote,,,9,5,10,3", ""]
    path = write(tmp_path / "a.csv", "\n".join(lines).format(START, START + MS))
    assert replay(path).flow() == [("market", 10, 2)]


def test_makers_sides_are_turned_round_whatever_the_chunks(monkeypatch):
    table, trades = esh4()
    makers = trades.assign(side=trades.side.map({"buy": "sell", "sell": "buy"}))
    result = frames(table, makers)
    assert result.volumes() == pytest.approx(frames(table, trades).volumes(), rel=0.01)
    monkeypatch.setattr("qreactive.sources.tables.frames.run_length", lambda _: 550)
    assert frames(table, makers).events.tobytes() == result.events.tobytes()


@pytest.mark.parametrize("types", [("update", "snapshot"), ("m", "l"), ("bid", "ask"), (1, 2)])
def test_a_type_that_all_trades_have_passes_none_over(types):
    trades = pd.DataFrame({"ts": START + 1000 * MS, "type": types, "price": 100, "size": [1, 2]})
    assert frames(books(10, 7), trades.assign(order_id=5)).flow() == [("market", 100, 3)]


def test_a_clock_that_lags_is_not_taken_for_makers_sides():
    trades = session("MSFT")[1]
    notes = frames(conflated("MSFT", 3000, levels=1), trades.assign(ts=trades.ts + 3000 * MS)).notes
    assert ("turned round" in notes, "two clocks differ" in notes) == (False, True)


def test_a_column_can_be_ignored():
    table = books(1, 2, 3, 4, market=list("ABAB"), phase="closed")
    assert len(frames(table, columns={"ignore": ["market", "phase"]}).flow()) == 3


def test_books_outside_continuous_trading_are_a_halt():
    result = frames(books(1, 2, 4, 8, 16, phase=["OCALL", "TRADE", "TRADE", "BREAK", "T111"]))
    assert result.flow() == [("limit", 100, 2)]
    assert result.breaks() == ["halt", "resume", "halt", "resume", "session_end"]


@pytest.mark.parametrize(
    "columns",
    [
        {"date": "01 Mar 2024", "ts": "09:30:00:250"},
        {"date": "March 1, 2024", "ts": pd.Timedelta("09:30:00.25")},
        {"date": "2024年3月1日", "ts": "0 days 09:30:00.25"},
        {"date": 20240301, "ts": 34200250},
        {"date": 20240301, "ts": 93000.25},
        {"date": 20240301, "ts": "093000", "Millisec": 250},
        {"date": 20240301, "ts": "10:30:00.25", "GMT Offset": "+1"},
        {"ts": 20240301093000250},
        {"ts": "01MAR2024:09:30:00.25"},
        {"ts": START // 10**9, "nanos": 250 * MS},
    ],
    ids=str,
)
def test_spellings_of_a_time(columns):
    assert frames(books(1, **columns)).books["ts_ns"].tolist() == [START + 250 * MS]


@pytest.mark.parametrize(
    "dates",
    [
        {"TradingDay": [20240304] * 3},
        {"TradingDay": [20240304] * 3, "ActionDay": None},
        {"TradingDay": [20240304] * 3, "ActionDay": [20240304] * 3},
        {"TradingDay": [20240301, 20240302, 20240304], "ActionDay": [20240301, 20240302, 20240304]},
    ],
)
def test_a_friday_night_however_the_exchange_dates_it(dates):
    table = books(1, 2, 3, ts=["21:00:00", "00:30:00", "09:00:00"], **dates)
    times = pd.to_datetime(frames(table).books["ts_ns"]).strftime("%a %H:%M")
    assert times.tolist() == ["Fri 21:00", "Sat 00:30", "Mon 09:00"]


@pytest.mark.parametrize("day", ["2024-03-01", 20240301, "01-Mar-2024"])
def test_a_time_that_is_only_a_date_is_refused(tmp_path, day):
    assert "is only a date" in refusal(saved(tmp_path / "A_2024-03-01.csv", books(1, 2, ts=day)))


def test_times_that_cannot_serve_are_pointed_out():
    table, _ = esh4()
    for seconds in (1, 60):
        rounded = table.assign(ts=table.ts // (seconds * 10**9) * seconds)
        assert f"lack their fraction: they step by {seconds} s" in frames(rounded).notes
    assert "only a date" in frames(books(1, 2, 3, ts=pd.Timestamp("2024-03-01"))).notes
    past_midnight = books(1, 2, date=20240301, ts=["23:59:59", "00:00:01"])
    assert "runs backwards, first at book row 2" in frames(past_midnight).notes


@pytest.mark.parametrize("price", ["110-16+", "110-165", "110'16", "110 16/32", "110'165"])
def test_fractions_of_a_point_are_refused_by_name(tmp_path, price):
    path = write(tmp_path / "a.csv", f"ts,bid,bid_size,ask,ask_size\n{START},{price},1,111,1\n")
    assert "32nds" in refusal(path)


def test_32nds_behind_a_decimal_point_are_pointed_out():
    prices = [110.31, 111.0, 110.3, 111.01, 110.29, 111.02, 110.28, 111.03, 110.27, 111.04]
    assert "may be 32nds" in frames(books(1, **dict(zip(LEVELS[::2], prices, strict=True)))).notes


def test_swiss_thousands_are_not_32nds(tmp_path):
    path = write(tmp_path / "a.csv", f"ts;bid;bid_size;ask;ask_size\n{START};11'319;1;11'320;1\n")
    assert (replay(path).books["px"][0, :, 0] // 10**9).tolist() == [11319, 11320]


def test_a_chinese_table_in_gbk(tmp_path):
    header = "交易日,合约代码,最后修改时间,最后修改毫秒,"
    header += "申买价一,申买量一,申卖价一,申卖量一,数量,成交金额\n"
    rows = "20240301,螺纹,09:30:00,0,100,9,101,9,5,5000\n"
    rows += "20240301,螺纹,09:30:00,500,100,7,101,9,7,7000\n"
    result = replay(write(tmp_path / "a.csv", (header + rows).encode("gbk")))
    assert result.sided_flow("螺纹") == [("market", "bid", 100, 2)]
    assert "read as GBK" in result.notes
    russian = write(tmp_path / "b.csv", "время;цена\n1;2\n".encode("cp1251"))
    assert "encoding is not UTF-8" in refusal(russian)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("1709285400000,100.5,3,buy\n", "no header"),
        ("1709285400000,1.0,2.0,1.0,2.0,5.0,1709285459999,3.0,4,1.0,1.0,0\n", "Binance's candles"),
        ("time,open,high,low,close,price\n1,1,1,1,1,1\n", "a table of candles"),
        ("time,bid,ask\n1,1,2\n", "quotes without their sizes"),
        pytest.param("\n" * 5000, "nothing but empty lines", id="empty lines"),
        ("<!DOCTYPE html><title>404, not found</title>", "a web page"),
        (b"\x89HDF\r\n\x1a\n", "an HDF5 file"),
    ],
)
def test_a_refusal_says_what_the_file_is(tmp_path, content, said):
    assert said in refusal(write(tmp_path / "a", content))
