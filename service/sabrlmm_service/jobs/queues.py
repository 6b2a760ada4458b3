"""Sends tasks to the workers through Dramatiq. Each *lane* (calibrations, short jobs and long jobs)
has a queue of its own, so that no kind of work waits behind another."""

from collections.abc import Iterable

import redis
from dramatiq import Message
from dramatiq.brokers.redis import RedisBroker

from sabrlmm_service.store.connection import PREFIX
from sabrlmm_service.store.ledger import Task

ACTOR = "run_task"


def broker_on(client: redis.Redis) -> RedisBroker:
    # It has no middleware: the ledger counts attempts, and knows of losses that Dramatiq cannot.
    return RedisBroker(
        client=client, namespace=f"{PREFIX}queue", middleware=[], maintenance_chance=10_000
    )  # type: ignore[no-untyped-call]


def send(broker: RedisBroker, tasks: Iterable[Task]) -> None:
    for task in tasks:
        broker.enqueue(Message(task.lane, ACTOR, (task.job_id, task.name, task.lane), {}, {}))
