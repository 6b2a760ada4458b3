"""The number that gives a book its target value, by formula or by simulation.

A simulated solve has three stages, on ever more paths. Rough prices find the answer's
neighbourhood, fair ones find the slope there, and a full price corrects the answer along it. Each
stage keeps its draws from step to step, and fits its exercise rules anew at each. Every price is a
round of the plan: the search starts again with the prices so far, and stops at the first it lacks.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Annotated, Any

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.engine import Step, Valuation, Work
from sabrlmm.engine.result import Total
from sabrlmm.engine.value import Value, rule_steps
from sabrlmm.errors import ComputationError, InputError, Notice, inside
from sabrlmm.formulas.pricing import price_from, source_of
from sabrlmm.formulas.reach import require_all_reach
from sabrlmm.market import Market
from sabrlmm.model import Model
from sabrlmm.paths.draws import REPLICATES
from sabrlmm.paths.estimates import Reported, Sampled, error_of
from sabrlmm.paths.exercise.rule import Rule
from sabrlmm.paths.pricer import PathPricer
from sabrlmm.paths.settings import Simulation
from sabrlmm.products import Trade
from sabrlmm.products.contract import Contract
from sabrlmm.products.terms import Term
from sabrlmm.products.trade import contracts_of
from sabrlmm.risk.solving.search import Miss, Search
from sabrlmm.risk.solving.unknown import Unknown
from sabrlmm.views.text import brief

# The paths that price, and those that fit each exercise rule.
_ROUGH, _FAIR = (2**10, 2**11), (2**12, 2**13)
# A rough price is near enough within this many of its standard errors.
_ROUGH_ERRORS = 3.0
# The slope is measured this many standard errors of a fair price either side of the answer.
_SLOPE_ERRORS = 8.0
# A last correction is not priced again if it should miss by less than this share of an error.
_NEAR_ENOUGH = 0.75
_LEAST_DOUBT, _MOST_CORRECTIONS = 0.04, 4
# Rounding, as a share of the trade's size; and a miss that is more than rounding.
_ROUNDING, _JUMP = 1e-14, 1e-9
# Its share of the progress, before the answer itself is priced.
SHARE_OF_A_SOLVE = 0.7


@dataclass(frozen=True, kw_only=True)
class Solve:
    """Find one number of a trade. The rest of the result is for the trades at that number."""

    pointer: Annotated[
        str, Term('Such as "/trades/0/coupon/spread". The search starts at what is there.', "text")
    ]
    pv: Annotated[float, Term("What all the trades should be worth; for par, the notional.")] = 0.0
    range: Annotated[
        Sequence[float] | None,
        Term("The lowest and the highest number to try. For a rate, -0.5 to 0.5.", most=2),
    ] = None

    def __post_init__(self) -> None:
        if not math.isfinite(self.pv):
            raise InputError("give a finite value", "pv")
        ends = self.range
        if ends is not None and not (len(ends) == 2 and -math.inf < ends[0] < ends[1] < math.inf):
            raise InputError("give the lowest number to try, and then the highest", "range")


@brief
@dataclass(frozen=True, kw_only=True)
class Solved:
    """The number that meets the target, and the `trades` with it. A formula's has no error."""

    value: float
    std_error: float | None
    trades: tuple[Trade, ...] = field(repr=False)


class _Rough(Work[FloatArray]):
    """A trade's value by each replicate, on few paths and with rough exercise rules."""

    def __init__(self, pricer: PathPricer, fit_paths: int) -> None:
        self._pricer, self._rules = pricer, rule_steps(pricer, fit_paths)
        self.seconds = pricer.fit_seconds / 4

    def chunks(self) -> list[Step]:
        return [Step(self._means, list(self._rules.values()))]

    def _means(self, *rules: Rule) -> FloatArray:
        paths = self._pricer.simulation.most_paths
        values = self._pricer.values(range(paths), dict(zip(self._rules, rules, strict=True)))
        return np.asarray(values.sum(axis=0) * REPLICATES / paths)


class Solver:
    """Making one checks the request. `trades` are those at which the search starts.

    A trade's value does not depend on the others, so those are valued once, as the `rest`.
    """

    def __init__(self, source: Model | Market, trades: Sequence[Any], solve: Solve) -> None:
        self._source, self._solve = source, solve
        self._market = source if isinstance(source, Market) else source.market
        with inside("solve", "pointer"):
            self.unknown = unknown = Unknown(trades, solve.pointer)
        try:
            own = contracts_of([trades[unknown.place]], self._market)
            require_all_reach(source, own)
        except InputError as error:
            raise InputError(error.detail, "trades", unknown.place, *error.field[2:]) from None
        lowest, highest = (-unknown.reach, unknown.reach) if solve.range is None else solve.range
        self._ends = lowest, highest
        self._start = float(np.clip(unknown.start, *self._ends))
        self.trades = unknown.trades_at(self._start)
        self._size = own[0].size
        self._step = max(unknown.step, 0.01 * self._size * unknown.is_amount)

    def _contracts(self, number: float) -> list[Contract]:
        return contracts_of([self.unknown.trades_at(number)[self.unknown.place]], self._market)

    def by_formula(self, others: Sampled) -> Solved:
        """Raises ComputationError if the trade has none."""
        source, rest = source_of(self._source), others.pv - self._solve.pv

        def miss(number: float) -> Miss:
            (price,) = price_from(source, self._contracts(number))
            if price.pv is None:
                raise ComputationError(price.error)
            return Miss(price.pv + rest, _ROUNDING * (self._size + abs(rest)))

        search = Search(miss, *self._ends)
        number = self._required(search, search.root(self._start, self._step))
        if abs(search.at(number).size) > _JUMP * (self._size + abs(rest)):
            detail = f"the value jumps past this at {number:.6g}, so no number gives it"
            raise InputError(detail, "solve", "pv")
        error = others.std_error and others.std_error / abs(search.slope(number))
        return self.solved(number, error or None)

    def by_simulation(self, valuation: Valuation, others: Sampled) -> Solved:
        simulation, target = valuation.simulation or Simulation(), self._solve.pv - others.pv
        rounds = itertools.count()

        def pricer(number: float, settings: Simulation) -> PathPricer:
            return PathPricer(valuation.model, self._contracts(number), settings)

        def sampled(paths: tuple[int, int], errors: float, number: float) -> Miss:
            few, done = replace(simulation, paths=paths[0], target_error=None), next(rounds)
            start, end = (SHARE_OF_A_SOLVE / 2 * (1.0 - 0.85**k) for k in (done, done + 1))
            means = valuation.first(
                (*paths, float(number)),
                lambda: (_Rough(pricer(number, few), paths[1]), np.asarray),
                (start, end),
            )
            error = errors * float(error_of(means)) + _ROUNDING * self._size
            return Miss(float(means.mean()) - target, error, means)

        def full(number: float, attempt: int) -> Reported:
            def make() -> tuple[Value, Any]:
                value = Value(pricer(number, simulation))
                return value, lambda sums: value.prices(sums)[0][0]

            start, end = (SHARE_OF_A_SOLVE * (1.0 - 0.5 * 0.1**k) for k in (attempt, attempt + 1))
            own: Reported = valuation.first(float(number), make, (start, end))
            return own

        rough = Search(partial(sampled, _ROUGH, _ROUGH_ERRORS), *self._ends)
        fair, found = Search(partial(sampled, _FAIR, 1.0), *self._ends), rough
        if (number := rough.root(self._start, self._step)) is None:
            # Rough rules lose value, so the ends are priced again before they are reported.
            fair.at(min(rough.tried))
            fair.at(max(rough.tried))
            number, found = self._required(fair, fair.between(self._start, self._step)), fair
        number, slope, doubt = self._on_slope(fair, number, found.slope(number))
        last: tuple[float, float] | None = None
        for attempt in range(_MOST_CORRECTIONS):
            price, scatter = full(number, attempt)
            miss, error = (price.pv or 0.0) - target, (price.std_error or 0.0) + _JUMP * self._size
            # Over a step of a few errors, a secant would follow the noise of the exercise rule.
            if last and abs(miss - last[1]) > 3.0 * error:
                slope = (miss - last[1]) / (number - last[0])
            last, number = (number, miss), self._allowed(number, -miss / slope)
            if abs(miss) * doubt < _NEAR_ENOUGH * error:
                break
        return self.solved(number, float(np.linalg.norm(scatter + others.scatter)) / abs(slope))

    def _on_slope(self, fair: Search, number: float, slope: float) -> tuple[float, float, float]:
        """A better number, the slope there, and the share by which that slope may be wrong."""
        first = fair.at(number)
        width = float(
            np.clip(_SLOPE_ERRORS * first.slack / abs(slope), self._step / 50, 8 * self._step)
        )
        number = self._allowed(number, -first.size / slope)
        for _ in range(_MOST_CORRECTIONS):
            low, high = (self._allowed(number, side * width) for side in (-1.0, 1.0))
            rise = fair.at(high).replicates - fair.at(low).replicates
            mean, error = float(rise.mean()), float(error_of(rise))
            if abs(mean) <= 2.0 * error + _ROUNDING * self._size:
                raise InputError(
                    f"the value hardly moves with this number near {number:.6g}, so it has no one "
                    "answer; solve for another, or give another `pv`",
                    "solve",
                    "pointer",
                )
            slope = mean / (high - low)
            number = self._allowed(low, -fair.at(low).size / slope)
            if low - width <= number <= high + width:
                break
        return number, slope, max(error / abs(mean), _LEAST_DOUBT)

    def notices(self, total: Total) -> tuple[Notice, ...]:
        """For the book's value at the answer."""
        miss = total.pv - self._solve.pv
        if abs(miss) <= 4.0 * (total.std_error or 0.0) + 10 * _JUMP * self._size:
            return ()
        detail = (
            f"at the solved number the trades miss `pv` by {_amount(miss)}, as their value jumps "
            "there or `range` stops short; widen the range, or give each barrier some `smoothing`"
        )
        return (Notice(code="solve_missed", detail=detail),)

    def _required(self, search: Search, number: float | None) -> float:
        if number is not None:
            return number
        low, high = (
            f"{_amount(search.tried[end].size + self._solve.pv)} at {end:.6g}"
            for end in (min(search.tried), max(search.tried))
        )
        raise InputError(
            f"no number gives this: the trades are worth {low}, and {high}; give a `pv` between "
            "those, or another `range`, or solve for another number",
            "solve",
            "pv",
        )

    def _allowed(self, number: float, step: float) -> float:
        """As much of the step as the range and the term sheet allow."""
        for share in 0.5 ** np.arange(8):
            moved = float(np.clip(number + share * step, *self._ends))
            try:
                self.unknown.trades_at(moved)
            except InputError:
                continue
            return moved
        return number

    def solved(self, number: float, error: float | None) -> Solved:
        return Solved(
            value=float(number), std_error=error, trades=tuple(self.unknown.trades_at(number))
        )


def _amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1e5 else f"{value:.6g}"
