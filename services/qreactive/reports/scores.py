"""The report's scoreboard."""

from qreactive.messages.errors import OptionError
from qreactive.messages.signals import RecentScore, TargetScore
from qreactive.messages.summaries import Summary, SymbolSummary
from qreactive.reports.charts import GREY, Chart, colour
from qreactive.reports.page import Page, amount

_FEWEST_IN_A_BIN, _FEWEST_IN_A_CLASS = 30, 100
_TITLES = {
    "up": "The next move is up",
    "fill": "A fill before the other side is used up",
    "order_best_10s": "A new order at the best price fills within 10s",
    "order_behind_10s": "A new order behind it fills within 10s",
    "order_resting_10s": "A resting order fills within 10s",
    "order_complete_10s": "An order is complete within 10s",
    "order_move_10s": "The mid's move after a fill",
    "advice_cost_60s": "The cost of following the advice for 60s",
    "expected_mid": "The mid's next move",
}
_TIMED_TITLES = {
    "fill": "A fill within",
    "expected_move": "The mid's move within",
    "volatility": "The volatility over",
}


def scores_in_words(scores: list[TargetScore]) -> list[str]:
    subjects = {"up": "Its forecasts of the next move", "fill": "Its forecasts of a fill"}
    lines = []
    for score in (score for score in scores if score.target in subjects):
        unsure = score.skill_error is None or abs(score.skill) < 2 * score.skill_error
        lines.append(
            f"{subjects[score.target]} were {abs(score.skill):.1%} "
            f"{'better' if score.skill >= 0 else 'worse'} than those from the two best queues alone"
            f"{', which may be luck' * unsure}. They were off by "
            f"{100 * score.calibration_error:.1f} points of probability on average."
        )
    return lines


def add_scoreboard(page: Page, summary: SymbolSummary) -> None:
    page.section("Scoreboard")
    if not (scores := summary.scoreboard):
        page.notes("Too few predictions were resolved for a scoreboard.")
        return
    page.text(
        "The replay's own predictions against what the market then did. The Brier score is the "
        "mean squared gap between a probability and the outcome, so lower is better. Skill is the "
        "share by which it beats the baseline, a regression on the two best queues. Raw is the "
        "model before it has learned from outcomes. The calibration error is the mean gap between "
        "what was said and how often it happened."
    )
    rows = [["Prediction", "Cases", "Brier", "Raw Brier", "Baseline Brier", "Skill", "Last 2 h"]]
    rows[0] += ["Raw skill", "Calibration error"]
    for score in (score for score in scores if score.kind == "probability"):
        briers = (f"{brier:.4f}" for brier in (score.brier, score.raw_brier, score.baseline_brier))
        skills = _skill(score), _skill(score.recent), f"{score.raw_skill:+.1%}"
        rows.append(
            [_title(score), f"{score.cases:,}", *briers, *skills, f"{score.calibration_error:.3f}"]
        )
    page.table(rows)
    _add_amounts(page, [score for score in scores if score.kind != "probability"])
    _add_spreads(page, scores)
    if len(summary.days) > 1:
        page.part("Skill by day")
        targets = [score.target for score in scores]
        rows = [["Day", *targets]]
        for day, board in summary.days.items():
            skill_of = {score.target: _skill(score) for score in board}
            rows.append([day, *(skill_of.get(target, "-") for target in targets)])
        page.table(rows)
    name = f"Tenths with at least {_FEWEST_IN_A_BIN} cases"
    page.charts([_add_reliability(_diagonal(score), score, name, 0) for score in scores])


def _add_amounts(page: Page, scores: list[TargetScore]) -> None:
    if not scores:
        return
    page.part(
        "Amounts",
        "In ticks. A move of the mid is held against no move, and a volatility against that of the "
        "last minutes. The others are held against their earlier mean. Where amounts are of the "
        "right size, what happened over what was said is 1.",
    )
    rows = [["Prediction", "Cases", "Happened / said", "Skill", "Last 2 h", "Calibration error"]]
    for score in scores:
        figures = amount(score.slope), _skill(score), _skill(score.recent)
        rows.append([_title(score), f"{score.cases:,}", *figures, amount(score.calibration_error)])
    page.table(rows)


def _add_spreads(page: Page, scores: list[TargetScore]) -> None:
    parts = {
        (score.target, part.narrowest): part
        for score in scores
        for part in score.by_spread
        if part.cases >= _FEWEST_IN_A_CLASS
    }
    labels = dict(sorted((part.narrowest, part.label) for part in parts.values()))
    if len(labels) < 2:
        return
    page.part(
        "By the spread",
        "What was said / what happened, at spreads of so many ticks. In a total, errors at narrow "
        f"and wide spreads can cancel. A class needs {_FEWEST_IN_A_CLASS} cases.",
    )
    rows = [["Prediction", *labels.values()]]
    for score in scores:
        row = (parts.get((score.target, narrowest)) for narrowest in labels)
        cells = (f"{one.predicted:.2f} / {one.observed:.2f}" if one else "-" for one in row)
        rows.append([_title(score), *cells])
    page.table(rows)


def reliability_charts(summary: Summary) -> list[Chart]:
    charts: dict[str, Chart] = {}
    for number, (symbol, about) in enumerate(summary.symbols.items()):
        for score in about.scoreboard:
            chart = charts.setdefault(score.target, _diagonal(score))
            _add_reliability(chart, score, symbol, number)
    if not charts:
        raise OptionError("too few predictions were resolved for a scoreboard")
    return [*charts.values()]


def _title(score: TargetScore) -> str:
    stem, _, horizon = score.target.rpartition("_")
    timed = f"{_TIMED_TITLES[stem]} {horizon}" if stem in _TIMED_TITLES else score.target
    return _TITLES.get(score.target, timed)


def _skill(score: TargetScore | RecentScore | None) -> str:
    if score is None:
        return "-"
    error = "" if score.skill_error is None else f" ± {score.skill_error:.1%}"
    return f"{score.skill:+.1%}{error}"


def _diagonal(score: TargetScore) -> Chart:
    if score.kind == "probability":
        ends, ranges = [0.0, 1.0], ({"range": [0, 1]}, {"range": [0, 1.02]})
        chart = Chart(_title(score), "predicted", "observed", *ranges)
    else:
        said = [0.0, *(one.predicted for one in score.reliability if one.cases >= _FEWEST_IN_A_BIN)]
        ends = [min(said), max(said)]
        chart = Chart(_title(score), "predicted, in ticks", "observed")
    return chart.line("Perfect reliability", ends, ends, GREY, "dot")


def _add_reliability(chart: Chart, score: TargetScore, name: str, number: int) -> Chart:
    bins = [part for part in score.reliability if part.cases >= _FEWEST_IN_A_BIN]
    points = [part.predicted for part in bins], [part.observed for part in bins]
    cases = [f"{part.cases:,} cases" for part in bins]
    return chart.line(name, *points, colour(number), mode="lines+markers", text=cases)
