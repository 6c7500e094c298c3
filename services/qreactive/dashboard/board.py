"""The observer behind the dashboard: bounded state for each symbol, for any thread to read."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from qreactive.dashboard.symbol_state import SymbolState
from qreactive.messages.errors import OptionError
from qreactive.messages.events import EventBatch
from qreactive.messages.models import ModelRecord
from qreactive.messages.observer import Observer
from qreactive.messages.orders import OrderUpdate
from qreactive.messages.signals import Scoreboard, SignalBatch
from qreactive.model.suitability import model_warnings

log = logging.getLogger(__name__)

Fact = TypeVar("Fact")


class UnknownSymbolError(OptionError):
    pass


class Board(Observer):
    """A symbol is stale after `stale_after` seconds of `clock` without a signal.

    `ending` says why the server has gone, if it is meant to.
    """

    def __init__(
        self,
        *,
        stale_after: float = 10.0,
        max_symbols: int = 1000,
        backlog: bool = False,
        clock: Callable[[], float] = time.monotonic,
        ending: str | None = None,
    ) -> None:
        if not 0 < stale_after <= 3600:
            raise OptionError(f"stale-after must be above 0 and at most 3600, not {stale_after}")
        if max_symbols < 1:
            raise OptionError(f"max-symbols must be above 0, not {max_symbols}")
        self._stale_after, self._max_symbols, self._backlog = stale_after, max_symbols, backlog
        self.clock, self.ending, self.signals, self.dropped = clock, ending, 0, 0
        self._states: dict[str, SymbolState] = {}
        self._removed: set[str] = set()  # by a command
        self._lock = threading.Lock()

    def on_events(self, batch: EventBatch) -> None:
        with self._lock:
            if len(batch) and (state := self._admit(batch.symbol)):
                state.take_events(batch, self.clock())

    def on_signals(self, batch: SignalBatch) -> None:
        with self._lock:
            if len(batch) and (state := self._admit(batch.symbol)):
                state.take_signals(batch, self.clock())
                self.signals += len(batch)

    def on_model(self, model: ModelRecord) -> None:
        warnings = [] if model.is_drop else model_warnings(model)  # too slow to hold the lock for
        with self._lock:
            if model.is_drop:
                self._states.pop(model.symbol, None)
                self._removed.add(model.symbol)
                return
            self._removed.discard(model.symbol)
            if state := self._admit(model.symbol):
                state.take_model(model, warnings)

    def on_scoreboard(self, scoreboard: Scoreboard) -> None:
        with self._lock:
            if state := self._admit(scoreboard.symbol):
                state.scoreboard = scoreboard

    def on_order(self, update: OrderUpdate) -> None:
        with self._lock:
            if state := self._states.get(update.symbol):
                state.orders.take(update, self.clock())

    @contextmanager
    def reading(self, symbol: str) -> Iterator[SymbolState]:
        """The pipeline waits while this is held, so take what is needed and leave."""
        with self._lock:
            if symbol not in self._states:
                known = ", ".join(sorted(self._states)[:10]) or "none so far"
                more = ", ..." if len(self._states) > 10 else ""
                raise UnknownSymbolError(
                    f"unknown symbol {symbol[:100]!r}; the symbols are: {known}{more}"
                )
            yield self._states[symbol]

    def each(self, read: Callable[[SymbolState, float], Fact]) -> list[Fact]:
        """What `read` makes of each symbol at its moment. The pipeline goes on between two."""
        found = []
        for symbol in self.symbols():
            with self._lock:
                if state := self._states.get(symbol):
                    found.append(read(state, self.clock()))
        return found

    def symbols(self) -> list[str]:
        with self._lock:
            return sorted(self._states)

    def _admit(self, symbol: str) -> SymbolState | None:
        if symbol not in self._states:
            if symbol in self._removed:
                return None
            if len(self._states) >= self._max_symbols:
                if not self.dropped:
                    log.warning("The dashboard shows only its first %d symbols.", self._max_symbols)
                self.dropped += 1
                return None
            self._states[symbol] = SymbolState(symbol, self._stale_after, self._backlog)
        return self._states[symbol]
