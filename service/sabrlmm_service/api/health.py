"""Probes for supervisors, load balancers and Prometheus."""

import logging
from typing import Literal

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import ConfigDict
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from sabrlmm_service.api.dependencies import MetricsDep, StoreDep
from sabrlmm_service.api.problems import documented
from sabrlmm_service.errors import UnavailableError
from sabrlmm_service.logs import log
from sabrlmm_service.schemas.base import Reply

router = APIRouter(tags=["operations"])


class HeadAsGet:
    """Load balancers probe with HEAD. The server leaves out the body of its reply."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "HEAD" or scope["path"].startswith("/v1"):
            return await self._app(scope, receive, send)
        as_get = {**scope, "method": "GET"}
        await self._app(as_get, receive, send)
        scope["route"] = as_get.get("route")
        return None


class Health(Reply):
    status: Literal["ok"] = "ok"


class Liveness(Health):
    model_config = ConfigDict(json_schema_serialization_defaults_required=False)

    waiting_for: list[str] | None = None
    """Only while it starts: what is still being compiled or loaded."""


class Readiness(Health):
    workers: int


@router.get("/health", response_model_exclude_none=True)
async def health(request: Request) -> Liveness:
    """The process lives."""
    return Liveness(waiting_for=request.app.state.starting.waiting_for() or None)


@router.get("/ready", responses=documented(503))
def ready(request: Request, store: StoreDep) -> Readiness:
    """It has started, the store takes new work, and a worker is there."""
    if waiting := request.app.state.starting.waiting_for():
        raise UnavailableError(f"it is starting, and waiting for {' and '.join(waiting)}")
    trouble = store.trouble()
    if trouble != request.app.state.trouble:
        request.app.state.trouble = trouble
        log(trouble or "the store is well again", logging.ERROR if trouble else logging.INFO)
    if trouble:
        raise UnavailableError(trouble)
    workers = store.jobs.live_workers()
    if not workers:
        raise UnavailableError("no worker is running; start one with `sabrlmm worker`")
    return Readiness(workers=workers)


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(metrics: MetricsDep) -> Response:
    """Latency, cache hits, queue depth and paths, for Prometheus."""
    return Response(generate_latest(metrics.registry), media_type=CONTENT_TYPE_LATEST)
