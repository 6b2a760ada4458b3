"""A floating rate on given dates: the part that fixings settle, and the part that a curve projects.

With P the index's curve, r_i the overnight fixings and d_i their accruals:

    term rate     (P(start) / P(end) - 1) / accrual
    compounded    (prod (1 + r_i d_i) - 1) / accrual
    averaged      sum r_i d_i / accrual

The nights still to come of a plain compounded rate telescope to one ratio of P. With a lookback, a
cutoff, a spread or an average they do not, and each is projected by itself.

`term_rate` and `overnight_rate` give a plain number for a rate that is fully known, and otherwise a
`ForwardRate`, which needs no calendar and no fixing to be valued on any curve.
"""

import datetime
from collections.abc import Hashable
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm.dates import calendars
from sabrlmm.dates.schedule import Schedule
from sabrlmm.dates.times import DAYS_A_YEAR, as_label
from sabrlmm.market.fixings import FixingHistory, Series, swap_series
from sabrlmm.market.indices import OWN, NamedIndex

_DAYS_IN = {"ACT/360": 360.0, "ACT/365F": 365.0}
# No calendar is closed for this long.
_LONGEST_HOLIDAY = 14

Method = Literal["compounded", "averaged", "flat"]


class Discounting(Protocol):
    def discount(self, times: ArrayLike) -> FloatArray: ...


class Nights(NamedTuple):
    """The rates still to come, of nights or of sub-periods. Each is the rate from `start` to
    `end`, and earns `share` times its own interest, plus `extra`. Under `flat` compounding, what
    has been earned earns no extra."""

    start: FloatArray
    end: FloatArray
    share: FloatArray
    extra: FloatArray
    method: Method


def grown(growth: float, interest: FloatArray, extra: FloatArray, method: Method) -> float:
    """What `growth` comes to over periods that each earn `interest`, and `extra` for a spread."""
    if method == "averaged":
        return float(growth + (interest + extra).sum())
    if method == "compounded":
        return float(growth * np.prod(1.0 + (interest + extra)))
    factors = np.cumprod(1.0 + interest)
    return float((growth + (extra / factors).sum()) * np.prod(1.0 + interest))


@dataclass(frozen=True, kw_only=True, eq=False, slots=True)
class ForwardRate:
    """The rate (growth P(start) / P(end) - 1) / accrual, with P the curve of `index`.

    `growth` is what past fixings have earned. A term rate is `known` as it fixes, and a
    `compounded` one at its end. Where the nights do not telescope to that ratio, as under a
    lookback or in an average, `nights` lists them.
    """

    index: str
    known: float
    start: float
    end: float
    accrual: float
    compounded: bool
    growth: float = 1.0
    nights: Nights | None = None

    @property
    def key(self) -> Hashable:
        """Equal for the same rate in different trades, unless it lists its nights."""
        terms = self.index, self.start, self.end, self.accrual, self.growth
        return self if self.nights else terms

    def project(self, curve: Discounting) -> tuple[float, float]:
        """The forward rate, and its slope in the relative change of P(start) / P(end)."""
        if (nights := self.nights) is None:
            opening, closing = curve.discount([self.start, self.end]).tolist()
            total = slope = self.growth * opening / closing
        else:
            own = curve.discount(nights.start) / curve.discount(nights.end) - 1.0
            total = grown(self.growth, own * nights.share, nights.extra, nights.method)
            covered = float(nights.share @ (nights.end - nights.start)) / (self.end - self.start)
            slope = covered * (1.0 if nights.method == "averaged" else total)
        return (total - 1.0) / self.accrual, slope / self.accrual


@dataclass(frozen=True, kw_only=True, eq=False)
class Accrued:
    """Period k pays growth[k] P(resume[k]) / P(end[k]) - 1, with P the projection curve.

    A period yet to fix has growth 1 and resumes at its start. One that is fully known resumes at
    its end. An overnight period under way has the growth so far, and resumes about today.
    """

    growth: FloatArray
    resume: FloatArray


def term_rate(
    history: FixingHistory,
    index: NamedIndex,
    fixing: datetime.date,
    end: datetime.date | None = None,
) -> float | ForwardRate:
    """An index's one fixing. It is projected up to `end`, or else over the index's own tenor."""
    if (rate := history.term_fixing(index, fixing)) is not None:
        return rate
    terms, years = index.terms, history.timeline.years
    start = calendars.advance(terms.calendar, fixing, terms.fixing_lag)
    if end is None and terms.tenor is not None:
        end = calendars.add(terms.calendar, start, as_label(terms.tenor), terms.end_of_month)
        end = calendars.roll(terms.calendar, end, terms.roll)
    if end is None or calendars.year_fraction(terms.day_count, start, end) <= 0:
        end = calendars.advance(terms.calendar, start, 1)
    return ForwardRate(
        index=index.key,
        known=years(fixing),
        start=years(start),
        end=years(end),
        accrual=calendars.year_fraction(terms.day_count, start, end),
        compounded=False,
    )


def overnight_rate(
    history: FixingHistory,
    index: NamedIndex,
    start: datetime.date,
    end: datetime.date,
    *,
    lookback: int = 0,
    cutoff: int = 0,
    averaged: bool = False,
    spread: float = 0.0,
    scale: float = 1.0,
) -> tuple[float | ForwardRate, datetime.date]:
    """The rate over a period, and the date of its last fixing.

    Each night takes the fixing of `lookback` business days before, and the last `cutoff` nights
    repeat the one before them. `spread` is added to every fixing. The result is multiplied
    by `scale`.
    """
    # a) Each night's accrual, and the business day whose fixing it takes. Dates are ordinals.
    today, terms = history.timeline.date(0.0).toordinal(), index.terms
    margin = datetime.timedelta(_LONGEST_HOLIDAY)
    first_needed = start - margin - datetime.timedelta(2 * lookback)
    days = calendars.business_days(terms.calendar, first_needed, end + margin)
    first, last = start.toordinal(), end.toordinal()
    edges = np.concatenate(([first], days[(days > first) & (days < last)], [last]))
    places = np.searchsorted(days, edges[:-1], side="right") - 1 - lookback
    places = np.minimum(places, places[max(len(places) - 1 - cutoff, 0)])
    fixings, weights = days[places], _accruals(terms.day_count, edges[:-1], edges[1:])
    last_fixing, accrual = datetime.date.fromordinal(fixings[-1]), float(weights.sum()) / scale

    # b) What the published fixings have earned.
    past = _published(history, index.key, fixings - today)
    method: Method = "averaged" if averaged else "compounded"
    growth = grown(1.0, past * weights[: len(past)], spread * weights[: len(past)], method)
    if len(past) == len(fixings) or not accrual:
        return (growth - 1.0) / (accrual or 1.0), last_fixing
    # c) The nights that are left for the curve.
    to_come = slice(len(past), None)
    starts, ends, weights = fixings[to_come], days[places + 1][to_come], weights[to_come]
    shares = weights / np.maximum(_accruals(terms.day_count, starts, ends), 1e-9)
    telescopes = (shares == 1.0).all() and not (lookback or cutoff or averaged or spread)
    opens, closes = (starts - today) / DAYS_A_YEAR, (ends - today) / DAYS_A_YEAR
    # A period that ends on a holiday is paid before its last night is over.
    until = min(float(closes[-1]), (last - today) / DAYS_A_YEAR)
    rate = ForwardRate(
        index=index.key,
        known=until,
        start=float(opens[0]),
        end=until,
        accrual=accrual,
        compounded=True,
        growth=growth,
        nights=None if telescopes else Nights(opens, closes, shares, spread * weights, method),
    )
    return rate, last_fixing


def _accruals(day_count: calendars.DayCount, starts: IntArray, ends: IntArray) -> FloatArray:
    if day_count in _DAYS_IN:
        return (ends - starts) / _DAYS_IN[day_count]
    spans = (map(datetime.date.fromordinal, span) for span in zip(starts, ends, strict=True))
    return np.array([calendars.year_fraction(day_count, a, b) for a, b in spans])


def _published(history: FixingHistory, series: Series, days: IntArray) -> FloatArray:
    """The fixings of those `days` that have one: every past day, and perhaps today."""
    found = {day: history.on_day(series, day) for day in days[days <= 0].tolist()}
    if missing := [day / DAYS_A_YEAR for day, rate in found.items() if rate is None and day < 0]:
        raise history.missing(series, missing)
    return np.array([found[day] for day in days[days <= 0] if found[day] is not None], dtype=float)


def accrued(
    history: FixingHistory, schedule: Schedule, compounded: bool, index: NamedIndex | None = None
) -> Accrued:
    """What fixings settle of a standard leg's periods, on `index` or else the market's own."""
    growth, resume = np.ones(len(schedule)), schedule.start.copy()
    for k in np.flatnonzero((schedule.start if compounded else schedule.fixing) <= 0):
        fixing, start, end = (float(each[k]) for each in (schedule.fixing, resume, schedule.end))
        if compounded:
            growth[k], resume[k] = _compounded(history, index or history.indices.own, start, end)
            continue
        rate = (
            history.term_fixing(index, fixing) if index else _own_term(history, fixing, start, end)
        )
        if rate is not None:
            growth[k], resume[k] = 1.0 + rate * schedule.accrual[k], end
    return Accrued(growth=growth, resume=resume)


def _own_term(history: FixingHistory, fixing: float, start: float, end: float) -> float | None:
    """The fixing of a term rate that a trade names only by its period's length.

    A rate published for that very tenor comes first. Failing one, a term index's fixing serves
    for any length, but one night's rate never stands for months.
    """
    months, rules = min(max(round(12 * (end - start)), 1), 12), history.timeline.conventions
    if rules is None or rules.index_period == months / 12:
        return history.term_fixing(history.indices.own, fixing)
    candidates = [(swap_series(months / 12), history.day(fixing))]
    if index := history.indices.term_on_own(months):
        date = calendars.days_before(
            index.terms.calendar, history.timeline.date(start), index.terms.fixing_lag
        )
        candidates += [(series, history.day(date)) for series in (index.key, candidates[0][0])]
    for series, day in candidates:
        if (rate := history.on_day(series, day)) is not None:
            return rate
    if rules.index_period or fixing >= 0:
        return history.term_fixing(history.indices.own, fixing) if rules.index_period else None
    series, day = candidates[1 if index else 0]
    error = history.missing(series, [day / DAYS_A_YEAR])
    raise type(error)(f'{error}; or, for the overnight rate itself, set "rate": "compounded"')


def _compounded(
    history: FixingHistory, index: NamedIndex, start: float, end: float
) -> tuple[float, float]:
    """The growth so far of a period that has begun, and the time from which it resumes."""
    timeline, first = history.timeline, history.day(start)
    if timeline.as_of is None or (timeline.conventions is None and index.key == OWN):
        # With no calendar to say which days fix, each rate given holds until the next.
        last = min(end, 0.0)
        days = range(first + 1, history.day(last))
        given = [d / DAYS_A_YEAR for d in days if history.on_day(index.key, d) is not None]
        spans = [(a, b) for a, b in pairwise([start, *given, last]) if b > a]
        earned = [(history.settled(index.key, a) or 0.0) * (b - a) for a, b in spans]
        return float(np.prod(np.add(1.0, earned))), last
    dates = timeline.date(start), timeline.date(end)
    if dates[1] <= dates[0]:
        return 1.0, start
    rate, _ = overnight_rate(history, index, *dates)
    if isinstance(rate, ForwardRate):
        return rate.growth, rate.start
    return 1.0 + rate * calendars.year_fraction(index.terms.day_count, *dates), end
