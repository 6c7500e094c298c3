"""An order's place in its queue, as level data lets us follow it.

The place is the volume ahead of the order. A trade takes from the front of the queue. Where a
cancellation falls cannot be seen, so a rule says: UNIFORM is the paper's Assumption 3, and BEHIND
and AHEAD are the worst and the best case. Probes, tracked orders and the simulator all use this.

`queue` is the volume of the other orders at our price just before the event. Any unit serves.
"""

from typing import TypeVar

from qreactive.compiled.kernels import inlined

Volume = TypeVar("Volume", int, float)

UNIFORM, BEHIND, AHEAD = range(3)
CANCELLATION_RULES = {"uniform": UNIFORM, "behind": BEHIND, "ahead": AHEAD}


@inlined
def odds_ahead(ahead: Volume, queue: Volume, rule: int) -> Volume:
    """A cancellation falls ahead of us so many times out of `queue`."""
    if rule == UNIFORM:
        return min(ahead, queue)
    return queue if rule == AHEAD else 0


@inlined
def after_cancellation(ahead: Volume, queue: Volume, size: Volume, share: Volume) -> Volume:
    """The volume ahead, once that share of `size` and any that the rest cannot give has left it."""
    return max(min(ahead - size * share, queue - size), 0)


@inlined
def after_trade(ahead: Volume, queue: Volume, size: Volume) -> tuple[Volume, Volume]:
    """The volume ahead, and how much of the trade got past it to us."""
    ahead = min(ahead, queue)
    return max(ahead - size, 0), max(size - ahead, 0)


@inlined
def beyond(side: int, price: int, ours: int) -> int:
    """How far a price lies past ours, away from the spread. It is negative if it is better.

    A trade above 0 has gone through our order, and an opposite quote from 0 up has reached it.
    """
    return (price - ours) * (2 * side - 1)
