"""What a replay leaves behind: its tables, each symbol's last model, and a summary."""

from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import msgspec
import pyarrow as pa
import pyarrow.parquet as pq

from qreactive.messages.events import EventBatch
from qreactive.messages.models import ModelRecord
from qreactive.messages.observer import Observer
from qreactive.messages.signals import Scoreboard, SignalBatch
from qreactive.messages.summaries import Summary, SymbolSummary
from qreactive.messages.tables import METADATA, events_table, signals_table
from qreactive.model.counts import Counts
from qreactive.model.suitability import objections

_ROWS_IN_A_GROUP, _BATCHES_IN_A_GROUP = 60_000, 2000
_WORRYING_UNMATCHED_SHARE = 0.1


class Results(Observer):
    """Hands each batch to the two sinks, and keeps the newest model and scoreboard."""

    def __init__(
        self, signals: Callable[[pa.RecordBatch], None], events: Callable[[pa.RecordBatch], None]
    ) -> None:
        self._signals, self._events = signals, events
        self._models: dict[str, ModelRecord] = {}
        self._boards: dict[str, Scoreboard] = {}

    def on_events(self, batch: EventBatch) -> None:
        self._events(events_table(batch))

    def on_signals(self, batch: SignalBatch) -> None:
        self._signals(signals_table(batch))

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
    return warnings


class ParquetSink:
    """Writes on its own thread, one row group behind the caller at most."""

    def __init__(self, path: Path) -> None:
        self._path, self._thread = path, ThreadPoolExecutor(1, "qreactive-write")
        self._writer: pq.ParquetWriter | None = None
        self._writing: Future[None] | None = None
        self._batches: list[pa.RecordBatch] = []
        self._rows = 0

    def add(self, batch: pa.RecordBatch) -> None:
        self._batches.append(batch)
        self._rows += len(batch)
        if self._rows >= _ROWS_IN_A_GROUP or len(self._batches) >= _BATCHES_IN_A_GROUP:
            self.flush()

    def flush(self) -> None:
        self._wait()
        if self._batches:
            self._writing = self._thread.submit(self._write, pa.Table.from_batches(self._batches))
            self._batches, self._rows = [], 0

    def close(self) -> None:
        try:
            self._wait()
        finally:
            self._thread.shutdown()
            if self._writer:
                self._writer.close()

    def _wait(self) -> None:
        writing, self._writing = self._writing, None
        if writing:
            writing.result()

    def _write(self, table: pa.Table) -> None:
        if self._writer is None:
            names = [field.name for field in table.schema if pa.types.is_dictionary(field.type)]
            self._writer = pq.ParquetWriter(
                self._path,
                table.schema,
                # Probabilities hardly compress, and trying takes longer than making them.
                compression={
                    name: "none" if name.startswith("p_") else "snappy"
                    for name in table.column_names
                },
                use_dictionary=names,
                write_statistics=["symbol", "seq", "ts_ns"],
                store_schema=False,  # so that names come back as plain text
                write_batch_size=65536,
            )
            self._writer.add_key_value_metadata(METADATA)
        self._writer.write_table(table.unify_dictionaries())
