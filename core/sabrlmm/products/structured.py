"""Structured swaps and notes: a coupon, with funding or principal, and a call or a target."""

from dataclasses import dataclass, fields
from typing import Literal

import numpy as np

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm.dates.times import SAME_TIME
from sabrlmm.errors import InputError, Notice, inside
from sabrlmm.market import Market, Schedule, Stub, Time
from sabrlmm.products import _dates
from sabrlmm.products._checks import LARGEST_NOTIONAL, ByPeriod, by_period, check_choice, check_size
from sabrlmm.products.coupons.base import Coupon, CouponPeriod
from sabrlmm.products.features import CallRight, Funding, Target
from sabrlmm.products.vanilla import SwapSide

Form = Literal["swap", "note"]

# Spot lags and rolls put up to this much between a call date and the coupon date it is meant for.
_USUAL_LEAD = 8 / 365


@dataclass(frozen=True, kw_only=True, eq=False)
class ResolvedFunding:
    """Unpaid funding periods, each with its spread and the coupon period in which it starts."""

    schedule: Schedule
    compounded: bool
    spreads: FloatArray
    coupon_period: IntArray


@dataclass(frozen=True, kw_only=True, eq=False)
class ResolvedCalls:
    """For each call to come: when it is decided, and the first coupon period that it cancels."""

    decision: FloatArray
    first_cancelled: IntArray
    warnings: tuple[Notice, ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class ResolvedStructure:
    """Every coupon period, past ones too. `index_schedule` has the floating index's day count."""

    schedule: Schedule
    index_schedule: Schedule
    periods: tuple[CouponPeriod, ...]
    notionals: FloatArray
    funding: ResolvedFunding | None
    calls: ResolvedCalls | None


@dataclass(frozen=True, kw_only=True)
class StructuredSwap:
    """A coupon against funding or, in the note form, a coupon and the principal.

    `side` is who we are on the coupon: a note's investor is its receiver. `notional`, and the
    coupon's terms, may be lists with an entry for each period. `period` defaults to the market's
    fixed period, and a swap's `funding` to the market's index with no spread.
    """

    id: str | None = None
    notional: ByPeriod = 1.0
    start: Time
    maturity: Time
    side: SwapSide
    coupon: Coupon
    period: Time | None = None
    form: Form = "swap"
    funding: Funding | None = None
    call: CallRight | None = None
    target: Target | None = None
    stub: Stub = "short_front"

    def __post_init__(self) -> None:
        check_size(self.notional, LARGEST_NOTIONAL, "notional")
        if np.any(np.asarray(self.notional) < 0):
            raise InputError("must not be negative; for the other party, change side", "notional")
        check_choice(self.side, SwapSide, "side")
        check_choice(self.form, Form, "form")
        check_choice(self.stub, Stub, "stub")
        _dates.check_times(start=self.start, maturity=self.maturity)
        _dates.check_lengths(period=self.period)
        if self.form == "note" and self.funding is not None:
            raise InputError("a note has no funding leg; leave it out", "funding")
        if self.call is not None and self.target is not None:
            raise InputError("a trade may have a call or a target, not both", "target")
        if self.call is not None and self.form == "swap" and self.call.price != 1:
            raise InputError("only a note has a call price; leave it out", "call", "price")

    def resolve(self, market: Market) -> ResolvedStructure:
        _dates.check_span(market, self.start, self.maturity, period=self.period)
        period = self.period or market.fixed_period
        with inside("maturity"):
            floating = market.float_schedule(self.start, self.maturity, period, self.stub)
            fixed = market.fixed_schedule(self.start, self.maturity, period, self.stub)
        if fixed.payment[-1] <= 0:
            raise _dates.matured()
        for term in fields(self.coupon):
            value = getattr(self.coupon, term.name)
            if np.ndim(value):
                with inside("coupon"):
                    by_period(value, len(fixed), term.name)
        with inside("call"):
            calls = _calls(market, self.call, fixed, market.years(period)) if self.call else None
        funding = None
        if self.form == "swap":
            with inside("funding"):
                funding = self._funding(market, fixed, calls)
        return ResolvedStructure(
            schedule=floating if self.coupon.accrues_as_floating else fixed,
            index_schedule=floating,
            periods=_periods(market, fixed, _dates.is_dated(market, self.start, self.maturity)),
            notionals=by_period(self.notional, len(fixed), "notional"),
            funding=funding,
            calls=calls,
        )

    def _funding(
        self, market: Market, coupons: Schedule, calls: ResolvedCalls | None
    ) -> ResolvedFunding:
        terms = self.funding or Funding()
        period = terms.period or self.period or market.fixed_period
        with inside("period"):
            whole = market.float_schedule(self.start, self.maturity, period, self.stub)
        notionals = by_period(self.notional, len(coupons), "notional")
        # The dates at which the trade can end or change size must not cut a funding period.
        cuts = np.diff(notionals, prepend=notionals[0]) != 0
        cuts[calls.first_cancelled if calls else []] = True
        for start in coupons.start[cuts | (self.target is not None)]:
            if np.abs(whole.start - start).min() > SAME_TIME:
                raise InputError(
                    f"the trade can end or change size at {start:.4g} years, inside a funding "
                    "period; use a period that divides the coupon's",
                    "period",
                )
        schedule = whole.unpaid()
        owner = np.searchsorted(coupons.start, schedule.start + SAME_TIME, side="right") - 1
        return ResolvedFunding(
            schedule=schedule,
            compounded=market.compounded if terms.rate is None else terms.rate == "compounded",
            spreads=by_period(terms.spread, len(coupons), "spread")[owner],
            coupon_period=owner,
        )


def _periods(market: Market, schedule: Schedule, dated: bool) -> tuple[CouponPeriod, ...]:
    def fixing(time: float) -> Time:
        return market.date(market.expiry_for(time)) if dated else time

    spans = zip(schedule.start.tolist(), schedule.end.tolist(), strict=True)
    return tuple(
        CouponPeriod(
            number=number, start=start, end=end, advance=fixing(start), arrears=fixing(end)
        )
        for number, (start, end) in enumerate(spans)
    )


def _calls(market: Market, call: CallRight, coupons: Schedule, period: float) -> ResolvedCalls:
    every = 1.0 if call.period is None else market.years(call.period) / period
    if abs(every - round(every)) > 1e-4 or round(every) < 1:
        raise InputError(f"must be a whole number of coupon periods of {period:g} years", "period")
    first_call = _dates.time_of(market, call.first_call, "first_call")
    first = int(np.searchsorted(coupons.start, first_call - SAME_TIME))
    if first == len(coupons):
        raise InputError(
            f"cancels nothing: the last period starts at {coupons.start[-1]:.4g} years",
            "first_call",
        )
    cancelled = np.arange(first, len(coupons), round(every))
    dates = coupons.start[cancelled]
    warnings = []
    if dates[0] - first_call > _USUAL_LEAD:
        detail = (
            f"the first call, at {first_call:.4f} years, is not on a coupon date: it cancels the "
            f"periods from {dates[0]:.4f} years"
        )
        warnings.append(Notice(code="call_between_coupons", detail=detail))
    dates[0] = min(dates[0], first_call)
    decision = dates - market.years(call.notice)
    to_come = decision > -SAME_TIME
    if not to_come.any():
        detail = "every call date has passed, so the trade is priced as running to maturity"
        warnings.append(Notice(code="calls_passed", detail=detail))
    return ResolvedCalls(
        decision=np.maximum(decision[to_come], 0.0),
        first_cancelled=cancelled[to_come],
        warnings=tuple(warnings),
    )
