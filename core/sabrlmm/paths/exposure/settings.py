"""What the caller may choose about an exposure profile."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from typing import Annotated

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.dates import calendars
from sabrlmm.dates.times import SAME_TIME, Label, Time, nominal_years, parse_time
from sabrlmm.errors import InputError, inside
from sabrlmm.market import Curve, Market
from sabrlmm.products.terms import Term

MOST_DATES = 500
DEFAULT_PERIOD = "3M"
_RAREST = 0.001
_HIGHEST_HAZARD = 1.0
_Times = Sequence[Time] | None


@dataclass(frozen=True, kw_only=True)
class Credit:
    """One party's chance of default. Give `hazard_rate`, or else `times` and `survival`."""

    recovery: Annotated[float, Term("The share of a claim that is recovered: 40% is 0.4.")]
    hazard_rate: Annotated[float | None, Term("A constant rate of default a year.")] = None
    times: Annotated[
        _Times, Term("The hazard rate is constant between and beyond these.", "time")
    ] = None
    survival: Annotated[Sequence[float] | None, Term("The chance of no default by each time.")] = (
        None
    )

    def __post_init__(self) -> None:
        if not 0 <= self.recovery <= 1:
            raise InputError("give a share from 0 to 1: 40% is 0.4", "recovery")
        if (self.hazard_rate is None) == (self.survival is None):
            raise InputError("give either `hazard_rate`, or `times` and `survival`", "hazard_rate")
        if self.hazard_rate is not None and not 0 <= self.hazard_rate <= _HIGHEST_HAZARD:
            raise InputError("give a decimal from 0 to 1: 2% a year is 0.02", "hazard_rate")
        chances = [] if self.survival is None else list(self.survival)
        if len(chances) != (0 if self.times is None else len(self.times)) or (
            self.survival is not None and not chances
        ):
            raise InputError("give one time for each chance of `survival`", "times")
        for index, (before, chance) in enumerate(zip([1.0, *chances], chances, strict=False)):
            if not 0 < chance <= before:
                detail = "give chances that fall from 1 and stay above 0: 98% is 0.98"
                raise InputError(detail, "survival", index)

    def surviving(self, market: Market, times: FloatArray) -> FloatArray:
        if self.hazard_rate is not None:
            return np.exp(-self.hazard_rate * times)
        with inside("times"):
            pillars = _rising(market, () if self.times is None else self.times)
        try:
            return Curve(pillars, self.survival).discount(times)  # type: ignore[arg-type]
        except InputError:
            detail = "give 1 for today, a later time too, and no hazard rate above 100% a year"
            raise InputError(detail, "survival") from None


@dataclass(frozen=True, kw_only=True)
class Exposure:
    """A profile of the trades as one netting set, with no collateral."""

    times: Annotated[_Times, Term("The profile's dates, in order.", "time", most=MOST_DATES)] = None
    period: Annotated[Time | None, Term("Or a date this often; by default, 3M.", "length")] = None
    quantile: Annotated[float, Term("That of `peak`.")] = 0.95
    counterparty: Annotated[Credit | None, Term("Adds CVA.")] = None
    own: Annotated[Credit | None, Term("Our own credit, which adds DVA.")] = None

    def __post_init__(self) -> None:
        if self.times is not None and self.period is not None:
            raise InputError("give `times` or `period`, not both", "period")
        if self.times is not None and not 1 <= len(self.times) <= MOST_DATES:
            raise InputError(f"give 1 to {MOST_DATES} times, or else a `period`", "times")
        if not _RAREST <= self.quantile <= 1 - _RAREST:
            detail = f"give a decimal from {_RAREST:g} to {1 - _RAREST:g}: 95% is 0.95"
            raise InputError(detail, "quantile")

    @property
    def step(self) -> Time:
        return DEFAULT_PERIOD if self.period is None else self.period

    def dates(self, market: Market, last_payment: float) -> FloatArray:
        if self.times is not None:
            with inside("times"):
                return _rising(market, self.times)
        with inside("period"):
            years, label = nominal_years(self.step), parse_time(self.step)
            if not years * MOST_DATES >= max(last_payment, SAME_TIME):
                months = math.ceil(12 * last_payment / MOST_DATES) or 1
                detail = f"this gives over {MOST_DATES} dates; give {months}M or longer"
                raise InputError(detail)
        times = []
        for k in count(1):
            time = k * years
            if market.conventions and isinstance(label, Label) and label.months:
                day = calendars.add_months(market.date(0.0), k * label.months)
                time = market.time(day) + k * label._replace(months=0).years
            if time > last_payment + SAME_TIME:
                break
            times.append(time)
        return np.array(times or [last_payment])


def _rising(market: Market, given: Sequence[Time]) -> FloatArray:
    times: list[float] = []
    for index, each in enumerate(given):
        with inside(index):
            time = market.time(each)
            if time < (times[-1] + SAME_TIME if times else 0.0):
                raise InputError("give times from today on, each later than the one before")
        times.append(time)
    return np.array(times)
