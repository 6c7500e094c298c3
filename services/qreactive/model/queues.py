"""A book's queues on the grid that the tick and the reference price span."""

from qreactive.compiled.kernels import inlined, subroutine
from qreactive.compiled.records import Matrix
from qreactive.messages.events import OUT_OF_SIGHT, State
from qreactive.messages.updates import ASK, BID, DEPTH
from qreactive.model.reference_price import reference_price


@inlined
def level_of(side: int, ticks: int, reference: int) -> int:
    """1 for the tick beside the reference on this side, -1 for the one across it, and so on."""
    half_ticks = reference - 2 * ticks if side == BID else 2 * ticks - reference
    return (half_ticks + 1) >> 1 if half_ticks > 0 else (half_ticks - 1) >> 1


@inlined
def shown_depth(sizes: Matrix[int], depth: int) -> int:
    """`depth`, or more if a book's sizes prove that its feed shows more levels."""
    while depth < DEPTH and (sizes[BID, depth] or sizes[ASK, depth]):
        depth += 1
    return depth


@subroutine
def place_queues(state: State, previous_reference: int, depth: int, grouped: bool) -> None:
    """Five occupied prices reach five ticks out, but fewer levels, or grouped ones, may not."""
    tick, px, sz, queue = state["tick"], state["px"], state["sz"], state["queue"]
    bid, ask = px[BID, 0] // tick, px[ASK, 0] // tick
    reference = state["reference"] = reference_price(bid, ask, previous_reference)
    for side in range(2):
        step = -tick if side == BID else tick
        price, rank = ((reference - 1 + 2 * side) >> 1) * tick, 0
        for level in range(DEPTH):
            occupied = px[side, rank] == price
            queue[side, level] = sz[side, rank] if occupied else 0
            if rank >= depth or (grouped and sz[side, rank] == 0):
                queue[side, level] = OUT_OF_SIGHT
            rank += occupied
            price += step


@inlined
def meet_queues(book: State, side: int, price: int, new: int) -> tuple[int, int, int]:
    """An event's `level`, `inner` and `opposite`. The queue at its price then becomes `new`,
    unless that is negative."""
    queue, level = book["queue"], level_of(side, price // book["tick"], book["reference"])
    grid_side, inner = side if level > 0 else 1 - side, 0
    for nearer in range(min(abs(level) - 1, DEPTH)):
        inner += max(queue[grid_side, nearer], 0)
    if 0 < level <= DEPTH and new >= 0:
        queue[side, level - 1] = new
    return level, inner, queue[1 - grid_side, 0]
