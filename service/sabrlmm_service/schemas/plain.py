"""The core's objects as the JSON that the API reads."""

import dataclasses
import datetime
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import BaseModel

from sabrlmm.products import Terms


def to_json(value: object) -> bytes:
    """NaN is sent as it is, so that the service's refusal names its field."""
    return json.dumps(value, default=_plain).encode()


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        # A coupon of the caller's own has no type on the service, even if its parent has.
        tag = vars(type(value)).get("tag") if isinstance(value, Terms) else None
        fields = {
            field.name: given
            for field in dataclasses.fields(value)
            if not _is_default(given := getattr(value, field.name), field.default)
        }
        return {"type": tag, **fields} if tag else fields
    if isinstance(value, BaseModel):  # as an imported trade is
        return value.model_dump(mode="json", exclude_unset=True)
    if isinstance(value, range):
        return list(value)
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, datetime.date):
        return value.isoformat()
    raise TypeError(f"a {type(value).__name__} cannot be sent; use a mapping, a list or a number")


def _is_default(value: object, default: object) -> bool:
    return type(value) is type(default) and value == default
