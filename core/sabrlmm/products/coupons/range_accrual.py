"""Coupons that depend on whether a rate or a spread is in a range: on one day, or on many."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar

from sabrlmm.dates.times import Time
from sabrlmm.errors import InputError, inside
from sabrlmm.products.coupons import names
from sabrlmm.products.coupons.base import (
    DEFAULT_SMOOTHING,
    Coupon,
    CouponPeriod,
    FixingDays,
    Index,
    Smoothing,
    SwapIndex,
)
from sabrlmm.products.coupons.cms import check_spread_tenors
from sabrlmm.products.coupons.formula import Fixing
from sabrlmm.products.formula import Values, reached
from sabrlmm.products.terms import ByPeriod, Term, check_order

_INDEX = 'A rate or a formula on rates, such as "sofr", "euribor3m" or "cms10y - cms2y".'


@dataclass(frozen=True, kw_only=True)
class _RangeCoupon(Coupon):
    rate: Annotated[ByPeriod, Term("The annual rate inside the range.", "rate", "Coupon", "4.5")]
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

    def _in_range(self, period: CouponPeriod, index: Values) -> Values:
        inside: Values = 1.0
        if self.lower is not None:
            inside = reached(index - period.pick(self.lower), self.smoothing)
        if self.upper is not None:
            inside = inside + reached(period.pick(self.upper) - index, self.smoothing) - 1.0
        return inside

    def _level(self, index: str, fixings: Sequence[Values]) -> Values:
        formula = names.of_rates(index)
        return formula.value(dict(zip(formula.names, fixings, strict=True)), self.smoothing)


@dataclass(frozen=True, kw_only=True)
class DigitalCoupon(_RangeCoupon):
    """Pays `rate` if lower <= index <= upper at the period's fixing, and `otherwise` if not."""

    tag: ClassVar = "digital"
    title: ClassVar[str] = "Digital"

    index: Annotated[str, Term(_INDEX, "formula", example="cms10y")]
    otherwise: Annotated[ByPeriod, Term("The annual rate outside the range.", "rate")] = 0.0
    fixing: Fixing = None
    fixing_days: FixingDays = None

    def __post_init__(self) -> None:
        super().__post_init__()
        with inside("index"):
            names.of_rates(self.index)

    def indices(self, period: CouponPeriod) -> Sequence[Index]:
        read = names.of_rates(self.index).names
        return [names.for_period(name, period, self.fixing, self.fixing_days) for name in read]

    def pays(self, period: CouponPeriod, fixings: Sequence[Values], previous: Values) -> Values:
        otherwise = period.pick(self.otherwise)
        inside = self._in_range(period, self._level(self.index, fixings))
        return otherwise + (period.pick(self.rate) - otherwise) * inside


@dataclass(frozen=True, kw_only=True)
class RangeAccrualCoupon(_RangeCoupon):
    """Pays `rate` times the share of the period in which a rate or a spread is in the range."""

    tag: ClassVar = "range_accrual"
    title: ClassVar[str] = "Range accrual"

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
    observation_period: Annotated[
        Time | None,
        Term(
            "The index is read in the middle of each interval of this length. By default every day "
            "counts: past days by their fixings, and later ones by a sample that thins to one a "
            'month. "1D" reads them all. A holiday reads the business day before it.',
            "length",
        ),
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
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

    def indices(self, period: CouponPeriod) -> Sequence[Index]:
        times = [time for time, _ in period.observations(self.observation_period)]
        if self.index is not None:
            read = names.of_rates(self.index).names
            return [names.on_day(name, time) for time in times for name in read]
        tenors = [each for each in (self.tenor, self.long_tenor, self.short_tenor) if each]
        return [SwapIndex(tenor=tenor, time=time) for time in times for tenor in tenors]

    def pays(self, period: CouponPeriod, fixings: Sequence[Values], previous: Values) -> Values:
        observations = period.observations(self.observation_period)
        count, share = len(fixings) // len(observations), 0.0
        for place, (_, weight) in enumerate(observations):
            own = fixings[place * count : (place + 1) * count]
            if self.index is not None:
                level = self._level(self.index, own)
            else:
                level = own[0] if count == 1 else own[0] - own[1]
            share = share + weight * self._in_range(period, level)
        return period.pick(self.rate) * share
