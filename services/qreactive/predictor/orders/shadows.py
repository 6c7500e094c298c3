"""Follows shadow orders: imaginary ones, which nobody sees or reacts to.

A shadow trades with whatever gets past the volume ahead of it, reaches a worse price, or is offered
at its price by the other side. Each horizon has shadows of its own, so none can crowd out another.
"""

import math
from typing import Annotated, TypedDict

import numpy as np

from qreactive.compiled.kernels import inlined, subroutine
from qreactive.compiled.records import Float32, Matrix, Start, Vector
from qreactive.matching.resting import DUST, OrderFlow, Resting, Rules, follow
from qreactive.predictor.orders.features import ORDER_FEATURES, Placed

SLOTS = 128
FIRST, COMPLETE, MOVE = range(3)  # what is predicted of an order


class Shadow(TypedDict):
    seq: int  # of the book that it joined
    ts_ns: int
    deadline_ns: int
    order: Placed  # as it joined
    weight: float  # the share of an independent case that it counts for
    spread: Annotated[int, Start(1)]  # ticks
    trusted: int  # whether the signal's status was ok
    traded: float  # lots
    move: float  # ticks in its favour: the mid's first change since it first traded, or NaN
    terms: Annotated[Matrix[Float32], 2, ORDER_FEATURES]  # for FIRST and COMPLETE
    # For the scoreboard: what was said of FIRST, COMPLETE and MOVE, and by the other two.
    said: Annotated[Vector[Float32], 3]
    by_start: Annotated[Vector[Float32], 3]
    by_baseline: Annotated[Vector[Float32], 2]


class Pool(TypedDict):
    """Shadows are numbered, and lie at their number modulo SLOTS."""

    freed: int  # the first that still needs its slot
    expired: int  # the first that is within its horizon
    made: int
    stamps: int  # since the last was made
    awaiting_move: int  # at least as many as have traded, and have not seen the mid move
    resting: Annotated[Vector[Resting], SLOTS]  # side by side, since every event meets them all
    shadow: Annotated[Vector[Shadow], SLOTS]


@inlined
def meet_flow(pool: Pool, flow: OrderFlow, lot: float, rules: Rules) -> None:
    for number in range(pool["expired"], pool["made"]):
        slot = np.uint64(number & SLOTS - 1)
        reach = follow(pool["resting"][slot], flow, rules)
        if reach > DUST * lot:
            pool["awaiting_move"] += pool["shadow"][slot]["traded"] == 0
            pool["shadow"][slot]["traded"] += reach


@subroutine
def meet_move(pool: Pool, ticks: float) -> None:
    for number in range(pool["freed"], pool["made"]):
        slot = number & SLOTS - 1
        shadow = pool["shadow"][slot]
        if shadow["traded"] and math.isnan(shadow["move"]):
            shadow["move"] = -ticks if pool["resting"][slot]["side"] else ticks
    pool["awaiting_move"] = 0


@inlined
def has_happened(shadow: Shadow, target: int) -> float:
    """1 for a FIRST or a COMPLETE fill, else 0."""
    return 1.0 * (shadow["traded"] > shadow["order"]["extra"] * target)
