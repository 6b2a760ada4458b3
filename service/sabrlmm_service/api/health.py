"""Probes for supervisors, load balancers and Prometheus."""

from typing import Literal

from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.responses import PlainTextResponse

from sabrlmm_service.api.dependencies import MetricsDep, StoreDep
from sabrlmm_service.api.problems import documented
from sabrlmm_service.errors import UnavailableError
from sabrlmm_service.schemas.base import Reply

router = APIRouter(tags=["operations"])


class Health(Reply):
    status: Literal["ok"] = "ok"


class Readiness(Health):
    workers: int


@router.get("/health")
async def health() -> Health:
    """The process lives."""
    return Health()


@router.get("/ready", responses=documented(503))
def ready(store: StoreDep) -> Readiness:
    """The store answers, and a worker is there."""
    workers = store.jobs.live_workers()
    if not workers:
        raise UnavailableError("no worker is running; start one with `sabrlmm worker`")
    return Readiness(workers=workers)


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(metrics: MetricsDep) -> Response:
    """Latency, cache hits, queue depth and paths, for Prometheus."""
    return Response(generate_latest(metrics.registry), media_type=CONTENT_TYPE_LATEST)
