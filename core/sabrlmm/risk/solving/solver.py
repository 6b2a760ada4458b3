"""The number that gives a book its target value, by formula or by simulation.

A simulated solve has three stages, on ever more paths. Rough prices find the answer's
neighbourhood, fair ones find the slope there, and a full price corrects the answer along it. Each
stage keeps its draws from step to step, and fits its exercise rules anew at each.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sabrlmm.analytic.pricing import price_from, source_of
from sabrlmm.analytic.reach import require_all_reach
from sabrlmm.analytic.settled import settle
from sabrlmm.errors import ComputationError, InputError, Notice, inside
from sabrlmm.market import Market
from sabrlmm.model import Model
from sabrlmm.products import Trade
from sabrlmm.products.contract import Contract
from sabrlmm.risk.results import Solved
from sabrlmm.risk.solving.search import Miss, Search
from sabrlmm.risk.solving.unknown import Unknown
from sabrlmm.simulation import Simulation
from sabrlmm.simulation.chunked import merge, run_here
from sabrlmm.simulation.draws import REPLICATES
from sabrlmm.simulation.estimates import error_of
from sabrlmm.simulation.results import Estimate
from sabrlmm.simulation.run import SimulationRun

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
# About what a solve costs in prices, before the answer itself is priced.
PRICES_A_SOLVE = 2.5
SHARE_OF_A_SOLVE = 0.7


@dataclass(frozen=True, kw_only=True)
class Solve:
    """Find the number at `pointer`, such as "/trades/0/coupon/spread", that makes all the trades
    together worth `pv`. The search starts at the trade's own number, and stays within `range`."""

    pointer: str
    pv: float = 0.0
    range: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if not math.isfinite(self.pv):
            raise InputError("give a finite value", "pv")
        ends = self.range
        if ends is not None and not (len(ends) == 2 and -math.inf < ends[0] < ends[1] < math.inf):
            raise InputError("give the lowest number to try, and then the highest", "range")


class Solver:
    """Making one checks the request. `trades` are those at which the search starts."""

    def __init__(self, source: Model | Market, trades: Sequence[Trade], solve: Solve) -> None:
        self._source, self._solve = source, solve
        self._market = market = source if isinstance(source, Market) else source.market
        own = settle(trades, market)
        require_all_reach(source, own)
        with inside("solve", "pointer"):
            self.unknown = unknown = Unknown(trades, solve.pointer)
        lowest, highest = (-unknown.reach, unknown.reach) if solve.range is None else solve.range
        self._ends = lowest, highest
        self._start = float(np.clip(unknown.start, *self._ends))
        self.trades = unknown.trades_at(self._start)
        trade = own[unknown.place]
        self._size = trade.size if isinstance(trade, Contract) else abs(trade.notional) or 1.0
        self._step = max(unknown.step, 0.01 * self._size * unknown.is_amount)

    def by_formula(self) -> Solved:
        """Raises ComputationError if a trade has none."""
        source, place = source_of(self._source), self.unknown.place

        def values(trades: Sequence[Trade]) -> list[float]:
            prices = price_from(source, settle(trades, self._market))
            if error := next((each.error for each in prices if each.error), None):
                raise ComputationError(error)
            return [each.pv or 0.0 for each in prices]

        others = values(self.trades)
        rest = sum(others) - others[place] - self._solve.pv

        def miss(number: float) -> Miss:
            (own,) = values([self.unknown.trades_at(number)[place]])
            return Miss(own + rest, _ROUNDING * (self._size + abs(rest)))

        search = Search(miss, *self._ends)
        number = self._required(search, search.root(self._start, self._step))
        if abs(search.at(number).size) > _JUMP * (self._size + abs(rest)):
            detail = f"the value jumps past this at {number:.6g}, so no number gives it"
            raise InputError(detail, "solve", "pv")
        return self.solved(number, None)

    def by_simulation(
        self,
        simulation: Simulation,
        flows: bool = False,
        progress: Callable[[float], object] = lambda share: None,
    ) -> Solved:
        """`flows` is that of the run that will price the answer, whose draws it changes."""
        model, target = self._source, self._solve.pv
        assert isinstance(model, Model)
        count = itertools.count()

        def sampled(paths: tuple[int, int], errors: float, number: float) -> Miss:
            progress(0.5 * (1.0 - 0.85 ** next(count)))
            few = replace(simulation, paths=paths[0], target_error=None)
            run = SimulationRun(model, self.unknown.trades_at(number), few, fit_paths=paths[1])
            prepared = merge(map(run.prepare, range(run.preparation_count)))
            means = run.values(range(paths[0]), prepared).sum(axis=0) * REPLICATES / paths[0]
            error = errors * float(error_of(means)) + _ROUNDING * self._size
            return Miss(float(means.mean()) - target, error, means)

        def full(number: float, done: float) -> Estimate:
            run = SimulationRun(model, self.unknown.trades_at(number), simulation, flows=flows)
            total = run_here(run, lambda share: progress(done + 0.7 * (1.0 - done) * share)).total
            assert total is not None
            return total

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
            total = full(number, 1.0 - 0.5 * 0.1**attempt)
            miss, error = total.pv - target, total.std_error + _JUMP * self._size
            # Over a step of a few errors, a secant would follow the noise of the exercise rule.
            if last and abs(miss - last[1]) > 3.0 * error:
                slope = (miss - last[1]) / (number - last[0])
            last, number = (number, miss), self._allowed(number, -miss / slope)
            if abs(miss) * doubt < _NEAR_ENOUGH * error:
                break
        return self.solved(number, total.std_error / abs(slope))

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

    def notices(self, total: Estimate) -> tuple[Notice, ...]:
        """For the book's value at the answer. Other options may have changed its draws."""
        miss = total.pv - self._solve.pv
        if abs(miss) <= 4.0 * total.std_error + 10 * _JUMP * self._size:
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
