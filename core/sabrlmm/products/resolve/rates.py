"""Resolves each index that a coupon reads to a past fixing, or to the dates of a future rate.

A rate that has fixed is a float. A future swap rate is a `SwapSchedule`. A future term rate, or an
overnight rate whose period is not over, is a `ForwardRate`, which includes any fixings so far.
"""

import datetime
from dataclasses import replace

import numpy as np

from sabrlmm.dates import calendars
from sabrlmm.dates.conventions import accrual_per_year
from sabrlmm.dates.schedule import Schedule
from sabrlmm.dates.times import Time, When, as_label, nominal_years
from sabrlmm.errors import InputError, Notice
from sabrlmm.market import Market
from sabrlmm.market.fixings import FixingHistory, swap_series
from sabrlmm.market.indices import OWN, NamedIndex
from sabrlmm.market.rates import ForwardRate, accrued, overnight_rate, term_rate
from sabrlmm.products import _dates
from sabrlmm.products.contract import Rate
from sabrlmm.products.coupons.base import CouponsSoFar, IndexFixing, PeriodIndex, SwapIndex
from sabrlmm.products.resolve.periods import Period

# A rate, and the date of its fixing or of its last one.
DatedRate = tuple[Rate, When | None]
# Any index but an `EarlierFixing`, which `CouponReader` first turns into one of these.
OwnIndex = PeriodIndex | SwapIndex | IndexFixing | CouponsSoFar

_MOST_RATES = 50_000
# With no as_of, no day is known to be a holiday, and a fixing holds for up to this many days.
_LONGEST_HOLIDAY = 4
_NIGHT = 1 / 365
# Terms of a `PeriodIndex` that make an overnight rate be followed night by night.
OVERNIGHT_TERMS = "averaged", "lookback", "observation_shift", "cutoff", "spread"
_ESTR_ON_DISCOUNT = Notice(
    code="index_curve_assumed",
    detail="the market has no index curve for EUR-ESTR, so its discount curve projects that rate",
)


class RateFinder:
    """Finds the rates of one trade. `history` has that trade's own fixings, over the market's."""

    def __init__(self, market: Market, history: FixingHistory) -> None:
        self._market, self._history, self._timeline = market, history, market.timeline
        self._count = 0
        self.warnings: dict[Notice, None] = {}

    def find(
        self, asked: OwnIndex, period: Period, before: Period | None, usual: float
    ) -> DatedRate:
        """The rate for an index in `period`, and its fixing date.

        `before` is the previous period, and `usual` the length of the leg's regular periods.
        """
        self._count += 1
        if self._count > _MOST_RATES:
            raise InputError(f"the trade reads over {_MOST_RATES:,} rates; observe less often")
        match asked:
            case SwapIndex():
                return self._swap_rate(asked)
            case CouponsSoFar():
                return asked, None
            case IndexFixing():
                rate, date = self._one_fixing(asked)
            case _:
                rate, date = self._period_rate(asked, period, before, usual)
        if isinstance(rate, ForwardRate) and rate.index != OWN:
            # This raises if the market cannot project that index.
            self._market.index_curve(rate.index)
            if rate.index == "EUR-ESTR" and rate.index not in self._market.index_curves:
                self.warnings[_ESTR_ON_DISCOUNT] = None
        return rate, date

    def _swap_rate(self, asked: SwapIndex) -> DatedRate:
        when, history = self._timeline.expiry(asked.time), self._history
        if self._market.compounded and nominal_years(asked.tenor) < 1.5 * _NIGHT:
            given = history.on_day(swap_series(asked.tenor), history.day(when))
            return (
                (given, when)
                if given is not None
                else self._one_fixing(IndexFixing(index=None, time=when))
            )
        series = swap_series(asked.tenor)
        when = self._day_of_fixing(series, when, self._timeline.rules.calendar)
        if (rate := history.settled(series, when)) is not None:
            return rate, when
        under = _dates.underlying(self._market, asked.time, asked.tenor, None, None, is_cms=True)
        return under.swap, when

    def _day_of_fixing(self, series: str | float, when: When, calendar: str) -> When:
        """The day whose fixing is read. A past holiday with none reads the business day before."""
        history, timeline = self._history, self._timeline
        day = history.day(when)
        if day >= 0 or history.on_day(series, day) is not None:
            return when
        if timeline.as_of is not None:
            date = timeline.date(timeline.years(when))
            return calendars.roll("weekends" if calendar == "none" else calendar, date, "preceding")
        earlier = (day - back for back in range(1, _LONGEST_HOLIDAY + 1))
        return next((d * _NIGHT for d in earlier if history.on_day(series, d) is not None), when)

    def _one_fixing(self, asked: IndexFixing) -> tuple[float | ForwardRate, When]:
        index, when = self._history.indices.named(asked.index), self._timeline.expiry(asked.time)
        terms = index.terms
        if isinstance(when, datetime.date):
            lag = terms.fixing_lag if asked.is_start else 0
            when = calendars.days_before(terms.calendar, when, lag)
            return term_rate(self._history, index, when), when
        settled = self._history.settled(
            index.key, self._day_of_fixing(index.key, when, terms.calendar)
        )
        if settled is not None:
            return settled, when
        length = _NIGHT if terms.tenor is None else nominal_years(terms.tenor)
        accrual = length * accrual_per_year(terms.day_count)
        rate = ForwardRate(
            index=index.key,
            known=when,
            start=when,
            end=when + length,
            accrual=accrual,
            compounded=False,
        )
        return rate, when

    def _period_rate(
        self, asked: PeriodIndex, period: Period, before: Period | None, usual: float
    ) -> tuple[float | ForwardRate, When]:
        # a) Decide whether it is an overnight rate or a term rate.
        index = self._history.indices.named(asked.index)
        overnight_terms = [name for name in OVERNIGHT_TERMS if getattr(asked, name)]
        if asked.index is not None:
            overnight = index.terms.tenor is None
            if not overnight and (asked.compounded or overnight_terms):
                detail = f"{asked.index} is a term rate, so it is not compounded or averaged"
                raise InputError(f"{detail}; name an overnight index", "index")
        elif asked.compounded is None:
            overnight = self._market.compounded
        else:
            overnight = asked.compounded or bool(overnight_terms)
        # b) Find the period observed. An overnight rate set in advance reads the previous one.
        if overnight and asked.fixing == "advance":
            period = before or period_before(period, usual, index.terms.calendar)
        in_arrears = not overnight and asked.fixing == "arrears"
        if period.whole and not (overnight or in_arrears):
            period = period.whole  # a term rate is that of the whole period, even if it ends early
        # c) Read it by its index's conventions, or else as a standard swap's floating leg does.
        plain = not (
            overnight_terms or in_arrears or asked.fixing_days is not None or asked.projection
        )
        if isinstance(period.start, datetime.date) and isinstance(period.end, datetime.date):
            if overnight and (self._timeline.conventions or asked.index or not plain):
                return self._overnight(asked, index, period.start, period.end)
            if asked.index is not None or not plain:
                return self._term(asked, index, period.start, period.end, usual)
        elif overnight_terms or asked.fixing_days:
            name = overnight_terms[0] if overnight_terms else "fixing_days"
            field = "spread_compounds" if name == "spread" else name
            raise InputError("needs a leg with dates, and not numbers of years", field)
        elif in_arrears:
            end = self._timeline.years(period.end)
            length = nominal_years(index.terms.tenor or usual)
            period = replace(period, start=end, end=end + length)
        return self._standard(None if asked.index is None else index, period, overnight)

    def _overnight(
        self, asked: PeriodIndex, index: NamedIndex, start: datetime.date, end: datetime.date
    ) -> tuple[float | ForwardRate, When]:
        if asked.fixing_days:
            raise InputError("an overnight rate has a `lookback` in its place", "fixing_days")
        start, end = shifted(index, start, end, asked.observation_shift)
        terms = {
            name: getattr(asked, name)
            for name in ("lookback", "cutoff", "averaged", "spread", "scale")
        }
        return overnight_rate(self._history, index, start, end, **terms)

    def _term(
        self,
        asked: PeriodIndex,
        index: NamedIndex,
        start: datetime.date,
        end: datetime.date,
        usual: float,
    ) -> tuple[float | ForwardRate, When]:
        if index.terms.tenor is None:  # the market's own index has no term rate
            named = self._history.indices.term_on_own(max(round(12 * usual), 1))
            if named is None and self._timeline.conventions:
                raise InputError("name the term rate that fixes so, as in EUR-EURIBOR-3M", "index")
            index = named or NamedIndex(OWN, replace(index.terms, tenor=_months(usual)))
        terms = index.terms
        days = terms.fixing_lag if asked.fixing_days is None else asked.fixing_days
        first, last = (calendars.days_before(terms.calendar, day, days) for day in (start, end))
        if asked.fixing == "arrears":
            return term_rate(self._history, index, last), last
        is_like = abs(usual / as_label(terms.tenor or usual).years - 1.0) < 0.25
        over_period = is_like if asked.projection is None else asked.projection == "period"
        until = calendars.advance(terms.calendar, last, terms.fixing_lag) if over_period else None
        return term_rate(self._history, index, first, until), first

    def _standard(
        self, index: NamedIndex | None, period: Period, overnight: bool
    ) -> tuple[float | ForwardRate, When]:
        """The rate over the period itself, as a standard swap's floating leg has it."""
        timeline, terms = self._timeline, (index or self._history.indices.own).terms
        fixing = period.start
        if isinstance(fixing, datetime.date) and terms.fixing_lag:
            fixing = calendars.advance(terms.calendar, fixing, -terms.fixing_lag)
        known, start, end = map(timeline.years, (fixing, period.start, period.end))
        if not (accrual := period.accrual(terms.day_count, timeline)):
            return 0.0, fixing
        growth, resume, date = 1.0, start, period.end if overnight else fixing
        if known < _NIGHT:
            fixings, starts, ends, accruals = np.array([[known], [start], [end], [accrual]])
            dates = Schedule(fixing=fixings, start=starts, end=ends, payment=ends, accrual=accruals)
            past = accrued(self._history, dates, overnight, index)
            growth, resume = float(past.growth[0]), float(past.resume[0])
        if resume >= end:
            return (growth - 1.0) / accrual, date
        rate = ForwardRate(
            index=index.key if index else OWN,
            known=end if overnight else known,
            start=resume,
            end=end,
            accrual=accrual,
            compounded=overnight,
            growth=growth,
        )
        return rate, date


def period_before(period: Period, usual: float, calendar: str) -> Period:
    """The period of `usual` years that would have come just before this one."""
    if not isinstance(period.start, datetime.date):
        return replace(period, start=period.start - usual, end=period.start, whole=None)
    months = round(12 * usual)
    start = period.start - datetime.timedelta(round(usual / _NIGHT))
    if months:
        start = calendars.add_months(period.start, -months)
    start = calendars.roll(calendar, start, "preceding")
    return replace(period, start=start, end=period.start, whole=None)


def shifted(
    index: NamedIndex, start: datetime.date, end: datetime.date, days: int
) -> tuple[datetime.date, datetime.date]:
    """A period's dates after an observation shift."""
    if not days:
        return start, end
    start, end = (calendars.advance(index.terms.calendar, day, -days) for day in (start, end))
    return start, max(end, calendars.advance(index.terms.calendar, start, 1))


def _months(years: float) -> Time:
    return f"{min(max(round(12 * years), 1), 12)}M"
