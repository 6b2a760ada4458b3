"""The number that gives a book its target value, by formula or by simulation.

A simulated solve has three stages, on ever more paths. Rough prices find the answer's
neighbourhood, fair ones find the slope there, and a full price corrects the answer along it. Each
stage keeps its draws from step to step, and fits its exercise rules anew at each. The search starts
again with the prices so far, and stops at the first that it lacks; `rounds` finds those.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Annotated, Any, NamedTuple

import numpy as np

from sabrlmm.engine.result import Total
from sabrlmm.errors import ComputationError, InputError, Notice, inside
from sabrlmm.formulas.pricing import price_from, source_of
from sabrlmm.formulas.reach import require_all_reach
from sabrlmm.formulas.result import Price
from sabrlmm.market import Market
from sabrlmm.model import Model
from sabrlmm.paths.estimates import Reported, Sampled, error_of
from sabrlmm.products import Trade
from sabrlmm.products.contract import Contract
from sabrlmm.products.terms import Term, Terms
from sabrlmm.products.trade import contracts_of
from sabrlmm.risk.notes import note_of
from sabrlmm.risk.solving.search import Miss, Search
from sabrlmm.risk.solving.unknown import Unknown
from sabrlmm.views.text import brief

# Of rough prices and of fair ones: the paths that price, and those that fit each exercise rule.
STAGES = (2**10, 2**11), (2**12, 2**12)
# A rough price is near enough within this many of its standard errors.
_ROUGH_ERRORS = 3.0
# Once the answer is bracketed, a straight line does the rest from this many times as far.
_ROUGH_SLACKS = 4.0
# Its first step must stand clear of that noise, so it is longer than a formula's.
_ROUGH_STEPS = 4.0
# The slope is measured this many times as far either side of the rough answer.
_SLOPE_SLACKS = 1.5
# A last correction is not priced again if it should miss by less than this share of an error.
_NEAR_ENOUGH = 0.75
_LEAST_RELATIVE_ERROR, _MOST_CORRECTIONS = 0.04, 4
# Rounding, as a share of the trade's size; and a miss that is more than rounding.
_ROUNDING, _JUMP = 1e-14, 1e-9
_MOST_POINTERS, _HIGHEST_PRICE = 100, 10.0


@dataclass(frozen=True, kw_only=True)
class Solve(Terms):
    """Find one number of a trade. The rest of the result is for the trades at that number."""

    pointer: Annotated[
        str | None,
        Term(
            'Such as "/trades/0/coupon/spread". The search starts at what is there. All the '
            "numbers of a list, or of steps, move by the same amount.",
            "text",
        ),
    ] = None
    pointers: Annotated[
        Sequence[str],
        Term(
            "In its place: numbers of one trade that all move alike.", "text", most=_MOST_POINTERS
        ),
    ] = ()
    pv: Annotated[
        float | None,
        Term("What all the trades should be worth; or in a list of solves, its own. Default: 0."),
    ] = None
    price: Annotated[
        float | None,
        Term("In its place: its note's clean price on the day that it settles; par is 1."),
    ] = None
    range: Annotated[
        Sequence[float] | None,
        Term("The lowest and the highest number to try. For a rate, -0.5 to 0.5.", most=2),
    ] = None

    def __post_init__(self) -> None:
        if (self.pointer is None) == (not self.pointers) or isinstance(self.pointers, str):
            raise InputError("give either `pointer`, or a list of `pointers`", "pointer")
        if not math.isfinite(self.pv or 0.0):
            raise InputError("give a finite value", "pv")
        if self.price is not None and self.pv is not None:
            raise InputError("give either this or `pv`", "price")
        if self.price is not None and not 0.0 < self.price < _HIGHEST_PRICE:
            raise InputError("give a share of the notional, so that par is 1", "price")
        ends = self.range
        if ends is not None and not (len(ends) == 2 and -math.inf < ends[0] < ends[1] < math.inf):
            raise InputError("give the lowest number to try, and then the highest", "range")


@brief
@dataclass(frozen=True, kw_only=True)
class Solved:
    """The number that meets the target, and the `trades` with it. A formula's has no error. Where
    several move together, `value` is the first of them, and each has moved by `change`."""

    value: float
    std_error: float | None
    change: float | None = None
    trades: tuple[Trade, ...] = field(default=(), repr=False)


class Root(NamedTuple):
    """A solver's answer, and the slope there of its trade's value."""

    number: float
    std_error: float | None
    slope: float = 0.0


@dataclass
class WantedError(Exception):
    """The search cannot go on without this price, on the paths of that one of `STAGES`."""

    stage: int
    number: float
    contract: Contract


# By stage and number: a trade's value by replicate, or at the last stage its reported price.
Known = Mapping[tuple[int, float], Any]


class Solver:
    """One solve. Making it checks the request, in which `field` is the path to this solve.

    A trade's value does not depend on the others, so any that count are valued once, as `others`.
    """

    def __init__(
        self, source: Model | Market, trades: Sequence[Any], solve: Solve, *field: str | int
    ) -> None:
        self._solve, self._field = solve, field
        self._market = source if isinstance(source, Market) else source.market
        self._goal = "pv" if solve.price is None else "price"
        self.pointing = *field, "pointers" if solve.pointer is None else "pointer"
        with inside(*self.pointing):
            self.unknown = unknown = Unknown(trades, solve.pointers or [str(solve.pointer)])
        try:
            own = contracts_of([trades[unknown.index]], self._market)
            require_all_reach(source, own)
        except InputError as error:
            raise InputError(error.detail, "trades", unknown.index, *error.field[2:]) from None
        lowest, highest = (-unknown.reach, unknown.reach) if solve.range is None else solve.range
        self._ends = lowest, highest
        self.start = float(np.clip(unknown.start, *self._ends))
        self._size = own[0].size
        self._step = max(unknown.step, 0.01 * self._size * unknown.is_amount)
        self.target = cache(self._target)
        self.target(self.start)

    def contract(self, number: float) -> Contract:
        return contracts_of([self.unknown.trade_at(number)], self._market)[0]

    def _target(self, number: float) -> float:
        if self._solve.price is None:
            return self._solve.pv or 0.0
        return self._value_at(number, self._solve.price)

    def _value_at(self, number: float, price: float) -> float:
        """A note's value today at that clean price. Its accrued may depend on the number."""
        if (note := note_of(self.unknown.trade_at(number), self._market)) is None:
            detail = "only a note, which repays its principal, has a price; give `pv`"
            raise InputError(detail, *self._field, "price")
        spread, dirty = note.trade.discount_spread, price + note.accrued
        at_zero, at_face = (note.dirty_price(x, spread, self._market) for x in (0.0, note.face))
        return note.face * (dirty - at_zero) / (at_face - at_zero)

    def by_formula(self, vols: Model | Market, others: Sampled) -> Root:
        """The root by formula. Raises ComputationError if the trade has no formula."""
        source, size = source_of(vols), self._size + abs(others.pv - self.target(self.start))

        def miss(number: float) -> Miss:
            (price,) = price_from(source, [self.contract(number)])
            if price.pv is None:
                raise ComputationError(price.error)
            return Miss(price.pv + others.pv - self.target(number), _ROUNDING * size)

        search = Search(miss, *self._ends)
        number = self._required(search, search.root(self.start, self._step))
        if abs(search.at(number).size) > _JUMP * size:
            detail = f"the value jumps past this at {number:.6g}, so no number gives it"
            raise InputError(detail, *self._field, self._goal)
        error = others.std_error and others.std_error / abs(search.slope(number))
        return Root(number, error or None)

    def by_simulation(self, known: Known, others: Sampled) -> Root:
        """The root by simulation. Raises WantedError at the first price that is not `known`."""

        def priced(stage: int, number: float) -> Any:
            if (stage, number) not in known:
                raise WantedError(stage, float(number), self.contract(number))
            return known[stage, number]

        def sampled(stage: int, errors: float, number: float) -> Miss:
            means = priced(stage, number) + others.pv - self.target(number)
            error = errors * float(error_of(means)) + _ROUNDING * self._size
            return Miss(float(means.mean()), error, means)

        rough = Search(partial(sampled, 0, _ROUGH_ERRORS), *self._ends)
        fair, found = Search(partial(sampled, 1, 1.0), *self._ends), rough
        if (number := rough.root(self.start, _ROUGH_STEPS * self._step, _ROUGH_SLACKS)) is None:
            # Rough rules lose value, so the ends are priced again before they are reported.
            fair.at(min(rough.tried))
            fair.at(max(rough.tried))
            number, found = self._required(fair, fair.between(self.start, self._step)), fair
        _, nearest = min((abs(each - number), each) for each in rough.tried)
        slack = _SLOPE_SLACKS * rough.tried[nearest].slack
        slope = found.slope(number)
        number = self._allowed(number, -found.at(number).size / slope)
        number, slope, relative_error = self._on_slope(fair, number, slope, slack)
        last: tuple[float, float] | None = None
        for _ in range(_MOST_CORRECTIONS):
            own: Reported = priced(len(STAGES), number)
            miss = (own.price.pv or 0.0) + others.pv - self.target(number)
            error = (own.price.std_error or 0.0) + _JUMP * self._size
            # Over a step of a few errors, a secant would follow the noise of the exercise rule.
            if last and abs(miss - last[1]) > 3.0 * error:
                slope = (miss - last[1]) / (number - last[0])
            last, root = (number, miss), self.corrected(Root(number, None, slope), own, others)
            number = root.number
            if abs(miss) * relative_error < _NEAR_ENOUGH * error:
                break
        return root

    def corrected(self, root: Root, own: Reported, others: Sampled) -> Root:
        """One Newton step along the root's slope, from its trade's price there."""
        miss = (own.price.pv or 0.0) + others.pv - self.target(root.number)
        error = float(np.linalg.norm(own.residuals + others.residuals)) / abs(root.slope)
        return Root(self._allowed(root.number, -miss / root.slope), error, root.slope)

    def _on_slope(
        self, fair: Search, number: float, slope: float, slack: float
    ) -> tuple[float, float, float]:
        """A better number, the slope there, and the share by which that slope may be wrong."""
        width = float(np.clip(slack / abs(slope), self._step / 50, 8 * self._step))
        for _ in range(_MOST_CORRECTIONS):
            low, high = (self._allowed(number, side * width) for side in (-1.0, 1.0))
            rise = fair.at(high).replicates - fair.at(low).replicates
            mean, error = float(rise.mean()), float(error_of(rise))
            if abs(mean) <= 2.0 * error + _ROUNDING * self._size:
                raise InputError(
                    f"the value hardly moves with this number near {number:.6g}, so it has no one "
                    "answer; solve for another, or give another `pv`",
                    *self.pointing,
                )
            slope = mean / (high - low)
            number = self._allowed(low, -fair.at(low).size / slope)
            if low - width <= number <= high + width:
                break
        return number, slope, max(error / abs(mean), _LEAST_RELATIVE_ERROR)

    def notices(self, number: float, total: Total | Price) -> tuple[Notice, ...]:
        """A warning if the value at the answer misses the target by more than noise explains."""
        miss = (total.pv or 0.0) - self.target(number)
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

        def worth(end: float) -> str:
            miss, price = search.tried[end].size, self._solve.price
            if price is None:
                return _amount(self.target(end) + miss)
            return _amount(price + miss / (self._value_at(end, price + 1.0) - self.target(end)))

        low, high = (f"{worth(end)} at {end:.6g}" for end in (min(search.tried), max(search.tried)))
        subject = "the trades are worth" if self._solve.price is None else "its price is"
        raise InputError(
            f"no number gives this: {subject} {low}, and {high}; give a `{self._goal}` between "
            "those, or another `range`, or solve for another number",
            *self._field,
            self._goal,
        )

    def _allowed(self, number: float, step: float) -> float:
        """As much of the step as the range and the term sheet allow."""
        for share in 0.5 ** np.arange(8):
            moved = float(np.clip(number + share * step, *self._ends))
            try:
                self.unknown.trade_at(moved)
            except InputError:
                continue
            return moved
        return number


def _amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1e5 else f"{value:.6g}"
