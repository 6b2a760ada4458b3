"""Term sheets as plain data, in the form that a request gives them."""

import dataclasses
import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np

from sabrlmm.products.terms import Terms


def as_data(value: Any) -> Any:
    """Defaults are left out, so two ways to write the same terms give equal data. An object of
    any other kind is returned as it is."""
    if value is None or isinstance(value, str | float | int):
        return value
    if dataclasses.is_dataclass(value):
        # A coupon of the caller's own has no type, even if its parent has.
        tag = vars(type(value)).get("tag") if isinstance(value, Terms) else None
        data = {"type": tag} if tag else {}
        for field in dataclasses.fields(value):
            given = as_data(getattr(value, field.name))
            if given != ([] if field.default == () else field.default):
                data[field.name] = given
        return data
    if isinstance(value, Mapping):
        return {key: as_data(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return list(map(as_data, value))
    if isinstance(value, np.ndarray | np.generic):
        return as_data(value.tolist())
    return value.isoformat() if isinstance(value, datetime.date) else value
