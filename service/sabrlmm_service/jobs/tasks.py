"""Performs one task for a worker: a whole calibration, or one numbered task of a simulation's plan.
It stores the output, sums the chunks at each checkpoint, and ends the job after the last. A task
may be run twice with no harm."""

import json
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from cachetools import LRUCache

from sabrlmm.engine import Plan, Request, Sums
from sabrlmm.errors import ComputationError
from sabrlmm.model import Model, model_from
from sabrlmm_service import limits
from sabrlmm_service.build import BUILD, release_of
from sabrlmm_service.costs import MEGABYTE, spare_bytes
from sabrlmm_service.jobs.recipes import Recipe
from sabrlmm_service.jobs.stored_requests import Inputs
from sabrlmm_service.logs import log, tagged
from sabrlmm_service.memory import give_back, megabytes_in_use
from sabrlmm_service.schemas.derived import results_json
from sabrlmm_service.schemas.jobs import CalibrationResult, SimulationResult
from sabrlmm_service.settings import Settings
from sabrlmm_service.store import Store
from sabrlmm_service.store.formats import Stored
from sabrlmm_service.store.ledger import JobGoneError, Round, Task
from sabrlmm_service.store.outputs import MIXED, pack_output, unpack_output

_KEPT_MODELS, _KEPT_JOBS = 4, 8
_SECONDS_BETWEEN_REPORTS = 0.1
# Collecting garbage takes longer than a small job.
_WORTH_GIVING_BACK_MEGABYTES = 128
_FIELDS = "version", "request_id", "kind", "megabytes", "first", "finished_parts"


class DrainingError(Exception):
    """The worker is stopping, and the task would take too long to finish first."""


class _EndedError(Exception):
    """The job, or its round, ended while this task ran."""


@dataclass
class _Job:
    """What is kept between a job's tasks. Its results are `shown` as it goes, if small enough."""

    megabytes: float
    request: Request | None = None
    plan: Plan | None = None
    first: int = -1
    prepared: dict[int, Any] = field(default_factory=dict)
    shown: bool = True


class Performer:
    def __init__(self, store: Store, settings: Settings, stop: threading.Event) -> None:
        self._models, self._ledger = store.models, store.jobs
        self._inputs = Inputs(store, self._model)
        self._settings, self._stop = settings, stop
        self._loaded: LRUCache[str, Model] = LRUCache(_KEPT_MODELS)
        self._has_held_much = False
        room = spare_bytes(settings) / MEGABYTE
        self._jobs: LRUCache[str, _Job] = LRUCache(
            room, lambda job: min(max(job.megabytes, room / _KEPT_JOBS), room)
        )

    def perform(self, task: Task) -> list[Task]:
        """Returns the tasks that may be sent next."""
        opened: list[Task] = []
        with suppress(_EndedError, JobGoneError):
            stored = self._ledger.read(task.job_id, *_FIELDS)
            job = self._kept(task.job_id, float(stored.get("megabytes", 0)))
            calibrates = stored["kind"] == b"calibration"
            with tagged(request_id=stored["request_id"].decode()):
                if (version := stored["version"].decode()) != BUILD:
                    return self._restart(task, version, None if calibrates else job)
                if calibrates:
                    opened = self._calibrate(task.job_id)
                else:
                    finished = json.loads(stored.get("finished_parts", b"[]"))
                    opened = self._simulate(task, job, int(stored["first"]), finished)
        return opened + self._ledger.complete(task)

    def _kept(self, job_id: str, megabytes: float) -> _Job:
        """A new one pushes out the others that would not fit beside it, before it is built."""
        if job_id not in self._jobs:
            self._jobs[job_id] = job = _Job(megabytes)
            if megabytes > _WORTH_GIVING_BACK_MEGABYTES and self._has_held_much:
                give_back()
            self._has_held_much = megabytes > _WORTH_GIVING_BACK_MEGABYTES
            if megabytes_in_use() + megabytes > self._settings.max_process_megabytes:
                # A model that has given Greeks keeps their set-up, which no job accounts for.
                self._loaded.clear()
                self.forget_all()
                self._jobs[job_id] = job
        return self._jobs[job_id]

    def forget_all(self) -> None:
        """For when there is nothing to do, or no room."""
        self._jobs.clear()
        give_back()

    def _restart(self, task: Task, version: str, job: _Job | None) -> list[Task]:
        """Chunks from two builds do not belong together, so those done so far are dropped."""
        if release_of(version) > release_of(BUILD):
            raise ComputationError(MIXED)
        log("job restarted after an upgrade or a restore", earlier=version)
        first = self._round(Plan(self._request(task.job_id), {})) if job else Round()
        if (opened := self._ledger.restart(task, first)) is None:
            raise ComputationError(MIXED)
        return opened

    def _round(self, plan: Plan) -> Round:
        return Round.of(plan, self._ledger.live_workers())

    def _calibrate(self, job_id: str) -> list[Task]:
        recipe = Recipe.from_stored(self._stored(job_id).value)
        desk = self._ledger.read(job_id).get("owner", b"").decode()
        # Another desk's job may have made it, or a worker that died just after storing it.
        if not self._models.own(recipe.model_id, desk):
            start, threads = recipe.request.warm_start, self._settings.calibration_threads
            model = recipe.calibrate(
                self._model(start) if start else None, self._reporter(job_id), threads
            )
            self._models.put(model, recipe.model_id, desk)
        return self._succeed(
            job_id, CalibrationResult(model_id=recipe.model_id).model_dump_json().encode()
        )

    def _reporter(self, job_id: str) -> Callable[[float], None]:
        """For a long task. It stops that if need be."""
        reported = 0.0

        def progress(share: float) -> None:
            nonlocal reported
            if self._stop.is_set():
                raise DrainingError
            if time.monotonic() - reported > _SECONDS_BETWEEN_REPORTS:
                reported = time.monotonic()
                if not self._ledger.report(job_id, min(float(share), 0.99)):
                    raise _EndedError

        return progress

    def _simulate(self, task: Task, job: _Job, first: int, finished: Any) -> list[Task]:
        if (number := int(task.name) - first) < 0:
            raise _EndedError
        if job.plan is None or job.first != first:
            job.plan, job.request = None, job.request or self._request(task.job_id)
            answers = self._ledger.answers(task.job_id)
            # The answers are this round's only if it has not ended meanwhile.
            if int(self._ledger.read(task.job_id, "first")["first"]) != first:
                raise _EndedError
            job.plan, job.first, job.prepared = (
                Plan(job.request, unpack_output(answers) if answers else {}),
                first,
                {},
            )
        plan = job.plan
        plan.valuation.heed = partial(self._reporter(task.job_id), 0.0)
        for needed in set(needs := plan.needs(number)) - job.prepared.keys():
            job.prepared[needed] = self._part(task, first + needed)
        output = pack_output(plan.perform(number, [job.prepared[each] for each in needs], finished))
        counts = self._ledger.record(task, output)
        while counts and counts[0] < (count := plan.next_checkpoint(counts[0])) <= counts[1]:
            # A checkpoint drops its chunks as it replaces "merged". So if they are still there
            # after "merged" is read, that was the sum of those before them.
            chunks = range(first + plan.preparations + counts[0], first + plan.preparations + count)
            try:
                sums = self._part(task, "merged") if counts[0] else plan.no_sums
                if not self._ledger.has_part(task.job_id, str(chunks[0])):
                    raise _EndedError
                sums = plan.checkpoint(
                    sums,
                    (self._part(task, each) for each in chunks),
                    lambda k: self._part(task, first + k),
                )
            except _EndedError:  # another worker has got there first
                before, counts = counts, self._ledger.record(task, output)
                if counts and counts[0] == before[0]:
                    raise ComputationError(
                        "the store has lost some of this job's paths; submit it again"
                    ) from None
                continue
            if sums.is_last:
                return self._end_round(task, job, plan, sums)
            self._publish(task, job, plan, sums)
            counts = count, counts[1]
        return []

    def _end_round(self, task: Task, job: _Job, plan: Plan, sums: Sums) -> list[Task]:
        if plan.is_final:
            result = plan.result(sums)
            marks = {"results": [{"pv": each.pv, "std_error": each.std_error} for each in result]}
            text = results_json(SimulationResult, vars(result))
            return self._succeed(task.job_id, text, result.paths, json.dumps(marks).encode())
        assert job.request is not None
        answers, job.plan = plan.answers(sums), None
        return self._ledger.next_round(
            task, pack_output(answers), self._round(Plan(job.request, answers))
        )

    def _publish(self, task: Task, job: _Job, plan: Plan, sums: Sums) -> None:
        text, paths = b"", 0
        if plan.has_partial_results and job.shown:
            result = plan.result(sums)
            text, paths = results_json(SimulationResult, vars(result)), result.paths
        if len(text) > limits.PARTIAL_RESULT_BYTES:
            job.shown, text = False, b""
        self._ledger.publish(task, text, pack_output(sums), sums.chunks, paths, plan.finished(sums))

    def _succeed(
        self, job_id: str, result: bytes, paths: int = 0, marks: bytes = b""
    ) -> list[Task]:
        opened = self._ledger.finish(job_id, "succeeded", result, paths, marks)
        self._jobs.pop(job_id, None)
        if opened is not None:
            log("job succeeded", paths=paths)
        return opened or []

    def _request(self, job_id: str) -> Request:
        return self._inputs.request(self._stored(job_id))

    def _stored(self, job_id: str) -> Stored:
        if (stored := self._ledger.request(job_id)) is None:
            raise _EndedError
        return stored

    def _part(self, task: Task, name: int | str) -> Any:
        if not (stored := self._ledger.part(task.job_id, str(name))):
            raise _EndedError
        return unpack_output(stored)

    def _model(self, model_id: str, field: str = "model_id") -> Model:
        if model_id not in self._loaded:
            self._loaded[model_id] = model_from(self._models.for_job(model_id, field))
        return self._loaded[model_id]
