"""The order flow without ours."""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from qreactive.compiled.kernels import brief_kernel
from qreactive.compiled.records import Vector, as_records, selected
from qreactive.messages.events import CANCEL, EVENT, LIMIT, MARKET, OK, Event, State
from qreactive.model.queues import meet_queues
from qreactive.own.history import Book, History, Place
from qreactive.own.levels import FILL, TAKE, Level, Levels


class _Row(NamedTuple):
    """An Event, in Python's own numbers."""

    seq: int
    known_seq: int
    ts_ns: int
    kind: int
    side: int
    price: int
    size: int
    level: int
    queue: int
    inner: int = 0
    opposite: int = 0


def market_events(events: Vector[Event], history: History, levels: Levels) -> Vector[Event]:
    """The events of one timestamp must come together."""
    rows, anew = list[_Row](), set[int]()
    for ts_ns, group in groupby(map(_Row._make, events.tolist()), lambda row: row.ts_ns):
        steps = history.around((theirs := [*group])[0].seq)
        changed = {
            place
            for place, level in levels.items()
            for _, book in steps
            if level.has_changed_in(book.seq)
        }
        rows += _of_one_time(theirs, steps, levels, changed)
        anew.update([ts_ns] if changed else [])
    events, met, first = as_records(Event, np.array(rows, EVENT)), None, 0
    for seq, same in groupby(row.seq for row in rows):
        before, book, end = history.at(seq - 1), history.at(seq), first + len([*same])
        if before and book and before.market[0]["status"] == OK:  # a crossed book keeps its queues
            holds_ours = before.market is not before.state or book.market is not book.state
            met = selected(before.market) if holds_ours or book.ts_ns in anew else None
        if met is not None:
            _meet_queues(met, events[first:end])
        first = end
    return events[: _join_fills(events)]


def _of_one_time(
    rows: list[_Row], steps: list[tuple[Book, Book]], levels: Levels, changed: set[Place]
) -> list[_Row]:
    """Our orders have `changed` at those places."""
    kept = []
    for row in rows:
        place = row.side, row.price
        ours = levels[place].shown(row.seq - 1) if place in levels and row.kind <= MARKET else 0
        if ours:
            queue = max(row.queue - ours, 0)
            row = row._replace(
                queue=queue, size=row.size if row.kind == LIMIT else min(row.size, queue)
            )
        if row.kind > MARKET or (row.size and place not in changed):
            kept.append(row)
    if not changed:
        return kept
    for place in changed:
        theirs = [row for row in rows if (row.side, row.price) == place and row.kind <= MARKET]
        kept += _classified_anew(theirs, steps, levels[place]) if theirs else []
    return _in_the_ingestors_order(kept)


def _classified_anew(rows: list[_Row], steps: list[tuple[Book, Book]], level: Level) -> list[_Row]:
    """The ingestor may have matched a trade to a change of ours, so it is matched again."""
    side, price, changes = level.side, level.price, []
    traded = sum(row.size for row in rows if row.kind == MARKET)
    for before, book in steps:
        traded += level.seen(book.seq, (FILL, TAKE))
        if (change := book.change_at(before, side, price)) is not None:
            queue = before.market_sizes[side].get(price, 0)
            changes.append((book.seq, queue, max(change - level.seen(book.seq), -queue)))
    falls = [max(-change, 0) for _, _, change in changes]
    hits, traded = [0] * len(falls), max(traded, 0)
    while traded and falls != hits:  # as the ingestor does: one of the very size, or else the first
        unmatched = [fall - hit for fall, hit in zip(falls, hits, strict=True)]
        at = unmatched.index(traded if traded in unmatched else next(filter(None, unmatched)))
        hits[at], traded = hits[at] + min(unmatched[at], traded), max(traded - unmatched[at], 0)
    found, like = [], rows[0]._replace(level=max((row.level for row in rows), key=abs))
    for (seq, queue, change), hit in zip(changes, hits, strict=True):
        refilled, traded = traded * (queue > 0), traded * (queue == 0)  # as on a conflated feed
        added, cancelled = max(change, 0) + refilled, max(-change, 0) - hit
        parts = (
            (LIMIT, added, queue),
            (MARKET, hit + refilled, queue + added),
            (CANCEL, cancelled, queue - hit),
        )
        found += [
            like._replace(seq=seq, kind=k, size=size, queue=met) for k, size, met in parts if size
        ]
    return found


def _in_the_ingestors_order(rows: list[_Row]) -> list[_Row]:
    """Each book's decreases from the best outwards, then its increases, then its breaks."""
    falling = {(row.seq, row.side, row.price) for row in rows if row.kind in (CANCEL, MARKET)}

    def turn(row: _Row) -> tuple[int, ...]:
        rises = (row.seq, row.side, row.price) not in falling
        return row.seq, row.kind > MARKET, rises, row.side, row.price * (2 * row.side - 1)

    return sorted(rows, key=turn)


@brief_kernel
def _meet_queues(books: Vector[State], events: Vector[Event]) -> None:
    for event in events:
        if event["kind"] <= MARKET and event["level"]:
            new = event["queue"] + (event["size"] if event["kind"] == LIMIT else -event["size"])
            met = meet_queues(books[0], event["side"], event["price"], new)
            event["level"], event["inner"], event["opposite"] = met


@brief_kernel
def _join_fills(events: Vector[Event]) -> int:
    """Those of one market order, which an event of ours had parted. Returns how many are left."""
    kept = 0
    for event in events:
        last = events[max(kept - 1, 0)]
        is_same = last["ts_ns"] == event["ts_ns"] and last["price"] == event["price"]
        if (
            kept
            and is_same
            and last["side"] == event["side"]
            and last["kind"] == event["kind"] == MARKET
        ):
            last["size"] += event["size"]
        else:
            events[kept], kept = event, kept + 1
    return kept
