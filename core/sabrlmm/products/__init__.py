"""Term sheets. Each checks its own fields, and `resolve(market)` turns its times into schedules."""

from sabrlmm.products.bermudan import BermudanSwaption
from sabrlmm.products.cms import CMS_TAIL, CmsOption, CmsSpreadOption
from sabrlmm.products.coupons.base import Coupon, CouponPeriod, PeriodIndex, SwapIndex
from sabrlmm.products.coupons.cms import CmsCoupon, CmsSpreadCoupon
from sabrlmm.products.coupons.fixed import FixedCoupon
from sabrlmm.products.coupons.floating import FloatingCoupon, InverseFloatingCoupon
from sabrlmm.products.coupons.range_accrual import RangeAccrualCoupon
from sabrlmm.products.coupons.snowball import SnowballCoupon
from sabrlmm.products.features import CallRight, Funding, Target
from sabrlmm.products.structured import StructuredSwap
from sabrlmm.products.vanilla import CapFloor, Swap, Swaption, ZeroBond

Trade = (
    ZeroBond
    | Swap
    | Swaption
    | CapFloor
    | CmsOption
    | CmsSpreadOption
    | BermudanSwaption
    | StructuredSwap
)

__all__ = [
    "CMS_TAIL",
    "BermudanSwaption",
    "CallRight",
    "CapFloor",
    "CmsCoupon",
    "CmsOption",
    "CmsSpreadCoupon",
    "CmsSpreadOption",
    "Coupon",
    "CouponPeriod",
    "FixedCoupon",
    "FloatingCoupon",
    "Funding",
    "InverseFloatingCoupon",
    "PeriodIndex",
    "RangeAccrualCoupon",
    "SnowballCoupon",
    "StructuredSwap",
    "Swap",
    "SwapIndex",
    "Swaption",
    "Target",
    "Trade",
    "ZeroBond",
]
