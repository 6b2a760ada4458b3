"""SABR with no correlation between the rate and its vol: the smile that the model maps to.

Given the path of the vol, the rate is then a CEV process on a changed clock, which is why an exact
price exists (Antonov, Konikov, Rufino and Spector; the paper's Appendix 1). Unlike Hagan's
expansions, it holds at any expiry and has no negative density.

This module checks the inputs, and `exact` has the formula. The scale is given as `level`, the
normal vol at today's forward, which for CEV is the market's alpha times (forward + shift)^beta.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from sabrlmm._arrays import FloatArray
from sabrlmm.errors import ComputationError, InputError
from sabrlmm.options.vanilla import require_above_shift
from sabrlmm.sabr import exact
from sabrlmm.sabr.smile import Smile

LocalVol = Literal["cev", "displaced"]

# The work of the formula grows with nu^2 T. Markets stay below 10.
_MOST_VOL_VARIANCE = 2000.0
# Past this, powers of the forward leave the range of floating point.
_MOST_BETA = 50.0


@dataclass(frozen=True, kw_only=True)
class UncorrelatedSabr(Smile):
    """dX = level a phi(X) dW and da = nu a dZ, with X = rate + shift, a(0) = 1 and dW dZ = 0.

    phi is (X / X0)^beta for "cev", absorbed at zero, or 1 + beta (X / X0 - 1) for "displaced".
    Beta may be negative or above 1. For CEV above 1, where X is only a local martingale, the put
    is exact and the call follows by parity.
    """

    forward: float
    expiry: float
    level: float
    beta: float
    nu: float
    shift: float = 0.0
    local_vol: LocalVol = "cev"

    def __post_init__(self) -> None:
        self._check("level")
        require_above_shift(self.forward, self.shift, "forward")
        if self.local_vol not in ("cev", "displaced"):
            raise InputError('must be "cev" or "displaced"', "local_vol")
        if self.local_vol == "cev" and abs(self.beta) > _MOST_BETA:
            raise InputError(f"must be between {-_MOST_BETA:g} and {_MOST_BETA:g}", "beta")
        if self.nu * self.nu * self.expiry > _MOST_VOL_VARIANCE:
            raise InputError(
                f"nu^2 * expiry must be at most {_MOST_VOL_VARIANCE:g}; nu is a decimal, like 0.4",
                "nu",
            )

    @classmethod
    def from_alpha(
        cls,
        *,
        forward: float,
        expiry: float,
        alpha: float,
        beta: float,
        nu: float,
        shift: float = 0,
    ) -> Self:
        """The CEV smile with the market's alpha: dF = alpha (F + shift)^beta dW."""
        unit = cls(forward=forward, expiry=expiry, level=1.0, beta=beta, nu=nu, shift=shift)
        with np.errstate(all="ignore"):
            level = float(alpha * np.float64(unit.forward + shift) ** beta)
        if not 0 <= level < math.inf:
            raise InputError("alpha (forward + shift)^beta must be finite and >= 0", "alpha")
        return cls(forward=forward, expiry=expiry, level=level, beta=beta, nu=nu, shift=shift)

    @property
    def alpha(self) -> float:
        return self.level / math.pow(self.forward + self.shift, self.beta)

    def normal_vols(self, strikes: ArrayLike) -> FloatArray:
        """0 at a strike that the rate cannot pass."""
        return self._row(0, strikes)

    def time_values(self, strikes: ArrayLike) -> FloatArray:
        return np.exp(self._row(4, strikes)) * (self.expiry > 0)

    def with_atm_vol(self, atm_vol: float) -> Self:
        """The smile of this shape with that ATM normal vol, or as near as its barrier allows."""
        shape = self.forward + self.shift, self.expiry, self.beta, self.nu, atm_vol
        forward, expiry, beta, nu, atm_vol = map(float, shape)
        displaced = self.local_vol == "displaced"
        return replace(self, level=exact.level_for(forward, expiry, atm_vol, beta, nu, displaced))

    def _row(self, row: int, strikes: ArrayLike) -> FloatArray:
        """One row of `exact.smile`, in the shape of `strikes`."""
        offsets = self._strikes(strikes) - self.forward
        rows = exact.smile(
            float(self.forward + self.shift),
            float(self.expiry),
            float(self.level),
            float(self.beta),
            float(self.nu),
            self.local_vol == "displaced",
            offsets.ravel(),
        )
        if not np.isfinite(rows[0]).all():
            raise ComputationError(
                "the exact formula leaves the range of floating point at these parameters and "
                "strikes; rates and vols are decimals, like 0.03"
            )
        values: FloatArray = rows[row].reshape(offsets.shape)
        return values
