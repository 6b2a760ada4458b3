"""The manual's pages that are written from the source."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, fields
from typing import Annotated, Literal, get_args, get_origin

from api_tests.stacks import ROOT
from sabrlmm import products
from sabrlmm.market import Fixing
from sabrlmm.products.terms import Step, Terms, declared, members
from sabrlmm_service.api.openapi import warning_codes

_TERMS = """\
# Terms of each trade

<!-- Written by `make manual`, from the classes of sabrlmm.products. -->

Every field of every trade, with its default. The names are the same in JSON, in Python and in a
file's headings. [Products](products.md) and [the general trade](legs.md) say how they fit together.

| Takes | Written as |
|---|---|
| rate, spread, share, smoothing | a decimal: 4.25% is `0.0425`, and 50 bp is `0.005` |
| time | [years, a label or a date](market-data.md#times-and-dates): `1.5`, `18M`, `2027-07-15` |
| length, notice | years or a label: `0.5` or `6M` |
| days | whole business days |
| amount, gearing, number | a plain number |
| index; formula | an [index's name](market-data.md#indices); a [formula](legs.md#formulas) |
| *by period* | one number, a list with one for every period, or a list of [steps](#step) |

A term whose default is blank may be left out, and its meaning says what happens then.
"""
_WARNINGS = """\
# Warnings

<!-- Written by `make manual`, from service/sabrlmm_service/api/warning_codes.toml. -->

A warning travels with a result whenever something was assumed, left out, capped or missed. Its
`code` is for programs, and its `detail` says in words which quote or trade it is about. Look in the
`warnings` of an import, a model, a whole result and each trade's result.
"""


def _table(heading, rows):
    lines = [heading, ["---"] * len(heading), *rows]
    return "".join(f"| {' | '.join(c.replace('|', '&#124;') for c in row)} |\n" for row in lines)


def _kinds(annotation):
    """The term sheets that a field may hold."""
    if get_origin(annotation) is None:
        return [annotation] * (isinstance(annotation, type) and issubclass(annotation, Terms))
    inner = get_args(annotation)[: 1 if get_origin(annotation) is Annotated else None]
    return [kind for each in inner for kind in _kinds(each)]


def _name(kind):
    return kind.tag or kind.__name__


def _takes(annotation, term):
    options = [each for each in members(annotation) if each is not type(None)]
    origins, kinds = {get_origin(each) for each in options}, _kinds(annotation)
    if origins == {Literal}:
        return ", ".join(f"`{choice}`" for each in options for choice in get_args(each))
    if Step in kinds:
        return f"{term.unit}, by period" + ", for each name" * (Mapping in origins)
    if Sequence[Fixing] in options:
        one = "[fixings](market-data.md#a-market-as-json)"
    elif not kinds:
        one = term.unit or {bool: "true or false", int: "whole number"}.get(options[0], "text")
    elif issubclass(kinds[0], products.Coupon):
        one = "[a coupon](#coupons)"
    else:
        one = f"[{_name(kinds[0])}](#{_name(kinds[0]).lower()})"
    return f"a list of {one}" if origins == {Sequence} else one


def _section(kind):
    defaults = {field.name: field for field in fields(kind)}

    def default(field):
        if field.default is MISSING and field.default_factory is MISSING:
            return "required"
        if field.default in (None, MISSING, ()):
            return ""
        return f"`{json.dumps(field.default).strip(chr(34))}`"

    rows = [
        [f"`{name}`", _takes(annotation, term), default(defaults[name]), term.about]
        for name, annotation, term in declared(kind)
    ]
    rows.sort(key=lambda row: row[2] != "required")
    lead = " ".join(kind.__doc__.split("\n\n")[0].split())
    named = f" In Python, `{kind.__name__}`." * bool(kind.tag)
    table = _table(["Term", "Takes", "Default", "Meaning"], rows)
    return f"\n### {_name(kind)}\n\n{lead}{named}\n\n{table}"


def terms():
    trades, coupons = get_args(products.Trade), get_args(products.BuiltInCoupon)
    found = [*trades, *coupons]
    for kind in found:  # which grows as parts are met
        for _, annotation, _ in declared(kind):
            found += [k for k in _kinds(annotation) if k not in (*found, products.Coupon)]
    groups = {"Trades": trades, "Coupons": coupons, "Parts": found[len(trades) + len(coupons) :]}
    return _TERMS + "".join(
        f"\n## {title}\n" + "".join(map(_section, dict.fromkeys(kinds)))
        for title, kinds in groups.items()
    )


def warnings():
    return _WARNINGS + "".join(
        f"\n## {title}\n\n" + _table(["Code", "Meaning"], [[f"`{c}`", m] for c, m in codes.items()])
        for title, codes in warning_codes().items()
    )


GENERATED = {ROOT / "docs/terms.md": terms, ROOT / "docs/warnings.md": warnings}
