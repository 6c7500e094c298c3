"""What a replay leaves behind: its tables, each symbol's last model, and a summary."""

from collections.abc import Callable, Mapping
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa
from msgspec.structs import replace

from qreactive.compiled.records import new
from qreactive.messages.events import SESSION_END, EventBatch
from qreactive.messages.orders import OrderUpdate
from qreactive.messages.outcomes import OutcomeBatch, Resolved
from qreactive.messages.settings import Settings
from qreactive.messages.signals import SEQ, SignalBatch, TargetScore
from qreactive.messages.summaries import Summary
from qreactive.pipeline.cautions import Cautions
from qreactive.pipeline.days import DailyScores
from qreactive.storage.archive.tables import order_updates_table
from qreactive.storage.tables import events_table, outcomes_table, signals_table

_UPDATES_AT_ONCE = 4096

Sink = Callable[[pa.RecordBatch], None]


class Results(Cautions):
    """Hands each batch to its sink. A book's events must come before its signal."""

    wants_outcomes = True

    def __init__(self, settings: Settings, signals: Sink, events: Sink, outcomes: Sink) -> None:
        super().__init__(settings)
        self._signals, self._events, self._outcomes = signals, events, outcomes
        outcomes(outcomes_table(OutcomeBatch("", (), new(Resolved, 0))))  # so that there is a table
        self.order_updates: Sink | None = None
        self.day: date | None = None  # if all outcomes count for one
        self._updates: list[OrderUpdate] = []
        self._days: dict[str, DailyScores] = {}
        self._session_ends: dict[str, list[int]] = {}  # their seq

    def on_events(self, batch: EventBatch) -> None:
        super().on_events(batch)
        self._events(events_table(batch))
        if batch.symbol not in self._days:
            self._days[batch.symbol] = DailyScores(self._settings.zone(batch.feed.zone), self.day)
        ends = batch.events["seq"][batch.events["kind"] == SESSION_END]
        self._session_ends.setdefault(batch.symbol, []).extend(ends.tolist())

    def on_signals(self, batch: SignalBatch) -> None:
        super().on_signals(batch)
        sessions = np.searchsorted(self._session_ends[batch.symbol], batch.keys[SEQ], "right")
        self._signals(signals_table(batch, sessions))

    def on_outcomes(self, batch: OutcomeBatch) -> None:
        self._outcomes(outcomes_table(batch))
        if len(batch.rows):
            self._days[batch.symbol].add(batch)

    def on_order(self, update: OrderUpdate) -> None:
        self._updates.append(update)
        if len(self._updates) >= _UPDATES_AT_ONCE:
            self._write_updates()

    def _write_updates(self) -> None:
        if self.order_updates:
            self.order_updates(order_updates_table(self._updates))
        self._updates = []

    def snapshot(self) -> dict[str, Any]:
        """Without the days' scores."""
        return super().snapshot() | {"session_ends": self._session_ends}

    def restore(self, saved: dict[str, Any]) -> None:
        super().restore(saved)
        self._session_ends = saved["session_ends"]

    def days_of(self, symbol: str) -> dict[str, list[TargetScore]]:
        return self._days[symbol].scoreboards()

    def summary(
        self, tallies: Mapping[str, dict[str, int]], notes: list[str], look_ahead: Mapping[str, str]
    ) -> Summary:
        self._write_updates()
        symbols = {
            symbol: replace(
                self.summary_of(symbol, tally, look_ahead.get(symbol)), days=self.days_of(symbol)
            )
            for symbol, tally in tallies.items()
            if symbol in self.models
        }
        return Summary(symbols=symbols, notes=list(notes))
