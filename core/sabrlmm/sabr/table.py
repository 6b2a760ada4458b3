"""A smile's prices and vols at given strikes, with warnings of what to distrust.

The main warning is of arbitrage in Hagan's expansion. The density of the rate is the second
derivative of the put's price by the strike (Breeden and Litzenberger, 1978), so it is negative
wherever a butterfly, P(K - h) - 2 P(K) + P(K + h), has a negative price.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sabrlmm._arrays import FloatArray
from sabrlmm.errors import ComputationError, Notice
from sabrlmm.options.vanilla import convert_vol, intrinsic_value, time_value
from sabrlmm.sabr.hagan import HaganSabr
from sabrlmm.sabr.uncorrelated import UncorrelatedSabr


@dataclass(frozen=True, kw_only=True)
class SmileTable:
    """Undiscounted prices. Lognormal vols are on forward + shift, and None where none exists."""

    strikes: list[float]
    calls: list[float]
    puts: list[float]
    normal_vols: list[float]
    lognormal_vols: list[float | None]
    warnings: tuple[Notice, ...]


def tabulate_smile(smile: HaganSabr | UncorrelatedSabr, strikes: ArrayLike) -> SmileTable:
    strikes = np.array(strikes, dtype=float, ndmin=1)
    forward, expiry, shift = smile.forward, smile.expiry, smile.shift
    normal = smile.normal_vols(strikes)
    values = smile.time_values(strikes)
    if not np.isfinite([normal, values]).all():
        raise ComputationError("the prices overflow; rates and vols are decimals, like 0.03")
    if isinstance(smile, HaganSabr) and smile.expansion == "lognormal":
        lognormal = smile.vols(strikes)
    else:
        lognormal = convert_vol(forward, strikes, expiry, normal, to="lognormal", shift=shift)

    warnings = []
    if isinstance(smile, HaganSabr):
        warnings += density_warnings(smile, strikes)
    elif smile.local_vol == "cev" and (strikes <= -shift).any():
        detail = (
            f"the rate cannot fall below {0.0 - shift:g}, so a put struck there or lower is "
            f"worthless and its normal vol is 0; a shift above {0.0 - strikes.min():g} changes that"
        )
        warnings.append(Notice(code="strike_below_shift", detail=detail))
    missing = ~np.isfinite(lognormal)
    if missing.any():
        detail = (
            f"no lognormal vol with a shift of {shift:g} gives the price at {missing.sum()} "
            f"of the strikes, such as {strikes[missing][0]:g}"
        )
        warnings.append(Notice(code="no_lognormal_vol", detail=detail))
    return SmileTable(
        strikes=strikes.tolist(),
        calls=(values + intrinsic_value(forward, strikes, "call")).tolist(),
        puts=(values + intrinsic_value(forward, strikes, "put")).tolist(),
        normal_vols=normal.tolist(),
        lognormal_vols=[vol if np.isfinite(vol) else None for vol in lognormal.tolist()],
        warnings=tuple(warnings),
    )


def density_warnings(smile: HaganSabr, strikes: FloatArray) -> list[Notice]:
    """A warning if any butterfly has a negative price, on an even grid that spans `strikes` and
    four ATM standard deviations each side of the forward."""
    forward = smile.forward
    with np.errstate(all="ignore"):
        atm = smile.unchecked_vols(np.array([forward]))[0]
        scale = forward + smile.shift if smile.expansion == "lognormal" else 1.0
        reach = 4 * atm * scale * np.sqrt(smile.expiry)
        low = strikes.min(initial=forward - reach)
        if smile.has_barrier:
            low = max(low, 0.01 * (forward + smile.shift) - smile.shift)
        grid = np.linspace(low, strikes.max(initial=forward + reach), 200)
        vols = np.maximum(smile.unchecked_vols(grid), 0.0)
        values = time_value(forward, grid, smile.expiry, vols, smile.expansion, smile.shift)
        puts = values + intrinsic_value(forward, grid, "put")
        negative = grid[1:-1][np.diff(puts, 2) < -1e-12 * np.abs(grid).max()]
    if not len(negative):
        return []
    detail = (
        f"Hagan's expansion implies a negative density at strikes from {negative[0]:.4g} to "
        f"{negative[-1]:.4g}, so butterflies there have negative prices; the uncorrelated model "
        "is free of arbitrage"
    )
    return [Notice(code="negative_density", detail=detail)]
