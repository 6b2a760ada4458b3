"""From users' times to years and schedules, on a calendar or without one."""

import datetime
from dataclasses import dataclass
from functools import lru_cache

from sabrlmm.errors import InputError, inside
from sabrlmm.market.conventions import PLAIN, Conventions, accrual_per_year
from sabrlmm.market.schedule import Schedule, Stub, dated_schedule, nominal_schedule
from sabrlmm.market.times import (
    DAYS_A_YEAR,
    SAME_TIME,
    Label,
    ParsedTime,
    Time,
    as_label,
    checked_date,
    nominal_years,
    parse_time,
    years_between,
)


@dataclass(frozen=True, kw_only=True)
class Timeline:
    """Dates always follow a calendar, labels do under conventions, and numbers never do."""

    as_of: datetime.date | None
    conventions: Conventions | None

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

    def time(self, time: Time) -> float:
        parsed = parse_time(time)
        if isinstance(parsed, float):
            return parsed
        if isinstance(parsed, Label) and self.conventions is None:
            return parsed.years
        return years_between(self._today, self._expiry_date(parsed))

    def leg(self, start: Time, end: Time, period: Time, stub: Stub, *, floating: bool) -> Schedule:
        rules = self.conventions or PLAIN
        day_count = rules.float_day_count if floating else rules.fixed_day_count
        first, last = parse_time(start), parse_time(end)
        if self._is_dated(first) and self._is_dated(last):
            dates = self._leg_date(first), self._leg_date(last)
            return dated_schedule(self._today, rules, day_count, *dates, as_label(period), stub)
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
            from sabrlmm.market import _quantlib

            rules = self.conventions or PLAIN
            spot = _quantlib.add_business_days(rules, self._expiry_date(when), rules.spot_lag)
            if isinstance(length, datetime.date):
                return spot, length
            return spot, _quantlib.add(rules, spot, as_label(tenor))

    def date(self, time: float) -> datetime.date:
        return self._today + datetime.timedelta(days=round(time * DAYS_A_YEAR))

    def expiry_for(self, start: float) -> float:
        from sabrlmm.market import _quantlib

        rules = self.conventions or PLAIN
        expiry = _quantlib.add_business_days(rules, self.date(start), -rules.spot_lag)
        return years_between(self._today, expiry)

    @property
    def _today(self) -> datetime.date:
        if self.as_of is None:
            raise InputError("a date needs the market's as_of; add one, or give a number of years")
        return self.as_of

    def _is_dated(self, time: ParsedTime) -> bool:
        if isinstance(time, Label):
            return self.conventions is not None
        return isinstance(time, datetime.date)

    def _expiry_date(self, time: Label | datetime.date) -> datetime.date:
        if isinstance(time, Label):
            return _rolled(self.conventions or PLAIN, self._today, time)
        return time

    def _leg_date(self, time: ParsedTime) -> datetime.date:
        if isinstance(time, datetime.date):
            return time
        from sabrlmm.market import _quantlib

        assert isinstance(time, Label)
        rules = self.conventions or PLAIN
        spot = _quantlib.add_business_days(rules, self._today, rules.spot_lag)
        return _quantlib.add(rules, spot, time)


@lru_cache(maxsize=4096)
def _rolled(conventions: Conventions, day: datetime.date, label: Label) -> datetime.date:
    from sabrlmm.market import _quantlib

    if not label.months and not label.weeks:
        # From a holiday, the next business day is already one day on.
        rest = _quantlib.add_business_days(conventions, day, 0) > day
        return _quantlib.add_business_days(conventions, day, max(label.days - rest, 0))
    return _quantlib.roll(conventions, _quantlib.add(conventions, day, label))
