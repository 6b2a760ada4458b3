"""A model as the source of a formula's vols.

A swap rate's smile is the SABR smile that the model maps it to, and a caplet is a swap of one
period. A CMS rate is replicated on that smile. For its annuity mapping, each forward rate L_i moves
by its regression on the swap rate S:

    dL_i = b_i dS,    b_i = cov(L_i, S) / var(S)

The bond that matures at the end of period j, over its forward price, is then

    product over i <= j of 1 / (1 + dL_i delta_i / (1 + delta_i L_i))

A model's `cms_corrections`, if it has any, scale CMS convexities and spread vols. See
docs/model.md, "The mapping" and "CMS and spread options".
"""

import math
from collections.abc import Sequence

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.formulas import spread
from sabrlmm.formulas.caplets import Caplets
from sabrlmm.formulas.copula import SpreadDistribution
from sabrlmm.formulas.covariance import covariance
from sabrlmm.formulas.replication import CmsDistribution, annuity_map, atm_deviation, strike_offsets
from sabrlmm.formulas.smiles import cached_smile, normal_vols, swap_smile
from sabrlmm.formulas.source import Source, Swaps
from sabrlmm.market import SwapSchedule
from sabrlmm.model import Model
from sabrlmm.model.bond_portfolios import swap_rate, zero_bonds
from sabrlmm.model.smile import ModelSmile
from sabrlmm.options.vanilla import time_value
from sabrlmm.products.contract import Field
from sabrlmm.products.shapes import ResolvedCap

# The CMS tail rule does not apply to a floating rate, so its mean counts rates up to this far above
# the forward, where the replication's strikes end.
_UNCAPPED = 1.0


class ModelSource(Source[ModelSmile]):
    def __init__(self, model: Model) -> None:
        self.model, self.market = model, model.market
        self._spread_levels: dict[Swaps, float] = {}

    def require_within(self, spans: Sequence[tuple[float, Field]]) -> None:
        """The error names the first field that is too far, and gives the furthest of all times."""
        furthest = max(time for time, _ in spans)
        for time, field in spans:
            if not self.model.reaches(time):
                self.model.require_within(furthest, *field)

    def smile(self, swap: SwapSchedule) -> ModelSmile:
        return swap_smile(self.model, swap)

    def normal_vols(self, smiles: Sequence[ModelSmile], offsets: FloatArray) -> FloatArray:
        return normal_vols(smiles, offsets)

    def caplet_values(self, caplets: Caplets, terms: ResolvedCap) -> FloatArray:
        values = self._time_values(caplets, caplets.expiries)
        if terms.compounded:
            # By Jensen's inequality each is worth at least the option on its term rate. Two mapped
            # smiles need not respect that in the far wings.
            values = np.maximum(values, self._time_values(caplets, caplets.periods.fixing))
        return values

    def _time_values(self, caplets: Caplets, expiries: FloatArray) -> FloatArray:
        periods = caplets.periods
        keys = np.array([expiries, periods.start, periods.end, periods.payment, periods.accrual]).T

        def smile(index: int) -> ModelSmile:
            key = tuple(keys[index].tolist())
            return cached_smile(self.model, key, lambda: caplets.swap(index, key[0]))

        live, values = np.flatnonzero(expiries > 0), np.zeros(len(expiries))
        if len(live):
            offsets = (caplets.strikes - caplets.forwards)[live]
            vols = normal_vols([smile(index) for index in live.tolist()], offsets)
            values[live] = time_value(0.0, offsets, expiries[live], vols)
        return values

    def cms_distribution(self, swap: SwapSchedule, payment: float) -> CmsDistribution:
        smile, corrections = self.smile(swap), self.model.cms_corrections
        offsets = self._offsets(smile)
        ratio = 1.0 if corrections is None else corrections.convexity(smile.expiry, smile.tenor)
        return CmsDistribution.of(smile, offsets, self._annuity_map(swap, payment, offsets), ratio)

    def timing(self, period: SwapSchedule, payment: float) -> float:
        smile = self.smile(period)
        offsets = self._offsets(smile)
        distribution = CmsDistribution.of(
            smile, offsets, self._annuity_map(period, payment, offsets)
        )
        return distribution.mean(_UNCAPPED) - smile.forward

    def cash_settled_distribution(self, swap: SwapSchedule, payment: float) -> CmsDistribution:
        if self.model.cms_corrections is not None:  # the corrections include the drift
            return self.cms_distribution(swap, payment)
        smile = self.smile(swap)
        offsets, variance = self._offsets(smile), atm_deviation(smile) ** 2
        return CmsDistribution.of(
            smile, offsets, self._annuity_map(swap, payment, offsets, variance)
        )

    @staticmethod
    def _offsets(smile: ModelSmile) -> FloatArray:
        """The strikes to replicate at, as offsets. They stop where the local vol falls to zero."""
        sabr = smile.sabr
        reach = 1.0 if sabr.local_vol == "cev" else max(sabr.beta, 1e-9)
        lowest = -(sabr.forward + sabr.shift) / reach
        return strike_offsets(sabr.level * math.sqrt(sabr.expiry), lowest)

    def _annuity_map(
        self, swap: SwapSchedule, payment: float, offsets: FloatArray, drift: float = 0.0
    ) -> FloatArray:
        """The payment's bond over the annuity, with the swap rate at each offset from its forward.

        To keep each bond at its forward price on average, give the swap rate's variance as `drift`.
        """
        model, grid, rate = self.model, self.model.grid, swap_rate(self.market, swap)
        # a) The floating leg, the annuity and the payment, as weights on the grid's bonds.
        portfolios = rate.floating, rate.annuity, zero_bonds(self.market, payment)
        weights = np.array([grid.weights(portfolio) for portfolio in portfolios])
        first, last = np.flatnonzero(weights.any(axis=0))[[0, -1]]
        rates = slice(first, last)
        # b) Each forward rate's regression on the swap rate.
        loadings = model.mapper.weights(model.mapper.loadings(rate))[rates]
        with_swap = covariance(model, swap.expiry, rates, stochastic_vol=False) @ loadings
        variance = loadings @ with_swap
        regression = with_swap / variance if variance > 0 else np.ones(len(loadings))

        # c) The bonds at each offset. One period's growth is floored at half of today's.
        periods, forwards = grid.periods[rates], model.forwards[rates]
        sensitivities = regression * periods / (1.0 + periods * forwards)
        growth = 1.0 + np.outer(offsets, sensitivities)
        bonds = np.ones((len(offsets), len(periods) + 1))
        bonds[:, 1:] = np.cumprod(1.0 / np.maximum(growth, 0.5), axis=1)
        bonds[:, 1:] *= np.exp(-0.5 * drift * np.cumsum(sensitivities) ** 2)
        # d) The three portfolios on each of those curves.
        return annuity_map(weights[:, first : last + 1] @ bonds.T, rate.forward, offsets)

    def spread_distributions(
        self, swaps: Swaps, distributions: Sequence[CmsDistribution], tails: Sequence[float]
    ) -> list[SpreadDistribution]:
        return spread.smile_distributions(self.model, swaps, distributions, tails)

    def spread_ratio(self, swaps: Swaps, offset: float) -> float:
        if (corrections := self.model.cms_corrections) is None:
            return 1.0
        if swaps not in self._spread_levels:
            self._spread_levels[swaps] = self.model.spread_smile(*swaps).level
        expiry, (first, second) = swaps[0].expiry, (self.smile(swap).tenor for swap in swaps)
        deviation = max(self._spread_levels[swaps] * math.sqrt(expiry), 1e-300)
        return corrections.spread(expiry, first, second, offset / deviation)

    def spread_atm_vol(self, swaps: Swaps) -> float:
        return spread.paper_vol(self.model, swaps)
