"""Makes a term sheet's times consistent, where it mixes numbers of years, labels and dates.

Under conventions, "5Y" is five years from the spot date, rolled, and so some days later than 5.0.
Taken as they stand, a start of 0 and a maturity of "5Y" would leave a stub of those few days, and a
step at "1Y" would just miss a period that starts at 1.0. So each leg is put on one *clock*, which
is either calendar dates or plain years:

- If either of its ends is a label or a date, it has dates. A number of whole months at its other
  end is read as that label, and 0 as the spot date.
- If both ends are numbers, it has no calendar, and a label in its terms is a number of years. The
  same holds if one end is a number that is negative, or is no whole number of months.

`written_earlier` restates a term sheet's times for an earlier valuation date.
"""

import datetime
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

from sabrlmm.dates import calendars
from sabrlmm.dates.timeline import Timeline
from sabrlmm.dates.times import (
    DAYS_A_YEAR,
    SAME_TIME,
    Label,
    Time,
    ambiguous_days,
    parse_time,
    whole_months,
)
from sabrlmm.errors import InputError
from sabrlmm.market import Fixing
from sabrlmm.products.terms import Terms, Unit, declared, with_times

T = TypeVar("T", bound=Terms)


def on_one_clock(trade: T, timeline: Timeline) -> T:
    """The trade with each leg's times all dates, or all years.

    It also refuses a count of days that could mean business days or calendar days.
    """
    if timeline.as_of is None:  # there are no dates, and every label is a fraction already
        return trade
    if timeline.conventions is not None:
        with_times(trade, _require_clear_days)
    if not hasattr(trade, "legs"):
        return _aligned(trade, timeline)
    legs = tuple(_aligned(leg, timeline) for leg in trade.legs)
    changes: dict[str, Any] = {"legs": legs}
    if timeline.conventions and all(_are_numbers(_ends(leg)[1]) for leg in legs):
        for name in ("right", "knock_out"):
            if (part := getattr(trade, name)) is not None:
                changes[name] = with_times(part, _as_years)
    return replace(trade, **changes)


def _aligned(terms: T, timeline: Timeline) -> T:
    """One leg, or a trade that has its own start and maturity, on one clock."""
    names, ends = _ends(terms)
    if not ends:
        return terms
    # One end is a date and another a number: make them all dates, if that can be done.
    if len({isinstance(timeline.leg_date(each), float) for each in ends}) > 1:
        days = [_as_dated(each, timeline) for each in ends]
        if None not in days:
            return replace(
                terms, **dict(zip(names, days, strict=True)) if names else {"dates": days}
            )
    elif not _are_numbers(ends):
        return terms
    return with_times(terms, _as_years) if timeline.conventions else terms


def _ends(terms: Any) -> tuple[Sequence[str], Sequence[Time]]:
    """The names and the values of the terms that bound its periods.

    A leg with listed `dates` gives those, and no names.
    """
    if getattr(terms, "dates", None) is not None:
        return (), terms.dates
    for first in ("start", "first_exercise"):
        if hasattr(terms, first):
            return (first, "maturity"), (getattr(terms, first), terms.maturity)
    return (), ()


def _are_numbers(times: Sequence[Time]) -> bool:
    return all(isinstance(parse_time(each), float) for each in times)


def _as_dated(time: Time, timeline: Timeline) -> Time | None:
    """The time as a label or a date. None for a number that no label stands for."""
    when = timeline.leg_date(time)
    if isinstance(when, datetime.date):
        return time
    if when < 0 or (months := whole_months(when)) is None:
        return None
    return (
        str(Label(months))
        if timeline.conventions
        else calendars.add_months(timeline.date(0), months)
    )


def _as_years(time: Time, name: str, unit: Unit) -> Time:
    parsed = parse_time(time)
    return parsed.years if unit == "time" and isinstance(parsed, Label) else time


def _require_clear_days(time: Time, name: str, unit: Unit) -> Time:
    """Refuses an ambiguous count of days. A period is exempt: its days are always calendar days."""
    if not name.endswith("period") and (count := ambiguous_days(time)):
        raise InputError(f"write {count}BD for business days, or {count}CD for calendar days")
    return time


def written_earlier(terms: T, days: int, timeline: Timeline) -> T:
    """The same trade, with its times as they would have been written so many days ago.

    Numbers of years grow by those days, and fixings that were not yet known are dropped. Dates
    stay. Under conventions so do labels, so resolve it on a market whose `labels_from` is today.
    """
    years = days / DAYS_A_YEAR

    def time(given: Time) -> Time:
        parsed = parse_time(given)
        if isinstance(parsed, Label) and timeline.conventions is None:
            parsed = parsed.years
        return parsed + years if isinstance(parsed, float) else given

    def term(value: Any, is_time: bool) -> Any:
        if isinstance(value, Terms):
            return written_earlier(value, days, timeline)
        if isinstance(value, Fixing):
            return replace(value, date=time(value.date))
        if isinstance(value, list | tuple):
            known = (each for each in value if not isinstance(each, Fixing) or was_known(each))
            return tuple(term(each, is_time) for each in known)
        return time(value) if is_time and value is not None else value

    def was_known(fixing: Fixing) -> bool:
        return timeline.time(fixing.date) < SAME_TIME - years

    # A swaption's tenor counts from its expiry.
    changes = {
        name: term(getattr(terms, name), about.unit == "time" and name != "tenor")
        for name, _, about in declared(type(terms))
    }
    return replace(terms, **changes) if days else terms
