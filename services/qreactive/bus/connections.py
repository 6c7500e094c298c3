"""Connections that read all that has arrived in one call.

kafka-python reads 4 KB at a time. Each read gives up the GIL, and must wait for it again while
another thread is fitting a model.
"""

import socket
from collections.abc import Callable
from functools import partial

from kafka import errors
from kafka.net.manager import KafkaConnectionManager
from kafka.net.transport import KafkaTCPTransport

_LARGEST_READ = 1 << 20

Received = tuple[bytes, Exception | None]


class Connections(KafkaConnectionManager):  # type: ignore[misc]
    """TLS is left alone: it can hold back bytes that the event loop would not hear of."""

    _buffer: memoryview | None = None  # for all of them, since only the event loop reads

    async def _build_transport(self, *given: object, **named: object) -> KafkaTCPTransport:
        transport = await super()._build_transport(*given, **named)
        if not self.ssl_enabled:
            self._buffer = self._buffer or memoryview(bytearray(_LARGEST_READ))
            transport._sock_recv = partial(
                _receive, transport._sock, self._buffer, transport._sock_recv
            )
        return transport


def _receive(sock: socket.socket, buffer: memoryview, usual: Callable[[], Received]) -> Received:
    try:
        size = sock.recv_into(buffer)
    except BlockingIOError:
        return b"", None
    except OSError as error:
        return b"", errors.KafkaConnectionError(error)
    return (bytes(buffer[:size]), None) if size else usual()  # which reports the closed connection
