from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qreactive.ingestor.normaliser import Normaliser
from qreactive.messages.errors import InputError
from qreactive.messages.events import HALTED, NO_BOOK, NOT_OPEN, OK, OUT_OF_SIGHT
from qreactive.messages.settings import Settings
from qreactive.messages.updates import ASK, BID, GAP, HALT, NO_SIDE, RESUME, SESSION_END, SNAPSHOT
from tests.books import (
    ASKS,
    BIDS,
    CENT,
    book,
    breaks,
    flow,
    normalised,
    pieces,
    real,
    trade,
    updates,
)

WINDOW = {"trade_window_ns": 10**8}


def run(*rows, settings=None, **feed):
    end = rows[-1].copy()
    end["kind"], end["trade_sz"] = SESSION_END, 0
    return normalised(updates(*rows, end, **feed), **settings or {})


def open_seconds(batch):
    return batch.states["open_ns"].clip(0).sum() / 1e9


def plain_changes(before, after, depth=5):
    """What so many levels can show of the difference between two whole books."""
    changes = []
    for side, name in enumerate(("bid", "ask")):
        seen = [sorted(b[side], reverse=side == BID)[:depth] for b in (before, after)]
        edges = [prices[-1] for prices in seen if len(prices) == depth]
        for price in {*seen[0], *seen[1]}:
            if all(price >= edge if side == BID else price <= edge for edge in edges):
                change = after[side].get(price, 0) - before[side].get(price, 0)
                changes += [("limit" if change > 0 else "cancel", name, price, abs(change))] * (
                    change != 0
                )
    return changes


def side_of(prices):
    return st.dictionaries(st.sampled_from(prices), st.integers(1, 3), min_size=1)


whole_books = st.integers(98, 102).flatmap(
    lambda bid: st.tuples(side_of(range(bid - 8, bid + 1)), side_of(range(bid + 1, bid + 10)))
)


@given(st.lists(whole_books, min_size=2, max_size=12))
def test_flow_and_grid_agree_with_a_plain_twin(books):
    batch = run(*(book(n, *sides) for n, sides in enumerate(books)), settings={"tick": 0.01})
    expected = [c for pair in pairwise(books) for c in plain_changes(*pair)]
    assert sorted(flow(batch)) == sorted(expected)
    reference = 0
    for (bids, asks), state in zip(books, batch.states, strict=False):
        mid = (max(bids) + min(asks)) / 2
        candidates = [mid] if mid % 1 else [mid - 0.5, mid + 0.5]
        reference = min(candidates, key=lambda price: abs(price - reference))
        assert state["reference"] == 2 * reference
        assert state["queue"].tolist() == [
            [bids.get(reference - 0.5 - level, 0) for level in range(5)],
            [asks.get(reference + 0.5 + level, 0) for level in range(5)],
        ]


def test_an_event_carries_the_state_that_it_met():
    bids = BIDS | {99: 0}
    batch = run(book(0, bids), book(1, bids | {98: 25}), book(2, bids | {98: 25}, ASKS | {101: 11}))
    fields = batch.events[1:3][["level", "queue", "inner", "opposite"]].tolist()
    assert fields == [(3, 30, 10, 10), (1, 10, 0, 10)]


def test_an_order_across_the_reference_has_a_negative_level():
    emptied = ASKS | {101: 0}
    batch = run(book(0), book(1, asks=emptied), book(2, BIDS | {101: 4}, emptied))
    assert batch.events["level"][1:3].tolist() == [1, -1]
    assert batch.states["reference"][:3].tolist() == [201, 201, 203]


def test_a_level_that_scrolls_into_view_is_not_an_order():
    assert flow(run(book(0), book(1, BIDS | {100: 0, 95: 60}))) == [("cancel", "bid", 100, 10)]


@pytest.mark.parametrize("side", [ASK, NO_SIDE])
@pytest.mark.parametrize("when", [0.95, 1.05])
def test_a_trade_may_come_before_or_after_its_decrease(when, side):
    rows = sorted(
        [book(1, asks=ASKS | {101: 3}), trade(when, side, 101, 4)], key=lambda r: r["ts_ns"]
    )
    batch = run(book(0), *rows, book(2, asks=ASKS | {101: 3}), **WINDOW)
    assert flow(batch) == [("market", "ask", 101, 4), ("cancel", "ask", 101, 3)]


def test_a_trade_outside_the_window_is_unmatched_and_counted():
    normaliser, smaller = Normaliser("X", Settings()), ASKS | {101: 6}
    rows = book(0), trade(0.5, ASK, 101, 4), book(1, asks=smaller), book(2, asks=smaller)
    assert flow(normaliser.step(updates(*rows, **WINDOW))) == [("cancel", "ask", 101, 4)]
    assert normaliser.tally()["unmatched_trades"] == 1


def test_fills_of_one_time_are_one_market_order_at_each_price():
    batch = run(
        book(0),
        book(1, asks=ASKS | {101: 4}, hit=(ASK, 101, 6)),
        book(1, asks=ASKS | {101: 0}, hit=(ASK, 101, 4)),
        book(1, asks=ASKS | {101: 0, 102: 15}, hit=(ASK, 102, 5)),
    )
    assert flow(batch) == [("market", "ask", 101, 10), ("market", "ask", 102, 5)]


@pytest.mark.parametrize(
    ("rows", "found", "seconds"),
    [
        ([book(1, kind=HALT), book(500, kind=RESUME), book(501)], ["halt", "resume"], 2),
        (
            [book(1, kind=GAP), book(9, BIDS | {100: 1}), book(10, BIDS | {100: 1})],
            ["gap", "snapshot"],
            1,
        ),
        ([book(1, BIDS | {100: 1}, kind=SNAPSHOT), book(2, BIDS | {100: 1})], ["snapshot"], 1),
        ([book(200_000, BIDS | {100: 1})], ["session_end", "snapshot"], 0),
        ([book(1, BIDS | {101: 5}), book(7, BIDS | {101: 6}), book(9)], ["crossed", "snapshot"], 1),
        ([book(1, BIDS | {103: 5}), book(9)], ["crossed", "snapshot"], 1),
    ],
    ids=["halt", "gap", "snapshot", "weekend", "locked", "crossed"],
)
def test_a_break_is_neither_flow_nor_time(rows, found, seconds):
    batch = run(book(0), *rows)
    assert breaks(batch) == ["snapshot", *found, "session_end"]
    assert flow(batch) == []
    assert open_seconds(batch) == seconds


def test_a_book_that_is_crossed_only_while_an_order_matches_keeps_its_flow():
    bids = BIDS | {101: 2}
    batch = run(book(0), book(1, bids), book(1, bids, ASKS | {101: 0}, hit=(ASK, 101, 10)))
    assert flow(batch) == [("limit", "bid", 101, 2), ("market", "ask", 101, 10)]
    assert batch.states["status"][:3].tolist() == [OK, NO_BOOK, OK]


def test_no_time_passes_in_a_one_sided_or_halted_book():
    batch = run(book(0), book(1, asks={}), book(5), book(6, kind=HALT), book(8))
    assert batch.states["status"][:5].tolist() == [OK, NO_BOOK, OK, HALTED, HALTED]
    assert open_seconds(batch) == 2


def test_time_that_steps_back_stands_still():
    normaliser = Normaliser("X", Settings())
    batch = normaliser.step(updates(book(0), book(2), book(1), book(3)))
    assert batch.states["open_ns"].tolist() == [NOT_OPEN, 2 * 10**9, 0, 10**9]
    assert normaliser.tally()["steps_back"] == 1


def test_the_lunch_break_adds_no_time():
    assert open_seconds(normalised(real("SH600961"))) == pytest.approx(2 * 3600 + 7020, abs=5)


def test_round_prices_do_not_fix_the_tick():
    bids, asks = {100: 1, 90: 1}, {110: 1, 120: 1}
    batch = run(book(0, bids, asks), book(1, bids | {101: 1}, asks), book(2, bids, asks))
    assert (batch.states["tick"][:3] // CENT).tolist() == [10, 1, 1]
    assert "tick_change" in breaks(batch)


def test_a_tick_that_widens_is_found():
    wide = [book(n, {100 - 5 * (n % 2): 1, 90: 1}, {105: 1, 110: 1}) for n in range(1, 300)]
    assert run(book(0), *wide).states["tick"][-2] == 5 * CENT


def test_a_coarser_tick_groups_prices_and_hides_what_is_incomplete():
    state = run(book(0), settings={"tick": 0.02}).states[0]
    assert (state["px"] // CENT).tolist() == [[100, 98, 96, 0, 0], [102, 104, 0, 0, 0]]
    assert state["queue"][ASK].tolist() == [30, 70, *[OUT_OF_SIGHT] * 3]


def test_a_tick_that_fits_no_price_is_refused():
    with pytest.raises(InputError, match=r"prices move by 0\.25, and the tick 0\.3 is not a"):
        normalised(real("ESH4"), tick=0.3)


def test_trading_hours_are_on_the_files_own_clock():
    batch = normalised(real("SH600961"), hours="10:00-11:00")
    assert open_seconds(batch) == pytest.approx(3600, abs=10)
    first = batch.states["ts_ns"][batch.states["open_ns"] >= 0][0]
    assert (first - batch.states["ts_ns"][0]) / 1e9 == pytest.approx(1800, abs=10)


def test_trading_hours_leave_the_rest_out():
    rows = [book(600 * n, BIDS | {100: 1 + n}) for n in range(7)]  # from 09:30 UTC
    batch = run(*rows, settings={"hours": "18:00-18:25", "timezone": "Asia/Shanghai"})
    assert open_seconds(batch) == 1200
    assert batch.events["level"][1:7].tolist() == [0, 0, 1, 1, 1, 0]


@pytest.mark.parametrize(
    ("field", "place", "value", "cause"),
    [
        ("sz", (BID, 2), -1, "negative"),
        ("px", (ASK, 1), 101 * CENT, "do not run outwards"),
        ("px", (BID, 4), 98 * CENT, "do not run outwards"),
        ("px", (ASK, 4), 2**62, "too large"),
        ("sz", (ASK, 1), 0, "do not run outwards"),
    ],
)
def test_an_impossible_book_is_refused_and_changes_nothing(field, place, value, cause):
    normaliser, bad = Normaliser("X", Settings()), book(2)
    normaliser.step(updates(book(0)))
    before, bad[field][(0, *place)] = normaliser.snapshot(), value
    with pytest.raises(InputError, match=cause):
        normaliser.step(updates(book(1), bad))
    assert normaliser.snapshot() == before


def test_batches_and_restarts_change_nothing():
    settings, given = Settings(trade_window=0.5), real("ESH4")
    whole, parts, normaliser = normalised(given, trade_window=0.5), [], Normaliser("X", settings)
    for part in pieces(given, [1, 2, 997]):
        saved, normaliser = normaliser.snapshot(), Normaliser("X", settings)
        normaliser.restore(saved)
        parts.append(normaliser.step(part))
    assert np.array_equal(np.concatenate([part.states for part in parts]), whole.states)
    assert np.array_equal(np.concatenate([part.events for part in parts]), whole.events)


def test_a_burst_larger_than_the_rings_loses_nothing():
    rows = [book(1, BIDS | {100: 9000 - n}, hit=(BID, 100, n % 2)) for n in range(6000)]
    events = flow(run(*rows))
    assert sum(size for kind, *_, size in events if kind == "market") == 3000
    assert sum(size for kind, *_, size in events if kind == "cancel") == 2999
