"""A contract as it will stand a little later, with no new market.

Every time in it comes nearer by the same amount. A rate that fixes meanwhile is set to its forward,
and flows that have been paid are dropped.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from sabrlmm._arrays import BoolArray
from sabrlmm.dates.schedule import Schedule, SwapSchedule
from sabrlmm.dates.times import SAME_TIME
from sabrlmm.market import Market
from sabrlmm.market.rates import ForwardRate, Nights
from sabrlmm.products.contract import Contract, Flow, Rate, still_due
from sabrlmm.products.coupons.base import CouponPeriod

# A time of zero would read the market's fixing, which is that of the earlier day.
_NOT_YET = 1e-9


def aged(contract: Contract, years: float, market: Market) -> Contract:
    """The contract so many `years` on.

    A decision that falls due meanwhile is moved to the later day, so the right is used where that
    pays.
    """

    def later(time: float) -> float:
        return 0.0 if abs(time - years) < SAME_TIME else time - years

    @cache
    def rate(given: Rate) -> Rate:
        if isinstance(given, ForwardRate):
            return _forward_rate(given, years, market)
        if not isinstance(given, SwapSchedule):
            return given
        if later(given.expiry) < 0:
            return market.forward(given)
        fixed, floating = (_schedule(leg, years) for leg in (given.fixed, given.floating))
        return replace(given, expiry=later(given.expiry), fixed=fixed, floating=floating)

    def period(given: CouponPeriod) -> CouponPeriod:
        return replace(given, start=later(given.start), end=later(given.end))

    counted = contract.target.leg if contract.target else None
    remembered = {f.leg for f in contract.flows if f.coupon and f.coupon.reads_past} | {counted}

    def flows(given: tuple[Flow, ...], are_undecided: bool = False) -> tuple[Flow, ...]:
        kept = []
        for flow in given:
            waits = are_undecided or contract.is_undecided(flow)
            times = "payment", "start", "end", "latest_start", "earliest_end"
            flow = replace(
                flow,
                **{name: later(getattr(flow, name)) for name in times},  # type: ignore[arg-type]
                period=flow.period and period(flow.period),
                rates=tuple(map(rate, flow.rates)),
                spread_discount=flow.spread_discount ** (1.0 - years / max(flow.payment, years)),
            )
            if flow.payment > 0 or waits:
                kept.append(still_due(flow))
            elif flow.coupon and flow.leg in remembered:
                kept.append(replace(flow, cash_flow_row=None, notional=0.0))
        return tuple(kept)

    option = contract.option
    if option is not None:
        exercises = tuple(
            replace(
                each,
                decision=max(later(each.decision), 0.0),
                effective_time=later(each.effective_time),
                flows=flows(each.flows, are_undecided=True),
            )
            for each in option.exercises
        )
        option = replace(option, exercises=exercises)
    return replace(
        contract,
        flows=flows(contract.flows),
        payments=flows(contract.payments),
        option=option,
        barrier_observations=tuple(
            replace(
                c,
                effective_time=later(c.effective_time),
                period=period(c.period),
                rates=tuple(map(rate, c.rates)),
            )
            for c in contract.barrier_observations
        ),
        spans=tuple((later(time), field) for time, field in contract.spans),
    )


def _schedule(given: Schedule, years: float) -> Schedule:
    fixing, start, end, payment = (
        np.maximum(times - years, _NOT_YET)
        for times in (given.fixing, given.start, given.end, given.payment)
    )
    return replace(given, fixing=fixing, start=start, end=end, payment=payment)


def _forward_rate(rate: ForwardRate, years: float, market: Market) -> float | ForwardRate:
    """The rate so many `years` on: a number if it has fixed, and else with its past
    nights accrued.
    """
    curve, nights = market.index_curve(rate.index), rate.nights
    start, growth = rate.start, rate.growth
    has_fixed = rate.known < years + (SAME_TIME if rate.compounded else -SAME_TIME)
    if has_fixed or (nights is not None and nights.start[-1] < years - SAME_TIME):
        return rate.project(curve)[0]
    if nights is not None:
        fixed = nights.start < years - SAME_TIME
        past = replace(rate, nights=_some(nights, fixed, 0.0))
        growth, start = 1.0 + rate.accrual * past.project(curve)[0], float(nights.start[~fixed][0])
        nights = _some(nights, ~fixed, years)
    elif rate.compounded and start < years:
        opening, closing = curve.discount([start, years]).tolist()
        start, growth = years, growth * opening / closing
    return replace(
        rate,
        known=max(rate.known - years, 0.0),
        start=start - years,
        end=rate.end - years,
        growth=growth,
        nights=nights,
    )


def _some(nights: Nights, chosen: BoolArray, years: float) -> Nights:
    start, end, share, extra = (each[chosen] for each in nights[:4])
    return Nights(start - years, end - years, share, extra, nights.method)
