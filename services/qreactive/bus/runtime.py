"""What one running service has at hand: its cluster, its writer, its limits and its metrics."""

import logging
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Self

import msgspec

from qreactive.bus.clients.interface import Record, Unreadable, errors
from qreactive.bus.cluster import Cluster, Result
from qreactive.bus.json_records import MAX_PAYLOAD_BYTES, Rejection
from qreactive.bus.logs import fields
from qreactive.bus.metrics import Metrics
from qreactive.bus.topics import REJECTED
from qreactive.bus.writer import Writer
from qreactive.messages.errors import BrokerError, InputError, OptionError

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Policy:
    """Times are on the wall clock."""

    checkpoint_seconds: float = 10.0
    session_seconds: float = 10.0  # how long the group waits for a silent member
    stale_after: float = 10.0
    max_symbols: int = 1000
    start_over: bool = False  # where a checkpoint cannot be used
    strict: bool = False  # a replay: bad input stops everything

    def __post_init__(self) -> None:
        for name in ("checkpoint_seconds", "stale_after", "max_symbols"):
            if not (value := getattr(self, name)) > 0:
                raise OptionError(f"{name.replace('_', '-')} must be above 0, not {value}")
        if not 1 <= self.session_seconds <= 300:
            raise OptionError(f"session-seconds must be 1 to 300, not {self.session_seconds}")


class Runtime:
    def __init__(
        self, service: str, cluster: Cluster, policy: Policy, writer: Writer | None = None
    ) -> None:
        """Services in one process share a `writer`, so a checkpoint waits for all their output."""
        self.service, self.cluster, self.policy = service, cluster, policy
        self.stop: threading.Event = cluster.stop
        self.metrics, self.writer = Metrics(service), writer or Writer(cluster)
        self._owns_writer = writer is None
        self.metrics.unacknowledged.set_function(lambda: self.writer.unacknowledged_bytes)
        self.ready, self.last_turn = False, time.monotonic()
        self.symbols: set[str] = set()
        self.metrics.symbols.set_function(lambda: len(self.symbols))
        self._background = ThreadPoolExecutor(1, "checkpoints")
        self._last_complaint = -math.inf

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        try:
            if error is None:
                self.writer.wait(self.writer.outstanding())
        finally:
            self.stop.set()
            self._background.shutdown(cancel_futures=True)
            if self._owns_writer:
                self.writer.close()
        if isinstance(error, errors.KafkaError):
            raise self.cluster.refusal(error) from error

    def once_acknowledged(self, action: Callable[[], Result]) -> Future[Result]:
        """Runs in the background, in turn, once the broker has all that was sent so far."""
        receipts = self.writer.outstanding()

        def waiting_first() -> Result:
            self.writer.wait(receipts)
            return action()

        return self._background.submit(waiting_first)

    def admit(self, symbol: str) -> None:
        if len(self.symbols) >= self.policy.max_symbols:
            raise InputError(
                f"{symbol!r} is one more than the {self.policy.max_symbols} symbols that this "
                "process may hold; raise --max-symbols"
            )
        self.symbols.add(symbol)

    def release(self, symbol: str) -> None:
        self.symbols.discard(symbol)
        self.metrics.forget(symbol)

    def reject(self, reason: object, source: Record | bytes) -> None:
        if isinstance(source, Unreadable):
            reason = source.reason
        if self.policy.strict:
            raise InputError(str(reason))
        payload = source if isinstance(source, bytes) else source.value or b""
        rejection = Rejection(
            service=self.service,
            reason=_text(reason),
            payload=payload[:MAX_PAYLOAD_BYTES],
            **_place(source),
        )
        self.writer.send(REJECTED, 0, None, msgspec.json.encode(rejection))
        self.complain(reason, source)

    def complain(self, reason: object, source: Record | bytes) -> None:
        """Of a record that is left out."""
        self.metrics.rejected.inc()
        if (now := time.monotonic()) - self._last_complaint > 1:  # a flood must not fill the log
            self._last_complaint = now
            log.warning("rejected a record", extra=fields(reason=_text(reason), **_place(source)))

    def drop_damaged(self, symbol: str, error: Exception) -> None:
        """Raises, unless the user has said that a state which cannot be read may be dropped."""
        cause = f"the checkpoint of {symbol} cannot be read: {error}"
        if not self.policy.start_over:
            raise BrokerError(f"{cause}; give --start-over to drop that symbol's state") from None
        log.error("starting a symbol over", extra=fields(symbol=symbol, reason=str(error)))

    def set_aside(self, symbol: str, error: Exception) -> None:
        """One symbol has failed, and the others go on."""
        if self.policy.strict:
            raise error
        self.metrics.set_aside(symbol).set(1)
        log.error(
            "set a symbol aside until this process restarts",
            extra=fields(symbol=symbol, reason=str(error)),
            exc_info=None if isinstance(error, InputError) else error,
        )
        self.reject(f"{symbol} is set aside: {error}", b"")


def _text(reason: object) -> str:
    return str(reason)[:1000].encode(errors="replace").decode()


def _place(source: Record | bytes) -> dict[str, Any]:
    if isinstance(source, bytes):
        return {}
    return {"topic": source.topic, "partition": source.partition, "offset": source.offset}
