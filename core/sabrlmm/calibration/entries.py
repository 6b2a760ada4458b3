"""The model's parameters as one vector: log g, beta and nu by entry, log decay, and kappa."""

from dataclasses import dataclass

import numpy as np

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm.model import Parameters

VOL, SKEW, VOL_OF_VOL = range(3)
# Stands for log 0, and comes back from exp as exactly 0.
_LOG_ZERO = -800.0


@dataclass(frozen=True)
class Layout:
    """Where each parameter sits in the vector, for a grid of `rates` rates."""

    rates: int

    @property
    def size(self) -> int:
        return 3 * self.rates**2 + self.rates + 1

    def matrix(self, kind: int) -> IntArray:
        return kind * self.rates**2 + np.arange(self.rates**2).reshape(self.rates, self.rates)

    @property
    def decay(self) -> IntArray:
        return 3 * self.rates**2 + np.arange(self.rates)

    @property
    def kappa(self) -> IntArray:
        return np.array([self.size - 1])

    def pack(self, parameters: Parameters) -> FloatArray:
        with np.errstate(divide="ignore"):
            vol, decay = np.log(parameters.vol), np.log(parameters.correlation_decay)
        parts = vol, parameters.skew, parameters.vol_of_vol, decay, parameters.vol_mean_reversion
        entries: FloatArray = np.concatenate([np.ravel(part) for part in parts])
        return np.maximum(entries, _LOG_ZERO)

    def unpack(self, entries: FloatArray) -> Parameters:
        matrices = entries[: 3 * self.rates**2].reshape(3, self.rates, self.rates)
        return Parameters(
            vol=np.exp(matrices[VOL]),
            skew=matrices[SKEW].copy(),
            vol_of_vol=matrices[VOL_OF_VOL].copy(),
            correlation_decay=np.exp(entries[self.decay]),
            vol_mean_reversion=float(entries[-1]),
        )

    def scales(self, parameters: Parameters) -> FloatArray:
        """The derivative of each parameter by its entry."""
        scales = np.ones(self.size)
        scales[self.matrix(VOL)], scales[self.decay] = parameters.vol, parameters.correlation_decay
        return scales
