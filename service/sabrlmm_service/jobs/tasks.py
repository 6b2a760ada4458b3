"""What a worker does for each kind of task. Any task may be run twice, to no ill effect."""

import re
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np

from sabrlmm.errors import ComputationError
from sabrlmm.model import Model
from sabrlmm.risk.run import RiskRun
from sabrlmm.simulation.chunked import merge, next_checkpoint
from sabrlmm_service.jobs.recipes import Recipe
from sabrlmm_service.jobs.runs import run_for
from sabrlmm_service.logs import log, tagged
from sabrlmm_service.schemas.jobs import CalibrationResult, JobRequest, SimulationResult
from sabrlmm_service.settings import Settings
from sabrlmm_service.store import Store
from sabrlmm_service.store.formats import Arrays, Document, pack_arrays, unpack, unpack_arrays
from sabrlmm_service.store.ledger import VERSION, Task
from sabrlmm_service.store.models import model_from

_KEPT_READY = 4
_SECONDS_BETWEEN_REPORTS = 0.1
_MADE_BY = "__version__"
_MIXED = "workers of two releases shared this job; upgrade them all, and submit it again"


class DrainingError(Exception):
    """The worker is stopping, and the task would take too long to finish first."""


class _EndedError(Exception):
    """The job was cancelled or finished while this task ran."""


class Performer:
    def __init__(self, store: Store, settings: Settings, stop: threading.Event) -> None:
        self._models = store.models
        self._ledger = store.jobs
        self._threads = settings.calibration_threads
        self._stop = stop
        self._model = lru_cache(_KEPT_READY)(self._load_model)
        self._run = lru_cache(_KEPT_READY)(self._load_run)
        self._prepared = lru_cache(_KEPT_READY)(self._load_prepared)

    def perform(self, task: Task) -> list[Task]:
        """Returns the tasks that may be sent next."""
        job = self._ledger.read(task.job_id, "version", "request_id", "kind")
        version, calibrates = job["version"].decode(), job["kind"] == b"calibration"
        with tagged(request_id=job["request_id"].decode()), suppress(_EndedError):
            if version != VERSION:
                return self._restart(task, version, calibrates)
            if calibrates:
                self._calibrate(task.job_id)
            else:
                self._simulate(task)
        return self._ledger.complete(task)

    def _restart(self, task: Task, version: str, calibrates: bool) -> list[Task]:
        """Chunks from two versions do not belong together, so those done so far are dropped."""
        if _release(version) > _release(VERSION):
            raise ComputationError(_MIXED)
        log("job restarted after an upgrade", earlier=version)
        if calibrates:
            recipe = Recipe.from_stored(self._request(task.job_id))
            return self._ledger.restart(task, 0, 1, recipe.model_id)
        run = self._run(task.job_id)
        return self._ledger.restart(task, run.preparation_count, run.chunk_count, "")

    def _calibrate(self, job_id: str) -> None:
        recipe = Recipe.from_stored(self._request(job_id))
        reported = 0.0

        def progress(share: float) -> None:
            nonlocal reported
            if self._stop.is_set():
                raise DrainingError
            if time.monotonic() - reported > _SECONDS_BETWEEN_REPORTS:
                reported = time.monotonic()
                if not self._ledger.report(job_id, min(float(share), 0.99)):
                    raise _EndedError

        # A worker that died just after storing the model has left nothing to do.
        if not self._models.touch(recipe.model_id):
            start = recipe.request.warm_start
            model = recipe.calibrate(self._model(start) if start else None, progress, self._threads)
            self._models.put(model, recipe.model_id)
        self._succeed(job_id, CalibrationResult(model_id=recipe.model_id).model_dump_json())

    def _simulate(self, task: Task) -> None:
        run, number = self._run(task.job_id), int(task.name)
        first = run.preparation_count
        if number < first:
            output = run.prepare(number)
        else:
            finished = self._ledger.finished_trades(task.job_id)
            output = run.chunk(number - first, self._prepared(task.job_id), finished)
        part = _packed(output)
        checked, arrived = self._ledger.record(task, part) or (0, 0)
        while checked < (length := next_checkpoint(checked, run.chunk_count)) <= arrived:
            # One read, so while these chunks are there, "merged" is the sum of those before them.
            names = ["merged"] if checked else []
            names += map(str, range(first + checked, first + length))
            if (parts := self._parts(task.job_id, names)) is not None:
                self._check(task.job_id, run, merge(parts), length)
                checked = length
            elif (counts := self._ledger.record(task, part)) is None:
                return
            elif counts[0] == checked:
                raise ComputationError(
                    "the store has lost some of this job's paths; submit it again"
                )
            else:  # another worker has checked them
                checked, arrived = counts

    def _check(self, job_id: str, run: RiskRun, sums: Arrays, length: int) -> None:
        """End the job on the sums of its first `length` chunks, or show what they give."""
        sums, finished, is_last = run.checkpoint(sums)
        reply = SimulationResult.of(run.combine([sums]))
        text = reply.model_dump_json()
        if length == run.chunk_count or is_last:
            self._succeed(job_id, text, reply.paths)
        else:
            self._ledger.publish(
                job_id, text.encode(), _packed(sums), length, reply.paths, finished
            )

    def _succeed(self, job_id: str, result: str, paths: int = 0) -> None:
        if self._ledger.finish(job_id, "succeeded", result.encode(), paths):
            log("job succeeded", paths=paths)

    def _request(self, job_id: str) -> Document:
        stored = self._ledger.read(job_id, "request").get("request")
        if stored is None:
            raise _EndedError
        return unpack(stored)

    def _parts(self, job_id: str, names: Sequence[int | str]) -> list[Arrays] | None:
        stored = self._ledger.parts(job_id, list(map(str, names))) if names else []
        if stored is None:
            return None
        parts = list(map(unpack_arrays, stored))
        # An earlier release's worker may have handed in a chunk after its job was restarted.
        if any(str(part.pop(_MADE_BY, "")) != VERSION for part in parts):
            raise ComputationError(_MIXED)
        return parts

    def _load_model(self, model_id: str) -> Model:
        return model_from(self._ledger.model_for_job(model_id))

    def _load_run(self, job_id: str) -> RiskRun:
        request = JobRequest(**self._request(job_id))
        return run_for(self._model(request.model_id), request)

    def _load_prepared(self, job_id: str) -> Arrays:
        parts = self._parts(job_id, range(self._run(job_id).preparation_count))
        if parts is None:
            raise _EndedError
        return merge(parts)


def _packed(arrays: Arrays) -> bytes:
    return pack_arrays(arrays | {_MADE_BY: np.array(VERSION)})


def _release(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)]
