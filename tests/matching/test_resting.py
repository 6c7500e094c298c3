"""Following an order, against a queue of single orders in which its true place is known."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from qreactive.compiled.records import new
from qreactive.matching.resting import (
    FILLS_ALL,
    LEFT_TO_QUOTES,
    TRADES_ITS_SIZE,
    OrderFlow,
    Resting,
    Rules,
    follow,
    join,
)
from qreactive.matching.rules import AHEAD, BEHIND, QUEUE_RULES, SIZE_MATCHED, UNIFORM
from qreactive.messages.events import CANCEL, LIMIT, MARKET
from qreactive.messages.updates import ASK, BID


def resting(side=BID, ahead=10.0):
    """At 100, since the book numbered 5."""
    join(order := new(Resting)[0], side, 100 * (1 - 2 * side), 5, ahead)
    return order


def flow(kind, side, price, size, queue=10, seq=6):
    return OrderFlow(seq, kind, side, price, float(size), float(queue), size)


@given(st.lists(st.tuples(st.sampled_from([LIMIT, CANCEL]), st.integers(0, 99)), max_size=25))
def test_orders_of_distinct_sizes_give_the_true_place_and_the_bounds_hold_every_rule(actions):
    before, after, sizes = [1, 2, 3, 4, 5, 6], [], iter(range(7, 40))
    orders = {rule: resting(ahead=21.0) for rule in range(len(QUEUE_RULES))}
    for kind, which in actions:
        queue = before + after
        if kind == LIMIT or not queue:
            after.append(size := next(sizes))
        else:
            size = queue[which % len(queue)]
            (before if size in before else after).remove(size)
        for rule, order in orders.items():
            event = flow(kind if queue else LIMIT, BID, 100, size, sum(queue))
            assert follow(order, event, Rules(rule, FILLS_ALL)) == 0
        assert orders[SIZE_MATCHED]["ahead"] == pytest.approx(sum(before), abs=1e-6)
        for order in orders.values():
            assert orders[AHEAD]["ahead"] - 1e-9 <= order["ahead"] <= orders[BEHIND]["ahead"] + 1e-9


def test_each_order_that_joined_behind_explains_one_cancellation_of_its_size():
    order, queue, places = resting(ahead=900.0), 900, []
    for kind in [LIMIT] * 3 + [CANCEL] * 5:
        follow(order, flow(kind, BID, 100, 100, queue), Rules(SIZE_MATCHED, FILLS_ALL))
        queue += 100 if kind == LIMIT else -100
        places.append(order["ahead"])
        follow(order, flow(LIMIT, BID, 100, 700, queue), Rules(SIZE_MATCHED, FILLS_ALL))
        queue += 700
    assert places == [900] * 6 + [800, 700]


@pytest.mark.parametrize("side", [BID, ASK])
@pytest.mark.parametrize(
    ("kind", "ours", "ticks_worse", "seq", "reach", "ahead"),
    [
        (MARKET, True, 0, 6, 0, 6),  # a trade in our queue takes from its front
        (MARKET, True, 1, 6, 4, 0),  # one at a worse price has gone through us
        (MARKET, True, -1, 6, 0, 10),
        (MARKET, True, 1, 5, 0, 10),  # it came before we joined
        (MARKET, False, 0, 6, 0, 10),
        (CANCEL, True, 0, 6, 0, 6),
        (CANCEL, True, 1, 6, 0, 10),
        (CANCEL, False, 0, 6, 0, 10),
        (LIMIT, True, 0, 6, 0, 10),
        (LIMIT, True, 1, 6, 0, 10),
        (LIMIT, False, -1, 6, 0, 10),  # the other side quotes a tick short of us
        (LIMIT, False, 0, 6, 4, 0),
        (LIMIT, False, 1, 6, 4, 0),
    ],
)
def test_what_each_event_does(side, kind, ours, ticks_worse, seq, reach, ahead):
    order, price = resting(side), 100 + ticks_worse * (2 * side - 1)
    event = flow(kind, side if ours else 1 - side, price, 4, seq=seq)
    assert (follow(order, event, Rules(UNIFORM, TRADES_ITS_SIZE)), order["ahead"]) == (reach, ahead)


def test_the_rules_for_a_quote_that_reaches_us():
    rules = (Rules(UNIFORM, each) for each in (LEFT_TO_QUOTES, TRADES_ITS_SIZE, FILLS_ALL))
    assert [follow(resting(), flow(LIMIT, ASK, 100, 4), one) for one in rules] == [0, 4, math.inf]
