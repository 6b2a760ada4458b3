"""Accepts a calibration or a simulation as a job. It checks the work against the limits, chooses
its lane and the room to reserve, and writes it to the ledger. Only then are workers told, so a lost
message loses no job."""

import hashlib
import logging
from collections.abc import Sequence
from typing import NamedTuple

import redis

from sabrlmm.engine import BYTES_A_REPLY_BYTE, Cut, Plan, Request, cut_of, is_one_piece
from sabrlmm.errors import InputError
from sabrlmm_service import limits
from sabrlmm_service.costs import MEGABYTE, require_memory, require_work
from sabrlmm_service.jobs.queues import broker_on, send
from sabrlmm_service.jobs.recipes import Recipe
from sabrlmm_service.logs import log
from sabrlmm_service.schemas.jobs import JobRequest
from sabrlmm_service.settings import Settings
from sabrlmm_service.store import Store
from sabrlmm_service.store.formats import content_id
from sabrlmm_service.store.ledger import Order, Round, Task

# A job's record, its messages, and the store's own overhead on small values.
_SMALLEST_JOB = 2**14
# Jobs of up to this many core-seconds have a lane of their own, which long ones never hold up.
_SHORT_CORE_SECONDS = 3.0
_SECONDS_A_REPLY_BYTE = 1e-7


class IdempotencyKey(NamedTuple):
    """An idempotency key as the ledger knows it, and the hash of the request that it came with."""

    name: str
    fingerprint: str

    @classmethod
    def of(cls, request: JobRequest, key: str | None, owner: str) -> "IdempotencyKey | None":
        if not key:
            return None
        name = _owned("key:" + hashlib.sha256(key.encode()).hexdigest(), owner)
        return cls(name, content_id(request.model_dump(mode="json", exclude_defaults=True)))


class Intake:
    """`owner` is the name of the caller's key, or "" for one with no name."""

    def __init__(self, store: Store, settings: Settings) -> None:
        self._store, self._settings = store, settings
        self._broker = broker_on(store.client)

    def calibration(self, recipe: Recipe, owner: str) -> str | None:
        """The job that makes the model, shared with equal requests, or None if it is made."""
        claim = _owned(f"model:{recipe.model_id}", owner)
        if job_id := self._store.jobs.claimant(claim):
            return job_id
        market_bytes = self._store.markets.size(str(recipe.request.market_id))
        cure = "give a grid of fewer rates, or a market with fewer nodes or strikes"
        require_memory(recipe.least_bytes, self._settings, cure, "grid")
        size = recipe.check_calibration()
        require_memory(memory := size.working + 20 * market_bytes, self._settings, cure, "grid")
        order = Order(
            kind="calibration",
            lane="calibration",
            owner=owner,
            request=recipe.stored(),
            reserved=size.stored + market_bytes + _SMALLEST_JOB,  # a model has its own market
            megabytes=memory / MEGABYTE,
            makes_model=recipe.model_id,
            uses_model=recipe.request.warm_start or "",
            claim=claim,
        )
        return self._accept(order)

    def claimant(self, claim: IdempotencyKey | None) -> str | None:
        """The job that was accepted under this idempotency key, if any."""
        if claim is None or not (job_id := self._store.jobs.claimant(claim.name)):
            return None
        if (
            self._store.jobs.read(job_id, "fingerprint")["fingerprint"].decode()
            != claim.fingerprint
        ):
            raise InputError(
                "this key was used for a different request; send a new key with each new one",
                "Idempotency-Key",
            )
        return job_id

    def simulation(
        self, request: JobRequest, asked: Request, claim: IdempotencyKey | None, owner: str
    ) -> str:
        """`asked` is the core's form of the `request`."""
        cut = cut_of(asked)
        # Before the plan is made, which may take long. The ledger checks the whole need later.
        self._store.space.require(int(cut.reply_bytes), owner)
        plan, workers = Plan(asked, None), self._store.jobs.live_workers()
        require_work(plan.seconds, self._settings)
        last = first = Round.of(plan, workers)
        if plan.valuation.earlier_prices or not is_one_piece(asked):
            first = Round.of(Plan(asked, {}), workers)
        memory, running = _in_one_piece(cut, plan, last) if is_one_piece(asked) else _in_lots(cut)
        # What a measure of all the trades at once keeps of each.
        at_once = sum(cost.all_at_once_bytes for cost in cut.costs)
        cure = "lower `steps_per_year`, or give any `exposure` a longer `period` or fewer trades"
        require_memory(memory := memory + 2 * at_once, self._settings, cure, "trades")
        running += at_once + last.window * max(cost.chunk_bytes for cost in cut.costs)
        seconds = plan.seconds + cut.build_seconds + _SECONDS_A_REPLY_BYTE * cut.reply_bytes
        named = request.named
        since, earlier = named.get(("since",), ""), named.get(("explain_from",), "")
        earlier = self._store.jobs.read(since, "uses")["uses"].decode() if since else earlier
        order = Order(
            kind="simulation",
            lane="short" if seconds <= _SHORT_CORE_SECONDS else "long",
            owner=owner,
            request=request.model_dump(mode="json", exclude_unset=True),
            first_round=first,
            reserved=int(max(running, cut.reply_bytes)) + _SMALLEST_JOB,
            megabytes=memory / MEGABYTE,
            uses_model=request.model_id,
            earlier_model=earlier,
            book=request.book_id or "",
            history=named.get(("var", "history_id"), ""),
            since=since,
            label=request.label or "",
            claim=claim.name if claim else "",
            fingerprint=claim.fingerprint if claim else "",
        )
        job_id = self._accept(order)
        assert job_id is not None
        # Another request with this key may have got in first, and must then have been the same.
        return self.claimant(claim) or job_id

    def cancel(self, job_id: str) -> None:
        if (opened := self._store.jobs.finish(job_id, "cancelled")) is not None:
            log("job cancelled", job_id=job_id)
            self._announce(opened)

    def _accept(self, order: Order) -> str | None:
        job_id, opened = self._store.jobs.create(order)
        if opened is not None:
            log("job accepted", job_id=job_id, queue=order.lane)
            self._announce(opened)
        return job_id

    def _announce(self, tasks: Sequence[Task]) -> None:
        try:
            send(self._broker, tasks)
        except redis.RedisError as error:
            # They are in the ledger, so a worker's sweep will send them.
            log("tasks not announced", logging.WARNING, cause=str(error))


def _in_one_piece(cut: Cut, plan: Plan, last: Round) -> tuple[float, float]:
    """The bytes that a worker needs, and that the store does while it runs."""

    def total(name: str) -> float:
        return float(sum(getattr(cost, name) for cost in cut.costs))

    memory = max(cost.memory_bytes for cost in cut.costs)
    memory = max(
        memory, cut.costs[0].fixed_bytes + plan.working_bytes, BYTES_A_REPLY_BYTE * cut.reply_bytes
    )
    running = total("prepared_bytes") + last.window * total("sum_bytes")
    if last.window > 1:
        running += total("sum_bytes") + total("merged_bytes")
        running += min(cut.reply_bytes, limits.PARTIAL_RESULT_BYTES)
    return memory, running


def _in_lots(cut: Cut) -> tuple[float, float]:
    """The same. Every lot's output is kept until the last is in."""
    parts = (len(cut.lots) + cut.groups) * cut.costs[0].part_bytes
    reporting = BYTES_A_REPLY_BYTE * cut.reply_bytes + 2 * cut.groups * cut.costs[0].part_bytes
    return max(reporting, *(cost.memory_bytes for cost in cut.costs)), parts + 2 * cut.reply_bytes


def _owned(claim: str, owner: str) -> str:
    return f"{claim}:{owner}" if owner else claim
