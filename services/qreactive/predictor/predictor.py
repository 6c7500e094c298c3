"""The predictor's step, for one symbol."""

import math
from collections.abc import Callable
from copy import deepcopy
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.records import Vector, new, selected
from qreactive.messages.advice import Advice
from qreactive.messages.errors import InputError, OptionError
from qreactive.messages.events import CLOSED, OK, SMALL_ROWS, Event, EventBatch, State
from qreactive.messages.journal import EntryKind
from qreactive.messages.models import ModelRecord
from qreactive.messages.orders import FillEstimate, Order, OrderUpdate
from qreactive.messages.outcomes import OutcomeBatch
from qreactive.messages.plans import Plan
from qreactive.messages.settings import Settings
from qreactive.messages.signals import KEY_NAMES, Scoreboard, SignalBatch, value_names
from qreactive.messages.updates import Feed
from qreactive.own.shown import ShownOrders
from qreactive.predictor.advice.answers import AdviceQuestion, Adviser, checked_question
from qreactive.predictor.advice.learning import (
    P_FILL_ASK,
    P_FILL_BID,
    P_UP,
)
from qreactive.predictor.extras import extra_names, write_extras
from qreactive.predictor.latest import Latest
from qreactive.predictor.learners import Learners
from qreactive.predictor.model_versions import Build, ModelVersions, check_model
from qreactive.predictor.orders.outlooks import Outlooks
from qreactive.predictor.orders.queries import FillQuestion
from qreactive.predictor.outcome_log import Log
from qreactive.predictor.plans.answers import Planner, PlanQuestion
from qreactive.predictor.tables.building import Tables, build_tables
from qreactive.predictor.tracking.tracker import Tracker
from qreactive.state.fields import by_name, from_names
from qreactive.state.packing import pack, unpacked

_CHANCES = (P_UP, P_FILL_BID, P_FILL_ASK)


class Prediction(NamedTuple):
    signals: SignalBatch
    orders: list[OrderUpdate]


class Predictor:
    """Turns books into signals under the model that is due, and learns from what follows."""

    def __init__(self, symbol: str, settings: Settings, build: Build = build_tables) -> None:
        self.symbol, self._settings = symbol, settings
        self._learners, self._extras = Learners(symbol, settings), extra_names(settings)
        self._columns = len(value_names(settings.horizons, self._extras))
        self.outlooks, self.expects_orders = Outlooks(settings.cancellations), False
        self.models, self._shown = ModelVersions(settings, build), ShownOrders()
        self.tracker = Tracker(settings, self.outlooks, self._shown)
        self._adviser, self._planner = Adviser(), Planner()
        self.skips_old_outlooks = False  # whether a tracked order gets only a batch's last
        self.is_scripted = False  # whether models and tables take over only as it is told
        self.is_commanded = False  # whether an operator has changed its models
        self.on_takeover: Callable[[EntryKind, ModelRecord], None] | None = None  # by itself
        self.book: EventBatch | None = None  # the newest, as a batch of one row
        self.market_log: list[EventBatch] | None = None  # a list gets the books without ours
        self._last_signal: SignalBatch | None = None

    @property
    def seq(self) -> int:
        return self._learners.seq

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
        self._learners.start_from(calibration)

    def recalibrate(self, calibration: bytes) -> None:
        self._learners.recalibrate(calibration)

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
        rows, models, learners = len(batch.states), self.models, self._learners
        if batch.feed is not learners.feed:
            learners.adopt_feed(batch.feed)
            models.live = batch.feed.live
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
            if models.tables is not learners.tables:
                learners.adopt_tables(models.tables)
                if self.expects_orders and models.live and models.model:
                    self.outlooks.expect(models.model)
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
                written = learners.predict(self.book, keys, values, first)
                signal = self._signals(keys[:, first:written], values[:, first:written])
                updates += tracker.follow(before.states, self._latest(self.book, signal), answers)
            if done < len(part.states):
                part = self._market_of(part.slice(done) if done else part)
                written = learners.predict(part, keys, values, written)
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
            self._learners.predict(self.book, np.empty((len(KEY_NAMES), 1), np.int64), values, 0)

    def step_with_outcomes(
        self, batch: EventBatch, logs: Vector[Log]
    ) -> tuple[Prediction, OutcomeBatch]:
        self._learners.log_outcomes(logs)
        prediction, rows = self.step(batch), self._learners.take_outcomes()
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
        learners, shown = self._learners, self._shown.volumes() if with_shown else {}
        market = book, learners.recent, model, learners.order_weights, signal
        return Latest(*market, learners.advice_weights, (up, bid, ask), shown)

    def scoreboard(self) -> Scoreboard:
        return self.scoreboard_later()()

    def scoreboard_later(self) -> Callable[[], Scoreboard]:
        """Takes a copy now, and leaves the slow part to any thread, as `snapshot_later` does."""
        closed = self.book is not None and self.book.states["status"].item(0) == CLOSED
        of_orders = self.tracker.scores.targets(self._learners.ts_ns)
        return self._learners.scoreboard_later(of_orders, self.model, closed)

    def _signals(self, keys: NDArray[np.int64], values: NDArray[np.float64]) -> SignalBatch:
        return SignalBatch(self.symbol, self._settings.horizons, keys, values, self._extras)

    def snapshot(self) -> bytes:
        return self.snapshot_later()()

    def snapshot_later(self) -> Callable[[], bytes]:
        models, book = self.models, self.book
        learned, tables = self._learners.snapshot_later(), models.tables
        fitted = {"model": models.model, "offered": models.at_hand()}
        rest = {
            "horizons": self._settings.horizons,
            "book": book and [book.feed, by_name(State, selected(book.states))],
            "orders": deepcopy(self.tracker.snapshot()),
            "shown": deepcopy(self._shown.snapshot()),
            "order_tables": self.outlooks.snapshot() if book and book.feed.live else None,
        }
        return lambda: pack(
            learned()
            | {"tables": by_name(Tables, tables)}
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
            self._learners.restore(saved)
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
        keys, values = np.zeros((len(KEY_NAMES), 1), np.int64), np.full((self._columns, 1), np.nan)
        has_forecasts = self._learners.write_last_forecasts(values[:, 0])
        self._last_signal = self._signals(keys, values) if has_forecasts else None
