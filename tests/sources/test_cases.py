"""Each row of the shared folder's cases/README.md."""

import pytest

import qreactive
from qreactive.cli.inputs import column_names
from qreactive.messages.events import MARKET, NO_BOOK, OK, TICK_CHANGE
from tests.sources.support import refusal, replay
from tests.support import shared

SHANGHAI = {"timezone": "Asia/Shanghai"}
BOTH_TRADES = [("market", "ask", 100.01, 4), ("market", "bid", 100, 3)]


def case(folder, *names, **options):
    """Its files are named one by one, as a shell would."""
    folder = shared(f"cases/{folder}")
    return replay(*([folder / name for name in names] or folder.iterdir()), **options)


def quotes(result):
    return (result.books["px"][:, :, 0] / 1e9).tolist()


def test_messages_read_as_trades():
    result = case("messages-read-as-trades")
    assert result.tally["trades"] == 1
    assert result.sided_flow("ABC") == [
        ("cancel", "ask", 100.01, 4),
        ("cancel", "bid", 100, 3),
        ("market", "ask", 100.01, 2),
    ]


@pytest.mark.parametrize("columns", [None, {"ts": "UpdateTime"}])
def test_instrument_column_ignored(columns):
    result = case("instrument-column-ignored", columns=columns, **SHANGHAI)
    assert result.sided_flow("xx2405") == [("limit", "bid", 3700, 2)]
    assert result.sided_flow("xx2410") == [("cancel", "ask", 3702, 3)]


def test_two_venues_merged():
    result = case("two-venues-merged")
    assert {symbol: result.sided_flow(symbol) for symbol in result.symbols} == {
        "ABC-USDT": [],
        "ABC-USDT@VENUE2": [("limit", "bid", 100, 1)],
    }


def test_tardis_consecutive_snapshots():
    result = case("tardis-consecutive-snapshots")
    assert quotes(result) == [[100, 101], [99, 101], [98, 99]]
    assert result.chunks[-1].feed.conflated
    assert result.flow()[0] == ("cancel", 100, 10)


@pytest.mark.parametrize("columns", [None, {"ts": "UpdateTime"}])
def test_top_of_book_padded(columns):
    assert case("top-of-book-padded", columns=columns, **SHANGHAI).sided_flow("xx2405") == [
        ("cancel", "ask", 3701, 3),
        ("limit", "bid", 3701, 2),
        ("cancel", "bid", 3701, 2),
        ("limit", "ask", 3701, 3),
    ]


def test_ctp_night_and_milliseconds():
    seconds = case("ctp-night-and-milliseconds", **SHANGHAI).books["ts_ns"] // 10**6 / 1000
    assert seconds.tolist() == [1709564399.0, 1709564399.5, 1709600400.0, 1709600400.5]


def test_china_auction_rows():
    result = case("china-auction-rows", **SHANGHAI)
    assert result.states["status"][:3].tolist() == [NO_BOOK, OK, OK]
    assert quotes(result)[1:] == [[5, 5.01]] * 2
    assert result.sided_flow("600001") == [("limit", "bid", 5, 2)]


def test_json_skipped_line_is_flow():
    result = case("json-skipped-line-is-flow", skip_bad_lines=True)
    assert (result.flow(), result.breaks()) == ([], ["snapshot", "gap", "snapshot", "session_end"])


def test_treasury_32nds():
    assert "line 2: ask_px_1 110'315 seems to be in 32nds" in refusal(shared("cases/*32nds/*"))


def test_treasury_rounded_tick():
    result = case("treasury-rounded-tick", tick=0.015625)
    assert quotes(result) == [[110.96875, 110.984375]] * 2
    assert result.states["sz"][0, 1, 0] == 300 * result.lot
    assert "pass --tick 0.015625" in case("treasury-rounded-tick").notes


def test_maker_side_trades():
    result = case("maker-side-trades")
    assert result.sided_flow("ABC") == BOTH_TRADES
    assert "only as the maker's" in result.notes


@pytest.mark.parametrize(
    ("name", "timezone", "ts_ns"),
    [
        ("trth_gmt.csv", "Europe/Berlin", 1709280000123456000),
        ("trth_old.csv", None, 1709280000123456000),
        ("kdb.csv", None, 1709285400 * 10**9),
        ("hhmmss.csv", None, 1709285400 * 10**9),
        ("ABC_2024-03-01.csv", None, 17092854005 * 10**8),
    ],
)
def test_time_spellings(name, timezone, ts_ns):
    assert case("time-spellings", name, timezone=timezone).books["ts_ns"].tolist() == [ts_ns]


@pytest.mark.parametrize("dump", ["trades", "aggTrades"])
def test_binance_dumps_taken_for_lobster(dump):
    names = "ABCUSDT_book.csv", f"ABCUSDT-{dump}-2024-03-01.csv"
    assert case("binance-dumps-taken-for-lobster", *names).sided_flow("ABCUSDT") == BOTH_TRADES
    assert "the same trades" in refusal(shared("cases/binance-dumps-taken-for-lobster"))


def test_columns_same_key_twice():
    result = case("columns-same-key-twice", columns=column_names("ts=UpdateTime,ts=TradTime"))
    assert result.sided_flow("ABC") == [("market", "ask", 100.01, 4), ("cancel", "bid", 100, 3)]


@pytest.mark.parametrize(
    ("name", "last"), [("mbo.json", [5000, 5000.25]), ("quotes.csv", [100, 101])]
)
def test_refusal_names_wrong_cause_for_what_is_read(name, last):
    assert quotes(case("refusal-names-wrong-cause", name))[-1] == last


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("T_DEPTH_snap.csv", "it is Binance's depth"),
        ("ccxt.jsonl", "it is JSON with order books in another layout, such as ccxt's"),
        ("feed.npz", "it is a NumPy array"),
        ("long.csv", "it is a book in long form"),
    ],
)
def test_refusal_names_wrong_cause(name, said):
    assert said in refusal(shared(f"cases/refusal-names-wrong-cause/{name}"))


def test_two_days_in_one_file_are_two_sessions():
    signals = qreactive.replay(shared("cases/backtest-trades-in-closed-market/ABC.csv")).signals
    assert signals.session.tolist() == [0] * 20 + [1] * 20


def test_locked_book_becomes_the_tick():
    result = case("locked-book-becomes-the-tick")
    assert set(result.states["tick"]) == {10**7} and TICK_CHANGE not in result.events["kind"]
    assert result.states["px"][-3, 1, 0] == 12_380_000_000 and result.tally["suspect_rows"] == 0


def traded(result):
    return result.trades["trade_sz"].sum() / result.lot


def test_trade_sizes_in_another_unit():
    result = case("trade-sizes-in-another-unit")
    assert traded(result) == 606 and result.volumes()[MARKET] == 570
    assert "100 times larger" in result.notes and "shares and lots" in result.notes


def test_one_trade_counted_again():
    result = case("one-trade-counted-again")
    assert traded(result) == 606 and "repeat the last trade" in result.notes


def test_successive_contracts_merged():
    assert case("successive-contracts-merged", "book.csv").symbols == ["rain-0900", "rain-0915"]


def test_off_exchange_prints_hit_the_book():
    result = case("off-exchange-prints-hit-the-book")
    assert result.sided_flow("ABC") == [
        ("cancel", "bid", 20.01, 300),
        ("market", "ask", 20.02, 100),
        ("limit", "bid", 20.01, 100),
    ]
    assert "line 2: ex is 'D'" in result.notes


def test_resent_books_are_flow():
    result = case("resent-books-are-flow")
    flow = [(kind, size) for kind, _, size in result.flow()]
    assert flow == [("limit", 20), ("market", 15), ("market", 10), ("limit", 1), ("limit", 1)]
    assert result.tally["suspect_rows"] == 3


def test_running_totals_below_zero():
    assert case("running-totals-below-zero").sided_flow("SPREAD") == [
        ("market", "bid", -17, 10),
        ("market", "ask", -16, 6),
    ]


def test_venues_share_the_file_name():
    result = case("venues-share-the-file-name")
    assert result.sided_flow("ABC") == [("limit", "bid", 20.01, 2)] * 5
    assert result.sided_flow("ABC@Q") == [("limit", "bid", 20, 2)] * 5
    for wanted, bid in (("ABC@Q", 20), ("XYZ", 20.01)):
        one = case("venues-share-the-file-name", symbol=wanted)
        assert one.symbols == [wanted] and {each[0] for each in quotes(one)} == {bid}


def test_one_side_per_row():
    result = case("one-side-per-row", timezone="America/New_York")
    assert quotes(result) == [[20.01, 20.02]] * 29 and "only one side" in result.notes


def test_lean_ticks_taken_for_lobster():
    folder = shared("cases/lean-ticks-taken-for-lobster")
    for given in (folder, *folder.iterdir()):
        assert "seems to have no header" in refusal(given)
