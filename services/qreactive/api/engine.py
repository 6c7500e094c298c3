"""The whole pipeline for one symbol, inside the user's own program."""

from collections import deque
from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np

from qreactive.api.pushed import Aggressor, Levels, RowMaker, fill_inputs
from qreactive.messages.advice import DEFAULT_LATENCY, Advice, Conditions
from qreactive.messages.arguments import Seconds, plain_arguments
from qreactive.messages.cautions import LookAheadWarning, warn
from qreactive.messages.errors import OptionError
from qreactive.messages.inputs import Inputs
from qreactive.messages.models import ModelRecord
from qreactive.messages.orders import FillEstimate, Order, OrderUpdate, Side
from qreactive.messages.plans import Plan
from qreactive.messages.settings import Settings
from qreactive.messages.signals import SignalBatch, TargetScore
from qreactive.messages.updates import BOOK, SECOND, SESSION_END, SNAPSHOT, TRADE, Feed, Updates
from qreactive.model.suitability import look_ahead
from qreactive.pipeline.symbol import SymbolPipeline
from qreactive.predictor.advice.answers import AdviceQuestion
from qreactive.predictor.orders.queries import FillQuestion
from qreactive.predictor.plans.answers import PlanQuestion
from qreactive.storage.model_files import AnyModel, as_model, starting_models

_TRADE_WINDOW_NS = SECOND // 10
_UNREAD_ORDER_UPDATES = 100_000
_MADE_ANEW = ("_maker", "_updates")  # these share one buffer, which a copy would part


class Engine:
    """Push books in and get signals back. Use it from one thread.

    With `live`, new models are fitted in the background and a push never waits for one. Without
    it, the same pushes always give the same signals. Say `conflated` if one book can hold the
    changes of several orders, as with snapshots.
    """

    @plain_arguments
    def __init__(
        self,
        symbol: str,
        settings: Settings | None = None,
        *,
        start: AnyModel | None = None,
        live: bool = True,
        size_decimals: int = 0,
        has_trades: bool = True,
        conflated: bool = False,
    ) -> None:
        if size_decimals not in range(10):
            raise OptionError(f"size_decimals must be 0 to 9, not {size_decimals}")
        start = None if start is None else _own_model(symbol, start)
        self.symbol, settings = symbol, settings or Settings()
        self._options = {"live": live, "size_decimals": size_decimals, "has_trades": has_trades}
        self._options["conflated"] = conflated
        self._settings, self._pipeline = settings, SymbolPipeline(symbol, settings, start)
        self._maker = RowMaker(size_decimals)
        feed = Feed(size_decimals, _TRADE_WINDOW_NS, has_trades, conflated, live, depth=1)
        names = settings.inputs
        inputs = Inputs(names, np.full((1, len(names)), np.nan)) if names else None
        self._updates = Updates(symbol, feed, self._maker.rows, inputs=inputs)
        self._signal: dict[str, Any] | None = None
        self._model = self._unchecked_start = start
        self._pipeline.predictor.expects_orders = has_trades
        self._order_updates: deque[OrderUpdate] = deque(maxlen=_UNREAD_ORDER_UPDATES)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle or a copy carries on from here. Its services travel as checkpoints do."""
        kept = {name: value for name, value in vars(self).items() if name not in _MADE_ANEW}
        return kept | {"_pipeline": self._pipeline.snapshot()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Engine.__init__(self, state["symbol"], state["_settings"], **state["_options"])
        self._pipeline.restore(state["_pipeline"])
        made = {"_pipeline": self._pipeline, "_order_updates": state["_order_updates"].copy()}
        vars(self).update(state | made)

    def __repr__(self) -> str:
        return (
            f"<Engine: {self.symbol}, {self._signal['status'] if self._signal else 'no book yet'}>"
        )

    def push(
        self,
        ts_ns: int,
        bids: Levels,
        asks: Levels,
        *,
        snapshot: bool = False,
        inputs: Mapping[str, float | None] | None = None,
    ) -> dict[str, Any]:
        """The best five (price, size) of each side. A book that follows a gap is a snapshot.

        `inputs` has your own numbers, by their names in the settings. One left out is unknown.
        """
        if inputs is not None or self._updates.inputs:
            fill_inputs(self._updates.inputs, inputs)
        self._maker.fill(ts_ns, SNAPSHOT if snapshot else BOOK, bids, asks)
        if start := self._unchecked_start:
            self._unchecked_start = None
            if why := look_ahead(start, ts_ns, ts_ns):
                warn(f"{self.symbol}: {why}", category=LookAheadWarning)
        self._signal = self._step().record(0)
        return self._signal

    def trade(self, ts_ns: int, price: float, size: float, side: Aggressor | None = None) -> None:
        """Best pushed before its book. It is matched either way, within the trade window."""
        self._maker.fill(ts_ns, TRADE, trade=(price, size, side))
        self._pipeline.count(self._updates)

    def end_session(self) -> ModelRecord:
        """Returns the model of all that was pushed, to save. The next push opens a new session."""
        if self._signal is not None:
            self._maker.fill(self._signal["ts_ns"], SESSION_END)
            self._step()
            self._signal = None
        if self._model is None:
            raise OptionError(f"no book has been pushed for {self.symbol}")
        layer = self._pipeline.predictor.scoreboard().calibration
        pushed = self._pipeline.predictor.seq >= 0
        return msgspec.structs.replace(self._model, calibration=layer) if pushed else self._model

    @plain_arguments
    def what_if(
        self,
        side: Side,
        size: float,
        *,
        price: float | None = None,
        level: int | None = None,
        ahead: float | None = None,
        horizon: Seconds = 10.0,
        shadow: bool = False,
        fresh: bool = False,
    ) -> FillEstimate:
        """An order in the last book: by default at the back of the best queue.

        A `shadow` meets no reaction from the market. `fresh` simulates, in place of the look-up.
        """
        question = FillQuestion(side, size, horizon, price, level, ahead, shadow, fresh)
        return self._pipeline.predictor.what_if(question)

    @plain_arguments
    def advise(
        self,
        side: Side,
        size: float,
        *,
        horizon: Seconds,
        price: float | None = None,
        ahead: float | None = None,
        latency: Seconds = DEFAULT_LATENCY,
        maker_fee: float = 0.0,
        taker_fee: float = 0.0,
        risk_aversion: float = 0.0,
        message_cost: float = 0.0,
    ) -> Advice:
        """Whether to take, post or keep, for an order that must be done within `horizon` seconds.

        `price` and `ahead` describe it if it already rests. Fees are in ticks. A choice counts as
        dearer by `risk_aversion` times its cost's variance, and by `message_cost` for each order
        that it sends.
        """
        conditions = Conditions(latency, maker_fee, taker_fee, risk_aversion, message_cost)
        asked = AdviceQuestion(side, size, horizon, price, ahead, conditions)
        return self._pipeline.predictor.advise(asked)

    @plain_arguments
    def plan(
        self,
        side: Side,
        size: float,
        *,
        horizon: Seconds,
        done: float = 0.0,
        lot: float | None = None,
        impact_coefficient: float | None = None,
        latency: Seconds = DEFAULT_LATENCY,
        maker_fee: float = 0.0,
        taker_fee: float = 0.0,
        risk_aversion: float = 0.0,
        message_cost: float = 0.0,
    ) -> Plan:
        """The next child of a large order, its schedule, and its cost with its own impact.

        Work the child by `advise`. When the next is due, ask again with what is left, and with what
        is `done`. Children are multiples of `lot`, by default the data's smallest size.
        """
        conditions = Conditions(latency, maker_fee, taker_fee, risk_aversion, message_cost)
        asked = PlanQuestion(side, size, horizon, done, lot, impact_coefficient, conditions)
        return self._pipeline.predictor.plan(asked)

    def register(
        self,
        order_id: str,
        side: Side,
        size: float,
        *,
        price: float | None = None,
        ahead: float | None = None,
        horizon: Seconds = 60.0,
        shown: bool = False,
        infer_fills: bool = True,
        latency: Seconds = DEFAULT_LATENCY,
        maker_fee: float = 0.0,
        taker_fee: float = 0.0,
        risk_aversion: float = 0.0,
        message_cost: float = 0.0,
    ) -> OrderUpdate:
        """Track a resting order. Each later push adds its outlook and advice to `order_updates`.

        A `shown` order is really at the venue. It is left out of the book that the signals see, and
        only your reports fill it. Register one that crosses the spread too, with its limit price.
        """
        terms: dict[str, Any] = {"side": side, "size": size, "price": price, "ahead": ahead}
        terms |= {"horizon": horizon, "infer_fills": infer_fills, "latency": latency}
        terms |= {"maker_fee": maker_fee, "taker_fee": taker_fee, "shown": shown}
        terms |= {"risk_aversion": risk_aversion, "message_cost": message_cost}
        return self._submit(Order(symbol=self.symbol, order_id=order_id, **terms))

    def report_fill(
        self,
        order_id: str,
        size: float,
        *,
        fill_id: str | int | None = None,
        price: float | None = None,
        ts_ns: int | None = None,
    ) -> OrderUpdate:
        """The venue has filled so much of an order, even of one that has ended here.

        A fill counts once, if its `fill_id` comes again or if it was inferred.
        """
        terms: dict[str, Any] = {"size": size, "fill_id": fill_id, "price": price, "ts_ns": ts_ns}
        return self._submit(Order(action="fill", symbol=self.symbol, order_id=order_id, **terms))

    def amend(self, order_id: str, size: float) -> OrderUpdate:
        """So much is now left. An order that grows goes to the back of its queue."""
        return self._submit(Order(action="amend", symbol=self.symbol, order_id=order_id, size=size))

    def withdraw(self, order_id: str) -> OrderUpdate:
        return self._submit(Order(action="withdraw", symbol=self.symbol, order_id=order_id))

    def order_updates(self) -> list[OrderUpdate]:
        """Those since the last call."""
        updates = list(self._order_updates)
        self._order_updates.clear()
        return updates

    def scoreboard(self) -> list[TargetScore]:
        return self._pipeline.predictor.scoreboard().targets

    def _submit(self, order: Order) -> OrderUpdate:
        update = self._pipeline.submit(order)
        if update.state == "rejected":
            raise OptionError(update.reason)
        return update

    def _step(self) -> SignalBatch:
        models, (signals, orders) = self._pipeline.predict(self._pipeline.count(self._updates))
        if models:
            self._model = models[-1]
        if orders:
            self._order_updates += orders
        return signals


def _own_model(symbol: str, start: AnyModel) -> ModelRecord:
    """That of the symbol, or else the only one."""
    models = starting_models(start)
    if symbol not in models and len(models) == 1 and not isinstance(start, ModelRecord):
        warn(f"{symbol} starts from the model of {next(iter(models))}")
    return models.get(symbol) or as_model(models)  # type: ignore[arg-type]
