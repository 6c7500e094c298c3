"""One bad row does no lasting harm, and a real change is still followed."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from qreactive.estimator.estimator import Estimator
from qreactive.ingestor.normaliser import Normaliser
from qreactive.messages.events import MARKET
from qreactive.messages.orders import Order
from qreactive.messages.settings import Settings
from qreactive.messages.signals import STATUS, value_names
from qreactive.messages.updates import ASK, BID, DEPTH, SECOND
from qreactive.pipeline.symbol import SymbolPipeline
from tests.books import (
    ASKS,
    BIDS,
    CENT,
    book,
    breaks,
    normalised,
    pieces,
    real,
    trade,
    updates,
)

pytestmark = pytest.mark.slow

SETTINGS = Settings()
ROWS, LATER = 5000, 2000
PROBABILITIES = [name.startswith("p_") for name in value_names(SETTINGS.horizons)]


def damaged(symbol, row, field, side=BID, rank=0, by=0, rows=ROWS):
    """`by` is added to one cell."""
    session = replace(real(symbol), rows=real(symbol).rows[:rows].copy())
    session.rows[field][(row, side, rank) if field in ("px", "sz") else row] += by
    return session


def signals_of(session, model):
    pipeline = SymbolPipeline(session.symbol, Settings(model=model))
    return pipeline.predict(pipeline.count(session))[1].signals


@cache
def clean_signals(symbol, model):
    return signals_of(damaged(symbol, 0, "ts_ns"), model)


def estimates(session):
    estimator = Estimator(session.symbol, SETTINGS)
    estimator.count(normalised(session))
    counts = estimator.counts()
    return np.array([counts.tick, counts.seconds, counts.events, counts.aes[0]])


def calm(start, stop, bids=BIDS, asks=ASKS):
    """A book each second, with one small change."""
    return [book(n, bids, asks | {101: 10 + n % 2}) for n in range(start, stop)]


def cells(field, amounts, first_row=0):
    places = st.integers(first_row, ROWS - LATER - 500), st.just(field), st.sampled_from((BID, ASK))
    return st.tuples(*places, st.integers(0, DEPTH - 1), amounts)


symbols = st.sampled_from(("ESH4", "SH601825", "SH600961"))
sizes = st.integers(8, 15).map(lambda digits: 10**digits)  # each is over the limit on a size
damages = st.one_of(
    cells("px", st.integers(-CENT + 1, CENT - 1)),  # further, and the book is refused as unsorted
    cells("sz", sizes, first_row=12),  # before that, only a gross one stands out
    cells("trade_sz", sizes),
    cells("ts_ns", st.sampled_from((-86_400, -840, 120, 840, 86_400)).map(lambda s: s * SECOND)),
)


# The tables are simulated, so on so few rows even one more lot moves the signals: by about 0.02
# under `sized`, and by about 0.045 under `memory`.
@pytest.mark.parametrize(("model", "tolerance"), [("sized", 0.04), ("memory", 0.07)])
@given(symbols, damages)
@example("SH601825", (2000, "px", ASK, 4, CENT // 10))
@example("ESH4", (2000, "ts_ns", BID, 0, 840 * SECOND))
@example("ESH4", (2000, "sz", BID, 0, 100_000))
@settings(max_examples=6)
def test_signals_are_close_to_the_clean_ones_2000_rows_later(model, tolerance, symbol, damage):
    clean, found = clean_signals(symbol, model), signals_of(damaged(symbol, *damage), model)
    later = slice(damage[0] + LATER, None)
    assert np.array_equal(found.keys[:STATUS, later], clean.keys[:STATUS, later])
    assert np.mean(found.keys[STATUS, later] != clean.keys[STATUS, later]) < 0.01
    errors = abs(found.values - clean.values)[PROBABILITIES, later]
    assert np.nanmean(errors) < tolerance


@given(symbols, damages)
@example("SH601825", (0, "px", ASK, 4, CENT // 10))
@example("SH601825", (5, "px", BID, 0, -1))
@example("ESH4", (0, "sz", BID, 0, 100_000))
@example("ESH4", (0, "ts_ns", BID, 0, -840 * SECOND))
@example("ESH4", (1, "ts_ns", BID, 0, 840 * SECOND))
@settings(max_examples=200)
def test_one_damaged_cell_hardly_moves_the_estimates(symbol, damage):
    clean = estimates(damaged(symbol, 0, "ts_ns"))
    assert estimates(damaged(symbol, *damage)) == pytest.approx(clean, rel=0.05)


@pytest.mark.parametrize(
    ("field", "by", "finding"),
    [
        ("px", -1, "a price is off the tick grid"),
        ("sz", 100_000, "a size is far above"),
        ("trade_sz", 100_000, "a trade is far larger"),
        ("ts_ns", 840 * SECOND, "the rows after it contradict its time"),
        ("ts_ns", -86_400 * SECOND, "the rows after it contradict its time"),
    ],
)
def test_a_bad_row_is_counted_and_named_once_whatever_the_batches(field, by, finding, caplog):
    session, parts = damaged("ESH4", 499, field, by=by, rows=600), []
    normaliser = Normaliser("ESH4", SETTINGS)
    for part in pieces(session, [499, 1, 1, 1]):
        saved, normaliser = normaliser.snapshot(), Normaliser("ESH4", SETTINGS)
        normaliser.restore(saved)
        parts.append(normaliser.step(part))
    assert normaliser.tally()["suspect_rows"] == len(caplog.messages) == 1
    assert f"ESH4, book row 500: {finding}" in caplog.text
    whole = normalised(session)
    assert np.array_equal(np.concatenate([part.states for part in parts]), whole.states)
    assert np.array_equal(np.concatenate([part.events for part in parts]), whole.events)


def test_an_order_expires_on_time_after_a_row_from_the_future():
    session = damaged("ESH4", 4000, "ts_ns", by=840 * SECOND)
    pipeline, (before, after) = SymbolPipeline("ESH4", SETTINGS), pieces(session, [4010])
    signal = pipeline.predict(pipeline.count(before))[1].signals.record(4009)
    price = signal["bid"] - 0.25
    order = Order(symbol="ESH4", order_id="1", side="bid", price=price, size=1, horizon=0.5)
    pipeline.predictor.submit(order)
    last = pipeline.predict(pipeline.count(after))[1].orders[-1]
    assert last.state == "expired"
    assert last.ts_ns < before.rows["ts_ns"][-1] + 5 * SECOND


def test_a_trade_from_the_future_holds_up_no_other():
    hit = ASKS | {101: 6}
    rows = book(0), trade(840, ASK, 101, 1), trade(1, ASK, 101, 4), book(1, asks=hit)
    batch = normalised(updates(*rows, book(2, asks=hit)))
    assert batch.events[batch.events["kind"] == MARKET]["size"].tolist() == [4]


def test_a_bad_level_that_stays_in_the_book_changes_neither_tick_nor_estimates():
    stray, wall = BIDS | {99.3: 1}, BIDS | {99: 100_000}
    rows = *calm(0, 50), *calm(50, 400, stray), *calm(400, 450, wall), *calm(450, 460)
    batch = normalised(updates(*rows))
    assert set(batch.states["tick"]) == {CENT}
    assert batch.states["sz"][399:403, BID, 1].tolist() == [21, 21, 100_000, 100_000]
    assert batch.events["size"][batch.events["level"] != 0].max() == 1


def test_a_finer_tick_is_followed_once_several_levels_use_it():
    finer = [book(50 + n, BIDS | {99.5: 1 + n}) for n in range(4)]
    batch = normalised(updates(*calm(0, 50), *finer))
    assert (batch.states["tick"][-4:] / CENT).tolist() == [1, 1, 0.5, 0.5]


def test_sizes_on_a_new_scale_are_soon_counted():
    large = [book(50 + n, BIDS | {100: 100_000 * (1 + n % 2)}) for n in range(20)]
    batch = normalised(updates(*calm(0, 50), *large))
    assert batch.states["sz"][51:, BID, 0].min() == 100_000
    assert batch.events["level"][-8:].tolist() == [1] * 8


def test_a_long_pause_counts_once_the_next_book_agrees():
    states = normalised(updates(*calm(0, 50), *calm(890, 893))).states[-4:]
    assert (np.diff(states["ts_ns"]) // SECOND).tolist() == [0, 842, 1]
    assert (states["open_ns"] // SECOND).tolist() == [1, 0, 842, 1]
    assert states["sz"][:, ASK, 0].tolist() == [11, 11, 11, 10]  # no book comes before its time


def test_a_clock_that_is_set_back_is_followed():
    batch = normalised(updates(*calm(300, 350), *calm(0, 3)))
    assert (np.diff(batch.states["ts_ns"][-4:]) // SECOND).tolist() == [0, -348, 1]
    assert breaks(batch) == ["snapshot", "session_end", "snapshot"]


@pytest.mark.parametrize("restart", [False, True])
def test_a_tick_that_the_venue_raises_is_followed_though_old_orders_stay(restart):
    normaliser = Normaliser("X", SETTINGS)
    normaliser.step(updates(*calm(0, 50), tick=CENT))
    if restart:
        saved, normaliser = normaliser.snapshot(), Normaliser("X", SETTINGS)
        normaliser.restore(saved)
    batch = normaliser.step(updates(*calm(50, 100), tick=2 * CENT))
    assert set(batch.states["tick"]) == {2 * CENT} and "tick_change" in breaks(batch)
    assert (batch.states["px"][-1, ASK] // CENT).tolist() == [102, 104, 0, 0, 0]
    assert set(normaliser.step(updates(*calm(100, 110), tick=CENT)).states["tick"]) == {CENT}
