"""One least-squares fit of some unknowns to some targets, with a robust loss and bounds.

scipy's bounded solvers factor the whole Jacobian by SVD at each step. With several hundred
unknowns, Levenberg-Marquardt on the normal equations is some twenty times quicker.
"""

from collections.abc import Callable, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy import linalg

from sabrlmm._arrays import BoolArray, FloatArray
from sabrlmm.calibration.basis import Basis
from sabrlmm.calibration.formula import Formula
from sabrlmm.calibration.targets import Target
from sabrlmm.errors import ComputationError
from sabrlmm.model import Model

# Errors are counted in units of 1% of the market's typical vol, so that the priors suit any
# market. Beyond this many units the loss turns from quadratic to linear.
_ROBUST_SCALE = 6.0
_MAX_ITERATIONS = 80
_MAX_DAMPING = 1e8


class Linearised(NamedTuple):
    """The fit's state at a point. Residuals are weighted, and in the stage's units."""

    residuals: FloatArray
    jacobian: FloatArray  # of the residuals by the unknowns
    gradient: FloatArray  # of half the cost
    free: BoolArray  # unknowns that no bound holds


class Stage:
    """`ratios` multiply the analytic vols: the polish sets them to simulated over analytic."""

    def __init__(
        self,
        model: Model,
        targets: Sequence[Target],
        basis: Basis,
        unit: float,
        first_interval: int = 0,
    ) -> None:
        self.targets, self.basis, self.first_interval = targets, basis, first_interval
        self.formula = Formula(model, targets)
        self.vols = np.concatenate([target.vols for target in targets])
        self.weights = np.concatenate([target.weights for target in targets]) / unit
        self.ratios = np.ones(len(self.vols))

    def moved(self, model: Model, targets: Sequence[Target], moves: FloatArray) -> "Stage":
        """The same problem on other curves, with `moves` added to its vols."""
        stage = copy(self)
        stage.targets, stage.formula, stage.vols = (
            targets,
            Formula(model, targets),
            self.vols + moves,
        )
        return stage

    def linearise(self, unknowns: FloatArray, others: FloatArray) -> Linearised:
        dynamics = self.basis.layout.unpack(self.basis.entries(unknowns, others))
        vols, by_sabr, by_entry = self.formula.linearise(dynamics, self.first_interval)
        residuals = self.weights * (self.ratios * vols - self.vols)
        jacobian = by_sabr @ (by_entry @ self.basis.matrix).toarray()
        jacobian *= (self.weights * self.ratios)[:, None]
        low, high, centre = self.basis.limits
        gradient = jacobian.T @ (residuals * loss_slopes(residuals))
        gradient += self.basis.stiffness @ (unknowns - centre)
        held = ((unknowns <= low) & (gradient > 0.0)) | ((unknowns >= high) & (gradient < 0.0))
        return Linearised(residuals, jacobian, gradient, ~held)

    def cost(self, entries: FloatArray) -> float:
        return self._cost(self.basis.unknowns(entries), entries)

    def solve(
        self, entries: FloatArray, tolerance: float, tick: Callable[[], None], caution: float = 0.0
    ) -> FloatArray:
        """Improve `entries` until a step gains less than `tolerance` of the cost.

        `caution` is the cost of moving an unknown by 1 from where it starts.
        """
        start = unknowns = self.basis.unknowns(entries)
        cost, damping = self._cost(unknowns, entries), 1e-3
        if not np.isfinite(cost):
            raise ComputationError("the model's vols are not finite at the start of the fit")
        for _ in range(_MAX_ITERATIONS):
            tick()
            at = self.linearise(unknowns, entries)
            scaled = at.jacobian * np.sqrt(loss_slopes(at.residuals))[:, None]
            normal = scaled.T @ scaled + self.basis.stiffness + caution * np.eye(len(start))
            at = at._replace(gradient=at.gradient + caution * (unknowns - start))
            while damping < _MAX_DAMPING:
                trial = self._step(unknowns, normal, at, damping)
                gain = cost - self._cost(trial, entries) - caution * np.sum((trial - start) ** 2)
                move = trial - unknowns
                promised = float(-2.0 * at.gradient @ move - move @ normal @ move)
                if gain > 0.0 or 0.0 <= promised < 1e-12 * (1.0 + cost):
                    break
                damping = max(8.0 * damping, 0.01)
            else:
                break
            damping *= 0.2 if gain > 0.7 * promised else 1.0 if gain > 0.3 * promised else 3.0
            unknowns, cost = trial, cost - gain
            if max(gain, promised) < tolerance * (1.0 + cost):
                break
        return self.basis.entries(unknowns, entries)

    def _step(
        self, unknowns: FloatArray, normal: FloatArray, at: Linearised, damping: float
    ) -> FloatArray:
        """A damped Newton step, redone with any unknown that it takes past a bound held there."""
        low, high, _ = self.basis.limits
        # Damping in proportion to the prior keeps a cautious step smooth.
        damped = normal + damping * (self.basis.stiffness + np.eye(len(unknowns)))
        free, trial = at.free.copy(), unknowns.copy()
        for _ in range(4):
            if not free.any():
                break
            pull = at.gradient + damped @ np.where(free, 0.0, trial - unknowns)
            factor = linalg.cho_factor(damped[np.ix_(free, free)], check_finite=False)
            trial[free] = unknowns[free] - linalg.cho_solve(factor, pull[free], check_finite=False)
            outside = (trial < low) | (trial > high)
            trial, free = np.clip(trial, low, high), free & ~outside
            if not outside.any():
                break
        return trial

    def _cost(self, unknowns: FloatArray, others: FloatArray) -> float:
        vols = self.formula.vols(self.basis.layout.unpack(self.basis.entries(unknowns, others)))
        residuals = self.weights * (self.ratios * vols - self.vols)
        moves = unknowns - self.basis.limits[2]
        loss = 2.0 * _ROBUST_SCALE**2 * (1.0 / loss_slopes(residuals) - 1.0).sum()
        return float(loss + moves @ self.basis.stiffness @ moves)


def loss_slopes(residuals: FloatArray) -> FloatArray:
    """The soft-L1 loss's derivative by the squared residual. Its curvature is this, cubed."""
    return np.asarray(1.0 / np.sqrt(1.0 + (residuals / _ROBUST_SCALE) ** 2))
