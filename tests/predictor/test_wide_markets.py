"""Real markets whose spread is many ticks, with weights that have seen nothing of their venue."""

import pytest

import qreactive
from benchmarks.order_records import reaction, records
from benchmarks.starting_weights import fitted_without, starting_from
from qreactive.ingestor.normaliser import Normaliser
from qreactive.messages.settings import Settings
from tests.support import scorer
from tests.universe import session

pytestmark = pytest.mark.slow


def test_a_market_that_is_never_one_tick_wide_is_served_without_an_option_or_a_warning():
    with starting_from(fitted_without("TRNFP")):
        result = qreactive.replay(session("TRNFP").files)
    assert (result.signals.status[3000:] != "warming_up").all()
    assert not [text for text in result.summary.symbols["TRNFP"].warnings if "spread" in text]
    assert result.to_frame().skill["TRNFP", "fill_10s"] > 0


@pytest.mark.long
def test_fills_are_right_at_each_width_of_the_spread():
    with starting_from(fitted_without("AAPL")):
        table = scorer("score_spreads").score_spreads(session("AAPL").path)
    assert table.happened["signal", 0] > table.happened["signal", 3] + 0.2
    assert table.error.abs().max() <= 0.045


def test_the_advice_expects_what_it_pays():
    with starting_from(fitted_without("AMZN")):
        found = qreactive.backtest(session("AMZN").files, tactics="advice")["AMZN"]
    advice, half_spread = found["advice"], found["cross"].cost.mean
    assert advice.expected_cost == pytest.approx(advice.cost.mean, abs=half_spread / 10)


def test_paper_orders_start_by_the_clock():
    outcomes = qreactive.replay(session("HYDR").files).outcomes
    starts = outcomes.ts_ns[(outcomes.target == "advice_cost_60s") & (outcomes.spread > 2)]
    assert len(starts) > 100 and (starts % (16 * 10**9) == 0).mean() > 0.9


@pytest.mark.long
def test_a_large_real_order_fills_as_often_as_is_said():
    (large,) = reaction("SH600519", records.Session(session("SH600519").path))
    said, happened = map(float, large[4:6])
    assert said == pytest.approx(happened, abs=0.03)


def test_a_real_wall_that_scrolls_into_view_is_not_set_aside():
    normaliser = Normaliser("GAZP", Settings())
    normaliser.step(session("GAZP_2014").updates())
    assert normaliser.tally()["suspect_rows"] == 0


def test_the_papers_model_still_says_that_it_needs_a_narrow_spread():
    result = qreactive.replay(session("BITSTAMP").files, settings=Settings(model="IIb"))
    (about,) = result.summary.symbols.values()
    assert any("use the memory model" in text for text in about.warnings)
