"""A coupon's rate as straight lines and kinks in the rates that it reads.

A coupon's formula is plain numpy. Run on `Piecewise` values in place of paths, it gives back its
own decomposition: a constant, a slope in each rate, and a strip of calls. So a capped coupon, a
digital or a formula has an analytic price with no code of its own.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

# A mix of rates, as pairs of a rate's place and its weight. The first weight is 1.
Direction = tuple[tuple[int, float], ...]

# Slopes and weights this small are rounding.
_TINY = 1e-12
# A rate, or a sum of coupons, that is this close to a level has reached it but for rounding.
ROUNDING = 1e-12
# A digital is priced as a call spread this wide.
DIGITAL_WIDTH = 1e-5


class NotPiecewiseError(TypeError):
    """The formula bends, or has a kink in a sum of options on different rates."""


@dataclass(frozen=True, eq=False)
class Piecewise(NDArrayOperatorsMixin):
    """constant + sum of slopes[i] x rate i + sum of weight x max(direction . rates - strike, 0)."""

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
                return b._plus(a._plus(b._times(-1.0))._positive_part())
            case np.minimum:
                return b._plus(b._plus(a._times(-1.0))._positive_part()._times(-1.0))
            case np.absolute:
                return a._positive_part()._times(2.0)._plus(a._times(-1.0))
        raise NotPiecewiseError

    def clip(self, low: Any, high: Any, out: None = None) -> Any:
        """What `np.clip` calls."""
        value: Any = self
        value = value if low is None else np.maximum(value, low)
        return value if high is None else np.minimum(value, high)

    def step(self, width: float) -> "Piecewise | float":
        """From 0 to 1, as this passes zero."""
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
        """The one mix of rates that this is a function of."""
        directions = {direction for direction, _ in self.kinks}
        if slopes := sorted(self.slopes.items()):
            directions.add(tuple((rate, round(slope / slopes[0][1], 10)) for rate, slope in slopes))
        if len(directions) > 1:
            raise NotPiecewiseError
        return directions.pop()

    def _positive_part(self) -> "Piecewise":
        if self.is_constant:
            return Piecewise(max(self.constant, 0.0))
        direction = self._direction()
        # Each segment as its lower end, and the slope and the intercept of its line.
        lines = [(-np.inf, self.slopes.get(direction[0][0], 0.0), self.constant)]
        for (_, strike), weight in sorted(self.kinks.items()):
            _, slope, intercept = lines[-1]
            lines.append((strike, slope + weight, intercept - weight * strike))
        kept = []
        for (low, slope, intercept), (high, _, _) in pairwise([*lines, (np.inf, 0.0, 0.0)]):
            root = -intercept / slope if abs(slope) > _TINY else np.copysign(np.inf, -intercept)
            rising = slope >= -_TINY  # then the line is positive above its root
            for start in (low, root) if low < root < high else (low,):
                kept.append(
                    (start, slope, intercept) if (start >= root) == rising else (start, 0, 0)
                )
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
