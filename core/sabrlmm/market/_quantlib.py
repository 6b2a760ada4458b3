"""Every use of QuantLib. Import this module late: loading the library takes a while.

Calendars and schedules take explicit dates. Only the bootstrap reads QuantLib's global
evaluation date, and it holds a lock while it does.
"""

import datetime
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import QuantLib as ql  # noqa: N813

from sabrlmm._arrays import FloatArray
from sabrlmm.errors import InputError
from sabrlmm.market.conventions import Calendar, Conventions, DayCount
from sabrlmm.market.curve import Curve
from sabrlmm.market.times import DAYS_A_YEAR, Label, checked_date

if TYPE_CHECKING:
    from sabrlmm.market.par_curve import DatedQuote

_LOCK = threading.RLock()

_CALENDARS = {
    "none": ql.NullCalendar,
    "weekends": ql.WeekendsOnly,
    "TARGET": ql.TARGET,
    "US-SOFR": lambda: ql.UnitedStates(ql.UnitedStates.SOFR),
    "US-GovernmentBond": lambda: ql.UnitedStates(ql.UnitedStates.GovernmentBond),
    "US-FederalReserve": lambda: ql.UnitedStates(ql.UnitedStates.FederalReserve),
    "US-Settlement": lambda: ql.UnitedStates(ql.UnitedStates.Settlement),
    "UK": ql.UnitedKingdom,
    "Japan": ql.Japan,
    "Switzerland": ql.Switzerland,
    "Canada": ql.Canada,
    "Australia": ql.Australia,
    "NewZealand": ql.NewZealand,
    "Sweden": ql.Sweden,
    "Norway": ql.Norway,
    "Denmark": ql.Denmark,
}
_DAY_COUNTS = {
    "ACT/360": ql.Actual360(),
    "ACT/365F": ql.Actual365Fixed(),
    "ACT/ACT": ql.ActualActual(ql.ActualActual.ISDA),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30E/360": ql.Thirty360(ql.Thirty360.European),
}
_ROLLS = {
    "modified_following": ql.ModifiedFollowing,
    "following": ql.Following,
    "preceding": ql.Preceding,
    "modified_preceding": ql.ModifiedPreceding,
    "unadjusted": ql.Unadjusted,
}


@cache
def _calendar(name: Calendar) -> Any:
    return _CALENDARS[name]()


def _date(day: datetime.date) -> Any:
    return ql.Date(day.day, day.month, day.year)


def _day(date: Any) -> datetime.date:
    return checked_date(datetime.date(date.year(), date.month(), date.dayOfMonth()))


def _period(label: Label) -> Any:
    if label.months and (label.weeks or label.days):
        raise InputError(f"{label} mixes months with days; a calendar steps by one or the other")
    if label.months:
        return ql.Period(label.months, ql.Months)
    if label.days:
        return ql.Period(7 * label.weeks + label.days, ql.Days)
    return ql.Period(label.weeks, ql.Weeks)


@contextmanager
def _explained(what: str) -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        raise InputError(f"{what} ({error})") from None


def add_business_days(conventions: Conventions, day: datetime.date, days: int) -> datetime.date:
    """Count from the first business day on or after `day`."""
    calendar = _calendar(conventions.calendar)
    with _explained("the date is beyond the calendar"):
        return _day(calendar.advance(calendar.adjust(_date(day)), days, ql.Days))


def add(conventions: Conventions, day: datetime.date, label: Label) -> datetime.date:
    """`day` + `label`, not yet rolled. A label of days alone counts business days."""
    if not label.months and not label.weeks:
        return add_business_days(conventions, day, label.days)
    calendar, start = _calendar(conventions.calendar), _date(day)
    with _explained("the date is beyond the calendar"):
        end = start + ql.Period(label.months, ql.Months) + 7 * label.weeks + label.days
        if conventions.end_of_month and label == Label(label.months):
            end = ql.Date.endOfMonth(end) if calendar.isEndOfMonth(start) else end
    return _day(end)


def roll(conventions: Conventions, day: datetime.date) -> datetime.date:
    return _day(_calendar(conventions.calendar).adjust(_date(day), _ROLLS[conventions.roll]))


def periods(
    as_of: datetime.date,
    conventions: Conventions,
    day_count: DayCount,
    start: datetime.date,
    end: datetime.date,
    period: Label,
    stub: str,
) -> FloatArray:
    """Rows of fixing, start, end and payment times, and of accruals."""
    calendar, rule = _calendar(conventions.calendar), _ROLLS[conventions.roll]
    front = stub.endswith("front")
    with _explained("no schedule fits these dates"):
        schedule = ql.Schedule(
            _date(start), _date(end), _period(period), calendar, rule, rule,
            ql.DateGeneration.Backward if front else ql.DateGeneration.Forward,
            conventions.end_of_month and period.months > 0,
        )  # fmt: skip
        dates = list(schedule.dates())
        if stub.startswith("long") and len(dates) > 2:
            odd = 1 if front else len(dates) - 1
            if not schedule.isRegular(odd):
                del dates[1 if front else -2]
        fixing_lag = conventions.spot_lag if conventions.index_period else 0
        today, counter = _date(as_of), _DAY_COUNTS[day_count]
        rows = [
            (
                (calendar.advance(first, -fixing_lag, ql.Days) if fixing_lag else first) - today,
                first - today,
                last - today,
                calendar.advance(last, conventions.payment_lag, ql.Days) - today,
                counter.yearFraction(first, last),
            )
            for first, last in pairwise(dates)
        ]
    columns = np.array(rows, dtype=np.float64).reshape(-1, 5).T.copy()
    if not rows or np.any(columns[4] <= 0):
        raise InputError(f"a period between {start} and {end} accrues nothing once it is rolled")
    columns[:4] /= DAYS_A_YEAR
    return columns


def overnight_periods(
    conventions: Conventions, start: datetime.date, end: datetime.date
) -> Iterator[tuple[datetime.date, datetime.date, float]]:
    """The fixing date, the end and the accrual of each night from `start` to `end`."""
    calendar, counter = _calendar(conventions.calendar), _DAY_COUNTS[conventions.float_day_count]
    first, last = _date(start), _date(end)
    while first < last:
        following = min(calendar.advance(first, 1, ql.Days), last)
        fixing = calendar.adjust(first, ql.Preceding)
        yield _day(fixing), _day(following), counter.yearFraction(first, following)
        first = following


def payment_date(conventions: Conventions, end: datetime.date) -> datetime.date:
    calendar = _calendar(conventions.calendar)
    return _day(calendar.advance(_date(end), conventions.payment_lag, ql.Days))


def bootstrap(
    quotes: Sequence["DatedQuote"], as_of: datetime.date, discount_curve: Curve | None
) -> tuple[list[float], list[float]]:
    """The times and discount factors of the log-linear curve that reprices `quotes`."""
    today = _date(as_of)
    failure = "no curve reprices these quotes; look for one that is out of line with the rest"
    with _LOCK, ql.SavedSettings(), _explained(failure):
        ql.Settings.instance().evaluationDate = today
        discounting = _handle(discount_curve, today, (quotes[-1].pillar - as_of).days)
        helpers = [_helper(quote, discounting) for quote in quotes]
        solver = ql.IterativeBootstrap(accuracy=1e-14)
        curve = ql.PiecewiseLogLinearDiscount(today, helpers, ql.Actual365Fixed(), solver)
        return list(curve.times()), list(curve.data())


def _handle(curve: Curve | None, today: Any, last_day: int) -> Any:
    """Our curve as QuantLib's. The days either side of each point make it exact on every day."""
    if curve is None:
        return ql.YieldTermStructureHandle()
    points = np.minimum(curve.times * DAYS_A_YEAR, last_day)
    days = np.unique(np.r_[np.floor(points), np.ceil(points), last_day])
    dates = [today + int(day) for day in days]
    factors = curve.discount(days / DAYS_A_YEAR).tolist()
    return ql.YieldTermStructureHandle(ql.DiscountCurve(dates, factors, ql.Actual365Fixed()))


def _helper(quote: "DatedQuote", discounting: Any) -> Any:
    rules = quote.conventions
    start, end, counter = _date(quote.start), _date(quote.end), _DAY_COUNTS[rules.float_day_count]
    if quote.float_period is None:
        # Deposits, FRAs and futures are all one simple rate between two dates.
        return ql.FuturesRateHelper(
            100 * (1 - quote.rate), start, end, counter, 0.0, ql.Futures.Custom
        )
    # Compounding over a period telescopes to that period's term forward, so this helper serves
    # term swaps too, and unlike SwapRateHelper it has a payment lag.
    calendar = _calendar(rules.calendar)
    return ql.OISRateHelper.forDates(
        start,
        end,
        quote.rate,
        ql.OvernightIndex("sabrlmm", 0, ql.Currency(), ql.NullCalendar(), counter),
        discountingCurve=discounting,
        telescopicValueDates=True,
        paymentLag=rules.payment_lag,
        paymentCalendar=calendar,
        paymentFrequency=_period(quote.float_period).frequency(),
        fixedPaymentFrequency=_period(quote.fixed_period).frequency(),
        fixedCalendar=calendar,
        overnightCalendar=calendar,
        endOfMonth=rules.end_of_month,
        convention=_ROLLS[rules.roll],
        fixedDayCount=_DAY_COUNTS[rules.fixed_day_count],
    )
