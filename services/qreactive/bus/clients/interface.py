"""What we need of a Kafka client. Either one raises Kafka's errors as kafka-python names them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from kafka import OffsetAndMetadata as Committed
from kafka import TopicPartition as Place
from kafka import errors

__all__ = ["Committed", "Place", "errors"]

TRANSIENT = (errors.RetriableError, errors.UnknownBrokerIdError)
CONNECT_SECONDS = 4
LARGEST_REQUEST_BYTES, BATCH_BYTES = 8 << 20, 512 << 10

Headers = Sequence[tuple[str, bytes]]


class Record(NamedTuple):
    """kafka-python's own records have these fields too."""

    topic: str
    partition: int
    offset: int
    timestamp: int  # milliseconds
    key: bytes | None = None
    value: bytes | None = None
    headers: Headers = ()


class Unreadable(Record):
    """Stands for a batch that cannot be unpacked, up to `offset`."""

    reason: str

    @staticmethod
    def of(place: Place, first: int, last: int, timestamp: int, cause: object) -> "Unreadable":
        lost = Unreadable(place.topic, place.partition, last, timestamp)
        lost.reason = (
            f"offsets {first} to {last} of {place.topic} partition {place.partition} are in a "
            f"batch that cannot be unpacked ({str(cause)[:200]}); correct their producer, and "
            "send them again"
        )
        return lost


@dataclass(frozen=True, kw_only=True)
class Fetching:
    """A consumer never commits by itself, nor reads an aborted transaction."""

    group: str | None = None
    session_seconds: float = 10.0
    wait_ms: int = 100  # that the broker may hold a fetch,
    least_bytes: int = 1  # until it has so much
    most_bytes: int = 4 << 20
    skips_aged_out: bool = False  # otherwise a position that is gone is an error


class Delivery(Protocol):
    """Of one record."""

    @property
    def is_done(self) -> bool:
        """As of the producer's last `poll`."""

    @property
    def error(self) -> Exception | None: ...

    @property
    def offset(self) -> int: ...

    def wait(self, seconds: float) -> None: ...


class Producer(Protocol):
    """It sends at once and in order, and never gives a record up, so an outage leaves no hole."""

    def send(
        self,
        topic: str,
        partition: int,
        key: bytes | None,
        value: bytes | None,
        headers: Headers | None,
        timestamp: int | None,
    ) -> Delivery: ...

    def look_up(self, topic: str) -> None:
        """Connects, so that the first record need not wait."""

    def poll(self) -> None: ...

    def close(self) -> None: ...


class Commit(NamedTuple):
    offsets: dict[Place, Committed]
    settle: Callable[[Exception | None], None]


class Member(Protocol):
    """Of a group, with partitions by ranges. It is called within its consumer's `poll`."""

    def last_commits(self) -> list[Commit]:
        """Before it gives its partitions up."""

    def on_lost(self) -> None: ...

    def on_assigned(self, partitions: set[int]) -> None:
        """None is read until it is given its offset."""


class Consumer(Protocol):
    def join(self, topics: list[str], member: Member) -> None: ...

    def read_from(self, offsets: Mapping[Place, int]) -> None:
        """These places and no others. In a group, they are those that were assigned."""

    def poll(self, seconds: float) -> dict[Place, list[Record]]: ...

    def position(self, place: Place) -> int | None:
        """It also passes a transaction's markers, which are never handed out."""

    def end(self, place: Place) -> int | None:
        """As last heard."""

    def pause(self, place: Place) -> None: ...

    def resume(self, place: Place) -> None: ...

    def commit(self, offsets: dict[Place, Committed]) -> None: ...

    def close(self) -> None: ...


class Client(Protocol):
    def producer(self, compresses: bool) -> Producer: ...

    def consumer(self, fetching: Fetching) -> Consumer: ...
