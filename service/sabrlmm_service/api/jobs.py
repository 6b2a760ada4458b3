"""/v1/jobs: simulations, and the calibrations that POST /v1/models starts."""

import time
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Annotated

import redis
from fastapi import APIRouter, Header, Query, Request, Response
from fastapi.responses import StreamingResponse
from starlette.concurrency import run_in_threadpool

from sabrlmm_service import limits
from sabrlmm_service.api.csv_export import CSV_REPLY, CsvTable, results_csv
from sabrlmm_service.api.dependencies import HotModelsDep, IntakeDep, StoreDep
from sabrlmm_service.api.problems import documented
from sabrlmm_service.api.watching import Wait, changes, wait_for_end
from sabrlmm_service.logs import log
from sabrlmm_service.schemas.jobs import Job, JobPage, JobRequest, JobSummary
from sabrlmm_service.store import Store
from sabrlmm_service.store.ledger import ENDINGS

router = APIRouter(prefix="/jobs", tags=["jobs"])

# Proxies drop a stream that stays silent for long.
_KEEP_ALIVE_SECONDS = 15


@router.post(
    "",
    status_code=202,
    responses={
        200: {"model": Job, "description": "It ended within `wait`."},
        **documented(404, 429),
    },
)
async def create_job(
    body: JobRequest,
    request: Request,
    response: Response,
    store: StoreDep,
    intake: IntakeDep,
    hot_models: HotModelsDep,
    idempotency_key: Annotated[
        str | None,
        Header(alias="Idempotency-Key", max_length=255, description="A repeat gets the same job."),
    ] = None,
    wait: Wait = 0,
) -> Job:
    """Price trades by simulation, on shared paths."""

    def start() -> Job:
        job_id = intake.earlier(body, idempotency_key)
        job_id = job_id or intake.simulation(hot_models.get(body.model_id), body, idempotency_key)
        return _job(store, job_id)

    job = await run_in_threadpool(start)
    if wait and job.status not in ENDINGS:
        await wait_for_end(request, store.jobs, job.id, wait)
        # The job was accepted, so if the store has gone since, the reply still says so.
        with suppress(redis.RedisError):
            job = await run_in_threadpool(_job, store, job.id)
    response.status_code = 200 if wait and job.status in ENDINGS else 202
    response.headers["Location"] = f"/v1/jobs/{job.id}"
    return job


@router.get("")
def list_jobs(
    store: StoreDep,
    limit: Annotated[int, Query(ge=1, le=limits.PAGE)] = 50,
    cursor: Annotated[
        str | None, Query(pattern="^[0-9]{1,15}$", description="The last page's `next_cursor`.")
    ] = None,
) -> JobPage:
    """Jobs, newest first, without their results."""
    jobs, following = store.jobs.page(limit, int(cursor) if cursor else None)
    return JobPage(
        jobs=[JobSummary.from_stored(job_id, job) for job_id, job in jobs.items()],
        next_cursor=None if following is None else str(following),
    )


@router.get("/{job_id}", response_model=Job, responses=documented(404) | CSV_REPLY)
async def get_job(
    job_id: str,
    request: Request,
    store: StoreDep,
    csv: CsvTable,
    wait: Wait = 0,
) -> Job | Response:
    """A job's state, and its result or the result so far. As CSV, a table of its result."""
    job = await run_in_threadpool(_job, store, job_id)
    if wait and job.status not in ENDINGS:
        await wait_for_end(request, store.jobs, job_id, wait)
        job = await run_in_threadpool(_job, store, job_id)
    return await run_in_threadpool(results_csv, job.result, csv) if csv else job


@router.delete("/{job_id}", responses=documented(404))
def cancel_job(job_id: str, store: StoreDep) -> Job:
    """Cancel a job. One that has ended stays as it is."""
    if store.jobs.finish(job_id, "cancelled"):
        log("job cancelled", job_id=job_id)
    return _job(store, job_id)


_EVENT = {"type": "object", "properties": {"data": {"type": "string"}}}


class EventStream(StreamingResponse):
    media_type = "text/event-stream"


@router.get(
    "/{job_id}/events",
    response_class=Response,
    responses={200: {"content": {EventStream.media_type: {"schema": _EVENT}}}, **documented(404)},
)
def watch_job(job_id: str, request: Request, store: StoreDep) -> EventStream:
    """Server-sent events. Each one's data is the whole job, and the last is its ending."""
    store.jobs.read(job_id)
    headers = {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}
    return EventStream(_events(request, store, job_id), headers=headers)


async def _events(request: Request, store: Store, job_id: str) -> AsyncIterator[str]:
    spoke = time.monotonic()
    async for changed in changes(request, store.jobs, job_id):
        if changed:
            try:
                job = await run_in_threadpool(_job, store, job_id)
            except redis.RedisError:
                return  # the caller reconnects, as after any break in the stream
            yield f"data: {job.model_dump_json()}\n\n"
            if job.status in ENDINGS:
                return
        elif time.monotonic() - spoke > _KEEP_ALIVE_SECONDS:
            yield ": still here\n\n"
        else:
            continue
        spoke = time.monotonic()


def _job(store: Store, job_id: str) -> Job:
    return Job.from_stored(job_id, store.jobs.view(job_id))
