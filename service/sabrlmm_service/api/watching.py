"""Polls the ledger for changes to one job, for the `wait` parameter and for the job's event stream.
It holds no thread between polls."""

import asyncio
import math
import time
from collections.abc import AsyncIterator
from typing import Annotated

import redis
from fastapi import Query, Request
from starlette.concurrency import run_in_threadpool

from sabrlmm_service import limits
from sabrlmm_service.store.ledger import ENDINGS, Ledger

Wait = Annotated[
    float,
    Query(
        ge=0,
        le=limits.WAIT_SECONDS,
        allow_inf_nan=False,
        description="Seconds to hold the reply, unless the work ends sooner.",
    ),
]

# Looking again after this share of the job's age adds as small a share to the latency.
_PAUSE_SHARE = 0.05
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.005, 0.1


async def changes(
    request: Request, jobs: Ledger, job_id: str, seconds: float = math.inf
) -> AsyncIterator[bool]:
    """Say at each look whether the job has changed. An outage of the store is waited out.

    Stops when the job ends, the time is up, the caller leaves or the server is shutting down.
    """
    deadline, revision = time.monotonic() + seconds, b""
    while time.monotonic() < deadline:
        try:
            job = await run_in_threadpool(jobs.read, job_id, "status", "revision", "created")
        except redis.RedisError:
            age = math.inf
            yield False
        else:
            age = time.time() - int(job["created"]) / 1000
            yield job["revision"] != revision
            revision = job["revision"]
            if job["status"].decode() in ENDINGS:
                return
        if request.app.state.closing or await request.is_disconnected():
            return
        await asyncio.sleep(min(max(_PAUSE_SHARE * age, _SHORTEST_PAUSE), _LONGEST_PAUSE))


async def wait_for_end(request: Request, jobs: Ledger, job_id: str, seconds: float) -> None:
    async for _ in changes(request, jobs, job_id, seconds):
        pass
