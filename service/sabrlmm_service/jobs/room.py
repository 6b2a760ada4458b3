"""A worker's memory, which its threads share with what it keeps ready between tasks."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sabrlmm_service.memory import IDLE_MEGABYTES, give_back, megabytes_in_use

# What is resident may take this share of the limit. The rest is set aside, and not yet touched.
_TRUSTED_SHARE = 0.8


class Room:
    """`clear` drops all that is kept ready, but for the jobs that it is given."""

    def __init__(self, megabytes: float, clear: Callable[[set[str]], None]) -> None:
        self._megabytes, self._clear = megabytes, clear
        self._taken: dict[str, float] = {}
        self._cleared_for: set[str] = set()
        self._changed, self._next = threading.Condition(), threading.Lock()

    @contextmanager
    def taken(self, job_id: str, megabytes: float) -> Iterator[None]:
        """Waits until a job's task fits beside the others. One that is alone always does."""
        with self._next, self._changed:  # in order of arrival, so that a large one gets its turn
            self._changed.wait_for(lambda: not self._taken or self._fits(megabytes))
            self._taken[job_id] = megabytes
            wanted = megabytes_in_use() + sum(self._taken.values())
            # After clearing for some jobs, there is nothing more to gain until another has run.
            if not self._taken.keys() <= self._cleared_for:
                self._cleared_for = set()
                if wanted > _TRUSTED_SHARE * self._megabytes:
                    self._cleared_for = set(self._taken)
                    self._clear(self._cleared_for)
                    give_back()
        try:
            yield
        finally:
            with self._changed:
                del self._taken[job_id]
                self._changed.notify_all()

    def _fits(self, megabytes: float) -> bool:
        return IDLE_MEGABYTES + sum(self._taken.values()) + megabytes <= self._megabytes
