"""What a tactic sees and what it may do, and the paper's two.

A tactic is a function of `now` that returns an action. It is asked at the start of each slice,
after each event in the book, and again after each of its own actions, until it waits. At the end
of the slice a market order takes what remains.
"""

import math
from typing import Any

import numpy as np

from qreactive.compiled.kernels import inlined

Action = tuple[float, float, float]  # what to do, at which price, and how much or for how long
WAIT, POST, CANCEL, TAKE = 0.0, 1.0, 2.0, 3.0

# Prices are in ticks, and negated for a sale, so that higher is always more aggressive and one
# tactic serves both sides. Sizes are whole: AES in the paper's models, lots with real sizes.
NOW = np.dtype(
    [
        ("seconds", "f8"),  # since the slice began
        ("seconds_left", "f8"),
        ("slice", "i8"),  # from 0
        ("quantity", "i8"),  # of this slice
        ("remaining", "i8"),  # of that, the resting order included
        ("near", "i8"),  # the best price on our side, ours included
        ("far", "i8"),  # the best price on the other
        ("near_size", "i8"),
        ("far_size", "i8"),
        ("mid", "f8"),
        ("start_mid", "f8"),  # of this slice
        ("resting", "i8"),  # the size of our order in the book, or 0
        ("price", "i8"),  # of that order
        ("ahead", "i8"),
        ("aes", "f8"),  # the size of an average event at the first level
        ("random", "f8"),  # uniform, from the run's seed
        ("memory", "f8", (8,)),  # the tactic's own, and 0 at the start of each run
    ]
)


@inlined
def wait(seconds: float = math.inf) -> Action:
    """Until the next event, or for so many seconds if that is sooner."""
    return WAIT, 0.0, float(seconds)


@inlined
def post(price: float, size: float) -> Action:
    """Replace our order with this one, at the back of its queue. The same order keeps its place."""
    return POST, float(price), float(size)


@inlined
def cancel() -> Action:
    return CANCEL, 0.0, 0.0


@inlined
def take(size: float) -> Action:
    """A market order. Our resting one is cancelled first if the two would exceed what remains."""
    return TAKE, 0.0, float(size)


@inlined
def fire_and_forget(now: Any) -> Action:
    """T1: join the best queue, and take the rest once the mid changes."""
    if now.mid != now.start_mid:
        return take(now.remaining)
    return wait() if now.resting else post(now.near, now.remaining)


@inlined
def pegging(now: Any) -> Action:
    """T2: follow the best price, but never stand there alone."""
    if not now.resting:
        return post(now.near, now.remaining)
    if now.price != now.near or now.near_size == now.resting:
        return cancel()
    return wait()


PAPER_TACTICS = {"T1": fire_and_forget, "T2": pegging}
