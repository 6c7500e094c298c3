"""The times at which a market is closed, for a feed that does not say so."""

import re
from collections.abc import Callable, Iterable
from datetime import UTC, date, datetime, tzinfo
from fnmatch import fnmatchcase

from qreactive.messages.errors import OptionError

_DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_DAY_MINUTES = 24 * 60
_DAY, _CLOCK = f"({'|'.join(_DAYS)})", r"([01]?\d|2[0-3]|24(?=:00)):([0-5]\d)"
_DAILY = re.compile(f"{_CLOCK}-{_CLOCK}")
_WEEKLY = re.compile(f"{_DAY} +{_CLOCK}-{_DAY} +{_CLOCK}")
_DATED = re.compile(r"(\d{4}-\d\d-\d\d)(?: +(.+))?")

Span = Callable[[datetime], bool]


class QuietHours:
    """Each rule is spans with commas, and may start with `SYMBOLS=`, in which * is any text."""

    def __init__(self, rules: Iterable[str], zone: tzinfo) -> None:
        self._zone, self._rules = zone, list[tuple[str, list[Span]]]()
        for rule in rules:
            symbols, _, spans = rule.rpartition("=")
            self._rules.append((symbols.strip() or "*", [*map(_span, spans.split(","))]))

    def covers(self, symbol: str) -> bool:
        return any(fnmatchcase(symbol, symbols) for symbols, _ in self._rules)

    def holds(self, symbol: str, wall_seconds: float) -> bool:
        now = datetime.fromtimestamp(wall_seconds, self._zone)
        own = (spans for symbols, spans in self._rules if fnmatchcase(symbol, symbols))
        return any(span(now) for spans in own for span in spans)


NO_QUIET_HOURS = QuietHours((), UTC)


def _span(given: str) -> Span:
    text = given.strip().lower()
    try:
        if text in _DAYS:
            return lambda now: _DAYS[now.weekday()] == text
        if dated := _DATED.fullmatch(text):
            day, hours = date.fromisoformat(dated[1]), _daily(dated[2] or "00:00-24:00")
            return lambda now: now.date() == day and hours(now)
        if weekly := _WEEKLY.fullmatch(text):
            ends = weekly.groups()[:3], weekly.groups()[3:]
            start, stop = (_minute(hour, minute, _DAYS.index(day)) for day, hour, minute in ends)
            within = _between(start, stop)
            return lambda now: within(_minute(now.hour, now.minute, now.weekday()))
        return _daily(text)
    except ValueError:
        raise OptionError(
            "quiet-hours must look like 16:00-09:30, Sat, Fri 17:00-Sun 18:00, 2027-01-01 or "
            f"2027-11-26 13:00-24:00, with commas between, not {given!r}"
        ) from None


def _daily(text: str) -> Span:
    if not (daily := _DAILY.fullmatch(text)):
        raise ValueError(text)
    within = _between(_minute(daily[1], daily[2]), _minute(daily[3], daily[4]))
    return lambda now: within(_minute(now.hour, now.minute))


def _minute(hour: int | str, minute: int | str, weekday: int = 0) -> int:
    return weekday * _DAY_MINUTES + int(hour) * 60 + int(minute)


def _between(start: int, stop: int) -> Callable[[int], bool]:
    """A span that ends before it starts runs through midnight, or through the week's end."""
    if start == stop:
        raise ValueError(start)
    return lambda at: start <= at < stop if start < stop else not stop <= at < start
