"""JSON in which no key is given twice. A parser would drop the first in silence."""

import json
import math
from collections import Counter
from functools import partial
from typing import Any

from sabrlmm.errors import InputError


def loads(text: str | bytes, most_fields: float = math.inf) -> Any:
    return json.loads(text, object_pairs_hook=partial(_once_each, most_fields))


def _once_each(most_fields: float, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(pairs) > most_fields:
        detail = f"an object has {len(pairs):,} fields, such as {pairs[-1][0][:40]!r}"
        raise InputError(f"{detail}, and may have {most_fields:,}; remove the unknown ones")
    if len(values := dict(pairs)) < len(pairs):
        ((name, _),) = Counter(name for name, _ in pairs).most_common(1)
        owner = f" of {str(values['id'])[:40]!r}" if "id" in values else ""
        raise InputError(f"the field {name[:40]!r}{owner} is given twice; keep one")
    return values
