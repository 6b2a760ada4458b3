"""Floating-rate indices: how each one fixes, and the names that they go by."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import get_args

from sabrlmm.dates import calendars
from sabrlmm.dates.calendars import DayCount, Roll
from sabrlmm.dates.times import Time, as_label
from sabrlmm.errors import InputError, inside

MAX_LAG = 10
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9 _.-]{0,31}")


@dataclass(frozen=True, kw_only=True)
class RateIndex:
    """A published rate: overnight, or with a `tenor` a term rate.

    It fixes on the business days of `calendar`. A term rate fixes `fixing_lag` of them before its
    period starts, and that period ends as `roll` and `end_of_month` say.
    """

    calendar: str = "weekends"
    day_count: DayCount = "ACT/360"
    tenor: Time | None = None
    fixing_lag: int = 0
    roll: Roll = "modified_following"
    end_of_month: bool = True

    def __post_init__(self) -> None:
        with inside("calendar"):
            calendars.calendar_parts(self.calendar)
        for name, kind in {"day_count": DayCount, "roll": Roll}.items():
            if getattr(self, name) not in get_args(kind):
                raise InputError(f"use one of {', '.join(get_args(kind))}", name)
        if self.fixing_lag not in range(MAX_LAG + 1):
            raise InputError(f"a lag is 0 to {MAX_LAG} whole business days", "fixing_lag")
        if self.tenor is None and self.fixing_lag:
            detail = "an overnight rate is dated by its own night; give a tenor, or no lag"
            raise InputError(detail, "fixing_lag")
        if self.tenor is not None:
            with inside("tenor"):
                if not 0 < as_label(self.tenor).years <= 1:
                    raise InputError("a term rate runs for up to a year, such as '3M'")


def _term(
    calendar: str, family: str, tenors: str, lag: int = 2, day_count: DayCount = "ACT/360"
) -> dict[str, RateIndex]:
    return {
        f"{family}-{tenor}": RateIndex(
            calendar=calendar,
            tenor=tenor,
            fixing_lag=lag,
            day_count=day_count,
            roll="following" if tenor.endswith("W") else "modified_following",
        )
        for tenor in tenors.split()
    }


KNOWN = {
    "USD-SOFR": RateIndex(calendar="US-SOFR"),
    "USD-FEDFUNDS": RateIndex(calendar="US-FederalReserve"),
    "EUR-ESTR": RateIndex(calendar="TARGET"),
    "EUR-EONIA": RateIndex(calendar="TARGET"),
    "GBP-SONIA": RateIndex(calendar="UK", day_count="ACT/365F"),
    "CHF-SARON": RateIndex(calendar="Switzerland"),
    "JPY-TONA": RateIndex(calendar="Japan", day_count="ACT/365F"),
    "CAD-CORRA": RateIndex(calendar="Canada", day_count="ACT/365F"),
    "AUD-AONIA": RateIndex(calendar="Australia", day_count="ACT/365F"),
    **_term("Australia", "AUD-BBSW", "1M 3M 6M", 0, "ACT/365F"),
    **_term("TARGET", "EUR-EURIBOR", "1W 1M 3M 6M 12M"),
    **_term("US-SOFR", "USD-TERM-SOFR", "1M 3M 6M 12M"),
}
_RESPELLINGS = (
    (r"ESTER", "ESTR"),
    (r"TONAR", "TONA"),
    (r"EFFR|FEDFUND$", "FEDFUNDS"),
    (r"(?<![0-9])1Y$", "12M"),
    (r"^(USD)?SOFR(?=[0-9])", "TERMSOFR"),
)


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, name.upper()))


_BY_LETTERS = {_letters(spelling): name for name in KNOWN for spelling in (name, name[4:])}


@lru_cache(maxsize=1024)
def index_key(name: str) -> str:
    """One spelling for each index. Case and separators never matter, nor a known one's currency."""
    if not _NAME.fullmatch(name):
        detail = "a name starts with a letter, and has up to 32 letters, digits and dashes"
        raise InputError(f"{name[:40]!r} cannot name an index: {detail}")
    letters = respelled = _letters(name)
    for pattern, replacement in _RESPELLINGS:
        respelled = re.sub(pattern, replacement, respelled)
    return _BY_LETTERS.get(respelled, letters)


def known_as(index: RateIndex) -> str | None:
    """The first known index with this calendar, day count and tenor."""

    def traits(each: RateIndex) -> tuple[object, ...]:
        return each.calendar, each.day_count, each.tenor and as_label(each.tenor)

    return next((name for name, each in KNOWN.items() if traits(each) == traits(index)), None)
