"""Keeps a size that is far above all recent ones from the estimates, until such sizes recur."""

from typing import TypedDict

from qreactive.compiled.kernels import apart, inlined
from qreactive.compiled.records import Matrix
from qreactive.ingestor.matching import Change, Rings, change_at
from qreactive.messages.events import MARKET, State
from qreactive.messages.updates import ASK, BID, DEPTH, Update

FAR_ABOVE = 24  # times the largest of late
FADING = 0.5 ** (1 / 4096)  # of that largest, with each book
_ENOUGH_BOOKS = 12
_OUT_OF_SIGHT = 12  # times higher is the bar for a level that has only now come into view


class Sizes(TypedDict):
    books: int  # how many have come
    largest_order: float  # of late, in size units, as are the queues
    largest_queue: int  # in the previous book as it came, and the next largest
    second_queue: int
    lasting_queue: float  # of late, the largest that two books in a row have shown


@inlined
def size_limit(sizes: Sizes) -> float:
    """For a queue or a trade. It is 0 before the first book."""
    queue = max(sizes["lasting_queue"], float(sizes["largest_queue"]))
    return _far_above(sizes) * max(sizes["largest_order"], queue)


@apart
def has_stray_size(sizes: Sizes, before: State, update: Update) -> bool:
    """A wall may have stood past the last level for long, and scroll in and out of view."""
    found = False
    for side in range(2):
        last, is_full = before["px"][side, DEPTH - 1], before["sz"][side, DEPTH - 1] > 0
        for rank in range(DEPTH):
            scrolled = is_full and (update["px"][side, rank] - last) * (2 * side - 1) > 0
            bar = size_limit(sizes) * (_OUT_OF_SIGHT if scrolled else 1)
            found |= update["sz"][side, rank] > bar
    return found


@inlined
def _far_above(sizes: Sizes) -> float:
    """The largest of a few books says little, so at first the bar is higher."""
    return FAR_ABOVE * max(_ENOUGH_BOOKS / max(sizes["books"], 1), 1.0) ** 2


@inlined
def is_lopsided(sizes: Sizes, sz: Matrix[int]) -> bool:
    """For a book that follows from none, and so can be held only against its own levels."""
    largest, second = two_largest(sz)
    has_several = sz[BID, 2] > 0 and sz[ASK, 2] > 0
    usual = max(sizes["largest_order"], float(max(sizes["largest_queue"], second)))
    return bool(has_several and largest > FAR_ABOVE * _ENOUGH_BOOKS**2 * usual)


@inlined
def note_queues(sizes: Sizes, largest: int, second: int) -> None:
    if largest:
        lasting = float(min(largest, sizes["largest_queue"]))
        sizes["lasting_queue"] = max(sizes["lasting_queue"] * FADING, lasting)
        sizes["largest_queue"], sizes["second_queue"] = largest, second
        sizes["books"] += 1


@inlined
def two_largest(sz: Matrix[int]) -> tuple[int, int]:
    largest = second = 0
    for side in range(2):
        for rank in range(DEPTH):
            second = max(second, min(largest, sz[side, rank]))
            largest = max(largest, sz[side, rank])
    return largest, second


@inlined
def screen_orders(sizes: Sizes, rings: Rings, first: int) -> bool:
    """Returns whether any change from `first` on was too large to count."""
    # The largest queue is left out, since it may be the very order that is now withdrawn.
    usual = max(sizes["largest_order"], float(sizes["second_queue"]))
    sizes["largest_order"] *= FADING
    found = False
    for index in range(first, rings["end_change"]):
        change = change_at(rings, index)
        if 0 <= change["kind"] <= MARKET:
            if 0 < _far_above(sizes) * usual < change["size"]:
                _leave_out(sizes, change, usual)
                found = True
            else:
                sizes["largest_order"] = max(sizes["largest_order"], float(change["size"]))
    return found


@apart
def _leave_out(sizes: Sizes, change: Change, usual: float) -> None:
    """Each one doubles what is usual, so a real change of scale is soon followed."""
    change["level"], sizes["largest_order"] = 0, max(sizes["largest_order"], 2 * usual)
