"""Puts a row's time together from its columns: the date, the time, its fraction and its zone."""

from datetime import date
from zoneinfo import ZoneInfo

import numpy as np

from qreactive.messages.updates import SECOND
from qreactive.sources.levels import Integers, Mask
from qreactive.sources.tables.cells import Cells
from qreactive.sources.tables.dates import AmbiguousDate, is_only_a_date, read_date
from qreactive.sources.tables.headers import Header
from qreactive.sources.tables.numbers import scaled
from qreactive.sources.tables.spellings import says_utc
from qreactive.sources.tables.tables import Table
from qreactive.sources.tables.text import EMPTY, EXPONENT
from qreactive.sources.tables.times import (
    CLOCK,
    DAY_NS,
    LOCAL,
    UNIT_DECIMALS,
    ZONED,
    DayNumbers,
    day_numbers,
    in_utc,
    parse_times,
    since_1990,
    time_numbers,
)

_HOUR_NS = 3600 * SECOND
_NIGHT_STARTS_NS, _NIGHT_ENDS_NS = 18 * _HOUR_NS, 6 * _HOUR_NS
_SPREADSHEET_EPOCH = 25569  # the number that a spreadsheet gives to 1970-01-01


class Clock:
    """One table's. `day` is the date that its name or its folder gives."""

    def __init__(self, table: Table, header: Header, day: date | None) -> None:
        self._table, self._header, self._day = table, header, day
        self._time, self._unit = header["ts"], header.units.get("ts")
        self._zone = ZoneInfo("UTC") if says_utc(header.names[self._time]) else None
        self.columns = [self._time, *header.present("trading_day", "date", "fraction")]
        self._offsets = [] if self._zone else header.present("utc_offset")
        self.columns += self._offsets
        self._notation: DayNumbers | None = None
        self._nights_come_first: bool | None = None
        self._settled = False

    def read(self, cells: Cells) -> Integers:
        header = self._header
        if not self._settled:
            self._settle(cells)
        values, forms = parse_times(cells, self._time, self._unit, self._notation)
        if self._notation:
            name = header.names[self._time]
            cells.reading.note(f"{cells.label}: {name} is read as {self._notation}.")
        if (clock := forms == CLOCK).any():
            values[clock] += self._calendar_days(cells, values, clock)[clock] * DAY_NS
        for column in header.present("fraction"):
            decimals = UNIT_DECIMALS[header.units["fraction"] or "ms"]
            fraction = scaled(cells.numbers([column]), decimals)[:, 0]
            cells.reject((fraction < 0) | (fraction >= SECOND), column, "is not part of a second")
            values += np.where(values % SECOND, 0, fraction.clip(0, SECOND))
        for column in self._offsets if (forms >= LOCAL).any() else ():
            minutes = scaled(cells.numbers([column]), 2)[:, 0] * 60 // 100
            cells.reject(np.abs(minutes) > 14 * 60, column, "is not an offset in hours")
            values -= np.where(forms >= LOCAL, minutes * 60 * SECOND, 0)
            forms[:] = ZONED
        return in_utc(cells, self._time, values, forms, self._zone)

    def _settle(self, cells: Cells) -> None:
        """Finds the notation from the table's first rows."""
        self._settled, rows = True, np.flatnonzero(~cells.bad)
        texts = [cells.cell(row, self._time) for row in rows[:: len(rows) // 50 + 1]]
        if texts and all(map(is_only_a_date, texts)):
            raise cells.error(
                rows[0],
                f"{cells.names[self._time]} {texts[0]!r} is only a date; name the column with the "
                "time of day, with --columns ts=THEIRS",
            )
        numbers = time_numbers(cells, self._time)[:, rows]
        numbers = numbers[:, numbers[EXPONENT] < EMPTY]
        dated = self._day or "date" in self._header
        if not dated or 2 * numbers.shape[1] <= len(rows) or cells.is_timestamp(self._time):
            return
        if (since_1990(numbers) > 0).mean() > 0.5:
            return
        days = self._days(cells)[rows[0]]
        if abs(np.median(scaled(numbers, 0)) - _SPREADSHEET_EPOCH - days) > 1:
            zero_first = any(text[:1] == "0" and text[1:2].isdigit() for text in texts)
            unit = self._unit or cells.duration_unit(self._time)
            self._notation = day_numbers(numbers, unit, zero_first)

    def _days(self, cells: Cells, needed: Mask | bool = False, name: str = "date") -> Integers:
        """Since 1970, or -1 for a row without a date, which is rejected if it is `needed`."""
        if name in self._header:
            column, cause = self._header[name], "is not a date such as 2024-03-01"
            codes, labels = cells.labels(column)
            try:
                dates = [read_date(label) for label in labels]
            except AmbiguousDate:
                dates, cause = [None] * len(labels), "could have its day or its month first"
        else:
            codes, dates, column = np.zeros(len(cells), np.int64), [self._day], self._time
            cause = (
                "has no date (add a date column, or a date such as 2024-03-01 to the file's name)"
            )
        days: Integers = np.array([(one - date(1970, 1, 1)).days if one else -1 for one in dates])
        cells.reject(needed & (days[codes] < 0), column, cause)
        return days[codes]

    def _calendar_days(self, cells: Cells, clocks: Integers, needed: Mask) -> Integers:
        """A night session belongs to the next trading day, which some tables give as its date."""
        if "trading_day" not in self._header:
            return self._days(cells, needed)
        days, late = self._days(cells), clocks >= _NIGHT_STARTS_NS
        trading_days = self._days(cells, needed & (days < 0), "trading_day")
        alone = self._header["date"] == self._header["trading_day"] or bool((days < 0).all())
        days = np.where(days < 0, trading_days, days)
        in_doubt = needed & (days == trading_days) & (days > 0) & (late | (clocks < _NIGHT_ENDS_NS))
        if in_doubt.any() and self._nights_come_first is None:
            found = self._first_night_comes_first(cells)
            self._nights_come_first = alone if found is None else found
        if not (in_doubt.any() and self._nights_come_first):
            return days
        cells.reading.note(
            f"{cells.label}: its nights bear the date of the next trading day, so they are put on "
            "the evening of the weekday before."
        )
        eves = np.busday_offset(days.astype("datetime64[D]"), -1, "forward").astype(np.int64)
        return np.where(in_doubt, eves + ~late, days)

    def _first_night_comes_first(self, cells: Cells) -> bool | None:
        """Before the daytime of its own date. None if the table has nothing but nights."""
        evenings, daytimes = set[int](), set[int]()
        for run in self._table.read(sorted(set(self.columns)), cells.reading.scout()):
            clocks = parse_times(run, self._time, self._unit, self._notation)[0]
            days = self._days(run, name="trading_day")
            kept = ~run.bad & (clocks >= _NIGHT_ENDS_NS)
            parts = (2 * days + (clocks >= _NIGHT_STARTS_NS))[kept]
            for part in parts[np.diff(parts, prepend=-1) != 0].tolist():
                day, late = divmod(part, 2)
                if day in (daytimes if late else evenings):
                    return not late
                if not late and evenings:
                    return False
                (evenings if late else daytimes).add(day)
        return True if daytimes else None
