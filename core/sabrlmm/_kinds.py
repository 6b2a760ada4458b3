"""Checking the kind of an argument, so that a wrong one is named at once."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from sabrlmm.errors import WrongTypeError

T = TypeVar("T")

_HOW = {
    "Model": "`calibrate`, `build_model`, `Model.load` or a client's `get_model` gives one",
    "Market": "`read_market` or `market_from_dict` gives one",
    "Grid": "`Grid.regular(30)` is one",
}


def own(value: Any) -> Any:
    """The library's object, for one that the service's client gave."""
    return value.to_core() if hasattr(value, "to_core") else value


def of_kind(value: Any, kind: type[T], *field: str | int) -> T:
    if isinstance(value, kind) or isinstance(value := own(value), kind):
        return value
    name, layer = kind.__name__, ".".join(kind.__module__.split(".")[:2])
    layer = layer.replace(".paths", ".simulation")
    how = _HOW.get(name, f"make one with `{layer}.{name}(...)`")
    raise WrongTypeError(
        f"this is of type {type(value).__name__}, and must be a {name}; {how}", *field
    )


def if_given(value: Any, kind: type[T], field: str) -> T | None:
    return None if value is None else of_kind(value, kind, field)


def listed(values: Any, field: str) -> list[Any]:
    if (
        isinstance(values, str | Mapping)
        or hasattr(values, "to_core")
        or not isinstance(values, Iterable)
    ):
        detail = f"this is of type {type(values).__name__}, and must be a list, even of one: [...]"
        raise WrongTypeError(detail, field)
    return [own(each) for each in values]
