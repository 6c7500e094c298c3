"""Sends records with a limit on what is unacknowledged, and checks every acknowledgement."""

import threading
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from qreactive.bus.clients.interface import TRANSIENT, Delivery, Headers, Producer
from qreactive.bus.cluster import Cluster
from qreactive.bus.pieces import in_pieces
from qreactive.bus.topics import EVENTS, JOURNAL, ORDER_UPDATES, ORDERS, SIGNALS, Topic

MAX_UNACKNOWLEDGED_BYTES = 16 << 20
_RECORD_OVERHEAD = 1000  # bytes of Python objects
_CHECKED_EVERY = 64  # records

# A broker answers a connection's requests in turn, so what is urgent has a producer of its own.
_URGENT, _COMPRESSED, _BULK = range(3)
_LANES = dict.fromkeys((SIGNALS, ORDER_UPDATES, ORDERS, JOURNAL), _URGENT) | {EVENTS: _COMPRESSED}


class Receipt(NamedTuple):
    delivery: Delivery
    topic: Topic
    size: int


class Writer:
    """`send` waits while the broker is slow. After one failure, every check raises it."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster, self._lanes = cluster, dict[int, Producer]()
        self.partition_of = cluster.partition_of
        self._routes: dict[Topic, tuple[Producer, str]] = {}
        self._pending: deque[Receipt] = deque()
        self._lock, self._opening = threading.Lock(), threading.Lock()
        self.unacknowledged_bytes = self._unchecked = 0

    def prepare(self, *topics: Topic) -> None:
        """Connects for these, which their first records would otherwise wait for."""
        for topic in topics:
            self._route(topic)

    def publish(
        self,
        topic: Topic,
        symbol: str,
        value: bytes,
        timestamp: int | None = None,
        headers: Headers | None = None,
    ) -> Receipt:
        """A value that is too large for one record goes in pieces."""
        partition = self.partition_of(symbol)
        for key, piece in in_pieces(symbol.encode(), value):
            receipt = self.send(topic, partition, key, piece, headers, timestamp)
        return receipt

    def send(
        self,
        topic: Topic,
        partition: int,
        key: bytes | None,
        value: bytes | None,
        headers: Headers | None = None,
        timestamp: int | None = None,
    ) -> Receipt:
        while self.unacknowledged_bytes > MAX_UNACKNOWLEDGED_BYTES and (oldest := self.check()):
            self.offset_of(oldest)
        producer, name = self._routes.get(topic) or self._route(topic)
        record = name, partition, key, value, headers, timestamp
        try:
            delivery = producer.send(*record)
        except TRANSIENT:  # it has forgotten the topic's partitions
            delivery = self._cluster.persist(lambda: producer.send(*record))
        receipt = Receipt(delivery, topic, len(value or b"") + _RECORD_OVERHEAD)
        with self._lock:
            self._pending.append(receipt)
            self.unacknowledged_bytes += receipt.size
            self._unchecked += 1
        if self._unchecked >= _CHECKED_EVERY:
            self.check()
        return receipt

    def check(self) -> Receipt | None:
        """Forgets what the broker has taken, and returns the oldest that it has not."""
        for producer in [*self._lanes.values()]:
            producer.poll()
        with self._lock:
            self._unchecked = 0
            while self._pending:
                receipt = self._pending[0]
                if not receipt.delivery.is_done:
                    return receipt
                self._raise_failure(receipt)
                self._pending.popleft()
                self.unacknowledged_bytes -= receipt.size
        return None

    def outstanding(self) -> list[Receipt]:
        with self._lock:
            return list(self._pending)

    def wait(self, receipts: Iterable[Receipt]) -> None:
        for receipt in receipts:
            self.offset_of(receipt)

    def offset_of(self, receipt: Receipt) -> int:
        """Waits until the broker has taken the record."""
        for _ in () if receipt.delivery.is_done else self._cluster.attempts(pause=0):
            receipt.delivery.wait(0.2)
            if receipt.delivery.is_done:
                break
        self._raise_failure(receipt)
        return receipt.delivery.offset

    def close(self) -> None:
        """Whoever needs a record to arrive waits for it first."""
        for producer in self._lanes.values():
            producer.close()

    def _route(self, topic: Topic) -> tuple[Producer, str]:
        with self._opening:
            if topic not in self._routes:
                lane, name = _LANES.get(topic, _BULK), self._cluster.name(topic)
                if lane not in self._lanes:
                    self._lanes[lane] = self._cluster.producer(compresses=lane == _COMPRESSED)
                self._cluster.persist(lambda: self._lanes[lane].look_up(name))
                self._routes[topic] = self._lanes[lane], name
        return self._routes[topic]

    def _raise_failure(self, receipt: Receipt) -> None:
        if (error := receipt.delivery.error) is not None:
            raise self._cluster.refusal(error, receipt.topic)
