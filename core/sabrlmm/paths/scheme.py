"""One rate's move over one step, with no drift: scalar formulas that the kernel inlines.

An Euler step can cross the floor, and clipping it there would add a false drift. So the rate's
distance to its floor is instead multiplied by a factor that is never negative and has a mean of 1:

    max(1 + w u + b (u^2 - 1), 0) * exp(c z - c^2 / 2) / mean,        u = z - c,

for a standard normal z. It has a normal part w, a lognormal part c and a quadratic part b. The mean
is known, 1 + w E[max(z - 1 / w, 0)], so the rate is a martingale even where it is absorbed.

Let e be the step's standard deviation over the distance, and B the elasticity of the local vol phi,
d log(phi) / d log(distance). For a CEV rate B is the paper's beta, in (7). To leading order,

    B <= 1:    w = e sqrt(1 - B),    c = e - w,    b = 0
    B > 1:     w = 0,                c = e,        b = e^2 (B - 1) / 2

which give weak order two. The move is exact for a lognormal rate, and for a normal one clear of its
floor. The scheme is not from the paper. `risk._step_partials` differentiates these formulas by
hand, and must change with them.
"""

import numpy as np

from sabrlmm._jit import inlined
from sabrlmm.paths._fastmath import exp, f32, greater

# The formulas hold for e up to WIDEST, e (1 - B) up to NEAREST and e (B - 1) up to STEEPEST. Beyond
# those e is capped, so such a rate takes a few steps over what the model does in one.
WIDEST = 2.0
NEAREST = 1.85
STEEPEST = 0.5
# Terms of order three and five in e, fitted to exact CEV prices where absorption is likely. TILT
# moves weight from c to w, REACH adds to w, and LIFT adds to c: see `factor_coefficients`.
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
    """The least distance to the floor, per unit of deviation, that keeps e within its limits."""
    below, above = f32(1.0) - elasticity, elasticity - f32(1.0)
    return greater(f32(1 / WIDEST), greater(below * f32(1 / NEAREST), above * f32(1 / STEEPEST)))


@inlined
def tail_mean(t: float) -> float:
    """E[max(z - 1 / w, 0)], for t = `tail_reach(w)`."""
    high = f32(TAIL[4]) + t * (f32(TAIL[5]) + t * f32(TAIL[6]))
    low = f32(TAIL[0]) + t * (f32(TAIL[1]) + t * (f32(TAIL[2]) + t * f32(TAIL[3])))
    fourth = (t * t) * (t * t)
    return fourth * (low + fourth * high)


@inlined
def factor_coefficients(
    e: float, elasticity: float, curvature: float
) -> tuple[float, float, float]:
    """The factor's w, c and b, with their higher-order corrections.

    `curvature` is distance^2 phi'' / (4 phi), which corrects the variance at second order.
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
    """t = 1 - 1 / (TAIL_END w), or 0 where the floor is out of the step's reach."""
    return greater(f32(0.0), f32(1.0) - f32(1.0 / TAIL_END) / greater(f32(0.1), w))


@inlined
def survival(t: float) -> float:
    """The probability of not being absorbed, to 0.005. Only the drift uses it."""
    return f32(1.0) - (t * t) * (t * t) * (f32(0.125) + f32(0.375) * t)


@inlined
def growth_factor(z: float, w: float, c: float, b: float, scale: float) -> float:
    """The factor on the distance to the floor. `scale` is 1 / mean."""
    u = z - c
    bent = greater(f32(0.0), f32(1.0) - b + u * (w + b * u))
    return bent * scale * exp(c * (z - f32(0.5) * c))
