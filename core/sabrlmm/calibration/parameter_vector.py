"""The model's dynamics as one parameter vector, as a fit and the Greeks see them.

The vector holds four matrices `[interval, rate]`, flattened: log g, beta, nu and log decay. Kappa
comes last. The logs keep g and the decay positive under any step of a fit.
"""

from dataclasses import dataclass

import numpy as np

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm.model.dynamics import Dynamics, Knots

VOL, SKEW, VOL_OF_VOL, DECAY = range(4)
# Stands for log 0, and comes back from exp as exactly 0.
_LOG_ZERO = -800.0


@dataclass(frozen=True)
class Layout:
    """Where each coefficient sits in the vector. The `vol_ceiling` is not one of them."""

    knots: Knots
    vol_ceiling: float | None = None

    @classmethod
    def of(cls, dynamics: Dynamics) -> "Layout":
        return cls(dynamics.knots, dynamics.vol_ceiling)

    @property
    def shape(self) -> tuple[int, int, int]:
        """`[kind, interval, rate]`."""
        return 4, len(self.knots), self.knots.grid.size

    @property
    def size(self) -> int:
        return 4 * len(self.knots) * self.knots.grid.size + 1

    @property
    def cells(self) -> IntArray:
        """`[kind, interval, rate]`: each coefficient's index in the vector."""
        return np.arange(self.size - 1).reshape(self.shape)

    @property
    def kappa(self) -> IntArray:
        return np.array([self.size - 1])

    def pack(self, dynamics: Dynamics) -> FloatArray:
        with np.errstate(divide="ignore"):
            vol, decay = np.log(dynamics.vol), np.log(dynamics.correlation_decay)
        parts = vol, dynamics.skew, dynamics.vol_of_vol, decay, dynamics.vol_mean_reversion
        vector: FloatArray = np.concatenate([np.ravel(part) for part in parts])
        return np.maximum(vector, _LOG_ZERO)

    def unpack(self, vector: FloatArray) -> Dynamics:
        matrices = vector[:-1].reshape(self.shape)
        return Dynamics(
            knots=self.knots,
            vol=np.exp(matrices[VOL]),
            skew=matrices[SKEW].copy(),
            vol_of_vol=matrices[VOL_OF_VOL].copy(),
            correlation_decay=np.exp(matrices[DECAY]),
            vol_mean_reversion=float(vector[-1]),
            vol_ceiling=self.vol_ceiling,
        )

    def scales(self, dynamics: Dynamics) -> FloatArray:
        """The derivative of each coefficient by its entry."""
        scales, cells = np.ones(self.size), self.cells
        scales[cells[VOL]], scales[cells[DECAY]] = dynamics.vol, dynamics.correlation_decay
        return scales
