"""The observer behind the dashboard: bounded state for each symbol, for any thread to read."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from qreactive.dashboard.watch import Watch
from qreactive.messages.errors import OptionError
from qreactive.messages.events import EventBatch
from qreactive.messages.models import ModelRecord
from qreactive.messages.observer import Observer
from qreactive.messages.signals import Scoreboard, SignalBatch

log = logging.getLogger(__name__)


class UnknownSymbolError(OptionError):
    pass


class Board(Observer):
    """A symbol is stale after `stale_after` seconds of `clock` without a signal."""

    def __init__(
        self,
        *,
        stale_after: float = 10.0,
        max_symbols: int = 1000,
        backlog: bool = False,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        if not 0 < stale_after <= 3600:
            raise OptionError(f"stale-after must be above 0 and at most 3600, not {stale_after}")
        if max_symbols < 1:
            raise OptionError(f"max-symbols must be above 0, not {max_symbols}")
        self._stale_after, self._max_symbols, self._backlog = stale_after, max_symbols, backlog
        self.clock, self.signals, self.dropped = clock, 0, 0
        self._watches: dict[str, Watch] = {}
        self._lock = threading.Lock()

    def on_events(self, batch: EventBatch) -> None:
        with self._lock:
            if len(batch) and (watch := self._admit(batch.symbol)):
                watch.take_events(batch, self.clock())

    def on_signals(self, batch: SignalBatch) -> None:
        with self._lock:
            if len(batch) and (watch := self._admit(batch.symbol)):
                watch.take_signals(batch, self.clock())
                self.signals += len(batch)

    def on_model(self, model: ModelRecord) -> None:
        with self._lock:
            if watch := self._admit(model.symbol):
                watch.take_model(model)

    def on_scoreboard(self, scoreboard: Scoreboard) -> None:
        with self._lock:
            if watch := self._admit(scoreboard.symbol):
                watch.scoreboard = scoreboard

    @contextmanager
    def watching(self, symbol: str) -> Iterator[Watch]:
        """The pipeline waits while this is held, so take what is needed and leave."""
        with self._lock:
            if symbol not in self._watches:
                known = ", ".join(sorted(self._watches)[:10]) or "none so far"
                more = ", ..." if len(self._watches) > 10 else ""
                raise UnknownSymbolError(
                    f"unknown symbol {symbol[:100]!r}; the symbols are: {known}{more}"
                )
            yield self._watches[symbol]

    def symbols(self) -> list[str]:
        with self._lock:
            return sorted(self._watches)

    def _admit(self, symbol: str) -> Watch | None:
        if symbol not in self._watches:
            if len(self._watches) >= self._max_symbols:
                if not self.dropped:
                    log.warning("The dashboard shows only its first %d symbols.", self._max_symbols)
                self.dropped += 1
                return None
            self._watches[symbol] = Watch(symbol, self._stale_after, self._backlog)
        return self._watches[symbol]
