"""The parts of a structured swap: coupons, funding, a call right and a target."""

from typing import Annotated, Literal

from pydantic import Field

from sabrlmm import products
from sabrlmm_service.schemas.base import Time
from sabrlmm_service.schemas.trades_base import ByPeriod, Length, Terms


class FixedCoupon(Terms):
    """Pays `rate`."""

    core = products.FixedCoupon

    type: Literal["fixed"]
    rate: ByPeriod


class _Collared(Terms):
    cap: ByPeriod | None = None
    """The most that a period's rate can be."""
    floor: ByPeriod | None = None
    """The least that a period's rate can be."""


class _Geared(_Collared):
    rate: Literal["term", "compounded"] = "term"
    """The period's own rate: fixed as it starts, or compounded through it."""
    gearing: ByPeriod = 1.0


class FloatingCoupon(_Geared):
    """Pays gearing x rate + spread, on the floating leg's day count."""

    core = products.FloatingCoupon

    type: Literal["floating"]
    spread: ByPeriod = 0.0


class InverseFloatingCoupon(_Geared):
    """Pays strike - gearing x rate."""

    core = products.InverseFloatingCoupon

    type: Literal["inverse_floating"]
    strike: ByPeriod
    floor: ByPeriod | None = 0.0
    """The least that a period's rate can be; `null` for no floor."""


class SnowballCoupon(_Geared):
    """Pays `first_rate`, then the last coupon + strike - gearing x rate."""

    core = products.SnowballCoupon

    type: Literal["snowball"]
    first_rate: float
    """The rate of the trade's first period."""
    strike: ByPeriod
    floor: ByPeriod | None = 0.0
    """The least that a period's rate can be; `null` for no floor."""


class _OnSwapRates(_Collared):
    spread: ByPeriod = 0.0
    fixing: Literal["advance", "arrears"] = "advance"
    """Whether swap rates fix at the period's start or at its end."""


class CmsCoupon(_OnSwapRates):
    """Pays gearing x the swap rate of `tenor` + spread."""

    core = products.CmsCoupon

    type: Literal["cms"]
    tenor: Length
    gearing: ByPeriod = 1.0


class CmsSpreadCoupon(_OnSwapRates):
    """Pays long_gearing x long swap rate - short_gearing x short swap rate + spread."""

    core = products.CmsSpreadCoupon

    type: Literal["cms_spread"]
    long_tenor: Length
    short_tenor: Length
    long_gearing: ByPeriod = 1.0
    short_gearing: ByPeriod = 1.0


class RangeAccrualCoupon(Terms):
    """Pays `rate` times the share of the period in which a rate or a spread is in the range."""

    core = products.RangeAccrualCoupon

    type: Literal["range_accrual"]
    rate: ByPeriod
    tenor: Length | None = None
    """The index is the swap rate of this tenor; one such as "3M" gives a term rate."""
    long_tenor: Length | None = None
    """With `short_tenor`, in place of `tenor`: the index is the spread between the two."""
    short_tenor: Length | None = None
    lower: ByPeriod | None = None
    """The bottom of the range; `null` leaves it open."""
    upper: ByPeriod | None = None
    """The top of the range; `null` leaves it open."""
    observation_period: Length = "1M"
    """The index is read in the middle of each interval of this length."""
    smoothing: float = 0.001
    """The width of the ramp that stands for each barrier; 0 is the exact digital."""


Coupon = Annotated[
    FixedCoupon
    | FloatingCoupon
    | InverseFloatingCoupon
    | CmsCoupon
    | CmsSpreadCoupon
    | RangeAccrualCoupon
    | SnowballCoupon,
    Field(discriminator="type"),
]


class Funding(Terms):
    """The floating leg that is paid against the coupon."""

    core = products.Funding

    rate: Literal["term", "compounded"] | None = None
    """By default, the market's index."""
    spread: ByPeriod = 0.0
    period: Length | None = None
    """By default, the coupon's period."""


class CallRight(Terms):
    """A right to cancel the periods that start on or after a call date."""

    core = products.CallRight

    party: Literal["payer", "receiver"]
    """Who holds the right: the coupon's payer (a note's issuer) or its receiver."""
    first_call: Time
    period: Length | None = None
    """The time between calls, a whole number of coupon periods; by default one."""
    notice: Length = 0.0
    """How long before each call date the holder must decide."""
    price: float = 1.0
    """What a called note repays, as a share of its notional."""


class Target(Terms):
    """Target redemption: the trade ends when its coupons add up to `level`."""

    core = products.Target

    level: float
    """The sum of rate x accrual from the trade's start: 15% is 0.15."""
    final_coupon: Literal["capped", "full"] = "capped"
    """Whether the coupon that reaches the level is cut to land on it."""
    guaranteed: bool = False
    """Whether the coupon at maturity makes up a shortfall."""
    smoothing: float = 0.001
    """The width of the ramp that stands for the level; 0 is the exact digital."""
