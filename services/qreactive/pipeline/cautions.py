"""What a user must know of each symbol's data and forecasts, whichever command has read them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import compress
from typing import Any
from zoneinfo import ZoneInfo

import msgspec
import numpy as np

from qreactive.messages.events import CLOSED, NO_BOOK, OK, EventBatch
from qreactive.messages.models import ModelRecord
from qreactive.messages.observer import Observer
from qreactive.messages.settings import Settings
from qreactive.messages.signals import STATUS, Scoreboard, SignalBatch
from qreactive.messages.summaries import SymbolSummary
from qreactive.model.suitability import look_ahead_warnings, model_warnings, score_warnings
from qreactive.sources.files.reading import time_span

_WORRYING_UNMATCHED_SHARE, _WORRYING_UNUSABLE_SHARE = 0.1, 0.25


@dataclass
class _Seen:
    zone: str
    first_ns: int
    last_ns: int = 0
    was_open: bool = False  # whether any time has counted
    inputs: set[str] = field(default_factory=set)  # that have had a value
    statuses: np.ndarray = field(default_factory=lambda: np.zeros(CLOSED + 1, np.int64))


class Cautions(Observer):
    """It keeps each symbol's newest model and scoreboard."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._seen = settings, dict[str, _Seen]()
        self._trusted = set[str]()
        self.models: dict[str, ModelRecord] = {}
        self.boards: dict[str, Scoreboard] = {}

    def on_events(self, batch: EventBatch) -> None:
        if len(batch):
            times, zone = batch.states["ts_ns"], self._settings.timezone or batch.feed.zone
            seen = self._seen.setdefault(batch.symbol, _Seen(zone, int(times[0])))
            seen.last_ns = int(times[-1])
            seen.was_open = seen.was_open or batch.states["open_ns"].max() >= 0
            seen.statuses += np.bincount(batch.states["status"], minlength=CLOSED + 1)
            if batch.inputs:
                seen.inputs.update(
                    compress(batch.inputs.names, np.isfinite(batch.inputs.values).sum(axis=0))
                )

    def on_signals(self, batch: SignalBatch) -> None:
        if batch.symbol not in self._trusted and (batch.keys[STATUS] == OK).any():
            self._trusted.add(batch.symbol)

    def on_model(self, model: ModelRecord) -> None:
        self.models[model.symbol] = model

    def on_scoreboard(self, scoreboard: Scoreboard) -> None:
        self.boards[scoreboard.symbol] = scoreboard

    def models_to_keep(self, start: Mapping[str, ModelRecord]) -> dict[str, ModelRecord]:
        """With the predictor's calibration layer. A symbol without data keeps its starting one."""
        layers = {symbol: board.calibration for symbol, board in self.boards.items()}
        fitted = {
            symbol: msgspec.structs.replace(model, calibration=layers.get(symbol), command=None)
            for symbol, model in self.models.items()
        }
        return fitted | {symbol: model for symbol, model in start.items() if symbol not in fitted}

    def summary_of(
        self, symbol: str, tally: dict[str, int], look_ahead: str | None
    ) -> SymbolSummary:
        return SymbolSummary(
            tally=tally,
            scoreboard=self.boards[symbol].targets if symbol in self.boards else [],
            warnings=look_ahead_warnings(look_ahead) + self.warnings(symbol, tally),
            look_ahead=bool(look_ahead),
        )

    def snapshot(self) -> dict[str, Any]:
        newest = msgspec.msgpack.encode((self.models, self.boards))
        return {"seen": self._seen, "trusted": sorted(self._trusted), "newest": newest}

    def restore(self, saved: dict[str, Any]) -> None:
        self._seen = {
            symbol: _Seen(**own | {"inputs": set(own["inputs"])})
            for symbol, own in saved["seen"].items()
        }
        self._trusted, kind = (
            set(saved["trusted"]),
            tuple[dict[str, ModelRecord], dict[str, Scoreboard]],
        )
        self.models, self.boards = msgspec.msgpack.decode(saved["newest"], type=kind)

    def warnings(self, symbol: str, tally: dict[str, int]) -> list[str]:
        """Each reads on from the symbol."""
        warnings = self._of_books(symbol) if symbol in self._seen else []
        if symbol in self.models:
            warnings += model_warnings(self.models[symbol], self._settings.half_life)
        scores = self.boards[symbol].targets if symbol in self.boards else []
        return [*warnings, *_of_tally(tally), *score_warnings(scores)]

    def _of_books(self, symbol: str) -> list[str]:
        seen, hours, warnings = self._seen[symbol], self._settings.hours, []
        if hours and not seen.was_open:
            span = time_span(seen.first_ns, seen.last_ns, ZoneInfo(seen.zone))
            warnings.append(
                f"has no data within the hours {hours} in {seen.zone}, so nothing was learned: it "
                f"runs from {span}. Correct --hours or --timezone"
            )
        unusable = seen.statuses[NO_BOOK] / max(seen.statuses[:CLOSED].sum(), 1)
        if unusable > _WORRYING_UNUSABLE_SHARE:
            warnings.append(
                f"has no signal for {unusable:.0%} of its books, which are locked, crossed or "
                "one-sided. Unless it is at a price limit, check which columns are bids and asks"
            )
        if absent := [name for name in self._settings.inputs if name not in seen.inputs]:
            warnings.append(
                f"never has a value for the inputs {', '.join(absent)}. Only tables of books, JSON "
                "books and archives can carry any"
            )
        if symbol not in self._trusted:
            warnings.append("gives no usable signal: none has the status ok")
        return warnings


def _of_tally(tally: dict[str, int]) -> list[str]:
    warnings = []
    if tally["unmatched_trades"] > _WORRYING_UNMATCHED_SHARE * tally["trades"]:
        warnings.append(
            "has many trades that match no decrease in the book, so fills come out too rare; "
            "give each trade once, and if the two clocks differ, widen --trade-window"
        )
    if suspects := tally["suspect_rows"]:
        warnings.append(
            f"has {suspects:,} rows that repeat earlier ones, or whose price, size or time the "
            "others do not bear out; the log names them"
        )
    return warnings
