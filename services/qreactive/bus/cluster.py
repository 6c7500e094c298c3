"""One prefix on one Kafka cluster: its topics, its clients, and waiting out an outage."""

import logging
import math
import re
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from functools import partial
from typing import Any, Self, TypeVar

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, OffsetSpec, TopicPartition, errors
from kafka.admin import ConfigResource

from qreactive.bus.consumer import guarded_consumer
from qreactive.bus.event_loops import threaded_client
from qreactive.bus.security import security_options
from qreactive.bus.topics import (
    CHECKPOINTS,
    DEFAULT_PARTITIONS,
    EVENTS,
    SMALLEST_RECORD_LIMIT,
    TOPICS,
    Config,
    Topic,
    check_prefix,
    partition_of,
)
from qreactive.messages.errors import BrokerError, OptionError

Record = Any  # kafka-python's ConsumerRecord
Result = TypeVar("Result")

CONNECT_SECONDS = 4
GRACE_SECONDS = 15.0  # how long a process that was told to stop still waits for the broker
TRANSIENT = (errors.RetriableError, errors.UnknownBrokerIdError)
_LOGIN_ERRORS = (errors.SaslAuthenticationFailedError, errors.UnsupportedSaslMechanismError)
_SETTING_ERRORS = (errors.PolicyViolationError, errors.InvalidConfigurationError)
_SIZE_ERRORS = (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError)
_FOR_EVER_MS = 2**31 - 1
_SERVER = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+):(\d{1,5})")

log = logging.getLogger(__name__)


class Cluster:
    """`patience` is how many seconds an outage may last once we have connected."""

    def __init__(
        self,
        address: str,
        prefix: str,
        stop: threading.Event | None = None,
        patience: float = math.inf,
    ) -> None:
        check_prefix(prefix)
        self.address, self.prefix, self.partitions = address, prefix, 0
        self.stop, self._patience = stop or threading.Event(), patience
        self._options = {
            "bootstrap_servers": _servers(address),
            "client_id": "qreactive",
            "bootstrap_timeout_ms": CONNECT_SECONDS * 1000,
            "reconnect_backoff_max_ms": 1000,
            **security_options(),
        }
        self.admin = self._connect()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.admin.close()

    def name(self, topic: Topic) -> str:
        return f"{self.prefix}.{topic.name}"

    def group(self, service: str) -> str:
        return f"{self.prefix}.{service}"

    def place(self, topic: Topic, partition: int) -> TopicPartition:
        return TopicPartition(self.name(topic), partition)

    def places(self, topic: Topic) -> list[TopicPartition]:
        return [self.place(topic, n) for n in range(self.partitions if topic.by_symbol else 1)]

    def partition_of(self, symbol: str) -> int:
        return partition_of(symbol, self.partitions)

    def create_topics(self, partitions: int = DEFAULT_PARTITIONS) -> None:
        """Topics that exist are left as they are, and `events` decides how many partitions."""
        for wanted in ([EVENTS], TOPICS):
            for _ in self.attempts():
                counts = self.partition_counts(wanted)
                if not (absent := [topic for topic in wanted if topic not in counts]):
                    break
                self._create(absent, partitions)
            partitions = counts[EVENTS]
        for topic, count in counts.items():
            if topic.by_symbol and count != partitions:
                raise BrokerError(self.unequal_partitions(topic, counts))
        self.partitions = partitions

    def unequal_partitions(self, topic: Topic, counts: dict[Topic, int]) -> str:
        return (
            f"{self.name(topic)} has {counts[topic]} partitions and {self.name(EVENTS)} has "
            f"{counts[EVENTS]}; they must be equal, so create it anew or use another --prefix"
        )

    def settings_of(self, topics: Iterable[Topic]) -> dict[Topic, Config]:
        """Empty for a topic whose settings this user may not read."""
        named = {self.name(topic): topic for topic in topics}
        asked = [ConfigResource("TOPIC", name) for name in named]
        found = self.persist(lambda: self.admin.describe_configs(asked, config_filter="all"))
        return {
            topic: {key: entry["value"] for key, entry in found["topic"][name].items()}
            for name, topic in named.items()
        }

    def find_topics(self, *topics: Topic) -> bool:
        """For a reader, which needs no right to create them."""
        counts = self.partition_counts(topics)
        self.partitions = counts.get(topics[0], 0)
        return len(counts) == len(topics)

    def delete_all(self) -> None:
        self.admin.delete_topics([self.name(topic) for topic in TOPICS], raise_errors=False)
        existing = {group["group_id"] for group in self.admin.list_groups()}
        if groups := existing.intersection(map(self.group, CHECKPOINTS)):
            self.admin.delete_groups(list(groups))

    def consumer(self, **options: object) -> KafkaConsumer:
        """It never commits by itself, nor reads an aborted transaction. A fetch is 4 MB at most."""
        chosen = {
            "kafka_client": threaded_client,
            "enable_auto_commit": False,
            "auto_offset_reset": "none",
            "allow_auto_create_topics": False,
            "isolation_level": "read_committed",
            "metrics_enabled": False,
            "fetch_max_wait_ms": 100,
            "fetch_max_bytes": 4 << 20,
            "max_partition_fetch_bytes": 4 << 20,  # or the busiest one would fall behind alone
            "max_poll_records": 1 << 20,
        }
        return self.persist(lambda: guarded_consumer(**self._options, **(chosen | options)))

    def producer(self) -> KafkaProducer:
        """It keeps the order of records and never gives one up, so an outage leaves no hole."""
        return self.persist(
            lambda: KafkaProducer(
                **self._options,
                kafka_client=threaded_client,
                enable_idempotence=True,
                delivery_timeout_ms=_FOR_EVER_MS,
                max_block_ms=2000,
                batch_size=512 << 10,
                max_request_size=8 << 20,
                allow_auto_create_topics=False,
                metrics_enabled=False,
            )
        )

    def first_offsets(self, places: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
        return self._offsets(dict.fromkeys(places, OffsetSpec.EARLIEST))

    def end_offsets(self, places: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
        return self._offsets(dict.fromkeys(places, OffsetSpec.LATEST))

    def committed(self, service: str, topic: Topic = EVENTS) -> dict[int, Any]:
        """Offset and metadata, by partition. The admin client would not follow a coordinator."""
        with closing(self.consumer(group_id=self.group(service))) as consumer:
            ask = partial(consumer.committed, metadata=True, timeout_ms=2000)
            found = {at.partition: self.persist(partial(ask, at)) for at in self.places(topic)}
        return {partition: offset for partition, offset in found.items() if offset}

    def read(
        self, consumer: KafkaConsumer, place: TopicPartition, start: int, end: int
    ) -> Iterator[Record]:
        """The records from `start` up to `end`, through a consumer that has no group."""
        consumer.assign([place])
        consumer.seek(place, start)
        while start < end:
            for _ in self.attempts(pause=0):
                records = consumer.poll(timeout_ms=200).get(place, [])
                reached = consumer.position(place, timeout_ms=200) or start
                if records or reached > start:
                    break
            yield from (record for record in records if record.offset < end)
            start = max(reached, records[-1].offset + 1) if records else reached

    def answers(self) -> bool:
        try:
            self.admin.describe_topics([])
        except errors.KafkaError:
            return False
        return True

    def attempts(self, pause: float = 0.05) -> Iterator[None]:
        """Goes round until the caller leaves the loop, or we may wait no longer."""
        began = time.monotonic()
        while True:
            yield
            waited = time.monotonic() - began
            if waited > self._patience or (self.stop.is_set() and waited > GRACE_SECONDS):
                raise self.outage(waited)
            time.sleep(pause)

    def outage(self, seconds: float) -> BrokerError:
        return BrokerError(f"Kafka at {self.address} has not answered for {seconds:.0f} seconds")

    def persist(self, action: Callable[[], Result]) -> Result:
        attempts = self.attempts()
        while True:
            next(attempts)
            with suppress(*TRANSIENT):
                return action()

    def refusal(self, error: Exception, topic: Topic | None = None) -> BrokerError:
        """For an error of kafka-python's that waiting will not cure."""
        cure = ""
        if isinstance(error, _LOGIN_ERRORS):
            cure = "; check QREACTIVE_KAFKA_USERNAME, _PASSWORD and _MECHANISM"
        elif isinstance(error, errors.AuthorizationError):
            wanting = "that topic" if topic else f"the topics and groups under {self.prefix}"
            cure = f"; this user needs rights on {wanting}"
        elif isinstance(error, errors.InvalidSessionTimeoutError):
            cure = (
                "; --session-seconds must lie between the broker's group.min.session.timeout.ms "
                "(6 seconds by default) and its group.max.session.timeout.ms"
            )
        elif isinstance(error, _SIZE_ERRORS):
            cure = f"; set its max.message.bytes to {SMALLEST_RECORD_LIMIT} or more"
        elif topic:
            cure = "; `qreactive topics --check` says what is wrong with its settings"
        what = f"a request on {self.name(topic)}" if topic else "us"
        return BrokerError(f"Kafka at {self.address} refused {what} ({str(error)[:300]}){cure}")

    def _offsets(self, wanted: dict[TopicPartition, Any]) -> dict[TopicPartition, int]:
        found = self.persist(lambda: self.admin.list_partition_offsets(wanted))
        return {place: int(answer.offset) for place, answer in found.items()}

    def partition_counts(self, topics: Iterable[Topic]) -> dict[Topic, int]:
        """Of those that exist."""
        named = {self.name(topic): topic for topic in topics}
        counts = {}
        for found in self.persist(lambda: self.admin.describe_topics(list(named))):
            if issubclass(fault := errors.for_code(found["error_code"]), errors.AuthorizationError):
                raise self.refusal(fault(), named[found["name"]])
            if found["partitions"]:
                counts[named[found["name"]]] = len(found["partitions"])
        return counts

    def _create(self, topics: list[Topic], partitions: int) -> None:
        """With the cluster's own replication factor. Another service may be doing the same."""
        ask = partial(self._ask_to_create, partitions)
        for topic, fault in ask({topic: topic.needs | topic.prefers for topic in topics}).items():
            if isinstance(fault, _SETTING_ERRORS):
                accepted = {
                    name: value
                    for name, value in topic.prefers.items()
                    if not ask({topic: topic.needs | {name: value}}, trial=True)
                }
                if not (faults := ask({topic: topic.needs | accepted})):
                    left_out = ", ".join(name for name in topic.prefers if name not in accepted)
                    log.warning("Kafka refuses %s, so %s goes without", left_out, self.name(topic))
                    continue
                fault = faults[topic]
            raise BrokerError(
                f"Kafka at {self.address} refused to create {self.name(topic)} "
                f"({str(fault)[:300]}); have it created as `qreactive topics` prints it"
            )

    def _ask_to_create(
        self, partitions: int, configs: dict[Topic, Config], trial: bool = False
    ) -> dict[Topic, Exception]:
        """Returns the refusals."""
        named = {self.name(topic): topic for topic in configs}
        wanted = {
            name: {
                "num_partitions": partitions if topic.by_symbol else 1,
                "configs": configs[topic],
            }
            for name, topic in named.items()
        }
        answer = self.persist(
            lambda: self.admin.create_topics(wanted, validate_only=trial, raise_errors=False)
        )
        harmless = (errors.NoError, errors.TopicAlreadyExistsError, *TRANSIENT)
        return {
            named[topic["name"]]: fault(topic["error_message"])
            for topic in answer["topics"]
            if not issubclass(fault := errors.for_code(topic["error_code"]), harmless)
        }

    def _connect(self) -> KafkaAdminClient:
        with _FirstFailure() as failure:
            try:
                return KafkaAdminClient(**self._options, request_timeout_ms=10_000)
            except TRANSIENT:
                if isinstance(failure.error, errors.BrokerResponseError):
                    raise self.refusal(failure.error) from None
                cause = f" ({failure.error})" if failure.error else ""
                cause = cause.replace("KafkaConnectionError: ", "")
                raise BrokerError(
                    f"cannot reach Kafka at {self.address}{cause}; check the address, that "
                    "the broker runs (`make kafka` starts one) and QREACTIVE_KAFKA_PROTOCOL"
                    # A broker may hang up on a wrong password before its answer has been read.
                    + (", _USERNAME and _PASSWORD" if "sasl_mechanism" in self._options else "")
                ) from None
            except errors.KafkaError as error:
                raise self.refusal(error) from None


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
            if isinstance(detail, _LOGIN_ERRORS):
                self.error = detail
            elif isinstance(detail, Exception) and not isinstance(detail, errors.KafkaTimeoutError):
                self.error = self.error or detail


def _servers(address: str) -> list[str]:
    servers = [server.strip() for server in address.split(",")]
    for server in servers:
        match = _SERVER.fullmatch(server)
        if not match or not 0 < int(match[2]) < 65536:
            raise OptionError(f"kafka must be HOST:PORT, or several with commas, not {address!r}")
    return servers
