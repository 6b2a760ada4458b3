"""A coupon that accrues only while a rate or a spread is in a range."""

from collections.abc import Sequence
from dataclasses import dataclass

from sabrlmm.dates.times import nominal_years
from sabrlmm.errors import InputError
from sabrlmm.market import Time
from sabrlmm.products import _dates
from sabrlmm.products._checks import ByPeriod, check_order, check_rates, check_smoothing
from sabrlmm.products.coupons.base import Coupon, CouponPeriod, Index, SwapIndex, Values, reached


@dataclass(frozen=True, kw_only=True)
class RangeAccrualCoupon(Coupon):
    """Pays `rate` times the share of the period in which lower <= index <= upper.

    The index is the swap rate of `tenor` (a term rate, if that is no longer than a fixed period),
    or the spread of `long_tenor` over `short_tenor`. It is read in the middle of each
    `observation_period`. Each barrier is a ramp of width `smoothing`, centred on it.
    """

    rate: ByPeriod
    tenor: Time | None = None
    long_tenor: Time | None = None
    short_tenor: Time | None = None
    lower: ByPeriod | None = None
    upper: ByPeriod | None = None
    observation_period: Time = "1M"
    smoothing: float = 0.001

    def __post_init__(self) -> None:
        check_rates(rate=self.rate, lower=self.lower, upper=self.upper)
        check_order(lower=self.lower, upper=self.upper)
        check_smoothing(self.smoothing)
        _dates.check_lengths(tenor=self.tenor, observation_period=self.observation_period)
        if self.tenor is None and self.long_tenor is not None and self.short_tenor is not None:
            _dates.check_spread_tenors(self.long_tenor, self.short_tenor)
        elif self.tenor is None or self.long_tenor is not None or self.short_tenor is not None:
            raise InputError("give tenor alone, or both long_tenor and short_tenor", "tenor")

    def indices(self, period: CouponPeriod) -> Sequence[Index]:
        length = period.end - period.start
        count = max(round(length / nominal_years(self.observation_period)), 1)
        return [
            SwapIndex(tenor=tenor, time=period.start + (sample + 0.5) * length / count)
            for sample in range(count)
            for tenor in (self.tenor, self.long_tenor, self.short_tenor)
            if tenor is not None
        ]

    def pays(self, period: CouponPeriod, fixings: Sequence[Values], previous: Values) -> Values:
        if self.tenor is None:
            pairs = zip(fixings[::2], fixings[1::2], strict=True)
            fixings = [long - short for long, short in pairs]
        samples_in_range = sum(self._in_range(period, fixing) for fixing in fixings)
        return period.pick(self.rate) / len(fixings) * samples_in_range

    def _in_range(self, period: CouponPeriod, index: Values) -> Values:
        inside: Values = 1.0
        if self.lower is not None:
            inside = reached(index - period.pick(self.lower), self.smoothing)
        if self.upper is not None:
            inside = inside + reached(period.pick(self.upper) - index, self.smoothing) - 1.0
        return inside
