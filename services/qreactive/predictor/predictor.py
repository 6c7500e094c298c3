"""The predictor's step, for one symbol."""

import logging
import math
from itertools import pairwise
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.records import Vector, as_records, new, unfilled
from qreactive.messages.errors import InputError
from qreactive.messages.events import Event, EventBatch, State
from qreactive.messages.models import ModelRecord
from qreactive.messages.orders import Order, OrderUpdate
from qreactive.messages.settings import Settings
from qreactive.messages.signals import KEY_NAMES, Scoreboard, SignalBatch, value_names
from qreactive.messages.updates import SECOND, Feed
from qreactive.model.fit import table_kind
from qreactive.predictor.calibration import Learner
from qreactive.predictor.features import LongRun
from qreactive.predictor.logistic import fold_into_lower_triangle
from qreactive.predictor.model_versions import ModelVersions
from qreactive.predictor.predictor_kernel import PredictorMemory, predict
from qreactive.predictor.recent import Recent
from qreactive.predictor.scoring import target_scores
from qreactive.predictor.tables import Tables
from qreactive.predictor.targets import FIRST_HORIZON
from qreactive.predictor.tracking import Tracker
from qreactive.state.fields import by_name, from_names
from qreactive.state.packing import pack, unpacked

log = logging.getLogger(__name__)


class Prediction(NamedTuple):
    signals: SignalBatch
    orders: list[OrderUpdate]


class Predictor:
    """Turns books into signals under the model that is due, and learns from what follows."""

    def __init__(self, symbol: str, settings: Settings) -> None:
        self.symbol, self._settings = symbol, settings
        self._columns = len(value_names(settings.horizons))
        self._models, self._tracker = ModelVersions(settings), Tracker(symbol, settings)
        self._feed: Feed | None = None
        self._tables: Vector[Tables] | None = None
        self._last: EventBatch | None = None
        self._last_signal: SignalBatch | None = None
        self._memory = new(PredictorMemory)
        self._configure()

    @property
    def seq(self) -> int:
        return int(self._memory[0]["seq"])

    @property
    def model(self) -> ModelRecord | None:
        return self._models.model

    @property
    def book(self) -> EventBatch | None:
        """The newest book, as a batch of one row."""
        return self._last

    @property
    def recent(self) -> Vector[Recent]:
        """A copy of what the market remembers at that book."""
        return as_records(Recent, self._memory["recent"].copy())

    def offer(self, model: ModelRecord) -> None:
        self._models.offer(model)
        if model.calibration and not self._memory[0]["learners"]["curvature"].any():
            self._load_calibration(model.calibration)

    def awaited(self, batch: EventBatch) -> list[int]:
        """The versions that `step` would need and has not been offered."""
        if batch.feed.live:
            return []
        models = self._models
        due = (version for version, _ in self._stretches(batch))
        return [v for v in due if v > models.version and v not in models.offered]

    def step(self, batch: EventBatch) -> Prediction:
        if batch.feed is not self._feed:
            self._adopt(batch.feed)
        rows, models = len(batch.states), self._models
        keys, values = np.empty((len(KEY_NAMES), rows), np.int64), np.empty((self._columns, rows))
        written, updates = 0, []
        if models.live and models.offered and rows:
            models.use_newest_ready(int(batch.states["seq"][0]))
        for version, part in ((models.version, batch),) if models.live else self._stretches(batch):
            if version > models.version:
                models.use(version)
            if models.tables is not self._tables:
                self._adopt_tables(models.tables)
            first, recent = written, self.recent if self._tracker.orders else None
            written = predict(
                self._memory, models.tables, part.states, part.events, keys, values, first
            )
            if recent is not None:
                signals = self._signals(keys[:, first:written], values[:, first:written])
                updates += self._tracker.follow(part, recent, signals, models.model)
        if written < rows:
            keys, values = keys[:, :written].copy(), values[:, :written].copy()
        signals = self._signals(keys, values)
        if rows == 1:
            self._last, self._last_signal = batch, signals
        elif rows:
            # Copies, lest a large batch stay in memory for each quiet symbol.
            self._last = _last_row(batch.feed, self.symbol, batch.states)
            self._last_signal = self._signals(keys[:, -1:].copy(), values[:, -1:].copy())
        return Prediction(signals, updates)

    def submit(self, order: Order) -> list[OrderUpdate]:
        """An order that makes no sense comes back `rejected`, with the reason."""
        signal = self._last_signal.record(0) if self._last_signal else None
        return self._tracker.submit(order, self._last, self.recent, self.model, signal)

    def scoreboard(self) -> Scoreboard:
        memory, settings = self._memory[0], self._settings
        targets = FIRST_HORIZON + len(settings.horizons)
        calibration = {
            "model": self._corrected_kind(),
            "horizons": settings.horizons,
            "learners": by_name(Learner, memory["learners"][:, :targets]),
            "long_run": by_name(LongRun, self._memory["flow"]["long_run"]),
        }
        return Scoreboard(
            symbol=self.symbol,
            seq=self.seq,
            ts_ns=int(memory["ts_ns"]),
            targets=target_scores(memory["scores"], settings.horizons),
            calibration=pack(calibration) if settings.calibrated else None,
        )

    def _corrected_kind(self) -> str:
        """The raw model that the calibration layer has learned to correct."""
        kind = self.model.kind if self.model else self._settings.model
        return kind if self._memory[0]["layer_remembers"] else table_kind(kind)

    def _adopt_tables(self, tables: Vector[Tables]) -> None:
        """A model that began without memory has gained it, and needs other corrections."""
        memory, self._tables = self._memory[0], tables
        if tables[0]["usable"] and tables[0]["remembers"] != memory["layer_remembers"]:
            memory["layer_remembers"], self._memory["learners"] = tables[0]["remembers"], 0

    def _signals(self, keys: NDArray[np.int64], values: NDArray[np.float64]) -> SignalBatch:
        return SignalBatch(self.symbol, self._settings.horizons, keys, values)

    @staticmethod
    def _stretches(batch: EventBatch) -> list[tuple[int, EventBatch]]:
        versions = batch.states["model_version"]
        if not len(versions):
            return []
        if versions[0] == versions[-1]:
            return [(int(versions[0]), batch)]
        edges = [0, *(np.flatnonzero(np.diff(versions)) + 1).tolist(), len(versions)]
        return [(int(versions[first]), batch.slice(first, end)) for first, end in pairwise(edges)]

    def _configure(self) -> None:
        memory, settings = self._memory[0], self._settings
        horizons = np.round(np.array(settings.horizons) * SECOND)
        memory["probes"]["horizons"] = len(horizons)
        memory["probes"]["horizon_ns"][: len(horizons)] = horizons
        memory["calibrated"] = settings.calibrated
        memory["flow"]["forgetting"] = math.log(2) / (settings.half_life or math.inf)

    def _adopt(self, feed: Feed) -> None:
        memory, self._feed, self._models.live = self._memory[0], feed, feed.live
        memory["lot"], memory["lots_per_unit"] = 10.0**-feed.size_decimals, 10**feed.size_decimals
        memory["has_trades"] = feed.has_trades

    def _load_calibration(self, data: bytes) -> None:
        """What was learned for another model, or another horizon, does not carry over."""
        memory, settings = self._memory[0], self._settings
        with unpacked(data, f"the calibration layer in the model of {self.symbol}") as saved:
            kind, horizons = saved["model"], saved["horizons"]
            learners = from_names(Learner, saved["learners"])
            long_run = from_names(LongRun, saved["long_run"]).reshape(1)
            if learners.shape != (2, FIRST_HORIZON + len(horizons)):
                raise ValueError("its learners do not fit its horizons")
        fold_into_lower_triangle(learners["curvature"])
        if not settings.calibrated:
            return
        if kind not in (settings.model, table_kind(settings.model)):
            log.warning(
                "%s: the saved calibration is another model's, so it starts raw", self.symbol
            )
            return
        self._memory["flow"]["long_run"] = long_run
        memory["layer_remembers"] = kind == "memory"
        memory["learners"][:, :FIRST_HORIZON] = learners[:, :FIRST_HORIZON]
        for target, horizon in enumerate(settings.horizons, FIRST_HORIZON):
            if horizon in horizons:
                memory["learners"][:, target] = learners[:, FIRST_HORIZON + horizons.index(horizon)]
            else:
                log.warning(
                    "%s: no calibration was saved for %g s, so it starts raw", self.symbol, horizon
                )

    def snapshot(self) -> bytes:
        models, book = self._models, self.book
        return pack(
            {
                "memory": by_name(PredictorMemory, self._memory),
                "horizons": self._settings.horizons,
                "model": msgspec.msgpack.encode(models.model),
                "tables": by_name(Tables, models.tables),
                "offered": msgspec.msgpack.encode([*models.offered.values()]),
                "book": book and [book.feed, by_name(State, book.states)],
                "orders": self._tracker.snapshot(),
            }
        )

    def restore(self, data: bytes) -> None:
        settings = self._settings
        with unpacked(data) as saved:
            if tuple(saved["horizons"]) != settings.horizons:
                raise InputError(
                    f"{self.symbol} was predicted for the horizons {saved['horizons']}, not "
                    f"{list(settings.horizons)}; keep them, or start afresh under another prefix"
                )
            self._memory, self._feed = from_names(PredictorMemory, saved["memory"]), None
            self._models = models = ModelVersions(settings)
            models.model = msgspec.msgpack.decode(saved["model"], type=ModelRecord | None)
            models.tables = from_names(Tables, saved["tables"])
            offered = msgspec.msgpack.decode(saved["offered"], type=list[ModelRecord])
            if book := saved["book"]:
                feed, states = book
                self._last = _last_row(Feed(**feed), self.symbol, from_names(State, states))
            self._tracker.restore(saved["orders"])
        models.version = int(models.tables[0]["version"])
        for model in offered:
            models.offer(model)
        fold_into_lower_triangle(self._memory["learners"]["curvature"])
        if not settings.calibrated:
            self._memory["learners"] = 0
        self._configure()


def _last_row(feed: Feed, symbol: str, states: Vector[State]) -> EventBatch:
    return EventBatch(symbol, feed, states[-1:].copy(), unfilled(Event, 0))
