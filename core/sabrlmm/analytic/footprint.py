"""The vanilla options that would hedge a trade, and so whose quotes its price rests on."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sabrlmm import products as p
from sabrlmm._arrays import FloatArray
from sabrlmm.analytic.settled import Settled
from sabrlmm.market import Market, Schedule, SwapSchedule
from sabrlmm.market.rates import ForwardRate
from sabrlmm.products.contract import Contract
from sabrlmm.products.standard_swap import entered

SWAPTION, CAP, SPREAD = range(3)
ANY_STRIKE = math.nan


class Need(NamedTuple):
    """A swaption's expiry, tenor and strike offset; a cap's maturity, period and strike; or a
    spread's expiry and its longer and shorter tenor."""

    kind: int
    time: float
    length: float
    detail: float


def footprint(market: Market, trade: Settled, *, has_caps: bool) -> list[Need]:
    """Caplets rest on cap quotes if there are any, and otherwise on the shortest swaptions."""
    needs: list[Need] = []
    match trade:
        case p.Swaption():
            swaption = trade.resolve(market)
            needs = [_swaption(swaption.swap, swaption.strike - swaption.forward)]
        case p.CapFloor():
            cap = trade.resolve(market)
            schedule = cap.schedule if cap.compounded else cap.schedule[cap.schedule.fixing > 0.0]
            forwards = market.forward_rates(schedule, cap.compounded)
            needs = _caplets(schedule.start, schedule.end, cap.strike, forwards, has_caps)
        case p.CmsOption() | p.CmsSpreadOption():
            cms = trade.resolve(market)
            needs = list(_swap_rates(cms.swaps))
            needs += [_swaption(s, cms.strike - cms.forward) for s in cms.swaps if len(needs) == 1]
        case Contract():
            needs = list(_contract(market, trade, has_caps))
    return [need for need in needs if need.time > 0.0]


def _length(schedule: Schedule) -> float:
    return float(schedule.end[-1] - schedule.start[0])


def _swaption(swap: SwapSchedule, offset: float) -> Need:
    return Need(SWAPTION, swap.expiry, _length(swap.fixed), offset)


def _swap_rates(swaps: Sequence[SwapSchedule]) -> Iterator[Need]:
    """A CMS rate is replicated with swaptions at every strike."""
    tenors: dict[float, set[float]] = defaultdict(set)
    for swap in swaps:
        tenors[swap.expiry].add(_length(swap.fixed))
        yield _swaption(swap, ANY_STRIKE)
    for expiry, own in tenors.items():
        yield from (
            Need(SPREAD, expiry, long, short) for short, long in combinations(sorted(own), 2)
        )


def _caplets(
    starts: FloatArray, ends: FloatArray, strike: float, forwards: FloatArray, has_caps: bool
) -> list[Need]:
    if not len(starts):
        return []
    period = float(np.mean(ends - starts))
    if has_caps:  # it is the cap to its end, less any to its start
        caps = [ends.max(), *[starts.min()] * bool(starts.min() > 1.5 * period)]
        return [Need(CAP, float(end), period, strike) for end in caps]
    return [Need(SWAPTION, t, period, strike - f) for t, f in zip(starts, forwards, strict=True)]


def _contract(market: Market, contract: Contract, has_caps: bool) -> Iterator[Need]:
    counted = contract.target and contract.target.leg
    flows = [f for f in contract.flows if f.line is None or f.leg == counted]
    groups = [flow.rates for flow in flows] + [check.rates for check in contract.checks]
    for rates in groups:
        yield from _swap_rates([rate for rate in rates if isinstance(rate, SwapSchedule)])
    spans = [(r.start, r.end) for rates in groups for r in rates if isinstance(r, ForwardRate)]
    starts, ends = np.reshape(spans, (-1, 2)).T
    yield from _caplets(starts, ends, ANY_STRIKE, np.zeros(len(starts)), has_caps)
    for exercise in contract.option.exercises if contract.option else ():
        if (swap := None if flows else entered(contract, exercise, market)) is not None:
            yield _swaption(swap.swap, swap.strike - swap.forward)
        else:
            yield Need(
                SWAPTION, exercise.decision, contract.maturity - exercise.decision, ANY_STRIKE
            )
