"""Serves a board over HTTP, from a thread of its own."""

import asyncio
import errno
import logging
import os
import socket
import threading
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager

import uvicorn
from uvicorn.protocols.http.h11_impl import H11Protocol

from qreactive.bus.exposure import LOOPBACK, Exposure
from qreactive.dashboard.app import create_app
from qreactive.dashboard.board import Board
from qreactive.dashboard.questions import Questions
from qreactive.messages.errors import OptionError
from qreactive.messages.settings import Cancellations

MAX_CLIENTS = 128
SILENT_SECONDS = 10.0


@contextmanager
def served(
    board: Board,
    exposure: Exposure,
    port: int,
    cancellations: Cancellations = "uniform",
    names: Collection[str] = (),
) -> Iterator[str]:
    """Yields the page's address. Port 0 is any free one."""
    with (
        _listening(exposure.host, port) as listener,
        closing(Questions(board, cancellations)) as questions,
    ):
        ending = threading.Event()
        config = uvicorn.Config(
            create_app(board, questions, exposure, names, ending),
            http=_Connection,
            loop="asyncio",
            ws="none",
            lifespan="off",
            log_config=None,
            log_level=logging.ERROR,
            access_log=False,
            server_header=False,
            limit_concurrency=MAX_CLIENTS + 1,
            timeout_graceful_shutdown=2,
        )
        server = uvicorn.Server(config)
        thread = threading.Thread(target=server.run, args=([listener],), name="qreactive-http")
        host = {"0.0.0.0": LOOPBACK, "::": "::1"}.get(exposure.host, exposure.host)
        address = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
        thread.start()
        try:
            yield address
        finally:
            ending.set()
            server.should_exit = True
            thread.join()


def _listening(host: str, port: int) -> socket.socket:
    if not 0 <= port < 65536:
        raise OptionError(f"port must be 0 to 65535, not {port}")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise OptionError(
                f"port {port} is in use; stop what holds it, or give another --port (0 for any)"
            ) from None
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such host"
        raise OptionError(
            f"cannot serve on {host}:{port}: {cause}; choose another --host or --port"
        ) from None
    # asyncio does this only for its own sockets. Without it, each answer waits 40 ms for an ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


class _Connection(H11Protocol):
    """uvicorn would let a connection that never asks anything keep its place for ever."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._patience = self.loop.call_later(SILENT_SECONDS, self._close_if_silent, None)

    def connection_lost(self, exc: Exception | None) -> None:
        self._patience.cancel()
        super().connection_lost(exc)

    def _close_if_silent(self, request_before: object) -> None:
        if self.cycle is request_before and (self.cycle is None or self.cycle.response_complete):
            self.transport.abort()
        else:
            self._patience = self.loop.call_later(SILENT_SECONDS, self._close_if_silent, self.cycle)
