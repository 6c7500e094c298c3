"""What a connection hands to its decoder, and the bounded queue between the two."""

import threading
import time
from collections import deque
from typing import NamedTuple

MAX_FRAME_BYTES = 16 << 20
MAX_WAITING_BYTES = 16 << 20
_BATCH_BYTES = 1 << 22
_OVERHEAD_BYTES = 256  # of a frame's Python objects

# Recordings hold these words, so they never change.
START = "start"  # a run begins; the data says of which feed
OPEN = "open"  # a connection is up
DATA = "data"  # one message, as it was sent
RULES = "rules"  # the venue's ticks and lot sizes, where they are fetched apart from the stream
BOOK = "book"  # one symbol's snapshot, likewise
LOST = "lost"  # one symbol's data was lost, or that of all; the data says why
STALE = "stale"  # one symbol has gone quiet
STATE = "state"  # what earlier days' frames had told of one symbol
KINDS = (START, OPEN, DATA, RULES, BOOK, LOST, STALE, STATE)


class Frame(NamedTuple):
    arrival_ns: int
    kind: str
    symbol: str
    data: bytes


def frame_now(kind: str, data: bytes = b"", symbol: str = "") -> Frame:
    return Frame(time.time_ns(), kind, symbol, data)


def frames_now(kind: str, messages: list[bytes], symbol: str = "") -> list[Frame]:
    now_ns = time.time_ns()
    return [tuple.__new__(Frame, (now_ns, kind, symbol, data)) for data in messages]


class Inbox:
    """A full inbox blocks its writers, which then stop reading from their sockets."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._frames: deque[Frame] = deque()
        self._bytes = 0
        self.is_finished = False
        self._failure: Exception | None = None

    @property
    def is_idle(self) -> bool:
        return not (self._frames or self.is_finished)

    def put(self, kind: str, data: bytes = b"", symbol: str = "") -> None:
        self.put_all(kind, [data], symbol)

    def put_all(self, kind: str, messages: list[bytes], symbol: str = "") -> None:
        frames = frames_now(kind, messages, symbol)
        with self._changed:
            self._changed.wait_for(lambda: self._bytes < MAX_WAITING_BYTES or self.is_finished)
            if not self.is_finished:
                self._frames += frames
                self._bytes += sum(map(len, messages)) + _OVERHEAD_BYTES * len(frames)
                self._changed.notify_all()

    def finish(self, failure: Exception | None = None) -> None:
        """No more frames will be accepted. The reader gets those that wait, then the failure."""
        with self._changed:
            if not self.is_finished:
                self.is_finished, self._failure = True, failure
            self._changed.notify_all()

    def take(self, timeout: float) -> list[Frame] | None:
        """What has arrived, perhaps nothing; None once there will be no more."""
        with self._changed:
            self._changed.wait_for(lambda: self._frames or self.is_finished, timeout)
            if self.is_finished and not self._frames:
                if self._failure:
                    raise self._failure
                return None
            frames, floor = list[Frame](), self._bytes - _BATCH_BYTES
            if floor <= 0:
                frames, self._frames, self._bytes = [*self._frames], deque(), 0
            while self._frames and self._bytes > floor:
                frames.append(self._frames.popleft())
                self._bytes -= len(frames[-1].data) + _OVERHEAD_BYTES
            self._changed.notify_all()
            return frames
