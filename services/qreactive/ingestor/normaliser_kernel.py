"""The normaliser's kernel: updates in, books on the grid and classified events out."""

from typing import Annotated, TypedDict

import qreactive.messages.events as ev
import qreactive.messages.updates as up
from qreactive.compiled.kernels import apart, inlined, kernel, subroutine
from qreactive.compiled.records import Start, Vector
from qreactive.ingestor.changes import (
    MATCHING,
    MOST_CHANGES,
    MOST_MARKS,
    add_break,
    add_change,
    add_changes,
    mark_traded_prices,
)
from qreactive.ingestor.clock import (
    IN_DOUBT,
    NEW_SESSION,
    STOOD_STILL,
    Clock,
    drop_early_trade,
    read_time,
)
from qreactive.ingestor.grid import (
    Tick,
    brings_a_stray,
    count_strays,
    infer_tick,
    note_same_prices,
)
from qreactive.ingestor.grouping import group_prices
from qreactive.ingestor.matching import NEVER, Rings, add_trade, drop_flow_since, release
from qreactive.ingestor.resends import Resends, is_resent
from qreactive.ingestor.sizes import (
    FAR_ABOVE,
    Sizes,
    has_stray_size,
    is_lopsided,
    note_queues,
    screen_orders,
    size_limit,
    two_largest,
)
from qreactive.ingestor.suspects import LARGE_SIZE, LARGE_TRADE, RESENT, Suspects, add_suspect
from qreactive.messages.events import CLOSED, HALTED, NO_BOOK, NOT_OPEN, OK, Event, State
from qreactive.messages.updates import ASK, BID, DEPTH, NO_SIDE, Update
from qreactive.model.queues import place_queues, shown_depth

FIRST_REFIT = 256  # updates; after that a model falls due each time the data has grown by a third
MOST_PER_BOOK = MOST_CHANGES + MOST_MARKS + 3  # entries in the ring, with up to three breaks
_LONGEST_HALT_NS = 4 * 3600 * up.SECOND  # a longer silence in a halt is a night, not a lunch
_NO_BREAK = -1


class NormaliserMemory(TypedDict):
    book: State  # the previous row
    tick: Tick
    clock: Clock
    sizes: Sizes
    suspects: Suspects
    resends: Resends
    rings: Rings
    traded: Annotated[Vector[int], 2]  # size units that have hit each side since that row
    max_silence_ns: int  # these three are from the settings
    refit_updates: int
    refit_ns: int
    fitted_seq: int  # the row at which the last model fell due
    open_since_fit_ns: int
    halted: int
    comparable: int  # whether the next book can follow from `book` by order flow
    sessions: int  # these three are counts, for the tally
    gaps: int
    steps_back: int
    grouped: int  # whether prices have been put on a coarser tick than the venue's
    regridded_seq: int  # the row at which the tick last changed
    crossed_seq: Annotated[int, Start(-1)]  # the row at which the book became crossed, or -1
    feed_depth: Annotated[int, Start(DEPTH)]  # levels a side that the feed is sure to show
    depth: Annotated[int, Start(DEPTH)]  # and that it has shown in this session


@kernel
def normalise(
    memories: Vector[NormaliserMemory],
    scratch: Vector[Update],
    updates: Vector[Update],
    states: Vector[State],
    events: Vector[Event],
) -> tuple[int, int, int, int]:
    """Stops early if `events` could overflow.

    Returns the updates read, the states and the events written, and all suspect rows so far.
    """
    memory = memories[0]
    rings = memory["rings"]
    rings["released"] = written = 0
    for read in range(len(updates)):
        waiting = rings["end_change"] - rings["first_change"]
        if rings["released"] + 2 * (waiting + MOST_PER_BOOK) > len(events):
            return read, written, rings["released"], memory["suspects"]["count"]
        update = updates[read]
        if is_resent(memory["resends"], memory["book"], update):
            _stand_in(memory, update, scratch[0])
            update = scratch[0]
        elif memory["tick"]["given"]:
            tick = memory["tick"]["size"]
            memory["grouped"] |= group_prices(update, tick, memory["book"], scratch[0])
            update = scratch[0]
        if update["trade_sz"]:
            if 0 < size_limit(memory["sizes"]) < update["trade_sz"]:
                scratch[0] = update
                update = scratch[0]
                _cut_trade(memory, update)
            drop_early_trade(rings, memory["suspects"], memory["book"], update)
            _note_traded(memory, update)
        if update["kind"] == up.TRADE:
            if update["trade_sz"]:
                add_trade(rings, update, rings["end_change"])
        else:
            _take_book(memory, update, states[written], events)
            written += 1
    return len(updates), written, rings["released"], memory["suspects"]["count"]


@apart
def _stand_in(memory: NormaliserMemory, resent: Update, update: Update) -> None:
    """Makes `update` a row that changes nothing, since every book gets a signal."""
    book = memory["book"]
    add_suspect(memory["suspects"], RESENT, resent["source_row"], resent["ts_ns"])
    update["ts_ns"], update["source_row"] = book["ts_ns"], resent["source_row"]
    update["trade_sz"], is_known = 0, False
    for side in range(2):
        for rank in range(DEPTH):
            update["px"][side, rank] = book["px"][side, rank]
            update["sz"][side, rank] = book["sz"][side, rank]
            is_known |= book["sz"][side, rank] > 0
    update["kind"] = up.TRADE if resent["kind"] == up.TRADE else up.BOOK if is_known else up.GAP


@apart
def _cut_trade(memory: NormaliserMemory, update: Update) -> None:
    add_suspect(memory["suspects"], LARGE_TRADE, update["source_row"], update["ts_ns"])
    update["trade_sz"] = int(size_limit(memory["sizes"]))


@inlined
def _note_traded(memory: NormaliserMemory, update: Update) -> None:
    side, book = update["trade_side"], memory["book"]
    if side == NO_SIDE and book["status"] == OK:
        if update["trade_px"] <= book["px"][BID, 0]:
            side = BID
        elif update["trade_px"] >= book["px"][ASK, 0]:
            side = ASK
    if side != NO_SIDE:
        memory["traded"][side] += update["trade_sz"]


@inlined
def _take_book(memory: NormaliserMemory, update: Update, now: State, events: Vector[Event]) -> None:
    book, rings, sizes = memory["book"], memory["rings"], memory["sizes"]
    timing, elapsed = read_time(
        memory["clock"], memory["suspects"], book, update, memory["max_silence_ns"]
    )
    new_session, stands_still = timing == NEW_SESSION, timing in (STOOD_STILL, IN_DOUBT)
    memory["steps_back"] += stands_still and update["ts_ns"] < book["ts_ns"]
    now["seq"], now["ts_ns"] = book["seq"] + 1, book["ts_ns"] if stands_still else update["ts_ns"]
    now["source_row"] = update["source_row"]
    now["tick"], now["reference"] = book["tick"], book["reference"]
    largest, second = two_largest(update["sz"]) if update["kind"] <= up.RESUME else (0, 0)
    routine = update["kind"] == up.BOOK and book["status"] == OK and not new_session
    set_aside = routine and _sets_aside(memory, update, now, largest, timing == IN_DOUBT)
    kind = update["kind"]
    if not routine and kind in (up.BOOK, up.SNAPSHOT) and is_lopsided(sizes, update["sz"]):
        add_suspect(memory["suspects"], LARGE_SIZE, now["source_row"], now["ts_ns"])
        kind = up.GAP
    if not sizes["books"]:  # no book had come to judge these trades by
        for side in range(2):
            memory["traded"][side] = min(memory["traded"][side], FAR_ABOVE * min(largest, 2**59))
    px, sz = (book["px"], book["sz"]) if set_aside else (update["px"], update["sz"])
    prices_changed, resized, last_resized = memory["tick"]["size"] != book["tick"], 0, 0
    for side in range(2):
        now["traded"][side], memory["traded"][side] = memory["traded"][side], 0
        for rank in range(DEPTH):
            price, size = px[side, rank], sz[side, rank]
            now["px"][side, rank], now["sz"][side, rank] = price, size
            prices_changed |= price != book["px"][side, rank]
            differs = size != book["sz"][side, rank]
            resized += differs
            last_resized = side * 8 + rank if differs else last_resized

    if book["status"] == MATCHING and (elapsed or update["kind"] != up.BOOK):
        drop_flow_since(rings, memory["crossed_seq"])
        book["status"], memory["comparable"] = NO_BOOK, False
    has_trade = update["trade_sz"] > 0 and timing != IN_DOUBT
    if update["trade_sz"] and not has_trade:
        rings["trades"] += 1
        rings["unmatched_trades"] += 1
    if has_trade and rings["conflated"]:
        add_trade(rings, update, rings["end_change"])
    first_own_change, settle_at = rings["end_change"], now["ts_ns"]
    side, rank = last_resized >> 3, last_resized & 7
    old, new = book["sz"][side, rank], now["sz"][side, rank]
    if routine and not prices_changed and resized <= 1 and old and new:
        # Most updates change one size and nothing else.
        now["status"], now["restart"], now["open_ns"] = OK, 0, elapsed
        note_same_prices(memory["tick"])
        _mark_trades(memory, now)
        if resized:
            add_change(rings, book, now, side, now["px"][side, rank], old, new)
            book["sz"][side, rank] = new
        for side in range(2):
            for level in range(DEPTH):
                now["queue"][side, level] = book["queue"][side, level]
    elif _take_any_book(memory, kind, now, elapsed, new_session):
        settle_at = NEVER
    if screen_orders(sizes, rings, first_own_change):
        add_suspect(memory["suspects"], LARGE_SIZE, now["source_row"], now["ts_ns"])
    note_queues(sizes, largest, second)
    if has_trade and not rings["conflated"]:
        add_trade(rings, update, first_own_change)
    rings["marked_trade"] = rings["end_trade"]
    release(rings, settle_at, now["seq"], events, MOST_PER_BOOK)
    schedule_model(memory, now)
    book["seq"], book["ts_ns"], book["source_row"] = now["seq"], now["ts_ns"], now["source_row"]


@inlined
def _sets_aside(
    memory: NormaliserMemory, update: Update, now: State, largest: int, time_in_doubt: bool
) -> bool:
    """The previous book then stands for one more row, since the next may take this one back."""
    tick, book, suspects = memory["tick"], memory["book"], memory["suspects"]
    if brings_a_stray(tick, book, update):
        count_strays(tick, suspects, update["px"], update["sz"], now)
        return True
    too_large = 0 < size_limit(memory["sizes"]) < largest
    too_large = too_large and has_stray_size(memory["sizes"], book, update)
    if too_large:
        add_suspect(suspects, LARGE_SIZE, now["source_row"], now["ts_ns"])
    if (too_large or time_in_doubt) and tick["stray_seq"] == book["seq"]:
        tick["stray_seq"] += 1  # the book that stands is still a regrouped one
    return too_large or time_in_doubt


@inlined
def _mark_trades(memory: NormaliserMemory, now: State) -> None:
    rings, depth = memory["rings"], memory["depth"]
    if rings["marked_trade"] < rings["end_trade"] and (rings["conflated"] or depth < DEPTH):
        mark_traded_prices(rings, memory["book"], now, depth)


@subroutine
def _take_any_book(
    memory: NormaliserMemory, kind: int, now: State, elapsed: int, new_session: bool
) -> bool:
    """Returns whether order flow was interrupted, which settles all that was waiting."""
    book, rings, px, sz = memory["book"], memory["rings"], now["px"], now["sz"]
    goes_on = memory["halted"] > 0 and abs(elapsed) <= _LONGEST_HALT_NS
    if new_session and book["status"] != CLOSED and kind != up.SESSION_END and not goes_on:
        add_break(rings, now, ev.SESSION_END)
    if kind in (up.HALT, up.RESUME, up.SESSION_END):
        memory["halted"] = kind == up.HALT
    has_book = kind not in (up.GAP, up.STALE, up.SESSION_END)
    if has_book:
        infer_tick(memory["tick"], memory["suspects"], book, now)
    now["tick"] = memory["tick"]["size"]
    grouped = memory["grouped"] > 0 or now["seq"] - memory["tick"]["stray_seq"] <= 1
    two_sided = sz[BID, 0] > 0 and sz[ASK, 0] > 0
    crossed = two_sided and px[BID, 0] >= px[ASK, 0]
    regridded = now["tick"] != book["tick"] and book["tick"] > 0
    usable = has_book and not memory["halted"]
    follows = kind == up.BOOK and memory["comparable"] and not new_session and not regridded
    matching = crossed and usable and follows and book["status"] in (OK, MATCHING)
    follows = follows and usable and (matching or not crossed)
    if new_session:
        memory["depth"] = memory["feed_depth"]
    if follows:
        _mark_trades(memory, now)
        add_changes(rings, book, now, memory["depth"], grouped)
    if has_book:
        memory["depth"] = shown_depth(sz, memory["depth"])

    found = _NO_BREAK
    if kind == up.SESSION_END:
        now["status"], found = CLOSED, ev.SESSION_END
        memory["sessions"] += 1
    elif not has_book:
        now["status"], found = NO_BOOK if kind == up.GAP else ev.STALE, ev.GAP
        memory["gaps"] += 1
    elif memory["halted"]:
        now["status"], found = HALTED, ev.HALT if book["status"] != HALTED else _NO_BREAK
    elif crossed:
        now["status"], found = NO_BOOK, _NO_BREAK if memory["crossed_seq"] >= 0 else ev.CROSSED
    elif not two_sided:
        already = follows and book["status"] == NO_BOOK
        now["status"], found = NO_BOOK, _NO_BREAK if already else ev.ONE_SIDED
    else:
        now["status"] = OK
        if kind == up.RESUME:
            found = ev.RESUME
        elif not follows and not regridded:
            found = ev.SNAPSHOT
    if found == ev.CROSSED or not (crossed and usable):
        memory["crossed_seq"] = now["seq"] if found == ev.CROSSED else -1
    if found != _NO_BREAK:
        add_break(rings, now, found)
    if regridded:
        add_break(rings, now, ev.TICK_CHANGE)
        memory["regridded_seq"] = now["seq"]
        now["reference"] = int(book["reference"] * (book["tick"] / now["tick"]))

    was_open = book["status"] == OK and not new_session and kind in (up.BOOK, up.HALT)
    now["open_ns"] = elapsed if was_open else NOT_OPEN
    now["restart"] = not follows
    for side in range(2):
        for rank in range(DEPTH):
            now["queue"][side, rank] = 0
            if not has_book:
                px[side, rank] = sz[side, rank] = 0
    if now["status"] == OK:
        place_queues(now, now["reference"], memory["depth"], grouped)
    for side in range(2):
        for rank in range(DEPTH):
            book["px"][side, rank], book["sz"][side, rank] = px[side, rank], sz[side, rank]
            if not matching:
                book["queue"][side, rank] = now["queue"][side, rank]
    book["status"] = MATCHING if matching else now["status"]
    book["tick"], book["reference"] = now["tick"], now["reference"]
    memory["comparable"] = usable and (matching or not crossed)
    return not follows


@inlined
def schedule_model(memory: NormaliserMemory, now: State) -> None:
    """The stream itself says when a model is due, so the estimator and the predictor agree."""
    fitted = memory["fitted_seq"]
    memory["open_since_fit_ns"] += max(now["open_ns"], 0)
    fresh, seen = now["seq"] - fitted, fitted - memory["regridded_seq"]
    if (
        fresh >= min(max(FIRST_REFIT, seen // 3), memory["refit_updates"])
        or (fresh >= FIRST_REFIT and memory["open_since_fit_ns"] >= memory["refit_ns"])
        or (now["status"] == CLOSED and fresh > 0)
    ):
        memory["book"]["model_version"] += 1
        memory["fitted_seq"], memory["open_since_fit_ns"] = now["seq"], 0
    now["model_version"] = memory["book"]["model_version"]
