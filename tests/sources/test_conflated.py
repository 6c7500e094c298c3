"""Tables of snapshots: telling that they are, their trade window, and trades from totals."""

import numpy as np
import pandas as pd
import pytest

from tests.sources.support import MS, START, frames, replay
from tests.sources.thinned import conflated, session, with_running_totals
from tests.support import shared


@pytest.mark.parametrize("symbol", ["ESH4", "SH600536"])
def test_snapshots_are_told_from_a_feed_of_every_change(symbol):
    books, trades = session(symbol)
    assert not frames(books, trades).chunks[-1].feed.conflated
    result = frames(conflated(symbol, 500), trades)
    assert result.chunks[-1].feed.conflated
    assert 0.9 < result.volumes()[2] / trades["size"].sum() <= 1


@pytest.mark.parametrize(("lag_ms", "window_ms"), [(0, 100), (-300, 400), (700, 800)])
def test_the_trade_window_is_found_from_the_data(lag_ms, window_ms):
    books, trades = session("SH600536")
    result = frames(books, trades.assign(ts=trades.ts + lag_ms * MS))
    assert result.chunks[-1].feed.trade_window_ns == window_ms * MS
    assert result.volumes()[2] > 0.85 * trades["size"].sum()


def test_what_is_found_out_about_a_feed_never_depends_on_a_later_row():
    books, trades = conflated("SH600536", 500), session("SH600536")[1]
    trades = trades.assign(ts=trades.ts - 300 * MS)
    whole = frames(books, trades).events
    for count in (15, 60, 3000):
        early = frames(books[:count], trades).events
        assert np.array_equal(*(e[e["known_seq"] < count] for e in (early, whole)))


def test_sber_counts_its_volume():
    result = replay(*(shared(f"data/tables/SBER_{role}_*") for role in ("book", "trades")))
    assert 0.9 < result.volumes()[2] / 10_794_928 <= 1


def test_shenzhen_counts_its_volume_from_running_totals():
    result = replay(shared("data/tables/MDStock*"), timezone="Asia/Shanghai")
    assert 0.9 < result.volumes()[2] / 879_689_936 <= 1
    assert result.feed.has_trades
    assert "inferred from the running volume" in result.notes


@pytest.mark.parametrize("contract_size", [1, 50, 300])
def test_inferred_trades_have_nearly_the_true_prices(contract_size):
    books = with_running_totals("ESH4", conflated("ESH4", 500))
    inferred = frames(books.assign(turnover=books.turnover * contract_size)).trades
    ours = pd.Series(inferred["trade_sz"] / 1e8).groupby(inferred["trade_px"] / 1e9).sum()
    true = session("ESH4")[1].groupby("price")["size"].sum()
    misplaced = ours.sub(true, fill_value=0).clip(lower=0).sum()
    assert misplaced < 0.05 * true.sum()


def quotes_with(**totals):
    table = pd.DataFrame(totals).assign(bid=100, bid_size=9, ask=101, ask_size=9)
    return table.assign(ts=START + 500 * MS * table.index)


def test_the_turnover_tells_the_sides_and_without_it_the_last_price_does():
    def sales(table):
        return [one[1:] for one in frames(table).sided_flow("UNNAMED") if one[0] == "market"]

    assert sorted(sales(quotes_with(volume=[7, 12], turnover=[700, 1202]))) == [
        ("ask", 101, 2),
        ("bid", 100, 3),
    ]
    assert sales(quotes_with(volume=[7, 12], last=[100, 101])) == [("ask", 101, 5)]


def test_a_total_that_slips_or_starts_again_is_no_trade():
    volumes = [*range(500, 511), 0, 511, 1, 2, 3]
    assert frames(quotes_with(volume=volumes, last=100)).volumes()[2] == 12
    assert not frames(quotes_with(volume=[5, 2, 7, 1, 4, 3], last=100)).feed.has_trades
