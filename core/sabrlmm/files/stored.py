"""A model's stored form, in a file or in the service's store. It holds its own market."""

import dataclasses
import json
import os
import types
from functools import cache
from pathlib import Path
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

from sabrlmm.errors import InputError
from sabrlmm.market import market_to_dict
from sabrlmm.market.from_dict import stored_market
from sabrlmm.model import Model
from sabrlmm.model.model import with_origin

# Raise this when any stored form changes, and keep reading the older ones:
# service/tests/formats/ holds a sample of each.
FORMAT = 5

Document = dict[str, Any]


def model_document(model: Model, source: Document) -> Document:
    """`source` has what the caller gave: `market`, `market_id`, `grid` and `warm_start`."""
    return {"source": source, "model": _written(model, "market", "origin")}


def model_from(document: Document) -> Model:
    model: Model = _read(
        Model, document["model"], market=stored_market(document["source"]["market"])
    )
    if (table := model.cms_corrections) is not None:  # formats before 5 may hold a failed ratio
        np.nan_to_num(table.convexities, copy=False, nan=1.0)
    return with_origin(model) if has_origin(document) else model


def has_origin(document: Document) -> bool:
    """Whether its parameters have a refinement. Its `origin` is not stored, but rebuilt."""
    return document["model"]["parameters"].get("refinement") is not None


def save_model(model: Model, path: str | os.PathLike[str]) -> None:
    """The file is written whole or not at all."""
    document = model_document(model, {"market": market_to_dict(model.market)})
    draft = Path(f"{os.fspath(path)}.{os.getpid()}.part")
    try:
        draft.write_text(
            json.dumps({"format": FORMAT, "value": document}, allow_nan=False), encoding="utf-8"
        )
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def load_model(path: str | os.PathLike[str]) -> Model:
    return model_in(Path(path).read_bytes(), Path(path).name)


def model_in(stored: bytes, name: str) -> Model:
    try:
        envelope = json.loads(stored)
        if envelope["format"] <= FORMAT:
            return model_from(envelope["value"])
    except (ValueError, LookupError, TypeError, AttributeError):
        detail = f"{name} is not a whole saved model; `Model.save` writes one"
        raise InputError(f"{detail}, and `read_market` reads a market") from None
    raise InputError(
        f"{name} was saved in format {envelope['format']}, and this release reads up to {FORMAT}; "
        "upgrade sabrlmm"
    )


def _written(value: Any, *left_out: str) -> Any:
    if dataclasses.is_dataclass(value):
        names = (field.name for field in dataclasses.fields(value) if field.name not in left_out)
        return {name: _written(getattr(value, name), *left_out) for name in names}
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
