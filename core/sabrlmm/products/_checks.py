"""Checks that term sheets make of their own fields, before any market is known."""

import math
from collections.abc import Sequence
from typing import Any, get_args

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.errors import InputError

# One number for every period, or a number for each.
ByPeriod = float | Sequence[float]

# No contract has a rate past 100%, so such a number is a rate typed in per cent or basis points.
_LARGEST_RATE = 1.0
# Far past any contract, and far short of overflow in a sum of squares.
LARGEST_NOTIONAL = 1e15
LARGEST_GEARING = 1e3
_WIDEST_SMOOTHING = 0.02


def check_choice(value: object, choices: Any, field: str) -> None:
    """`choices` is a Literal type."""
    if value not in get_args(choices):
        raise InputError(f"must be {' or '.join(get_args(choices))}, not {value!r}", field)


def check_size(value: ByPeriod | None, largest: float, field: str, hint: str = "") -> None:
    if value is None or (isinstance(value, float) and abs(value) <= largest):
        return
    single = np.ndim(value) == 0
    for period, number in enumerate(np.atleast_1d(value).tolist()):
        if not (math.isfinite(number) and abs(number) <= largest):
            where = (field,) if single else (field, period)
            raise InputError(f"must be between {-largest:g} and {largest:g}{hint}", *where)


def check_rates(**rates: ByPeriod | None) -> None:
    for field, value in rates.items():
        check_size(value, _LARGEST_RATE, field, ": rates are decimals, so 4.5% is 0.045")


def check_order(**pair: ByPeriod | None) -> None:
    """The first of two fields may not pass the second in any period."""
    (low_field, low), (high_field, high) = pair.items()
    if low is None or high is None:
        return
    if np.ndim(low) and np.ndim(high) and np.shape(low) != np.shape(high):
        raise InputError(f"must list as many periods as {low_field}", high_field)
    if np.any(np.asarray(low) > np.asarray(high)):
        raise InputError(f"must not be below {low_field}", high_field)


def by_period(value: ByPeriod, periods: int, field: str) -> FloatArray:
    if np.ndim(value) and np.shape(value) != (periods,):
        raise InputError(
            f"lists {np.size(value)} values for {periods} periods: give one for each period of "
            "the whole trade, past ones too, or a single number",
            field,
        )
    return np.broadcast_to(np.asarray(value, dtype=np.float64), periods)


def check_smoothing(width: float) -> None:
    if not 0 <= width <= _WIDEST_SMOOTHING:
        raise InputError(f"must be from 0 to {_WIDEST_SMOOTHING:g}; 10 bp is 0.001", "smoothing")
