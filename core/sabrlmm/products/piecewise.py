"""Writes a coupon's rate as a piecewise linear function of the rates R that it reads.

    rate = constant + sum of slope_i R_i + sum of weight_k max(d_k . R - strike_k, 0)

Each term of the last sum is a *kink*: a call on one combination d_k of the rates, its *direction*.
For example, min(R, 5%) is R - max(R - 5%, 0).

A coupon's formula is plain numpy, and `Piecewise` overloads numpy's operations. So the formula, run
on `Piecewise` values in place of paths, gives back its own decomposition. A capped coupon, a
digital or a user's formula thus has an analytic price with no code of its own. An operation that
would leave this form, such as a product of two rates, raises `NotPiecewiseError`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

# A combination of rates, as pairs of a rate's position and its weight. The first weight is 1.
Direction = tuple[tuple[int, float], ...]

# Slopes and weights this small are rounding.
_TINY = 1e-12
# A rate, or a sum of coupons, that is this close to a level has reached it but for rounding.
ROUNDING = 1e-12
# A digital is priced as a call spread this wide.
DIGITAL_WIDTH = 1e-5


class NotPiecewiseError(TypeError):
    """The result is not piecewise linear, or takes a maximum over more than one direction."""


@dataclass(frozen=True, eq=False)
class Piecewise(NDArrayOperatorsMixin):
    """A piecewise linear function of a coupon's rates.

    `slopes` is keyed by a rate's position, and `kinks` maps (direction, strike) to a weight.
    """

    constant: float = 0.0
    slopes: Mapping[int, float] = field(default_factory=dict)
    kinks: Mapping[tuple[Direction, float], float] = field(default_factory=dict)

    @staticmethod
    def of(value: Any) -> "Piecewise":
        if isinstance(value, Piecewise):
            return value
        if not isinstance(value, float) and np.ndim(value):
            raise NotPiecewiseError
        return Piecewise(float(value))

    @property
    def is_constant(self) -> bool:
        return not self.slopes and not self.kinks

    def __array_ufunc__(self, function: Any, method: str, *arguments: Any, **options: Any) -> Any:
        # An operation with one argument gets zero as its `b`.
        a, b, *_ = *map(Piecewise.of, arguments), _NOTHING
        if method != "__call__" or options:
            raise NotPiecewiseError
        if a.is_constant and b.is_constant:
            return function(*(each.constant for each in (a, b)[: len(arguments)]))
        match function:
            case np.add:
                return a._plus(b)
            case np.subtract:
                return a._plus(b._times(-1.0))
            case np.negative:
                return a._times(-1.0)
            case np.multiply if a.is_constant or b.is_constant:
                return b._times(a.constant) if a.is_constant else a._times(b.constant)
            case np.divide if b.is_constant and b.constant:
                return a._times(1.0 / b.constant)
            case np.maximum:
                # max(a, b) = b + max(a - b, 0)
                return b._plus(a._plus(b._times(-1.0))._positive_part())
            case np.minimum:
                # min(a, b) = b - max(b - a, 0)
                return b._plus(b._plus(a._times(-1.0))._positive_part()._times(-1.0))
            case np.absolute:
                # |a| = 2 max(a, 0) - a
                return a._positive_part()._times(2.0)._plus(a._times(-1.0))
        raise NotPiecewiseError

    def clip(self, low: Any, high: Any, out: None = None) -> Any:
        """What `np.clip` calls."""
        value: Any = self
        value = value if low is None else np.maximum(value, low)
        return value if high is None else np.minimum(value, high)

    def step(self, width: float) -> "Piecewise | float":
        """A digital: 0 where this is below zero and 1 above, as a narrow call spread.

        `width`, which smooths a digital on paths, is not used.
        """
        if self.is_constant:
            return float(self.constant >= -ROUNDING)
        steepest = max(map(abs, (*self.slopes.values(), *self.kinks.values())))
        scaled = self._times(1.0 / (DIGITAL_WIDTH * steepest))
        low, high = (scaled._plus(Piecewise(x))._positive_part() for x in (0.5, -0.5))
        return low._plus(high._times(-1.0))

    def _plus(self, other: "Piecewise") -> "Piecewise":
        constant = self.constant + other.constant
        return Piecewise(constant, _sum(self.slopes, other.slopes), _sum(self.kinks, other.kinks))

    def _times(self, factor: float) -> "Piecewise":
        slopes = {rate: factor * slope for rate, slope in self.slopes.items() if factor}
        kinks = {kink: factor * weight for kink, weight in self.kinks.items() if factor}
        return Piecewise(factor * self.constant, slopes, kinks)

    def _direction(self) -> Direction:
        """The one combination of rates that this is a function of. Raises if there are several."""
        directions = {direction for direction, _ in self.kinks}
        if slopes := sorted(self.slopes.items()):
            directions.add(tuple((rate, round(slope / slopes[0][1], 10)) for rate, slope in slopes))
        if len(directions) > 1:
            raise NotPiecewiseError
        return directions.pop()

    def _positive_part(self) -> "Piecewise":
        """max(self, 0), worked out along its one direction."""
        if self.is_constant:
            return Piecewise(max(self.constant, 0.0))
        direction = self._direction()
        # a) Each segment between kinks, as its lower end and its line's slope and intercept.
        lines = [(-np.inf, self.slopes.get(direction[0][0], 0.0), self.constant)]
        for (_, strike), weight in sorted(self.kinks.items()):
            _, slope, intercept = lines[-1]
            lines.append((strike, slope + weight, intercept - weight * strike))
        # b) Split each segment where it crosses zero, and put zero in place of the negative parts.
        kept = []
        for (low, slope, intercept), (high, _, _) in pairwise([*lines, (np.inf, 0.0, 0.0)]):
            root = -intercept / slope if abs(slope) > _TINY else np.copysign(np.inf, -intercept)
            rising = slope >= -_TINY  # then the line is positive above its root
            for start in (low, root) if low < root < high else (low,):
                kept.append(
                    (start, slope, intercept) if (start >= root) == rising else (start, 0, 0)
                )
        # c) The first segment is the linear part, and each change of slope is a kink.
        (_, slope, intercept), *_ = kept
        slopes = {rate: slope * weight for rate, weight in direction}
        kinks = {(direction, float(b[0])): b[1] - a[1] for a, b in pairwise(kept)}
        return Piecewise(float(intercept), _sum(slopes, {}), _sum(kinks, {}))


_NOTHING = Piecewise()


def _sum(first: Mapping[Any, float], second: Mapping[Any, float]) -> dict[Any, float]:
    total = dict(first)
    for key, value in second.items():
        total[key] = total.get(key, 0.0) + value
    return {key: value for key, value in total.items() if abs(value) > _TINY}
