"""A link over WebSockets, with HTTP for what a venue serves apart from its stream."""

import logging
import socket
import threading
import urllib.request
from abc import abstractmethod
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from http.client import HTTPException
from urllib.error import HTTPError
from urllib.parse import urlsplit

import msgspec
from websockets.exceptions import InvalidStatus, WebSocketException
from websockets.sync.client import ClientConnection, connect
from websockets.uri import parse_uri

from qreactive.messages.errors import OptionError
from qreactive.sources.live.bans import SLOW_DOWN
from qreactive.sources.live.frames import DATA, LOST, MAX_FRAME_BYTES, OPEN
from qreactive.sources.live.link import Dropped, Link

TIMEOUT = 10.0  # seconds
KEEPALIVE = 20.0  # seconds between pings, and for an answer

# Every failure is reported once, by the link, without the library's traceback.
_QUIET = logging.Logger("websockets", logging.CRITICAL)


def checked_url(url: str, schemes: tuple[str, str]) -> str:
    try:
        parts = urlsplit(url)
        sound = parts.scheme in schemes and parts.hostname and parts.port != 0
        sound = sound and url.isascii() and url.isprintable() and not set(url) & set(" @?#")
        (parts.hostname or "").encode("idna")
    except ValueError:
        sound = False
    if not sound:
        raise OptionError(
            f"address must look like {schemes[0]}://HOST:PORT or {schemes[1]}://HOST, "
            "with no password and no query"
        )
    return url.rstrip("/")


def _join(threads: list[threading.Thread]) -> None:
    for thread in threads:
        thread.join()


def _receive(connection: ClientConnection) -> bytes:
    """Waits for an answer to a ping only while no frame is unread, so nothing can hold it up."""
    answered: threading.Event | None = None
    while True:
        try:
            return connection.recv(KEEPALIVE, decode=False)
        except TimeoutError:
            if answered and not answered.is_set():
                raise TimeoutError("it did not answer a ping") from None
            answered = connection.ping()


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *_: object, **__: object) -> None:
        return None


class BadRequest(Dropped):
    """HTTP 400: the venue is well, but does not know something that we named."""


@dataclass
class _Socket:
    path: str
    has_spoken: bool = True  # since it was last watched
    heard_at: float = 0.0


class WebLink(Link):
    """`direct` is for an address that the user gave: no proxy or redirect leads elsewhere."""

    def __init__(self, name: str, symbols: Sequence[str], urls: list[str], direct: bool) -> None:
        super().__init__(name, symbols)
        self._urls, self._direct = urls, direct
        proxies = urllib.request.ProxyHandler({} if direct else None)
        self._http = urllib.request.build_opener(proxies, _NoRedirects)
        self._sockets: list[_Socket] = []

    def watch(self, clock: float, patience: float) -> None:
        """A socket can stay open and send nothing, while another goes on."""
        sockets = self._sockets
        for one in sockets:
            if one.has_spoken:
                one.has_spoken, one.heard_at = False, clock
        for one in sockets:
            if max(other.heard_at for other in sockets) - one.heard_at > patience:
                self.drop(f"its socket {one.path} went silent")

    @abstractmethod
    def _converse(self, connection: ClientConnection) -> None:
        """Subscribe on the first connection, then serve requests until `_wait` raises."""

    def _prepare(self) -> None:
        """Fetch what must be known before the stream starts."""

    def _connect(self) -> None:
        """The sockets share one fate: a book without its trades would count them as cancelled."""
        try:
            self._prepare()
            with ExitStack() as stack:
                readers: list[threading.Thread] = []
                stack.callback(_join, readers)  # last, once their sockets have closed
                connections = [stack.enter_context(self._open(url)) for url in self._urls]
                self._has_connected = True
                self.inbox.put(OPEN)
                self._sockets = [_Socket(urlsplit(url).path) for url in self._urls]
                stack.callback(setattr, self, "_sockets", [])
                for pair in zip(connections, self._sockets, strict=True):
                    readers.append(threading.Thread(target=self._read, args=pair, daemon=True))
                    readers[-1].start()
                self._converse(connections[0])
        except InvalidStatus as error:
            response = error.response
            wait = response.headers.get_all("Retry-After")
            failure = self._http_failure(response.status_code, bytes(response.body), wait)
            raise self._refused(failure) if isinstance(failure, BadRequest) else failure from None
        except (OSError, ValueError, WebSocketException, HTTPException) as error:
            raise Dropped(error) from None

    def _open(self, url: str) -> ClientConnection:
        uri = parse_uri(url)
        sock = socket.create_connection((uri.host, uri.port), TIMEOUT) if self._direct else None
        if sock:
            sock.settimeout(None)
        return connect(
            url,
            sock=sock,
            open_timeout=TIMEOUT,
            close_timeout=0.25,
            ping_interval=KEEPALIVE,
            ping_timeout=None,  # while our inbox is full, the answer waits behind unread frames
            max_size=MAX_FRAME_BYTES,
            logger=_QUIET,
        )

    def _read(self, connection: ClientConnection, watched: _Socket) -> None:
        try:
            while not self._dropped:
                self.inbox.put(DATA, _receive(connection))
                watched.has_spoken = True
        except (OSError, WebSocketException) as error:
            self.drop(f"the connection closed ({error})")
            # Say so now: the link's own thread may be waiting for an HTTP reply.
            self.inbox.put(LOST, str(error).encode())

    def _send(self, connection: ClientConnection, **message: object) -> None:
        connection.send(msgspec.json.encode(message).decode())

    def _get(self, url: str) -> bytes:
        try:
            with self._http.open(url, timeout=TIMEOUT) as response:
                body: bytes = response.read(MAX_FRAME_BYTES + 1)
        except HTTPError as error:
            with error:
                wait = error.headers.get_all("Retry-After", [])
                raise self._http_failure(error.code, error.read(200), wait) from None
        except (OSError, HTTPException) as error:
            raise Dropped(getattr(error, "reason", error)) from None
        if len(body) > MAX_FRAME_BYTES:
            raise Dropped(f"a reply is longer than {MAX_FRAME_BYTES:,} bytes")
        self._ban.note_success()
        return body

    def _http_failure(self, status: int, body: bytes, retry_after: list[str]) -> Exception:
        reason = f"HTTP {status} {' '.join(body[:200].decode(errors='replace').split())}".strip()
        self._ban.note_failure(status, retry_after)
        if status == 400:
            return BadRequest(reason)
        # A bare 403 at the start is more likely a blocked country than a rate limit.
        is_limit = status in SLOW_DOWN and (status != 403 or retry_after)
        return (
            Dropped(reason) if is_limit or status >= 500 or status == 408 else self._refused(reason)
        )

    def _refused(self, reason: object) -> Exception:
        return self._refusal(f"the request for {', '.join(self.symbols)} was refused: {reason}")
