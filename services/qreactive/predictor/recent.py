"""The market's Memory, from its books alone, so that it never waits for an event to be classified.

A trade that is reported after its book counts there as a cancellation, and later as a trade.
"""

from typing import Annotated, TypedDict

from qreactive.compiled.kernels import inlined, kernel, subroutine
from qreactive.compiled.records import Floats, Vector
from qreactive.learning.features import FeatureSet, squashed
from qreactive.messages.events import CLOSED, OK, State
from qreactive.messages.updates import ASK, BID, SECOND
from qreactive.model.memory.classes import TIME_CLASSES, time_class
from qreactive.model.memory.state import (
    REGIME_STEP_SECONDS,
    Memory,
    Pace,
    count_in_pace,
    end_step,
    pass_time,
    pressure_now,
    remember_deep,
    remember_move,
    remember_touch,
    remember_trade,
)
from qreactive.model.memory.top import CANCEL_ALL, CANCEL_PART, IMPROVE, JOIN, TRADE_PART, outward
from qreactive.model.price_bands import Bands, follow_prices, follow_tick, forget_the_session
from qreactive.predictor.activity import (
    Activity,
    add_to_all,
    capped,
    pass_activity,
    price_unit,
    start_session,
    usual_spread,
)
from qreactive.tuning import Tuning

MEMORY_FEATURES = FeatureSet("memory_term")
_term = MEMORY_FEATURES.add

# What the tables take from the memory. These point towards a rise, and change sign for the ask.
RUN, FRESH_RUN, LONG_RUN, PRESSURE = map(_term, ("run", "fresh_run", "long_run", "pressure"))
FLOW, MOVE, FRESH_MOVE = map(_term, ("flow", "move", "fresh_move"))
LAST_ORDER, LAST_CANCEL, LAST_TRADE = map(_term, ("last_order", "last_cancel", "last_trade"))
DIRECTION_TERMS = len(MEMORY_FEATURES)
# And these are the same for both sides.
REGIME, REGIME_SQUARED, BURST, JUST_MOVED = map(
    _term, ("regime", "regime_squared", "burst", "just_moved")
)
MEMORY_TERMS = len(MEMORY_FEATURES)


class Recent(TypedDict):
    memory: Memory
    pace: Pace
    activity: Activity
    bands: Bands
    ts_ns: int  # of the last book
    in_break: int  # whether time passed without a usable book before that timestamp
    price: Annotated[Vector[int], 2]  # billionths: the best quotes of the last usable book
    size: Annotated[Vector[int], 2]  # size units; 0 before the first
    traded: Annotated[Vector[int], 2]  # size units that have hit each side since


@inlined
def follow_book(recent: Recent, book: State, lot: float, tuning: Tuning) -> None:
    memory, pace, seconds = recent["memory"], recent["pace"], max(book["open_ns"], 0) * (1 / SECOND)
    pass_time(memory, seconds)
    pace["into_step"] += min(seconds, 3600.0)
    while pace["into_step"] >= REGIME_STEP_SECONDS:
        memory["regime"] = end_step(pace)
    if book["ts_ns"] != recent["ts_ns"]:
        recent["in_break"] = book["open_ns"] < 0
    counts = not recent["in_break"]  # trades without their time would raise the rate
    for side in range(2):
        recent["traded"][side] = (recent["traded"][side] + book["traded"][side]) * counts
    activity = recent["activity"]
    if book["ts_ns"] - recent["ts_ns"] > tuning["session_gap"] * SECOND:
        start_session(activity, tuning["first_guess_seconds"])
        forget_the_session(recent["bands"])
    recent["ts_ns"] = book["ts_ns"]
    if seconds:
        pass_activity(activity, seconds)
    if counts and (book["traded"][BID] or book["traded"][ASK]):
        traded = (book["traded"][BID] + book["traded"][ASK]) * lot
        add_to_all(activity["traded"], capped(activity, traded, tuning["largest_size"]))
    if book["status"] == CLOSED:
        forget_the_session(recent["bands"])
    if book["status"] != OK:
        return
    queue = (book["sz"][BID, 0] + book["sz"][ASK, 0]) * lot / 2
    activity["queues"] += capped(activity, queue, tuning["largest_size"])
    activity["books"] += 1
    spread = (book["px"][ASK, 0] - book["px"][BID, 0]) / book["tick"]
    activity["spreads"] += min(spread, tuning["largest_size"] * usual_spread(activity))
    activity["spread_books"] += 1
    follows = recent["size"][BID] > 0 and not (
        book["open_ns"] < 0 and (book["restart"] or not counts)
    )
    if book["tick"] != recent["bands"]["tick"]:
        follow_tick(recent["bands"], book["tick"], book["px"], book["sz"])
    if book["px"][BID, 0] != recent["price"][BID] or book["px"][ASK, 0] != recent["price"][ASK]:
        follow_prices(recent["bands"], book["px"], book["sz"])
    touched = False
    first = ASK if book["px"][ASK, 0] > recent["price"][ASK] or recent["traded"][ASK] else BID
    for side in (first, 1 - first):
        price, size = book["px"][side, 0], book["sz"][side, 0]
        if follows and (
            price != recent["price"][side] or size != recent["size"][side] or recent["traded"][side]
        ):
            ticks_out = outward(side, price - recent["price"][side]) // book["tick"]
            _follow_side(recent, side, ticks_out, size, lot)
            touched = True
        recent["price"][side], recent["size"][side], recent["traded"][side] = price, size, 0
    if not touched:
        remember_deep(memory)


@subroutine
def adopt_quotes(recent: Recent, book: State) -> None:
    """Of a book whose changes are no order flow."""
    for side in range(2):
        recent["price"][side], recent["size"][side] = book["px"][side, 0], book["sz"][side, 0]


@inlined
def _follow_side(recent: Recent, side: int, ticks_out: int, size: int, lot: float) -> None:
    memory, traded, before = recent["memory"], recent["traded"][side], recent["size"][side]
    kind = TRADE_PART if traded else CANCEL_PART
    if ticks_out:
        kind = kind + 1 if ticks_out > 0 else IMPROVE
        remember_move(memory, outward(side, ticks_out))
        units = ticks_out / price_unit(recent["activity"])
        add_to_all(recent["activity"]["moves"], min(abs(units), 10.0) / 2)
        recent["activity"]["drift"] += (2 * side - 1) * units / 2
    elif size > before and not traded:
        kind = JOIN
    just_hit = memory["trade_age"] == 0 and memory["side"] == side
    same_order = just_hit and memory["last"] == TRADE_PART
    if same_order and traded:
        memory["last"] = kind  # one more of its fills
    else:
        remember_touch(memory, side, kind)
    if ticks_out or not (same_order and traded):
        count_in_pace(recent["pace"], ticks_out)
    if traded:
        remember_trade(memory, side, traded * lot, min(traded / before, 1.0))


@kernel
def follow_books(
    recents: Vector[Recent], books: Vector[State], lot: float, tunings: Vector[Tuning]
) -> None:
    for book in books:
        follow_book(recents[0], book, lot, tunings[0])


@inlined
def write_terms(memory: Memory, slowest: int, busiest: int, terms: Floats) -> None:
    """As the bid sees them. `slowest` and `busiest` are the regimes that the model has seen."""
    sign, last, moved = 2 * memory["side"] - 1, memory["last"], 2 * memory["moved_towards"] - 1
    just_moved = freshness(memory["move_age"])
    terms[RUN], terms[FRESH_RUN] = memory["run"], memory["run"] * freshness(memory["trade_age"])
    terms[LONG_RUN], terms[FLOW] = memory["long_run"], memory["flow"]
    terms[PRESSURE] = squashed(pressure_now(memory), 2.0)
    terms[MOVE], terms[FRESH_MOVE] = moved, moved * just_moved
    terms[LAST_ORDER] = -sign * (last <= IMPROVE)
    terms[LAST_CANCEL] = sign * (CANCEL_PART <= last <= CANCEL_ALL)
    terms[LAST_TRADE] = sign * (last >= TRADE_PART)
    middle = (slowest + busiest) / 2
    nearest_seen = min(max(memory["regime"], slowest), busiest)
    regime = (nearest_seen - middle) / 4 if memory["regime"] else 0.0
    terms[REGIME], terms[REGIME_SQUARED] = regime, regime * regime
    terms[BURST], terms[JUST_MOVED] = memory["burst"] / (memory["burst"] + 8), just_moved


@inlined
def freshness(seconds: float) -> float:
    return 1 - time_class(seconds) / (TIME_CLASSES - 1)
