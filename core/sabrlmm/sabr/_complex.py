"""Complex functions in double precision, with no branch or libm call, so that loops vectorise.

The exact SABR formula spends its time in these. The exponential and the logarithm each reduce their
argument to a small range, by powers of two and by turns or halvings of the angle, and sum a Taylor
series there:

    exp(x + iy) = 2^n exp(r) (1 - 2 sin(y/2)^2 + 2i sin(y/2) cos(y/2)),    x = n log 2 + r
    log(m)      = 2 atanh((m - 1) / (m + 1)),                   sqrt(1/2) <= m < sqrt(2)
"""

import math

import numpy as np

from sabrlmm._jit import inlined

# Taylor coefficients, enough for 1e-14 on each function's reduced range.
_EXPM1 = tuple(1 / math.factorial(n + 1) for n in range(11))
_SIN = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(11))
_COS = tuple((-1) ** n / math.factorial(2 * n) for n in range(11))
_ATANH = tuple(1 / (2 * n + 1) for n in range(11))
_LOG_TWO = math.log(2.0)
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


@inlined
def _polynomial(c: tuple[float, ...], x: float) -> float:
    """Degree 10, written out: a loop left inside the caller's loop stops the vectoriser."""
    x2 = x * x
    x4 = x2 * x2
    low = c[0] + c[1] * x + (c[2] + c[3] * x) * x2
    middle = c[4] + c[5] * x + (c[6] + c[7] * x) * x2
    return low + (middle + (c[8] + c[9] * x + c[10] * x2) * x4) * x4


@inlined
def scaled(z: complex, factor: float) -> complex:
    return complex(z.real * factor, z.imag * factor)


@inlined
def reciprocal(z: complex) -> complex:
    return scaled(z.conjugate(), 1.0 / (z.real * z.real + z.imag * z.imag))


@inlined
def sqrt(z: complex) -> complex:
    """The principal root, for 1e-150 < |z| < 1e150."""
    larger = math.sqrt(0.5 * (math.sqrt(z.real * z.real + z.imag * z.imag) + abs(z.real)))
    smaller = 0.5 * abs(z.imag) / larger
    real = larger if z.real >= 0.0 else smaller
    imag = smaller if z.real >= 0.0 else larger
    return complex(real, imag if z.imag >= 0.0 else -imag)


@inlined
def exp_and_expm1(z: complex) -> tuple[complex, complex]:
    """exp(z) and exp(z) - 1, each to its own relative precision, for a real part below 700."""
    x = max(z.real, -300.0)  # lower, and products of the result would be slow denormals
    twos = np.floor(x * (1.0 / _LOG_TWO) + 0.5)
    rest = x - twos * _LOG_TWO
    power = float(np.int64((np.int32(twos) + 1023) << 52).view(np.float64))
    growth = power * rest * _polynomial(_EXPM1, rest)
    modulus = power + growth

    turns = z.imag * (0.5 / math.pi)
    half = math.pi * (turns - np.floor(turns + 0.5))
    sin_half = half * _polynomial(_SIN, half * half)
    versine = 2.0 * sin_half * sin_half
    imag = 2.0 * modulus * sin_half * _polynomial(_COS, half * half)
    return (
        complex(modulus * (1.0 - versine), imag),
        complex((power - 1.0) + growth - modulus * versine, imag),
    )


@inlined
def log1p(z: complex) -> complex:
    """log(1 + z), for 1 + z in the right half plane."""
    excess = z.real * (2.0 + z.real) + z.imag * z.imag
    bits = np.float64(1.0 + excess).view(np.int64)
    twos = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = float(np.int64(bits - (twos << 52)).view(np.float64))
    fraction = excess if twos == 0 else mantissa - 1.0
    ratio = fraction / (2.0 + fraction)
    real = 0.5 * _LOG_TWO * np.int32(twos) + ratio * _polynomial(_ATANH, ratio * ratio)

    # Adding the modulus to the real part halves the angle; three times brings it under pi / 16.
    run = 1.0 + z.real + math.sqrt(1.0 + excess)
    run += math.sqrt(run * run + z.imag * z.imag)
    run += math.sqrt(run * run + z.imag * z.imag)
    tangent = z.imag / run
    return complex(real, 8.0 * tangent * _polynomial(_ATANH, -tangent * tangent))
