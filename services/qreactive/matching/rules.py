"""The queue rules: where a cancellation falls, which level data cannot show.

An order's place is the volume ahead of it, and `queue` is the volume of the other orders at its
price just before the event. Any unit serves. A new rule gets a name and a case in `share_ahead`.
For users to choose it, add its name to `messages.settings.Cancellations`.
"""

from typing import TypeVar

from qreactive.compiled.kernels import inlined

Volume = TypeVar("Volume", int, float)

QUEUE_RULES = ("uniform", "behind", "ahead", "by-size", "size-matched")
UNIFORM, BEHIND, AHEAD, BY_SIZE, SIZE_MATCHED = range(len(QUEUE_RULES))
_YOUNGER_ODDS = 1.5  # by BY_SIZE, a lot behind ours is so much likelier to go than an older one


def queue_rule(name: str, *, knows_sizes: bool) -> int:
    """Neither a conflated feed nor a simulator tells one order from another by its size."""
    rule = QUEUE_RULES.index(name)
    return UNIFORM if rule in (BY_SIZE, SIZE_MATCHED) and not knows_sizes else rule


@inlined
def share_ahead(rule: int, ahead: Volume, queue: Volume, size_is_behind: bool) -> float:
    """Of a cancellation. `size_is_behind` says that an order of its size has joined behind us."""
    ahead = min(ahead, queue)
    if rule == UNIFORM:  # the paper's Assumption 3
        return ahead / queue
    if rule == BY_SIZE:
        return ahead / (ahead + _YOUNGER_ODDS * (queue - ahead)) if size_is_behind else 1.0
    if rule == SIZE_MATCHED:  # young orders are cancelled far more often than old ones
        return 0.0 if size_is_behind else 1.0
    return 1.0 if rule == AHEAD else 0.0  # the best case, and the worst


@inlined
def after_cancellation(ahead: Volume, queue: Volume, size: Volume, share: Volume) -> Volume:
    """The volume ahead, once that share of `size` and any that the rest cannot give has left it."""
    return max(min(ahead - size * share, queue - size), 0)


@inlined
def after_trade(ahead: Volume, queue: Volume, size: Volume) -> tuple[Volume, Volume]:
    """A trade takes from the front. Returns the volume ahead, and how much got past it to us."""
    ahead = min(ahead, queue)
    return max(ahead - size, 0), max(size - ahead, 0)


@inlined
def beyond(side: int, price: int, ours: int) -> int:
    """How far a price lies past ours, away from the spread. It is negative if it is better.

    A trade above 0 has gone through our order, and an opposite quote from 0 up has reached it.
    """
    return (price - ours) * (2 * side - 1)
