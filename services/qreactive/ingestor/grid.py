"""Infers the tick from the prices."""

from typing import Annotated, TypedDict

from qreactive.compiled.arithmetic import gcd
from qreactive.compiled.kernels import apart, inlined, subroutine
from qreactive.compiled.records import Matrix, Start
from qreactive.ingestor.grouping import group_levels
from qreactive.ingestor.suspects import OFF_GRID, Suspects, add_suspect
from qreactive.messages.events import State
from qreactive.messages.updates import ASK, BID, DEPTH, Update

# A coarser tick only ever shows as an absence, so it must last.
COARSER_AFTER_ROWS = 200
COARSER_AFTER_PRICE_CHANGES = 20
# One price proves a finer tick in the first books. Later it takes several, close together.
SETTLED_AFTER_ROWS = 20
FINER_AFTER_STRAYS = 3
STRAYS_FORGOTTEN_AFTER_ROWS = 1000
_NONE = -1


class Tick(TypedDict):
    size: int  # billionths; 0 until a book has had a spread
    stated_size: int  # by the user or the venue, or 0. The tick is never widened beyond it
    raised: int  # whether the venue has raised it, which leaves older orders between its steps
    given: int  # whether prices between its steps are grouped: after that, or for the user's tick
    candidate: int  # billionths: a coarser tick that all recent prices fit
    rows: int  # how many books have fitted the candidate
    price_changes: int  # and how many of them changed a price
    unfit_books: int  # locked, crossed or one-sided ones, which say nothing of the tick
    size_before: Annotated[int, Start(_NONE)]  # if the previous book alone made it finer
    # A stray is a level off the grid.
    strays: int  # how many different ones have come of late
    stray_seq: Annotated[int, Start(-2)]  # the last book that had any
    stray_sum: int  # of their prices and sizes, to tell them from new ones


@inlined
def note_same_prices(tick: Tick) -> None:
    tick["rows"] += tick["candidate"] > 0
    tick["size_before"] = _NONE


@subroutine
def infer_tick(tick: Tick, suspects: Suspects, previous: State, book: State) -> None:
    """The largest step that divides the prices, from the past alone. It may regroup `book`."""
    px, sz = book["px"], book["sz"]
    if not (sz[BID, 0] and sz[ASK, 0] and px[BID, 0] < px[ASK, 0]):
        tick["unfit_books"] += 1
        return
    divisor, levels = _divisor(book)
    size, before, tick["size_before"] = tick["size"], tick["size_before"], _NONE
    if before != _NONE and levels >= DEPTH and gcd(before, divisor) > size:
        add_suspect(suspects, OFF_GRID, previous["source_row"], previous["ts_ns"])
        _set_size(tick, gcd(before, divisor))
    elif size == 0 or divisor % size:
        if size == 0 or not _is_settled(tick, previous):
            tick["size_before"] = size
            _set_size(tick, gcd(size, divisor))
        elif count_strays(tick, suspects, book["px"], book["sz"], book):
            _set_size(tick, gcd(size, divisor))
        else:
            group_levels(book["px"], book["sz"], size)
    else:
        candidate = gcd(tick["candidate"], gcd(divisor, tick["stated_size"]))
        _consider_coarser(tick, candidate, _has_other_prices(previous, book))


@inlined
def _has_other_prices(previous: State, book: State) -> bool:
    found = False
    for side in range(2):
        for rank in range(DEPTH):
            found |= book["px"][side, rank] != previous["px"][side, rank]
    return found


@inlined
def _divisor(book: State) -> tuple[int, int]:
    """Of its prices, and how many it has."""
    divisor = levels = 0
    for side in range(2):
        for rank in range(DEPTH):
            if book["sz"][side, rank]:
                divisor, levels = gcd(book["px"][side, rank], divisor), levels + 1
    return divisor, levels


@inlined
def _set_size(tick: Tick, size: int) -> None:
    tick["size"] = size
    tick["candidate"] = tick["rows"] = tick["price_changes"] = 0


@inlined
def _consider_coarser(tick: Tick, candidate: int, has_other_prices: bool) -> None:
    if candidate == tick["size"] or candidate % tick["size"]:
        _set_size(tick, tick["size"])
        return
    tick["candidate"] = candidate
    tick["rows"] += 1
    tick["price_changes"] += has_other_prices
    if tick["rows"] >= COARSER_AFTER_ROWS and tick["price_changes"] >= COARSER_AFTER_PRICE_CHANGES:
        _set_size(tick, candidate)


@inlined
def brings_a_stray(tick: Tick, previous: State, update: Update) -> bool:
    """Whether it has a level off a settled grid, which the previous book was wholly on."""
    found = False
    for side in range(2):
        for rank in range(DEPTH):
            price = update["px"][side, rank]
            if price != previous["px"][side, rank] and update["sz"][side, rank]:
                found |= price % tick["size"] != 0
    return found and _is_settled(tick, previous) and tick["stray_seq"] != previous["seq"]


@inlined
def _is_settled(tick: Tick, previous: State) -> bool:
    """Two full books show as many prices as many thin ones do."""
    full = previous["sz"][BID, DEPTH - 1] > 0 and previous["sz"][ASK, DEPTH - 1] > 0
    books = previous["seq"] + 1 - tick["unfit_books"]
    return bool(books >= (2 if full else SETTLED_AFTER_ROWS) or tick["stated_size"])


@apart
def count_strays(
    tick: Tick, suspects: Suspects, px: Matrix[int], sz: Matrix[int], now: State
) -> bool:
    """Returns whether they prove a finer tick.

    In a feed of changes one bad level stays in every later book, so a repeat proves nothing.
    """
    strays = total = 0
    for side in range(2):
        for rank in range(DEPTH):
            if sz[side, rank] and px[side, rank] % tick["size"]:
                strays, total = strays + 1, total + px[side, rank] + sz[side, rank]
    since, is_new = now["seq"] - tick["stray_seq"], total != tick["stray_sum"]
    if since > STRAYS_FORGOTTEN_AFTER_ROWS:
        tick["strays"] = 0
    tick["strays"] = max(tick["strays"] + is_new, strays)
    tick["stray_seq"], tick["stray_sum"] = now["seq"], total
    if since == 1 and tick["strays"] >= FINER_AFTER_STRAYS:
        tick["strays"] = 0
        return True
    if is_new:
        add_suspect(suspects, OFF_GRID, now["source_row"], now["ts_ns"])
    return False
