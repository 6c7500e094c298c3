"""Shown orders in small books."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qreactive.messages.errors import OptionError
from tests.own.feed import ASK, BID, MS, START, Feed


def test_our_own_order_does_not_pull_the_signal_and_is_not_counted():
    feed = Feed()
    before = feed.push()
    assert feed.buy("a", 10_000).ahead == 10_000
    assert feed.push(20_000) == before
    feed.engine.withdraw("a")
    assert feed.push(10_000) == before
    assert feed.counted() == [0, 0, 0]
    assert Feed().push(20_000)["p_up"] > before["p_up"] + 0.05


@pytest.mark.parametrize("late", [False, True])
def test_a_report_may_come_some_books_before_its_change_or_after_it(late):
    feed = Feed()
    if not late:
        feed.buy("a", 4000)
    for bid in (10_300, 14_300, 14_500):
        feed.push(bid)
    if late:
        feed.buy("a", 4000)
    assert feed.push(ask=9000)["bid_size"] == 10_500
    assert feed.updates["a"].ahead == 10_300
    if not late:
        feed.engine.withdraw("a")
    for bid in (14_400, 10_400, 10_600):
        feed.push(bid)
    if late:
        feed.engine.withdraw("a")
    assert feed.push(ask=9100)["bid_size"] == 10_600
    assert feed.counted() == [800, 1100, 0]


def test_an_order_that_keeps_changing_leaves_few_steps_behind():
    feed = Feed()
    for number in range(400):
        feed.buy("a", size := 1000 + number % 7 * 100)
        assert feed.push(10_000 + size, after=10 * MS)["bid_size"] == 10_000
        feed.push(ask=10_001 + number, after=10 * MS)
    (level,) = feed.engine._pipeline.predictor._shown.ledger.levels.values()
    assert len(level.steps) < 60  # a second's worth


def test_an_equal_order_of_another_just_before_ours_stays_ahead():
    feed = Feed()
    before = feed.push(10_500)
    feed.buy("a", 500)
    assert feed.push(11_000) == pytest.approx(before, abs=1e-6)
    assert feed.updates["a"].ahead == 10_500


def test_when_everyone_else_has_cancelled_nothing_is_ahead():
    feed = Feed()
    feed.buy("a", 10_000)
    feed.push(20_000)
    feed.push(14_000, after=10**9)
    assert feed.updates["a"].ahead == 4000
    alone = feed.push(10_000, after=10**9)
    assert (feed.updates["a"].ahead, alone["bid"]) == (0, 29.99)
    assert (
        feed.updates["a"].estimate.p_first_fill
        > feed.engine.what_if("buy", 10_000, price=29.99, horizon=58).p_first_fill
    )


def test_our_orders_queue_in_the_order_of_time_and_one_from_behind_moves_nobody():
    feed = Feed()
    for name, bid in (("a", 13_000), ("b", 16_000), ("c", 19_000)):
        feed.buy(name, 3000)
        feed.push(bid)
    assert [update.ahead for update in feed.updates.values()] == [10_000, 13_000, 16_000]
    feed.engine.what_if("buy", 3000, ahead=feed.updates["c"].ahead)
    assert feed.engine.what_if("buy", 1) == feed.engine.what_if("buy", 1, ahead=19_000)
    feed.engine.withdraw("b")
    feed.push(16_000)
    feed.push(after=10**9)
    assert [update.ahead for update in feed.updates.values()] == [10_000, 13_000]


def test_only_the_venues_reports_fill_it():
    feed = Feed()
    feed.buy("a", 1000)
    feed.push(11_000)
    feed.push(500, traded=(BID, 10_500, "sell"))
    feed.push(0, at={("ask", BID): 300}, after=10**9)
    assert (feed.updates["a"].state, feed.updates["a"].remaining) == ("resting", 1000)
    assert feed.engine.report_fill("a", 1000).state == "filled"


@pytest.mark.parametrize("late", [False, True])
def test_our_share_of_a_trade_is_not_the_markets(late):
    feed = Feed()
    feed.buy("a", 1000)
    feed.push(11_000)
    feed.push(13_000)
    if not late:
        feed.engine.report_fill("a", 600)
    feed.push(2400, traded=(BID, 10_600, "sell"))
    if late:
        feed.engine.report_fill("a", 600)
    assert feed.push()["bid_size"] == 2000
    assert (feed.updates["a"].ahead, feed.updates["a"].remaining) == (0, 400)
    assert feed.counted() == [2000, 0, 10_000]


def test_a_fill_that_overtook_our_cancellation():
    feed = Feed()
    feed.buy("a", 1000)
    feed.push(11_000)
    feed.engine.withdraw("a")
    feed.push(700, traded=(BID, 10_300, "sell"))
    late = feed.engine.report_fill("a", 300)
    assert (late.state, late.remaining) == ("withdrawn", 700)
    feed.push(0)
    assert feed.push(200)["bid_size"] == 200
    assert feed.counted() == [200, 0, 10_000]


def test_a_fill_that_comes_after_the_whole_order_has_left_hides_nothing():
    feed = Feed()
    feed.buy("a", 20_000)
    feed.push(30_000)
    feed.engine.withdraw("a")
    feed.push(10_000)
    feed.engine.report_fill("a", 100)
    assert feed.push()["bid_size"] == 10_000


def test_a_fill_that_is_refused_changes_nothing():
    feed = Feed()
    feed.buy("a", 500)
    for size, price, cause in (
        (0.5, BID, "can show"),
        (1, ASK, "beyond the limit"),
        (1, 0, "far from"),
    ):
        with pytest.raises(OptionError, match=cause):
            feed.engine.report_fill("a", size, price=price)
    assert [feed.engine.report_fill("a", 250, fill_id="").remaining for _ in "12"] == [250, 0]


@pytest.mark.parametrize("told", ["first", "last"])
@pytest.mark.parametrize("size", [4000, 10_000])
def test_our_own_take_is_no_flow_though_the_volume_has_gone(told, size):
    feed, other = Feed(), Feed()
    if told == "first":
        assert "quotes at" in feed.buy("a", size, ASK).reason
    signals = [each.push(ask=10_000 - size, traded=(ASK, size, "buy")) for each in (feed, other)]
    if told == "last":
        feed.buy("a", size, ASK)
    assert feed.engine.report_fill("a", size, price=ASK).state == "filled"
    assert signals[0]["ask_size"] == signals[1]["ask_size"]
    assert told == "last" or signals[0]["p_up"] != signals[1]["p_up"]
    assert (feed.counted(), other.counted()) == ([0, 0, 0], [0, 0, size])


def test_what_is_left_of_a_take_rests_and_is_left_out():
    feed = Feed()
    feed.buy("a", 13_000, ASK)
    signal = feed.push(ask=0, at={("bid", ASK): 3000}, traded=(ASK, 10_000, "buy"))
    feed.engine.report_fill("a", 10_000)
    assert (signal["bid"], signal["ask"]) == (BID, 30.02)
    assert feed.push(after=2 * 10**9)["bid"] == feed.push(after=2 * 10**9)["bid"] == BID
    assert (feed.updates["a"].ahead, feed.updates["a"].remaining) == (0, 3000)
    assert feed.counted() == [0, 0, 0]


def test_an_order_that_never_appears_is_said_to_be_missing_and_hides_nothing():
    feed, twin = Feed(), Feed()
    feed.buy("a", 6000)
    for bid in (10_100, 9000, 9500) * 3:
        assert feed.push(bid, after=200 * MS) == twin.push(bid, after=200 * MS)
    assert "has not shown this order" in feed.updates["a"].reason
    feed.engine.withdraw("a")
    assert feed.push(3500) == twin.push(3500)


def test_an_order_that_rests_already_is_registered_with_its_place():
    feed = Feed()
    feed.push(after=5 * 10**9)
    assert feed.buy("a", 4000, ahead=2500).ahead == 2500
    assert (feed.push()["bid_size"], feed.updates["a"].ahead) == (6000, 2500)


def test_on_a_conflated_feed_it_may_come_with_the_changes_of_others():
    feed = Feed(conflated=True)
    feed.buy("a", 1000)
    assert feed.push(9900, after=100 * MS)["bid_size"] == 9900
    assert feed.push(12_600, after=100 * MS)["bid_size"] == 11_600
    feed.buy("b", 1000)  # others cancel more than it adds, so only the time tells
    sizes = [feed.push(11_000, after=600 * MS)["bid_size"] for _ in range(3)]
    assert sizes == [10_000, 10_000, 9000]


@pytest.mark.parametrize("depth", [1, 5])
def test_a_level_of_ours_alone_does_not_hide_the_markets(depth):
    feed = Feed(depth=depth)
    feed.engine.push(START, *Feed.levels({("ask", ASK): 0}, depth), snapshot=True)
    before = feed.push(ask=0)
    feed.buy("a", 100, ASK)
    assert feed.push(at={("bid", ASK): 100}) == before
    assert feed.updates["a"].ahead == 0


def test_an_order_is_left_out_after_it_has_expired_here_and_until_the_next_day():
    feed = Feed()
    feed.buy("a", 3000, horizon=1)
    feed.push(13_000)
    assert feed.push(after=2 * 10**9)["bid_size"] == 10_000
    assert feed.updates["a"].state == "expired"
    feed.engine.end_session()
    assert feed.push(after=10**10)["bid_size"] == 10_000  # as when the ingestor has restarted
    feed.engine.end_session()
    assert feed.push(after=10**13)["bid_size"] == 13_000


def test_an_order_out_of_sight_is_left_out_once_it_comes_into_sight():
    feed = Feed()
    assert feed.buy("a", 3000, 29.95).ahead is None
    feed.push(0, at={("bid", 29.95): 13_000})
    assert feed.updates["a"].ahead == 10_000


def test_a_size_or_a_price_that_the_feed_cannot_show_is_refused():
    feed = Feed()
    for terms, cause in (((0.5, BID), "step by 1 can show"), ((1, 30.004), "off the grid")):
        with pytest.raises(OptionError, match=cause):
            feed.buy("a", *terms)
    assert feed.push(10_001)["bid_size"] == 10_001


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.sampled_from("jJcCtTa"), st.integers(0, 99), st.booleans()), max_size=30)
)
def test_against_a_queue_of_single_orders(actions):
    """Capitals are ours: to join or cancel. A trade takes the front; `a` amends ours down."""
    feed, queue, sizes = Feed(), [["market", 10_000]], iter(range(101, 161))
    flows = [0, 0, 0]
    for letter, which, late in actions:
        mine = [order for order in queue if order[0] != "market"]
        theirs = [order for order in queue[1:] if order[0] == "market"]
        report, traded = lambda: None, None
        if letter in "jJ":
            size = next(sizes) * 3 ** (which % 3)
            queue.append([name := "market" if letter == "j" else str(size), size])
            flows[0] += size * (letter == "j")
            if letter == "J":
                report = lambda name=name, size=size: feed.buy(name, size, horizon=3600)  # noqa: E731
        elif letter == "c" and theirs:
            queue.remove(order := theirs[which % len(theirs)])
            flows[1] += order[1]
        elif letter == "C" and mine:
            queue.remove(order := mine[which % len(mine)])
            report = lambda name=order[0]: feed.engine.withdraw(name)  # noqa: E731
        elif letter == "a" and mine and (order := mine[which % len(mine)])[1] > 50:
            order[1] -= 37
            report = lambda order=order: feed.engine.amend(*order)  # noqa: E731
        elif letter in "tT" and queue[0][1] > 20:
            queue[0][1] -= 11
            traded = BID, 11, "sell"
            flows[2] += 11
        late or report()
        feed.push(sum(size for _, size in queue), traded=traded)
        late and report()
        signal = feed.push(ask=10_000, after=(which % 4) ** 3 * 100 * MS)
        assert signal["bid_size"] == sum(size for name, size in queue if name == "market")
        for place, (name, size) in enumerate(queue):
            if name != "market":
                assert feed.updates[name].remaining == size
                assert feed.updates[name].ahead == sum(size for _, size in queue[:place])
    assert feed.counted() == flows
