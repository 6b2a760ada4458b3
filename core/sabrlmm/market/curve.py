"""Discount curves, with log-linear interpolation.

Between points t_0 and t_1, with w = (t - t_0) / (t_1 - t_0),

    log P(t) = (1 - w) log P(t_0) + w log P(t_1)

So the instantaneous forward rate is constant between points, and a move in one point changes the
curve only as far as its two neighbours. The last forward rate carries on past the last point.
`par_curve` builds such a curve from quotes.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from sabrlmm._arrays import FloatArray
from sabrlmm.dates.times import MAX_YEARS, TIMES_A_YEAR
from sabrlmm.errors import InputError
from sabrlmm.views.text import brief

# Continuously compounded zero rates outside these are a mistake of units in any currency.
LOWEST_ZERO_RATE = -0.2
HIGHEST_ZERO_RATE = 1.0
_FAR = 10_000.0  # years


@brief
@dataclass(frozen=True, eq=False, init=False)
class Curve:
    """Discount factors, log-linear between points and at the last forward rate beyond them.

    `times` are years, ACT/365F. The point (0, 1) is added if it is not given.
    """

    times: FloatArray
    discount_factors: FloatArray
    _between: "LogLinear" = field(repr=False)

    def __init__(self, times: ArrayLike, discount_factors: ArrayLike) -> None:
        points = np.array(times, dtype=np.float64, ndmin=1)
        factors = np.array(discount_factors, dtype=np.float64, ndmin=1)
        check_times(points, factors, "discount_factors")
        _check_factors(points, factors)
        if points[0] > 0:
            points, factors = np.r_[0.0, points], np.r_[1.0, factors]
        factors[0] = 1.0
        object.__setattr__(self, "_between", LogLinear(points, np.log(factors)))
        for name, array in (("times", points), ("discount_factors", factors)):
            array.setflags(write=False)
            object.__setattr__(self, name, array)

    @staticmethod
    def from_zero_rates(
        times: ArrayLike, zero_rates: ArrayLike, compounding: str = "continuous"
    ) -> "Curve":
        """`compounding` is continuous, annual, semiannual, quarterly or simple."""
        points = np.array(times, dtype=np.float64, ndmin=1)
        rates = np.array(zero_rates, dtype=np.float64, ndmin=1)
        check_times(points, rates, "zero_rates")
        for index, rate in enumerate(rates):
            if not LOWEST_ZERO_RATE / 2 <= rate <= HIGHEST_ZERO_RATE:
                detail = f"{rate:g} is not a plausible rate; give decimals (0.04 for 4%)"
                raise InputError(detail, "zero_rates", index)
        if compounding == "continuous":
            return Curve(points, np.exp(-rates * points))
        if compounding == "simple":
            if np.any(rates * points <= -1):
                raise InputError("a simple rate times its time must be above -1", "zero_rates")
            return Curve(points, 1 / (1 + rates * points))
        if compounding not in TIMES_A_YEAR:
            raise InputError(
                "use continuous, annual, semiannual, quarterly or simple", "compounding"
            )
        frequency = TIMES_A_YEAR[compounding]
        return Curve(points, (1 + rates / frequency) ** (-frequency * points))

    @staticmethod
    def flat(zero_rate: float) -> "Curve":
        """One continuously compounded rate at every maturity."""
        return Curve.from_zero_rates([MAX_YEARS], [zero_rate])

    def discount(self, times: ArrayLike) -> FloatArray:
        """Discount factors at `times`; 1 for times in the past."""
        return self._between.discount(times)

    @property
    def pillars(self) -> FloatArray:
        """The times that `bumped` moves: every point after today."""
        return self.times[1:]

    def bumped(self, shifts: ArrayLike) -> "Curve":
        """The curve with `shifts` (one, or one a pillar) added to its continuous zero rates."""
        moves = self._by_pillar(shifts)
        return Curve(self.pillars, self.discount_factors[1:] * np.exp(-moves * self.pillars))

    def _by_pillar(self, shifts: ArrayLike) -> FloatArray:
        moves = np.asarray(shifts, dtype=np.float64)
        if moves.ndim and moves.shape != self.pillars.shape:
            raise InputError(f"give one shift, or one for each of {len(self.pillars)} pillars")
        return np.broadcast_to(moves, self.pillars.shape)


class LogLinear:
    """Discount factors from their logarithms at `points`."""

    def __init__(self, points: FloatArray, logs: FloatArray) -> None:
        # One far point carries the last forward rate on, so that a look-up is a single call.
        slope = (logs[-1] - logs[-2]) / (points[-1] - points[-2])
        self._points = np.append(points, points[-1] + _FAR)
        self._logs = np.append(logs, logs[-1] + slope * _FAR)

    def discount(self, times: ArrayLike) -> FloatArray:
        return np.exp(np.interp(times, self._points, self._logs))  # type: ignore[arg-type]


def check_times(times: FloatArray, values: FloatArray, name: str) -> None:
    if times.ndim != 1 or times.shape != values.shape:
        raise InputError(f"there are {values.size} values for {times.size} times", name)
    for index, time in enumerate(times):
        if not 0 <= time <= MAX_YEARS:
            detail = f"{time:g} is not between 0 and {MAX_YEARS:g} years after as_of"
            raise InputError(detail, "times", index)
        if index and time - times[index - 1] < 1e-9:
            detail = f"times must increase, but {time:g} follows {times[index - 1]:g}"
            raise InputError(detail, "times", index)
    if not times.size or times[-1] < 1e-9:
        raise InputError("a curve needs at least one point after today", "times")


def _check_factors(times: FloatArray, factors: FloatArray) -> None:
    # The margin lets rounded overnight factors through, and 1 at time 0 to rounding.
    margin = np.where(times > 0, 1e-4, 1e-9)
    lowest = np.exp(-HIGHEST_ZERO_RATE * times - margin)
    highest = np.exp(-LOWEST_ZERO_RATE * times + margin)
    for index in np.flatnonzero(~((lowest <= factors) & (factors <= highest))):
        time, factor = times[index], factors[index]
        detail = (
            f"{factor:g} at {time:g} years is not a plausible discount factor: it must imply "
            f"a zero rate between {LOWEST_ZERO_RATE:.0%} and {HIGHEST_ZERO_RATE:.0%}. "
            "Give the price of 1 (0.96), or give zero_rates instead"
        )
        if time == 0:
            detail = f"the discount factor at time 0 must be 1, not {factor:g}"
        raise InputError(detail, "discount_factors", int(index))
