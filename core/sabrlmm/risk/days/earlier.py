"""Today's trades as they stood on an earlier market, and the cash that they have paid since.

A term sheet's labels and numbers of years count from today. On the earlier day it is the same
trade, with the same dates and the same strike, and so a little longer to run.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any, TypeVar, cast

from sabrlmm.dates.times import DAYS_A_YEAR, SAME_TIME, Label, Time, parse_time
from sabrlmm.errors import ComputationError, InputError, Notice, inside
from sabrlmm.formulas.cms import CmsPricer
from sabrlmm.formulas.model_source import ModelSource
from sabrlmm.formulas.strikes import with_strike
from sabrlmm.market import Fixing, Market
from sabrlmm.model import Model
from sabrlmm.products.clock import on_one_clock
from sabrlmm.products.contract import Contract, Flow, Listing
from sabrlmm.products.shapes import Shape
from sabrlmm.products.terms import Terms, declared
from sabrlmm.products.trade import NamedTrade, Priceable, contract_of
from sabrlmm.risk.days.ageing import aged, ended
from sabrlmm.risk.days.cash import DAY, paid_by
from sabrlmm.risk.days.passed import Used, exercise_used, passed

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

    `become` has, by their places, those that have ended since or were exercised, as what is left of
    them. A warning calls a trade with no id by its number in `places`.
    """

    def __init__(
        self, earlier: Model, later: Model, trades: Sequence[Priceable], places: Sequence[int]
    ) -> None:
        with inside("explain_from"):
            self.days = days_between(earlier.market, later.market)
        self._later, self._cms = later.market, CmsPricer(ModelSource(later))
        self._then = earlier.market.moved_on(0, labels_from=later.market.as_of)
        self._with_fixings = cache(lambda day: self._then.moved_on(day, fixings_of=later.market))
        self.become: dict[int, Contract] = {}
        self.before, self.after, self.cash = list[Contract](), list[Contract](), list[float]()
        self._earlier, self._used, self._lapsed = earlier, list[str](), list[str]()
        for place, trade in enumerate(trades):
            with inside("trades", place):
                self._add(trade, getattr(trade, "id", None) or f"trade {places[place]}")

    def _add(self, trade: Priceable, name: str) -> None:
        years, refusal = self.days * DAY, None
        if not isinstance(trade, NamedTrade):
            contract_of(trade, self._later)  # refuses what is no trade at all
            raise InputError("its dates cannot be moved back; declare them as a term sheet does")
        trade = on_one_clock(trade, self._later.timeline)
        try:
            _contract(struck := self._struck(trade), self._later)
        except InputError as error:
            struck, refusal = trade, error
        try:
            before = _contract(self._seen(struck, self.days), self._then)
            ModelSource(self._earlier).require_within(before.spans)
        except InputError as error:
            detail = f"on the market of `explain_from`, {error.detail}"
            raise refusal or InputError(detail, *error.field) from None
        used = exercise_used(before, self._earlier, self._later, years)
        if passed(before, years):
            (self._used if used else self._lapsed).append(name)
        if (
            refusal
            and before.option
            and before.option.enters
            and getattr(struck, "strike", 0) is None
        ):
            raise refusal  # today's forward of a swap that has begun cannot say what its strike was
        after, cash = self._fate(struck, before, used, refusal)
        if used or refusal:
            self.become[len(self.after)] = after
        self.before.append(before)
        self.after.append(after)
        self.cash.append(cash)

    def _fate(
        self, trade: NamedTrade, before: Contract, used: Used | None, refusal: InputError | None
    ) -> tuple[Contract, float]:
        """Today's contract, and the cash since. `refusal` is what today makes of the term sheet."""
        years, option = self.days * DAY, before.option
        has_lapsed = (
            option and option.enters and len(passed(before, years)) == len(option.exercises)
        )
        if used.amount is not None if used else has_lapsed:
            left = list(before.payments)
            if used and used.amount:
                paid, listing = used.exercise.cut, Listing(self._then.date(used.exercise.cut))
                left.append(
                    Flow(
                        leg=None, kind="payment", payment=paid, listing=listing, amount=used.amount
                    )
                )
            after = aged(replace(ended(before), payments=tuple(left)), years, self._then)
            return after, sum(flow.amount for flow in left if flow.payment < years + SAME_TIME)
        number = used.exercise.number if used else None
        if used:
            before = _contract(self._seen(trade, self.days), self._then, number)
        if (used or refusal) and _is_paid_by(before, years):
            after = ended(before)
        else:
            after = _contract(trade, self._later, number)
        return after, self._cash(trade, before, after, number)

    @property
    def warnings(self) -> tuple[Notice, ...]:
        def listed(names: Sequence[str]) -> str:
            return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")

        fates = {"exercised": self._used, "not exercised": self._lapsed}
        taken = "; ".join(f"{listed(names)} as {fate}" for fate, names in fates.items() if names)
        detail = (
            "an exercise date passed between the two days, and each right is taken as used only if "
            f"that paid. So today's values take {taken}"
        )
        return (Notice(code="exercise_passed", detail=detail),) if taken else ()

    def _struck(self, trade: NamedTrade) -> NamedTrade:
        if trade.shape is None:
            return trade.struck_on(self._later)
        with suppress(ComputationError):
            struck = with_strike(trade.shape(trade, self._later), self._cms)
            return cast(NamedTrade, cast(Shape[Any], struck).sheet)
        return trade

    def _cash(
        self, trade: NamedTrade, before: Contract, after: Contract, used: int | None
    ) -> float:
        """Each payment is read on the day before it, with the fixings published by then."""
        flows = [f for f in (*before.flows, *before.payments) if f.payment > 0]
        eves = {math.ceil((flow.payment - SAME_TIME) * DAYS_A_YEAR) - 1 for flow in flows}
        cash = paid_by(before, 0.0, self._then) - paid_by(after, 0.0, self._later)
        for day in sorted(eve for eve in eves if eve < self.days):
            market = self._with_fixings(max(day, 0))
            contract = _contract(self._seen(trade, self.days - max(day, 0)), market, used)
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


def _contract(trade: NamedTrade, market: Market, used: int | None = None) -> Contract:
    return contract_of(trade, market).in_full if used is None else trade.spelled(market, used)


def _is_paid_by(contract: Contract, time: float) -> bool:
    return all(flow.payment < time + SAME_TIME for flow in (*contract.flows, *contract.payments))
