"""/v1/events: one stream of server-sent events, for changes to any of the caller's jobs and for
names that move. Each stream polls the store and sends what differs from its last look."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import suppress
from typing import Any

import redis
from fastapi import APIRouter, Request, Response
from fastapi.responses import StreamingResponse
from starlette.concurrency import run_in_threadpool

from sabrlmm_service.api.dependencies import OwnerDep, StoreDep
from sabrlmm_service.api.routing import Route
from sabrlmm_service.schemas.jobs import JobSummary
from sabrlmm_service.schemas.names import Name
from sabrlmm_service.store import Store
from sabrlmm_service.store.ledger import ENDINGS

router = APIRouter(prefix="/events", tags=["jobs"], route_class=Route)

# Proxies drop a stream that stays silent for long.
KEEP_ALIVE_SECONDS = 15
_PAUSE_SECONDS = 0.1


class EventStream(StreamingResponse):
    media_type = "text/event-stream"

    def __init__(self, events: AsyncIterator[str | bytes]) -> None:
        super().__init__(events, headers={"Cache-Control": "no-cache", "X-Accel-Buffering": "no"})


_EVENT = {"type": "object", "properties": {"data": {"type": "string"}}}
EVENT_REPLY: dict[int | str, Any] = {200: {"content": {EventStream.media_type: {"schema": _EVENT}}}}


class _News:
    """What has changed in the store since the last look."""

    def __init__(self, store: Store, owner: str) -> None:
        self._store, self._owner, counters = store, owner, store.jobs.counters()
        self._accepted, self._moves = counters.get("accepted", 0), counters.get("name_moves", 0)
        self._jobs: dict[str, object] = dict.fromkeys(store.job_lists.unfinished(owner))
        self._names = {name: each["moves"][0] for name, each in store.names.all().items()}

    def events(self) -> str:
        return "".join((*self._of_jobs(), *self._of_names()))

    def _of_jobs(self) -> Iterator[str]:
        new = self._store.job_lists.accepted_since(self._accepted, self._owner)
        self._accepted = max(new.values(), default=self._accepted)
        jobs = self._store.job_lists.summaries(list(self._jobs | new))
        for job_id, job in jobs.items():
            if job != self._jobs.get(job_id):
                summary = JobSummary.from_stored(job_id, job)
                yield f"event: job\ndata: {summary.model_dump_json()}\n\n"
        self._jobs = {k: job for k, job in jobs.items() if job["status"].decode() not in ENDINGS}

    def _of_names(self) -> Iterator[str]:
        before, self._moves = self._moves, self._store.jobs.counters().get("name_moves", 0)
        for name, each in self._store.names.all().items() if self._moves != before else ():
            if each["moves"][0] != self._names.get(name):
                self._names[name] = each["moves"][0]
                yield f"event: name\ndata: {Name.from_stored(name, each).model_dump_json()}\n\n"


@router.get("", response_class=Response, responses=EVENT_REPLY)
def watch_all(request: Request, store: StoreDep, owner: OwnerDep) -> Response:
    """Server-sent events. A `job` has a job of yours that has changed, without its result. A `name`
    has one that has moved. It begins with your unfinished jobs."""
    return EventStream(_events(request, _News(store, owner)))


async def _events(request: Request, news: _News) -> AsyncIterator[str]:
    yield ": listening\n\n"
    spoke = time.monotonic()
    # After a break in the stream the caller connects again, and hears of the outage.
    with suppress(redis.RedisError):
        while not (request.app.state.closing or await request.is_disconnected()):
            events = await run_in_threadpool(news.events)
            if events or time.monotonic() - spoke > KEEP_ALIVE_SECONDS:
                yield events or ": still here\n\n"
                spoke = time.monotonic()
            await asyncio.sleep(_PAUSE_SECONDS)
