"""Accepting work: it is checked, written to the ledger, and only then announced to workers."""

import hashlib
import logging

import redis

from sabrlmm.errors import InputError
from sabrlmm.model import Model
from sabrlmm_service.jobs.queues import Queues
from sabrlmm_service.jobs.recipes import Recipe
from sabrlmm_service.jobs.runs import run_for
from sabrlmm_service.logs import log
from sabrlmm_service.schemas.jobs import JobRequest
from sabrlmm_service.settings import Settings
from sabrlmm_service.store import Store
from sabrlmm_service.store.formats import content_id
from sabrlmm_service.store.ledger import Order

# Jobs of up to this many core-seconds have a lane of their own, which long ones never hold up.
_SHORT_CORE_SECONDS = 3.0


class Intake:
    def __init__(self, store: Store, settings: Settings) -> None:
        self._store = store
        self._most_work = settings.max_job_core_seconds
        self._queues = Queues(store.client)

    def calibration(self, recipe: Recipe) -> str | None:
        """The job that makes the model, shared with equal requests, or None if it is made."""
        recipe.check_calibration()
        order = Order(
            kind="calibration",
            lane="calibration",
            request=recipe.stored(),
            uses_model=recipe.request.warm_start or "",
            makes_model=recipe.model_id,
            claim=f"model:{recipe.model_id}",
        )
        return self._store.jobs.claimant(order.claim) or self._accept(order)

    def earlier(self, request: JobRequest, key: str | None) -> str | None:
        """The job that was accepted under this idempotency key, if any."""
        job_id = self._store.jobs.claimant(_claim(key)) if key else None
        if job_id:
            fingerprint = self._store.jobs.read(job_id, "fingerprint")["fingerprint"]
            if fingerprint.decode() != _fingerprint(request):
                raise InputError(
                    "this key was used for a different request; send a new key with each new one",
                    "Idempotency-Key",
                )
        return job_id

    def simulation(self, model: Model, request: JobRequest, key: str | None) -> str:
        run = run_for(model, request)
        if run.work > self._most_work:
            raise InputError(
                f"this is about {run.work:,.0f} core-seconds of work, and a job may have "
                f"{self._most_work:,g}; ask for fewer paths or steps, or split the trades",
                "simulation",
                "paths",
            )
        order = Order(
            kind="simulation",
            lane="short" if run.work <= _SHORT_CORE_SECONDS else "long",
            request=request.model_dump(mode="json", exclude_none=True),
            preparations=run.preparation_count,
            chunks=run.chunk_count,
            uses_model=request.model_id,
            claim=_claim(key) if key else "",
            fingerprint=_fingerprint(request) if key else "",
        )
        job_id = self._accept(order)
        assert job_id is not None
        # Another request with this key may have got in first, and must then have been the same.
        return self.earlier(request, key) or job_id

    def _accept(self, order: Order) -> str | None:
        self._store.require_room()
        job_id, tasks = self._store.jobs.create(order)
        if tasks:
            log("job accepted", job_id=job_id, queue=order.lane)
        try:
            self._queues.send(tasks)
        except redis.RedisError as error:
            # The job is in the ledger, so it is accepted; a worker's sweep will send its tasks.
            log("job not announced", logging.WARNING, job_id=job_id, cause=str(error))
        return job_id


def _claim(key: str) -> str:
    return "key:" + hashlib.sha256(key.encode()).hexdigest()


def _fingerprint(request: JobRequest) -> str:
    return content_id(request.model_dump(mode="json", exclude_defaults=True))
