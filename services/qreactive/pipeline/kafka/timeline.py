"""One partition's books and orders in the order in which they were sent.

An order so meets the book of its own time, also when both are read again after a crash.
"""

from collections import deque
from collections.abc import Collection

from qreactive.bus.clients.interface import Record
from qreactive.bus.topics import EVENTS, ORDERS, Topic
from qreactive.messages.orders import Order
from qreactive.pipeline.kafka.order_routing import OrderRouter


class Timeline:
    def __init__(self, router: OrderRouter) -> None:
        self.router, self._events = router, list[Record]()
        self._orders: deque[tuple[int, Order]] = deque()  # each with its record's timestamp
        self._events_time_ms = 0  # the timestamp of the last record that was handed on

    @property
    def waiting(self) -> tuple[Topic, ...]:
        """The topics of which it holds records."""
        return (EVENTS,) * bool(self._events) + (ORDERS,) * bool(self._orders)

    def add(self, records: dict[Topic, list[Record]]) -> None:
        self._events += records.get(EVENTS, ())
        for record in records.get(ORDERS, ()):
            if order := self.router.ours(record):
                self._orders.append((record.timestamp, order))

    def events(self, unread: Collection[Topic]) -> list[Record]:
        """Those that come before the next order, which may not have been read yet."""
        count = 0 if ORDERS in unread else len(self._events)
        if self._orders:
            later = (n for n, one in enumerate(self._events) if one.timestamp > self._orders[0][0])
            count = next(later, len(self._events))
        due, self._events = self._events[:count], self._events[count:]
        if due:
            self._events_time_ms = due[-1].timestamp
        return due

    def order(self, behind: bool) -> Order | None:
        """After `events`: the next, unless earlier books may be still to come."""
        if not self._orders:
            return None
        may_wait = behind and not self._events and self._orders[0][0] > self._events_time_ms
        return None if may_wait else self._orders.popleft()[1]
