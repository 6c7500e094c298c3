"""Orders of our own added to real feeds, and real orders taken as our own."""

import pickle
from functools import cache, partial

import numpy as np
import pytest

import qreactive
from qreactive.compiled.records import joined
from qreactive.ingestor.normaliser import Normaliser
from qreactive.messages.events import OURS_ALONE
from qreactive.messages.updates import SNAPSHOT, TRADE
from qreactive.own.shown import ShownOrders
from qreactive.state.packing import pack, unpacked
from tests.own.support import Push, apply, chances, drawn_orders, real_pushes, with_ours
from tests.support import market, scorer

FLOW = ["ts_ns", "kind", "side", "price", "size", "level", "queue", "inner", "opposite"]
BOOK = ["ts_ns", "status", "open_ns", "reference", "traded", "px", "sz", "queue"]


def market_stream(steps, restarts=False):
    """The books that are not ours alone, and the events."""
    pusher, normaliser = qreactive.Engine("X"), Normaliser("X", qreactive.Settings())
    shown, batches = ShownOrders(), []
    for number, step in enumerate(steps):
        if not isinstance(step, Push):
            shown.submit(step)
            continue
        if step.trade:
            pusher._maker.fill(step.ts_ns, TRADE, trade=step.trade)
            normaliser.step(pusher._updates)
        pusher._maker.fill(step.ts_ns, SNAPSHOT * step.snapshot, *step.sides)
        batches.append(shown.without_ours(normaliser.step(pusher._updates)))
        if restarts and number % 97 == 0:
            with unpacked(pack(shown.snapshot())) as saved:
                (shown := ShownOrders()).restore(saved)
    states, events = (joined([getattr(b, part) for b in batches]) for part in ("states", "events"))
    return states[states["open_ns"] != OURS_ALONE], events


@pytest.mark.parametrize("symbol", ["MSFT", "SH600536"])
def test_what_is_left_is_the_feed_without_them_to_the_last_field(symbol):
    pushes = real_pushes(symbol, 5000)
    books, events = market_stream(pushes)
    orders = drawn_orders(pushes)
    left_books, left_events = market_stream(with_ours(pushes, orders), restarts=True)
    assert len(orders) > 25
    assert left_events[FLOW].tolist() == events[FLOW].tolist()
    for name in BOOK:
        np.testing.assert_array_equal(left_books[name], books[name])


@cache
def without_ours(symbol):
    return chances(real_pushes(symbol, 6000))


@pytest.mark.slow
def test_the_signals_are_the_very_same_also_across_restarts():
    pushes = real_pushes("MSFT", 6000)
    steps = [*with_ours(pushes, drawn_orders(pushes))]
    np.testing.assert_allclose(chances(steps, copied_every=1501), without_ours("MSFT"), atol=1e-4)
    undeclared = chances(with_ours(pushes, drawn_orders(pushes), declares=False))
    # This only shows that the orders matter. With weights from many markets they move it by 0.039.
    assert np.nanmean(np.abs(undeclared - without_ours("MSFT"))[:, 0]) > 0.03


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lead", "own_books", "alone"), [(3, True, True), (-3, True, True), (0, False, False)]
)
@pytest.mark.long
def test_under_the_same_models_early_late_and_netted_orders_hardly_move_them(
    lead, own_books, alone
):
    """Any change to the data draws the tables anew, and any new timestamp the probes."""
    pushes = real_pushes("SH600536", 6000)
    steps = with_ours(
        pushes, drawn_orders(pushes, alone=alone), own_books=own_books, own_times=False, lead=lead
    )
    gaps = chances(steps, models_of=pushes) - without_ours("SH600536")
    assert np.nanmean(np.abs(gaps), axis=0).max() <= 0.01


@pytest.mark.slow
@pytest.mark.long
def test_the_outside_scorer_finds_no_pull_and_the_true_place():
    found = scorer("score_own").score_own(market("ESH4"))
    assert abs(found["pull"]) <= 0.01 and found["ahead_error"] <= 0.12
    assert found["impossible"] == found["refused"] == found["invented"] == 0


def test_a_pickled_engine_still_leaves_an_order_out():
    engine = qreactive.Engine("X", live=False)
    engine.push(10**18, [(1, 300), (0.99, 500)], [(1.01, 700)])
    engine.register("a", "buy", 200, shown=True)
    assert (
        pickle.loads(pickle.dumps(engine)).push(10**18 + 1, [(1, 500), (0.99, 500)], [(1.01, 700)])[
            "bid_size"
        ]
        == 300
    )


def test_books_that_get_no_answer_leave_the_same_places():
    """On Kafka only a batch's last book gets one. Orders at one price rank by their places."""
    pushes, places = real_pushes("MSFT", 950), []
    drawn = drawn_orders(pushes)
    orders = [one._replace(first=one.first + later) for one in drawn for later in (0, 4, 9)]
    for skips in (False, True):
        engine, seen = qreactive.Engine("X", live=False), []
        tracker = engine._pipeline.predictor.tracker
        if skips:
            tracker.follow = partial(_without_answers, tracker.follow)
        for step in with_ours(pushes, orders, lead=3):
            apply(engine, step)
            seen.append([tracker.resting[index] for index in tracker._by_priority])
        places.append(seen)
    assert places[0] == places[1] and max(map(len, places[0])) > 3


def _without_answers(follow, before, latest, _):
    return follow(before, latest, False)
