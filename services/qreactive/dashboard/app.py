"""The web application: the API, the page and what it reads, health and metrics."""

import threading
from collections.abc import Awaitable, Callable, Collection
from importlib.resources import files
from pathlib import PurePath

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import PlainTextResponse
from prometheus_client import disable_created_metrics, generate_latest

from qreactive.bus.exposure import Exposure
from qreactive.dashboard.api import answer_unless_abandoned, api_routes, as_json
from qreactive.dashboard.board import Board, UnknownSymbolError
from qreactive.dashboard.description import complete_description
from qreactive.dashboard.guard import Guard, refusal
from qreactive.dashboard.metrics import DashboardMetrics
from qreactive.dashboard.questions import BusyError, NotNowError, Questions
from qreactive.dashboard.streams import Streams
from qreactive.dashboard.views import statuses, view
from qreactive.messages.errors import InputError, OptionError
from qreactive.messages.orders import Side
from qreactive.predictor.orders.queries import FillQuestion

_PAGES = {"index.html": "/", "docs.html": "/docs"}
_MEDIA = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_CODES = {OptionError: 400, UnknownSymbolError: 404, NotNowError: 409, InputError: 409}


def create_app(
    board: Board,
    questions: Questions,
    exposure: Exposure,
    names: Collection[str],
    closing: threading.Event,
) -> FastAPI:
    """`names` are further host names that it answers to. Streams end when `closing` is set."""
    app = FastAPI(
        title="qreactive",
        summary="Live order book probabilities from the queue-reactive model.",
        version="1",
        docs_url=None,  # FastAPI's own pages load their scripts from another site
        redoc_url=None,
        redirect_slashes=False,
    )
    metrics = DashboardMetrics(board)
    app.include_router(api_routes(board, questions, Streams(board, metrics.streams, closing)))
    app.include_router(_monitoring_routes(board, metrics))
    app.include_router(_page_routes(board, questions), include_in_schema=False)
    public = {"/openapi.json", *_add_files(app)}
    for kind in (*_CODES, BusyError, RequestValidationError):
        app.add_exception_handler(kind, _refuse)
    app.add_middleware(Guard, exposure=exposure, names=names, public=public, metrics=metrics)
    complete_description(app, exposure.token is not None)
    return app


def _monitoring_routes(board: Board, metrics: DashboardMetrics) -> APIRouter:
    routes = APIRouter(default_response_class=PlainTextResponse)
    disable_created_metrics()  # type: ignore[no-untyped-call]
    open_to_all = {"security": list[object]()}

    @routes.get("/healthz", openapi_extra=open_to_all)
    async def health() -> Response:
        """The process is serving."""
        return PlainTextResponse("ok\n")

    @routes.get(
        "/readyz", openapi_extra=open_to_all, responses={503: {"description": "No signal yet."}}
    )
    async def readiness() -> Response:
        """A signal has come. Whether it still holds is in /v1/symbols."""
        if board.signals:
            return PlainTextResponse("ok\n")
        return PlainTextResponse("no signal has come yet\n", 503)

    @routes.get("/metrics")
    async def prometheus_metrics() -> Response:
        """The dashboard's own metrics, for Prometheus."""
        media = "text/plain; version=0.0.4"
        return Response(generate_latest(metrics.registry), media_type=media)

    return routes


def _page_routes(board: Board, questions: Questions) -> APIRouter:
    """Private to the page, and free to change with it."""
    routes = APIRouter(prefix="/page")

    @routes.get("/view")
    async def page_view(symbol: str, since: int | None = None) -> Response:
        with board.reading(symbol) as state:
            history = state.history.since(since) if state.history else None
        return as_json(view(board, symbol) | {"history": history})

    @routes.get("/curves")
    async def page_curves(request: Request, symbol: str) -> Response:
        return await answer_unless_abandoned(request, questions.curves(symbol))

    @routes.get("/desk")
    async def page_desk() -> Response:
        return as_json({"symbols": statuses(board), "ending": board.ending})

    @routes.get("/answer")
    async def page_answer(
        request: Request,
        symbol: str,
        side: Side,
        size: float,
        horizon: float,
        rank: int = 0,
        price: float | None = None,
        ahead: float | None = None,
    ) -> Response:
        question = FillQuestion(side, size, horizon, price, None, ahead)
        return await answer_unless_abandoned(request, questions.both(symbol, question, rank))

    return routes


def _add_files(app: FastAPI) -> list[str]:
    """Each file has a route of its own, so no request ever becomes a path on disk."""

    def sending(content: bytes, media: str) -> Callable[[], Awaitable[Response]]:
        async def send() -> Response:
            return Response(content, media_type=media)

        return send

    paths = []
    for file in (files("qreactive.dashboard") / "page").iterdir():
        if media := _MEDIA.get(PurePath(file.name).suffix):
            paths.append(_PAGES.get(file.name, f"/page/{file.name}"))
            app.add_api_route(paths[-1], sending(file.read_bytes(), media), include_in_schema=False)
    return paths


async def _refuse(_: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        faults = (f"{fault['loc'][1]}: {fault['msg'].lower()}" for fault in error.errors())
        return refusal(400, "; ".join(faults))
    if isinstance(error, BusyError):
        return refusal(429, str(error), {"Retry-After": "1"})
    return refusal(next(_CODES[kind] for kind in type(error).mro() if kind in _CODES), str(error))
