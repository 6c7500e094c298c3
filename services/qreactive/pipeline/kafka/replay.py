"""`replay --kafka`: the three services on threads of one process, joined by a real broker."""

import math
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from typing import Any

from qreactive.bus.clients.interface import Fetching, errors
from qreactive.bus.cluster import Cluster
from qreactive.bus.logs import quiet
from qreactive.bus.runtime import Policy, Runtime
from qreactive.bus.topics import ALL_SIGNALS, EVENTS, MODELS, SCOREBOARDS
from qreactive.messages.events import EventBatch
from qreactive.messages.models import ModelRecord
from qreactive.messages.observer import Observer
from qreactive.messages.settings import Settings
from qreactive.messages.signals import Scoreboard, SignalBatch
from qreactive.messages.updates import Source
from qreactive.pipeline.kafka.estimate import estimator_worker
from qreactive.pipeline.kafka.event_sender import EventSender
from qreactive.pipeline.kafka.follow import Follower
from qreactive.pipeline.kafka.ingest import Ingestion
from qreactive.pipeline.kafka.predict import predictor_worker

PATIENCE_SECONDS = 15.0

_MOST_HELD_ROWS = 100_000
_OUTPUTS = (MODELS, ALL_SIGNALS, SCOREBOARDS)
# Nothing takes over from a replay, and a long session lets a thread compile without being dropped.
_POLICY = Policy(
    checkpoint_seconds=math.inf,
    session_seconds=120,
    stale_after=math.inf,
    max_symbols=2**31,
    strict=True,
)


def run_on_kafka(
    source: Source,
    settings: Settings,
    observers: Sequence[Observer],
    address: str,
    *,
    start: Mapping[str, ModelRecord] | None = None,
    progress: Callable[[float | None], None] | None = None,
    client: str | None = None,
) -> dict[str, dict[str, int]]:
    """As `run_local`, through topics of its own, which it deletes afterwards."""
    prefix, relay = f"qreactive-replay-{uuid.uuid4().hex[:12]}", _Relay(observers)
    with ExitStack() as stack:
        stack.enter_context(quiet("kafka", "qreactive.bus", "qreactive.pipeline.kafka"))
        cluster = stack.enter_context(
            Cluster(address, prefix, patience=PATIENCE_SECONDS, client=client)
        )
        stack.callback(_clean_up, cluster)
        cluster.create_topics(partitions=1)
        runtimes = [
            stack.enter_context(Runtime(service, cluster, _POLICY))
            for service in ("ingest", "estimate", "predict")
        ]
        threads = stack.enter_context(ThreadPoolExecutor(3, "replay"))
        stack.callback(cluster.stop.set)
        stack.callback(relay.close)
        ingestor = Ingestion(runtimes[0], source, settings, "replay", _Relayed(runtimes[0], relay))
        ingestion = threads.submit(ingestor.run)
        # After waiting for a model, the predictor must see its last fetch out, so keep that short.
        predictor = predictor_worker(runtimes[2], settings, Fetching(wait_ms=10))
        workers = [estimator_worker(runtimes[1], settings, start), predictor]
        jobs: list[Future[Any]] = [ingestion, *(threads.submit(w.run) for w in workers)]
        follower = stack.enter_context(closing(Follower(cluster, relay, _OUTPUTS)))

        def follow_until(done: Callable[[], bool]) -> None:
            heard = time.monotonic()
            while not done():
                _raise_failure(jobs)
                if follower.turn() or cluster.answers():
                    heard = time.monotonic()
                elif (silence := time.monotonic() - heard) > PATIENCE_SECONDS:
                    raise cluster.outage(silence)
                relay.pass_events_on()
                if progress:
                    read = source.progress()
                    progress(read and read * min(relay.signals / max(relay.books, 1), 1))

        follow_until(ingestion.done)
        _raise_failure(jobs)
        events = cluster.end_offsets(cluster.places(EVENTS))
        follow_until(lambda: all(worker.has_reached(events) for worker in workers))
        cluster.stop.set()
        for job in jobs:
            job.result()
        ends = cluster.end_offsets(follower.positions)
        follow_until(lambda: follower.positions == ends)
        relay.pass_events_on()
        return ingestion.result()


def _raise_failure(jobs: Iterable[Future[Any]]) -> None:
    for job in jobs:
        if job.done():
            job.result()


def _clean_up(cluster: Cluster) -> None:
    with suppress(
        errors.KafkaError
    ):  # with the broker gone, the error that brought us here says so
        cluster.delete_all()


class _Relayed(EventSender):
    def __init__(self, runtime: Runtime, relay: "_Relay") -> None:
        super().__init__(runtime)
        self._relay = relay

    def send(self, batch: EventBatch, epoch: int) -> None:
        self._relay.hand_over(batch)
        super().send(batch, epoch)


class _Relay(Observer):
    """Events come straight from the ingestor's thread, which saves decoding them a third time."""

    def __init__(self, observers: Sequence[Observer]) -> None:
        self._observers, self.books, self.signals = observers, 0, 0
        self._events: list[EventBatch] = []
        self._has_space, self._closed = threading.Condition(), False
        self._held_rows = 0

    def hand_over(self, batch: EventBatch) -> None:
        with self._has_space:
            self._has_space.wait_for(lambda: self._held_rows < _MOST_HELD_ROWS or self._closed)
            self._events.append(batch)
            self._held_rows += len(batch)

    def pass_events_on(self) -> None:
        with self._has_space:
            batches, self._events, self._held_rows = self._events, [], 0
            self._has_space.notify()
        for batch in batches:
            self.books += len(batch)
            for observer in self._observers:
                observer.on_events(batch)

    def close(self) -> None:
        with self._has_space:
            self._closed = True
            self._has_space.notify()

    def on_model(self, model: ModelRecord) -> None:
        for observer in self._observers:
            observer.on_model(model)

    def on_signals(self, batch: SignalBatch) -> None:
        self.pass_events_on()
        self.signals += len(batch)
        for observer in self._observers:
            observer.on_signals(batch)

    def on_scoreboard(self, scoreboard: Scoreboard) -> None:
        for observer in self._observers:
            observer.on_scoreboard(scoreboard)
