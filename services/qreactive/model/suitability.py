"""Whether a model can be trusted on a market."""

from collections.abc import Iterable

from qreactive.messages.signals import TargetScore
from qreactive.model.counts import Counts

WIDEST_SPREAD = 2.5  # ticks, on average, for a model without memory
LEAST_ONE_TICK_SHARE = 0.75
FEWEST_EVENTS = 10_000
FEWEST_MOVES = 200
WORST_SKILL = -0.02  # a skill is held against it once it lies two standard errors lower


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
