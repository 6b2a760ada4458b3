"""The price by formula of a contract that has no standard shape.

Its legs are worth the sum of their flows. A linear flow is valued on the curves, and any other as

    spread_discount x P(payment) x notional x accrual x E[the coupon's rate]

where `coupons` gives the mean, under the payment's forward measure. A right with one exercise date
is a European swaption on the flows that it switches, by Bachelier's formula:

    |size| x annuity x Bachelier(forward, strike, expiry, the smile's vol at that strike)

`products.standard_swap.entered` restates those flows as such a swap. A target, a barrier or a
second exercise date needs a simulation.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sabrlmm.dates.schedule import SwapSchedule
from sabrlmm.errors import ComputationError
from sabrlmm.formulas.cms import CmsPricer
from sabrlmm.formulas.coupons import NO_FORMULA, CouponPricer
from sabrlmm.formulas.result import NO_LOGNORMAL_VOL, DatedFlow, Price
from sabrlmm.formulas.source import Source
from sabrlmm.market import Market
from sabrlmm.options.vanilla import convert_vol, time_value
from sabrlmm.products import CMS_TAIL
from sabrlmm.products.contract import Contract, Flow, Option
from sabrlmm.products.linear import linear_value
from sabrlmm.products.standard_swap import entered
from sabrlmm.views.tables import Rows


def price_contract(source: Source[Any], cms: CmsPricer, contract: Contract) -> Price:
    """The value of the right and the legs. Raises ComputationError if it needs a simulation."""
    market, option = source.market, contract.option
    source.require_within(contract.spans)
    if contract.has_triggers or (option is not None and len(option.exercises) > 1):
        raise ComputationError(NO_FORMULA)
    # a) The right alone.
    result = (
        Price(id=contract.id, pv=0.0) if option is None else _european(source, contract, option)
    )
    # b) The flows that are paid if it is not used. Legs that it would enter are in a) already.
    flows = [*contract.payments, *(() if option and option.enters else contract.flows)]
    flows = [flow for flow in flows if flow.cash_flow_row is not None]
    coupons = CouponPricer(source, cms)

    def value(tail: float) -> float:
        rates = coupons.expected_rates(flows, tail)
        return sum(flow_value(flow, market, rates.get(flow)) for flow in flows)

    # c) Their value, and its change when the CMS tail is capped at half the distance.
    legs = value(CMS_TAIL)
    has_tail = any(isinstance(rate, SwapSchedule) for flow in flows for rate in flow.rates)
    return replace(
        result,
        pv=(result.pv or 0.0) + legs,
        tail_sensitivity=value(CMS_TAIL / 2) - legs if has_tail else None,
        warnings=contract.warnings + result.warnings,
    )


def flow_value(flow: Flow, market: Market, rate: float | None) -> float:
    """A flow's pv. `rate` is its coupon's mean under the payment's measure, or None if linear."""
    if rate is None:
        return linear_value(flow, market)
    discount = flow.spread_discount * float(market.discount_curve.discount(flow.payment))
    return discount * flow.notional * flow.accrual * rate


def listed_flows(
    contract: Contract, market: Market, rates: dict[Flow, float]
) -> tuple[DatedFlow, ...]:
    """The contract's table of cash flows.

    A coupon that is not linear has only its dates and sizes, unless `rates` has its mean.
    """
    listed = []
    for flow in (
        *sorted([*contract.stubs, *contract.flows], key=lambda f: f.leg or 0),
        *contract.payments,
    ):
        if flow.cash_flow_row is None:
            continue
        rate, amount, pv = rates.get(flow), None, None
        if rate is not None or flow.line is not None:
            pv = flow_value(flow, market, rate)
            amount = pv / (
                flow.spread_discount * float(market.discount_curve.discount(flow.payment))
            )
        if flow.line is not None and flow.coupon is not None:
            rate, gearing, floating = flow.line
            rate += (
                gearing * floating.project(market.index_curve(floating.index))[0] if floating else 0
            )
        if flow.line is not None and flow.line.rate is None and not flow.discounted:
            amount = flow.amount + flow.notional * flow.accrual * (rate or 0.0)  # with no rounding
        cash_flow_row = (
            flow.cash_flow_row if rate is None else flow.cash_flow_row._replace(rate=rate)
        )
        listed.append(
            DatedFlow(leg=flow.leg, kind=flow.kind, **cash_flow_row._asdict(), amount=amount, pv=pv)
        )
    return Rows(listed)


def analytic_flows(
    source: Source[Any], cms: CmsPricer, contract: Contract
) -> tuple[DatedFlow, ...]:
    """The table of cash flows, with means for each leg whose coupons all have a formula."""
    rates: dict[Flow, float] = {}
    for leg in dict.fromkeys(flow.leg for flow in contract.flows):
        own: Sequence[Flow] = [
            f for f in contract.flows if f.leg == leg and f.cash_flow_row is not None
        ]
        try:
            rates |= CouponPricer(source, cms).expected_rates(own, CMS_TAIL)
        except ComputationError:
            continue  # its dates are still listed
    return listed_flows(
        contract, source.market, {f: r for f, r in rates.items() if math.isfinite(r)}
    )


def _european(source: Source[Any], contract: Contract, option: Option) -> Price:
    """What the right alone is worth to us."""
    if (terms := entered(contract, option.exercises[0], source.market)) is None:
        raise ComputationError(NO_FORMULA)
    swap, forward, strike = terms.swap, terms.forward, terms.strike
    # +1 if the holder gains as rates rise.
    side = math.copysign(1.0, terms.size) * option.sign * (1.0 if option.enters else -1.0)
    smile = source.smile(swap)
    vol = float(source.normal_vols([smile], np.array([strike - forward]))[0])
    value = float(time_value(forward, strike, swap.expiry, vol)) + max(
        side * (forward - strike), 0.0
    )
    annuity = terms.annuity
    if option.settlement == "par_yield":
        annuity = source.par_yield_annuity(terms, side)
    lognormal_vol = float(convert_vol(forward, strike, swap.expiry, vol, to="lognormal"))
    return Price(
        id=contract.id,
        pv=option.sign * abs(terms.size) * annuity * value,
        forward=forward,
        annuity=annuity,
        strike=strike,
        normal_vol=vol,
        lognormal_vol=None if math.isnan(lognormal_vol) else lognormal_vol,
        warnings=(NO_LOGNORMAL_VOL,) if math.isnan(lognormal_vol) else (),
    )
