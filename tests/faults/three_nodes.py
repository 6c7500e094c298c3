"""A Kafka cluster on loopback that can lose any one node."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

from kafka import KafkaAdminClient
from kafka.errors import KafkaError

from deploy.kafka.broker import LocalBroker
from tests.faults.fleet import wait_until

REPLICATED = {
    "default.replication.factor": 3,
    "offsets.topic.replication.factor": 3,
    "min.insync.replicas": 2,
}


class ThreeNodes:
    def __init__(self, folder):
        self.nodes = {number: LocalBroker(folder / str(number)) for number in (1, 2, 3)}
        self.address = ",".join(node.address for node in self.nodes.values())
        voters = ",".join(f"{number}@{node.controller}" for number, node in self.nodes.items())
        for number, node in self.nodes.items():
            node.cluster_id = self.nodes[1].cluster_id
            node.properties |= REPLICATED | {"node.id": number, "controller.quorum.voters": voters}

    def start(self):
        """Together, since none is ready before a majority is."""
        with ThreadPoolExecutor(len(self.nodes)) as threads:
            list(threads.map(LocalBroker.start, self.nodes.values()))
        self.await_replicas(3)
        return self

    def kill(self):
        for node in self.nodes.values():
            node.kill()

    def await_replicas(self, count):
        """Until so many nodes are up, and each has all of every partition."""

        def in_step():
            with (
                suppress(KafkaError),
                closing(KafkaAdminClient(bootstrap_servers=self.address)) as admin,
            ):
                partitions = [p for topic in admin.describe_topics() for p in topic["partitions"]]
                up = [b for b in admin.describe_cluster()["brokers"] if not b["is_fenced"]]
                return len(up) == count and all(len(p["isr_nodes"]) == count for p in partitions)

        wait_until(in_step, f"{count} replicas")
