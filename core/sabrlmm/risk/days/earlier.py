"""Today's trades as they stood on an earlier market, and the cash that they have paid since.

A term sheet's labels and numbers of years count from today. On the earlier day it is the same
trade, with the same dates and the same strike, and so a little longer to run.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any, TypeVar

from sabrlmm import products as p
from sabrlmm.analytic.cms import CmsPricer
from sabrlmm.analytic.model_source import ModelSource
from sabrlmm.analytic.settled import settle, with_strike
from sabrlmm.dates.times import DAYS_A_YEAR, SAME_TIME, Label, Time, parse_time
from sabrlmm.errors import ComputationError, InputError, inside
from sabrlmm.market import Fixing, Market
from sabrlmm.model import Model
from sabrlmm.products.contract import Contract
from sabrlmm.products.terms import Terms, declared
from sabrlmm.risk.days.ageing import ended
from sabrlmm.risk.days.cash import DAY, paid_by

T = TypeVar("T", bound=Terms)
# Over longer times, the parts of a change overlap too much to mean anything.
_MOST_DAYS = 366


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


class TwoDays:
    """`before` and `after` are each trade's contract on either day, and `cash` what it has paid.

    `today` has the trades to price today: those that have ended since are worth nothing.
    """

    def __init__(self, earlier: Model, later: Model, trades: Sequence[p.Trade]) -> None:
        with inside("explain_from"):
            self.days = days = days_between(earlier.market, later.market)
        self._later, self._cms = later.market, CmsPricer(ModelSource(later))
        self._then = earlier.market.moved_on(0, labels_from=later.market.as_of)
        self._with_fixings = cache(lambda day: self._then.moved_on(day, fixings_of=later.market))
        self.today: list[p.Trade | Contract] = []
        self.before, self.after, self.cash = list[Contract](), list[Contract](), list[float]()
        for place, trade in enumerate(trades):
            with inside("trades", place):
                refusal = None
                try:
                    after = _contract(struck := self._struck(trade), later.market)
                except InputError as error:
                    struck, refusal = trade, error
                try:
                    before = _contract(self._seen(struck, days), self._then)
                    ModelSource(earlier).reach_all(before.spans)
                except InputError as error:
                    detail = f"on the market of `explain_from`, {error.detail}"
                    raise refusal or InputError(detail, *error.field) from None
                if refusal and not _is_paid_by(before, days * DAY):
                    raise refusal
                self.today.append(ended(before) if refusal else trade)
                self.before.append(before)
                self.after.append(ended(before) if refusal else after)
                self.cash.append(self._cash(struck, before, self.after[-1]))

    def _struck(self, trade: p.Trade) -> p.Trade:
        if isinstance(trade, p.BermudanSwaption):
            return replace(trade, strike=trade.strike_on(self._later), strike_offset=None)
        if isinstance(trade, p.MultiLegTrade | p.StructuredSwap):
            return trade
        with suppress(ComputationError):
            return with_strike(trade, self._cms)  # type: ignore[return-value]
        return trade

    def _cash(self, trade: p.Trade, before: Contract, after: Contract) -> float:
        """Each payment is read on the day before it, with the fixings published by then."""
        flows = [f for f in (*before.flows, *before.payments) if f.payment > 0]
        eves = {math.ceil((flow.payment - SAME_TIME) * DAYS_A_YEAR) - 1 for flow in flows}
        cash = paid_by(before, 0.0, self._then) - paid_by(after, 0.0, self._later)
        for day in sorted(eve for eve in eves if eve < self.days):
            market = self._with_fixings(max(day, 0))
            contract = _contract(self._seen(trade, self.days - max(day, 0)), market)
            cash += paid_by(contract, DAY, market) - paid_by(contract, 0.0, market)
        return cash

    def _seen(self, terms: T, days: int) -> T:
        """The term sheet as it would be written so many days ago."""

        def time(given: Time) -> Time:
            parsed = parse_time(given)
            if isinstance(parsed, Label) and self._later.conventions is None:
                parsed = parsed.years
            return parsed + days * DAY if isinstance(parsed, float) else given

        def term(value: Any, is_time: bool) -> Any:
            if isinstance(value, Terms):
                return self._seen(value, days)
            if isinstance(value, Fixing):
                return replace(value, date=time(value.date))
            if isinstance(value, list | tuple):
                known = (v for v in value if not isinstance(v, Fixing) or is_known(v))
                return tuple(term(each, is_time) for each in known)
            return time(value) if is_time and value is not None else value

        def is_known(fixing: Fixing) -> bool:
            return self._later.time(fixing.date) < SAME_TIME - days * DAY

        # A swaption's tenor counts from its expiry.
        changes = {
            name: term(getattr(terms, name), about.unit == "time" and name != "tenor")
            for name, _, about in declared(type(terms))
        }
        return replace(terms, **changes) if days else terms


def _contract(trade: p.Trade, market: Market) -> Contract:
    try:
        (settled,) = settle([trade], market)
    except InputError as error:
        raise InputError(error.detail, *error.field[2:]) from None
    return settled if isinstance(settled, Contract) else settled.contract(market)


def _is_paid_by(contract: Contract, time: float) -> bool:
    return all(flow.payment < time + SAME_TIME for flow in (*contract.flows, *contract.payments))
