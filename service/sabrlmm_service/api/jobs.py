"""/v1/jobs: simulations, and the calibrations that POST /v1/models starts."""

import time
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Annotated

import pydantic_core
import redis
from fastapi import APIRouter, Header, Query, Request, Response
from starlette.concurrency import iterate_in_threadpool, run_in_threadpool

from sabrlmm.market import Market
from sabrlmm_service import limits
from sabrlmm_service.api.dependencies import (
    HotModelsDep,
    IntakeDep,
    OwnerDep,
    SettingsDep,
    StoreDep,
)
from sabrlmm_service.api.downloads import RESULT_REPLY, Download, results_file
from sabrlmm_service.api.events import EVENT_REPLY, KEEP_ALIVE_SECONDS, EventStream
from sabrlmm_service.api.ids import JobIdDep, with_whole_ids
from sabrlmm_service.api.job_replies import JobReply
from sabrlmm_service.api.pages import Limit
from sabrlmm_service.api.problems import documented
from sabrlmm_service.api.routing import LIGHT_REPLY_BYTES, Route, followed_by, hand_over, to_follow
from sabrlmm_service.api.watching import Wait, changes, wait_for_end
from sabrlmm_service.costs import is_light, within_limits
from sabrlmm_service.errors import NotFoundError
from sabrlmm_service.jobs.intake import IdempotencyKey
from sabrlmm_service.jobs.stored_requests import Inputs, current_request
from sabrlmm_service.schemas.jobs import Job, JobPage, JobRequest, JobSummary
from sabrlmm_service.store import Store
from sabrlmm_service.store.ledger import ENDINGS, Status

router = APIRouter(prefix="/jobs", tags=["jobs"], route_class=Route)

_LAST_EVENT = "end"


async def _after_simulation(request: Request, accepted: Response, seconds: float) -> Response:
    store, location = request.app.state.store, accepted.headers["location"]
    job_id = location.rpartition("/")[2]
    await wait_for_end(request, store.jobs, job_id, seconds)
    try:
        job = await run_in_threadpool(_job, store, job_id)
    except redis.RedisError:  # the job was accepted, so the reply still says so
        return accepted
    return job.response(200 if job.status in ENDINGS else 202, {"Location": location})


@router.post(
    "",
    status_code=202,
    response_model=Job,
    responses={
        200: {"model": Job, "description": "It ended within `wait`."},
        **documented(404, 429),
    },
)
@followed_by(_after_simulation)
def create_job(
    body: JobRequest,
    store: StoreDep,
    intake: IntakeDep,
    hot_models: HotModelsDep,
    settings: SettingsDep,
    owner: OwnerDep,
    idempotency_key: Annotated[
        str | None,
        Header(alias="Idempotency-Key", max_length=255, description="A repeat gets the same job."),
    ] = None,
    wait: Wait = 0,
) -> Response:
    """Price trades by simulation, on shared paths."""
    # A repeat is judged as it was written, so it gets the same job even if a name has moved since.
    claim = IdempotencyKey.of(body, idempotency_key, owner)
    if not (job_id := intake.claimant(claim)):
        hand_over(body.has_measures or body.book_id is not None)
        with body.form_first():
            body = with_whole_ids(store, body, owner)
            asked = body.request(hot_models.get(body.model_id), Inputs(store, hot_models.get).find)
            hand_over(not is_light(within_limits(asked, settings)))
            job_id = intake.simulation(body, asked, claim, owner)
    return to_follow(_job(store, job_id).response(202, {"Location": f"/v1/jobs/{job_id}"}), wait)


@router.get("")
def list_jobs(
    store: StoreDep,
    owner: OwnerDep,
    limit: Limit = 50,
    cursor: Annotated[
        str | None, Query(pattern="^[0-9]{1,15}$", description="The last page's `next_cursor`.")
    ] = None,
    label: Annotated[
        str | None, Query(max_length=limits.TEXT, description="Only jobs with just this label.")
    ] = None,
    status: Annotated[Status | None, Query(description="Only jobs in this state.")] = None,
) -> JobPage:
    """Jobs, newest first, without their results. A named key sees its own."""
    wanted = {name: value for name, value in (("label", label), ("status", status)) if value}
    jobs, following = store.job_lists.page(limit, int(cursor) if cursor else None, owner, **wanted)
    return JobPage(
        jobs=[JobSummary.from_stored(job_id, job) for job_id, job in jobs.items()],
        next_cursor=None if following is None else str(following),
    )


@router.get("/{job_id}", response_model=Job, responses=documented(404) | RESULT_REPLY)
async def get_job(
    job_id: JobIdDep,
    request: Request,
    store: StoreDep,
    table: Download,
    owner: OwnerDep,
    wait: Wait = 0,
) -> Response:
    """A job's state, and its result or the result so far. Or its tables, as CSV or xlsx."""
    if wait:
        await run_in_threadpool(store.jobs.read, job_id, owner=owner)
        await wait_for_end(request, store.jobs, job_id, wait)

    def reply() -> Response:
        job = _job(store, job_id, owner)
        hand_over(bool(table or job.is_parsed) and job.result_bytes > LIGHT_REPLY_BYTES / 8)
        if table:
            return results_file(job.result(), table, job.about())
        return job.response()

    return await run_in_threadpool(reply)


@router.get("/{job_id}/request", response_model=JobRequest, responses=documented(404))
def get_job_request(
    job_id: JobIdDep, store: StoreDep, hot_models: HotModelsDep, owner: OwnerDep
) -> Response:
    """What a simulation was asked, with whole ids in place of any names, and with any default that
    has moved since written out. It can be posted again."""

    def market_of(model_id: str) -> Market | None:
        with suppress(NotFoundError):
            return hot_models.get(model_id).market
        return None

    large = "asked.bytes", "request.bytes"
    hand_over(not store.jobs.read(job_id, *large, owner=owner).keys().isdisjoint(large))
    request = current_request(store.jobs.asked(job_id, owner), market_of)
    return Response(pydantic_core.to_json(request), media_type="application/json")


@router.delete("/{job_id}", response_model=Job, responses=documented(404))
def cancel_job(
    job_id: str,
    store: StoreDep,
    intake: IntakeDep,
    owner: OwnerDep,
    purge: Annotated[
        bool, Query(description="Also forget the job, and free its result. The reply has none.")
    ] = False,
) -> Response:
    """Cancel a job. One that has ended stays as it is, unless it is purged."""
    store.jobs.read(job_id, owner=owner)
    intake.cancel(job_id)
    if not purge:
        return _job(store, job_id).response()
    job = JobReply(store.jobs, job_id, store.jobs.summary(job_id))
    store.jobs.purge(job_id)
    return job.response()


@router.get(
    "/{job_id}/events",
    response_class=Response,
    responses={
        **EVENT_REPLY,
        204: {"description": "The caller has had the last event."},
        **documented(404),
    },
)
def watch_job(
    job_id: str,
    request: Request,
    store: StoreDep,
    owner: OwnerDep,
    last_event: Annotated[
        str | None,
        Header(alias="Last-Event-ID", description="A browser sends it as it connects again."),
    ] = None,
) -> Response:
    """Server-sent events. Each one's data is the whole job, and the last is its ending."""
    store.jobs.read(job_id, owner=owner)
    if last_event == _LAST_EVENT:  # only this status makes a browser stop
        return Response(status_code=204)
    return EventStream(_events(request, store, job_id))


async def _events(request: Request, store: Store, job_id: str) -> AsyncIterator[str | bytes]:
    spoke = time.monotonic()
    # After a break in the stream the caller connects again, and hears of an outage or a purge.
    with suppress(redis.RedisError, NotFoundError):
        async for changed in changes(request, store.jobs, job_id):
            if changed:
                job = await run_in_threadpool(_job, store, job_id)
                yield "data: "
                async for piece in iterate_in_threadpool(job.pieces()):
                    yield piece
                yield "\n\n"
                if job.status in ENDINGS:
                    yield f"id: {_LAST_EVENT}\n\n"
                    return
            elif time.monotonic() - spoke > KEEP_ALIVE_SECONDS:
                yield ": still here\n\n"
            else:
                continue
            spoke = time.monotonic()


def _job(store: Store, job_id: str, owner: str = "") -> JobReply:
    return JobReply(store.jobs, job_id, store.jobs.view(job_id, owner))
