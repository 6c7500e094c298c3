import gzip
import itertools
import json
import time
from contextlib import suppress
from decimal import Decimal
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from websockets.exceptions import ConnectionClosed

from qreactive.messages.errors import FeedError
from qreactive.messages.updates import ASK, BID, BOOK, GAP, SNAPSHOT, STALE, TRADE
from qreactive.sources.binance import link
from qreactive.sources.binance.decoder import BinanceDecoder
from qreactive.sources.live import bans, frames
from qreactive.sources.open_feed import open_feed
from tests.sources.live.binance_venue import FILTERS, MS, Binance, BinanceBook
from tests.sources.live.support import T0, UNIT, Listener, levels, replay, trade
from tests.support import shared

BTC, ETH = "BTCUSDT", "ETHUSDT"
LOT = 1000
both = pytest.mark.parametrize("futures", [False, True], ids=["spot", "futures"])


def play(decoder, kind, *messages):
    for message in messages:
        decoder.step(frames.Frame(T0, kind, BTC, json.dumps(message).encode()))
    return [row for updates in decoder.take() for row in updates.rows]


def started():
    decoder = BinanceDecoder([BTC], 0, False)
    play(decoder, frames.RULES, {"symbols": [{"symbol": BTC, "filters": FILTERS}]})
    return decoder


@both
@pytest.mark.parametrize("before", range(5))
def test_a_snapshot_joins_the_stream_wherever_it_arrives(futures, before):
    book, decoder = BinanceBook(BTC, futures), started()
    changes = [book.change("b", {"100.00": "3"}), book.change("a", {"100.01": "4"})]
    snapshot = book.snapshot()
    snapshot["lastUpdateId"] += 5  # inside the next message
    changes += [book.change("b", {"100.00": "5"}), book.change("b", {"99.99": "0"})]
    rows = play(decoder, frames.DATA, *changes[:before]) + play(decoder, frames.BOOK, snapshot)
    rows += play(decoder, frames.DATA, *changes[before:])
    assert [row["kind"] for row in rows] == [SNAPSHOT, BOOK][: 1 if before == 4 else 2]
    assert levels(rows[-1], BID)[:2] == [(100 * UNIT, 5 * LOT), (99_980_000_000, LOT)]
    assert levels(rows[0], ASK)[0][1] == 4 * LOT and not decoder.wanted
    assert rows[-1]["ts_ns"] == (MS + 140 - futures) * 10**6


@both
def test_a_snapshot_older_than_the_stream_is_fetched_again(futures):
    book, decoder = BinanceBook(BTC, futures), started()
    snapshot, _ = book.snapshot(), book.change("b", {"100.00": "3"})
    assert not play(decoder, frames.DATA, book.change("a", {"100.01": "4"}))
    assert not play(decoder, frames.BOOK, snapshot) and decoder.wanted == {BTC}


@pytest.mark.parametrize(
    "side, changes",
    [("b", {f"{(10000 - rank) / 100:.2f}": "0" for rank in range(996)}), ("a", {"99.99": "1"})],
    ids=["past its snapshot", "crossed"],
)
def test_a_book_that_cannot_be_trusted_is_withdrawn(side, changes):
    book, decoder = BinanceBook(BTC, False, levels=1100), started()
    play(decoder, frames.BOOK, book.snapshot())
    rows = play(decoder, frames.DATA, book.change("b", {"1.00": "9"}), book.change(side, changes))
    assert [row["kind"] for row in rows] == [SNAPSHOT, GAP] and decoder.wanted == {BTC}


def synchronised(feed, venue, symbol, snapshots):
    """A book is shown once a change has followed on from its snapshot."""
    feed.until(lambda: venue.snapshots.count(symbol) == snapshots)
    venue.change(symbol, "b", {"99.93": "1"})
    feed.until(lambda: feed.kinds(symbol)[-1:] == [SNAPSHOT])
    return feed.rows[symbol][-1]


@both
def test_faults_resynchronise_and_the_recording_replays_them(listen, futures, tmp_path):
    venue, name = Binance(futures), "binance-futures" if futures else "binance"
    feed = listen(name, ["btcusdt", ETH], venue, record=tmp_path / "frames")
    synchronised(feed, venue, BTC, 1)
    synchronised(feed, venue, ETH, 1)
    traits = feed.feeds[BTC]
    assert (traits.tick, traits.size_decimals, traits.conflated) == (UNIT // 100, 3, True)
    kind = "aggTrade" if futures else "trade"
    assert f"btcusdt@{kind}" in venue.paths[1 + futures] and "ethusdt@depth@100ms" in venue.paths[1]

    venue.send(venue.books[BTC].trade("100.00", "7", True, X="ADL"))
    venue.send(venue.books[BTC].trade("100.00", "1", True))
    assert trade(feed.expect(BTC, TRADE)) == (100 * UNIT, LOT, BID)
    venue.send(venue.change(BTC, "a", {"100.01": "9"}), 0)  # twice
    feed.expect(BTC, BOOK)

    venue.change(BTC, "b", {"100.00": "6"}, lost=True)
    venue.change(BTC, "a", {"100.01": "8"})
    feed.expect(BTC, GAP)
    assert levels(synchronised(feed, venue, BTC, 2), BID)[0] == (100 * UNIT, 6 * LOT)

    damaged = venue.change(BTC, "b", {"100.00": "4"}, lost=True)
    damaged["data"]["b"] = [["100.00", "-4"]]
    venue.failures.append((503, {}))  # and its first snapshot fails
    venue.send(damaged, 0)
    assert levels(synchronised(feed, venue, BTC, 3), BID)[0] == (100 * UNIT, 4 * LOT)
    assert [reason for _, reason in feed.source.rejected] == ["BTCUSDT: the size -4 is negative"]
    assert feed.kinds(ETH) == [SNAPSHOT]

    venue.connections[-1].close()  # on futures, only that of the trades
    synchronised(feed, venue, ETH, 2)
    assert feed.kinds(ETH) == [SNAPSHOT, GAP, SNAPSHOT]
    feed.assert_replays(tmp_path / "frames")


def test_a_quiet_symbol_is_subscribed_again(listen):
    venue = Binance()
    feed = listen("binance", [BTC], venue, resync_after=1)
    synchronised(feed, venue, BTC, 1)
    feed.expect(BTC, STALE)
    synchronised(feed, venue, BTC, 2)
    assert venue.asked[0]["params"] == ["btcusdt@depth@100ms"]


def test_fills_of_hidden_retail_orders_are_not_held_against_the_book():
    book, decoder = BinanceBook(BTC, True), started()
    play(decoder, frames.BOOK, book.snapshot())
    play(decoder, frames.DATA, book.change("b", {"100.00": "3"}))
    fills = [book.trade("100.00", "5", True, nq=shown) for shown in ("0", "2")]
    assert [trade(row) for row in play(decoder, frames.DATA, *fills)] == [
        (100 * UNIT, 2 * LOT, BID)
    ]


@pytest.mark.slow
def test_a_silent_trade_socket_is_replaced_and_one_that_only_lacks_trades_is_not(listen, caplog):
    venue, turns = Binance(futures=True), itertools.count(3)
    feed = listen("binance-futures", [BTC], venue, resync_after=1)
    synchronised(feed, venue, BTC, 1)
    assert "btcusdt@markPrice@1s" in venue.paths[2]

    def busy(until, pulse):
        def turn():
            with suppress(ConnectionClosed):
                venue.change(BTC, "b", {"100.00": str(next(turns))})
                if pulse:
                    venue.send({"data": {"e": "markPriceUpdate", "s": BTC, "p": "100.005"}})
            time.sleep(0.05)
            return until()

        feed.until(turn)

    busy(lambda: len(feed.rows[BTC]) > 40, pulse=True)
    assert set(feed.kinds(BTC)[1:]) == {BOOK} and not feed.source.rejected
    busy(lambda: GAP in feed.kinds(BTC), pulse=False)
    synchronised(feed, venue, BTC, 2)
    assert "/market/stream went silent" in caplog.text and len(venue.connections) == 4


@both
def test_a_new_tick_is_fetched_even_beside_a_delisted_symbol(listen, monkeypatch, futures):
    monkeypatch.setattr(link, "RULES_INTERVAL", 0.1)
    venue, sizes = Binance(futures), itertools.count(3)
    feed = listen("binance-futures" if futures else "binance", [ETH, BTC], venue)
    synchronised(feed, venue, BTC, 1)
    venue.ticks = {BTC: "0.02"}
    feed.until(
        lambda: (
            venue.change(BTC, "b", {"100.00": str(next(sizes))})
            and feed.feeds[BTC].tick == UNIT // 50
        )
    )


def test_a_new_tick_that_ours_does_not_fit_is_named_and_stops_nothing():
    decoder = BinanceDecoder([BTC], UNIT // 20, False)
    for tick in ("0.01", "0.02"):
        filters = [FILTERS[0] | {"tickSize": tick}, *FILTERS[1:]]
        play(decoder, frames.RULES, {"symbols": [{"symbol": BTC, "filters": filters}]})
    assert "multiple of BTCUSDT's, which is 0.02" in decoder.notes[0]


@both
def test_an_unknown_symbol_is_fatal(listen, futures):
    with pytest.raises(FeedError, match="no symbol NOPE" if futures else "NOPE.*Invalid symbol"):
        listen("binance-futures" if futures else "binance", ["NOPE"], Binance(futures)).ready(BTC)


@both
def test_an_unknown_symbol_costs_only_itself_until_it_is_listed(
    listen, futures, monkeypatch, caplog
):
    monkeypatch.setattr(link, "RULES_INTERVAL", 0.1)
    venue, name = Binance(futures), "binance-futures" if futures else "binance"
    venue.books["NEW"] = BinanceBook("NEW", futures)
    feed = listen(name, [BTC, "NEW", ETH], venue)
    synchronised(feed, venue, BTC, 1)
    synchronised(feed, venue, ETH, 1)
    assert caplog.text.count("is left out") == caplog.text.count("NEW is left out") == 1
    assert "NEW" not in venue.snapshots
    venue.ticks["NEW"] = "0.01"
    synchronised(feed, venue, "NEW", 1)


@pytest.mark.parametrize(
    "status, headers",
    [
        (418, {"Retry-After": "600"}),
        (403, {}),
        (503, {"Retry-After": "Fri, 01 Jan 2100 00:00:00 GMT"}),
    ],
)
def test_a_ban_holds_for_every_request_and_outlives_the_connection(
    listen, monkeypatch, caplog, status, headers
):
    monkeypatch.setattr(bans, "FIRST_UNSTATED", 600)
    feed = listen("binance", [BTC], venue := Binance())
    synchronised(feed, venue, BTC, 1)
    venue.failures.append((status, headers))
    venue.change(BTC, "b", {"100.00": "6"}, lost=True)
    venue.change(BTC, "a", {"100.01": "8"})
    feed.until(lambda: "its snapshot failed" in caplog.text)
    asked, later = len(venue.paths), time.monotonic() + 0.2
    feed.until(lambda: time.monotonic() > later)
    venue.connections[0].close()
    feed.until(lambda: "connecting again" in caplog.text)
    assert float(caplog.messages[-1].split()[-2]) > 500 and len(venue.paths) == asked


def test_a_ban_of_no_stated_length_doubles_until_a_request_succeeds(monkeypatch):
    monkeypatch.setattr(bans, "FIRST_UNSTATED", 60)
    ban, now = bans.Ban(), [0]
    monkeypatch.setattr(bans, "time", SimpleNamespace(monotonic=lambda: now[0]))
    for retry_after, seconds in [([], 60), (["soon"], 120), (["nan"], 240), (["5", "7"], 7)]:
        ban.note_failure(429, retry_after)
        assert ban.seconds_left() == seconds
        now[0] += seconds
    ban.note_success()
    ban.note_failure(403, [])
    assert ban.seconds_left() == 60


def test_the_snapshots_may_come_from_a_second_address():
    stream, rest = Binance(), Binance()
    source = open_feed("binance", [BTC], address=f"{stream.address},http{rest.address[2:]}")
    Listener(source).until(lambda: rest.snapshots)
    for one in (source, stream, rest):
        one.close()
    assert len(stream.paths) == 1 and not rest.connections


@cache
def recorded(name):
    path = shared(f"data/binance/{name}_*.gz")
    return gzip.decompress(path.read_bytes()).splitlines(keepends=True), *replay(path)


@pytest.mark.slow
@pytest.mark.parametrize("name, symbol", [("spot", BTC), ("usdm", ETH)])
def test_real_books_agree_with_the_venues_own_best_quotes(name, symbol):
    lines, rows, notes = recorded(name)
    tickers = (json.loads(line[20:])["data"] for line in lines if b"@bookTicker" in line)
    quotes = {ticker["u"]: ticker for ticker in tickers}
    compared = 0
    for row in rows[symbol][np.isin(rows[symbol]["kind"], (BOOK, SNAPSHOT))]:
        if quote := quotes.get(json.loads(lines[row["source_row"]][20:]).get("data", {}).get("u")):
            for side, (price, size) in enumerate(("bB", "aA")):
                best = Decimal(quote[price]) * UNIT, Decimal(quote[size]) * 10**8
                assert levels(row, side)[0] == best
            compared += 1
    assert compared >= 400
    assert any("there is no snapshot" in note for note in notes) == (name == "spot")


@pytest.mark.slow
def test_a_book_built_without_its_snapshot_is_exact_wherever_it_is_shown(tmp_path):
    lines, whole, _ = recorded("usdm")
    assert b"lastUpdateId" in lines[40] and GAP not in whole[ETH]["kind"]
    (tmp_path / "frames").write_bytes(b"".join([*lines[:40], b"\n", *lines[41:]]))
    truth, blind = (
        rows[ETH][np.isin(rows[ETH]["kind"], (BOOK, SNAPSHOT))]
        for rows in (whole, replay(tmp_path / "frames")[0])
    )
    same = truth[np.searchsorted(truth["source_row"], blind["source_row"], "right") - 1]
    assert len(blind) > 0.8 * len(truth)
    assert (same["px"] == blind["px"]).all() and (same["sz"] == blind["sz"]).all()
