"""Single-precision exp, log and normal variates in plain arithmetic.

A call to the C library would stop a loop from being vectorised. These inline to a few
multiply-adds, on any processor. Each is accurate to a few units in the last place.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from sabrlmm._jit import inlined

# Inside kernels these casts keep numba from widening to 64 bits. To mypy they are plain numbers.
if TYPE_CHECKING:
    f32, i32, u32, u64 = float, int, int, int
else:
    f32, i32, u32, u64 = np.float32, np.int32, np.uint32, np.uint64


def _primitive(source: Any, target: Any, emit: Callable[[Any, Any, Any], Any]) -> Any:
    """One LLVM instruction that numba has no name for."""

    def typing(_: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            return emit(builder, arguments[0], context.get_value_type(target))

        return target(source), generate

    return intrinsic(typing)


_bits_of = _primitive(types.float32, types.int32, lambda ir, x, kind: ir.bitcast(x, kind))
_from_bits = _primitive(types.int32, types.float32, lambda ir, x, kind: ir.bitcast(x, kind))
reverse_bits = _primitive(types.uint32, types.uint32, lambda ir, x, _: ir.bitreverse(x))


@inlined
def lesser(a: float, b: float) -> float:
    """One instruction, where `min` is several. A NaN in `b` is passed on."""
    return a if a < b else b


@inlined
def greater(a: float, b: float) -> float:
    return a if a > b else b


@inlined
def exp(x: float) -> float:
    """e^x, saturating beyond |x| = 60 so that products stay finite and normal."""
    x = lesser(f32(60.0), greater(f32(-60.0), x))
    whole = np.rint(x * f32(1.4426950408889634))
    r = x - whole * f32(0.693359375) + whole * f32(2.1219444005469057e-4)
    series = f32(1 / 120) + r * f32(1 / 720)
    series = f32(1 / 6) + r * (f32(1 / 24) + r * series)
    series = f32(1.0) + r * (f32(1.0) + r * (f32(0.5) + r * series))
    return f32(_from_bits(i32(_bits_of(series) + (i32(whole) << 23))))


@inlined
def log(x: float) -> float:
    """The natural logarithm of a positive, normal number."""
    bits = _bits_of(x)
    power = i32(i32(bits - 0x3F3504F3) >> 23)  # leaves a mantissa between sqrt(1/2) and sqrt(2)
    mantissa = _from_bits(i32(bits - (power << 23)))
    r = (mantissa - f32(1.0)) / (mantissa + f32(1.0))
    square = r * r
    series = f32(2.0) + square * (f32(2 / 3) + square * (f32(2 / 5) + square * f32(0.2987)))
    return f32(f32(power) * f32(0.6931471805599453) + r * series)


@inlined
def normal_radius(bits: int) -> float:
    """The length of a pair of independent normals, from 32 random bits. It reaches 6.66."""
    uniform = (f32(i32(u32(bits) >> u32(1))) + f32(0.5)) * f32(2.0**-31)
    return f32(np.sqrt(f32(-2.0) * log(uniform)))


@inlined
def normal_pair(radius: float, bits: int) -> tuple[float, float]:
    """The pair itself, by Box and Muller, at an angle drawn from 32 more bits."""
    low = i32(bits)
    angle = f32(i32(low | 1)) * f32(np.pi * 2.0**-32)  # a half turn; the last bit picks the half
    square = angle * angle
    sine = f32(-1 / 5040) + square * (f32(1 / 362880) + square * f32(-2.46e-8))
    sine = angle * (f32(1.0) + square * (f32(-1 / 6) + square * (f32(1 / 120) + square * sine)))
    cosine = f32(-1 / 720) + square * (f32(1 / 40320) + square * f32(-2.705e-7))
    cosine = f32(1.0) + square * (f32(-0.5) + square * (f32(1 / 24) + square * cosine))
    return radius * sine, (radius if low & 1 else -radius) * cosine


@inlined
def normal_quantile(bits: int) -> float:
    """The normal quantile of (bits + 1/2) / 2^32, by Wichura's seven-digit rational (AS 241)."""
    signed = i32(bits)
    tail = (f32(i32(signed ^ (signed >> 31))) + f32(0.5)) * f32(2.0**-32)
    q = f32(0.5) - tail
    r = f32(0.180625) - q * q
    top = f32(3.3871327179) + r * (
        f32(50.434271938) + r * (f32(159.29113202) + r * f32(59.10937472))
    )
    under = f32(1.0) + r * (f32(17.895169469) + r * (f32(78.757757664) + r * f32(67.1875636)))
    s = np.sqrt(-log(tail)) - f32(1.6)
    far = f32(1.4234372777) + s * (
        f32(2.75681539) + s * (f32(1.3067284816) + s * f32(0.17023821103))
    )
    far_under = f32(1.0) + s * (f32(0.7370016425) + s * f32(0.12021132975))
    size = (q * top if r >= 0 else far) / (under if r >= 0 else far_under)
    return f32(size if signed < 0 else -size)
