"""A compiled Levenberg-Marquardt fit of the exact SABR formula to one smile.

It minimises sum (weight * (SABR vol - quoted vol))^2 in normal vol. A general optimiser's overhead
would be many times the formula's cost.

The level is eliminated at every step, to match the ATM quote (or by least squares if there is
none), which leaves a bounded problem in beta and nu^2. Unlike nu, nu^2 still moves the smile at
zero. With r the weighted misses and J their derivatives by those two, a step d solves

    (J'J + damping * diag(J'J)) d = -J'r

and is then clipped to the bounds. A faint penalty holds both at their start where the quotes leave
them open. In the code `square` is nu^2, and the letters a and b stand for beta and nu^2.
"""

import math

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm._jit import compiled
from sabrlmm.sabr.exact import MOST_LEVEL_PER_VOL, smile

MOST_BETA = 12.0
LEAST_NU = 0.001
# Beyond nu^2 T = 10, a larger level and a larger nu cancel at the money: the false optimum.
_MOST_VOL_VARIANCE = 10.0
_MOST_NU = 20.0
# Where quotes leave beta or nu^2 T open, a unit from its start costs as much as a 0.001 bp miss.
_PENALTY = 1e-7
# Over a relative step this small the vols are linear to 0.0001 bp, and need no last evaluation.
_LINEAR = 1e-3


@compiled
def most_nu(expiry: float) -> float:
    return min(_MOST_NU, math.sqrt(_MOST_VOL_VARIANCE / expiry))


@compiled
def _clip(x: float, low: float, high: float) -> float:
    return min(max(x, low), high)


@compiled
def _start(
    forward: float, expiry: float, atm_vol: float, quotes: FloatArray
) -> tuple[float, float]:
    """A first beta and nu^2, clipped to modest values.

    With x the strike offset, they are the linear least-squares fit of

        (vol / ATM)^2 = 1 + beta x / F + (nu x / ATM)^2 / 3
    """
    aa = bb = 1e-8
    ab = ay = by = 0.0
    for i in range(quotes.shape[1]):
        offset, vol, weight = quotes[0, i], quotes[1, i], quotes[2, i]
        a, b = weight * offset / forward, weight * (offset / atm_vol) ** 2 / 3.0
        y = weight * ((vol / atm_vol) ** 2 - 1.0)
        aa, ab, bb, ay, by = aa + a * a, ab + a * b, bb + b * b, ay + a * y, by + b * y
    determinant = aa * bb - ab * ab
    beta, square = (bb * ay - ab * by) / determinant, (aa * by - ab * ay) / determinant
    return _clip(beta, -6.0, 4.0), _clip(square, 0.01 / max(expiry, 1.0), min(2.0 / expiry, 100.0))


@compiled
def _linearise(
    rows: FloatArray, quotes: FloatArray, level: float, nu: float, most_rise: float
) -> FloatArray:
    """The problem in beta and nu^2 about the current point, with the level eliminated.

    `rows` is from `exact.smile`, and `most_rise` is how far log level may rise. The result is

        [0]      the cost, r'r
        [1:3]    J'r, for beta and nu^2
        [3:6]    J'J, as aa, ab and bb
        [6]      the step in log level that matches the quotes which set it
        [7:9]    that step's derivatives by beta and nu^2
    """
    result = np.zeros(9)
    norm = 1e-300
    for i in range(quotes.shape[1]):
        pin = quotes[3, i] ** 2 * level * rows[1, i]
        norm += pin * level * rows[1, i]
        result[6] -= pin * (rows[0, i] - quotes[1, i])
        result[7] -= pin * rows[2, i]
        result[8] -= pin * rows[3, i] / (2.0 * nu)
    for k in range(6, 9):
        result[k] /= norm
    if not -1.0 <= result[6] <= most_rise:
        result[6], result[7], result[8] = _clip(result[6], -1.0, most_rise), 0.0, 0.0
    for i in range(quotes.shape[1]):
        weight, by_level = quotes[2, i], level * rows[1, i]
        miss = weight * (rows[0, i] - quotes[1, i] + by_level * result[6])
        a = weight * (rows[2, i] + by_level * result[7])
        b = weight * (rows[3, i] / (2.0 * nu) + by_level * result[8])
        for k, term in enumerate((miss * miss, a * miss, b * miss, a * a, a * b, b * b)):
            result[k] += term
    return result


@compiled
def fit_exact(
    forward: float, expiry: float, atm_vol: float, displaced: bool, quotes: FloatArray
) -> tuple[float, float, float, FloatArray]:
    """Level, beta, nu and the fitted vols. `forward` is shifted.

    The rows of `quotes` are offsets, normal vols, weights, and the weights that set the level.
    """
    low, high = LEAST_NU**2, most_nu(expiry) ** 2
    ceiling = MOST_LEVEL_PER_VOL * atm_vol
    first_beta, first_square = beta, square = _start(forward, expiry, atm_vol, quotes)
    level = atm_vol / (1.0 + square * expiry / 12.0)
    penalty_beta, penalty_square = _PENALTY**2, (_PENALTY * min(expiry, 1.0)) ** 2
    best, best_point = np.full(9, math.inf), (level, beta, square)
    damping, converged = 0.0, False
    for iteration in range(60):
        # a) Evaluate the smile. If the level is far out, correct it alone and try again.
        nu = math.sqrt(square)
        rows = smile(forward, expiry, level, beta, nu, displaced, quotes[0])
        state = _linearise(rows, quotes, level, nu, math.log(ceiling / level))
        if (converged and abs(state[6]) < 1e-8) or iteration == 59:
            break
        if converged or abs(state[6]) > 0.1:  # the cost is only as good as the level
            level *= math.exp(state[6])
            continue
        # b) Keep the point and relax the damping if the cost fell. Otherwise damp more.
        state[0] += (
            penalty_beta * (beta - first_beta) ** 2 + penalty_square * (square - first_square) ** 2
        )
        improved = state[0] < best[0] or iteration == 0
        if improved:
            best, best_point, damping = state, (level, beta, square), 0.2 * damping
        elif abs(state[6]) > 1e-3 or abs(best[6]) > 1e-3:
            damping = max(4.0 * damping, 0.1)
            best[0] *= 1.0 + abs(best[6])
        else:
            damping = max(8.0 * damping, 0.5)

        # c) A damped step from the best point so far.
        level, beta, square = best_point
        ga = best[1] + penalty_beta * (beta - first_beta)
        gb = best[2] + penalty_square * (square - first_square)
        aa, ab = (1.0 + damping) * (best[3] + penalty_beta), best[4]
        bb = (1.0 + damping) * (best[5] + penalty_square)
        # Clip nu^2, solve for beta given that, clip it, and solve for nu^2 again.
        lowest, highest = (
            max(low - square, -3.0 / expiry),
            min(high - square, 1.0 / expiry + square),
        )
        to_square = _clip((ab * ga - aa * gb) / (aa * bb - ab * ab), lowest, highest)
        to_beta = _clip(-(ga + ab * to_square) / aa, -2.0, 2.0)
        to_beta = _clip(to_beta, -MOST_BETA - beta, MOST_BETA - beta)
        to_square = _clip(-(gb + ab * to_beta) / bb, lowest, highest)
        to_level = _clip(best[6] + best[7] * to_beta + best[8] * to_square, -1.0, 1.0)
        level = min(level * math.exp(to_level), ceiling)
        beta, square = beta + to_beta, max(square + to_square, low)
        # d) Stop when the step moves the fitted vols by under 1e-4 of the ATM vol.
        moved = aa * to_beta**2 + 2.0 * ab * to_beta * to_square + bb * to_square**2
        converged = moved < (1e-4 * atm_vol) ** 2 or iteration > 50
        largest = max(abs(to_level), 0.1 * abs(to_beta), abs(to_square) / square)
        if converged and improved and largest < _LINEAR and level < ceiling:
            by_level, by_square = rows[1] * (level - best_point[0]), rows[3] / (2.0 * nu)
            vols = rows[0] + by_level + rows[2] * to_beta + by_square * to_square
            return level, beta, math.sqrt(square), vols
    return level, beta, math.sqrt(square), rows[0]
