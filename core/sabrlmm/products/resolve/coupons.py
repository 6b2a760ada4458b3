"""Finds the rates that a leg's coupon reads in each period.

A coupon lists the indices that it needs, and `rates.RateFinder` gives a past fixing or a future
rate for each. Two of ISDA's conventions need more than one fixing for an index. A stub's rate may
be interpolated between two tenors, in proportion to their days. And a term rate may fix for each of
several sub-periods, to be averaged or compounded.
"""

import datetime
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sabrlmm.dates import calendars
from sabrlmm.dates.calendars import LegDayCount
from sabrlmm.dates.times import DAYS_A_YEAR, SAME_TIME, Time, as_label, nominal_years
from sabrlmm.errors import InputError, inside
from sabrlmm.market import Market
from sabrlmm.market.indices import NamedIndex
from sabrlmm.market.rates import ForwardRate, Method, Nights, grown
from sabrlmm.products.coupons import names
from sabrlmm.products.coupons.base import Coupon, CouponPeriod, EarlierFixing, Index, PeriodIndex
from sabrlmm.products.coupons.floating import Blend, FloatingCoupon, GearedCoupon
from sabrlmm.products.leg import Leg
from sabrlmm.products.resolve.periods import Period, leg_periods
from sabrlmm.products.resolve.rates import DatedRate, RateFinder, period_before, shifted

# A reset within this many years of a period's start or end is that date but for a holiday roll, and
# starts no sub-period.
_LONGEST_ROLL = 4.5 / DAYS_A_YEAR


class CouponReading(NamedTuple):
    """A coupon and one period, with the rates that it reads then."""

    coupon: Coupon
    period: CouponPeriod
    dated_rates: list[DatedRate]


def index_of(coupon: Coupon, market: Market) -> NamedIndex:
    with inside("index"):
        return market.history.indices.named(
            coupon.index if isinstance(coupon, GearedCoupon) else None
        )


class CouponReader:
    """Finds the rates for one leg's coupons.

    `usual` is the length in years of the leg's regular periods, or None if its dates are listed.
    """

    def __init__(
        self,
        leg: Leg,
        periods: list[Period],
        usual: float | None,
        market: Market,
        finder: RateFinder,
    ) -> None:
        self._leg, self._periods, self._usual = leg, periods, usual
        self._market, self._timeline, self._finder = market, market.timeline, finder
        self._resets: dict[Time, list[Period]] = {}

    def day_count(self, coupon: Coupon) -> LegDayCount:
        if self._leg.day_count:
            return self._leg.day_count
        if coupon.accrues_as_floating:
            return index_of(coupon, self._market).terms.day_count
        return self._timeline.rules.fixed_day_count

    def coupon_period(self, number: int, period: Period) -> CouponPeriod:
        """The period as a coupon sees it: its times, and its fixings in advance and in arrears."""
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

    def read(self, coupon: Coupon, number: int, period: Period) -> CouponReading:
        """The coupon's rates for that period. One that mixes several fixings becomes a `Blend`."""
        coupon_period = self.coupon_period(number, period)
        asked = [self._as_paid(each, coupon, period) for each in coupon.indices(coupon_period)]
        if isinstance(coupon, FloatingCoupon) and isinstance(rate := asked[0], PeriodIndex):
            parts = []
            if coupon.sub_period:
                parts = self._sub_periods(rate, period, self.day_count(coupon))
            for name, position in (("last_stub", len(self._periods) - 1), ("first_stub", 0)):
                if number == position and (indices := getattr(coupon, name)):
                    with inside(name):
                        parts = self._stub(rate, indices, number, period)
            if parts:
                weights, dated_rates = zip(*parts, strict=True)
                blend = Blend(coupon=coupon, weights=weights) if len(parts) > 1 else coupon
                return CouponReading(blend, coupon_period, list(dated_rates))
        return CouponReading(
            coupon, coupon_period, [self.find(each, number, period) for each in asked]
        )

    def find(self, asked: Index, number: int, period: Period) -> DatedRate:
        """The rate for one index. An `EarlierFixing` reads the first or the previous period."""
        whole, years = period.whole or period, self._timeline.years
        usual = self._usual or years(whole.end) - years(whole.start)
        before = self._periods[number - 1] if number > 0 else None
        if not isinstance(asked, EarlierFixing):
            return self._finder.find(asked, period, before, usual)
        if asked.is_first:
            first = self._periods[0]
            return self.find(names.at_start(asked.name, self.coupon_period(0, first)), 0, first)
        before = before or period_before(period, usual, self._timeline.rules.calendar)
        coupon_period = self.coupon_period(number - 1, before)
        then = names.for_period(asked.name, coupon_period, asked.fixing, asked.fixing_days)
        return self.find(then, number - 1, before)

    def _as_paid(self, asked: Index, coupon: Coupon, period: Period) -> Index:
        """The index, scaled if the coupon has `shifted_accrual`.

        Such a rate accrues over its shifted observation period, and not over the coupon's own.
        """
        if not (isinstance(coupon, GearedCoupon) and coupon.shifted_accrual):
            return asked
        start, end, day_count = period.start, period.end, self.day_count(coupon)
        if isinstance(start, datetime.date) and isinstance(end, datetime.date):
            index = index_of(coupon, self._market)
            start, end = shifted(index, start, end, coupon.observation_shift)
        earned, own = (
            each.accrual(day_count, self._timeline)
            for each in (replace(period, start=start, end=end), period)
        )
        assert isinstance(asked, PeriodIndex)
        return replace(asked, scale=earned / own) if earned and own else asked

    def _stub(
        self, asked: PeriodIndex, indices: list[str], number: int, period: Period
    ) -> list[tuple[float, DatedRate]]:
        """A stub's rate on one index, or interpolated between two, as weights and rates."""
        start, end = period.start, (period.whole or period).end
        if not (isinstance(start, datetime.date) and isinstance(end, datetime.date)):
            raise InputError("needs a leg with dates, and not numbers of years")
        days = []
        for name in indices:
            if (terms := self._market.history.indices.named(name).terms).tenor is None:
                last = calendars.advance(terms.calendar, start, 1)
            else:
                last = calendars.add(
                    terms.calendar, start, as_label(terms.tenor), terms.end_of_month
                )
            days.append((calendars.roll(terms.calendar, last, terms.roll) - start).days)
        weights, own = [1.0], (end - start).days
        if len(days) == 2:
            if not min(days) <= own <= max(days) or days[0] == days[1]:
                raise InputError(
                    f"the period has {own} days, and these indices have {days[0]} and {days[1]}; "
                    "give a shorter one and a longer one"
                )
            weights = [(days[1] - own) / (days[1] - days[0]), (own - days[0]) / (days[1] - days[0])]
        coupon_period = self.coupon_period(number, period)
        rates = [
            names.at_start(name, coupon_period, asked.fixing_days)
            if self._market.history.indices.named(name).terms.tenor is None
            else replace(asked, index=name, projection="tenor")
            for name in indices
        ]
        return [
            (x, self.find(rate, number, period)) for x, rate in zip(weights, rates, strict=True)
        ]

    def _sub_periods(
        self, asked: PeriodIndex, period: Period, day_count: LegDayCount
    ) -> list[tuple[float, DatedRate]]:
        """The rate of a period that resets several times, as weights and rates.

        Compounding gives one rate. An average keeps its fixings apart, since all but the last are
        paid late, and so have convexity.
        """
        assert asked.sub_period is not None
        indices = self._market.history.indices
        if asked.compounded or (asked.index and indices.named(asked.index).terms.tenor is None):
            raise InputError("is for a term rate; an overnight one fixes each night", "sub_period")
        each = replace(asked, compounded=False, averaged=False, spread=0.0)
        subs, length = (
            self._reset_periods(asked.sub_period, period),
            nominal_years(asked.sub_period),
        )
        dated_rates = [self._finder.find(each, sub, None, length) for sub in subs]
        accruals = np.array([sub.accrual(day_count, self._timeline) for sub in subs])
        if not (accrual := period.accrual(day_count, self._timeline)):
            return [(1.0, (0.0, None))]
        if asked.averaged:
            return list(zip((accruals / accruals.sum()).tolist(), dated_rates, strict=True))
        method: Method = "flat" if asked.flat else "compounded"
        past = np.array([rate for rate, _ in dated_rates if isinstance(rate, float)])
        rates = [rate for rate, _ in dated_rates if isinstance(rate, ForwardRate)]
        earned, to_come = accruals[: len(past)], accruals[len(past) :]
        growth = grown(1.0, past * earned, asked.spread * earned, method)
        if not rates:
            return [(1.0, ((growth - 1.0) / accrual, dated_rates[-1][1]))]
        starts, ends, own = np.array([(x.start, x.end, x.accrual) for x in rates]).T.copy()
        end = self._timeline.years(period.end)
        rate = ForwardRate(
            index=rates[0].index,
            known=end,
            start=self._timeline.years(subs[len(past)].start),
            end=end,
            accrual=accrual,
            compounded=True,
            growth=growth,
            nights=Nights(starts, ends, to_come / own, asked.spread * to_come, method),
        )
        return [(1.0, (rate, dated_rates[-1][1]))]

    def _reset_periods(self, length: Time, period: Period) -> list[Period]:
        """A period's sub-periods. They follow the leg's own rule, with a step of `length`."""
        leg, whole, years = self._leg, period.whole or period, self._timeline.years
        if leg.dates is not None:
            self._resets.clear()
            leg = replace(leg, dates=None, start=whole.start, maturity=whole.end)
        if length not in self._resets:
            try:
                self._resets[length] = leg_periods(leg, length, self._timeline)
            except InputError as error:
                raise InputError(error.detail, "sub_period") from None
        first, last = years(whole.start) + _LONGEST_ROLL, years(whole.end) - _LONGEST_ROLL
        inner = [x.start for x in self._resets[length] if first < years(x.start) < last]
        subs = [
            replace(whole, start=start, end=end, is_last=whole.is_last and end == whole.end)
            for start, end in pairwise([whole.start, *inner, whole.end])
            if years(start) < years(period.end) - SAME_TIME
        ]
        return [*subs[:-1], replace(subs[-1], end=period.end, whole=subs[-1])]
