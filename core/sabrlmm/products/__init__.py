"""Term sheets. Each checks its own fields; `MultiLegTrade` is the general one."""

from sabrlmm.products.bermudan import BermudanSwaption
from sabrlmm.products.cms import CMS_TAIL, CmsOption, CmsSpreadOption
from sabrlmm.products.coupons.base import Coupon, CouponPeriod, PeriodIndex, SwapIndex
from sabrlmm.products.coupons.cms import CmsCoupon, CmsSpreadCoupon
from sabrlmm.products.coupons.fixed import FixedCoupon, ZeroCoupon
from sabrlmm.products.coupons.floating import FloatingCoupon, InverseFloatingCoupon
from sabrlmm.products.coupons.formula import FormulaCoupon
from sabrlmm.products.coupons.range_accrual import DigitalCoupon, RangeAccrualCoupon
from sabrlmm.products.coupons.snowball import SnowballCoupon
from sabrlmm.products.data import as_data as as_data
from sabrlmm.products.features import KnockOut, Payment, Right, Target, Termination
from sabrlmm.products.formula import LONGEST_FORMULA as LONGEST_FORMULA
from sabrlmm.products.leg import CouponChange, Leg
from sabrlmm.products.multi_leg import MultiLegTrade
from sabrlmm.products.structured import CallRight, Funding, StructuredSwap
from sabrlmm.products.terms import (
    Step,
    Term as Term,
    Terms as Terms,
    declared as declared,
    members as members,
)
from sabrlmm.products.trade import BadTrade as BadTrade
from sabrlmm.products.vanilla import CapFloor, Swap, Swaption, ZeroBond

# The API offers the members of these two unions, and the page lists them in this order.
Trade = (
    BermudanSwaption
    | StructuredSwap
    | MultiLegTrade
    | Swaption
    | CapFloor
    | CmsOption
    | CmsSpreadOption
    | Swap
    | ZeroBond
)
BuiltInCoupon = (
    CmsSpreadCoupon
    | CmsCoupon
    | FixedCoupon
    | FloatingCoupon
    | InverseFloatingCoupon
    | RangeAccrualCoupon
    | SnowballCoupon
    | DigitalCoupon
    | ZeroCoupon
    | FormulaCoupon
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
    "CouponChange",
    "CouponPeriod",
    "DigitalCoupon",
    "FixedCoupon",
    "FloatingCoupon",
    "FormulaCoupon",
    "Funding",
    "InverseFloatingCoupon",
    "KnockOut",
    "Leg",
    "MultiLegTrade",
    "Payment",
    "PeriodIndex",
    "RangeAccrualCoupon",
    "Right",
    "SnowballCoupon",
    "Step",
    "StructuredSwap",
    "Swap",
    "SwapIndex",
    "Swaption",
    "Target",
    "Termination",
    "Trade",
    "ZeroBond",
    "ZeroCoupon",
]
