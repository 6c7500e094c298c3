"""Replays frames from a file: our own recordings, Binance's from elsewhere, and JSON books."""

import re
from collections import defaultdict
from collections.abc import Iterator

import msgspec

from qreactive.messages.errors import FeedError, InputError
from qreactive.messages.updates import Updates
from qreactive.sources.feeds import FORMAT, Subscription, decoder_for
from qreactive.sources.files.lines import text_blocks
from qreactive.sources.files.reading import Part, Reading
from qreactive.sources.files.streams import InputFile
from qreactive.sources.live.frames import DATA, LOST, START, Frame
from qreactive.sources.live.lines import split_lines, utf8
from qreactive.sources.live.parsing import parse_versioned
from qreactive.sources.live.recorder import FIRST_LINE, MAX_LINE_BYTES, frame_of
from qreactive.sources.trade_sizes import TradeUnit

_STAMPED = re.compile(rb"(\d{16,19}) (\{.*)", re.DOTALL)  # <arrival ns> <JSON>
_BINANCE = re.compile(rb'\d{16,19} \{.*?"(stream|lastUpdateId|depthUpdate)"', re.DOTALL)
_BOOKS = re.compile(rb'\s*\{.*?"ts_ns"\s*:\s*"?(\d{0,19})')
_SUBSCRIPTION = msgspec.json.Decoder(Subscription)


def is_recording(head: bytes) -> bool:
    head = b"".join(utf8([head]))
    return any(pattern.match(head) for pattern in (FIRST_LINE, _BINANCE, _BOOKS))


def read_recording(file: InputFile, reading: Reading) -> Part:
    """Its updates close each symbol's session themselves, once for each run that was recorded."""
    head = b"".join(utf8([file.head()]))
    feed, books = None, _BOOKS.match(head)
    if books:
        feed = "stdin"
    elif _BINANCE.match(head):
        feed = "binance-futures" if b'"pu"' in head else "binance"
    start_ns = int(books[1] or 0) if books else int(head.split(maxsplit=1)[0])
    names = {None: "a recording of a live feed", "stdin": "JSON books"}
    reading.facts_of(str(file)).format = names.get(feed, f"frames of {feed}")
    return Part([file], start_ns, lambda: _Replay(file, reading, feed).updates())


def _stamped_frame(line: bytes) -> Frame:
    if not (match := _STAMPED.fullmatch(line)):
        raise InputError("the line is not an arrival time, a space and a JSON message")
    return Frame(int(match[1]), DATA, "", match[2])


def _bare_frame(line: bytes) -> Frame:
    return Frame(0, DATA, "", line)


class _Replay:
    """`feed` is that of a file from elsewhere. Our own recordings name theirs."""

    def __init__(self, file: InputFile, reading: Reading, feed: str | None) -> None:
        self._file, self._reading, self._ours = file, reading, feed is None
        self._frame_of = {None: frame_of, "stdin": _bare_frame}.get(feed, _stamped_frame)
        self._start_run(Subscription(feed=feed or "stdin"))

    def updates(self) -> Iterator[Updates]:
        units = defaultdict[str, TradeUnit](TradeUnit)
        for updates in self._read():
            if symbol := self._reading.choose(updates.symbol, str(self._file), self._venue):
                if not self._venue:  # a venue states its units
                    units[symbol].watch(updates.rows)
                yield Updates(symbol, updates.feed, updates.rows)
        for symbol, unit in units.items():
            # They stay as they are, so that the file gives what the same books gave live.
            if finding := unit.finding(symbol, corrected=False):
                self._reading.note(f"{self._file}: {finding}")

    def _read(self) -> Iterator[Updates]:
        lines = split_lines(utf8(text_blocks(self._file)), MAX_LINE_BYTES)
        for index, line in enumerate(lines):
            if self._ours and not line.endswith(b"\n"):
                self._reading.note(f"{self._file}: its last line was cut short, and is left out.")
            elif line.strip(b" \t\r\n\x1a"):
                yield from self._take_line(line, index)
            if (index + 1) % self._reading.chunk_rows == 0:
                yield from self._decoder.take()
        yield from self._end_run()

    def _take_line(self, line: bytes, index: int) -> Iterator[Updates]:
        try:
            if len(line) > MAX_LINE_BYTES:
                raise InputError(f"the line is longer than {MAX_LINE_BYTES:,} bytes")
            frame = self._frame_of(line)
        except InputError as error:
            self._reading.bad_lines(self._placed(error, index))
            if self._frame_of is _bare_frame:
                self._decoder.step(Frame(0, LOST, "", b""))
            return
        if frame.kind == START:
            yield from self._end_run()
            try:
                subscription = parse_versioned(_SUBSCRIPTION, frame.data, "the recording", FORMAT)
            except InputError as error:
                raise self._placed(error, index) from None
            self._start_run(subscription)
            return
        try:
            self._decoder.source_row = index
            self._decoder.step(frame)
        except (InputError, FeedError) as error:
            if self._ours:
                self._reading.tally(
                    "Messages rejected, as in the live run", self._placed(error, index)
                )
            else:
                self._reading.bad_lines(self._placed(error, index))

    def _end_run(self) -> list[Updates]:
        self._decoder.finish()
        for note in self._decoder.notes:
            self._reading.note(note)
        return self._decoder.take()

    def _start_run(self, subscription: Subscription) -> None:
        tick = self._reading.settings.tick_billionths
        self._decoder = decoder_for(subscription, tick, live=False)
        self._venue = "" if subscription.feed == "stdin" else subscription.feed

    def _placed(self, error: Exception, index: int) -> InputError:
        return InputError(str(error), str(self._file), index + 1)
