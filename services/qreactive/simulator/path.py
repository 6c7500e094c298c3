"""What both engines have in common: the start of their records, and our order in its queue."""

from typing import Annotated, TypedDict

import numpy as np

from qreactive.compiled.kernels import inlined
from qreactive.compiled.records import Vector
from qreactive.messages.updates import DEPTH

# What happened, as bits. `advance` takes those to stop at, and returns those of its last event.
EVENT = 1
MID_MOVED = 2
REFERENCE_MOVED = 4
TRADED = 8
OUR_QUEUE_CHANGED = 16
FILLED = 32  # our order, in part or whole


class Model(TypedDict):
    levels: int  # how many ticks on each side an order may be asked about
    sized: int  # whether orders have their real sizes
    unit: Annotated[Vector[float], DEPTH]  # the lots in a volume of 1, at each level
    rate: float  # events a second, roughly: what a second of simulation costs


class Path(TypedDict):
    candidates: np.uint64  # the random stream that times and places events
    random: np.uint64  # and that of all else
    time: float  # seconds
    reference: int  # the paper's reference price, in half ticks: always odd

    # Our one resting order. One of size 0 is a probe, which does not change the flow.
    resting: int  # whether there is one
    order_side: int
    order_price: int  # ticks
    order_size: int
    ahead: int  # the volume in front of it
    cancellations: int  # the rule for where they fall

    # Since the start of the path. Trades count only while `advance` stops at TRADED or EVENT.
    events: int
    continuations: int  # moves of the reference price in the direction of the one before
    alternations: int  # and against it
    last_move: int
    traded_lots: float
    traded_value: float  # lots times ticks


@inlined
def reset_path(path: Path) -> None:
    """At time 0, with the reference price half a tick above 0."""
    path["time"], path["reference"], path["resting"], path["order_size"] = 0.0, 1, 0, 0
    path["events"] = path["continuations"] = path["alternations"] = path["last_move"] = 0
    path["traded_lots"] = path["traded_value"] = 0.0


@inlined
def count_move(path: Path, move: int) -> None:
    """Of the reference price: 1 or -1."""
    path["continuations"] += move == path["last_move"]
    path["alternations"] += move == -path["last_move"]
    path["last_move"] = move
