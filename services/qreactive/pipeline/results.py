"""What a replay leaves behind: its tables, each symbol's last model, and a summary."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import tzinfo

import msgspec
import pyarrow as pa

from qreactive.compiled.records import new
from qreactive.messages.events import EventBatch
from qreactive.messages.models import ModelRecord
from qreactive.messages.observer import Observer
from qreactive.messages.outcomes import OutcomeBatch, Resolved
from qreactive.messages.settings import Settings
from qreactive.messages.signals import Scoreboard, SignalBatch
from qreactive.messages.summaries import Summary, SymbolSummary
from qreactive.model.counts import Counts
from qreactive.model.suitability import objections, score_objections
from qreactive.pipeline.days import DailyScores
from qreactive.sources.files.reading import time_span
from qreactive.storage.tables import events_table, outcomes_table, signals_table

_WORRYING_UNMATCHED_SHARE = 0.1

Sink = Callable[[pa.RecordBatch], None]


@dataclass
class _Seen:
    zone: tzinfo
    days: DailyScores
    first_ns: int
    last_ns: int = 0
    was_open: bool = False  # whether any time has counted


class Results(Observer):
    """Hands each batch to its sink, and keeps the newest model and scoreboard."""

    wants_outcomes = True

    def __init__(self, settings: Settings, signals: Sink, events: Sink, outcomes: Sink) -> None:
        self._settings, self._seen = settings, dict[str, _Seen]()
        self._signals, self._events, self._outcomes = signals, events, outcomes
        outcomes(outcomes_table(OutcomeBatch("", (), new(Resolved, 0))))  # so that there is a table
        self._models: dict[str, ModelRecord] = {}
        self._signals_of = Counter[str]()
        self._boards: dict[str, Scoreboard] = {}

    def on_events(self, batch: EventBatch) -> None:
        self._events(events_table(batch))
        if len(batch):
            times, zone = batch.states["ts_ns"], self._settings.zone(batch.feed.zone)
            if batch.symbol not in self._seen:
                self._seen[batch.symbol] = _Seen(zone, DailyScores(zone), int(times[0]))
            seen = self._seen[batch.symbol]
            seen.last_ns = int(times[-1])
            seen.was_open = seen.was_open or batch.states["open_ns"].max() >= 0

    def on_signals(self, batch: SignalBatch) -> None:
        self._signals(signals_table(batch, self._signals_of[batch.symbol]))
        self._signals_of[batch.symbol] += len(batch)

    def on_outcomes(self, batch: OutcomeBatch) -> None:
        self._outcomes(outcomes_table(batch))
        if len(batch.rows):
            self._seen[batch.symbol].days.add(batch)

    def on_model(self, model: ModelRecord) -> None:
        self._models[model.symbol] = model

    def on_scoreboard(self, scoreboard: Scoreboard) -> None:
        self._boards[scoreboard.symbol] = scoreboard

    def models(self) -> dict[str, ModelRecord]:
        """With the predictor's calibration layer, as they are saved."""
        layers = {symbol: board.calibration for symbol, board in self._boards.items()}
        return {
            symbol: msgspec.structs.replace(model, calibration=layers.get(symbol))
            for symbol, model in self._models.items()
        }

    def summary(
        self, tallies: Mapping[str, dict[str, int]], notes: list[str], look_ahead: Mapping[str, str]
    ) -> Summary:
        symbols = {}
        for symbol, tally in tallies.items():
            if symbol not in self._models:
                continue
            seen, why = self._seen[symbol], look_ahead.get(symbol)
            warnings = [f"has scores that are too good: {why}"] if why else []
            warnings += self._outside_hours(seen)
            scores = self._boards[symbol].targets if symbol in self._boards else []
            warnings += _warnings(self._models[symbol], tally, self._settings.half_life)
            warnings += [f"is poorly forecast: {why}" for why in score_objections(scores)]
            symbols[symbol] = SymbolSummary(
                tally=tally,
                scoreboard=scores,
                warnings=warnings,
                days=seen.days.scoreboards(),
                look_ahead=symbol in look_ahead,
            )
        return Summary(symbols=symbols, notes=list(notes))

    def _outside_hours(self, seen: _Seen) -> list[str]:
        if seen.was_open or not self._settings.hours:
            return []
        return [
            f"has no data within the hours {self._settings.hours} in {seen.zone}, so nothing was "
            f"learned: it runs from {time_span(seen.first_ns, seen.last_ns, seen.zone)}. Correct "
            "--hours or --timezone"
        ]


def _warnings(model: ModelRecord, tally: dict[str, int], half_life: float | None) -> list[str]:
    found = objections(Counts.from_bytes(model.counts), model.kind) if model.counts else []
    fading = " (as far as the half-life remembers)" if half_life else ""
    warnings = [f"does not suit the model{fading}: {reason}" for reason in found]
    if not model.has_trades:
        warnings.append(
            "has no trades, so cancellations and market orders cannot be told apart, and no fill "
            "probability is published"
        )
    if model.conflated:
        warnings.append("comes from a feed that nets its changes, so the intensities come out low")
    if tally["unmatched_trades"] > _WORRYING_UNMATCHED_SHARE * tally["trades"]:
        warnings.append(
            "has many trades that match no decrease in the book, so fills come out too rare; if "
            "the two clocks differ, widen --trade-window"
        )
    if suspects := tally["suspect_rows"]:
        warnings.append(
            f"has {suspects:,} rows with a price, size or time that the others do not bear out; "
            "the log names them"
        )
    return warnings
