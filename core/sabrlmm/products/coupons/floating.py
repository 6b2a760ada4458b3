"""Coupons on the period's own floating rate."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from sabrlmm.products._checks import ByPeriod, check_choice, check_rates
from sabrlmm.products.coupons.base import (
    CollaredCoupon,
    CouponPeriod,
    Index,
    PeriodIndex,
    Values,
    check_gearings,
)
from sabrlmm.products.vanilla import RateKind


@dataclass(frozen=True, kw_only=True)
class GearedCoupon(CollaredCoupon):
    """A coupon that reads the period's term or compounded rate, times `gearing`."""

    rate: RateKind = "term"
    gearing: ByPeriod = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice(self.rate, RateKind, "rate")
        check_gearings(gearing=self.gearing)

    def indices(self, period: CouponPeriod) -> Sequence[Index]:
        return (PeriodIndex(compounded=self.rate == "compounded"),)


@dataclass(frozen=True, kw_only=True)
class FloatingCoupon(GearedCoupon):
    """Pays gearing x rate + spread, within the floor and the cap."""

    accrues_as_floating: ClassVar[bool] = True

    spread: ByPeriod = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_rates(spread=self.spread)

    def pays(self, period: CouponPeriod, fixings: Sequence[Values], previous: Values) -> Values:
        rate = period.pick(self.gearing) * fixings[0] + period.pick(self.spread)
        return self.collar(period, rate)


@dataclass(frozen=True, kw_only=True)
class InverseFloatingCoupon(GearedCoupon):
    """Pays strike - gearing x rate, within the floor (0 by default) and the cap."""

    strike: ByPeriod
    floor: ByPeriod | None = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_rates(strike=self.strike)

    def pays(self, period: CouponPeriod, fixings: Sequence[Values], previous: Values) -> Values:
        rate = period.pick(self.strike) - period.pick(self.gearing) * fixings[0]
        return self.collar(period, rate)
