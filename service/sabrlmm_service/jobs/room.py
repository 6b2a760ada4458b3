"""A worker's memory, which its threads share with what it keeps ready between tasks."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from sabrlmm_service.memory import IDLE_MEGABYTES, give_back, megabytes_in_use, megabytes_unused

# What is resident may take this share of the limit. The rest is set aside, and not yet touched.
_TRUSTED_SHARE = 0.8
_SMALL_MEGABYTES, _LARGE_SHARE = 128, 0.4
# A large task can leave the heap with holes that the next one cannot use. This many are too many.
_MOST_HOLES_MEGABYTES = 200


class WornOutError(Exception):
    """A fresh process should take this task."""


class Room:
    """`clear` drops all that is kept ready, but for the jobs and models that it is given."""

    def __init__(self, megabytes: float, clear: Callable[[set[str]], None]) -> None:
        self._megabytes, self._clear = megabytes, clear
        self._taken: dict[tuple[str, str], float] = {}
        self._cleared_for, self._last_large = set[str](), ""
        self._most_unused = megabytes_unused() + _MOST_HOLES_MEGABYTES
        self._changed, self._next = threading.Condition(), threading.Lock()

    @contextmanager
    def taken(self, job_id: str, model_id: str, megabytes: float) -> Iterator[None]:
        """Waits until a job's task fits beside the others. One that is alone always does."""
        # Large tasks go in order of arrival, so that each gets its turn. A small one never waits,
        # as it fits in the margin of the others' estimates.
        is_small = megabytes <= _SMALL_MEGABYTES
        with nullcontext() if is_small else self._next, self._changed:
            self._changed.wait_for(lambda: is_small or not self._taken or self._fits(megabytes))
            self._taken[job_id, model_id] = megabytes
        try:
            with self._changed:
                self._make_room()
                if megabytes > _LARGE_SHARE * self._megabytes:
                    follows_another = self._last_large not in ("", job_id)
                    if follows_another and megabytes_unused() > self._most_unused:
                        raise WornOutError
                    self._last_large = job_id
            yield
        finally:
            with self._changed:
                del self._taken[job_id, model_id]
                self._changed.notify_all()

    def _make_room(self) -> None:
        in_use = {each for ids in self._taken for each in ids}
        if in_use <= self._cleared_for:
            return  # nothing else has run since, so there is no more to gain
        self._cleared_for = set()
        if megabytes_in_use() + sum(self._taken.values()) > _TRUSTED_SHARE * self._megabytes:
            self._clear(in_use)
            give_back()
            self._cleared_for = in_use

    def _fits(self, megabytes: float) -> bool:
        return IDLE_MEGABYTES + sum(self._taken.values()) + megabytes <= self._megabytes
