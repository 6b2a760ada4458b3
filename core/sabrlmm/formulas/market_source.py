"""A market's quotes as the source of a formula's vols, with no model between."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sabrlmm._arrays import FloatArray
from sabrlmm.errors import ComputationError
from sabrlmm.formulas.cap_quotes import CapNode
from sabrlmm.formulas.caplets import Caplets
from sabrlmm.formulas.copula import SpreadDistribution, join, log_vol_spread, stretched_to
from sabrlmm.formulas.market_vols import MarketVols
from sabrlmm.formulas.quoted_caps import caplet_vols
from sabrlmm.formulas.quoted_cube import QuotedCube
from sabrlmm.formulas.quoted_spreads import (
    Pair,
    correlation_terms,
    scaled_correlation,
    smile_ratio,
)
from sabrlmm.formulas.replication import (
    CmsDistribution,
    RateSmile,
    annuity_map,
    atm_deviation,
    strike_offsets,
)
from sabrlmm.formulas.source import Source, Swaps
from sabrlmm.formulas.spot_swaps import is_plain, spot_swaps
from sabrlmm.market import Market, SwapSchedule
from sabrlmm.market.cube import CubeNode
from sabrlmm.market.spreads import SpreadNode, implied_correlation, spread_vol
from sabrlmm.model.bond_portfolios import swap_rate, zero_bonds
from sabrlmm.options.vanilla import time_value
from sabrlmm.products.shapes import ResolvedCap

Node = CubeNode | CapNode | SpreadNode

# Where a smile falls steeply from a node with a higher ATM vol, it stops at this share of its own.
_LEAST_SHARE_OF_ATM = 0.05


class Bump(NamedTuple):
    """Adds `size * offset ** power` to a node's vols, or `size` to a spread's correlation."""

    node: Node
    size: float
    power: int = 0


@dataclass(frozen=True, kw_only=True, eq=False)
class MarketSmile:
    """`scale` turns the vol of the quoted kind of rate into that of one which compounds less or
    more often, or on another day count."""

    source: "MarketSource"
    forward: float
    expiry: float
    tenor: float
    scale: float

    def normal_vols(self, strikes: ArrayLike) -> FloatArray:
        offsets = np.atleast_1d(np.asarray(strikes, dtype=np.float64)) - self.forward
        return self.scale * self.source.cube_vols(self.expiry, self.tenor, offsets / self.scale)


@dataclass(frozen=True, kw_only=True, eq=False)
class SumOfSmiles:
    """That of a weighted sum of rates. At each strike, a part has the vol of the level that it is
    expected to have moved to."""

    forward: float
    expiry: float
    tenor: float
    parts: Sequence[RateSmile]
    weights: FloatArray
    correlations: FloatArray

    def normal_vols(self, strikes: ArrayLike) -> FloatArray:
        offsets = np.atleast_1d(np.asarray(strikes, dtype=np.float64)) - self.forward
        at_the_money = np.concatenate([part.normal_vols(part.forward) for part in self.parts])
        covariances = at_the_money * (self.correlations @ (self.weights * at_the_money))
        if not (variance := self.weights @ covariances) > 0.0:
            raise ComputationError(
                "the market's correlations give this swap no vol; price it on a model"
            )
        pairs = zip(self.parts, covariances / variance, strict=True)
        vols = np.array([part.normal_vols(part.forward + x * offsets) for part, x in pairs])
        vols *= self.weights[:, None]
        variances = np.sum(vols * (self.correlations @ vols), axis=0)
        return np.asarray(np.sqrt(np.maximum(variances, _LEAST_SHARE_OF_ATM**2 * variance)))


class MarketSource(Source[RateSmile]):
    """`market` gives the curves, and `quotes_of` the vols: for a delta, only the first is moved.

    `touched` gathers the nodes that prices have read, which are those with any vega.
    """

    def __init__(
        self,
        market: Market,
        quotes_of: Market | None = None,
        bump: Bump | None = None,
        spreads: Sequence[SpreadNode] | None = None,
    ) -> None:
        """Any `spreads` stand in for the market's own, while those are being worked out."""
        self._given_spreads = spreads
        self.market, self._quotes_of, self._bump = market, quotes_of or market, bump
        self.touched: set[Node] = set()

    @cached_property
    def _vols(self) -> MarketVols:
        return MarketVols.of(self._quotes_of)

    @property
    def _spreads(self) -> Sequence[SpreadNode]:
        return self._vols.spreads if self._given_spreads is None else self._given_spreads

    def _bump_to(self, node: Node, offsets: FloatArray) -> FloatArray:
        self.touched.add(node)
        if self._bump is None or self._bump.node is not node:
            return np.zeros(len(offsets))
        return self._bump.size * offsets**self._bump.power

    @cached_property
    def _cube(self) -> QuotedCube:
        node = self._bump and self._bump.node
        if isinstance(node, CubeNode):
            return self._vols.cube.bumped(node, self._bump_to(node, node.offsets))
        return self._vols.cube

    def cube_vols(self, expiry: float, tenor: float, offsets: FloatArray) -> FloatArray:
        cube = self._cube
        level, shape = cube.level(expiry, tenor), cube.shape(expiry, tenor) if offsets.any() else {}
        self.touched.update(level, shape)
        atm_vol = sum(share * cube.atm_vol(node) for node, share in level.items())
        vols, offsets = np.full(len(offsets), atm_vol), offsets * cube.flattening(expiry)
        for node, share in shape.items():
            vols += share * cube.over_atm(node, offsets)
        return np.asarray(np.maximum(vols, _LEAST_SHARE_OF_ATM * atm_vol))

    def _atm_vol(self, expiry: float, tenor: float) -> float:
        return float(self.cube_vols(expiry, tenor, np.zeros(1))[0])

    def smile(self, swap: SwapSchedule) -> RateSmile:
        tenor, forward = _tenor(swap), self.market.forward(swap)
        if not is_plain(swap):
            tenors, weights = spot_swaps(self.market, swap)
            correlations = np.eye(len(tenors))
            for i, j in combinations(range(len(tenors)), 2):
                pair = float(tenors[j]), float(tenors[i])
                correlations[i, j] = correlations[j, i] = self._correlation(swap.expiry, pair)
            parts = [self.smile(self.market.swap_schedule(swap.expiry, x)) for x in tenors.tolist()]
            return SumOfSmiles(
                forward=forward,
                expiry=swap.expiry,
                tenor=tenor,
                parts=parts,
                weights=weights,
                correlations=correlations,
            )
        for suspect in self._vols.suspect_nodes:
            if suspect.is_lost and suspect.reaches(swap.expiry, tenor):
                raise ComputationError(
                    f"this rests on a node with no usable quote ({suspect.notice.detail})"
                )
        shares = self._vols.cube.level(swap.expiry, tenor)
        quoted = max(shares, key=lambda node: shares[node]).swap
        scale = _mean_notional(swap) * swap.day_count_ratio
        if abs(_period(swap) / _period(quoted) - 1.0) >= 0.25:
            scale = _slope_in_zero_rate(swap, forward) / _slope_in_zero_rate(quoted, forward)
        return MarketSmile(
            source=self, forward=forward, expiry=swap.expiry, tenor=tenor, scale=scale
        )

    def normal_vols(self, smiles: Sequence[RateSmile], offsets: FloatArray) -> FloatArray:
        pairs = zip(smiles, offsets.tolist(), strict=True)
        return np.concatenate([smile.normal_vols(smile.forward + x) for smile, x in pairs])

    def caplet_values(self, caplets: Caplets, terms: ResolvedCap) -> FloatArray:
        if not len(caplets.weights):
            return np.zeros(0)
        if self._vols.caps:
            vols = caplet_vols(
                self.market, self._vols.caps, caplets.periods, terms.strike, self._cap_vols
            )
        else:
            swaps = [caplets.swap(*each) for each in enumerate(caplets.expiries.tolist())]
            offsets = caplets.strikes - caplets.forwards
            vols = self.normal_vols([self.smile(swap) for swap in swaps], offsets)
        return time_value(caplets.forwards, caplets.strikes, caplets.expiries, vols)

    def cms_distribution(self, swap: SwapSchedule, payment: float) -> CmsDistribution:
        return self._distribution(swap, payment, drifts=False)

    def cash_settled_distribution(self, swap: SwapSchedule, payment: float) -> CmsDistribution:
        return self._distribution(swap, payment, drifts=True)

    def _distribution(self, swap: SwapSchedule, payment: float, drifts: bool) -> CmsDistribution:
        """Its annuity map moves the whole curve in parallel."""
        smile, rate = self.smile(swap), swap_rate(self.market, swap)
        deviation, moved = atm_deviation(smile), []
        offsets = strike_offsets(deviation)
        for portfolio in (rate.floating, rate.annuity, zero_bonds(self.market, payment)):
            lives = portfolio.times - swap.expiry
            drift = 0.5 * (deviation / (1.0 + rate.forward) * lives) ** 2 if drifts else 0.0
            moved.append(np.exp(-np.outer(offsets, lives) - drift) @ portfolio.values)
        return CmsDistribution.of(
            smile, offsets, annuity_map(np.array(moved), rate.forward, offsets)
        )

    def timing(self, period: SwapSchedule, payment: float) -> float:
        """The market's own formula, at the caplet's ATM vol: var(L) d / (1 + accrual L), where d is
        the accrual from the payment to the rate's end. That is negative for a late payment."""
        dates, forward = period.fixed, self.market.forward(period)
        early = float((dates.end[0] - payment) / (dates.end[0] - dates.start[0]))
        if self._vols.caps:
            vol = caplet_vols(self.market, self._vols.caps, dates, forward, self._cap_vols)[0]
        else:
            vol = self.smile(period).normal_vols(forward)[0]
        accrual = float(dates.accrual[0])
        return float(early * vol**2 * period.expiry * accrual / (1.0 + accrual * forward))

    def _cap_vols(self, node: CapNode) -> FloatArray:
        return node.normal_vols - node.excess + self._bump_to(node, node.offsets)

    def spread_distributions(
        self, swaps: Swaps, distributions: Sequence[CmsDistribution], tails: Sequence[float]
    ) -> list[SpreadDistribution]:
        cube, expiry, pair = self._cube, swaps[0].expiry, _pair(swaps)
        nu = sum(share * cube.nu(node) for node, share in cube.shape(expiry, pair[0]).items())
        spreads = join(
            distributions[0],
            distributions[1],
            correlation=self._correlation(expiry, pair),
            log_vol_spread=log_vol_spread(nu * cube.flattening(expiry), expiry),
            tails=tails,
        )
        return stretched_to(spreads, float(time_value(0, 0, expiry, self.spread_atm_vol(swaps))))

    def spread_ratio(self, swaps: Swaps, offset: float) -> float:
        """Between expiries and pairs, a smile is shared out as correlation is."""
        expiry, is_usual = swaps[0].expiry, _tenor(swaps[0]) > _tenor(swaps[1])
        if not (smiles := [node for node in self._spreads if node.ratios]):
            return 1.0
        moneyness = offset / max(self.spread_atm_vol(swaps) * math.sqrt(expiry), 1e-300)
        return sum(
            share
            * smile_ratio(node, moneyness if (node.tenors == node.pair) == is_usual else -moneyness)
            for node, share in correlation_terms(smiles, expiry, _pair(swaps))[0].items()
        )

    def spread_atm_vol(self, swaps: Swaps) -> float:
        long, short = (float(s.normal_vols(s.forward)[0]) for s in map(self.smile, swaps))
        return spread_vol(long, short, self._correlation(swaps[0].expiry, _pair(swaps)))

    def _correlation(self, expiry: float, pair: Pair) -> float:
        shares, factor = correlation_terms(self._spreads, expiry, pair)
        return scaled_correlation(self._quoted_correlation(shares) if shares else None, factor)

    def _quoted_correlation(self, shares: Mapping[SpreadNode, float]) -> float:
        total = 0.0
        for node, share in shares.items():
            correlation = node.quote.correlation
            if correlation is None:  # its vol is what stays when a swaption's is bumped
                long, short = (self._atm_vol(node.expiry, tenor) for tenor in node.tenors)
                correlation = implied_correlation(long, short, node.vol)
            total += share * (correlation + float(self._bump_to(node, np.zeros(1))[0]))
        return total


def _tenor(swap: SwapSchedule) -> float:
    """In whole months, as it is quoted: rolls and leap days make it a few days longer."""
    years = float(swap.fixed.end[-1] - swap.fixed.start[0])
    return round(12.0 * years) / 12.0 or years


def _mean_notional(swap: SwapSchedule) -> float:
    if isinstance(swap.notionals, float):
        return 1.0
    return float(np.average(swap.notionals, weights=swap.floating.accrual))


def _pair(swaps: Swaps) -> Pair:
    return max(map(_tenor, swaps)), min(map(_tenor, swaps))


def _period(swap: SwapSchedule) -> float:
    return float((swap.fixed.end - swap.fixed.start).max())


def _slope_in_zero_rate(swap: SwapSchedule, forward: float) -> float:
    """How far a par rate moves with the continuous rate over one of its periods."""
    accrual_a_year = float(swap.fixed.accrual.sum() / (swap.fixed.end[-1] - swap.fixed.start[0]))
    return _mean_notional(swap) / accrual_a_year + _period(swap) * forward
