"""The questions that take real work. One thread answers them, and only a few may wait for it."""

import asyncio
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import Annotated, Any, Generic, TypeVar

import msgspec

from qreactive.dashboard.board import Board
from qreactive.dashboard.curves import curves_of
from qreactive.messages.advice import Advice
from qreactive.messages.errors import OptionError
from qreactive.messages.models import ModelRecord
from qreactive.messages.orders import FillEstimate
from qreactive.messages.plans import Plan
from qreactive.messages.settings import Cancellations
from qreactive.messages.updates import PRICE_SCALE
from qreactive.predictor.activity import SLOW
from qreactive.predictor.advice.answers import (
    AdviceQuestion,
    Adviser,
    checked_question,
    require_advisable,
)
from qreactive.predictor.latest import Latest
from qreactive.predictor.orders.outlooks import Outlooks, model_for_orders
from qreactive.predictor.orders.queries import Book, FillQuestion
from qreactive.predictor.plans.answers import Planner, PlanQuestion
from qreactive.predictor.saved_layer import advice_weights, saved_orders
from qreactive.predictor.starting import starting_weights

MAX_WAITING = 8
CACHED_MODELS = 32

Result = TypeVar("Result")


class BusyError(Exception):
    pass


class NotNowError(OptionError):
    """A sound question, which the symbol's state does not allow at this moment."""


class FillAnswer(FillEstimate, frozen=True, kw_only=True):
    """The outlook of one order, with the order as it was understood and the book that it met."""

    symbol: str
    seq: Annotated[int, msgspec.Meta(description="The book that the order met")]
    ts_ns: int
    status: Annotated[str, msgspec.Meta(description="ok or warming_up")]
    model_version: int
    side: str
    price: float
    size: float
    ahead: Annotated[float | None, msgspec.Meta(description="Null if the queue is out of sight")]
    horizon: float


class AdviceAnswer(Advice, frozen=True, kw_only=True):
    """The advice for one order, with the book that it is for."""

    symbol: str
    seq: int
    ts_ns: int
    status: Annotated[str, msgspec.Meta(description="ok or warming_up")]


class PlanAnswer(Plan, frozen=True, kw_only=True):
    """The plan for one parent order, with the book that it is for."""

    symbol: str
    seq: int
    ts_ns: int
    status: Annotated[str, msgspec.Meta(description="ok or warming_up")]


class _ByModel(Generic[Result]):
    """What was made from each symbol's model in use, for the symbols most recently asked about."""

    def __init__(self, make: Callable[[ModelRecord], Result]) -> None:
        self._make = make
        self._made: dict[str, tuple[ModelRecord, Result]] = {}

    def __call__(self, model: ModelRecord) -> Result:
        made = self._made.pop(model.symbol, None)
        if made is None or made[0] is not model:
            made = model, self._make(model)
        self._made[model.symbol] = made
        if len(self._made) > CACHED_MODELS:
            del self._made[next(iter(self._made))]
        return made[1]


class Questions:
    def __init__(self, board: Board, cancellations: Cancellations) -> None:
        self._board, self._waiting = board, 0
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="qreactive-question")
        self._outlooks = lru_cache(CACHED_MODELS)(lambda symbol: Outlooks(cancellations))
        self._curves, self._adviser = _ByModel(curves_of), Adviser()
        self._planner = Planner()

    async def fill(self, symbol: str, question: FillQuestion) -> FillAnswer:
        return await self._in_turn(lambda: self._fill(symbol, question))

    async def advice(self, symbol: str, question: AdviceQuestion) -> AdviceAnswer:
        return await self._in_turn(lambda: self._advice(symbol, question))

    async def plan(self, symbol: str, question: PlanQuestion) -> PlanAnswer:
        return await self._in_turn(lambda: self._plan(symbol, question))

    async def curves(self, symbol: str) -> dict[str, Any]:
        return await self._in_turn(lambda: self._curves(model_of(self._board, symbol)))

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)

    async def _in_turn(self, work: Callable[[], Result]) -> Result:
        if self._waiting >= MAX_WAITING:
            raise BusyError(f"{MAX_WAITING} questions are waiting already; ask again in a moment")
        self._waiting += 1
        try:
            return await asyncio.wrap_future(self._thread.submit(work))
        finally:
            self._waiting -= 1

    def _market(self, symbol: str) -> tuple[Latest, str]:
        """With its status, as it is when a question's turn comes."""
        with self._board.reading(symbol) as state:
            now = self._board.clock()
            status, reason = state.standing(now)
            batch, model, signal = state.book, state.model, state.signal(now)
            recent, scoreboard = state.recent.copy(), state.scoreboard
        if status not in ("ok", "warming_up"):
            raise NotNowError(f"{symbol} is {status}: {reason}")
        if batch is None or model is None:
            raise NotNowError(f"{symbol} is still warming up: it has no book or no model yet")
        layer, learned = scoreboard.calibration if scoreboard else model.calibration, None
        if layer and (saved := saved_orders(layer)):
            learned = saved.weights
            # A dashboard that has just started has seen less than the predictor.
            if recent[0]["activity"]["seconds"][SLOW] < saved.activity[0]["seconds"][SLOW] / 2:
                recent[0]["activity"] = saved.activity[0]
        elif layer or not scoreboard:
            learned = starting_weights().orders
        up, bid, ask = (
            math.nan if not signal or signal[name] is None else signal[name]
            for name in ("p_up", "p_fill_bid", "p_fill_ask")
        )
        weights, chances = advice_weights(layer), (up, bid, ask)
        return Latest(batch, recent, model, learned, signal, weights, chances), status

    def _advisable(self, symbol: str) -> tuple[Latest, dict[str, Any]]:
        """With the fields that name its book in an answer."""
        now, status = self._market(symbol)
        try:
            require_advisable(now.book)
        except OptionError as error:
            raise NotNowError(str(error)) from None
        seq, ts_ns = (int(now.book.states[name][0]) for name in ("seq", "ts_ns"))
        return now, {"symbol": symbol, "seq": seq, "ts_ns": ts_ns, "status": status}

    def _advice(self, symbol: str, question: AdviceQuestion) -> AdviceAnswer:
        now, book = self._advisable(symbol)
        (advice,) = self._adviser(now, [checked_question(now, question)])
        return AdviceAnswer(**msgspec.structs.asdict(advice), **book)

    def _plan(self, symbol: str, question: PlanQuestion) -> PlanAnswer:
        now, book = self._advisable(symbol)
        return PlanAnswer(**msgspec.structs.asdict(self._planner(now, question)), **book)

    def _fill(self, symbol: str, question: FillQuestion) -> FillAnswer:
        market, status = self._market(symbol)
        batch = market.book
        try:
            model = model_for_orders(market)
            book = Book.at(batch)
        except OptionError as error:
            raise NotNowError(str(error)) from None
        query, estimate = self._outlooks(symbol).ask(market, question, wait=False)
        return FillAnswer(
            **msgspec.structs.asdict(estimate),
            symbol=symbol,
            seq=int(batch.states["seq"][0]),
            ts_ns=int(batch.states["ts_ns"][0]),
            status=status,
            model_version=model.version,
            side=str(question.side),
            price=query.ticks * book.tick / PRICE_SCALE,
            size=query.size,
            ahead=query.ahead,
            horizon=query.horizon,
        )


def model_of(board: Board, symbol: str) -> ModelRecord:
    with board.reading(symbol) as state:
        if state.model is None:
            raise NotNowError(f"{symbol} has no model yet")
        return state.model
