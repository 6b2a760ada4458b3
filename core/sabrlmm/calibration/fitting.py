"""A fit in progress: its stages, and the parameter vector that they have reached.

Stages are solved in order, each from where the last one ended. The polish sets their ratios of
simulated to mapped vol, and solves them again.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.calibration.methods import Methods
from sabrlmm.calibration.parameter_vector import Layout
from sabrlmm.calibration.stage import Stage
from sabrlmm.model import Model
from sabrlmm.model.dynamics import Dynamics
from sabrlmm.model.parameters import parameters_of

# The share of a fit's cost that a step must gain: for an opening, for a fit that the polish will
# move again, and for a final one.
OPENING, ROUGH, FINE = 1e-2, 2e-3, 1e-4
# The rise in every vol for `Fitting.lifted`, as a share of the market's median ATM vol.
_LIFT = 0.02


class Fitting:
    """Vectors run over the strikes of `targets`. `tick` is called at each iteration."""

    def __init__(self, methods: Methods, tick: Callable[[], None]) -> None:
        self.methods, self._tick, self._layout = methods, tick, Layout.of(methods.start)
        self.vector, self.stages = self._layout.pack(methods.start), methods.stages()
        self.targets = [target for stage in self.stages for target in stage.targets]
        self.vols = np.concatenate([stage.vols for stage in self.stages])
        self.weights = np.concatenate([stage.weights for stage in self.stages])

    @property
    def dynamics(self) -> Dynamics:
        return self._layout.unpack(self.vector)

    def model(self) -> Model:
        start = self.methods.model
        # A decay that is not fitted stays as given, and not its round trip through a logarithm.
        decay = None if self.methods.fitted_spreads else start.parameters.correlation_decay
        return replace(start, parameters=parameters_of(self.dynamics, decay))

    def cost(self) -> float:
        return sum(stage.cost(self.vector) for stage in self.stages)

    def solve(
        self, tolerance: float, proximal_weight: float = 0.0, stages: Sequence[Stage] | None = None
    ) -> None:
        for stage in self.stages if stages is None else stages:
            self.vector = stage.solve(self.vector, tolerance, self._tick, proximal_weight)

    def lifted(self) -> Dynamics:
        """Roughly where a rise of a few per cent in every vol would take the fit."""
        lift, vector = _LIFT * self.methods.vol_scale[1], self.vector
        for stage in self.stages:
            vector = stage.gauss_newton_step(vector, lift)
        return self._layout.unpack(vector)

    def set_ratios(self, ratios: FloatArray) -> None:
        ends = np.cumsum([len(stage.ratios) for stage in self.stages])
        for stage, part in zip(self.stages, np.split(ratios, ends[:-1]), strict=True):
            stage.ratios = part
