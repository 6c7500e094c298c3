"""`replay --as-live`: an archive's books and journal, through the predictor as it then was."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields
from typing import NamedTuple

from msgspec.structs import replace

from qreactive.compiled.records import new
from qreactive.messages.errors import InputError, OptionError
from qreactive.messages.events import CLOSED, GAP, MARKET, EventBatch
from qreactive.messages.journal import Entry, ModelId, model_id
from qreactive.messages.models import ModelRecord
from qreactive.messages.observer import Observer
from qreactive.messages.orders import OrderUpdate
from qreactive.messages.release import __version__
from qreactive.messages.settings import Settings
from qreactive.messages.summaries import Summary
from qreactive.pipeline.live_check import LiveCheck
from qreactive.pipeline.player import Player
from qreactive.pipeline.results import Results
from qreactive.predictor.model_versions import check_model
from qreactive.predictor.outcome_log import Log
from qreactive.predictor.predictor import Predictor
from qreactive.storage.archive import reading
from qreactive.storage.archive.layout import SymbolDay, archived_days, by_symbol
from qreactive.storage.stores import Location

_TALLIES = (
    "updates",
    "trades",
    "unmatched_trades",
    "refilled_trades",
    "gaps",
    "steps_back",
    "suspect_rows",
)


class _Stretch(NamedTuple):
    state: Entry
    entries: list[Entry]


class LiveReplay:
    def __init__(self, locations: Sequence[Location], symbol: str | None = None) -> None:
        found = {location: archived_days(location) for location in locations}
        for location in (location for location, days in found.items() if days is None):
            raise OptionError(
                f"--as-live needs what `qreactive archive` wrote, and {location} is not that"
            )
        everything = by_symbol([day for days in found.values() for day in days or ()])
        named = {reading.first_book(days[0])[0]: days for days in everything}
        if symbol and symbol not in named:
            raise OptionError(f"the archive has no {symbol}, only {', '.join(named):.200}")
        self._days = {symbol: named[symbol]} if symbol else named
        states = (
            (name, state)
            for name, days in self._days.items()
            for day in days
            for state in reading.entries(day, "state")
        )
        if (first := next(states, None)) is None:
            raise InputError(
                "it holds no state of a predictor, which is written at the start of each day and "
                "of each process; replay it without --as-live",
                str(locations[0]),
            )
        self.settings = _settings_of(first[1])

    def run(
        self,
        results: Results,
        observers: Sequence[Observer] = (),
        progress: Callable[[float | None], None] | None = None,
    ) -> Summary:
        size = sum(file.size for days in self._days.values() for day in days for file in day.events)
        done, replayers = set[tuple[str, int]](), dict[str, _Replayer]()
        read = 0
        for symbol, days in self._days.items():
            replayer = replayers[symbol] = _Replayer(
                symbol, days, self.settings, [results, *observers]
            )
            for file, batch in reading.books(days):
                replayer.add(batch)
                read += file.size * ((file.name, file.size) not in done)
                done.add((file.name, file.size))
                if progress:
                    progress(read / size)
            replayer.finish()
        notes = [note for replayer in replayers.values() for note in replayer.notes()]
        summary = results.summary({name: one.tally for name, one in replayers.items()}, notes, {})
        symbols = {
            name: replace(
                about,
                as_live=replayers[name].check.result(),
                warnings=[*replayers[name].check.warnings(), *about.warnings],
            )
            for name, about in summary.symbols.items()
        }
        return replace(summary, symbols=symbols)


def _settings_of(state: Entry) -> Settings:
    known = {field.name for field in fields(Settings)}
    return Settings(
        **{name: value for name, value in (state.options or {}).items() if name in known}
    )


def _columns(settings: Settings) -> tuple[object, ...]:
    return settings.horizons, settings.inputs, settings.features


def _stretches(entries: list[Entry]) -> deque[_Stretch]:
    """Each starts from a state. Where a successor went back to its checkpoint, its own count."""
    states, kept = (e for e in entries if e.kind == "state"), deque[_Stretch]()
    following: Entry | None = None
    by_epoch: dict[int, list[Entry]] = {}
    for entry in sorted((e for e in entries if e.kind != "state"), key=lambda e: e.number):
        by_epoch.setdefault(entry.epoch, []).append(entry)
    for state in sorted(states, key=lambda e: (e.epoch, e.seq, e.number), reverse=True):
        end = (following.seq, following.number) if following else (math.inf, 0)
        if (state.seq, state.number) < end:
            own = (e for e in by_epoch.get(state.epoch, ()) if e.number >= state.number)
            kept.appendleft(_Stretch(state, [e for e in own if (e.seq, e.number) < end]))
            following = state
    return kept


class _Replayer(Player):
    def __init__(
        self, symbol: str, days: list[SymbolDay], settings: Settings, observers: Sequence[Observer]
    ) -> None:
        self._settings, self._observers, self._label = settings, observers, str(days[0])
        super().__init__(symbol, lambda symbol: Predictor(symbol, self._settings))
        self.predictor = None  # until its first state
        self._stretches = _stretches([entry for day in days for entry in reading.entries(day)])
        self._models, self._held = reading.Models(days), dict[ModelId, ModelRecord]()
        self._logs, self._releases, self._skipped = new(Log), set[str | None](), 0
        self.check, self.tally = LiveCheck(days), dict.fromkeys(_TALLIES, 0)

    def add(self, batch: EventBatch) -> None:
        while len(batch):
            first = batch.states["seq"].item(0)
            while self._stretches and self._stretches[0].state.seq < first:
                self._begin(*self._stretches.popleft())
            rows = self._stretches[0].state.seq + 1 - first if self._stretches else len(batch)
            part, batch = batch.slice(0, rows), batch.slice(rows)
            self._skipped += len(part) * (not self._releases)
            self.play(part)

    def finish(self) -> None:
        """Orders may have come after the last book, to a successor too."""
        while self._stretches and self._stretches[0].state.seq <= self.seq:
            self._begin(*self._stretches.popleft())
        self.apply_up_to(self.seq)
        self._score()

    def notes(self) -> Iterator[str]:
        if self._skipped:
            yield (
                f"{self._skipped:,} books of {self.symbol} come before the first state of its "
                "predictor that the archive holds, and are left out."
            )
        for release in self._releases - {__version__}:
            yield f"Release {release} predicted {self.symbol}, and may have given other signals."

    def _begin(self, state: Entry, entries: list[Entry]) -> None:
        self.apply_up_to(math.inf)
        settings = _settings_of(state)
        if _columns(settings) != _columns(self._settings):
            raise OptionError(
                f"{self.symbol} was predicted with other --horizons, --inputs or --features from "
                f"its book {state.seq + 1} on; replay the days before and after that apart"
            )
        self._settings, self.script = settings, deque(entries)
        self.predictor = self._new_predictor(self.symbol)
        if state.data:
            self.predictor.restore(state.data)
        self._held = {model_id(model): model for model in self.predictor.models_at_hand()}
        self._releases.add(state.release)
        if model := self.predictor.model:
            self._show_model(model)

    def _apply(self, entry: Entry) -> list[OrderUpdate]:
        if entry.kind == "drop":
            self._score()
        elif entry.model_id and not entry.model:
            in_use = [self.predictor.model] if self.predictor and self.predictor.model else []
            known = self._held | {model_id(model): model for model in in_use}
            if not (model := known.get(entry.model_id) or self._models.get(entry.model_id)):
                cause = f"model {entry.model_id.version} was used, and is not among its models"
                raise InputError(cause, self._label)
            entry = replace(entry, model=replace(model, counts=None, calibration=None))
        if entry.model:
            check_model(entry.model)
        return super()._apply(entry)

    def _step(self, predictor: Predictor, batch: EventBatch) -> None:
        predictor.is_scripted = True
        (signals, updates), outcomes = predictor.step_with_outcomes(batch, self._logs)
        self.tally["updates"] += int((batch.states["status"] != CLOSED).sum())
        self.tally["trades"] += int((batch.events["kind"] == MARKET).sum())
        self.tally["gaps"] += int((batch.events["kind"] == GAP).sum())
        self.check.on_signals(signals)
        for observer in self._observers:
            observer.on_events(batch)
            observer.on_signals(signals)
            observer.on_outcomes(outcomes)
        self._show_updates(updates)

    def _applied(self, entry: Entry, updates: list[OrderUpdate]) -> None:
        if entry.kind == "model" and self.predictor and self.predictor.model:
            self._show_model(self.predictor.model)
        self._show_updates(updates)

    def _show_model(self, model: ModelRecord) -> None:
        whole = self._models.get(model_id(model)) or model  # with its counts
        for observer in self._observers:
            observer.on_model(whole)

    def _show_updates(self, updates: list[OrderUpdate]) -> None:
        for update in updates:
            for observer in (self.check, *self._observers):
                observer.on_order(update)

    def _score(self) -> None:
        for observer in self._observers if self.predictor else ():
            assert self.predictor
            observer.on_scoreboard(self.predictor.scoreboard())
