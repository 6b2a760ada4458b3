"""Converts between swaps and legs.

`standard_swap` writes the market's standard swap as two legs. `entered` goes the other way: it
restates the linear flows that an exercise switches as one swap, so that a swaption's formula
applies to them.
"""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sabrlmm.dates import calendars
from sabrlmm.dates.conventions import accrual_per_year
from sabrlmm.dates.rules import Stub
from sabrlmm.dates.schedule import Schedule, SwapSchedule
from sabrlmm.dates.times import Time
from sabrlmm.market import Market
from sabrlmm.products.contract import Contract, Exercise, Flow
from sabrlmm.products.coupons.fixed import FixedCoupon
from sabrlmm.products.coupons.floating import FloatingCoupon
from sabrlmm.products.formula import Values
from sabrlmm.products.leg import Leg
from sabrlmm.products.linear import linear_value
from sabrlmm.products.multi_leg import MultiLegTrade
from sabrlmm.products.trade import SwapSide, other_side


def standard_swap(
    market: Market,
    start: Time,
    maturity: Time,
    side: SwapSide,
    notional: float,
    strike: float,
    fixed_period: Time | None,
    stub: Stub = "short_front",
) -> MultiLegTrade:
    """The fixed leg and then the floating one. A negative notional reverses `side`."""
    side = side if notional >= 0 else other_side(side)
    legs = [
        Leg(
            side=own,
            notional=abs(notional),
            start=start,
            maturity=maturity,
            period=period,
            coupon=coupon,
            stub=usual_stub(stub),
        )
        for own, period, coupon in (
            (side, fixed_period, FixedCoupon(rate=strike)),
            (other_side(side), market.floating_period(fixed_period), FloatingCoupon()),
        )
    ]
    return MultiLegTrade(legs=legs)


def usual_stub(stub: Stub) -> Stub | None:
    """A short form's `stub` as a leg's: None if it is the default."""
    return None if stub == "short_front" else stub


@dataclass(frozen=True, kw_only=True, eq=False)
class Entered:
    """Linear flows as a swap: to us they are worth size x annuity x (forward - strike).

    `size` is the largest notional, and negative if we pay the floating leg. Spreads, fees and steps
    in the fixed rate are folded into `strike`. `swap` is on the market's own index, so its forward
    differs from `forward` by any basis.
    """

    swap: SwapSchedule
    forward: float
    annuity: float
    strike: float
    size: float
    fixed: tuple[Flow, ...]
    floating: tuple[Flow, ...]

    @property
    def settlement(self) -> float:
        """When it is paid out, if it is settled in cash."""
        return max(float(self.swap.fixed.start[0]), self.swap.expiry)

    def cash_annuity(self, rate: Values) -> Values:
        """The annuity at settlement, if every fixed period is discounted at `rate`."""
        annuity: Values = 0.0
        for flow in reversed(self.fixed):
            annuity = (annuity + flow.accrual * abs(flow.notional / self.size)) / (
                1.0 + flow.accrual * rate
            )
        return annuity


def entered(contract: Contract, exercise: Exercise, market: Market) -> Entered | None:
    """The flows that an exercise enters or cancels, as a swap.

    None unless they are one leg's linear floating coupons, all of one sign, against known amounts.
    """
    assert contract.option is not None
    own = [flow for flow in exercise.flows if flow.coupon or flow.releases is not None]
    if own and not contract.option.enters:  # interest that is paid as the legs stop
        return None
    # a) Gather the flows, and check that they are linear, with one floating leg.
    flows = sorted([*own, *contract.switched(exercise)], key=lambda flow: flow.end)
    flows = [flow for flow in flows if flow.cash_flow_row is not None]
    lines = [flow.line for flow in flows]
    floating = [(f, line) for f, line in zip(flows, lines, strict=True) if line and line.rate]
    sizes = np.array([flow.notional * line.gearing for flow, line in floating])
    if None in lines or not sizes.any() or sizes.min() < 0 < sizes.max():
        return None
    if len({flow.leg for flow, _ in floating}) > 1:
        return None
    # b) The annuity is on the fixed leg's dates, or on the floating leg's if there is none.
    size = float(sizes[np.abs(sizes).argmax()])
    fixed = [flow for flow in flows if flow.accrual and not flow.rates and flow.notional * size < 0]
    fixed = [flow for flow in fixed if flow.leg == fixed[0].leg] or [flow for flow, _ in floating]
    rates = [line.rate for _, line in floating if line.rate]
    # The model reads a rate that has begun to accrue as if it began at the decision.
    starts = np.maximum([rate.start for rate in rates], exercise.decision)
    ends = np.array([rate.end for rate in rates])
    # A leg on another day count than its index's pays so many times that index's interest.
    gearing = sum(flow.accrual for flow, _ in floating) / sum(rate.accrual for rate in rates)
    schedule = _schedule(fixed, size)
    swap = SwapSchedule(
        expiry=exercise.decision,
        fixed=schedule,
        day_count_ratio=_usual_accrual(fixed, market) / float(schedule.accrual.sum()),
        floating=Schedule(
            fixing=np.maximum(starts, 1e-9),  # its past fixings are in `forward` already
            start=starts,
            end=ends,
            payment=np.array([flow.payment for flow, _ in floating]),
            accrual=(ends - starts) * accrual_per_year(market.timeline.rules.float_day_count),
        ),
        notionals=gearing * sizes / size * [flow.spread_discount for flow, _ in floating],
    )
    # c) The forward gives the floating rates' value, and the strike gives that of all the rest.
    annuity = market.annuity(swap)
    floats = sum(linear_value(flow, market, floating_only=True) for flow, _ in floating)
    others = [flow for flow in exercise.flows if flow.coupon is None]
    value = sum(linear_value(flow, market) for flow in flows)
    value += sum(linear_value(f, market) for f in others) * (1 if contract.option.enters else -1)
    return Entered(
        swap=swap,
        forward=floats / size / annuity,
        annuity=annuity,
        strike=round((floats - value) / size / annuity, 14),
        size=size,
        fixed=tuple(fixed),
        floating=tuple(flow for flow, _ in floating),
    )


def _schedule(flows: Sequence[Flow], size: float) -> Schedule:
    rows = [
        (f.start, f.end, f.payment, f.accrual * f.spread_discount * abs(f.notional / size))
        for f in flows
    ]
    start, end, payment, accrual = np.array(rows).T.copy()
    return Schedule(fixing=start, start=start, end=end, payment=payment, accrual=accrual)


def _usual_accrual(flows: Sequence[Flow], market: Market) -> float:
    """The flows' total accrual, on the day count of the market's fixed legs."""
    day_count, total = market.timeline.rules.fixed_day_count, 0.0
    for flow in flows:
        assert flow.cash_flow_row is not None
        start, end = flow.cash_flow_row.accrual_start, flow.cash_flow_row.accrual_end
        if isinstance(start, datetime.date) and isinstance(end, datetime.date):
            total += calendars.year_fraction(day_count, start, end)
        else:
            total += accrual_per_year(day_count) * (flow.end - flow.start)
    return total


def par_rate(contract: Contract, market: Market) -> float:
    """The par rate of the swap that the first exercise enters, or 0 if that is no such swap."""
    assert contract.option is not None
    swap = entered(contract, contract.option.exercises[0], market)
    return 0.0 if swap is None else swap.forward
