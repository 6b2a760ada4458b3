"""Makes a leg's periods, on a calendar or in plain years.

It also expands a term that is given as one number, a list or steps by date into a value for each
period.
"""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from itertools import pairwise
from typing import Annotated, Any, TypeVar, get_args, get_origin

import numpy as np

from sabrlmm.dates import calendars
from sabrlmm.dates.calendars import LegDayCount
from sabrlmm.dates.conventions import accrual_per_year, rolls_on_month_ends
from sabrlmm.dates.rules import DateRule, coupon_dates, listed_dates, months_in, whole_period
from sabrlmm.dates.schedule import MAX_PERIODS, nominal_schedule
from sabrlmm.dates.timeline import Timeline
from sabrlmm.dates.times import SAME_TIME, Label, Time, When, as_label, nominal_years
from sabrlmm.errors import InputError, inside
from sabrlmm.products.leg import Leg
from sabrlmm.products.terms import ByPeriod, Step, has_steps, is_list, members

T = TypeVar("T")

# Terms that mean nothing on a leg in plain years.
_NEED_DATES = (
    "first_regular", "last_regular", "roll_day", "end_of_month", "calendar", "payment_lag",
    "payment_calendar", "principal_lag", "redemption_days",
)  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class Period:
    """One accrual period. `start`, `end` and `payment` are rolled to business days.

    A term sheet may give an event's date rolled or not, and legs may roll differently. So that it
    finds the same period either way, `earliest_start` and `latest_start` bound the times that can
    mean this start, and `earliest_end` is the earliest that can mean this end.

    `regular` is the reference period of ACT/ACT ICMA. `whole` is set if an exercise ends this
    period early, and is the period that it was part of.
    """

    start: When
    end: When
    payment: When
    latest_start: float
    earliest_start: float
    earliest_end: float
    regular: tuple[datetime.date, datetime.date] | None = None
    is_last: bool = False
    whole: "Period | None" = None

    def accrual(self, day_count: LegDayCount, timeline: Timeline) -> float:
        if isinstance(self.start, datetime.date) and isinstance(self.end, datetime.date):
            return calendars.year_fraction(
                day_count, self.start, self.end, self.regular, self.is_last
            )
        length = timeline.years(self.end) - timeline.years(self.start)
        return 1.0 if day_count == "1/1" else accrual_per_year(day_count) * length


def leg_periods(leg: Leg, period: Time, timeline: Timeline) -> list[Period]:
    """The leg's periods. `period` is their length: the leg's own, or its default."""
    if leg.dates is not None:
        given = [
            when_of(timeline, time, "dates", position) for position, time in enumerate(leg.dates)
        ]
    else:
        given = [when_of(timeline, getattr(leg, name), name) for name in ("start", "maturity")]
    times = list(map(timeline.years, given))
    for position in range(1, len(times)):
        if times[position] < times[position - 1] + SAME_TIME:
            if leg.dates is None:
                raise InputError("must come after start", "maturity")
            raise InputError("must come after the date before it", "dates", position)
    if leg.dates is None and times[1] - times[0] > MAX_PERIODS * nominal_years(period):
        raise InputError(f"gives more than {MAX_PERIODS} periods; lengthen it", "period")
    days = [each for each in given if isinstance(each, datetime.date)]
    if len(days) == len(given):
        return _dated(leg, days, period, timeline)

    for name in _NEED_DATES:
        if getattr(leg, name):
            raise InputError(
                "needs a leg with dates: give ISO dates, or labels on a market with conventions",
                name,
            )
    if leg.dates is None:
        # Beside a number, a label is a time from today.
        start, end = (timeline.time(getattr(leg, name)) for name in ("start", "maturity"))
        with inside("maturity"):
            steps = nominal_schedule(
                start, end, nominal_years(period), 1, leg.stub or "short_front"
            )
        times = [*steps.start.tolist(), float(steps.end[-1])]
    return [
        Period(start=a, end=b, payment=b, latest_start=a, earliest_start=a, earliest_end=b)
        for a, b in pairwise(times)
    ]


def when_of(timeline: Timeline, time: Time, *field: str | int) -> When:
    """A time as a date, or else as years. An error names `field`."""
    with inside(*field):
        when = timeline.leg_date(time)
        timeline.years(when)  # a date needs as_of
    return when


def _dated(leg: Leg, days: list[datetime.date], period: Time, timeline: Timeline) -> list[Period]:
    """The periods of a leg on a calendar. `days` are its listed dates, or its two ends."""
    rules, inner = timeline.rules, {}
    for name in ("first_regular", "last_regular"):
        if (time := getattr(leg, name)) is not None:
            inner[name] = day = when_of(timeline, time, name)
            if not (isinstance(day, datetime.date) and days[0] <= day <= days[-1]):
                raise InputError("must be a date between the start and the maturity", name)
    with inside("period"):
        step = as_label(period) if leg.dates is None else None
    usual = rolls_on_month_ends(rules, days[0], days[-1])
    rule = DateRule(
        start=days[0],
        end=days[-1],
        period=step,
        calendar=leg.calendar or rules.calendar,
        roll=leg.roll
        or (rules.roll if timeline.conventions or not leg.calendar else "modified_following"),
        maturity_roll=leg.maturity_roll,
        stub=leg.stub,
        first=inner.get("first_regular"),  # type: ignore[arg-type]
        last=inner.get("last_regular"),  # type: ignore[arg-type]
        roll_day=leg.roll_day,
        end_of_month=usual if leg.end_of_month is None else leg.end_of_month,
    )
    with inside("period" if step else "dates"):
        rolled, written = (
            coupon_dates(each) if step else listed_dates(each, days)
            for each in (rule, rule.unadjusted())
        )
    dates, years = rolled.dates, timeline.years
    unrolled = written.dates if len(written.dates) == len(dates) else dates
    earliest = [
        years(min(day, calendars.roll(rule.calendar, other, "modified_following"), other))
        for day, other in zip(dates, unrolled, strict=True)
    ]
    months = _whole_length(leg, step, dates) if leg.day_count == "ACT/ACT ICMA" else 0
    return [
        Period(
            start=start,
            end=end,
            payment=payment_date(leg, start if leg.discounted else end, timeline),
            latest_start=years(max(start, calendars.roll(rule.calendar, unrolled[k], "following"))),
            earliest_start=earliest[k],
            earliest_end=earliest[k + 1],
            regular=whole_period(rule, rolled, k, months) if months else None,
            is_last=end == dates[-1],
        )
        for k, (start, end) in enumerate(pairwise(dates))
    ]


def payment_date(leg: Leg, due: When, timeline: Timeline, lag: int | None = None) -> When:
    """The business day on which an amount due then is paid. `lag` defaults to the coupons'."""
    if not isinstance(due, datetime.date):
        return due
    rules, lag = timeline.rules, leg.payment_lag if lag is None else lag
    if lag is None:
        lag = rules.payment_lag if leg.principal == "none" and not leg.discounted else 0
    calendar = leg.payment_calendar or leg.calendar or rules.calendar
    return calendars.paid_on(calendar, due, lag, leg.payment_roll)


def _whole_length(leg: Leg, step: Label | None, dates: Sequence[datetime.date]) -> int:
    """The months in a regular period, or 0 if there is no one length.

    For listed dates with no `period`, it is inferred from the periods between the first and last.
    """
    if step or leg.period:
        with inside("period"):
            return (step or as_label(leg.period or 0.0)).months
    lengths = [months_in(*each) for each in pairwise(dates)]
    found = set(filter(None, lengths[1:-1] or lengths))
    periods = zip(pairwise(dates), lengths, strict=True)
    if len(found) != 1 and any(calendars.add_months(a, n or 0) != b for (a, b), n in periods):
        detail = "ACT/ACT ICMA counts an odd period as a share of a whole one; give that length"
        raise InputError(detail, "period")
    return found.pop() if len(found) == 1 else 0


def first_from(
    latest_starts: Sequence[float], time: Time, timeline: Timeline, *field: str | int
) -> int:
    """The number of the first period that starts on or after `time`."""
    return int(
        np.searchsorted(latest_starts, timeline.years(when_of(timeline, time, *field)) - SAME_TIME)
    )


def by_period(
    value: ByPeriod, latest_starts: Sequence[float], timeline: Timeline, what: str = "period"
) -> tuple[float, ...]:
    """A value for each period, or each exercise, that starts at one of `latest_starts`."""
    given: Any = value
    if not is_list(given):
        return (float(given),) * len(latest_starts)
    if not has_steps(given):
        if len(given) != len(latest_starts):
            raise InputError(
                f"lists {len(given)} values for {len(latest_starts)} {what}s: give one for each "
                f"{what} of the whole trade, past ones too, or a single number"
            )
        return tuple(map(float, given))
    values, last = np.empty(len(latest_starts)), -np.inf
    for position, step in enumerate(given):
        if not isinstance(step, Step):
            raise InputError("give a list of numbers or a list of steps, not a mix", position)
        start = -np.inf
        if step.start is not None:
            start = timeline.years(when_of(timeline, step.start, position, "start"))
        is_misplaced = start > latest_starts[0] + SAME_TIME if position == 0 else start <= last
        if is_misplaced:
            detail = "the first step needs no start, and each other one starts after the one before"
            raise InputError(detail, position, "start")
        values[np.searchsorted(latest_starts, start - SAME_TIME) :], last = step.value, start
    return tuple(values.tolist())


def with_steps_expanded(terms: T, latest_starts: Sequence[float], timeline: Timeline) -> T:
    """A coupon or a barrier, with its steps by date made lists by period, and its lists checked."""
    changes: dict[str, Any] = {}
    for field in fields(terms):  # type: ignore[arg-type]
        value = getattr(terms, field.name)
        with inside(field.name):
            if isinstance(value, Mapping) and field.name == "parameters":
                changes[field.name] = {}
                for name, each in value.items():
                    with inside(name):
                        changes[field.name][name] = by_period(each, latest_starts, timeline)
            elif has_steps(value) or (is_list(value) and _may_be_one_number(field.type)):
                expanded = by_period(value, latest_starts, timeline)
                if has_steps(value):
                    changes[field.name] = expanded
    return replace(terms, **changes) if changes else terms  # type: ignore[type-var]


def _may_be_one_number(annotation: Any) -> bool:
    """Whether a field accepts a single number, in which case a list in it is one by period."""
    return float in members(
        get_args(annotation)[0] if get_origin(annotation) is Annotated else annotation
    )
