"""One instrument's book from Databento's order-by-order records."""

from typing import Any

import numpy as np

from qreactive.compiled.kernels import inlined, kernel, subroutine
from qreactive.messages.errors import InputError
from qreactive.messages.updates import (
    ASK,
    BID,
    GAP,
    NO_ROW,
    NO_SIDE,
    SNAPSHOT,
    TRADE,
    UPDATE,
    Records,
)
from qreactive.sources.ladder import (
    LADDER,
    SIZE,
    find_level,
    resize_level,
    with_room,
    write_book,
)
from qreactive.sources.levels import Integers, clear_side
from qreactive.sources.limits import MAX_ORDERS

ADD, CANCEL, MODIFY, CLEAR, TRADED, FILLED, NOTHING = ACTIONS = b"ACMRTFN"
F_LAST, F_TOP_OF_BOOK, F_SNAPSHOT, F_MAYBE_BAD_BOOK = 128, 64, 32, 4

# `side` is BID for Databento's B. A record of MBP-10 starts with the same fields.
RECORD = np.dtype(
    [(name, "i8") for name in ("ts_ns", "row", "action", "side", "price", "size", "id", "flags")]
)
_ORDER = np.dtype([(name, "i8") for name in ("id", "side", "price", "size")])  # free at size 0
_STATE = np.dtype(
    [
        ("ladder", LADDER),
        ("last", RECORD),
        ("trade", RECORD),  # the latest T; its size is 0 once it has been accounted for
        *((name, "i8") for name in ("orders", "in_snapshot", "unwritten", "unknown_orders")),
    ]
)
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class OrderBook:
    def __init__(self, tick: int, label: str) -> None:
        self._states, self._label = np.zeros(1, _STATE), label
        self._states["ladder"]["tick"], self._states["ladder"]["kind"] = tick, SNAPSHOT
        self._prices, self._orders = np.zeros((2, 0, 3), np.int64), np.zeros(1, _ORDER)

    def step(self, records: Records, *, final: bool = False) -> Records:
        state = self._states[0]
        if state["orders"] > MAX_ORDERS:
            cause = f"a book has more than the limit of {MAX_ORDERS:,} orders"
            raise InputError(cause, self._label)
        self._prices = with_room(self._prices, state["ladder"], len(records), self._label)
        if (slots := 2 * (int(state["orders"]) + len(records))) > len(self._orders):
            self._orders, old = np.zeros(1 << slots.bit_length(), _ORDER), self._orders
            _move_orders(old, self._orders)
        rows = np.empty(3 * len(records) + 2, UPDATE)
        return rows[: _apply(self._states, self._prices, self._orders, records, final, rows)].copy()

    def take_unknown_orders(self) -> int:
        """How many cancellations and changes have named an order that was never added."""
        count = int(self._states["unknown_orders"][0])
        self._states["unknown_orders"] = 0
        return count

    def start_session(self) -> None:
        self._states["ladder"]["kind"] = SNAPSHOT


@kernel
def _apply(
    states: Records, prices: Integers, orders: Records, records: Records, final: bool, rows: Records
) -> int:
    state, written = states[0], 0
    ladder, last, trade = state["ladder"], state["last"], state["trade"]
    for index in range(len(records) + final):
        ended = index == len(records)
        record = last if ended else records[index]
        action, snapshot = record["action"], record["flags"] & F_SNAPSHOT > 0
        if trade["size"] and (ended or action != FILLED):
            # This venue reports no fills, so the aggressor's record is all there is.
            written += _write_trade(rows[written], trade, 1 - trade["side"], trade["price"])
            trade["size"] = 0
        # An older snapshot has no F_LAST: it ends where the next record starts.
        if state["unwritten"] and (ended or (state["in_snapshot"] and not snapshot)):
            written += _write_event(state, prices, rows, written)
        if ended:
            break
        another = last["flags"] & F_LAST > 0 and record["ts_ns"] != last["ts_ns"]
        if action == CLEAR or (snapshot and (another or not state["in_snapshot"])):
            _clear(state, orders)
        if snapshot:
            ladder["kind"] = SNAPSHOT
        if action == TRADED:
            trade["ts_ns"], trade["side"] = record["ts_ns"], record["side"]
            trade["price"], trade["size"] = record["price"], record["size"] * (record["side"] >= 0)
        elif action == FILLED:
            trade["size"] = 0
            written += _write_fill(trade, orders, record, rows[written])
        elif action in (ADD, CANCEL, MODIFY):
            _change_order(state, prices, orders, record)
        last["ts_ns"], last["row"], last["flags"] = record["ts_ns"], record["row"], record["flags"]
        state["in_snapshot"], state["unwritten"] = snapshot, True
        if record["flags"] & F_LAST:
            written += _write_event(state, prices, rows, written)
    return written


@subroutine
def _write_event(state: Any, prices: Integers, rows: Records, at: int) -> int:
    ladder, last, state["unwritten"] = state["ladder"], state["last"], False
    news = write_book(ladder, prices, rows, at, last["ts_ns"], last["row"])
    if last["flags"] & F_MAYBE_BAD_BOOK:
        rows[at]["kind"], ladder["kind"] = GAP, SNAPSHOT
        return 1
    return news


@subroutine
def _write_fill(trade: Any, orders: Records, fill: Any, row: Any) -> int:
    """A fill never changes the book: it tells that the decrease which follows is a trade."""
    order = orders[_slot(orders, fill["id"])]
    by_aggressor = fill["ts_ns"] == trade["ts_ns"] and fill["side"] == trade["side"]
    if fill["side"] == NO_SIDE or (by_aggressor and not order["size"]):
        return 0
    # It can print at another price than the one at which the order was shown.
    return _write_trade(row, fill, fill["side"], order["price"] if order["size"] else fill["price"])


@subroutine
def _write_trade(row: Any, record: Any, side: int, price: int) -> int:
    row["ts_ns"], row["source_row"], row["kind"] = record["ts_ns"], NO_ROW, TRADE
    row["trade_px"], row["trade_sz"], row["trade_side"] = price, record["size"], side
    for cleared in range(2):
        clear_side(row, cleared)
    return int(record["size"] > 0)


@inlined
def _clear(state: Any, orders: Records) -> None:
    if state["orders"]:
        for slot in range(len(orders)):
            orders[slot]["size"] = 0
    ladder = state["ladder"]
    ladder["count"][BID] = ladder["count"][ASK] = state["orders"] = 0
    ladder["kind"] = SNAPSHOT


@subroutine
def _change_order(state: Any, prices: Integers, orders: Records, record: Any) -> None:
    slot = _slot(orders, record["id"])
    order = orders[slot]
    old = order["size"]
    side, price, size = record["side"], record["price"], record["size"]
    if old:
        _add_to_level(state["ladder"], prices, order["side"], order["price"], -old)
        side = order["side"] if side == NO_SIDE or record["action"] == CANCEL else side
    state["unknown_orders"] += old == 0 and record["action"] != ADD
    if record["action"] == CANCEL:
        price, size = order["price"], old - size
    if size > 0 and side != NO_SIDE:
        order["id"], order["side"], order["price"], order["size"] = record["id"], side, price, size
        _add_to_level(state["ladder"], prices, side, price, size)
        state["orders"] += old == 0
    elif old:
        _free(orders, slot)
        state["orders"] -= 1


@subroutine
def _add_to_level(ladder: Any, prices: Integers, side: int, price: int, size: int) -> None:
    place = find_level(ladder, prices, side, price)
    resize_level(ladder, prices, side, place, prices[side, place, SIZE] + size)


@inlined
def _home(orders: Records, order_id: int) -> int:
    return int(np.int64((np.uint64(order_id) * _MIXER) >> np.uint64(32))) & (len(orders) - 1)


@subroutine
def _slot(orders: Records, order_id: int) -> int:
    """Where the order is, or else where it would go. The table is never more than half full."""
    slot = _home(orders, order_id)
    while orders[slot]["size"] and orders[slot]["id"] != order_id:
        slot = (slot + 1) & (len(orders) - 1)
    return slot


@inlined
def _free(orders: Records, hole: int) -> None:
    """Moves later orders back into the hole, so that a search never stops short of one."""
    mask = len(orders) - 1
    slot = (hole + 1) & mask
    while orders[slot]["size"]:
        if (slot - _home(orders, orders[slot]["id"])) & mask >= (slot - hole) & mask:
            orders[hole], hole = orders[slot], slot
        slot = (slot + 1) & mask
    orders[hole]["size"] = 0


@kernel
def _move_orders(old: Records, new: Records) -> None:
    for order in old:
        if order["size"]:
            new[_slot(new, order["id"])] = order
