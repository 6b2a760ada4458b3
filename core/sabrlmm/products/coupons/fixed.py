"""Fixed coupons, paid each period or all at the end."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

from sabrlmm.dates.times import TIMES_A_YEAR
from sabrlmm.errors import InputError
from sabrlmm.products.coupons.base import Coupon, CouponPeriod, Index
from sabrlmm.products.formula import Values
from sabrlmm.products.terms import ByPeriod, Term


@dataclass(frozen=True, kw_only=True)
class FixedCoupon(Coupon):
    """Pays `rate`."""

    tag: ClassVar = "fixed"
    title: ClassVar[str] = "Fixed"

    rate: Annotated[ByPeriod, Term("An annual rate.", "rate", "Coupon", "4.5")]

    def indices(self, period: CouponPeriod) -> Sequence[Index]:
        return ()

    def pays(self, period: CouponPeriod, fixings: Sequence[Values], previous: Values) -> Values:
        return period.pick(self.rate)


@dataclass(frozen=True, kw_only=True)
class ZeroCoupon(FixedCoupon):
    """Accretes at `rate`, and pays all its interest at maturity, or when the trade ends early."""

    tag: ClassVar = "zero_coupon"
    title: ClassVar[str] = "Zero coupon"

    compounding: Annotated[
        Literal["annual", "semiannual", "quarterly", "simple"], Term("How the interest grows.")
    ] = "annual"

    def grown(self, period: CouponPeriod, accrual: float, growth: float) -> float:
        """What 1 has grown to by the period's end, from `growth` at its start."""
        rate = period.pick(self.rate)
        if self.compounding == "simple":
            return growth + rate * accrual
        if rate <= -1:
            raise InputError("a compounded rate must be above -1", "rate")
        times = TIMES_A_YEAR[self.compounding]
        return float(growth * (1.0 + rate / times) ** (times * accrual))
