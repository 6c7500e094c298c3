"""Replays frames from a file: our own recordings, Binance's from elsewhere, and JSON books."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from qreactive.compiled.records import selected
from qreactive.messages.errors import FeedError, InputError
from qreactive.messages.updates import Updates
from qreactive.sources.feeds import Subscription, decoder_for, subscription_in
from qreactive.sources.files.reading import Part, Reading
from qreactive.sources.files.streams import InputFile
from qreactive.sources.live.frames import DATA, LOST, START, Frame
from qreactive.sources.live.lines import utf8
from qreactive.sources.live.recorder import FIRST_LINE, frame_of
from qreactive.sources.recorded_files import Line, add_recording, joined_lines, lines_of
from qreactive.sources.tables.repeats import LastTrades
from qreactive.sources.trade_sizes import TradeUnit

_STAMPED = re.compile(rb"(\d{16,19}) (\{.*)", re.DOTALL)  # <arrival ns> <JSON>
_BINANCE = re.compile(rb'\d{16,19} \{.*?"(stream|lastUpdateId|depthUpdate)"', re.DOTALL)
_BOOKS = re.compile(rb'\s*\{.*?"ts_ns"\s*:\s*"?(\d{0,19})')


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
    else:
        add_recording(file, reading)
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
        last_trades = defaultdict[str, LastTrades](LastTrades)
        for updates in self._read():
            if symbol := self._reading.choose(updates.symbol, str(self._file), self._venue):
                if not self._venue:  # a venue states its units
                    last_trades[symbol].correct(rows := selected(updates.rows), None)
                    units[symbol].watch(rows)
                yield replace(updates, symbol=symbol)
        for symbol, unit in units.items():
            # They stay as they are, so that the file gives what the same books gave live.
            if finding := unit.finding(symbol, corrected=False):
                self._reading.note(f"{self._file}: {finding}")
            if repeats := last_trades[symbol].left_out:
                self._reading.note(
                    f"{self._file}: the books of {symbol} repeat the last trade until the next "
                    f"one, {repeats:,} times, and each repeat counts. Give each trade once."
                )

    def _read(self) -> Iterator[Updates]:
        if self._ours:
            lines = joined_lines(self._file, self._reading)
        else:
            lines = lines_of(self._file, self._reading, self._frame_of)
        for count, line in enumerate(lines, 1):
            yield from self._take_line(line)
            if count % self._reading.chunk_rows == 0 or self._run.feed == "demo":
                yield from self._decoder.take()  # one line of the demo holds many rows
        yield from self._end_run()

    def _take_line(self, line: Line) -> Iterator[Updates]:
        if isinstance(frame := line.frame, InputError):
            self._reading.bad_lines(_placed(frame, line))
            if self._frame_of is _bare_frame:
                self._decoder.step(Frame(0, LOST, "", b""))
            return
        if frame.kind == START:
            try:
                run = subscription_in(frame.data)
            except InputError as error:
                yield from self._end_run()
                raise _placed(error, line) from None
            if not run.topic or run.topic != self._run.topic:  # a topic's reader carries on
                yield from self._end_run()
                self._start_run(run)
            return
        try:
            self._decoder.source_row = line.place
            self._decoder.step(frame)
        except (InputError, FeedError) as error:
            if self._ours:
                self._reading.tally("Messages rejected, as in the live run", _placed(error, line))
            else:
                self._reading.bad_lines(_placed(error, line))

    def _end_run(self) -> list[Updates]:
        self._decoder.finish()
        for note in self._decoder.notes:
            self._reading.note(note)
        return self._decoder.take()

    def _start_run(self, subscription: Subscription) -> None:
        tick = self._reading.settings.tick_billionths
        self._run, self._decoder = subscription, decoder_for(subscription, tick, live=False)
        self._venue = "" if subscription.feed in ("stdin", "books") else subscription.feed


def _placed(error: Exception, line: Line) -> InputError:
    return InputError(str(error), str(line.file), line.place + 1)
