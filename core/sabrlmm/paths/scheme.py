"""One rate's move over one step, with no drift: scalar formulas that the kernel inlines.

The rate's room above its floor is multiplied by

    max(1 + w u + b (u^2 - 1), 0) * exp(c z - c^2 / 2) / mean,        u = z - c,

for a normal shock z. The mean is known, 1 + w E[max(z - 1 / w, 0)], so the rate is a martingale
even where it is absorbed. With e the step's relative deviation and B the elasticity of the local
vol, w = e sqrt(1 - B), c = e - w and b = 0 (above B = 1: w = 0 and b = e^2 (B - 1) / 2) give weak
order two. The move is exact for a lognormal rate, and for a normal one clear of its floor.
"""

import numpy as np

from sabrlmm._jit import inlined
from sabrlmm.paths._fastmath import exp, f32, greater

# A step resolves e up to WIDEST, e (1 - B) up to NEAREST and e (B - 1) up to STEEPEST. A rate that
# is nearer to its floor, or faster, takes a few steps over what the model does in one.
WIDEST = 2.0
NEAREST = 1.85
STEEPEST = 0.5
# Terms of order three and five in e, fitted to exact CEV prices where absorption is likely.
TILT = 0.15
REACH = 0.067
LIFT = (0.028, 0.047)
# A rate this near its floor, as a share of today's shifted rate, is absorbed.
ABSORBED = 1e-9
# E[max(z - u, 0)] = t^4 polynomial(t), with t = 1 - u / 4.6, to 5e-6.
TAIL_END = 4.6
TAIL = (0.14708322, -1.6038953, 7.7293804, -18.947482, 25.747122, -16.740478, 4.0671508)


@inlined
def distance_above(x: float, floor: float) -> float:
    return greater(f32(0.0), x - floor - f32(ABSORBED))


@inlined
def distance_needed(elasticity: float) -> float:
    """The room that a step needs for each unit of deviation that it resolves."""
    below, above = f32(1.0) - elasticity, elasticity - f32(1.0)
    return greater(f32(1 / WIDEST), greater(below * f32(1 / NEAREST), above * f32(1 / STEEPEST)))


@inlined
def tail_mean(t: float) -> float:
    high = f32(TAIL[4]) + t * (f32(TAIL[5]) + t * f32(TAIL[6]))
    low = f32(TAIL[0]) + t * (f32(TAIL[1]) + t * (f32(TAIL[2]) + t * f32(TAIL[3])))
    fourth = (t * t) * (t * t)
    return fourth * (low + fourth * high)


@inlined
def factor_coefficients(
    e: float, elasticity: float, curvature: float
) -> tuple[float, float, float]:
    """w, c and b.

    `curvature` is a quarter of room^2 phi'' / phi, which corrects the variance at second order.
    """
    one = f32(1.0)
    softness = greater(f32(0.0), one - elasticity)
    widened = e * (one + curvature * e * e)
    straight = widened * np.sqrt(softness)
    nearness = (e * softness) * (e * softness)
    tilted = straight * (one + f32(TILT) * nearness)
    w = tilted + straight * f32(REACH) * nearness * nearness
    lift = (f32(LIFT[0]) * straight + f32(LIFT[1]) * widened) * nearness * nearness
    return w, widened - tilted + lift, f32(0.5) * e * e * greater(f32(0.0), elasticity - one)


@inlined
def tail_reach(w: float) -> float:
    """The t of `tail_mean`. It is 0 where the floor is out of the step's reach."""
    return greater(f32(0.0), f32(1.0) - f32(1.0 / TAIL_END) / greater(f32(0.1), w))


@inlined
def survival(t: float) -> float:
    """The chance of not being absorbed, to 0.005: it only shapes the drift."""
    return f32(1.0) - (t * t) * (t * t) * (f32(0.125) + f32(0.375) * t)


@inlined
def growth_factor(z: float, w: float, c: float, b: float, scale: float) -> float:
    u = z - c
    bent = greater(f32(0.0), f32(1.0) - b + u * (w + b * u))
    return bent * scale * exp(c * (z - f32(0.5) * c))
