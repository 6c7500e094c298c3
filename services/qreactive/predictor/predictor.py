"""The predictor's step, for one symbol."""

import math
from collections.abc import Callable
from copy import deepcopy
from functools import partial
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.records import Vector, as_records, new, selected, unfilled, whole
from qreactive.learning.regression import fold_into_lower_triangle
from qreactive.messages.advice import Advice
from qreactive.messages.errors import InputError, OptionError
from qreactive.messages.events import CLOSED, OK, SMALL_ROWS, Event, EventBatch, State
from qreactive.messages.journal import EntryKind
from qreactive.messages.models import ModelRecord
from qreactive.messages.orders import FillEstimate, Order, OrderUpdate
from qreactive.messages.outcomes import OutcomeBatch, Resolved
from qreactive.messages.plans import Plan
from qreactive.messages.settings import Settings
from qreactive.messages.signals import KEY_NAMES, Scoreboard, SignalBatch, value_names
from qreactive.messages.targets import (
    EACH_HORIZON,
    FILL_WITHIN,
)
from qreactive.messages.updates import Feed
from qreactive.own.shown import ShownOrders
from qreactive.predictor.advice.answers import AdviceQuestion, Adviser, checked_question
from qreactive.predictor.advice.learning import (
    P_FILL_ASK,
    P_FILL_BID,
    P_UP,
    AdviceLearner,
    adopt_feed,
    learn_advice,
)
from qreactive.predictor.advice.weights import CostWeights
from qreactive.predictor.configuration import configure, new_pools
from qreactive.predictor.extras import extra_names, write_extras
from qreactive.predictor.inputs.keeping import new_layers, restored_layers, saved_layer
from qreactive.predictor.kernel import PredictorMemory, predict, write_forecasts
from qreactive.predictor.latest import Latest
from qreactive.predictor.layer import load_layer, start_target
from qreactive.predictor.model_versions import Build, ModelVersions, check_model
from qreactive.predictor.moves.learning import MoveLearner
from qreactive.predictor.orders.outlooks import Outlooks
from qreactive.predictor.orders.queries import FillQuestion
from qreactive.predictor.orders.weights import Weights
from qreactive.predictor.outcome_log import LOG_ROWS, Log
from qreactive.predictor.plans.answers import Planner, PlanQuestion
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
from qreactive.predictor.tables.building import Tables, build_tables
from qreactive.predictor.tracking.tracker import Tracker
from qreactive.state.fields import by_name, from_names
from qreactive.state.packing import pack, unpacked

_NO_LOG = new(Log)
_CHANCES = (P_UP, P_FILL_BID, P_FILL_ASK)


class Prediction(NamedTuple):
    signals: SignalBatch
    orders: list[OrderUpdate]


class Predictor:
    """Turns books into signals under the model that is due, and learns from what follows."""

    def __init__(self, symbol: str, settings: Settings, build: Build = build_tables) -> None:
        self.symbol, self._settings = symbol, settings
        self._learns_orders = settings.model == "memory" and settings.calibrated
        self._extras, self._inputs = extra_names(settings), new_layers(settings)
        self._columns = len(value_names(settings.horizons, self._extras))
        self.outlooks, self.expects_orders = Outlooks(settings.cancellations), False
        self.models, self._shown = ModelVersions(settings, build), ShownOrders()
        self.tracker = Tracker(settings, self.outlooks, self._shown)
        self._adviser, self._advice = Adviser(), new_advice_learner()
        self._planner = Planner()
        self.skips_old_outlooks = False  # whether a tracked order gets only a batch's last
        self.is_scripted = False  # whether models and tables take over only as it is told
        self.is_commanded = False  # whether an operator has changed its models
        self.on_takeover: Callable[[EntryKind, ModelRecord], None] | None = None  # by itself
        self._feed: Feed | None = None
        self._tables: Vector[Tables] | None = None
        self.book: EventBatch | None = None  # the newest, as a batch of one row
        self.market_log: list[EventBatch] | None = None  # a list gets the books without ours
        self._last_signal: SignalBatch | None = None
        self._logs, self._outcomes = _NO_LOG, list[Vector[Resolved]]()
        self._memory = new(PredictorMemory)
        start_orders(self._memory[0]["orders"])
        self._pools = new_pools(settings)
        self._moves = new_move_learners(settings.horizons)
        self._configure()

    @property
    def seq(self) -> int:
        return int(self._memory[0]["seq"])

    @property
    def model(self) -> ModelRecord | None:
        return self.models.model

    def offer(
        self, model: ModelRecord, tables: Vector[Tables] | None = None, is_checked: bool = False
    ) -> None:
        if not is_checked:
            check_model(model)
        self.models.offer(model, tables)
        if model.calibration:
            self.start_from(model.calibration)

    def start_from(self, calibration: bytes) -> None:
        """Only the first counts, and only until something has been learned."""
        memory = self._memory[0]
        if not (memory["started_warm"] or memory["learners"]["curvature"].any()):
            self.recalibrate(calibration, keeps_advice=bool(self._advice[0]["made"]))

    def recalibrate(self, calibration: bytes, keeps_advice: bool = False) -> None:
        learners = self._memory, self._moves, self._inputs
        load_layer(*learners, calibration, self.symbol, self._settings)
        if not keeps_advice:
            self._advice[:], self._feed = new_advice_learner(calibration), None
        self._memory[0]["started_warm"], self._tables = True, None

    @property
    def is_expecting(self) -> bool:
        """Whether a model or its order tables are on their way."""
        return bool(self.models.offered or self.outlooks.building)

    def models_at_hand(self) -> list[ModelRecord]:
        return [*filter(None, [self.model]), *self.models.at_hand()]

    def waits(self, feed: Feed) -> bool:
        """For the model that is due. With shown orders, one may be fitted after its turn."""
        return not (feed.live or self._shown.ledger.made or self.is_commanded)

    def take_ready(self, seq: int) -> None:
        """What has been built beside a live stream, which has reached this book."""
        models, version = self.models, self.models.version
        if models.offered:
            models.use_newest_ready(seq)
        if models.version > version:
            self._note_takeover("model", models.model)
        self._note_takeover("order_tables", self.outlooks.take_ready())

    def _note_takeover(self, kind: EntryKind, model: ModelRecord | None) -> None:
        if model and self.on_takeover:
            self.on_takeover(kind, model)

    def awaited(self, batch: EventBatch) -> list[int]:
        """The versions that `step` would need and has not been offered."""
        if not self.waits(batch.feed):
            return []
        models = self.models
        due = (version for version, _ in self.models.stretches(batch))
        return [v for v in due if v > models.version and v not in models.offered]

    def step(self, batch: EventBatch) -> Prediction:
        if batch.feed is not self._feed:
            self._adopt(batch.feed)
        rows, models = len(batch.states), self.models
        keys, values = np.empty((len(KEY_NAMES), rows), np.int64), np.empty((self._columns, rows))
        if self._extras:
            write_extras(batch, self._settings, values[-len(self._extras) :])
        written, updates = 0, []
        if models.live and self.is_expecting and rows and not self.is_scripted:
            self.take_ready(int(batch.states["seq"][0]))
        for version, part in (
            ((models.version, batch),)
            if models.live or self.is_scripted
            else models.stretches(batch, as_fitted=not self.waits(batch.feed))
        ):
            if version > models.version:
                models.use(version)
                self._note_takeover("model", models.model)
            if models.tables is not self._tables:
                self._adopt_tables(models.tables)
            done, tracker = 0, self.tracker
            while done < len(part.states) and (
                tracker.resting or tracker.scores.cases or not self._shown.is_idle
            ):
                row, done = part.slice(done, done + 1), done + 1
                answers = (
                    not self.skips_old_outlooks or row.states[0]["seq"] == batch.states[-1]["seq"]
                )
                self._take_revision()
                before, self.book, first = self.book or row, self._market_of(row), written
                written = self._predict(self.book, keys, values, first)
                signal = self._signals(keys[:, first:written], values[:, first:written])
                updates += tracker.follow(before.states, self._latest(self.book, signal), answers)
            if done < len(part.states):
                part = self._market_of(part.slice(done) if done else part)
                written = self._predict(part, keys, values, written)
                self.book = part if rows == 1 else part.last_book()
        if written < rows:
            keys, values = keys[:, :written].copy(), values[:, :written].copy()
        signals = self._signals(keys, values)
        if rows == 1:
            self._last_signal = signals
        elif rows:
            self._last_signal = signals.slice(-1) if rows < SMALL_ROWS else signals.last()
        return Prediction(signals, updates)

    def _market_of(self, batch: EventBatch) -> EventBatch:
        market = self._shown.without_ours(batch)
        if self.market_log is not None:
            self.market_log.append(market)
        return market

    def _take_revision(self) -> None:
        """A late report has changed the last book, and that change is no order flow."""
        states, self._shown.revised = self._shown.revised, None
        if (
            states is not None
            and self.book
            and states[0]["status"] == self.book.states[0]["status"] == OK
        ):
            self.book = EventBatch(self.symbol, self.book.feed, states, new(Event, 0))
            values = np.full((self._columns, 1), np.nan)
            self._predict(self.book, np.empty((len(KEY_NAMES), 1), np.int64), values, 0)

    def _predict(
        self, part: EventBatch, keys: NDArray[np.int64], values: NDArray[np.float64], written: int
    ) -> int:
        state = self._memory, self._pools, self._moves, self._inputs, self._logs, self.models.tables
        batch, first = part, written
        while len(part.states):
            written, done = predict(*state, part.states, part.events, keys, values, written)
            if self._logs is not _NO_LOG:
                self._take_outcomes()
            if done == len(part.states):
                break
            part = part.slice(done)
        if batch.feed.has_trades and len(batch.states):
            market = batch.states, batch.events, keys, values
            learn_advice(self._advice, *market, first, self._logs)
            if self._logs is not _NO_LOG:
                self._take_outcomes()
        return written

    def _take_outcomes(self) -> None:
        self._outcomes.append(selected(self._logs[0]["rows"][: self._logs[0]["used"]]))
        self._logs[0]["used"] = 0

    def step_with_outcomes(
        self, batch: EventBatch, logs: Vector[Log]
    ) -> tuple[Prediction, OutcomeBatch]:
        """`logs` is a buffer, which many symbols may share."""
        self._logs, logs[0]["capacity"] = logs, LOG_ROWS
        prediction = self.step(batch)
        parts = map(whole, (unfilled(Resolved, 0), *self._outcomes))
        rows = as_records(Resolved, np.concatenate([*parts]))
        self._logs, self._outcomes = _NO_LOG, []
        return prediction, OutcomeBatch(self.symbol, self._settings.horizons, rows)

    def submit(self, order: Order) -> list[OrderUpdate]:
        """An order that makes no sense comes back `rejected`, with the reason."""
        latest = self._latest(self.book, self._last_signal, with_shown=True) if self.book else None
        return [self.tracker.submit(order, latest)]

    def what_if(self, question: FillQuestion) -> FillEstimate:
        if self.book is None:
            raise OptionError(f"{self.symbol} is still warming up: it has no model yet")
        latest = self._latest(self.book, self._last_signal, question.fresh, with_shown=True)
        return self.outlooks.ask(latest, question, wait=not self.models.live)[1]

    def advise(self, question: AdviceQuestion) -> Advice:
        if self.book is None:
            raise OptionError(f"no book has been seen for {self.symbol}")
        latest = self._latest(self.book, self._last_signal, with_shown=True)
        return self._adviser(latest, [checked_question(latest, question)])[0]

    def plan(self, question: PlanQuestion) -> Plan:
        if self.book is None:
            raise OptionError(f"no book has been seen for {self.symbol}")
        return self._planner(self._latest(self.book, self._last_signal), question)

    def _latest(
        self,
        book: EventBatch,
        signals: SignalBatch | None,
        fresh: bool = False,
        with_shown: bool = False,
    ) -> Latest:
        """Only a simulated answer needs the signal."""
        model = self.models.model
        signal = signals.record(0) if signals and (fresh or not (model and model.memory)) else None
        up, bid, ask = [signals.values.item(i, 0) for i in _CHANCES] if signals else [math.nan] * 3
        learned = self._learned if self._learns_orders else None
        weights = self._advice_weights
        return Latest(
            book,
            self._recent,
            model,
            learned,
            signal,
            weights,
            (up, bid, ask),
            self._shown.volumes() if with_shown else {},
        )

    def scoreboard(self) -> Scoreboard:
        return self.scoreboard_later()()

    def scoreboard_later(self) -> Callable[[], Scoreboard]:
        """Takes a copy now, and leaves the slow part to any thread, as `snapshot_later` does."""
        closed = self.book is not None and self.book.states["status"].item(0) == CLOSED
        of_orders = self.tracker.scores.targets(int(self._memory[0]["ts_ns"]))
        state = selected(self._memory), selected(self._moves), selected(self._advice)
        inputs = selected(self._inputs)
        return partial(
            scoreboard_of,
            self.symbol,
            *state,
            inputs,
            of_orders,
            self.model,
            closed,
            self._settings,
        )

    def _adopt_tables(self, tables: Vector[Tables]) -> None:
        """A model that began without memory has gained it, and needs other corrections."""
        memory, self._tables = self._memory[0], tables
        if tables[0]["usable"] and tables[0]["remembers"] != memory["layer_remembers"]:
            memory["layer_remembers"], memory["learners"][:] = tables[0]["remembers"], new(Learner)
            for target in range(memory["targets"]):
                start_target(memory, target, self._settings)
        if self.expects_orders and self.models.live and self.model:
            self.outlooks.expect(self.model)

    def _signals(self, keys: NDArray[np.int64], values: NDArray[np.float64]) -> SignalBatch:
        return SignalBatch(self.symbol, self._settings.horizons, keys, values, self._extras)

    def _configure(self) -> None:
        configure(self._memory[0], self._pools, self._moves, self._advice, self._settings)
        self._memory[0]["moves"]["corrects_steps"] = self._learns_orders
        self._recent = as_records(Recent, self._memory["recent"])
        self._learned = as_records(Weights, self._memory["orders"]["weights"])
        self._advice_weights = as_records(CostWeights, self._advice["weights"])

    def _adopt(self, feed: Feed) -> None:
        memory, self._feed, self.models.live = self._memory[0], feed, feed.live
        memory["lot"], memory["lots_per_unit"] = 10.0**-feed.size_decimals, 10**feed.size_decimals
        adopt_feed(self._advice, feed)
        memory["orders"]["cancellations"] = self._advice[0]["cancellations"]
        memory["has_trades"] = feed.has_trades
        memory["follows_orders"] = self._learns_orders and feed.has_trades
        memory["is_lent"][FILL_WITHIN::EACH_HORIZON] = memory["follows_orders"]

    def snapshot(self) -> bytes:
        return self.snapshot_later()()

    def snapshot_later(self) -> Callable[[], bytes]:
        models, book = self.models, self.book
        records: dict[str, tuple[type, NDArray[Any]]] = {
            "memory": (PredictorMemory, selected(self._memory)),
            "pools": (ProbePool, selected(self._pools)),
            "moves": (MoveLearner, selected(self._moves)),
            "advice": (AdviceLearner, selected(self._advice)),
            "tables": (Tables, models.tables),
        }
        fitted = {"model": models.model, "offered": models.at_hand()}
        rest = {
            "horizons": self._settings.horizons,
            "book": book and [book.feed, by_name(State, selected(book.states))],
            "orders": deepcopy(self.tracker.snapshot()),
            "shown": deepcopy(self._shown.snapshot()),
            "order_tables": self.outlooks.snapshot() if book and book.feed.live else None,
        } | saved_layer(selected(self._inputs), self._settings, whole=True)
        return lambda: pack(
            {name: by_name(*each) for name, each in records.items()}
            | {name: msgspec.msgpack.encode(each) for name, each in fitted.items()}
            | rest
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
            self._advice = restored_advice_learner(saved.get("advice"))
            pools = from_names(ProbePool, saved["pools"])
            whole(self._pools)[: len(pools)] = whole(pools)
            self._moves = restored_move_learners(saved.get("moves"), settings.horizons)
            self._inputs = restored_layers(saved, self.symbol, settings, whole=True)
            if "weights" not in saved["memory"]["fields"].get("orders", {}):
                start_orders(self._memory[0]["orders"])
            self.models = models = ModelVersions(settings, self.models.build)
            models.model = msgspec.msgpack.decode(saved["model"], type=ModelRecord | None)
            models.tables = from_names(Tables, saved["tables"])
            offered = msgspec.msgpack.decode(saved["offered"], type=list[ModelRecord])
            if book := saved["book"]:
                feed, states = Feed(**book[0]), from_names(State, book[1])
                self.book = EventBatch(self.symbol, feed, states, new(Event, 0))
            self.tracker.restore(saved["orders"])
            self._shown.restore(saved.get("shown"))
            self.outlooks.restore(saved.get("order_tables"))
        models.version = int(models.tables[0]["version"])
        for model in offered:
            models.offer(model)
        models.live = self.book is not None and self.book.feed.live
        fold_into_lower_triangle(self._memory["learners"]["curvature"])
        if not settings.calibrated:
            self._memory["learners"] = new(Learner)
        self._configure()
        self._last_signal = self._signal_again() if self._memory[0]["predicted"] else None

    def _signal_again(self) -> SignalBatch:
        """The last one's probabilities, from the log odds that the state holds."""
        values = np.full((self._columns, 1), np.nan)
        write_forecasts(self._memory[0], self._moves, values[: self._memory[0]["first_input"], 0])
        return self._signals(np.zeros((len(KEY_NAMES), 1), np.int64), values)
