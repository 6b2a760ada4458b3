"""Reverse-mode differentiation of a payoff, which is written as plain numpy over paths.

A payoff is handed `Traced` rows in place of arrays. Each operation then records its arguments and
its partial derivatives on a `Tape`, which is read backwards:

    adjoint of an argument += adjoint of the result * d result / d argument

So a new coupon has Greeks with no more code. A comparison has no slope. It is noted as a `Jump`,
whose part in a derivative `jumps` works out. A daily range's later days are no jumps: their share
in the range is continuous, and `products.conditions` gives its partials through `Traced.derived`.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from sabrlmm._arrays import BoolArray, FloatArray, IntArray
from sabrlmm.errors import InputError
from sabrlmm.products.coupons.base import DEFAULT_SMOOTHING
from sabrlmm.products.piecewise import ROUNDING

_ONE = 1.0  # known by its identity, which saves multiplying by it
_ALL = slice(None)


def _unless_zero(number: FloatArray, slope: Callable[[FloatArray], FloatArray]) -> FloatArray:
    """A root has no finite slope at 0. A path is there only because a floor holds it, and so does
    not move."""
    return np.where(number == 0.0, 0.0, slope(np.where(number == 0.0, 1.0, number)))


# Each function's partial derivatives, from its arguments and then its result.
_PARTIALS: dict[Any, Callable[..., tuple[Any, ...]]] = {
    np.add: lambda a, b, _: (_ONE, _ONE),
    np.subtract: lambda a, b, _: (_ONE, -1.0),
    np.multiply: lambda a, b, _: (b, a),
    np.divide: lambda a, b, ratio: (1.0 / b, -ratio / b),
    np.negative: lambda a, _: (-1.0,),
    np.absolute: lambda a, _: (np.sign(a),),
    np.square: lambda a, _: (2.0 * a,),
    np.power: lambda a, b, _: (_unless_zero(a, lambda x: b * x ** (b - 1.0)), None),
    np.exp: lambda a, power: (power,),
    np.log: lambda a, _: (1.0 / a,),
    np.sqrt: lambda a, root: (_unless_zero(root, lambda x: 0.5 / x),),
    np.maximum: lambda a, b, _: (a >= b, a < b),
    np.minimum: lambda a, b, _: (a <= b, a > b),
    np.where: lambda chosen, a, b, _: (0.0, chosen, ~chosen),
}
_ORDERINGS = {np.less, np.less_equal, np.greater, np.greater_equal}
_CURE = (
    "write it with + - * /, a fixed power, comparisons, and numpy's where, minimum, maximum, clip, "
    "abs, exp, log and sqrt"
)


class Jump(NamedTuple):
    """A test of whether `excess` is above 0, for which Greeks may look within `width` of 0."""

    excess: "Traced"
    width: float


class Tape:
    """What a payoff has worked out, in order."""

    is_recording = True

    def __init__(self) -> None:
        self.nodes: list[Traced] = []
        self.jumps: list[Jump] = []

    def test(self, excess: "Traced", width: float, met: BoolArray) -> BoolArray:
        """Note a comparison, and return its outcome `met`. A subclass may change the outcome."""
        self.jumps.append(Jump(excess, width))
        return met

    def reverse(self) -> None:
        """Pass each node's adjoint back to those that it was made from."""
        while self.nodes:
            node = self.nodes.pop()
            for parent, partial in node.parents if node.adjoint is not None else ():
                parent.add_adjoint(node.adjoint if partial is _ONE else node.adjoint * partial)


class Traced(NDArrayOperatorsMixin):
    """Values over paths, with their derivatives by the values that they were made from."""

    def __init__(self, tape: Tape, values: FloatArray) -> None:
        self.tape, self.values = tape, values
        self.parents: list[tuple[Traced, Any]] = []
        self.adjoint: Any = None
        if tape.is_recording:
            tape.nodes.append(self)

    def add_adjoint(self, share: Any) -> None:
        self.adjoint = share if self.adjoint is None else self.adjoint + share

    def step(self, width: float) -> FloatArray:
        """As `products.formula.reached`."""
        return self.tape.test(self, width, self.values >= -ROUNDING).astype(np.float64)

    def derived(
        self, values: FloatArray, arguments: Sequence[Any], partials: Callable[[], FloatArray]
    ) -> "Traced":
        """The result of an operation that brings its own `partials`, one for each argument."""
        result = Traced(self.tape, values)
        if self.tape.is_recording:
            pairs = zip(arguments, partials(), strict=True)
            result.parents = [pair for pair in pairs if isinstance(pair[0], Traced)]
        return result

    def __array_ufunc__(self, function: Any, method: str, *arguments: Any, **options: Any) -> Any:
        values = list(map(plain, arguments))
        if function in _ORDERINGS:
            return self.tape.test(arguments[0] - arguments[1], DEFAULT_SMOOTHING, function(*values))
        if function in (np.equal, np.not_equal):
            return function(*values)
        is_free_power = function is np.power and isinstance(arguments[1], Traced)
        if function not in _PARTIALS or method != "__call__" or options or is_free_power:
            raise InputError(f"a coupon that uses {function.__name__} so has no Greeks; {_CURE}")
        result = Traced(self.tape, function(*values))
        if self.tape.is_recording:
            partials = zip(arguments, _PARTIALS[function](*values, result.values), strict=True)
            result.parents = [pair for pair in partials if isinstance(pair[0], Traced)]
        return result

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        if function is np.clip and len(arguments) == 3:
            value, low, high = arguments
            value = value if low is None else np.maximum(value, low)
            return value if high is None else np.minimum(value, high)
        if function is not np.select:
            return self.__array_ufunc__(function, "__call__", *arguments, **options)
        # Its conditions are taken not to overlap, and its default to be a fixed number.
        conditions, choices, default = arguments
        result = Traced(self.tape, np.full(len(conditions[0]), default))
        for condition, each in zip(conditions, choices, strict=True):
            np.copyto(result.values, plain(each), where=condition)
        pairs = zip(choices, conditions, strict=True)
        result.parents = [pair for pair in pairs if isinstance(pair[0], Traced)]
        return result


def plain(value: Any) -> Any:
    return value.values if isinstance(value, Traced) else value


class TracedRows(dict[int, Traced]):
    """The rows of `values[observation, path]` that a payoff has read, on some `paths` or on all."""

    def __init__(self, tape: Tape, values: FloatArray, paths: IntArray | slice = _ALL) -> None:
        self._tape, self.paths = tape, paths
        self.observations = values if isinstance(paths, slice) else values.take(paths, axis=1)

    def __missing__(self, row: int) -> Traced:
        self[row] = Traced(self._tape, self.observations[row])
        return self[row]
