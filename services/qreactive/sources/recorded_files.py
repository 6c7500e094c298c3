"""The files of a recording, and how they join into what one run saw."""

import heapq
import re
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from glob import escape
from typing import NamedTuple

from qreactive.messages.errors import InputError
from qreactive.sources.feeds import MAX_START_BYTES, Subscription, first_run_of
from qreactive.sources.files.lines import text_blocks
from qreactive.sources.files.reading import Reading
from qreactive.sources.files.streams import InputFile
from qreactive.sources.live.frames import START, STATE, Frame
from qreactive.sources.live.lines import split_lines, utf8
from qreactive.sources.live.recorder import MAX_LINE_BYTES, frame_of

_DATED = re.compile(r"\.\d{4}-\d\d-\d\d")


class Line(NamedTuple):
    file: InputFile
    place: int  # from 0
    frame: Frame | InputError


def lines_of(
    file: InputFile, reading: Reading, parse: Callable[[bytes], Frame] = frame_of
) -> Iterator[Line]:
    for place, line in enumerate(split_lines(utf8(text_blocks(file)), MAX_LINE_BYTES)):
        if parse is frame_of and not line.endswith(b"\n"):
            reading.note(f"{file}: its last line was cut short, and is left out.")
        elif line.strip(b" \t\r\n\x1a"):
            try:
                if len(line) > MAX_LINE_BYTES:
                    raise InputError(f"the line is longer than {MAX_LINE_BYTES:,} bytes")
                frame: Frame | InputError = parse(line)
            except InputError as error:
                frame = error
            yield Line(file, place, frame)


class _Found(NamedTuple):
    start_ns: int
    run: Subscription
    file: InputFile


def add_recording(file: InputFile, reading: Reading) -> None:
    """Each of our own, before any is read."""
    head = b"".join(utf8([file.head(MAX_START_BYTES)]))
    reading.recordings[file] = head[: head.find(b"\n") + 1]


def joined_lines(file: InputFile, reading: Reading) -> Iterator[Line]:
    """The first of a run's files gives the lines of them all, and the others give none."""
    if str(file) in reading.joined:
        return iter(())
    _note_later_days(file, reading)
    unread = _unread(reading)
    if (first := unread.pop(file, None)) is None:
        return lines_of(file, reading)  # which says what is wrong with its first line
    if first.run.topic:
        group = [first, *(one for one in unread.values() if one.run.topic == first.run.topic)]
    else:
        group, by_previous = (
            [first],
            {o.run.follows[0]: o for o in unread.values() if o.run.follows},
        )
        while following := by_previous.pop(group[-1].start_ns, None):
            group.append(following)
    reading.joined.update(str(one.file) for one in group[1:])
    for one in group:
        del reading.recordings[one.file]
    return _merged(group, reading) if first.run.topic else _chained(group, reading)


def _unread(reading: Reading) -> dict[InputFile, _Found]:
    found = {}
    for file, first_line in reading.recordings.items():
        with suppress(InputError):
            found[file] = _Found(*first_run_of(first_line), file)
    return found


def _chained(days: list[_Found], reading: Reading) -> Iterator[Line]:
    """A day's start and state are skipped, unless the day before lacks its end."""
    last_ns = None
    for day in days:
        in_head = day.run.follows is not None and day.run.follows[1] == last_ns
        for line in lines_of(day.file, reading):
            if isinstance(frame := line.frame, Frame):
                last_ns = frame.arrival_ns
                if in_head := in_head and frame.kind == (STATE if line.place else START):
                    continue
            yield line


def _merged(files: list[_Found], reading: Reading) -> Iterator[Line]:
    """A topic's partitions pass between processes, so their files are read side by side."""
    unopened = deque(sorted(files, key=lambda one: one.start_ns))
    heads: list[tuple[int, int, Line, Iterator[Line]]] = []

    def advance(lines: Iterator[Line], rank: int) -> None:
        if line := next(lines, None):
            arrival_ns = line.frame.arrival_ns if isinstance(line.frame, Frame) else 0
            heapq.heappush(heads, (arrival_ns, rank, line, lines))

    while heads or unopened:
        if unopened and (not heads or unopened[0].start_ns <= heads[0][0]):
            advance(lines_of(unopened.popleft().file, reading), -len(unopened))
        else:
            _, rank, line, lines = heapq.heappop(heads)
            yield line
            advance(lines, rank)


def _note_later_days(file: InputFile, reading: Reading) -> None:
    """Whoever names only the path that they gave to --record may expect all of it there."""
    name, given = file.path.name, {other.path.name for other in reading.recordings}
    beside = file.path.parent.glob(f"{escape(name)}.*")
    later = {path.name for path in beside if _DATED.match(path.name, len(name))}
    if later and not later & given:
        reading.note(f"{file} has later days beside it; name {name}* to replay them too.")
