import msgspec
import numpy as np
import pytest

from qreactive import studies
from qreactive.analysis.price_moves import calibrate, choose_moves
from qreactive.analysis.surfaces import PriceGauge
from qreactive.messages.errors import InputError, OptionError
from qreactive.model.counts import Counts
from qreactive.simulator.memoryless.chain import build_chain
from qreactive.simulator.statistics import market_statistics
from tests.analysis.support import SMALL, demo_model, france_telecom


def test_the_surfaces_meet_the_papers_figures_for_france_telecom():
    grid = studies.calibration_surfaces(france_telecom(), [0.7, 1.0], [0.0, 0.85])
    assert grid.eta[0, 1] == pytest.approx(0.39, abs=0.03)
    assert grid.volatility_ticks[0, 1] == pytest.approx(4.1, abs=0.4)
    assert grid.eta[1, 0] == pytest.approx(0.07, abs=0.02)
    assert grid.volatility_ticks[1, 0] == pytest.approx(1.7, abs=0.25)
    assert studies.mechanical_volatility(france_telecom()) == pytest.approx(1.67, abs=0.08)


@pytest.mark.parametrize(("theta", "theta_reinit"), [(0.7, 0.85), (0.3, 0.3)])
def test_calibration_finds_its_way_back(theta, theta_reinit):
    model = france_telecom()
    market = market_statistics(build_chain(model.table, theta, theta_reinit), 6000, 500, seed=5)
    found = studies.calibrate(model, market.volatility_ticks, market.eta)
    assert found.theta == pytest.approx(theta, abs=0.08)
    assert found.theta_reinit == pytest.approx(theta_reinit, abs=0.05)
    assert found.notes == []


def test_short_windows_give_a_busy_markets_ten_minute_volatility():
    whole = market_statistics(build_chain(SMALL.table, 0.9, 0.1), 1200, 1000, seed=1)
    assert whole.moves / 2000 > 100  # in each window, so the gauge extrapolates
    volatility, eta = PriceGauge(SMALL.table).measure(0.9, 0.1, 5e6)
    assert volatility == pytest.approx(whole.volatility_ticks, rel=0.05)
    assert eta == pytest.approx(whole.eta, abs=0.01)


def test_a_given_value_is_kept_and_the_other_meets_the_models_own_market():
    model = demo_model()
    counts, moves = Counts.from_bytes(model.counts), choose_moves(model, 0.8, None, threads=1)
    assert moves.theta == 0.8
    market = market_statistics(build_chain(model.table, 0.8, moves.theta_reinit), 3000, 100)
    assert market.volatility_ticks == pytest.approx(counts.volatility_ticks, rel=0.15)
    assert choose_moves(model, 0.8, None, threads=2) == moves


def test_a_target_out_of_reach_is_said_to_be():
    found = calibrate(SMALL.table, 500.0, 0.5, theta_reinit=1.0)
    assert found.theta == 1
    assert "out of the model's reach" in found.notes[0]


def test_without_enough_prices_the_papers_values_come_with_a_note():
    for model, cause in ((SMALL, "no prices"), (demo_model(300), "too short")):
        moves = choose_moves(model, None, 0.2)
        assert (moves.theta, moves.theta_reinit) == (0.7, 0.2)
        assert cause in moves.notes[0]
    assert choose_moves(SMALL, 0.1, 0.2).notes == []


def test_a_short_session_says_how_uncertain_its_volatility_is():
    notes = choose_moves(demo_model(2400), 0.8, None).notes
    assert "3 independent ten-minute windows" in notes[0]


def test_senseless_requests_are_refused():
    for targets in ((0, 0.3), (np.nan, 0.3), (2, -1), (2, None)):
        with pytest.raises(OptionError, match="volatility"):
            studies.calibrate(SMALL, *targets)
    with pytest.raises(OptionError, match="theta_reinit must be 0 to 1"):
        choose_moves(SMALL, None, 1.5)
    with pytest.raises(OptionError, match="load_model"):
        studies.calibrate("model.json")
    with pytest.raises(InputError, match="no intensities yet"):
        studies.calibrate(msgspec.structs.replace(SMALL, table=None))
