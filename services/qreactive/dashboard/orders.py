"""One symbol's tracked orders, as far as their updates tell."""

from collections import deque

from msgspec.structs import replace

from qreactive.messages.orders import MAX_TRACKED_ORDERS, OrderUpdate

ENDED_KEPT = 5


class TrackedOrders:
    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._resting: dict[str, tuple[OrderUpdate, float]] = {}  # with when it came
        self.ended: deque[OrderUpdate] = deque(maxlen=ENDED_KEPT)  # from the newest

    def take(self, update: OrderUpdate, now: float) -> None:
        if update.state == "resting":
            self._resting[update.order_id] = update, now
            if len(self._resting) > MAX_TRACKED_ORDERS:
                del self._resting[min(self._resting, key=lambda name: self._resting[name][1])]
            return
        # A report can be rejected while its order rests on.
        if update.state != "rejected" and (known := self._resting.pop(update.order_id, None)):
            update = replace(update, side=known[0].side, price=known[0].price, shown=known[0].shown)
        self.ended.appendleft(update)

    def resting(self, last_signal: float) -> list[OrderUpdate]:
        """One whose updates have stopped while the signals went on is no longer tracked."""
        oldest = last_signal - self._patience
        return [update for update, came in self._resting.values() if came >= oldest]
