"""Standard input as a feed."""

import logging
import math
import os
import select
import stat
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from io import FileIO
from itertools import chain

from qreactive.messages.books import MAX_MESSAGE_BYTES
from qreactive.messages.errors import InputError
from qreactive.sources.live.frames import DATA, Frame, frames_now
from qreactive.sources.live.lines import Lines, utf8
from qreactive.sources.live.link import POLL, Link

PIPE_BYTES = 1 << 20  # the most that Linux allows by default

log = logging.getLogger(__name__)


class StandardInput(Link):
    """The reader reads a wide pipe itself, which saves waking a second thread for each book.

    The link's thread steps in while the reader is away, so that the writer is not held up.
    """

    def __init__(self) -> None:
        if sys.stdin is None:
            raise InputError("standard input is closed; pipe JSON books into it")
        super().__init__("standard input", ())
        self._reading, self._is_shared, self._attended_at = threading.Lock(), False, 0.0
        self._lines = self._read()

    def take(self, timeout: float) -> list[Frame] | None:
        self._attended_at = math.inf
        try:
            if self._is_shared and self.inbox.is_idle:
                with self._reading:
                    if self.inbox.is_idle:
                        return frames_now(DATA, self._next_lines()) if _is_ready(timeout) else []
            return self.inbox.take(timeout)
        finally:
            self._attended_at = time.monotonic()

    def _connect(self) -> None:
        is_wide = _widen(sys.stdin.fileno())
        if stat.S_ISREG(os.fstat(sys.stdin.fileno()).st_mode):
            log.warning(
                "standard input is a file. A live feed never waits for a model, so most of its "
                "signals may be warming_up; name the file in place of --feed stdin"
            )
        while not self.inbox.is_finished:
            if not self._is_shared:
                with self._reading:
                    lines = self._next_lines()
                    self._is_shared = is_wide and bool(lines)  # no earlier: its head may block
                    self.inbox.put_all(DATA, lines)
            elif not self._step_in():
                self._closed.wait(POLL)

    def _step_in(self) -> bool:
        if time.monotonic() - self._attended_at < POLL:
            return False
        with self._reading:
            if is_ready := _is_ready(0):
                self.inbox.put_all(DATA, self._next_lines())
        return is_ready

    def _next_lines(self) -> list[bytes]:
        if (lines := next(self._lines, None)) is None:
            self.inbox.finish()
        return lines or []

    @staticmethod
    def _read() -> Iterator[list[bytes]]:
        # Past the buffer of sys.stdin, whose lock a blocked thread would hold at the exit.
        # One buffer, since `os.read` would map and unmap that much memory for each line.
        pipe, buffer = FileIO(sys.stdin.fileno(), closefd=False), memoryview(bytearray(PIPE_BYTES))
        chunks = iter(lambda: bytes(buffer[: pipe.readinto(buffer) or 0]), b"")
        lines = Lines(MAX_MESSAGE_BYTES)
        for chunk in chain(utf8(chunks), [b"\n"]):
            yield [*filter(bytes.strip, lines.ended_by(chunk))]


def _is_ready(timeout: float) -> bool:
    return bool(select.select([sys.stdin.fileno()], (), (), timeout)[0])


def _widen(pipe: int) -> bool:
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):  # a file or a terminal
            return fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, PIPE_BYTES) >= PIPE_BYTES
    return False
