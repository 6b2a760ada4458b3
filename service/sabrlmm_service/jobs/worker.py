"""A worker process, which runs the tasks of one lane, one at a time. Each lane has processes of its
own, so the operating system shares a core among the lanes.

It leases a task from the ledger, renews the lease while the task runs, and resends tasks whose
leases have lapsed. Each of Dramatiq's polls is a write, which a durable store flushes to disk, so
Dramatiq runs only while the lane has jobs.
"""

import gc
import logging
import os
import secrets
import signal
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import dramatiq
import redis

from sabrlmm.errors import ComputationError
from sabrlmm_service.errors import UnavailableError
from sabrlmm_service.jobs.queues import ACTOR, broker_on, send
from sabrlmm_service.jobs.tasks import DrainingError, Performer
from sabrlmm_service.logs import configure_logs, log, tagged
from sabrlmm_service.schemas.problems import problem_from
from sabrlmm_service.settings import Settings
from sabrlmm_service.store import Store
from sabrlmm_service.store.adoption import adopt_earlier
from sabrlmm_service.store.check import UnfitStoreError, cause_of, require_fit, risks
from sabrlmm_service.store.connection import DENIALS, is_passing
from sabrlmm_service.store.ledger import LANES, MOST_ATTEMPTS, Lane, Task
from sabrlmm_service.supervisor import CANNOT_GO_ON
from sabrlmm_service.warm_up import warm_up

_BEATS_A_LEASE = 5
# How often a lane is looked at for jobs, and its queue for tasks; and how long both outlast its
# jobs.
_POLL_MILLISECONDS = {"short": 20, "long": 40, "calibration": 40}
_LINGER_SECONDS = 2.0


def run_worker(settings: Settings, lane: Lane) -> None:
    """Work until SIGTERM; then finish the chunk in hand, or hand back a calibration."""
    configure_logs(settings.log_level, settings.log_file)
    stop = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: stop.set())
    warm_up("worker")
    gc.freeze()  # so that collections do not walk all of numba's objects
    worker = _Worker(settings, lane, stop)
    # In a thread of its own, because while the store is down it cannot even stop.
    thread = threading.Thread(target=worker.run, daemon=True)
    thread.start()
    while thread.is_alive() and not stop.is_set():
        time.sleep(0.05)
    thread.join(settings.drain_seconds)
    os._exit(CANNOT_GO_ON if worker.is_shut_out else 0)


class _Worker:
    def __init__(self, settings: Settings, lane: Lane, stop: threading.Event) -> None:
        self._name = f"{socket.gethostname()}:{os.getpid()}:{secrets.token_hex(4)}"
        self._beat_seconds = settings.lease_seconds / _BEATS_A_LEASE
        self._stop, self._settings, self._lane = stop, settings, lane
        self._store = Store(settings, patient=True)
        self._ledger, self._broker = self._store.jobs, broker_on(self._store.client)
        self._performer = Performer(self._store, settings, stop)
        self._running: dict[str, Task] = {}
        self._busy, self._unsent = threading.Lock(), ThreadPoolExecutor(1)
        self._consumer: dramatiq.Worker | None = None
        self.is_shut_out = False

    def run(self) -> None:
        try:
            self._run()
        except (UnfitStoreError, redis.RedisError) as error:
            if isinstance(error, UnfitStoreError) or not is_passing(error):
                self.is_shut_out = True
            cause = cause_of(error) if isinstance(error, redis.RedisError) else str(error)
            log("the worker cannot go on", logging.ERROR, cause=cause)

    def _run(self) -> None:
        require_fit(self._store.client)
        self._store.set_retention(may_shorten=False)
        adopt_earlier(self._store, self._settings)
        for risk in risks(self._store.client) if self._lane == LANES[0] else ():
            log(risk, logging.WARNING)
        log("worker started", worker=self._name, queue=self._lane)
        self._keep_watch()
        draining = threading.Thread(target=self._stop_consuming, daemon=True)
        draining.start()
        while draining.is_alive():
            self._ledger.heartbeat(self._name, self._lane, self._running.copy())
            draining.join(self._beat_seconds)
        self._ledger.sign_off(self._name, self._lane)
        log("worker stopped", worker=self._name)

    def _keep_watch(self) -> None:
        steady_beats, beat_due, had_jobs = 0, 0.0, 0.0
        while not self._stop.is_set():
            started = time.monotonic()
            try:
                if self._ledger.unfinished_in(self._lane):
                    had_jobs, self._consumer = started, self._consumer or self._consume()
                elif (
                    self._consumer
                    and started > had_jobs + _LINGER_SECONDS
                    and not self._busy.locked()
                ):
                    self._stop_consuming()
                if started >= beat_due:
                    late, beat_due = started - beat_due, started + self._beat_seconds
                    self._ledger.heartbeat(self._name, self._lane, self._running.copy())
                    # After an outage every lease has lapsed: give the other workers time to renew.
                    prompt = late + time.monotonic() - started < self._beat_seconds
                    if (steady_beats := steady_beats + 1 if prompt else 0) > 1:
                        self._resend_lost()
            except redis.RedisError as error:
                if isinstance(error, DENIALS):
                    raise
                log("the store failed", logging.WARNING, cause=str(error))
                self._stop.wait(self._beat_seconds)
            self._stop.wait(_POLL_MILLISECONDS[self._lane] / 1000)

    def _consume(self) -> dramatiq.Worker:
        broker = broker_on(self._store.client)
        dramatiq.actor(actor_name=ACTOR, queue_name=self._lane, broker=broker)(self._deliver)
        consumer = dramatiq.Worker(
            broker, worker_threads=1, worker_timeout=_POLL_MILLISECONDS[self._lane]
        )
        consumer.queue_prefetch = 1  # a second task would wait here while another worker is idle
        consumer.start()
        return consumer

    def _stop_consuming(self) -> None:
        if self._consumer:
            self._consumer.stop()
        with self._busy:
            self._consumer = None
            self._performer.forget_all()

    def _resend_lost(self) -> None:
        lost, others = self._ledger.sweep(self._lane)
        for task in lost:
            log("task lost; sent again", logging.WARNING, job_id=task.job_id, task=task.name)
        self._send([*lost, *others])

    def _send(self, tasks: list[Task]) -> None:
        try:
            send(self._broker, tasks)
        except redis.ResponseError as error:
            if "OOM" not in str(error) and not isinstance(error, redis.OutOfMemoryError):
                raise
            # A full store takes no message, but accepted jobs have their room, and must finish.
            for task in tasks:
                self._unsent.submit(self._deliver, task.job_id, task.name, task.lane)

    def _deliver(self, job_id: str, name: str, lane: Lane) -> None:
        tasks = [Task(job_id=job_id, name=name, lane=lane)]
        with self._busy:
            try:
                while tasks and not self._stop.is_set():
                    following = self._attempt(tasks[0])
                    # A job that has its lane to itself need not wait for the next poll.
                    here = bool(following) and self._ledger.unfinished_in(lane) == 1
                    tasks = following[:here]
                    self._send(following[here:])
                self._send(tasks)
            except redis.RedisError as error:  # a sweep sends again whatever is still open
                log("the store failed", logging.WARNING, cause=str(error))

    def _attempt(self, task: Task) -> list[Task]:
        """Returns the tasks that follow."""
        token = secrets.token_hex(8)
        with tagged(job_id=task.job_id, task=task.name):
            verdict = self._ledger.begin(task, token)
            if verdict == "exhausted":
                cause = (
                    f"{MOST_ATTEMPTS} workers in a row were lost on one step of this job, most "
                    "likely for want of memory; split it into smaller jobs, or give the workers "
                    "more"
                )
                return self._fail(task, ComputationError(cause))
            if verdict == "skip":
                return []
            self._running[token] = task
            try:
                return self._perform(task, token)
            finally:
                del self._running[token]

    def _perform(self, task: Task, token: str) -> list[Task]:
        try:
            return self._performer.perform(task)
        except DrainingError:
            self._ledger.release(task, token)
            return [task]
        except redis.RedisError as error:
            if not is_passing(error):
                return self._fail(task, UnavailableError(cause_of(error)))
            # As from a full disk. No worker was lost, so this attempt does not count.
            self._ledger.release(task, token)
            raise
        except MemoryError:
            # Earlier work may have left the heap in pieces, so a fresh process tries again. This
            # attempt counts as a lost worker.
            log("the worker is out of memory, and makes way for another", logging.WARNING)
            self._stop.set()
            return []
        except Exception as error:
            return self._fail(task, error)

    def _fail(self, task: Task, error: Exception) -> list[Task]:
        problem = problem_from(error)
        opened = self._ledger.finish(task.job_id, "failed", problem.model_dump_json().encode())
        if opened is not None:
            ours = problem.status == 500
            log(
                "job failed",
                logging.ERROR if ours else logging.WARNING,
                trace=ours,
                cause=problem.detail,
            )
        return opened or []
