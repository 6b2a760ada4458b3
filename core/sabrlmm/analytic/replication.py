"""The law of a swap rate under the measure of a payment date, by replication with swaptions.

A payoff f(S) paid at T is worth annuity * E[m(S) f(S)] under the annuity measure, where the
annuity map m is the payment's bond over the annuity, given S. The swaption smile gives the law of
S, and the model gives m: every rate moves by its regression on S.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.analytic.covariance import covariance
from sabrlmm.analytic.smiles import swap_smile
from sabrlmm.market import SwapSchedule
from sabrlmm.model import Model
from sabrlmm.model.claims import bond_claim, swap_rate
from sabrlmm.model.smile import ModelSmile
from sabrlmm.options.vanilla import time_value

# Strikes on each side of the forward: even near it, and geometric far from it.
_STRIKES_A_SIDE = 150
_LOWEST_OFFSET, _HIGHEST_OFFSET = -0.25, 1.0
# One point this far out on each side carries what is left of the tail. Beyond the last strike
# every payoff is linear, so only that tail's option value matters, and the point preserves it.
_REMOTE = 1e4


@dataclass(frozen=True, kw_only=True, eq=False)
class CmsLaw:
    """Butterflies put the annuity measure's `masses` at `rates`; `tilts` is m over its mean."""

    smile: ModelSmile
    rates: FloatArray
    masses: FloatArray
    tilts: FloatArray

    @classmethod
    def of(cls, model: Model, swap: SwapSchedule, payment: float) -> Self:
        smile = swap_smile(model, swap)
        offsets = _offsets(smile)
        strikes = smile.forward + offsets
        values = time_value(smile.forward, strikes, smile.expiry, smile.normal_vols(strikes))
        tilts = _annuity_map(model, swap, payment, offsets)
        slope = (tilts[-1] - tilts[-2]) / (offsets[-1] - offsets[-2])
        tilts = np.concatenate(([tilts[0]], tilts, [tilts[-1] + slope * (_REMOTE - offsets[-1])]))
        offsets = np.concatenate(([-_REMOTE], offsets, [_REMOTE]))
        slopes = np.diff(np.concatenate(([0.0], values, [0.0]))) / np.diff(offsets)
        masses = np.diff(slopes, prepend=0.0, append=0.0) + (offsets == 0)
        tilts /= masses @ tilts
        if model.cms_corrections is not None:
            tilts = 1.0 + (tilts - 1.0) * model.cms_corrections.convexity(smile.expiry, smile.tenor)
        return cls(smile=smile, rates=smile.forward + offsets, masses=masses, tilts=tilts)

    def mean(self, tail: float) -> float:
        """The CMS rate, with the fixing capped at `tail` above the forward."""
        whole = float((self.masses * self.tilts) @ self.rates)
        return whole - self._uncapped(self.smile.forward + tail, 1.0)

    def option(self, strike: float, sign: float, tail: float) -> float:
        """The undiscounted call (`sign` 1) or put (-1) on the capped fixing."""
        cap = self.smile.forward + tail
        if strike >= cap:
            return 0.0 if sign > 0 else strike - self.mean(tail)
        return self._uncapped(strike, sign) - (self._uncapped(cap, 1.0) if sign > 0 else 0.0)

    def _uncapped(self, strike: float, sign: float) -> float:
        """The swaption at the strike carries the payoff's kink, so the sum is of a smooth rest."""
        smile = self.smile
        value = time_value(smile.forward, strike, smile.expiry, smile.normal_vols(strike))[0]
        swaption = value + max(sign * (smile.forward - strike), 0.0)
        tilt = np.interp(strike, self.rates, self.tilts)
        payoffs = np.maximum(sign * (self.rates - strike), 0.0)
        return float(tilt * swaption + (self.masses * (self.tilts - tilt)) @ payoffs)


def _offsets(smile: ModelSmile) -> FloatArray:
    sabr = smile.sabr
    deviation = min(max(sabr.level * np.sqrt(sabr.expiry), 1e-6), 0.02)
    reach = 1.0 if sabr.local_vol == "cev" else max(sabr.beta, 1e-9)
    lowest = max(-(sabr.forward + sabr.shift) / reach, _LOWEST_OFFSET)
    steps = np.linspace(0.0, 1.0, _STRIKES_A_SIDE + 1)
    below = np.sinh(steps[:0:-1] * np.arcsinh(lowest / deviation))
    above = np.sinh(steps * np.arcsinh(_HIGHEST_OFFSET / deviation))
    return np.asarray(deviation * np.concatenate((below, above)))


def _annuity_map(
    model: Model, swap: SwapSchedule, payment: float, offsets: FloatArray
) -> FloatArray:
    """The payment's bond over the annuity, with the swap rate at each offset from its forward."""
    grid, rate = model.grid, swap_rate(model.market, swap)
    claims = rate.floating, rate.annuity, bond_claim(model.market, payment)
    weights = np.array([grid.weights(claim) for claim in claims])
    first, last = np.flatnonzero(weights.any(axis=0))[[0, -1]]
    rates = slice(first, last)
    exposure = model.mapper.weights(model.mapper.exposure(rate))[rates]
    with_swap = covariance(model, swap.expiry, rates, stochastic_vol=False) @ exposure
    variance = exposure @ with_swap
    regression = with_swap / variance if variance > 0 else np.ones(len(exposure))

    periods, forwards = grid.periods[rates], model.forwards[rates]
    growth = 1.0 + np.outer(offsets, regression * periods / (1.0 + periods * forwards))
    bonds = np.ones((len(offsets), len(periods) + 1))
    bonds[:, 1:] = np.cumprod(1.0 / np.maximum(growth, 0.5), axis=1)
    floating, annuity, bond = weights[:, first : last + 1] @ bonds.T
    reached, tilts = np.maximum.accumulate(floating / annuity - rate.forward), bond / annuity
    # The swap rate is not quite linear in the move, so it may stop short of the last offset.
    slope = (tilts[-1] - tilts[-2]) / max(reached[-1] - reached[-2], 1e-12)
    beyond = max(slope, 0.0) * np.maximum(offsets - reached[-1], 0.0)
    return np.asarray(np.interp(offsets, reached, tilts) + beyond)
