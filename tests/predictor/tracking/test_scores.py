"""The scoreboard's rows for shown orders, on orders whose outcomes are worked out by hand."""

import pytest

from tests.own.feed import ASK, BID, Feed


def rows_after_the_horizon(feed):
    for size in (9000, 9100, 9200):
        feed.push(at={("ask", 30.05): size}, after=6 * 10**9)
    rows = {row.target: row for row in feed.engine.scoreboard() if row.target.startswith("shown_")}
    return {name[6:]: row.reliability[0] for name, row in rows.items()}


def kept_cost(update):
    return next(one.expected_cost for one in update.advice.alternatives if one.action == "keep")


def test_a_filled_order_is_held_against_what_was_said_at_its_registration():
    feed = Feed()
    said = feed.buy("a", 1000, horizon=10, maker_fee=-0.2, taker_fee=0.3)
    feed.push(11_000)
    feed.engine.report_fill("a", 1000)
    feed.push(0, traded=(BID, 11_000, "sell"))
    assert not any(row.target.startswith("shown_") for row in feed.engine.scoreboard())
    rows = rows_after_the_horizon(feed)
    assert (rows["first_fill"].predicted, rows["first_fill"].observed) == (
        said.estimate.p_first_fill,
        1,
    )
    assert rows["complete_fill"].predicted == said.estimate.p_complete_fill
    assert (rows["cost"].predicted, rows["cost"].observed) == pytest.approx((kept_cost(said), -0.7))


@pytest.mark.parametrize(
    ("traded", "first", "complete"), [(9000, 0, 0), (10_400, 1, 0), (11_500, 1, 1)]
)
def test_a_cancelled_order_goes_on_as_a_shadow(traded, first, complete):
    feed = Feed()
    feed.buy("a", 1000, horizon=10)
    feed.push(11_000)
    feed.push(13_000, after=10**9)
    rest = feed.engine.advise("buy", 1000, horizon=9 - 0.001).expected_cost
    feed.engine.withdraw("a")
    feed.push(12_000)
    feed.push(12_000 - traded, traded=(BID, traded, "sell"), after=10**9)
    rows = rows_after_the_horizon(feed)
    assert (rows["first_fill"].observed, rows["complete_fill"].observed) == (first, complete)
    assert rows["cost"].observed == pytest.approx(rest, abs=1e-3)


def test_a_take_has_only_its_cost_scored():
    feed = Feed()
    feed.buy("a", 15_000, 30.02, horizon=10, taker_fee=0.3, latency=0)
    feed.push(ask=0, traded=(ASK, 10_000, "buy"))
    feed.push(at={("ask", 30.02): 5000}, traded=(30.02, 5000, "buy"), after=0)
    for size, price in ((10_000, ASK), (5000, 30.02)):
        feed.engine.report_fill("a", size, price=price)
    (cost,) = rows_after_the_horizon(feed).values()
    assert [cost.predicted, cost.observed] == pytest.approx([0.5 + 1 / 3 + 0.3] * 2, abs=1e-3)


def test_an_order_that_meets_a_break_or_never_shows_is_not_scored():
    feed = Feed()
    feed.buy("never", 7777, horizon=10)
    assert rows_after_the_horizon(feed) == {}
    feed.engine.withdraw("never")
    feed.buy("refused", 7777, horizon=10)
    feed.engine.withdraw("refused")
    assert rows_after_the_horizon(feed) == {}
    feed.buy("a", 1000, horizon=10)
    feed.push(11_000)
    feed.engine.report_fill("a", 1000)
    feed.engine.push(feed.now + 1, *Feed.levels({}, 5), snapshot=True)
    assert rows_after_the_horizon(feed) == {}
