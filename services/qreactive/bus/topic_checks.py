"""Says what is wrong with topics that exist, and how to put it right."""

from collections.abc import Iterator, Mapping

from qreactive.bus.cluster import Cluster
from qreactive.bus.topics import EVENTS, SMALLEST_RECORD_LIMIT, TOPICS, Topic


def topic_faults(cluster: Cluster) -> Iterator[str]:
    counts = cluster.partition_counts(TOPICS)
    settings = cluster.settings_of(counts)
    for topic in TOPICS:
        name = cluster.name(topic)
        if topic not in counts:
            yield f"{name} does not exist; create it with `qreactive topics --create`"
            continue
        if topic.by_symbol and counts[topic] != counts.get(EVENTS, counts[topic]):
            yield cluster.unequal_partitions(topic, counts)
        if not settings[topic]:
            yield f"the settings of {name} cannot be read; give this user DescribeConfigs on it"
        yield from (f"{name} has {fault}" for fault in _harmful(topic, settings[topic]))


def _harmful(topic: Topic, found: Mapping[str, str]) -> Iterator[str]:
    """Only what loses data or stops a service. Anything else is the owner's choice."""
    for name, needed in topic.needs.items():
        if found.get(name, needed) != needed:
            yield f"{name}={found[name]}, so records that are needed would be lost; set {needed}"
    limit = int(found.get("max.message.bytes", SMALLEST_RECORD_LIMIT))
    if limit < SMALLEST_RECORD_LIMIT:
        yield (
            f"max.message.bytes={limit}, so a large record would stop its service; "
            f"set {SMALLEST_RECORD_LIMIT} or more"
        )
