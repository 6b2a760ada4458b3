"""The chain rule between the model's parameters and the kernel's tables.

The tables are cheap and smooth, so they are differentiated by finite differences of
`step_coefficients`. That gives the `Tangents` that the reverse sweep needs, and the factors by
which `pull_back` turns the sweep's sums into derivatives by log g, skew, nu, log decay and kappa.
"""

from dataclasses import replace

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.calibration.parameter_vector import DECAY, SKEW, VOL, VOL_OF_VOL, Layout
from sabrlmm.model import Model
from sabrlmm.paths import steps as column
from sabrlmm.paths.evolver import Evolver
from sabrlmm.paths.steps import Coefficients, step_coefficients, vol_steps
from sabrlmm.risk import _reverse_paths as reverse
from sabrlmm.risk._step_partials import Tangents

# The tables are smooth in the parameters, and are differenced over this.
_STEP = 1e-7
_LIMITS = [column.CAP, column.RELATIVE]


class CoefficientMap:
    """A rate's parameter in one interval moves only its own cells of the tables, so one bump of all
    the parameters of a kind gives the derivative by each. Nu is the exception, and is done exactly.
    """

    def __init__(self, model: Model, evolver: Evolver) -> None:
        self._model, self._steps, dynamics = model, evolver.steps, model.dynamics
        self._rates = rates = evolver.steps.scales.shape[1]

        def tables(
            forwards: FloatArray = model.forwards, **moved: FloatArray | float
        ) -> Coefficients:
            other = replace(dynamics, **moved)  # type: ignore[arg-type]
            found = step_coefficients(model, other, forwards[:rates], evolver.time_grid)
            found.by_interval[..., _LIMITS] = np.log(found.by_interval[..., _LIMITS])
            return found._replace(scales=np.log(np.maximum(found.scales, 1e-300)))

        def slopes(moved: Coefficients) -> Coefficients:
            return Coefficients(*((a - b) / _STEP for a, b in zip(moved, base, strict=True)))

        base = tables()
        by_kappa = slopes(tables(vol_mean_reversion=dynamics.vol_mean_reversion + _STEP))
        by_forward = slopes(tables(model.forwards + _STEP))
        self.tangents = Tangents(
            by_vol=slopes(tables(vol=dynamics.vol * (1.0 + _STEP))).by_interval.astype(np.float32),
            by_skew=slopes(tables(skew=dynamics.skew + _STEP)).by_interval.astype(np.float32),
            by_forward=by_forward.by_interval.astype(np.float32),
            by_kappa=by_kappa.by_step.astype(np.float32),
        )
        decay = dynamics.correlation_decay * (1.0 + _STEP)
        self._links = slopes(tables(correlation_decay=decay)).by_interval[..., column.LINK]
        self._scales = np.stack((by_forward.scales, by_kappa.scales), axis=-1)
        # An interval's nu also moves the offsets of all later steps, linearly in its square.
        self._owners = np.eye(len(self._links))[self._steps.intervals]
        kappa = dynamics.vol_mean_reversion
        self._offsets = vol_steps(evolver.time_grid, self._owners, kappa)[1]

    def pull_back(self, by_step: FloatArray, by_rate: FloatArray) -> tuple[FloatArray, FloatArray]:
        """From one payoff's `Adjoints`, its derivatives `[parameter, replicate]` in the order of
        `Layout`, and `[forward rate, replicate]`.
        """
        dynamics, rates, used = self._model.dynamics, self._rates, len(self._links)
        layout, log_scales = Layout(dynamics.knots), by_step[:, :, reverse.LOG_SCALE]
        by_interval = np.tensordot(self._owners, by_step, (0, 0)).transpose(2, 0, 1, 3)
        by_rate = by_rate + np.einsum("sik,sir->ikr", self._scales, log_scales)
        by_square = np.tensordot(self._offsets, log_scales, (0, 0))

        total, cells = np.zeros((layout.size, by_step.shape[-1])), layout.cells[:, :used, :rates]
        total[cells[VOL]] = by_interval[reverse.LOG_SCALE] + by_interval[reverse.LOG_LIMIT]
        total[cells[SKEW]] = by_interval[reverse.SKEW]
        nu = dynamics.vol_of_vol[:used, :rates, None]
        total[cells[VOL_OF_VOL]] = by_interval[reverse.NU] + 2.0 * nu * by_square
        total[cells[DECAY]] = by_interval[reverse.LINK] * self._links[..., None]
        total[layout.kappa] = by_rate[:, 1].sum(axis=0)
        return total, by_rate[:, 0]
