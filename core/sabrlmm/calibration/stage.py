"""One least-squares fit of some unknowns to some targets, with a robust loss and bounds.

It minimises, over unknowns x within their bounds,

    cost = sum_q 2 s^2 (sqrt(1 + (r_q / s)^2) - 1) + (x - centre)' K (x - centre)
    r_q  = weight_q (ratio_q * mapped vol_q(x) - quoted vol_q) / unit

The first term is the soft-L1 (pseudo-Huber) loss: r^2 for a small residual, and linear beyond s =
`_ROBUST_SCALE`, so that one bad quote cannot drag the fit. The second is the smoothness penalty of
`basis`, with K its `stiffness`.

The method is Levenberg-Marquardt on the normal equations. scipy's bounded solvers factor the whole
Jacobian by SVD at each step, which with several hundred unknowns is some twenty times slower.
"""

from collections.abc import Callable, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from sabrlmm._arrays import BoolArray, FloatArray
from sabrlmm.calibration._products import dense_product
from sabrlmm.calibration.basis import ParameterBasis
from sabrlmm.calibration.formula import AnalyticVols
from sabrlmm.calibration.targets import Target
from sabrlmm.errors import ComputationError
from sabrlmm.model import Model

# Errors are counted in units of 1% of the market's typical vol, so that the priors suit any
# market. Beyond this many units the loss turns from quadratic to linear.
_ROBUST_SCALE = 6.0
_MAX_ITERATIONS = 80
# The damping at which a fit stops trying; and what is added to the diagonal for an unknown that is
# held on a bound.
_MAX_DAMPING, _HELD = 1e8, 1e4
# A fit is near its end once a step gains less than this share of the cost.
_NEAR_END = 0.05
# A step is good, or fair, if it gains this share of what was predicted.
_GOOD, _FAIR = 0.7, 0.3
# Damping is a multiple of the prior, so much less than this hardly shortens a step that failed.
_LEAST_RAISED_DAMPING = 0.3


class Linearised(NamedTuple):
    """The fit's state at a point. Residuals are weighted, and in the stage's units."""

    residuals: FloatArray
    jacobian: FloatArray  # of the residuals by the unknowns
    gradient: FloatArray  # of half the cost
    free: BoolArray  # unknowns that no bound holds
    factors: tuple[sparse.csr_array, sparse.csr_array]  # as `AnalyticVols.linearise` gives them


class Stage:
    """`ratios` multiply the mapped vols: the polish sets them to simulated over mapped.

    `vector` and `others` are the model's whole parameter vector, of which `basis` moves a part.
    Derivatives are taken by the parameters of `first_interval` and later.
    """

    def __init__(
        self,
        model: Model,
        targets: Sequence[Target],
        basis: ParameterBasis,
        unit: float,
        first_interval: int = 0,
    ) -> None:
        self.targets, self.basis, self.first_interval = targets, basis, first_interval
        self.formula = AnalyticVols(model, targets)
        self.vols = np.concatenate([target.vols for target in targets])
        self.weights = np.concatenate([target.weights for target in targets]) / unit
        self.ratios = np.ones(len(self.vols))

    def moved(self, model: Model, targets: Sequence[Target]) -> "Stage":
        """The same problem on other curves."""
        stage = copy(self)
        stage.targets, stage.formula = targets, AnalyticVols(model, targets)
        return stage

    def lifted(self, moves: FloatArray) -> "Stage":
        """The same problem, with `moves` added to its vols."""
        stage = copy(self)
        stage.vols = self.vols + moves
        return stage

    def linearise(self, unknowns: FloatArray, others: FloatArray) -> Linearised:
        """The residuals and their derivatives. `others` has the parameters not fitted here."""
        dynamics = self.basis.layout.unpack(self.basis.vector(unknowns, others))
        vols, by_sabr, by_parameter = self.formula.linearise(dynamics, self.first_interval)
        residuals = self.weights * (self.ratios * vols - self.vols)
        jacobian = by_sabr @ dense_product(by_parameter, self.basis.matrix)
        jacobian *= (self.weights * self.ratios)[:, None]
        low, high, centre = self.basis.limits
        gradient = jacobian.T @ (residuals * loss_slopes(residuals))
        gradient += self.basis.stiffness @ (unknowns - centre)
        # A bound is active if the way downhill leads through it.
        held = ((unknowns <= low) & (gradient > 0.0)) | ((unknowns >= high) & (gradient < 0.0))
        return Linearised(residuals, jacobian, gradient, ~held, (by_sabr, by_parameter))

    def curvature(self, unknowns: FloatArray, others: FloatArray, at: Linearised) -> FloatArray:
        """What the vols' own second derivatives add to those of half the cost."""
        dynamics = self.basis.layout.unpack(self.basis.vector(unknowns, others))
        by_vol = self.weights * self.ratios * at.residuals * loss_slopes(at.residuals)
        by_sabr, by_parameter = at.factors
        return self.formula.curvature(dynamics, by_sabr.T @ by_vol, by_parameter, self.basis)

    def gauss_newton_step(self, vector: FloatArray, lift: float) -> FloatArray:
        """`vector`, after one Gauss-Newton step towards a rise of `lift` in every vol."""
        unknowns = self.basis.unknowns(vector)
        at = self.linearise(unknowns, vector)
        weighted_transpose = at.jacobian.T * loss_slopes(at.residuals) ** 3
        at = at._replace(
            gradient=-lift * (weighted_transpose @ self.weights),
            free=~self.basis.on_bound(unknowns),
        )
        moved = self._step(
            unknowns, weighted_transpose @ at.jacobian + self.basis.stiffness, at, 1e-6
        )
        return vector if moved is None else vector + self.basis.matrix @ (moved - unknowns)

    def cost(self, vector: FloatArray) -> float:
        return self._cost(self.basis.unknowns(vector), vector)

    def solve(
        self,
        vector: FloatArray,
        tolerance: float,
        tick: Callable[[], None],
        proximal_weight: float = 0.0,
    ) -> FloatArray:
        """Improve `vector` until a step gains less than `tolerance` of the cost.

        `proximal_weight` * |x - start|^2 is added to the cost, to keep the unknowns near where they
        start. `tick` is called at each iteration.
        """
        start = unknowns = self.basis.unknowns(vector)
        cost, gain, damping = self._cost(unknowns, vector), np.inf, 1e-3
        if not np.isfinite(cost):
            raise ComputationError("the model's vols are not finite at the start of the fit")
        for _ in range(_MAX_ITERATIONS):
            tick()
            at = self.linearise(unknowns, vector)
            at = at._replace(gradient=at.gradient + proximal_weight * (unknowns - start))
            # a) Approximate half the cost's Hessian. Far from the end this is reweighted
            # Gauss-Newton, which is safe but converges slowly. Near it, the second derivatives of
            # the loss and of the vols come in. It only steers, so single precision is enough.
            is_near = gain < _NEAR_END * cost
            row_weights = loss_slopes(at.residuals) ** (3 if is_near else 1)
            scaled = np.multiply(at.jacobian, np.sqrt(row_weights)[:, None], dtype=np.float32)
            normal = self.basis.stiffness + scaled.T @ scaled
            del scaled
            if is_near:
                normal += self.curvature(unknowns, vector, at)
            normal.flat[:: len(normal) + 1] += proximal_weight
            # b) Raise the damping until a step lowers the cost, or promises only rounding.
            while damping < _MAX_DAMPING:
                if (trial := self._step(unknowns, normal, at, damping)) is not None:
                    penalty = proximal_weight * np.sum((trial - start) ** 2)
                    gain, move = cost - self._cost(trial, vector) - penalty, trial - unknowns
                    predicted = float(-2.0 * at.gradient @ move - move @ normal @ move)
                    if gain > 0.0 or 0.0 <= predicted < 1e-12 * (1.0 + cost):
                        break
                damping = max(8.0 * damping, _LEAST_RAISED_DAMPING)
            else:
                break
            # c) Damp less if the step gained most of what was predicted, and more if little.
            damping *= 0.2 if gain > _GOOD * predicted else 1.0 if gain > _FAIR * predicted else 3.0
            unknowns, cost = trial, cost - gain
            if max(gain, predicted) < tolerance * (1.0 + cost):
                break
            del at, normal  # these are a fit's largest arrays, and the next are about to be made
        return self.basis.vector(unknowns, vector)

    def _step(
        self, unknowns: FloatArray, normal: FloatArray, at: Linearised, damping: float
    ) -> FloatArray | None:
        """A damped Newton step, redone with any unknown that it takes past a bound held there.

        None if the cost curves downwards somewhere, and needs more damping.
        """
        low, high, _ = self.basis.limits
        # Damping in proportion to the prior keeps a cautious step smooth.
        damped = damping * self.basis.stiffness
        damped += normal
        # Unknowns on a bound stay there, so however the cost curves along them counts for nothing.
        damped.flat[:: len(damped) + 1] += damping + _HELD * ~at.free
        try:
            factor = linalg.cho_factor(damped.T, overwrite_a=True, check_finite=False)
        except linalg.LinAlgError:
            return None
        # The step with no bounds; then an active-set loop, which holds more unknowns each time.
        unheld = unknowns - linalg.cho_solve(factor, at.gradient, check_finite=False)
        held, trial = ~at.free, unknowns
        for _ in range(4):
            # Lagrange multipliers keep the few held unknowns in place, with no new factorisation.
            forces = np.zeros((len(unknowns), held.sum()))
            forces[held] = np.eye(held.sum())
            effects = linalg.cho_solve(factor, forces, check_finite=False)
            free = unheld + effects @ np.linalg.solve(effects[held], (trial - unheld)[held])
            outside = ~held & ((free < low) | (free > high))
            trial, held = np.where(held, trial, np.clip(free, low, high)), held | outside
            if not outside.any():
                break
        return trial

    def _cost(self, unknowns: FloatArray, others: FloatArray) -> float:
        vols = self.formula.vols(self.basis.layout.unpack(self.basis.vector(unknowns, others)))
        residuals = self.weights * (self.ratios * vols - self.vols)
        moves = unknowns - self.basis.limits[2]
        loss = 2.0 * _ROBUST_SCALE**2 * (1.0 / loss_slopes(residuals) - 1.0).sum()
        return float(loss + moves @ self.basis.stiffness @ moves)


def loss_slopes(residuals: FloatArray) -> FloatArray:
    """The soft-L1 loss's derivative by the squared residual. Its curvature is this, cubed."""
    return np.asarray(1.0 / np.sqrt(1.0 + (residuals / _ROBUST_SCALE) ** 2))
