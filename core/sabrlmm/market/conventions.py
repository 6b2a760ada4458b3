"""How a market counts days and rolls dates."""

from dataclasses import dataclass
from typing import Literal, get_args

from sabrlmm.errors import InputError
from sabrlmm.market.times import whole_months

Calendar = Literal[
    "none", "weekends", "TARGET", "US-SOFR", "US-GovernmentBond", "US-FederalReserve",
    "US-Settlement", "UK", "Japan", "Switzerland", "Canada", "Australia", "NewZealand", "Sweden",
    "Norway", "Denmark",
]  # fmt: skip
DayCount = Literal["ACT/360", "ACT/365F", "ACT/ACT", "30/360", "30E/360"]
Roll = Literal["modified_following", "following", "preceding", "modified_preceding", "unadjusted"]
ConventionsName = Literal["USD-SOFR", "EUR-ESTR", "EUR-EURIBOR-6M", "GBP-SONIA"]

MAX_LAG = 10


@dataclass(frozen=True, kw_only=True)
class Conventions:
    """Swap conventions. Lags are in business days.

    `index_period` is the length of a term index such as Euribor 6M, which fixes `spot_lag` days
    before its period. None is an overnight index, compounded in arrears.
    """

    calendar: Calendar = "weekends"
    fixed_day_count: DayCount = "ACT/360"
    float_day_count: DayCount = "ACT/360"
    roll: Roll = "modified_following"
    end_of_month: bool = False
    spot_lag: int = 2
    payment_lag: int = 0
    index_period: float | None = None

    def __post_init__(self) -> None:
        choices = {
            "calendar": Calendar,
            "fixed_day_count": DayCount,
            "float_day_count": DayCount,
            "roll": Roll,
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


NAMED: dict[ConventionsName, Conventions] = {
    "USD-SOFR": Conventions(calendar="US-SOFR", payment_lag=2),
    "EUR-ESTR": Conventions(calendar="TARGET", payment_lag=1),
    "EUR-EURIBOR-6M": Conventions(calendar="TARGET", fixed_day_count="30/360", index_period=0.5),
    "GBP-SONIA": Conventions(
        calendar="UK", fixed_day_count="ACT/365F", float_day_count="ACT/365F", spot_lag=0
    ),
}

# What dates follow in a market that names no conventions.
PLAIN = Conventions(
    calendar="none",
    fixed_day_count="ACT/365F",
    float_day_count="ACT/365F",
    roll="unadjusted",
    spot_lag=0,
)


def conventions_name(text: str) -> ConventionsName:
    letters = "".join(filter(str.isalnum, text.upper()))
    for name in NAMED:
        if letters == name.replace("-", ""):
            return name
    raise InputError(f"{text[:40]!r} is unknown; use {', '.join(NAMED)}, or give each convention")


def accrual_per_year(day_count: DayCount) -> float:
    """What a year of 365 days accrues, for periods that are given in years and have no dates."""
    return 365 / 360 if day_count == "ACT/360" else 1.0
