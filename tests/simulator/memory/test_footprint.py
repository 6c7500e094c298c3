"""The law of impact, against its closed forms and a plain sum."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qreactive.compiled.records import new
from qreactive.simulator.memory.footprint import Footprint, ImpactLaw, pass_time

SCALE, LASTING, REFILL = 0.2, 1 / 3, 2.0


def shift(trades, end, showing=0.0):
    """`trades` are (time, volume), in order."""
    law, footprint, now = new(ImpactLaw), new(Footprint)[0], 0.0
    law[0], footprint["showing"] = (SCALE, LASTING, 1.0, REFILL), showing
    for time, volume in [*trades, (end, 0)]:
        pass_time(law[0], footprint, time - now)
        footprint["pending"], now = footprint["pending"] + volume, time
    return footprint["shift"]


def evenly(volume, seconds, children):
    return [(seconds * child / children, volume / children) for child in range(children)]


@pytest.mark.parametrize(("volume", "seconds"), [(1, 600), (900, 600), (900, 20_000)])
def test_steady_trading_follows_the_square_root_law_whatever_its_duration(volume, seconds):
    found = shift(evenly(volume, seconds, 2000), seconds)
    assert found == pytest.approx(SCALE * np.sqrt(volume), rel=0.01)


@pytest.mark.parametrize("durations_later", [0.5, 4, 1e6])
def test_afterwards_two_thirds_fade_as_one_over_the_root_of_time(durations_later):
    found = shift(evenly(900, 2000, 500), 2000 * (1 + durations_later)) / (SCALE * 30)
    fading = (1 + 2 * durations_later) ** -0.5
    assert found == pytest.approx(LASTING + (1 - LASTING) * fading, rel=0.01)


def test_cutting_an_order_finer_changes_little():
    found = [shift(evenly(900, 300, children), 300) for children in (10, 100, 10_000)]
    assert max(found) < 1.05 * min(found)
    assert shift([(0, 1)] * 900, 5) == pytest.approx(shift([(0, 900)], 5))


def test_a_shown_volume_counts_as_the_book_refills():
    assert shift([], REFILL, showing=25) == pytest.approx(SCALE * 5 * np.sqrt(1 - 1 / np.e))


@given(st.lists(st.tuples(st.floats(0, 50), st.floats(0, 1e6)), min_size=1, max_size=8).map(sorted))
def test_any_trades_give_what_a_plain_sum_over_small_steps_does(trades):
    times, step = np.linspace(0, 60, 60_001, retstep=True)
    counted = sum(size * -np.expm1(-(times - time).clip(0) / REFILL) for time, size in trades)
    area = np.cumsum(counted) * step
    recent = np.diff(counted) @ area[:-1] / max(area[-1], 1e-300)
    plain = SCALE * (LASTING * np.sqrt(counted[-1]) + (1 - LASTING) * np.sqrt(3 * recent))
    assert shift(trades, 60) == pytest.approx(plain, rel=2e-3, abs=1e-9)
