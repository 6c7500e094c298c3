"""The normaliser on feeds that are conflated, or that show fewer than five levels."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qreactive.ingestor.normaliser import Normaliser
from qreactive.messages.events import OUT_OF_SIGHT
from qreactive.messages.settings import Settings
from qreactive.messages.updates import ASK, BID, NO_SIDE, SIDE_NAMES
from tests.books import ASKS, BIDS, book, flow, normalised, pieces, trade, updates
from tests.ingestor.test_normaliser import plain_changes, run, whole_books


def cut(sides, depth):
    return [
        {price: levels[price] for price in sorted(levels, reverse=side == BID)[:depth]}
        for side, levels in enumerate(sides)
    ]


@pytest.mark.parametrize("side", [ASK, NO_SIDE])
@pytest.mark.parametrize(
    ("size", "expected"),
    [
        (10, [("limit", 4), ("market", 4)]),
        (13, [("limit", 7), ("market", 4)]),
        (9, [("limit", 3), ("market", 4)]),
        (6, [("market", 4)]),
        (5, [("market", 4), ("cancel", 1)]),
    ],
)
def test_a_conflated_trade_counts_with_the_orders_that_hid_it(side, size, expected):
    batch = run(book(0), trade(0.4, side, 101, 4), book(3, asks=ASKS | {101: size}), conflated=True)
    assert flow(batch) == [(kind, "ask", 101, amount) for kind, amount in expected]


def test_a_refilled_market_order_meets_the_queue_with_the_new_orders_in_it():
    batch = run(book(0), trade(0.4, ASK, 101, 25), book(1), conflated=True)
    assert batch.events[1:3][["size", "queue", "level"]].tolist() == [(25, 10, 1), (25, 35, 1)]


def test_a_conflated_trade_at_a_price_that_was_never_shown_is_unmatched():
    normaliser = Normaliser("X", Settings())
    rows = book(0), trade(0.2, ASK, 100.5, 4), trade(0.4, BID, 100, 2), book(1), book(2)
    assert len(flow(normaliser.step(updates(*rows, conflated=True)))) == 2
    tally = normaliser.tally()
    assert (tally["trades"], tally["unmatched_trades"], tally["refilled_trades"]) == (2, 1, 1)


hits = st.lists(st.tuples(st.sampled_from([BID, ASK]), st.integers(0, 2), st.integers(1, 9)))


@given(st.lists(st.tuples(whole_books, hits), min_size=2, max_size=8), st.integers(1, 5))
def test_conflated_flow_adds_up_to_the_books_and_to_the_trades(steps, batch_size):
    """Three levels of five are all in sight."""
    books = [cut(sides, 3) for sides, _ in steps]
    rows, traded = [book(0, *books[0])], Counter()
    for second, (before, after) in enumerate(pairwise(books), 1):
        for side, rank, size in steps[second][1]:
            price = sorted(before[side])[rank % len(before[side])]
            rows.append(trade(second - 0.5, side, price, size))
            traded[SIDE_NAMES[side], price] += size
        rows.append(book(second, *after))
    batch = run(*rows, conflated=True, settings={"tick": 0.01})
    net, market = Counter(), Counter()
    for kind, name, price, size in flow(batch):
        net[name, price] += size if kind == "limit" else -size
        market[name, price] += size * (kind == "market")
    for side, name in enumerate(SIDE_NAMES):
        for price in range(85, 115):
            assert net[name, price] == books[-1][side].get(price, 0) - books[0][side].get(price, 0)
    assert +market == traded

    whole, parts, saved = updates(*rows, conflated=True), [], None
    for part in pieces(whole, [batch_size]):
        normaliser = Normaliser("X", Settings())
        if saved:
            normaliser.restore(saved)
        parts.append(normaliser.step(part).events)
        saved = normaliser.snapshot()
    assert np.array_equal(np.concatenate(parts), normalised(whole).events)


@given(st.lists(whole_books, min_size=2, max_size=8), st.integers(1, 4))
def test_a_shallow_feed_shows_only_flow_that_really_happened(books, depth):
    rows = [book(n, *cut(sides, depth)) for n, sides in enumerate(books)]
    batch = run(*rows, depth=depth, settings={"tick": 0.01})
    assert sorted(flow(batch)) == sorted(
        change for pair in pairwise(books) for change in plain_changes(*pair, depth)
    )


def test_what_lies_past_a_shallow_book_is_out_of_sight():
    state = run(book(0, {100: 5}, {101: 7}), depth=1).states[0]
    assert state["queue"].tolist() == [[5, *[OUT_OF_SIGHT] * 4], [7, *[OUT_OF_SIGHT] * 4]]


def test_a_sweep_past_the_only_level_is_still_a_market_order():
    hits = trade(1, BID, 100, 5), trade(1, BID, 99, 2)
    batch = run(book(0, {100: 5}, {101: 7}), *hits, book(1, {99: 6}, {101: 7}), depth=1)
    assert sorted(flow(batch)) == [("market", "bid", 99, 2), ("market", "bid", 100, 5)]


def test_a_book_that_shows_more_levels_raises_the_depth():
    rows = book(0), book(1, BIDS | {97: 1})
    assert flow(run(*rows, depth=1)) == [("cancel", "bid", 97, 39)]
