"""Reads ORE's <OptionData>, and a bond's <CallData> or <PutData>, as a `Right`.

A swaption is a right to enter its legs, and a callable swap or bond a right to cancel them. ORE's
exercise acts on the periods that start on or after its notice date. So unless it is mid-coupon,
each exercise date is moved, where needed, to one from which ours acts on the same periods.
"""

import datetime
from bisect import bisect_left
from collections.abc import Sequence
from typing import Any

from sabrlmm import products as p
from sabrlmm.dates import calendars
from sabrlmm.dates.times import as_label
from sabrlmm.errors import InputError
from sabrlmm.files.sheets.cells import FLAGS
from sabrlmm.files.trades import ore_names
from sabrlmm.files.trades.ore_legs import OreLeg
from sabrlmm.files.trades.ore_schedules import by_date, one_or_each, read_schedule
from sabrlmm.files.trades.ore_xml import Node

_LONGEST_ROLL = datetime.timedelta(4)
_IS_AMERICAN = {"european": False, "bermudan": False, "american": True}
_SETTLEMENTS: dict[str, Any] = {
    "paryieldcurve": "par_yield",
    "collateralizedcashprice": "collateralised_price",
    "physicalotc": "physical",
    "physicalcleared": "physical",
}


def read_right(option: Node, legs: Sequence[OreLeg], sign: int, enters: bool) -> p.Right:
    option.ignore("OptionType", "PayOffAtExpiry", "AutomaticExercise")
    is_american = option.choice("Style", _IS_AMERICAN, "Bermudan")
    at_once = option.flag("MidCouponExercise", is_american)
    in_cash = option.choice("Settlement", {"physical": False, "cash": True}, "Physical")
    method = option.choice(
        "SettlementMethod", _SETTLEMENTS, "ParYieldCurve" if in_cash else "PhysicalOTC"
    )
    dates = sorted({each.date() for each in option.listed("ExerciseDates", "ExerciseDate")})
    if schedule := option.child("ExerciseSchedule"):
        dates = sorted({*dates, *read_schedule(schedule).dates})
    if not dates:
        raise InputError("<OptionData> has no exercise date")
    fees = by_date(option.listed("ExerciseFees", "ExerciseFee"), dates)
    calendar = ore_names.calendar(option, "NoticeCalendar")
    if at_once:
        option.notes.append(
            "an exercise between coupon dates takes a share of each running coupon, where our "
            "floating rates start or stop on that day"
        )
    if is_american:
        option.ignore("NoticeConvention")
        terms = _any_day(dates, _fees(fees))
        terms["notice"] = _length(option, "NoticePeriod", calendar)
    else:
        terms = _on_dates(option, dates, legs, at_once)
        terms |= _fees(fees[: len(terms["dates"])])
    for fee in option.listed("ExerciseFees", "ExerciseFee"):  # also those that hold on no date
        fee.attribute("type")
        if legs and fee.attribute("currency").upper() not in ("", legs[0].currency):
            raise InputError("an <ExerciseFee> in another currency is not handled")
    option.ignore("ExerciseFeeSettlementConvention")
    fee_calendar = ore_names.calendar(option, "ExerciseFeeSettlementCalendar")
    return p.Right(
        action="enter" if enters else "cancel",
        holder="us" if sign > 0 else "counterparty",
        calendar=calendar,
        fee_lag=_length(option, "ExerciseFeeSettlementPeriod", fee_calendar),
        settlement=method if enters and in_cash else "physical",
        mid_period=("stub" if enters else "accrued") if at_once else "next",
        **terms,
    )


def read_call(node: Node, is_held: bool) -> p.Right:
    """The call or put of a bond that we hold if `is_held`, and otherwise have issued."""
    styles = {each.text.lower() for each in node.listed("Styles", "Style")}
    if len(styles) != 1 or (is_american := _IS_AMERICAN.get(min(styles))) is None:
        raise InputError("<Styles> must be all Bermudan or all American")
    is_clean = all(x.text.lower() == "clean" for x in node.listed("PriceTypes", "PriceType"))
    accruals = node.listed("IncludeAccruals", "IncludeAccrual")
    if not (is_clean and all(FLAGS.get(each.text.lower()) for each in accruals)):
        raise InputError("a call is handled only at a Clean <PriceType>, with <IncludeAccrual>")
    dates = read_schedule(node.need("ScheduleData")).dates
    if not (prices := by_date(node.listed("Prices", "Price"), dates)):
        raise InputError(f"<{node.name}> has no <Price>")
    terms: dict[str, Any] = {"price": one_or_each([each.number() for each in prices])}
    return p.Right(
        action="cancel",
        holder="us" if (node.name == "PutData") == is_held else "counterparty",
        mid_period="accrued",
        **_any_day(dates, terms) if is_american else terms | {"dates": tuple(dates)},
    )


def _any_day(dates: Sequence[datetime.date], by_exercise: dict[str, Any]) -> dict[str, Any]:
    """The terms of an American right, from the first of `dates` to the last.

    Each fee or price in `by_exercise` holds from its own date on.
    """
    if len(dates) < 2:
        raise InputError("an American exercise needs its first date and its last")
    terms: dict[str, Any] = {"first_date": dates[0], "last_date": dates[-1], "period": "1D"}
    for name, given in by_exercise.items():
        starts = None, *dates[1:]
        terms[name] = given
        if not isinstance(given, float):
            terms[name] = tuple(
                p.Step(value=x, start=y) for x, y in zip(given, starts, strict=True)
            )
    return terms


def _on_dates(
    option: Node, dates: list[datetime.date], legs: Sequence[OreLeg], at_once: bool
) -> dict[str, Any]:
    deadlines = [_notice_date(option, date) for date in dates]
    if at_once:
        effective = [date for date in dates if any(date < leg.schedule.dates[-1] for leg in legs)]
    else:
        starts = sorted({start for leg in legs for start in leg.schedule.dates[:-1]})
        effective = [
            day
            for each in zip(dates, deadlines, strict=True)
            if (day := _effective_date(*each, starts))
        ]
    if not effective:
        raise InputError("no period starts on or after an <ExerciseDate>")
    if effective != dates[: len(effective)]:
        option.notes.append(
            "an exercise acts on the periods whose rolled start is not before its notice"
        )
    deadlines = deadlines[: len(effective)]
    return {
        "dates": tuple(effective),
        "notice_dates": None if deadlines == effective else tuple(deadlines),
    }


def _effective_date(
    date: datetime.date, deadline: datetime.date, starts: Sequence[datetime.date]
) -> datetime.date | None:
    """The date from which an exercise of ours acts on the same periods, if there are any.

    Ours would also take in a period that has only been rolled back past its date.
    """
    if (place := bisect_left(starts, deadline)) == len(starts):
        return None
    is_just_after = place and date - starts[place - 1] <= _LONGEST_ROLL
    return starts[place] if is_just_after else min(date, starts[place])


def _notice_date(option: Node, date: datetime.date) -> datetime.date:
    calendar = ore_names.calendar(option, "NoticeCalendar") or "none"
    label = as_label(option.text_of("NoticePeriod") or "0D")
    roll = option.choice("NoticeConvention", ore_names.ROLLS, "U")
    if label.is_days and label.days:
        return calendars.advance(calendar, date, -label.days)
    day = calendars.add_months(date, -label.months) - datetime.timedelta(
        7 * label.weeks + label.days
    )
    return min(calendars.roll(calendar, day, roll), date)


def _length(node: Node, name: str, calendar: str | None) -> str | float:
    """ORE's days are business days wherever it has a calendar."""
    label = as_label(node.text_of(name) or "0D")
    if not label.years:
        return 0.0
    return (
        f"{label.days}{'C' if calendar in (None, 'none') else 'B'}D"
        if label.is_days
        else str(label)
    )


def _fees(nodes: Sequence[Node]) -> dict[str, Any]:
    kinds = [node.attribute("type") or "Absolute" for node in nodes]
    if other := set(kinds) - {"Absolute", "Percentage"}:
        raise InputError(f"an <ExerciseFee> of type {min(other)[:40]!r} is not handled")
    return {
        name: one_or_each([n.number() * (k == kind) for n, k in zip(nodes, kinds, strict=True)])
        for name, kind in (("fee", "Absolute"), ("fee_rate", "Percentage"))
        if kind in kinds
    }
