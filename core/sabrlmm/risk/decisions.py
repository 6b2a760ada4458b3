"""The rights that fall due soon: what using each is worth, beside holding on, and where that turns.

Both are values of the whole trade to us, today, with the choice made now. So each is a contract of
its own, and the two are priced on the same draws. The break-even is the parallel move in zero
rates, with the model's parameters held, at which they are equal.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Annotated, ClassVar

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.dates.times import SAME_TIME, Time, When, ambiguous_days
from sabrlmm.engine import Cost, Draft, Measure, Valuation, Work, WorkStep
from sabrlmm.engine.cost import TradeCost
from sabrlmm.engine.request import Report
from sabrlmm.errors import ComputationError, InputError, Notice, inside
from sabrlmm.paths.estimates import error_of
from sabrlmm.paths.settings import DEFAULT_PATHS
from sabrlmm.products.contract import Contract
from sabrlmm.products.resolve import after_exercise, passed_over
from sabrlmm.products.resolve.exercise_dates import moved
from sabrlmm.products.shapes import Shape, SwaptionShape
from sabrlmm.products.terms import Term, Terms
from sabrlmm.risk.pillars import in_parallel
from sabrlmm.risk.repricing import values_on
from sabrlmm.risk.solving.search import Miss, Search
from sabrlmm.views.text import some_of

# The search takes this share of a price's paths, and starts with this step.
_SHARE_OF_PATHS, _FIRST_STEP, _WIDEST_SHIFT = 1 / 16, 0.002, 0.05
# It stops when the two are within this share of the notional, and a straight line does the rest.
_NEAR, _NEAR_BY_FORMULA = 1e-4, 1e-12
_USUAL_PRICES, _DECISION_JSON = 2.0, 220


@dataclass(frozen=True, kw_only=True)
class Horizon(Terms):
    within: Annotated[
        Time, Term('Rights whose notice is due by then; "10BD" is business days.', "notice")
    ] = "10BD"


@dataclass(frozen=True, kw_only=True)
class Decision:
    """The trade's value to us if its right is used on `exercise_date`, and if it is not. Whoever
    holds it must say by `notice_date`. `std_error` is that of their difference.

    If all rates moved by `break_even_shift`, the two would be equal.
    """

    notice_date: When
    exercise_date: When
    holder: str
    exercise_value: float
    hold_value: float
    std_error: float | None
    break_even_shift: float | None


class _Weighing(Work[dict[int, Decision]]):
    """A task for each right that is due, which values both choices and finds their break-even."""

    def __init__(self, valuation: Valuation, due: dict[int, Contract]) -> None:
        self._valuation, self._due = valuation, due
        if valuation.simulation and due:
            self.seconds = (
                _USUAL_PRICES * valuation.value.seconds * len(due) / len(valuation.trades)
            )

    def chunks(self) -> list[WorkStep]:
        return [WorkStep(partial(self._decision, index)) for index in self._due] or [WorkStep(dict)]

    def _values(self, contract: Contract, shift: float, share: float) -> FloatArray:
        """The trade's value by replicate if the right is used, and if it is held, with rates moved
        by `shift`.
        """
        assert contract.option is not None
        market = in_parallel(self._valuation.market, shift)
        used = after_exercise(contract, contract.option.exercises[0], market)
        return values_on(self._valuation, market, [used, passed_over(contract)], share)

    def _decision(self, index: int) -> dict[int, Decision]:
        contract, market = self._due[index], self._valuation.market
        assert contract.option is not None
        exercise, (used, held) = contract.option.exercises[0], self._values(contract, 0.0, 1.0)
        if not np.isfinite(used - held).all():
            raise ComputationError("no formula values one side of this decision; simulate it")
        decision = Decision(
            notice_date=exercise.decision
            if market.as_of is None
            else market.date(exercise.decision),
            exercise_date=exercise.date,
            holder="us" if contract.option.sign > 0 else "counterparty",
            exercise_value=float(used.mean()),
            hold_value=float(held.mean()),
            std_error=float(error_of(used - held)) if self._valuation.simulation else None,
            break_even_shift=self._break_even(contract, float(np.mean(used - held))),
        )
        return {index: decision}

    def _break_even(self, contract: Contract, gain: float) -> float | None:
        def rough(shift: float) -> float:
            used, held = self._values(contract, shift, _SHARE_OF_PATHS)
            return float(np.mean(used - held))

        # The full prices show how far off the search's are.
        bias = rough(0.0) - gain
        slack = contract.size * (_NEAR if self._valuation.simulation else _NEAR_BY_FORMULA)
        search = Search(
            lambda shift: Miss(rough(shift) - bias if shift else gain, slack),
            -_WIDEST_SHIFT,
            _WIDEST_SHIFT,
        )
        if (root := search.root(0.0, _FIRST_STEP)) is None:
            return None
        return root - search.at(root).size / search.slope(root)


@dataclass(frozen=True, kw_only=True)
class Decisions(Measure):
    decisions: Annotated[
        Horizon | None, Term("Weigh each right whose next notice date is near.")
    ] = None

    by_formula: ClassVar = True
    of_trades: ClassVar = {"decision": Decision}

    def plan(self, valuation: Valuation) -> Report:
        assert self.decisions is not None
        timeline, within = valuation.market.timeline, self.decisions.within
        with inside("decisions", "within"):
            if timeline.conventions and (count := ambiguous_days(within)):
                raise InputError(
                    f"write {count}BD for business days, or {count}CD for calendar days"
                )
            last = timeline.years(
                moved(timeline.as_of or 0.0, within, 1, timeline.rules.calendar, timeline)
            )

        def is_due(contract: Contract) -> bool:
            if isinstance(contract, Shape):  # most books' flows need never be made
                is_option = isinstance(contract, SwaptionShape)
                return is_option and contract.on(valuation.market).swap.expiry < last + SAME_TIME
            return bool(
                contract.option and contract.option.exercises[0].decision < last + SAME_TIME
            )

        indices = [k for k, each in enumerate(valuation.contracts) if is_due(each)]
        if valuation.simulation is None:
            indices = [k for k in indices if valuation.by_formula[k].pv is not None]
        due = {k: each.in_full for k, each in zip(indices, valuation.struck(indices), strict=True)}
        weighing = valuation.add(_Weighing(valuation, due))

        def report(draft: Draft) -> None:
            flat = []
            for index, decision in (draft.sums(weighing) or {}).items():
                draft.trades[index]["decision"] = decision
                if decision.break_even_shift is None:
                    flat.append(due[index].id or f"trade {valuation.indices[index]}")
            if flat:
                detail = f"no parallel move within 500 bp turns the decision on {some_of(flat)}"
                draft.warnings.append(Notice(code="no_break_even", detail=detail))

        return report

    def add_cost(self, cost: Cost) -> Callable[[TradeCost], None]:
        def add(own: TradeCost) -> None:
            """About one right in four is due."""
            if own.size["exercises"]:
                cost.reply_bytes += _DECISION_JSON
                cost.run_seconds += _USUAL_PRICES / 4 * own.path_seconds * DEFAULT_PATHS

        return add
