"""The share of a stretch of time for which a test on rates holds, from two readings of them.

The rates are read at the stretch's two Gauss-Legendre points, 1/2 -+ 1/sqrt(12) of the way through
it. Each comparison's excess x is taken along the straight line through its two readings. Over the
stretch, that line has the mean and the mean square that Gauss's rule gives for x itself. So it
spreads as widely as the rate's true path, with no need to know its vol. The share of the line above
0 is continuous in the readings, so its Greeks need no smoothing.

A line that runs from p to q is below 0 for these shares of the stretch, at its start and its end:

    max(-p, 0) / (|p| + |q|)        max(-q, 0) / (|p| + |q|)

Several comparisons all hold between the longest of the first and the longest of the second. Any
test is a sum of such cases, of which no two hold at once.
"""

import ast
import math
from collections.abc import Mapping, Sequence
from functools import lru_cache, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sabrlmm.products.formula import Formula, Values, is_test
from sabrlmm.products.piecewise import ROUNDING, Piecewise

GAUSS_POINTS = 0.5 - math.sqrt(1 / 12), 0.5 + math.sqrt(1 / 12)
# The line goes on past each reading by this many times the change between the two.
_OVERSHOOT = (math.sqrt(3) - 1) / 2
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
    is_shape = any(isinstance(x, Piecewise) for rates in readings for x in rates.values())
    if len(readings) == 1 or is_shape or (cases := _cases(test)) is None:
        return sum(test.value(rates, smoothing) for rates in readings) / len(readings)
    share: Values = 0.0
    for case in cases:
        before, after = zip(*(_shares_below(each, readings) for each in case), strict=True)
        share = share + np.maximum(1.0 - reduce(np.maximum, before) - reduce(np.maximum, after), 0)
    return share


def _shares_below(
    comparison: _Comparison, readings: Sequence[Mapping[str, Values]]
) -> tuple[Values, Values]:
    tie = -ROUNDING if comparison.is_strict else ROUNDING
    early, late = (comparison.excess.value(rates, 0.0) + tie for rates in readings)
    beyond = _OVERSHOOT * (late - early)
    first, last = early - beyond, late + beyond
    scale = -1.0 / (np.absolute(first) + np.absolute(last))
    return np.minimum(first, 0.0) * scale, np.minimum(last, 0.0) * scale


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
