"""The report's scoreboard."""

from qreactive.messages.errors import OptionError
from qreactive.messages.signals import TargetScore
from qreactive.messages.summaries import Summary, SymbolSummary
from qreactive.reports.charts import GREY, Chart, colour
from qreactive.reports.page import Page

_FEWEST_IN_A_BIN = 30
_TITLES = {
    "up": "The next move is up",
    "fill": "A fill before the other side is used up",
    "order_best_10s": "A new order at the best price fills within 10s",
    "order_behind_10s": "A new order behind it fills within 10s",
    "order_resting_10s": "A resting order fills within 10s",
    "order_complete_10s": "An order is complete within 10s",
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
    rows = [["Prediction", "Cases", "Brier", "Raw Brier", "Baseline Brier", "Skill", "Raw skill"]]
    rows[0].append("Calibration error")
    for score in scores:
        briers = (f"{brier:.4f}" for brier in (score.brier, score.raw_brier, score.baseline_brier))
        skills = _skill(score), f"{score.raw_skill:+.1%}"
        rows.append(
            [_title(score), f"{score.cases:,}", *briers, *skills, f"{score.calibration_error:.3f}"]
        )
    page.table(rows)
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
    return _TITLES.get(score.target, score.target.replace("fill_", "A fill within "))


def _skill(score: TargetScore) -> str:
    error = "" if score.skill_error is None else f" ± {score.skill_error:.1%}"
    return f"{score.skill:+.1%}{error}"


def _diagonal(score: TargetScore) -> Chart:
    chart = Chart(_title(score), "predicted", "observed", {"range": [0, 1]}, {"range": [0, 1.02]})
    return chart.line("Perfect reliability", [0, 1], [0, 1], GREY, "dot")


def _add_reliability(chart: Chart, score: TargetScore, name: str, number: int) -> Chart:
    bins = [part for part in score.reliability if part.cases >= _FEWEST_IN_A_BIN]
    points = [part.predicted for part in bins], [part.observed for part in bins]
    cases = [f"{part.cases:,} cases" for part in bins]
    return chart.line(name, *points, colour(number), mode="lines+markers", text=cases)
