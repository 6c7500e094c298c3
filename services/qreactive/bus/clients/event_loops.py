"""kafka-python's event loop, with a limit on a TLS handshake, and without a thread if wanted."""

import socket
import ssl
import threading
import time

from kafka.net.compat import KafkaNetClient
from kafka.net.selector import NetworkSelector

from qreactive.bus.clients import interface

_STAND_IN_SECONDS = 0.05


def threaded_client(**options: object) -> KafkaNetClient:
    """For kafka-python's option `kafka_client`, as is `inline_client`."""
    return KafkaNetClient(net=_Loop(**options), **options)


def inline_client(**options: object) -> KafkaNetClient:
    """Its loop runs on the thread that polls, and so does a member's listener. The loop swallows
    a KeyboardInterrupt, so that must not be a thread on which a signal handler raises."""
    return KafkaNetClient(net=_InlineLoop(**options), **options)


class _Loop(NetworkSelector):  # type: ignore[misc]
    def wait_read(self, sock: socket.socket, timeout_at: float | None = None) -> object:
        """It would wait for ever for a broker that accepts a connection and says nothing."""
        if timeout_at is None and isinstance(sock, ssl.SSLSocket) and sock.version() is None:
            timeout_at = time.monotonic() + interface.CONNECT_SECONDS
        return super().wait_read(sock, timeout_at)


class _InlineLoop(_Loop):
    """While its user is busy, a thread stands in, so that the group still gets its heartbeats."""

    def __init__(self, **options: object) -> None:
        super().__init__(**options)
        self._turn, self._stopped = threading.RLock(), threading.Event()
        self._last_run = time.monotonic()

    def start(self) -> None:
        threading.Thread(target=self._stand_in, name="kafka-stand-in", daemon=True).start()

    def close(self) -> None:
        with self._turn:
            self._stopped.set()
            super().close()

    def run(self, coroutine: object, *arguments: object) -> object:
        with self._turn:
            result = super().run(coroutine, *arguments)
            self.drain()  # a request that it made goes out now
            self._last_run = time.monotonic()
            return result

    def wakeup(self) -> None:
        """No other thread is ever asleep in this loop."""

    def _stand_in(self) -> None:
        while not self._stopped.wait(_STAND_IN_SECONDS):
            idle = time.monotonic() - self._last_run > _STAND_IN_SECONDS
            if idle and self._turn.acquire(blocking=False):
                try:
                    if not self._stopped.is_set():
                        self.poll(timeout_ms=0)
                        self.drain()
                finally:
                    self._turn.release()
