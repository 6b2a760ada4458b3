"""The upper bound as a measure: how much a better exercise rule could add to a right.

    bound = price under the fitted rule + mean duality gap of the outer paths

`paths.exercise.dual` finds the gaps, by the nested simulation of Andersen and Broadie. They are on
paths of their own, so the two standard errors add in squares.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Annotated, ClassVar

from sabrlmm._arrays import FloatArray
from sabrlmm.engine import Cost, Draft, Measure, Valuation, Work, WorkStep
from sabrlmm.engine.cost import TradeCost
from sabrlmm.engine.request import Report
from sabrlmm.engine.value import Value
from sabrlmm.paths.exercise.dual import INNER_PATHS
from sabrlmm.paths.exercise.rule import Rule
from sabrlmm.paths.rights import OUTER_PATHS
from sabrlmm.products.terms import Term


@dataclass(frozen=True, kw_only=True)
class UpperBound:
    """The trade's pv with its exercise right at the dual upper bound.

    `gap` is the most that a better exercise rule could add to that right. When the other party
    holds the right, `pv` is below the trade's by that much.
    """

    pv: float
    std_error: float
    gap: float
    gap_std_error: float


class Gaps(Work[dict[int, FloatArray]]):
    """The work of the duality gaps. It takes that `share` of a bound's chunks.

    Its sums are, by the trade's index, those of the outer paths' gaps and of their squares.
    """

    def __init__(self, value: Value, share: float = 1.0) -> None:
        self._rights, self._rules = value.pricer.rights, value.rules
        self._chunks = {k: math.ceil(share * x.bound_chunks) for k, x in self._rights.items()}
        self.seconds = share * sum(right.bound_seconds for right in self._rights.values())

    def chunks(self) -> list[WorkStep]:
        return [
            WorkStep(partial(self._gaps, index, chunk), [self._rules[index]], share=None)
            for index, count in self._chunks.items()
            for chunk in range(count)
        ]

    def gap(self, index: int, sums: FloatArray) -> tuple[float, float]:
        """One trade's mean gap, and its standard error."""
        paths = OUTER_PATHS * self._chunks[index] / self._rights[index].bound_chunks
        gap, mean_square = (sums / paths).tolist()
        return gap, math.sqrt(max(mean_square - gap**2, 0.0) / (paths - 1))

    def _gaps(self, index: int, chunk: int, rule: Rule) -> dict[int, FloatArray]:
        return {index: self._rights[index].gaps(chunk, rule)}


@dataclass(frozen=True, kw_only=True)
class Bound(Measure):
    upper_bound: Annotated[
        bool, Term("Also bound each exercise right from above, by nested simulation.")
    ] = False

    of_trades: ClassVar = {"upper_bound": UpperBound}

    def plan(self, valuation: Valuation) -> Report:
        if valuation.simulation is None:  # a formula's price needs no bound
            return lambda draft: None
        gaps = valuation.add(Gaps(valuation.value))

        def report(draft: Draft) -> None:
            for index, sums in (draft.sums(gaps) or {}).items():
                price, (gap, error) = draft.prices[index], gaps.gap(index, sums)
                draft.trades[index]["upper_bound"] = UpperBound(
                    pv=(price.pv or 0.0) + gap,
                    std_error=math.hypot(price.std_error or 0.0, error),
                    gap=abs(gap),
                    gap_std_error=error,
                )

        return report

    def add_cost(self, cost: Cost) -> Callable[[TradeCost], None]:
        def add(own: TradeCost) -> None:
            cost.run_seconds += (
                own.path_seconds * own.size["regression_dates"] * OUTER_PATHS * INNER_PATHS / 8
            )

        return add
