"""Plays a source by its own clock."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qreactive.messages.errors import OptionError
from qreactive.messages.updates import SECOND, SESSION_END, Source, Updates

_LONGEST_PAUSE_NS = 300 * SECOND  # a longer one is a closed market, and is skipped
_LOOK_AHEAD_NS, _MOST_ROWS_AHEAD = 30 * SECOND, 500_000
_LONGEST_SLEEP = 0.2


@dataclass
class _Waiting:
    updates: Updates
    due_ns: NDArray[np.int64]
    sent: int = 0


def paced(source: Source, speed: float, head_start: float = 0.0) -> Source:
    """`speed` 1 is real time. The first `head_start` seconds of event time go at once."""
    if not 0 < speed < math.inf:
        raise OptionError(f"speed must be a positive number, not {speed}")
    return _Paced(source, speed, head_start)


class _Paced:
    def __init__(self, source: Source, speed: float, head_start: float) -> None:
        self.notes, self._source, self.close = source.notes, source, source.close
        self._rows_sent = 0
        self._chunks = (u for u in source if u is not None and len(u.rows))
        self._speed, self._head_start_ns = speed, int(head_start * SECOND)
        self._waiting: list[_Waiting] = []
        self._anchor_ns, self._anchored_at = 0, 0.0

    def progress(self) -> float | None:
        """What has been read ahead does not count."""
        read, held = self._source.progress(), sum(len(w.due_ns) - w.sent for w in [*self._waiting])
        return read and read * self._rows_sent / max(self._rows_sent + held, 1)

    def __iter__(self) -> Iterator[Updates | None]:
        sent_any, ended = False, True
        while self._waiting or self._read():
            next_ns = min(int(waiting.due_ns[waiting.sent]) for waiting in self._waiting)
            if ended or next_ns - self._now_ns() > _LONGEST_PAUSE_NS:
                self._anchor(next_ns + (0 if sent_any else self._head_start_ns))
            now_ns = self._now_ns()
            self._read_ahead(now_ns)
            ended = False
            for updates in self._due(now_ns):
                self._rows_sent += len(updates.rows)
                yield updates
                ended = not self._waiting and updates.rows["kind"][-1] == SESSION_END
            if not sent_any:
                # The first update pays for starting up, which should not make the rest late.
                self._anchor(now_ns)
                sent_any = True
            if next_ns > now_ns:
                yield None
                time.sleep(
                    min(max(next_ns - self._now_ns(), 0) / SECOND / self._speed, _LONGEST_SLEEP)
                )

    def _anchor(self, event_ns: int) -> None:
        self._anchor_ns, self._anchored_at = event_ns, time.monotonic()

    def _now_ns(self) -> int:
        elapsed_ns = (time.monotonic() - self._anchored_at) * self._speed * SECOND
        return self._anchor_ns + int(min(elapsed_ns, 2**61))

    def _read(self) -> bool:
        updates = next(self._chunks, None)
        if updates is not None:
            self._waiting.append(_Waiting(updates, np.maximum.accumulate(updates.rows["ts_ns"])))
        return updates is not None

    def _read_ahead(self, now_ns: int) -> None:
        """The next chunk may be another symbol's, of the same time. After a session it is not."""
        while (
            self._waiting[-1].due_ns[0] <= now_ns + _LOOK_AHEAD_NS
            and self._waiting[-1].updates.rows["kind"][-1] != SESSION_END
            and sum(len(waiting.due_ns) for waiting in self._waiting) < _MOST_ROWS_AHEAD
            and self._read()
        ):
            pass

    def _due(self, now_ns: int) -> Iterator[Updates]:
        held = set()  # a symbol's chunks go in order, whatever their times
        for waiting in list(self._waiting):
            updates, first = waiting.updates, waiting.sent
            if updates.symbol in held:
                continue
            waiting.sent = max(first, int(waiting.due_ns.searchsorted(now_ns, "right")))
            if waiting.sent < len(updates.rows):
                held.add(updates.symbol)
            else:
                self._waiting = [other for other in self._waiting if other is not waiting]
            if waiting.sent > first:
                yield updates.slice(first, waiting.sent)
