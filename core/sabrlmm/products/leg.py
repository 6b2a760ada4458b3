"""A leg's term sheet: its dates, its notionals and what it pays."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Annotated, Literal

import numpy as np

from sabrlmm.dates.calendars import LegDayCount, Roll
from sabrlmm.dates.rules import Stub
from sabrlmm.dates.schedule import MAX_PERIODS
from sabrlmm.dates.times import Time
from sabrlmm.errors import InputError, inside
from sabrlmm.products.coupons import names
from sabrlmm.products.coupons.base import Coupon
from sabrlmm.products.coupons.fixed import FixedCoupon, ZeroCoupon
from sabrlmm.products.coupons.floating import FloatingCoupon
from sabrlmm.products.terms import ByPeriod, Term, Terms, check_not_negative
from sabrlmm.products.trade import SwapSide

Principal = Literal["none", "repaid", "exchanged"]
Deferred = Annotated[
    bool, Term("The coupons are added up, with no interest, and paid when the trade ends.")
]


class Role(IntEnum):
    """A leg's part in its trade. Where a term names no leg, the lowest role is preferred."""

    STRUCTURED = 0
    FIXED = 1
    FUNDING = 2


def _role(coupon: Coupon) -> Role:
    if isinstance(coupon, FloatingCoupon) and coupon.cap is None and coupon.floor is None:
        return Role.FUNDING if np.all(np.asarray(coupon.gearing) == 1) else Role.STRUCTURED
    return Role.FIXED if isinstance(coupon, FixedCoupon) else Role.STRUCTURED


# The terms that generate dates by rule, and so cannot go with listed `dates`.
_OF_A_RULE = "start", "maturity", "stub", "first_regular", "last_regular", "roll_day"


@dataclass(frozen=True, kw_only=True)
class CouponChange(Terms):
    """Another coupon, from a date on. Its lists by period still count from the leg's first."""

    start: Annotated[
        Time, Term("It is paid in the periods that start on or after this.", "time", example="2Y")
    ]
    coupon: Annotated[Coupon, Term("What those periods pay.")]


LaterCoupons = Annotated[
    Sequence[CouponChange], Term("Changes of coupon, in order of time.", most=20)
]


@dataclass(frozen=True, kw_only=True)
class Leg(Terms):
    """A stream of coupons. Give `start` and `maturity` for dates by rule, or else `dates`.

    What is left out follows the market's conventions, and the coupon's index.
    """

    side: Annotated[SwapSide, Term("Whether we pay or receive it.", example="receiver")]
    notional: Annotated[ByPeriod, Term("What the coupon is paid on.", "amount", example="10m")] = (
        1.0
    )
    start: Annotated[Time | None, Term("The first period's start.", "time", example="0D")] = None
    maturity: Annotated[Time | None, Term("The last period's end.", "time", example="10Y")] = None
    period: Annotated[
        Time | None,
        Term(
            "By default, the index's tenor, or the period of the market's swaps or caps. Beside "
            "`dates`, it is the length of a whole period, which ACT/ACT ICMA needs for a stub.",
            "length",
            usual=True,
        ),
    ] = None
    coupon: Annotated[Coupon, Term("What each period pays.")]
    later_coupons: LaterCoupons = ()
    principal: Annotated[
        Principal,
        Term(
            "`repaid` as the notional falls and at maturity; `exchanged` is lent at first too.",
            usual=True,
        ),
    ] = "none"
    deferred: Deferred = False
    redemption: Annotated[
        str | None,
        Term(
            "A formula on rates, read at maturity, for the share of the principal that is repaid "
            'then, such as "min(1, cms10y / first(cms10y))".',
            "formula",
        ),
    ] = None
    redemption_days: Annotated[
        int | None,
        Term("Business days from that reading to the maturity; by default, the index's.", "days"),
    ] = None
    dates: Annotated[
        Sequence[Time] | None,
        Term("Each period's start, and then the maturity.", "time", most=MAX_PERIODS + 1),
    ] = None
    stub: Annotated[
        Stub | None,
        Term("Where an odd period goes, and how long it is. By default it is short, and first."),
    ] = None
    first_regular: Annotated[
        Time | None, Term("The end of an odd first period, for a stub at each end.", "time")
    ] = None
    last_regular: Annotated[Time | None, Term("The start of an odd last period.", "time")] = None
    roll_day: Annotated[
        int | Literal["imm"] | None,
        Term("The day of the month on which periods end; `imm` is the third Wednesday."),
    ] = None
    end_of_month: Annotated[
        bool | None, Term("Whether dates that step from a month's end stay on month ends.")
    ] = None
    calendar: Annotated[
        str | None, Term('Such as "TARGET", or "TARGET+UK" for the holidays of both.', "calendar")
    ] = None
    roll: Annotated[Roll | None, Term("How an accrual date moves off a holiday.")] = None
    maturity_roll: Annotated[Roll | None, Term("The same for the last; by default, `roll`.")] = None
    day_count: Annotated[
        LegDayCount | None,
        Term(
            "By default, the index's for a floating coupon, and the market's fixed one otherwise.",
            usual=True,
        ),
    ] = None
    payment_lag: Annotated[
        int | None,
        Term(
            "Business days from a period's end to its payment. With `principal`, 0 by default.",
            "days",
        ),
    ] = None
    principal_lag: Annotated[
        int | None, Term("The same for the principal; by default, `payment_lag`.", "days")
    ] = None
    payment_calendar: Annotated[str | None, Term("By default, `calendar`.", "calendar")] = None
    payment_roll: Annotated[Roll, Term("How a payment moves off a holiday.")] = "following"
    discounted: Annotated[
        bool, Term("As in a FRA: paid at the period's start, discounted at its own floating rate.")
    ] = False

    @property
    def role(self) -> Role:
        coupons = self.coupon, *(each.coupon for each in self.later_coupons)
        return min(map(_role, coupons))

    def __post_init__(self) -> None:
        super().__post_init__()
        check_not_negative(self.notional, "notional", "for the other party, change side")
        if self.dates is not None:
            if len(self.dates) < 2:
                raise InputError("give at least a start and a maturity", "dates")
            for name in _OF_A_RULE:
                if getattr(self, name) is not None:
                    detail = "is for dates by rule; leave it out, or leave out `dates`"
                    raise InputError(detail, name)
        else:
            for name in ("start", "maturity"):
                if getattr(self, name) is None:
                    raise InputError("give `start` and `maturity`, or else `dates`", name)
        if self.roll_day not in (None, "imm", *range(1, 32)):
            raise InputError("must be a day of the month from 1 to 31, or imm", "roll_day")
        coupons = [self.coupon, *(each.coupon for each in self.later_coupons)]
        if self.later_coupons and any(isinstance(each, ZeroCoupon) for each in coupons):
            detail = "a zero coupon runs for its leg's whole life; give it a leg of its own"
            raise InputError(detail, "later_coupons")
        if self.deferred and (self.discounted or isinstance(self.coupon, ZeroCoupon)):
            raise InputError("a zero or a discounted coupon has a date of its own", "deferred")
        if self.redemption is not None:
            with inside("redemption"):
                names.of_rates(self.redemption)
            if self.principal == "none":
                raise InputError("a leg with a `redemption` repays it; use repaid", "principal")
        elif self.redemption_days is not None:
            raise InputError(
                "goes with `redemption`; give that, or leave this out", "redemption_days"
            )
