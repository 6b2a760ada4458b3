"""Bachelier and Black time values and their inverses, compiled and unchecked.

The time value is the price of the out-of-the-money option. Let s = vol * sqrt(expiry), which the
code calls `deviation`, n and N the normal density and distribution, and M(d) = N(-d) / n(d) Mills'
ratio. The usual formulas of Bachelier (1900) and Black (1976) are then

    Bachelier    s n(d) (1 - d M(d))                                d = |F - K| / s
    Black        min(F, K) n(d - s/2) (M(d - s/2) - M(d + s/2))     d = |log(F / K)| / s

The Gaussian factor stands apart, and everything works on the logarithm of the time value. So
neither cancellation nor underflow limits how far a strike may be from the forward.
"""

import math

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm._jit import compiled

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_LOG_ROOT_TWO_PI = math.log(_ROOT_TWO_PI)
_GAUSS_NODE = math.sqrt(0.6)
# From here Laplace's continued fraction, 20 deep, is closer than erfc, which cancels.
_FAR = 6.0


@compiled
def mills(d: float) -> tuple[float, float]:
    """Mills' ratio M = N(-d) / n(d), and its negated slope 1 - d M."""
    if d < _FAR:
        ratio = 0.5 * _ROOT_TWO_PI * math.erfc(d / math.sqrt(2.0)) * math.exp(0.5 * d * d)
        return ratio, 1.0 - d * ratio
    rest = 0.0
    for depth in range(20, 0, -1):
        rest = depth / (d + rest)
    return 1.0 / (d + rest), rest / (d + rest)


@compiled
def bachelier_deviation(distance: float, log_value: float) -> tuple[float, float]:
    """The deviation at which an option `distance` out of the money is worth exp(log_value).

    Also d log(deviation) / d log_value. Solves value / distance = n(d) (1 - d M(d)) / d by
    Halley's method in log d, from the expansion for small or for large d.
    """
    if log_value == -math.inf:
        return 0.0, 0.0
    # a) A first d. So near the money that the expansion is exact to rounding, it is the answer.
    target = log_value - math.log(distance) if distance > 0.0 else math.inf
    if target > 20.0:
        return _ROOT_TWO_PI * (math.exp(log_value) + 0.5 * distance), 1.0
    if target > -2.3:
        b = _ROOT_TWO_PI * (math.exp(target) + 0.5)
        d = 2.0 / (b + math.sqrt(b * b - 2.0))
    else:
        square = -2.0 * (target + _LOG_ROOT_TWO_PI)
        d = math.sqrt(square - 3.0 * math.log(square) * square / (square + 2.3))
    # b) Halley's steps. `slope` is 1 - d M(d), which is also d log(deviation) / d log_value.
    slope = 1.0
    for _ in range(12):
        slope = mills(d)[1]
        step = slope * (math.log(slope / d) - 0.5 * d * d - _LOG_ROOT_TWO_PI - target)
        bend = slope * (1.0 + d * d) - 1.0
        step /= 1.0 - 0.5 * step * bend / slope
        d *= math.exp(step)
        slope += step * bend
        if abs(step) < 1e-5:
            break
    return distance / d, slope


@compiled
def _black(moneyness: float, deviation: float) -> tuple[float, float]:
    """log(time value / min(F, K)), and d log(deviation) / d log(time value).

    `moneyness` is |log(F / K)|.
    """
    d, half = moneyness / deviation, 0.5 * deviation
    log_density = -0.5 * (d - half) ** 2 - _LOG_ROOT_TWO_PI
    if half < 0.02:
        # M(d - half) - M(d + half) cancels, so integrate its slope instead, by the three-point
        # Gauss-Legendre rule.
        sides = mills(d - _GAUSS_NODE * half)[1] + mills(d + _GAUSS_NODE * half)[1]
        gap = half * (5.0 * sides + 8.0 * mills(d)[1]) / 9.0
    elif half < d + 1.0:
        gap = mills(d - half)[0] - mills(d + half)[0]
    else:
        # The price is near its upper bound, min(F, K), so compute what it falls short by.
        log_value = math.log1p(-math.exp(log_density) * (mills(half - d)[0] + mills(half + d)[0]))
        return log_value, math.exp(log_value - log_density) / deviation
    return log_density + math.log(gap), gap / deviation


@compiled
def _black_deviation(forward: float, strike: float, log_value: float) -> float:
    """The deviation at which Black's time value is exp(log_value), or NaN if none gives it.

    Newton's method in log deviation climbs from Bachelier's answer, which is a lower bound.
    """
    if forward <= 0.0 or strike <= 0.0:
        return math.nan
    moneyness = math.log1p(abs(forward - strike) / min(forward, strike))
    target = log_value - math.log(min(forward, strike))
    if not target < 0.0:
        return math.nan
    deviation = bachelier_deviation(moneyness, target - 0.5 * moneyness)[0]
    if deviation < 1e-8:
        return deviation
    for _ in range(100):
        reached, slope = _black(moneyness, deviation)
        step = (target - reached) * slope
        deviation *= math.exp(step)
        if abs(step) < 1e-9:
            break
    return deviation


@compiled
def log_time_values(
    forwards: FloatArray, strikes: FloatArray, deviations: FloatArray, lognormal: bool
) -> FloatArray:
    """By Black's formula if `lognormal`, or else Bachelier's; -inf where there is no time value."""
    result = np.full(len(strikes), -math.inf)
    for i in range(len(strikes)):
        distance, lower = abs(forwards[i] - strikes[i]), min(forwards[i], strikes[i])
        if deviations[i] <= 1e-150 * distance or (lognormal and lower <= 0.0):
            continue
        if lognormal:
            result[i] = math.log(lower) + _black(math.log1p(distance / lower), deviations[i])[0]
        else:
            d = distance / deviations[i]
            result[i] = math.log(deviations[i] * mills(d)[1]) - 0.5 * d * d - _LOG_ROOT_TWO_PI
    return result


@compiled
def implied_deviations(
    forwards: FloatArray, strikes: FloatArray, log_values: FloatArray, lognormal: bool
) -> FloatArray:
    """The inverse of `log_time_values`. NaN where Black's formula cannot reach the value."""
    result = np.empty(len(strikes))
    for i in range(len(strikes)):
        if lognormal:
            result[i] = _black_deviation(forwards[i], strikes[i], log_values[i])
        else:
            result[i] = bachelier_deviation(abs(forwards[i] - strikes[i]), log_values[i])[0]
    return result
