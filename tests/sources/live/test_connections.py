import socket
import threading
from contextlib import closing
from functools import partial

import pytest

from qreactive.messages.errors import FeedError, OptionError
from qreactive.messages.updates import BID, BOOK, GAP, SESSION_END, SNAPSHOT, STALE
from qreactive.sources import open_feed as source
from qreactive.sources.live import frames, link, web
from qreactive.sources.open_feed import open_feed
from tests.sources.live.binance_venue import Binance
from tests.sources.live.kraken_venue import Kraken
from tests.sources.live.support import Listener, levels

BTC = "BTC/USD"


def test_the_guard_stops_even_a_server_of_our_own_on_another_address(strays):
    with socket.create_server(("127.0.0.2", 0)) as server, socket.socket() as client:
        with pytest.raises(PermissionError):
            socket.create_connection(server.getsockname())
        with pytest.raises(PermissionError):
            client.connect(server.getsockname())
    assert strays == ["127.0.0.2"] * 2
    strays.clear()


def test_delays_double_up_to_a_limit_and_start_again(monkeypatch):
    monkeypatch.setattr(link, "FIRST_DELAY", 1)
    backoff, now = link.Backoff(), 0
    for pause, delay in zip([0] * 7 + [61], [1, 2, 4, 8, 16, 30, 30, 1], strict=True):
        backoff.postpone(now + pause)
        assert 0.75 * delay <= backoff.due - now - pause <= delay
        now = backoff.due


def test_a_feed_that_never_answers_is_fatal():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        feed = open_feed("kraken", [BTC], address=f"ws://127.0.0.1:{deaf.getsockname()[1]}")
        with pytest.raises(FeedError, match=r"cannot reach kraken: .*refused"):
            Listener(feed).ready(BTC)


def test_a_refusal_is_fatal_only_at_first(listen, caplog):
    venue = Kraken()
    venue.failures.append((451, {}))
    with pytest.raises(FeedError, match="HTTP 451 not now"):
        listen("kraken", [BTC], venue).ready(BTC)
    venue = Kraken()
    venue.failures += [(503, {}), (429, {"Retry-After": "1"})]
    feed = listen("kraken", [BTC], venue)
    feed.ready(BTC)
    assert "HTTP 429 not now; connecting again in 1.0 s" in caplog.text
    venue.failures.append((403, {}))
    venue.connections[0].close()
    feed.expect(BTC, GAP, SNAPSHOT)


@pytest.mark.parametrize(
    "name, symbol, Venue", [("kraken", BTC, Kraken), ("binance", "A", Binance)]
)
def test_no_redirect_or_proxy_leads_from_a_given_address(listen, monkeypatch, name, symbol, Venue):
    venue = Venue()
    with closing(Venue()) as other:
        elsewhere = other.address if name == "kraken" else f"http{other.address[2:]}"
        venue.failures += [(302, {"Location": elsewhere})] * link.FIRST_ATTEMPTS
        for variable in ("http_proxy", "https_proxy", "ws_proxy"):
            monkeypatch.setenv(variable, f"http{other.address[2:]}")
        with pytest.raises(FeedError):
            listen(name, [symbol], venue).ready(symbol)
        assert venue.paths and not other.paths


def test_a_frame_past_the_limit_costs_one_connection(listen, monkeypatch, caplog):
    monkeypatch.setattr(web, "MAX_FRAME_BYTES", 10_000)
    feed = listen("kraken", [BTC], venue := Kraken())
    feed.ready(BTC)
    venue.send(" " * 10_001)
    feed.expect(BTC, GAP, SNAPSHOT)
    assert "too big" in caplog.text


def test_a_connection_that_says_nothing_is_replaced(listen, monkeypatch):
    monkeypatch.setattr(source, "_SHORTEST_PATIENCE", 0)
    feed = listen("kraken", [BTC], venue := Kraken(), resync_after=0.5)
    feed.ready(BTC)
    venue.answer = lambda message: venue.connections[1:] and Kraken.answer(venue, message)
    feed.expect(BTC, STALE, SNAPSHOT)
    assert len(venue.connections) == 2


def test_a_slow_reader_loses_nothing_and_is_not_silence(listen, monkeypatch, caplog):
    monkeypatch.setattr(source, "_BEHIND", 0.05)
    monkeypatch.setattr(frames, "MAX_WAITING_BYTES", 2000)
    feed = listen("kraken", [BTC], venue := Kraken(), resync_after=1)
    feed.ready(BTC)
    threading.Event().wait(1.1)
    assert next(iter(feed.source)) is None
    for size in range(10, 110):
        venue.change(BTC, "bids", 100.0, size)
    threading.Event().wait(0.1)
    assert len(next(iter(feed.source)).rows) <= 5
    feed.until(lambda: levels(feed.rows[BTC][-1], BID)[0][1] == 109 * 10**8)
    assert set(feed.kinds(BTC)[1:]) == {BOOK} and len(feed.rows[BTC]) >= 96
    assert "signals are late" in caplog.text


def test_a_full_inbox_is_not_taken_for_a_dead_connection(listen, monkeypatch):
    monkeypatch.setattr(web, "connect", partial(web.connect, ping_interval=0.1, ping_timeout=0.1))
    monkeypatch.setattr(web, "KEEPALIVE", 0.3)
    monkeypatch.setattr(frames, "MAX_WAITING_BYTES", 2000)
    feed = listen("kraken", [BTC], venue := Kraken())
    feed.ready(BTC)
    for size in range(10, 110):
        venue.change(BTC, "bids", 100.0, size)
    threading.Event().wait(1)
    feed.expect(BTC, *[BOOK] * 100)
    venue.change(BTC, "bids", 100.0, 1)
    feed.expect(BTC, BOOK)
    assert len(venue.connections) == 1


def test_a_connection_that_answers_no_ping_is_replaced(listen, monkeypatch, caplog):
    monkeypatch.setattr(web, "KEEPALIVE", 0.2)
    feed = listen("kraken", [BTC], venue := Kraken(), resync_after=3600)
    feed.ready(BTC)
    venue.connections[-1].protocol.receive_data = lambda data: None
    feed.until(lambda: "did not answer a ping" in caplog.text and len(venue.connections) > 1)


def test_stopping_from_another_thread_ends_the_sessions_and_the_threads(listen):
    feed = listen("kraken", [BTC], Kraken())
    feed.ready(BTC)
    threading.Timer(0.05, feed.source.stop).start()
    feed.drain()
    assert feed.kinds(BTC) == [SNAPSHOT, SESSION_END]
    assert not [thread for thread in threading.enumerate() if thread.name == "feed kraken"]


@pytest.mark.parametrize(
    "name, symbols, address, reason",
    [
        ("coinbase", [BTC], "ws://127.0.0.1", "one of kraken, binance"),
        ("kraken", None, "ws://127.0.0.1", "--symbol BTC/USD"),
        ("binance", [BTC], "ws://127.0.0.1", "like BTCUSDT"),
        ("databento", ["ESH7"], "127.0.0.1", "like GLBX.MDP3:ESH7"),
        ("databento", ["A.B:ESH7|start=0"], "127.0.0.1", "like GLBX.MDP3:ESH7"),
        ("databento", ["A.B:ESH7"], "ws://127.0.0.1", "HOST:PORT"),
        ("binance", [f"A{n}" for n in range(101)], "ws://127.0.0.1", "at most 100"),
        ("kraken", [BTC], "", "ws://HOST:PORT"),
        ("binance", ["A"], "127.0.0.1:9", "ws://HOST:PORT"),
        ("binance", ["A"], "ws://127.0.0.1:99999", "ws://HOST:PORT"),
        ("binance", ["A"], "ws://127.0.0.1,ws://127.0.0.1", "http://HOST:PORT"),
        ("stdin", None, "ws://127.0.0.1", "no address"),
    ],
)
def test_bad_options_are_refused_before_any_connection(name, symbols, address, reason):
    with pytest.raises(OptionError, match=reason):
        open_feed(name, symbols, address=address)
