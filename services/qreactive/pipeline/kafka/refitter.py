"""The second process of `run`: an estimator like any other, which also simulates the tables.

It has a low priority and a GIL of its own, so neither job can hold up a signal.
"""

import logging
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from prometheus_client import Metric, disable_created_metrics

from qreactive.bus.clients.interface import Place
from qreactive.bus.cluster import Cluster
from qreactive.bus.logs import configure_logs
from qreactive.bus.runtime import Policy, Runtime
from qreactive.compiled.cache import PACKAGE
from qreactive.compiled.records import Vector, as_records, dtype_of
from qreactive.messages.errors import BrokerError, QReactiveError
from qreactive.messages.models import ModelRecord
from qreactive.messages.settings import Settings
from qreactive.pipeline.kafka.estimate import estimator_worker
from qreactive.predictor.tables.building import Tables, build_tables

_START = f"import sys; sys.path.append(sys.argv[1]); from {__name__} import serve; serve()"
_NICENESS = 19
_STATUS_SECONDS = 0.5
_STOPPING_SECONDS = 30.0
_BUILD, _FINISH, _TABLES, _STATUS, _ENDED = range(5)  # what a message between the two is

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Brief:
    """What it is told at its start."""

    settings: Settings
    start: Mapping[str, ModelRecord]
    is_live: bool  # files wait for its models, so it need not give way to their signals
    logs: tuple[str, str] = ("text", "info")  # their format and level


class _Pipe:
    """Pickles, since both ends are ours."""

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        self._incoming, self.outgoing, self._lock = incoming, outgoing, threading.Lock()

    def send(self, *message: object) -> None:
        with self._lock, suppress(OSError, ValueError):  # `receive` finds that the other has gone
            pickle.dump(message, self.outgoing, pickle.HIGHEST_PROTOCOL)
            self.outgoing.flush()

    def receive(self) -> tuple[Any, ...] | None:
        try:
            return pickle.load(self._incoming)  # type: ignore[no-any-return]
        except (EOFError, OSError, pickle.UnpicklingError):
            return None


class Refitter:
    """The first process's end. If the second fails, that stops the cluster's users."""

    def __init__(self, cluster: Cluster, policy: Policy, brief: Brief) -> None:
        command = [sys.executable, "-P", "-c", _START, str(PACKAGE.parent)]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert self._process.stdin and self._process.stdout
        self._pipe, self._stop = _Pipe(self._process.stdout, self._process.stdin), cluster.stop
        self._tables, self._building = queue.SimpleQueue[bytes | Exception](), threading.Lock()
        self.ready, self._metrics = False, pickle.dumps([])
        self.failure: Exception | None = None
        self.ended = threading.Event()
        layout = cluster.partitions, cluster.lacking
        told = cluster.address, cluster.prefix, cluster.client, layout, policy, brief
        threading.Thread(target=self._listen, args=told, name="refitter", daemon=True).start()

    def build_tables(self, model: ModelRecord, settings: Settings) -> Vector[Tables]:
        with self._building:
            self._pipe.send(_BUILD, model, settings)
            answer = self._tables.get()
            if isinstance(answer, Exception):
                if self.ended.is_set():
                    self._tables.put(answer)  # for the next caller too
                raise answer
        return as_records(Tables, np.frombuffer(answer, dtype_of(Tables)).copy())

    def collect(self) -> Iterable[Metric]:
        return pickle.loads(self._metrics)  # type: ignore[no-any-return]

    def finish(self, ends: dict[Place, int]) -> None:
        """Its estimator reads up to these offsets, if any, and saves its state."""
        self._pipe.send(_FINISH, ends)

    def close(self) -> None:
        self.finish({})
        self.ended.wait(_STOPPING_SECONDS)
        self._process.kill()
        self._process.wait()
        with suppress(OSError):
            self._pipe.outgoing.close()

    def _listen(self, *told: object) -> None:
        self._pipe.send(*told)
        while message := self._pipe.receive():
            if message[0] == _TABLES:
                self._tables.put(message[1])
            elif message[0] == _STATUS:
                _, self.ready, self._metrics = message
            else:
                self._end(message[1])
        gone = BrokerError("the process that fits the models has ended; the log may say why")
        if not self.ended.is_set():
            self._end(gone)
        self._tables.put(self.failure or gone)

    def _end(self, failure: Exception | None) -> None:
        self.failure, self.ready = failure, False
        self.ended.set()
        if failure:
            self._stop.set()


def serve() -> None:
    """The second process's whole life. It ends with the first, which holds its input open."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)  # the first says when to stop
    pipe = _Pipe(sys.stdin.buffer, os.fdopen(os.dup(1), "wb"))
    os.dup2(2, 1)
    address, prefix, client, layout, policy, brief = pipe.receive() or sys.exit()
    configure_logs("estimate", *brief.logs)
    disable_created_metrics()  # type: ignore[no-untyped-call]
    if brief.is_live:
        _give_way()
    stop, ends = threading.Event(), list[dict[Place, int]]()
    listener = threading.Thread(target=_answer, args=(pipe, ends.append, stop))
    listener.start()
    try:
        with (
            _connected(address, prefix, stop, client) as cluster,
            Runtime("estimate", cluster, policy) as runtime,
        ):
            cluster.partitions, cluster.lacking = layout
            threading.Thread(target=_report, args=(pipe, runtime), daemon=True).start()
            worker = estimator_worker(runtime, brief.settings, brief.start)
            worker.run(lambda: stop.is_set() or (bool(ends) and worker.has_reached(ends[-1])))
    except QReactiveError as error:
        pipe.send(_ENDED, error)
    except Exception as error:
        log.exception("the estimator failed")
        pipe.send(_ENDED, BrokerError(f"the estimator failed: {error!r}"))
    else:
        pipe.send(_ENDED, None)
    listener.join()


def _connected(address: str, prefix: str, stop: threading.Event, client: str) -> Cluster:
    """The first process has reached the broker, so a failure now is an outage."""
    while True:
        try:
            return Cluster(address, prefix, stop, client=client)
        except BrokerError as error:
            if stop.wait(1):
                raise
            log.warning("waiting for Kafka: %s", error)


def _give_way() -> None:
    """Even at the lowest priority, Linux lets it finish its turn. An idle task is cut off."""
    with suppress(OSError):
        if hasattr(os, "SCHED_IDLE"):
            os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
        elif hasattr(os, "nice"):
            os.nice(_NICENESS)


def _answer(pipe: _Pipe, finish: Callable[[dict[Place, int]], None], stop: threading.Event) -> None:
    while message := pipe.receive():
        if message[0] == _FINISH:
            finish(message[1]) if message[1] else stop.set()
            continue
        try:
            pipe.send(_TABLES, build_tables(*message[1:]).tobytes())
        except Exception as error:
            pipe.send(_TABLES, RuntimeError(f"its tables could not be built: {error!r}"))
    os._exit(0)


def _report(pipe: _Pipe, runtime: Runtime) -> None:
    while True:
        pipe.send(_STATUS, runtime.ready, pickle.dumps([*runtime.metrics.registry.collect()]))
        time.sleep(_STATUS_SECONDS)
