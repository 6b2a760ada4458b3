"""Coupons that depend on whether a rate or a spread is in a range: on one day, or on every day."""

import ast
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import islice
from typing import Annotated, ClassVar

from sabrlmm.dates.times import Time, nominal_years
from sabrlmm.errors import InputError, inside
from sabrlmm.products.conditions import share_met
from sabrlmm.products.coupons import names
from sabrlmm.products.coupons.base import (
    DEFAULT_SMOOTHING,
    Coupon,
    CouponPeriod,
    CouponsMissed,
    FixingDays,
    Index,
    Smoothing,
    SwapIndex,
)
from sabrlmm.products.coupons.cms import check_spread_tenors
from sabrlmm.products.coupons.days import Stretch, stretches
from sabrlmm.products.coupons.formula import Fixing, FormulaCoupon
from sabrlmm.products.formula import Formula, Values, is_test, parse_formula
from sabrlmm.products.terms import ByPeriod, Term, check_order

_INDEX = (
    'A rate or a formula on rates, such as "sofr" or "cms10y - cms2y". With no `lower` and no '
    '`upper`, it may be a test, such as "cms10y < 5% and cms30y > cms2y".'
)
_RATE = "The annual rate inside the range.", "rate", "Coupon", "4.5"
# The days in a stretch, at most. A rate of under a year jumps at the pillars of its curve.
_LONGEST_ON_SWAPS, _LONGEST_ON_SHORT_RATES = 92, 31
# No formula can have these names.
_LOWER, _UPPER = "Lower", "Upper"


@dataclass(frozen=True, kw_only=True)
class _RangeCoupon(Coupon):
    lower: Annotated[
        ByPeriod | None,
        Term("The bottom of the range; null leaves it open.", "rate", "Range from", "0"),
    ] = None
    upper: Annotated[
        ByPeriod | None, Term("The top of the range; null leaves it open.", "rate", "Range to", "5")
    ] = None
    smoothing: Smoothing = DEFAULT_SMOOTHING

    def __post_init__(self) -> None:
        super().__post_init__()
        check_order(lower=self.lower, upper=self.upper)

    def _share(
        self, level: Formula, period: CouponPeriod, readings: Sequence[Sequence[Values]]
    ) -> Values:
        """Of a day or a stretch that is in the range, from the rates of each day that is read."""
        given = {_LOWER: self.lower, _UPPER: self.upper}
        bounds = {name: period.pick(each) for name, each in given.items() if each is not None}
        rates = [dict(zip(level.names, each, strict=True)) | bounds for each in readings]
        return share_met(_test(level, *bounds), rates, self.smoothing)


@lru_cache(maxsize=1024)
def _test(level: Formula, *bounds: str) -> Formula:
    if not bounds:
        return level if is_test(level.tree) else parse_formula("0 < 1")
    low, high = ([ast.Name(name)] * (name in bounds) for name in (_LOWER, _UPPER))
    first, *others = list[ast.expr]([*low, level.tree, *high])
    return Formula(ast.Compare(first, [ast.LtE()] * len(others), others), level.names)


@dataclass(frozen=True, kw_only=True)
class DigitalCoupon(_RangeCoupon):
    """Pays `rate` if lower <= index <= upper at the period's fixing, and `otherwise` if not."""

    tag: ClassVar = "digital"
    title: ClassVar[str] = "Digital"

    rate: Annotated[ByPeriod, Term(*_RATE)]
    index: Annotated[str, Term(_INDEX, "formula", example="cms10y")]
    otherwise: Annotated[ByPeriod, Term("The annual rate outside the range.", "rate")] = 0.0
    memory: Annotated[
        bool, Term("A period inside the range also pays what earlier ones have missed.")
    ] = False
    fixing: Fixing = None
    fixing_days: FixingDays = None

    def __post_init__(self) -> None:
        super().__post_init__()
        with inside("index"):
            names.of_rates(self.index)

    @property
    def reads_past(self) -> bool:
        return self.memory

    def indices(self, period: CouponPeriod) -> Sequence[Index]:
        read = names.of_rates(self.index).names
        rates = [names.for_period(name, period, self.fixing, self.fixing_days) for name in read]
        return [*rates, CouponsMissed(period.pick(self.rate))] if self.memory else rates

    def pays(self, period: CouponPeriod, fixings: Sequence[Values], previous: Values) -> Values:
        rate, otherwise = period.pick(self.rate), period.pick(self.otherwise)
        if self.memory:
            *fixings, missed = fixings
            rate = rate + missed
        inside = self._share(names.of_rates(self.index), period, [fixings])
        return otherwise + (rate - otherwise) * inside


@dataclass(frozen=True, kw_only=True)
class RangeAccrualCoupon(_RangeCoupon):
    """Pays a rate for the share of the period's days on which an index is in the range."""

    tag: ClassVar = "range_accrual"
    title: ClassVar[str] = "Range accrual"

    rate: Annotated[ByPeriod | None, Term(*_RATE)] = None
    pays: Annotated[
        str | None,
        Term(
            'In place of `rate`: a formula that is read once a period, such as "cms2y + 1.5%".',
            "formula",
        ),
    ] = None  # type: ignore[assignment]  # the term hides the method, so `rate_paid` does its work
    tenor: Annotated[
        Time | None,
        Term(
            'The index is the swap rate of this tenor; one such as "3M" gives a term rate.',
            "length",
            example="10Y",
        ),
    ] = None
    long_tenor: Annotated[
        Time | None,
        Term(
            "With `short_tenor`, in place of `tenor`: the spread between the two.",
            "length",
            usual=True,
        ),
    ] = None
    short_tenor: Annotated[Time | None, Term("See `long_tenor`.", "length", usual=True)] = None
    index: Annotated[str | None, Term(f"In place of any tenor. {_INDEX}", "formula")] = None
    cutoff: Annotated[
        int,
        Term(
            "The rate of this many business days before the period's end holds from then on.",
            "days",
            "Cut-off",
        ),
    ] = 0
    observation_period: Annotated[
        Time | None,
        Term(
            "The index is read in the middle of each interval of this length. By default every "
            "calendar day counts, and a holiday reads the business day before it.",
            "length",
        ),
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.rate is None) == (self.pays is None):
            raise InputError("give either `rate` or `pays`", "rate")
        try:
            _ = self._inner
        except InputError as error:
            raise InputError(error.detail, "pays") from None
        match self.tenor, self.long_tenor, self.short_tenor, self.index:
            case None, None, None, str() as index:
                with inside("index"):
                    names.of_rates(index)
            case None, long, short, None if long is not None and short is not None:
                check_spread_tenors(long, short)
            case tenor, None, None, None if tenor is not None:
                pass
            case _:
                detail = "give tenor alone, or both long_tenor and short_tenor, or index alone"
                raise InputError(detail, "tenor")

    @cached_property
    def _inner(self) -> FormulaCoupon | None:
        if self.pays is None:
            return None
        return FormulaCoupon(formula=self.pays, smoothing=self.smoothing)

    @property
    def reads_past(self) -> bool:
        return self._inner is not None and self._inner.reads_past

    @property
    def _level(self) -> Formula:
        if self.index is not None:
            return names.of_rates(self.index)
        return parse_formula("long - short" if self.tenor is None else "rate")

    def _of_day(self, period: CouponPeriod, time: Time) -> list[Index]:
        if self.index is not None:
            return [names.on_day(name, period, time) for name in self._level.names]
        tenors = self.tenor, self.long_tenor, self.short_tenor
        return [SwapIndex(tenor=tenor, time=time) for tenor in tenors if tenor]

    def _stretches(self, period: CouponPeriod) -> list[Stretch]:
        on_swaps = all(
            isinstance(each, SwapIndex) and nominal_years(each.tenor) >= 1
            for each in self._of_day(period, period.start)
        )
        longest = _LONGEST_ON_SWAPS if on_swaps else _LONGEST_ON_SHORT_RATES
        return stretches(period, self.observation_period, self.cutoff, longest)

    def indices(self, period: CouponPeriod) -> Sequence[Index]:
        times = (time for days, _ in self._stretches(period) for time in days)
        read = [each for time in times for each in self._of_day(period, time)]
        return [*read, *self._inner.indices(period)] if self._inner else read

    def rate_paid(
        self, period: CouponPeriod, fixings: Sequence[Values], previous: Values
    ) -> Values:
        level, rest, share = self._level, iter(fixings), 0.0
        for days, weight in self._stretches(period):
            readings = [list(islice(rest, len(level.names))) for _ in days]
            share = share + weight * self._share(level, period, readings)
        if self._inner is not None:
            return self._inner.pays(period, list(rest), previous) * share
        return period.pick(0.0 if self.rate is None else self.rate) * share
