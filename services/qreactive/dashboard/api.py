"""The public routes, under /v1."""

import asyncio
from collections import Counter
from collections.abc import Coroutine
from typing import Annotated, Any

import msgspec
from fastapi import APIRouter, Depends, Query, Request, Response

from qreactive.dashboard.board import Board
from qreactive.dashboard.description import answers
from qreactive.dashboard.questions import NotNowError, Questions, model_of
from qreactive.dashboard.streams import MAX_STREAM_SYMBOLS, SignalStream, Streams
from qreactive.dashboard.views import orders_of, statuses
from qreactive.messages.advice import DEFAULT_LATENCY, Conditions
from qreactive.messages.errors import OptionError
from qreactive.messages.orders import Side
from qreactive.predictor.advice.answers import AdviceQuestion
from qreactive.predictor.orders.queries import FillQuestion
from qreactive.predictor.plans.answers import PlanQuestion

Symbol = Annotated[str, Query(description="As /v1/symbols lists it.")]
OrderSide = Annotated[Side, Query(description="bid or buy, ask or sell.")]
Size = Annotated[float, Query(description="In the venue's units.")]
Fee = Annotated[float, Query(description="In ticks. A rebate is negative.")]
Deadline = Annotated[float, Query(description="The seconds until it must be done.")]
Latency = Annotated[float, Query(description="The seconds until the venue has an action.")]
RiskAversion = Annotated[float, Query(description="The ticks that a variance of 1 is worth.")]
MessageCost = Annotated[float, Query(description="The ticks that sending one order is worth.")]

_ABANDONED = 499  # only the metrics ever see it


def as_json(content: object) -> Response:
    """NaN becomes null."""
    return Response(msgspec.json.encode(content), media_type="application/json")


async def answer_unless_abandoned(
    request: Request, answer: Coroutine[Any, Any, object]
) -> Response:
    """The work is cancelled once the client has gone."""

    async def gone() -> None:
        while (await request.receive())["type"] != "http.disconnect":
            pass

    working, watching = asyncio.create_task(answer), asyncio.create_task(gone())
    try:
        await asyncio.wait((working, watching), return_when=asyncio.FIRST_COMPLETED)
        return as_json(working.result()) if working.done() else Response(status_code=_ABANDONED)
    finally:
        working.cancel()
        watching.cancel()


async def _only_known_parameters(request: Request) -> None:
    """A misspelt horizon must not be answered for the default one."""
    route = request.scope["route"]
    known = [field.name for field in route.dependant.query_params]
    for name, times in Counter(name for name, _ in request.query_params.multi_items()).items():
        if name not in known:
            takes = ", ".join(known) or "none"
            raise OptionError(f"unknown parameter {name[:100]!r}; {route.path} takes {takes}")
        if times > 1 and route.name != "stream":
            raise OptionError(f"{name} is given {times} times")


def api_routes(board: Board, questions: Questions, streams: Streams) -> APIRouter:
    routes = APIRouter(prefix="/v1", dependencies=[Depends(_only_known_parameters)])

    @routes.get("/symbols", responses=answers("SymbolStatus", listed=True))
    async def symbols() -> Response:
        """Every symbol by name, with all that the view of the desk shows."""
        return as_json(statuses(board))

    @routes.get("/signals", responses=answers("Signal", 400, 404, 409))
    async def signals(symbol: Symbol) -> Response:
        """The newest signal. Once it no longer holds, it is `stale` and its values are null."""
        with board.reading(symbol) as state:
            signal = state.signal(board.clock())
        if signal is None:
            raise NotNowError(f"{symbol} has no signal yet")
        return as_json(signal)

    @routes.get("/fill", responses=answers("FillAnswer", 400, 404, 409, 429))
    async def fill(
        request: Request,
        symbol: Symbol,
        side: OrderSide,
        size: Size,
        price: Annotated[float | None, Query(description="By default the best price.")] = None,
        level: Annotated[
            int | None, Query(description="Or a level: 1 is the best, 2 one tick behind.")
        ] = None,
        ahead: Annotated[
            float | None, Query(description="The volume ahead. By default the whole queue.")
        ] = None,
        horizon: Annotated[float, Query(description="In seconds.")] = 10.0,
        shadow: Annotated[bool, Query(description="Leave out the market's reaction.")] = False,
        fresh: Annotated[bool, Query(description="Simulate, in place of the look-up.")] = False,
    ) -> Response:
        """The chances of your own resting order, in the newest book."""
        question = FillQuestion(side, size, horizon, price, level, ahead, shadow, fresh)
        return await answer_unless_abandoned(request, questions.fill(symbol, question))

    @routes.get("/advice", responses=answers("AdviceAnswer", 400, 404, 409))
    async def advice(
        request: Request,
        symbol: Symbol,
        side: OrderSide,
        size: Size,
        horizon: Deadline,
        price: Annotated[float | None, Query(description="If it already rests.")] = None,
        ahead: Annotated[
            float | None, Query(description="The volume ahead. By default the whole queue.")
        ] = None,
        latency: Latency = DEFAULT_LATENCY,
        maker_fee: Fee = 0.0,
        taker_fee: Fee = 0.0,
        risk_aversion: RiskAversion = 0.0,
        message_cost: MessageCost = 0.0,
    ) -> Response:
        """Whether to take, post or keep, and what each would cost."""
        conditions = Conditions(latency, maker_fee, taker_fee, risk_aversion, message_cost)
        asked = AdviceQuestion(side, size, horizon, price, ahead, conditions)
        return await answer_unless_abandoned(request, questions.advice(symbol, asked))

    @routes.get("/plan", responses=answers("PlanAnswer", 400, 404, 409))
    async def plan(
        request: Request,
        symbol: Symbol,
        side: OrderSide,
        size: Size,
        horizon: Deadline,
        done: Annotated[float, Query(description="Of the same parent order, so far.")] = 0.0,
        lot: Annotated[float | None, Query(description="Children are multiples of it.")] = None,
        impact_coefficient: Annotated[float | None, Query(description="Your own Y.")] = None,
        latency: Latency = DEFAULT_LATENCY,
        maker_fee: Fee = 0.0,
        taker_fee: Fee = 0.0,
        risk_aversion: RiskAversion = 0.0,
        message_cost: MessageCost = 0.0,
    ) -> Response:
        """The next child of a large order, its schedule, and its cost with its own impact."""
        conditions = Conditions(latency, maker_fee, taker_fee, risk_aversion, message_cost)
        asked = PlanQuestion(side, size, horizon, done, lot, impact_coefficient, conditions)
        return await answer_unless_abandoned(request, questions.plan(symbol, asked))

    @routes.get("/orders", responses=answers("OrderUpdate", 400, 404, listed=True))
    async def orders(symbol: Symbol) -> Response:
        """The newest update of each tracked order, and then of the last few that have ended."""
        with board.reading(symbol) as state:
            return as_json(orders_of(state, board.clock()))

    @routes.get("/model", responses=answers("ModelRecord", 400, 404, 409))
    async def model(symbol: Symbol) -> Response:
        """The model in use, with its calibration. As a file, it serves wherever a MODEL does."""
        in_use = model_of(board, symbol)
        with board.reading(symbol) as state:
            layer = state.scoreboard.calibration if state.scoreboard else in_use.calibration
        return as_json(msgspec.structs.replace(in_use, calibration=layer))

    @routes.get("/scoreboard", responses=answers("Scoreboard", 400, 404, 409))
    async def scoreboard(symbol: Symbol) -> Response:
        """How the predictions have fared against the market and the imbalance baseline."""
        with board.reading(symbol) as state:
            if state.scoreboard is None:
                raise NotNowError(f"{symbol} has no scoreboard yet")
            return as_json(msgspec.structs.replace(state.scoreboard, calibration=None))

    @routes.get(
        "/stream",
        response_class=Response,
        responses=answers("Signal", 400, 404, 429, media=SignalStream.media_type),
    )
    async def stream(
        symbol: Annotated[list[str], Query(description="Repeat it for several symbols.")],
    ) -> Response:
        """Server-sent events: each symbol's newest signal, at most 20 times a second."""
        if len(symbol) > MAX_STREAM_SYMBOLS:
            raise OptionError(f"a stream takes at most {MAX_STREAM_SYMBOLS} symbols")
        for name in symbol:
            with board.reading(name):
                pass
        return SignalStream(streams, symbol)

    return routes
