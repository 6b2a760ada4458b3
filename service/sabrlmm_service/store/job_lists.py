"""Reads the summaries of many jobs at once, for GET /v1/jobs and for the stream of events. It
changes nothing: `ledger.py` writes what is read here."""

from collections.abc import Sequence
from typing import Any, cast

import redis

from sabrlmm_service.store.connection import PREFIX
from sabrlmm_service.store.ledger import SUMMARY_FIELDS, job_fields, job_key

# A page of a filtered list looks at no more jobs than this, and may then be short.
_MOST_SEARCHED = 2000


class JobLists:
    """Jobs are numbered as they are accepted. An `owner` sees its own, and "" sees them all."""

    def __init__(self, client: redis.Redis) -> None:
        self._client = client

    def page(
        self, limit: int, before: int | None, owner: str, **wanted: str
    ) -> tuple[dict[str, dict[str, bytes]], int | None]:
        """Summaries by id, newest first, of the jobs whose fields are as `wanted`; and the `before`
        of the next page if there is one."""
        newest, most = (
            "+inf" if before is None else f"({before}",
            _MOST_SEARCHED if wanted else limit,
        )
        rows = cast(
            list[tuple[bytes, float]],
            self._client.zrevrangebyscore(_listed(owner), newest, 0, 0, most + 1, True),
        )
        numbers = {job_id.decode(): int(number) for job_id, number in rows[:most]}
        found = [
            (job_id, job)
            for job_id, job in self.summaries(list(numbers)).items()
            if all(job.get(name) == value.encode() for name, value in wanted.items())
        ]
        if len(found) > limit:
            return dict(found[:limit]), numbers[found[limit - 1][0]]
        return dict(found), int(rows[most - 1][1]) if len(rows) > most else None

    def summaries(self, ids: Sequence[str]) -> dict[str, dict[str, bytes]]:
        """Of those that are still there."""
        names = ["format", "owner", *SUMMARY_FIELDS]
        with self._client.pipeline(transaction=False) as pipeline:
            for job_id in ids:
                pipeline.hmget(job_key(job_id), names)
            jobs = [job_fields(names, values) for values in pipeline.execute()]
        return {job_id: job for job_id, job in zip(ids, jobs, strict=True) if job}

    def accepted_since(self, number: int, owner: str) -> dict[str, int]:
        """Each job's id and number, the oldest first."""
        rows: Any = self._client.zrangebyscore(
            _listed(owner), f"({number}", "+inf", withscores=True
        )
        return {job_id.decode(): int(own) for job_id, own in rows}

    def unfinished(self, owner: str) -> list[str]:
        ids = [
            each.decode() for each in cast(set[bytes], self._client.smembers(f"{PREFIX}unfinished"))
        ]
        jobs = self.summaries(ids).items()
        return [job_id for job_id, job in jobs if owner in ("", job.get("owner", b"").decode())]


def _listed(owner: str) -> str:
    return f"{PREFIX}jobs:{owner}" if owner else f"{PREFIX}jobs"
