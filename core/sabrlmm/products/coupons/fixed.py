"""A fixed coupon."""

from collections.abc import Sequence
from dataclasses import dataclass

from sabrlmm.products._checks import ByPeriod, check_rates
from sabrlmm.products.coupons.base import Coupon, CouponPeriod, Index, Values


@dataclass(frozen=True, kw_only=True)
class FixedCoupon(Coupon):
    """Pays `rate`, which may step by period."""

    rate: ByPeriod

    def __post_init__(self) -> None:
        check_rates(rate=self.rate)

    def indices(self, period: CouponPeriod) -> Sequence[Index]:
        return ()

    def pays(self, period: CouponPeriod, fixings: Sequence[Values], previous: Values) -> Values:
        return period.pick(self.rate)
