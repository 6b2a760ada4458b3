"""How a term of a trade is declared, once.

A field's annotation carries a `Term`, with its description and its unit. The unit decides how the
value is checked here. The HTTP schema, the columns of a trades file and the page's form are all
derived from the same declaration.
"""

import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache, partial
from types import UnionType
from typing import Annotated, Any, ClassVar, Literal, TypeVar, Union, get_args, get_origin

import numpy as np

from sabrlmm.dates.calendars import calendar_parts
from sabrlmm.dates.indices import index_key
from sabrlmm.dates.times import SAME_TIME, Time, nominal_years, parse_time
from sabrlmm.errors import InputError, inside

Unit = Literal[
    "rate", "spread", "share", "gearing", "amount", "number", "smoothing", "days",
    "time", "length", "notice", "calendar", "index", "formula", "text",
]  # fmt: skip

# No contract has a rate past 100%, so such a number is a rate typed in per cent or basis points.
_LARGEST_RATE = 1.0
# Far past any contract, and far short of overflow in a sum of squares.
_LARGEST_AMOUNT = 1e15
# A note's price is a share of its notional, so more than this was typed in points.
LARGEST_PRICE = 10.0
_LARGEST_GEARING = 1e3
_WIDEST_SMOOTHING = 0.02
_MOST_DAYS = 60
_OF_TIME = "time", "length", "notice"
_SHORTEST_LENGTH = 1 / 365 - SAME_TIME


@dataclass(frozen=True)
class Term:
    """A term's description and unit, and how a form shows it.

    A form calls it `label`, or else by its name, and starts with `example` as its value. An
    optional term with no example is hidden until asked for, unless it is `usual`. `most` bounds the
    length of a list.
    """

    about: str
    unit: Unit | None = None
    label: str | None = None
    example: str | None = None
    most: int | None = None
    usual: bool = False


@dataclass(frozen=True, kw_only=True)
class Terms:
    """A term sheet, or a part of one. It checks each declared field as it is made."""

    # The `type` that tells it from the other members of its union, and its name on a form.
    tag: ClassVar[str | None] = None
    title: ClassVar[str | None] = None

    def __post_init__(self) -> None:
        for name, check in _checks(type(self)):  # type: ignore[arg-type]
            if (value := getattr(self, name)) is not None:
                if isinstance(value, np.generic):  # as from a table of trades
                    object.__setattr__(self, name, value := value.item())
                try:
                    check(value)
                except InputError as error:
                    raise InputError(error.detail, name, *error.field) from None


@dataclass(frozen=True, kw_only=True)
class Step(Terms):
    """A value that holds from a date on, until the next step."""

    value: Annotated[float, Term("In the unit of the term that steps.", "number")]
    start: Annotated[
        Time | None,
        Term("It holds for periods that start on or after this. The first step has none.", "time"),
    ] = None


# One number for every period, a number for each, or steps by date.
ByPeriod = float | Sequence[float] | Sequence[Step]


def declared(kind: type) -> Iterator[tuple[str, Any, Term]]:
    """The name, the type and the declaration of each of a class's terms."""
    for field in fields(kind):
        if get_origin(field.type) is Annotated:
            annotation, *notes = get_args(field.type)
            if isinstance(notes[-1], Term):
                yield field.name, annotation, notes[-1]


T = TypeVar("T", bound=Terms)


def with_times(terms: T, change: Callable[[Time, str, Unit], Time]) -> T:
    """The term sheet with each time and each length of time, at any depth, passed through `change`,
    which is also told the term's name and unit. An error that it raises names that term."""
    changes = {}
    for name, unit in _units(type(terms)):  # type: ignore[arg-type]
        given = getattr(terms, name)
        if given is not None and (unit or isinstance(given, Terms | list | tuple)):
            try:
                if (value := _changed(given, name, unit, change)) is not given:
                    changes[name] = value
            except InputError as error:
                raise InputError(error.detail, name, *error.field) from None
        elif isinstance(given, dict):
            with inside(name):
                values = {key: _changed(each, key, None, change) for key, each in given.items()}
            if any(values[key] is not given[key] for key in given):
                changes[name] = values
    return replace(terms, **changes) if changes else terms


def _changed(
    given: Any, name: str, unit: Unit | None, change: Callable[[Time, str, Unit], Time]
) -> Any:
    if isinstance(given, Terms):
        return with_times(given, change)
    if not is_list(given):
        return change(given, name, unit) if unit else given
    values = []
    for position, each in enumerate(
        given if unit or (len(given) and isinstance(given[0], Terms)) else ()
    ):
        with inside(position):
            values.append(_changed(each, name, unit, change))
    return given if all(map(operator.is_, values, given)) else tuple(values)


@cache
def _units(kind: type) -> list[tuple[str, Unit | None]]:
    """Each field, with its unit if it is a time or a length of time."""
    units = {name: term.unit for name, _, term in declared(kind) if term.unit in _OF_TIME}
    return [(field.name, units.get(field.name)) for field in fields(kind)]


def members(annotation: Any) -> tuple[Any, ...]:
    """A union's members, or else the type alone."""
    return get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)


def is_list(value: object) -> bool:
    if isinstance(value, str | float | int):
        return False
    return isinstance(value, list | tuple) or np.ndim(value) > 0  # type: ignore[arg-type]


def has_steps(value: Any) -> bool:
    return is_list(value) and any(isinstance(each, Step) for each in value)


def check_order(**pair: ByPeriod | None) -> None:
    """The first of two fields may not pass the second in any period."""
    (low_field, low), (high_field, high) = pair.items()
    if low is None or high is None or has_steps(low) or has_steps(high):
        return  # steps are checked again once they are expanded by period
    if np.ndim(low) and np.ndim(high) and np.shape(low) != np.shape(high):  # type: ignore[arg-type]
        raise InputError(f"must list as many periods as {low_field}", high_field)
    if np.any(np.asarray(low) > np.asarray(high)):
        raise InputError(f"must not be below {low_field}", high_field)


def check_not_negative(value: ByPeriod, field: str, advice: str) -> None:
    values: Any = value if is_list(value) else [value]
    if any(getattr(each, "value", each) < 0 for each in values):
        raise InputError(f"must not be negative; {advice}", field)


@cache
def _checks(kind: type) -> list[tuple[str, Callable[[Any], None]]]:
    checks: list[tuple[str, Callable[[Any], None]]] = []
    for name, annotation, term in declared(kind):
        options = [each for each in members(annotation) if each is not type(None)]
        if all(get_origin(each) is Literal for each in options):
            choices = [choice for each in options for choice in get_args(each)]
            checks.append((name, partial(_check_choice, choices)))
        elif term.unit in _BY_UNIT:
            check = _BY_UNIT[term.unit]
            many = any(get_origin(each) in (Sequence, Mapping) for each in options)
            checks.append((name, partial(_check_each, check) if many else check))
    return checks


def _check_choice(choices: list[str], value: object) -> None:
    if value not in choices:
        raise InputError(f"must be {' or '.join(choices)}, not {value!r}")


def _check_each(check: Callable[[Any], None], values: Any) -> None:
    if not (isinstance(values, Mapping) or is_list(values)):
        return check(values)
    for position, value in values.items() if isinstance(values, Mapping) else enumerate(values):
        if isinstance(value, Step):
            with inside(position, "value"):
                _check_each(check, value.value)
        else:
            with inside(position):
                _check_each(check, value)
    return None


def _check_size(largest: float, hint: str, value: float) -> None:
    if not (math.isfinite(value) and abs(value) <= largest):
        raise InputError(f"must be between {-largest:g} and {largest:g}{hint}")


def _check_smoothing(width: float) -> None:
    if not 0 <= width <= _WIDEST_SMOOTHING:
        raise InputError(f"must be from 0 to {_WIDEST_SMOOTHING:g}; 10 bp is 0.001")


def _check_days(days: int) -> None:
    if not isinstance(days, int | np.integer) or not 0 <= days <= _MOST_DAYS:
        raise InputError(f"must be 0 to {_MOST_DAYS} whole business days")


def _check_length(length: Time) -> None:
    if nominal_years(length) < _SHORTEST_LENGTH:
        raise InputError("must be a length of time of a day or more, such as '6M'")


def _check_notice(notice: Time) -> None:
    if nominal_years(notice) < 0:
        raise InputError("must not be negative")


_check_rate = partial(_check_size, _LARGEST_RATE, ": rates are decimals, so 4.5% is 0.045")
_BY_UNIT: dict[Unit | None, Callable[[Any], Any]] = {
    "rate": _check_rate,
    "spread": _check_rate,
    "gearing": partial(_check_size, _LARGEST_GEARING, ""),
    "amount": partial(_check_size, _LARGEST_AMOUNT, ""),
    "number": partial(_check_size, _LARGEST_AMOUNT, ""),
    "smoothing": _check_smoothing,
    "days": _check_days,
    "time": parse_time,
    "length": _check_length,
    "notice": _check_notice,
    "calendar": calendar_parts,
    "index": index_key,
}
