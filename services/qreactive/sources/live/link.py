"""A connection that runs on its own thread, and comes back after it is lost."""

import logging
import random
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence

from qreactive.messages.errors import FeedError
from qreactive.sources.live.bans import Ban
from qreactive.sources.live.frames import LOST, Frame, Inbox

FIRST_DELAY = 0.5  # seconds
LONGEST_DELAY = 30.0
SETTLED_AFTER = 60.0  # without a retry, after which the delays start again from the first
FIRST_ATTEMPTS = 5  # a feed that has never answered is more likely mistyped than down
POLL = 0.05

log = logging.getLogger(__name__)


class Dropped(Exception):
    """A failure that may pass."""

    def __init__(self, reason: object) -> None:
        super().__init__(str(reason) or type(reason).__name__)


class Backoff:
    def __init__(self) -> None:
        self._delay = 0.0
        self.due = -SETTLED_AFTER

    def postpone(self, now: float) -> None:
        """Jitter keeps the processes that one outage hit from returning together."""
        settled = now - self.due >= SETTLED_AFTER
        self._delay = FIRST_DELAY if settled else min(2 * self._delay, LONGEST_DELAY)
        self.due = now + self._delay * random.uniform(0.75, 1)


class Link(ABC):
    def __init__(self, name: str, symbols: Sequence[str]) -> None:
        self.name, self.symbols = name, tuple(symbols)
        self.inbox = Inbox()
        self._closed = threading.Event()
        self._dropped: Dropped | None = None
        self._has_connected, self._ban = False, Ban()
        self._requests: dict[str, None] = {}  # in order, without repeats
        self._thread = threading.Thread(target=self._run, name=f"feed {name}", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def take(self, timeout: float) -> list[Frame] | None:
        """As `Inbox.take`."""
        return self.inbox.take(timeout)

    def request(self, symbol: str) -> None:
        """Ask for a new snapshot."""
        self._requests[symbol] = None

    def drop(self, reason: object) -> None:
        """End the present connection, and make another."""
        self._dropped = self._dropped or Dropped(reason)

    def watch(self, clock: float, patience: float) -> None:  # noqa: B027
        """Called often, with the seconds spent listening, to notice a part that has gone silent."""

    def close(self) -> None:
        """A thread that is stuck in a handshake is left to time out."""
        self._closed.set()
        self.inbox.finish()
        if self._thread.is_alive():
            self._thread.join(1)

    @abstractmethod
    def _connect(self) -> None:
        """Fill the inbox until the input ends, or raise Dropped or FeedError."""

    def _wait(self, seconds: float = POLL) -> None:
        """Raises Dropped once the present connection should end."""
        if self._closed.wait(seconds):
            raise Dropped("closed")
        if self._dropped:
            raise self._dropped

    def _refusal(self, reason: str) -> Exception:
        """Fatal at first. Once the feed has worked, a refusal is more likely an outage."""
        return Dropped(reason) if self._has_connected else FeedError(f"{self.name}: {reason}")

    def _run(self) -> None:
        try:
            self._stay_connected()
        except Exception as error:  # the reader raises it
            self.inbox.finish(error)
        else:
            self.inbox.finish()

    def _stay_connected(self) -> None:
        backoff, attempts = Backoff(), 0
        while not self._closed.is_set():
            self._dropped, attempts = None, attempts + 1
            self._requests.clear()
            try:
                return self._connect()
            except Dropped as dropped:
                if self._closed.is_set():
                    break
                if not self._has_connected and attempts >= FIRST_ATTEMPTS:
                    raise FeedError(
                        f"cannot reach {self.name}: {dropped}; check the network and the address"
                    ) from None
                self.inbox.put(LOST, str(dropped).encode())
                backoff.postpone(now := time.monotonic())
                delay = max(backoff.due - now, self._ban.seconds_left())
                log.warning("%s: %s; connecting again in %.1f s", self.name, dropped, delay)
                self._closed.wait(delay)
        return None
