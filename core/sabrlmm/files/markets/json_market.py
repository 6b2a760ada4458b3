"""Reads a market as JSON: the body of POST /v1/markets, whole or in part.

    {"as_of": "2024-06-10", "discount_curve": {"times": [1, 10], "zero_rates": [0.05, 0.04]}}

A JSON object is taken for a market if it has any of a market's curves or lists, or only a market's
fields. Other JSON is read as tables. A JSON market supplies what the other files do not give.
"""

from typing import Any

from sabrlmm.files.markets.curve_roles import DISCOUNT, FORWARD
from sabrlmm.files.markets.findings import Findings, FoundCurve
from sabrlmm.files.sheets.sheet import Sheet

LISTS = "swaption_quotes", "swaption_sabr", "cms_spread_quotes", "cap_quotes", "fixings"

_PARTS = {*LISTS, DISCOUNT, FORWARD, "index_curves", "indices"}
_KINDS: dict[str, type | tuple[type, ...]] = {
    **dict.fromkeys(LISTS, list),
    **dict.fromkeys((DISCOUNT, FORWARD, "index_curves", "indices"), dict),
    **dict.fromkeys(("as_of", "currency", "description"), str),
    **dict.fromkeys(("fixed_period", "float_period"), (int, float)),
    "conventions": (str, dict),
}


def is_market(value: object) -> bool:
    return isinstance(value, dict) and (
        bool(_PARTS & value.keys()) or value.keys() <= _KINDS.keys()
    )


def read(sheet: Sheet, body: dict[str, Any], content: dict[str, Any], findings: Findings) -> None:
    """Add `body` to `content`, but its curves to `findings`."""
    sheet.layout = "json"
    body = {name: value for name, value in body.items() if value is not None}
    for name, value in body.items():
        if name not in _KINDS:
            raise sheet.error(
                f"/{name[:60]}: a market has no such field; it has {', '.join(_KINDS)}"
            )
        _require(sheet, value, _KINDS[name], name)
        inner = (
            value
            if name in LISTS
            else value.values()
            if name in ("index_curves", "indices")
            else ()
        )
        for place, each in enumerate(inner):
            _require(sheet, each, dict, f"{name}/{place}")
    curves = {role: body.pop(role) for role in (DISCOUNT, FORWARD) if role in body}
    for role, curve in (curves | body.pop("index_curves", {})).items():
        findings.curves.append(FoundCurve(sheet=sheet, role=role, body=lambda _, c=curve: (c, [])))  # type: ignore[misc]
    for name, value in body.items():
        if name in LISTS:
            content.setdefault(name, []).extend(value)
        elif name == "indices":
            content.setdefault(name, {}).update(value)
        elif content.setdefault(name, value) != value and name != "description":
            detail = f"its {name} is {value!s:.60}, but another file's is {content[name]!s:.60}"
            raise sheet.error(f"{detail}; correct one")


def _require(sheet: Sheet, value: object, kind: type | tuple[type, ...], pointer: str) -> None:
    if not isinstance(value, kind):
        names: dict[type, str] = {list: "a list", dict: "an object", str: "text"}
        wanted = names.get(kind[0] if isinstance(kind, tuple) else kind, "a number")
        raise sheet.error(f"/{pointer}: must be {wanted}")
