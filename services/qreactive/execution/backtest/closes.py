"""After which books the market is closed, so that no order starts or trades until the next."""

import numpy as np
from numpy.typing import NDArray

from qreactive.messages.events import CLOSED, OK, SESSION_END, EventBatch
from qreactive.messages.updates import DEPTH, SECOND

# A pause within a session is a break, such as a short lunch, if it is this long and this unusual.
# Books that change nothing, as from a heartbeat, do not end a pause.
_SHORTEST_BREAK_NS, _FAR_LONGER, _TELLING_BOOKS = 300 * SECOND, 8, 20


class Closes:
    def __init__(self) -> None:
        self._status, self._ts_ns = CLOSED, 0  # of the last book
        self._book = np.zeros((1, 2, 2, DEPTH), np.int64)
        self._changes = self._changed_ns = 0
        self._longest_ns = 0  # of the ordinary pauses

    def before(self, batch: EventBatch) -> NDArray[np.bool_]:
        """Whether the market was closed just before each book."""
        states, events = batch.states, batch.events
        earlier = np.r_[self._status, states["status"][:-1]]
        times, ended = states["ts_ns"], events["seq"][events["kind"] == SESSION_END]
        closed = (earlier == CLOSED) | (np.diff(times, prepend=self._ts_ns) < 0)
        closed |= np.isin(states["seq"], ended) & (states["status"] != CLOSED)
        books = np.concatenate([self._book, np.stack([states["px"], states["sz"]], axis=1)])
        changed = (books[1:] != books[:-1]).any(axis=(1, 2, 3)) | closed
        changed |= states["traded"].any(axis=1)
        counts = np.cumsum(changed)
        change_times = np.r_[self._changed_ns, times[changed]]
        pauses = times - change_times[counts - changed]
        is_long = pauses > _SHORTEST_BREAK_NS
        longest = np.maximum.accumulate(np.where(closed | is_long | ~changed, 0, pauses))
        longest = longest.clip(self._longest_ns)
        is_break = is_long & (pauses > _FAR_LONGER * longest)
        is_break &= self._changes + counts - changed >= _TELLING_BOOKS
        self._status, self._ts_ns = int(states["status"][-1]), int(times[-1])
        self._book, self._longest_ns = books[-1:].copy(), int(longest[-1])
        self._changes, self._changed_ns = self._changes + int(counts[-1]), int(change_times[-1])
        return np.asarray(closed | (is_break & (earlier == OK)))
