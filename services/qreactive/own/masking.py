"""One book, and its events, without our orders."""

from itertools import groupby

from qreactive.compiled.kernels import brief_kernel
from qreactive.compiled.records import Vector, selected
from qreactive.matching.rules import beyond
from qreactive.messages.events import CANCEL, LIMIT, MARKET, NO_BOOK, OK, Event, State
from qreactive.messages.updates import DEPTH
from qreactive.model.queues import meet_queues, place_queues
from qreactive.own.history import Book, History, Place, Sizes
from qreactive.own.levels import FILL, ORDER, TAKE, Level

Levels = dict[Place, Level]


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


def market_events(events: Vector[Event], history: History, levels: Levels) -> Vector[Event]:
    """The events of one timestamp must come together."""
    events, claims, met = selected(events), _Claims(levels), None
    for seq, indices in groupby(range(len(events)), events["seq"].tolist().__getitem__):
        before, book = history.at(seq - 1), history.at(seq)
        if before is None or book is None:
            continue
        if before.market[0]["status"] == OK:  # a book that is crossed keeps the queues that it had
            holds_ours = before.market is not before.state or book.market is not book.state
            met = selected(before.market) if holds_ours else None
        shown: dict[Place, int] = {}
        for index in indices:
            event = events[index]
            if event["kind"] > MARKET:
                continue
            place = int(event["side"]), int(event["price"])
            if level := levels.get(place):
                ours = shown[place] if place in shown else level.shown(seq - 1)
                old, new = (one.market_sizes[place[0]].get(place[1], 0) for one in (before, book))
                shown[place] = _leave_ours_out(event, ours, new - old, claims.take(place, event))
            if met is not None and event["size"] and event["level"]:
                _meet_queues(met, events, index)
    return events[: _close_up(events)]


class _Claims:
    """The parts of our steps that no event has stood for yet."""

    def __init__(self, levels: Levels) -> None:
        self._levels, self._left = levels, dict[int, int]()

    def take(self, place: Place, event: Event) -> tuple[int, int]:
        """What our orders added to the queue, and what we took from others, in this event."""
        ours = taken = 0
        kind, seq, ts_ns, size = (int(event[name]) for name in ("kind", "seq", "ts_ns", "size"))
        level = self._levels[place]
        for step in () if level.at_rest and seq > level.at_rest[0] else level.steps:
            for part in step.parts:
                left = self._left.get(id(part), part.size * part.seen)
                if kind == MARKET:  # one event holds all the fills of one time
                    fits = step.kind != ORDER and part.ts_ns == ts_ns and part.seq >= seq
                    claimed = max(left, -(size + ours + taken)) * fits
                else:
                    claimed = left * (part.seq == seq and (kind == CANCEL or step.kind == ORDER))
                self._left[id(part)] = left - claimed
                ours, taken = (
                    ours + claimed * (step.kind != TAKE),
                    taken + claimed * (step.kind == TAKE),
                )
        return ours, taken


def _leave_ours_out(event: Event, shown: int, market_change: int, claimed: tuple[int, int]) -> int:
    """Takes and returns our volume at its price."""
    (ours, taken), sign = claimed, 1 if event["kind"] == LIMIT else -1
    change = sign * int(event["size"]) - ours - taken
    if change * sign < 0 and change * market_change <= 0:
        change = 0  # the ingestor has cut the event, or has given a part of it to a trade
    event["queue"] = max(event["queue"] - shown, 0)
    if event["kind"] != MARKET:
        event["kind"] = LIMIT if change > 0 else CANCEL
    event["size"] = min(-change, event["queue"]) if change < 0 and shown else abs(change)
    return max(shown + ours, 0)


@brief_kernel
def _place_queues(books: Vector[State], reference: int, depth: int, grouped: bool) -> None:
    place_queues(books[0], reference, depth, grouped)


@brief_kernel
def _meet_queues(books: Vector[State], events: Vector[Event], index: int) -> None:
    event = events[index]
    new = event["queue"] + (event["size"] if event["kind"] == LIMIT else -event["size"])
    met = meet_queues(books[0], event["side"], event["price"], new)
    event["level"], event["inner"], event["opposite"] = met


@brief_kernel
def _close_up(events: Vector[Event]) -> int:
    """Drops those that were ours alone, and joins the fills that they parted. Returns the rest."""
    kept = 0
    for event in events:
        last = events[max(kept - 1, 0)]
        is_same_order = (
            kept > 0
            and last["kind"] == event["kind"] == MARKET
            and (last["ts_ns"], last["side"], last["price"])
            == (event["ts_ns"], event["side"], event["price"])
        )
        if is_same_order:
            last["size"] += event["size"]
        elif event["size"] or event["kind"] > MARKET:
            events[kept], kept = event, kept + 1
    return kept
