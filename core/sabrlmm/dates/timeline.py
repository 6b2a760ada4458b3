"""From users' times to years and schedules, on a calendar or without one."""

import datetime
from dataclasses import dataclass
from functools import lru_cache

from sabrlmm.dates import calendars
from sabrlmm.dates.conventions import PLAIN, Conventions, accrual_per_year, maturity_date, spot_date
from sabrlmm.dates.rules import Stub
from sabrlmm.dates.schedule import Schedule, dated_schedule, nominal_schedule
from sabrlmm.dates.times import (
    DAYS_A_YEAR,
    SAME_TIME,
    Label,
    ParsedTime,
    Time,
    When,
    as_label,
    checked_date,
    nominal_years,
    parse_time,
    years_between,
)
from sabrlmm.errors import InputError, inside


@dataclass(frozen=True, kw_only=True)
class Timeline:
    """Dates always follow a calendar, labels do under conventions, and numbers never do.

    Labels count from as_of, unless they were written on another day, `labels_from`.
    """

    as_of: datetime.date | None
    conventions: Conventions | None
    labels_from: datetime.date | None = None

    def __post_init__(self) -> None:
        if self.as_of is not None:
            with inside("as_of"):
                checked_date(self.as_of)
        elif self.conventions is not None:
            raise InputError("conventions need an as_of date to roll from", "as_of")

    def check_period(self, period: float, name: str) -> None:
        if not 1 / 12 - SAME_TIME <= period <= 10:
            raise InputError(f"a period is from a month to 10 years, not {period:g} years", name)
        if self.conventions is not None:
            with inside(name):
                as_label(period)

    @lru_cache(maxsize=8192, typed=True)  # noqa: B019 (a timeline is a few small values)
    def time(self, time: Time) -> float:
        parsed = parse_time(time)
        if isinstance(parsed, float):
            return parsed
        if isinstance(parsed, Label) and self.conventions is None:
            return parsed.years
        return years_between(self._today, self._expiry_date(parsed))

    @lru_cache(maxsize=1024, typed=True)  # noqa: B019 (each bump of a curve asks for them again)
    def leg(self, start: Time, end: Time, period: Time, stub: Stub, *, floating: bool) -> Schedule:
        rules = self.rules
        day_count = rules.float_day_count if floating else rules.fixed_day_count
        first, last = self.leg_date(start), self.leg_date(end)
        if isinstance(first, datetime.date) and isinstance(last, datetime.date):
            label = as_label(period)
            return dated_schedule(self._today, rules, day_count, first, last, label, stub)
        return nominal_schedule(
            self.time(start),
            self.time(end),
            nominal_years(period),
            accrual_per_year(day_count),
            stub,
        )

    def swap_span(self, expiry: Time, tenor: Time) -> tuple[Time, Time]:
        """The start and the unadjusted end of the swap under an option."""
        with inside("expiry"):
            when, start = parse_time(expiry), self.time(expiry)
        with inside("tenor"):
            length = parse_time(tenor)
            if isinstance(when, float) or not self._is_dated(when):
                dated = isinstance(length, datetime.date)
                return start, self.time(tenor) if dated else start + nominal_years(tenor)
            spot = spot_date(self.rules, self._expiry_date(when))
            if isinstance(length, datetime.date):
                return spot, length
            return spot, maturity_date(self.rules, spot, as_label(tenor))

    def date(self, time: float) -> datetime.date:
        return self._today + datetime.timedelta(days=round(time * DAYS_A_YEAR))

    def years(self, when: When) -> float:
        return years_between(self._today, when) if isinstance(when, datetime.date) else when

    def expiry(self, time: Time) -> When:
        """As an option's expiry, whose label counts from today."""
        parsed = parse_time(time)
        if isinstance(parsed, float) or not self._is_dated(parsed):
            return self.time(time)
        return self._expiry_date(parsed)

    def leg_date(self, time: Time) -> When:
        """As a leg's date, not yet rolled, whose label counts from the spot date."""
        parsed = parse_time(time)
        if isinstance(parsed, Label) and self._is_dated(parsed):
            return maturity_date(self.rules, spot_date(self.rules, self._written), parsed)
        return parsed.years if isinstance(parsed, Label) else parsed

    @property
    def rules(self) -> Conventions:
        return self.conventions or PLAIN

    @property
    def _today(self) -> datetime.date:
        if self.as_of is None:
            raise InputError("a date needs the market's as_of; add one, or give a number of years")
        return self.as_of

    @property
    def _written(self) -> datetime.date:
        return self.labels_from or self._today

    def _is_dated(self, time: ParsedTime) -> bool:
        if isinstance(time, Label):
            return self.conventions is not None
        return isinstance(time, datetime.date)

    def _expiry_date(self, time: Label | datetime.date) -> datetime.date:
        if isinstance(time, Label):
            return _rolled(self.rules, self._written, time)
        return time


@lru_cache(maxsize=4096)
def _rolled(rules: Conventions, day: datetime.date, label: Label) -> datetime.date:
    end = calendars.add(rules.calendar, day, label, bool(rules.end_of_month))
    return calendars.roll(rules.calendar, end, rules.roll)
