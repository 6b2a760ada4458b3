"""The exact price of an option under SABR with zero correlation, with derivatives, compiled.

The source is the formula of Antonov, Konikov, Rufino and Spector, as in the paper's Appendix 1. Let
F and K be the shifted forward and strike, T the expiry, and `level` the normal vol at F today. With
g = 1 - beta, l = log(K / F) and t = nu^2 T, the time value (the price of the out-of-the-money
option) is

    sqrt(K F) (2 / pi) Im integral f(s) G(t, s) / sinh(s) ds

    f(s) = exp(-asinh(g y) / g) - 1        y^2 = p^2 - k sinh(s)^2
    p = sinh(g l / 2) / g                  k = (level / (2 nu F))^2 exp(-g l)

The integral runs just above the positive real axis, where it equals the appendix's two real ones.
This one form is even in g, and is smooth through beta = 1 and K = F.

G is the heat kernel. It is the costly part and does not depend on the strike, so `heat_kernel`
folds it into quadrature weights that a smile's strikes share. This module sums f over that rule.
See "The exact SABR formula" in docs/model.md.
"""

import math

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm._jit import compiled, vectorised
from sabrlmm.options.kernels import bachelier_deviation
from sabrlmm.options.vanilla import SHORTEST_EXPIRY
from sabrlmm.sabr._complex import exp_and_expm1, log1p, reciprocal, scaled, sqrt
from sabrlmm.sabr.heat_kernel import anchor_for, quadrature

# The limits nu = 0, beta = 1 and displaced beta = 0 are taken this far away. Every operation keeps
# its relative precision there, and the vol moves by about 1e-9 of itself.
_LEAST_NU = 1e-6
_LEAST_POWER = 1e-9
# The ATM price cannot pass the shifted forward, so a search for the level must stop somewhere.
MOST_LEVEL_PER_VOL = 4.0
# The log of a power that would overflow. Such a strike is all but on the barrier.
_AT_THE_BARRIER = 300.0


@vectorised
def _integrals(
    rule: FloatArray, g: float, p: float, k: float
) -> tuple[float, float, float, float, float]:
    """The integral of f over `rule`, and its derivatives by p, log k, g and t, for g > 0.

    `rule` is from `heat_kernel.quadrature`, whose log scale is left for the caller to apply.
    """
    value = by_p = by_k = by_g = by_t = 0.0
    for j in range(rule.shape[1]):
        reach = scaled(complex(rule[0, j], rule[1, j]), k)
        square = p * p - reach
        y = sqrt(square)
        excess = scaled(square, g * g)
        root = sqrt(1.0 + excess)
        exponent = scaled(log1p(scaled(y, g) + excess * reciprocal(1.0 + root)), -1.0 / g)
        power, f = exp_and_expm1(exponent)
        weight = complex(rule[2, j], rule[3, j])
        value += (weight * f).imag
        by_t += (complex(rule[4, j], rule[5, j]) * f).imag
        weight *= power
        slope = weight * reciprocal(y * root)
        by_p -= slope.imag
        by_k += (slope * reach).imag
        by_g -= (slope * square + weight * exponent).imag
    return value, by_p * p, 0.5 * by_k, by_g / g, by_t


@compiled
def _away_from_zero(x: float) -> float:
    return math.copysign(max(abs(x), _LEAST_POWER), x)


@compiled
def smile(
    forward: float,
    expiry: float,
    level: float,
    beta: float,
    nu: float,
    displaced: bool,
    offsets: FloatArray,
) -> FloatArray:
    """One smile at the strikes `forward + offsets`, as `[row, strike]`. `forward` is shifted.

    The rows are 0: normal vol; 1 to 3: its derivatives by level, beta and nu; 4: log time value. A
    strike that the rate cannot pass has vol 0. Displaced local vol is priced as beta = 1 on the
    forward F / |beta|, mirrored when beta < 0.
    """
    result = np.zeros((5, len(offsets)))
    expiry = max(expiry, SHORTEST_EXPIRY)
    moving_nu = nu > _LEAST_NU
    nu = max(nu, _LEAST_NU)
    t = nu * nu * expiry
    g = _LEAST_POWER if displaced else _away_from_zero(1.0 - beta)
    stretch = _away_from_zero(beta) if displaced else 1.0
    base = forward / abs(stretch)
    root_k = level / (2.0 * nu * base)

    # a) Each strike's l, p and k, and the anchor of the quadrature rule that suits it. The anchor
    # is infinite for a strike that is done, or that has no time value.
    strikes = np.empty((4, len(offsets)))
    anchor = math.inf
    for i in range(len(offsets)):
        result[4, i], strikes[3, i] = -math.inf, math.inf
        if level > 0.0 and stretch * offsets[i] > -forward:
            log_ratio = math.log1p(stretch * offsets[i] / forward)
            if abs(g * log_ratio) > _AT_THE_BARRIER:
                continue
            p = math.sinh(0.5 * g * log_ratio) / g
            root = root_k * math.exp(-0.5 * g * log_ratio)
            strikes[0, i], strikes[1, i], strikes[2, i] = log_ratio, p, root * root
            strikes[3, i] = anchor_for(t, math.asinh(abs(p) / root))
            anchor = min(anchor, strikes[3, i])

    # b) One rule for each distinct anchor, lowest first, shared by all the strikes that have it.
    while anchor < math.inf:
        rule, scale = quadrature(t, anchor, math.log1p(1.0 / root_k))
        following = math.inf
        for i in range(len(offsets)):
            if strikes[3, i] != anchor:
                following = min(following, strikes[3, i])
                continue
            strikes[3, i] = math.inf
            log_ratio, p = strikes[0, i], strikes[1, i]
            value, by_p, by_k, by_g, by_t = _integrals(rule, abs(g), p, strikes[2, i])
            # Only rounding makes it negative, a million deviations out, where `scale` is all.
            value = max(abs(value), 1e-300)
            # c) The chain rule, from p, k and g to beta.
            if displaced:
                by_ratio = offsets[i] / (forward + stretch * offsets[i])
                by_beta = (2.0 * by_k - value) / stretch + 0.5 * (value + by_p) * by_ratio
            else:
                p_by_g = (0.5 * log_ratio * math.sqrt(1.0 + (g * p) ** 2) - p) / g
                by_beta = by_k * log_ratio - by_p * p_by_g - math.copysign(1.0, g) * by_g
            # d) From the time value to the normal vol, and to its derivatives.
            result[4, i] = math.log(base * value) + 0.5 * log_ratio + scale
            deviation, elasticity = bachelier_deviation(abs(offsets[i]), result[4, i])
            result[0, i] = deviation / math.sqrt(expiry)
            by_value = result[0, i] * elasticity / value
            result[1, i] = by_value * 2.0 * by_k / level
            result[2, i] = by_value * by_beta
            result[3, i] = by_value * 2.0 * (t * by_t - by_k) / nu if moving_nu else 0.0
        anchor = following
    return result


@compiled
def level_for(
    forward: float, expiry: float, atm_vol: float, beta: float, nu: float, displaced: bool
) -> float:
    """The level that gives `atm_vol`, by Newton's method on the logarithms."""
    level = atm_vol
    for _ in range(30):
        rows = smile(forward, expiry, level, beta, nu, displaced, np.zeros(1))
        if rows[1, 0] <= 0.0:
            break
        step = math.log(atm_vol / rows[0, 0]) * rows[0, 0] / (level * rows[1, 0])
        level = min(level * math.exp(max(step, -1.0)), MOST_LEVEL_PER_VOL * atm_vol)
        if abs(step) < 1e-6:
            break
    return level
