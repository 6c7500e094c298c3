"""The two records that the kernels work on: a model, and one path of it.

Volumes are integers: AES of their level in the paper's models, and the smallest lot with real
sizes. Queue 2 * level + side counts levels from 0, so `queue ^ 1` is the opposite one.
"""

from typing import Annotated, TypedDict

import numpy as np

from qreactive.compiled.records import Byte, Cube, Matrix, Vector
from qreactive.messages.updates import DEPTH
from qreactive.model.intensities import MAX_ROWS, MAX_SIZED_ROWS, SIZE_CHOICES
from qreactive.simulator.path import Model, Path

QUEUES = 2 * DEPTH
BOOKS = 4096
NO_QUEUE = -1
JOURNAL = 128
BLOCK = 24

# A state's rates are running totals over these outcomes of a candidate event. Then comes a bound on
# the last of them, which holds all through the state's band.
WHOLE_MARKET, WHOLE_CANCEL, PART_MARKET, PART_CANCEL, ANY_LIMIT, BOUND = range(6)
# A table's last row is repeated, so that a queue can move about without a check on its row. Queues
# beyond MAX_ROWS share one more band, and enter it in the middle.
ROWS, HIGHEST_ENTRY = MAX_ROWS + 72, MAX_ROWS + 36
GUESS_BITS = 3


class Chain(Model):
    """A model as a Markov chain, laid out for the engine. A row is a class of queue sizes."""

    largest_order: int  # a volume: no order takes a whole queue far larger than any seen
    theta: float  # the chance that the reference price follows a move of the mid
    theta_reinit: float  # the chance that the book is then drawn afresh
    rate_unit: float  # events a second: rates are whole multiples of this
    rates: Annotated[Matrix[np.uint64], BOUND + 1, DEPTH * 4 * ROWS]  # by level, context and row
    # [level, row]: its band, which is the volumes that share its bound and its context.
    band_lowest: Annotated[Matrix[int], DEPTH, ROWS]
    band_width: Annotated[Matrix[int], DEPTH, ROWS]
    # By the opposite queue's row on the first level; deeper, by whether a nearer one stands.
    context: Annotated[Matrix[Byte], DEPTH, ROWS]
    # With real sizes: each row's largest volume; the row by a volume's leading bits, or the one
    # below it; and equally likely changes of the volume, by market, cancel, limit and nothing.
    row_tops: Annotated[Vector[int], MAX_SIZED_ROWS]
    row_guess: Annotated[Vector[Byte], 64 << GUESS_BITS]
    changes: Annotated[Cube[int], DEPTH * MAX_SIZED_ROWS, 4, SIZE_CHOICES]
    books: Annotated[Matrix[int], BOOKS, QUEUES]  # equally likely draws from the invariant law


class QuietEvent(TypedDict):
    """An event that changed one volume and nothing else."""

    queue: np.uint64
    change: int  # of its volume
    product: float  # the clock's, just after it


class Market(Path):
    """One simulated path of a Chain."""

    product: float  # of the clock's uniforms since `time`; 1 outside `advance`
    volume: Annotated[Vector[int], QUEUES]  # our order included
    best: Annotated[Vector[int], 2]  # the first level that holds anything; `levels` if none does
    order_queue: int  # the one that holds our order; NO_QUEUE while that is out of sight
    awake: int  # how many levels get events; all of them, once the mid has moved

    # The engine's own, for each queue.
    first_cell: Annotated[Vector[np.uint64], QUEUES]  # in `rates`: where a volume of 0 is
    lowest: Annotated[Vector[int], QUEUES]  # the volume at which its band begins
    width: Annotated[Vector[int], QUEUES]
    loud: Annotated[Vector[np.uint64], QUEUES]  # outcomes up to this one are never quiet
    watching: int  # whether any outcome is loud
    bound: Annotated[Vector[np.uint64], QUEUES]  # rate units
    edge: Annotated[Vector[np.uint64], QUEUES]  # the total of the bounds of the queues before it
    # A block of candidate events.
    used: np.uint64  # how many of them are used up
    waits: Annotated[Vector[float], BLOCK]  # uniforms
    queues: Annotated[Vector[np.uint64], BLOCK]
    points: Annotated[Vector[np.uint64], BLOCK]  # rate units, below that queue's bound

    # The quiet events of the last `advance_noting`.
    noted: np.uint64
    journal: Annotated[Vector[QuietEvent], JOURNAL]
    # The last event that was not quiet, by the reference price before it.
    last_queue: int
    last_kind: int
    last_size: int
