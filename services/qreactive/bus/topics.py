"""The topics, and how each is created."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

from qreactive.bus.clients.kafka_python import murmur2
from qreactive.messages.errors import OptionError

DEFAULT_PREFIX = "qreactive"
DEFAULT_PARTITIONS = 8
MAX_PARTITIONS = 1024
SMALLEST_RECORD_LIMIT = 1_000_000  # `max.message.bytes` below this would refuse our records
ORDER_OFFSET = (
    "qreactive.order-offset"  # a header of an update that answers that record of `orders`
)

Config = dict[str, str]


def _hours(count: int) -> str:
    return str(count * 3_600_000)


# Managed clusters have refused larger records, smaller segments and shorter ones.
_ANY = {"max.message.bytes": str(8 << 20), "segment.ms": _hours(6)}
_SMALL_SEGMENTS = _ANY | {"segment.bytes": str(64 << 20)}
_STREAM = {"cleanup.policy": "delete"}, _ANY | {"retention.ms": _hours(72)}
_NEWEST = {"cleanup.policy": "compact"}, _SMALL_SEGMENTS
# Every model outlives the events that name it, so a predictor that is behind still finds it.
_MODELS = _NEWEST[0], _SMALL_SEGMENTS | {"min.compaction.lag.ms": _hours(96)}
_REJECTED = _STREAM[0], _STREAM[1] | {"retention.bytes": str(1 << 30)}
# Nothing expires: a service deletes a checkpoint once the next one is committed.
_TRIMMED = _STREAM[0] | {"retention.ms": "-1", "retention.bytes": "-1"}, _SMALL_SEGMENTS


@dataclass(frozen=True, eq=False)
class Topic:
    name: str
    needs: Config
    prefers: Config  # left out where the cluster refuses them
    by_symbol: bool = True  # otherwise it has one partition
    is_optional: bool = False  # a deployment that may not create it goes on without


EVENTS = Topic("events", *_STREAM)
MODELS = Topic("models", *_MODELS)
SIGNALS = Topic("signals", *_STREAM)
ALL_SIGNALS = Topic("all-signals", *_STREAM)
SCOREBOARDS = Topic("scoreboards", *_NEWEST)
BOOKS = Topic("books", *_STREAM)
ORDERS = Topic("orders", *_STREAM)
ORDER_UPDATES = Topic("order-updates", *_STREAM)
COMMANDS = Topic("commands", *_STREAM, is_optional=True)
JOURNAL = Topic("journal", *_STREAM, is_optional=True)
JOURNAL_STATES = replace(JOURNAL)  # the same topic, for records too large to go with the signals
REJECTED = Topic("rejected", *_REJECTED, by_symbol=False)
INGEST_CHECKPOINTS = Topic("checkpoints-ingest", *_NEWEST, by_symbol=False)
CHECKPOINTS = {
    group: Topic(f"checkpoints-{group}", *_TRIMMED) for group in ("books", "estimate", "predict")
}

TOPICS = (
    *(EVENTS, MODELS, SIGNALS, ALL_SIGNALS, SCOREBOARDS, BOOKS, ORDERS, ORDER_UPDATES, REJECTED),
    *(COMMANDS, JOURNAL, INGEST_CHECKPOINTS, *CHECKPOINTS.values()),
)


def check_partitions(partitions: int) -> None:
    if not 1 <= partitions <= MAX_PARTITIONS:
        raise OptionError(f"partitions must be 1 to {MAX_PARTITIONS}, not {partitions}")


def check_prefix(prefix: str) -> None:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,199}", prefix):
        raise OptionError(
            f"prefix must be up to 200 letters, digits, dots, dashes and underscores, "
            f"not {prefix!r}"
        )


@lru_cache(maxsize=16384)
def partition_of(symbol: str, partitions: int) -> int:
    """As the Java client places a key. A symbol has the same partition in every topic."""
    return int(murmur2(symbol.encode()) & 0x7FFFFFFF) % partitions
