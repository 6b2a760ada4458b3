"""Resolves a `MultiLegTrade` to its contract.

Other term sheets with legs write themselves as one, and come here through `as_short_form`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sabrlmm.dates.schedule import SwapSchedule
from sabrlmm.errors import InputError, inside
from sabrlmm.market import Market
from sabrlmm.market.rates import ForwardRate
from sabrlmm.products._dates import RUN_OFF
from sabrlmm.products.contract import (
    BarrierObservation,
    CashFlowRow,
    Contract,
    Field,
    Flow,
    Rate,
    ended,
)
from sabrlmm.products.coupons import names
from sabrlmm.products.features import KnockOut
from sabrlmm.products.leg import Role
from sabrlmm.products.multi_leg import MultiLegTrade
from sabrlmm.products.resolve.events import after_exercise, lapse_notice
from sabrlmm.products.resolve.exercise_dates import USUAL_LEAD
from sabrlmm.products.resolve.legs import DatedLeg
from sabrlmm.products.resolve.periods import first_from, with_steps_expanded
from sabrlmm.products.resolve.rates import RateFinder
from sabrlmm.products.resolve.rights import RightToday, resolve_right
from sabrlmm.products.standard_swap import entered

# A payment may lag this far past a model's maturity, as a swap's last one does.
_PAYMENT_LAG = 0.03


def dated_legs(trade: MultiLegTrade, market: Market) -> tuple[list[DatedLeg], RateFinder]:
    with inside("fixings"):
        finder = RateFinder(market, market.history.overlaid(trade.fixings))
    legs = []
    for position, leg in enumerate(trade.legs):
        with inside("legs", position):
            legs.append(DatedLeg(leg, position, market, finder, trade.discount_spread))
    return legs, finder


def resolve_legs(trade: MultiLegTrade, market: Market, spot_lag: int = 0) -> Contract:
    """The trade's contract on that market.

    For a swaption, the right's dates are the starts of its swaps, and the term sheet names each
    exercise by the day that is `spot_lag` business days earlier.
    """
    # a) The legs' periods, and the state of the right.
    timeline, (legs, finder) = market.timeline, dated_legs(trade, market)
    payments, right = tuple(_payments(trade, market)), RightToday()
    if trade.right is not None:
        right = resolve_right(trade.right, legs, timeline, trade.exercised, spot_lag)
    option = right.option or right.used
    target = trade.target and replace(trade.target, leg=trade.counted_leg(trade.target))
    is_called = right.used is not None and not right.used.enters
    effective_time = option.exercises[0].effective_time if option else 0.0
    # A trade that is over needs none of its fixings.
    is_over = right.option is None and all(
        leg.has_paid(leg.first_switched(effective_time) if is_called else len(leg.periods))
        for leg in legs
    )
    if right.lapsed is not None and not is_over:
        warning = lapse_notice(
            trade, market, right.lapsed, partial(resolve_legs, spot_lag=spot_lag)
        )
        return replace(ended(trade.id, warning), payments=payments)
    is_over |= (
        right.used is not None and right.used.settlement != "physical" and effective_time <= 0
    )

    # b) The legs' flows. Legs that are entered begin at the first exercise.
    flows: list[Flow] = []
    may_end = bool(target or trade.knock_out or (option and not option.enters))
    for position, dated in enumerate(() if is_over else legs):
        with inside("legs", position):
            flows += dated.flows(
                dated.first_switched(effective_time) if option and option.enters else 0,
                keeps_past=target is not None and target.leg == position,
                may_end=may_end,
                accrues=option is not None and option.accrues,
            )
    extras = [flow for each in option.exercises for flow in each.flows] if option else []
    if not any(flow.payment > 0 for flow in (*flows, *extras)):
        warnings = () if payments or right.used else (RUN_OFF,)
        return replace(ended(trade.id, *warnings), payments=payments)

    # c) The barrier's observations.
    knock_out, barrier_observations = trade.knock_out, tuple[BarrierObservation, ...]()
    if knock_out is not None and not is_over:
        with inside("knock_out"):
            watched = _watched_leg(knock_out, legs)
            knock_out = with_steps_expanded(knock_out, watched.latest_starts, timeline)
            barrier_observations = tuple(_barrier_observations(knock_out, watched, market))
    # d) How far each term makes the trade reach.
    spans = [(leg.maturity, _maturity_field(legs, position)) for position, leg in enumerate(legs)]
    for flow in (each for each in (*flows, *extras) if each.leg is not None):
        field = (
            legs[flow.leg or 0].coupons[flow.period.number][1] if flow.period else ("payment_lag",)
        )
        field = ("redemption",) if flow.period and flow.kind == "principal" else field
        spans.append(
            (_reach(flow.rates, flow.payment - _PAYMENT_LAG), ("legs", flow.leg or 0, *field))
        )
    spans += [(flow.payment - _PAYMENT_LAG, ("right", "fee_lag")) for flow in extras]
    spans += [
        (_reach(observation.rates, 0.0), ("knock_out", "index"))
        for observation in barrier_observations
    ]
    # e) The contract, with any past exercise applied.
    contract = Contract(
        id=trade.id,
        flows=tuple(flows),
        payments=payments,
        option=option,
        target=target,
        knock_out=knock_out,
        barrier_observations=barrier_observations,
        spans=_furthest(spans),
        exact_digital=next(_exact_digitals(trade, legs), None),
        warnings=(*right.warnings, *finder.warnings),
    )
    on_par_yield = option.exercises if option and option.settlement == "par_yield" else ()
    if not all(entered(contract, each, market) for each in on_par_yield):
        detail = "needs a plain floating leg against a fixed one; use collateralised_price"
        raise InputError(detail, "right", "settlement")
    return after_exercise(contract, right.used.exercises[0], market) if right.used else contract


def _watched_leg(knock_out: KnockOut, legs: Sequence[DatedLeg]) -> DatedLeg:
    """The leg on whose dates the barrier is read.

    By default it is a structured leg, or any leg if there is none. All of those must have the same
    periods, but for rolls.
    """
    if knock_out.leg is not None:
        return legs[knock_out.leg]
    pool = [leg for leg in legs if leg.leg.role == Role.STRUCTURED] or legs
    first = min(pool, key=lambda leg: (-leg.leg.role, leg.latest_starts))
    for latest_starts in (leg.latest_starts for leg in pool):
        if len(latest_starts) != len(first.latest_starts) or not np.allclose(
            latest_starts, first.latest_starts, 0, USUAL_LEAD
        ):
            detail = "the legs have different periods; give the place of the one that it follows"
            raise InputError(detail, "leg")
    return first


def _maturity_field(legs: Sequence[DatedLeg], position: int) -> Field:
    return "legs", position, "maturity" if legs[position].leg.dates is None else "dates"


def _payments(trade: MultiLegTrade, market: Market) -> Iterator[Flow]:
    for position, payment in enumerate(trade.payments):
        with inside("payments", position, "date"):
            when = market.timeline.expiry(payment.date)
            time = market.timeline.years(when)
        if time > 0:
            cash_flow_row = CashFlowRow(payment_date=when)
            yield Flow(
                leg=None,
                kind="payment",
                payment=time,
                cash_flow_row=cash_flow_row,
                amount=payment.amount,
            )


def _barrier_observations(
    knock_out: KnockOut, leg: DatedLeg, market: Market
) -> Iterator[BarrierObservation]:
    first = 0
    if knock_out.start is not None:
        first = first_from(leg.latest_starts, knock_out.start, market.timeline, "start")
    if first == len(leg.periods):
        raise InputError("no period starts on or after this; give an earlier date", "start")
    for number, period in list(enumerate(leg.periods))[first:]:
        coupon_period, lag = leg.reader.coupon_period(number, period), knock_out.fixing_days
        if lag and coupon_period.days is None:
            raise InputError("needs a leg with dates, on a market with conventions", "fixing_days")
        with inside("index"):
            asked = [
                names.at_start(name, coupon_period, lag)
                for name in names.of_rates(knock_out.index).names
            ]
            rates = tuple(leg.reader.find(each, number, period)[0] for each in asked)
        yield BarrierObservation(
            effective_time=period.earliest_start, period=coupon_period, rates=rates
        )
        # Once a past fixing has ended the trade, no later one is needed.
        if all(isinstance(rate, float) for rate in rates) and not knock_out.survives(
            coupon_period, rates
        ):
            return


def _reach(rates: Sequence[Rate], least: float) -> float:
    """The last time that any of these rates runs to, or `least` if that is later."""
    ends = [rate.end for rate in rates if isinstance(rate, ForwardRate)]
    ends += [float(rate.fixed.end[-1]) for rate in rates if isinstance(rate, SwapSchedule)]
    return max([least, *ends])


def _furthest(spans: Sequence[tuple[float, Field]]) -> tuple[tuple[float, Field], ...]:
    furthest: dict[Field, float] = {}
    for time, field in spans:
        furthest[field] = max(time, furthest.get(field, time))
    return tuple((time, field) for field, time in furthest.items())


def _exact_digitals(trade: MultiLegTrade, legs: Sequence[DatedLeg]) -> Iterator[Field]:
    """The field of each `smoothing` that is 0."""
    parts: dict[Field, object] = {("target",): trade.target, ("knock_out",): trade.knock_out}
    for position, leg in enumerate(legs):
        parts |= {("legs", position, *field): coupon for coupon, field in leg.coupons}
    for field, part in parts.items():
        if getattr(part, "smoothing", None) == 0:
            yield (*field, "smoothing")


def as_short_form(
    trade: MultiLegTrade, market: Market, fields: dict[Field, Field], spot_lag: int = 0
) -> Contract:
    """The contract of a general trade that stands for a shorter term sheet.

    Errors and spans must name the short form's fields. So `fields` maps a prefix of the general
    trade's field to the short form's. A leg's field that it does not list loses its ("legs", n).
    """

    def renamed(field: Field) -> Field:
        for length in range(len(field), 0, -1):
            if field[:length] in fields:
                return (*fields[field[:length]], *field[length:])
        return field[2:] if field[:1] == ("legs",) else field

    try:
        contract = resolve_legs(trade, market, spot_lag)
    except InputError as error:
        raise InputError(error.detail, *renamed(error.field)) from None
    return replace(
        contract,
        spans=tuple((time, renamed(field)) for time, field in contract.spans),
        exact_digital=contract.exact_digital and renamed(contract.exact_digital),
    )
