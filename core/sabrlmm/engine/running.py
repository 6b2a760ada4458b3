"""Runs a request in the library: each round's plan in turn, and then the result.

Tasks go to the caller's executor if there is one. Otherwise this thread does them, with a pool on
the other cores if the work is long enough to repay starting it. Outputs are added in the tasks'
order, so the result is the same either way.
"""

import multiprocessing
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import nullcontext
from functools import cached_property
from typing import Any

import cloudpickle
import loky

from sabrlmm._blas import one_thread
from sabrlmm.engine import remote
from sabrlmm.engine.plan import Plan
from sabrlmm.engine.request import Request
from sabrlmm.engine.result import Prices
from sabrlmm.engine.tasks import LONGEST_GAP, Sums
from sabrlmm.engine.valuation import Answers
from sabrlmm.views.progress import Progress, reporting

# Estimated seconds of work that are worth starting other processes for, and using them once
# started.
_WORTH_STARTING, _WORTH_SHARING = 3.0, 0.3
_IDLE_SECONDS = 300
# Tasks in hand for each process, so that none waits for its next.
_AHEAD = 2
# Has the library's own pool, once that is started. Its processes need no `__main__` guard.
_POOL: list[Executor] = []


def run(request: Request, executor: Executor | None = None, progress: Progress = None) -> Prices:
    """The request's result. With no executor, the other cores help where that is worthwhile."""
    # Formulas are too quick for the cost of setting BLAS's threads.
    with (
        one_thread() if request.simulation else nullcontext(),
        reporting(progress, "simulating") as report,
    ):
        plan = final_plan(request, executor, report)
        return plan.result(_Round(request, plan, executor, report).sums())


def final_plan(
    request: Request, executor: Executor | None, report: Callable[[float], object]
) -> Plan:
    """The plan of its last round, once the earlier ones are done."""
    answers: Answers = {}
    while not (plan := Plan(request, answers)).is_final:
        answers = plan.answers(_Round(request, plan, executor, report).sums())
    return plan


class _Round:
    """Runs the tasks of one plan.

    With no executor this thread does them, but for those that the library's own pool is ready for.
    """

    def __init__(
        self,
        request: Request,
        plan: Plan,
        executor: Executor | None,
        report: Callable[[float], object],
    ) -> None:
        self._request, self._plan, self._report = request, plan, report
        self._executor, self._works_too = executor, executor is None
        self._outputs: dict[int, Any] = {}
        self._pickled: dict[int, remote.Pickled] = {}
        self._sent: dict[Future[Any], int] = {}
        self._starting: list[Future[None]] = []
        self._seen, self._next, self._done = set[str](), 0, 0
        worth = _WORTH_SHARING if _POOL else _WORTH_STARTING
        # A process that is itself one of a pool's leaves the other cores to that pool.
        is_own = executor is None and request.simulation and not multiprocessing.parent_process()
        if is_own and plan.seconds > worth and (others := loky.cpu_count() - 1):
            self._executor = loky.get_reusable_executor(others, timeout=_IDLE_SECONDS)
            _POOL[:] = [self._executor]
            self._starting = [
                self._executor.submit(remote.make_ready, self._ticket) for _ in range(others)
            ]

    @cached_property
    def _ticket(self) -> remote.Ticket:
        return remote.Ticket.of(self._request, self._plan.valuation.answers or {})

    @property
    def _capacity(self) -> int:
        """How many tasks may be sent and unfinished. An executor does not tell its size, so that is
        judged from the workers that have replied.
        """
        if self._works_too:
            return _AHEAD * sum(each.done() and not each.exception() for each in self._starting)
        return _AHEAD * max(len(self._seen), 1) + 1

    def sums(self) -> Sums:
        plan, sums = self._plan, self._plan.no_sums
        try:
            while not sums.is_last:
                first = plan.preparations + sums.chunks
                wanted = range(first, plan.preparations + plan.next_checkpoint(sums.chunks))
                while not self._is_prepared(sums) or not all(k in self._outputs for k in wanted):
                    self._go_on(sums, wanted.stop)
                sums = plan.checkpoint(
                    sums, map(self._outputs.pop, wanted), self._outputs.__getitem__
                )
        finally:
            for future in self._sent:
                future.cancel()
        return sums

    def _is_prepared(self, sums: Sums) -> bool:
        return sums.chunks > 0 or all(k in self._outputs for k in range(self._plan.preparations))

    def _go_on(self, sums: Sums, wanted: int) -> None:
        """Start what can be started, and then finish at least one task."""
        plan, finished = self._plan, self._plan.finished(sums)
        last = min(plan.tasks, wanted + (LONGEST_GAP + 2 * self._capacity) * bool(self._capacity))

        def take() -> int | None:
            if self._next >= last or not all(k in self._outputs for k in plan.needs(self._next)):
                return None
            self._next += 1
            return self._next - 1

        has_come = any(future.done() for future in self._sent)
        own = take() if self._works_too and not has_come else None
        # Near the end, a task that waited behind another would be the last to finish.
        capacity = (
            self._capacity
            if plan.tasks - self._next > self._capacity or not self._works_too
            else self._capacity // _AHEAD
        )
        while self._executor and len(self._sent) < capacity and (task := take()) is not None:
            needed = list(map(self._as_sent, plan.needs(task)))
            self._sent[
                self._executor.submit(remote.perform, self._ticket, task, needed, finished)
            ] = task
        if own is not None:
            self._keep(
                own, plan.perform(own, [self._outputs[k] for k in plan.needs(own)], finished)
            )
            return
        for future in wait(self._sent, return_when=FIRST_COMPLETED).done:
            worker, output = future.result()
            self._seen.add(worker)
            self._keep(self._sent.pop(future), cloudpickle.loads(output.data))

    def _as_sent(self, task: int) -> remote.Pickled:
        if task not in self._pickled:
            self._pickled[task] = remote.Pickled.of(self._outputs[task])
        return self._pickled[task]

    def _keep(self, task: int, output: Any) -> None:
        self._outputs[task], self._done = output, self._done + 1
        start, end = self._plan.span
        self._report(start + (end - start) * self._done / self._plan.tasks)
