"""The two records that the kernels work on: a model, and one path of it.

Volumes are integers: AES of their level in the paper's models, and the smallest lot with real
sizes. Queue 2 * level + side counts levels from 0, so `queue ^ 1` is the opposite one.
"""

import numpy as np

from qreactive.messages.updates import DEPTH
from qreactive.model.intensities import MAX_ROWS, MAX_SIZED_ROWS, SIZE_CHOICES

QUEUES = 2 * DEPTH
BOOKS = 4096
NO_QUEUE = -1
JOURNAL = 128
BLOCK = 24

# What happened, as bits. `advance` takes those to stop at, and returns those of its last event.
EVENT = 1
MID_MOVED = 2
REFERENCE_MOVED = 4
TRADED = 8
OUR_QUEUE_CHANGED = 16
FILLED = 32  # our order, in part or whole

# Where a cancellation falls in the queue that holds our order.
UNIFORM, BEHIND, AHEAD = range(3)
CANCELLATION_RULES = {"uniform": UNIFORM, "behind": BEHIND, "ahead": AHEAD}

# A state's rates are running totals over these outcomes of a candidate event. Then comes a bound on
# the last of them, which holds all through the state's band.
WHOLE_MARKET, WHOLE_CANCEL, PART_MARKET, PART_CANCEL, ANY_LIMIT, BOUND = range(6)
# A table's last row is repeated, so that a queue can move about without a check on its row. Queues
# beyond MAX_ROWS share one more band, and enter it in the middle.
ROWS, HIGHEST_ENTRY = MAX_ROWS + 72, MAX_ROWS + 36
GUESS_BITS = 3

CHAIN = np.dtype(
    [
        ("levels", "i8"),
        ("sized", "i8"),
        ("largest_order", "i8"),  # no order takes a whole queue far larger than any seen
        ("theta", "f8"),
        ("theta_reinit", "f8"),
        ("unit", "f8", (DEPTH,)),  # the lots in a volume of 1
        ("rate_unit", "f8"),  # rates are whole multiples of this many a second
        ("rates", "u8", (BOUND + 1, DEPTH * 4 * ROWS)),  # for each level, context and row
        # The lowest volume that shares a row's bound and context, and how many more do.
        ("band", "i8", (DEPTH, ROWS, 2)),
        # By the opposite queue's row on the first level; deeper, by whether a nearer one stands.
        ("context", "u1", (DEPTH, ROWS)),
        # With real sizes: each row's largest volume; the row by a volume's leading bits, or the one
        # below it; and equally likely changes of the volume, by market, cancel, limit and nothing.
        ("row_tops", "i8", (MAX_SIZED_ROWS,)),
        ("row_guess", "u1", (64 << GUESS_BITS,)),
        ("changes", "i8", (DEPTH * MAX_SIZED_ROWS, 4, SIZE_CHOICES)),
        ("books", "i8", (BOOKS, QUEUES)),  # equally likely draws from the invariant law
    ]
)

MARKET_STATE = np.dtype(
    [
        ("candidates", "u8"),  # two random streams: of candidate events, and of all else
        ("random", "u8"),
        ("time", "f8"),  # seconds
        ("product", "f8"),  # of the clock's uniforms since `time`; 1 outside `advance`
        ("reference", "i8"),  # in half ticks: always odd
        ("volume", "i8", (QUEUES,)),  # our order included
        ("best", "i8", (2,)),  # the first level that holds anything; `levels` if none does
        ("awake", "i8"),  # how many levels get events; all of them, once the mid has moved
        # The engine's own.
        ("first_cell", "u8", (QUEUES,)),  # in `rates`: of row 0, or where a volume of 0 would be
        ("lowest", "i8", (QUEUES,)),  # the queue's band
        ("width", "i8", (QUEUES,)),
        ("loud", "u8", (QUEUES,)),  # outcomes up to this one need attention, even within the band
        ("watching", "i8"),  # whether any outcome does
        ("bound", "u8", (QUEUES,)),
        ("edge", "u8", (QUEUES,)),  # the total of the bounds of the queues before this one
        # A block of candidate events, and how many of them are used up.
        ("used", "u8"),
        ("waits", "f8", (BLOCK,)),
        ("queues", "u8", (BLOCK,)),
        ("points", "u8", (BLOCK,)),
        # Our one resting order. One of size 0 is a probe, which does not change the flow.
        *((name, "i8") for name in ("resting", "order_side", "order_price", "order_size")),
        *((name, "i8") for name in ("order_queue", "ahead", "cancellations")),
        # Since the start of the path. Trades count only while `advance` stops at TRADED or EVENT.
        *((name, "i8") for name in ("events", "continuations", "alternations", "last_move")),
        ("traded_lots", "f8"),
        ("traded_value", "f8"),  # lots times ticks
        # The quiet events of the last `advance_noting`, and the clock's product at each.
        ("noted", "u8"),
        ("journal", [("queue", "u8"), ("change", "i8"), ("product", "f8")], (JOURNAL,)),
        # The last event that needed attention, by the reference price before it.
        *((name, "i8") for name in ("last_queue", "last_kind", "last_size")),
    ]
)
