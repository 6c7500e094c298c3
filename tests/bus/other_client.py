"""confluent-kafka, which is librdkafka, as a user's own producer."""

import json

from confluent_kafka import Producer

CODECS = ("gzip", "lz4", "snappy", "zstd")


class OtherProducer:
    """What is sent in one call goes in one batch for each partition."""

    def __init__(self, rig, **options):
        self._rig = rig
        options = {name.replace("_", "."): value for name, value in options.items()}
        self.client = Producer({"bootstrap.servers": rig.address, "linger.ms": 10_000} | options)

    def send(self, topic, messages, **options):
        name, reports = self._rig.cluster.name(topic), []
        self.client.list_topics(name, 30)
        for message in messages:
            self.client.produce(
                name,
                json.dumps(message),
                message["symbol"],
                on_delivery=lambda error, record: reports.append((error, record.partition())),
                **options,
            )
        self.client.flush(60)
        assert [error for error, _ in reports] == [None] * len(messages)
        return [partition for _, partition in reports]
