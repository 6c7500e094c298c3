"""Which of a symbol's parent orders were left out, and why its costs may be too low."""

from collections import Counter

import numpy as np

from qreactive.compiled.records import Vector
from qreactive.execution.backtest.records import (
    CHOOSING,
    INTERRUPTED,
    MARKET_CLOSED,
    NO_QUOTES,
    NO_VOLUME,
    WARMING_UP,
    Fill,
    Parent,
)
from qreactive.execution.backtest.worked import Worked
from qreactive.messages.errors import InputError

_LARGE_SHARE = 0.25  # of a usual best queue
_NOTICEABLE_SHARE = 0.01  # of the orders
_REASONS = {
    WARMING_UP: "came while the model was warming up",
    INTERRUPTED: "met a halt, a gap, or the end of a session or contract before their deadline",
    MARKET_CLOSED: "started while the market was closed",
    NO_QUOTES: "met a book that was one-sided or locked, as at a price limit",
    NO_VOLUME: "were larger than all that the other side offered, as near a price limit",
    CHOOSING: "served only to choose the parameters",
}


def left_out(worked: Worked) -> dict[str, int]:
    counts = _counts(worked)
    warming_up, choosing = counts.pop(WARMING_UP, 0), counts.pop(CHOOSING, 0)
    found = {"interrupted": counts.total(), "warming_up": warming_up}
    return found | {"choosing": choosing} if choosing else found


def require_trades(symbol: str, worked: Worked) -> None:
    if not worked.has_trades:
        raise InputError(
            f"{symbol} has no trades, so no limit order would ever be filled; give its trades "
            "together with its books"
        )


def nothing_ran(symbol: str, worked: Worked) -> InputError:
    reasons = [f"{count:,} {_REASONS[fate]}" for fate, count in _counts(worked).items()]
    return InputError(
        f"no parent order of {symbol} could run, as all were left out: "
        f"{', and '.join(reasons) or 'none was due'}; give more data, a shorter deadline, or a "
        "model to start from"
    )


def doubts(worked: Worked, parents: Vector[Parent], fills: Vector[Fill]) -> list[str]:
    """`parents` are those that ran, and `fills` those that are shown."""
    found, counts = [], _counts(worked)
    if not worked.is_scheduled and (reasons := [f"{n:,} {_REASONS[f]}" for f, n in counts.items()]):
        found.append(f"some of your orders are left out: {', and '.join(reasons)}")
    if (unpriced := counts[NO_QUOTES] + counts[NO_VOLUME]) > _NOTICEABLE_SHARE * len(parents):
        found.append(
            f"{unpriced:,} orders are left out for want of a price to cross at. Waiting may have "
            "cost most just then, so tactics that wait look too good"
        )
    sizes = parents["size"] * 10.0**-worked.decimals
    share = np.average(sizes / parents["usual_queue"], weights=sizes)
    if share > _LARGE_SHARE:
        found.append(
            f"an order is {share:.0%} of a usual best queue, so the market would react to it, "
            "and these costs are too low; `qreactive tca` simulates that reaction"
        )
    elif not worked.is_scheduled:
        share = np.average(_open_together(parents, sizes) / parents["usual_queue"], weights=sizes)
        if share > _LARGE_SHARE:
            found.append(
                f"orders that are open together on one side make {share:.0%} of a usual best "
                "queue. Each is worked as if it were alone, so these costs are too low"
            )
    if beyond := int(fills["beyond_book"].sum()):
        found.append(
            f"{beyond:,} market orders were larger than the whole book that was shown; each "
            "further tick was taken to hold a usual queue"
        )
    return found


def _counts(worked: Worked) -> Counter[int]:
    fates = np.bincount(worked.parents["fate"], minlength=max(_REASONS) + 1)
    return Counter({fate: int(fates[fate]) for fate in _REASONS if fates[fate]})


def _open_together(parents: Vector[Parent], sizes: np.ndarray) -> np.ndarray:
    """The size of all the orders of its side that are open when each starts."""
    together = np.zeros(len(parents))
    for side in range(2):
        own = parents["side"] == side
        for times, sign in ((parents["start_ns"][own], 1), (parents["deadline_ns"][own], -1)):
            order = np.argsort(times)
            passed = np.searchsorted(times[order], parents["start_ns"][own], "right")
            together[own] += sign * np.r_[0, np.cumsum(sizes[own][order])][passed]
    return together
