"""The model's parameters: g, beta and nu by period and rate, decay by period, and kappa."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm.errors import InputError

# Each range is far wider than any market needs, and catches a percentage given for a decimal.
_RANGES = {
    "vol": (0.0, 0.5, "a normal vol as a decimal, such as 0.0095 for 95 bp"),
    "skew": (-6.0, 4.0, "an exponent such as 0.5"),
    "vol_of_vol": (0.0, 4.0, "a decimal such as 0.3"),
    "correlation_decay": (0.0, 100.0, "a rate a year such as 0.05, or 0 for one factor"),
    "vol_mean_reversion": (0.0, 10.0, "a speed a year such as 0.3, or 0 for none"),
}


@dataclass(frozen=True, kw_only=True, eq=False)
class Parameters:
    """`vol`, `skew` and `vol_of_vol` (g, beta, nu) are matrices `[period, rate]`.

    Where a rate has fixed, the entry repeats the rate's last live one, which is what drives it
    through its own accrual period. Rate 0 is never live, and takes rate 1's first entry.
    """

    vol: FloatArray
    skew: FloatArray
    vol_of_vol: FloatArray
    correlation_decay: FloatArray
    vol_mean_reversion: float

    @classmethod
    def expand(
        cls,
        size: int,
        *,
        vol: ArrayLike,
        skew: ArrayLike,
        vol_of_vol: ArrayLike,
        correlation_decay: ArrayLike,
        vol_mean_reversion: float = 0.0,
    ) -> "Parameters":
        """Check and fill out numbers, lists by rate or matrices, for a grid of `size` rates."""
        decay = _shaped("correlation_decay", correlation_decay, (size,), "a list by period")
        check_range("correlation_decay", decay)
        check_range("vol_mean_reversion", vol_mean_reversion)
        return cls(
            vol=_matrix("vol", vol, size),
            skew=_matrix("skew", skew, size),
            vol_of_vol=_matrix("vol_of_vol", vol_of_vol, size),
            correlation_decay=decay,
            vol_mean_reversion=float(vol_mean_reversion),
        )


def live_entries(size: int) -> tuple[IntArray, IntArray]:
    """For each `[period, rate]`, the period and the rate of the live entry that stands for it."""
    period, rate = np.indices((size, size))
    rate = np.maximum(rate, 1)
    return np.minimum(period, rate - 1), rate


def check_range(name: str, values: ArrayLike) -> None:
    low, high, hint = _RANGES[name]
    values = np.asarray(values, dtype=np.float64)
    bad = ~((values >= low) & (values <= high))
    if bad.any():
        raise InputError(f"{values[bad][0]:g} is outside [{low:g}, {high:g}]: give {hint}", name)


def _matrix(name: str, given: ArrayLike, size: int) -> FloatArray:
    forms = "a list by rate, or a matrix [period][rate]"
    matrix = _shaped(name, given, (size, size), forms)[live_entries(size)]
    check_range(name, matrix)
    return matrix


def _shaped(name: str, given: ArrayLike, shape: tuple[int, ...], forms: str) -> FloatArray:
    cure = f"give a number, or {forms}, of length {shape[0]} as the grid has that many periods"
    try:
        values = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"this is no table of numbers: {cure}", name) from None
    if values.shape != shape[: values.ndim]:
        raise InputError(f"the shape {list(values.shape)} does not fit: {cure}", name)
    return np.broadcast_to(values, shape).copy()
