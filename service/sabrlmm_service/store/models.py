"""A model's stored form. It holds its own copy of the market, so either may expire first."""

import dataclasses
import types
from functools import cache
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

from sabrlmm.market import market_from_dict
from sabrlmm.model import Model
from sabrlmm_service.store.formats import Document


def model_document(model: Model, source: Document) -> Document:
    """`source` has what the caller gave: `market`, `market_id`, `grid` and `warm_start`."""
    return {"source": source, "model": _written(model, "market")}


def model_from(document: Document) -> Model:
    model: Model = _read(
        Model, document["model"], market=market_from_dict(document["source"]["market"])
    )
    return model


def _written(value: Any, *left_out: str) -> Any:
    if dataclasses.is_dataclass(value):
        names = (field.name for field in dataclasses.fields(value) if field.name not in left_out)
        return {name: _written(getattr(value, name)) for name in names}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [_written(item) for item in value] if isinstance(value, tuple | list) else value


_hints = cache(get_type_hints)


def _read(hint: Any, value: Any, **given: object) -> Any:
    """Dicts become the dataclasses, and lists the tuples or arrays, that the type hints name."""
    if not isinstance(value, dict | list):
        return value
    for kind in get_args(hint) if isinstance(hint, types.UnionType) else (hint,):
        if isinstance(kind, type) and dataclasses.is_dataclass(kind) and isinstance(value, dict):
            hints = _hints(kind)
            return kind(**{name: _read(hints[name], item) for name, item in value.items()}, **given)
        if get_origin(kind) is tuple:
            return tuple(_read(get_args(kind)[0], item) for item in value)
    return np.array(value, dtype=np.float64)
