"""Sums over paths, and the means and standard errors that follow from them.

Sobol paths are not independent, so their own variance says nothing of the error. Instead path p
belongs to replicate p % REPLICATES, and replicates are independent under either sampler. With m_r
the means of the R replicates and m their mean,

    standard error^2 = sum of (m_r - m)^2 / (R (R - 1))

An estimate's `residuals` are the m_r - m, scaled so that their norm is that error. Residuals add
across trades on the same paths, as standard errors do not.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sabrlmm._arrays import BoolArray, FloatArray
from sabrlmm._jit import vectorised
from sabrlmm.paths.draws import REPLICATES
from sabrlmm.paths.results import Estimate, SimulatedPrice
from sabrlmm.products.formula import Values

# A control that varies by less than this, for a notional of 1, holds nothing but rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True, kw_only=True, eq=False)
class Tally:
    """`sums[row, replicate]` for figures with a standard error, and `totals[row]` for others."""

    sums: FloatArray
    totals: FloatArray

    def add(self, row: int, values: Values, count: int) -> None:
        """Add to a row of `sums` the `values` of `count` paths, from a multiple of
        REPLICATES on.
        """
        if np.ndim(values) == 0:
            values = np.full(count, values)
        add_by_replicate(self.sums[row], np.ascontiguousarray(values, dtype=np.float64))

    def add_total(self, row: int, values: Values, count: int) -> None:
        self.totals[row] += values.sum() if np.ndim(values) else values * count


@vectorised
def add_by_replicate(sums: FloatArray, values: FloatArray) -> None:
    whole = len(values) - len(values) % REPLICATES
    for first in range(0, whole, REPLICATES):
        for replicate in range(REPLICATES):
            sums[replicate] += values[first + replicate]
    for path in range(whole, len(values)):
        sums[path - whole] += values[path]


class Sampled(NamedTuple):
    """A mean, and each replicate's share of its error. Means on the same paths have the error of
    their summed `residuals`, which is how a book's total gets its own."""

    pv: float
    residuals: FloatArray

    @property
    def std_error(self) -> float:
        return float(np.linalg.norm(self.residuals))

    @property
    def estimate(self) -> Estimate:
        return Estimate(pv=self.pv, std_error=self.std_error)

    def scaled(self, factor: float) -> "Sampled":
        return Sampled(self.pv * factor, self.residuals * factor)


class Reported(NamedTuple):
    """A trade's price, and the residuals of its pv."""

    price: SimulatedPrice
    residuals: FloatArray


@dataclass(frozen=True, kw_only=True, eq=False)
class Means:
    """A tally's means: `replicates[row, replicate]` and `averages[row]`."""

    replicates: FloatArray
    averages: FloatArray
    use_controls: bool

    def estimate(self, row: int, control: int | None = None) -> Sampled:
        return self.estimate_of(self.replicates[row], control)

    def estimate_of(self, replicates: FloatArray, control: int | None = None) -> Sampled:
        """The mean of these replicates. `control` is a row whose true mean is zero."""
        controls = None if control is None else self.replicates[control]
        mean, residuals = self.estimates_of(replicates, controls)
        return Sampled(float(mean), residuals)

    def option(self, row: int, control: int) -> Sampled:
        mean, residuals = self.options(self.replicates[row], self.replicates[control])
        return Sampled(float(mean), residuals)

    def options(
        self, replicates: FloatArray, controls: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """`estimates_of` for payoffs that are never negative.

        On a handful of paying paths a control can overshoot to below zero; the plain mean cannot.
        """
        mean, residuals = self.estimates_of(replicates, controls)
        plain, plain_residuals = self.estimates_of(replicates, None)
        holds = np.asarray(mean > 0)
        return np.where(holds, mean, plain), np.where(holds[..., None], residuals, plain_residuals)

    def estimates_of(
        self, replicates: FloatArray, controls: FloatArray | None
    ) -> tuple[FloatArray, FloatArray]:
        """Means along the last axis, and their residuals, whose norm is the standard error.

        With controls, the mean is the intercept of a regression on them across replicates. That
        finds the weight that suits what Sobol points leave of the noise, which differs from the
        weight for single paths, and the intercept's error allows for the weight being estimated.
        """
        mean = replicates.mean(axis=-1)
        deviations = replicates - mean[..., None]
        if controls is None or not self.use_controls:
            return mean, deviations / np.sqrt(REPLICATES * (REPLICATES - 1))
        miss = controls.mean(axis=-1)
        centred = controls - miss[..., None]
        spread = (centred**2).sum(axis=-1) + _ROUNDING**2
        weight = (centred * deviations).sum(axis=-1) / spread
        share = np.sqrt((1 / REPLICATES + miss**2 / spread) / (REPLICATES - 2))
        return mean - weight * miss, (deviations - weight[..., None] * centred) * share[..., None]


def error_of(replicates: FloatArray) -> FloatArray:
    """The standard error of their plain mean, along the last axis."""
    return np.asarray(replicates.std(axis=-1, ddof=1) / np.sqrt(REPLICATES))


def is_constant(replicates: FloatArray) -> BoolArray:
    """Whether the replicates agree to within rounding, along the last axis."""
    return np.asarray(np.ptp(replicates, axis=-1) < _ROUNDING)


def path_counts(paths: int) -> FloatArray:
    """How many of the first `paths` paths each replicate holds."""
    return (paths // REPLICATES + (np.arange(REPLICATES) < paths % REPLICATES)).astype(np.float64)
