"""Says what is wrong with topics that exist, and how to put it right."""

from collections.abc import Iterator, Mapping

from qreactive.bus.cluster import Cluster
from qreactive.bus.topics import EVENTS, MODELS, SMALLEST_RECORD_LIMIT, TOPICS, Topic

_LAG = "min.compaction.lag.ms"
_EARLY_LOSS = "a model can be compacted away before a predictor that is behind has read it"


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


def topic_doubts(cluster: Cluster) -> Iterator[str]:
    """What is the owner's choice, but may not be meant."""
    for settings in cluster.settings_of(cluster.partition_counts([MODELS])).values():
        if int(settings.get(_LAG, MODELS.prefers[_LAG])) < int(MODELS.prefers[_LAG]):
            yield (
                f"{cluster.name(MODELS)} has {_LAG}={settings[_LAG]}, so {_EARLY_LOSS}; set "
                f"{MODELS.prefers[_LAG]}, and if it does not stay, the broker ignores it"
            )


def _harmful(topic: Topic, found: Mapping[str, str]) -> Iterator[str]:
    """Only what loses data or stops a service. Anything else is the owner's choice."""
    for name, needed in topic.needs.items():
        if found.get(name, needed) != needed:
            yield f"{name}={found[name]}, so records that are needed would be lost; set {needed}"
    if found and _LAG in topic.prefers and _LAG not in found:
        yield f"no {_LAG}, which this broker ignores, so {_EARLY_LOSS}; upgrade the broker"
    limit = int(found.get("max.message.bytes", SMALLEST_RECORD_LIMIT))
    if limit < SMALLEST_RECORD_LIMIT:
        yield (
            f"max.message.bytes={limit}, so a large record would stop its service; "
            f"set {SMALLEST_RECORD_LIMIT} or more"
        )
