"""A symbol's scoreboard, as `replay` prints it."""

from collections.abc import Iterator

from qreactive.messages.errors import printable
from qreactive.messages.signals import TargetScore
from qreactive.messages.summaries import Summary, SymbolSummary

_FEWEST_IN_A_CLASS = 100


def scoreboard_lines(about: SymbolSummary) -> Iterator[str]:
    if not about.scoreboard:
        yield "  Too few predictions were resolved for a scoreboard."
        return
    chances = [score for score in about.scoreboard if score.kind == "probability"]
    amounts = [score for score in about.scoreboard if score.kind != "probability"]
    yield from _chances(chances)
    yield from _amounts(amounts)
    yield from _of_inputs(about.scoreboard)
    yield from _reliability(chances)
    yield from _by_spread(about.scoreboard)
    if len(about.days) > 1:
        yield from _by_day(about)


def brief_lines(summary: Summary) -> Iterator[str]:
    """A line for each symbol."""
    scores = (score for about in summary.symbols.values() for score in about.scoreboard)
    targets = [
        *dict.fromkeys(one.target for one in scores if one.target.startswith(("up", "fill")))
    ]
    yield f"{'skill by symbol':<20}{'updates':>14}{''.join(f'{name:>10}' for name in targets)}"
    for symbol, about in summary.symbols.items():
        skills = {score.target: f"{score.skill:+.1%}" for score in about.scoreboard}
        cells = "".join(f"{skills.get(name, '-'):>10}" for name in targets)
        yield f"{printable(symbol):<20}{about.tally['updates']:>14,}{cells}"


def overall_lines(summary: Summary) -> Iterator[str]:
    yield "all symbols          symbols         cases   mean skill ± error    lowest"
    for target, row in summary.overall().iterrows():
        error = "-" if row["symbols"] < 2 else f"{row['skill_error']:.1%}"
        skills = f"{row['skill']:>+13.1%} ±{error:>6}{row['lowest_skill']:>+10.1%}"
        yield f"  {target!s:<18}{row['symbols']:>8,.0f}{row['cases']:>14,.0f}{skills}"


def _skills(score: TargetScore) -> str:
    error = "-" if score.skill_error is None else f"{score.skill_error:.1%}"
    recent = "-" if score.recent is None else f"{score.recent.skill:+.1%}"
    return f"{score.skill:>+8.1%} ±{error:>6}{recent:>10}"


def _chances(scores: list[TargetScore]) -> Iterator[str]:
    yield (
        "  target                 cases   Brier  baseline   skill ± error  last 2 h  raw skill"
        "  calibration error"
    )
    for score in scores:
        yield (
            f"  {score.target:<18}{score.cases:>10,}{score.brier:>8.4f}"
            f"{score.baseline_brier:>10.4f}{_skills(score)}"
            f"{score.raw_skill:>+11.1%}{score.calibration_error:>19.3f}"
        )


def _amounts(scores: list[TargetScore]) -> Iterator[str]:
    if scores:
        yield (
            "  amount, in ticks       cases   happened / said   skill ± error  last 2 h"
            f"{'calibration error':>30}"
        )
    for score in scores:
        slope = "-" if score.slope is None else f"{score.slope:.2f}"
        yield (
            f"  {score.target:<18}{score.cases:>10,}{slope:>18}{_skills(score)}"
            f"{score.calibration_error:>30.3f}"
        )


def _of_inputs(scores: list[TargetScore]) -> Iterator[str]:
    if gains := [(score, score.inputs_gain) for score in scores if score.inputs_gain is not None]:
        yield "  skill              without inputs    with   they added ± error"
    for score, gain in gains:
        error = "-" if score.inputs_gain_error is None else f"{score.inputs_gain_error:.2%}"
        figures = f"{score.skill - gain:>+15.1%}{score.skill:>+8.1%}{gain:>+13.2%} ±{error:>6}"
        yield f"  {score.target:<18}{figures if gain else figures[:23] + '   not proved so far'}"


def _reliability(scores: list[TargetScore]) -> Iterator[str]:
    yield "  how often it happened, and in how many cases, by the probability that was given"
    yield " " * 20 + "".join(f"{f'<{tenth / 10:.1f}':>8}" for tenth in range(1, 11))
    for score in scores:
        seen = {min(int(part.predicted * 10), 9): part for part in score.reliability}
        parts = [seen.get(tenth) for tenth in range(10)]
        shares = (f"{part.observed:>8.2f}" if part else f"{'-':>8}" for part in parts)
        yield f"  {score.target:<18}{''.join(shares)}"
        yield " " * 20 + "".join(f"{part.cases if part else '':>8}" for part in parts)


def _by_spread(scores: list[TargetScore]) -> Iterator[str]:
    errors = {
        (score.target, part.label): f"{part.calibration_error:.3f}"
        for score in scores
        for part in score.by_spread
        if part.cases >= _FEWEST_IN_A_CLASS
    }
    classes = {part.narrowest: part.label for score in scores for part in score.by_spread}
    used = {label for _, label in errors}
    labels = [label for _, label in sorted(classes.items()) if label in used]
    if len(labels) > 1:
        yield "  calibration error, by the spread in ticks"
        yield " " * 20 + "".join(f"{label:>8}" for label in labels)
        for score in scores:
            cells = (f"{errors.get((score.target, label), '-'):>8}" for label in labels)
            yield f"  {score.target:<18}{''.join(cells)}"


def _by_day(about: SymbolSummary) -> Iterator[str]:
    targets = [one.target for one in about.scoreboard if one.target.startswith(("up", "fill"))]
    yield f"  {'skill by day':<18}{'cases':>10}{''.join(f'{name:>10}' for name in targets)}"
    for day, scores in about.days.items():
        skills = {score.target: f"{score.skill:+.1%}" for score in scores}
        cells = "".join(f"{skills.get(name, '-'):>10}" for name in targets)
        yield f"  {day:<18}{scores[0].cases:>10,}{cells}"
