"""Business days and day counts, by name. QuantLib supplies both, and only this module calls it.

Every call takes explicit dates, so nothing here reads QuantLib's global evaluation date.
"""

import datetime
from calendar import WEDNESDAY
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, lru_cache, reduce
from typing import Any, Literal, get_args

import numpy as np

from sabrlmm._arrays import IntArray
from sabrlmm.dates.times import Label, checked_date
from sabrlmm.errors import InputError

Calendar = Literal[
    "none", "weekends", "TARGET", "US-SOFR", "US-GovernmentBond", "US-FederalReserve",
    "US-Settlement", "US-NYSE", "UK", "Japan", "Switzerland", "Canada", "Australia", "NewZealand",
    "Sweden", "Norway", "Denmark", "Germany",
]  # fmt: skip
DayCount = Literal["ACT/360", "ACT/365F", "ACT/ACT", "30/360", "30E/360"]
# A leg may also use these, on which no market quotes its swaps.
LegDayCount = Literal[
    DayCount, "30U/360", "30E/360 ISDA", "ACT/ACT ICMA", "ACT/364", "NL/365", "1/1", "simple"
]
Roll = Literal["modified_following", "following", "preceding", "modified_preceding", "unadjusted"]
Direction = Literal["forward", "backward", "imm"]

_CALENDARS: dict[str, Callable[[Any], Any]] = {
    "none": lambda ql: ql.NullCalendar(),
    "weekends": lambda ql: ql.WeekendsOnly(),
    "TARGET": lambda ql: ql.TARGET(),
    "US-SOFR": lambda ql: ql.UnitedStates(ql.UnitedStates.SOFR),
    "US-GovernmentBond": lambda ql: ql.UnitedStates(ql.UnitedStates.GovernmentBond),
    "US-FederalReserve": lambda ql: ql.UnitedStates(ql.UnitedStates.FederalReserve),
    "US-Settlement": lambda ql: ql.UnitedStates(ql.UnitedStates.Settlement),
    "US-NYSE": lambda ql: ql.UnitedStates(ql.UnitedStates.NYSE),
    "UK": lambda ql: ql.UnitedKingdom(),
    "Japan": lambda ql: ql.Japan(),
    "Switzerland": lambda ql: ql.Switzerland(),
    "Canada": lambda ql: ql.Canada(),
    "Australia": lambda ql: ql.Australia(),
    "NewZealand": lambda ql: ql.NewZealand(),
    "Sweden": lambda ql: ql.Sweden(),
    "Norway": lambda ql: ql.Norway(),
    "Denmark": lambda ql: ql.Denmark(),
    "Germany": lambda ql: ql.Germany(ql.Germany.Settlement),
}
_DAY_COUNTS: dict[str, Callable[[Any], Any]] = {
    "ACT/360": lambda ql: ql.Actual360(),
    "ACT/365F": lambda ql: ql.Actual365Fixed(),
    "ACT/ACT": lambda ql: ql.ActualActual(ql.ActualActual.ISDA),
    "30/360": lambda ql: ql.Thirty360(ql.Thirty360.BondBasis),
    "30E/360": lambda ql: ql.Thirty360(ql.Thirty360.European),
    "30U/360": lambda ql: ql.Thirty360(ql.Thirty360.USA),
    "30E/360 ISDA": lambda ql: ql.Thirty360(ql.Thirty360.ISDA),
    "ACT/ACT ICMA": lambda ql: ql.ActualActual(ql.ActualActual.ISMA),
    "ACT/364": lambda ql: ql.Actual364(),
    "NL/365": lambda ql: ql.Actual365Fixed(ql.Actual365Fixed.NoLeap),
    "1/1": lambda ql: ql.OneDayCounter(),
    "simple": lambda ql: ql.SimpleDayCounter(),
}
_ROLLS = {
    "modified_following": "ModifiedFollowing",
    "following": "Following",
    "preceding": "Preceding",
    "modified_preceding": "ModifiedPreceding",
    "unadjusted": "Unadjusted",
}
_DIRECTIONS = {
    "forward": "Forward",
    "backward": "Backward",
    "imm": "ThirdWednesday",
}
# QuantLib numbers its days as spreadsheets do.
_SERIAL_ZERO = datetime.date(1899, 12, 30).toordinal()
_BEYOND = "the date is beyond the calendar"


@cache
def _ql() -> Any:
    """Loading QuantLib takes a while, and a market with no dates never needs it."""
    import QuantLib

    return QuantLib


def calendar_parts(name: str) -> list[str]:
    """A name is one calendar's, or several as in "TARGET+UK", which has the holidays of both."""
    parts = list(dict.fromkeys(each.strip() for each in name.split("+")))
    for part in parts:
        if part not in _CALENDARS:
            known = ", ".join(get_args(Calendar))
            raise InputError(f"{part[:40]!r} is no calendar; use {known}, or join some with +")
    return parts


@lru_cache(maxsize=256)
def _calendar(name: str) -> Any:
    return reduce(_ql().JointCalendar, (_CALENDARS[part](_ql()) for part in calendar_parts(name)))


@cache
def _day_count(name: LegDayCount) -> Any:
    return _DAY_COUNTS[name](_ql())


def _roll(name: Roll) -> Any:
    return getattr(_ql(), _ROLLS[name])


def _date(day: datetime.date) -> Any:
    return _ql().Date(day.toordinal() - _SERIAL_ZERO)


def _day(date: Any) -> datetime.date:
    return checked_date(datetime.date.fromordinal(date.serialNumber() + _SERIAL_ZERO))


@contextmanager
def _explained(what: str) -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        raise InputError(f"{what}; QuantLib gives the reason as: {error}") from None


@lru_cache(maxsize=65536)
def advance(calendar: str, day: datetime.date, days: int) -> datetime.date:
    """By business days. From a holiday the next business day is one day on, and also zero."""
    with _explained(_BEYOND):
        return _day(_calendar(calendar).advance(_date(day), days, _ql().Days))


def days_before(calendar: str, day: datetime.date, days: int) -> datetime.date:
    """As `advance` backwards, but never later than `day`."""
    return advance(calendar, day, -days) if days else roll(calendar, day, "preceding")


@lru_cache(maxsize=65536)
def roll(calendar: str, day: datetime.date, rule: Roll) -> datetime.date:
    return _day(_calendar(calendar).adjust(_date(day), _roll(rule)))


def paid_on(calendar: str, day: datetime.date, lag: int, rule: Roll) -> datetime.date:
    """What falls due on `day` is paid `lag` business days later, or with no lag as `rule` says."""
    return advance(calendar, day, lag) if lag else roll(calendar, day, rule)


def is_month_end(calendar: str, day: datetime.date) -> bool:
    """Whether no business day follows it in its month."""
    return bool(_calendar(calendar).isEndOfMonth(_date(day)))


def add_months(day: datetime.date, months: int, day_of_month: int | None = None) -> datetime.date:
    """A month that is too short for the day gives its last."""
    with _explained(_BEYOND):
        last = _day(_ql().Date.endOfMonth(_date(day) + _ql().Period(months, _ql().Months)))
    return last.replace(day=min(day_of_month or day.day, last.day))


def third_wednesday(day: datetime.date) -> datetime.date:
    """The IMM date of `day`'s month."""
    return day.replace(day=15 + (WEDNESDAY - day.replace(day=15).weekday()) % 7)


def add(
    calendar: str, day: datetime.date, label: Label, end_of_month: bool = False
) -> datetime.date:
    """`day` + `label`, not yet rolled. Days alone are business days, unless they are marked CD."""
    if label.is_days and label.unit != "C":
        return advance(calendar, day, label.days)
    stays_at_end = end_of_month and label == Label(label.months) and is_month_end(calendar, day)
    end = add_months(day, label.months, 31 if stays_at_end else None)
    return checked_date(end + datetime.timedelta(7 * label.weeks + label.days))


def business_days(calendar: str, first: datetime.date, last: datetime.date) -> IntArray:
    """The ordinals of those from `first` to `last`, both included."""
    years = range(first.year, last.year + 1)
    days = np.concatenate([_business_days_of(calendar, year) for year in years])
    return days[(days >= first.toordinal()) & (days <= last.toordinal())]


@lru_cache(maxsize=2048)
def _business_days_of(calendar: str, year: int) -> IntArray:
    dates = _calendar(calendar).businessDayList(_ql().Date(1, 1, year), _ql().Date(31, 12, year))
    return np.array([date.serialNumber() + _SERIAL_ZERO for date in dates])


def year_fraction(
    day_count: LegDayCount,
    start: datetime.date,
    end: datetime.date,
    regular: tuple[datetime.date, datetime.date] | None = None,
    is_last: bool = False,
) -> float:
    """ACT/ACT ICMA reads `regular`, the whole period of which a stub is a part. 30E/360 ISDA reads
    whether the period `is_last`, since February is not filled out to 30 days at maturity."""
    dates, counter = (start, end, *(regular or ())), _day_count(day_count)
    if is_last and day_count == "30E/360 ISDA":
        counter = _ql().Thirty360(_ql().Thirty360.ISDA, _date(end))
    with _explained("this period has no day count"):
        return float(counter.yearFraction(*map(_date, dates)))


def step_dates(
    start: datetime.date,
    end: datetime.date,
    period: Label,
    *,
    calendar: str,
    rolls: tuple[Roll, Roll],
    direction: Direction,
    end_of_month: bool,
    first: datetime.date | None,
    last: datetime.date | None,
) -> tuple[list[datetime.date], tuple[bool, bool]]:
    """Dates `period` apart, and whether the first and the last period are whole.

    `rolls` are for every date but the last, and for the last. Regular periods run from `first` to
    `last`, where those are given.
    """
    if period.months and (period.weeks or period.days):
        raise InputError(f"{period} mixes months with days; a calendar steps by one or the other")
    if period.unit == "B":
        raise InputError("a period cannot be counted in business days; give months, weeks or CD")
    if period.days:
        step = _ql().Period(7 * period.weeks + period.days, _ql().Days)
    else:
        step = _ql().Period(
            period.months or period.weeks, _ql().Months if period.months else _ql().Weeks
        )
    with _explained("no schedule fits these dates"):
        schedule = _ql().Schedule(
            _date(start), _date(end), step, _calendar(calendar), *map(_roll, rolls),
            getattr(_ql().DateGeneration, _DIRECTIONS[direction]),
            end_of_month and period.months > 0,
            *(_date(each) if each else _ql().Date() for each in (first, last)),
        )  # fmt: skip
        dates = [_day(date) for date in schedule.dates()]
        return dates, (schedule.isRegular(1), schedule.isRegular(len(dates) - 1))
