"""`topics`: for a cluster where the services may not create their own."""

import sys
from typing import Annotated

import typer

from qreactive.cli.running import Kafka, Partitions, Prefix, require_kafka


def topics(
    create: Annotated[bool, typer.Option("--create", help="Create those that are absent.")] = False,
    check: Annotated[bool, typer.Option("--check", help="Check those on the broker.")] = False,
    kafka: Kafka = None,
    prefix: Prefix = "qreactive",
    partitions: Partitions = 8,
) -> None:
    """Print the topics with their settings, or create or check them.

    Printing needs no broker. A check that finds a fault ends with exit code 2.

    Example: qreactive topics --create --kafka 127.0.0.1:9092
    """
    from qreactive.bus.topics import TOPICS, check_partitions, check_prefix

    check_prefix(prefix)
    check_partitions(partitions)
    if not (create or check):
        for topic in TOPICS:
            needs, prefers = (
                " ".join(f"{name}={value}" for name, value in settings.items())
                for settings in (topic.needs, topic.prefers)
            )
            print(f"{prefix}.{topic.name}\n  partitions  {partitions if topic.by_symbol else 1}")
            print(f"  needs       {needs}\n  prefers     {prefers}")
        return

    from qreactive.bus.cluster import Cluster
    from qreactive.bus.logs import quiet
    from qreactive.bus.topic_checks import topic_doubts, topic_faults

    with quiet("kafka"), Cluster(require_kafka(kafka), prefix, patience=30) as cluster:
        if create:
            cluster.create_topics(partitions)
        faults = list(topic_faults(cluster))
        for doubt in topic_doubts(cluster):
            print(f"warning: {doubt}", file=sys.stderr)
    for fault in faults:
        print(f"error: {fault}", file=sys.stderr)
    if faults:
        raise typer.Exit(2)
    print(f"The {len(TOPICS)} topics under {prefix} are fit for use.")
