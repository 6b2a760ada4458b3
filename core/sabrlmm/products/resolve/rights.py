"""A right's exercises: what each switches, and what it brings."""

from collections.abc import Sequence
from dataclasses import replace

from sabrlmm.dates.timeline import Timeline
from sabrlmm.dates.times import SAME_TIME, When
from sabrlmm.errors import InputError, Notice, inside
from sabrlmm.products.contract import Exercise, Flow, Listing, Option, still_due
from sabrlmm.products.features import Right, is_daily
from sabrlmm.products.resolve.exercise_dates import between_coupons, exercise_terms, weighed_days
from sabrlmm.products.resolve.legs import DatedLeg
from sabrlmm.products.resolve.periods import when_of

_CALLS_PASSED = Notice(
    code="calls_passed",
    detail="every call date has passed, so the trade is priced as running to maturity",
)


def resolve_right(
    right: Right, legs: Sequence[DatedLeg], timeline: Timeline, used: int | None = None
) -> tuple[Option | None, list[Notice]]:
    """None once every date of a right to cancel has passed. Errors name fields of the trade.

    With `used`, it has the exercise of that number alone, even if that has passed.
    """
    years = timeline.years
    if right.mid_period is None and is_daily(right.period):
        right = replace(right, mid_period=right.at_once)
    with inside("right"):
        terms, lead = exercise_terms(right, legs, timeline)
        is_note = right.action == "cancel" and any(leg.leg.principal != "none" for leg in legs)
        periods = [leg.periods for leg in legs]
        if is_note and not right.mid_period and between_coupons(map(years, terms.dates), periods):
            right = replace(right, mid_period="accrued")
            terms, lead = exercise_terms(right, legs, timeline)
    enters, sign = right.action == "enter", 1.0 if right.holder == "us" else -1.0
    numbers = [k for k, decision in enumerate(terms.decisions) if decision >= -SAME_TIME]
    if is_daily(right.period):
        numbers = weighed_days(numbers, terms, lead, timeline)
    exercises = []
    for k in numbers if used is None else [used]:
        date, decision, fee = terms.dates[k], terms.decisions[k], terms.fees[k]
        firsts, flows = [leg.first_switched(years(date)) for leg in legs], []
        for place, leg in enumerate(legs):
            with inside("legs", place):
                flows += _brought(right, leg, date, years(date), terms.prices[k])
        if not flows and all(
            first == len(leg.periods) for leg, first in zip(legs, firsts, strict=True)
        ):
            field = ("first_date",) if right.dates is None else ("dates", k)
            raise InputError(
                f"no period starts on or after {date}; give an earlier date", "right", *field
            )
        if fee is not None:
            amount, paid = fee
            flows.append(
                Flow(
                    leg=None,
                    kind="fee",
                    payment=years(paid),
                    listing=Listing(payment_date=paid),
                    amount=-sign * amount,
                    credit=legs[0].credit(years(paid)),
                )
            )
        if used is None:
            flows = [still_due(flow) for flow in flows]
        exercises.append(
            Exercise(number=k, decision=max(decision, 0.0), cut=years(date), flows=tuple(flows))
        )
    if not exercises and enters:
        detail = "every exercise date is before as_of; if it was exercised, price the legs alone"
        raise InputError(detail, "right", "first_date" if right.dates is None else "dates")
    if not exercises:
        return None, [_CALLS_PASSED]
    option = Option(
        enters=enters,
        sign=sign,
        settlement=right.settlement,
        exercises=tuple(exercises),
        accrues=right.mid_period == "accrued",
    )
    if right.mid_period == right.at_once:
        return option, []
    times = [each.cut for each in exercises]
    if right.first_date is not None and exercises[0].number == 0:
        times.insert(0, years(when_of(timeline, right.first_date)))
    return option, between_coupons(times, periods)


def _brought(right: Right, leg: DatedLeg, date: When, time: float, price: float) -> list[Flow]:
    """A leg's flows that an exercise brings, beside those that it switches."""
    first, accrues = leg.first_switched(time), right.mid_period == "accrued"
    if right.action == "enter":
        lent = [replace(each, amount=-each.amount) for each in leg.repayments(first, price)]
        return lent + (leg.stub(first, date) if right.mid_period == "stub" else [])
    if accrues and (number := leg.running_at(time)) is not None:
        return leg.released(time, accrues) + leg.stopped(number, time, price)
    return leg.released(time, accrues) + leg.repayments(first, price)
