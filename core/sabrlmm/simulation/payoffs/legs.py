"""The cash flows of a structured swap that runs to maturity, to the coupon's receiver."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sabrlmm.analytic.notices import default_decay
from sabrlmm.dates.times import DAYS_A_YEAR, SAME_TIME
from sabrlmm.errors import InputError, inside
from sabrlmm.products import (
    CMS_TAIL,
    CouponPeriod,
    PeriodIndex,
    StructuredSwap,
    SwapIndex,
)
from sabrlmm.products.coupons.base import Values
from sabrlmm.simulation.payoffs.observer import Observed, Observer, Rate

# A past date with no fixing of its own, such as a weekend, takes the last one within these days.
_LONGEST_HOLIDAY = 4


@dataclass(frozen=True, kw_only=True)
class _Fixing:
    """An index's rate, with the row of today's forward where the tail rule applies."""

    rate: Rate
    forward: int | None = None

    def read(self, observed: Observed, tail: float) -> Values:
        rate = self.rate.read(observed)
        return rate if self.forward is None else np.minimum(rate, observed[self.forward] + tail)


@dataclass(frozen=True, kw_only=True)
class Period:
    """One coupon period. `deflator` is the row that values its payment, and None once paid."""

    terms: CouponPeriod
    fixings: Sequence[_Fixing]
    known: float
    accrual: float
    payment: float
    notional: float
    repaid: float
    deflator: int | None


@dataclass(frozen=True, kw_only=True)
class FundingFlow:
    """A funding payment, valued as its coupon period starts, when its fate is known.

    A rate that has not fixed by then is worth the claim in row `floating`.
    """

    period: int
    payment: float
    notional: float
    accrual: float
    spread: float
    bond: int
    floating: int | None = None
    rate: Rate | None = None

    def value(self, observed: Observed) -> Values:
        if self.rate is not None:
            rate = self.rate.read(observed) + self.spread
            return -self.notional * self.accrual * rate * observed[self.bond]
        assert self.floating is not None
        value = observed[self.floating]
        if self.spread:
            value = value + self.spread * self.accrual * observed[self.bond]
        return -self.notional * value


class Legs:
    """Amounts are for a largest notional of 1; `size` scales them back.

    `periods` begins with the first unpaid one, or with the trade's first if its past matters.
    """

    def __init__(self, trade: StructuredSwap, observer: Observer) -> None:
        self.trade, self.terms = trade, trade.resolve(observer.market)
        self.market = observer.market
        schedule = self.terms.schedule
        self.maturity = self.horizon = float(schedule.end[-1])
        observer.model.require_within(self.maturity, "maturity")
        self.size = float(self.terms.notionals.max()) or 1.0
        self._notionals = self.terms.notionals / self.size
        remembers = trade.coupon.has_memory or trade.target is not None
        self.first = 0 if remembers else int(np.argmax(schedule.payment > 0))
        self.periods = [self._period(observer, p) for p in range(self.first, len(schedule))]
        with inside("funding"):
            self.funding = self._funding(observer)
        self.payments = np.array(
            [period.payment for period in self.periods] + [flow.payment for flow in self.funding]
        )
        fixings = [fixing for period in self.periods for fixing in period.fixings]
        self.has_tail = any(fixing.forward is not None for fixing in fixings)
        spread = getattr(trade.coupon, "long_tenor", None) is not None
        self.warnings = tuple(default_decay(observer.model)) if spread else ()
        if self.terms.calls is not None:
            self.warnings += self.terms.calls.warnings
        self.operations = (1 + self.has_tail) * (
            8 * (len(fixings) + len(self.periods)) + 4 * len(self.funding)
        )

    def coupons(self, observed: Observed, tail: float = CMS_TAIL) -> list[Values]:
        """Each period's annual rate."""
        rates: list[Values] = []
        for period in self.periods:
            fixings = [fixing.read(observed, tail) for fixing in period.fixings]
            rates.append(self.trade.coupon.pays(period.terms, fixings, rates[-1] if rates else 0.0))
        return rates

    def flows(self, observed: Observed, rates: Sequence[Values]) -> list[Values]:
        """The deflated value of each of `payments`: coupons with any principal, then funding."""
        coupons = [
            0.0
            if period.deflator is None
            else (rate * (period.accrual * period.notional) + period.repaid)
            * observed[period.deflator]
            for period, rate in zip(self.periods, rates, strict=True)
        ]
        return coupons + [flow.value(observed) for flow in self.funding]

    def _period(self, observer: Observer, number: int) -> Period:
        schedule, terms = self.terms.schedule, self.terms.periods[number]
        with inside("coupon"):
            fixings = [
                self._period_fixing(observer, index, number)
                if isinstance(index, PeriodIndex)
                else self._swap_fixing(observer, index)
                for index in self.trade.coupon.indices(terms)
            ]
        known = max((fixing.rate.known for fixing in fixings), default=0.0)
        payment, notionals = float(schedule.payment[number]), np.append(self._notionals, 0.0)
        repaid = notionals[number] - notionals[number + 1] if self.trade.form == "note" else 0.0
        return Period(
            terms=terms,
            fixings=fixings,
            known=known,
            accrual=float(schedule.accrual[number]),
            payment=payment,
            notional=float(notionals[number]),
            repaid=float(repaid),
            # Not before the period starts: until then, a call or the target may yet cancel it.
            deflator=observer.bond(max(known, terms.start), payment) if payment > 0 else None,
        )

    def _period_fixing(self, observer: Observer, index: PeriodIndex, number: int) -> _Fixing:
        period = self.terms.index_schedule[number : number + 1]
        return _Fixing(rate=observer.period_rate(period, index.compounded))

    def _swap_fixing(self, observer: Observer, index: SwapIndex) -> _Fixing:
        time = self.market.time(index.time)
        if time <= 0:
            past = self._past_fixing(index, time)
            if past is not None:
                return _Fixing(rate=Rate(0.0, lambda observed: past))
        swap = self.market.swap_schedule(index.time, index.tenor)
        rows = observer.swap(swap)
        self.horizon = max(self.horizon, float(swap.fixed.end[-1]))
        return _Fixing(rate=Rate(time, rows.rate), forward=observer.forward(swap))

    def _past_fixing(self, index: SwapIndex, time: float) -> float | None:
        """None for today's fixing while it is unpublished."""
        for days_back in range(_LONGEST_HOLIDAY + 1 if time < 0 else 1):
            try:
                return self.market.fixing(time - days_back / DAYS_A_YEAR, index.tenor)
            except InputError:
                continue
        return self.market.fixing(time, index.tenor) if time < 0 else None

    def _funding(self, observer: Observer) -> list[FundingFlow]:
        leg, flows = self.terms.funding, []
        if leg is None:
            return []
        for k, number in enumerate(leg.coupon_period.tolist()):
            period = leg.schedule[k : k + 1]
            start = max(self.terms.periods[number].start, 0.0)
            fixed = not leg.compounded and period.fixing[0] < start - SAME_TIME
            flow = FundingFlow(
                period=max(number - self.first, 0),
                payment=float(period.payment[0]),
                notional=float(self._notionals[number]),
                accrual=float(period.accrual[0]),
                spread=float(leg.spreads[k]),
                bond=observer.bond(start, period.payment[0]),
                floating=None if fixed else observer.floating(start, period, leg.compounded),
                rate=observer.period_rate(period, compounded=False) if fixed else None,
            )
            flows.append(flow)
        return flows
