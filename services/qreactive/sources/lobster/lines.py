"""LOBSTER's lines of integers, parsed at the speed of the disk, and what a message means."""

import re
from bisect import bisect_right
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.kernels import inlined, kernel
from qreactive.compiled.records import Vector
from qreactive.messages.errors import InputError
from qreactive.messages.updates import (
    ASK,
    BID,
    BOOK,
    HALT,
    NO_SIDE,
    PRICE_SCALE,
    RESUME,
    SECOND,
    SNAPSHOT,
    Update,
)
from qreactive.sources.files.lines import line_blocks, split_line
from qreactive.sources.files.reading import Reading
from qreactive.sources.files.streams import InputFile
from qreactive.sources.levels import Integers

TIME, TYPE, ORDER_ID, SIZE, PRICE, DIRECTION = range(6)
MESSAGE_FIELDS = 6
EXECUTION, HIDDEN, AUCTION, HALT_MARKER = 4, 5, 6, 7
NO_PRICE = 9_999_999_999
PRICE_UNIT = PRICE_SCALE // 10_000  # billionths

_NUMBER = re.compile(r"[+-]?(\d{1,30}\.?\d*|\.\d+)([eE][+-]?\d{1,2})?", re.ASCII)
_GROUPED = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_EMPTY_LINES = re.compile(rb"[ \r\n]*\n")
_LARGEST = 10**13  # so that a price fits in billionths
_LATEST = 2 * 86400 * SECOND
_LINE_FEED, _RETURN, _COMMA, _MINUS, _POINT, _ZERO = b"\n\r,-.0"


def split_fields(line: str) -> list[str]:
    """Also takes what a spreadsheet makes of a line. An empty row has no fields."""
    separator = next((mark for mark in ";\t|" if mark in line), ",")
    return [field.replace(",", ".") for field in split_line(line, separator)]


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


class LobsterLines:
    """One file of a pair. A kernel takes lines as LOBSTER writes them, and Python the rest."""

    def __init__(self, file: InputFile, width: int, first_line: int, reading: Reading) -> None:
        self.file, self.rows = file, 0
        self._width, self._reading = width, reading
        self._blocks = line_blocks(file, first_line=first_line)
        self._block, self._at, self._line = b"", 0, 1
        self._line_before, self._empty_rows = first_line, list[int]()

    def fill(self, values: Integers, bad: NDArray[np.bool_]) -> int:
        """Returns the number of rows, which is short only at the end of the file."""
        count, self._line_before = 0, self._line_before + len(self._empty_rows)
        self._empty_rows.clear()
        while count < len(values):
            if self._at == len(self._block):
                (self._line, self._block), self._at = next(self._blocks, (0, b"")), 0
                if not self._block:
                    break
            data = np.frombuffer(self._block, np.uint8)
            parsed, self._at = _parse(data, self._at, values[count:])
            count, self._line = count + parsed, self._line + parsed
            if count < len(values) and self._at < len(self._block):
                if self._take_odd_line(values[count], bad[count:]):
                    count += 1
                else:
                    self._empty_rows += [self.rows + count] * (1 + self._skip_empty_lines())
        self.rows += count
        return count

    def line_of(self, row: int) -> int:
        """For a row of the latest `fill`."""
        return self._line_before + row + bisect_right(self._empty_rows, row)

    def _skip_empty_lines(self) -> int:
        match = _EMPTY_LINES.match(self._block, self._at)
        count = match[0].count(b"\n") if match else 0
        self._at, self._line = match.end() if match else self._at, self._line + count
        return count

    def _take_odd_line(self, row: Integers, bad: NDArray[np.bool_]) -> bool:
        end = self._block.index(b"\n", self._at)
        fields = split_fields(self._block[self._at : end].decode(errors="replace"))
        line, self._at, self._line = self._line, end + 1, self._line + 1
        if not fields:
            return False
        try:
            row[:] = self._values(fields)
        except ValueError as error:
            self._reading.bad_lines(InputError(str(error), str(self.file), line))
            row[:], bad[0] = 0, True
        return True

    def _values(self, fields: list[str]) -> list[int]:
        message = self._width == MESSAGE_FIELDS
        if not self._width <= len(fields) <= self._width + message:
            raise ValueError(f"expected {self._width} fields, found {len(fields)}")
        values = []
        for index, text in enumerate(fields[: self._width]):
            if not is_number(text):
                raise ValueError(f"field {index + 1} is {text[:40]!r}, which is not a number")
            number = Decimal(text)
            if _GROUPED.fullmatch(text) and not (message and index == TIME):
                raise ValueError(f"field {index + 1} seems to have a thousands separator")
            if message and index in (TIME, ORDER_ID):
                number = min(number * SECOND, Decimal(_LATEST)) if index == TIME else Decimal(0)
            elif not -_LARGEST < number < _LARGEST or number % 1:
                raise ValueError(f"field {index + 1} is {text[:40]}, not a whole number in range")
            values.append(int(max(number, Decimal(-_LARGEST))))
        if not message and min(values[1::2]) < 0:
            raise ValueError("a size is negative")
        if message and not _is_message(np.array(values)):
            raise ValueError(
                "expected seconds after midnight, a type from 1 to 7, an order id, a size of 0 or "
                "more, a price, and a direction of 1 or -1"
            )
        return values


@inlined
def _is_message(row: Integers) -> bool:
    return bool(
        0 <= row[TIME] < _LATEST
        and 1 <= row[TYPE] <= HALT_MARKER
        and row[SIZE] >= 0
        and (abs(row[DIRECTION]) == 1 or row[TYPE] >= HIDDEN)
    )


@kernel
def _parse(data: NDArray[np.uint8], start: int, values: Integers) -> tuple[int, int]:
    """Stops before the first line that is in any way unusual. Returns the rows, and where."""
    width, one = values.shape[1], np.uint64(1)
    message = width == MESSAGE_FIELDS
    at = np.uint64(start)  # unsigned, which spares numba its test for a negative index
    for count in range(len(values)):
        start = np.int64(at)  # type: ignore[assignment]
        if start == len(data):
            return count, start
        row, byte = values[count], _COMMA
        for column in range(width):
            if byte != _COMMA:
                return count, start
            negative = data[at] == _MINUS
            first = at = at + np.uint64(negative)
            value, byte = 0, data[at]
            while np.uint8(byte - _ZERO) < 10:
                value = value * 10 + (byte - _ZERO)
                at += one
                byte = data[at]
            if at - first - one >= np.uint64(13) and not (
                message and column == ORDER_ID and at > first
            ):
                return count, start
            if message and column == TIME:
                value, scale = min(value, _LATEST // SECOND) * SECOND, SECOND
                if byte == _POINT:
                    at += one
                    while np.uint8(data[at] - _ZERO) < 10:
                        scale //= 10
                        value += (data[at] - _ZERO) * scale
                        at += one
                    byte = data[at]
            if negative:
                if not message and column & 1:
                    return count, start
                value = -value
            row[column] = value
            at += one
        seventh = message and byte == _COMMA
        while byte == _RETURN or (seventh and byte != _LINE_FEED):
            byte = data[at]
            at += one
            if byte == _COMMA:
                return count, start
        if byte != _LINE_FEED or (message and not _is_message(row)):
            return count, start
    return len(values), np.int64(at)  # type: ignore[return-value]


@kernel
def take_messages(
    messages: Integers, levels: Integers, midnight_ns: int, first_row: int, rows: Vector[Update]
) -> None:
    """Also empties the levels that hold LOBSTER's dummy price."""
    for index in range(len(rows)):
        row, message = rows[index], messages[index]
        row["ts_ns"], row["source_row"] = midnight_ns + message[TIME], first_row + index
        row["kind"], row["trade_px"], row["trade_sz"], row["trade_side"] = BOOK, 0, 0, NO_SIDE
        if message[TYPE] == EXECUTION:
            row["trade_px"], row["trade_sz"] = message[PRICE] * PRICE_UNIT, message[SIZE]
            row["trade_side"] = BID if message[DIRECTION] == 1 else ASK
        elif message[TYPE] == AUCTION:
            row["kind"] = SNAPSHOT
        elif message[TYPE] == HALT_MARKER:
            row["kind"] = RESUME if message[PRICE] == 1 else HALT  # at 0, only quoting resumes
        for column in range(0, levels.shape[1], 2):
            if abs(levels[index, column]) == NO_PRICE:
                levels[index, column + 1] = 0
