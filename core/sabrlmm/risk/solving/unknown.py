"""Finds the numbers that JSON pointers name in a list of trades, and sets them to trial values.

The unit of a number's `Term` says whether it can be solved for, and gives the search its scale.
"""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from sabrlmm.errors import InputError, inside
from sabrlmm.products import Step, Trade
from sabrlmm.products.terms import Term, Terms, declared, is_list, members
from sabrlmm.products.trade import BadTrade, StruckTrade

# By unit: the value to start from if none is given, the first step, and the furthest from zero.
_RATE = 0.03, 0.0025, 0.5
_SEARCHES: dict[str | None, tuple[float, float, float]] = {
    "rate": _RATE,
    "spread": (0.0, *_RATE[1:]),
    "share": (0.1, 0.01, 10.0),
    "gearing": (1.0, 0.1, 100.0),
    "number": (0.0, 0.0025, 100.0),
    "amount": (0.0, 1.0, 1e15),
}
_EXAMPLE = "such as /trades/0/strike or /trades/0/coupon/spread"


class _Number(NamedTuple):
    path: list[str | int]
    value: float | None
    unit: str | None


class Unknown:
    """Numbers of one trade that all move by the same amount, and are known by the first of them.

    The search begins at `start`, goes by `step` at first, and stays within `reach` of zero.
    """

    def __init__(self, trades: Sequence[Trade], pointers: Sequence[str]) -> None:
        self._trades = list(trades)
        numbers = {tuple(x.path): x for pointer in pointers for x in self._found(pointer)}
        first, *_ = self._numbers = list(numbers.values())
        if any(each.path[0] != first.path[0] for each in self._numbers):
            raise InputError("these are of several trades; give a list of solves, one for each")
        _, step_size, reach = _SEARCHES[first.unit]
        self.start = _start(first)
        self.step = max(step_size, abs(self.start) / 20.0)
        self.reach = max(reach, 2.0 * abs(self.start))
        self.is_amount = first.unit == "amount"
        # That of its trade.
        self.index = int(first.path[0])

    def _found(self, pointer: str) -> list[_Number]:
        steps = [each.replace("~1", "/").replace("~0", "~") for each in pointer.split("/")]
        if steps[:2] != ["", "trades"] or len(steps) < 4:
            raise InputError(f"give the path to a number of a trade, {_EXAMPLE}")
        path = list[str | int]()
        value: Any = self._trades
        key: str | int
        annotation, term = None, Term("")
        for step in steps[2:]:
            if value is None:
                value = _default_part(annotation, path[-1])
            if isinstance(value, BadTrade):
                raise InputError(f"this trade must be mended first: {value.errors[0]}")
            if isinstance(value, Terms):
                terms = {name: rest for name, *rest in declared(type(value))}
                if step not in terms:
                    numbers = ", ".join(n for n, (_, t) in terms.items() if t.unit in _SEARCHES)
                    raise InputError(f"there is no {step[:40]!r} there; its numbers are: {numbers}")
                if not isinstance(value, Step) or step != "value":  # that has its term's unit
                    annotation, term = terms[step]
                key, value = step, getattr(value, step)
            elif isinstance(value, Mapping) and step in value:
                key, value = step, value[step]
            elif is_list(value) and step.isdecimal() and int(step[:9]) < len(value):
                key, value = int(step), value[int(step)]
            else:
                raise InputError(f"there is no {step[:40]!r} there; give a path {_EXAMPLE}")
            path.append(key)
        found = list(_numbers_in(value, path, term.unit))
        if term.unit not in _SEARCHES or not found:
            raise InputError("only a rate, a spread, a gearing or an amount can be solved for")
        return found

    def trade_at(self, value: float) -> Trade:
        """The trade with its first number at `value`. Raises InputError if the term sheet refuses
        it.
        """
        trade, first = self._trades[self.index], self._numbers[0]
        # Going up, the highest moves first, so that a floor never passes its cap on the way.
        for each in sorted(self._numbers, key=_start, reverse=value > self.start):
            own = value if each is first else _start(each) + value - self.start
            with inside("trades", self.index):
                trade = _with(trade, each.path[1:], float(own))
        return trade


def _numbers_in(value: Any, path: list[str | int], unit: str | None) -> Iterator[_Number]:
    if isinstance(value, Step):
        yield _Number([*path, "value"], value.value, unit)
    elif is_list(value):
        for index, each in enumerate(value):
            yield from _numbers_in(each, [*path, index], unit)
    elif not isinstance(value, Terms | Mapping):
        yield _Number(path, value, unit)


def _start(number: _Number) -> float:
    return _SEARCHES[number.unit][0] if number.value is None else float(number.value)


def _default_part(annotation: Any, name: object) -> Any:
    """A part that was left out, such as `funding`, if its defaults stand for that."""
    for kind in filter(dataclasses.is_dataclass, members(annotation)):
        with suppress(TypeError, InputError):
            return kind()  # type: ignore[operator]
    raise InputError(f"the trade has no `{name}`; give one, with any value for this number")


def _with(whole: Any, path: Sequence[Any], number: float) -> Any:
    if not path:
        return number
    key, rest = path[0], path[1:]
    if not isinstance(whole, Terms):
        copy = dict(whole) if isinstance(whole, Mapping) else list(whole)
        with inside(key):
            copy[key] = _with(whole[key], rest, number)
        return copy if isinstance(copy, dict) else tuple(copy)
    part = getattr(whole, key)
    if part is None and rest:
        part = _default_part({n: kind for n, kind, _ in declared(type(whole))}[key], key)
    with inside(key):
        changes = {key: _with(part, rest, number)}
    if isinstance(whole, StruckTrade) and key.startswith("strike"):
        changes = {"strike": None, "strike_offset": None} | changes
    return replace(whole, **changes)
