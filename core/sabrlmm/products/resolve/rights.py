"""A right's exercises: when each is decided, what it switches, and what it costs."""

import datetime
from collections.abc import Sequence
from dataclasses import replace
from itertools import count, takewhile

from sabrlmm.dates import calendars
from sabrlmm.dates.schedule import MAX_PERIODS
from sabrlmm.dates.timeline import Timeline
from sabrlmm.dates.times import SAME_TIME, Label, Time, When, as_label, nominal_years, parse_time
from sabrlmm.errors import InputError, Notice, inside
from sabrlmm.products.contract import Exercise, Flow, Listing, Option
from sabrlmm.products.features import Right
from sabrlmm.products.resolve.legs import DatedLeg
from sabrlmm.products.resolve.periods import by_period, when_of

# Spot lags and rolls put up to this much between an exercise and the coupon date it is meant for.
USUAL_LEAD = 8 / 365
_CALLS_PASSED = Notice(
    code="calls_passed",
    detail="every call date has passed, so the trade is priced as running to maturity",
)


def moved(when: When, length: Time, sign: int, calendar: str, timeline: Timeline) -> When:
    """A notice before a date (`sign` -1) or a lag after it, on a business day.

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


def resolve_right(
    right: Right, legs: Sequence[DatedLeg], timeline: Timeline
) -> tuple[Option | None, list[Notice]]:
    """None once every date of a right to cancel has passed. Errors name fields of the trade."""
    calendar, years = right.calendar or legs[0].calendar, timeline.years
    with inside("right"):
        dates = _exercise_dates(right, legs, timeline)
        decisions = _decisions(right, dates, calendar, timeline)
        terms = {}
        for name in ("price", "fee", "fee_rate"):
            with inside(name):
                latest = [years(moved(date, 0.0, 1, calendar, timeline)) for date in dates]
                terms[name] = by_period(getattr(right, name), latest, timeline, "exercise")
    enters, sign = right.action == "enter", 1.0 if right.holder == "us" else -1.0
    exercises = []
    for k, (date, decision) in enumerate(zip(dates, decisions, strict=True)):
        if decision < -SAME_TIME:
            continue
        firsts, flows = [leg.first_switched(years(date)) for leg in legs], []
        for place, (leg, first) in enumerate(zip(legs, firsts, strict=True)):
            with inside("legs", place):
                repaid = leg.repayments(first, terms["price"][k])
                flows += (
                    [replace(each, amount=-each.amount) for each in repaid] if enters else repaid
                )
                flows += leg.stub(first, date) if right.mid_period == "stub" else []
        if not flows and all(
            first == len(leg.periods) for leg, first in zip(legs, firsts, strict=True)
        ):
            field = ("first_date",) if right.dates is None else ("dates", k)
            raise InputError(
                f"no period starts on or after {date}; give an earlier date", "right", *field
            )
        notional = legs[0].notionals[min(firsts[0], len(legs[0].periods) - 1)]
        if fee := terms["fee"][k] + terms["fee_rate"][k] * notional:
            paid = moved(date, right.fee_lag, 1, calendar, timeline)
            flows.append(
                Flow(
                    leg=None,
                    kind="fee",
                    payment=years(paid),
                    listing=Listing(payment_date=paid),
                    amount=-sign * fee,
                    credit=legs[0].credit(years(paid)),
                )
            )
        exercises.append(Exercise(decision=max(decision, 0.0), cut=years(date), flows=tuple(flows)))
    if not exercises and enters:
        detail = "every exercise date is before as_of; if it was exercised, price the legs alone"
        raise InputError(detail, "right", "first_date" if right.dates is None else "dates")
    if not exercises:
        return None, [_CALLS_PASSED]
    option = Option(
        enters=enters, sign=sign, settlement=right.settlement, exercises=tuple(exercises)
    )
    return option, [] if right.mid_period == "stub" else _between_coupons(exercises, legs)


def _exercise_dates(right: Right, legs: Sequence[DatedLeg], timeline: Timeline) -> list[When]:
    years = timeline.years
    if right.dates is not None:
        dates = [when_of(timeline, time, "dates", place) for place, time in enumerate(right.dates)]
        for place in range(1, len(dates)):
            if years(dates[place]) < years(dates[place - 1]) + SAME_TIME:
                raise InputError("must come after the date before it", "dates", place)
        return dates
    assert right.first_date is not None
    first, lead = when_of(timeline, right.first_date, "first_date"), legs[0]
    last = max(leg.anchors[-1] for leg in legs)
    if right.mid_period == "stub":
        last = max(leg.maturity for leg in legs) - USUAL_LEAD
    if right.last_date is not None:
        written = when_of(timeline, right.last_date, "last_date")
        last = min(last, years(moved(written, 0.0, 1, lead.calendar, timeline)))
    if right.period is None:
        later = lead.periods[lead.first_switched(years(first)) :]
        dates = [each.start for each in later if each.start_cut < last + SAME_TIME]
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


def _stepped(first: When, period: Time, steps: int) -> When:
    if not isinstance(first, datetime.date):
        return first + steps * nominal_years(period)
    label = as_label(period)
    day = calendars.add_months(first, steps * label.months)
    return day + datetime.timedelta(steps * (7 * label.weeks + label.days))


def _as_coupon_date(date: When, lead: DatedLeg, timeline: Timeline) -> When:
    """A date by rule that names a coupon date rolls as that does, even if `first_date` was itself
    written after a roll."""
    time = timeline.years(date)
    for period in lead.periods if isinstance(date, datetime.date) else ():
        if period.start_cut - 3.5 / 365 < time < period.anchor + 3.5 / 365:
            return period.start
    return date


def _decisions(
    right: Right, dates: Sequence[When], calendar: str, timeline: Timeline
) -> list[float]:
    years = timeline.years
    if right.notice_dates is None:
        return [years(moved(date, right.notice, -1, calendar, timeline)) for date in dates]
    decisions: list[float] = []
    for place, (time, date) in enumerate(zip(right.notice_dates, dates, strict=True)):
        when = when_of(timeline, time, "notice_dates", place)
        decisions.append(years(moved(when, 0.0, -1, calendar, timeline)))
        if not max(decisions[:-1], default=-1e9) <= decisions[-1] < years(date) + SAME_TIME:
            detail = "must not be after its exercise date, nor before the notice date before it"
            raise InputError(detail, "notice_dates", place)
    return decisions


def _between_coupons(exercises: Sequence[Exercise], legs: Sequence[DatedLeg]) -> list[Notice]:
    for exercise in exercises:
        for place, leg in enumerate(legs):
            first = leg.first_switched(exercise.cut)
            if first and (end := leg.periods[first - 1].end_cut) > exercise.cut + USUAL_LEAD:
                detail = (
                    f"the exercise at {exercise.cut:.4f} years is not on a coupon date of leg "
                    f"{place}: it acts on that leg's periods from {end:.4f} years"
                )
                return [Notice(code="call_between_coupons", detail=detail)]
    return []
