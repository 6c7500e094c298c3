"""Orders that are not shown share a trade, and any order takes the venue's reports."""

import pytest

from qreactive.messages.errors import OptionError
from tests.own.feed import BID, Feed


def traded_past_the_queue(feed, lots):
    feed.push(15_000)
    feed.push(5000 - lots, traded=(BID, 10_000 + lots, "sell"))
    feed.push(after=10**9)
    return {name: (update.state, update.remaining) for name, update in feed.updates.items()}


def test_orders_at_one_price_share_a_trade_in_the_order_of_time():
    feed = Feed()
    first, second, _ = (feed.engine.register(name, "buy", 1000) for name in "abc")
    assert first.estimate.p_first_fill > second.estimate.p_first_fill
    assert traded_past_the_queue(feed, 1400) == {
        "a": ("filled", 0),
        "b": ("resting", 600),
        "c": ("resting", 1000),
    }


def test_a_better_price_gets_a_trade_that_goes_through_both():
    feed = Feed()
    feed.push(ask=0)
    feed.engine.register("low", "buy", 1000, price=BID, ahead=0)
    feed.engine.register("high", "buy", 1000, price=30.01)
    feed.push(8700, traded=(BID, 1300, "sell"))
    feed.push(after=10**9)
    assert [update.remaining for update in feed.updates.values()] == [700, 0]


def test_a_report_is_accepted_after_the_fill_was_inferred():
    feed = Feed()
    feed.engine.register("a", "buy", 1000)
    assert traded_past_the_queue(feed, 1000) == {"a": ("filled", 0)}
    for report in (lambda: feed.engine.report_fill("a", 1000), lambda: feed.engine.withdraw("a")):
        assert report().state == "filled"
    with pytest.raises(OptionError, match="more than the order has left"):
        feed.engine.report_fill("a", 1)


@pytest.mark.parametrize("shown", [False, True])
def test_a_repeat_counts_once_even_after_the_end(shown):
    engine = Feed().engine
    engine.register("a", "buy", 1000, shown=shown)
    fills = [("x", 300), ("x", 300), (7, 700), (7, 700), ("x", 300)]
    updates = [engine.report_fill("a", size, fill_id=name, price=BID) for name, size in fills]
    assert [update.remaining for update in updates] == [700, 700, 0, 0, 0]
    with pytest.raises(OptionError, match="reported as 300, and now as 200"):
        engine.report_fill("a", 200, fill_id="x")


@pytest.mark.parametrize("shown", [False, True])
def test_a_fill_may_come_after_a_withdrawal_an_amendment_or_the_expiry(shown):
    feed = Feed()
    for name in ("withdrawn", "amended", "expired"):
        feed.engine.register(name, "buy", 1000, shown=shown, horizon=1 + 60 * (name != "expired"))
    feed.engine.withdraw("withdrawn")
    feed.engine.amend("amended", 100)
    feed.push(after=2 * 10**9)
    late = [feed.engine.report_fill(name, 400) for name in ("withdrawn", "amended", "expired")]
    found = [(update.state, update.remaining) for update in late]
    assert found == [("withdrawn", 600), ("filled", 0), ("expired", 600)]
