"""The vanilla options that would hedge a trade, and so whose quotes its price rests on."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

from sabrlmm import products as p
from sabrlmm.market import Market, Schedule, SwapSchedule
from sabrlmm.products.structured import ResolvedStructure

SWAPTION, CAP, SPREAD = range(3)
ANY_STRIKE = math.nan


class Need(NamedTuple):
    """A swaption's expiry, tenor and strike offset; a cap's maturity, period and strike; or a
    spread's expiry and its longer and shorter tenor."""

    kind: int
    time: float
    length: float
    detail: float


def footprint(market: Market, trade: p.Trade, *, has_caps: bool) -> list[Need]:
    """Caplets rest on cap quotes if there are any, and otherwise on the shortest swaptions."""
    needs: list[Need] = []
    match trade:
        case p.Swaption():
            swaption = trade.resolve(market)
            needs = [_swaption(swaption.swap, swaption.strike - swaption.forward)]
        case p.BermudanSwaption():
            bermudan = trade.resolve(market)
            needs = [_swaption(s, bermudan.strike - market.forward(s)) for s in bermudan.swaps]
        case p.CapFloor():
            cap = trade.resolve(market)
            needs = _caplets(market, cap.schedule, cap.strike, has_caps)
        case p.CmsOption() | p.CmsSpreadOption():
            cms = trade.resolve(market)
            needs = list(_swap_rates(cms.expiry, [_length(swap.fixed) for swap in cms.swaps]))
            needs += [_swaption(s, cms.strike - cms.forward) for s in cms.swaps if len(needs) == 1]
        case p.StructuredSwap():
            needs = list(_structure(market, trade.coupon, trade.resolve(market), has_caps))
    return [need for need in needs if need.time > 0.0]


def _length(schedule: Schedule) -> float:
    return float(schedule.end[-1] - schedule.start[0])


def _swaption(swap: SwapSchedule, offset: float) -> Need:
    return Need(SWAPTION, swap.expiry, _length(swap.fixed), offset)


def _swap_rates(expiry: float, tenors: Sequence[float]) -> Iterator[Need]:
    """A CMS rate is replicated with swaptions at every strike."""
    yield from (Need(SWAPTION, expiry, tenor, ANY_STRIKE) for tenor in tenors)
    for short, long in combinations(sorted(set(tenors)), 2):
        yield Need(SPREAD, expiry, long, short)


def _caplets(market: Market, schedule: Schedule, strike: float, has_caps: bool) -> list[Need]:
    schedule = schedule[schedule.fixing > 0.0] if not market.compounded else schedule.unpaid()
    if not len(schedule):
        return []
    period = _length(schedule) / len(schedule)
    if has_caps:  # it is the cap to its end, less any to its start
        ends = [schedule.end[-1], *schedule.start[:1][schedule.start[:1] > 1.5 * period]]
        return [Need(CAP, float(end), period, strike) for end in ends]
    schedule = schedule[schedule.fixing > 0.0]
    offsets = strike - market.forward_rates(schedule)
    return [Need(SWAPTION, t, period, x) for t, x in zip(schedule.fixing, offsets, strict=True)]


def _structure(
    market: Market, coupon: p.Coupon, terms: ResolvedStructure, has_caps: bool
) -> Iterator[Need]:
    reads_index = False
    for period in terms.periods:
        tenors: dict[float, list[float]] = {}
        for index in coupon.indices(period):
            if isinstance(index, p.SwapIndex):
                tenors.setdefault(market.time(index.time), []).append(market.years(index.tenor))
            else:
                reads_index = True
        for expiry, own in tenors.items():
            yield from _swap_rates(expiry, own)
    is_linear = isinstance(coupon, p.FloatingCoupon) and coupon.cap is coupon.floor is None
    if reads_index and not is_linear:
        yield from _caplets(market, terms.index_schedule, ANY_STRIKE, has_caps)
    for time in terms.calls.decision.tolist() if terms.calls else ():
        yield Need(SWAPTION, time, float(terms.schedule.end[-1]) - time, ANY_STRIKE)
