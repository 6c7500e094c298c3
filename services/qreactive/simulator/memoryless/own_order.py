"""What an event at our price does to our order. `volume` is the queue there, ours included."""

from qreactive.compiled.kernels import inlined
from qreactive.matching.rules import after_cancellation, after_trade, share_ahead
from qreactive.simulator.path import FILLED, Path
from qreactive.simulator.random import uniform


@inlined
def cancel_around_us(path: Path, volume: int, size: int) -> int:
    """The paper's assumptions: any order but ours is as likely to go, and ours never does."""
    others, place = volume - path["order_size"], uniform(path) * volume
    if place >= others:
        return 0
    # One order is cancelled, so it lies wholly ahead of us or wholly behind.
    size, ahead = min(size, others), path["ahead"]
    was_ahead = place < others * share_ahead(path["cancellations"], ahead, others, False)
    path["ahead"] = after_cancellation(ahead, others, size, 1 if was_ahead else 0)
    return size


@inlined
def trade_towards_us(path: Path, volume: int, size: int) -> int:
    path["ahead"], reach = after_trade(path["ahead"], volume - path["order_size"], size)
    if reach == 0:
        return 0
    path["order_size"] = max(path["order_size"] - reach, 0)
    if path["order_size"] == 0:
        path["resting"] = 0
    return FILLED
