"""Sends records with a limit on what is unacknowledged, and checks every acknowledgement."""

import threading
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

from kafka import errors

from qreactive.bus.cluster import TRANSIENT, Cluster
from qreactive.bus.pieces import in_pieces
from qreactive.bus.topics import Topic

MAX_UNACKNOWLEDGED_BYTES = 16 << 20
_RECORD_OVERHEAD = 1000  # bytes of Python objects


class Receipt(NamedTuple):
    future: Any  # kafka-python's FutureRecordMetadata
    topic: Topic
    size: int


class Writer:
    """`send` waits while the broker is slow. After one failure, every call raises it."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster, self._producer = cluster, cluster.producer()
        self._pending: deque[Receipt] = deque()
        self._lock = threading.Lock()
        self.unacknowledged_bytes = 0

    def publish(self, topic: Topic, symbol: str, value: bytes) -> Receipt:
        """A value that is too large for one record goes in pieces."""
        partition = self._cluster.partition_of(symbol)
        for key, piece in in_pieces(symbol.encode(), value):
            receipt = self.send(topic, partition, key, piece)
        return receipt

    def send(
        self,
        topic: Topic,
        partition: int,
        key: bytes | None,
        value: bytes | None,
        headers: list[tuple[str, bytes]] | None = None,
    ) -> Receipt:
        while (oldest := self.check()) and self.unacknowledged_bytes > MAX_UNACKNOWLEDGED_BYTES:
            self.offset_of(oldest)
        name = self._cluster.name(topic)
        try:
            future = self._producer.send(name, value, key, headers, partition)
        except TRANSIENT:  # only the first record of a topic has to ask for its partitions
            self._cluster.persist(lambda: self._producer.partitions_for(name))
            return self.send(topic, partition, key, value, headers)
        receipt = Receipt(future, topic, len(value or b"") + _RECORD_OVERHEAD)
        with self._lock:
            self._pending.append(receipt)
            self.unacknowledged_bytes += receipt.size
        return receipt

    def check(self) -> Receipt | None:
        """Forgets what the broker has taken, and returns the oldest that it has not."""
        with self._lock:
            while self._pending:
                receipt = self._pending[0]
                if not receipt.future.is_done:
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
        for _ in self._cluster.attempts(pause=0):
            with suppress(errors.KafkaError):
                receipt.future.get(timeout=0.2)
            if receipt.future.is_done:
                break
        self._raise_failure(receipt)
        return int(receipt.future.value.offset)

    def _raise_failure(self, receipt: Receipt) -> None:
        if receipt.future.exception is not None:
            raise self._cluster.refusal(receipt.future.exception, receipt.topic)

    def close(self) -> None:
        """Whoever needs a record to arrive waits for it first."""
        with suppress(errors.KafkaError):
            self._producer.close(timeout=1)
