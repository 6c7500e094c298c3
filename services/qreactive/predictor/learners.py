"""All that one symbol's predictor has learned: its kernels' records, and how they are stored."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.records import (
    Floats,
    Vector,
    as_records,
    joined,
    new,
    selected,
    unfilled,
    whole,
)
from qreactive.learning.regression import fold_into_lower_triangle
from qreactive.messages.events import EventBatch
from qreactive.messages.models import ModelRecord
from qreactive.messages.outcomes import Resolved
from qreactive.messages.settings import Settings
from qreactive.messages.signals import Scoreboard, TargetScore
from qreactive.messages.targets import (
    EACH_HORIZON,
    FILL_WITHIN,
)
from qreactive.messages.updates import Feed
from qreactive.predictor.advice.learning import (
    AdviceLearner,
    adopt_feed,
    learn_advice,
)
from qreactive.predictor.advice.weights import CostWeights
from qreactive.predictor.configuration import configure, new_pools
from qreactive.predictor.inputs.keeping import new_layers, restored_layers, saved_layer
from qreactive.predictor.kernel import PredictorMemory, predict, write_forecasts
from qreactive.predictor.layer import load_layer, start_target
from qreactive.predictor.moves.learning import MoveLearner
from qreactive.predictor.orders.weights import Weights
from qreactive.predictor.outcome_log import LOG_ROWS, Log
from qreactive.predictor.recent import Recent
from qreactive.predictor.saved_layer import (
    new_advice_learner,
    restored_advice_learner,
    restored_move_learners,
)
from qreactive.predictor.scoreboards import scoreboard_of
from qreactive.predictor.signals.calibration import Learner
from qreactive.predictor.signals.learning import ProbePool
from qreactive.predictor.starting import new_move_learners, start_orders
from qreactive.predictor.tables.building import Tables
from qreactive.state.fields import by_name, from_names

_NO_LOG = new(Log)


class Learners:
    def __init__(self, symbol: str, settings: Settings) -> None:
        self._symbol, self._settings = symbol, settings
        self._learns_orders = settings.model == "memory" and settings.calibrated
        self._memory, self._pools = new(PredictorMemory), new_pools(settings)
        self._moves, self._advice = new_move_learners(settings.horizons), new_advice_learner()
        self._inputs = new_layers(settings)
        self._logs, self._outcomes = _NO_LOG, list[Vector[Resolved]]()
        self.feed: Feed | None = None  # the two that were last adopted
        self.tables: Vector[Tables] | None = None
        start_orders(self._memory[0]["orders"])
        self._configure()

    @property
    def seq(self) -> int:
        return int(self._memory[0]["seq"])

    @property
    def ts_ns(self) -> int:
        return int(self._memory[0]["ts_ns"])

    def start_from(self, calibration: bytes) -> None:
        """Only the first counts, and only until something has been learned."""
        memory = self._memory[0]
        if not (memory["started_warm"] or memory["learners"]["curvature"].any()):
            self.recalibrate(calibration, keeps_advice=bool(self._advice[0]["made"]))

    def recalibrate(self, calibration: bytes, keeps_advice: bool = False) -> None:
        learners = self._memory, self._moves, self._inputs
        load_layer(*learners, calibration, self._symbol, self._settings)
        if not keeps_advice:
            self._advice[:], self.feed = new_advice_learner(calibration), None
        self._memory[0]["started_warm"], self.tables = True, None

    def adopt_feed(self, feed: Feed) -> None:
        memory, self.feed = self._memory[0], feed
        memory["lot"], memory["lots_per_unit"] = 10.0**-feed.size_decimals, 10**feed.size_decimals
        adopt_feed(self._advice, feed)
        memory["orders"]["cancellations"] = self._advice[0]["cancellations"]
        memory["has_trades"] = feed.has_trades
        memory["follows_orders"] = self._learns_orders and feed.has_trades
        memory["is_lent"][FILL_WITHIN::EACH_HORIZON] = memory["follows_orders"]

    def adopt_tables(self, tables: Vector[Tables]) -> None:
        """A model that began without memory has gained it, and needs other corrections."""
        memory, self.tables = self._memory[0], tables
        if tables[0]["usable"] and tables[0]["remembers"] != memory["layer_remembers"]:
            memory["layer_remembers"], memory["learners"][:] = tables[0]["remembers"], new(Learner)
            for target in range(memory["targets"]):
                start_target(memory, target, self._settings)

    def predict(
        self, part: EventBatch, keys: NDArray[np.int64], values: NDArray[np.float64], written: int
    ) -> int:
        """Writes signals from column `written` on, and returns the next free one."""
        assert self.tables is not None
        state = self._memory, self._pools, self._moves, self._inputs, self._logs, self.tables
        batch, first = part, written
        while len(part.states):
            written, done = predict(*state, part.states, part.events, keys, values, written)
            if self._logs is not _NO_LOG:
                self._empty_log()
            if done == len(part.states):
                break
            part = part.slice(done)
        if batch.feed.has_trades and len(batch.states):
            market = batch.states, batch.events, keys, values
            learn_advice(self._advice, *market, first, self._logs)
            if self._logs is not _NO_LOG:
                self._empty_log()
        return written

    def log_outcomes(self, logs: Vector[Log]) -> None:
        """Until they are taken. `logs` is a buffer, which many symbols may share."""
        self._logs, logs[0]["capacity"] = logs, LOG_ROWS

    def take_outcomes(self) -> Vector[Resolved]:
        rows = joined([unfilled(Resolved, 0), *self._outcomes])
        self._logs, self._outcomes = _NO_LOG, []
        return rows

    def write_last_forecasts(self, values: Floats) -> bool:
        """The last signal's probabilities, from the log odds. Returns whether it had any."""
        memory = self._memory[0]
        if memory["predicted"]:
            write_forecasts(memory, self._moves, values[: memory["first_input"]])
        return bool(memory["predicted"])

    def scoreboard_later(
        self, of_orders: list[TargetScore], model: ModelRecord | None, closed: bool
    ) -> Callable[[], Scoreboard]:
        state = selected(self._memory), selected(self._moves), selected(self._advice)
        inputs, settings = selected(self._inputs), self._settings
        return partial(
            scoreboard_of, self._symbol, *state, inputs, of_orders, model, closed, settings
        )

    def snapshot_later(self) -> Callable[[], dict[str, Any]]:
        records: dict[str, tuple[type, NDArray[Any]]] = {
            "memory": (PredictorMemory, selected(self._memory)),
            "pools": (ProbePool, selected(self._pools)),
            "moves": (MoveLearner, selected(self._moves)),
            "advice": (AdviceLearner, selected(self._advice)),
        }
        inputs = saved_layer(selected(self._inputs), self._settings, whole=True)
        return lambda: {name: by_name(*each) for name, each in records.items()} | inputs

    def restore(self, saved: dict[str, Any]) -> None:
        settings = self._settings
        self._memory, self.feed = from_names(PredictorMemory, saved["memory"]), None
        self._advice = restored_advice_learner(saved.get("advice"))
        pools = from_names(ProbePool, saved["pools"])
        whole(self._pools)[: len(pools)] = whole(pools)
        self._moves = restored_move_learners(saved.get("moves"), settings.horizons)
        self._inputs = restored_layers(saved, self._symbol, settings, whole=True)
        if "weights" not in saved["memory"]["fields"].get("orders", {}):
            start_orders(self._memory[0]["orders"])
        fold_into_lower_triangle(self._memory["learners"]["curvature"])
        if not settings.calibrated:
            self._memory["learners"] = new(Learner)
        self._configure()

    def _empty_log(self) -> None:
        self._outcomes.append(selected(self._logs[0]["rows"][: self._logs[0]["used"]]))
        self._logs[0]["used"] = 0

    def _configure(self) -> None:
        configure(self._memory[0], self._pools, self._moves, self._advice, self._settings)
        self._memory[0]["moves"]["corrects_steps"] = self._learns_orders
        # Views, for answers about orders.
        self.recent = as_records(Recent, self._memory["recent"])
        self.advice_weights = as_records(CostWeights, self._advice["weights"])
        order_weights = as_records(Weights, self._memory["orders"]["weights"])
        self.order_weights = order_weights if self._learns_orders else None
