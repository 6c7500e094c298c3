"""Finds each event's context, for the memory model.

Events come some time after their books, and one book may hold several. So the observer keeps its
own copy of the book, and moves it event by event. What events cannot tell it, such as a level that
scrolls into view, it takes from the books that changed a price, which wait here for their turn.
"""

from typing import Annotated, TypedDict

from qreactive.compiled.arithmetic import gcd
from qreactive.compiled.kernels import inlined, subroutine
from qreactive.compiled.records import Matrix, Start, Vector
from qreactive.messages.events import CANCEL, CROSSED, LIMIT, MARKET, OK, ONE_SIDED, Event, State
from qreactive.messages.updates import ASK, BID, DEPTH, SECOND
from qreactive.model.memory.classes import gap_class, queue_class
from qreactive.model.memory.factors import describe
from qreactive.model.memory.observations import REVEAL, Observation, code_of
from qreactive.model.memory.state import (
    REGIME_STEP_SECONDS,
    REGIMES,
    Memory,
    Pace,
    count_in_pace,
    end_step,
    pass_time,
    remember_deep,
    remember_move,
    remember_touch,
    remember_trade,
)
from qreactive.model.memory.top import (
    CANCEL_ALL,
    CANCEL_PART,
    IMPROVE,
    JOIN,
    TRADE_ALL,
    TRADE_PART,
    Top,
    gap_before,
    insert_level,
    outward,
    rank_of,
    remove_level,
    spread_of,
    twice_mid_of,
)

_WAITING_BOOKS = 256
_OBSERVATIONS_FROM_A_BOOK = 2 * DEPTH + 2


class _Book(TypedDict):
    seq: int
    tick: int  # billionths
    follows: int  # whether it came from the book before by order flow
    px: Annotated[Matrix[int], 2, DEPTH]  # as in State
    sz: Annotated[Matrix[int], 2, DEPTH]


class EventObserver(TypedDict):
    observations: int  # how many are in use
    stride: Annotated[int, Start(1)]  # one event in so many is observed: a power of two
    offered: int
    regime_steps: Annotated[Matrix[float], REGIMES, REGIMES]  # [from, to]
    clock_step_ns: int  # the greatest common divisor of all waits
    widest_spread: int  # ticks
    memory: Memory
    pace: Pace
    top: Top  # in size units
    tick: int  # billionths: that of `top`, or 0 if there is none
    seq: int  # `top` holds all the events up to this book's
    event_ns: Annotated[int, Start(-1)]  # the last event's time, or -1 after a break
    counting: int  # whether that event was within the trading hours
    first_book: int  # books are numbered, and lie at their number modulo _WAITING_BOOKS
    end_book: int
    books: Annotated[Vector[_Book], _WAITING_BOOKS]


@inlined
def most_observations(observer: EventObserver, events: int) -> int:
    """How many there can be after one more book, which releases so many events."""
    books = observer["end_book"] - observer["first_book"] + 1
    return observer["observations"] + events + books * _OBSERVATIONS_FROM_A_BOOK


@inlined
def observe_book(
    observer: EventObserver, seen: Vector[Observation], book: State, lot: float, weight: float
) -> None:
    if book["status"] != OK:
        return
    last = observer["books"][(observer["end_book"] - 1) % _WAITING_BOOKS]
    news = book["restart"] > 0 or book["open_ns"] < 0 or observer["end_book"] == 0
    for side in range(2):
        for rank in range(DEPTH):
            news |= book["px"][side, rank] != last["px"][side, rank]
    if news:
        if observer["end_book"] - observer["first_book"] == _WAITING_BOOKS:
            _take_oldest_book(observer, seen, lot, weight)
        kept = observer["books"][observer["end_book"] % _WAITING_BOOKS]
        observer["end_book"] += 1
        kept["seq"], kept["tick"], kept["follows"] = book["seq"], book["tick"], 1 - book["restart"]
        for side in range(2):
            for rank in range(DEPTH):
                kept["px"][side, rank] = book["px"][side, rank]
                kept["sz"][side, rank] = book["sz"][side, rank]


@inlined
def observe_event(
    observer: EventObserver, seen: Vector[Observation], event: Event, lot: float, weight: float
) -> None:
    while (
        observer["first_book"] < observer["end_book"]
        and observer["books"][observer["first_book"] % _WAITING_BOOKS]["seq"] < event["seq"]
    ):
        _take_oldest_book(observer, seen, lot, weight)
    if event["kind"] > MARKET:
        # A book that is crossed for an instant, or replaced at once, has lost no time.
        if event["kind"] != CROSSED and event["ts_ns"] != observer["event_ns"]:
            observer["event_ns"] = -1
        if event["kind"] == ONE_SIDED:  # no break marks its end: the next usable book does
            observer["event_ns"], observer["tick"] = -1, 0
        return
    top, side, size = observer["top"], event["side"], event["size"]
    if not (observer["tick"] and top["size"][BID, 0] and top["size"][ASK, 0]):
        return
    price = outward(side, event["price"] // observer["tick"])
    rank = rank_of(top, side, price)
    if event["seq"] <= observer["seq"] or rank == DEPTH or not top["size"][side, rank]:
        return
    step = top["price"][side, rank] - price
    if step and (event["kind"] != LIMIT or price + top["price"][1 - side, 0] <= 0):
        return  # an order that crosses the book, or its end: only its fills are flow
    kind = IMPROVE if step else JOIN
    if event["kind"] != LIMIT:
        kind = CANCEL_PART if event["kind"] == CANCEL or rank else TRADE_PART
        kind += size >= top["size"][side, rank]
    wait_ns = event["ts_ns"] - observer["event_ns"] if observer["event_ns"] >= 0 else -1
    counted_before, observer["counting"] = observer["counting"], event["level"] != 0
    observer["event_ns"] = event["ts_ns"]
    weight *= counted_before and observer["counting"] and wait_ns >= 0
    _take_event(observer, seen, max(wait_ns, 0), side, rank, kind, size, step, lot, weight)


@subroutine
def _take_event(
    observer: EventObserver,
    seen: Vector[Observation],
    wait_ns: int,
    side: int,
    rank: int,
    kind: int,
    size: int,
    step: int,
    lot: float,
    weight: float,
) -> None:
    memory, top, pace = observer["memory"], observer["top"], observer["pace"]
    wait = wait_ns / SECOND
    queue, before = top["size"][side, rank], twice_mid_of(top)
    if weight and _is_sampled(observer):
        stands_for = weight * observer["stride"]
        noted = _new_observation(observer, seen, kind, size * lot, step, stands_for)
        describe(memory, top, lot, noted["context"])
        noted["wait"], noted["far"], noted["rank"] = code_of(wait), side ^ memory["side"], rank
        noted["queue"] = queue_class(queue * lot)
        noted["gap"] = gap_class(gap_before(top, side, rank))
    if weight:
        observer["widest_spread"] = max(observer["widest_spread"], spread_of(top))
        if observer["clock_step_ns"] != 1:
            observer["clock_step_ns"] = gcd(wait_ns, observer["clock_step_ns"])
    pass_time(memory, wait)
    pace["into_step"] += min(wait, 3600.0)
    while pace["into_step"] >= REGIME_STEP_SECONDS:
        previous, memory["regime"] = memory["regime"], end_step(pace)
        observer["regime_steps"][previous, memory["regime"]] += weight * (previous > 0)
    if kind == IMPROVE:
        insert_level(top, side, rank, top["price"][side, rank] - step, size)
    elif kind in (CANCEL_ALL, TRADE_ALL):
        emptied = top["price"][side, rank]
        remove_level(top, side, rank)
        if not top["size"][side, 0]:  # a shallow feed: the next level's gap counts from this one
            top["price"][side, 0] = emptied
    else:
        top["size"][side, rank] += size if kind == JOIN else -size
    if rank:
        remember_deep(memory)
        return
    remember_touch(memory, side, kind)
    if kind >= TRADE_PART:
        remember_trade(memory, side, size * lot, min(size / queue, 1.0))
    moved = twice_mid_of(top) - before if top["size"][side, 0] else 2 * side - 1
    if moved:
        remember_move(memory, moved)
    count_in_pace(pace, moved)


@inlined
def _is_sampled(observer: EventObserver) -> bool:
    """By the golden ratio, which falls in step with no pattern of events."""
    observer["offered"] += 1
    return (observer["offered"] * 40503 & 0xFFFF) * observer["stride"] <= 0xFFFF


@inlined
def _new_observation(
    observer: EventObserver,
    seen: Vector[Observation],
    kind: int,
    lots: float,
    step: int,
    weight: float,
) -> Observation:
    """The caller of the kernel makes sure that there is room, and that it holds zeros."""
    noted = seen[observer["observations"]]
    observer["observations"] += 1
    noted["kind"], noted["size"], noted["weight"] = kind, code_of(lots), weight
    noted["step"] = min(step, 2**15 - 1)
    return noted


@subroutine
def _take_oldest_book(
    observer: EventObserver, seen: Vector[Observation], lot: float, weight: float
) -> None:
    book, top = observer["books"][observer["first_book"] % _WAITING_BOOKS], observer["top"]
    observer["first_book"] += 1
    follows = book["follows"] and book["tick"] == observer["tick"] and observer["counting"]
    for side in range(2):
        best = outward(side, book["px"][side, 0] // book["tick"])
        step = top["price"][side, 0] - best
        usable = follows and top["size"][BID, 0] and top["size"][ASK, 0]
        if usable and 0 < step < spread_of(top):
            # What is left of an order that crossed the book now rests inside the spread.
            _take_event(observer, seen, 0, side, 0, IMPROVE, book["sz"][side, 0], step, lot, weight)
    for side in range(2):
        for rank in range(DEPTH):
            price = outward(side, book["px"][side, rank] // book["tick"])
            size = book["sz"][side, rank]
            if follows and size and not top["size"][side, rank] and _is_sampled(observer):
                gap = price - top["price"][side, max(rank - 1, 0)]
                stands_for = weight * observer["stride"]
                _new_observation(observer, seen, REVEAL, size * lot, max(gap, 1), stands_for)
            top["price"][side, rank], top["size"][side, rank] = price, size
    observer["tick"], observer["seq"] = book["tick"], book["seq"]
