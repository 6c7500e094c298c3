"""Keeps a place among a book's changes for each price that traded without showing a change."""

from qreactive.compiled.kernels import inlined, subroutine
from qreactive.compiled.records import Vector
from qreactive.ingestor.changes import add_change
from qreactive.ingestor.matching import RING, UNSEEN, Change, Rings, Trade
from qreactive.messages.events import State
from qreactive.messages.updates import BID, DEPTH, NO_SIDE

MOST_MARKS = 4 * DEPTH  # for one book


@subroutine
def mark_traded_prices(
    rings: Rings,
    changes: Vector[Change],
    trades: Vector[Trade],
    book: State,
    now: State,
    depth: int,
) -> None:
    """For the trades since `book`. A mark that no trade ends up needing is never released."""
    first_mark = rings["end_change"]
    for index in range(max(rings["marked_trade"], rings["first_trade"]), rings["end_trade"]):
        trade = trades[index % RING]
        price = trade["price"]
        for side in range(2):
            if trade["side"] not in (NO_SIDE, side) or _is_marked(
                rings, changes, first_mark, side, price
            ):
                continue
            if rings["end_change"] - first_mark == MOST_MARKS:
                return
            old, new = _size_at(book, side, price), _size_at(now, side, price)
            if _is_past(book, side, price, depth) or _is_past(now, side, price, depth):
                add_change(rings, changes, book, now, side, price, old, old)
                mark = changes[(rings["end_change"] - 1) % RING]
                mark["kind"], mark["size"], mark["level"] = UNSEEN, new, mark["level"] * (old > 0)
            elif rings["conflated"] and old and old == new:
                add_change(rings, changes, book, now, side, price, old, old)


@inlined
def _is_marked(rings: Rings, changes: Vector[Change], first: int, side: int, price: int) -> bool:
    found = False
    for index in range(first, rings["end_change"]):
        found |= changes[index % RING]["price"] == price and changes[index % RING]["side"] == side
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
