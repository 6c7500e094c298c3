"""The order flow between two books."""

from qreactive.compiled.kernels import apart, inlined, subroutine
from qreactive.ingestor.matching import UNSEEN, Rings, change_at, new_change, trade_at
from qreactive.messages.events import CANCEL, LIMIT, OK, State
from qreactive.messages.updates import BID, DEPTH, NO_SIDE
from qreactive.model.queues import meet_queues

# A venue may show an incoming order before the fills that it causes, all with one time. Until the
# clock moves, such a crossed book has this status in memory, and keeps the grid that it had.
MATCHING = -1
MOST_CHANGES = 4 * DEPTH  # every price of both books, on both sides
MOST_MARKS = 4 * DEPTH  # of traded prices, for one book


@inlined
def add_change(
    rings: Rings, book: State, now: State, side: int, price: int, old: int, new: int
) -> None:
    """Also moves `book`'s queues, so that the next change of this update meets the right state."""
    change = new_change(rings)
    change["seq"], change["ts_ns"], change["side"] = now["seq"], now["ts_ns"], side
    change["kind"], change["price"] = LIMIT if new > old else CANCEL, price
    change["size"], change["queue"], change["traded"] = abs(new - old), old, 0
    change["refilled"] = level = inner = opposite = 0
    change["span_ns"] = max(now["ts_ns"] - book["ts_ns"] - 1, 0) if rings["conflated"] else 0
    if book["status"] == OK or book["status"] == MATCHING:
        level, inner, opposite = meet_queues(book, side, price, -1 if new == old else new)
    change["level"], change["inner"], change["opposite"] = level, inner, opposite


@subroutine
def add_changes(rings: Rings, book: State, now: State, depth: int, grouped: bool) -> None:
    """Decreases first, from the best outwards, as a sweep takes them; then what was added.

    Past the last level of either book nothing is known, so what scrolls in or out is not flow.
    """
    old_px, old_sz, new_px, new_sz = book["px"], book["sz"], now["px"], now["sz"]
    for increases in range(2):
        for side in range(2):
            outward = -1 if side == BID else 1
            i = j = 0
            while i < depth and j < depth and (old_sz[side, i] or new_sz[side, j]):
                if old_sz[side, i] and new_sz[side, j]:
                    further = (new_px[side, j] - old_px[side, i]) * outward
                elif grouped:
                    break
                else:
                    further = 1 if old_sz[side, i] else -1
                price = old_px[side, i] if further >= 0 else new_px[side, j]
                old = old_sz[side, i] if further >= 0 else 0
                new = new_sz[side, j] if further <= 0 else 0
                i += further >= 0
                j += further <= 0
                if old != new and (new > old) == increases:
                    add_change(rings, book, now, side, price, old, new)


@apart
def add_break(rings: Rings, now: State, kind: int) -> None:
    change = new_change(rings)
    change["seq"], change["ts_ns"], change["kind"] = now["seq"], now["ts_ns"], kind
    change["side"], change["price"], change["size"], change["traded"] = NO_SIDE, 0, 0, 0
    change["level"] = change["queue"] = change["inner"] = change["opposite"] = 0
    change["refilled"] = change["span_ns"] = 0


@subroutine
def mark_traded_prices(rings: Rings, book: State, now: State, depth: int) -> None:
    """Adds a mark for each price that has traded since `book` without showing a change.

    A mark that no trade ends up needing is never released.
    """
    first_mark = rings["end_change"]
    for index in range(max(rings["marked_trade"], rings["first_trade"]), rings["end_trade"]):
        trade = trade_at(rings, index)
        price = trade["price"]
        for side in range(2):
            could_hit = trade["side"] in (NO_SIDE, side)
            if not could_hit or _is_marked(rings, first_mark, side, price):
                continue
            if rings["end_change"] - first_mark == MOST_MARKS:
                return
            old, new = _size_at(book, side, price), _size_at(now, side, price)
            if _is_past(book, side, price, depth) or _is_past(now, side, price, depth):
                add_change(rings, book, now, side, price, old, old)
                mark = change_at(rings, rings["end_change"] - 1)
                mark["kind"], mark["size"], mark["level"] = UNSEEN, new, mark["level"] * (old > 0)
            elif rings["conflated"] and old and old == new:
                add_change(rings, book, now, side, price, old, old)


@inlined
def _is_marked(rings: Rings, first: int, side: int, price: int) -> bool:
    found = False
    for index in range(first, rings["end_change"]):
        change = change_at(rings, index)
        found |= change["price"] == price and change["side"] == side
    return found


@inlined
def _size_at(book: State, side: int, price: int) -> int:
    size = 0
    for rank in range(DEPTH):
        size += book["sz"][side, rank] * (book["px"][side, rank] == price)
    return size


@inlined
def _is_past(book: State, side: int, price: int, depth: int) -> bool:
    last = book["px"][side, depth - 1]
    return bool(book["sz"][side, depth - 1] > 0 and (price < last if side == BID else price > last))
