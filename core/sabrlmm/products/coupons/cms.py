"""Coupons on constant-maturity swap rates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar

from sabrlmm.dates.times import SAME_TIME, Time, nominal_years
from sabrlmm.errors import InputError
from sabrlmm.products.coupons.base import (
    CollaredCoupon,
    CouponPeriod,
    FixingDays,
    FixingTime,
    Gearing,
    Index,
    Spread,
    SwapIndex,
)
from sabrlmm.products.formula import Values
from sabrlmm.products.terms import Term

Tenor = Annotated[Time, Term("The swap rate's tenor.", "length", example="10Y")]
LongTenor = Annotated[Time, Term("The tenor of the rate that is added.", "length", example="10Y")]
ShortTenor = Annotated[Time, Term("The tenor of the rate taken off.", "length", example="2Y")]


def check_spread_tenors(long_tenor: Time, short_tenor: Time) -> None:
    if abs(nominal_years(long_tenor) - nominal_years(short_tenor)) < SAME_TIME:
        raise InputError("must differ from long_tenor, or the spread is always 0", "short_tenor")


@dataclass(frozen=True, kw_only=True)
class _SwapRateCoupon(CollaredCoupon):
    spread: Spread = 0.0
    fixing: Annotated[
        FixingTime, Term("Whether swap rates fix at the period's start or at its end.")
    ] = "advance"
    fixing_days: FixingDays = None


@dataclass(frozen=True, kw_only=True)
class CmsCoupon(_SwapRateCoupon):
    """Pays gearing x the swap rate of `tenor` + spread, within the floor and the cap."""

    tag: ClassVar = "cms"
    title: ClassVar[str] = "CMS"

    tenor: Tenor
    gearing: Gearing = 1.0
    duration: Annotated[
        int | None,
        Term(
            "All but the spread is multiplied by an annuity of this many years, at the swap rate."
        ),
    ] = None
    spread_in_annuity: Annotated[bool, Term("That annuity multiplies the spread too.")] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.duration is not None and self.duration not in range(1, 101):
            raise InputError("must be 1 to 100 whole years", "duration")

    def indices(self, period: CouponPeriod) -> Sequence[Index]:
        return (SwapIndex(tenor=self.tenor, time=period.fixing(self.fixing, self.fixing_days)),)

    def pays(self, period: CouponPeriod, fixings: Sequence[Values], previous: Values) -> Values:
        spread = period.pick(self.spread)
        rate = self.collar(period, period.pick(self.gearing) * fixings[0] + spread)
        if self.duration is None:
            return rate
        annuity, discount = 0.0, 1.0 / (1.0 + fixings[0])
        for _ in range(int(self.duration)):
            annuity = discount * (1.0 + annuity)
        apart = 0.0 if self.options_only or self.spread_in_annuity else spread
        return (rate - apart) * annuity + apart


@dataclass(frozen=True, kw_only=True)
class CmsSpreadCoupon(_SwapRateCoupon):
    """Pays long_gearing x long rate - short_gearing x short rate + spread, within floor and cap."""

    tag: ClassVar = "cms_spread"
    title: ClassVar[str] = "CMS spread"

    long_tenor: LongTenor
    short_tenor: ShortTenor
    long_gearing: Gearing = 1.0
    short_gearing: Gearing = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_spread_tenors(self.long_tenor, self.short_tenor)

    def indices(self, period: CouponPeriod) -> Sequence[Index]:
        time = period.fixing(self.fixing, self.fixing_days)
        return [SwapIndex(tenor=tenor, time=time) for tenor in (self.long_tenor, self.short_tenor)]

    def pays(self, period: CouponPeriod, fixings: Sequence[Values], previous: Values) -> Values:
        long = period.pick(self.long_gearing) * fixings[0]
        short = period.pick(self.short_gearing) * fixings[1]
        return self.collar(period, long - short + period.pick(self.spread))
