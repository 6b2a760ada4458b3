"""The parts that a structured swap adds to its coupon: funding, a call right, a target."""

from dataclasses import dataclass
from typing import Literal

from sabrlmm.errors import InputError
from sabrlmm.market import Time
from sabrlmm.products import _dates
from sabrlmm.products._checks import ByPeriod, check_choice, check_rates, check_smoothing
from sabrlmm.products.vanilla import RateKind, SwapSide

FinalCoupon = Literal["capped", "full"]

_LARGEST_TARGET = 1e6
_LARGEST_CALL_PRICE = 10.0


@dataclass(frozen=True, kw_only=True)
class Funding:
    """The floating leg: the market's index unless `rate` says otherwise, plus `spread`.

    `period` defaults to the coupon's. A list of spreads has one for each coupon period.
    """

    rate: RateKind | None = None
    spread: ByPeriod = 0.0
    period: Time | None = None

    def __post_init__(self) -> None:
        if self.rate is not None:
            check_choice(self.rate, RateKind, "rate")
        check_rates(spread=self.spread)
        _dates.check_lengths(period=self.period)


@dataclass(frozen=True, kw_only=True)
class CallRight:
    """The right of `party` (the coupon's payer or receiver) to end the trade early.

    A call cancels the periods that start on or after its date; earlier ones are paid in full.
    It can be made at `first_call`, then on coupon dates `period` apart, deciding `notice` before
    each. A called note repays `price` times its notional.
    """

    party: SwapSide
    first_call: Time
    period: Time | None = None
    notice: Time = 0.0
    price: float = 1.0

    def __post_init__(self) -> None:
        check_choice(self.party, SwapSide, "party")
        _dates.check_times(first_call=self.first_call)
        _dates.check_lengths(period=self.period)
        _dates.check_notice(self.notice)
        if not 0 <= self.price <= _LARGEST_CALL_PRICE:
            raise InputError("is a share of the notional, so par is 1, not 100", "price")


@dataclass(frozen=True, kw_only=True)
class Target:
    """The trade ends with the coupon that takes the sum of rate x accrual to `level`.

    That coupon is cut to land on the level, or paid in full. If `guaranteed`, the coupon at
    maturity makes up any shortfall. The end is a ramp of width `smoothing`, centred on the level.
    """

    level: float
    final_coupon: FinalCoupon = "capped"
    guaranteed: bool = False
    smoothing: float = 0.001

    def __post_init__(self) -> None:
        if not 0 < self.level <= _LARGEST_TARGET:
            raise InputError("must be a positive share of the notional: 15% is 0.15", "level")
        check_choice(self.final_coupon, FinalCoupon, "final_coupon")
        check_smoothing(self.smoothing)
