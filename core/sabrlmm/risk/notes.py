"""A note as its buyer sees it on the day that it settles: accrued interest, prices and yields.

Its dirty price is the value of the later flows, carried to that day, over the principal that is
outstanding. Its yield y, compounded f times a year as its coupons are paid, solves

    dirty price = sum of amount x (1 + y / f) ** (-f t)

where t counts accrual periods from settlement, on the coupon's day count. This is the street
convention, as in QuantLib's `BondFunctions`. Coupons that are not yet fixed are at their forwards.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from sabrlmm import products as p
from sabrlmm.dates.times import SAME_TIME
from sabrlmm.market import Market
from sabrlmm.market.rates import ForwardRate
from sabrlmm.paths.payoffs.projection import projected
from sabrlmm.products.clock import on_one_clock
from sabrlmm.products.contract import PAID_ON_TIME, Contract, Exercise, Flow, Option, still_due
from sabrlmm.products.linear import linear_value
from sabrlmm.products.resolve import resolve_legs
from sabrlmm.products.resolve.exercise_dates import moved
from sabrlmm.products.resolve.legs import DatedLeg
from sabrlmm.products.resolve.trade import dated_legs

# Of the continuously compounded yield. A call in a few days may give one of hundreds of per cent.
_WIDEST_YIELD = 10.0


def note_of(trade: object, market: Market) -> "Note | None":
    """The trade as a note, or None unless it has principal still to repay."""
    if isinstance(trade, p.ZeroBond):
        leg = p.Leg(
            side="receiver" if trade.notional >= 0 else "payer",
            notional=abs(trade.notional),
            dates=[0.0, max(trade.resolve(market), 2 * SAME_TIME)],
            day_count="ACT/365F",
            coupon=p.ZeroCoupon(rate=0.0),
            principal="repaid",
        )
        trade = p.MultiLegTrade(legs=[leg])
    elif isinstance(trade, p.StructuredSwap):
        trade = on_one_clock(trade, market.timeline).as_legs(market)[0]
    elif isinstance(trade, p.MultiLegTrade):
        trade = on_one_clock(trade, market.timeline)
    else:
        return None
    if all(leg.principal == "none" for leg in trade.legs) or (
        trade.right and trade.right.action == "enter"
    ):
        return None
    note = Note(trade, market)
    return note if note.face else None


class Note:
    """A trade with principal. `face` is what is outstanding at settlement, and is negative for the
    issuer. Prices are shares of it.
    """

    def __init__(self, trade: p.MultiLegTrade, market: Market) -> None:
        self.trade, self._market, timeline = trade, market, market.timeline
        self._legs = dated_legs(trade, market)[0]
        lent = [leg for leg in self._legs if leg.leg.principal != "none"]
        self._lead, today = max(lent, key=lambda leg: leg.maturity), timeline.as_of or 0.0
        lag = trade.settlement_days and f"{trade.settlement_days}BD"
        settles = moved(today, lag, 1, self._lead.calendar, timeline) if lag else today
        # One that is yet to be issued settles then.
        self.settlement = max(timeline.years(settles), min(leg.issue for leg in self._legs))
        self.face = sum(
            leg.sign * leg.notionals[number]
            for leg in lent
            if (number := self._running(leg)) is not None
            and (leg.leg.principal == "repaid" or leg.issue < self.settlement + SAME_TIME)
        )

    def _running(self, leg: DatedLeg) -> int | None:
        """The number of the first period that ends after settlement."""
        ends = (self._market.timeline.years(period.end) for period in leg.periods)
        return next((k for k, end in enumerate(ends) if end > self.settlement + SAME_TIME), None)

    def contract(self, spread: float) -> Contract:
        return resolve_legs(replace(self.trade, discount_spread=spread), self._market)

    @cached_property
    def _own(self) -> Contract:
        return self.contract(self.trade.discount_spread)

    @cached_property
    def _amounts(self) -> dict[Flow, float]:
        return projected(self._own, self._market)

    def dirty_price(self, pv: float, spread: float, market: Market) -> float:
        """The dirty price, from the whole trade's `pv` at that discount spread and on
        those curves.
        """

        def discount(time: float) -> float:
            return float(market.discount_curve.discount(time)) * math.exp(-spread * time)

        pv -= sum(linear_value(flow, market) for flow in self._own.payments)
        for flow in self._own.flows:
            if flow.payment < self.settlement + SAME_TIME:
                pv -= self._amounts[flow] * discount(max(flow.payment, 0.0))
        return pv / (self.face * discount(self.settlement))

    @cached_property
    def accrued(self) -> float:
        """The accrued interest at settlement. Interest that is paid only at the end, as a zero
        coupon's is, is part of the price instead.
        """
        amount, short = 0.0, list[Flow]()
        for flow in self._own.flows:
            leg = self._legs[flow.leg or 0]
            is_running = flow.start < self.settlement - SAME_TIME < flow.payment - 2 * SAME_TIME
            if not (is_running and flow.kind == "coupon" and flow.period) or leg.leg.deferred:
                continue
            number, period = flow.period.number, leg.cut_short(flow.period.number, self.settlement)
            if flow.end < self.settlement + SAME_TIME:
                amount += self._amounts[flow]
            elif _accrues_daily(flow):
                short.append(leg.coupon_flow(number, period))
            elif flow.accrual:
                amount += self._amounts[flow] * leg.accrual(number, period) / flow.accrual
        if short:  # as a call on that day would pay them
            effective_time = self.settlement
            call = Exercise(
                date=effective_time,
                decision=0.0,
                effective_time=effective_time,
                flows=tuple(map(still_due, short)),
            )
            option = Option(
                enters=False, sign=1.0, settlement="physical", exercises=(call,), accrues=True
            )
            amounts = projected(replace(self._own, option=option), self._market)
            amount += sum(amounts[flow] for flow in call.flows)
        return amount / self.face

    def yields(self, dirty_price: float) -> tuple[float | None, float | None]:
        """The yield to maturity, and to worst: the least of that and the yields to the issuer's
        calls.
        """
        whole = self._yield(self._own.flows, dirty_price)
        found = [x for x in (whole, *self._to_calls(dirty_price)) if x is not None]
        return whole, min(found, default=None)

    def _to_calls(self, dirty_price: float) -> Iterator[float | None]:
        option = self._own.option
        for each in option.exercises if option and option.sign * self.face < 0 else ():
            if each.effective_time > self.settlement + SAME_TIME:
                kept = (
                    flow for flow in self._own.flows if not flow.is_switched_by(each.effective_time)
                )
                yield self._yield([*kept, *each.flows], dirty_price)

    @cached_property
    def _clock(self) -> tuple[list[float], list[float], int]:
        """The periods' ends, the accrual from settlement to each, and their number a year."""
        leg, years = self._lead, self._market.timeline.years
        first = self._running(leg) or 0
        periods = list(enumerate(leg.periods))[first:]
        accruals = [leg.accrual(number, period) for number, period in periods]
        if (wait := years(leg.periods[first].start) - self.settlement) < 0:
            accruals[0] -= leg.accrual(first, leg.cut_short(first, self.settlement))
        else:  # as where another leg pays the first coupons
            accruals[0] += wait
        ends = [self.settlement, *(years(period.end) for _, period in periods)]
        usual = np.median([years(period.end) - years(period.start) for period in leg.periods])
        return ends, np.cumsum([0.0, *accruals]).tolist(), max(round(1 / (leg.usual or usual)), 1)

    def _yield(self, flows: Iterable[Flow], dirty_price: float) -> float | None:
        later = [flow for flow in flows if flow.payment > self.settlement + SAME_TIME]
        ends, accruals, frequency = self._clock
        # A payment that is only rolled or lagged counts from its period's end.
        due = [x.end if abs(x.payment - x.end) < PAID_ON_TIME else x.payment for x in later]
        times = np.interp(due, ends, accruals)
        amounts = np.array([self._amounts[flow] for flow in later]) / self.face

        def excess(rate: float) -> float:
            return float(amounts @ np.exp(np.minimum(-rate * times, 500.0))) - dirty_price

        if not excess(-_WIDEST_YIELD) > 0 > excess(_WIDEST_YIELD):
            return None
        rate = brentq(excess, -_WIDEST_YIELD, _WIDEST_YIELD, xtol=1e-14, maxiter=500)
        return frequency * math.expm1(rate / frequency)


def _accrues_daily(flow: Flow) -> bool:
    """Whether its rate so far is not that of its whole period."""
    return isinstance(flow.coupon, p.RangeAccrualCoupon) or any(
        isinstance(rate, ForwardRate) and rate.compounded for rate in flow.rates
    )
