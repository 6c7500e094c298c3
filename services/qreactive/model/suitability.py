"""Whether a model can be trusted on a market."""

from collections.abc import Iterable
from datetime import UTC, datetime

from qreactive.messages.models import ModelRecord
from qreactive.messages.signals import TargetScore
from qreactive.messages.updates import SECOND
from qreactive.model.counts import Counts

WIDEST_SPREAD = 2.5  # ticks, on average, for a model without memory
LEAST_ONE_TICK_SHARE = 0.75
FEWEST_EVENTS = 10_000
FEWEST_MOVES = 200
WORST_SKILL = -0.02  # a skill is held against it once it lies two standard errors lower
_OVERLAP_NS = SECOND  # one file may start so long before the last one's end


def objections(counts: Counts, kind: str) -> list[str]:
    """Why that kind of model does not suit this data, or nothing if it does."""
    found, events, moves = (
        market_objections(counts, kind),
        counts.events_of(kind),
        counts.total["moves"],
    )
    if events < FEWEST_EVENTS or moves < FEWEST_MOVES:
        found.append(
            f"there is too little data: {events:,.0f} events and {moves:,.0f} price moves, "
            f"where the model needs {FEWEST_EVENTS:,} and {FEWEST_MOVES}"
        )
    return found


def market_objections(counts: Counts, kind: str) -> list[str]:
    """Those that more data would not lift."""
    found, spread, share = [], counts.mean_spread, counts.one_tick_share
    if kind != "memory" and spread is not None and spread >= WIDEST_SPREAD:
        found.append(
            f"the mean spread is {spread:.1f} ticks, and the {kind} model needs under "
            f"{WIDEST_SPREAD}: use the memory model, or a multiple of the tick as --tick"
        )
    if kind != "memory" and share is not None and share < LEAST_ONE_TICK_SHARE:
        found.append(f"only {share:.0%} of price moves are of one tick, as all are in the model")
    return found


def assurances(counts: Counts, kind: str) -> list[str]:
    """Why it suits the data, where there is no objection."""
    found = [
        f"the mean spread is {counts.mean_spread:.2f} ticks, and the model needs under "
        f"{WIDEST_SPREAD}",
        f"{counts.one_tick_share:.0%} of price moves are of one tick, and it needs "
        f"{LEAST_ONE_TICK_SHARE:.0%}",
        f"there are {counts.events_of(kind):,.0f} events and {counts.total['moves']:,.0f} price "
        f"moves, and it needs {FEWEST_EVENTS:,} and {FEWEST_MOVES}",
    ]
    return found[-1:] if kind == "memory" else found


def score_objections(scores: Iterable[TargetScore]) -> list[str]:
    """The forecasts that have been worse than their baseline, beyond the noise."""
    found = []
    for score in scores:
        for part, when in ((score, ""), (score.recent, " in the last two hours")):
            if part and part.skill + 2 * (part.skill_error or float("inf")) < WORST_SKILL:
                found.append(
                    f"its forecasts of {score.target} were {-part.skill:.0%} worse than a plain "
                    f"baseline's{when}"
                )
                break
    return found


def model_warnings(model: ModelRecord, half_life: float | None = None) -> list[str]:
    """Each reads on from the symbol, as those of the next two do."""
    found = objections(Counts.from_bytes(model.counts), model.kind) if model.counts else []
    fading = " (as far as the half-life remembers)" if half_life else ""
    warnings = [f"does not suit the model{fading}: {reason}" for reason in found]
    if not model.has_trades:
        warnings.append(
            "has no trades, so cancellations and market orders cannot be told apart, and no fill "
            "probability is published"
        )
    if model.conflated:
        warnings.append("comes from a feed that nets its changes, so the intensities come out low")
    return warnings


def score_warnings(scores: Iterable[TargetScore]) -> list[str]:
    return [f"is poorly forecast: {why}" for why in score_objections(scores)]


def look_ahead_warnings(why: str | None) -> list[str]:
    return [f"has scores that are too good: {why}"] if why else []


def look_ahead(model: ModelRecord, first_ns: int, last_ns: int) -> str | None:
    """Why this model must not start data whose first books span these times."""
    seen_ns = max(model.ts_ns, model.latest_ns)
    if seen_ns <= first_ns + _OVERLAP_NS and not first_ns < last_ns <= seen_ns:
        return None
    seen, first = (
        f"{datetime.fromtimestamp(ns // SECOND, UTC):%Y-%m-%d %H:%M:%S}"
        for ns in (seen_ns, first_ns)
    )
    return f"the starting model has seen data up to {seen} UTC, and this data starts at {first} UTC"
