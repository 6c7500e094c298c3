"""One partition's books, orders and commands in the order in which they were sent.

An order so meets the book of its own time, also when both are read again after a crash.
"""

from bisect import insort
from collections import deque
from collections.abc import Collection
from typing import NamedTuple

from qreactive.bus.clients.interface import Record
from qreactive.bus.topics import COMMANDS, EVENTS, ORDERS, Topic
from qreactive.messages.commands import Command
from qreactive.messages.orders import Order
from qreactive.pipeline.kafka.order_routing import OrderRouter


class Sent(NamedTuple):
    timestamp: int
    offset: int
    topic: Topic
    message: Order | Command


class Timeline:
    def __init__(self, router: OrderRouter) -> None:
        self.router, self._events, self._sent = router, list[Record](), deque[Sent]()
        self._events_time_ms = 0  # the timestamp of the last record that was handed on

    @property
    def waiting(self) -> tuple[Topic, ...]:
        """The topics of which it holds records."""
        return (EVENTS,) * bool(self._events) + (*{sent.topic for sent in self._sent},)

    def add(self, records: dict[Topic, list[Record]]) -> None:
        self._events += records.get(EVENTS, ())
        for record in records.get(ORDERS, ()):
            if order := self.router.ours(record):
                self._sent.append(Sent(record.timestamp, record.offset, ORDERS, order))

    def add_command(self, record: Record, command: Command) -> None:
        """Never before an earlier command, whatever the clocks of their senders."""
        earlier = (sent.timestamp for sent in self._sent if sent.topic is COMMANDS)
        sent = Sent(max([record.timestamp, *earlier]), record.offset, COMMANDS, command)
        insort(self._sent, sent, key=lambda sent: sent.timestamp)

    def events(self, unread: Collection[Topic]) -> list[Record]:
        """Those that come before the next order or command, which may not have been read yet."""
        count = 0 if ORDERS in unread or COMMANDS in unread else len(self._events)
        if self._sent:
            due_ms = self._sent[0].timestamp
            later = (n for n, one in enumerate(self._events) if one.timestamp > due_ms)
            count = next(later, len(self._events))
        due, self._events = self._events[:count], self._events[count:]
        if due:
            self._events_time_ms = due[-1].timestamp
        return due

    def next_sent(self, behind: bool) -> Sent | None:
        """After `events`: the next, unless earlier books may be still to come."""
        if not self._sent:
            return None
        may_wait = behind and not self._events and self._sent[0].timestamp > self._events_time_ms
        return None if may_wait else self._sent.popleft()
