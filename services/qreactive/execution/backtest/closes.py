"""After which books the market is closed, so that no order starts or trades until the next."""

import numpy as np
from numpy.typing import NDArray

from qreactive.messages.events import CLOSED, OK, SESSION_END, EventBatch
from qreactive.messages.updates import SECOND

# A pause within a session is a break, such as a short lunch, if it is this long and this unusual.
_SHORTEST_BREAK_NS, _FAR_LONGER, _TELLING_BOOKS = 300 * SECOND, 8, 100


class Closes:
    def __init__(self) -> None:
        self._status, self._ts_ns = CLOSED, 0  # of the last book
        self._longest_ns = 0  # of the ordinary pauses

    def before(self, batch: EventBatch) -> NDArray[np.bool_]:
        """Whether the market was closed just before each book."""
        states, events = batch.states, batch.events
        earlier = np.r_[self._status, states["status"][:-1]]
        pauses = np.diff(states["ts_ns"], prepend=self._ts_ns)
        ended = np.isin(states["seq"], events["seq"][events["kind"] == SESSION_END])
        closed = (earlier == CLOSED) | (ended & (states["status"] != CLOSED)) | (pauses < 0)
        is_long = pauses > _SHORTEST_BREAK_NS
        longest = np.maximum.accumulate(np.where(closed | is_long, 0, pauses))
        longest = longest.clip(self._longest_ns)
        is_break = is_long & (pauses > _FAR_LONGER * longest) & (states["seq"] >= _TELLING_BOOKS)
        self._status, self._ts_ns = int(states["status"][-1]), int(states["ts_ns"][-1])
        self._longest_ns = int(longest[-1])
        return np.asarray(closed | (is_break & (earlier == OK)))
