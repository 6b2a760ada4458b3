"""The distribution of a spread of two CMS rates, from their own distributions and a copula.

One vol drives every rate, so two rates are far more likely to make large moves together than
under a Gaussian copula. Here they are increasing functions of two correlated normals that are both
scaled by one lognormal vol, and that drift in proportion to its square.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm._jit import compiled
from sabrlmm.formulas.replication import CmsDistribution
from sabrlmm.options.kernels import mills

_VOL_NODES = np.linspace(-4.9, 4.9, 15)
# Each normal is a lattice point plus a small normal of its own, which is integrated in closed
# form. So prices are smooth in the strike and in the parameters, even at a correlation of 1.
_BLUR = 0.35
_LATTICE = np.linspace(-5.0, 5.0, 21)
_CORNERS = _BLUR * np.array([[1, 1, -1, -1], [1, -1, 1, -1]])[..., None]
_LEAST_WEIGHT = 1e-11
_NO_TIME_VALUE = 9.0  # deviations, where it is under 1e-19 of one
# The mean vol's log has variance nu^2 T / 3 at short expiries, and grows far more slowly later.
_WIDEST_LOG_VOL = 1.5


def _normal_weights(nodes: FloatArray, variance: float) -> FloatArray:
    weights = np.exp(-0.5 * nodes * nodes / variance)
    return np.asarray(weights / weights.sum())


@dataclass(frozen=True, kw_only=True, eq=False)
class SpreadDistribution:
    """The long rate less `gearing` times the short one, as a mixture of normals.

    `rates[long or short, corner, part]` holds four points of each part, which give its mean and its
    deviation. The spread's distance from its mean is multiplied by `stretch`.
    """

    rate_means: tuple[float, float]
    weights: FloatArray
    rates: FloatArray
    gearing: float = 1.0
    stretch: float = 1.0

    @property
    def mean(self) -> float:
        return self.rate_means[0] - self.gearing * self.rate_means[1]

    @cached_property
    def _normals(self) -> tuple[FloatArray, FloatArray]:
        spreads = self.stretch * (self.rates[0] - self.gearing * self.rates[1])
        means = spreads.mean(axis=0)
        return means + (self.mean - self.weights @ means), spreads.std(axis=0)

    def option(self, strike: float, sign: float) -> float:
        """The undiscounted call (`sign` 1) or put (-1)."""
        return _mixed_option(self.weights, *self._normals, float(strike), float(sign))


@compiled
def _mixed_option(
    weights: FloatArray, means: FloatArray, deviations: FloatArray, strike: float, sign: float
) -> float:
    total = 0.0
    for k in range(len(weights)):
        value, distance = max(sign * (means[k] - strike), 0.0), abs(means[k] - strike)
        # Most parts are narrow, and so far from the strike that they have no time value.
        if distance < _NO_TIME_VALUE * deviations[k]:
            d = distance / deviations[k]
            value += deviations[k] * math.exp(-0.5 * d * d) * mills(d)[1] / math.sqrt(2 * math.pi)
        total += weights[k] * value
    return total


@cache
def _parts() -> tuple[FloatArray, IntArray, FloatArray, FloatArray]:
    """Each part's weight, its vol's node, and its two normals. Those have a row for each of four
    points around the lattice point, which give the part's mean and deviation."""
    on_lattice = _normal_weights(_LATTICE, 1.0 - _BLUR**2)
    weights = np.multiply.outer(_normal_weights(_VOL_NODES, 1.0), np.outer(on_lattice, on_lattice))
    vol, common, opposed = kept = np.nonzero(weights > _LEAST_WEIGHT)
    normals = _LATTICE[common] + _CORNERS[0], _LATTICE[opposed] + _CORNERS[1]
    return weights[kept] / weights[kept].sum(), vol, *normals


def join(
    long: CmsDistribution,
    short: CmsDistribution,
    *,
    correlation: float,
    log_vol_spread: float,
    tails: Sequence[float],
) -> list[SpreadDistribution]:
    """The distribution of long less short for each tail. `log_vol_spread` is the log vol's
    deviation.
    """
    correlation = min(max(correlation, -1.0), 1.0)
    vols, vol_weights = np.exp(log_vol_spread * _VOL_NODES), _normal_weights(_VOL_NODES, 1.0)
    weights, vol, common, opposed = _parts()
    together = common * math.sqrt((1 + correlation) / 2)
    apart = opposed * math.sqrt((1 - correlation) / 2)

    def fixings(distribution: CmsDistribution, normals: FloatArray) -> FloatArray:
        drifts = _drifts(distribution, vols, vol_weights, tails[0])
        drivers, rates = _quantiles(distribution, drifts, vols, vol_weights)
        return np.asarray(np.interp(drifts[vol] + vols[vol] * normals, drivers, rates))

    rates = np.array([fixings(long, together + apart), fixings(short, together - apart)])
    forwards = np.array([long.smile.forward, short.smile.forward])[:, None, None]
    return [
        SpreadDistribution(
            rate_means=(long.mean(tail), short.mean(tail)),
            weights=weights,
            rates=np.minimum(rates, forwards + tail),
        )
        for tail in tails
    ]


def log_vol_spread(nu: float, expiry: float) -> float:
    return min(nu * math.sqrt(expiry / 3), _WIDEST_LOG_VOL)


def stretched_to(
    distributions: Sequence[SpreadDistribution], atm_value: float
) -> list[SpreadDistribution]:
    """All by the factor that gives the first one's ATM option this value."""
    factor = atm_value / max(distributions[0].option(distributions[0].mean, 1.0), 1e-300)
    return [
        replace(distribution, stretch=factor * distribution.stretch)
        for distribution in distributions
    ]


def _drifts(
    distribution: CmsDistribution, vols: FloatArray, vol_weights: FloatArray, tail: float
) -> FloatArray:
    """A driver's mean at each vol. Convexity is earned in proportion to variance, so a spread is
    widest where it is most volatile, and that is most of its skew."""
    per_vol = max(distribution.atm_deviation, 1e-12) / (vol_weights @ vols)
    variances = vols * vols
    convexity = distribution.mean(tail) - distribution.smile.forward
    return np.asarray(convexity / per_vol * variances / (vol_weights @ variances))


def _quantiles(
    distribution: CmsDistribution, drifts: FloatArray, vols: FloatArray, vol_weights: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Values of the driver, and the rates that have the same chance of being exceeded."""
    masses = np.maximum(distribution.masses * distribution.annuity_mapping, 0.0)
    below = np.cumsum(masses)[:-1] / masses.sum()
    rates = (distribution.rates[:-1] + distribution.rates[1:]) / 2
    rates[0], rates[-1] = distribution.rates[1], distribution.rates[-2]
    reach = np.arcsinh(7.0 * vols[-1] + np.abs(drifts).max())
    drivers = np.sinh(np.linspace(-reach, reach, 301))
    chances = ndtr((drivers[:, None] - drifts) / vols) @ vol_weights
    scores, wanted = (ndtri(np.clip(p, 1e-14, 1.0 - 1e-14)) for p in (chances, below))
    return np.interp(wanted, scores, drivers), rates
