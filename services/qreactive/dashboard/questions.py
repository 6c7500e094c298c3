"""The questions about an order. Look-ups have one thread, and slow work has another."""

import asyncio
import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Annotated, Any, Generic, NamedTuple, TypeVar

import msgspec
from msgspec.structs import asdict

from qreactive.dashboard.board import Board
from qreactive.dashboard.curves import curves_of
from qreactive.dashboard.ranges import fill_range
from qreactive.matching.rules import beyond
from qreactive.messages.advice import Advice, Conditions
from qreactive.messages.errors import OptionError
from qreactive.messages.models import ModelRecord
from qreactive.messages.orders import FillEstimate, ticks_of
from qreactive.messages.plans import Plan
from qreactive.messages.settings import Cancellations, side_index
from qreactive.messages.signals import TargetScore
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
from qreactive.predictor.orders.queries import Book, FillQuestion, require_usable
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


class _Market(NamedTuple):
    """A symbol as it is when a question's turn comes."""

    latest: Latest
    status: str
    scores: list[TargetScore]
    age_seconds: float  # of its book

    def names(self) -> dict[str, Any]:
        """The fields that name its book in an answer."""
        book = self.latest.book
        seq, ts_ns = (int(book.states[name][0]) for name in ("seq", "ts_ns"))
        return {"symbol": book.symbol, "seq": seq, "ts_ns": ts_ns, "status": self.status}


class Questions:
    """A question that is cancelled before its turn is never worked on."""

    def __init__(self, board: Board, cancellations: Cancellations) -> None:
        self._board, self._waiting = board, 0
        self._quick = ThreadPoolExecutor(1, thread_name_prefix="qreactive-look-up")
        self._slow = ThreadPoolExecutor(1, thread_name_prefix="qreactive-simulation")
        # Each thread has its own.
        self._outlooks = lru_cache(2 * CACHED_MODELS)(lambda symbol, slow: Outlooks(cancellations))
        self._advisers = {slow: Adviser() for slow in (False, True)}
        self._curves, self._planner = _ByModel(curves_of), Planner()

    async def fill(self, symbol: str, question: FillQuestion) -> FillAnswer:
        return await self._with_fill(
            symbol, question, lambda market, slow: self._fill(market, question, slow)
        )

    async def advice(self, symbol: str, question: AdviceQuestion) -> AdviceAnswer:
        return await self._look_up(lambda: self._advice(self._market(symbol), question, False))

    async def plan(self, symbol: str, question: PlanQuestion) -> PlanAnswer:
        return await self._look_up(lambda: self._plan(self._market(symbol), question))

    async def both(self, symbol: str, question: FillQuestion, rank: int) -> dict[str, Any]:
        """The fill and the advice, of one book. Without a price, at that occupied level from 0."""
        return await self._with_fill(symbol, question, partial(self._both, question, rank))

    async def curves(self, symbol: str) -> dict[str, Any]:
        return await self._in_line(lambda: self._curves(model_of(self._board, symbol)))

    def close(self) -> None:
        for thread in (self._quick, self._slow):
            thread.shutdown(wait=False, cancel_futures=True)

    async def _look_up(self, work: Callable[[], Result]) -> Result:
        return await asyncio.wrap_future(self._quick.submit(work))

    async def _in_line(self, work: Callable[[], Result]) -> Result:
        if self._waiting >= MAX_WAITING:
            raise BusyError(f"{MAX_WAITING} questions are waiting already; ask again in a moment")
        self._waiting += 1
        try:
            return await asyncio.wrap_future(self._slow.submit(work))
        finally:
            self._waiting -= 1

    async def _with_fill(
        self, symbol: str, question: FillQuestion, work: Callable[[_Market, bool], Result]
    ) -> Result:
        """A symbol's first look-up waits for its tables, and only then takes the newest book."""
        model = await self._look_up(lambda: _model_for_orders(self._market(symbol)))
        if question.fresh or not model.memory:
            return await self._in_line(lambda: work(self._market(symbol), True))
        if building := await self._look_up(lambda: self._outlooks(symbol, False).awaited(model)):
            await asyncio.shield(asyncio.wrap_future(building))
        return await self._look_up(lambda: work(self._market(symbol), False))

    def _market(self, symbol: str) -> _Market:
        with self._board.reading(symbol) as state:
            now = self._board.clock()
            (status, reason), age = state.standing(now), state.book_age(now)
            batch, model, signal = state.book, state.model, state.signal(now)
            recent, scoreboard, scores = state.recent.copy(), state.scoreboard, state.scores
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
        latest = Latest(batch, recent, model, learned, signal, weights, chances)
        return _Market(latest, status, scores, age)

    def _advice(self, market: _Market, question: AdviceQuestion, slow: bool) -> AdviceAnswer:
        with _not_now():
            require_advisable(market.latest.book)
        (advice,) = self._advisers[slow](market.latest, [checked_question(market.latest, question)])
        return AdviceAnswer(**asdict(advice), **market.names())

    def _plan(self, market: _Market, question: PlanQuestion) -> PlanAnswer:
        with _not_now():
            require_advisable(market.latest.book)
        return PlanAnswer(**asdict(self._planner(market.latest, question)), **market.names())

    def _fill(self, market: _Market, question: FillQuestion, slow: bool) -> FillAnswer:
        model, book = _model_for_orders(market), market.latest.book
        outlooks = self._outlooks(book.symbol, slow)
        outlooks.take_ready()
        query, estimate = outlooks.ask(market.latest, question, wait=False)
        return FillAnswer(
            **asdict(estimate),
            **market.names(),
            model_version=model.version,
            side=str(question.side),
            price=query.ticks * int(book.states["tick"][0]) / PRICE_SCALE,
            size=query.size,
            ahead=query.ahead,
            horizon=query.horizon,
        )

    def _both(
        self, question: FillQuestion, rank: int, market: _Market, slow: bool
    ) -> dict[str, Any]:
        began, side = self._board.clock(), side_index(question.side)
        with _not_now():
            book = Book.at(market.latest.book)
        if question.price is None:
            if not 0 <= rank < len(levels := book.levels[side]):
                raise NotNowError(f"the book has only {len(levels)} levels on that side now")
            question = question._replace(price=levels[rank][0] * book.tick / PRICE_SCALE)
        fill, rests = self._fill(market, question, slow), question.ahead is not None
        place = fill.price if rests else None, question.ahead
        asked = AdviceQuestion(fill.side, fill.size, fill.horizon, *place, Conditions())
        is_behind = beyond(side, ticks_of(fill.price, book.tick), book.best[side]) > 0
        kind = "resting" if rests else "behind" if is_behind else "best"
        return {
            "fill": fill,
            "advice": self._advice(market, asked, slow),
            "first_range": fill_range(fill.p_first_fill, f"order_{kind}_10s", market.scores),
            "complete_range": fill_range(fill.p_complete_fill, "order_complete_10s", market.scores),
            "quote": [ticks * book.tick / PRICE_SCALE for ticks in book.best],
            "book_age_seconds": market.age_seconds + self._board.clock() - began,
        }


@contextmanager
def _not_now() -> Iterator[None]:
    try:
        yield
    except OptionError as error:
        raise NotNowError(str(error)) from None


def _model_for_orders(market: _Market) -> ModelRecord:
    with _not_now():
        require_usable(market.latest.book)
        return model_for_orders(market.latest)


def model_of(board: Board, symbol: str) -> ModelRecord:
    with board.reading(symbol) as state:
        if state.model is None:
            raise NotNowError(f"{symbol} has no model yet")
        return state.model
