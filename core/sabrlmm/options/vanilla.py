"""Undiscounted European options under Bachelier ("normal") and shifted Black ("lognormal").

With s = vol * sqrt(expiry), and for Black with the shift added to both F and K, a call is worth

    normal       (F - K) N(d) + s n(d)       d = (F - K) / s
    lognormal    F N(d) - K N(d - s)         d = log(F / K) / s + s / 2

Each price is computed as intrinsic value plus time value, and `kernels` has the latter in a form
that keeps its precision far from the money. Arguments broadcast against each other as numpy's do.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from sabrlmm._arrays import FloatArray
from sabrlmm.errors import InputError
from sabrlmm.options import kernels

Side = Literal["call", "put"]
VolType = Literal["normal", "lognormal"]

# Vols are converted at this expiry when it is zero: 3 milliseconds, so they are the limit.
SHORTEST_EXPIRY = 1e-10
# Forward, strike and their difference are each rounded once; a price inherits all three.
_ROUNDING = 4 * np.finfo(float).eps


def time_value(
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    vol: ArrayLike,
    vol_type: VolType = "normal",
    shift: float = 0.0,
) -> FloatArray:
    """The price of the out-of-the-money option. Unchecked."""
    deviation = np.multiply(vol, np.sqrt(expiry))
    return np.exp(_apply(kernels.log_time_values, forward, strike, deviation, vol_type, shift))


def vol_from_time_value(
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    value: ArrayLike,
    vol_type: VolType = "normal",
    shift: float = 0.0,
) -> FloatArray:
    """The inverse of `time_value`. Unchecked: 0 for a value <= 0, NaN where no vol gives it."""
    with np.errstate(divide="ignore"):
        log_value = np.log(np.maximum(value, 0.0))
    deviation = _apply(kernels.implied_deviations, forward, strike, log_value, vol_type, shift)
    return np.asarray(deviation / np.sqrt(np.maximum(expiry, SHORTEST_EXPIRY)))


def convert_vol(
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    vol: ArrayLike,
    *,
    to: VolType,
    shift: float = 0.0,
) -> FloatArray:
    """The vol of type `to` that gives the same price as `vol`, which is of the other type.

    NaN where no lognormal vol does. It stays exact where the price itself underflows.
    """
    source: VolType = "lognormal" if to == "normal" else "normal"
    root = np.sqrt(np.maximum(expiry, SHORTEST_EXPIRY))
    log_value = _apply(kernels.log_time_values, forward, strike, root * vol, source, shift)
    deviation = _apply(kernels.implied_deviations, forward, strike, log_value, to, shift)
    return np.asarray(deviation / root)


def intrinsic_value(forward: ArrayLike, strike: ArrayLike, side: Side) -> FloatArray:
    if side not in ("call", "put"):
        raise InputError('must be "call" or "put"', "side")
    gain = np.subtract(forward, strike) if side == "call" else np.subtract(strike, forward)
    return np.asarray(np.maximum(gain, 0.0))


def option_price(
    *,
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    vol: ArrayLike,
    side: Side,
    vol_type: VolType,
    shift: float = 0.0,
) -> FloatArray:
    """Bachelier's or Black's price. Under Black, a strike at or below -shift has no time value."""
    _check(vol_type, shift, forward=forward, strike=strike, expiry=expiry, vol=vol)
    value = time_value(forward, strike, expiry, vol, vol_type, shift)
    return np.asarray(intrinsic_value(forward, strike, side) + value)


def implied_vol(
    *,
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    price: ArrayLike,
    side: Side,
    vol_type: VolType,
    shift: float = 0.0,
) -> FloatArray:
    """The inverse of `option_price`. A price within rounding of intrinsic value gives 0."""
    _check(vol_type, shift, forward=forward, strike=strike, expiry=expiry, price=price)
    forward, strike, expiry, price = np.broadcast_arrays(forward, strike, expiry, price)
    floor = intrinsic_value(forward, strike, side)
    ceiling = np.full(floor.shape, np.inf)
    if vol_type == "lognormal":
        require_above_shift(strike, shift, "strike")
        ceiling = (forward if side == "call" else strike) + shift
    rounding = _ROUNDING * np.maximum(np.abs(forward), np.abs(strike))
    value = price - floor
    value = np.where((floor > 0) & (np.abs(value) <= rounding), 0.0, value)
    vol = vol_from_time_value(forward, strike, expiry, value, vol_type, shift)
    outside = (value < -rounding) | (price >= ceiling) | ~np.isfinite(vol)
    if outside.any():
        at = np.argmax(outside)
        upper = f" and below {ceiling.flat[at]:.12g}" if vol_type == "lognormal" else ""
        raise InputError(
            f"{price.flat[at]:.12g} is outside the no-arbitrage bounds: the undiscounted price "
            f"of this {side} must be at least {floor.flat[at]:.12g}{upper}",
            "price",
        )
    if ((expiry == 0) & (value > 0)).any():
        raise InputError(
            "is outside the no-arbitrage bounds: at expiry 0 an option is worth exactly its "
            f"intrinsic value, {floor.flat[np.argmax((expiry == 0) & (value > 0))]:.12g}",
            "price",
        )
    return vol


def require_above_shift(rates: ArrayLike, shift: float, *field: str | int) -> None:
    lowest = rates if isinstance(rates, float) else np.asarray(rates, float).min(initial=np.inf)
    if lowest + shift <= 0:
        raise InputError(
            f"{lowest:g} plus the shift of {shift:g} must be positive: "
            f"give a shift above {0.0 - lowest:g}",
            *field,
        )


def _check(vol_type: VolType, shift: float, **numbers: ArrayLike) -> None:
    if vol_type not in ("normal", "lognormal"):
        raise InputError('must be "normal" or "lognormal"', "vol_type")
    for name, number in {**numbers, "shift": shift}.items():
        if not np.isfinite(number).all():
            raise InputError("must be a finite number", name)
        if name in ("expiry", "vol") and np.less(number, 0).any():
            raise InputError("must not be negative", name)
    if vol_type == "lognormal":
        require_above_shift(numbers["forward"], shift, "forward")


def _apply(
    kernel: Callable[[FloatArray, FloatArray, FloatArray, bool], FloatArray],
    forward: ArrayLike,
    strike: ArrayLike,
    third: ArrayLike,
    vol_type: VolType,
    shift: float,
) -> FloatArray:
    """Broadcast the arguments, shift the rates for Black, and call `kernel` on flat arrays.

    `third` is the kernel's own input: deviations, or logs of time values.
    """
    shape = np.broadcast(forward, strike, third).shape
    rows = np.empty((3, *shape))
    rows[0], rows[1], rows[2] = forward, strike, third
    rows = rows.reshape(3, -1)
    if vol_type == "lognormal" and shift:
        rows[:2] += shift
    return kernel(rows[0], rows[1], rows[2], vol_type == "lognormal").reshape(shape)
