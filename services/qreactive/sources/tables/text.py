"""Kernels over the bytes of a table. A span is the start and the end of one cell.

pyarrow would refuse a whole block for one bad cell, and cannot read thousands marks.
"""

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.kernels import inlined, kernel, subroutine
from qreactive.sources.levels import Integers

Bytes = NDArray[np.uint8]

START, END = range(2)  # of a span
LINE, FIELDS = range(2)  # of a row
DIGITS, EXPONENT = range(2)  # of a number, which is digits * 10 ** exponent
EMPTY, NOT_A_NUMBER = 1000, 1001  # exponents that say that there is no number
UNCLEAR_MARK = "?"  # as the decimal mark: neither a point nor a comma can be read
_UNCLEAR = ord(UNCLEAR_MARK)

_LINE_FEED, _SPACE, _QUOTE, _APOSTROPHE = b"\n \"'"
_PLUS, _MINUS, _POINT, _COMMA, _ZERO, _LOWER_E = b"+-.,0e"
_DIGITS_LIMIT = 9 * 10**17  # below it, one more digit still fits 64 bits


@kernel
def split_lines(data: Bytes, delimiter: int, spans: Integers, lines: Integers) -> int:
    """Trims spaces and quotes, and leaves out empty rows. Returns the number of rows.

    `lines` gets each row's line, from 0, and its number of fields less any surplus empty ones.
    """
    width = spans.shape[1]
    at = row = line = 0
    while at < len(data):
        fields = filled = 0
        byte = delimiter
        while byte != _LINE_FEED:
            start, quoted, byte = at, False, data[at]
            while byte != _LINE_FEED and (quoted or byte != delimiter):
                quoted ^= byte == _QUOTE
                at += 1
                byte = data[at]
            end = at
            at += 1
            while start < end and _is_padding(data[start]):
                start += 1
            while start < end and _is_padding(data[end - 1]):
                end -= 1
            if fields < width:
                spans[row, fields, START], spans[row, fields, END] = start, end
            fields += 1
            filled = fields if end > start else filled
        for missing in range(fields, width):
            spans[row, missing, START] = spans[row, missing, END] = 0
        lines[row, LINE], lines[row, FIELDS] = line, max(filled, min(fields, width))
        row += filled > 0
        line += 1
    return row


@inlined
def _is_padding(byte: int) -> bool:
    return bool(byte <= _SPACE or byte == _QUOTE) and byte != 0


@inlined
def is_digit(data: Bytes, at: int, end: int) -> bool:
    return at < end and bool(_ZERO <= data[at] <= _ZERO + 9)


@kernel
def parse_numbers(data: Bytes, spans: Integers, mark: int, numbers: Integers) -> None:
    """`mark` is the decimal mark, or 0 for either. `numbers` gets digits, then exponents."""
    for row in range(len(spans)):
        start, end = spans[row, START], spans[row, END]
        numbers[DIGITS, row], numbers[EXPONENT, row] = _number(data, start, end, mark)


@subroutine
def _number(data: Bytes, at: int, end: int, mark: int) -> tuple[int, int]:
    if at == end:
        return 0, EMPTY
    sign = -1 if data[at] == _MINUS else 1
    at += data[at] == _MINUS or data[at] == _PLUS
    digits = exponent = seen = run = 0
    fraction = thousands = False
    while at < end:
        byte = data[at]
        if is_digit(data, at, end):
            fits = digits < _DIGITS_LIMIT
            digits = digits * 10 + (byte - _ZERO) if fits else digits
            exponent += (not fits) - fraction
            seen, run, at = seen + 1, run + (not fraction), at + 1
        elif not fraction and (byte == mark or (mark == 0 and byte in (_POINT, _COMMA))):
            fraction, at = True, at + 1
        elif not fraction and digits and (run == 3 or (run < 3 and not thousands)):
            length = _separator_length(data, at, end)
            if length == 0 or mark == _UNCLEAR:
                break
            thousands, run, at = True, 0, at + length
        else:
            break
    if seen and at + 1 < end and data[at] | 32 == _LOWER_E:
        direction = -1 if data[at + 1] == _MINUS else 1
        at += 1 + (data[at + 1] == _MINUS or data[at + 1] == _PLUS)
        power, seen = 0, is_digit(data, at, end)
        while is_digit(data, at, end) and power < EMPTY:
            power, at = power * 10 + (data[at] - _ZERO), at + 1
        exponent += direction * power
    if at < end or not seen or (thousands and run != 3) or abs(exponent) > 400:
        return 0, NOT_A_NUMBER
    return sign * digits, exponent


@inlined
def _separator_length(data: Bytes, at: int, end: int) -> int:
    """Of a mark between thousands: ASCII, or UTF-8's no-break and thin spaces and apostrophe."""
    if data[at] in (_POINT, _COMMA, _SPACE, _APOSTROPHE):
        return 1
    if at + 1 < end and data[at] == 0xC2 and data[at + 1] == 0xA0:
        return 2
    wide = at + 2 < end and data[at] == 0xE2 and data[at + 1] == 0x80
    return 3 if wide and data[at + 2] in (0x89, 0x99, 0xAF) else 0


@kernel
def parse_ids(data: Bytes, spans: Integers, ids: Integers) -> None:
    """Unsigned 64-bit integers, which wrap around. -1 for a cell that is not one."""
    for row in range(len(spans)):
        start, end = spans[row, START], spans[row, END]
        value = 0
        while is_digit(data, start, end):
            value, start = value * 10 + (data[start] - _ZERO), start + 1
        ids[row] = value if start == end else -1


@kernel
def hash_cells(data: Bytes, spans: Integers, hashes: Integers) -> None:
    """An empty cell gives 0."""
    for row in range(len(spans)):
        mixed = 0
        for at in range(spans[row, START], spans[row, END]):
            mixed = (mixed ^ data[at]) * 0x100000001B3
        hashes[row] = mixed


@kernel
def join_cells(data: Bytes, spans: Integers, joined: Bytes) -> None:
    at = 0
    for row in range(len(spans)):
        for source in range(spans[row, START], spans[row, END]):
            joined[at] = data[source]
            at += 1
