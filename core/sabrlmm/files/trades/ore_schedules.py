"""Reads ORE's <ScheduleData>, and the values that it lays on a schedule's periods.

A schedule is <Rules> (a start, an end and a tenor), <Dates>, or several of those end to end. One
set of rules stays a rule in the leg's terms where it can, and anything else becomes a list of
dates. Values such as <Notional> and <Rate> go to periods by their startDate, or else in order.
"""

import datetime
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from sabrlmm.dates import calendars
from sabrlmm.dates.calendars import Roll
from sabrlmm.dates.rules import DateRule, Stub, coupon_dates, listed_dates
from sabrlmm.dates.schedule import MAX_PERIODS
from sabrlmm.dates.times import Label, as_label
from sabrlmm.errors import InputError
from sabrlmm.files.trades import ore_names
from sabrlmm.files.trades.ore_names import ROLLS
from sabrlmm.files.trades.ore_xml import Node

_RULES = ("forward", "backward", "zero", "thirdwednesday", "thirdwednesdayinclusive")
_AMORTISATIONS = (
    "fixedamount", "relativetoinitialnotional", "relativetopreviousnotional", "lineartomaturity",
)  # fmt: skip
# An amortisation falls due this many days early, as its date may have been rolled.
_SLACK = datetime.timedelta(4)


@dataclass(frozen=True)
class OreSchedule:
    """`terms` are a leg's fields that give the dates, and `roll` is what rolled them."""

    terms: dict[str, Any]
    dates: tuple[datetime.date, ...]
    roll: Roll

    def values(self, nodes: Sequence[Node]) -> list[float]:
        """One for each period."""
        return [each.number() for each in by_date(nodes, self.dates[:-1], self.rolled)]

    def rolled(self, day: datetime.date) -> datetime.date:
        return calendars.roll(self.terms["calendar"], day, self.roll)


def by_date(
    nodes: Sequence[Node],
    dates: Sequence[datetime.date],
    rolled: Callable[[datetime.date], datetime.date] = lambda day: day,
) -> list[Node]:
    """The node that holds on each date: by its startDate, or else by place, the last running on."""
    if not any(node.attribute("startDate") for node in nodes[1:]):
        if len({node.text for node in nodes[len(dates) - 1 :]}) > 1:
            raise InputError(
                f"there are {len(nodes)} of <{nodes[0].name}> for {len(dates)} periods"
            )
        if (
            nodes
            and nodes[0].attribute("startDate")
            and rolled(nodes[0].date("startDate")) > dates[0]
        ):
            raise InputError(f"the first <{nodes[0].name}> starts after the first period")
        return [*nodes, *list(nodes[-1:]) * len(dates)][: len(dates)]
    nodes[0].attribute("startDate")
    starts = [rolled(node.date("startDate")) for node in nodes[1:]]
    if starts != sorted(starts):
        raise InputError(f"the start dates of <{nodes[0].name}> are not in order")
    return [nodes[sum(start <= date for start in starts)] for date in dates]


def one_or_each(values: Sequence[float]) -> float | tuple[float, ...]:
    return values[0] if len(set(values)) == 1 else tuple(values)


def read_schedule(node: Node) -> OreSchedule:
    parts = [_rule(n) if n.name == "Rules" else _listed(n) for n in node.all("Rules", "Dates")]
    if not parts:
        raise InputError(f"<{node.name}> has neither <Rules> nor <Dates>")
    if len(parts) == 1:
        return parts[0]
    parts.sort(key=lambda part: part.dates)
    if any(a.dates[-1] > b.dates[0] for a, b in pairwise(parts)):
        raise InputError(f"the parts of <{node.name}> overlap")
    dates = sorted({day for part in parts for day in part.dates})
    return _as_dates(dates, parts[0].terms["calendar"], parts[0].roll)


def _as_dates(dates: Sequence[datetime.date], calendar: str, roll: Roll) -> OreSchedule:
    terms = {"dates": tuple(dates), "calendar": calendar, "roll": "unadjusted"}
    return OreSchedule(terms, tuple(dates), roll)


def _listed(node: Node) -> OreSchedule:
    days = sorted({each.date() for each in node.listed("Dates", "Date")})
    if not days:
        raise InputError("<Dates> lists no <Date>")
    node.ignore("Tenor", "EndOfMonth")
    calendar = ore_names.calendar(node, "Calendar") or "none"
    roll = node.choice("Convention", ROLLS, "MF")
    if any(calendars.roll(calendar, day, roll) != day for day in days):
        node.assumed("Convention", "modified following")
    if len(days) == 1:  # as an exercise schedule may be
        return _as_dates([calendars.roll(calendar, days[0], roll)], calendar, roll)
    rule = DateRule(start=days[0], end=days[-1], period=None, calendar=calendar, roll=roll)
    terms = {"dates": tuple(days), "calendar": calendar, "roll": roll}
    return OreSchedule(terms, listed_dates(rule, days).dates, roll)


def _rule(node: Node) -> OreSchedule:
    start, end = node.need("StartDate").date(), node.need("EndDate").date()
    name = node.choice("Rule", {each: each for each in _RULES}, "Forward")
    tenor, roll = node.need("Tenor").text, node.choice("Convention", ROLLS, "MF")
    period = None if name == "zero" or tenor.upper() == "1T" else as_label(tenor)
    if name == "thirdwednesdayinclusive":
        start, end = map(calendars.third_wednesday, (start, end))
    if end <= start or (period and 0 < MAX_PERIODS * period.years < (end - start).days / 365):
        raise InputError(f"<Rules> must end after they start, within {MAX_PERIODS} periods")
    terms: dict[str, Any] = {
        "calendar": ore_names.calendar(node, "Calendar") or "none",
        "roll": roll,
    }
    if (
        last_roll := node.choice("TermConvention", ROLLS, node.text_of("Convention") or "MF")
    ) != roll:
        terms["maturity_roll"] = last_roll
    stub: Stub = "short_front" if name == "backward" else "short_back"
    rule = DateRule(
        start=start,
        end=end,
        period=None if period == Label() else period,
        stub=stub,
        first=node.date_of("FirstDate"),
        last=node.date_of("LastDate"),
        roll_day="imm" if name.startswith("third") else None,
        end_of_month=node.flag("EndOfMonth"),
        **terms,
    )
    if not rule.end_of_month:
        node.ignore("EndOfMonthConvention")
    dates = coupon_dates(rule).dates
    kept = dates[node.flag("RemoveFirstDate") : len(dates) - node.flag("RemoveLastDate")]
    if kept != dates:
        return _as_dates(kept, rule.calendar, roll)
    if rule.period is None:
        return OreSchedule({"dates": (start, end), **terms}, dates, roll)
    terms |= {"start": start, "maturity": end, "stub": stub, "end_of_month": rule.end_of_month}
    terms |= {"first_regular": rule.first, "last_regular": rule.last, "roll_day": rule.roll_day}
    days = rule.period.is_days
    return OreSchedule(
        {"period": f"{rule.period.days}CD" if days else str(rule.period), **terms}, dates, roll
    )


def amortised(notionals: list[float], node: Node, starts: Sequence[datetime.date]) -> list[float]:
    """The notionals after one <AmortizationData>, for periods that begin at `starts`."""
    kind = node.choice("Type", {each: each for each in _AMORTISATIONS})
    linear = kind == "lineartomaturity"
    value = 0.0 if linear and not node.child("Value") else node.need("Value").number()
    first, last = node.date_of("StartDate") or starts[0], node.date_of("EndDate")
    frequency, underflow = as_label(node.text_of("Frequency") or "0D"), node.flag("Underflow")
    if linear and (frequency != Label() or last):
        raise InputError("LinearToMaturity with a <Frequency> or an <EndDate> is not handled")
    notionals, due = list(notionals), None
    cut = value if kind == "fixedamount" else value * notionals[0]
    if linear and (begun := bisect_left(starts, first)) < len(starts):
        cut = notionals[begun] / (len(starts) - begun + 1)
    for k, start in list(enumerate(starts))[1:]:
        before = notionals[k - 1]
        if not (linear or underflow):
            cut = max(before, 0.0) if cut > before else cut
        if first <= start and (last is None or start < last) and (due is None or start > due):
            notionals[k] = before - (value * before if "previous" in kind else cut)
            due = calendars.add("none", start, frequency) - _SLACK
        elif due is not None:
            notionals[k] = before
    return notionals
