"""A table's times, as nanoseconds since 1970 in UTC."""

import re
from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from qreactive.compiled.kernels import inlined, kernel, subroutine
from qreactive.messages.errors import InputError
from qreactive.messages.updates import SECOND
from qreactive.sources.levels import Integers
from qreactive.sources.limits import LARGEST
from qreactive.sources.tables.cells import Cells
from qreactive.sources.tables.numbers import scaled
from qreactive.sources.tables.text import DIGITS, EMPTY, EXPONENT, Bytes, is_digit

UNIT_DECIMALS = {"s": 9, "ms": 6, "us": 3, "ns": 0}

_UNREAD, _ZONED, _LOCAL, _CLOCK = range(4)  # _CLOCK is a time of day without a date
_DAY = 86400 * SECOND
_EARLIEST = 631_152_000 * SECOND  # 1990: from then until LARGEST, the size tells the unit
_QUARTER = 900 * SECOND  # every zone's clock changes on a quarter of an hour
_COLON, _DASH, _PLUS, _POINT, _COMMA, _ZERO, _SPACE, _LOWER_Z = b":-+.,0 z"
_DATE = re.compile(r"(\d{1,4})([-/.])(\d\d?)\2(\d{1,4})\b|(\d{4})(\d\d)(\d\d)(?!\d)", re.ASCII)
_DATED = re.compile(r"([-/.\d]{6,10})(?:[ TD_-]|, ) *(?=\d\d?:)", re.ASCII | re.IGNORECASE)
_HALF_DAY = re.compile(r"(\d\d?)(:[\d:.,]+)\s*([ap])\.?m\.?(.*)", re.ASCII | re.IGNORECASE)
_EXAMPLE = "2024-03-01T09:30:00.123Z"


def read_times(
    cells: Cells,
    column: int,
    *,
    unit: str | None = None,
    zone: ZoneInfo | None = None,
    day: int | date | None = None,
) -> Integers:
    """`day` is the column, or the date, that completes a bare time of day."""
    array = cells.array(column)
    if array is not None and pa.types.is_timestamp(array.type):
        values = _epoch(cells, column, cells.numbers([column])[:, :, 0], array.type.unit)
        forms = np.full(len(cells), _ZONED if array.type.tz else _LOCAL)
    else:
        numbers = cells.any_numbers(column)
        if (unread := numbers[EXPONENT] > EMPTY).any():
            # A program may have written the times, whatever the locale of the prices.
            numbers[:, unread] = cells.any_numbers(column, either_mark=True)[:, unread]
        values, forms = _written(cells, column, numbers[EXPONENT] > EMPTY)
        if (numeric := numbers[EXPONENT] <= EMPTY).any():
            numbers[:, ~numeric] = [[1], [9 if unit is None else 0]]
            values[numeric], forms[numeric] = _epoch(cells, column, numbers, unit)[numeric], _ZONED
    if (clock := forms == _CLOCK).any():
        values[clock] += _days(cells, column, clock, day)[clock]
    if (local := forms >= _LOCAL).any():
        values -= _offsets(cells, column, values, local, zone)
    cells.reject((values < 0) | (values > LARGEST), column, "is not a time from 1970 to 2096")
    return values


def _epoch(cells: Cells, column: int, numbers: Integers, unit: str | None) -> Integers:
    cells.reject(numbers[EXPONENT] == EMPTY, column, "is missing")
    if (
        len(cells) > 1
        and (numbers[EXPONENT] >= 4).all()
        and (np.abs(numbers[DIGITS]) < 10**7).all()
    ):
        rounded = numbers[DIGITS] > 1
        cells.reject(rounded, column, "has lost its last digits, as in a spreadsheet")
    if unit:
        return scaled(numbers, UNIT_DECIMALS[unit])
    values = np.zeros(len(cells), np.int64)
    for decimals in UNIT_DECIMALS.values():
        guess = scaled(numbers, decimals)
        values = np.where((guess >= _EARLIEST) & (guess <= LARGEST), guess, values)
    cause = "is not a time since 1990 in s, ms, us or ns (name the column ts_s, ts_ms, ts_us or "
    cells.reject(values == 0, column, cause + "ts_ns to state its unit)")
    return values


def _written(cells: Cells, column: int, wanted: np.ndarray) -> tuple[Integers, Integers]:
    values, forms = np.zeros((2, len(cells)), np.int64)
    if not wanted.any():
        return values, forms
    _parse_times(*cells.text(column), values, forms)
    odd = np.flatnonzero(wanted & (forms == _UNREAD))
    texts, ambiguous = [], np.zeros(len(cells), bool)
    for row in odd.tolist():
        try:
            texts.append(_as_iso(cells.cell(row, column)).encode())
        except InputError:
            texts.append(b"")
            ambiguous[row] = True
    ends = np.cumsum([0, *map(len, texts)])
    again = np.zeros((2, len(odd)), np.int64)
    _parse_times(np.frombuffer(b"".join(texts), np.uint8), np.c_[ends[:-1], ends[1:]], *again)
    values[odd], forms[odd] = again
    cells.reject(ambiguous, column, f"could have its day or its month first (write {_EXAMPLE})")
    cells.reject(wanted & (forms == _UNREAD), column, f"is not a time such as {_EXAMPLE}")
    return values, forms


def _as_iso(text: str) -> str:
    """From a locale's or a database's way to write a time."""
    day = ""
    if dated := _DATED.match(text):
        day, text = f"{_date(dated[1])} ", text[dated.end() :]
    if half := _HALF_DAY.fullmatch(text):
        text = f"{int(half[1]) % 12 + 12 * (half[3] in 'pP')}{half[2]}{half[4]}"
    return day + re.sub(r"^(?=\d:)", "0", re.sub(r" ?(UTC|GMT)$", "Z", text))


def _date(text: str) -> date | None:
    if not (match := _DATE.match(text)):
        return None
    first, second, third = (int(part) for part in match.groups() if part and part.isdigit())
    if first <= 31 < third:
        if match[2] != "." and first != second and max(first, second) <= 12:
            raise InputError("ambiguous date")
        first, second, third = (third, first, second) if second > 12 else (third, second, first)
    try:
        return date(first, second, third) if 1970 <= first <= 2096 else None
    except ValueError:
        return None


def _days(cells: Cells, column: int, clock: np.ndarray, day: int | date | None) -> Integers:
    if isinstance(day, int):
        codes, labels = cells.labels(day)
        try:
            dates = [_date(label) for label in labels]
        except InputError:
            dates = [None] * len(labels)
        column, cause = day, "is not a date such as 2024-03-01"
    else:
        codes, dates = np.zeros(len(cells), np.int64), [day]
        cause = "has no date (add a date column, or a date such as 2024-03-01 to the file's name)"
    days = np.array([(one - date(1970, 1, 1)).days if one else -1 for one in dates])[codes]
    cells.reject(clock & (days < 0), column, cause)
    return days * _DAY  # type: ignore[no-any-return]


def _offsets(
    cells: Cells, column: int, values: Integers, local: np.ndarray, zone: ZoneInfo | None
) -> Integers:
    reading = cells.reading
    if zone is None and reading.settings.timezone is None:
        reading.note("Times without a zone are taken as UTC. If they are not, pass --timezone.")
    zone = zone or reading.settings.zone()
    quarters, quarter_of = np.unique(values.clip(0, LARGEST) // _QUARTER, return_inverse=True)
    walls = [datetime.fromtimestamp(quarter * 900, UTC) for quarter in quarters.tolist()]
    before, after = (
        np.array([(wall - wall.replace(tzinfo=zone, fold=fold)).total_seconds() for wall in walls])
        for fold in (0, 1)
    )
    cause = f"is skipped or repeated when the clocks of {zone} change (write it with its offset)"
    cells.reject(local & (before != after)[quarter_of], column, cause)
    return np.where(local, before.astype(np.int64)[quarter_of] * SECOND, 0)


@kernel
def _parse_times(data: Bytes, spans: Integers, values: Integers, forms: Integers) -> None:
    """ISO 8601, with or without the date, the seconds and the zone."""
    for row in range(len(spans)):
        at, end = spans[row, 0], spans[row, 1]
        days, form = 0, _CLOCK
        if end - at > 11 and data[at + 4] == _DASH and data[at + 7] == _DASH:
            year = _pair(data, at, end) * 100 + _pair(data, at + 2, end)
            days = _days_since_1970(year, _pair(data, at + 5, end), _pair(data, at + 8, end))
            at, form = at + 11, _LOCAL
        seconds = _pair(data, at, end) * 3600 + _sixtieths(data, at + 2, end) * 60
        at, fraction, scale = at + 5, 0, SECOND
        if at < end and data[at] == _COLON:
            seconds, at = seconds + _sixtieths(data, at, end), at + 3
            if at < end and data[at] in (_POINT, _COMMA):
                at += 1
                while is_digit(data, at, end):
                    scale //= 10
                    fraction, at = fraction + (data[at] - _ZERO) * scale, at + 1
        sound = days >= 0 and 0 <= seconds < 86400
        at += at < end and data[at] == _SPACE
        if form == _LOCAL and at < end and data[at] | 32 == _LOWER_Z:
            at, form = at + 1, _ZONED
        elif form == _LOCAL and at < end and data[at] in (_PLUS, _DASH):
            offset, rest = _pair(data, at + 1, end) * 3600, end - at - 3
            if rest:
                offset += 60 * (_pair(data, at + 3, end) if rest == 2 else 0)
                offset += 60 * (_sixtieths(data, at + 3, end) if rest != 2 else 0)
            sound &= 0 <= offset < 86400 and rest <= 3
            seconds, at, form = seconds + (offset if data[at] == _DASH else -offset), end, _ZONED
        values[row] = (days * 86400 + seconds) * SECOND + fraction
        forms[row] = form if sound and at == end else _UNREAD


@subroutine
def _pair(data: Bytes, at: int, end: int) -> int:
    """Two digits, or a number so far below zero that any sum with it is too."""
    if is_digit(data, at, end) and is_digit(data, at + 1, end):
        return int((data[at] - _ZERO) * 10 + (data[at + 1] - _ZERO))
    return -(10**6)


@subroutine
def _sixtieths(data: Bytes, at: int, end: int) -> int:
    value = _pair(data, at + 1, end)
    return value if 0 <= value < 60 and data[at] == _COLON else -(10**6)


@inlined
def _days_since_1970(year: int, month: int, day: int) -> int:
    if not (1970 <= year < 2100 and 1 <= month <= 12):
        return -1
    leap = year % 4 == 0
    length = 28 + leap if month == 2 else 30 + (month + month // 8) % 2
    before = (367 * month - 362) // 12 - (2 - leap if month > 2 else 0)
    days = (year - 1970) * 365 + (year - 1969) // 4 + before + day - 1
    return days if 1 <= day <= length else -1
