"""Gives each curve its *role*: the discount curve, the forward curve, or another index's curve.

ORE and JSON files state their curves' roles. A curve sheet's role is the first of these to apply:

a) The option `forward_curve` names it, or the other of two.
b) A caption says so, with a word such as "projection", "OIS" or "discounting".
c) It is named after an index. An overnight index discounts, the market's own term index projects,
   and any other is an index curve.
d) It is the only sheet with no role, and no other discounts, so it does.

For one role, a curve sheet replaces an ORE file's curve, and that replaces a JSON market's. If
roles are still open, the caller is asked.
"""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from sabrlmm.dates.conventions import NAMED, Conventions
from sabrlmm.dates.indices import KNOWN, known_as
from sabrlmm.errors import InputError
from sabrlmm.files.markets import captions
from sabrlmm.files.markets.captions import Index
from sabrlmm.files.markets.findings import FoundCurve
from sabrlmm.files.options import ImportOptions
from sabrlmm.files.sheets.cells import words

DISCOUNT, FORWARD = "discount_curve", "forward_curve"

_PROJECTS = {"forward", "forwarding", "fwd", "projection", "forecast"}
# Overnight rates that are not their currency's rate for discounting, where both are given.
_SECOND_CHOICES = "USD-FEDFUNDS", "EUR-EONIA"


def index_of(curve: FoundCurve) -> Index | None:
    return captions.first(curve.sheet, captions.named_index, curve.label)


def implied_terms(curves: Sequence[FoundCurve]) -> dict[str, Any]:
    """The conventions of the swaps on the index that the curves are named after."""
    indices = [
        (x, curve) for curve in curves if curve.sheet.layout == "curve" and (x := index_of(curve))
    ]
    for index, curve in sorted(indices, key=lambda each: each[0].is_overnight):
        name = "EUR-EURIBOR-6M" if index == Index("EUR-EURIBOR") else index.key
        if name in NAMED:
            curve.sheet.note(f"the conventions are {name}; set conventions for others")
            return {"conventions": name}
    return {}


def assign(
    curves: Sequence[FoundCurve], rules: Conventions | None, options: ImportOptions
) -> list[FoundCurve]:
    """The curves to use, each with its role."""
    if not curves:
        raise InputError(
            "no file holds a curve; add one with a column of times and one of discount factors, "
            "zero rates or par rates, or a market as JSON",
            "files",
        )
    curves = [curve for curve in curves if _is_wanted(curve, curves, options)]
    sheets = [curve for curve in curves if curve.sheet.layout == "curve"]
    own = known_as(rules.index) if rules else None
    for curve in sheets:
        curve.role = _role(curve, own, options, sheets)
    unnamed = [curve for curve in sheets if curve.role is None]
    if len(unnamed) == 1 and all(curve.role != DISCOUNT for curve in sheets):
        unnamed[0].role = DISCOUNT
        if len(sheets) == 1 and any(curve.role == FORWARD for curve in curves):
            detail = (
                "another file has a discount curve and a forward curve, and this could be either"
            )
            raise unnamed[0].sheet.error(f"{detail}; name it after its index, or 'discount'")
    if [c.role for c in sheets if c.role in (DISCOUNT, FORWARD)] == [FORWARD] and sheets == list(
        curves
    ):
        next(curve for curve in sheets if curve.role == FORWARD).role = DISCOUNT
    # A curve sent for the purpose replaces one that came along with something else.
    chosen: list[FoundCurve] = []
    for layout in ("curve", "ore", "json"):
        taken = {curve.role for curve in chosen}
        for curve in (each for each in curves if each.sheet.layout == layout):
            if curve.role in taken:
                curve.sheet.warn(
                    "curve_replaced", f"its curves give way to those of {chosen[0].sheet}"
                )
            else:
                chosen.append(curve)
    roles = Counter(curve.role for curve in chosen)
    if roles[None] or not roles[DISCOUNT] or max(roles.values()) > 1:
        names = [c.label or c.sheet.name or c.sheet.file for c in chosen]
        detail = f"there are {len(chosen)} curves ({', '.join(names[:5])})"
        if len(chosen) == 2:
            cure = "to read one alone, set curve_name to it, or"
            raise chosen[0].sheet.question(f"{detail}; {cure}", "forward_curve", names)
        cure = "name each after its index, or"
        raise chosen[0].sheet.question(f"{detail}; {cure}", "curve_name", names)
    return chosen


def _names(curve: FoundCurve) -> set[str]:
    sheet = curve.sheet
    return {
        x.lower() for x in (curve.label, sheet.file, captions.file_name(sheet), sheet.name) if x
    }


def _is_wanted(curve: FoundCurve, curves: Sequence[FoundCurve], options: ImportOptions) -> bool:
    """With a `curve_name`, the sheets' other curves are left out, except any `forward_curve`."""
    asked = {(curve.sheet.options.curve_name or "").lower()}
    if curve.sheet.layout != "curve" or not any(asked & _names(each) for each in curves):
        return True
    return bool(_names(curve) & (asked | {(options.forward_curve or "").lower()}))


def _role(
    curve: FoundCurve, own: str | None, options: ImportOptions, sheets: Sequence[FoundCurve]
) -> str | None:
    """The role that options and captions give a curve, or None. `own` is the market's index."""
    sheet, index = curve.sheet, index_of(curve)
    if options.forward_curve and len(sheets) > 1:
        if options.forward_curve.lower() in _names(curve):
            return FORWARD
        if len(sheets) == 2:
            return DISCOUNT
    for text in captions.of(sheet, curve.label):
        said = set(words(text))
        if said & _PROJECTS:
            return FORWARD
        if index and captions.named_index(text):
            break
        if said & {"ois", "discounting"} or said == {"discount"}:
            return DISCOUNT
        if "irs" in said and len(sheets) > 1:
            return FORWARD
    if index is None:
        return None
    if index.is_overnight:
        is_second = index.key in _SECOND_CHOICES and index.key != own
        others = (index_of(each) for each in sheets if each is not curve)
        return index.key if is_second and any(x and x.is_overnight for x in others) else DISCOUNT
    is_own = index.key in (None, own or "EUR-EURIBOR-6M") or (len(sheets) == 1 and not own)
    return FORWARD if is_own else index.key


def on_its_index(
    curve: FoundCurve, body: dict[str, Any], rules: Conventions, has_forward: bool
) -> None:
    """Check that a sheet's curve suits its role, and give any par quotes their index's conventions.

    It changes `body` in place.
    """
    sheet, index, own = curve.sheet, index_of(curve), known_as(rules.index)
    said = {word for text in captions.of(sheet, curve.label) for word in words(text)}
    if curve.role in KNOWN:
        is_term = curve.is_par and "EURIBOR" in curve.role
        body |= {"conventions": term_conventions(curve.role)} if is_term else {}
        return
    quotes = body.get("quotes", [])
    is_overnight = index.is_overnight if index else has_forward or "ois" in said
    has_ois = any(quote["type"] == "ois" for quote in quotes)
    is_named = (sheet.options.forward_curve or "").lower() in _names(curve)
    if rules.index_period and (is_overnight or has_ois) and not (has_forward or is_named):
        detail = "it is an overnight curve, and the conventions' swaps are on a term rate"
        cure = (
            "send that rate's curve too, or change conventions; to project on this one all the same"
        )
        sheet.ask(f"{detail}; {cure}", "forward_curve", [sheet.name or sheet.file])
    if not curve.is_par:
        return
    is_euribor = index is not None and index.family == "EUR-EURIBOR"
    if index and is_euribor and (index.key != own if index.key else not rules.index_period):
        months = index.tenor or "6M"
        cure = "EUR-EURIBOR-6M" if months == "6M" else json.dumps(term_conventions(months))
        raise sheet.question(f"its swaps are on Euribor {months}", "conventions", [cure])
    if index and not index.is_overnight and not rules.index_period and curve.role == FORWARD:
        raise sheet.question(
            "its swaps are on a term rate, and the market's overnight", "conventions"
        )
    if curve.role != DISCOUNT or not rules.index_period or not (is_overnight or has_ois):
        return
    for quote in (each for each in quotes if each["type"] == "swap" and is_overnight):
        quote["type"] = "ois"
    sheet.note("its swaps are overnight-indexed")
    if rules != NAMED["EUR-EURIBOR-6M"]:
        overnight = replace(rules, index_period=None, fixed_day_count=rules.float_day_count)
        named = (n for n, x in NAMED.items() if x.calendar == rules.calendar and not x.index_period)
        body["conventions"] = next(named, asdict(overnight))
    if is_overnight and sheet.options.fixed_period not in (None, 1.0):
        body["fixed_period"] = 1.0


def term_conventions(index: str) -> dict[str, str]:
    """The conventions of swaps on a Euribor tenor other than the market's own."""
    return {"base": "EUR-EURIBOR-6M", "index_period": index.rpartition("-")[2]}
