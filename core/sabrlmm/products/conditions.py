"""The share of a stretch of time for which a test on rates holds, from two readings of them.

The rates are read at the stretch's two Gauss-Legendre points, 1/2 -+ 1/sqrt(12) of the way through
it. Each comparison's excess x is taken along the straight line through its two readings. Over the
stretch, that line has the mean and the mean square that Gauss's rule gives for x itself. So it
spreads as widely as the rate's true path, with no need to know its vol. The share of the line above
0 is continuous in the readings.

A line with the mean m, that rises or falls by r, is below 0 for this share of the stretch:

    b = 1/2 - m / r,  held between 0 and 1

That comes at the stretch's start if the line rises, and at its end if it falls. Several comparisons
all hold between the longest such start and the longest such end. Any test is a sum of such cases,
of which no two hold at once.

A nearly flat line that crosses 0 has a huge derivative, which would be most of a Greek's noise. So
for derivatives alone, r is at least the coupon's `smoothing`, as a jump's width is.
"""

import ast
import math
from collections.abc import Mapping, Sequence
from functools import lru_cache, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm._jit import compiled, inlined
from sabrlmm.products.formula import Formula, Values, is_test
from sabrlmm.products.piecewise import ROUNDING, Piecewise

GAUSS_POINTS = 0.5 - math.sqrt(1 / 12), 0.5 + math.sqrt(1 / 12)
# A stretch is this many times as long as the time between its two readings.
_SPAN_RATIO = math.sqrt(3)
_FLAT = 1e-100
_MOST_CASES = 16
_KINKS = "min", "max", "abs"


class _Comparison(NamedTuple):
    """Holds where `excess` is above 0, and at 0 too unless it `is_strict`."""

    excess: Formula
    is_strict: bool


class _Cases(NamedTuple):
    """The ways for a test to hold, and to fail. Each is some comparisons that all hold."""

    holds: list[tuple[_Comparison, ...]]
    fails: list[tuple[_Comparison, ...]]

    def negated(self) -> "_Cases":
        return _Cases(self.fails, self.holds)


class _NotSmoothError(Exception):
    """A side of a comparison jumps or has a kink, so no straight line follows it."""


def share_met(test: Formula, readings: Sequence[Mapping[str, Values]], smoothing: float) -> Values:
    """From one day's rates, or those of a stretch's two points.

    Where no line serves, it is Gauss's rule on the test itself. That has the same mean.
    """
    is_symbolic = any(isinstance(x, Piecewise) for rates in readings for x in rates.values())
    if len(readings) == 1 or is_symbolic or (cases := _cases(test)) is None:
        return sum(test.value(rates, smoothing) for rates in readings) / len(readings)
    return reduce(np.add, (_share_of_case(case, readings, smoothing) for case in cases), 0.0)


def _share_of_case(
    case: Sequence[_Comparison], readings: Sequence[Mapping[str, Values]], smoothing: float
) -> Values:
    excesses = [each.excess.value(rates, 0.0) for each in case for rates in readings]
    ties = np.array([-ROUNDING if each.is_strict else ROUNDING for each in case])
    # Values that record derivatives take the whole case as one operation.
    traced = next((each for each in excesses if hasattr(each, "derived")), None)
    plain = [getattr(each, "values", each) for each in excesses]
    shape = max(map(np.shape, plain))
    table = np.empty((len(plain), math.prod(shape)))
    for row, each in enumerate(plain):
        table[row] = each
    share = _shares(table, ties, 0.0, table[:0]).reshape(shape)[()]
    if traced is None:
        return share

    def slopes() -> FloatArray:
        found = np.empty_like(table)
        _shares(table, ties, smoothing, found)
        return found

    return traced.derived(share, excesses, slopes)


@compiled
def _shares(
    excesses: FloatArray, ties: FloatArray, least_rise: float, slopes: FloatArray
) -> FloatArray:
    """The share for which all the comparisons hold, on each path.

    `excesses` has each comparison's early and late readings, row after row. If `slopes` has rows
    too, it is filled with the share's derivative by each of those.
    """
    shares = np.empty(excesses.shape[1])
    slopes[:] = 0.0
    for path in range(len(shares)):
        # a) The longest time below 0 at the start and at the end, and the comparisons behind those.
        start = end = total = 0.0
        sets_start = sets_end = -1
        for k in range(len(ties)):
            mean, rise = _line(excesses, ties, k, path)
            below = min(0.5 - mean / max(abs(rise), least_rise, _FLAT), 1.0)
            total += mean
            if rise >= 0.0 and below > start:
                start, sets_start = below, k
            elif rise < 0.0 and below > end:
                end, sets_end = below, k
        shares[path] = max(1.0 - start - end, 0.0) + 0.0 * total  # a NaN is passed on
        # b) Only those two move the share.
        for k in (sets_start, sets_end):
            if k >= 0 and len(slopes) and shares[path] > 0.0:
                mean, rise = _line(excesses, ties, k, path)
                by_mean = 1.0 / max(abs(rise), least_rise, _FLAT)
                by_rise = -mean * by_mean / rise if abs(rise) > least_rise else 0.0
                slopes[2 * k, path] = 0.5 * by_mean - _SPAN_RATIO * by_rise
                slopes[2 * k + 1, path] = 0.5 * by_mean + _SPAN_RATIO * by_rise
    return shares


@inlined
def _line(excesses: FloatArray, ties: FloatArray, k: int, path: int) -> tuple[float, float]:
    """The mean of a comparison's line, and its rise over the whole stretch."""
    early, late = excesses[2 * k, path], excesses[2 * k + 1, path]
    return 0.5 * (early + late) + ties[k], _SPAN_RATIO * (late - early)


@lru_cache(maxsize=1024)
def _cases(test: Formula) -> list[tuple[_Comparison, ...]] | None:
    try:
        return _of_test(test.tree).holds
    except _NotSmoothError:
        return None


def _of_test(node: ast.expr) -> _Cases:
    match node:
        case ast.UnaryOp():
            return _of_test(node.operand).negated()
        case ast.BoolOp():
            return (_all if isinstance(node.op, ast.And) else _any)([*map(_of_test, node.values)])
    assert isinstance(node, ast.Compare)
    parts = []
    for operator, sides in zip(node.ops, pairwise([node.left, *node.comparators]), strict=True):
        high, low = sides if isinstance(operator, ast.Gt | ast.GtE) else sides[::-1]
        parts.append(_above(high, low, isinstance(operator, ast.Gt | ast.Lt)))
    return _all(parts)


def _above(high: ast.expr, low: ast.expr, is_strict: bool) -> _Cases:
    match high, low:
        case ast.Call(func=ast.Name(id=name), args=args), _ if name in _KINKS:
            args = [*args, ast.UnaryOp(ast.USub(), args[0])] if name == "abs" else args
            return (_all if name == "min" else _any)([_above(x, low, is_strict) for x in args])
        case _, ast.Call(func=ast.Name(id=name)) if name in _KINKS:
            return _above(low, high, not is_strict).negated()
    for node in (*ast.walk(high), *ast.walk(low)):
        if (isinstance(node, ast.expr) and is_test(node)) or getattr(node, "id", None) in _KINKS:
            raise _NotSmoothError
    holds, fails = (
        _Comparison(Formula(ast.BinOp(a, ast.Sub(), b), ()), strict)
        for a, b, strict in ((high, low, is_strict), (low, high, not is_strict))
    )
    return _Cases([(holds,)], [(fails,)])


def _all(parts: Sequence[_Cases]) -> _Cases:
    holds, fails = parts[0]
    for part in parts[1:]:
        fails = fails + [a + b for a in holds for b in part.fails]
        holds = [a + b for a in holds for b in part.holds]
        if len(holds) + len(fails) > _MOST_CASES:
            raise _NotSmoothError
    return _Cases(holds, fails)


def _any(parts: Sequence[_Cases]) -> _Cases:
    return _all([part.negated() for part in parts]).negated()
