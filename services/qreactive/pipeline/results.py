"""What a replay leaves behind: its tables, each symbol's last model, and a summary."""

from collections.abc import Callable, Mapping

import msgspec
import pyarrow as pa

from qreactive.compiled.records import new
from qreactive.messages.events import EventBatch
from qreactive.messages.models import ModelRecord
from qreactive.messages.observer import Observer
from qreactive.messages.outcomes import OutcomeBatch, Resolved
from qreactive.messages.signals import Scoreboard, SignalBatch
from qreactive.messages.summaries import Summary, SymbolSummary
from qreactive.model.counts import Counts
from qreactive.model.suitability import objections
from qreactive.storage.tables import events_table, outcomes_table, signals_table

_WORRYING_UNMATCHED_SHARE = 0.1

Sink = Callable[[pa.RecordBatch], None]


class Results(Observer):
    """Hands each batch to its sink, and keeps the newest model and scoreboard."""

    wants_outcomes = True

    def __init__(self, signals: Sink, events: Sink, outcomes: Sink) -> None:
        self._signals, self._events, self._outcomes = signals, events, outcomes
        outcomes(outcomes_table(OutcomeBatch("", (), new(Resolved, 0))))  # so that there is a table
        self._models: dict[str, ModelRecord] = {}
        self._boards: dict[str, Scoreboard] = {}

    def on_events(self, batch: EventBatch) -> None:
        self._events(events_table(batch))

    def on_signals(self, batch: SignalBatch) -> None:
        self._signals(signals_table(batch))

    def on_outcomes(self, batch: OutcomeBatch) -> None:
        self._outcomes(outcomes_table(batch))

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

    def summary(self, tallies: Mapping[str, dict[str, int]], notes: list[str]) -> Summary:
        symbols = {
            symbol: SymbolSummary(
                tally=tally,
                scoreboard=self._boards[symbol].targets if symbol in self._boards else [],
                warnings=_warnings(self._models[symbol], tally),
            )
            for symbol, tally in tallies.items()
            if symbol in self._models
        }
        return Summary(symbols=symbols, notes=list(notes))


def _warnings(model: ModelRecord, tally: dict[str, int]) -> list[str]:
    found = objections(Counts.from_bytes(model.counts)) if model.counts else []
    warnings = [f"does not suit the model: {reason}" for reason in found]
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
