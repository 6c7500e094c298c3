"""The small processes of benchmarks.kafka: its readers, and the parts of a bare relay.

Each prints a line once it is ready. A reader then takes each symbol's last seq as a line of JSON,
and answers with the times at which the signals up to those came.
"""

import json
import os
import sys
import time
from collections import defaultdict

from confluent_kafka import Consumer, Producer, TopicPartition


def _options(address):
    """The benchmark uses TLS, if at all, with a client's certificate."""
    options = {"bootstrap.servers": address, "socket.nagle.disable": True, "log_level": 3}
    if protocol := os.environ.get("QREACTIVE_KAFKA_PROTOCOL"):
        options["security.protocol"] = protocol
        for name in ("ca", "certificate", "key"):
            options[f"ssl.{name}.location"] = os.environ[f"QREACTIVE_KAFKA_{name.upper()}"]
    return options


def _pass_on(address, topic, values):
    producer = Producer(_options(address) | {"enable.idempotence": True, "linger.ms": 0})
    producer.list_topics(topic, 30)
    print("ready", flush=True)
    for value in values:
        producer.produce(topic, value, b"BENCH", 0)
        producer.poll(0)


def _records(address, topic):
    consumer = Consumer(_options(address) | {"group.id": topic, "enable.auto.commit": False})
    consumer.assign([TopicPartition(topic, 0, 0)])
    return filter(None, iter(lambda: consumer.poll(0.1), ...))


def send(address, topic):
    _pass_on(address, topic, sys.stdin.buffer)


def relay(address, source, destination):
    _pass_on(address, destination, (record.value() for record in _records(address, source)))


def bare_read(address, topic):
    records = _records(address, topic)
    print("ready", flush=True)
    for line in sys.stdin:
        ((symbol, last),), arrivals = json.loads(line).items(), []
        for record in records:
            arrivals += record.offset(), time.monotonic()
            if record.offset() == last:
                break
        print(json.dumps([{symbol: arrivals}, 0, 0]), flush=True)


def read(address, prefix, client, *symbols):
    from qreactive import subscribe

    options = {"prefix": prefix, "kafka_client": client, "timeout": 120}
    with subscribe(address, symbols or None, **options) as signals:
        print("ready", flush=True)
        for line in sys.stdin:
            awaited, arrivals, symbols_ok = json.loads(line), defaultdict(list), 0
            while awaited:
                signal = next(signals)
                symbol, seq = signal["symbol"], signal["seq"]
                arrivals[symbol] += seq, time.monotonic()
                if seq == awaited.get(symbol):
                    del awaited[symbol]
                    symbols_ok += signal["status"] == "ok"
            print(json.dumps([arrivals, signal["model_version"] or 0, symbols_ok]), flush=True)


if __name__ == "__main__":
    address, role, *arguments = sys.argv[1:]
    {"send": send, "relay": relay, "bare_read": bare_read, "read": read}[role](address, *arguments)
