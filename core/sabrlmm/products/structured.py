"""Structured swaps and notes: a coupon, with funding or principal, and a call or a target."""

from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Literal

import numpy as np

from sabrlmm.dates.calendars import LegDayCount, Roll
from sabrlmm.dates.times import SAME_TIME, Time, nominal_years
from sabrlmm.errors import InputError, Notice, inside
from sabrlmm.market import Market
from sabrlmm.products.contract import Contract, Field
from sabrlmm.products.coupons.base import Coupon, RateKind
from sabrlmm.products.coupons.floating import FloatingCoupon
from sabrlmm.products.features import Holder, NoticePeriod, Right, Target, check_call_price
from sabrlmm.products.leg import Deferred, LaterCoupons, Leg
from sabrlmm.products.multi_leg import DiscountSpread, MultiLegTrade, SettlementDays
from sabrlmm.products.resolve import as_short_form
from sabrlmm.products.resolve.exercise_dates import between_coupons, first_notified, moved
from sabrlmm.products.resolve.periods import Period, by_period, leg_periods
from sabrlmm.products.standard_swap import usual_stub
from sabrlmm.products.terms import ByPeriod, Term, Terms, check_not_negative
from sabrlmm.products.trade import Maturity, NamedTrade, Start, StubTerm, SwapSide, other_side

# For errors: fields of the general trade, and the terms of this one that they come from.
_FIELDS: dict[Field, Field] = {
    ("legs", 1, "coupon"): ("funding",),
    ("right",): ("call",),
    ("right", "first_date"): ("call", "first_call"),
}


@dataclass(frozen=True, kw_only=True)
class Funding(Terms):
    """The floating leg that is paid against the coupon."""

    rate: Annotated[RateKind | None, Term("By default, as the market's swaps pay it.")] = None
    spread: Annotated[
        ByPeriod,
        Term("A list has one for each coupon period.", "spread", "Funding spread", usual=True),
    ] = 0.0
    period: Annotated[
        Time | None,
        Term(
            "By default, that of the market's floating leg; or the coupon's, if the trade could "
            "end or change size inside one of those.",
            "length",
        ),
    ] = None


@dataclass(frozen=True, kw_only=True)
class CallRight(Terms):
    """A right to cancel the periods that start on or after a call date."""

    party: Annotated[
        SwapSide,
        Term(
            "Who holds the right: the coupon's payer (a note's issuer) or its receiver.",
            label="Held by",
        ),
    ]
    first_call: Annotated[
        Time, Term("The first date on which it can be called.", "time", example="1Y")
    ]
    period: Annotated[
        Time | None,
        Term(
            'The time between calls; by default, one coupon period. "1D" is any business day.',
            "length",
        ),
    ] = None
    mid_period: Annotated[
        Literal["next", "accrued"] | None,
        Term(
            "A call between coupon dates waits for the `next` one, or pays what has `accrued`. It "
            "does the second by default if `period` is no whole number of coupon periods."
        ),
    ] = None
    notice: NoticePeriod = 0.0
    price: Annotated[
        float, Term("What a called note repays, as a share of its notional.", "number")
    ] = 1.0

    def __post_init__(self) -> None:
        check_call_price(self.price)
        super().__post_init__()


@dataclass(frozen=True, kw_only=True)
class StructuredSwap(NamedTrade):
    """A coupon against funding, or a note, with an optional call and target."""

    tag: ClassVar = "structured_swap"
    title: ClassVar[str] = "Structured swap or note"

    notional: Annotated[ByPeriod, Term("What the coupon is paid on.", "amount", example="10m")] = (
        1.0
    )
    start: Start
    maturity: Maturity
    side: Annotated[
        SwapSide,
        Term(
            "Whether we pay or receive the coupon. A note's investor receives it.",
            example="receiver",
        ),
    ]
    coupon: Annotated[Coupon, Term("What each period pays.")]
    period: Annotated[
        Time | None,
        Term("The coupon's period; by default, the market's fixed period.", "length", usual=True),
    ] = None
    form: Annotated[
        Literal["swap", "note"],
        Term("A note has no funding leg, and repays its principal.", usual=True),
    ] = "swap"
    funding: Annotated[Funding | None, Term("By default, the market's index with no spread.")] = (
        None
    )
    call: Annotated[CallRight | None, Term("A right to end the trade.", example="on")] = None
    target: Annotated[Target | None, Term("An end once coupons add up to a level.")] = None
    later_coupons: LaterCoupons = ()
    deferred: Deferred = False
    day_count: Annotated[
        LegDayCount | None,
        Term(
            "Of the coupon. By default, its index's if it floats, and else the market's fixed one."
        ),
    ] = None
    roll: Annotated[Roll | None, Term("How its accrual dates move off a holiday.")] = None
    calendar: Annotated[str | None, Term("By default, the market's.", "calendar")] = None
    discount_spread: DiscountSpread = 0.0
    settlement_days: SettlementDays = 0
    stub: StubTerm = "short_front"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_not_negative(self.notional, "notional", "for the other party, change side")
        if self.form == "note" and self.funding is not None:
            raise InputError("a note has no funding leg; leave it out", "funding")
        if self.call is not None and self.form == "swap" and self.call.price != 1:
            raise InputError("only a note has a call price; leave it out", "call", "price")
        if self.target is not None and self.target.leg:
            raise InputError("the coupon is leg 0 here; leave this out", "target", "leg")

    def spelled(self, market: Market) -> Contract:
        trade, warnings = self.as_legs(market)
        contract = as_short_form(trade, market, _FIELDS)
        return replace(contract, warnings=(*warnings, *contract.warnings))

    @property
    def has_right(self) -> bool:
        return self.call is not None

    def as_legs(self, market: Market) -> tuple[MultiLegTrade, list[Notice]]:
        """The same trade as a general one, with any warning about its call dates."""
        period = self.period or market.fixed_period
        leg = Leg(
            side=self.side,
            notional=self.notional,
            start=self.start,
            maturity=self.maturity,
            period=period,
            coupon=self.coupon,
            later_coupons=self.later_coupons,
            deferred=self.deferred,
            day_count=self.day_count,
            roll=self.roll,
            calendar=self.calendar,
            principal="repaid" if self.form == "note" else "none",
            stub=usual_stub(self.stub),
        )
        periods = leg_periods(leg, period, market.timeline)
        if not isinstance(periods[0].start, float):
            leg = replace(leg, payment_lag=market.timeline.rules.payment_lag)
        right, called, warnings = None, list[int](), list[Notice]()
        if self.call is not None:
            with inside("call"):
                right, called, warnings = self._right(self.call, market, periods, period)
        legs = [leg] if self.form == "note" else [leg, self._funding(market, leg, periods, called)]
        target = self.target and replace(self.target, leg=0)
        trade = MultiLegTrade(
            id=self.id,
            exercised=self.exercised,
            legs=legs,
            right=right,
            target=target,
            discount_spread=self.discount_spread,
            settlement_days=self.settlement_days,
        )
        return trade, warnings

    def _right(
        self, call: CallRight, market: Market, periods: list[Period], period: Time
    ) -> tuple[Right, list[int], list[Notice]]:
        """The call as a `Right`, the first period that each call date cancels, and any warning.

        The list of periods is empty for a call that pays accrued interest.
        """
        timeline, length = market.timeline, nominal_years(period)
        every = 1.0 if call.period is None else nominal_years(call.period) / length
        is_whole = abs(every - round(every)) < 1e-4 and round(every) >= 1
        holder: Holder = "us" if call.party == self.side else "counterparty"
        if call.mid_period == "accrued" or not (is_whole or call.mid_period):
            right = Right(
                action="cancel",
                holder=holder,
                first_date=call.first_call,
                period=call.period,
                notice=call.notice,
                price=call.price,
                mid_period="accrued",
                leg=0,
            )
            return right, [], []
        if not is_whole:
            detail = f"must be a whole number of coupon periods of {length:g} years"
            raise InputError(f"{detail}, unless `mid_period` is accrued", "period")
        with inside("first_call"):
            first_call = timeline.leg_date(call.first_call)
            time = timeline.years(first_call)
        first = int(np.searchsorted([each.latest_start for each in periods], time - SAME_TIME))
        if first == len(periods):
            last = timeline.years(periods[-1].start)
            detail = f"cancels nothing: the last period starts at {last:.4g} years"
            raise InputError(detail, "first_call")
        called = list(range(first, len(periods), round(every)))
        dates = [periods[k].start for k in called]
        notified = [first_notified(first_call, periods[first], timeline), *dates[1:]]
        warnings = between_coupons([time], [periods]) if time > -SAME_TIME else []
        right = Right(
            action="cancel",
            holder=holder,
            dates=dates,
            notice_dates=[
                moved(d, call.notice, -1, self.calendar or timeline.rules.calendar, timeline)
                for d in notified
            ],
            price=call.price,
            leg=0,
        )
        return right, called, warnings

    def _funding(
        self, market: Market, coupons: Leg, periods: list[Period], called: list[int]
    ) -> Leg:
        """The funding leg, whose notional and spread follow the coupon's periods."""
        terms, timeline = self.funding or Funding(), market.timeline
        latest_starts, coupon_period = (
            [each.latest_start for each in periods],
            self.period or market.fixed_period,
        )
        with inside("notional"):
            notionals = np.array(by_period(self.notional, latest_starts, timeline))
        with inside("funding", "spread"):
            spreads = np.array(by_period(terms.spread, latest_starts, timeline))
        # The dates at which the trade can end or change size must not fall inside a funding period.
        must_align = (np.diff(notionals, prepend=notionals[0]) != 0) | (self.target is not None)
        must_align[called] = True
        if terms.period is None:
            must_align |= np.diff(spreads, prepend=spreads[0]) != 0
        usual = market.floating_period(coupon_period), coupon_period
        for period in usual if terms.period is None else (terms.period,):
            with inside("funding"):
                own = np.array(
                    [each.latest_start for each in leg_periods(coupons, period, timeline)]
                )
            inner = [
                x for x in np.array(latest_starts)[must_align] if np.abs(own - x).min() > SAME_TIME
            ]
            if not inner:
                break
        else:
            raise InputError(
                f"the trade can end or change size at {inner[0]:.4g} years, inside a funding "
                "period; use a period that divides the coupon's",
                "funding",
                "period",
            )
        owners = np.searchsorted(latest_starts, own + SAME_TIME, side="right") - 1
        return replace(
            coupons,
            side=other_side(self.side),
            notional=notionals[owners].tolist(),
            period=period,
            coupon=FloatingCoupon(rate=terms.rate, spread=spreads[owners].tolist()),
            later_coupons=(),
            deferred=False,
            day_count=None,
            roll=None,
        )
