"""JSON in which no key is given twice. A parser would drop the first in silence."""

import json
from collections import Counter
from typing import Any

from sabrlmm.errors import InputError


def loads(text: str | bytes) -> Any:
    return json.loads(text, object_pairs_hook=_once_each)


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(values := dict(pairs)) < len(pairs):
        ((name, _),) = Counter(name for name, _ in pairs).most_common(1)
        owner = f" of {str(values['id'])[:40]!r}" if "id" in values else ""
        raise InputError(f"the field {name[:40]!r}{owner} is given twice; keep one")
    return values
