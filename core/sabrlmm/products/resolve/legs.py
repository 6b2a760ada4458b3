"""Makes a leg's flows: its coupons and any principal, and those that an exercise would bring.

`DatedLeg.flows` gives the leg as it runs to maturity. For an exercise, `repayments` gives the
principal on a coupon date, `stopped` the interest and principal inside a period, `released` any
deferred coupons, and `stub` the short first coupon of a leg that is entered inside a period.
"""

import datetime
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sabrlmm.dates import calendars
from sabrlmm.dates.times import MAX_YEARS, SAME_TIME, Time, When, nominal_years
from sabrlmm.errors import InputError, inside
from sabrlmm.market import Market
from sabrlmm.products.contract import CashFlowRow, Field, Flow, FlowKind
from sabrlmm.products.coupons.base import Coupon
from sabrlmm.products.coupons.fixed import ZeroCoupon
from sabrlmm.products.coupons.floating import GearedCoupon
from sabrlmm.products.coupons.formula import FormulaCoupon
from sabrlmm.products.leg import Leg
from sabrlmm.products.resolve.coupons import CouponReader, index_of
from sabrlmm.products.resolve.periods import (
    Period,
    by_period,
    first_from,
    leg_periods,
    payment_date,
    with_steps_expanded,
)
from sabrlmm.products.resolve.rates import RateFinder


def usual_period(leg: Leg, market: Market) -> Time:
    """The default period, for a leg that gives none."""
    coupon = leg.coupon
    if not coupon.accrues_as_floating:
        return market.fixed_period
    index, is_named = index_of(coupon, market), getattr(coupon, "index", None) is not None
    if is_named and index.terms.tenor:
        return index.terms.tenor
    if isinstance(coupon, GearedCoupon) and coupon.options_only and leg.maturity is not None:
        return market.cap_period(market.time(leg.maturity))
    return market.floating_period()


class DatedLeg:
    """A leg with its periods, and each one's notional and coupon. Errors name fields of the leg.

    Fixings are looked up only when flows are asked for, and only for the periods that need them.
    """

    def __init__(
        self, leg: Leg, position: int, market: Market, finder: RateFinder, discount_spread: float
    ) -> None:
        self.leg, self._position = leg, position
        self._timeline, self._spread = market.timeline, discount_spread
        self.sign = 1.0 if leg.side == "receiver" else -1.0
        if leg.discounted and isinstance(leg.coupon, GearedCoupon) and leg.coupon.rate is None:
            # Only a term rate is known in time to be paid at its period's start.
            self.leg = leg = replace(leg, coupon=replace(leg.coupon, rate="term"))
        with inside("coupon"):
            period = leg.period or usual_period(leg, market)
        self.periods = leg_periods(leg, period, self._timeline)
        self.usual = None if leg.dates is not None else nominal_years(period)
        self.reader = CouponReader(leg, self.periods, self.usual, market, finder)
        self.latest_starts = [each.latest_start for each in self.periods]
        with inside("notional"):
            self.notionals = by_period(leg.notional, self.latest_starts, self._timeline)
        self.coupons = self._coupons()

    @property
    def maturity(self) -> float:
        return self._timeline.years(self.periods[-1].end)

    @property
    def issue(self) -> float:
        """When its principal is lent."""
        return self._timeline.years(self._lending_date)

    @property
    def calendar(self) -> str:
        return self.leg.calendar or self._timeline.rules.calendar

    def first_switched(self, effective_time: float) -> int:
        """The number of the first period that an event at this time switches."""
        return first_from(self.latest_starts, effective_time, self._timeline)

    def has_paid(self, periods: int) -> bool:
        """Whether nothing is left to pay of its first so many periods."""
        last = self.periods[max(periods - 1, 0)]
        dates = (last.payment, self._repayment_date(last)) if periods else (self._lending_date,)
        return max(map(self._timeline.years, dates)) <= 0

    def running_at(self, time: float) -> int | None:
        """The number of the period that this time is inside, and not at either end of."""
        number = self.first_switched(time) - 1
        return (
            number if number >= 0 and time < self.periods[number].earliest_end - SAME_TIME else None
        )

    def flows(self, first: int, *, keeps_past: bool, may_end: bool, accrues: bool) -> list[Flow]:
        """The flows of the unpaid periods, from number `first` on.

        With `keeps_past`, or a coupon that reads earlier ones, past coupons come too, and pay
        nothing. `may_end` says that an event can end the trade before its maturity, and `accrues`
        that an exercise can end it inside a period.
        """
        years, coupon = self._timeline.years, self.coupons[0][0]
        keeps_past |= any(each.reads_past for each, _ in self.coupons)
        flows, accreted = [], self._accreted() if isinstance(coupon, ZeroCoupon) else None
        # a) The principal at the start.
        if self.leg.principal == "exchanged" and first == 0:
            lent = self._fixed_amount(
                self.periods[0], "principal", -self.notionals[0], self._lending_date
            )
            if lent.payment > 0:
                flows.append(replace(lent, earliest_end=lent.latest_start))
        elif self.leg.principal == "repaid" and first == 0 and years(self._lending_date) > 0:
            # It is repaid at once if a barrier ends the trade before its first period.
            owed = self._fixed_amount(self.periods[0], "principal", 0.0, self._lending_date)
            flows.append(
                replace(owed, latest_start=-MAX_YEARS, balance=self.sign * self.notionals[0])
            )
        # b) Each period's coupon and principal.
        last, start = self.periods[-1], len(flows)
        for number, period in enumerate(self.periods):
            paid = replace(period, payment=last.payment) if self.leg.deferred else period
            counts = number >= first and years(paid.payment) > 0
            if accreted is not None:
                if counts:
                    flows.append(self._zero_coupon(number, accreted))
            elif counts and self.leg.deferred and may_end:
                # Any early end cancels the coupon, and pays its interest with the others'.
                flows.append(
                    replace(self.coupon_flow(number, paid), latest_start=last.latest_start)
                )
                on_termination = replace(self._fixed_amount(period, "coupon", 0.0), balance=1.0)
                if on_termination.payment > 0:
                    flows.append(replace(on_termination, releases=number + 1))
            elif counts:
                flows.append(self.coupon_flow(number, paid))
            elif keeps_past:
                flows.append(
                    replace(self.coupon_flow(number, period), cash_flow_row=None, notional=0.0)
                )
            if self.leg.principal != "none" and number >= first:
                flows += self._principal(number)
        # c) Let an exercise inside a period switch that period's flows too.
        if accrues:
            reaches = {
                x.latest_start: max(x.earliest_end - x.latest_start - 2 * SAME_TIME, 0.0)
                for x in self.periods
            }
            flows[start:] = [
                replace(flow, reach=reaches[flow.latest_start]) for flow in flows[start:]
            ]
        return flows

    def _principal(self, number: int) -> list[Flow]:
        """What is repaid as that period ends, and the balance that is left."""
        period, left = self.periods[number], (*self.notionals, 0.0)[number + 1]
        date = self._repayment_date(period)
        repaid = self._fixed_amount(period, "principal", self.notionals[number] - left, date)
        if repaid.payment <= 0:
            return []
        if self.leg.redemption is None or number < len(self.periods) - 1:
            return [replace(repaid, balance=self.sign * left)]
        formula = FormulaCoupon(
            formula=self.leg.redemption, fixing="arrears", fixing_days=self.leg.redemption_days
        )
        with inside("redemption"):
            share = self._read(formula, number, replace(period, payment=date), 1.0)
        cash_flow_row = share.cash_flow_row and share.cash_flow_row._replace(
            accrual_start=None, accrual_end=None, accrual=None
        )
        return [replace(share, kind="principal", cash_flow_row=cash_flow_row)]

    def repayments(self, number: int, price: float) -> list[Flow]:
        """The principal and accreted interest due if the leg ends as period `number` starts."""
        if number == len(self.periods):
            return []
        period = self.periods[max(number - 1, 0)]
        date, flows = self._repayment_date(period) if number else self._lending_date, []
        if self.leg.principal == "repaid" or (self.leg.principal == "exchanged" and number):
            flows.append(
                self._fixed_amount(period, "principal", price * self.notionals[number], date)
            )
        if isinstance(self.leg.coupon, ZeroCoupon) and number:
            flows.append(self._fixed_amount(period, "coupon", self._accreted()[number - 1]))
        return flows

    def released(self, time: float, accrues: bool) -> list[Flow]:
        """The payment of whole periods' deferred coupons, if the leg is cancelled at `time`."""
        if not self.leg.deferred:
            return []
        if accrues and (number := self.running_at(time)) is not None:
            period = self.cut_short(number, time)
        elif 0 < (number := self.first_switched(time)) < len(self.periods):
            period = self.periods[number - 1]
        else:
            return []
        return [replace(self._fixed_amount(period, "coupon", 1.0), amount=1.0, releases=number)]

    def cut_short(self, number: int, time: float) -> Period:
        """That period, ended early at `time`."""
        period = self.periods[number]
        end: When = time
        regular = None
        if isinstance(period.start, datetime.date) and isinstance(period.end, datetime.date):
            end, regular = self._timeline.date(time), period.regular or (period.start, period.end)
        return replace(
            period,
            end=end,
            payment=payment_date(self.leg, end, self._timeline),
            earliest_end=time,
            regular=regular if self.leg.day_count == "ACT/ACT ICMA" else None,
            is_last=False,
            whole=period,
        )

    def stopped(self, number: int, time: float, price: float) -> list[Flow]:
        """The accrued interest and the principal due if the leg stops inside that period."""
        if self.leg.discounted:
            raise InputError(
                "is paid as its period starts, so it cannot stop inside one", "discounted"
            )
        period = self.cut_short(number, time)
        if isinstance(self.leg.coupon, ZeroCoupon):
            flows = [
                self._fixed_amount(
                    period, "coupon", self._accreted([*self.periods[:number], period])[-1]
                )
            ]
        else:  # one that was paid needs no fixings
            is_due = self._timeline.years(period.payment) >= 0
            flows = [self.coupon_flow(number, period)] if is_due else []
        if self.leg.principal != "none":
            repaid, date = price * self.notionals[number], self._repayment_date(period)
            flows.append(self._fixed_amount(period, "principal", repaid, date))
        return flows

    def stub(self, number: int, entry: When) -> list[Flow]:
        """What is left of the period before `number`, for a leg that is entered inside it."""
        time = self._timeline.years(entry)
        if not number or self.periods[number - 1].earliest_end < time + SAME_TIME:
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
        payment = self.periods[-1].payment if self.leg.deferred else period.payment
        if self._timeline.years(payment) <= 0:
            return []
        return [
            self.coupon_flow(
                number - 1, replace(period, start=entry, payment=payment, latest_start=time)
            )
        ]

    def accrual(self, number: int, period: Period) -> float:
        return period.accrual(self.reader.day_count(self.coupons[number][0]), self._timeline)

    def coupon_flow(self, number: int, period: Period) -> Flow:
        coupon, field = self.coupons[number]
        with inside(*field):
            flow = self._read(coupon, number, period, self.accrual(number, period))
        if flow.discounted and (
            len(flow.rates) != 1 or flow.line is None or not isinstance(coupon, GearedCoupon)
        ):
            raise InputError("is for a floating coupon with no cap or floor", "discounted")
        return flow

    def _read(self, coupon: Coupon, number: int, period: Period, accrual: float) -> Flow:
        """The flow of a coupon for one period, with the rates that it reads."""
        coupon, coupon_period, dated_rates = self.reader.read(coupon, number, period)
        dates = [date for _, date in dated_rates if date is not None]
        cash_flow_row = CashFlowRow(
            payment_date=period.payment,
            accrual_start=period.start,
            accrual_end=period.end,
            fixing_date=max(dates, key=self._timeline.years, default=None),
            accrual=accrual,
            notional=self.notionals[number],
        )
        flow = Flow(
            **self._common_fields(period, "coupon", period.payment),
            cash_flow_row=cash_flow_row,
            notional=self.sign * self.notionals[number],
            accrual=accrual,
            discounted=self.leg.discounted,
            coupon=coupon,
            period=coupon_period,
            rates=tuple(rate for rate, _ in dated_rates),
        )
        is_late = flow.known > flow.payment + SAME_TIME and not flow.discounted
        if is_late and flow.line is None and flow.payment > 0:
            raise InputError(f"the payment of {period.payment} comes before its rate fixes")
        return flow

    def spread_discount(self, payment: float) -> float:
        return math.exp(-self._spread * max(payment, 0.0))

    @property
    def _lending_date(self) -> When:
        return payment_date(
            self.leg, self.periods[0].start, self._timeline, self.leg.principal_lag or 0
        )

    def _repayment_date(self, period: Period) -> When:
        lag = self.leg.principal_lag
        return (
            period.payment
            if lag is None
            else payment_date(self.leg, period.end, self._timeline, lag)
        )

    def _common_fields(self, period: Period, kind: FlowKind, date: When) -> dict[str, Any]:
        """The fields that any `Flow` of that period has, if it is paid on `date`."""
        years = self._timeline.years
        return {
            "leg": self._position,
            "kind": kind,
            "payment": years(date),
            "start": years(period.start),
            "end": years(period.end),
            "latest_start": period.latest_start,
            "earliest_end": period.earliest_end,
            "spread_discount": self.spread_discount(years(date)),
        }

    def _fixed_amount(
        self, period: Period, kind: FlowKind, amount: float, date: When | None = None
    ) -> Flow:
        """A flow of a known amount, which is positive if the leg's receiver gets it."""
        date = period.payment if date is None else date
        cash_flow_row = CashFlowRow(payment_date=date) if amount else None
        return Flow(
            **self._common_fields(period, kind, date),
            cash_flow_row=cash_flow_row,
            amount=self.sign * amount,
        )

    def _accreted(self, periods: Sequence[Period] = ()) -> list[float]:
        """A zero coupon's interest by the end of each period."""
        coupon, growth, interest = self.coupons[0][0], 1.0, []
        assert isinstance(coupon, ZeroCoupon)
        if len(set(self.notionals)) > 1:
            raise InputError("a zero coupon accretes by itself; give one number", "notional")
        for number, period in enumerate(periods or self.periods):
            accrual = self._accretion_time(period)
            with inside("coupon"):
                growth = coupon.grown(self.reader.coupon_period(number, period), accrual, growth)
            interest.append(self.notionals[0] * (growth - 1.0))
        return interest

    def _accretion_time(self, period: Period) -> float:
        """On a zero coupon, 1/1 counts each whole year as 1."""
        day_count, years = self.reader.day_count(self.leg.coupon), self._timeline.years
        if day_count == "1/1":
            length = years(period.end) - years(period.start)
            return length if period.whole else max(round(length), 1)
        return period.accrual(day_count, self._timeline)

    def _zero_coupon(self, number: int, accreted: list[float]) -> Flow:
        """The last period pays all the interest. An earlier one only carries it as a balance."""
        period, coupon = self.periods[number], self.coupons[0][0]
        assert isinstance(coupon, ZeroCoupon)
        if number < len(self.periods) - 1:
            return replace(
                self._fixed_amount(period, "coupon", 0.0), balance=self.sign * accreted[number]
            )
        cash_flow_row = CashFlowRow(
            payment_date=period.payment,
            accrual_start=self.periods[0].start,
            accrual_end=period.end,
            accrual=sum(map(self._accretion_time, self.periods)),
            notional=self.notionals[0],
            rate=self.reader.coupon_period(number, period).pick(coupon.rate),
        )
        flow = self._fixed_amount(period, "coupon", accreted[number])
        return replace(flow, cash_flow_row=cash_flow_row, notional=self.sign * self.notionals[0])

    def _coupons(self) -> list[tuple[Coupon, Field]]:
        """Each period's coupon, with the field that gave it."""
        with inside("coupon"):
            coupon = with_steps_expanded(self.leg.coupon, self.latest_starts, self._timeline)
        coupons: list[tuple[Coupon, Field]] = [(coupon, ("coupon",))] * len(self.periods)
        earliest = 1
        for position, change in enumerate(self.leg.later_coupons):
            field: Field = "later_coupons", position
            first = first_from(self.latest_starts, change.start, self._timeline, *field, "start")
            if not earliest <= first < len(self.periods):
                detail = "must leave a period for the coupon before it, and one for its own"
                raise InputError(detail, *field, "start")
            with inside(*field, "coupon"):
                coupon = with_steps_expanded(change.coupon, self.latest_starts, self._timeline)
            coupons[first:] = [(coupon, (*field, "coupon"))] * (len(self.periods) - first)
            earliest = first + 1
        return coupons
