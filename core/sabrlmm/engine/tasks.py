"""Numbers the steps of some pieces of `Work` as tasks, and adds up their outputs.

*Preparations* come first, in stages that each need only earlier ones. *Chunks* follow. They are
added up in order, so the sums do not depend on who computed which. At each *checkpoint* a result
can be shown, and the run stops if every work has had enough.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, reduce
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from sabrlmm.engine.work import Work, WorkStep, added
from sabrlmm.errors import ComputationError

# Checkpoints thin out, since a report on a large book costs as much as a chunk. The longest gap
# bounds the chunks that are held unmerged.
_CHECKPOINT_GROWTH, LONGEST_GAP = 0.25, 16


class Sums(NamedTuple):
    """Each work's sum over the first so many `chunks`. `is_last` if no more are needed."""

    chunks: int
    parts: tuple[Any, ...]
    is_last: bool = False


class Tasks:
    """The tasks of some works. If they are `on_paths`, a chunk's output must be finite."""

    def __init__(self, works: Sequence[Work[Any]], *, on_paths: bool) -> None:
        self._works, self._on_paths = works, on_paths
        self.seconds = sum(work.seconds for work in works)
        self.working_bytes = max((work.working_bytes for work in works), default=0)

    @cached_property
    def _gathered(self) -> list[Sequence[WorkStep]]:
        return [work.gathered() for work in self._works]

    @cached_property
    def _chunks(self) -> list[tuple[int, WorkStep]]:
        """The chunks in order, each with its work's index.

        Work that may stop early comes last, so that stopping cuts nothing else short.
        """
        works = sorted(enumerate(self._works), key=lambda each: each[1].may_stop)
        chunks = [(index, step) for index, work in works for step in work.chunks()]
        line = [each for each in chunks if each[1].share is None]
        ahead = [
            (int(s.share * len(line)) if s.share >= 0 else -1, (k, s))
            for k, s in chunks
            if s.share is not None
        ]
        return [chunk for _, chunk in sorted([*ahead, *enumerate(line)], key=lambda each: each[0])]

    @cached_property
    def _stages(self) -> list[list[WorkStep]]:
        """The preparations, in stages that each need only earlier ones."""
        stages, steps = list[list[WorkStep]](), [step for _, step in self._chunks]
        while needed := {id(step.needs): step.needs for step in steps if step.needs}:
            steps = list(dict.fromkeys(each for needs in needed.values() for each in needs))
            earlier = set(steps)
            stages = [steps, *([x for x in stage if x not in earlier] for stage in stages)]
        stages.append([step for steps in self._gathered for step in steps])
        return [stage for stage in stages if stage]

    @cached_property
    def _numbers(self) -> dict[WorkStep, int]:
        steps = [*(step for stage in self._stages for step in stage), *(s for _, s in self._chunks)]
        return {step: number for number, step in enumerate(steps)}

    @cached_property
    def _steps(self) -> list[WorkStep]:
        return list(self._numbers)

    @property
    def stage_ends(self) -> list[int]:
        return list(accumulate(map(len, self._stages)))

    @property
    def preparations(self) -> int:
        return len(self._steps) - len(self._chunks)

    @property
    def tasks(self) -> int:
        return len(self._steps)

    def needs(self, task: int) -> list[int]:
        return [self._numbers[each] for each in self._steps[task].needs]

    def perform(
        self, task: int, needed: Sequence[Any], finished: Sequence[Sequence[int]] = ()
    ) -> Any:
        """Do one task. `needed` are the outputs of its `needs`, and `finished` is from any
        checkpoint.
        """
        for work, own in zip(self._works, finished, strict=False):
            work.skipped = own
        if task < self.preparations or not self._on_paths:
            return self._steps[task].run(*needed)
        # An overflow on any path shows in the sums.
        with np.errstate(all="ignore"):
            output = self._steps[task].run(*needed)
        if not all(np.isfinite(each).all() for each in _arrays_in(output)):
            raise ComputationError(
                "a path is not finite: lower the vol or the vol of vol, or check a coupon's "
                "formula for a division by zero or the logarithm of a negative rate"
            )
        return output

    @property
    def no_sums(self) -> Sums:
        return Sums(0, (None,) * len(self._works), is_last=not self._chunks)

    def next_checkpoint(self, checked: int) -> int:
        """The number of chunks at which a result is next shown, and the run may stop. It does not
        depend on the order in which they arrive."""
        return min(checked + self.gap_after(checked), len(self._chunks))

    @staticmethod
    def gap_after(checked: int) -> int:
        return min(max(int(checked * _CHECKPOINT_GROWTH), 1), LONGEST_GAP)

    def checkpoint(
        self, sums: Sums, outputs: Iterator[Any], prepared: Callable[[int], Any]
    ) -> Sums:
        """The sums at the next checkpoint, from the `outputs` of the chunks up to it. `prepared`
        gives the output of a preparation.
        """
        count, parts = self.next_checkpoint(sums.chunks), list(sums.parts)
        for index, _ in self._chunks[sums.chunks : count]:
            parts[index] = self._works[index].settled(added(parts[index], next(outputs)))
        sums = Sums(count, tuple(parts))
        if not all(self.is_complete(sums, work) for work in self._works):
            return sums
        for index, steps in enumerate(self._gathered):
            parts[index] = reduce(added, (prepared(self._numbers[x]) for x in steps), parts[index])
        return Sums(count, tuple(parts), is_last=True)

    def finished(self, sums: Sums) -> list[list[int]]:
        """For each work, the parts that later chunks may leave out."""
        return [
            [] if own is None else work.finished(own)
            for work, own in zip(self._works, sums.parts, strict=True)
        ]

    @cached_property
    def _ends(self) -> dict[int, int]:
        """How many chunks it takes to have all of each work's."""
        return {index: number + 1 for number, (index, _) in enumerate(self._chunks)}

    def is_complete(self, sums: Sums, work: Work[Any]) -> bool:
        own = sums.parts[index := self._works.index(work)]
        return sums.chunks >= self._ends.get(index, 0) or (own is not None and work.is_enough(own))

    def by_work(self, sums: Sums) -> dict[Work[Any], Any]:
        return dict(zip(self._works, sums.parts, strict=True))

    def done_here(self, heed: Callable[[], object]) -> Sums:
        """Do all the tasks in this thread. `heed` is called before each, and may raise, to stop."""
        prepared, sums = list[Any](), self.no_sums

        def output(task: int) -> Any:
            heed()
            return self.perform(task, [prepared[k] for k in self.needs(task)], self.finished(sums))

        for task in range(self.preparations):
            prepared.append(output(task))
        outputs = map(output, range(self.preparations, self.tasks))
        while not sums.is_last:
            sums = self.checkpoint(sums, outputs, prepared.__getitem__)
        return sums


def _arrays_in(output: Any) -> Iterator[np.ndarray]:
    if isinstance(output, np.ndarray):
        yield output
    elif isinstance(output, tuple | list | dict):
        for each in output.values() if isinstance(output, dict) else output:
            yield from _arrays_in(each)
