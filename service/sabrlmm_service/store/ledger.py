"""Jobs and their tasks. The ledger is the truth; a message on a queue only prompts a worker."""

import json
import uuid
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from importlib.resources import files
from typing import Any, Literal, cast, get_args

import redis

from sabrlmm_service.errors import NotFoundError, QueueFullError
from sabrlmm_service.logs import current_request_id
from sabrlmm_service.settings import Settings
from sabrlmm_service.store.connection import PREFIX
from sabrlmm_service.store.documents import Documents, milliseconds
from sabrlmm_service.store.formats import FORMAT, Document, pack, require_readable, unpack

Kind = Literal["calibration", "simulation"]
Lane = Literal["calibration", "short", "long"]
Ending = Literal["succeeded", "failed", "cancelled"]
Status = Literal["queued", "running", Ending]
LANES: tuple[Lane, ...] = get_args(Lane)
ENDINGS: tuple[Ending, ...] = get_args(Ending)
VERSION = version("sabrlmm")

# A task that loses its worker this often is taken to be the cause, and fails its job.
MOST_ATTEMPTS = 4
# After this many it no longer runs beside other suspects, so that the blame falls on the right one.
_SUSPECT_ATTEMPTS = 2

_SUMMARY = (
    "kind",
    "status",
    "progress",
    "uses",
    "makes",
    "created",
    "started",
    "finished",
    "error",
)


@dataclass(frozen=True, kw_only=True)
class Task:
    """One step of a job. Its `name` is its number, counting preparations and then chunks."""

    job_id: str
    name: str
    lane: Lane


@dataclass(frozen=True, kw_only=True)
class Order:
    """A job to be created. Orders with the same `claim` share one job.

    No chunk is issued until all the `preparations` are in. A calibration is a single chunk.
    """

    kind: Kind
    lane: Lane
    request: Document
    preparations: int = 0
    chunks: int = 1
    uses_model: str = ""
    makes_model: str = ""
    claim: str = ""
    fingerprint: str = ""


class Ledger:
    def __init__(self, client: redis.Redis, settings: Settings, models: Documents) -> None:
        self._client = client
        self._settings = settings
        self._models = models
        self._script = client.register_script((files(__package__) / "ledger.lua").read_text())
        self._periods = {
            "lease_ms": round(settings.lease_seconds * 1000),
            "job_ms": milliseconds(settings.job_days),
            "model_ms": milliseconds(settings.model_days),
        }

    def _run(self, command: str, *payloads: bytes, **args: object) -> Any:
        return self._script([PREFIX], [command, json.dumps(self._periods | args), *payloads])

    # What the API does

    def create(self, order: Order) -> tuple[str | None, list[Task]]:
        """The job that answers `order` (None if its model exists), and the tasks to send."""
        job_id = uuid.uuid4().hex
        most = self._settings.max_unfinished_jobs
        outcome, *rest = self._run(
            "create",
            pack(order.request),
            id=job_id,
            format=FORMAT,
            version=VERSION,
            kind=order.kind,
            lane=order.lane,
            preparations=order.preparations,
            tasks=order.preparations + order.chunks,
            uses=order.uses_model,
            makes=order.makes_model,
            claim=order.claim,
            fingerprint=order.fingerprint,
            request_id=current_request_id(),
            most=most,
        )
        if outcome == b"full":
            raise QueueFullError(
                f"{most} jobs are unfinished; wait for some to end, or cancel some"
            )
        if outcome == b"no model":
            raise self._models.not_found("warm_start" if order.makes_model else "model_id")
        if outcome == b"created":
            return job_id, _tasks(job_id, rest[0], order.lane)
        return (rest[0].decode() if rest else None), []

    def claimant(self, claim: str) -> str | None:
        job_id = cast(bytes | None, self._client.get(f"{PREFIX}claim:{claim}"))
        return job_id.decode() if job_id else None

    def read(self, job_id: str, *fields: str) -> dict[str, bytes]:
        """Those of `fields` that the job has."""
        names = ["format", *fields]
        job = _present(names, self._client.hmget(_key(job_id), names))
        if not job:
            days = self._settings.job_days
            raise NotFoundError(f"no such job: one is kept for {days:g} days after it ends")
        return job

    def view(self, job_id: str) -> dict[str, bytes]:
        return self.read(job_id, *_SUMMARY, "revision", "result", "partial_result")

    def page(
        self, limit: int, before: int | None
    ) -> tuple[dict[str, dict[str, bytes]], int | None]:
        """Summaries by id, newest first, and the `before` of the next page if there is one."""
        newest = "+inf" if before is None else f"({before}"
        rows = cast(
            list[tuple[bytes, float]],
            self._client.zrevrangebyscore(f"{PREFIX}jobs", newest, 0, 0, limit + 1, True),
        )
        ids = [job_id.decode() for job_id, _ in rows[:limit]]
        names = ["format", *_SUMMARY]
        with self._client.pipeline(transaction=False) as pipeline:
            for job_id in ids:
                pipeline.hmget(_key(job_id), names)
            jobs = [_present(names, values) for values in pipeline.execute()]
        kept = {job_id: job for job_id, job in zip(ids, jobs, strict=True) if job}
        return kept, int(rows[limit - 1][1]) if len(rows) > limit else None

    def finish(self, job_id: str, status: Ending, outcome: bytes = b"", paths: int = 0) -> bool:
        """End a job with its result or error, as JSON. Only the first ending counts."""
        return bool(self._run("finish", outcome, id=job_id, status=status, paths=paths))

    def delete_model(self, model_id: str) -> None:
        if not self._run("delete_model", model=model_id):
            raise self._models.not_found()

    def live_workers(self) -> int:
        return int(self._run("live_workers"))

    def counters(self) -> dict[str, int]:
        stored = cast(dict[bytes, bytes], self._client.hgetall(f"{PREFIX}counters"))
        return {name.decode(): int(value) for name, value in stored.items()}

    # What workers do

    def begin(
        self, task: Task, token: str, *, alone: bool
    ) -> Literal["run", "skip", "suspect", "exhausted"]:
        """Lease `task` under `token`, unless it is done, in other hands or out of attempts."""
        verdict = self._run(
            "begin",
            id=task.job_id,
            task=task.name,
            token=token,
            alone=alone,
            most=MOST_ATTEMPTS,
            suspect=_SUSPECT_ATTEMPTS,
        )
        return verdict.decode()  # type: ignore[no-any-return]

    def restart(self, task: Task, preparations: int, chunks: int, makes_model: str) -> list[Task]:
        """Begin an earlier release's job again, once, and return the tasks to send."""
        names = self._run(
            "restart",
            id=task.job_id,
            format=FORMAT,
            version=VERSION,
            preparations=preparations,
            tasks=preparations + chunks,
            makes=makes_model,
        )
        return _tasks(task.job_id, names, task.lane)

    def release(self, task: Task, token: str) -> None:
        """Hand back a task, as if it had never begun."""
        self._run("release", id=task.job_id, task=task.name, token=token)

    def model_for_job(self, model_id: str) -> Document:
        """The model, even if its caller has deleted it since the job was accepted."""
        keys = [self._models.key(model_id), f"{PREFIX}retired:{model_id}"]
        for stored in cast(list[bytes | None], self._client.mget(keys)):
            if stored:
                return unpack(stored)
        raise self._models.not_found("model_id")

    def record(self, task: Task, part: bytes) -> tuple[int, int] | None:
        """Keep a task's output, once. Returns how many chunks from the first have been checked,
        and how many are in, or None if the job has ended."""
        counts = self._run("record", part, id=task.job_id, task=task.name)
        return (int(counts[0]), int(counts[1])) if counts else None

    def parts(self, job_id: str, names: Sequence[str]) -> list[bytes] | None:
        """Outputs by task or "merged"; None if one has been merged since, or the job has ended."""
        stored = cast(list[bytes], self._client.hmget(f"{PREFIX}parts:{job_id}", list(names)))
        return stored if all(stored) else None

    def report(self, job_id: str, progress: float) -> bool:
        """Note a calibration's progress. Returns False if the job has ended."""
        return bool(self._run("report", id=job_id, progress=round(progress, 4)))

    def publish(
        self,
        job_id: str,
        partial: bytes,
        merged: bytes,
        checked: int,
        paths: int,
        finished: Collection[int],
    ) -> None:
        """Show the result of the first `checked` chunks, unless one of more is on show, and keep
        their sum in their place."""
        self._run(
            "publish",
            partial,
            merged,
            id=job_id,
            checked=checked,
            paths=paths,
            done=json.dumps(list(finished)),
        )

    def finished_trades(self, job_id: str) -> set[int]:
        """Those that need no more paths, as of the last `publish`."""
        return set(json.loads(self.read(job_id, "finished_trades").get("finished_trades", b"[]")))

    def complete(self, task: Task) -> list[Task]:
        """Close `task`, and return the chunks that may now be sent."""
        return _tasks(task.job_id, self._run("complete", id=task.job_id, task=task.name), task.lane)

    def heartbeat(self, worker: str, running: Mapping[str, Task]) -> None:
        leases = {token: f"{task.job_id}/{task.name}" for token, task in running.items()}
        self._run("heartbeat", worker=worker, running=leases)

    def sign_off(self, worker: str) -> None:
        self._client.zrem(f"{PREFIX}workers", worker)

    def sweep(self) -> list[Task]:
        """Open tasks that no worker has vouched for within a lease: queued still, or lost."""
        doubted = [(*name.decode().split("/"), lane.decode()) for name, lane in self._run("sweep")]
        return [Task(job_id=job_id, name=name, lane=lane) for job_id, name, lane in doubted]


def _key(job_id: str) -> str:
    return f"{PREFIX}job:{job_id}"


def _tasks(job_id: str, names: Sequence[bytes], lane: Lane) -> list[Task]:
    return [Task(job_id=job_id, name=name.decode(), lane=lane) for name in names]


def _present(names: Sequence[str], values: Any) -> dict[str, bytes]:
    job = {name: value for name, value in zip(names, values, strict=True) if value is not None}
    require_readable(int(job.get("format", FORMAT)))
    return job
