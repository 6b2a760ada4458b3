"""Writes the core's objects, such as term sheets and settings, as the JSON that the API reads."""

import json
from typing import Any

from pydantic import BaseModel

from sabrlmm.products import as_data


def to_json(value: object) -> bytes:
    """NaN is sent as it is, so that the service's refusal names its field."""
    return json.dumps(value, default=_plain).encode()


def _plain(value: Any) -> Any:
    if isinstance(value, BaseModel):  # as an imported trade is
        return value.model_dump(mode="json", exclude_unset=True)
    if (data := as_data(value)) is not value:
        return data
    raise TypeError(f"a {type(value).__name__} cannot be sent; use a mapping, a list or a number")
