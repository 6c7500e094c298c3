"""Speed through a real broker, each figure beside its baseline.

    python -m benchmarks.kafka HOST:PORT

Each function takes the broker's address, works under a prefix of its own and returns its figures.
"""

import dataclasses
import json
import multiprocessing
import sys
import tempfile
import time
import uuid
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import psutil
from confluent_kafka import Consumer, Producer, TopicPartition

from qreactive.bus.cluster import Cluster
from qreactive.bus.runtime import Policy, Runtime
from qreactive.bus.topics import EVENTS, SIGNALS
from qreactive.client.subscription import subscribe
from qreactive.messages.observer import Observer
from qreactive.messages.settings import Settings
from qreactive.messages.updates import SESSION_END, TRADE, Updates
from qreactive.pipeline.kafka.ingest import Ingestion
from qreactive.pipeline.kafka.replay import run_on_kafka
from qreactive.pipeline.local import run_local
from qreactive.sources.simulated.demo import demo_source
from tests.faults.fleet import Fleet

SETTINGS = Settings()
SYMBOL = "BENCH"
WARM_UP_BOOKS = 15_000
PROCESSES = multiprocessing.get_context("spawn")


def latency(address, rate=1500, seconds=10, rounds=3):
    """From the instant at which an update is due until a subscriber has a signal that includes it.

    Ours: ingestor, events, predictor, signals, subscriber, with the estimator running beside them.
    The baseline is librdkafka, which sends each update's bytes over the same two hops and does
    nothing else. The two take turns, and the first two seconds of each turn are left out.
    """
    count, skipped = rate * (seconds + 2), 2 * rate
    feed, rows = simulated(WARM_UP_BOOKS + count * rounds)
    due, ours, bare = np.arange(count) / rate, [], []
    with services(address) as (runtime, _), topics(address) as unused:
        places = (unused.name(EVENTS), unused.name(SIGNALS))
        # This compiles, fits the first models, and warms the broker's JVM.
        first, soon = rows[:WARM_UP_BOOKS], np.arange(WARM_UP_BOOKS) / 1500
        through_services(runtime, feed, [SYMBOL], first, soon)
        through_relay(address, places, first, soon)
        for part in np.split(rows[WARM_UP_BOOKS:], rounds):
            ours.append(through_services(runtime, feed, [SYMBOL], part, due)[skipped:])
            bare.append(through_relay(address, places, part, due)[skipped:])
    each_round = np.median(ours, axis=1) / np.median(bare, axis=1)
    ours, bare = (np.percentile(turns, (50, 99, 0)) * 1000 for turns in (ours, bare))
    return {
        "median_ms": ours[0],
        "p99_ms": ours[1],
        "lowest_ms": ours[2],
        "relay_median_ms": bare[0],
        "relay_p99_ms": bare[1],
        "relay_lowest_ms": bare[2],
        "median_ratio": ours[0] / bare[0],
        "worst_round_ratio": each_round.max(),
    }


def light_load(address):
    return latency(address, rate=50)


def replay(address, updates=2_000_000):
    """From memory to an observer, with the topics' creation and deletion; and in one process."""
    feed, rows = simulated(updates)

    def speed(run, *where, count=updates):
        starts, counter = range(0, count, 65536), Counter()
        chunks = (Updates(SYMBOL, feed, rows[:count][at : at + 65536]) for at in starts)
        began = time.perf_counter()
        run(Stream(chunks), SETTINGS, [counter], *where)
        assert counter.signals == count
        return count / (time.perf_counter() - began)

    speed(run_on_kafka, address, count=updates // 10)
    return {
        "updates_per_second": speed(run_on_kafka, address),
        "in_process_updates_per_second": speed(run_local),
    }


def many_symbols(address, symbols=200, rate=20_000, seconds=60, frame_seconds=0.05):
    """One predictor from a cold start. Each symbol's updates come in frames, the symbols in turn.

    It keeps up if its delay is as short at the end as a frame allows, instead of growing,
    and no symbol is still warming up.
    """
    count = rate * seconds // symbols
    feed, rows = simulated(count)
    due = np.ceil(np.arange(1, count + 1) * symbols / rate / frame_seconds - 1e-9) * frame_seconds
    names = [f"S{number:03}" for number in range(symbols)]
    with services(address) as (runtime, predictor):
        through_services(runtime, feed, ["WARM"], rows[:3000], due[:3000] / 20)
        process, began = psutil.Process(predictor.process.pid), time.monotonic()
        idle = sum(process.cpu_times()[:2])
        statuses = {}
        delays = through_services(runtime, feed, names, rows, due, frame_seconds, statuses)
        busy = (sum(process.cpu_times()[:2]) - idle) / (time.monotonic() - began)
        status = Path(f"/proc/{process.pid}/status")
        peak = process.memory_info().rss / 1024
        if status.exists():
            peak = int(status.read_text().partition("VmHWM:")[2].split()[0])
    last_quarter = delays.reshape(symbols, -1)[:, -count // 4 :]
    return {
        "updates_per_second": symbols * count / (due[-1] + last_quarter[:, -1].max()),
        "symbols_ok": [*statuses.values()].count("ok"),
        "last_quarter_median_ms": np.median(last_quarter) * 1000,
        "last_quarter_p99_ms": np.percentile(last_quarter, 99) * 1000,
        "worst_delay_ms": delays.max() * 1000,
        "predictor_cores": busy,
        "predictor_peak_mb": peak * 1024 / 1e6,
    }


@cache
def simulated(count):
    """So many books of one simulated symbol."""
    parts, total, symbol = [], 0, None
    for updates in filter(None, demo_source(seed=1)):
        symbol = symbol or updates.symbol
        if updates.symbol == symbol:
            parts.append(updates.rows[~np.isin(updates.rows["kind"], (TRADE, SESSION_END))])
            total += len(parts[-1])
            if total >= count:
                break
    return dataclasses.replace(updates.feed, live=False), np.concatenate(parts)[:count]


class Stream:
    def __init__(self, updates):
        self.notes, self._updates = [], updates

    def __iter__(self):
        return self._updates

    def progress(self):
        return None

    def close(self):
        pass


class Counter(Observer):
    signals = 0

    def on_signals(self, batch):
        self.signals += len(batch)


@contextmanager
def topics(address):
    with Cluster(address, f"qreactive-bench-{uuid.uuid4().hex[:8]}") as cluster:
        cluster.create_topics()
        try:
            yield cluster
        finally:
            cluster.delete_all()


@contextmanager
def services(address):
    """An estimator and a predictor with their default options, and a runtime for the ingestor."""
    with (
        topics(address) as cluster,
        tempfile.TemporaryDirectory() as logs,
        Fleet(address, cluster.prefix, Path(logs)) as fleet,
        Runtime("ingest", cluster, Policy()) as runtime,
    ):
        estimator, predictor = fleet.start("estimate"), fleet.start("predict")
        estimator.await_ready()
        yield runtime, predictor.await_ready()
        estimator.stop()
        predictor.stop()


@contextmanager
def child(target, *arguments):
    """A process that says when it is ready, and may then send a result."""
    ours, theirs = PROCESSES.Pipe()
    process = PROCESSES.Process(target=target, args=(theirs, *arguments), daemon=True)
    process.start()
    theirs.close()
    try:
        ours.recv()
        yield ours
    finally:
        process.kill()
        process.join()


def on_schedule(due, began):
    """Yields the range of all that has fallen due, as a feed's reader would find it."""
    sent = 0
    while sent < len(due):
        time.sleep(max(began + due[sent] - time.monotonic(), 0))
        reached = max(int(due.searchsorted(time.monotonic() - began, "right")), sent + 1)
        yield sent, reached
        sent = reached


def through_services(runtime, feed, symbols, rows, due, stagger=0.0, statuses=None):
    """The delay of each update, symbol by symbol. `statuses` gets each symbol's last."""
    feed, rows = dataclasses.replace(feed, live=True), rows.copy()
    rows["source_row"] = time.time_ns() + np.arange(len(rows))  # unlike any earlier turn's
    numbers = range(rows["source_row"][0], rows["source_row"][-1] + 1)
    frames = np.unique(due)
    turns = (frames[:, None] + np.arange(len(symbols)) * stagger / len(symbols)).ravel()
    ends, began = due.searchsorted(frames, "right").tolist(), []

    def updates():
        yield from (Updates(symbol, feed, rows[:1]) for symbol in symbols)  # claims them
        began.append(time.monotonic())
        sent = [1] * len(symbols)
        for first, reached in on_schedule(turns, began[0]):
            for turn in range(max(first, reached - len(symbols)), reached):
                frame, number = divmod(turn, len(symbols))
                yield Updates(symbols[number], feed, rows[sent[number] : ends[frame]])
                sent[number] = ends[frame]

    cluster = runtime.cluster
    with child(read_signals, cluster.address, cluster.prefix, symbols, numbers) as reader:
        Ingestion(runtime, Stream(updates()), SETTINGS).run()
        arrivals, last_statuses = reader.recv()
    if statuses is not None:
        statuses |= last_statuses
    runtime.symbols.clear()
    delays = []
    for number, symbol in enumerate(symbols):
        included, times = np.array(arrivals[symbol]).T
        arrived = times[included.searchsorted(np.arange(len(rows)))]
        delays.append(arrived - (began[0] + due + number * stagger / len(symbols)))
    return np.concatenate(delays)


def read_signals(pipe, address, prefix, symbols, numbers):
    arrivals, unfinished = {symbol: [] for symbol in symbols}, set(symbols)
    statuses = {}
    with subscribe(address, symbols, prefix=prefix, timeout=120) as signals:
        pipe.send("ready")
        for signal in signals:
            row, symbol = signal["source_row"], signal["symbol"]
            if (row or 0) in numbers:
                arrivals[symbol].append((row - numbers[0], time.monotonic()))
                if row == numbers[-1]:
                    unfinished.discard(symbol)
                    statuses.setdefault(symbol, signal["status"])
            if not unfinished:
                pipe.send((arrivals, statuses))


def through_relay(address, hops, rows, due):
    with (
        child(relay, address, *hops),
        child(read_relayed, address, hops[1], len(rows)) as reader,
    ):
        producer = bare_producer(address, hops[0])
        began, key = time.monotonic(), SYMBOL.encode()
        for first, reached in on_schedule(due, began):
            for index in range(first, reached):
                producer.produce(hops[0], rows[index : index + 1].tobytes(), key, 0)
            producer.poll(0)
        return np.array(reader.recv()) - (began + due)


def bare_producer(address, topic):
    options = {"enable.idempotence": True, "linger.ms": 1, "socket.nagle.disable": True}
    producer = Producer({"bootstrap.servers": address, "log_level": 3} | options)
    producer.list_topics(topic, 30)
    time.sleep(1)  # for its producer id
    return producer


def bare_records(pipe, address, topic):
    options = {"group.id": topic, "enable.auto.commit": False, "socket.nagle.disable": True}
    consumer = Consumer({"bootstrap.servers": address} | options)
    _, end = consumer.get_watermark_offsets(TopicPartition(topic, 0), 30)
    consumer.assign([TopicPartition(topic, 0, end)])
    pipe.send("ready")
    while True:
        if (record := consumer.poll(0.1)) is not None:
            yield record


def relay(pipe, address, source, destination):
    producer = bare_producer(address, destination)
    for record in bare_records(pipe, address, source):
        producer.produce(destination, record.value(), record.key(), 0)
        producer.poll(0)


def read_relayed(pipe, address, topic, count):
    records = bare_records(pipe, address, topic)
    pipe.send([time.monotonic() for _ in zip(range(count), records, strict=False)])


if __name__ == "__main__":
    address, *chosen = sys.argv[1:]
    for benchmark in (latency, light_load, replay, many_symbols):
        if not chosen or benchmark.__name__ in chosen:
            figures = {name: round(float(value), 2) for name, value in benchmark(address).items()}
            print(benchmark.__name__, json.dumps(figures), flush=True)
