"""When a right may be used: its dates, with the deadline, the price and the fee of each.

Dates are listed, or follow a rule: every coupon date, every so many months, or every business day.
The *lead* leg gives the right its coupon dates, its default calendar, and the notional for a
`fee_rate`.
"""

import datetime
import math
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from itertools import count, pairwise, takewhile
from typing import NamedTuple

from sabrlmm.dates import calendars
from sabrlmm.dates.schedule import MAX_PERIODS
from sabrlmm.dates.timeline import Timeline
from sabrlmm.dates.times import (
    DAYS_A_YEAR,
    SAME_TIME,
    Label,
    Time,
    When,
    as_label,
    nominal_years,
    parse_time,
)
from sabrlmm.errors import InputError, Notice, inside
from sabrlmm.products.features import Right, is_daily
from sabrlmm.products.leg import Role
from sabrlmm.products.resolve.legs import DatedLeg
from sabrlmm.products.resolve.periods import Period, by_period, when_of

# Spot lags and rolls put up to this much between an exercise and the coupon date it is meant for.
USUAL_LEAD = 8 / 365
_BUSINESS_DAYS_A_YEAR = 252


def moved(when: When, length: Time, sign: int, calendar: str, timeline: Timeline) -> When:
    """The date `length` before `when` (`sign` -1, for notice) or after it, on a business day.

    Days are calendar days unless marked BD. A number of years follows no calendar.
    """
    label = parse_time(length) if length else Label()
    if not (isinstance(when, datetime.date) and isinstance(label, Label)):
        return timeline.years(when) + sign * nominal_years(length)
    if label.unit == "B":
        return calendars.advance(
            "weekends" if calendar == "none" else calendar, when, sign * label.days
        )
    day = calendars.add_months(when, sign * label.months)
    day += datetime.timedelta(sign * (7 * label.weeks + label.days))
    return calendars.roll(calendar, day, "following" if sign > 0 else "preceding")


class ExerciseTerms(NamedTuple):
    """All of a right's dates, past ones too. Each has its deadline, and a fee with its date."""

    dates: list[When]
    decisions: list[float]
    prices: tuple[float, ...]
    fees: list[tuple[float, When] | None]


def exercise_terms(
    right: Right, legs: Sequence[DatedLeg], timeline: Timeline
) -> tuple[ExerciseTerms, DatedLeg]:
    """The right's dates and their terms, and its lead leg.

    If several legs could lead, they must all give the same terms.
    """
    leads = _lead_legs(right, legs, timeline)
    terms, *others = (_exercises(right, lead, legs, timeline) for lead in leads)
    if any(each != terms for each in others):
        detail = "the legs differ in their dates or notionals; give the place of the one to follow"
        raise InputError(detail, "leg")
    return terms, leads[0]


def _stride(years: float) -> int:
    """The business days between a daily right's sampled exercises, that many years from today.

    It doubles after 16, 64, 256 days and so on. To decide late costs in proportion to the wait, and
    most rights are used early.
    """
    return int(2 ** math.floor(math.log2(max(years * _BUSINESS_DAYS_A_YEAR / 4, 1.0)) / 2))


def sampled_days(
    numbers: list[int], terms: ExerciseTerms, lead: DatedLeg, timeline: Timeline
) -> list[int]:
    """Those of a daily right's exercise `numbers` that are priced.

    They are one in each `_stride`, the first and the last, each coupon date, and both sides of a
    change of price or fee.
    """
    times = [timeline.years(date) for date in terms.dates]
    kept = {bisect_left(times, period.earliest_start - SAME_TIME) for period in lead.periods}
    costs = [(price, fee and fee[0]) for price, fee in zip(terms.prices, terms.fees, strict=True)]
    kept |= {k + side for k, (a, b) in enumerate(pairwise(costs)) if a != b for side in (0, 1)}
    kept |= {*numbers[:1], *numbers[-1:]}
    return [k for k in numbers if k in kept or k % _stride(terms.decisions[k]) == 0]


def _lead_legs(right: Right, legs: Sequence[DatedLeg], timeline: Timeline) -> list[DatedLeg]:
    """The legs that could lead: the one that the right names, or else those that rank best.

    They rank by `Role`, and then by their number of periods. Where the right is on coupon dates, a
    leg cannot lead if those fall inside another leg's periods.
    """
    if right.leg is not None:
        return [legs[right.leg]]
    pool = list(legs)
    if right.first_date is not None and right.period is None and right.mid_period != "accrued":
        first = timeline.years(when_of(timeline, right.first_date, "first_date"))

        def splits_no_period(lead: DatedLeg) -> bool:
            starts = [each.earliest_start for each in lead.periods[lead.first_switched(first) :]]
            return not between_coupons(starts, [leg.periods for leg in legs])

        pool = list(filter(splits_no_period, legs))
        roles = [{leg.leg.role for leg in each} - {Role.FUNDING} for each in (pool, legs)]
        if not pool or (roles[1] and not roles[0]):
            raise InputError(
                "some coupon dates fall inside another leg's periods; give the time between "
                "exercises, or give the other leg a `period` that divides the coupon's",
                "period",
            )

    def precedence(leg: DatedLeg) -> tuple[Role, int]:
        return leg.leg.role, -len(leg.periods) if right.period is None else len(leg.periods)

    best = min(map(precedence, pool))
    return [leg for leg in pool if precedence(leg) == best]


def _exercises(
    right: Right, lead: DatedLeg, legs: Sequence[DatedLeg], timeline: Timeline
) -> ExerciseTerms:
    calendar, years = right.calendar or lead.calendar, timeline.years
    dates = notified = _exercise_dates(right, lead, legs, timeline)
    if right.first_date is not None and right.period is None and right.leg is None:
        first = when_of(timeline, right.first_date)
        period = lead.periods[min(lead.first_switched(years(first)), len(lead.periods) - 1)]
        is_own = right.mid_period == "accrued"
        notified = dates if is_own else [first_notified(first, period, timeline), *dates[1:]]
    latest, terms = [years(moved(date, 0.0, 1, calendar, timeline)) for date in dates], {}
    for name in ("price", "fee", "fee_rate"):
        with inside(name):
            terms[name] = by_period(getattr(right, name), latest, timeline, "exercise")
    fees: list[tuple[float, When] | None] = []
    for date, fee, rate in zip(dates, terms["fee"], terms["fee_rate"], strict=True):
        if rate:
            fee += (
                rate * lead.notionals[min(lead.first_switched(years(date)), len(lead.periods) - 1)]
            )
        fees.append((fee, moved(date, right.fee_lag, 1, calendar, timeline)) if fee else None)
    return ExerciseTerms(
        dates, _decisions(right, notified, calendar, timeline), terms["price"], fees
    )


def first_notified(first: When, period: Period, timeline: Timeline) -> When:
    """The date from which the first exercise's notice counts.

    `period` is the first that it switches. It is the date as written if that comes before the
    period, and otherwise the period's start.
    """
    return first if timeline.years(first) < period.earliest_start - SAME_TIME else period.start


def _exercise_dates(
    right: Right, lead: DatedLeg, legs: Sequence[DatedLeg], timeline: Timeline
) -> list[When]:
    years = timeline.years
    if right.dates is not None:
        dates = [
            when_of(timeline, time, "dates", position) for position, time in enumerate(right.dates)
        ]
        for position in range(1, len(dates)):
            if years(dates[position]) < years(dates[position - 1]) + SAME_TIME:
                raise InputError("must come after the date before it", "dates", position)
        return dates
    assert right.first_date is not None
    first = when_of(timeline, right.first_date, "first_date")
    last = max(leg.latest_starts[-1] for leg in legs)
    if right.mid_period == right.at_once:
        last = max(leg.maturity for leg in legs) - USUAL_LEAD
    if right.last_date is not None:
        written = when_of(timeline, right.last_date, "last_date")
        last = min(last, years(moved(written, 0.0, 1, lead.calendar, timeline)))
    if right.period is None:
        later = lead.periods[lead.first_switched(years(first)) :]
        dates = [each.start for each in later if each.earliest_start < last + SAME_TIME]
        if right.mid_period == "accrued" and lead.running_at(years(first)) is not None:
            dates.insert(0, first)
    elif is_daily(right.period):
        dates = _every_day(first, last, right.calendar or lead.calendar, timeline)
    else:
        with inside("period"):
            if last - years(first) > MAX_PERIODS * nominal_years(right.period):
                raise InputError(f"gives more than {MAX_PERIODS} exercises; lengthen it")
            steps = (_stepped(first, right.period, k) for k in count())
            written_dates = list(takewhile(lambda date: years(date) < last + SAME_TIME, steps))
        dates = [_as_coupon_date(date, lead, timeline) for date in written_dates]
    if not dates:
        raise InputError("leaves no exercise before the last period starts", "first_date")
    return dates


def _every_day(first: When, last: float, calendar: str, timeline: Timeline) -> list[When]:
    if not isinstance(first, datetime.date):
        days = range(math.floor((last - first + SAME_TIME) * DAYS_A_YEAR) + 1)
        return [first + day / DAYS_A_YEAR for day in days]
    calendar, end = "weekends" if calendar == "none" else calendar, timeline.date(last)
    ordinals = calendars.business_days(calendar, first, end).tolist() if first <= end else []
    return [day for day in map(datetime.date.fromordinal, ordinals) if first <= day <= end]


def _stepped(first: When, period: Time, steps: int) -> When:
    if not isinstance(first, datetime.date):
        return first + steps * nominal_years(period)
    label = as_label(period)
    day = calendars.add_months(first, steps * label.months)
    return day + datetime.timedelta(steps * (7 * label.weeks + label.days))


def _as_coupon_date(date: When, lead: DatedLeg, timeline: Timeline) -> When:
    """The start of the lead leg's period within 3 days of this date, or else the date itself.

    So a date by rule rolls as its coupon date does, even if `first_date` was written after a roll.
    """
    time = timeline.years(date)
    for period in lead.periods if isinstance(date, datetime.date) else ():
        if period.earliest_start - 3.5 / 365 < time < period.latest_start + 3.5 / 365:
            return period.start
    return date


def _decisions(
    right: Right, dates: Sequence[When], calendar: str, timeline: Timeline
) -> list[float]:
    """Each exercise's deadline, in years from today."""
    years = timeline.years
    if right.notice_dates is None:
        return [years(moved(date, right.notice, -1, calendar, timeline)) for date in dates]
    decisions: list[float] = []
    for position, (time, date) in enumerate(zip(right.notice_dates, dates, strict=True)):
        when = when_of(timeline, time, "notice_dates", position)
        decisions.append(years(moved(when, 0.0, -1, calendar, timeline)))
        if not max(decisions[:-1], default=-1e9) <= decisions[-1] < years(date) + SAME_TIME:
            detail = "must not be after its exercise date, nor before the notice date before it"
            raise InputError(detail, "notice_dates", position)
    return decisions


def between_coupons(times: Iterable[float], legs: Sequence[Sequence[Period]]) -> list[Notice]:
    """A warning for the first of these exercises that falls inside a period of some leg."""
    for time in times:
        for position, periods in enumerate(legs):
            first = bisect_left(periods, time - SAME_TIME, key=lambda period: period.latest_start)
            if first and (end := periods[first - 1].earliest_end) > time + USUAL_LEAD:
                detail = (
                    f"the exercise at {time:.4f} years is not on a coupon date of leg {position}: "
                    f"it acts on that leg's periods from {end:.4f} years; `mid_period` can change "
                    "that"
                )
                return [Notice(code="call_between_coupons", detail=detail)]
    return []


def stated_date(date: When, spot_lag: int, calendar: str, timeline: Timeline) -> When:
    """The date that names an exercise. A swaption's is a spot lag before its swap starts."""
    return moved(date, f"{spot_lag}BD", -1, calendar, timeline) if spot_lag else date


def exercise_named(
    given: Time, terms: ExerciseTerms, spot_lag: int, calendar: str, timeline: Timeline
) -> int:
    """The number of the exercise that a trade's `exercised` means.

    It is the one on that date, rolled or as written; or else the only one whose notice period
    includes that date.
    """
    years, when = timeline.years, when_of(timeline, given)

    def rolled(date: When, sign: int = 1) -> float:
        return years(moved(date, 0.0, sign, calendar, timeline))

    start = moved(when, f"{spot_lag}BD", 1, calendar, timeline) if spot_lag else when
    same = rolled(start), rolled(start, -1)
    near = [k for k, x in enumerate(terms.dates) if abs(years(x) - years(when)) < 2 * USUAL_LEAD]
    for time in same:
        for k in near:
            if abs(rolled(terms.dates[k]) - time) < SAME_TIME:
                return k
    spans = enumerate(zip(terms.decisions, map(years, terms.dates), strict=True))
    open_then = [
        k for k, (first, last) in spans if first - SAME_TIME < years(when) < last + SAME_TIME
    ]
    if len(open_then) == 1:
        return open_then[0]
    nearest = min(terms.dates, key=lambda date: abs(years(date) - years(start)))
    nearest = stated_date(nearest, spot_lag, calendar, timeline)
    raise InputError(f"the right cannot be used on {when}; its nearest date is {nearest}")
