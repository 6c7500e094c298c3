"""`qreactive inspect`, and the same facts in a replay's summary."""

import json

import pytest
from typer.testing import CliRunner

import qreactive
from qreactive.cli.app import app
from qreactive.messages.errors import InputError
from qreactive.pipeline import inspection
from qreactive.sources.files import streams
from tests.sources.support import write
from tests.support import shared
from tests.universe import session

BOOKS = """Time,Bid,BidSize,Ask,AskSize,Remark\x1b
2024-03-01 09:30:00,100,10,100.25,7,a
2024-03-01 09:30:01.5,100,6,100.25,7,b
"""
TRADES = "Time,Price,Qty\n2024-03-01 09:30:01.5,100,4\n"


@pytest.fixture
def files(tmp_path):
    return [write(tmp_path / "ES_book.csv", BOOKS), write(tmp_path / "ES_trades.csv", TRADES)]


def invoke(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)))
    return " ".join(result.output.split()), result.exception


def test_it_shows_what_was_understood(files):
    shown, error = invoke("inspect", *files)
    assert error is None
    for fact in (
        "Format table of books, text in UTF-8",
        "Columns ts=Time, bid_px_1=Bid, bid_sz_1=BidSize, ask_px_1=Ask, ask_sz_1=AskSize",
        "Ignored Remark",
        "Columns ts=Time, price=Price, size=Qty",
        "ES Books 2 Span 2024-03-01 09:30:00 to 2024-03-01 09:30:01.5 UTC Tick 0.25 Depth 1",
        "Within 100 ms, 100.0% match a decrease",
        "bids 10 @ 100 asks 7 @ 100.25",
        "Suggested: --timezone",
    ):
        assert fact in shown
    assert "\x1b" not in shown
    shown = invoke("inspect", *files, "--timezone", "Asia/Tokyo")[0]
    assert "ES gives no usable signal" in shown and "No further option" not in shown


@pytest.mark.parametrize("symbol", ["ESH4", "AAPL"])
def test_a_sound_file_needs_no_option_whatever_its_spread(symbol):
    shown = invoke("inspect", *session(symbol).files)[0]
    assert shown.endswith("No further option is needed.")


@pytest.mark.parametrize(
    "folder", ["backtest-hides-unmatched-trades", "resent-books-are-flow", "tick-bands"]
)
def test_it_and_a_backtest_warn_of_all_that_a_replay_does(folder):
    files = [file for file in shared(f"cases/{folder}").iterdir() if file.stem != "orders"]
    summary = qreactive.replay(files).summary
    told = [*summary.notes, *summary.symbols["ABC"].warnings]
    try:
        found = qreactive.backtest(files, orders=files[0].with_name("orders.csv"))
        by_backtest = " ".join([*found.notes, *found["ABC"].warnings])
    except InputError:  # it has no orders, and none of a schedule can run
        with pytest.raises(InputError) as refusal:
            qreactive.backtest(files)
        by_backtest = " ".join(refusal.value.__notes__)
    shown = invoke("inspect", *files)[0]
    assert len(told) > 2 and all(one in shown and one in by_backtest for one in told)


def test_a_refusal_follows_what_was_understood(files):
    write(files[0], BOOKS + "2024-03-01 09:30:02,100,many,100.25,7,c\n")
    shown, error = invoke("inspect", *files)
    assert "bid_sz_1=BidSize" in shown
    assert isinstance(error, InputError)
    assert "line 4" in str(error)


def test_it_reads_only_the_start_unless_asked(files, monkeypatch):
    monkeypatch.setattr(inspection, "ROWS", 10)
    monkeypatch.setattr(streams, "BLOCK_BYTES", 2000)
    write(files[0], BOOKS + "2024-03-01 09:30:02,100,6,100.25,7,c\n" * 1998)
    assert "Only the start of" in invoke("inspect", *files)[0]
    assert "Books 2,000 " in invoke("inspect", *files, "--whole")[0]


def test_a_summary_keeps_the_same_facts(files, tmp_path):
    assert invoke("replay", *files, "--out", tmp_path / "out")[1] is None
    facts = json.loads((tmp_path / "out/summary.json").read_text())["input"]
    assert facts["files"][str(files[1])]["columns"] == {
        "Time": "ts",
        "Price": "price",
        "Qty": "size",
    }
    assert (facts["symbols"]["ES"]["tick"], facts["symbols"]["ES"]["depth"]) == (0.25, 1)
    assert list(facts["suggestions"]) == ["--timezone ZONE"]
