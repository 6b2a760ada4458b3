"""Reverse differentiation of a payoff, which is written as plain numpy over paths.

A payoff is handed `Traced` rows in place of arrays. So a new coupon has Greeks with no more code.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from sabrlmm._arrays import FloatArray

_ONE = 1.0  # known by its identity, which saves multiplying by it
# Each function's partial derivatives, from its arguments and then its result.
_PARTIALS: dict[Any, Callable[..., tuple[Any, ...]]] = {
    np.add: lambda a, b, _: (_ONE, _ONE),
    np.subtract: lambda a, b, _: (_ONE, -1.0),
    np.multiply: lambda a, b, _: (b, a),
    np.divide: lambda a, b, ratio: (1.0 / b, -ratio / b),
    np.negative: lambda a, _: (-1.0,),
    np.absolute: lambda a, _: (np.sign(a),),
    np.power: lambda a, b, _: (b * a ** (b - 1.0), None),
    np.exp: lambda a, power: (power,),
    np.log: lambda a, _: (1.0 / a,),
    np.sqrt: lambda a, root: (0.5 / root,),
    np.maximum: lambda a, b, _: (a >= b, a < b),
    np.minimum: lambda a, b, _: (a <= b, a > b),
    np.where: lambda chosen, a, b, _: (0.0, chosen, ~chosen),
}
_COMPARISONS = {np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal}


class Traced(NDArrayOperatorsMixin):
    """Values over paths, with their derivatives by the values that they were made from."""

    def __init__(self, tape: list["Traced"], values: FloatArray) -> None:
        self.tape, self.values = tape, values
        self.parents: list[tuple[Traced, Any]] = []
        self.adjoint: Any = None
        tape.append(self)

    def __array_ufunc__(self, function: Any, method: str, *arguments: Any, **options: Any) -> Any:
        plain = [each.values if isinstance(each, Traced) else each for each in arguments]
        if function in _COMPARISONS:
            return function(*plain)
        if function not in _PARTIALS or method != "__call__" or options:
            raise TypeError(f"a payoff that uses {function.__name__} so cannot be differentiated")
        result = Traced(self.tape, function(*plain))
        partials = zip(arguments, _PARTIALS[function](*plain, result.values), strict=True)
        if function is np.power and isinstance(arguments[1], Traced):
            raise TypeError("a payoff's powers must be fixed numbers to be differentiated")
        result.parents = [pair for pair in partials if isinstance(pair[0], Traced)]
        return result

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        if function is not np.select:
            return self.__array_ufunc__(function, "__call__", *arguments, **options)
        # Its conditions are taken not to overlap, and its default to be a fixed number.
        conditions, choices, default = arguments
        result = Traced(self.tape, np.full(len(conditions[0]), default))
        for condition, each in zip(conditions, choices, strict=True):
            np.copyto(result.values, getattr(each, "values", each), where=condition)
        pairs = zip(choices, conditions, strict=True)
        result.parents = [pair for pair in pairs if isinstance(pair[0], Traced)]
        return result


class _Rows(dict[int, Traced]):
    def __init__(self, tape: list[Traced], values: FloatArray) -> None:
        self._tape, self._values = tape, values

    def __missing__(self, row: int) -> Traced:
        self[row] = Traced(self._tape, self._values[row])
        return self[row]


def gradient(payoff: Callable[[Any], Any], values: FloatArray) -> dict[int, FloatArray]:
    """The derivative of `payoff(values)` by each row `values[observation]` that it depends on."""
    tape: list[Traced] = []
    rows = _Rows(tape, values)
    result = payoff(rows)
    if isinstance(result, Traced):
        result.adjoint = 1.0
    while tape:
        node = tape.pop()
        for parent, partial in node.parents if node.adjoint is not None else ():
            share = node.adjoint if partial is _ONE else node.adjoint * partial
            parent.adjoint = share if parent.adjoint is None else parent.adjoint + share
    return {row: leaf.adjoint for row, leaf in rows.items() if leaf.adjoint is not None}
