import numpy as np
import pytest

from qreactive.compiled.records import new
from qreactive.learning.scores import Score, add_score, target_scores
from qreactive.messages.targets import AMOUNT, PROBABILITY, ROOT_MEAN_SQUARE
from qreactive.messages.updates import SECOND
from qreactive.model.suitability import score_objections


def test_skills_error_allows_for_cases_that_share_their_outcome():
    random, skills, errors = np.random.default_rng(0), [], []
    for _ in range(40):
        totals, chances = new(Score), random.uniform(0.1, 0.9, 100)
        for chance, outcome in zip(chances, random.random(100) < chances, strict=True):
            for _ in range(20):
                add_score(totals[0], PROBABILITY, (chance, chance, 0.5), float(outcome), 0, 1)
        (score,) = target_scores({("up", PROBABILITY): totals[0]})
        skills.append(score.skill)
        errors.append(score.skill_error)
    assert np.mean(errors) == pytest.approx(np.std(skills), rel=0.3)


def test_an_amount_that_is_said_twice_too_large_shows_it_on_either_side_of_zero():
    random, totals = np.random.default_rng(0), new(Score)
    said = random.normal(0, 3, 4000)
    happened = said / 2 + random.normal(0, 1, 4000)
    for forecast, outcome in zip(said, happened, strict=True):
        add_score(totals[0], AMOUNT, (forecast, forecast / 2, 0.0), outcome, 0, 1)
    (score,) = target_scores({("move", AMOUNT): totals[0]})
    assert score.slope == pytest.approx(0.5, abs=0.02)
    assert score.brier == pytest.approx(np.mean((said - happened) ** 2))
    assert score.raw_skill == pytest.approx(1 - 1 / 3.25, abs=0.02)
    assert score.calibration_error == pytest.approx(np.abs(said).mean() / 2, rel=0.05)
    assert len(score.reliability) == 10
    for part in score.reliability:
        assert part.observed == pytest.approx(part.predicted / 2, abs=4 / part.cases**0.5)


def test_errors_that_cancel_in_the_total_show_by_the_spread():
    totals = new(Score)
    for case in range(4000):
        spread, chance = ((1, 0.6), (20, 0.3))[case % 2]
        add_score(
            totals[0], PROBABILITY, (0.45,) * 3, 1.0 * (case // 2 % 10 < 10 * chance), 0, spread
        )
    (score,) = target_scores({("fill", PROBABILITY): totals[0]})
    assert score.calibration_error == pytest.approx(0)
    found = [(part.label, part.cases, part.observed) for part in score.by_spread]
    assert found == [("1", 2000, 0.6), ("17-32", 2000, 0.3)]
    assert [part.calibration_error for part in score.by_spread] == pytest.approx([0.15] * 2)


def test_a_symbol_that_went_bad_today_shows_it_today():
    random, totals = np.random.default_rng(0), new(Score)
    for second in range(0, 10 * 86_400, 10):
        said, is_bad = random.choice([0.2, 0.8]), second >= 10 * 86_400 - 3 * 3600
        outcome = float(random.random() < (1 - said if is_bad else said))
        add_score(totals[0], PROBABILITY, (said, said, 0.5), outcome, second * SECOND, 1)
    scores = {("up", PROBABILITY): totals[0]}
    (score,) = target_scores(scores, second * SECOND)
    assert score.skill > 0.3
    assert score.recent.cases == 720
    assert score.recent.skill == pytest.approx(1 - 0.52 / 0.25, abs=3 * score.recent.skill_error)
    assert "in the last two hours" in score_objections([score])[0]
    assert target_scores(scores, (second + 3 * 3600) * SECOND)[0].recent is None


def test_the_true_volatility_scores_best():
    moves, losses = np.random.default_rng(0).standard_t(5, 4000), {}
    for share in (0.8, 1.0, 1.25):
        totals, said = new(Score), share * np.sqrt(np.mean(moves**2))
        for move in moves:
            add_score(totals[0], ROOT_MEAN_SQUARE, (said,) * 3, move, 0, 1)
        (score,) = target_scores({("volatility", ROOT_MEAN_SQUARE): totals[0]})
        assert score.slope == pytest.approx(1 / share)
        losses[share] = score.brier
    assert min(losses, key=losses.get) == 1
