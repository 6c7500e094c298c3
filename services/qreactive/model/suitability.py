"""Whether an asset is one that the model was made for."""

from qreactive.model.counts import Counts

WIDEST_SPREAD = 2.5  # ticks, on average
LEAST_ONE_TICK_SHARE = 0.75
FEWEST_EVENTS = 10_000
FEWEST_MOVES = 200


def objections(counts: Counts) -> list[str]:
    """Why the model does not suit this data, or nothing if it does."""
    found = []
    spread, share, moves = counts.mean_spread, counts.one_tick_share, counts.total["moves"]
    if spread is not None and spread >= WIDEST_SPREAD:
        found.append(
            f"the mean spread is {spread:.1f} ticks, and the model needs under {WIDEST_SPREAD}: "
            "the tick is too small, so try a multiple of it as --tick"
        )
    if share is not None and share < LEAST_ONE_TICK_SHARE:
        found.append(f"only {share:.0%} of price moves are of one tick, as all are in the model")
    if counts.events < FEWEST_EVENTS or moves < FEWEST_MOVES:
        found.append(
            f"there is too little data: {counts.events:,.0f} events and {moves:,.0f} price moves, "
            f"where the model needs {FEWEST_EVENTS:,} and {FEWEST_MOVES}"
        )
    return found
