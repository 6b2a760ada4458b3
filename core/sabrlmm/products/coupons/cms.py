"""Coupons on constant-maturity swap rates."""

from collections.abc import Sequence
from dataclasses import dataclass

from sabrlmm.market import Time
from sabrlmm.products import _dates
from sabrlmm.products._checks import ByPeriod, check_choice, check_rates
from sabrlmm.products.coupons.base import (
    CollaredCoupon,
    CouponPeriod,
    FixingTime,
    Index,
    SwapIndex,
    Values,
    check_gearings,
)


@dataclass(frozen=True, kw_only=True)
class _SwapRateCoupon(CollaredCoupon):
    spread: ByPeriod = 0.0
    fixing: FixingTime = "advance"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_rates(spread=self.spread)
        check_choice(self.fixing, FixingTime, "fixing")


@dataclass(frozen=True, kw_only=True)
class CmsCoupon(_SwapRateCoupon):
    """Pays gearing x swap rate + spread, within the floor and the cap."""

    tenor: Time
    gearing: ByPeriod = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        _dates.check_lengths(tenor=self.tenor)
        check_gearings(gearing=self.gearing)

    def indices(self, period: CouponPeriod) -> Sequence[Index]:
        return (SwapIndex(tenor=self.tenor, time=period.fixing(self.fixing)),)

    def pays(self, period: CouponPeriod, fixings: Sequence[Values], previous: Values) -> Values:
        rate = period.pick(self.gearing) * fixings[0] + period.pick(self.spread)
        return self.collar(period, rate)


@dataclass(frozen=True, kw_only=True)
class CmsSpreadCoupon(_SwapRateCoupon):
    """Pays long_gearing x long rate - short_gearing x short rate + spread, within floor and cap."""

    long_tenor: Time
    short_tenor: Time
    long_gearing: ByPeriod = 1.0
    short_gearing: ByPeriod = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        _dates.check_spread_tenors(self.long_tenor, self.short_tenor)
        check_gearings(long_gearing=self.long_gearing, short_gearing=self.short_gearing)

    def indices(self, period: CouponPeriod) -> Sequence[Index]:
        time = period.fixing(self.fixing)
        return [SwapIndex(tenor=tenor, time=time) for tenor in (self.long_tenor, self.short_tenor)]

    def pays(self, period: CouponPeriod, fixings: Sequence[Values], previous: Values) -> Values:
        long = period.pick(self.long_gearing) * fixings[0]
        short = period.pick(self.short_gearing) * fixings[1]
        return self.collar(period, long - short + period.pick(self.spread))
