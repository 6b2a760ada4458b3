"""What past fixings have already settled of a floating leg."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.errors import InputError, inside
from sabrlmm.market.conventions import Conventions
from sabrlmm.market.quotes import Fixing
from sabrlmm.market.schedule import Schedule
from sabrlmm.market.times import DAYS_A_YEAR, Label, Time, nominal_years, parse_time


@dataclass(frozen=True, kw_only=True, eq=False)
class Accrued:
    """Period k pays growth[k] P(resume[k]) / P(end[k]) - 1, with P the projection curve.

    A period yet to fix has growth 1 and resumes at its start. One that is fully known resumes at
    its end. An overnight period under way has the growth so far, and resumes about today.
    """

    growth: FloatArray
    resume: FloatArray


def _day_number(time: float) -> int:
    return round(time * DAYS_A_YEAR)


def _index_key(tenor: Time | None) -> int:
    return 0 if tenor is None else _day_number(nominal_years(tenor))


class FixingHistory:
    """Fixings by index and by day, counted from as_of."""

    def __init__(
        self,
        fixings: Sequence[Fixing],
        as_of: datetime.date | None,
        conventions: Conventions | None,
    ) -> None:
        self._as_of, self._conventions = as_of, conventions
        self._rates: dict[tuple[int, int], float] = {}
        for index, fixing in enumerate(fixings):
            with inside(index, "date"):
                key = _index_key(fixing.tenor), self._day_of(fixing.date)
                if self._rates.setdefault(key, fixing.rate) != fixing.rate:
                    rates = f"{self._rates[key]:g} and {fixing.rate:g}"
                    raise InputError(f"{fixing.date} has two fixings, {rates}; keep one")

    def _day_of(self, date: Time) -> int:
        parsed = parse_time(date)
        if isinstance(parsed, Label):
            raise InputError("give a fixing's ISO date, or a negative number of years")
        if not isinstance(parsed, datetime.date):
            day = _day_number(parsed)
        elif self._as_of is None:
            raise InputError("a date needs the market's as_of")
        else:
            day = (parsed - self._as_of).days
        if day > 0:
            raise InputError(f"{date} is after as_of, so it cannot have fixed")
        return day

    def get(self, time: float, tenor: Time | None = None) -> float | None:
        return self._rates.get((_index_key(tenor), _day_number(time)))

    def rate(self, time: float, tenor: Time | None = None) -> float:
        rate = self.get(time, tenor)
        if rate is None:
            raise self._missing([time], tenor)
        return rate

    def accrued(self, schedule: Schedule, compounded: bool) -> Accrued:
        growth, resume = np.ones(len(schedule)), schedule.start.copy()
        missing: list[float] = []
        first_fixing = schedule.start if compounded else schedule.fixing
        for k in np.flatnonzero(first_fixing <= 0):
            start, end = schedule.start[k], schedule.end[k]
            whole = [(schedule.fixing[k], end, schedule.accrual[k])]
            for fixing, until, accrual in self._nights(start, end) if compounded else whole:
                rate = self.get(fixing)
                if rate is not None:
                    growth[k] *= 1 + rate * accrual
                    resume[k] = until
                elif fixing < 0:
                    missing.append(fixing)
                else:  # today's fixing is forecast until it is published
                    break
        if missing:
            raise self._missing(missing)
        return Accrued(growth=growth, resume=resume)

    def _nights(self, start: float, end: float) -> list[tuple[float, float, float]]:
        """The fixing time, end and accrual of each part of a period that has begun by today."""
        if self._conventions is None or self._as_of is None:
            # With no calendar to say which days fix, each rate given holds until the next.
            last = min(end, 0.0)
            days = range(_day_number(start) + 1, _day_number(last))
            given = [day / DAYS_A_YEAR for day in days if (0, day) in self._rates]
            return [(a, b, b - a) for a, b in pairwise([start, *given, last]) if b > a]
        from sabrlmm.market import _quantlib

        nights = []
        dates = self._date(self._as_of, start), self._date(self._as_of, end)
        for fixing, until, accrual in _quantlib.overnight_periods(self._conventions, *dates):
            if fixing > self._as_of:
                break
            ends = end if until == dates[1] else (until - self._as_of).days / DAYS_A_YEAR
            nights.append(((fixing - self._as_of).days / DAYS_A_YEAR, ends, accrual))
        return nights

    @staticmethod
    def _date(as_of: datetime.date, time: float) -> datetime.date:
        return as_of + datetime.timedelta(_day_number(time))

    def _missing(self, times: Sequence[float], tenor: Time | None = None) -> InputError:
        first, last = (
            f"{time:.6g}" if self._as_of is None else f'"{self._date(self._as_of, time)}"'
            for time in (times[0], times[-1])
        )
        index = "floating rate" if tenor is None else f"{nominal_years(tenor):g}-year swap rate"
        more = f" (and {len(times) - 1} more, up to {last})" if len(times) > 1 else ""
        with_tenor = "" if tenor is None else f', "tenor": {nominal_years(tenor):g}'
        return InputError(
            f"the {index} fixing of {first} is missing{more}; "
            f'add {{"date": {first}, "rate": ...{with_tenor}}} to the market\'s fixings'
        )
