"""Resolves a term sheet's `Right` to a contract's `Option`.

Each exercise gets its deadline, its effective time, and the flows that it brings: a fee, principal,
accrued interest or a stub. Exercises whose deadline has passed are dropped.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from sabrlmm.dates.timeline import Timeline
from sabrlmm.dates.times import SAME_TIME, Time, When
from sabrlmm.errors import InputError, Notice, inside
from sabrlmm.products.contract import CashFlowRow, Exercise, Flow, Option, still_due
from sabrlmm.products.features import Right, is_daily
from sabrlmm.products.resolve.exercise_dates import (
    ExerciseTerms,
    between_coupons,
    exercise_named,
    exercise_terms,
    sampled_days,
    stated_date,
)
from sabrlmm.products.resolve.legs import DatedLeg
from sabrlmm.products.resolve.periods import when_of

_CALLS_PASSED = Notice(
    code="calls_passed",
    detail="every call date has passed, so the trade is priced as running to maturity; if it was "
    "called, give the date as `exercised`",
)


class RightToday(NamedTuple):
    """A right's state today. At most one of the first three fields is set.

    `option` has the exercises to come. `used` has the one that was taken. `lapsed` is the last
    deadline of a right to enter, if that has passed with no exercise given.
    """

    option: Option | None = None
    used: Option | None = None
    lapsed: float | None = None
    warnings: Sequence[Notice] = ()


def resolve_right(
    right: Right,
    legs: Sequence[DatedLeg],
    timeline: Timeline,
    exercised: Time | None,
    spot_lag: int,
) -> RightToday:
    """The right's state today. Errors name fields of the trade."""
    years, periods = timeline.years, [leg.periods for leg in legs]
    # a) The dates. By default a daily right, and a note's call between coupons, act at once.
    if right.mid_period is None and is_daily(right.period):
        right = replace(right, mid_period=right.at_once)
    with inside("right"):
        terms, lead = exercise_terms(right, legs, timeline)
        is_note = right.action == "cancel" and any(leg.leg.principal != "none" for leg in legs)
        if is_note and not right.mid_period and between_coupons(map(years, terms.dates), periods):
            right = replace(right, mid_period="accrued")
            terms, lead = exercise_terms(right, legs, timeline)
    calendar = right.calendar or lead.calendar

    def exercise(number: int, *, is_open: bool = True) -> Exercise:
        flows, date = _own_flows(right, legs, terms, number, timeline), terms.dates[number]
        return Exercise(
            date=stated_date(date, spot_lag, calendar, timeline),
            decision=max(terms.decisions[number], 0.0),
            effective_time=years(date),
            flows=tuple(map(still_due, flows) if is_open else flows),
        )

    option = Option(
        enters=right.action == "enter",
        sign=1.0 if right.holder == "us" else -1.0,
        settlement=right.settlement,
        exercises=(),
        accrues=right.mid_period == "accrued",
    )
    # b) Any exercise that the term sheet reports.
    if exercised is not None:
        with inside("exercised"):
            number = exercise_named(exercised, terms, spot_lag, calendar, timeline)
        # Once its deadline has passed, the notice was given, though its date may be yet to come.
        if terms.decisions[number] < -SAME_TIME or years(when_of(timeline, exercised)) < SAME_TIME:
            return RightToday(used=replace(option, exercises=(exercise(number, is_open=False),)))
        option = replace(option, taken=exercise(number))

    # c) The exercises that are still open.
    numbers = [k for k, decision in enumerate(terms.decisions) if decision >= -SAME_TIME]
    if not numbers and option.enters:
        return RightToday(lapsed=terms.decisions[-1])
    if not numbers:
        return RightToday(warnings=[_CALLS_PASSED])
    if is_daily(right.period):
        numbers = sampled_days(numbers, terms, lead, timeline)
    option = replace(option, exercises=tuple(map(exercise, numbers)))
    if right.mid_period == right.at_once:
        return RightToday(option)
    times = [each.effective_time for each in option.exercises]
    if right.first_date is not None and numbers[0] == 0:
        times.insert(0, years(when_of(timeline, right.first_date)))
    return RightToday(option, warnings=between_coupons(times, periods))


def _own_flows(
    right: Right, legs: Sequence[DatedLeg], terms: ExerciseTerms, number: int, timeline: Timeline
) -> list[Flow]:
    """The flows that exercise `number` brings: those of each leg, and any fee."""
    years, date, flows = timeline.years, terms.dates[number], []
    for position, leg in enumerate(legs):
        with inside("legs", position):
            flows += _leg_flows(right, leg, date, years(date), terms.prices[number])
    if not flows and all(leg.first_switched(years(date)) == len(leg.periods) for leg in legs):
        field = ("first_date",) if right.dates is None else ("dates", number)
        detail = f"no period starts on or after {date}; give an earlier date"
        if years(date) > -SAME_TIME:
            raise InputError(detail, "right", *field)
    if (fee := terms.fees[number]) is not None:
        amount, paid = fee
        flows.append(
            Flow(
                leg=None,
                kind="fee",
                payment=years(paid),
                cash_flow_row=CashFlowRow(payment_date=paid),
                amount=-amount if right.holder == "us" else amount,
                spread_discount=legs[0].spread_discount(years(paid)),
            )
        )
    return flows


def _leg_flows(right: Right, leg: DatedLeg, date: When, time: float, price: float) -> list[Flow]:
    """A leg's flows that an exercise brings, beside those that it switches."""
    first, accrues = leg.first_switched(time), right.mid_period == "accrued"
    if right.action == "enter":
        lent = [replace(each, amount=-each.amount) for each in leg.repayments(first, price)]
        return lent + (leg.stub(first, date) if right.mid_period == "stub" else [])
    if accrues and (number := leg.running_at(time)) is not None:
        return leg.released(time, accrues) + leg.stopped(number, time, price)
    return leg.released(time, accrues) + leg.repayments(first, price)
