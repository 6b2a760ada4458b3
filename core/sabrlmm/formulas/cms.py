"""Options on CMS rates and on spreads between them."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.errors import Notice
from sabrlmm.formulas.copula import SpreadDistribution
from sabrlmm.formulas.replication import CmsDistribution
from sabrlmm.formulas.result import NO_LOGNORMAL_VOL, Price
from sabrlmm.formulas.source import Source, Swaps
from sabrlmm.market import SwapSchedule
from sabrlmm.options.vanilla import convert_vol, time_value, vol_from_time_value
from sabrlmm.products import CMS_TAIL
from sabrlmm.products.shapes import (
    CmsShape,
    ResolvedCms,
)

_TAILS = CMS_TAIL, CMS_TAIL / 2
_PAPER_FORMULA = Notice(
    code="atm_formula",
    detail="the paper's formula uses one vol at every strike, and overstates it as nu^2 T grows; "
    'use formula "smile" to agree with the simulation',
)


class CmsPricer:
    """Prices the CMS trades of one batch. Strikes on one underlying share its distribution."""

    def __init__(self, source: Source[Any]) -> None:
        self._source, self.market = source, source.market
        self.distribution = lru_cache(maxsize=1024)(source.cms_distribution)
        self._spread_distributions = lru_cache(maxsize=64)(
            partial(_spread_distributions, source, self.distribution)
        )

    def resolve(self, trade: CmsShape) -> ResolvedCms:
        """The checked terms, with any `strike_offset` counted from the mean, convexity and all."""
        terms = trade.on(self.market)
        self._source.require_within(terms.spans)
        if trade.is_struck or terms.expiry <= 0:
            return terms
        return replace(terms, strike=trade.sheet.strike_at(self.mean(terms.swaps, terms.payment)))

    def mean(self, swaps: Swaps, payment: float, tail: float = CMS_TAIL) -> float:
        """Of the first swap's rate less any second's, under the payment's measure."""
        first, *others = (self.distribution(swap, payment).mean(tail) for swap in swaps)
        return first - sum(others)

    def normal_vols(self, swaps: Swaps, payment: float, offsets: FloatArray) -> FloatArray:
        """The smile of a spread, at offsets from its mean."""
        ratios = [self._source.spread_ratio(swaps, x) for x in offsets.tolist()]
        return np.asarray(ratios * self.copula_vols(swaps, payment, offsets))

    def copula_vols(self, swaps: Swaps, payment: float, offsets: FloatArray) -> FloatArray:
        """The same, before the source corrects it."""
        distribution = self._spread_distributions(swaps, payment)[CMS_TAIL]
        values = [
            max(distribution.option(distribution.mean + x, 1.0 if x > 0 else -1.0), 0.0)
            for x in offsets
        ]
        return vol_from_time_value(
            distribution.mean, distribution.mean + offsets, swaps[0].expiry, values
        )

    def price(self, trade: CmsShape) -> Price:
        source, terms, single = self._source, self.resolve(trade), len(trade.tenors) == 1
        discount = float(source.market.discount_curve.discount(terms.payment))
        paper = trade.by_paper

        (mean, value), _ = by_tail = [self._mean_and_time_value(terms, t, paper) for t in _TAILS]
        pv, shortened = (
            trade.notional * discount * (max(terms.sign * (rate - terms.strike), 0.0) + extra)
            for rate, extra in by_tail
        )
        expiry = max(terms.expiry, 0.0)
        vol = float(vol_from_time_value(mean, terms.strike, expiry, value))
        lognormal_vol = float(convert_vol(mean, terms.strike, expiry, vol, to="lognormal"))
        has_lognormal = single and not math.isnan(lognormal_vol)

        warnings = [_PAPER_FORMULA] if paper else []
        if single and not has_lognormal:
            warnings.append(NO_LOGNORMAL_VOL)
        return Price(
            id=trade.id,
            pv=pv,
            forward=mean,
            annuity=discount,
            strike=terms.strike,
            normal_vol=vol,
            lognormal_vol=lognormal_vol if has_lognormal else None,
            convexity=mean - terms.forward,
            tail_sensitivity=shortened - pv,
            warnings=tuple(warnings),
        )

    def _mean_and_time_value(
        self, terms: ResolvedCms, tail: float, paper: bool
    ) -> tuple[float, float]:
        """The rate's mean under the payment measure, and the option out of the money from there."""
        if terms.expiry <= 0:
            return terms.forward, 0.0
        mean = self.mean(terms.swaps, terms.payment, tail)
        if paper:
            vol = self._source.spread_atm_vol(terms.swaps)
            return mean, float(time_value(mean, terms.strike, terms.expiry, vol))
        return mean, self.time_value(terms.swaps, terms.payment, terms.strike, tail)

    def time_value(
        self, swaps: Swaps, payment: float, strike: float, tail: float, gearing: float = 1.0
    ) -> float:
        """Of an option on one swap rate, or on the first less `gearing` times the second."""
        if len(swaps) == 1:
            single = self.distribution(swaps[0], payment)
            return max(
                single.option(strike, 1.0 if strike > single.mean(tail) else -1.0, tail), 0.0
            )
        distribution, expiry = self._spread_distributions(swaps, payment)[tail], swaps[0].expiry
        distribution = distribution if gearing == 1.0 else replace(distribution, gearing=gearing)
        value = max(distribution.option(strike, 1.0 if strike > distribution.mean else -1.0), 0.0)
        # The correction is measured on the plain spread, and fades as the gearing departs from it.
        nearness = max(1.0 - abs(1.0 - gearing), 0.0)
        if (
            ratio := self._source.spread_ratio(swaps, strike - distribution.mean) ** nearness
        ) == 1.0:
            return value
        vol = ratio * vol_from_time_value(distribution.mean, strike, expiry, value)
        return float(time_value(distribution.mean, strike, expiry, vol))


def _spread_distributions(
    source: Source[Any],
    cms_distribution: Callable[[SwapSchedule, float], CmsDistribution],
    swaps: Swaps,
    payment: float,
) -> dict[float, SpreadDistribution]:
    distributions = tuple(cms_distribution(swap, payment) for swap in swaps)
    return dict(zip(_TAILS, source.spread_distributions(swaps, distributions, _TAILS), strict=True))
