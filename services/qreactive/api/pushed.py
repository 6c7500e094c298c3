"""Turns a book of Python numbers into an UPDATE row, in a few microseconds."""

import math
import struct
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from qreactive.compiled.arithmetic import signed
from qreactive.compiled.kernels import kernel
from qreactive.compiled.records import Floats, Vector, new
from qreactive.messages.errors import InputError
from qreactive.messages.inputs import Inputs
from qreactive.messages.updates import ASK, BID, DEPTH, NO_ROW, NO_SIDE, Update

Levels = Sequence[Sequence[float]]  # (price, size) from the best
Aggressor = Literal["buy", "sell"]

_HIT = {"buy": ASK, "sell": BID, None: NO_SIDE}
_NUMBERS = struct.Struct(f"{4 * DEPTH + 2}d")
_MISSING = [[0.0] * (2 * (DEPTH - present)) for present in range(DEPTH + 1)]
_SOUND, _NOT_A_NUMBER, _TOO_FINE, _TOO_EARLY = range(4)
_1990_NS = 631_152_000 * 10**9  # a time in seconds, ms or µs looks earlier than this


class RowMaker:
    """Reuses one row, so each must be consumed before the next is made."""

    def __init__(self, size_decimals: int) -> None:
        self._size_decimals, self._units = size_decimals, 10.0**size_decimals
        self._buffer = bytearray(_NUMBERS.size)
        self._numbers = np.frombuffer(self._buffer, np.float64)
        self.rows = new(Update)

    def fill(
        self,
        ts_ns: int,
        kind: int,
        bids: Levels = (),
        asks: Levels = (),
        trade: tuple[float, float, Aggressor | None] = (0, 0, None),
    ) -> None:
        numbers: list[Any] = []
        try:
            for levels in (bids[:DEPTH], asks[:DEPTH]):
                for price, size in levels:
                    numbers += price, size
                numbers += _MISSING[len(levels)]
            numbers += trade[:2]
            if np.float32 in (type(numbers[0]), type(numbers[2 * DEPTH]), type(trade[0])):
                numbers = [float(str(number)) for number in numbers]  # 99.99, not 99.98999786
            _NUMBERS.pack_into(self._buffer, 0, *numbers)
            ts_ns, hit = ts_ns.__index__(), _HIT[trade[2]]
            fault = _convert(self._numbers, self._units, ts_ns, kind, hit, self.rows)
        except (TypeError, ValueError, KeyError, AttributeError, OverflowError, struct.error):
            raise InputError(
                "ts_ns must be an integer, bids and asks lists of (price, size), and a trade's "
                "side 'buy', 'sell' or None"
            ) from None
        if fault == _TOO_EARLY:
            raise InputError(f"ts_ns must be nanoseconds since 1970, and {ts_ns} is before 1990")
        if fault == _NOT_A_NUMBER:
            raise InputError("a price or a size is not a number, or is too large")
        if fault == _TOO_FINE:
            raise InputError(
                f"a size has more than {self._size_decimals} decimals; raise size_decimals"
            )


def _number(value: float | None) -> float:
    return (
        math.nan if value is None or type(value).__name__ == "NAType" else float(value)
    )  # pandas'


def fill_inputs(row: Inputs | None, given: Mapping[str, float | None] | None) -> None:
    names = row.names if row else ()
    try:
        given = {} if given is None else dict(given)
        values = [_number(given.get(name)) for name in names]
    except (TypeError, ValueError, OverflowError):
        raise InputError("inputs must be a dict of numbers, by their names") from None
    for name in given.keys() - names:
        raise InputError(f"the input {name!r} is not among those of Settings(inputs={names})")
    if any(map(math.isinf, values)):
        raise InputError("an input is infinite; pass None if it is not known")
    if row:
        row.values[0] = values


@kernel
def _convert(
    numbers: Floats, units: float, ts_ns: int, kind: int, hit: int, rows: Vector[Update]
) -> int:
    if ts_ns < _1990_NS:
        return _TOO_EARLY
    row = rows[0]
    row["ts_ns"], row["source_row"], row["kind"], row["trade_side"] = ts_ns, NO_ROW, kind, hit
    for pair in range(2 * DEPTH + 1):
        price, size = numbers[2 * pair] * 1e9, numbers[2 * pair + 1] * units
        if not (abs(size) < 4e18 and (size == 0 or abs(price) < 4e18)):
            return _NOT_A_NUMBER
        if abs(size - np.rint(size)) > 1e-6 + 1e-12 * abs(size):
            return _TOO_FINE
        step = 1  # float noise sits below twelve significant digits
        while size and abs(price) >= step * 1e12:
            step *= 10
        billionths = signed(np.rint(price / step)) * step if size else 0
        if pair == 2 * DEPTH:
            row["trade_px"], row["trade_sz"] = billionths, np.rint(size)
        else:
            row["px"][pair // DEPTH, pair % DEPTH] = billionths
            row["sz"][pair // DEPTH, pair % DEPTH] = np.rint(size)
    return _SOUND
