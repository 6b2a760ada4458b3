"""The outermost middleware. It gives each request an id, logs it, and records its latency. An
exception that nothing else has handled becomes an error reply here."""

import logging
import re
import secrets
import time

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sabrlmm_service.api.access import desk_of
from sabrlmm_service.api.helpers import CALLER_LEFT
from sabrlmm_service.api.metrics import Metrics
from sabrlmm_service.api.problems import problem_response
from sabrlmm_service.logs import log, tagged

_CALLERS_ID = re.compile(r"[A-Za-z0-9._-]{1,64}")
_PROBES = ("/health", "/ready", "/metrics")
_METHODS = ("GET", "POST", "PUT", "DELETE", "OPTIONS", "HEAD")


class Tracing:
    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app = app
        self._metrics = metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        request_id = Headers(scope=scope).get("x-request-id", "")
        if not _CALLERS_ID.fullmatch(request_id):
            request_id = secrets.token_hex(8)
        status = CALLER_LEFT

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [
                    *message.get("headers", ()),
                    (b"x-request-id", request_id.encode()),
                    (b"x-content-type-options", b"nosniff"),
                ]
            await send(message)

        started = time.perf_counter()
        with tagged(request_id=request_id):
            try:
                await self._app(scope, receive, send_with_id)
            except Exception as error:
                log("the request failed", logging.ERROR, trace=True)
                if status == CALLER_LEFT:
                    await problem_response(error)(scope, receive, send_with_id)
            self._record(scope, status, time.perf_counter() - started)

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        # Labels come from fixed sets: a caller's text would grow the metrics without end.
        route = getattr(scope.get("route"), "path", "other")
        method = scope["method"] if scope["method"] in _METHODS else "other"
        self._metrics.latency.labels(method, route, status).observe(seconds)
        level = logging.DEBUG if route in _PROBES else logging.INFO
        path = scope["path"][:200]
        facts = {"method": method, "path": path, "status": status, "seconds": round(seconds, 6)}
        with tagged(**desk_of(scope)):
            log("request", level, **facts)
