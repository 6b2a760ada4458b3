"""A worker process: it leases tasks, vouches for them while they run, and resends lost ones."""

import gc
import logging
import os
import secrets
import signal
import socket
import sys
import threading
import time

import dramatiq
import redis

from sabrlmm.errors import ComputationError
from sabrlmm_service.errors import UnavailableError
from sabrlmm_service.jobs.queues import ACTOR, Queues
from sabrlmm_service.jobs.room import WornOutError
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
# A thread that is building a book holds the interpreter for this long at a time. One that is
# simulating waits as long after each call to a kernel, and Python's usual 5 ms would starve it.
_TURN_SECONDS = 2e-4


def run_worker(settings: Settings) -> None:
    """Work until SIGTERM; then finish the chunks in hand, and hand back any calibration."""
    configure_logs(settings.log_level, settings.log_file)
    stop = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: stop.set())
    warm_up("worker")
    gc.freeze()  # so that collections do not walk all of numba's objects
    sys.setswitchinterval(_TURN_SECONDS)
    worker = _Worker(settings, stop)
    # In a thread of its own, because while the store is down it cannot even stop.
    thread = threading.Thread(target=worker.run, daemon=True)
    thread.start()
    while thread.is_alive() and not stop.is_set():
        time.sleep(0.05)
    thread.join(settings.drain_seconds)
    if worker.is_shut_out:
        sys.exit(CANNOT_GO_ON)


class _Worker:
    def __init__(self, settings: Settings, stop: threading.Event) -> None:
        self._name = f"{socket.gethostname()}:{os.getpid()}:{secrets.token_hex(4)}"
        self._beat_seconds = settings.lease_seconds / _BEATS_A_LEASE
        self._stop, self._settings = stop, settings
        self._store = Store(settings, patient=True)
        self._ledger = self._store.jobs
        self._queues = Queues(self._store.client)
        self._performer = Performer(self._store, settings, stop)
        self._running: dict[str, Task] = {}
        self._suspects = threading.Lock()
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
        for risk in risks(self._store.client):
            log(risk, logging.WARNING)
        dramatiq.actor(actor_name=ACTOR, queue_name=LANES[0], broker=self._queues)(self._deliver)
        threads = dramatiq.Worker(self._queues, worker_threads=len(LANES), worker_timeout=100)
        threads.start()
        log("worker started", worker=self._name)
        self._keep_watch()
        draining = threading.Thread(target=threads.stop, daemon=True)
        draining.start()
        while draining.is_alive():
            self._ledger.heartbeat(self._name, self._running.copy())
            draining.join(self._beat_seconds)
        self._ledger.sign_off(self._name)
        log("worker stopped", worker=self._name)

    def _keep_watch(self) -> None:
        steady_beats = 0
        while not self._stop.is_set():
            started = time.monotonic()
            try:
                self._ledger.heartbeat(self._name, self._running.copy())
                # After an outage every lease has lapsed: give the other workers time to renew.
                prompt = time.monotonic() - started < self._beat_seconds
                steady_beats = steady_beats + 1 if prompt else 0
                if steady_beats > 1:
                    self._resend_lost()
                self._performer.forget_ended()
            except redis.RedisError as error:
                if isinstance(error, DENIALS):
                    raise
                log("the store failed", logging.WARNING, cause=str(error))
            self._stop.wait(self._beat_seconds)

    def _resend_lost(self) -> None:
        doubted, opened = self._ledger.sweep()
        self._queues.send(opened)
        if doubted:
            lost = set(doubted) - self._queues.waiting()
            for task in lost:
                log("task lost; sent again", logging.WARNING, job_id=task.job_id, task=task.name)
            self._queues.send(lost)

    def _deliver(self, job_id: str, name: str, lane: Lane) -> None:
        task = Task(job_id=job_id, name=name, lane=lane)
        with tagged(job_id=job_id, task=name):
            try:
                if not self._attempt(task, alone=False):
                    with self._suspects:
                        self._attempt(task, alone=True)
            except redis.RedisError as error:  # a sweep sends again whatever is still open
                log("the store failed", logging.WARNING, cause=str(error))

    def _attempt(self, task: Task, *, alone: bool) -> bool:
        """Deal with `task`, unless it is a suspect and would not be `alone`."""
        token = secrets.token_hex(8)
        verdict = self._ledger.begin(task, token, alone=alone)
        if verdict == "exhausted":
            cause = (
                f"{MOST_ATTEMPTS} workers in a row were lost on one step of this job, most likely "
                "for want of memory; split it into smaller jobs, or give the workers more"
            )
            self._fail(task, ComputationError(cause))
        elif verdict == "run":
            self._running[token] = task
            try:
                self._perform(task, token)
            finally:
                del self._running[token]
        return verdict != "suspect"

    def _perform(self, task: Task, token: str) -> None:
        try:
            following = self._performer.perform(task)
        except (DrainingError, WornOutError):
            self._stop.set()
            self._ledger.release(task, token)
            self._queues.send([task])
        except redis.RedisError as error:
            if not is_passing(error):
                self._fail(task, UnavailableError(cause_of(error)))
                return
            # As from a full disk. No worker was lost, so this attempt does not count.
            self._ledger.release(task, token)
            raise
        except MemoryError:
            # Earlier work may have left the heap in pieces, so a fresh process tries again. This
            # attempt counts as a lost worker.
            log("the worker is out of memory, and makes way for another", logging.WARNING)
            self._stop.set()
        except Exception as error:
            self._fail(task, error)
        else:
            self._queues.send(following)

    def _fail(self, task: Task, error: Exception) -> None:
        problem = problem_from(error)
        opened = self._ledger.finish(task.job_id, "failed", problem.model_dump_json().encode())
        if opened is not None:
            ours = problem.status == 500
            level = logging.ERROR if ours else logging.WARNING
            log("job failed", level, trace=ours, cause=problem.detail)
            self._queues.send(opened)
