"""Estimates how much work a trade is, by counting its parts from the term sheet alone.

A `Size` counts periods, flows, rates, exercises and so on. No schedule is made, so this takes
microseconds however long the trade, and the counts are near enough to judge a book's cost before it
is built. A bad term only stops the count; the pricers report it.
"""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Literal

from sabrlmm import products as p
from sabrlmm.dates.schedule import MAX_PERIODS
from sabrlmm.dates.times import DAYS_A_YEAR, Time, nominal_years
from sabrlmm.errors import InputError
from sabrlmm.market import Market
from sabrlmm.products.features import is_daily
from sabrlmm.products.resolve.legs import usual_period
from sabrlmm.products.resolve.rates import OVERNIGHT_TERMS
from sabrlmm.products.terms import is_list

Part = Literal[
    "trades",
    "plain_periods",  # of a swap or a swaption, which keeps them in arrays
    "swaptions",
    "caplets",  # of a cap: arrays for a formula, but flows for a simulation
    "flows",  # of any other trade, each an object of its own
    "payment_dates",
    "rates",  # read by coupons that the curves alone do not value
    "swap_rates",  # those of them that are swap rates
    "swap_periods",  # in those swaps
    "nights",  # of overnight rates that are followed night by night
    "exercises",
    "regression_dates",  # of an exercise rule
    "entered",  # flows that a right to enter switches on, summed over its exercises
]
Size = Counter[Part]
_LINEAR_WEIGHT = 0.1


def size_of(trade: object, market: Market) -> tuple[Size, tuple[object, ...]]:
    """The trade's size, and a key that is equal for trades whose dates let them share work."""
    size = Size({"trades": 1})
    sizer = _Sizer(market, size)
    with suppress(InputError, ArithmeticError):
        sizer.add(trade)
    dates = (getattr(trade, name, None) for name in ("expiry", "maturity", "payment"))
    return size, (type(trade), *dates, *sizer.dates, *size.items())


def years_of(trade: object, market: Market) -> float:
    """About how long it has to run."""
    parts = trade.legs if isinstance(trade, p.MultiLegTrade) else [trade]
    ends = (
        getattr(part, "maturity", None) or (getattr(part, "dates", None) or [0.0])[-1]
        for part in parts
    )
    with suppress(InputError):
        if isinstance(trade, p.Swaption):
            return market.time(trade.expiry) + _Sizer(market, Size())._length(trade.tenor)
        return max(0.0, *map(market.time, ends), market.time(getattr(trade, "expiry", 0.0)))
    return 0.0


def reach_of(trade: object, market: Market) -> float:
    """About how many years a model must cover: the trade's life, plus its longest swap rate."""
    sizer = _Sizer(market, Size())
    with suppress(InputError, ArithmeticError):
        sizer.add(trade)
    return years_of(trade, market) + sizer.longest_tenor


def weight_of(trade: object, market: Market) -> float:
    """A rough stand-in for its vega: notional x years ** 1.5, or a tenth of that if linear."""
    parts = getattr(trade, "legs", [trade])
    given: Any = (getattr(part, "notional", 0.0) for part in parts)
    amounts = (x for each in given for x in (each if is_list(each) else [each]))
    notional = max(abs(float(getattr(each, "value", each))) for each in amounts)
    is_linear = isinstance(trade, p.Swap | p.ZeroBond)
    return float(notional * years_of(trade, market) ** 1.5 * (_LINEAR_WEIGHT if is_linear else 1.0))


class _Sizer:
    """Adds a trade's parts to `size`, and notes its dates and its longest swap rate."""

    def __init__(self, market: Market, size: Size) -> None:
        self._market, self._size = market, size
        self.dates: list[Time] = []
        self.longest_tenor = 0.0

    def add(self, trade: object) -> None:
        market, size = self._market, self._size
        match trade:
            case p.Swaption():
                years, size["swaptions"] = self._length(trade.tenor), 1
                size["plain_periods"] += self._swap_periods(years, trade.fixed_period)
            case p.Swap():
                years = self._years(trade.start, trade.maturity)
                size["plain_periods"] += self._swap_periods(years, trade.fixed_period)
            case p.CapFloor():
                years = self._years(trade.start, trade.maturity)
                size["caplets"] += _count(
                    years, trade.period or market.cap_period(market.time(trade.maturity))
                )
            case p.CmsOption():
                self._add_swap_rates([trade.tenor], 1)
            case p.CmsSpreadOption():
                self._add_swap_rates([trade.long_tenor, trade.short_tenor], 1)
            case p.BermudanSwaption():
                years = self._years(trade.first_exercise, trade.maturity)
                period = trade.fixed_period or market.fixed_period
                size["flows"] += self._swap_periods(years, period)
                size["payment_dates"] += max(fixed := _count(years, period), size["flows"] - fixed)
                exercises = _exercises(years, trade.exercise_period or period)
                self._add_right(exercises, market.time(trade.maturity), enters=True)
            case p.StructuredSwap():
                self._add_structured(trade)
            case p.MultiLegTrade():
                self._add_legs(trade)

    def _add_structured(self, trade: p.StructuredSwap) -> None:
        size, years = self._size, self._years(trade.start, trade.maturity)
        period = trade.period or self._market.fixed_period
        periods = _count(years, period)
        funding = (trade.funding and trade.funding.period) or self._market.floating_period(period)
        others = _count(years, funding)
        size["flows"] += periods + others
        size["payment_dates"] += max(periods, others)
        self._add_coupons(trade, years, periods, is_summed=trade.target is not None)
        if trade.call:
            exercises = _exercises(years, trade.call.period or period)
            self._add_right(exercises, self._market.time(trade.maturity), enters=False)

    def _add_legs(self, trade: p.MultiLegTrade) -> None:
        size, spans = self._size, list(map(self._span, trade.legs))
        for leg, (years, periods) in zip(trade.legs, spans, strict=True):
            size["flows"] += periods if leg.principal == "none" else 2 * periods
            self._add_coupons(leg, years, periods, bool(trade.target))
        size["flows"] += len(trade.payments)
        size["payment_dates"] += sum(periods for _, periods in set(spans)) + len(trade.payments)
        if trade.knock_out:
            # The barrier's formula is not parsed. Two ten-year rates stand for it.
            self._add_swap_rates(["10Y", "10Y"], max(periods for _, periods in spans))
        if right := trade.right:
            years, exercises = (
                min(spans, key=lambda x: x[1]) if right.leg is None else spans[right.leg]
            )
            exercises = _exercises(years, right.period) if right.period else exercises
            last = max(
                self._market.time(leg.maturity or (leg.dates or [0])[-1]) for leg in trade.legs
            )
            self._add_right(len(right.dates or ()) or exercises, last, right.action == "enter")

    def _span(self, leg: p.Leg) -> tuple[float, int]:
        """Its years and its periods."""
        if leg.dates is not None:
            return self._years(leg.dates[0], leg.dates[-1]), len(leg.dates) - 1
        years, market = self._years(leg.start or 0.0, leg.maturity or 0.0), self._market
        return years, _count(years, leg.period or usual_period(leg, market))

    def _add_coupons(
        self, leg: p.Leg | p.StructuredSwap, years: float, periods: int, is_summed: bool
    ) -> None:
        """Adds the rates that a leg reads. If its coupon changes, the largest counts stand.

        A leg `is_summed` if its coupons may count to a target, so that even linear ones are read.
        """
        coupons = [leg.coupon, *(change.coupon for change in leg.later_coupons)]
        own = [Size() for _ in coupons]
        for coupon, each in zip(coupons, own, strict=True):
            sizer = _Sizer(self._market, each)
            sizer._add_coupon(coupon, years, periods, is_summed or leg.deferred)
            self.longest_tenor = max(self.longest_tenor, sizer.longest_tenor)
        self._size.update({part: max(each[part] for each in own) for part in set().union(*own)})
        self._size["flows"] += periods if leg.deferred else 0

    def _add_coupon(self, coupon: p.Coupon, years: float, periods: int, is_summed: bool) -> None:
        """Adds the rates that a coupon reads in one typical period, times the number of periods."""
        end = 1.0 + years / periods
        typical = p.CouponPeriod(number=0, start=1.0, end=end, advance=1.0, arrears=end)
        asked: Sequence[object] = [None]
        with suppress(InputError, LookupError, TypeError):  # as where a term steps by date
            asked = coupon.indices(typical)
        tenors = [each.tenor for each in asked if isinstance(each, p.SwapIndex)]
        self._add_swap_rates(tenors, periods)
        is_linear = (
            isinstance(coupon, p.FloatingCoupon) and coupon.cap is None and coupon.floor is None
        )
        if is_summed or not is_linear:
            self._size["rates"] += (len(asked) - len(tenors)) * periods
        for each in asked:
            if isinstance(each, p.PeriodIndex) and each.sub_period:
                self._size["rates"] += _count(years, each.sub_period)
            if isinstance(each, p.PeriodIndex) and any(
                getattr(each, name) for name in OVERNIGHT_TERMS
            ):
                self._size["nights"] += round(years * DAYS_A_YEAR)

    def _add_swap_rates(self, tenors: Sequence[Time], times: int) -> None:
        self._size["rates"] += len(tenors) * times
        self._size["swap_rates"] += len(tenors) * times
        for tenor, count in Counter(tenors).items():
            self.longest_tenor = max(self.longest_tenor, self._length(tenor))
            self._size["swap_periods"] += count * times * self._swap_periods(self._length(tenor))

    def _add_right(self, exercises: int, maturity: float, enters: bool) -> None:
        # Between coupon dates, a call brings the interest that each leg has accrued.
        if not enters and (between := exercises - self._size["payment_dates"]) > 0:
            share = between / max(self._size["payment_dates"], 1)
            for part in ("flows", "rates", "swap_rates", "swap_periods"):
                self._size[part] += round(share * self._size[part])
        self._size["exercises"] += exercises
        self._size["regression_dates"] += max(exercises + 1, math.ceil(maturity))
        self._size["entered"] += exercises * self._size["flows"] // 2 if enters else 0

    def _swap_periods(self, years: float, fixed_period: Time | None = None) -> int:
        market = self._market
        fixed, floating = fixed_period or market.fixed_period, market.floating_period(fixed_period)
        return _count(years, fixed) + _count(years, floating)

    def _years(self, start: Time, end: Time) -> float:
        self.dates += start, end
        return max(self._market.time(end) - self._market.time(start), 0.0)

    def _length(self, tenor: Time) -> float:
        """A tenor in years. For one that is given as its end date, the time to that date."""
        with suppress(InputError):
            return nominal_years(tenor)
        return self._market.time(tenor)


def _exercises(years: float, period: Time) -> int:
    """How many exercise dates are priced.

    A daily right's are sampled ever more sparsely, by `exercise_dates.sampled_days`.
    """
    return round(90 * math.sqrt(years) + 2 * years) if is_daily(period) else _count(years, period)


def _count(years: float, period: Time) -> int:
    """The number of periods. Too many count as 1, since that schedule is refused and never made."""
    count = max(round(years / nominal_years(period)), 1)
    return count if count <= MAX_PERIODS + 5 else 1
