"""A table's times, as nanoseconds since 1970 in UTC."""

from dataclasses import dataclass
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np

from qreactive.compiled.kernels import inlined, kernel, subroutine
from qreactive.messages.updates import SECOND
from qreactive.sources.levels import Integers, Mask
from qreactive.sources.limits import LARGEST
from qreactive.sources.tables.cells import Cells
from qreactive.sources.tables.dates import AmbiguousDate, as_iso
from qreactive.sources.tables.numbers import scaled
from qreactive.sources.tables.text import DIGITS, EMPTY, EXPONENT, NOT_A_NUMBER, Bytes, is_digit

_UNREAD, ZONED, LOCAL, CLOCK = range(4)  # a time's form. CLOCK is a time of day without a date
DAY_NS = 86400 * SECOND
UNIT_DECIMALS = {"s": 9, "ms": 6, "us": 3, "ns": 0}

_LATEST_COUNT = 86400
_SECONDS_THAT_TELL = 60  # a count over so many different seconds is sure to break HHMMSS
_EARLIEST = 631_152_000 * SECOND  # 1990: from then until LARGEST, the size tells the unit
_QUARTER = 900 * SECOND  # every zone's clock changes on a quarter of an hour
_COLON, _DASH, _PLUS, _POINT, _COMMA, _ZERO, _SPACE, _LOWER_Z = b":-+.,0 z"
_EXAMPLE = "2024-03-01T09:30:00.123Z"


@dataclass(frozen=True)
class DayNumbers:
    """A time of day that is written as a number: 34200.5, 34200500 or 93000500."""

    unit: str  # of the last digit before any decimal point
    packed: bool  # hours, minutes and seconds side by side, not a count since midnight

    def __str__(self) -> str:
        if self.packed:
            return "HHMMSS" + "f" * (9 - UNIT_DECIMALS[self.unit])
        return f"{self.unit} after midnight"

    def read(self, numbers: Integers) -> tuple[Integers, Mask]:
        """Nanoseconds after midnight, and which of them are times of day."""
        whole, fraction = np.divmod(scaled(numbers, UNIT_DECIMALS[self.unit]), SECOND)
        sound = whole >= 0
        if self.packed:
            hours, minutes, seconds = whole // 10_000, whole // 100 % 100, whole % 100
            whole = hours * 3600 + minutes * 60 + seconds
            sound &= (minutes < 60) & (seconds < 60)
        return whole * SECOND + fraction, sound & (whole < _LATEST_COUNT)


def day_numbers(numbers: Integers, unit: str | None, zero_first: bool) -> DayNumbers | None:
    """The coarsest notation that nearly all of them fit: a finer one crowds them at midnight."""
    for tried in [unit] if unit else UNIT_DECIMALS:
        count, packed = DayNumbers(tried, False), DayNumbers(tried, True)
        fits_count = count.read(numbers)[1].mean() > 0.9
        times, sound = packed.read(numbers)
        telling = zero_first or len(np.unique(times // SECOND)) > _SECONDS_THAT_TELL
        if sound.mean() > 0.9 and (telling or not fits_count):
            return packed
        if fits_count:
            return count
    return None


def read_times(cells: Cells, column: int) -> Integers:
    """Of a column that holds whole times."""
    values, forms = parse_times(cells, column, None, None)
    cells.reject(forms == CLOCK, column, "has no date")
    return in_utc(cells, column, values, forms, None)


def parse_times(
    cells: Cells, column: int, unit: str | None, notation: DayNumbers | None
) -> tuple[Integers, Integers]:
    """Nanoseconds on the table's own clock, and the form of each."""
    if (array := cells.array(column)) is not None and cells.is_timestamp(column):
        values = _epoch(cells, column, cells.numbers([column])[:, :, 0], array.type.unit)
        return values, np.full(len(cells), ZONED if array.type.tz else LOCAL)
    numbers = time_numbers(cells, column)
    numeric = numbers[EXPONENT] <= EMPTY
    values, forms = _written(cells, column, ~numeric)
    if notation:
        clocks, sound = notation.read(numbers)
        cells.reject(numbers[EXPONENT] == EMPTY, column, "is missing")
        cells.reject(numeric & ~sound, column, f"is not {notation}, as the first rows are")
        values[numeric], forms[numeric] = clocks[numeric], CLOCK
    elif numeric.any():
        numbers[:, ~numeric] = [[1], [9 if unit is None else 0]]
        values[numeric], forms[numeric] = _epoch(cells, column, numbers, unit)[numeric], ZONED
    return values, forms


def time_numbers(cells: Cells, column: int) -> Integers:
    """Digits and exponents. YYYYMMDDHHMMSS, with any fraction after it, counts as text."""
    numbers = cells.any_numbers(column)
    if (unread := numbers[EXPONENT] > EMPTY).any():
        # A program may have written the times, whatever the locale of the prices.
        numbers[:, unread] = cells.any_numbers(column, either_mark=True)[:, unread]
    size = numbers[DIGITS] * 10.0 ** numbers[EXPONENT].clip(-20, 20)
    for year in (1e10, 1e13, 1e16):
        numbers[EXPONENT, (size >= 1990 * year) & (size < 2097 * year)] = NOT_A_NUMBER
    return numbers


def in_utc(
    cells: Cells, column: int, values: Integers, forms: Integers, zone: ZoneInfo | None
) -> Integers:
    """`zone` is the table's own, if it names one."""
    if (local := (forms >= LOCAL) & ~cells.bad).any():
        values = values - _offsets(cells, column, values, local, zone)
    cells.reject((values < 0) | (values > LARGEST), column, "is not a time from 1970 to 2096")
    return values


def since_1990(numbers: Integers) -> Integers:
    """In whichever unit makes it so, or 0."""
    values = np.zeros(numbers.shape[1], np.int64)
    for decimals in UNIT_DECIMALS.values():
        guess = scaled(numbers, decimals)
        values = np.where((guess >= _EARLIEST) & (guess <= LARGEST), guess, values)
    return values


def _epoch(cells: Cells, column: int, numbers: Integers, unit: str | None) -> Integers:
    digits, exponents = numbers
    cells.reject(exponents == EMPTY, column, "is missing")
    if len(cells) > 1 and (exponents >= 4).all() and (np.abs(digits) < 10**7).all():
        cells.reject(digits > 1, column, "has lost its last digits, as in a spreadsheet")
    if unit:
        return scaled(numbers, UNIT_DECIMALS[unit])
    values = since_1990(numbers)
    cause = (
        "is not a time since 1990 in s, ms, us or ns (name the column ts_s, ts_ms, ts_us or ts_ns "
        "to state its unit, or add a date if it is a time of day)"
    )
    cells.reject(values == 0, column, cause)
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
            texts.append(as_iso(cells.cell(row, column)).encode())
        except AmbiguousDate:
            texts.append(b"")
            ambiguous[row] = True
    ends = np.cumsum([0, *map(len, texts)])
    again = np.zeros((2, len(odd)), np.int64)
    _parse_times(np.frombuffer(b"".join(texts), np.uint8), np.c_[ends[:-1], ends[1:]], *again)
    values[odd], forms[odd] = again
    cells.reject(ambiguous, column, f"could have its day or its month first (write {_EXAMPLE})")
    cells.reject(wanted & (forms == _UNREAD), column, f"is not a time such as {_EXAMPLE}")
    return values, forms


def _offsets(
    cells: Cells, column: int, values: Integers, local: np.ndarray, zone: ZoneInfo | None
) -> Integers:
    reading = cells.reading
    if zone is None and reading.settings.timezone is None:
        reading.note("Times without a zone are taken as UTC. If they are not, pass --timezone.")
        reading.suggest("--timezone ZONE", "the times name no zone, and are taken as UTC")
    zone = zone or reading.settings.zone()
    reading.facts_of(cells.label).zone = str(zone)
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
        days, form = 0, CLOCK
        if end - at > 11 and data[at + 4] == _DASH and data[at + 7] == _DASH:
            year = _pair(data, at, end) * 100 + _pair(data, at + 2, end)
            days = _days_since_1970(year, _pair(data, at + 5, end), _pair(data, at + 8, end))
            at, form = at + 11, LOCAL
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
        if form == LOCAL and at < end and data[at] | 32 == _LOWER_Z:
            at, form = at + 1, ZONED
        elif form == LOCAL and at < end and data[at] in (_PLUS, _DASH):
            offset, rest = _pair(data, at + 1, end) * 3600, end - at - 3
            if rest:
                offset += 60 * (_pair(data, at + 3, end) if rest == 2 else 0)
                offset += 60 * (_sixtieths(data, at + 3, end) if rest != 2 else 0)
            sound &= 0 <= offset < 86400 and rest <= 3
            seconds, at, form = seconds + (offset if data[at] == _DASH else -offset), end, ZONED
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
