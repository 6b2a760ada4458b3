"""Dramatiq's queues, one for each lane, so that no kind of work waits behind another."""

import logging
import threading
import time
from collections.abc import Iterable
from typing import Any, cast

import redis
from dramatiq import Consumer, Message, MessageProxy
from dramatiq.brokers.redis import RedisBroker

from sabrlmm_service.logs import log
from sabrlmm_service.store.connection import EVEN_IF_FULL, PREFIX
from sabrlmm_service.store.ledger import LANES, Task

ACTOR = "run_task"
_NAMESPACE = f"{PREFIX}queue"
_IDLE_SECONDS = 1


class Queues(RedisBroker):
    def __init__(self, client: redis.Redis) -> None:
        # Dramatiq clears up after a dead worker only if both of the last two are set. It has no
        # middleware here: the ledger counts attempts, and knows of losses that Dramatiq cannot.
        super().__init__(  # type: ignore[no-untyped-call]
            client=client,
            namespace=_NAMESPACE,
            middleware=[],
            heartbeat_timeout=15_000,
            maintenance_chance=100_000,
        )
        dispatch: Any = self.scripts["dispatch"].script
        self.scripts["dispatch"] = client.register_script(EVEN_IF_FULL.encode() + dispatch)
        for lane in LANES:
            self.declare_queue(lane)
        # No message is ever delayed, so no thread need poll for one.
        self.delay_queues.clear()

    def send(self, tasks: Iterable[Task]) -> None:
        for task in tasks:
            args = (task.job_id, task.name, task.lane)
            self.enqueue(Message(task.lane, ACTOR, args, kwargs={}, options={}))

    def waiting(self) -> set[Task]:
        """The tasks whose messages no worker has fetched yet."""
        tasks = set()
        for lane in LANES:
            ids = cast(list[bytes], self.client.lrange(_list(lane), 0, -1))
            stored: Any = self.client.hmget(f"{_list(lane)}.msgs", ids) if ids else []
            for message in map(Message.decode, filter(None, stored)):
                tasks.add(Task(job_id=message.args[0], name=message.args[1], lane=lane))
        return tasks

    def consume(self, queue_name: str, prefetch: int = 1, timeout: int = 5000) -> Consumer:
        return _PromptConsumer(self, queue_name, super().consume(queue_name, prefetch=1, timeout=1))


def _list(lane: str) -> str:
    return f"{_NAMESPACE}:{lane}"


class _PromptConsumer(Consumer):
    """Takes one message at a time, the moment there is one.

    Dramatiq's own consumer polls. That leaves a gap between chunks, and each poll is a write,
    which a durable store flushes to disk.
    """

    def __init__(self, queues: Queues, lane: str, polling: Consumer) -> None:
        self._queues = queues
        self._lane = lane
        self._polling = polling
        self._free = threading.Event()
        self._free.set()

    def __next__(self) -> MessageProxy | None:
        if not self._free.wait(_IDLE_SECONDS):
            self._queues.do_qsize(self._lane)  # any command is a heartbeat to Dramatiq
            return None
        try:
            if (message := next(self._polling)) is None:
                # Moving a list's head to its head changes nothing, but blocks until there is one.
                queue = _list(self._lane)
                self._queues.client.blmove(queue, queue, _IDLE_SECONDS, "LEFT", "LEFT")
                return None
        except redis.ResponseError as error:
            # A full store will not block, so it is polled. The worker's own watch logs the rest.
            time.sleep(0.1 if isinstance(error, redis.OutOfMemoryError) else _IDLE_SECONDS)
            return None
        self._free.clear()
        return message

    def ack(self, message: MessageProxy) -> None:
        try:
            self._polling.ack(message)
        except redis.ResponseError as error:  # a message that comes again is skipped
            log("the store failed", logging.WARNING, cause=str(error))
        finally:
            self._free.set()

    # The ledger sends again whatever did not complete, so there is no use for dead letters.
    nack = ack

    def requeue(self, messages: Iterable[MessageProxy]) -> None:
        self._polling.requeue(messages)
