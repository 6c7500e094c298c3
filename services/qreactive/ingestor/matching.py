"""Tells market orders from cancellations, by matching trades to decreases in size.

A trade may come before or after its decrease, so both wait in a ring. A trade is settled once the
book's clock is a window past it, and a change is released once every trade that could claim it is.

On a conflated feed, new orders may hide the decrease. What is left of such a trade joins the
nearest change at its price, and is released as a limit order and a market order of equal size.
"""

from typing import Annotated, TypedDict

import numpy as np

from qreactive.compiled.kernels import apart, inlined, subroutine
from qreactive.compiled.records import SCRATCH, Vector
from qreactive.messages.events import CANCEL, LIMIT, MARKET, Event
from qreactive.messages.updates import NO_SIDE, Update

RING = 2048  # when it is full, the oldest entry is settled early
NEVER = 2**62
UNSEEN = -1  # a kind of Change: a price out of sight in one of two books, whose `size` is the new


class Change(TypedDict):
    """An Event in waiting. A decrease waits as a CANCEL, of which `traded` has been claimed."""

    seq: int
    ts_ns: int
    kind: int
    side: int
    price: int  # billionths
    size: int  # size units, as are the volumes below
    level: int
    queue: int
    inner: int
    opposite: int
    traded: int
    refilled: int  # traded at this price, beyond any decrease
    span_ns: int  # on a conflated feed, it happened at most so long before `ts_ns`


class Trade(TypedDict):
    """Fills of one time, side and price that have not yet found their decrease."""

    ts_ns: int
    side: int
    price: int  # billionths
    size: int  # size units
    count: int


class Rings(TypedDict):
    """Entries are numbered from the start, and lie at their number modulo RING."""

    window_ns: int  # the furthest that a trade is from its decrease
    conflated: int
    first_change: int
    end_change: int
    first_trade: int
    end_trade: int
    marked_trade: int  # the first that no book has followed yet
    trades: int  # how many have come
    unmatched_trades: int
    refilled_trades: int
    released: int  # how many events this call of the kernel has written
    # Of these, only the entries in use are stored.
    change: Annotated[Vector[Change], RING, SCRATCH]
    trade: Annotated[Vector[Trade], RING, SCRATCH]


@inlined
def change_at(rings: Rings, number: int) -> Change:
    return rings["change"][number & RING - 1]


@inlined
def trade_at(rings: Rings, number: int) -> Trade:
    return rings["trade"][number & RING - 1]


@inlined
def new_change(rings: Rings) -> Change:
    rings["end_change"] += 1
    return change_at(rings, rings["end_change"] - 1)


@apart
def drop_flow_since(rings: Rings, seq: int) -> None:
    kept = rings["first_change"]
    for index in range(rings["first_change"], rings["end_change"]):
        change = change_at(rings, index)
        if change["seq"] < seq or change["kind"] > MARKET:
            rings["change"][kept % RING] = change
            kept += 1
    rings["end_change"] = kept


@subroutine
def add_trade(rings: Rings, update: Update, first_own_change: int) -> None:
    """It first claims the changes of its own row, which begin at `first_own_change`."""
    side, price, size = update["trade_side"], update["trade_px"], update["trade_sz"]
    rings["trades"] += 1
    for index in range(first_own_change, rings["end_change"]):
        change = change_at(rings, index)
        if _could_be(change, side, price):
            size -= _claim(change, size)
    if size == 0:
        return
    if rings["end_trade"] > rings["first_trade"]:
        last = trade_at(rings, rings["end_trade"] - 1)
        if last["ts_ns"] == update["ts_ns"] and last["price"] == price and last["side"] == side:
            last["size"] += size
            last["count"] += 1
            return
    if rings["end_trade"] - rings["first_trade"] == RING:
        _settle_oldest_trade(rings)
    trade = trade_at(rings, rings["end_trade"])
    rings["end_trade"] += 1
    trade["ts_ns"], trade["side"], trade["price"] = update["ts_ns"], side, price
    trade["size"], trade["count"] = size, 1


@inlined
def _could_be(change: Change, side: int, price: int) -> bool:
    return bool(
        change["price"] == price
        and change["kind"] == CANCEL
        and change["traded"] < change["size"]
        and (side == NO_SIDE or side == change["side"])
    )


@inlined
def _claim(change: Change, size: int) -> int:
    claimed: int = min(size, change["size"] - change["traded"])
    change["traded"] += claimed
    return claimed


@subroutine
def _settle_oldest_trade(rings: Rings) -> None:
    """It claims decreases at its own time first, then those of its own size, then the nearest."""
    trade, window = trade_at(rings, rings["first_trade"]), rings["window_ns"]
    rings["first_trade"] += 1
    left = trade["size"]
    while left:
        best, best_cost = -1, NEVER
        for index in range(rings["first_change"], rings["end_change"]):
            change = change_at(rings, index)
            cost = _distance(change, trade)
            if cost <= window and _could_be(change, trade["side"], trade["price"]):
                if cost:
                    cost += window + 1
                    if change["size"] - change["traded"] != left:
                        cost += window + 1
                elif change["size"] - change["traded"] != left:
                    cost = 1
                if cost < best_cost:
                    best, best_cost = index, cost
        if best < 0:
            break
        left -= _claim(change_at(rings, best), left)
    # Fills of one time and price were joined; count the share that found no decrease.
    without_decrease = int(np.ceil(trade["count"] * (left / trade["size"])))
    if left and _refill(rings, trade, left):
        rings["refilled_trades"] += without_decrease
    else:
        rings["unmatched_trades"] += without_decrease


@inlined
def _distance(change: Change, trade: Trade) -> int:
    late: int = trade["ts_ns"] - change["ts_ns"]
    return max(late, -late - change["span_ns"], 0)


@inlined
def _refill(rings: Rings, trade: Trade, size: int) -> bool:
    """Gives `size` to the nearest change that can hide a trade, if there is one."""
    nearest, least = -1, rings["window_ns"] + 1
    for index in range(rings["first_change"], rings["end_change"]):
        change = change_at(rings, index)
        hides = change["kind"] == UNSEEN or (rings["conflated"] > 0 and change["kind"] < MARKET)
        same = change["price"] == trade["price"] and trade["side"] in (NO_SIDE, change["side"])
        if hides and same and _distance(change, trade) < least:
            nearest, least = index, _distance(change, trade)
    if nearest >= 0:
        change_at(rings, nearest)["refilled"] += size
    return nearest >= 0


@inlined
def release(rings: Rings, now: int, seq: int, events: Vector[Event], free: int) -> None:
    """Write out what is settled at `now`, and as much more as leaves `free` entries in the ring."""
    window = rings["window_ns"]
    while (
        rings["first_trade"] < rings["end_trade"]
        and trade_at(rings, rings["first_trade"])["ts_ns"] + window < now
    ):
        _settle_oldest_trade(rings)
    first = count = rings["released"]
    while rings["first_change"] < rings["end_change"]:
        change = change_at(rings, rings["first_change"])
        if change["ts_ns"] + 2 * window >= now:
            if rings["end_change"] - rings["first_change"] <= RING - free:
                break
            while (
                rings["first_trade"] < rings["end_trade"]
                and trade_at(rings, rings["first_trade"])["ts_ns"] <= change["ts_ns"]
            ):
                _settle_oldest_trade(rings)
        rings["first_change"] += 1
        traded = change["traded"]
        if change["refilled"] or change["kind"] == UNSEEN:
            count = _write_refilled(events, count, change, seq)
            continue
        if traded and count > first and _same_order(events[count - 1], change):
            events[count - 1]["size"] += traded
        elif traded:
            _write(events[count], change, seq, MARKET, traded, 0)
            count += 1
        if traded < change["size"] or change["kind"] > MARKET:
            _write(events[count], change, seq, change["kind"], change["size"] - traded, traded)
            count += 1
    rings["released"] = count


@apart
def _write_refilled(events: Vector[Event], count: int, change: Change, seq: int) -> int:
    """The new orders go first, since nothing shows that the queue was ever used up."""
    refilled = change["refilled"]
    if not refilled:
        return count
    if change["kind"] == UNSEEN:
        added = max(change["size"] + refilled - change["queue"], 0)
    else:
        added = refilled + (change["size"] if change["kind"] == LIMIT else 0)
        _write(events[count], change, seq, LIMIT, added, 0)
        count += 1
    _write(events[count], change, seq, MARKET, change["traded"] + refilled, -added)
    return count + 1


@inlined
def _same_order(event: Event, change: Change) -> bool:
    """One marketable order arrives as several fills with one time."""
    return bool(
        event["kind"] == MARKET
        and event["ts_ns"] == change["ts_ns"]
        and event["price"] == change["price"]
        and event["side"] == change["side"]
    )


@inlined
def _write(event: Event, change: Change, known_seq: int, kind: int, size: int, gone: int) -> None:
    event["seq"], event["known_seq"], event["ts_ns"] = change["seq"], known_seq, change["ts_ns"]
    event["kind"], event["side"], event["price"] = kind, change["side"], change["price"]
    event["size"], event["level"], event["queue"] = size, change["level"], change["queue"] - gone
    event["inner"], event["opposite"] = change["inner"], change["opposite"]
