"""The five best occupied prices of each side, and the kinds of event that change them."""

from typing import Annotated, TypedDict

import numpy as np

from qreactive.compiled.kernels import inlined
from qreactive.compiled.records import Matrix
from qreactive.messages.updates import ASK, BID, DEPTH

# What an event does. A new price is an IMPROVE: inside the spread, or in a gap behind the best.
JOIN, IMPROVE, CANCEL_PART, CANCEL_ALL, TRADE_PART, TRADE_ALL = range(6)
KINDS = 6
KIND_NAMES = ("join", "improve", "cancel_part", "cancel_all", "trade_part", "trade_all")


class Top(TypedDict):
    """By [side, rank]. A bid's price is negated, so that on either side more is further out."""

    price: Annotated[Matrix[int], 2, DEPTH]  # ticks
    size: Annotated[Matrix[int], 2, DEPTH]  # whole units; 0 where nothing is known


@inlined
def outward(side: int, ticks: int) -> int:
    """A price as `Top` holds it, and the reverse."""
    return ticks * (2 * side - 1)


@inlined
def spread_of(top: Top) -> int:
    return top["price"][BID, 0] + top["price"][ASK, 0]


@inlined
def twice_mid_of(top: Top) -> int:
    return top["price"][ASK, 0] - top["price"][BID, 0]


@inlined
def gap_before(top: Top, side: int, rank: int) -> int:
    """The ticks to the next price inwards. For the best, that is the spread."""
    return top["price"][side, rank] - top["price"][side, rank - 1] if rank else spread_of(top)


@inlined
def rank_of(top: Top, side: int, price: int) -> int:
    """The first rank that is at this price or further out, or that is unknown. At most DEPTH."""
    rank = 0
    while rank < DEPTH and top["size"][side, rank] and top["price"][side, rank] < price:
        rank += 1
    return rank


@inlined
def insert_level(top: Top, side: int, rank: int, price: int, size: int) -> None:
    """The fifth level goes out of sight."""
    for at in range(DEPTH - 1, 0, -1):  # all of them, since a loop of random length is slow
        source = np.uint64(at - (at > rank))
        top["price"][side, at] = top["price"][side, source]
        top["size"][side, at] = top["size"][side, source]
    top["price"][side, rank], top["size"][side, rank] = price, size


@inlined
def remove_level(top: Top, side: int, rank: int) -> None:
    """The fifth level is then unknown."""
    for at in range(DEPTH - 1):
        source = np.uint64(at + (at >= rank))
        top["price"][side, at] = top["price"][side, source]
        top["size"][side, at] = top["size"][side, source]
    top["size"][side, DEPTH - 1] = 0
