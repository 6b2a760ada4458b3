"""Hagan's expansions of SABR's implied vol, lognormal and normal, on a shifted forward.

The source is Hagan, Kumar, Lesniewski and Woodward, "Managing Smile Risk" (2002). With F and K the
shifted forward and strike, l = log(F / K), m = sqrt(F K), g = 1 - beta and a = alpha / m^g:

    vol  = leading * z / x(z) * (1 + (c + rho beta nu a / 4 + (2 - 3 rho^2) nu^2 / 24) T)
    x(z) = log((sqrt(1 - 2 rho z + z^2) + z - rho) / (1 - rho))

               lognormal                                    normal
    leading    a / (1 + (g l)^2 / 24 + (g l)^4 / 1920)      alpha g (F - K) / (F^g - K^g)
    z          nu l / a                                     nu (F - K) / (a m)
    c          (g a)^2 / 24                                 -beta (2 - beta) a^2 / 24

Markets quote their SABR parameters through these. The model itself prices by the exact formula, in
`uncorrelated`.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from sabrlmm._arrays import FloatArray
from sabrlmm.errors import InputError
from sabrlmm.options.vanilla import VolType, convert_vol, require_above_shift, time_value
from sabrlmm.sabr.smile import Smile


@dataclass(frozen=True, kw_only=True)
class HaganSabr(Smile):
    """dF = alpha a (F + shift)^beta dW, da = nu a dZ, a(0) = 1, dW dZ = rho dt.

    The expansions are first order in nu^2 T. At long expiries they can imply a negative density
    at low strikes, or turn negative themselves, which is an error.
    """

    forward: float
    expiry: float
    alpha: float
    beta: float
    rho: float
    nu: float
    shift: float = 0.0
    expansion: VolType = "lognormal"

    def __post_init__(self) -> None:
        self._check("alpha")
        check_expansion(self.beta, self.expansion)
        if not -1 < self.rho < 1:
            raise InputError(f"must be strictly between -1 and 1, not {self.rho:g}", "rho")
        if self.has_barrier:
            require_above_shift(self.forward, self.shift, "forward")

    @property
    def has_barrier(self) -> bool:
        """Whether rates must stay above -shift: all but the normal expansion at beta 0."""
        return self.expansion == "lognormal" or self.beta > 0

    def vols(self, strikes: ArrayLike) -> FloatArray:
        """The expansion itself, so of the type `expansion`."""
        strikes = self._strikes(strikes)
        if self.has_barrier:
            require_above_shift(strikes, self.shift, "strikes")
        vols = self.unchecked_vols(strikes)
        failed = ~(np.isfinite(vols) & (vols >= 0))
        if failed.any():
            at = np.argmax(failed)
            fault = f"negative ({vols.flat[at]:.4g})" if vols.flat[at] < 0 else "not finite"
            raise InputError(
                f"Hagan's {self.expansion} expansion is {fault} at strike {strikes.flat[at]:g}: "
                "it does not hold for these parameters at this expiry. Use a smaller nu or |rho|, "
                "or the uncorrelated model, which is exact",
                "nu",
            )
        return vols

    def normal_vols(self, strikes: ArrayLike) -> FloatArray:
        vols = self.vols(strikes)
        if self.expansion == "normal":
            return vols
        return convert_vol(self.forward, strikes, self.expiry, vols, to="normal", shift=self.shift)

    def time_values(self, strikes: ArrayLike) -> FloatArray:
        vols = self.vols(strikes)
        return time_value(self.forward, strikes, self.expiry, vols, self.expansion, self.shift)

    def unchecked_vols(self, strikes: FloatArray) -> FloatArray:
        """As `vols`, but negative or NaN where the expansion fails."""
        alpha, beta, rho, nu = np.array([self.alpha, self.beta, self.rho, self.nu], dtype=float)
        if alpha == 0:
            return np.zeros_like(strikes)
        with np.errstate(all="ignore"):
            gap = self.forward - strikes
            growth = (2 - 3 * rho**2) * nu**2 / 24
            if not self.has_barrier:
                return np.asarray(
                    alpha * _z_over_x(nu * gap / alpha, rho) * (1 + growth * self.expiry)
                )
            strikes = strikes + self.shift
            log_ratio = np.log1p(gap / strikes)
            middle = strikes * np.exp(log_ratio / 2)
            local = alpha * middle ** (beta - 1)
            growth = growth + rho * beta * nu * local / 4
            if self.expansion == "lognormal":
                square = ((1 - beta) * log_ratio) ** 2
                leading = local / (1 + square / 24 + square**2 / 1920)
                z = nu * log_ratio / local
                growth += ((1 - beta) * local) ** 2 / 24
            else:
                leading = alpha * strikes**beta * exprel(log_ratio) / exprel((1 - beta) * log_ratio)
                z = nu * gap / (local * middle)
                growth -= beta * (2 - beta) * local**2 / 24
            return np.asarray(leading * _z_over_x(z, rho) * (1 + growth * self.expiry))


def check_expansion(beta: float, expansion: VolType) -> None:
    if expansion not in ("normal", "lognormal"):
        raise InputError('must be "lognormal" or "normal"', "expansion")
    if not 0 <= beta <= 1:
        raise InputError(
            f"Hagan's beta must be from 0 to 1, not {beta:g}; the uncorrelated model takes others",
            "beta",
        )


def _z_over_x(z: FloatArray, rho: float) -> FloatArray:
    """z / log((sqrt(1 - 2 rho z + z^2) + z - rho) / (1 - rho)), free of cancellation near 0."""
    size, rho_by_side = np.maximum(np.abs(z), 1e-100), np.where(z < 0, -rho, rho)
    root = np.hypot(size - rho_by_side, np.sqrt(1 - rho * rho))
    excess = size * (1 + (size - 2 * rho_by_side) / (1 + root)) / (1 - rho_by_side)
    return np.asarray(size / np.log1p(excess))
