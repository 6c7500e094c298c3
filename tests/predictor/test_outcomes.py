"""What a replay says became of its predictions, against order-level records and the scoreboard."""

import numpy as np
import pytest

import qreactive
from qreactive.messages.errors import InputError
from qreactive.messages.orders import Order
from qreactive.messages.settings import Settings
from qreactive.messages.targets import scored_targets
from qreactive.pipeline.symbol import SymbolPipeline
from tests.books import pieces, replayed
from tests.predictor.outcomes import true_outcomes
from tests.predictor.test_predictor import first_rows, signals_of

pytestmark = pytest.mark.slow


def test_the_outcomes_add_up_to_the_scoreboard():
    result = replayed("ESH4")
    scored = result.outcomes.query("status == 'ok'").dropna(subset="p_baseline")
    board = result.summary.symbols["ESH4"].scoreboard
    assert [score.target for score in board] == [*scored_targets(Settings().horizons).values()]
    for score in board:
        own = scored[scored.target == score.target]
        assert len(own) == score.cases
        is_size = score.kind == "root_mean_square"
        errors = (
            (own.p - own.happened.abs()) ** 2 / own.p if is_size else (own.p - own.happened) ** 2
        )
        assert errors.mean() == pytest.approx(score.brier, rel=1e-5)
        # An amount over a minute has too few cases in one hour for so small an error.
        assert score.kind != "probability" or 0 < score.skill_error < 0.1
    assert (result.outcomes.known_seq > result.outcomes.seq).all()


def test_an_outcome_joins_its_signal_and_meets_the_order_level_one():
    result, truth = replayed("SH600961"), true_outcomes("SH600961")
    joined = result.outcomes.merge(result.signals, on="seq").merge(
        truth, left_on="source_row", right_on="row"
    )
    up = joined[joined.target == "up"].dropna(subset="up")
    assert len(up) > 10_000
    assert np.allclose(up.p, up.p_up, atol=1e-5)
    assert (up.happened == up.up).all()
    shadows = joined.query("target == 'order_best_10s' and side == 'bid'").dropna(
        subset="fill_bid_10s"
    )
    assert len(shadows) > 300
    assert (shadows.happened != shadows.fill_bid_10s).mean() < 0.01


def test_no_tenth_with_many_cases_is_far_off():
    for symbol in ("ESH4", "MSFT", "SH600961", "SH600536"):
        for score in replayed(symbol).summary.symbols[symbol].scoreboard:
            for part in score.reliability if score.kind == "probability" else ():
                assert part.cases < 200 or abs(part.observed - part.predicted) < 0.3, score.target


def test_an_order_near_the_front_is_not_promised_too_much():
    result = replayed("MSFT")
    shadows = result.outcomes.query("target == 'order_resting_10s'").merge(result.signals, on="seq")
    is_bid = shadows.side == "bid"
    at_best = np.isclose(shadows.price, shadows.bid.where(is_bid, shadows.ask))
    in_front = shadows.ahead < 0.2 * shadows.bid_size.where(is_bid, shadows.ask_size)
    front = shadows[at_best & in_front & (shadows.seq > 0.3 * len(result.signals))]
    assert len(front) > 500
    assert front.p.mean() == pytest.approx(front.happened.mean(), abs=0.05)


def test_a_long_horizon_changes_no_other_signal():
    rows = [first_rows("SH600961", 8000)]
    short, long = (signals_of(rows, Settings(horizons=each))[1] for each in ((10,), (10, 3600)))
    assert np.array_equal(short[5:10], long[5:10], equal_nan=True)


def test_a_long_horizon_is_scored_on_probes_of_its_own():
    pipeline = SymbolPipeline("X", Settings(horizons=(10, 120)))
    pipeline.predict(pipeline.count(first_rows("SH600961", 24_000)))
    board = {score.target: score for score in pipeline.predictor.scoreboard().targets}
    assert 1000 < board["fill_120s"].cases < board["fill_10s"].cases
    assert board["fill_120s"].calibration_error < 0.1


def test_tracked_outlooks_depend_neither_on_batches_nor_on_restarts():
    def updates(sizes, restart):
        first, *later = pieces(first_rows("ESH4", 2600), [2000, *sizes])
        pipeline, found = SymbolPipeline("X", Settings()), []
        pipeline.predict(pipeline.count(first))
        for side in ("bid", "ask"):
            pipeline.predictor.submit(Order(symbol="X", order_id=side, side=side, size=500))
        for part in later:
            if restart:
                pipeline.predictor.restore(pipeline.predictor.snapshot())
            found += pipeline.predict(pipeline.count(part))[1].orders
        return found

    whole = updates([600], restart=False)
    assert sum(update.estimate is not None for update in whole) > 200
    assert updates([1, 99, 200] * 2, restart=True) == whole


def test_a_session_starts_from_the_fitted_weights(monkeypatch, tmp_path):
    signals = replayed("ESH4").signals.dropna(subset="p_up")
    assert (signals.p_fill_bid_10s != signals.p_fill_bid_10s_raw)[:5].all()
    (tmp_path / "weights.json").write_text("[]")
    monkeypatch.setenv("QREACTIVE_STARTING_WEIGHTS", str(tmp_path / "weights.json"))
    with pytest.raises(InputError, match=r"weights\.json.*no starting weights"):
        qreactive.Engine("X")
