"""Times as users give them: years, labels and dates."""

import datetime
import math
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from sabrlmm.errors import InputError, Notice

Time = float | str | datetime.date
# A time once it is settled: a date or, where there is no calendar, years from today.
When = float | datetime.date

DAYS_A_YEAR = 365.0
# How often interest compounds, by its name.
TIMES_A_YEAR = {"annual": 1, "semiannual": 2, "quarterly": 4}
# Beyond the longest quoted swaption (50Y x 50Y), and inside QuantLib's calendars from any as_of.
MAX_YEARS = 120.0
FIRST_DATE = datetime.date(1950, 1, 1)
LAST_DATE = datetime.date(2199, 1, 1)
# Half a minute: absorbs a month written as 0.0833333, and is far under a day.
SAME_TIME = 1e-6

_UNITS = {"y": "y(?:ears?|rs?)?", "m": "m(?:onths?|ths?|os?)?", "w": "w(?:eeks?|ks?)?"}
_LABEL = re.compile(
    rf"(?:([0-9]{{1,3}}(?:\.[0-9]{{1,6}})?) ?{_UNITS['y']} ?)?"
    rf"(?:([0-9]{{1,4}}) ?{_UNITS['m']} ?)?"
    rf"(?:([0-9]{{1,4}}) ?{_UNITS['w']} ?)?"
    r"(?:([0-9]{1,5}) ?([bc]?)d(?:ays?)?)?"
)
_BARE_DAYS = re.compile(r"\s*([0-9]{1,5})\s*d(?:ays?)?\s*", re.IGNORECASE)
_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")


class Label(NamedTuple):
    """A length of time such as 18M. `unit` is "B" for business days and "C" for calendar days.

    With neither, days alone are business days in a time, and calendar days in a notice or a period.
    """

    months: int = 0
    weeks: int = 0
    days: int = 0
    unit: str = ""

    @property
    def is_days(self) -> bool:
        return not self.months and not self.weeks

    @property
    def years(self) -> float:
        """With no calendar to ask, five business days make a week."""
        weeks, days = divmod(self.days, 5) if self.unit == "B" else (0, self.days)
        return self.months / 12 + (7 * (self.weeks + weeks) + days) / DAYS_A_YEAR

    def __str__(self) -> str:
        months = f"{self.months}M" if self.months % 12 else f"{self.months // 12}Y"
        parts = zip(self[:3], (months, f"{self.weeks}W", f"{self.days}{self.unit}D"), strict=True)
        return "".join(text for count, text in parts if count) or "0D"


ParsedTime = float | Label | datetime.date


def parse_time(time: Time) -> ParsedTime:
    if isinstance(time, str):
        return _parse_text(time)
    if isinstance(time, datetime.date):
        return checked_date(datetime.date(time.year, time.month, time.day))
    if not abs(time) <= MAX_YEARS:
        raise InputError(f"{time} is not a number of years within {MAX_YEARS:g} of today")
    return float(time)


@lru_cache(maxsize=4096)
def _parse_text(text: str) -> Label | datetime.date:
    tidy = " ".join(text.lower().split())
    if _ISO_DATE.fullmatch(tidy):
        try:
            day = datetime.date.fromisoformat(tidy)
        except ValueError:
            raise InputError(f"{text!r} is not a day of the calendar; write YYYY-MM-DD") from None
        return checked_date(day)
    match = _LABEL.fullmatch(tidy)
    if not tidy or not match:
        raise InputError(
            f"{text[:40]!r} is not a time; give a number of years (1.5), a label ('18M') "
            "or an ISO date ('2030-06-14')"
        )
    years, months, weeks, days = (float(part or 0) for part in match.groups()[:4])
    whole = whole_months(years + months / 12)
    if whole is None:
        raise InputError(f"{text!r} is not a whole number of months; give it as a number of years")
    label = Label(whole, int(weeks), int(days), (match[5] or "").upper())
    if label.unit == "B" and not label.is_days:
        raise InputError(f"{text!r} mixes business days with a longer unit; give one or the other")
    if label.years > MAX_YEARS:
        raise InputError(f"{text!r} is longer than {MAX_YEARS:g} years")
    return label


def checked_date(day: datetime.date) -> datetime.date:
    if not FIRST_DATE <= day <= LAST_DATE:
        raise InputError(f"{day} is outside the calendars, which span {FIRST_DATE} to {LAST_DATE}")
    return day


def whole_months(years: float) -> int | None:
    months = round(12 * years)
    return months if math.isclose(years, months / 12, abs_tol=SAME_TIME) else None


def nominal_years(length: Time) -> float:
    """A tenor or a period in years: 18M is 1.5 on any calendar."""
    parsed = parse_time(length)
    if isinstance(parsed, datetime.date):
        raise InputError(f"{parsed} is a date; a length of time is needed, such as 10 or '10Y'")
    return parsed.years if isinstance(parsed, Label) else parsed


def as_label(length: Time) -> Label:
    """A tenor or a period as something a calendar can step by."""
    parsed = parse_time(length)
    if isinstance(parsed, Label):
        return parsed
    months = whole_months(nominal_years(length))
    if months is None:
        raise InputError(
            f"{length} years cannot be counted on a calendar; "
            "give whole months (0.25) or a label ('3M', '2W')"
        )
    return Label(months)


def years_between(start: datetime.date, end: datetime.date) -> float:
    return (end - start).days / DAYS_A_YEAR


def ambiguous_days(value: object) -> int | None:
    """The count in a text such as "90D". Past a week, business and calendar days part widely."""
    match = _BARE_DAYS.fullmatch(value) if isinstance(value, str) else None
    return int(match[1]) if match and int(match[1]) > 7 else None


def bare_day_notices(values: Iterable[object]) -> tuple[Notice, ...]:
    """A warning if such a text is among a market's `values`."""
    for count in filter(None, map(ambiguous_days, values)):
        detail = (
            f"{count}D counts business days in a time or a tenor, and calendar days in a period; "
            f"write {count}BD or {count}CD to say which you mean"
        )
        return (Notice(code="ambiguous_days", detail=detail),)
    return ()
