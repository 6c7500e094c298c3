"""How fast the market trades and moves, over three spans of time."""

from typing import Annotated, TypedDict

from qreactive.compiled.kernels import inlined, subroutine
from qreactive.compiled.records import Floats, Vector

FAST, MEDIUM, SLOW = range(3)
_SPANS = (5.0, 60.0, 900.0)  # seconds
_WAIT_STEP = 0.005


class Activity(TypedDict):
    """A vector holds one fading sum for each span."""

    seconds: Annotated[Vector[float], 3]
    stamps: Annotated[Vector[float], 3]  # distinct timestamps
    traded: Annotated[Vector[float], 3]  # lots
    moves: Annotated[Vector[float], 3]  # price units that the mid has travelled
    drift: float  # and that it has risen, over the medium span
    books: float  # over the slow span,
    queues: float  # and the sum of their mean best queue, in lots
    spread_books: float  # the same,
    spreads: float  # and the sum of their spreads, in ticks
    short_wait: float  # seconds; about one wait in twenty between timestamps is shorter


@inlined
def pass_activity(activity: Activity, seconds: float) -> None:
    """To a new timestamp. The tiny terms keep a sum from fading into slow denormal numbers."""
    for span in range(3):
        kept = _SPANS[span] / (_SPANS[span] + seconds)
        activity["seconds"][span] = (activity["seconds"][span] + seconds) * kept
        activity["stamps"][span] = activity["stamps"][span] * kept + 1
        activity["traded"][span] = activity["traded"][span] * kept + 1e-30
        activity["moves"][span] = activity["moves"][span] * kept + 1e-30
        if span == MEDIUM:
            activity["drift"] = activity["drift"] * kept + 1e-30
    _fade_books(activity, kept)
    short = activity["short_wait"] or seconds
    activity["short_wait"] = short * (1 - 19 * _WAIT_STEP if seconds < short else 1 + _WAIT_STEP)


@inlined
def _fade_books(activity: Activity, kept: float) -> None:
    activity["books"], activity["queues"] = activity["books"] * kept, activity["queues"] * kept
    activity["spread_books"] *= kept
    activity["spreads"] *= kept


@subroutine
def start_session(activity: Activity, seconds: float) -> None:
    """An opening is seldom like the last close, so the past counts for only so many seconds."""
    for span in range(3):
        kept = seconds / max(activity["seconds"][span], seconds)
        activity["seconds"][span] *= kept
        activity["stamps"][span] *= kept
        activity["traded"][span] *= kept
        activity["moves"][span] *= kept
    _fade_books(activity, kept)
    activity["drift"] = 0.0


@inlined
def add_to_all(sums: Floats, amount: float) -> None:
    for span in range(3):
        sums[span] += amount


@inlined
def rate(activity: Activity, sums: Floats, span: int) -> float:
    """A second. A short span leans on the slow one, which counts for half of its length."""
    slow, borrowed = sums[SLOW] / (activity["seconds"][SLOW] + 5), _SPANS[span] / 2
    return float((sums[span] + slow * borrowed) / (activity["seconds"][span] + borrowed))


@inlined
def usual_queue(activity: Activity) -> float:
    return (activity["queues"] + 1e-30) / (activity["books"] + 1e-30)


@inlined
def usual_spread(activity: Activity) -> float:
    """Ticks."""
    return (activity["spreads"] + 1e-30) / (activity["spread_books"] + 1e-30)


@inlined
def price_unit(activity: Activity) -> float:
    return unit_of(usual_spread(activity))


@inlined
def unit_of(spread: float) -> float:
    """Half the usual spread, and at least one tick. In it, a fine tick looks like a coarse one."""
    return max(spread / 2, 1.0)


@inlined
def shortest_horizon(activity: Activity) -> float:
    """Within less, a book is hardly ever followed by another, so the feed shows nothing."""
    return 0.9 * activity["short_wait"]


@inlined
def capped(activity: Activity, lots: float, queues: float) -> float:
    """At most so many usual queues."""
    is_usual = lots * activity["books"] <= queues * activity["queues"]
    return lots if is_usual else queues * usual_queue(activity)
