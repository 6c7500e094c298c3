import numpy as np
import pytest

from qreactive.compiled.records import new
from qreactive.learning.scores import Score, add_score, target_scores
from qreactive.messages.targets import AMOUNT, PROBABILITY


def test_skills_error_allows_for_cases_that_share_their_outcome():
    random, skills, errors = np.random.default_rng(0), [], []
    for _ in range(40):
        totals, chances = new(Score), random.uniform(0.1, 0.9, 100)
        for chance, outcome in zip(chances, random.random(100) < chances, strict=True):
            for _ in range(20):
                add_score(totals[0], PROBABILITY, (chance, chance, 0.5), float(outcome))
        (score,) = target_scores(totals, {0: "up"})
        skills.append(score.skill)
        errors.append(score.skill_error)
    assert np.mean(errors) == pytest.approx(np.std(skills), rel=0.3)


def test_an_amount_that_is_said_twice_too_large_shows_it_on_either_side_of_zero():
    random, totals = np.random.default_rng(0), new(Score)
    said = random.normal(0, 3, 4000)
    happened = said / 2 + random.normal(0, 1, 4000)
    for forecast, outcome in zip(said, happened, strict=True):
        add_score(totals[0], AMOUNT, (forecast, forecast / 2, 0.0), outcome)
    (score,) = target_scores(totals, {0: "move"})
    assert score.brier == pytest.approx(np.mean((said - happened) ** 2))
    assert score.raw_skill == pytest.approx(1 - 1 / 3.25, abs=0.02)
    assert score.calibration_error == pytest.approx(np.abs(said).mean() / 2, rel=0.05)
    assert len(score.reliability) == 10
    for part in score.reliability:
        assert part.observed == pytest.approx(part.predicted / 2, abs=4 / part.cases**0.5)
