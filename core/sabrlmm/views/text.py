"""Reprs that fit on a few lines, and times as a desk says them."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

# A part that would take more characters than this is given by its kind and its size.
_LONGEST_PART = 90
# Years by which a label's date may roll: a spot lag, a long weekend and the leap days.
_ROLL, _ROLL_A_YEAR = 0.02, 0.0008


def label(years: float) -> str:
    """2.01 is "2Y", 1.5 is "18M" and 0.019 is "1W"."""
    months, days = round(12 * years), round(365 * years)
    if months and abs(years - months / 12) < _ROLL + _ROLL_A_YEAR * years:
        return f"{months}M" if months % 12 else f"{months // 12}Y"
    if days < 28:
        return f"{days}D" if days % 7 or not days else f"{days // 7}W"
    return f"{years:.2f}Y"


def some_of(names: Sequence[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3:,} more" if len(names) > 3 else "")


def short_repr(name: str, fields: Iterable[tuple[str, Any]]) -> str:
    """Fields that hold nothing are left out."""
    kept = ((k, v) for k, v in fields if v is not None and not _is_empty(v))
    return f"{name}({', '.join(f'{key}={_part(value)}' for key, value in kept)})"


def _is_empty(value: Any) -> bool:
    return isinstance(value, tuple | list | Mapping) and not value


def _part(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.2f}".replace(",", "_") if abs(value) >= 1e4 else f"{value:.6g}"
    if isinstance(value, np.ndarray):
        return f"<{' x '.join(map(str, value.shape))} array>"
    if isinstance(value, tuple | list) and all(hasattr(each, "code") for each in value):
        return f"<{', '.join(dict.fromkeys(each.code for each in value))}>"
    if isinstance(value, tuple | list | Mapping) and (
        len(value) > 12 or len(repr(value)) > _LONGEST_PART
    ):
        return f"<{len(value)} item{'s' if len(value) > 1 else ''}>"
    text = value.isoformat() if hasattr(value, "isoformat") else repr(value)
    return text if len(text) <= 2 * _LONGEST_PART else f"{type(value).__name__}(...)"


def brief(kind: type[T]) -> type[T]:
    """Give a dataclass a short repr."""

    def show(self: Any) -> str:
        names = (field.name for field in dataclasses.fields(self) if field.repr)
        return short_repr(type(self).__name__, ((name, getattr(self, name)) for name in names))

    kind.__repr__ = show  # type: ignore[method-assign]
    return kind
