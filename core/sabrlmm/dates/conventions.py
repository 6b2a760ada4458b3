"""How a market counts days and rolls dates."""

import datetime
from dataclasses import dataclass
from typing import Any, Literal, get_args

from sabrlmm.dates import calendars
from sabrlmm.dates.calendars import Calendar, DayCount, LegDayCount, Roll
from sabrlmm.dates.indices import MAX_LAG, RateIndex
from sabrlmm.dates.times import Label, whole_months
from sabrlmm.errors import InputError

ConventionsName = Literal[
    "USD-SOFR", "EUR-ESTR", "EUR-EURIBOR-6M", "GBP-SONIA", "JPY-TONA", "CHF-SARON", "CAD-CORRA",
    "AUD-AONIA",
]  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class Conventions:
    """Swap conventions. Lags are in business days.

    `index_period` is the length of a term index such as Euribor 6M, which fixes `spot_lag` days
    before its period. None is an overnight index, compounded in arrears. The index fixes on
    `index_calendar`, or else on `calendar`. With `end_of_month` None, overnight swaps roll on month
    ends if they start and end at one, and other swaps do not.
    """

    calendar: Calendar = "weekends"
    fixed_day_count: DayCount = "ACT/360"
    float_day_count: DayCount = "ACT/360"
    roll: Roll = "modified_following"
    end_of_month: bool | None = None
    spot_lag: int = 2
    payment_lag: int = 0
    index_period: float | None = None
    index_calendar: Calendar | None = None

    def __post_init__(self) -> None:
        choices = {
            "calendar": Calendar,
            "fixed_day_count": DayCount,
            "float_day_count": DayCount,
            "roll": Roll,
            **({"index_calendar": Calendar} if self.index_calendar else {}),
        }
        for name, kind in choices.items():
            if getattr(self, name) not in get_args(kind):
                raise InputError(f"use one of {', '.join(get_args(kind))}", name)
        for name in ("spot_lag", "payment_lag"):
            if getattr(self, name) not in range(MAX_LAG + 1):
                raise InputError(f"a lag is 0 to {MAX_LAG} whole business days", name)
        period = self.index_period
        if period is not None and not (0 < period <= 1 and whole_months(period)):
            raise InputError("an index period is 1 to 12 whole months, in years", "index_period")

    @staticmethod
    def named(name: str) -> "Conventions":
        """Case and separators do not matter: 'usd_sofr' is 'USD-SOFR'."""
        return NAMED[conventions_name(name)]

    @property
    def index(self) -> RateIndex:
        """The index of these swaps' floating leg."""
        return RateIndex(
            calendar=self.index_calendar or self.calendar,
            day_count=self.float_day_count,
            tenor=self.index_period,
            fixing_lag=self.spot_lag if self.index_period else 0,
        )


def spot_date(rules: Conventions, day: datetime.date) -> datetime.date:
    return calendars.advance(rules.calendar, day, rules.spot_lag)


def maturity_date(rules: Conventions, start: datetime.date, tenor: Label) -> datetime.date:
    """The end of a swap of `tenor`, not yet rolled."""
    usual = rules.index_period is None and rules.end_of_month is None
    return calendars.add(rules.calendar, start, tenor, usual or bool(rules.end_of_month))


def rolls_on_month_ends(rules: Conventions, start: datetime.date, end: datetime.date) -> bool:
    if rules.end_of_month is not None or rules.index_period:
        return bool(rules.end_of_month)
    return calendars.is_month_end(rules.calendar, start) and calendars.is_month_end("none", end)


_ON_365: dict[str, Any] = {"fixed_day_count": "ACT/365F", "float_day_count": "ACT/365F"}
NAMED: dict[ConventionsName, Conventions] = {
    "USD-SOFR": Conventions(calendar="US-SOFR", payment_lag=2, index_calendar="US-SOFR"),
    "EUR-ESTR": Conventions(calendar="TARGET", payment_lag=1),
    "EUR-EURIBOR-6M": Conventions(calendar="TARGET", fixed_day_count="30/360", index_period=0.5),
    "GBP-SONIA": Conventions(calendar="UK", **_ON_365, spot_lag=0),
    "JPY-TONA": Conventions(calendar="Japan", **_ON_365, payment_lag=2),
    "CHF-SARON": Conventions(calendar="Switzerland", payment_lag=2),
    "CAD-CORRA": Conventions(calendar="Canada", **_ON_365, spot_lag=1, payment_lag=1),
    "AUD-AONIA": Conventions(calendar="Australia", **_ON_365, spot_lag=1, payment_lag=2),
}

# What dates follow in a market that names no conventions.
PLAIN = Conventions(
    calendar="none",
    fixed_day_count="ACT/365F",
    float_day_count="ACT/365F",
    roll="unadjusted",
    end_of_month=False,
    spot_lag=0,
)


def conventions_name(text: str) -> ConventionsName:
    letters = "".join(filter(str.isalnum, text.upper()))
    for name in NAMED:
        if letters == name.replace("-", ""):
            return name
    raise InputError(f"{text[:40]!r} is unknown; use {', '.join(NAMED)}, or give each convention")


def accrual_per_year(day_count: LegDayCount) -> float:
    """What a year of 365 days accrues, for periods that are given in years and have no dates."""
    return {"ACT/360": 365 / 360, "ACT/364": 365 / 364}.get(day_count, 1.0)
