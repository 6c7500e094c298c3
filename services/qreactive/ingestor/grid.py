"""The tick, the reference price, and a book's queues on the grid that they span."""

from typing import TypedDict

from qreactive.compiled.arithmetic import gcd
from qreactive.compiled.kernels import inlined, subroutine
from qreactive.compiled.records import Matrix
from qreactive.messages.events import OUT_OF_SIGHT, State
from qreactive.messages.updates import ASK, BID, DEPTH

# A finer tick is proved by one price. A coarser one only ever shows as an absence, so it must last.
COARSER_AFTER_ROWS = 200
COARSER_AFTER_PRICE_CHANGES = 20


class Tick(TypedDict):
    size: int  # billionths; 0 until a price has been seen
    stated: int  # whether by the user or the venue, so never widened
    given: int  # whether by the user, so prices between its steps are grouped
    candidate: int  # billionths: a coarser tick that all recent prices fit
    rows: int  # how many books have fitted the candidate
    price_changes: int  # and how many of them changed a price


@inlined
def reference_price(best_bid: int, best_ask: int, previous: int) -> int:
    """The centre of the book in half ticks, from prices in ticks. It lies between two ticks."""
    mid = best_bid + best_ask
    if mid & 1:
        return mid
    # An even spread puts the mid on a tick, where orders can rest.
    return mid + 1 if previous > mid else mid - 1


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


@subroutine
def infer_tick(tick: Tick, book: State, prices_changed: bool) -> None:
    """The largest step that divides the prices, from the past alone."""
    if not prices_changed:
        tick["rows"] += tick["candidate"] > 0
        return
    px, sz, size = book["px"], book["sz"], tick["size"]
    divisor = 0
    for side in range(2):
        for rank in range(DEPTH):
            if sz[side, rank]:
                divisor = gcd(px[side, rank], divisor)
    if divisor == 0:
        return
    candidate = gcd(tick["candidate"], divisor)
    if size == 0 or candidate == size or candidate % size or tick["stated"]:
        tick["size"] = gcd(size, divisor)
        tick["candidate"] = tick["rows"] = tick["price_changes"] = 0
        return
    tick["candidate"] = candidate
    tick["rows"] += 1
    tick["price_changes"] += 1
    if tick["rows"] >= COARSER_AFTER_ROWS and tick["price_changes"] >= COARSER_AFTER_PRICE_CHANGES:
        tick["size"] = candidate
        tick["candidate"] = tick["rows"] = tick["price_changes"] = 0
