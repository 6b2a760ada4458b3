"""A request as tasks, and their outputs as its result.

A plan follows from the request and the answers of its earlier rounds, so every process makes the
same one, and a task is only a number. Tasks are *preparations*, and then *chunks*. Chunks are added
up in order, so the result does not depend on who computed which.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from sabrlmm.engine.request import Request
from sabrlmm.engine.result import Prices, Total, result_kinds
from sabrlmm.engine.valuation import Answers, Draft, UnansweredError, Valuation
from sabrlmm.engine.work import Step, Work, added
from sabrlmm.errors import ComputationError, Notice
from sabrlmm.views.tables import Rows

# Checkpoints thin out, since a report on a large book costs as much as a chunk. The longest gap
# bounds the chunks that are held unmerged.
_CHECKPOINT_GROWTH, LONGEST_GAP = 0.25, 16
_NO_TOTAL = Notice(code="no_total", detail="a trade has no price, so the book has no `total`")


class Sums(NamedTuple):
    """Of the first so many `chunks`, for each piece of work. `is_last` if they are enough."""

    chunks: int
    parts: tuple[Any, ...]
    is_last: bool = False


class Plan:
    """Making one checks the request. With no `answers`, that is all that it is good for."""

    def __init__(self, request: Request, answers: Answers | None) -> None:
        self.valuation, self._question = Valuation(request, answers), None
        try:
            self._reports = [measure.plan(self.valuation) for measure in request.measures]
        except UnansweredError as question:
            self._question = question.with_traceback(None)
        self.is_final = self._question is None
        self.span = self._question.span if self._question else (self.valuation.head_start, 1.0)
        self._works = [self._question.work] if self._question else self.valuation.all_work()
        self.seconds = sum(work.seconds for work in self._works)
        if answers is None and self._works:
            self.seconds += self.valuation.earlier_prices * self._works[0].seconds
        self.working_bytes = max((work.working_bytes for work in self._works), default=0)

    # Tasks

    @cached_property
    def _chunks(self) -> list[tuple[int, Step]]:
        """Each with its work's place. What may stop early comes last, to cut nothing else short."""
        works = sorted(enumerate(self._works), key=lambda each: each[1].may_stop)
        chunks = [(place, step) for place, work in works for step in work.chunks()]
        line = [each for each in chunks if each[1].share is None]
        ahead = [
            (int(s.share * len(line)) if s.share >= 0 else -1, (k, s))
            for k, s in chunks
            if s.share is not None
        ]
        return [chunk for _, chunk in sorted([*ahead, *enumerate(line)], key=lambda each: each[0])]

    @cached_property
    def _stages(self) -> list[list[Step]]:
        """The preparations, in stages that each need only earlier ones."""
        stages, steps = list[list[Step]](), [step for _, step in self._chunks]
        while needed := {id(step.needs): step.needs for step in steps if step.needs}:
            steps = list(dict.fromkeys(each for needs in needed.values() for each in needs))
            earlier = set(steps)
            stages = [steps, *([x for x in stage if x not in earlier] for stage in stages)]
        return [stage for stage in stages if stage]

    @cached_property
    def _numbers(self) -> dict[Step, int]:
        steps = [*(step for stage in self._stages for step in stage), *(s for _, s in self._chunks)]
        return {step: number for number, step in enumerate(steps)}

    @cached_property
    def _steps(self) -> list[Step]:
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
        """`needed` are the outputs of its `needs`, and `finished` is from any checkpoint."""
        for work, own in zip(self._works, finished, strict=False):
            work.skipped = own
        if task < self.preparations or self.valuation.simulation is None:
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

    # Sums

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

    def checkpoint(self, sums: Sums, outputs: Iterator[Any]) -> Sums:
        """With the `outputs` of the chunks up to the next one."""
        count, parts = self.next_checkpoint(sums.chunks), list(sums.parts)
        for place, _ in self._chunks[sums.chunks : count]:
            parts[place] = added(parts[place], next(outputs))
        pairs = zip(self._works, parts, strict=True)
        sums = Sums(count, tuple(None if own is None else work.settled(own) for work, own in pairs))
        # The prices come first, and are the dearest to judge.
        return sums._replace(
            is_last=all(self._is_complete(sums, work) for work in self._works[::-1])
        )

    def finished(self, sums: Sums) -> list[list[int]]:
        return [
            [] if own is None else work.finished(own)
            for work, own in zip(self._works, sums.parts, strict=True)
        ]

    @cached_property
    def _ends(self) -> dict[int, int]:
        """How many chunks it takes to have all of each work's."""
        return {place: number + 1 for number, (place, _) in enumerate(self._chunks)}

    def _is_complete(self, sums: Sums, work: Work[Any]) -> bool:
        own = sums.parts[place := self._works.index(work)]
        return sums.chunks >= self._ends.get(place, 0) or (own is not None and work.is_enough(own))

    # Outcomes

    def answers(self, sums: Sums) -> Answers:
        """Those with which to plan the next round, when this one is not final."""
        assert self._question is not None
        answer = {self._question.key: self._question.answer(sums.parts[0])}
        return {**(self.valuation.answers or {}), **answer}

    def result(self, sums: Sums) -> Prices:
        """Of any checkpoint's sums. A measure appears once there is some of all that it needs."""
        valuation, whole = self.valuation, dict[str, Any]()
        total: Any = None
        if valuation.simulation is None:
            prices: Sequence[Any] = valuation.by_formula
            warnings = [_NO_TOTAL] if len(prices) > 1 and any(each.error for each in prices) else []
            if not any(each.error for each in prices):
                total = Total(pv=math.fsum(each.pv or 0.0 for each in prices))
        else:
            own = sums.parts[0]
            (prices, total), warnings = (
                valuation.value.pricer.prices(own),
                [*valuation.value.notices(own)],
            )
            whole = {
                "paths": own.paths,
                "seed": valuation.simulation.seed,
                "capped_paths": own.capped,
            }
        parts: Mapping[Work[Any], Any] = dict(zip(self._works, sums.parts, strict=True))
        draft = Draft(
            parts,
            lambda work: self._is_complete(sums, work),
            prices,
            total,
            [{} for _ in prices],
            warnings,
        )
        for report in self._reports:
            report(draft)
        kinds = result_kinds(valuation.simulation is not None)
        results = (
            kinds.price(**vars(price), **more)
            for price, more in zip(prices, draft.trades, strict=True)
        )
        result: Prices = kinds.result(
            results=Rows(results),
            total=total,
            book=kinds.book(**draft.book) if draft.book else None,
            warnings=tuple(draft.warnings),
            **whole,
            **draft.whole,
        )
        return result


def _arrays_in(output: Any) -> Iterator[np.ndarray]:
    if isinstance(output, np.ndarray):
        yield output
    elif isinstance(output, tuple | list | dict):
        for each in output.values() if isinstance(output, dict) else output:
            yield from _arrays_in(each)
