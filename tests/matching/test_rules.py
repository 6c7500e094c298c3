"""The rule against a queue of single lots, each of which can be told from the others."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qreactive.matching.rules import (
    AHEAD,
    BEHIND,
    UNIFORM,
    after_cancellation,
    after_trade,
    beyond,
    share_ahead,
)
from qreactive.messages.updates import ASK, BID


@st.composite
def events(draw):
    queue = draw(st.integers(1, 9))
    return draw(st.integers(0, queue)), queue, draw(st.integers(1, queue))


@given(events())
def test_the_rules_are_the_mean_the_worst_and_the_best_of_all_ways_to_cancel(event):
    ahead, queue, size = event
    left = [len({*range(ahead)} - {*gone}) for gone in combinations(range(queue), size)]
    for rule, expected in ((UNIFORM, np.mean(left)), (BEHIND, max(left)), (AHEAD, min(left))):
        share = share_ahead(rule, ahead, queue, False)
        assert after_cancellation(ahead, queue, size, share) == pytest.approx(expected)


@given(events())
def test_a_trade_takes_from_the_front(event):
    ahead, queue, size = event
    lots = ["ahead"] * ahead + ["reached"] * queue
    expected = lots[size:].count("ahead"), lots[:size].count("reached")
    assert after_trade(ahead, queue, size) == expected


def test_no_more_can_be_ahead_than_the_queue_holds():
    assert after_trade(10, 4, 6) == (0, 2)
    assert after_cancellation(10, 4, 1, share_ahead(UNIFORM, 10, 4, False)) == 3


def test_beyond_is_lower_for_a_bid_and_higher_for_an_ask():
    assert [beyond(side, 99, 100) for side in (BID, ASK)] == [1, -1]
