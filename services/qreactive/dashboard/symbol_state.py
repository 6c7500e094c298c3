"""What is known of one symbol now, and whether it can be trusted."""

import math
import time
from collections import Counter, deque
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from qreactive.compiled.records import new
from qreactive.dashboard.history import History
from qreactive.dashboard.orders import TrackedOrders
from qreactive.messages.events import CLOSED, MARKET, STALE, STATUS_NAMES, Event, EventBatch
from qreactive.messages.models import ModelRecord
from qreactive.messages.signals import (
    MODEL_VERSION,
    SEQ,
    STATUS,
    TS_NS,
    Scoreboard,
    SignalBatch,
    TargetScore,
)
from qreactive.messages.updates import SECOND
from qreactive.model.suitability import look_ahead, look_ahead_warnings, score_warnings
from qreactive.predictor.recent import Recent, follow_books
from qreactive.tuning import tuning_record

MODELS_KEPT = 4
TRADES_KEPT = 8
RATE_SECONDS = 5.0
_MARK_SECONDS = 0.5
_BACKLOG_SECONDS = 2.0
_HISTORY_SECONDS = 86_400  # books that are older are being played back


class Standing(NamedTuple):
    """A signal's status, or `closed`, with the reason unless it is `ok`."""

    status: str
    reason: str | None = None


_REASONS = {
    "warming_up": "the model rests on too little data so far",
    "no_book": "the book is missing, crossed or one-sided",
    "halted": "trading is halted",
    "stale": "the feed has gone quiet",
}


class SymbolState:
    """Times called `now` are by `time.monotonic`. The board's lock guards every field.

    With `backlog`, the first signals may be old ones that were waiting in a topic.
    """

    def __init__(self, symbol: str, stale_after: float, backlog: bool) -> None:
        self.symbol, self._stale_after, self._unproven = symbol, stale_after, backlog
        self.book: EventBatch | None = None
        self.recent = new(Recent)
        self.scoreboard: Scoreboard | None = None
        self.history: History | None = None
        self.trades: deque[Event] = deque(maxlen=TRADES_KEPT)
        self.last_break: Event | None = None
        self.breaks = Counter[int]()
        self.orders = TrackedOrders(stale_after)
        self.venue_lag: float | None = None  # of the newest book of a live feed, as it came
        self.delay: float | None = None  # the same of the newest signal
        self.look_ahead: str | None = None  # why, if a model in use has ever known the future
        self._book_came = -math.inf
        self._model_warnings: dict[int, list[str]] = {}
        self._signal: SignalBatch | None = None
        self._models: dict[int, ModelRecord] = {}
        self._first_heard, self.heard = math.inf, -math.inf
        # When each book number had been reached, which gives the rate and the predictor's delay.
        self._marks: deque[tuple[float, int]] = deque(
            maxlen=math.ceil(max(stale_after, RATE_SECONDS) / _MARK_SECONDS) + 2
        )

    def take_events(self, batch: EventBatch, now: float) -> None:
        self.book, events, last = batch.last_book(), batch.events, batch.states[-1:]
        self._book_came = now
        follow_books(self.recent, batch.states, 10.0**-batch.feed.size_decimals, tuning_record())
        if batch.feed.live:
            self.venue_lag = time.time() - int(last["ts_ns"][0]) / SECOND
        if not self._marks or now - self._marks[-1][0] >= _MARK_SECONDS:
            self._marks.append((now, int(last["seq"][0])))
        kinds = events["kind"]
        self.trades.extend(events[np.flatnonzero(kinds == MARKET)[-TRADES_KEPT:]])
        if len(breaks := np.flatnonzero(kinds > MARKET)):
            self.last_break = events[breaks[-1:]][0]
            self.breaks.update(kinds[breaks].tolist())

    def take_signals(self, batch: SignalBatch, now: float) -> None:
        keys = batch.keys[:, -1:]
        repeated = self._signal is not None and self._signal.keys[SEQ, 0] == keys[SEQ, 0]
        self._signal = batch.last()
        if self.history is None or self.history.horizons != batch.horizons:
            self.history = History(batch.horizons)
        self.history.add(batch)
        if repeated and keys[STATUS, 0] == STALE:
            return  # the predictor's notice of a silence, which does not end it
        self._first_heard, self.heard = min(self._first_heard, now), now
        if self.book and self.book.feed.live:
            self.delay = time.time() - int(keys[TS_NS, 0]) / SECOND
        if not self.look_ahead and (used := self._models.get(int(batch.keys[MODEL_VERSION, 0]))):
            self.look_ahead = look_ahead(used, *[int(batch.keys[TS_NS, 0])] * 2)
        if self._unproven:
            recent = abs(time.time() - int(keys[TS_NS, 0]) / SECOND) < self._stale_after
            self._unproven = not recent and now - self._first_heard < _BACKLOG_SECONDS

    def take_model(self, model: ModelRecord, warnings: list[str]) -> None:
        """The predictor may be a few models behind the estimator."""
        self._models[model.version], self._model_warnings[model.version] = model, warnings
        in_use = self._version_in_use()
        later = sorted(version for version in self._models if version > in_use)
        self._models = {v: self._models[v] for v in (in_use, *later[1 - MODELS_KEPT :])}
        self._model_warnings = {version: self._model_warnings[version] for version in self._models}

    @property
    def model(self) -> ModelRecord | None:
        """The one behind the newest signal, or the nearest to it that has come."""
        return self._models[self._version_in_use()] if self._models else None

    @property
    def inputs(self) -> list[str]:
        """The names of the user's own, which the signals carry."""
        extras = self._signal.extras if self._signal else ()
        return [*takewhile(lambda name: not name.startswith("feature_"), extras)]

    @property
    def scores(self) -> list[TargetScore]:
        return self.scoreboard.targets if self.scoreboard else []

    def warnings(self) -> list[str]:
        """The gravest first."""
        of_model = self._model_warnings[self._version_in_use()] if self._models else []
        found = *look_ahead_warnings(self.look_ahead), *score_warnings(self.scores), *of_model
        return [f"{self.symbol} {warning}." for warning in found]

    def book_age(self, now: float) -> float:
        """Since it came, and on a live feed since it left the venue."""
        lag = self.venue_lag if self.venue_lag and 0 < self.venue_lag < _HISTORY_SECONDS else 0.0
        return now - self._book_came + lag

    def standing(self, now: float) -> Standing:
        if self.book and self.book.states["status"][0] == CLOSED:
            return Standing("closed", "the session has ended")
        if self.scoreboard and self.scoreboard.closed and self._is_current(self.scoreboard):
            return Standing("closed", "these are its quiet hours")
        if self._signal is None:
            return Standing("warming_up", "no signal has come yet")
        if now - self.heard > self._stale_after:
            return Standing("stale", f"no signal for {now - self.heard:,.0f} s")
        if self._unproven:
            return Standing("stale", "no signal has come since the dashboard started")
        if self._is_late(now):
            return Standing("stale", f"the predictor is over {self._stale_after:g} s behind")
        status = STATUS_NAMES[self._signal.keys[STATUS, 0]]
        return Standing(status, _REASONS.get(status))

    def signal(self, now: float) -> dict[str, Any] | None:
        """One that no longer holds has the status `stale` and no values, as on Kafka."""
        if (signal := self._signal) is None:
            return None
        if self.standing(now).status in ("stale", "closed"):
            signal = signal.gone_stale()
        return signal.record(0)

    def rate(self, now: float) -> float | None:
        """Updates a second, on the wall clock."""
        if not self.book or now - self._marks[0][0] < 1:
            return None
        then, seq = self._mark_before(now - RATE_SECONDS) or self._marks[0]
        if now - self._marks[-1][0] > RATE_SECONDS:
            return 0.0
        return max(int(self.book.states["seq"][0]) - seq, 0) / (now - then)

    def _is_current(self, scoreboard: Scoreboard) -> bool:
        return self._signal is None or bool(self._signal.keys[SEQ, 0] <= scoreboard.seq)

    def _is_late(self, now: float) -> bool:
        mark = self._mark_before(now - self._stale_after)
        if not (mark and self._signal and self.book and self.book.feed.live):
            return False
        return bool(self._signal.keys[SEQ, 0] < mark[1])

    def _mark_before(self, moment: float) -> tuple[float, int] | None:
        return next((mark for mark in reversed(self._marks) if mark[0] <= moment), None)

    def _version_in_use(self) -> int:
        named, board = (
            self._signal.keys[MODEL_VERSION, 0] if self._signal else math.inf,
            self.scoreboard,
        )
        if self.book and self.book.states["status"][0] == CLOSED:
            named = math.inf  # the next session starts with the closing model
        elif board and board.model:
            named = max(named, board.model.version)  # it has taken over between two books
        return max((v for v in self._models if v <= named), default=min(self._models))
