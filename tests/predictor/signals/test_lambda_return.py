"""The noise that is taken out of an outcome, on a walk whose chances are known exactly."""

import math

import numpy as np
import pytest

from qreactive.compiled.records import new
from qreactive.messages.updates import ASK, BID
from qreactive.predictor.signals.cases import Case
from qreactive.predictor.signals.features import Flow
from qreactive.predictor.signals.lambda_return import (
    noise_of_a_fill,
    noise_of_a_rise,
    note_forecast,
    start_waiting,
)
from qreactive.predictor.signals.probes import SLOTS, Probes
from qreactive.tuning import tuned

WIDTH, USUAL_WAIT = 10, 8
KEPT = math.exp(-1 / (tuned()["patience"] * USUAL_WAIT))


class Waiting:
    """Cases that wait for a move of the mid."""

    def __init__(self):
        self.probes, self.cases, self.flow = new(Probes)[0], new(Case, SLOTS), new(Flow)[0]
        self.flow["long_run"]["waited"], self.flow["long_run"]["seconds"] = USUAL_WAIT / 2, 1.0
        self.flow["long_run"]["stamps"] = 1e-9

    def forecast(self, up):
        note_forecast(self.probes, self.cases, self.flow, up, 1, tuned())

    def join(self):
        case = self.cases[self.probes["made"] % SLOTS]
        start_waiting(case, self.flow)
        self.probes["made"] += 1
        return case


def walk(rng, place):
    """The chance of leaving at the top, at each step, and whether it did."""
    chances = []
    while 0 < place < WIDTH:
        chances.append(place / WIDTH)
        place += rng.choice((-1, 1))
    return chances, float(place == WIDTH)


def test_an_outcome_less_its_noise_is_the_lambda_return():
    chances, rose = walk(np.random.default_rng(3), 5)
    waiting, cases, returns = Waiting(), [], [rose]
    for up in chances:
        waiting.forecast(up)
        cases.append(waiting.join())
    for up in chances[:0:-1]:
        returns.insert(0, KEPT * returns[0] + (1 - KEPT) * up)
    assert len(cases) > 10
    assert [rose - noise_of_a_rise(case, rose) for case in cases] == pytest.approx(
        returns, abs=1e-5
    )


def test_it_keeps_the_mean_and_sheds_most_of_the_noise():
    rng, waiting, lessons = np.random.default_rng(0), Waiting(), []
    for _ in range(600):
        chances, rose = walk(rng, 3)
        waiting.probes["moved"], case = waiting.probes["made"], waiting.join()
        for up in chances[1:]:
            waiting.forecast(up)
        lessons.append(rose - noise_of_a_rise(case, rose))
    assert np.mean(lessons) == pytest.approx(0.3, abs=3 * np.std(lessons) / 600**0.5)
    assert np.var(lessons) < 0.3 * 0.7 / 2


def test_a_forecast_of_the_next_move_says_nothing_of_the_last():
    waiting = Waiting()
    case = waiting.join()
    waiting.flow["mid_moves"] += 1
    waiting.forecast(0.2)
    assert noise_of_a_rise(case, 1.0) == 0


def test_what_happens_after_a_fill_is_not_its_noise():
    waiting = Waiting()
    case = waiting.join()
    waiting.forecast(0.5)
    case["filled"][BID] = 1.0
    for up in (0.3, 0.6, 0.9):
        waiting.forecast(up)
    case["rose"] = 1.0
    assert noise_of_a_fill(case, BID) == pytest.approx((1 - KEPT) * (0.5 - 0.3))
    assert noise_of_a_fill(case, ASK) == noise_of_a_rise(case, 1.0) > 0
