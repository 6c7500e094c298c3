"""The default model beside the real markets, as a user meets it."""

import re

import msgspec
import numpy as np
import pytest

import qreactive
from qreactive import studies
from qreactive.reports.studies import study_text
from qreactive.storage.model_files import save_model
from tests.books import replayed
from tests.estimator.plain_facts import plain_facts
from tests.predictor.outcomes import outside_score
from tests.simulator.memory.support import fitted
from tests.support import market, scorer

pytestmark = pytest.mark.slow

SESSIONS = ("ESH4", "MSFT", "SH600961", "SH600536")
UNLIKE = "does not behave like this market"


def test_most_facts_hold_and_the_book_foretells_as_little_as_the_real_one(tmp_path):
    outside, held = scorer("score_market"), []
    for symbol in SESSIONS:
        qreactive.simulate(fitted(symbol), 36_000, out=tmp_path / "market.csv")
        held.append(outside.score_market(market(symbol), tmp_path / "market.csv").holds.sum())
        real, simulated = (
            plain_facts(outside.by_timestamp(rows))["imbalance_correlation_10s"]
            for rows in (
                outside.real_market(market(symbol)),
                outside.simulated_market(tmp_path / "market.csv", 1),
            )
        )
        assert simulated == pytest.approx(real, abs=0.07)
    assert min(held) >= 13
    assert np.mean(held) >= 15


@pytest.mark.parametrize("symbol", ["ESH4", "SH600536"])
@pytest.mark.long
def test_every_line_of_the_outside_score_of_impact_holds(symbol):
    table = scorer("score_impact").score_impact(market(symbol))
    assert table.holds.all(), table


def test_raw_probabilities_beat_the_baseline_and_are_calibrated():
    tables = []
    for symbol in SESSIONS:
        signals = replayed(symbol).signals
        raw = signals.filter(regex="source_row|_raw$")
        tables.append(outside_score(raw.rename(columns=lambda n: n.removesuffix("_raw")), symbol))
    assert np.mean([table.skill for table in tables], axis=0).min() >= 0.02
    assert max(table.calibration_error.max() for table in tables) <= 0.10


def at_once(now):
    return studies.take(now.remaining)


@pytest.mark.parametrize(("side", "sign"), [("buy", 1), ("sell", -1)])
def test_impact_grows_is_concave_and_partly_reverts(side, sign):
    study = studies.impact(
        fitted("ESH4"), [at_once, "T2"], sizes=(20, 80, 320), slice_seconds=120, runs=600, side=side
    )
    for profiles in study.by_tactic().values():
        peaks = [max(sign * change.mean for change in (*p.by_time, p.final)) for p in profiles]
        assert peaks[0] < peaks[1] < peaks[2] < 3.6 * peaks[1]
        assert 0.3 * peaks[2] < sign * profiles[2].after[-1].mean < 0.93 * peaks[2]
    assert "+60 s" in study_text(study)
    assert "theta" not in study_text(study)


def test_studies_warn_only_of_a_simulator_that_is_unlike_the_market():
    options = {"slices": 2, "slice_seconds": 10, "runs": 10}
    assert UNLIKE not in str(studies.tca(fitted("ESH4"), **options).setup.notes)
    with_theta = studies.tca(fitted("ESH4"), theta=0.7, theta_reinit=0.5, **options).setup
    assert with_theta.model == "sized"
    assert UNLIKE in str(with_theta.notes)


def test_a_theta_runs_the_sized_model():
    thetas = {"theta": 0.7, "theta_reinit": 0.5}
    default, sized = (
        qreactive.simulate(result.models["ESH4"], 600, paths=20, **thetas)
        for result in (replayed("ESH4"), replayed("ESH4", "sized"))
    )
    assert (default.events, default.eta) == (sized.events, sized.eta)


def test_the_report_sets_real_beside_simulated(tmp_path):
    save_model(fitted("ESH4"), tmp_path / "ESH4.json")
    page = studies.report(tmp_path / "ESH4.json")["ESH4"].read_text()
    assert "Does the simulator behave like your market?" in page
    assert re.search(r"Yes: \d+ of 22 facts hold", page)
    assert "Waits between updates" in page
    assert "imbalance with the next 10 s move" in page
    assert "kurtosis" in page


def test_a_what_if_starts_from_the_markets_memory():
    """The same book, just after sales at the bid or just after purchases at the ask."""

    def chance(taker):
        start = msgspec.structs.replace(fitted("ESH4"), calibration=None)
        engine, sizes = qreactive.Engine("ESH4", start=start, live=False), [20, 20]
        hit, best = (0, 4800.0) if taker == "sell" else (1, 4800.25)
        for left in range(12, -1, -1):
            sizes[hit], ts_ns = 20 + 3 * left, 10**18 - left * 10**8
            if left < 12:
                engine.trade(ts_ns, best, 3, taker)
            bids = [(4800 - rank / 4, 60 if rank else sizes[0]) for rank in range(5)]
            asks = [(4800.25 + rank / 4, 60 if rank else sizes[1]) for rank in range(5)]
            signal = engine.push(ts_ns, bids, asks)
        return engine.what_if("bid", 1, horizon=1, fresh=True).p_first_fill_raw, signal[
            "p_fill_bid_1s_raw"
        ]

    assert (np.array(chance("sell")) > 1.3 * np.array(chance("buy"))).all()
