"""A coupon that builds on the one before it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from sabrlmm.products._checks import ByPeriod, check_rates
from sabrlmm.products.coupons.base import CouponPeriod, Index, Values
from sabrlmm.products.coupons.floating import GearedCoupon


@dataclass(frozen=True, kw_only=True)
class SnowballCoupon(GearedCoupon):
    """Pays `first_rate`, then the last coupon + strike - gearing x rate, within floor and cap."""

    has_memory: ClassVar[bool] = True

    first_rate: float
    strike: ByPeriod
    floor: ByPeriod | None = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_rates(first_rate=self.first_rate, strike=self.strike)

    def indices(self, period: CouponPeriod) -> Sequence[Index]:
        return super().indices(period) if period.number else ()

    def pays(self, period: CouponPeriod, fixings: Sequence[Values], previous: Values) -> Values:
        if period.number == 0:
            return self.first_rate
        step = period.pick(self.strike) - period.pick(self.gearing) * fixings[0]
        return self.collar(period, previous + step)
