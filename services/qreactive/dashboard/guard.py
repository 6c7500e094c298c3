"""Middleware for every route: access control, security headers and request metrics."""

import ipaddress
import time
from collections.abc import Collection
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from qreactive.bus.exposure import OPEN_PATHS, Exposure
from qreactive.dashboard.metrics import DashboardMetrics

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def refusal(code: int, reason: str, headers: dict[str, str] | None = None) -> Response:
    return JSONResponse({"detail": reason}, code, headers)


class Guard:
    """`public` paths hold no data, so that a browser can load the page that asks for the token."""

    def __init__(
        self,
        app: ASGIApp,
        exposure: Exposure,
        names: Collection[str],
        public: Collection[str],
        metrics: DashboardMetrics,
    ) -> None:
        self._app, self._exposure, self._public, self._metrics = app, exposure, public, metrics
        self._names = {name.lower() for name in ("localhost", exposure.host, *names)}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        began = time.perf_counter()

        async def sending(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
                route = getattr(scope.get("route"), "path", "other")
                self._metrics.answered(route, message["status"], time.perf_counter() - began)
            await send(message)

        # An HTML form sends an empty field as `ahead=`, which counts as not given.
        pairs = scope["query_string"].split(b"&")
        scope["query_string"] = b"&".join(pair for pair in pairs if pair.partition(b"=")[2])
        answer = self._refusal(scope["path"], Headers(scope=scope)) or self._app
        await answer(scope, receive, sending)

    def _refusal(self, path: str, headers: Headers) -> Response | None:
        if path in OPEN_PATHS:
            return None
        if self._exposure.token is not None:
            if path in self._public or self._exposure.admits(headers.get("authorization")):
                return None
            reason = "send the header Authorization: Bearer TOKEN"
            return refusal(401, reason, {"WWW-Authenticate": "Bearer"})
        # Without a token, any web site could reach us through the user's browser: under a name of
        # its own that it points here, or blindly, to make us work.
        if not self._is_ours(host := headers.get("host", "")):
            cure = "use its address, or start it with --allow-host NAME"
            return refusal(403, f"this dashboard does not go by the name {host[:100]!r}; {cure}")
        if headers.get("sec-fetch-site") == "cross-site" and path not in self._public:
            return refusal(403, "pages of other sites may not use this API")
        return None

    def _is_ours(self, host: str) -> bool:
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return name in self._names or ipaddress.ip_address(name) is not None
        except ValueError:
            return False
