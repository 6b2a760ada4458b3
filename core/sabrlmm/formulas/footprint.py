"""A trade's *footprint*: the vanilla options that would hedge it, on whose quotes its price rests.

Nothing is priced here, and a hedge has no size. The list serves the warnings, and the check that a
model's grid is fine enough. It follows from what the trade pays, so two ways to write one trade
have the same footprint.

- A cap, a floor or a digital in a coupon gives an option at its strike.
- A CMS rate gives swaptions at any strike, since they replicate its convexity.
- A floating rate that is paid early or late gives a caplet at the money.
- A barrier, a target, or a coupon that is not piecewise linear gives options at any strike.
- An option on two rates gives their spread.
- Each exercise date gives a swaption on the flows that it switches.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sabrlmm.formulas.spot_swaps import is_plain, spot_swaps
from sabrlmm.market import Market, SwapSchedule
from sabrlmm.market.rates import ForwardRate
from sabrlmm.products.contract import Contract, Flow, Rate
from sabrlmm.products.coupons.floating import Blend
from sabrlmm.products.shapes import (
    CapShape,
    CmsShape,
    Shape,
    SwaptionShape,
)
from sabrlmm.products.standard_swap import entered

SWAPTION, CAPLET, SPREAD = range(3)
ANY_STRIKE = math.nan
# A coupon that reads more rates than this, as a range does, is not searched for its strikes.
_FEW_RATES = 4
# Two rates make no spread if their lengths differ by at most this share, and at most half a year.
_SAME_LENGTH = 0.25
# A night's rate runs for up to this many years, over a weekend and its holidays.
_OVERNIGHT = 6.5 / 365
# Correlation matters to a swap's vol once its two ends' weights multiply to more than this.
_CROSS_WEIGHT = 0.1

# A rate that has yet to fix.
OpenRate = ForwardRate | SwapSchedule


class Hedge(NamedTuple):
    """An option that expires at `time`, on a rate of `length` years.

    A spread has a `shorter` rate too, and no strike. `reads_fixing` is true if a coupon, a barrier
    or a CMS option reads that rate's published fixing.
    """

    kind: int
    time: float
    length: float
    strike: float = ANY_STRIKE
    forward: float = math.nan
    shorter: float = math.nan
    reads_fixing: bool = False

    @property
    def offset(self) -> float:
        return self.strike - self.forward


def footprint(market: Market, trade: Contract) -> list[Hedge]:
    """The trade's hedges that expire after today."""
    hedges: list[Hedge] = []
    match trade:
        case SwaptionShape():
            swaption = trade.on(market)
            hedges = [_swaption(swaption.swap, swaption.strike, swaption.forward)]
        case CapShape():
            cap = trade.on(market)
            dates = cap.schedule
            times = (
                np.maximum(dates.start, (dates.end - dates.start) / 3)
                if cap.compounded
                else dates.fixing
            )
            rows = times, dates.end - dates.start, market.forward_rates(dates, cap.compounded)
            hedges = [Hedge(CAPLET, t, n, cap.strike, f) for t, n, f in np.transpose(rows).tolist()]
        case CmsShape():
            cms = trade.on(market)
            hedges = [*(_option(market, swap) for swap in cms.swaps), *_spreads(cms.swaps)]
            if len(cms.swaps) == 1:
                hedges.append(_swaption(cms.swaps[0], cms.strike, cms.forward))
        case _ if not isinstance(trade, Shape):
            hedges = [*_of_coupons(market, trade), *spreads_read(trade), *_of_right(market, trade)]
    return [hedge for hedge in hedges if hedge.time > 0.0]


def spreads_read(trade: Contract) -> Iterator[Hedge]:
    """The pairs of rates on whose correlation a contract's coupons and barriers depend."""
    if isinstance(trade, Shape):
        return
    is_switched = trade.option is not None or trade.has_triggers
    for flow in trade.flows:
        if len(rates := _open(flow.rates)) < 2 or isinstance(flow.coupon, Blend):
            continue
        shape = None if is_switched or len(rates) > _FEW_RATES else flow.shape
        if shape is None or any(len(direction) > 1 for direction, _ in shape.kinks):
            yield from _spreads(rates)
    for observation in trade.barrier_observations:
        yield from _spreads(_open(observation.rates))


def _open(rates: Sequence[Rate]) -> list[OpenRate]:
    return [rate for rate in rates if isinstance(rate, OpenRate)]


def _span(rate: OpenRate) -> tuple[float, float]:
    """When its option expires, and its length."""
    if isinstance(rate, SwapSchedule):
        return rate.expiry, float(rate.fixed.end[-1] - rate.fixed.start[0])
    length = rate.end - rate.start
    return max(rate.start, length / 3) if rate.compounded else rate.known, length


def _swaption(swap: SwapSchedule, strike: float = ANY_STRIKE, forward: float = math.nan) -> Hedge:
    return Hedge(SWAPTION, *_span(swap), strike, forward)


def _option(market: Market, rate: OpenRate, strike: float | None = ANY_STRIKE) -> Hedge:
    """The swaption or the caplet on a rate that the trade reads. A `strike` of None is ATM."""
    is_swap, forward = isinstance(rate, SwapSchedule), math.nan
    if strike is not ANY_STRIKE and isinstance(rate, SwapSchedule):
        forward = market.forward(rate)
    elif strike is not ANY_STRIKE and isinstance(rate, ForwardRate):
        forward = rate.project(market.index_curve(rate.index))[0]
    strike = forward if strike is None else strike
    return Hedge(SWAPTION if is_swap else CAPLET, *_span(rate), strike, forward, reads_fixing=True)


def _spreads(rates: Sequence[OpenRate]) -> Iterator[Hedge]:
    """The spreads between rates of different lengths.

    Among a few rates, any two may pair. Among many, as in a range accrual, only those of one day
    do.
    """
    groups: dict[float, set[tuple[float, float]]] = defaultdict(set)
    for time, length in map(_span, rates):
        groups[time if len(rates) > _FEW_RATES else 0.0].add((length, time))
    for group in groups.values():
        for (short, first), (long, second) in combinations(sorted(group), 2):
            if long > _OVERNIGHT and (short < (1.0 - _SAME_LENGTH) * long or long - short > 0.5):
                yield Hedge(SPREAD, max(first, second), long, shorter=short)


def _of_coupons(market: Market, contract: Contract) -> Iterator[Hedge]:
    counted = contract.target.leg if contract.target else None
    for flow in contract.flows:
        if flow.line is None or flow.leg == counted:
            yield from _of_flow(market, flow, is_counted=flow.leg == counted)
    for observation in contract.barrier_observations:
        yield from (_option(market, rate) for rate in _open(observation.rates))


def _of_flow(market: Market, flow: Flow, is_counted: bool) -> Iterator[Hedge]:
    """One coupon's hedges. It `is_counted` if it adds to a target."""
    rates = _open(flow.rates)
    shape = None if len(rates) > _FEW_RATES else flow.shape
    for rate in rates:
        # A swap rate's convexity is replicated at every strike, and a late payment's at the money.
        if shape is None or is_counted or isinstance(rate, SwapSchedule):
            yield _option(market, rate)
        elif not flow.is_on_time(rate):
            yield _option(market, rate, None)
    for direction, strike in shape.kinks if shape else ():
        for rate in _open([flow.rates[position] for position, _ in direction]):
            yield _option(market, rate, strike if len(direction) == 1 else ANY_STRIKE)


def _of_right(market: Market, contract: Contract) -> Iterator[Hedge]:
    """For each exercise, a swaption on what it switches.

    A mid-curve or amortising swap gives the quoted swaps that weigh most in it, and may give the
    spread between two of them.
    """
    exercises = contract.option.exercises if contract.option else ()
    is_linear = not contract.has_triggers and all(f.line is not None for f in contract.flows)
    for exercise in exercises:
        time = exercise.decision
        if (terms := entered(contract, exercise, market) if is_linear else None) is None:
            yield Hedge(SWAPTION, time, contract.maturity - time)
        elif is_plain(terms.swap):
            yield _swaption(terms.swap, terms.strike, terms.forward)
        else:
            tenors, weights = spot_swaps(market, terms.swap)
            for tenor in tenors[np.abs(weights) > _CROSS_WEIGHT * np.abs(weights).max()].tolist():
                yield Hedge(SWAPTION, time, tenor, terms.strike, terms.forward)
            if abs(weights[-1]) * np.abs(weights[:-1]).sum() > _CROSS_WEIGHT:
                shorter = tenors[np.abs(weights[:-1]).argmax()]
                yield Hedge(SPREAD, time, float(tenors[-1]), shorter=float(shorter))
