"""Decoded updates that wait for their symbol's turn."""

from collections import deque
from typing import cast

import numpy as np

from qreactive.compiled.records import Vector
from qreactive.messages.inputs import joined_inputs
from qreactive.messages.updates import UPDATE, Update, Updates


class Waiting:
    """The longest first. A symbol's turn takes all that has come for it by then, in one batch."""

    def __init__(self) -> None:
        self._turns: deque[tuple[float, list[Updates]]] = deque()
        self._last: dict[str, list[Updates]] = {}  # each symbol's last turn
        self.rows = 0

    def add(self, batches: list[Updates], arrived_at: float) -> None:
        for updates in batches:
            parts = self._last.get(updates.symbol)
            if parts is None or parts[0].feed is not updates.feed:
                parts = self._last[updates.symbol] = []
                self._turns.append((arrived_at, parts))
            parts.append(updates)
            self.rows += len(updates.rows)

    def pop(self) -> tuple[float, Updates]:
        """With the time at which its first row arrived."""
        arrived_at, parts = self._turns.popleft()
        updates = parts[0]
        if self._last[updates.symbol] is parts:
            del self._last[updates.symbol]
        if len(parts) > 1:
            rows = np.frombuffer(bytearray().join([p.rows.tobytes() for p in parts]), UPDATE)
            inputs = joined_inputs([p.inputs for p in parts], [len(p.rows) for p in parts])
            updates = Updates(
                updates.symbol, updates.feed, cast(Vector[Update], rows), inputs=inputs
            )
        self.rows -= len(updates.rows)
        return arrived_at, updates
