"""The recent errors of `p_up`, against their definition."""

import numpy as np
import pandas as pd
import pytest

import qreactive
from qreactive.compiled.records import new
from qreactive.messages.events import State
from qreactive.predictor.signals.surprises import Surprises, note_rise, surprises_at
from tests.support import ROOT


def test_the_error_is_a_fading_mean_over_moves_of_what_was_not_foreseen():
    random, past, book = np.random.default_rng(0), new(Surprises)[0], new(State)[0]
    bids, rises = 1000 + random.choice([-1, 0, 0, 0, 2], 400).cumsum(), random.uniform(-1, 1, 400)
    errors = []
    for bid, rise in zip(bids, rises, strict=True):
        book["px"][:, 0] = bid, bid + 1
        errors.append(surprises_at(past, book)[0])
        note_rise(past, book, rise)
    moves = np.flatnonzero(np.diff(bids)) + 1
    said = np.array([wait.mean() for wait in np.split(rises, moves)[:-1]])
    unforeseen = pd.Series([0, *(np.sign(bids[moves] - bids[moves - 1]) - said)])
    expected = unforeseen.ewm(alpha=0.035, adjust=False).mean()
    assert errors == pytest.approx(expected[moves.searchsorted(range(400), "right")].tolist())


def test_a_jump_over_a_break_is_no_surprise():
    (model,) = qreactive.replay(ROOT / "services/qreactive/example.csv.xz").models.values()
    engine = qreactive.Engine("X", qreactive.Settings(features=True), start=model, live=False)

    def surprise(second, bid, **options):
        sides = [(bid / 100, 5)], [((bid + 1) / 100, 5)]
        return engine.push(2 * 10**18 + second * 10**9, *sides, **options)["feature_surprise"]

    assert [surprise(0, 10_000), surprise(1, 10_000), surprise(2, 10_003, snapshot=True)] == [0] * 3
    assert surprise(3, 10_004) > 0
