"""Time without a usable book teaches nothing, however long it lasts."""

from functools import cache

import numpy as np
import pytest

from qreactive.messages.settings import Settings
from qreactive.messages.signals import value_names
from qreactive.messages.updates import ASK, BID, BOOK, GAP, HALT, RESUME, SECOND, STALE, Updates
from qreactive.pipeline.symbol import SymbolPipeline
from tests.books import real

pytestmark = pytest.mark.slow

BEFORE, AFTER, INSIDE = 14_000, 6000, 300
CHECKED = ("p_fill_bid_10s", "p_fill_ask_10s", "p_fill_bid_10s_raw", "volatility_10s")


def lost_rows(last, kind):
    rows = np.repeat(last, INSIDE if kind in ("one_sided", "crossed") else 2)
    rows["kind"], rows["trade_sz"] = BOOK, 0
    if kind == "one_sided":  # at a price limit, the bids go on changing
        rows["sz"][:, ASK] = rows["px"][:, ASK] = 0
        rows["sz"][:, BID, 0] += np.arange(INSIDE) % 7 * 100
    elif kind == "crossed":
        rows["px"][:, BID, 0] = rows["px"][:, ASK, 1]
    else:
        rows["kind"] = {"halt": (HALT, RESUME), "gap": GAP, "stale": STALE}[kind]
    return rows


@cache
def after(kind, seconds):
    """The model's seconds, and the mean signals after such a break."""
    given = real("SH600961")
    before, later = given.rows[:BEFORE], given.rows[BEFORE : BEFORE + AFTER].copy()
    lost = lost_rows(before[-1:], kind)
    lost["ts_ns"] += np.linspace(1, seconds * SECOND, len(lost)).astype(int)
    later["ts_ns"] += (seconds + 1) * SECOND
    pipeline = SymbolPipeline("X", Settings())
    rows = Updates("X", given.feed, np.concatenate([before, lost, later]))
    models, predicted = pipeline.predict(pipeline.count(rows))
    values = dict(zip(value_names(Settings().horizons), predicted.signals.values, strict=True))
    return models[-1].seconds, [np.nanmean(values[name][-AFTER:]) for name in CHECKED]


@pytest.mark.parametrize("kind", ["one_sided", "crossed", "halt", "gap", "stale"])
def test_ten_lost_minutes_leave_the_same_signals_as_one_lost_second(kind):
    (long_seconds, long), (short_seconds, short) = after(kind, 600), after(kind, 1)
    assert long_seconds == pytest.approx(short_seconds, abs=3)
    assert long == pytest.approx(short, rel=0.06)


def test_an_hour_at_a_price_limit_does_too():
    assert after("one_sided", 3600)[0] == pytest.approx(after("one_sided", 1)[0], abs=3)
    assert after("one_sided", 3600)[1] == pytest.approx(after("one_sided", 1)[1], rel=0.1)
