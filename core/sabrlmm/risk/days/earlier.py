"""Today's trades as they stood on an earlier market, and the cash that they have paid since.

A term sheet's labels and numbers of years count from today. On the earlier day it is the same
trade, with the same dates and the same strike, and so a little longer to run.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Literal, NamedTuple

from sabrlmm.dates.times import DAYS_A_YEAR, SAME_TIME
from sabrlmm.errors import ComputationError, InputError
from sabrlmm.formulas.cms import CmsPricer
from sabrlmm.formulas.model_source import ModelSource
from sabrlmm.formulas.strikes import with_strike
from sabrlmm.market import Market
from sabrlmm.model import Model
from sabrlmm.products.clock import on_one_clock, written_earlier
from sabrlmm.products.contract import Contract, Exercise, ended
from sabrlmm.products.resolve import after_exercise
from sabrlmm.products.shapes import Shape
from sabrlmm.products.trade import NamedTrade, Priceable, contract_of
from sabrlmm.risk.days.ageing import aged
from sabrlmm.risk.days.cash import DAY, paid_by
from sabrlmm.risk.days.passed import exercise_that_paid, paid_out, passed

# Over longer times, the parts of a change overlap too much to mean anything.
_MOST_DAYS = 366

# What became of a right whose date passed with no event: it was taken as used or as not used; or it
# was left unused, as its term sheet has it, though using it paid.
Fate = Literal["exercised", "not exercised", "missed"]


def days_between(earlier: Market, later: Market) -> int:
    if earlier.currency and later.currency and earlier.currency.upper() != later.currency.upper():
        raise InputError("this model is in another currency; give an earlier one of the same")
    if earlier.as_of is None or later.as_of is None:
        if earlier.as_of != later.as_of:
            raise InputError("only one of the two markets has an `as_of`; give both one")
        return 0
    days = (later.as_of - earlier.as_of).days
    if not 0 <= days <= _MOST_DAYS:
        raise InputError(
            f"this model is of {earlier.as_of}, and the one that prices is of {later.as_of}; give "
            "one of the same day or up to a year before"
        )
    return days


class Change(NamedTuple):
    """A trade's contract on either day, and the `cash` that it has paid between them. It
    `has_event` if its term sheet says that it was exercised or terminated meanwhile."""

    before: Contract
    after: Contract
    cash: float
    has_event: bool = False
    fate: Fate | None = None


class TwoDays:
    """Gives a trade's contracts on two models' days, and its cash between them.

    If it `assumes`, a right with no event is taken as used on a date when using it paid.
    """

    def __init__(self, earlier: Model, later: Model, *, assumes: bool) -> None:
        self.days, self._assumes = days_between(earlier.market, later.market), assumes
        self._earlier, self._later, self._today = earlier, later, later.market
        self._cms, self._years = CmsPricer(ModelSource(later)), self.days * DAY
        self._then = earlier.market.moved_on(0, labels_from=later.market.as_of)
        self._market_on = cache(lambda day: self._then.moved_on(day, fixings_of=later.market))

    def change(self, given: Priceable) -> Change:
        trade = written = self._term_sheet(given)
        try:
            before = self._contract(trade, 0, self._then)
            ModelSource(self._earlier).require_within(before.spans)
        except InputError as error:
            contract_of(trade, self._today)  # a fault of today's comes first
            raise InputError(f"on the earlier market, {error.detail}", *error.field) from None
        has_event = any(0 < day <= self.days for day in self._event_days(trade))
        fate: Fate | None = None
        if before.option and before.option.taken:
            has_event |= before.option.taken.decision < self._years - SAME_TIME
        if not has_event and passed(before, self._years):
            assert before.option is not None
            fate = "not exercised"
            if used := exercise_that_paid(before, self._earlier, self._today, self._years):
                # An option that is settled in cash exercises itself.
                is_taken = self._assumes or before.option.settlement != "physical"
                fate = "exercised" if is_taken else "missed"
                trade = self._exercised(trade, used) if is_taken else trade
            elif before.option.enters and passed(before, self._years) == before.option.exercises:
                left = replace(ended(before.id), payments=before.payments)
                return Change(
                    before, aged(left, self._years, self._then), self.cash(trade), fate=fate
                )
        after = contract_of(trade, self._today).in_full
        ModelSource(self._later).require_within(after.spans)
        cash = self.cash(trade) + self.late_cash(written, trade)
        return Change(before, after, cash, has_event, fate)

    def cash(self, given: Priceable, first: int = 0, last: int | None = None) -> float:
        """What a trade pays after day `first` and up to day `last`, counted from the earlier day.

        Each payment is read on the day before it, with the fixings published by then.
        """
        trade, last = self._term_sheet(given), self.days if last is None else last
        market = self._market_on(first)
        start = self._contract(trade, first, market)
        cash, option = paid_by(start, 0.0, market), start.option
        if trade.terminated and first < (day := self._day(trade.terminated.date)) <= last:
            cash, last = cash + trade.terminated.amount, day
        flows = [
            *start.flows,
            *start.payments,
            *(option.taken.flows if option and option.taken else ()),
        ]
        if option and option.taken and option.settlement != "physical":
            if first + option.taken.effective_time * DAYS_A_YEAR < last + 0.5:
                share = (first * DAY + option.taken.decision) / max(self._years, DAY)
                cash += paid_out(start, option.taken, market, self._today, share)
            flows = list(start.payments)
        eves = {math.ceil((flow.payment - SAME_TIME) * DAYS_A_YEAR) - 1 for flow in flows}
        for day in sorted(first + eve for eve in eves if 0 <= eve < last - first):
            market = self._market_on(day)
            contract = self._on_eve(trade, day, market)
            cash += paid_by(contract, DAY, market) - paid_by(contract, 0.0, market)
        if any(abs(flow.payment * DAYS_A_YEAR + first - last) < 0.5 for flow in flows):
            # A bond's last payment is still in that day's price.
            market = self._market_on(last)
            cash -= paid_by(self._on_eve(trade, last, market), 0.0, market)
        return cash

    def late_cash(self, marked: Priceable, trade: Priceable) -> float:
        """What an event that was booked late, or withdrawn, changes in the earlier cash."""
        days = [self._event_days(self._term_sheet(each)) for each in (marked, trade)]
        if not (late := [day for day in set(days[0]) ^ set(days[1]) if day <= 0]):
            return 0.0
        if not self._contract(self._term_sheet(marked), 0, self._then).flows and not days[0]:
            return 0.0  # it had lapsed, and any settlement in cash was counted then
        return self.cash(trade, min(late) - 1, 0) - self.cash(marked, min(late) - 1, 0)

    def has_happened(self, *trades: Priceable) -> bool:
        """Whether any of these trades had been exercised or terminated by the earlier day."""
        for trade in map(self._term_sheet, trades):
            is_used = (
                trade.exercised is not None and not self._contract(trade, 0, self._then).option
            )
            if is_used or any(day <= 0 for day in self._event_days(trade)):
                return True
        return False

    def _on_eve(self, trade: NamedTrade, day: int, market: Market) -> Contract:
        """The contract on a day before a payment, with any exercise that it will have taken as
        made.

        An option that has lapsed by then leaves only its premiums and fees.
        """
        try:
            contract = self._contract(trade, day, market)
        except InputError as error:
            if error.field != ("exercised",):
                raise
            start = self._contract(trade, 0, self._then)
            return aged(replace(ended(start.id), payments=start.payments), day * DAY, self._then)
        option = contract.option
        return (
            after_exercise(contract, option.taken, market) if option and option.taken else contract
        )

    def _contract(self, trade: NamedTrade, day: int, market: Market) -> Contract:
        return contract_of(
            written_earlier(trade, self.days - day, self._today.timeline), market
        ).in_full

    def _day(self, time: object) -> int:
        return self.days + round(self._today.time(time) * DAYS_A_YEAR)  # type: ignore[arg-type]

    def _event_days(self, trade: NamedTrade) -> list[int]:
        dates = trade.exercised, trade.terminated and trade.terminated.date
        return [self._day(date) for date in dates if date is not None]

    def _exercised(self, trade: NamedTrade, exercise: Exercise) -> NamedTrade:
        date = exercise.date
        return replace(trade, exercised=date - self._years if isinstance(date, float) else date)

    def _term_sheet(self, trade: Priceable) -> NamedTrade:
        """The trade with today's strike in place of any offset."""
        if not isinstance(trade, NamedTrade):
            contract_of(trade, self._today)  # refuses what is no trade at all
            raise InputError("its dates cannot be moved back; declare them as a term sheet does")
        trade = on_one_clock(trade, self._today.timeline)
        if getattr(trade, "strike_offset", None) is None:
            return trade
        if isinstance(contract := contract_of(trade, self._today), Shape):
            with suppress(ComputationError):
                trade = with_strike(contract, self._cms).sheet  # type: ignore[attr-defined]
        return trade.struck_on(self._today)
