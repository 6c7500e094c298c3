"""Dates and times as locales and databases write them."""

import re
from datetime import date

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
_WORDED = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?P<day>\d\d?)[-/. ]*{_MONTH}[-/, ]*(?P<year>\d{{4}})",
        rf"{_MONTH}[-/ ]*(?P<day>\d\d?)[-/, ]+(?P<year>\d{{4}})",
        rf"(?P<year>\d{{4}})[-/ ]*{_MONTH}[-/ ]*(?P<day>\d\d?)",
        r"(?P<year>\d{4})年(?P<month>\d\d?)月(?P<day>\d\d?)日",
    )
]
_DATE = re.compile(r"(\d{1,4})([-/.])(\d\d?)\2(\d{1,4})\b|(\d{4})(\d\d)(\d\d)(?!\d)", re.ASCII)
_DATED = re.compile(r"([-/.\d]{6,10})(?:[ TD_:-]|, ) *(?=\d\d?:)", re.ASCII | re.IGNORECASE)
_PACKED = re.compile(r"^(\d{8})[ T_-]?(\d\d)(\d\d)(\d\d)\.?(\d*)", re.ASCII)
_SINCE_MIDNIGHT = re.compile(r"^0(D| days?,?) ?(?=\d\d?:)")  # a span of kdb or pandas
_FRACTION_APART = re.compile(r"(\d:\d\d:\d\d)[: ](\d{3}|\d{6}|\d{9})$")
_HALF_DAY = re.compile(r"(\d\d?)(:[\d:.,]+)\s*([ap])\.?m\.?(.*)", re.ASCII | re.IGNORECASE)
_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)(?!\d)")


class AmbiguousDate(ValueError):
    """It could have its day or its month first."""


def as_iso(text: str) -> str:
    day, text = "", _PACKED.sub(r"\1 \2:\3:\4.\5", _SINCE_MIDNIGHT.sub("", _in_digits(text)))
    if dated := _DATED.match(text):
        day, text = f"{read_date(dated[1])} ", text[dated.end() :]
    if half := _HALF_DAY.fullmatch(text):
        text = f"{int(half[1]) % 12 + 12 * (half[3] in 'pP')}{half[2]}{half[4]}"
    text = _FRACTION_APART.sub(r"\1.\2", text)
    return day + re.sub(r"^(?=\d:)", "0", re.sub(r" ?(UTC|GMT)$", "Z", text))


def read_date(text: str) -> date | None:
    """The one that the text starts with."""
    if not (match := _DATE.match(_in_digits(text))):
        return None
    first, second, third = (int(part) for part in match.groups() if part and part.isdigit())
    if first <= 31 < third:
        if match[2] != "." and first != second and max(first, second) <= 12:
            raise AmbiguousDate
        first, second, third = (third, first, second) if second > 12 else (third, second, first)
    return _date(first, second, third)


def is_only_a_date(text: str) -> bool:
    try:
        return bool(_DATE.fullmatch(_in_digits(text).strip()) and read_date(text))
    except AmbiguousDate:
        return True


def date_in_name(name: str) -> date | None:
    match = _IN_NAME.search(name)
    return _date(int(match[1]), int(match[3]), int(match[4])) if match else None


def without_date(name: str) -> str:
    return _IN_NAME.sub("", name)


def _in_digits(text: str) -> str:
    for pattern in _WORDED:
        if match := pattern.match(text):
            month = match["month"].lower()
            number = _MONTHS.index(month) + 1 if month in _MONTHS else int(month)
            rest = re.sub(r"^(?=\d)", " ", text[match.end() :])
            return f"{match['year']}-{number:02}-{int(match['day']):02}{rest}"
    return text


def _date(year: int, month: int, day: int) -> date | None:
    try:
        return date(year, month, day) if 1970 <= year <= 2096 else None
    except ValueError:
        return None
