"""Infers trades from a running volume and turnover, for snapshots that come without any.

The two give the mean price of what traded between two books. Queues that the price has passed are
taken to have traded, as far as that mean allows. The rest goes to the two shown prices around it.
"""

import math
from typing import TypedDict

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.arithmetic import gcd
from qreactive.compiled.kernels import inlined, kernel, subroutine
from qreactive.compiled.records import Vector, as_records, new
from qreactive.messages.updates import ASK, BID, BOOK, DEPTH, PRICE_SCALE, TRADE, Update
from qreactive.sources.levels import Integers, new_rows
from qreactive.sources.limits import LARGEST

VOLUME, TURNOVER, LAST_PRICE = range(3)  # the columns of `totals`, NaN where they are missing

_MOST_TRADES = 2 * DEPTH + 2  # between two books
_ROUND_NUMBERS = np.array([1, 1.5, 1.6, 2, 2.5, 3, 4, 5, 6, 8, 9, 10])  # of a contract's size
_ROW, _SIDE, _PRICE, _SIZE = range(4)
_FAR = 1000.0 * PRICE_SCALE  # added to the distance of a price that lies the wrong way


class _Memory(TypedDict):
    volume: float  # lots, at the last book
    turnover: float
    fallen: int  # whether the last book's volume was below that
    paid: float  # the turnover of all steps so far
    worth: float  # and their lots times the last price or the mid
    found: int  # trades, in this call


class RunningTotals:
    """One symbol's."""

    def __init__(self, size_decimals: int, max_silence_ns: int) -> None:
        self._lot, self._max_silence_ns = 10**size_decimals, max_silence_ns
        self._memory, self._last_book = new(_Memory), new(Update)
        self._memory["volume"] = math.nan

    def with_trades(self, rows: Vector[Update], totals: NDArray[np.float64]) -> Vector[Update]:
        books = as_records(Update, np.concatenate([self._last_book, rows]))
        self._last_book = books[-1:].copy()
        found = np.empty((_MOST_TRADES * len(rows), 4), np.int64)
        _infer(self._memory, books, totals, self._lot, self._max_silence_ns, found)
        found = found[: self._memory[0]["found"]]
        trades = new_rows(rows["ts_ns"][found[:, _ROW]], TRADE)
        trades["trade_side"], trades["trade_px"], trades["trade_sz"] = found[:, _SIDE:].T
        return as_records(Update, np.insert(rows, found[:, _ROW], trades))


@kernel
def _infer(
    memories: Vector[_Memory],
    books: Vector[Update],
    totals: NDArray[np.float64],
    lot: int,
    max_silence_ns: int,
    found: Integers,
) -> None:
    memory = memories[0]
    memory["found"] = 0
    for row in range(len(totals)):
        old, now, total = books[row], books[row + 1], totals[row]
        lots, paid = total[VOLUME] - memory["volume"], total[TURNOVER] - memory["turnover"]
        follows = abs(now["ts_ns"] - old["ts_ns"]) <= max_silence_ns
        # One low total may be a slip. A second one starts a new day.
        memory["fallen"] = lots < 0 and follows and not memory["fallen"]
        if memory["fallen"] or math.isnan(total[VOLUME]):
            continue
        memory["volume"], memory["turnover"] = total[VOLUME], total[TURNOVER]
        trading = now["kind"] == BOOK and _is_open(old) and _is_open(now)
        if follows and trading and 0.5 < lots * lot < LARGEST:
            price = _mean_price(memory, old, now, lots, paid, total[LAST_PRICE])
            size = round(lots * lot)
            step = gcd(gcd(size, lot), gcd(old["sz"][BID, 0], old["sz"][ASK, 0]))
            _share_out(memory, old, now, size, step, price, row, found)


@inlined
def _is_open(book: Update) -> bool:
    px, sz = book["px"], book["sz"]
    return bool(sz[BID, 0] > 0 and sz[ASK, 0] > 0 and px[BID, 0] < px[ASK, 0])


@inlined
def _touched_prices(old: Update, now: Update) -> tuple[int, int]:
    return min(old["px"][BID, 0], now["px"][BID, 0]), max(old["px"][ASK, 0], now["px"][ASK, 0])


@subroutine
def _mean_price(
    memory: _Memory, old: Update, now: Update, lots: float, paid: float, last_price: float
) -> float:
    """In billionths. Where the turnover is missing or absurd, the last price, or else the mid."""
    low, high = _touched_prices(old, now)
    mid = (low + high) / 2
    # Near zero the mid can be half of the price that was paid.
    usual = (
        last_price * PRICE_SCALE if last_price and low <= last_price * PRICE_SCALE <= high else mid
    )
    if paid * usual > 0:
        memory["paid"] += abs(paid)
        memory["worth"] += lots * abs(usual) / PRICE_SCALE
        price: float = paid / lots / _round_number(memory["paid"] / memory["worth"]) * PRICE_SCALE
        if abs(price - mid) <= DEPTH * (high - low):
            return price
    # A last price of 0 stands for none, unless the market is there.
    is_given = abs(last_price) > 0 or (last_price == 0 and low <= 0 <= high)
    return last_price * PRICE_SCALE if is_given else mid


@inlined
def _round_number(ratio: float) -> float:
    power: float = 10.0 ** np.floor(np.log10(ratio))
    nearest = power
    for number in _ROUND_NUMBERS:
        if abs(number * power - ratio) < abs(nearest - ratio):
            nearest = number * power
    return nearest


@subroutine
def _share_out(
    memory: _Memory,
    old: Update,
    now: Update,
    left: int,
    step: int,
    mean: float,
    row: int,
    found: Integers,
) -> None:
    """`mean` is the mean price of what is `left`, and every size is a multiple of `step`."""
    low, high = _touched_prices(old, now)
    for side in range(2):
        for rank in range(DEPTH):
            price, size = old["px"][side, rank], old["sz"][side, rank]
            if left and size and (now["px"][side, 0] - price) * (2 * side - 1) > 0:
                share = min(
                    _largest_share(mean - low, price - low),
                    _largest_share(high - mean, high - price),
                )
                size = min(size // step, round(left * share / step)) * step
                _add(memory, found, row, side, price, size)
                mean = (mean * left - float(price) * size) / max(left - size, 1)
                left -= size
    below, below_side = _nearest_shown(old, now, mean, -1)
    above, above_side = _nearest_shown(old, now, mean, 1)
    share = (mean - below) / (above - below) if above > below else 1.0
    size = round(left * min(max(share, 0.0), 1.0) / step) * step
    _add(memory, found, row, above_side, above, size)
    _add(memory, found, row, below_side, below, left - size)


@inlined
def _largest_share(mean_inside: float, price_inside: int) -> float:
    """The share that can trade at a price, and leave the rest's mean inside a bound."""
    return min(max(mean_inside / price_inside, 0.0), 1.0) if price_inside > 0 else 1.0


@subroutine
def _nearest_shown(old: Update, now: Update, mean: float, direction: int) -> tuple[int, int]:
    """The nearest price that way, or failing that any way, and its side. The new book prevails."""
    nearest, nearest_side, least = 0, BID, math.inf
    for age in range(2):
        book = old if age else now
        for side in range(2):
            for rank in range(DEPTH):
                distance = (book["px"][side, rank] - mean) * direction
                distance = distance if distance >= 0 else abs(mean) + _FAR - distance
                if book["sz"][side, rank] and distance < least:
                    nearest, nearest_side, least = book["px"][side, rank], side, distance
    return nearest, nearest_side


@inlined
def _add(memory: _Memory, found: Integers, row: int, side: int, price: int, size: int) -> None:
    if size:
        trade = found[memory["found"]]
        trade[_ROW], trade[_SIDE], trade[_PRICE], trade[_SIZE] = row, side, price, size
        memory["found"] += 1
