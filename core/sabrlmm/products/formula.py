"""Payoff formulas such as `min(8%, max(0, 4 * (cms10y - cms2y)))`.

Python's parser reads the text, and nothing more: the tree is checked against a short list of forms
and then walked by `Formula.value`. No text is ever run as code.
"""

import ast
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from sabrlmm.errors import InputError
from sabrlmm.products.piecewise import ROUNDING

# A number, an array over paths, or any type with numpy's operators and ufuncs, such as one that
# records derivatives. Formulas must not write to one in place.
Values = Any

LONGEST_FORMULA = 1000
_DEEPEST, _LARGEST_POWER = 40, 100

_ARITHMETIC = {ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide}
_OF_ONE = {"abs": np.absolute, "exp": np.exp, "log": np.log, "sqrt": np.sqrt}
_OF_MANY = {"min": np.minimum, "max": np.maximum}
# Functions of a rate's name, which read its fixing of an earlier period.
EARLIER = "previous", "first"
_COMPARISONS = ast.Gt, ast.GtE, ast.Lt, ast.LtE
_WITH_UNIT = re.compile(r"(?<![\w.])((?:\d+\.?\d*|\.\d+)) ?(%|bps?\b)")
_CHARACTERS = re.compile(r"[a-z0-9_ .,()+\-*/<>=]*")
_FORMS = (
    "a formula has numbers (0.04, 4% or 25bp), names, + - * /, ** with a fixed power, min, max, "
    "abs, exp, log, sqrt, previous(rate), first(rate), the comparisons < <= > >=, and, or, not, "
    "and `a if test else b`"
)


def reached(excess: Values, width: float) -> Values:
    """1 where `excess` >= 0 and 0 elsewhere. `width` is for Greeks alone: see `risk.jumps`."""
    if hasattr(excess, "step"):
        return excess.step(width)
    return np.where(excess >= -ROUNDING, 1.0, 0.0)[()]


@dataclass(frozen=True)
class Formula:
    """`names` are those that it reads, in the order in which they are written."""

    tree: ast.expr
    names: tuple[str, ...]

    def value(self, values: Mapping[str, Values], smoothing: float) -> Values:
        """A comparison is worth 1 or 0."""

        def of(node: ast.expr) -> Values:
            match node:
                case ast.Constant(value=int() | float() as number):
                    return np.float64(number)
                case ast.Name(id=name):
                    return values[name]
                case ast.UnaryOp(op=ast.Not()):
                    return 1.0 - of(node.operand)
                case ast.UnaryOp():
                    return -of(node.operand) if isinstance(node.op, ast.USub) else of(node.operand)
                case ast.BinOp():
                    return _ARITHMETIC.get(type(node.op), np.power)(of(node.left), of(node.right))
                case ast.Call(func=ast.Name(id=name), args=[ast.Name(id=rate)]) if name in EARLIER:
                    return values[f"{name}({rate})"]
                case ast.Call(func=ast.Name(id=name)) if name in _OF_ONE:
                    return _OF_ONE[name](of(node.args[0]))
                case ast.Call(func=ast.Name(id=name)):
                    return reduce(_OF_MANY[name], map(of, node.args))
                case ast.Compare():
                    sides = pairwise(map(of, (node.left, *node.comparators)))
                    tests = zip(node.ops, sides, strict=True)
                    return reduce(np.minimum, (_compare(op, *x, smoothing) for op, x in tests))
                case ast.BoolOp():
                    both = isinstance(node.op, ast.And)
                    return reduce(np.minimum if both else np.maximum, map(of, node.values))
            assert isinstance(node, ast.IfExp)
            test = of(node.test)
            # The branch that is not taken may have no value, as in `log(x) if x > 0 else 0`.
            if isinstance(test, float):
                return of(node.body if test else node.orelse)
            with np.errstate(all="ignore"):
                chosen, otherwise = of(node.body), of(node.orelse)
            if isinstance(test, np.ndarray):
                return np.where(test > 0.5, chosen, otherwise)
            return otherwise + test * (chosen - otherwise)  # a symbolic or a smoothed test

        return of(self.tree)


def _compare(operator: ast.cmpop, left: Values, right: Values, width: float) -> Values:
    upward = isinstance(operator, ast.GtE | ast.Lt)
    met = reached(left - right if upward else right - left, width)
    return met if isinstance(operator, ast.GtE | ast.LtE) else 1.0 - met


@lru_cache(maxsize=1024)
def parse_formula(text: str) -> Formula:
    if len(text) > LONGEST_FORMULA:
        raise InputError(f"a formula may have {LONGEST_FORMULA} characters at most")
    plain = _WITH_UNIT.sub(
        lambda match: f"{match[1]}e-{2 if match[2] == '%' else 4}", " ".join(text.lower().split())
    )
    if (end := _CHARACTERS.match(plain).end()) < len(plain):  # type: ignore[union-attr]
        raise InputError(f"{plain[end]!r} has no place here: {_FORMS}")
    try:
        tree = ast.parse(plain, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f"this is not a whole formula; check its brackets. Note that {_FORMS}"
        ) from None
    names: list[ast.Name] = []
    _check(tree, names.append, 0)
    return Formula(tree, tuple(dict.fromkeys(name.id for name in names)))


def _check(node: ast.expr, note: Callable[[ast.Name], None], depth: int) -> None:
    if depth > _DEEPEST:
        raise InputError(f"a formula may nest {_DEEPEST} operations at most")
    parts: list[ast.expr] = []
    match node:
        case ast.Constant() if _number(node) is not None:
            pass
        case ast.Name() if node.id not in _OF_ONE | _OF_MANY:
            note(node)
        case ast.Call(func=ast.Name(id=name), args=[ast.Name()], keywords=[]) if name in EARLIER:
            note(ast.Name(ast.unparse(node)))
        case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
            parts = [node.operand]
        case ast.BinOp() if type(node.op) in _ARITHMETIC:
            parts = [node.left, node.right]
        case ast.BinOp(op=ast.Pow()) if abs(_number(node.right) or math.inf) <= _LARGEST_POWER:
            parts = [node.left]
        case ast.Call(func=ast.Name(id=name), args=args, keywords=[]) if (
            name in (_OF_ONE if len(args) == 1 else _OF_MANY) and args
        ):
            parts = args
        case ast.Compare() if all(isinstance(each, _COMPARISONS) for each in node.ops):
            parts = [node.left, *node.comparators]
        case ast.UnaryOp(op=ast.Not()) if is_test(node.operand):
            parts = [node.operand]
        case ast.BoolOp() if all(map(is_test, node.values)):
            parts = node.values
        case ast.IfExp() if is_test(node.test):
            parts = [node.body, node.test, node.orelse]
        case _:
            raise InputError(f"{ast.unparse(node)[:60]!r} is not allowed: {_FORMS}")
    for part in parts:
        _check(part, note, depth + 1)


def _number(node: ast.expr) -> float | None:
    match node:
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant() as operand):
            return _number(operand)  # only its size is asked for
        case ast.Constant(value=int() | float() as value) if abs(value) < 1e15:
            return float(value)
    return None


def is_test(node: ast.expr) -> bool:
    negated = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
    return negated or isinstance(node, ast.Compare | ast.BoolOp)
