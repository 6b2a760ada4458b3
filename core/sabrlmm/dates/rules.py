"""A schedule's dates, from the rule that a term sheet states.

A `DateRule` has a start, an end, a period and any stubs. `coupon_dates` steps through it, and rolls
each date to a business day.
"""

import datetime
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal, NamedTuple

from sabrlmm.dates import calendars
from sabrlmm.dates.calendars import Direction, Roll
from sabrlmm.dates.times import Label
from sabrlmm.errors import InputError

Stub = Literal["short_front", "long_front", "short_back", "long_back"]

_DAYS_A_MONTH, _LONGEST_ROLL = 30.44, 4


@dataclass(frozen=True, kw_only=True)
class DateRule:
    """Dates are as written, before any roll. With no `period` there is a single one.

    With no `stub`, an odd period is a short first one. Whole periods run from `first` to `last`,
    where those are given, which leaves room for a stub at each end.
    """

    start: datetime.date
    end: datetime.date
    period: Label | None
    calendar: str
    roll: Roll
    maturity_roll: Roll | None = None
    stub: Stub | None = None
    first: datetime.date | None = None
    last: datetime.date | None = None
    roll_day: int | Literal["imm"] | None = None
    end_of_month: bool = False

    def unadjusted(self) -> "DateRule":
        return replace(self, roll="unadjusted", maturity_roll=None)


class CouponDates(NamedTuple):
    """Rolled dates, and whether the first and the last period are whole."""

    dates: tuple[datetime.date, ...]
    whole: tuple[bool, bool]


@lru_cache(maxsize=4096)
def coupon_dates(rule: DateRule) -> CouponDates:
    if rule.period is None:
        return listed_dates(rule, [rule.start, rule.end])
    # QuantLib's own IMM rule steps forward, and so has no stub in front.
    if isinstance(rule.roll_day, int) or (rule.roll_day and "back" not in (rule.stub or "")):
        dates, whole = _on_roll_day(rule, rule.period)
    else:
        dates, whole = calendars.step_dates(
            rule.start,
            rule.end,
            rule.period,
            calendar=rule.calendar,
            rolls=(rule.roll, rule.maturity_roll or rule.roll),
            direction="imm" if rule.roll_day else _direction(rule),
            end_of_month=rule.end_of_month and rule.roll_day is None,
            first=rule.first,
            last=rule.last,
        )
    if len(dates) > 2 and rule.stub == "long_front" and not whole[0]:
        del dates[1]
    if len(dates) > 2 and rule.stub == "long_back" and not whole[1]:
        del dates[-2]
    return CouponDates(tuple(dates), whole)


def listed_dates(rule: DateRule, dates: list[datetime.date]) -> CouponDates:
    """`dates`, rolled as the rule says. Two that roll onto one day become one."""
    rolls = [rule.roll] * (len(dates) - 1) + [rule.maturity_roll or rule.roll]
    rolled = {calendars.roll(rule.calendar, *each) for each in zip(dates, rolls, strict=True)}
    if len(rolled) < 2:
        raise InputError(f"nothing accrues between {dates[0]} and {dates[-1]} once they are rolled")
    return CouponDates(tuple(sorted(rolled)), (True, True))


def whole_period(
    rule: DateRule, rolled: CouponDates, k: int, months: int
) -> tuple[datetime.date, datetime.date]:
    """Period k if it is whole, or else the period of `months` of which it is an odd part."""
    start, end = rolled.dates[k : k + 2]
    if rule.period is None:
        is_odd = months_in(start, end) != months
    else:
        is_odd = (k == 0 and not rolled.whole[0]) or (
            end == rolled.dates[-1] and not rolled.whole[1]
        )
    if not (months and is_odd):
        return start, end
    in_front = k == 0 and (rule.period is None or not rolled.whole[0])
    rule = replace(rule, roll_day=None) if rule.roll_day == "imm" else rule  # as QuantLib has it
    other = _months_on(rule, end, -months) if in_front else _months_on(rule, start, months)
    at_end = (
        rule.end_of_month and calendars.is_month_end("none", other) and rule.roll != "unadjusted"
    )
    other = calendars.roll(rule.calendar, other, "preceding" if at_end else rule.roll)
    return (other, end) if in_front else (start, other)


def months_in(start: datetime.date, end: datetime.date) -> int | None:
    """The months between two dates, if only a roll keeps that from being whole."""
    months = round((end - start).days / _DAYS_A_MONTH)
    is_whole = abs((calendars.add_months(start, months) - end).days) <= _LONGEST_ROLL
    return months if is_whole and months else None


def months_between(start: datetime.date, end: datetime.date) -> int:
    return 12 * (end.year - start.year) + end.month - start.month


def _direction(rule: DateRule) -> Direction:
    if rule.stub is not None:
        return "backward" if rule.stub.endswith("front") else "forward"
    # Eighteen months from a 31st end on a 30th, and stepping back from there would lose the day.
    start, end = rule.first or rule.start, rule.last or rule.end
    months, step = months_between(start, end), rule.period.months if rule.period else 0
    is_whole = step and months % step == 0 and calendars.add_months(start, months) == end
    return "forward" if is_whole or (rule.first and not rule.last) else "backward"


def _months_on(rule: DateRule, day: datetime.date, months: int) -> datetime.date:
    """The rule's own day of that month, not yet rolled."""
    if rule.roll_day == "imm":
        return calendars.third_wednesday(calendars.add_months(day, months))
    at_end = rule.end_of_month and calendars.is_month_end(rule.calendar, day)
    return calendars.add_months(day, months, rule.roll_day or (31 if at_end else None))


def _on_roll_day(rule: DateRule, period: Label) -> tuple[list[datetime.date], tuple[bool, bool]]:
    if period != Label(period.months):
        raise InputError("a roll day needs a period of whole months")
    start, end = rule.first or rule.start, rule.last or rule.end
    steps = range(0, months_between(start, end) + 1, period.months)
    if _direction(rule) == "forward":
        regular = [_months_on(rule, start, step) for step in steps]
    else:
        regular = [_months_on(rule, end, -step) for step in steps]
    inner = {start, end, *(date for date in regular if start < date < end)}
    dates = listed_dates(rule, sorted({rule.start, *inner, rule.end})).dates
    return list(dates), (rule.start in regular, rule.end in regular)
