"""The Bermudan swaption."""

import datetime
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Self

from sabrlmm.dates import calendars
from sabrlmm.dates.conventions import spot_date
from sabrlmm.dates.rules import months_between
from sabrlmm.dates.times import Label, Time, When, parse_time
from sabrlmm.errors import InputError, inside
from sabrlmm.market import Market
from sabrlmm.products import _dates
from sabrlmm.products.contract import Contract, Field
from sabrlmm.products.features import Holder, NoticePeriod, Right, is_daily
from sabrlmm.products.resolve import as_short_form
from sabrlmm.products.resolve.exercise_dates import moved
from sabrlmm.products.standard_swap import par_rate, standard_swap
from sabrlmm.products.terms import Term
from sabrlmm.products.trade import (
    NEEDS_ITS_STRIKE,
    FixedPeriod,
    FixedSide,
    Maturity,
    StruckTrade,
    StubTerm,
)

# For errors: fields of the general trade, and the terms of this one that they come from.
_FIELDS: dict[Field, Field] = {
    ("right", "dates"): ("first_exercise",),
    ("right", "first_date"): ("first_exercise",),
    ("legs", 0, "period"): ("fixed_period",),
    ("legs", 1, "coupon"): ("first_exercise",),
}


@dataclass(frozen=True, kw_only=True)
class BermudanSwaption(StruckTrade):
    """The right to enter, once, what is left of a swap that ends at `maturity`.

    A swap entered between coupon dates begins with a short period; no date is moved.
    """

    tag: ClassVar = "bermudan_swaption"
    title: ClassVar[str] = "Bermudan swaption"

    first_exercise: Annotated[
        Time, Term("The first exercise; its swap starts at the spot date.", "time", example="1Y")
    ]
    maturity: Maturity
    side: FixedSide
    exercise_period: Annotated[
        Time | None,
        Term(
            "The time between exercises; by default, the fixed leg's period. "
            '"1D" is any business day, as for an American.',
            "length",
            "Exercise every",
            usual=True,
        ),
    ] = None
    fixed_period: FixedPeriod = None
    notice: NoticePeriod = 0.0
    stub: StubTerm = "short_front"

    def spelled(self, market: Market) -> Contract:
        return self._contract(market, self._strike_on(market), self.notional)

    def struck_on(self, market: Market) -> Self:
        return replace(self, strike=self._strike_on(market), strike_offset=None)

    def _strike_on(self, market: Market) -> float:
        """An offset counts from the par rate of the swap that the first exercise enters."""
        if self.strike is not None:
            return self.strike
        # A strike that is never in the money lets an expired swaption resolve, as lapsed, so that
        # the error below is the one that is raised.
        contract = self._contract(market, 1.0 if self.side == "payer" else -1.0, 1.0)
        if contract.option is None:
            raise InputError(f"a swaption that has expired {NEEDS_ITS_STRIKE}", "strike_offset")
        return self.strike_at(par_rate(contract, market))

    def _contract(self, market: Market, strike: float, notional: float) -> Contract:
        periods = {"exercise_period": self.exercise_period, "fixed_period": self.fixed_period}
        if is_daily(self.exercise_period):
            del periods["exercise_period"]
        _dates.check_span(market, self.first_exercise, self.maturity, "first_exercise", **periods)
        start = self._start(market)
        holder: Holder = "us" if self.notional >= 0 else "counterparty"
        make = self._american if is_daily(self.exercise_period) else self._bermudan
        right = make(market, start, holder)
        terms = self.side, notional, strike, self.fixed_period, self.stub
        swap = standard_swap(market, start, self.maturity, *terms)
        trade = replace(swap, id=self.id, right=right, exercised=self.exercised)
        is_dated = market.conventions and _dates.is_dated(market, start, self.maturity)
        spot_lag = market.timeline.rules.spot_lag if is_dated else 0
        return as_short_form(trade, market, _FIELDS, spot_lag)

    def _american(self, market: Market, start: Time, holder: Holder) -> Right:
        """A right on any business day. Its dates are swap starts, so notice adds the spot lag."""
        notice, rules = self.notice, market.conventions
        if rules and rules.spot_lag and _dates.is_dated(market, start, self.maturity):
            label = parse_time(notice or "0BD")
            if not (isinstance(label, Label) and label.unit == "B"):
                raise InputError(
                    'for an exercise on any day, give business days, as "5BD"', "notice"
                )
            notice = f"{label.days + rules.spot_lag}BD"
        return Right(action="enter", holder=holder, first_date=start, period="1D", notice=notice)

    def _bermudan(self, market: Market, start: Time, holder: Holder) -> Right:
        """A right on listed swap starts, each decided a spot lag and any notice earlier."""
        timeline, rules = market.timeline, market.conventions
        with inside("exercise_period"):
            period = self.exercise_period or self.fixed_period
            steps = market.fixed_schedule(start, self.maturity, period, "short_back").start.tolist()
        entries: list[When] = list(steps)
        decisions: list[When] = list(steps)
        if rules and _dates.is_dated(market, start, self.maturity):
            entries = [*(days := [market.date(each) for each in steps])]
            decisions = [calendars.days_before(rules.calendar, day, rules.spot_lag) for day in days]
        decisions = [
            moved(d, self.notice, -1, timeline.rules.calendar, timeline) for d in decisions
        ]
        return Right(
            action="enter", holder=holder, dates=entries, notice_dates=decisions, mid_period="stub"
        )

    def _start(self, market: Market) -> Time:
        """The first swap's start. If that is a coupon date moved off a holiday, it is given as it
        was before the move, so that later dates step from the right day."""
        first, rules = parse_time(self.first_exercise), market.conventions
        if rules is None or isinstance(first, float | Label):  # labels count from spot already
            return self.first_exercise
        end = market.timeline.leg_date(self.maturity)
        if not isinstance(end, datetime.date):
            return first
        start = spot_date(rules, first)
        for months in (months_between(end, start), months_between(end, start) - 1):
            written = calendars.add_months(end, months)
            if calendars.roll(rules.calendar, written, rules.roll) == start:
                return written
        return start
