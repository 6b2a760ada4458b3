"""What a worker does for each kind of task. Any task may be run twice, to no ill effect."""

import json
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from sabrlmm.errors import ComputationError
from sabrlmm.files.stored import model_from
from sabrlmm.model import Model
from sabrlmm.risk.run import RiskRun
from sabrlmm.risk.solving.solver import SHARE_OF_A_SOLVE
from sabrlmm.simulation.chunked import merge, next_checkpoint
from sabrlmm_service import limits
from sabrlmm_service.build import BUILD, release_of
from sabrlmm_service.costs.job import job_cost
from sabrlmm_service.jobs.needs import Needs, calibration_needs, simulation_needs
from sabrlmm_service.jobs.recipes import Recipe
from sabrlmm_service.jobs.room import Room
from sabrlmm_service.jobs.runs import run_for, solver_for
from sabrlmm_service.jobs.stored_requests import current_request
from sabrlmm_service.jobs.upgrade import DEFAULTS_MOVED
from sabrlmm_service.logs import log, tagged
from sabrlmm_service.schemas.jobs import CalibrationResult, JobRequest, SimulationResult
from sabrlmm_service.settings import Settings
from sabrlmm_service.store import Store
from sabrlmm_service.store.formats import Arrays, Stored, pack_arrays, unpack_arrays
from sabrlmm_service.store.ledger import JobGoneError, Task

T = TypeVar("T")

_KEPT_MODELS, _KEPT_RUNS = 4, 8
_SECONDS_BETWEEN_REPORTS = 0.1
_MADE_BY = "__version__"
_MIXED = "workers of two builds shared this job; upgrade them all, and submit it again"


class DrainingError(Exception):
    """The worker is stopping, and the task would take too long to finish first."""


class _EndedError(Exception):
    """The job was cancelled or finished while this task ran."""


class _CheckedError(Exception):
    """Another worker has merged these chunks, or the job has ended."""


@dataclass
class _Ready:
    """A job's run, kept between its tasks. Its results are `shown` as it goes, if small enough."""

    model: Model
    run: RiskRun
    shown: bool = True
    prepared: Arrays | None = None


class _Kept(dict[str, T]):
    """The `most` items that were used last, by id."""

    def __init__(self, most: int) -> None:
        self._most = most

    def use(self, item_id: str, make: Callable[[], T]) -> T:
        self[item_id] = item = self.pop(item_id, None) or make()
        for oldest in list(self)[: -self._most]:
            self.pop(oldest, None)
        return item


class Performer:
    def __init__(self, store: Store, settings: Settings, stop: threading.Event) -> None:
        self._models, self._ledger = store.models, store.jobs
        self._settings, self._stop = settings, stop
        self._loaded, self._ready = _Kept[Model](_KEPT_MODELS), _Kept[_Ready](_KEPT_RUNS)
        self._room = Room(settings.max_process_megabytes, self._clear)

    def perform(self, task: Task) -> list[Task]:
        """Returns the tasks that may be sent next."""
        names = "version", "request_id", "kind", "uses", "megabytes"
        opened: list[Task] = []
        with suppress(_EndedError, JobGoneError):
            job = self._ledger.read(task.job_id, *names)
            version, calibrates = job["version"].decode(), job["kind"] == b"calibration"
            megabytes = float(job.get("megabytes", 0))
            room = self._room.taken(task.job_id, job["uses"].decode(), megabytes)
            with tagged(request_id=job["request_id"].decode()), room:
                if version != BUILD:
                    return self._restart(task, version, calibrates)
                if not calibrates and self._prepare(task.job_id).run.is_unsolved:
                    return self._solve(task)
                opened = self._calibrate(task.job_id) if calibrates else self._simulate(task)
        return opened + self._ledger.complete(task)

    def forget_ended(self) -> None:
        """Let go of the runs of jobs that have ended."""
        for job_id in list(self._ready):
            if not self._ledger.is_unfinished(job_id):
                self._ready.pop(job_id, None)

    def _clear(self, spared: set[str]) -> None:
        for kept in (self._ready, self._loaded):
            for item_id in set(kept) - spared:
                kept.pop(item_id, None)

    def _restart(self, task: Task, version: str, calibrates: bool) -> list[Task]:
        """Chunks from two builds do not belong together, so those done so far are dropped."""
        if release_of(version) > release_of(BUILD):
            raise ComputationError(_MIXED)
        log("job restarted after an upgrade or a restore", earlier=version)
        if calibrates:
            recipe = Recipe.from_stored(self._stored(task.job_id).value)
            needs = calibration_needs(recipe.check_calibration(), recipe.model_id, 0)
        else:
            needs = self._needs(task.job_id, self._prepare(task.job_id))
        if (opened := self._ledger.restart(task, needs.plan)) is None:
            raise ComputationError(_MIXED)
        return opened

    def _needs(self, job_id: str, ready: _Ready) -> Needs:
        # It was accepted, so today's limits do not apply.
        cost = job_cost(ready.model, self._request(job_id), None)
        return simulation_needs(ready.run, cost, self._ledger.live_workers())

    def _solve(self, task: Task) -> list[Task]:
        job_id, request = task.job_id, self._request(task.job_id)
        solver = solver_for(self._model_for(job_id, request.model_id), request)
        assert solver is not None
        report, simulation = self._reporter(job_id, SHARE_OF_A_SOLVE), request.simulation.to_core()
        solved = solver.by_simulation(simulation, request.flows, report)
        answer = [solved.value, solved.std_error or 0.0]
        plan = self._needs(job_id, self._built(job_id, answer)).plan
        return self._ledger.solved(task, json.dumps(answer), SHARE_OF_A_SOLVE, plan)

    def _reporter(self, job_id: str, whole: float) -> Callable[[float], None]:
        """For one long task, which makes up that share of its job. It stops the task if need be."""
        reported = 0.0

        def progress(share: float) -> None:
            nonlocal reported
            if self._stop.is_set():
                raise DrainingError
            if time.monotonic() - reported > _SECONDS_BETWEEN_REPORTS:
                reported = time.monotonic()
                if not self._ledger.report(job_id, min(whole * float(share), 0.99)):
                    raise _EndedError

        return progress

    def _calibrate(self, job_id: str) -> list[Task]:
        recipe = Recipe.from_stored(self._stored(job_id).value)
        progress = self._reporter(job_id, 1.0)
        desk = self._ledger.read(job_id).get("owner", b"").decode()
        # Another desk's job may have made it, or a worker that died just after storing it.
        if not self._models.own(recipe.model_id, desk):
            start, threads = recipe.request.warm_start, self._settings.calibration_threads
            model = recipe.calibrate(self._model(start) if start else None, progress, threads)
            self._models.put(model, recipe.model_id, desk)
        result = CalibrationResult(model_id=recipe.model_id)
        return self._succeed(job_id, result.model_dump_json().encode())

    def _simulate(self, task: Task) -> list[Task]:
        job_id, ready, number = task.job_id, self._prepare(task.job_id), int(task.name)
        run, first = ready.run, ready.run.preparation_count
        if number < first:
            part = _packed(run.prepare(number))
        else:
            finished = self._ledger.read(job_id, "finished_trades").get("finished_trades", b"[]")
            part = _packed(
                run.chunk(number - first, self._prepared(job_id, ready), json.loads(finished))
            )
        checked, arrived = self._ledger.record(task, part) or (0, 0)
        while checked < (length := next_checkpoint(checked, run.chunk_count)) <= arrived:
            # A checkpoint drops its chunks as it replaces "merged". So if they are still there
            # after "merged" is read, that was the sum of those before them.
            names = ["merged"] if checked else []
            names += map(str, range(first + checked, first + length))
            try:
                sums = merge(self._parts(job_id, names))
            except _CheckedError:
                if (counts := self._ledger.record(task, part)) is None:
                    break
                if counts[0] == checked:
                    lost = "the store has lost some of this job's paths; submit it again"
                    raise ComputationError(lost) from None
                checked, arrived = counts
            else:
                if (opened := self._check(job_id, ready, sums, length)) is not None:
                    return opened
                checked = length
        return []

    def _check(self, job_id: str, ready: _Ready, sums: Arrays, length: int) -> list[Task] | None:
        """End the job on the sums of its first `length` chunks; or show what they give, and
        return None."""
        sums, finished, is_last = ready.run.checkpoint(sums)
        is_last |= length == ready.run.chunk_count
        paths, text = int(sums["counts"][0]), b""
        if is_last or ready.shown:
            text = SimulationResult.json_of(ready.run.combine([sums]))
        if is_last:
            return self._succeed(job_id, text, paths)
        if len(text) > limits.PARTIAL_RESULT_BYTES:
            ready.shown, text = False, b""
        self._ledger.publish(job_id, text, _packed(sums), length, paths, finished)
        return None

    def _succeed(self, job_id: str, result: bytes, paths: int = 0) -> list[Task]:
        opened = self._ledger.finish(job_id, "succeeded", result, paths)
        self._ready.pop(job_id, None)
        if opened is not None:
            log("job succeeded", paths=paths)
        return opened or []

    def _request(self, job_id: str) -> JobRequest:
        stored = self._stored(job_id)
        return JobRequest(**current_request(stored, lambda each: self._model(each).market))

    def _model_for(self, job_id: str, model_id: str) -> Model:
        """A job that was accepted while any curve was extended by default still extends them."""
        model = self._model(model_id)
        if self._stored(job_id).format >= DEFAULTS_MOVED:
            return model
        return replace(model, market=replace(model.market, extrapolate_curves=True))

    def _stored(self, job_id: str) -> Stored:
        if (stored := self._ledger.request(job_id)) is None:
            raise _EndedError
        return stored

    def _parts(self, job_id: str, names: Sequence[int | str]) -> Iterator[Arrays]:
        """One at a time, so that memory does not grow with their number."""
        for name in names:
            if not (stored := self._ledger.part(job_id, str(name))):
                raise _CheckedError
            part = unpack_arrays(stored)
            # Another build's worker may have handed in a chunk after its job was restarted.
            if str(part.pop(_MADE_BY, "")) != BUILD:
                raise ComputationError(_MIXED)
            yield part

    def _model(self, model_id: str) -> Model:
        return self._loaded.use(model_id, lambda: model_from(self._ledger.model_for_job(model_id)))

    def _prepare(self, job_id: str) -> _Ready:
        """A run that has yet to solve is not kept, as another worker may find its answer."""

        def build() -> _Ready:
            answer = self._ledger.read(job_id, "solved").get("solved", b"null")
            return self._built(job_id, json.loads(answer))

        if (ready := self._ready.use(job_id, build)).run.is_unsolved:
            self._ready.pop(job_id, None)
        return ready

    def _built(self, job_id: str, answer: Sequence[float] | None) -> _Ready:
        request = self._request(job_id)
        model, before = self._model_for(job_id, request.model_id), request.explain_from
        earlier = self._model_for(job_id, before) if before else None
        run = run_for(model, earlier, request, answer=answer)
        return _Ready(model, run)

    def _prepared(self, job_id: str, ready: _Ready) -> Arrays:
        if ready.prepared is None:
            try:
                ready.prepared = merge(self._parts(job_id, range(ready.run.preparation_count)))
            except _CheckedError:
                raise _EndedError from None
        return ready.prepared


def _packed(arrays: Arrays) -> bytes:
    return pack_arrays(arrays | {_MADE_BY: np.array(BUILD)})
