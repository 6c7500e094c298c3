"""One book without our orders."""

from qreactive.compiled.kernels import brief_kernel
from qreactive.compiled.records import Vector, selected
from qreactive.matching.rules import beyond
from qreactive.messages.events import NO_BOOK, OK, State
from qreactive.messages.updates import DEPTH
from qreactive.model.queues import place_queues
from qreactive.own.history import Book, Sizes
from qreactive.own.levels import FILL, TAKE, Levels


def mask_book(book: Book, before: Book | None, levels: Levels) -> None:
    """Sets the book's `market`."""
    row, sizes, traded = book.state[0], [{**side} for side in book.sizes], [*book.traded]
    for (side, price), level in levels.items():
        if price in sizes[side]:
            sizes[side][price] -= level.shown(book.seq)
            if sizes[side][price] <= 0:
                del sizes[side][price]
        if traded[side] and level.steps:
            traded[side] = max(traded[side] + level.seen(book.seq, (FILL, TAKE)), 0)
    reference = row["reference"]
    is_in_step = before is None or before.market[0]["reference"] == before.state[0]["reference"]
    if sizes == book.sizes and traded == book.traded and is_in_step:
        book.market, book.market_sizes = book.state, book.sizes
        return
    is_short = False
    for side in range(2):
        if len(sizes[side]) < len(book.sizes[side]) and book.may_go_deeper(side):
            _keep_what_we_hide(sizes[side], book, before, side)
            is_short |= len(sizes[side]) < len(book.sizes[side])
    book.market, book.market_sizes = selected(book.state), sizes
    row = book.market[0]
    row["px"][:] = [[*side, *[0] * (DEPTH - len(side))] for side in sizes]
    row["sz"][:] = [[*side.values(), *[0] * (DEPTH - len(side))] for side in sizes]
    row["traded"][:] = traded
    if before and before.market[0]["tick"] == row["tick"]:
        reference = row["reference"] = before.market[0]["reference"]
    if row["status"] == OK and all(sizes):
        _place_queues(book.market, int(reference), book.depth, is_short or book.is_grouped)
    elif row["status"] == OK:
        row["status"], row["queue"][:] = NO_BOOK, 0


def _keep_what_we_hide(sizes: Sizes, book: Book, before: Book | None, side: int) -> None:
    """A level of ours alone pushes the deepest out of sight, which stays as it was last seen."""
    last, earlier = next(reversed(book.sizes[side])), before.market_sizes[side] if before else {}
    for price, size in earlier.items():
        if beyond(side, price, last) > 0 and len(sizes) < len(book.sizes[side]):
            sizes[price] = size
    if not sizes and earlier:  # a feed of one level
        sizes[last + (2 * side - 1) * int(book.state[0]["tick"])] = next(iter(earlier.values()))


@brief_kernel
def _place_queues(books: Vector[State], reference: int, depth: int, grouped: bool) -> None:
    place_queues(books[0], reference, depth, grouped)
