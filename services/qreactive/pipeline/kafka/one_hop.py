"""`run`: an ingestor that hands its events straight to a predictor, beside an estimator."""

import gc
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Self, TypeVar

from qreactive.bus.clients.interface import Place, Record
from qreactive.bus.event_records import encode_events
from qreactive.bus.runtime import Runtime
from qreactive.bus.sequence import read_events
from qreactive.bus.topics import EVENTS, MODELS
from qreactive.ingestor.normaliser import Normaliser
from qreactive.messages.settings import Settings
from qreactive.messages.updates import Updates
from qreactive.pipeline.kafka.event_sender import EventSender, Shortcut
from qreactive.pipeline.kafka.predict import predictor_worker
from qreactive.pipeline.kafka.refitter import Brief, Refitter
from qreactive.pipeline.quiet_hours import NO_QUIET_HOURS, QuietHours
from qreactive.predictor.predictor import Predictor
from qreactive.sources.json_books.messages import BookDecoder

Result = TypeVar("Result")

_LINGER_SECONDS = 3.0  # that a stop still waits for the last events to be counted and predicted
_SAMPLE = b'{"symbol": "X", "ts_ns": 1700000000000000000, "bids": [[1, 1]], "asks": [[2, 1]]}'


class OneHop:
    """`runtime` is the ingestor's. Each of the three is in its service's consumer group."""

    def __init__(
        self, runtime: Runtime, brief: Brief, quiet_hours: QuietHours = NO_QUIET_HOURS
    ) -> None:
        self._runtime, self._settings, self._quiet_hours = runtime, brief.settings, quiet_hours
        with ExitStack() as resources:
            self.refitter = Refitter(runtime.cluster, runtime.policy, brief)
            resources.callback(self.refitter.close)
            self.predicting = Runtime("predict", runtime.cluster, runtime.policy, runtime.writer)
            resources.enter_context(self.predicting)
            self._resources = resources.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._resources.__exit__(*failure)  # type: ignore[arg-type]
        if self.refitter.failure and not any(failure):
            raise self.refitter.failure

    def run(self, ingest: Callable[[EventSender], Result]) -> Result:
        """`ingest` runs on this thread, which also predicts. Another reads models and orders."""
        runtime, shortcut, is_over = self._runtime, Shortcut(self._runtime), threading.Event()
        build = self.refitter.build_tables
        worker = predictor_worker(
            self.predicting,
            self._settings,
            quiet_hours=self._quiet_hours,
            shortcut=shortcut,
            build=build,
        )
        with ThreadPoolExecutor(1, "predict") as thread:
            predicting = thread.submit(worker.run, is_over.is_set)
            predicting.add_done_callback(lambda _: runtime.stop.set())
            try:
                _load_kernels(self._settings)
                while not (self.predicting.ready or runtime.stop.wait(0.01)):
                    runtime.last_turn = time.monotonic()
                result = ingest(shortcut)
                ends = runtime.cluster.end_offsets(runtime.cluster.places(EVENTS))
                self.refitter.finish(ends)
                self._linger(lambda: worker.has_reached(ends) and self.refitter.ended.is_set())
                models = runtime.cluster.end_offsets(runtime.cluster.places(MODELS))
                self._linger(lambda: predicting.done() or _have_taken_over(shortcut, models))
            finally:
                is_over.set()
            predicting.result()
        return result

    def _linger(self, is_done: Callable[[], bool]) -> None:
        """Files are predicted to their end, however long that takes, unless we are stopped."""
        runtime, deadline = self._runtime, time.monotonic() + _LINGER_SECONDS
        while not is_done() and time.monotonic() < deadline:
            time.sleep(0.02)
            runtime.last_turn = time.monotonic()
            if not runtime.stop.is_set():
                deadline = runtime.last_turn + _LINGER_SECONDS


def _have_taken_over(shortcut: Shortcut, models: dict[Place, int]) -> bool:
    with shortcut.lock:
        return all(task.has_taken_over(models) for task in shortcut.receivers.values())


def _load_kernels(settings: Settings) -> None:
    """The first book would otherwise wait a second for that."""
    for runs in BookDecoder().runs([_SAMPLE]):
        for run in () if isinstance(runs, int) else runs:
            batch = Normaliser("X", settings).step(Updates("X", run.feed, run.rows))
            read_events(Record("", 0, 0, 0, b"X", encode_events(batch, 0)))
            predictor = Predictor("X", settings)
            predictor.step(batch)
            predictor.scoreboard()
    gc.freeze()  # a search of numba's objects for cycles would stop everything for a long time
