"""Tables of snapshots: telling that they are, their trade window, and trades from totals."""

import numpy as np
import pytest

from qreactive.messages.settings import Settings
from qreactive.sources.open_files import open_frames
from tests.files.support import MS, Replay, replay
from tests.files.thinned import conflated, session
from tests.support import shared


def frames(books, trades=None):
    return Replay(open_frames(books, trades, Settings()), Settings())


@pytest.mark.parametrize("symbol", ["ESH4", "SH600536"])
def test_snapshots_are_told_from_a_feed_of_every_change(symbol):
    books, trades = session(symbol)
    assert not frames(books, trades).chunks[-1].feed.conflated
    result = frames(conflated(symbol, 500), trades)
    assert result.chunks[-1].feed.conflated
    assert 0.9 < result.volumes()[2] / trades["size"].sum() <= 1


@pytest.mark.parametrize(("lag_ms", "window_ms"), [(0, 100), (-300, 400), (700, 800)])
def test_the_trade_window_is_found_from_the_data(lag_ms, window_ms):
    books, trades = session("SH600536")
    result = frames(books, trades.assign(ts=trades.ts + lag_ms * MS))
    assert result.chunks[-1].feed.trade_window_ns == window_ms * MS
    assert result.volumes()[2] > 0.85 * trades["size"].sum()


def test_what_is_found_out_about_a_feed_never_depends_on_a_later_row():
    books, trades = conflated("SH600536", 500), session("SH600536")[1]
    trades = trades.assign(ts=trades.ts - 300 * MS)
    whole = frames(books, trades).events
    for count in (15, 60, 3000):
        early = frames(books[:count], trades).events
        assert np.array_equal(*(e[e["known_seq"] < count] for e in (early, whole)))


def test_sber_counts_its_volume():
    result = replay(*(shared(f"data/tables/SBER_{role}_*") for role in ("book", "trades")))
    assert 0.9 < result.volumes()[2] / 10_794_928 <= 1
