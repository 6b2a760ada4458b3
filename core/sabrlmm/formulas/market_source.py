"""A market's quotes as the source of a formula's vols, with no model between.

- A swaption's vol is interpolated in the cube, by `quoted_cube`. It is scaled if the swap's fixed
  leg has another period or day count than the quoted one's.
- A mid-curve or amortising swap is a weighted sum of quoted swaps, by `spot_swaps`.
- Caplet vols are stripped from the cap quotes, by `quoted_caps`. With none, they are the cube's.
- A CMS rate is replicated with swaptions, by `replication`, on a curve that moves in parallel.
- A spread joins two CMS rates with the `copula`, at the correlation of `quoted_spreads`, and is
  stretched to its ATM vol: vol^2 = long^2 + short^2 - 2 rho long short.

See docs/model.md, "Prices from the market".
"""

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

# An interpolated vol is floored at this share of its ATM vol. It can fall that far where it borrows
# a steep smile from a node whose ATM vol is higher.
_LEAST_SHARE_OF_ATM = 0.05


class Bump(NamedTuple):
    """Adds `size * offset ** power` to a node's vols, or `size` to a spread's correlation."""

    node: Node
    size: float
    power: int = 0


@dataclass(frozen=True, kw_only=True, eq=False)
class MarketSmile:
    """The cube's smile at one expiry and tenor.

    The swap's rate moves by `scale` times the quoted swap's, as where it has another fixed period
    or day count. So vol(offset) = scale x the cube's vol(offset / scale).
    """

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
    """The smile of a weighted sum of swap rates, S = sum of w_k S_k.

        vol(offset)^2 = sum over j and k of w_j w_k rho_jk vol_j(b_j offset) vol_k(b_k offset)

    b_k = cov(S_k, S) / var(S), at ATM vols. So each part's vol is read at the level that it is
    expected to reach if S reaches the strike.
    """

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
    """Vols from the quotes of `quotes_of`, on the curves of `market`.

    The two are one market, except for a delta, which moves only the curves. `bump` moves one node,
    for a vega. `touched` gathers the nodes that prices have read, which are those with any vega.
    """

    def __init__(
        self,
        market: Market,
        quotes_of: Market | None = None,
        bump: Bump | None = None,
        spreads: Sequence[SpreadNode] | None = None,
    ) -> None:
        """`spreads` stand in for the market's own, while `spread_smiles` is working those out."""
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
        """What any bump adds to this node at each offset. Marks the node as touched."""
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
        """The interpolated ATM vol plus the interpolated smile, at offsets from the forward."""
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
        # a) A swap that is not of the quoted kind is a sum of those that are.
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
        # b) Refuse to interpolate across a node that had no usable quote.
        for suspect in self._vols.suspect_nodes:
            if suspect.is_lost and suspect.reaches(swap.expiry, tenor):
                raise ComputationError(
                    f"this rests on a node with no usable quote ({suspect.notice.detail})"
                )
        # c) Scale from the fixed leg of the node that weighs most to this swap's.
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
        """The swap rate's distribution, with an annuity mapping from parallel moves of the curve.

        A move of x multiplies a bond that has t years left at expiry by exp(-x t). With `drifts`,
        each bond is also scaled so that it keeps about its forward price on average.
        """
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
        """The usual timing adjustment, at the caplet's ATM vol: var(L) d / (1 + accrual L).

        d is the accrual from the payment to the rate's end, and is negative for a late payment.
        """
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
        """The quoted smiles' ratios at this moneyness, weighted as their correlations would be.

        The moneyness changes sign for a quote whose two rates are in the other order.
        """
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
        """The weighted mean of the nodes' correlations, with any bump."""
        total = 0.0
        for node, share in shares.items():
            correlation = node.quote.correlation
            if correlation is None:  # quoted as a vol, which stays as swaptions are bumped
                long, short = (self._atm_vol(node.expiry, tenor) for tenor in node.tenors)
                correlation = implied_correlation(long, short, node.vol)
            total += share * (correlation + float(self._bump_to(node, np.zeros(1))[0]))
        return total


def _tenor(swap: SwapSchedule) -> float:
    """Its length, rounded to whole months as it is quoted. Rolls and leap days add a few days."""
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
    """The slope of a par rate in the continuously compounded rate over one fixed period."""
    accrual_a_year = float(swap.fixed.accrual.sum() / (swap.fixed.end[-1] - swap.fixed.start[0]))
    return _mean_notional(swap) / accrual_a_year + _period(swap) * forward
