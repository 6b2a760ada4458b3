"""A coupon that builds on the one before it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar

from sabrlmm.products.coupons.base import CouponPeriod, Floor, Index
from sabrlmm.products.coupons.floating import GearedCoupon
from sabrlmm.products.formula import Values
from sabrlmm.products.terms import ByPeriod, Term


@dataclass(frozen=True, kw_only=True)
class SnowballCoupon(GearedCoupon):
    """Pays `first_rate`, then the last coupon + strike - gearing x rate, within floor and cap."""

    tag: ClassVar = "snowball"
    title: ClassVar[str] = "Snowball"

    first_rate: Annotated[
        float, Term("The rate of the leg's first period.", "rate", "First coupon", "5")
    ]
    strike: Annotated[ByPeriod, Term("Added to the last coupon.", "rate", example="4")]
    floor: Floor = 0.0

    @property
    def reads_past(self) -> bool:
        return True

    def indices(self, period: CouponPeriod) -> Sequence[Index]:
        return super().indices(period) if period.number else ()

    def pays(self, period: CouponPeriod, fixings: Sequence[Values], previous: Values) -> Values:
        if period.number == 0:
            return self.first_rate
        step = period.pick(self.strike) - period.pick(self.gearing) * fixings[0]
        return self.collar(period, previous + step)
