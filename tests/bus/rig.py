"""Services on threads of the test's process, under a prefix of their own on the real broker."""

import dataclasses
import json
import threading
import uuid
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from functools import cache

import numpy as np

from qreactive.bus.cluster import Cluster
from qreactive.bus.runtime import Policy, Runtime
from qreactive.bus.topics import ALL_SIGNALS, EVENTS, MODELS, REJECTED, SCOREBOARDS
from qreactive.bus.writer import Writer
from qreactive.messages.observer import Observer
from qreactive.messages.settings import Settings
from qreactive.messages.updates import Updates
from qreactive.pipeline.kafka.books import ingest_books
from qreactive.pipeline.kafka.estimate import estimator_worker
from qreactive.pipeline.kafka.follow import Follower
from qreactive.pipeline.kafka.ingest import Ingestion
from qreactive.pipeline.kafka.predict import predictor_worker
from qreactive.pipeline.local import run_local
from qreactive.sources.simulated.demo import demo_source
from tests.faults.fleet import wait_until

SETTINGS = Settings()
# With two partitions, the first two share one.
HERE, NEIGHBOUR, ELSEWHERE = "BTC/USD", "../x", "<script>"


@cache
def _simulated():
    batches = [updates for updates in demo_source(seed=3, duration=600) if updates]
    batches = [updates for updates in batches if updates.symbol == batches[0].symbol]
    return batches[0].feed, np.concatenate([updates.rows for updates in batches])


def session(symbol, start=0, stop=1500, live=False, chunk=100):
    """Part of a simulated session, in chunks."""
    feed, rows = _simulated()
    assert stop < len(rows)
    feed = dataclasses.replace(feed, live=live)
    return [
        Updates(symbol, feed, rows[at : min(at + chunk, stop)]) for at in range(start, stop, chunk)
    ]


def book(number, symbol=HERE):
    sides = {"bids": [["0.29", 1 + number], ["0.28", 5]], "asks": [["0.30", 3], ["0.31", 5]]}
    return {"symbol": symbol, "ts_ns": 1_700_000_000 * 10**9 + number * 10**9} | sides


class Listed:
    """A source of the given updates. A function among them is called when its turn comes."""

    def __init__(self, *items):
        self.notes, self._items = [], items

    def __iter__(self):
        for item in self._items:
            if callable(item):
                item()
                yield None
            else:
                yield from item

    def progress(self):
        return 0.5

    def close(self):
        pass


class Collector(Observer):
    def __init__(self):
        self.events, self.signals, self.models = (defaultdict(list) for _ in range(3))
        self.scoreboards, self.orders = {}, []

    def on_events(self, batch):
        self.events[batch.symbol].append(batch)

    def on_signals(self, batch):
        self.signals[batch.symbol].append(batch)

    def on_model(self, model):
        self.models[model.symbol].append(model)

    def on_scoreboard(self, scoreboard):
        self.scoreboards[scoreboard.symbol] = scoreboard

    def on_order(self, update):
        self.orders.append(update)

    def rows(self, symbol, part="states"):
        return np.concatenate([getattr(batch, part) for batch in self.events[symbol]])

    def columns(self, symbol, part="keys"):
        return np.hstack([getattr(batch, part) for batch in self.signals[symbol]])

    def assert_equals(self, other, symbols=None):
        assert other.signals
        assert symbols or self.signals.keys() == other.signals.keys()
        for symbol in symbols or other.signals:
            for part in ("states", "events"):
                assert self.rows(symbol, part).tobytes() == other.rows(symbol, part).tobytes()
            assert self.models[symbol] == other.models[symbol]
            for part in ("keys", "values"):
                np.testing.assert_array_equal(
                    self.columns(symbol, part), other.columns(symbol, part)
                )


def in_one_process(*items, settings=SETTINGS):
    collector = Collector()
    run_local(Listed(*items), settings, [collector])
    return collector


class Running:
    def __init__(self, rig, service, work, policy):
        self._stop, self._resources = threading.Event(), ExitStack()
        cluster = Cluster(rig.address, rig.prefix, self._stop, client=rig.client)
        self._resources.enter_context(cluster)
        cluster.partitions = rig.cluster.partitions
        policy = Policy(**{"checkpoint_seconds": 0.2, "stale_after": 600} | policy)
        self.runtime = self._resources.enter_context(Runtime(service, cluster, policy))
        self.outcome = rig.threads.submit(self._run, work)

    def _run(self, work):
        with self._resources:
            return work(self.runtime)

    def metric(self, name, **labels):
        labels = {"service": self.runtime.service} | labels
        return self.runtime.metrics.registry.get_sample_value(f"qreactive_{name}", labels)

    def until(self, condition):
        def holds():
            if self.outcome.done():
                self.outcome.result()
            return condition()

        wait_until(holds, "a service")
        return self

    def ready(self):
        return self.until(lambda: self.runtime.ready)

    def result(self):
        return self.outcome.result(180)

    def stop(self):
        self._stop.set()
        return self.result()


class Rig:
    def __init__(self, address, partitions=2, prefix=None):
        self.address, self.prefix = address, prefix or f"test-{uuid.uuid4().hex[:8]}"
        self._resources, self._running = ExitStack(), []
        self.client = None  # of the services that start from now on
        self.cluster = self._resources.enter_context(Cluster(address, self.prefix, patience=60))
        self.cluster.create_topics(partitions)
        self.writer = self._resources.enter_context(closing(Writer(self.cluster)))
        self.threads = self._resources.enter_context(ThreadPoolExecutor(8))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with self._resources:
            for running in self._running:
                with suppress(Exception):
                    running.stop()
            self.cluster.delete_all()

    def start(self, service, work, **policy):
        self._running.append(Running(self, service, work, policy))
        return self._running[-1]

    def ingestor(self, *items, job=None, **policy):
        def work(runtime):
            return Ingestion(runtime, Listed(*items), SETTINGS, job).run()

        return self.start("ingest", work, **policy)

    def ingest(self, *items, **options):
        return self.ingestor(*items, **options).result()

    def books(self, **policy):
        return self.start("ingest", lambda runtime: ingest_books(runtime, SETTINGS), **policy)

    def estimator(self, settings=SETTINGS, **policy):
        return self.start("estimate", lambda r: estimator_worker(r, settings).run(), **policy)

    def predictor(self, settings=SETTINGS, **policy):
        return self.start("predict", lambda r: predictor_worker(r, settings).run(), **policy)

    def drain(self, *services, topic=EVENTS):
        """Until each has committed the end of the topic."""
        ends = self.cluster.end_offsets(self.cluster.places(topic))
        for service in services:
            group = {"ingest": "books"}.get(service.runtime.service, service.runtime.service)

            def drained(group=group):
                done = {n: at.offset for n, at in self.cluster.committed(group, topic).items()}
                return all(done.get(place.partition, 0) >= end for place, end in ends.items())

            service.until(drained)

    def send(self, topic, symbol, value, key=...):
        key = symbol.encode() if key is ... else key
        partition = self.cluster.partition_of(symbol) if topic.by_symbol else 0
        value = json.dumps(value).encode() if isinstance(value, dict) else value
        return self.writer.offset_of(self.writer.send(topic, partition, key, value))

    def records(self, topic):
        places = self.cluster.places(topic)
        first, ends = self.cluster.first_offsets(places), self.cluster.end_offsets(places)
        records = self.cluster.read({place: (first[place], ends[place]) for place in places})
        return sorted(records, key=lambda record: record.partition)

    def documents(self, topic):
        return [json.loads(record.value) for record in self.records(topic)]

    def reasons(self):
        return [rejection["reason"] for rejection in self.documents(REJECTED)]

    def outputs(self):
        collector, topics = Collector(), (EVENTS, MODELS, ALL_SIGNALS, SCOREBOARDS)
        with closing(Follower(self.cluster, collector, topics)) as follower:
            ends = self.cluster.end_offsets(follower.positions)
            while any(follower.positions[place] < end for place, end in ends.items()):
                follower.turn()
        return collector
