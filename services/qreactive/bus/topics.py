"""The topics, and how each is created."""

import re
from dataclasses import dataclass
from functools import lru_cache

from kafka.partitioner import murmur2

from qreactive.messages.errors import OptionError

DEFAULT_PREFIX = "qreactive"
DEFAULT_PARTITIONS = 8
MAX_RECORD_BYTES = 16 << 20

_HOUR_MS = 3_600_000
_STREAM = {"cleanup.policy": "delete", "retention.ms": 72 * _HOUR_MS, "segment.ms": 6 * _HOUR_MS}
_NEWEST = {"cleanup.policy": "compact", "segment.ms": _HOUR_MS, "segment.bytes": 32 << 20}
# Every model outlives the events that name it, so a predictor that is behind still finds it.
_MODELS = _NEWEST | {"min.compaction.lag.ms": 96 * _HOUR_MS}
# Nothing expires: a service deletes a checkpoint once the next one is committed.
_TRIMMED = {
    "cleanup.policy": "delete",
    "retention.ms": -1,
    "retention.bytes": -1,
    "segment.bytes": 32 << 20,
}


@dataclass(frozen=True, eq=False)
class Topic:
    name: str
    config: dict[str, object]
    by_symbol: bool = True  # otherwise it has one partition


EVENTS = Topic("events", _STREAM)
MODELS = Topic("models", _MODELS)
SIGNALS = Topic("signals", _STREAM)
ALL_SIGNALS = Topic("all-signals", _STREAM)
SCOREBOARDS = Topic("scoreboards", _NEWEST)
BOOKS = Topic("books", _STREAM)
ORDERS = Topic("orders", _STREAM)
ORDER_UPDATES = Topic("order-updates", _STREAM)
REJECTED = Topic("rejected", _STREAM | {"retention.bytes": 1 << 30}, by_symbol=False)
INGEST_CHECKPOINTS = Topic("checkpoints-ingest", _NEWEST, by_symbol=False)
CHECKPOINTS = {
    group: Topic(f"checkpoints-{group}", _TRIMMED) for group in ("books", "estimate", "predict")
}

TOPICS = (
    *(EVENTS, MODELS, SIGNALS, ALL_SIGNALS, SCOREBOARDS, BOOKS, ORDERS, ORDER_UPDATES, REJECTED),
    *(INGEST_CHECKPOINTS, *CHECKPOINTS.values()),
)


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
