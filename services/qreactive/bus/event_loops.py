"""kafka-python's event loop, with fewer turns and fewer hand-overs between threads."""

import select
import selectors
import socket
import threading
import time

from kafka.net.compat import KafkaNetClient
from kafka.net.selector import NetworkSelector

from qreactive.bus.connections import Connections

_STAND_IN_SECONDS = 0.05


def threaded_client(**options: object) -> KafkaNetClient:
    """For kafka-python's option `kafka_client`, as is `inline_client`."""
    return _client(_Loop(**options), options)


def inline_client(**options: object) -> KafkaNetClient:
    """Its loop runs on the thread that polls. The loop swallows a KeyboardInterrupt, so that must
    not be a thread on which a signal handler raises."""
    return _client(_InlineLoop(**options), options)


def _client(loop: NetworkSelector, options: dict[str, object]) -> KafkaNetClient:
    return KafkaNetClient(net=loop, manager=Connections(loop, **options))


class _Selector(selectors.DefaultSelector):
    def get_key(self, fileobj: socket.socket) -> selectors.SelectorKey:  # type: ignore[override]
        """Each read first fails a look-up, and naming a socket in the error takes system calls."""
        number = fileobj.fileno()
        return super().get_key(number if number >= 0 else fileobj)


class _Loop(NetworkSelector):  # type: ignore[misc]
    def __init__(self, **options: object) -> None:
        super().__init__(**options | {"selector": _Selector})

    async def wait_write(self, sock: socket.socket, timeout_at: float | None = None) -> None:
        """A socket nearly always has room, so a request need not wait for the loop's next turn."""
        if hasattr(select, "poll"):
            poller = select.poll()
            poller.register(sock, select.POLLOUT)
            if poller.poll(0):
                return
        await super().wait_write(sock, timeout_at)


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
