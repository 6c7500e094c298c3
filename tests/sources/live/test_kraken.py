import json
import random

import numpy as np
import pytest

from qreactive.ingestor.normaliser import Normaliser
from qreactive.messages import events
from qreactive.messages.errors import FeedError, InputError, OptionError
from qreactive.messages.settings import Settings
from qreactive.messages.updates import ASK, BID, BOOK, GAP, SESSION_END, SNAPSHOT, STALE, TRADE
from qreactive.sources.kraken.decoder import KrakenDecoder
from qreactive.sources.live.frames import DATA, Frame
from tests.sources.live.kraken_venue import Kraken, KrakenBook, instruments, kraken_trade
from tests.sources.live.support import T0, UNIT, levels, trade

BTC, ETH = "BTC/USD", "ETH/USD"
LOT, TICK = 10**8, UNIT // 10

# The venue's published example, as price/qty.
ASKS = """45285.2/0.00100000 45286.4/1.54571953 45286.6/1.54571109 45289.6/1.54560911
45290.2/0.15890660 45291.8/1.54553491 45294.7/0.04454749 45296.1/0.35380000 45297.5/0.09945542
45299.5/0.18772827"""
BIDS = """45283.5/0.10000000 45283.4/1.54582015 45282.1/0.10000000 45281.0/0.10000000
45280.3/1.54592586 45279.0/0.07990000 45277.6/0.03310103 45277.5/0.30000000 45277.3/1.54602737
45276.6/0.15445238"""


def play(decoder, *messages):
    for message in messages:
        decoder.step(Frame(T0, DATA, "", json.dumps(message).encode()))
    return decoder.take()


def started(tick=0, depth=25):
    decoder = KrakenDecoder([BTC], tick, False, depth)
    play(decoder, instruments([BTC]))
    return decoder


def published_example(checksum):
    def side(text):  # as floats, which lose their trailing zeros in JSON
        pairs = (pair.split("/") for pair in text.split())
        return [{"price": float(price), "qty": float(qty)} for price, qty in pairs]

    data = {"symbol": BTC, "bids": side(BIDS), "asks": side(ASKS), "checksum": checksum}
    return {"channel": "book", "type": "snapshot", "data": [data]}


def test_the_published_checksum_is_accepted_and_no_other():
    (updates,) = play(started(), published_example(3310070434))
    assert levels(updates.rows[0], ASK)[0] == (45_285_200_000_000, 100_000)
    with pytest.raises(InputError, match="the book gives 3310070434"):
        play(started(), published_example(3310070435))


@pytest.mark.parametrize("ticks", [1, 3, 10])
def test_a_random_market_gives_the_venues_own_book_and_only_its_own_flow(ticks):
    rng, book, decoder = random.Random(ticks), KrakenBook(BTC), started(ticks * TICK)
    normaliser = Normaliser(BTC, Settings(tick=ticks / 10))
    normaliser.step(*play(decoder, book.snapshot()))
    done, seen = [], []
    for _ in range(400):
        side, outward = rng.choice([("bids", -1), ("asks", 1)])
        price = (1000 + (outward > 0) + outward * rng.randrange(40)) / 10
        old, new = book.sides[side].get(price, 0), rng.choice([0, rng.randint(1, 9), 5])
        message = book.change(side, price, new)
        group = round(price * 10) + outward * (-outward * round(price * 10) % ticks)
        for updates in play(decoder, message):
            whole = {}
            for p, q in sorted(book.sides[side].items(), reverse=side == "bids"):
                at = round(p * 10) + outward * (-outward * round(p * 10) % ticks)
                whole[at * TICK] = whole.get(at * TICK, 0) + round(q * LOT)
            shown = levels(updates.rows[0], int(outward > 0))
            assert shown == list(whole.items())[: 5 if ticks == 1 else max(len(shown), 1)]
            done.append((normaliser.tally()["updates"], group * TICK, round(abs(new - old) * LOT)))
            seen.append(normaliser.step(updates).events)
    decoder.finish()
    flow = np.concatenate([*seen, normaliser.step(*decoder.take()).events])
    flow = flow[flow["kind"] <= events.MARKET][["seq", "price", "size"]].tolist()
    assert len(flow) > 30 and set(flow) <= set(done)


def test_a_new_lot_size_ends_the_session():
    decoder = started()
    (updates,) = play(decoder, KrakenBook(BTC).snapshot(), instruments([BTC], qty_precision=5))
    assert updates.rows["kind"].tolist() == [SNAPSHOT, SESSION_END]
    assert updates.feed.size_decimals == 8 and decoder.wanted == {BTC}


def test_books_and_trades_arrive(listen):
    venue = Kraken()
    feed = listen("kraken", ["btc/usd"], venue)
    assert levels(feed.expect(BTC, SNAPSHOT), BID)[:2] == [(100 * UNIT, LOT), (999 * TICK, 2 * LOT)]
    venue.send({"channel": "heartbeat"})
    venue.send(kraken_trade(BTC, "sell", 100.0, 9, kind="snapshot"))
    venue.send(kraken_trade(BTC, "buy", 100.1, 0.5))
    row = feed.expect(BTC, TRADE)
    assert trade(row) == (1001 * TICK, LOT // 2, ASK) and row["ts_ns"] == T0 + 1000
    venue.change(BTC, "asks", 101.5, 7)  # outside the best five
    venue.change(BTC, "asks", 100.1, 2)
    assert levels(feed.expect(BTC, BOOK), ASK)[0] == (1001 * TICK, 2 * LOT)
    traits = feed.feeds[BTC]
    assert (traits.tick, traits.size_decimals, traits.live, traits.conflated) == (TICK, 8, 1, 0)
    assert not feed.source.rejected and not feed.source.notes


def test_faults_resynchronise_and_the_recording_replays_them(listen, tmp_path):
    venue = Kraken()
    feed = listen("kraken", f"{BTC},{ETH}", venue, record=tmp_path / "frames")
    feed.ready(BTC, ETH)
    venue.change(BTC, "bids", 100.0, 7, lost=True)
    venue.change(BTC, "asks", 100.1, 8)
    assert levels(feed.expect(BTC, GAP, SNAPSHOT), BID)[0] == (100 * UNIT, 7 * LOT)
    assert "checksum" in feed.source.rejected.popleft()[1]

    venue.send(b"\xff\n{not json")
    venue.change(ETH, "asks", 100.1, 8)
    feed.expect(ETH, BOOK)
    assert feed.source.rejected.popleft()[0] == b"\xff\n{not json"
    assert feed.kinds(ETH) == [SNAPSHOT, BOOK] and len(venue.connections) == 1

    venue.connections[0].close()
    feed.expect(BTC, GAP, SNAPSHOT)
    feed.until(lambda: feed.kinds(ETH) == [SNAPSHOT, BOOK, GAP, SNAPSHOT])
    feed.assert_replays(tmp_path / "frames")


def test_a_quiet_symbol_alone_turns_stale(listen, tmp_path):
    venue, sizes = Kraken(), iter(range(10, 10**6))
    feed = listen("kraken", [BTC, ETH], venue, resync_after=1, record=tmp_path / "frames")
    feed.ready(BTC, ETH)
    feed.until(lambda: venue.change(ETH, "bids", 100.0, next(sizes)) or len(feed.rows[BTC]) > 2)
    assert feed.kinds(BTC) == [SNAPSHOT, STALE, SNAPSHOT]
    assert set(feed.kinds(ETH)[1:]) == {BOOK}
    feed.assert_replays(tmp_path / "frames")


def test_a_tokenised_share_keeps_its_small_letter(listen):
    listen("kraken", ["AAPLx/usd"], Kraken()).expect("AAPLx/USD", SNAPSHOT)
    with pytest.raises(FeedError, match=r"refused AAPLX/USD.*did you mean AAPLx/USD"):
        listen("kraken", ["aaplx/usd"], Kraken()).ready(BTC)


def test_a_refusal_at_the_start_is_fatal(listen):
    with pytest.raises(FeedError, match="no such pair; did you mean BTC/USD"):
        listen("kraken", ["BTC/USDD"], Kraken()).ready(BTC)
    venue = Kraken()
    venue.refusing.add((BTC, "trade"))
    with pytest.raises(FeedError, match="kraken refused BTC/USD: No"):
        listen("kraken", [BTC], venue).ready(BTC)


def test_a_pair_that_is_unknown_or_refused_costs_only_itself(listen, caplog, tmp_path):
    venue = Kraken()
    venue.refusing.add((ETH, "trade"))
    feed = listen("kraken", ["NEW/USD", ETH, BTC], venue, record=tmp_path / "frames")
    feed.ready(BTC)
    assert "NEW/USD is left out" in caplog.text and "ETH/USD is left out" in caplog.text
    assert not feed.rows[ETH]
    with venue.lock:
        venue.refusing.clear()
        venue.books["NEW/USD"] = KrakenBook("NEW/USD")
        venue.send(instruments(["NEW/USD"]) | {"type": "update"})
    feed.ready(ETH, "NEW/USD")
    feed.assert_replays(tmp_path / "frames")


def test_a_pair_with_too_fine_a_price_costs_only_itself():
    decoder, listed = KrakenDecoder([ETH, BTC], 0, False, 25), instruments([ETH, BTC])
    listed["data"]["pairs"][0]["price_precision"] = 10
    assert play(decoder, listed, KrakenBook(BTC).snapshot()) and decoder.wanted == {BTC}
    assert "ETH/USD is left out" in decoder.notes[0]


def test_after_a_later_refusal_no_book_is_shown_without_its_trades(listen):
    venue = Kraken()
    feed = listen("kraken", [BTC, ETH], venue)
    feed.ready(BTC, ETH)
    venue.refusing.add((BTC, "trade"))
    venue.connections[0].close()
    feed.until(lambda: len(venue.asked) > 12)
    assert feed.kinds(BTC) == [SNAPSHOT, GAP] and feed.kinds(ETH) == [SNAPSHOT, GAP, SNAPSHOT]
    venue.refusing.clear()
    feed.expect(BTC, SNAPSHOT)


def test_a_coarser_tick_groups_the_deep_book(listen):
    feed = listen("kraken", [BTC], Kraken(levels=600), tick=UNIT)
    bids = levels(feed.expect(BTC, SNAPSHOT), BID)
    assert bids[0] == (100 * UNIT, LOT) and bids[4] == (96 * UNIT, sum(range(32, 42)) * LOT)
    assert feed.feeds[BTC].grouped
    with pytest.raises(OptionError, match=r"multiple of BTC/USD's, which is 0\.1"):
        listen("kraken", [BTC], Kraken(), tick=UNIT // 4).ready(BTC)
