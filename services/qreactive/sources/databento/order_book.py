"""One instrument's book from Databento's order-by-order records."""

from typing import TypedDict

import numpy as np

from qreactive.compiled.kernels import inlined, kernel, subroutine
from qreactive.compiled.records import Matrix, Vector, new, new_matrix, unfilled
from qreactive.messages.errors import InputError
from qreactive.messages.updates import ASK, BID, GAP, NO_ROW, NO_SIDE, SNAPSHOT, TRADE, Update
from qreactive.sources.ladder import Ladder, PriceLevel, find_level, grown, resize_level, write_book
from qreactive.sources.levels import clear_side
from qreactive.sources.limits import MAX_ORDERS

ADD, CANCEL, MODIFY, CLEAR, TRADED, FILLED, NOTHING = ACTIONS = b"ACMRTFN"
F_LAST, F_TOP_OF_BOOK, F_SNAPSHOT, F_MAYBE_BAD_BOOK = 128, 64, 32, 4

_MIXER = np.uint64(0x9E3779B97F4A7C15)


class Record(TypedDict):
    """One record of MBO, or the start of one of MBP-10."""

    ts_ns: int
    row: int  # in the file, from 0
    action: int  # its letter
    side: int  # BID for Databento's B
    price: int  # billionths
    size: int  # lots
    id: int  # of the order
    flags: int


class _Order(TypedDict):
    """A slot of the hash table of resting orders."""

    id: int
    side: int
    price: int  # billionths
    size: int  # lots; 0 in a free slot


class _Memory(TypedDict):
    ladder: Ladder
    last: Record
    trade: Record  # the latest T; its size is 0 once it has been accounted for
    orders: int  # how many are resting
    in_snapshot: int
    unwritten: int  # whether a record has come since the book was last written
    unknown_orders: int  # changes to orders that were never added


class OrderBook:
    def __init__(self, tick: int, label: str) -> None:
        self._memory, self._label = new(_Memory), label
        self._memory["ladder"]["tick"], self._memory["ladder"]["kind"] = tick, SNAPSHOT
        self._levels, self._orders = new_matrix(PriceLevel, 2, 0), new(_Order)

    def step(self, records: Vector[Record], *, final: bool = False) -> Vector[Update]:
        memory = self._memory[0]
        if memory["orders"] > MAX_ORDERS:
            cause = f"a book has more than the limit of {MAX_ORDERS:,} orders"
            raise InputError(cause, self._label)
        self._levels = grown(self._levels, memory["ladder"], len(records), self._label)
        if (slots := 2 * (int(memory["orders"]) + len(records))) > len(self._orders):
            self._orders, old = new(_Order, 1 << slots.bit_length()), self._orders
            _move_orders(old, self._orders)
        rows = unfilled(Update, 3 * len(records) + 2)
        return rows[: _apply(self._memory, self._levels, self._orders, records, final, rows)].copy()

    def take_unknown_orders(self) -> int:
        """How many cancellations and changes have named an order that was never added."""
        count = int(self._memory["unknown_orders"][0])
        self._memory["unknown_orders"] = 0
        return count

    def start_session(self) -> None:
        self._memory["ladder"]["kind"] = SNAPSHOT


@kernel
def _apply(
    memories: Vector[_Memory],
    levels: Matrix[PriceLevel],
    orders: Vector[_Order],
    records: Vector[Record],
    final: bool,
    rows: Vector[Update],
) -> int:
    memory, written = memories[0], 0
    ladder, last, trade = memory["ladder"], memory["last"], memory["trade"]
    for index in range(len(records) + final):
        ended = index == len(records)
        record = last if ended else records[index]
        action, snapshot = record["action"], record["flags"] & F_SNAPSHOT > 0
        if trade["size"] and (ended or action != FILLED):
            # This venue reports no fills, so the aggressor's record is all there is.
            written += _write_trade(rows[written], trade, 1 - trade["side"], trade["price"])
            trade["size"] = 0
        # An older snapshot has no F_LAST: it ends where the next record starts.
        if memory["unwritten"] and (ended or (memory["in_snapshot"] and not snapshot)):
            written += _write_event(memory, levels, rows, written)
        if ended:
            break
        another = last["flags"] & F_LAST > 0 and record["ts_ns"] != last["ts_ns"]
        if action == CLEAR or (snapshot and (another or not memory["in_snapshot"])):
            _clear(memory, orders)
        if snapshot:
            ladder["kind"] = SNAPSHOT
        if action == TRADED:
            trade["ts_ns"], trade["side"] = record["ts_ns"], record["side"]
            trade["price"], trade["size"] = record["price"], record["size"] * (record["side"] >= 0)
        elif action == FILLED:
            trade["size"] = 0
            written += _write_fill(trade, orders, record, rows[written])
        elif action in (ADD, CANCEL, MODIFY):
            _change_order(memory, levels, orders, record)
        last["ts_ns"], last["row"], last["flags"] = record["ts_ns"], record["row"], record["flags"]
        memory["in_snapshot"], memory["unwritten"] = snapshot, True
        if record["flags"] & F_LAST:
            written += _write_event(memory, levels, rows, written)
    return written


@subroutine
def _write_event(memory: _Memory, levels: Matrix[PriceLevel], rows: Vector[Update], at: int) -> int:
    ladder, last, memory["unwritten"] = memory["ladder"], memory["last"], False
    news = write_book(ladder, levels, rows, at, last["ts_ns"], last["row"])
    if last["flags"] & F_MAYBE_BAD_BOOK:
        rows[at]["kind"], ladder["kind"] = GAP, SNAPSHOT
        return 1
    return news


@subroutine
def _write_fill(trade: Record, orders: Vector[_Order], fill: Record, row: Update) -> int:
    """A fill never changes the book: it tells that the decrease which follows is a trade."""
    order = orders[_slot(orders, fill["id"])]
    by_aggressor = fill["ts_ns"] == trade["ts_ns"] and fill["side"] == trade["side"]
    if fill["side"] == NO_SIDE or (by_aggressor and not order["size"]):
        return 0
    # It can print at another price than the one at which the order was shown.
    return _write_trade(row, fill, fill["side"], order["price"] if order["size"] else fill["price"])


@subroutine
def _write_trade(row: Update, record: Record, side: int, price: int) -> int:
    row["ts_ns"], row["source_row"], row["kind"] = record["ts_ns"], NO_ROW, TRADE
    row["trade_px"], row["trade_sz"], row["trade_side"] = price, record["size"], side
    for cleared in range(2):
        clear_side(row, cleared)
    return int(record["size"] > 0)


@inlined
def _clear(memory: _Memory, orders: Vector[_Order]) -> None:
    if memory["orders"]:
        for slot in range(len(orders)):
            orders[slot]["size"] = 0
    ladder = memory["ladder"]
    ladder["count"][BID] = ladder["count"][ASK] = memory["orders"] = 0
    ladder["kind"] = SNAPSHOT


@subroutine
def _change_order(
    memory: _Memory, levels: Matrix[PriceLevel], orders: Vector[_Order], record: Record
) -> None:
    slot = _slot(orders, record["id"])
    order = orders[slot]
    old = order["size"]
    side, price, size = record["side"], record["price"], record["size"]
    if old:
        _add_to_level(memory["ladder"], levels, order["side"], order["price"], -old)
        side = order["side"] if side == NO_SIDE or record["action"] == CANCEL else side
    memory["unknown_orders"] += old == 0 and record["action"] != ADD
    if record["action"] == CANCEL:
        price, size = order["price"], old - size
    if size > 0 and side != NO_SIDE:
        order["id"], order["side"], order["price"], order["size"] = record["id"], side, price, size
        _add_to_level(memory["ladder"], levels, side, price, size)
        memory["orders"] += old == 0
    elif old:
        _free(orders, slot)
        memory["orders"] -= 1


@subroutine
def _add_to_level(
    ladder: Ladder, levels: Matrix[PriceLevel], side: int, price: int, size: int
) -> None:
    place = find_level(ladder, levels, side, price)
    resize_level(ladder, levels, side, place, levels[side, place]["size"] + size)


@inlined
def _home(orders: Vector[_Order], order_id: int) -> int:
    return int(np.int64((np.uint64(order_id) * _MIXER) >> np.uint64(32))) & (len(orders) - 1)


@subroutine
def _slot(orders: Vector[_Order], order_id: int) -> int:
    """Where the order is, or else where it would go. The table is never more than half full."""
    slot = _home(orders, order_id)
    while orders[slot]["size"] and orders[slot]["id"] != order_id:
        slot = (slot + 1) & (len(orders) - 1)
    return slot


@inlined
def _free(orders: Vector[_Order], hole: int) -> None:
    """Moves later orders back into the hole, so that a search never stops short of one."""
    mask = len(orders) - 1
    slot = (hole + 1) & mask
    while orders[slot]["size"]:
        if (slot - _home(orders, orders[slot]["id"])) & mask >= (slot - hole) & mask:
            orders[hole], hole = orders[slot], slot
        slot = (slot + 1) & mask
    orders[hole]["size"] = 0


@kernel
def _move_orders(old: Vector[_Order], larger: Vector[_Order]) -> None:
    for order in old:
        if order["size"]:
            larger[_slot(larger, order["id"])] = order
