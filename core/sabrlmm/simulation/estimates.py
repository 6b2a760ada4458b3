"""Sums over paths, and the means and standard errors that follow from them.

Path p belongs to replicate p % REPLICATES. Replicates are independent under either sampler, so the
spread of their means gives the standard error.
"""

from dataclasses import dataclass

import numpy as np

from sabrlmm._arrays import BoolArray, FloatArray
from sabrlmm._jit import vectorised
from sabrlmm.products.formula import Values
from sabrlmm.simulation.draws import REPLICATES
from sabrlmm.simulation.results import Estimate

# A control that varies by less than this, for a notional of 1, holds nothing but rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True, kw_only=True, eq=False)
class Tally:
    """`sums[row, replicate]` for figures with a standard error, and `totals[row]` for others."""

    sums: FloatArray
    totals: FloatArray

    def add(self, row: int, values: Values, count: int) -> None:
        """`values` are those of `count` paths, from a multiple of REPLICATES on."""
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


@dataclass(frozen=True, kw_only=True, eq=False)
class Means:
    """A tally's means: `replicates[row, replicate]` and `averages[row]`."""

    replicates: FloatArray
    averages: FloatArray
    use_controls: bool

    def estimate(self, row: int, control: int | None = None) -> Estimate:
        return self.estimate_of(self.replicates[row], control)

    def estimate_of(self, replicates: FloatArray, control: int | None = None) -> Estimate:
        """`control` is a row whose true mean is zero."""
        controls = None if control is None else self.replicates[control]
        mean, error = self.estimates_of(replicates, controls)
        return Estimate(pv=float(mean), std_error=float(error))

    def option(self, row: int, control: int) -> Estimate:
        mean, error = self.options(self.replicates[row], self.replicates[control])
        return Estimate(pv=float(mean), std_error=float(error))

    def options(self, replicates: FloatArray, controls: FloatArray) -> FloatArray:
        """`estimates_of` for payoffs that are never negative.

        On a handful of paying paths a control can overshoot to below zero; the plain mean cannot.
        """
        controlled = self.estimates_of(replicates, controls)
        return np.where(controlled[0] > 0, controlled, self.estimates_of(replicates, None))

    def estimates_of(
        self, replicates: FloatArray, controls: FloatArray | None
    ) -> tuple[FloatArray, FloatArray]:
        """Means and standard errors along the last axis.

        With controls, the mean is the intercept of a regression on them across replicates. That
        finds the weight that suits what Sobol points leave of the noise, which differs from the
        weight for single paths, and the intercept's error allows for the weight being estimated.
        """
        mean = replicates.mean(axis=-1)
        residuals = replicates - mean[..., None]
        if controls is None or not self.use_controls:
            return mean, np.sqrt((residuals**2).sum(axis=-1) / (REPLICATES * (REPLICATES - 1)))
        miss = controls.mean(axis=-1)
        centred = controls - miss[..., None]
        spread = (centred**2).sum(axis=-1) + _ROUNDING**2
        weight = (centred * residuals).sum(axis=-1) / spread
        variance = ((residuals - weight[..., None] * centred) ** 2).sum(axis=-1) / (REPLICATES - 2)
        return mean - weight * miss, np.sqrt(variance * (1 / REPLICATES + miss**2 / spread))


def is_constant(replicates: FloatArray) -> BoolArray:
    """Whether the paths differ at all, along the last axis."""
    return np.asarray(np.ptp(replicates, axis=-1) < _ROUNDING)


def path_counts(paths: int) -> FloatArray:
    """How many of the first `paths` paths each replicate holds."""
    return (paths // REPLICATES + (np.arange(REPLICATES) < paths % REPLICATES)).astype(np.float64)
