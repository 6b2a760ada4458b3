"""Coupon periods, resolved to years from today."""

import datetime
import math
from dataclasses import dataclass, fields
from functools import lru_cache
from itertools import pairwise
from typing import get_args

import numpy as np

from sabrlmm._arrays import BoolArray, FloatArray
from sabrlmm.dates import calendars
from sabrlmm.dates.calendars import DayCount
from sabrlmm.dates.conventions import Conventions, rolls_on_month_ends
from sabrlmm.dates.rules import DateRule, Stub, coupon_dates
from sabrlmm.dates.times import SAME_TIME, Label, years_between
from sabrlmm.errors import InputError

MAX_PERIODS = 1500  # monthly for the longest swap


@dataclass(frozen=True, kw_only=True, eq=False)
class Schedule:
    """One leg's periods. Times are years from today, and negative times are past."""

    fixing: FloatArray
    start: FloatArray
    end: FloatArray
    payment: FloatArray
    accrual: FloatArray

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, periods: slice | BoolArray) -> "Schedule":
        return Schedule(**{each.name: getattr(self, each.name)[periods] for each in fields(self)})

    def unpaid(self) -> "Schedule":
        """The periods paid after today. A payment due today counts as made."""
        return self[self.payment > 0]


@dataclass(frozen=True, kw_only=True, eq=False)
class SwapSchedule:
    """The swap under a swaption or a CMS fixing.

    One that amortises has each floating period's share of the largest notional in `notionals`, and
    the fixed periods' shares in their accruals. `day_count_ratio` is what its fixed periods would
    accrue on the market's own day count, over those accruals. `index` projects the floating leg,
    if the market's own does not.
    """

    expiry: float
    fixed: Schedule
    floating: Schedule
    notionals: FloatArray | float = 1.0
    day_count_ratio: float = 1.0
    index: str | None = None


def check_periods(length: float, period: float, stub: Stub) -> None:
    if stub not in get_args(Stub):
        raise InputError(f"use one of {', '.join(get_args(Stub))}", "stub")
    if length < SAME_TIME:
        raise InputError("the maturity must come after the start")
    if period <= 0 or length > MAX_PERIODS * period:
        raise InputError(f"a leg needs a positive period, and may have {MAX_PERIODS} at most")


def nominal_schedule(
    start: float, end: float, period: float, accrual_per_year: float, stub: Stub = "short_front"
) -> Schedule:
    """Equal periods with no calendar, and a stub for what is left over."""
    check_periods(end - start, period, stub)
    periods = (end - start) / period
    if abs(periods - round(periods)) * period < 10 * SAME_TIME:
        count = max(round(periods), 1)
        period, stub = (end - start) / count, "short_back"
    else:
        count = math.ceil(periods) if stub.startswith("short") else max(math.floor(periods), 1)
    steps = period * np.arange(count + 1.0)
    edges = end - steps[::-1] if stub.endswith("front") else start + steps
    edges[0], edges[-1] = start, end
    if start < 0:  # rounding must not decide whether a period has fixed or paid
        edges[np.abs(edges) < SAME_TIME] = 0.0
    starts, ends = edges[:-1], edges[1:]
    accrual = accrual_per_year * (ends - starts)
    return Schedule(fixing=starts, start=starts, end=ends, payment=ends, accrual=accrual)


@lru_cache(maxsize=4096)
def dated_schedule(
    as_of: datetime.date,
    conventions: Conventions,
    day_count: DayCount,
    start: datetime.date,
    end: datetime.date,
    period: Label,
    stub: Stub = "short_front",
) -> Schedule:
    """A standard swap's periods between two unadjusted dates, less any that accrues nothing."""
    check_periods((end - start).days / 366, period.years, stub)
    rule = DateRule(
        start=start,
        end=end,
        period=period,
        calendar=conventions.calendar,
        roll=conventions.roll,
        stub=None if stub == "short_front" else stub,
        end_of_month=rolls_on_month_ends(conventions, start, end),
    )
    index, rows = conventions.index, []
    for first, last in pairwise(coupon_dates(rule).dates):
        lag = index.fixing_lag
        fixing = calendars.advance(index.calendar, first, -lag) if lag else first
        payment = calendars.advance(conventions.calendar, last, conventions.payment_lag)
        if (accrual := calendars.year_fraction(day_count, first, last)) > 0:
            times = (years_between(as_of, day) for day in (fixing, first, last, payment))
            rows.append((*times, accrual))
    if not rows:
        raise InputError(f"nothing accrues between {start} and {end} once they are rolled")
    columns = np.array(rows).T.copy()
    columns.setflags(write=False)  # the cache hands the same arrays to every caller
    fixings, starts, ends, payments, accruals = columns
    return Schedule(fixing=fixings, start=starts, end=ends, payment=payments, accrual=accruals)
