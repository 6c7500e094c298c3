"""kafka-python, the default client. It also administers the topics under either."""

import logging
import queue
import threading
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, Self

from kafka import AsyncConsumerRebalanceListener, KafkaAdminClient, KafkaConsumer, KafkaProducer
from kafka import OffsetSpec as OffsetSpec
from kafka.admin import ConfigResource as ConfigResource
from kafka.coordinator.assignors.range import RangePartitionAssignor
from kafka.net.sasl.oauth import AbstractTokenProvider
from kafka.partitioner import murmur2 as murmur2

from qreactive.bus.clients import interface
from qreactive.bus.clients.event_loops import inline_client, threaded_client
from qreactive.bus.clients.interface import (
    BATCH_BYTES,
    LARGEST_REQUEST_BYTES,
    TRANSIENT,
    Committed,
    Fetching,
    Headers,
    Member,
    Place,
    Record,
    errors,
)
from qreactive.bus.clients.unpacking import guard
from qreactive.bus.security import Security
from qreactive.bus.tokens import Tokens

LOGIN_ERRORS = (errors.SaslAuthenticationFailedError, errors.UnsupportedSaslMechanismError)
_FOR_EVER_MS = 2**31 - 1
_ANSWER_MS = 5000


class KafkaPython:
    """It would give all its time to one of the servers, so each client is told of one that has
    answered. It learns the others from that."""

    def __init__(self, servers: list[str], security: Security, name: str) -> None:
        self._servers = servers
        self._options = {
            "client_id": name,
            "kafka_client": threaded_client,
            "bootstrap_timeout_ms": interface.CONNECT_SECONDS * 1000,
            "reconnect_backoff_max_ms": 1000,
            **_security_options(security),
        }

    def admin(self) -> KafkaAdminClient:
        """From the first server to answer. If none does, this raises the most telling cause."""
        outcomes, won = queue.SimpleQueue[Any](), threading.Lock()

        def connect(server: str) -> None:
            try:
                options = self._options | {"bootstrap_servers": server}
                admin = KafkaAdminClient(**options, request_timeout_ms=10_000)
            except Exception as error:
                outcomes.put((server, error))
            else:
                outcomes.put((server, admin)) if won.acquire(blocking=False) else admin.close()

        with _FirstFailure() as failure:
            for server in self._servers:
                threading.Thread(target=connect, args=(server,), daemon=True).start()
            for _ in self._servers:
                server, outcome = outcomes.get()
                if not isinstance(outcome, Exception):
                    self._servers = sorted(self._servers, key=server.__ne__)
                    return outcome
                failure.note(outcome)
        raise failure.error or errors.KafkaTimeoutError("it does not answer")

    def producer(self, compresses: bool) -> "_Producer":
        options = {
            "enable_idempotence": True,
            "compression_type": "lz4" if compresses else None,
            "delivery_timeout_ms": _FOR_EVER_MS,
            "max_block_ms": 2000,
            "batch_size": BATCH_BYTES,
            "max_request_size": LARGEST_REQUEST_BYTES,
        }
        return _Producer(self._connected(KafkaProducer, options))

    def consumer(self, fetching: Fetching) -> "_Consumer":
        options: dict[str, Any] = {
            "enable_auto_commit": False,
            "auto_offset_reset": "earliest" if fetching.skips_aged_out else "none",
            "isolation_level": "read_committed",
            "fetch_max_wait_ms": fetching.wait_ms,
            "fetch_min_bytes": fetching.least_bytes,
            "fetch_max_bytes": fetching.most_bytes,
            "max_partition_fetch_bytes": fetching.most_bytes,  # or the busiest would fall behind
            "max_poll_records": 1 << 20,
        }
        if fetching.group:
            session_ms = int(fetching.session_seconds * 1000)
            options |= {
                "group_id": fetching.group,
                "kafka_client": inline_client,
                "partition_assignment_strategy": (RangePartitionAssignor,),
                "session_timeout_ms": session_ms,
                "heartbeat_interval_ms": min(1000, session_ms // 5),
            }
        return _Consumer(guard(self._connected(KafkaConsumer, options)))

    def _connected(self, kind: type, options: dict[str, Any]) -> object:
        options = options | {"allow_auto_create_topics": False, "metrics_enabled": False}
        servers = self._servers
        try:
            return kind(**self._options | options, bootstrap_servers=servers[0])
        except TRANSIENT:
            self._servers = [*servers[1:], servers[0]]
            raise


class _Delivery:
    __slots__ = ("_future",)

    def __init__(self, future: Any) -> None:  # noqa: ANN401
        self._future = future

    @property
    def is_done(self) -> bool:
        return bool(self._future.is_done)

    @property
    def error(self) -> Exception | None:
        return self._future.exception  # type: ignore[no-any-return]

    @property
    def offset(self) -> int:
        return int(self._future.value.offset)

    def wait(self, seconds: float) -> None:
        with suppress(errors.KafkaError):
            self._future.get(timeout=seconds)


class _Producer:
    def __init__(self, producer: KafkaProducer) -> None:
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
        return _Delivery(self._producer.send(topic, value, key, headers, partition, timestamp))

    def look_up(self, topic: str) -> None:
        self._producer.partitions_for(topic)

    def poll(self) -> None:
        """Its own thread takes the acknowledgements."""

    def close(self) -> None:
        with suppress(errors.KafkaError):
            self._producer.close(timeout=1)


class _Consumer(AsyncConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, consumer: KafkaConsumer) -> None:
        self._consumer = consumer
        self._member: Member | None = None
        self._failure: Exception | None = None  # the member's, whose cause kafka-python would hide

    def join(self, topics: list[str], member: Member) -> None:
        self._member = member
        self._consumer.subscribe(topics, listener=self)
        # Fetches their metadata now. If that came after the join, the group would rebalance again.
        self._consumer.topics()

    def read_from(self, offsets: Mapping[Place, int]) -> None:
        if self._member is None:
            self._consumer.assign([*offsets])
        for place, offset in offsets.items():
            self._consumer.seek(place, offset)
            self._consumer.resume(place)

    def poll(self, seconds: float) -> dict[Place, list[Record]]:
        try:
            return self._consumer.poll(timeout_ms=seconds * 1000)  # type: ignore[no-any-return]
        finally:
            if self._failure:
                raise self._failure

    def position(self, place: Place) -> int | None:
        return self._consumer.position(place, timeout_ms=0)  # type: ignore[no-any-return]

    def end(self, place: Place) -> int | None:
        return self._consumer.highwater(place)  # type: ignore[no-any-return]

    def pause(self, place: Place) -> None:
        self._consumer.pause(place)

    def resume(self, place: Place) -> None:
        self._consumer.resume(place)

    def commit(self, offsets: dict[Place, Committed]) -> None:
        self._consumer.commit(offsets, timeout_ms=_ANSWER_MS)

    def committed(self, places: Iterable[Place]) -> dict[Place, Committed]:
        found = {at: self._consumer.committed(at, metadata=True, timeout_ms=2000) for at in places}
        return {place: offset for place, offset in found.items() if offset}

    def close(self) -> None:
        with suppress(errors.KafkaError):
            self._consumer.close(autocommit=False, timeout_ms=2000)

    # kafka-python calls these three from its loop.

    async def on_partitions_revoked(self, revoked: set[Place]) -> None:
        assert self._member
        # When new metadata has started the rebalance and it outlasts one poll, kafka-python 3.0
        # forgets to finish it, and reads nothing more. This makes it remember.
        self._consumer._coordinator.request_rejoin()
        try:
            commits = self._member.last_commits()
        except Exception as error:
            commits, self._failure = [], error
        for offsets, settle in commits:
            try:
                # Without a known coordinator, this awaits only the search for one and gives its id.
                unsure = await self._consumer.commit_async(offsets, lambda *_: None)
                settle(None if unsure is None else errors.CommitFailedError())
            except errors.KafkaError as error:
                settle(error)
        self._member.on_lost()

    async def on_partitions_lost(self, lost: set[Place]) -> None:
        assert self._member
        self._member.on_lost()

    async def on_partitions_assigned(self, assigned: set[Place]) -> None:
        assert self._member
        self._consumer.pause(*assigned)
        for place in assigned:
            self._consumer.seek(place, 0)  # or the consumer would look for a position of its own
        self._member.on_assigned({place.partition for place in assigned})


class _Provider(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, tokens: Tokens) -> None:
        self._tokens = tokens

    def token(self) -> str:
        return self._tokens.current().value

    def extensions(self) -> dict[str, str]:
        return self._tokens.extensions


def _security_options(security: Security) -> dict[str, Any]:
    options: dict[str, Any] = {"security_protocol": security.protocol}
    if security.tls:
        options["ssl_context"] = security.tls.context()
    if security.tokens:
        provider = _Provider(security.tokens)
        options |= {"sasl_mechanism": "OAUTHBEARER", "sasl_oauth_token_provider": provider}
    elif security.mechanism:
        options |= {
            "sasl_mechanism": security.mechanism,
            "sasl_plain_username": security.username,
            "sasl_plain_password": security.password,
        }
    return options


class _FirstFailure(logging.Handler):
    """kafka-python raises a bare timeout, and tells only its log why it could not connect."""

    error: Exception | None = None

    def __enter__(self) -> Self:
        self._log = logging.getLogger("kafka.net")
        self._log.addHandler(self)
        self._log.setLevel(logging.ERROR)
        self._log.propagate = False
        return self

    def __exit__(self, *_: object) -> None:
        self._log.removeHandler(self)
        self._log.setLevel(logging.NOTSET)
        self._log.propagate = True

    def emit(self, record: logging.LogRecord) -> None:
        for detail in record.args or ():
            if isinstance(detail, Exception):
                self.note(detail)

    def note(self, error: Exception) -> None:
        if isinstance(error, LOGIN_ERRORS):
            self.error = error
        elif not isinstance(error, errors.KafkaTimeoutError | errors.RequestTimedOutError):
            self.error = self.error or error
