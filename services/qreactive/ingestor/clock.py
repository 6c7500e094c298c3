"""A symbol's clock, which no single row can move for long."""

from typing import Annotated, TypedDict

from qreactive.compiled.kernels import inlined
from qreactive.compiled.records import Start
from qreactive.ingestor.matching import Rings, trade_at
from qreactive.ingestor.sizes import FADING
from qreactive.ingestor.suspects import EARLY_TRADE, WRONG_TIME, Suspects, add_suspect
from qreactive.messages.events import CLOSED, OK, State
from qreactive.messages.updates import BOOK, NO_ROW, SECOND, Update

JITTER_NS = SECOND  # a venue's times may be so far out of order
_FIRST_LONGEST_NS = 10.0 * SECOND
_FAR_LONGER = 8  # times the longest pause of late
_FIRST_BOOKS = 2
_NONE = -1
TAKEN, STOOD_STILL, IN_DOUBT, NEW_SESSION = range(4)  # what became of a book's time


class Clock(TypedDict):
    longest_pause_ns: Annotated[float, Start(_FIRST_LONGEST_NS)]  # of late
    session_seq: int  # the session's first book
    set_by_row: int  # the source row whose time the clock shows
    # The previous book, if its time was far from the clock's, and so was not taken.
    odd_ns: Annotated[int, Start(_NONE)]
    odd_row: int


@inlined
def read_time(
    clock: Clock, suspects: Suspects, book: State, update: Update, silence_ns: int
) -> tuple[int, int]:
    """A time far from the clock's is believed once the next book agrees with it.

    Returns what became of this one, and how much time has passed.
    """
    ts_ns, agrees = update["ts_ns"], False
    elapsed = pause = ts_ns - book["ts_ns"]
    if clock["odd_ns"] != _NONE:
        odd_ns, clock["odd_ns"] = clock["odd_ns"], _NONE
        ahead = odd_ns > book["ts_ns"]
        agrees = ts_ns >= odd_ns - JITTER_NS if ahead else elapsed < -JITTER_NS
        if not agrees:
            add_suspect(suspects, WRONG_TIME, clock["odd_row"], odd_ns)
        elif not ahead:
            add_suspect(suspects, WRONG_TIME, clock["set_by_row"], book["ts_ns"])
            clock["longest_pause_ns"] = min(clock["longest_pause_ns"], _FIRST_LONGEST_NS)
            return _new_session(clock, book, update)
        else:
            pause = max(ts_ns - odd_ns, 0)
    in_flow = update["kind"] == BOOK and book["status"] == OK
    if book["status"] == CLOSED or pause > silence_ns or (pause < -silence_ns and not in_flow):
        return _new_session(clock, book, update)
    longest = clock["longest_pause_ns"] = clock["longest_pause_ns"] * FADING
    too_long = in_flow and not agrees and pause > max(_FAR_LONGER * longest, JITTER_NS)
    if too_long and book["seq"] - clock["session_seq"] < _FIRST_BOOKS:
        # The clock is no surer than this book yet. So the time is taken, but does not count.
        clock["longest_pause_ns"], clock["set_by_row"] = float(pause), update["source_row"]
        return TAKEN, 0
    if too_long or pause < -JITTER_NS:
        clock["odd_ns"], clock["odd_row"] = ts_ns, update["source_row"]
    if too_long or pause < -silence_ns:
        return IN_DOUBT, 0
    if elapsed < 0:
        return STOOD_STILL, 0
    if in_flow:
        clock["longest_pause_ns"] = max(longest, float(elapsed))
    clock["set_by_row"] = update["source_row"]
    return TAKEN, elapsed


@inlined
def _new_session(clock: Clock, book: State, update: Update) -> tuple[int, int]:
    clock["session_seq"], clock["set_by_row"] = book["seq"] + 1, update["source_row"]
    return NEW_SESSION, update["ts_ns"] - book["ts_ns"]


@inlined
def drop_early_trade(rings: Rings, suspects: Suspects, book: State, update: Update) -> None:
    """Trades are settled in turn, so one from the future would hold up all that follow it."""
    if rings["end_trade"] > rings["first_trade"]:
        last = trade_at(rings, rings["end_trade"] - 1)
        if last["ts_ns"] > max(update["ts_ns"], book["ts_ns"]) + JITTER_NS:
            add_suspect(suspects, EARLY_TRADE, NO_ROW, last["ts_ns"])
            rings["unmatched_trades"] += last["count"]
            rings["end_trade"] -= 1
            rings["marked_trade"] = min(rings["marked_trade"], rings["end_trade"])
