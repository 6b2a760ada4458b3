"""The *ledger* is the record of each job and of the state of its tasks. A message on a queue only
prompts a worker, which then asks the ledger whether to run that task.

Changes to a job are commands of `ledger.lua`, so each is atomic. `job_lists.py` reads many jobs at
once.
"""

import json
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, cast, get_args

import redis

from sabrlmm.engine import Plan
from sabrlmm_service.build import BUILD
from sabrlmm_service.errors import ConflictError, NotFoundError, QueueFullError
from sabrlmm_service.logs import current_request_id
from sabrlmm_service.settings import GUEST, Settings
from sabrlmm_service.store.connection import PREFIX
from sabrlmm_service.store.documents import Documents
from sabrlmm_service.store.formats import (
    FORMAT,
    Document,
    Stored,
    opened,
    pack,
    require_readable,
)
from sabrlmm_service.store.script import Script
from sabrlmm_service.store.space import Space

Kind = Literal["calibration", "simulation"]
Lane = Literal["calibration", "short", "long"]
Ending = Literal["succeeded", "failed", "cancelled"]
Status = Literal["queued", "running", Ending]
LANES: tuple[Lane, ...] = get_args(Lane)
ENDINGS: tuple[Ending, ...] = get_args(Ending)

# A task that loses its worker this often is taken to be the cause, and fails its job.
MOST_ATTEMPTS = 4
_FEWEST_AHEAD = 4
SUMMARY_FIELDS = (
    "kind",
    "status",
    "progress",
    "uses",
    "makes",
    "earlier",
    "book",
    "since",
    "label",
    "version",
    "created",
    "started",
    "finished",
    "error",
)


class JobGoneError(NotFoundError):
    pass


@dataclass(frozen=True, kw_only=True)
class Task:
    """One step of a job. Its `name` is its number, counted on through the job's rounds."""

    job_id: str
    name: str
    lane: Lane


@dataclass(frozen=True, kw_only=True)
class Round:
    """How a round of a job is cut up. Each stage of preparations is done before the next, and no
    chunk is issued more than `window` past the last checkpoint. It takes that `span` of the
    progress."""

    tasks: int = 1
    stage_ends: Sequence[int] = ()
    window: int = 1
    span: tuple[float, float] = 0.0, 1.0

    @classmethod
    def of(cls, plan: Plan, workers: int) -> "Round":
        # Checkpoints are furthest apart at the end. Workers may run a little past one.
        chunks = plan.tasks - plan.preparations
        window = min(chunks, plan.gap_after(chunks) + max(2 * workers, _FEWEST_AHEAD))
        return cls(tasks=plan.tasks, stage_ends=plan.stage_ends, window=window, span=plan.span)

    def arguments(self) -> dict[str, object]:
        lists = {"stage_ends": json.dumps(self.stage_ends), "span": json.dumps(self.span)}
        counts = {"preparations": max(self.stage_ends, default=0), "tasks": self.tasks}
        return {"format": FORMAT, "version": BUILD, "window": self.window, **counts, **lists}


@dataclass(frozen=True, kw_only=True)
class Order:
    """A job to be created. Orders with the same `claim` share one job.

    The store keeps `reserved` bytes free for it until it ends, and a worker `megabytes`.
    `owner` names the key that sent it. It reads a `book`, and the job that it explains a change
    `since`, if it has those.
    """

    kind: Kind
    lane: Lane
    owner: str
    request: Document
    first_round: Round = field(default_factory=Round)
    reserved: int
    megabytes: float
    makes_model: str = ""
    uses_model: str = ""
    earlier_model: str = ""
    book: str = ""
    history: str = ""
    since: str = ""
    label: str = ""
    claim: str = ""
    fingerprint: str = ""


class Ledger:
    """A method that returns tasks has opened them, and its caller sends them.

    Where there is an `owner`, a desk sees only its own jobs, and "" sees them all. A guest sees
    any whose id it has.
    """

    def __init__(
        self,
        client: redis.Redis,
        script: Script,
        settings: Settings,
        models: Documents,
        space: Space,
    ) -> None:
        self._client, self._settings, self._models, self._space = client, settings, models, space
        self._script, self._run = script, script.in_pieces

    def _fetch(self, key: str, name: str) -> bytes:
        """A whole value, which is empty if it is missing."""
        return b"".join(self._run("fetch", key=key, field=name))

    # What the API does

    def create(self, order: Order) -> tuple[str | None, list[Task] | None]:
        """The job that answers `order`, which is None if its model exists. There is no list of
        tasks unless the job is new."""
        job_id, request = uuid.uuid4().hex, pack(order.request)
        most, wanted = self._settings.most_unfinished(order.owner), order.reserved + len(request)
        usage, needs = self._space.make_room(wanted, order.owner), self._needs(order)
        outcome, *rest = self._run(
            "create",
            request,
            **order.first_round.arguments(),
            makes=order.makes_model,
            megabytes=round(order.megabytes),
            id=job_id,
            kind=order.kind,
            lane=order.lane,
            owner=order.owner,
            uses=order.uses_model,
            earlier=order.earlier_model,
            book=order.book,
            since=order.since,
            label=order.label,
            needs=" ".join(needs),
            claim=order.claim,
            fingerprint=order.fingerprint,
            request_id=current_request_id(),
            most=most,
            reserved=order.reserved,
            free=usage.free + usage.reserved - len(request),
        )
        if outcome == b"full":
            whose = " of this key" if order.owner else ""
            raise QueueFullError(
                f"{most} jobs{whose} are unfinished; wait for some to end, or cancel some"
            )
        if outcome == b"no room":
            raise usage.refusal(wanted)
        if outcome == b"no model":
            raise self._models.not_found("warm_start" if order.makes_model else "model_id")
        if outcome == b"no earlier model":
            raise self._models.not_found("since" if order.since else "explain_from")
        if outcome == b"no input":
            raise NotFoundError("this has just been deleted", needs[rest[0].decode()])
        if outcome == b"created":
            return job_id, _tasks(rest[0])
        return (rest[0].decode() if rest else None), None

    def _needs(self, order: Order) -> dict[str, str]:
        """The items that it reads beside its models, each with the request's field."""
        needs = {f"book:{order.book}": "book_id"} if order.book else {}
        needs |= {f"history:{order.history}": "var"} if order.history else {}
        if order.since:
            needs[f"job:{order.since}"] = "since"
            if book := self.read(order.since, "book").get("book"):
                needs[f"book:{book.decode()}"] = "since"
        return needs

    def claimant(self, claim: str) -> str | None:
        job_id = cast(bytes | None, self._client.get(f"{PREFIX}claim:{claim}"))
        return job_id.decode() if job_id else None

    def read(self, job_id: str, *fields: str, owner: str = "") -> dict[str, bytes]:
        """Those of `fields` that the job has. Of a large value, that is its first piece."""
        names = ["format", "owner", *fields]
        job = job_fields(names, self._client.hmget(job_key(job_id), names))
        if not job or owner not in ("", GUEST, job.get("owner", b"").decode()):
            days = self._script.days("job")
            raise JobGoneError(f"no such job: one is kept for {days:g} days after it ends")
        return job

    def summary(self, job_id: str, owner: str = "") -> dict[str, bytes]:
        return self.read(job_id, *SUMMARY_FIELDS, owner=owner)

    def view(self, job_id: str, owner: str = "") -> dict[str, bytes]:
        """With a whole `partial_result`, and the first piece of a `result`. If that has more,
        "result.bytes" is its size, and `result_piece` gives them."""
        values = "result", "result.bytes", "partial_result", "partial_result.bytes"
        job = self.read(job_id, *SUMMARY_FIELDS, *values, owner=owner)
        if "partial_result.bytes" in job:
            job["partial_result"] = self._fetch(f"job:{job_id}", "partial_result") or b"null"
        return job

    def asked(self, job_id: str, owner: str) -> Stored:
        """A simulation's request."""
        kind, key = self.read(job_id, "kind", owner=owner)["kind"], f"job:{job_id}"
        stored = self._fetch(key, "request") or self._fetch(key, "asked")
        if not stored or kind != b"simulation":
            raise NotFoundError(
                "only a simulation's request is kept, and release 0.4 kept no large one"
            )
        return opened(stored)

    def marks(self, job_id: str) -> bytes:
        """JSON whose `results` have each `pv` and `std_error`: far less than the whole result."""
        return self._fetch(f"job:{job_id}", "marks") or self._fetch(f"job:{job_id}", "result")

    def result_piece(self, job_id: str, number: int) -> bytes:
        return self.read(job_id, f"result.{number}")[f"result.{number}"]

    def finish(
        self, job_id: str, status: Ending, outcome: bytes = b"", paths: int = 0, marks: bytes = b""
    ) -> list[Task] | None:
        """End a job with its result or error, as JSON. None if it had ended already."""
        opened = self._run("finish", outcome, marks, id=job_id, status=status, paths=paths)
        return None if opened is None else _tasks(opened)

    def purge(self, job_id: str) -> None:
        """Forget an ended job, with its result and its idempotency key."""
        outcome, *names = self._run("purge", id=job_id)
        if outcome == b"named":
            listed = ", ".join(sorted(name.decode() for name in names))
            raise ConflictError(f"names point at this job ({listed}); move or delete those first")
        if outcome == b"needed":
            raise ConflictError("an unfinished job starts from this one; wait for it, or cancel it")

    def adopt(self, job_id: str) -> None:
        """Take in a job from an earlier release or a backup. An unfinished one from a backup is of
        no build, so a worker plans it again."""
        self._run("adopt_job", id=job_id, **Round().arguments() | {"version": ""})

    def live_workers(self) -> int:
        return int(self._run("live_workers"))

    def counters(self) -> dict[str, int]:
        stored = cast(dict[bytes, bytes], self._client.hgetall(f"{PREFIX}counters"))
        return {name.decode(): int(value) for name, value in stored.items()}

    # What workers do

    def begin(self, task: Task, token: str) -> Literal["run", "skip", "exhausted"]:
        """Lease `task` under `token`, unless it is done, in other hands or out of attempts."""
        verdict = self._run(
            "begin", id=task.job_id, task=task.name, token=token, most=MOST_ATTEMPTS
        )
        return verdict.decode()  # type: ignore[no-any-return]

    def restart(self, task: Task, first: Round) -> list[Task] | None:
        """Begin another build's job again, once. None if that build took it from this one."""
        opened = self._run("restart", id=task.job_id, **first.arguments())
        return None if opened is None else _tasks(opened)

    def next_round(self, task: Task, answers: bytes, following: Round) -> list[Task]:
        """End the round that `task` is of, once."""
        terms = {"id": task.job_id, "task": task.name, **following.arguments()}
        return _tasks(self._run("next_round", answers, **terms))

    def answers(self, job_id: str) -> bytes:
        return self._fetch(f"job:{job_id}", "answers")

    def release(self, task: Task, token: str) -> None:
        """Hand back a task, as if it had never begun."""
        self._run("release", id=task.job_id, task=task.name, token=token)

    def request(self, job_id: str) -> Stored | None:
        """None once the job has ended."""
        stored = self._fetch(f"job:{job_id}", "request")
        return opened(stored) if stored else None

    def record(self, task: Task, part: bytes) -> tuple[int, int] | None:
        """Keep a task's output, once. Returns how many chunks from the first have been checked,
        and how many are in, or None if the job has ended."""
        counts = self._run("record", part, id=task.job_id, task=task.name)
        return (int(counts[0]), int(counts[1])) if counts else None

    def part(self, job_id: str, name: str) -> bytes:
        """A task's output, or "merged". It is empty once it is merged, or the job has ended."""
        return self._fetch(f"parts:{job_id}", name)

    def has_part(self, job_id: str, name: str) -> bool:
        return bool(self._client.hexists(f"{PREFIX}parts:{job_id}", name))

    def report(self, job_id: str, progress: float) -> bool:
        """Note the progress of a calibration. Returns False if the job has ended."""
        return bool(self._run("report", id=job_id, progress=round(progress, 4)))

    def publish(
        self, task: Task, partial: bytes, merged: bytes, checked: int, paths: int, finished: object
    ) -> None:
        """Show the result of the first `checked` chunks, unless one of more is on show, and keep
        their sum in their place. What is `finished` needs no more paths."""
        terms = {"checked": checked, "paths": paths, "done": json.dumps(finished)}
        self._run("publish", partial, merged, id=task.job_id, task=task.name, **terms)

    def unfinished_in(self, lane: Lane) -> int:
        return int(cast(bytes, self._client.hget(f"{PREFIX}counters", f"unfinished:{lane}")) or 0)

    def complete(self, task: Task) -> list[Task]:
        return _tasks(self._run("complete", id=task.job_id, task=task.name))

    def heartbeat(self, worker: str, lane: Lane, running: Mapping[str, Task]) -> None:
        leases = {token: f"{task.job_id}/{task.name}" for token, task in running.items()}
        self._run("heartbeat", worker=worker, lane=lane, running=leases)

    def sign_off(self, worker: str, lane: Lane) -> None:
        self._client.zrem(f"{PREFIX}workers:{lane}", worker)

    def sweep(self, lane: Lane) -> tuple[list[Task], list[Task]]:
        """The lane's tasks whose workers are lost, and others that should be sent."""
        lost, others = self._run("sweep", lane=lane)
        return _tasks(lost), _tasks(others)


def job_key(job_id: str) -> str:
    return f"{PREFIX}job:{job_id}"


def _tasks(rows: Sequence[Sequence[bytes]]) -> list[Task]:
    named = ((*name.decode().split("/"), lane.decode()) for name, lane in rows)
    return [Task(job_id=job_id, name=name, lane=cast(Lane, lane)) for job_id, name, lane in named]


def job_fields(names: Sequence[str], values: Any) -> dict[str, bytes]:
    """The reply to an HMGET of `names`, without the fields that the job lacks."""
    job = {name: value for name, value in zip(names, values, strict=True) if value is not None}
    require_readable(int(job.get("format", FORMAT)))
    return job
