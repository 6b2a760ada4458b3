"""Term sheets from plain data, by the terms that each class declares.

A leaf is a JSON value, or a table's `Cell`, whose text is read once its term's unit is known.
"""

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, fields, is_dataclass
from difflib import get_close_matches
from functools import cache
from typing import Any, Literal, get_args, get_origin

from sabrlmm import products
from sabrlmm.dates.schedule import MAX_PERIODS
from sabrlmm.errors import InputError, inside
from sabrlmm.files.trades.cell import Cell, spelled
from sabrlmm.market import Fixing
from sabrlmm.products.terms import Term, declared, members

_OF_A_FIXING = {
    "date": (str | float, Term("", "time")),
    "rate": (float, Term("", "rate")),
    "tenor": (str | float | None, Term("", "length")),
    "index": (str | None, Term("", "index")),
}
_NAMES = {float: "a number", int: "a whole number", str: "text", bool: "true or false"}


def trade_from(data: object) -> products.Trade:
    trade: products.Trade = _of_union(products.Trade, data)
    return trade


@cache
def terms_of(kind: type) -> dict[str, tuple[Any, Term]]:
    return _OF_A_FIXING if kind is Fixing else {name: (x, term) for name, x, term in declared(kind)}


@cache
def all_names() -> frozenset[str]:
    """The top-level terms of every type of trade, with `type` itself."""
    return frozenset({"type"}).union(*map(terms_of, get_args(products.Trade)))


def _of_union(union: Any, data: Any) -> Any:
    kinds = {kind.tag: kind for kind in get_args(union)}
    tag = data.get("type") if isinstance(data, Mapping) else None
    tag = spelled(tag.text) if isinstance(tag, Cell) else tag
    if not isinstance(tag, str) or tag not in kinds:
        given = f", not {str(tag)[:40]!r}" if tag else ""
        raise InputError(f"must be one of {', '.join(kinds)}{given}", "type")
    return _built(kinds[tag], {name: value for name, value in data.items() if name != "type"})


def _built(kind: type, data: Any) -> Any:
    if not isinstance(data, Mapping):
        raise InputError(f"give it by its fields, such as `{next(iter(terms_of(kind)))}`")
    terms, values = terms_of(kind), {}
    data = dict(data)
    strike, other = data.get("strike"), data.get("strike_offset")
    offset = strike.as_offset() if isinstance(strike, Cell) and "strike_offset" in terms else None
    if offset is not None and other is None:
        del data["strike"]
        values["strike_offset"] = offset
    for name, value in data.items():
        if isinstance(value, Cell) and not value.text:
            if name == "notional" and name in terms:
                raise InputError("is empty; give an amount, such as 10m", name)
        elif name not in terms:
            near = get_close_matches(name, terms, 1)
            cure = f"did you mean `{near[0]}`?" if near else f"it has {', '.join(terms)}"
            raise InputError(
                f"a {getattr(kind, 'tag', None) or kind.__name__} has no such term; {cure}",
                name[:60],
            )
        else:
            with inside(name):
                values[name] = _value(*terms[name], value)
    for field in fields(kind):
        if (
            field.default is MISSING
            and field.default_factory is MISSING
            and field.name not in values
        ):
            raise InputError("is needed, and is not given", field.name)
    return kind(**values)


def _value(annotation: Any, term: Term, value: Any) -> Any:
    options = members(annotation)
    if value is None or (isinstance(value, Cell) and value.text.lower() == "null"):
        if type(None) not in options:
            raise InputError("cannot be null; give a value, or leave it out")
        return None
    if annotation is products.Coupon:
        return _of_union(products.BuiltInCoupon, value)
    if part := next(
        (each for each in options if isinstance(each, type) and is_dataclass(each)), None
    ):
        return _built(part, value)
    lists = [get_args(each)[0] for each in options if get_origin(each) is Sequence]
    if isinstance(value, Cell) and lists and ("|" in value.text or float not in options):
        value = value.split()
    if isinstance(value, list) and lists:
        if len(value) > (most := term.most or MAX_PERIODS):
            raise InputError(f"may list {most:,} at most")
        return tuple(_each(lists, term, place, each) for place, each in enumerate(value))
    if isinstance(value, dict) and (
        named := next((x for x in options if get_origin(x) is Mapping), None)
    ):
        return {key: _each([get_args(named)[1]], term, key, each) for key, each in value.items()}
    choices = [x for each in options if get_origin(each) is Literal for x in get_args(each)]
    if isinstance(value, Cell):
        return value.read(term, options, choices)
    kinds = set(options)
    if choices:
        kinds.add(str)
    if float in options:
        kinds.add(int)
    if type(value) not in kinds:
        wanted = " or ".join(name for kind, name in _NAMES.items() if kind in kinds) or "a list"
        raise InputError(f"must be {wanted}, not {str(value)[:40]!r}")
    return value


def _each(kinds: Sequence[Any], term: Term, place: int | str, value: Any) -> Any:
    """An item of a list that may hold numbers or steps."""
    with inside(place):
        return _value(kinds[-1] if isinstance(value, dict) else kinds[0], term, value)
