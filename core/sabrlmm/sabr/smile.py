"""The base class of the Hagan and the uncorrelated smile.

A subclass gives normal vols and time values. A call or a put is its time value plus its intrinsic
value, so put-call parity holds by construction.
"""

import math
from abc import ABC, abstractmethod
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from sabrlmm._arrays import FloatArray
from sabrlmm.errors import InputError
from sabrlmm.options.vanilla import intrinsic_value


class Smile(ABC):
    """Undiscounted European prices on one forward, at any strikes."""

    forward: float
    expiry: float
    shift: float

    @abstractmethod
    def normal_vols(self, strikes: ArrayLike) -> FloatArray:
        """Bachelier vols; their limit at expiry 0."""

    @abstractmethod
    def time_values(self, strikes: ArrayLike) -> FloatArray:
        """The price of the out-of-the-money option."""

    def calls(self, strikes: ArrayLike) -> FloatArray:
        return self.time_values(strikes) + intrinsic_value(self.forward, strikes, "call")

    def puts(self, strikes: ArrayLike) -> FloatArray:
        return self.time_values(strikes) + intrinsic_value(self.forward, strikes, "put")

    def _check(self, scale: Literal["alpha", "level"]) -> None:
        for name in ("forward", "shift", "beta", "expiry", scale, "nu"):
            number = getattr(self, name)
            if not math.isfinite(number):
                raise InputError("must be a finite number", name)
            if number < 0 and name in ("expiry", scale, "nu"):
                raise InputError("must not be negative", name)

    @staticmethod
    def _strikes(strikes: ArrayLike) -> FloatArray:
        array = np.asarray(strikes, dtype=float)
        if not np.isfinite(array).all():
            raise InputError("must be finite numbers", "strikes")
        return array
