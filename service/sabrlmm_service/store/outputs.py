"""Tasks' outputs as bytes: a line of JSON for their shape, and then their arrays.

Only the build that wrote one reads it, so it has no format version. It is no pickle, so that
reading what someone else put in the store runs no code of theirs.
"""

import dataclasses
import datetime
import json
import math
import sys
from typing import Any

import numpy as np

from sabrlmm.errors import ComputationError
from sabrlmm.views import Rows
from sabrlmm_service.build import BUILD

MIXED = "workers of two builds shared this job; upgrade them all, and submit it again"
_COLLECTIONS = {"tuple": tuple, "list": list, "dict": dict, "Rows": Rows}


def pack_output(output: Any) -> bytes:
    arrays: list[bytes] = []

    def shape(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            arrays.append(value.tobytes())
            return ["array", value.dtype.str, value.shape]
        if isinstance(value, datetime.date):
            return ["date", value.isoformat()]
        if (kind := type(value)) in _COLLECTIONS.values():
            return [kind.__name__, *map(shape, value.items() if kind is dict else value)]
        if _is_record(kind):
            names = getattr(kind, "_fields", None) or kind.__dataclass_fields__.keys() & vars(value)
            return [
                "record",
                kind.__module__,
                kind.__name__,
                {name: shape(getattr(value, name)) for name in names},
            ]
        return value.item() if isinstance(value, np.generic) else value

    return b"".join((BUILD.encode(), b"\n", json.dumps(shape(output)).encode(), b"\n", *arrays))


def unpack_output(stored: bytes) -> Any:
    if not stored.startswith(BUILD.encode() + b"\n"):
        raise ComputationError(MIXED)
    _, head, arrays = stored.split(b"\n", 2)
    read = 0

    def built(shape: Any) -> Any:
        nonlocal read
        match shape:
            case ["array", dtype, sizes]:
                array = np.frombuffer(arrays, dtype, math.prod(sizes), read).reshape(sizes).copy()
                read += array.nbytes
                return array
            case ["date", text]:
                return datetime.date.fromisoformat(text)
            case ["record", module, name, parts] if _is_record(
                kind := getattr(sys.modules[module], name)
            ):
                return kind(**{key: built(each) for key, each in parts.items()})
            case [name, *items]:
                return _COLLECTIONS[name](map(built, items))
        return shape

    return built(json.loads(head))


def _is_record(kind: type) -> bool:
    return dataclasses.is_dataclass(kind) or (issubclass(kind, tuple) and hasattr(kind, "_fields"))
