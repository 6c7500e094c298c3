"""One prefix on one Kafka cluster: its topics, its clients, and waiting out an outage."""

import logging
import math
import os
import re
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, suppress
from functools import partial
from typing import TYPE_CHECKING, Any, Self, TypeVar

from qreactive.bus.clients.interface import (
    TRANSIENT,
    Client,
    Committed,
    Consumer,
    Fetching,
    Place,
    Producer,
    Record,
    errors,
)
from qreactive.bus.clients.kafka_python import LOGIN_ERRORS, ConfigResource, KafkaPython, OffsetSpec
from qreactive.bus.security import Security, security_from_environment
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
from qreactive.messages.settings import require_choice

if TYPE_CHECKING:
    from qreactive.bus.clients.librdkafka import Librdkafka

Result = TypeVar("Result")

CLIENTS = ("kafka-python", "librdkafka")
GRACE_SECONDS = 15.0  # how long a process that was told to stop still waits for the broker
_SETTING_ERRORS = (errors.PolicyViolationError, errors.InvalidConfigurationError)
_SIZE_ERRORS = (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError)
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
        client: str | None = None,
    ) -> None:
        check_prefix(prefix)
        self.address, self.prefix, self.partitions = address, prefix, 0
        self.lacking: set[str] = set()  # optional topics that could not be created
        self.stop, self._patience = stop or threading.Event(), patience
        self.client = client or os.environ.get("QREACTIVE_KAFKA_CLIENT") or CLIENTS[0]
        require_choice("kafka-client", self.client, CLIENTS)
        # A group's ranges follow its members' names, so a process gets the same in each group.
        known = _servers(address), security_from_environment(), f"qreactive-{uuid.uuid4().hex[:8]}"
        self._login = "the token" if known[1].tokens else "QREACTIVE_KAFKA_USERNAME, _PASSWORD"
        default = self._default = KafkaPython(*known)
        self._clients: Client = (
            default if self.client == CLIENTS[0] else _librdkafka(*known, prefix)
        )
        try:
            self.admin = default.admin()
        except (errors.KafkaError, OSError) as error:
            raise self._unreachable(error, known[1]) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.admin.close()

    def name(self, topic: Topic) -> str:
        return f"{self.prefix}.{topic.name}"

    def has(self, topic: Topic) -> bool:
        return topic.name not in self.lacking

    def group(self, service: str) -> str:
        return f"{self.prefix}.{service}"

    def place(self, topic: Topic, partition: int) -> Place:
        return Place(self.name(topic), partition)

    def places(self, topic: Topic) -> list[Place]:
        return [self.place(topic, n) for n in range(self.partitions if topic.by_symbol else 1)]

    def partition_of(self, symbol: str) -> int:
        return partition_of(symbol, self.partitions)

    def create_topics(self, partitions: int = DEFAULT_PARTITIONS) -> None:
        """Topics that exist are left as they are, and `events` decides how many partitions."""
        for wanted in ([EVENTS], TOPICS):
            for _ in self.attempts():
                counts = self.partition_counts(wanted)
                if not (absent := [t for t in wanted if t not in counts and self.has(t)]):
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

    def consumer(self, fetching: Fetching | None = None) -> Consumer:
        return self.persist(partial(self._clients.consumer, fetching or Fetching()))

    def producer(self, *, compresses: bool = False) -> Producer:
        return self.persist(partial(self._clients.producer, compresses))

    def first_offsets(self, places: Iterable[Place]) -> dict[Place, int]:
        return self._offsets(dict.fromkeys(places, OffsetSpec.EARLIEST))

    def end_offsets(self, places: Iterable[Place]) -> dict[Place, int]:
        return self._offsets(dict.fromkeys(places, OffsetSpec.LATEST))

    def committed(self, service: str, topic: Topic = EVENTS) -> dict[int, Committed]:
        """By partition. The admin client would not follow a coordinator, and confluent-kafka
        reads on past the end of metadata that it has not written itself."""
        fetching = Fetching(group=self.group(service))
        with closing(self.persist(partial(self._default.consumer, fetching))) as consumer:
            found = self.persist(partial(consumer.committed, self.places(topic)))
        # confluent-kafka ends the metadata with a zero byte.
        return {
            p.partition: at._replace(metadata=at.metadata.rstrip("\0")) for p, at in found.items()
        }

    def read(self, spans: Mapping[Place, tuple[int, int]]) -> Iterator[Record]:
        """The records from each start up to its end."""
        starts = {place: start for place, (start, end) in spans.items() if start < end}
        if starts:
            with closing(self.consumer(Fetching(wait_ms=10))) as consumer:
                consumer.read_from(starts)
                for record in self.read_on(consumer, starts, {p: spans[p][1] for p in starts}):
                    if record.offset < spans[Place(record.topic, record.partition)][1]:
                        yield record

    def read_on(
        self, consumer: Consumer, positions: Mapping[Place, int], ends: Mapping[Place, int]
    ) -> Iterator[Record]:
        """Until a consumer without a group has reached these ends, and perhaps passed them."""
        reached = dict(positions)
        while any(reached[place] < end for place, end in ends.items()):
            for _ in self.attempts(pause=0):
                before, polled = dict(reached), self.persist(partial(consumer.poll, 0.1))
                for place in ends:
                    records = polled.get(place)
                    position = records[-1].offset + 1 if records else consumer.position(place)
                    reached[place] = max(reached[place], position or 0)
                if polled or reached != before:
                    break
            for records in polled.values():
                yield from records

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
        """For an error that waiting will not cure."""
        cure = ""
        if isinstance(error, LOGIN_ERRORS):
            cure = f"; check {self._login} and QREACTIVE_KAFKA_MECHANISM"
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

    def _offsets(self, wanted: dict[Place, Any]) -> dict[Place, int]:
        found = self.persist(lambda: self.admin.list_partition_offsets(wanted)) if wanted else {}
        return {place: int(answer.offset) for place, answer in found.items()}

    def partition_counts(self, topics: Iterable[Topic]) -> dict[Topic, int]:
        """Of those that exist."""
        named = {self.name(topic): topic for topic in topics}
        counts = {}
        for found in self.persist(lambda: self.admin.describe_topics(list(named))):
            topic, fault = named[found["name"]], errors.for_code(found["error_code"])
            if issubclass(fault, errors.AuthorizationError) and not topic.is_optional:
                raise self.refusal(fault(), topic)
            if found["partitions"]:
                counts[topic] = len(found["partitions"])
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
            if topic.is_optional:
                self.lacking.add(topic.name)
                continue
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

    def _unreachable(self, error: Exception, security: Security) -> BrokerError:
        if isinstance(error, errors.BrokerResponseError) and not isinstance(error, TRANSIENT):
            return self.refusal(error)
        cause = re.sub(r"Kafka\w+Error: ", "", str(error))
        return BrokerError(
            f"cannot reach Kafka at {self.address} ({cause}); check the address, that the broker "
            "runs (`make kafka` starts one) and QREACTIVE_KAFKA_PROTOCOL"
            # A broker may hang up on a wrong login before its answer has been read.
            + (f", and {self._login}" if security.mechanism else "")
        )


def _librdkafka(*given: *tuple[list[str], Security, str, str]) -> "Librdkafka":
    try:
        from qreactive.bus.clients.librdkafka import Librdkafka
    except ImportError:
        raise OptionError("librdkafka is an extra: pip install 'qreactive[librdkafka]'") from None
    return Librdkafka(*given)


def _servers(address: str) -> list[str]:
    servers = [server.strip() for server in address.split(",")]
    for server in servers:
        match = _SERVER.fullmatch(server)
        if not match or not 0 < int(match[2]) < 65536:
            raise OptionError(f"kafka must be HOST:PORT, or several with commas, not {address!r}")
    return servers
