"""A leg's flows: its coupons, and any principal."""

import datetime
import math
from dataclasses import replace
from typing import Any

from sabrlmm.dates import calendars
from sabrlmm.dates.calendars import LegDayCount
from sabrlmm.dates.times import DAYS_A_YEAR, MAX_YEARS, SAME_TIME, Time, When, nominal_years
from sabrlmm.errors import InputError, inside
from sabrlmm.market import Market
from sabrlmm.market.indices import NamedIndex
from sabrlmm.products.contract import Field, Flow, FlowKind, Listing
from sabrlmm.products.coupons.base import Coupon, CouponPeriod, Index, PeriodIndex
from sabrlmm.products.coupons.fixed import ZeroCoupon
from sabrlmm.products.coupons.floating import GearedCoupon
from sabrlmm.products.leg import Leg
from sabrlmm.products.resolve.periods import Period, by_period, first_from, laid_on, leg_periods
from sabrlmm.products.resolve.rates import Answer, RateFinder, shifted


def usual_period(leg: Leg, market: Market) -> Time:
    """For a leg that gives none."""
    coupon = leg.coupon
    if not coupon.accrues_as_floating:
        return market.fixed_period
    index, is_named = _index(coupon, market), getattr(coupon, "index", None) is not None
    if is_named and index.terms.tenor:
        return index.terms.tenor
    if isinstance(coupon, GearedCoupon) and coupon.options_only and leg.maturity is not None:
        return market.cap_period(market.time(leg.maturity))
    return market.floating_period()


def _index(coupon: Coupon, market: Market) -> NamedIndex:
    with inside("index"):
        return market.history.indices.named(
            coupon.index if isinstance(coupon, GearedCoupon) else None
        )


class DatedLeg:
    """A leg with its periods and stepping terms laid out. Errors name fields of the leg.

    Fixings are looked up only when flows are asked for, and only for the periods that count.
    """

    def __init__(
        self, leg: Leg, place: int, market: Market, finder: RateFinder, discount_spread: float
    ) -> None:
        self.leg, self._place, self._market, self._finder = leg, place, market, finder
        self._timeline, self._spread = market.timeline, discount_spread
        self._sign = 1.0 if leg.side == "receiver" else -1.0
        if leg.discounted and isinstance(leg.coupon, GearedCoupon) and leg.coupon.rate is None:
            # Only a term rate is known in time to be paid at its period's start.
            self.leg = leg = replace(leg, coupon=replace(leg.coupon, rate="term"))
        with inside("coupon"):
            period = leg.period or usual_period(leg, market)
        self.periods = leg_periods(leg, period, self._timeline)
        self._usual = None if leg.dates is not None else nominal_years(period)
        self.anchors = [each.anchor for each in self.periods]
        with inside("notional"):
            self.notionals = by_period(leg.notional, self.anchors, self._timeline)
        self.coupons = self._coupons()

    @property
    def maturity(self) -> float:
        return self._timeline.years(self.periods[-1].end)

    @property
    def calendar(self) -> str:
        return self.leg.calendar or self._timeline.rules.calendar

    def first_switched(self, cut: float) -> int:
        return first_from(self.anchors, cut, self._timeline)

    def flows(self, first: int, keeps_past: bool) -> list[Flow]:
        """Of the unpaid periods from `first` on. With `keeps_past`, or a coupon that remembers,
        earlier coupons come too, and pay nothing."""
        years, coupon = self._timeline.years, self.coupons[0][0]
        keeps_past |= any(each.reads_past for each, _ in self.coupons)
        flows, accreted = [], self._accreted() if isinstance(coupon, ZeroCoupon) else None
        if self.leg.principal == "exchanged" and first == 0:
            lent = self._known(self.periods[0], "principal", -self.notionals[0], self._lending_date)
            flows += [replace(lent, end_cut=lent.anchor)] if lent.payment > 0 else []
        elif self.leg.principal == "repaid" and first == 0 and years(self._lending_date) > 0:
            # It is repaid at once if a barrier ends the trade before its first period.
            owed = self._known(self.periods[0], "principal", 0.0, self._lending_date)
            flows.append(replace(owed, anchor=-MAX_YEARS, balance=self._sign * self.notionals[0]))
        for number, period in enumerate(self.periods):
            counts = number >= first and years(period.payment) > 0
            if accreted is not None:
                flows += [self._zero_coupon(number, accreted)] if counts else []
            elif counts:
                flows.append(self.coupon_flow(number, period))
            elif keeps_past:
                flows.append(replace(self.coupon_flow(number, period), listing=None, notional=0.0))
            if self.leg.principal != "none" and number >= first:
                left = (*self.notionals, 0.0)[number + 1]
                amount, date = self.notionals[number] - left, self._repayment_date(period)
                repaid = self._known(period, "principal", amount, date)
                flows += [replace(repaid, balance=self._sign * left)] if repaid.payment > 0 else []
        return flows

    def repayments(self, number: int, price: float) -> list[Flow]:
        """What we are paid, or pay, if the leg ends as period `number` starts."""
        if number == len(self.periods):
            return []
        period = self.periods[max(number - 1, 0)]
        date, flows = self._repayment_date(period) if number else self._lending_date, []
        if self.leg.principal == "repaid" or (self.leg.principal == "exchanged" and number):
            flows.append(self._known(period, "principal", price * self.notionals[number], date))
        if isinstance(self.leg.coupon, ZeroCoupon) and number:
            flows.append(self._known(period, "coupon", self._accreted()[number - 1]))
        return flows

    def stub(self, number: int, entry: When) -> list[Flow]:
        """What is left of the period before `number`, for a leg that is entered inside it."""
        time = self._timeline.years(entry)
        if not number or self.periods[number - 1].end_cut < time + SAME_TIME:
            return []
        if any(coupon.reads_past or isinstance(coupon, ZeroCoupon) for coupon, _ in self.coupons):
            raise InputError("a coupon that builds on earlier ones cannot begin with a stub")
        period = self.periods[number - 1]
        if isinstance(period.start, datetime.date):
            entry = calendars.roll(self.calendar, self._timeline.date(time), "following")
        else:
            entry = time
        if self._timeline.years(entry) > self._timeline.years(period.end) - SAME_TIME:
            return []
        return [self.coupon_flow(number - 1, replace(period, start=entry, anchor=time))]

    def coupon_flow(self, number: int, period: Period) -> Flow:
        (coupon, field), seen = self.coupons[number], self.coupon_period(number, period)
        with inside(*field):
            asked = (self._as_paid(each, coupon, period) for each in coupon.indices(seen))
            answers = [self.find(each, number, period) for each in asked]
            accrual = period.accrual(self._day_count(coupon), self._timeline)
        dates = [date for _, date in answers if date is not None]
        listing = Listing(
            payment_date=period.payment,
            accrual_start=period.start,
            accrual_end=period.end,
            fixing_date=max(dates, key=self._timeline.years, default=None),
            accrual=accrual,
            notional=self.notionals[number],
        )
        flow = Flow(
            **self._placed(period, "coupon", period.payment),
            listing=listing,
            notional=self._sign * self.notionals[number],
            accrual=accrual,
            discounted=self.leg.discounted,
            coupon=coupon,
            period=seen,
            rates=tuple(rate for rate, _ in answers),
        )
        if flow.discounted and (
            len(flow.rates) != 1 or flow.line is None or not isinstance(coupon, GearedCoupon)
        ):
            raise InputError("is for a floating coupon with no cap or floor", "discounted")
        if flow.known > flow.payment + SAME_TIME and flow.line is None and flow.payment > 0:
            raise InputError(f"the payment of {period.payment} comes before its rate fixes", *field)
        return flow

    def _as_paid(self, asked: Index, coupon: Coupon, period: Period) -> Index:
        """A rate with `shifted_accrual` is earned over other days than its coupon's."""
        if not (isinstance(coupon, GearedCoupon) and coupon.shifted_accrual):
            return asked
        start, end, day_count = period.start, period.end, self._day_count(coupon)
        if isinstance(start, datetime.date) and isinstance(end, datetime.date):
            start, end = shifted(_index(coupon, self._market), start, end, coupon.observation_shift)
        earned, own = (
            each.accrual(day_count, self._timeline)
            for each in (replace(period, start=start, end=end), period)
        )
        assert isinstance(asked, PeriodIndex)
        return replace(asked, scale=earned / own) if earned and own else asked

    def find(self, asked: Index, number: int, period: Period) -> Answer:
        years = self._timeline.years
        usual = self._usual or years(period.end) - years(period.start)
        return self._finder.find(asked, period, self.periods[number - 1] if number else None, usual)

    def coupon_period(self, number: int, period: Period) -> CouponPeriod:
        """The period as a coupon sees it."""
        start, end, rules = period.start, period.end, self._timeline.conventions
        times = self._timeline.years(start), self._timeline.years(end)
        fixings: tuple[Time, Time] = times
        days = None
        if rules and isinstance(start, datetime.date) and isinstance(end, datetime.date):
            advance, arrears = (
                calendars.days_before(rules.calendar, day, rules.spot_lag) for day in (start, end)
            )
            fixings, days = (advance, arrears), (rules.calendar, start, end)
        return CouponPeriod(
            number=number,
            start=times[0],
            end=times[1],
            advance=fixings[0],
            arrears=fixings[1],
            days=days,
            days_ahead=round(times[0] * DAYS_A_YEAR),
        )

    def credit(self, payment: float) -> float:
        return math.exp(-self._spread * max(payment, 0.0))

    @property
    def _lending_date(self) -> When:
        return self._principal_date(self.periods[0].start, self.leg.principal_lag or 0)

    def _repayment_date(self, period: Period) -> When:
        lag = self.leg.principal_lag
        return period.payment if lag is None else self._principal_date(period.end, lag)

    def _principal_date(self, due: When, lag: int) -> When:
        if isinstance(due, datetime.date):
            calendar = self.leg.payment_calendar or self.calendar
            return calendars.paid_on(calendar, due, lag, self.leg.payment_roll)
        return due

    def _placed(self, period: Period, kind: FlowKind, date: When) -> dict[str, Any]:
        years = self._timeline.years
        return {
            "leg": self._place,
            "kind": kind,
            "payment": years(date),
            "start": years(period.start),
            "end": years(period.end),
            "anchor": period.anchor,
            "end_cut": period.end_cut,
            "credit": self.credit(years(date)),
        }

    def _known(
        self, period: Period, kind: FlowKind, amount: float, date: When | None = None
    ) -> Flow:
        """A fixed amount, as the leg's receiver sees it."""
        date = period.payment if date is None else date
        listing = Listing(payment_date=date) if amount else None
        return Flow(**self._placed(period, kind, date), listing=listing, amount=self._sign * amount)

    def _accreted(self) -> list[float]:
        """A zero coupon's interest by the end of each period."""
        coupon, growth, interest = self.coupons[0][0], 1.0, []
        assert isinstance(coupon, ZeroCoupon)
        if len(set(self.notionals)) > 1:
            raise InputError("a zero coupon accretes by itself; give one number", "notional")
        for number, period in enumerate(self.periods):
            accrual = self._accretion_time(period)
            with inside("coupon"):
                growth = coupon.grown(self.coupon_period(number, period), accrual, growth)
            interest.append(self.notionals[0] * (growth - 1.0))
        return interest

    def _accretion_time(self, period: Period) -> float:
        """On a zero coupon, 1/1 counts each whole year as 1."""
        day_count, years = self._day_count(self.leg.coupon), self._timeline.years
        if day_count == "1/1":
            return max(round(years(period.end) - years(period.start)), 1)
        return period.accrual(day_count, self._timeline)

    def _zero_coupon(self, number: int, accreted: list[float]) -> Flow:
        period, coupon = self.periods[number], self.coupons[0][0]
        assert isinstance(coupon, ZeroCoupon)
        if number < len(self.periods) - 1:
            return replace(
                self._known(period, "coupon", 0.0), balance=self._sign * accreted[number]
            )
        listing = Listing(
            payment_date=period.payment,
            accrual_start=self.periods[0].start,
            accrual_end=period.end,
            accrual=sum(map(self._accretion_time, self.periods)),
            notional=self.notionals[0],
            rate=self.coupon_period(number, period).pick(coupon.rate),
        )
        flow = self._known(period, "coupon", accreted[number])
        return replace(flow, listing=listing, notional=self._sign * self.notionals[0])

    def _coupons(self) -> list[tuple[Coupon, Field]]:
        """Each period's coupon, with the field that gave it."""
        with inside("coupon"):
            coupon = laid_on(self.leg.coupon, self.anchors, self._timeline)
        coupons: list[tuple[Coupon, Field]] = [(coupon, ("coupon",))] * len(self.periods)
        earliest = 1
        for place, change in enumerate(self.leg.later_coupons):
            field: Field = "later_coupons", place
            first = first_from(self.anchors, change.start, self._timeline, *field, "start")
            if not earliest <= first < len(self.periods):
                detail = "must leave a period for the coupon before it, and one for its own"
                raise InputError(detail, *field, "start")
            with inside(*field, "coupon"):
                coupon = laid_on(change.coupon, self.anchors, self._timeline)
            coupons[first:] = [(coupon, (*field, "coupon"))] * (len(self.periods) - first)
            earliest = first + 1
        return coupons

    def _day_count(self, coupon: Coupon) -> LegDayCount:
        if self.leg.day_count:
            return self.leg.day_count
        if coupon.accrues_as_floating:
            return _index(coupon, self._market).terms.day_count
        return self._timeline.rules.fixed_day_count
