"""The models that a predictor has been offered, and the tables of the one in use."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future
from itertools import pairwise

import msgspec
import numpy as np

from qreactive.compiled.records import Vector, new
from qreactive.messages.errors import InputError
from qreactive.messages.events import EventBatch
from qreactive.messages.models import ModelRecord, is_fitted
from qreactive.messages.settings import Settings
from qreactive.messages.signals import NO_MODEL
from qreactive.model.intensities import check_table
from qreactive.model.memory.checks import check_memory
from qreactive.predictor.background import BACKGROUND, finished
from qreactive.predictor.tables.building import WARM_EVENTS, Tables

_BUILT_AHEAD = 3
_LIVE_SHARE = 0.2  # of the time


Build = Callable[[ModelRecord, Settings], Vector[Tables]]


def check_model(model: ModelRecord) -> None:
    """Of one that came from outside: kernels index their tables with its numbers."""
    if model.table:
        check_table(model.table)
    if model.memory:
        check_memory(model.memory)


class ModelVersions:
    _resting_until = 0.0  # for all symbols together, after the last tables that were built in turn

    def __init__(self, settings: Settings, build: Build) -> None:
        self._settings, self.build = settings, build
        self.live = False
        self.model: ModelRecord | None = None
        self.tables = new(Tables)
        self.version = NO_MODEL
        self.offered: dict[int, ModelRecord] = {}
        self._building: dict[int, tuple[ModelRecord, Future[Vector[Tables]]]] = {}

    def offer(self, model: ModelRecord, tables: Vector[Tables] | None = None) -> None:
        """With its `tables`, if they are built already."""
        if model.version <= self.version or model.version in self.offered:
            return
        self.offered[model.version] = msgspec.structs.replace(model, counts=None)
        if tables is not None:
            self._building[model.version] = self.offered[model.version], finished(tables)
        self._build_ahead()

    def stretches(self, batch: EventBatch, as_fitted: bool = False) -> list[tuple[int, EventBatch]]:
        """The batch's parts, each with the version that it names, or that was fitted by then."""
        versions = batch.states["model_version"]
        if as_fitted:
            versions = np.full(len(batch), self.version)
            for version, model in sorted(self.offered.items()):
                versions[batch.states["seq"] >= model.seq] = version
        if not len(versions):
            return []
        if versions[0] == versions[-1]:
            return [(int(versions[0]), batch)]
        edges = [0, *(np.flatnonzero(np.diff(versions)) + 1).tolist(), len(versions)]
        return [(int(versions[first]), batch.slice(first, end)) for first, end in pairwise(edges)]

    def use(self, version: int) -> None:
        """A replay waits for the model that is due."""
        if version not in self.offered:
            raise InputError(f"model version {version} is due, and has not arrived")
        model, building = self.offered[version], self._building.pop(version, None)
        # If the background has not got to it, this thread has nothing better to do.
        waiting = building is not None and not building[1].cancel()
        if building and not waiting:
            ModelVersions._resting_until = 0.0  # it may have been the one in turn
        tables = building[1].result() if building and waiting else self._build(model)
        self._adopt(model, tables)

    def take(self, model: ModelRecord, tables: Vector[Tables] | None = None) -> None:
        """One that need not have been offered, unless a later one is in use."""
        if model.version > self.version:
            self._adopt(model, self._build(model) if tables is None else tables)

    def at_hand(self) -> list[ModelRecord]:
        """Those that are still to be used."""
        building = {version: model for version, (model, _) in self._building.items()}
        return [*(building | self.offered).values()]

    def use_newest_ready(self, seq: int) -> None:
        """A live stream never waits. One that is behind must not use a model of later rows."""
        for version, (model, tables) in sorted(self._building.items()):
            if tables.done() and model.seq <= seq:
                del self._building[version]
                self._adopt(model, tables.result())
        if not self._building and time.monotonic() >= ModelVersions._resting_until:
            self._build_ahead()

    def _adopt(self, model: ModelRecord, tables: Vector[Tables]) -> None:
        self.model, self.tables, self.version = model, tables, model.version
        self.offered = {v: later for v, later in self.offered.items() if v > model.version}
        self._building = {v: job for v, job in self._building.items() if v > model.version}
        self._build_ahead()

    def _build_ahead(self) -> None:
        if self.live and self.offered:
            newest = max(self.offered)
            if len(self.offered) > 1:
                self.offered = {newest: self.offered[newest]}
            warms_up = self.offered[newest].events >= WARM_EVENTS and not self.tables["warm"][0]
            if not warms_up and (self.tables["usable"][0] or is_fitted(self.offered[newest])):
                self._build_in_turn(self.offered[newest])
                return
        for version in sorted(self.offered):
            if len(self._building) >= (1 if self.live else _BUILT_AHEAD):
                break
            if version not in self._building:
                model = self.offered[version]
                self._building[version] = model, BACKGROUND.submit(self._build, model)

    def _build_in_turn(self, model: ModelRecord) -> None:
        """Tables that end no warm-up are built one at a time, with a rest after each."""
        if self._building or time.monotonic() < ModelVersions._resting_until:
            return

        def build() -> Vector[Tables]:
            started = time.monotonic()
            try:
                return self._build(model)
            finally:
                ModelVersions._resting_until = started + (time.monotonic() - started) / _LIVE_SHARE

        ModelVersions._resting_until = math.inf
        self._building[model.version] = model, BACKGROUND.submit(build)

    def _build(self, model: ModelRecord) -> Vector[Tables]:
        return self.build(model, self._settings)
