"""Frames as lines of text: `<arrival ns> <kind> <symbol>`, a tab, and the data."""

import base64
import mmap
import os
import re
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path

from qreactive.compiled.locks import try_lock
from qreactive.messages.errors import InputError, OptionError
from qreactive.sources.live.frames import KINDS, MAX_FRAME_BYTES, Frame

MAX_LINE_BYTES = 2 * MAX_FRAME_BYTES
FIRST_LINE = re.compile(rb"\d{18,19} start \t\{")
_LINE = re.compile(rb"([1-3]\d{17,18}) (%b) ([^\t]*)\t(.*?)\r?\n" % "|".join(KINDS).encode())
_PLAIN = re.compile(rb"(?!=)[ -~]*")  # other data is written as = and its base64


def line_of(frame: Frame) -> bytes:
    data = frame.data if _PLAIN.fullmatch(frame.data) else b"=" + base64.b64encode(frame.data)
    return b"%d %b %b\t%b\n" % (frame.arrival_ns, frame.kind.encode(), frame.symbol.encode(), data)


def frame_of(line: bytes) -> Frame:
    if match := _LINE.fullmatch(line):
        arrival, kind, symbol, data = match.groups()
        with suppress(ValueError):
            if data.startswith(b"="):
                data = base64.b64decode(data[1:], validate=True)
            return Frame(int(arrival), kind.decode(), symbol.decode(), data)
    raise InputError("the line is not a recorded frame")


class InUse(OptionError):
    pass


class Recorder:
    """Frames reach the system before they are decoded, so a crash can tear only the last line."""

    def __init__(self, path: Path) -> None:
        if path.suffix in (".gz", ".zst", ".zip", ".xz"):
            raise OptionError(f"{path}: a recording is plain text; compress it once it is closed")
        if path.exists() and not path.is_file():
            raise OptionError(f"{path}: a recording must be a regular file")
        self._path = path
        with ExitStack() as held:
            try:
                self._file = held.enter_context(path.open("a+b", buffering=0))
            except OSError as error:
                raise OptionError(f"{path}: cannot record there: {error.strerror}") from None
            if not held.enter_context(try_lock(path)):
                raise InUse(f"{path}: another process is recording to it")
            self._drop_torn_line()
            self._held = held.pop_all()

    def write(self, frames: Iterable[Frame]) -> None:
        unwritten = memoryview(b"".join(map(line_of, frames)))
        try:
            while unwritten:
                unwritten = unwritten[self._file.write(unwritten) :]
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self._path)) from None

    def close(self) -> None:
        if not self._file.closed:
            with self._held:
                os.fsync(self._file.fileno())

    def _drop_torn_line(self) -> None:
        if not self._file.seek(0, os.SEEK_END):
            return
        with mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            if not FIRST_LINE.match(content[:64]):
                raise OptionError(f"{self._path} is not a recording; name a new file")
            end = content.rfind(b"\n") + 1
        self._file.truncate(end)
