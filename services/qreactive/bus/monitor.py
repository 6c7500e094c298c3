"""Serves a service's /metrics, /healthz and /readyz."""

import logging
import socket
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Protocol

from prometheus_client import Metric, disable_created_metrics, generate_latest

from qreactive.bus.exposure import OPEN_PATHS, Exposure
from qreactive.bus.logs import fields
from qreactive.bus.runtime import Runtime
from qreactive.messages.errors import OptionError

USUAL_PORTS = {"ingest": 9701, "estimate": 9702, "predict": 9703, "run": 9704, "archive": 9705}
STUCK_SECONDS = 120.0
MAX_CLIENTS = 16

_Request = socket.socket | tuple[bytes, socket.socket]  # as socketserver has it

log = logging.getLogger(__name__)


class Remote(Protocol):
    """A service in another process, for which this one answers."""

    ready: bool

    def collect(self) -> Iterable[Metric]: ...


@contextmanager
def monitored(
    name: str,
    runtimes: Sequence[Runtime],
    exposure: Exposure,
    port: int | None,
    remote: Remote | None = None,
) -> Iterator[None]:
    """Without a port it takes the service's usual one, or any if a sibling already has that."""
    disable_created_metrics()  # type: ignore[no-untyped-call]
    for choice in (USUAL_PORTS[name], 0) if port is None else (port,):
        try:
            server = _Server(runtimes, remote, exposure, choice)
            break
        except OSError as error:
            failure = f"cannot serve metrics on {exposure.host}:{choice}: {error.strerror}"
    else:
        raise OptionError(f"{failure}; choose another --host or --metrics-port")
    bound, done = server.server_address[1], threading.Event()
    threading.Thread(target=server.serve_forever, args=(0.2,), daemon=True).start()
    threading.Thread(target=server.watch_broker, args=(done,), daemon=True).start()
    log.info("serving metrics and health", extra=fields(host=exposure.host, port=bound))
    try:
        yield
    finally:
        done.set()
        server.shutdown()
        server.server_close()


class _Server(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True

    def __init__(
        self, runtimes: Sequence[Runtime], remote: Remote | None, exposure: Exposure, port: int
    ) -> None:
        self.runtime, self.exposure = runtimes[0], exposure
        self._runtimes, self._remotes = runtimes, [remote] if remote else []
        self._clients = threading.Semaphore(MAX_CLIENTS)
        self._broker_up = True
        self.runtime.metrics.broker_up.set_function(lambda: self._broker_up)
        self.address_family = socket.AF_INET6 if ":" in exposure.host else socket.AF_INET
        super().__init__((exposure.host, port), _Handler)

    def watch_broker(self, done: threading.Event) -> None:
        while not done.wait(1):
            was_up, self._broker_up = self._broker_up, self.runtime.cluster.answers()
            if was_up and not self._broker_up and not done.is_set():
                log.warning("Kafka does not answer; waiting for it")
            elif self._broker_up and not was_up:
                log.info("Kafka answers again")

    def trouble(self, path: str) -> str | None:
        if not self._broker_up:  # a restart would not help, so the process counts as healthy
            return "Kafka does not answer" if path == "/readyz" else None
        if time.monotonic() - min(one.last_turn for one in self._runtimes) > STUCK_SECONDS:
            return "the main loop is stuck"
        ready = [one.ready for one in self._runtimes] + [one.ready for one in self._remotes]
        if path == "/readyz" and (not all(ready) or self.runtime.stop.is_set()):
            return "starting, rebalancing or stopping"
        return None

    def collect(self) -> Iterable[Metric]:
        """The first service speaks for the process and for the broker."""
        merged = {metric.name: metric for metric in self.runtime.metrics.registry.collect()}
        local = [one.metrics.registry.collect() for one in self._runtimes[1:]]
        for metrics in [*local, *(one.collect() for one in self._remotes)]:
            for metric in metrics:
                if metric.name.startswith("qreactive_") and metric.name != "qreactive_broker_up":
                    merged[metric.name].samples += metric.samples
        return merged.values()

    def verify_request(self, request: _Request, client_address: object) -> bool:
        return self._clients.acquire(blocking=False)

    def process_request_thread(self, request: _Request, client_address: object) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._clients.release()

    def handle_error(self, request: _Request, client_address: object) -> None:
        log.debug("a metrics request failed", exc_info=True)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 5

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if path in OPEN_PATHS:
            trouble = self.server.trouble(path)
            status = HTTPStatus.SERVICE_UNAVAILABLE if trouble else HTTPStatus.OK
            self._answer(status, f"{trouble or 'ok'}\n".encode())
        elif not self.server.exposure.admits(self.headers["Authorization"]):
            self._answer(HTTPStatus.UNAUTHORIZED, b"send the header Authorization: Bearer TOKEN\n")
        elif path == "/metrics":
            self._answer(HTTPStatus.OK, generate_latest(self.server))
        else:
            self._answer(HTTPStatus.NOT_FOUND, b"the paths are /metrics, /healthz and /readyz\n")

    def _answer(self, status: HTTPStatus, body: bytes) -> None:
        self.send_response(status)
        self.send_header("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Content-Length", str(len(body)))
        if status == HTTPStatus.UNAUTHORIZED:
            self.send_header("WWW-Authenticate", "Bearer")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: object) -> None:
        pass
