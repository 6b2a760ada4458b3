"""A quadrature rule against the heat kernel of the exact SABR formula, shared by a smile's strikes.

With t = nu^2 T, the two real integrals of the paper's Appendix 1 are together

    (2 / pi) Im integral f(s) G(t, s) / sinh(s) ds

    G(t, s) = 2 exp(-t / 8) / (t sqrt(pi t))
              * integral over u > s of u exp(-u^2 / 2t) sqrt(cosh u - cosh s) du

along the top of the real axis. `exact` states f, which holds all that depends on the strike. It is
analytic above the axis, and real left of the strike's branch point s-, where its y is 0. So the
path may be lifted to s^2 = anchor^2 + z^2 with Im z constant, for any *anchor* <= s-. There nothing
oscillates or has a kink, the midpoint rule converges geometrically, and G is needed only at a few
dozen points that do not depend on the strike.

The rule's error is a fixed share of the time value of a strike whose s- is the anchor. A strike far
out of the money is worth much less than that, so it takes a later anchor. Anchors come from a fixed
ladder, so that nearby strikes share one.
"""

import math

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm._jit import compiled, vectorised
from sabrlmm.sabr._complex import exp_and_expm1, reciprocal, scaled, sqrt

# Steps and ranges are set for an error of exp(-_PRECISION) of the time value at the anchor.
_PRECISION = 25.0
# A strike whose time value is below exp(-_LOSS) of that gets a further anchor.
_LOSS = 9.0
_LANES = 8


@compiled
def anchor_for(t: float, point: float) -> float:
    """The last anchor at or before `point`, which is a strike's s-.

    Time values fall as exp(-s^2 / 2t - s / 2), and there is an anchor wherever that exponent is a
    multiple of `_LOSS`.
    """
    decay = _LOSS * float(np.floor((point * point / t + point) / (2.0 * _LOSS)))
    return 4.0 * decay / (1.0 + math.sqrt(1.0 + 8.0 * decay / t))


@vectorised
def _kernel(t: float, anchor: float, height: float, path: FloatArray) -> FloatArray:
    """G and dG/dt along the path, as four rows of real and imaginary parts.

    G = integral over w > 0 of exp(-(u - t/2)^2 / 2t) (1 - e^-2u) w / (u sqrt(2 pi t p q)), with
    u^2 = s^2 + w^2, p = 1 - e^-(u+s) and q = 1 - e^-(u-s). The integrand is even in w and analytic
    in a strip, so the midpoint rule serves here too. Both are divided by the Gaussian's value at
    the anchor, once that is past its peak.
    """
    precision = _PRECISION + 3.0
    reach = math.sqrt(2.0 * precision * t)
    strip = min(reach, math.sqrt(4.0 * math.pi * (math.pi - height)))
    step = 2.0 * math.pi * strip / (precision + 0.5 * strip * strip / t)
    offset = -0.5 * min(anchor - 0.5 * t, 0.0) ** 2 / t - 0.5 * anchor
    sums = np.zeros((4, path.shape[1]))
    for i in range(int((0.5 * t + reach) / step) + 1):
        w = (i + 0.5) * step
        weight = step * w / math.sqrt(2.0 * math.pi * t)
        for j in range(path.shape[1]):
            s, n = complex(path[0, j], path[1, j]), complex(path[2, j], path[3, j])
            beyond = complex(path[4, j] + w * w, path[5, j])
            square = beyond + anchor * anchor
            u = sqrt(square)
            q = -exp_and_expm1(scaled(reciprocal(u + s), -w * w))[1]
            p = q + n - q * n
            gaussian = exp_and_expm1(scaled(beyond, -0.5 / t) + scaled(u, 0.5) + offset)[0]
            term = scaled(gaussian * (p + q - p * q) * reciprocal(u * sqrt(p * q)), weight)
            slope = term * (scaled(square, 0.5 / (t * t)) - (0.5 / t + 0.125))
            sums[0, j] += term.real
            sums[1, j] += term.imag
            sums[2, j] += slope.real
            sums[3, j] += slope.imag
    return sums


@vectorised
def quadrature(t: float, anchor: float, knee: float) -> tuple[FloatArray, float]:
    """The rule as `[row, node]`, and a log scale. The integral is exp(scale) * Im sum(weight * f).

    Rows 0 and 1 are the real and imaginary parts of sinh(s)^2, rows 2 and 3 those of the weight,
    and rows 4 and 5 those of d weight / dt. `knee` is the s beyond which f stops growing.
    """
    # a) The path's step, height and length. The lower edge of the strip of analyticity is the real
    # axis. The upper is Im z = pi, or where the Gaussian's growth outruns the rule's convergence,
    # if that is nearer.
    strip = min(math.pi, 2.0 * math.sqrt(_PRECISION * t))
    step = 2.0 * math.pi * strip / (2.0 * _PRECISION + 0.5 * strip * strip / t)
    height = step * _PRECISION / (2.0 * math.pi)
    past_peak = max(anchor - 0.5 * t, 0.0)
    spread = 2.0 * _PRECISION * t + height * height
    length = spread / (past_peak + math.sqrt(past_peak * past_peak + spread))
    length += max(0.5 * t - anchor, 0.0)
    length = min(length, _PRECISION + 2.0 * _LOSS + max(knee - anchor, 0.0))
    count = _LANES * (int(math.sqrt(length * (length + 2.0 * anchor)) / step + 1.5) // _LANES + 1)

    # b) G along the path, whose rows are s, 1 - exp(-2s) and z^2, each as real and imaginary parts.
    path = np.empty((6, count))
    for j in range(count):
        z = complex((j + 0.5) * step, height)
        square = z * z
        s = sqrt(square + anchor * anchor)
        n = -exp_and_expm1(scaled(s, -2.0))[1]
        path[0, j], path[1, j], path[2, j], path[3, j] = s.real, s.imag, n.real, n.imag
        path[4, j], path[5, j] = square.real, square.imag
    sums = _kernel(t, anchor, height, path)

    # c) The weights, (2 / pi) G / sinh(s) ds, with ds = z dz / s.
    rule = np.empty((6, count))
    for j in range(count):
        s = complex(path[0, j], path[1, j])
        sinh = scaled(exp_and_expm1(s)[0] * complex(path[2, j], path[3, j]), 0.5)
        measure = complex((j + 0.5) * step, height) * reciprocal(s * sinh)
        measure = scaled(measure, 2.0 * step / math.pi)
        square = sinh * sinh
        weight = measure * complex(sums[0, j], sums[1, j])
        slope = measure * complex(sums[2, j], sums[3, j])
        rule[0, j], rule[1, j] = square.real, square.imag
        rule[2, j], rule[3, j] = weight.real, weight.imag
        rule[4, j], rule[5, j] = slope.real, slope.imag

    # d) The last node is the pole at s = 0: its residue if the path passed over it, blending into
    # the midpoint rule's error from it if not.
    scale = -0.5 * past_peak * past_peak / t
    for row in range(6):
        rule[row, -1] = 0.0
    rule[0, -1] = -1e-60
    if anchor < strip:
        rule[3, -1] = math.exp(-scale) / (1.0 + math.exp(2.0 * math.pi * (anchor - height) / step))
    return rule, scale
