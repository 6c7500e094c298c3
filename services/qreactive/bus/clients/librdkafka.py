"""confluent-kafka, which is librdkafka: it does its work on threads that never need the GIL."""

import logging
import math
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import confluent_kafka as rd
from confluent_kafka import KafkaError, KafkaException, TopicPartition

from qreactive.bus.clients import interface
from qreactive.bus.clients.interface import (
    BATCH_BYTES,
    LARGEST_REQUEST_BYTES,
    Committed,
    Fetching,
    Headers,
    Member,
    Place,
    Record,
    Unreadable,
    errors,
)
from qreactive.bus.logs import fields
from qreactive.bus.security import Security

_MOST_POLLED = 8192  # records
_CLOSING_SECONDS, _COMPLAINT_SECONDS = 3.0, 60.0
_UNREADABLE = (KafkaError._BAD_COMPRESSION, KafkaError._BAD_MSG, KafkaError._NOT_IMPLEMENTED)
_LOCKED_OUT = (KafkaError._AUTHENTICATION, KafkaError._SSL)

log = logging.getLogger(__name__)
_its_log = logging.getLogger("kafka.librdkafka")


class Librdkafka:
    def __init__(self, servers: list[str], security: Security, name: str, prefix: str) -> None:
        self._prefix, self._complained_at = prefix, -math.inf
        self._options: dict[str, Any] = {
            "bootstrap.servers": ",".join(servers),
            "client.id": name,
            # With one connection at a time, it would wait for a server that is silent.
            "enable.sparse.connections": len(servers) == 1,
            "socket.connection.setup.timeout.ms": int(interface.CONNECT_SECONDS * 1000),
            "socket.nagle.disable": True,
            "socket.keepalive.enable": True,
            "reconnect.backoff.max.ms": 1000,
            "allow.auto.create.topics": False,
            "enable.metrics.push": False,
            "logger": _its_log,
            "log_level": 6 if _its_log.isEnabledFor(logging.INFO) else 0,
            "error_cb": self._complain,
            **_security_options(security),
        }

    def producer(self, compresses: bool) -> "_Producer":
        options = {
            "enable.idempotence": True,
            "compression.type": "lz4" if compresses else "none",
            "linger.ms": 0,
            "message.timeout.ms": 0,
            "batch.size": BATCH_BYTES,
            "message.max.bytes": LARGEST_REQUEST_BYTES,
        }
        with _translated():
            return _Producer(rd.Producer(self._options | options))

    def consumer(self, fetching: Fetching) -> "_Consumer":
        session_ms = int(fetching.session_seconds * 1000)
        options = {
            "group.id": fetching.group or f"{self._prefix}.reader",  # it insists, but never joins
            "partition.assignment.strategy": "range",
            "session.timeout.ms": session_ms,
            "heartbeat.interval.ms": min(1000, session_ms // 5),
            "enable.auto.commit": False,
            "auto.offset.reset": "earliest" if fetching.skips_aged_out else "error",
            "isolation.level": "read_committed",
            "fetch.wait.max.ms": fetching.wait_ms,
            "fetch.min.bytes": fetching.least_bytes,
            "fetch.max.bytes": fetching.most_bytes,
            "max.partition.fetch.bytes": fetching.most_bytes,
            "queued.max.messages.kbytes": 4 * fetching.most_bytes >> 10,
            "fetch.queue.backoff.ms": 5,
            "fetch.error.backoff.ms": 100,
        }
        with _translated():
            return _Consumer(rd.Consumer(self._options | options), bool(fetching.group))

    def _complain(self, error: KafkaError) -> None:
        """It tries again for ever, so the log must say what only the user can cure."""
        now = time.monotonic()
        if error.code() in _LOCKED_OUT and now - self._complained_at > _COMPLAINT_SECONDS:
            self._complained_at = now
            log.warning("cannot log in to Kafka", extra=fields(reason=error.str()[:300]))


def _error_of(error: KafkaError) -> Exception:
    """Its codes above 0 are the broker's. The others are its own, and mostly mean an outage."""
    if error.code() > 0:
        return errors.for_code(error.code())(error.str())  # type: ignore[no-any-return]
    lasts = error.fatal() or error.code() in (KafkaError._FATAL, KafkaError._INVALID_ARG)
    return (errors.KafkaError if lasts else errors.KafkaTimeoutError)(error.str())  # type: ignore[no-any-return]


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except KafkaException as error:
        raise _error_of(error.args[0]) from None


class _Delivery:
    __slots__ = ("_producer", "error", "is_done", "offset")

    def __init__(self, producer: rd.Producer) -> None:
        self._producer, self.is_done, self.offset = producer, False, -1
        self.error: Exception | None = None

    def __call__(self, error: KafkaError | None, message: rd.Message) -> None:
        self.error, self.offset = _error_of(error) if error else None, message.offset() or 0
        self.is_done = True

    def wait(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while not self.is_done and time.monotonic() < deadline:
            self._producer.poll(0.01)  # briefly, since another thread may take the report


class _Producer:
    def __init__(self, producer: rd.Producer) -> None:
        self._producer = producer

    def send(
        self,
        topic: str,
        partition: int,
        key: bytes | None,
        value: bytes | None,
        headers: Headers | None,
        timestamp: int | None,
    ) -> _Delivery:
        delivery, more = _Delivery(self._producer), dict[str, Any]()
        if headers or timestamp:
            more = {"headers": [*(headers or ())], "timestamp": timestamp or 0}
        try:
            self._producer.produce(topic, value, key, partition, delivery, **more)
        except KafkaException as error:
            raise _error_of(error.args[0]) from None
        return delivery

    def look_up(self, topic: str) -> None:
        with _translated():
            self._producer.list_topics(topic, 2)

    def poll(self) -> None:
        self._producer.poll(0)

    def close(self) -> None:
        if self._producer.flush(1):
            self._producer.purge(blocking=False)
            self._producer.poll(0)


class _Consumer:
    def __init__(self, consumer: rd.Consumer, has_group: bool) -> None:
        self._consumer, self._has_group = consumer, has_group
        self._next: dict[Place, int] = {}  # after the last record that was handed out
        self._member: Member | None = None
        self._has_rebalanced = False

    def join(self, topics: list[str], member: Member) -> None:
        self._member = member
        self._consumer.subscribe(
            topics, on_assign=self._on_assign, on_revoke=self._on_revoke, on_lost=self._on_lost
        )

    def read_from(self, offsets: Mapping[Place, int]) -> None:
        self._next = dict(offsets)
        places = [TopicPartition(p.topic, p.partition, offset) for p, offset in offsets.items()]
        with _translated():
            self._consumer.assign(places)
            self._consumer.resume(places)

    def poll(self, seconds: float) -> dict[Place, list[Record]]:
        self._has_rebalanced = False
        try:
            if (first := self._consumer.poll(seconds)) is None:
                return {}
            messages = first, *self._consumer.consume(_MOST_POLLED, 0)
        except KafkaException as error:
            raise _error_of(error.args[0]) from None
        polled: dict[Any, list[Record]] = {}
        for message in () if self._has_rebalanced else messages:
            if record := self._record(message) if message.error() else _record(message):
                if (records := polled.get(place := record[:2])) is None:
                    records = polled[tuple.__new__(Place, place)] = []
                records.append(record)
        for place, records in polled.items():
            self._next[place] = records[-1].offset + 1
        return polled

    def _record(self, message: rd.Message) -> Record | None:
        """Of an error. It mends most by itself."""
        error, place = message.error(), Place(message.topic(), message.partition())
        assert error
        if error.code() in _UNREADABLE and (offset := message.offset()) is not None:
            return Unreadable.of(place, offset, offset, int(time.time() * 1000), error.str())
        if error.code() == KafkaError._AUTO_OFFSET_RESET:
            raise errors.OffsetOutOfRangeError({place: self._next.get(place)})
        found = _error_of(error)
        is_needless = error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED and not self._has_group
        if not (is_needless or isinstance(found, interface.TRANSIENT)):
            raise found
        return None

    def position(self, place: Place) -> int | None:
        offset = self._consumer.position([TopicPartition(*place)])[0].offset
        return offset if offset >= 0 else None

    def end(self, place: Place) -> int | None:
        ends = self._consumer.get_watermark_offsets(TopicPartition(*place), cached=True)
        return ends[1] if ends and ends[1] >= 0 else None

    def pause(self, place: Place) -> None:
        self._consumer.pause([TopicPartition(*place)])

    def resume(self, place: Place) -> None:
        self._consumer.resume([TopicPartition(*place)])

    def commit(self, offsets: dict[Place, Committed]) -> None:
        wanted = [
            TopicPartition(p.topic, p.partition, at.offset, at.metadata)
            for p, at in offsets.items()
        ]
        with _translated():
            for answer in self._consumer.commit(offsets=wanted, asynchronous=False):
                if answer.error:
                    raise _error_of(answer.error)

    def close(self) -> None:
        """Without a broker, it would wait until its session ends."""

        def close() -> None:
            with suppress(KafkaException):
                self._consumer.close()

        self._member = None
        closing = threading.Thread(target=close, daemon=True)
        closing.start()
        closing.join(_CLOSING_SECONDS)

    def _on_assign(self, _: object, assigned: list[TopicPartition]) -> None:
        self._has_rebalanced = True
        self._consumer.assign([])
        if self._member:
            self._member.on_assigned({place.partition for place in assigned})

    def _on_revoke(self, *_: object) -> None:
        for offsets, settle in self._member.last_commits() if self._member else ():
            try:
                self.commit(offsets)
            except errors.KafkaError as error:
                settle(error)
            else:
                settle(None)
        self._on_lost()

    def _on_lost(self, *_: object) -> None:
        self._has_rebalanced = True
        if self._member:
            self._member.on_lost()


def _record(message: Any) -> Record:  # noqa: ANN401
    try:
        headers = message.headers() or ()
    except (ValueError, SystemError):  # a name that is not UTF-8
        headers = ()
    place = message.topic(), message.partition(), message.offset(), message.timestamp()[1]
    return tuple.__new__(Record, (*place, message.key(), message.value(), headers))


def _security_options(security: Security) -> dict[str, Any]:
    options: dict[str, Any] = {"security.protocol": security.protocol}
    if tls := security.tls:
        options |= {
            "ssl.ca.location": tls.authority,
            "ssl.certificate.location": tls.certificate,
            "ssl.key.location": tls.key or tls.certificate,
            "ssl.key.password": tls.key_password,
        }
    if tokens := security.tokens:

        def login(_: str) -> tuple[str, float, str, dict[str, str]]:
            return *tokens.current(), "qreactive", tokens.extensions

        options |= {"sasl.mechanism": "OAUTHBEARER", "oauth_cb": login}
    elif security.mechanism:
        options |= {
            "sasl.mechanism": security.mechanism,
            "sasl.username": security.username,
            "sasl.password": security.password,
        }
    return {name: value for name, value in options.items() if value is not None}
