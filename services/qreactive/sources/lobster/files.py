"""LOBSTER: a message file and an orderbook file, row for row."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import partial

import numpy as np

from qreactive.compiled.records import unfilled
from qreactive.messages.errors import InputError
from qreactive.messages.updates import BOOK, DEPTH, SECOND, SNAPSHOT, Feed, Update, Updates
from qreactive.sources.files.lines import first_lines
from qreactive.sources.files.reading import Part, Reading
from qreactive.sources.files.streams import InputFile, bare_name, find_files
from qreactive.sources.levels import UNSORTED, Integers, cut_levels
from qreactive.sources.limits import MAX_LEVELS
from qreactive.sources.lobster.lines import (
    MESSAGE_FIELDS,
    PRICE_UNIT,
    TIME,
    LobsterLines,
    is_number,
    split_fields,
    take_messages,
)

_ZONE = "America/New_York"
_ROLE = re.compile(r"message|orderbook", re.IGNORECASE)
_NAME = re.compile(r"(?P<symbol>.*?)_?(?P<date>\d{4}-\d\d-\d\d)")
_ORIGINAL_NAME = re.compile(r"\d_(?P<role>message|orderbook)_(?P<levels>\d+)")
_MESSAGE_LABELS = re.compile(r"[^,]*,[^,]*(type|event)[^,]*,[^,]*,[^,]*,[^,]*(price|px)")
_BOOK_LABELS = re.compile(r"[^,]*(ask|sell|offer)[^,]*,[^,]*(ask|sell|offer)[^,]*,[^,]*(bid|buy)")
# A flag, a side, or a time with its date.
_FOREIGN_FIELD = re.compile(r"true|false|buy|sell|\d{13,}|1\d{9}\.\d+|\d{4}-\d\d-\d\d.*", re.I)
_NO_DATE = date(1970, 1, 2)  # the first day that is after the epoch in every zone
_MESSAGE_COLUMNS = {"1": "ts", "2": "type", "4": "size", "5": "price", "6": "resting side"}
_BOOK_COLUMNS = {
    "1, 5, ...": "ask_px",
    "2, 6, ...": "ask_sz",
    "3, 7, ...": "bid_px",
    "4, 8, ...": "bid_sz",
}
_CACHED_VALUES = 1 << 16  # parsed at a time, so that they are still in the cache when they are used


@dataclass(frozen=True)
class LobsterFile:
    file: InputFile
    width: int
    first_line: int  # after any title or header
    first_ns: int  # after midnight; a message file's only
    labelled: bool

    @property
    def is_message(self) -> bool:
        return self.width == MESSAGE_FIELDS


def as_lobster(file: InputFile, head: bytes) -> LobsterFile | None:
    """By the shape of most of its first lines, so that one bad line does not hide the format."""
    lines = [split_fields(line) for line in first_lines(head)[:12]]
    # A line with a number at its start, or with several, may be a bad row but is never a title.
    rows = [
        (line, fields)
        for line, fields in enumerate(lines, 1)
        if any(map(is_number, fields[:1])) or sum(map(is_number, fields)) > 1
    ]
    if not rows:
        return None
    named = _ORIGINAL_NAME.search(file.name)
    first_line, first_row = rows[0]
    header = next((fields for fields in lines[: first_line - 1] if len(fields) > 2), None)
    if header and not _labels_lobster(file, header, first_row):
        return None
    if not named and any(map(_FOREIGN_FIELD.fullmatch, first_row[:2] + first_row[-1:])):
        return None
    widths = [MESSAGE_FIELDS if len(fields) == 7 else len(fields) for _, fields in rows]
    width = max(widths, key=widths.count)
    if width != MESSAGE_FIELDS and width % 4:
        if not named:
            return None
        width = MESSAGE_FIELDS if named["role"] == "message" else 4 * int(named["levels"])
    if not named and 2 * sum(_is_plausible(fields, width) for _, fields in rows) < len(rows):
        return None
    times = [float(fields[0]) for _, fields in rows if is_number(fields[0])]
    first = min(max(times[0], 0), 86400) if times else 0
    return LobsterFile(file, width, first_line, int(first * SECOND), header is not None)


def _is_plausible(fields: list[str], width: int) -> bool:
    """Other vendors' tables without a header can have as many columns."""
    if len(fields) < width or not all(map(is_number, fields[:width])):
        return False
    values = [float(field) for field in fields[:width]]
    if width == MESSAGE_FIELDS:
        return values[1] in range(1, 8) and abs(values[-1]) == 1
    return values[0] > values[2] or values[0] > 0.9 * values[2] > 0


def _labels_lobster(file: InputFile, header: list[str], row: list[str]) -> bool:
    """Whether the columns are still LOBSTER's. If not, it is the user's own table."""
    if not _ROLE.search(file.name) or not all(map(is_number, row[:MESSAGE_FIELDS])):
        return False
    if len(header) in (MESSAGE_FIELDS, MESSAGE_FIELDS + 1):
        labels, shaped = _MESSAGE_LABELS, float(row[TIME]) < 2 * 86400
    else:
        labels, shaped = _BOOK_LABELS, len(header) % 4 == 0
    in_order = _ORIGINAL_NAME.search(file.name) or labels.match(",".join(header).lower())
    whole = not any(float(field) % 1 for field in row[1:] if is_number(field))
    return bool(shaped and in_order and whole)


def beside_a_table(found: list[LobsterFile], tables: list[InputFile]) -> list[LobsterFile]:
    """A labelled file whose partner has been made into a table is read as a table too."""
    keys = {_key(file) for file in tables}
    return [one for one in found if one.labelled and _key(one.file) in keys]


def lobster_parts(found: list[LobsterFile], reading: Reading) -> list[Part]:
    groups: dict[tuple[str, bool], list[LobsterFile]] = {}
    for one in found:
        groups.setdefault((_key(one.file), one.is_message), []).append(one)
    renamed = not all(_ORIGINAL_NAME.search(one.file.name) for one in found)
    if renamed and len(found) == 2 and found[0].is_message != found[1].is_message:
        messages, books = sorted(found, key=lambda one: not one.is_message)
        return [_part(messages, books, reading)]
    pairs = {}
    for (key, is_message), group in groups.items():
        for one in group:
            other = _partner(one, groups.get((key, not is_message), []))
            messages, books = (one, other) if is_message else (other, one)
            pairs[messages.file.path.resolve(), messages.file.member] = messages, books
    return [_part(messages, books, reading) for messages, books in pairs.values()]


def _key(file: InputFile) -> str:
    return _ROLE.sub("*", bare_name(file.name))


def _partner(one: LobsterFile, given: list[LobsterFile]) -> LobsterFile:
    file, role = one.file, "orderbook" if one.is_message else "message"
    if given:
        return max(given, key=lambda other: other.file.path.parent == file.path.parent)
    siblings = () if file.remote else file.path.parent.iterdir()
    beside = [path for path in siblings if _key(InputFile(path)) == _key(file)]
    for other in find_files(path for path in beside if role in path.name.lower()):
        head = other.head()
        found = as_lobster(other, head)
        if found and found.is_message != one.is_message:
            return found
        cause = f"it is not a LOBSTER {role} file" if head.strip() else "the file is empty"
        raise InputError(cause, str(other))
    wanted = _ROLE.sub(role, file.name) if _ROLE.search(file.name) else f"its {role} file"
    raise InputError(
        f"this is one file of a LOBSTER pair, and its partner is missing; put {wanted} beside it, "
        "or name both files"
        + ("" if _ROLE.search(file.name) else ". If it is another table, add a header"),
        str(file),
    )


def _part(messages: LobsterFile, books: LobsterFile, reading: Reading) -> Part:
    if books.width // 4 > MAX_LEVELS:
        cause = f"it has {books.width // 4} levels, and the limit is {MAX_LEVELS:,}"
        raise InputError(cause, str(books.file))
    name = messages.file.name
    parts = _NAME.match(name) or _NAME.match(books.file.name)
    try:
        day = date.fromisoformat(parts["date"]) if parts else _NO_DATE
    except ValueError:
        day = date.min
    if not _NO_DATE <= day < date(2096, 1, 1):
        raise InputError("the date in its name is not a day from 1970 to 2095", str(messages.file))
    if not parts:
        reading.note(f"{name} has no date in its name, so its times are put on {_NO_DATE}.")
    named = parts["symbol"] if parts else _key(messages.file).partition("*")[0].strip("_-. ")
    # Times are on the wall clock, so take the zone's offset in the session and not at midnight.
    seconds = messages.first_ns // SECOND
    first = datetime.combine(day, time(), reading.settings.zone(_ZONE))
    midnight_ns = (int((first + timedelta(seconds=seconds)).timestamp()) - seconds) * SECOND
    symbol = reading.symbol or named or "LOBSTER"
    for one, role in ((messages, "messages"), (books, f"books of depth {books.width // 4}")):
        facts = reading.facts_of(str(one.file))
        facts.format, facts.zone = f"LOBSTER {role}", str(first.tzinfo)
        facts.columns = dict(_MESSAGE_COLUMNS if one.is_message else _BOOK_COLUMNS)
        facts.ignored = ["3"] if one.is_message else []
    read = partial(_read, messages, books, symbol, midnight_ns, reading)
    return Part([messages.file, books.file], midnight_ns + messages.first_ns, read, named)


def _read(
    messages: LobsterFile, books: LobsterFile, symbol: str, midnight_ns: int, reading: Reading
) -> Iterator[Updates]:
    pair = [LobsterLines(one.file, one.width, one.first_line, reading) for one in (messages, books)]
    step = _CACHED_VALUES // books.width
    values = [np.empty((step, one.width), np.int64) for one in (messages, books)]
    tick = reading.settings.tick_billionths if books.width > 4 * DEPTH else 0
    feed = Feed(grouped=tick > 0, zone=_ZONE, depth=min(books.width // 4, DEPTH))
    unsorted = np.empty(step, bool)
    size, after_hole = reading.chunk_rows, True
    while True:
        rows, bad, filled = unfilled(Update, size), np.zeros(size, bool), 0
        while filled < size:
            wanted, first_row = min(step, size - filled), pair[0].rows
            count, book_count = (
                lines.fill(into[:wanted], bad[filled:])
                for lines, into in zip(pair, values, strict=True)
            )
            if count != book_count:
                raise _unequal(pair[0], pair[1], *values)
            if count == 0:
                break
            take_messages(values[0], values[1], midnight_ns, first_row, rows[filled:][:count])
            cut_levels(values[1], PRICE_UNIT, tick, rows[filled:][:count], unsorted)
            if (wrong := unsorted[:count] & ~bad[filled:][:count]).any():
                line = pair[1].line_of(first_row + int(wrong.argmax()))
                reading.bad_lines(InputError(UNSORTED, str(books.file), line), int(wrong.sum()))
                bad[filled:][:count] |= wrong
            filled += count
        if filled == 0:
            return
        rows, bad = rows[:filled], bad[:filled]
        if after_hole or bad.any():
            unexplained = np.r_[after_hole, bad[:-1]] & (rows["kind"] == BOOK)
            rows["kind"][unexplained], rows["trade_sz"][unexplained] = SNAPSHOT, 0
            rows, after_hole = rows[~bad] if bad.any() else rows, bool(bad[-1])
        yield Updates(symbol, feed, rows)


def _unequal(messages: LobsterLines, books: LobsterLines, *values: Integers) -> InputError:
    for lines, into in zip((messages, books), values, strict=True):
        while lines.fill(into, np.zeros(len(into), bool)):
            pass
    return InputError(
        f"it has {messages.rows:,} rows but {books.file.name} has {books.rows:,}; the files of a "
        "pair have equal row counts, so one is cut short or they do not belong together",
        str(messages.file),
    )
