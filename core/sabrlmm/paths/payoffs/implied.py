"""Turns simulated time values into implied vols, with their standard errors.

A normal vol's error is that of the time value over Bachelier's vega:

    vega = sqrt(T / (2 pi)) exp(-d^2 / 2),    d = (forward - strike) / (vol sqrt(T))
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sabrlmm.errors import Notice
from sabrlmm.formulas.result import NO_LOGNORMAL_VOL
from sabrlmm.model import Model
from sabrlmm.options.vanilla import vol_from_time_value

_UNSEEN = Notice(
    code="no_paths_in_the_money",
    detail="no path crossed the strike, so the option shows no time value and has no implied vol; "
    "use more paths, or the analytic price",
)


@dataclass(frozen=True, kw_only=True)
class Vols:
    normal: float | None
    std_error: float | None
    lognormal: float | None
    warnings: tuple[Notice, ...]


def implied_vols(
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    time_value: ArrayLike,
    std_error: ArrayLike,
    certain: ArrayLike,
) -> list[Vols]:
    """The normal and lognormal vol of each option, from its undiscounted time value.

    `certain` marks options whose lack of time value is exact, and not for want of paths.
    """
    forward, strike, expiry, time_value, std_error, certain = (
        np.atleast_1d(each) for each in (forward, strike, expiry, time_value, std_error, certain)
    )
    normal = vol_from_time_value(forward, strike, expiry, time_value)
    positive = (forward > 0) & (strike > 0)
    black = vol_from_time_value(
        np.where(positive, forward, 1.0), np.where(positive, strike, 1.0), expiry, time_value,
        "lognormal",
    )  # fmt: skip
    black = np.where(positive, black, np.nan)
    with np.errstate(all="ignore"):
        moneyness = (forward - strike) / (normal * np.sqrt(expiry))
        errors = std_error * np.exp(moneyness**2 / 2) * np.sqrt(2 * np.pi / expiry)
    errors = np.where((normal > 0) & np.isfinite(errors), errors, 0.0)
    seen = (time_value > 0) | certain
    columns = (each.tolist() for each in (seen, normal, errors, black))
    return [_vols(*row) for row in zip(*columns, strict=True)]


def _vols(seen: bool, normal: float, std_error: float, black: float) -> Vols:
    if not seen:
        return Vols(normal=None, std_error=None, lognormal=None, warnings=(_UNSEEN,))
    if not math.isfinite(black):
        return Vols(
            normal=normal, std_error=std_error, lognormal=None, warnings=(NO_LOGNORMAL_VOL,)
        )
    return Vols(normal=normal, std_error=std_error, lognormal=black, warnings=())


def is_below_floor(model: Model, strike: float) -> bool:
    """Whether the strike is at or under the lowest level that the model's rates can reach."""
    return model.local_vol == "cev" and strike <= -model.shift
