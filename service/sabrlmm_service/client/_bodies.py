"""The core's objects as the JSON that the API reads."""

import dataclasses
import datetime
import json
from collections.abc import Iterator, Mapping
from typing import Any, get_args

import numpy as np

from sabrlmm_service.schemas import trades  # noqa: F401 (it defines the bodies)
from sabrlmm_service.schemas.trades_base import Terms


def _bodies(base: type[Terms]) -> Iterator[type[Terms]]:
    for body in base.__subclasses__():
        yield body
        yield from _bodies(body)


_TYPE_NAMES = {
    body.core: get_args(body.model_fields["type"].annotation)[0]
    for body in _bodies(Terms)
    if "type" in body.model_fields
}


def to_json(value: object) -> bytes:
    """NaN is sent as it is, so that the service's refusal names its field."""
    return json.dumps(value, default=_plain).encode()


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        name = _TYPE_NAMES.get(type(value))
        return {"type": name, **fields} if name else fields
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, datetime.date):
        return value.isoformat()
    raise TypeError(f"a {type(value).__name__} cannot be sent; use a mapping, a list or a number")
