"""Of the curves in the files: which discounts, which projects, and which are of other indices."""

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


def implied_conventions(curves: Sequence[FoundCurve]) -> str | None:
    """Those of the swaps on the index that sheets of par quotes are named after."""
    indices = [(index, curve) for curve in curves if curve.is_par and (index := index_of(curve))]
    for index, curve in sorted(indices, key=lambda each: each[0].is_overnight):
        name = "EUR-EURIBOR-6M" if index == Index("EUR-EURIBOR") else index.key
        if name in NAMED:
            curve.sheet.warn("assumed", f"the conventions are {name}; set conventions for others")
            return name
    return None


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
    sheets = [curve for curve in curves if curve.sheet.layout == "curve"]
    own = known_as(rules.index) if rules else None
    for curve in sheets:
        curve.role = _role(curve, own, options, sheets)
    unnamed = [curve for curve in sheets if curve.role is None]
    if len(unnamed) == 1 and all(curve.role != DISCOUNT for curve in sheets):
        unnamed[0].role = DISCOUNT
    if [c.role for c in sheets if c.role in (DISCOUNT, FORWARD)] == [FORWARD] and sheets == list(
        curves
    ):
        next(curve for curve in sheets if curve.role == FORWARD).role = DISCOUNT
    # A curve sent for the purpose replaces one that came along with something else.
    chosen: list[FoundCurve] = []
    for layout in ("curve", "ore", "json"):
        taken = {curve.role for curve in chosen}
        taken |= {FORWARD} if DISCOUNT in taken else set()
        for curve in (each for each in curves if each.sheet.layout == layout):
            if curve.role in taken:
                curve.sheet.warn(
                    "curve_replaced", f"its curves give way to those of {chosen[0].sheet}"
                )
            else:
                chosen.append(curve)
    roles = Counter(curve.role for curve in chosen)
    if roles[None] or not roles[DISCOUNT] or max(roles.values()) > 1:
        listed = "; ".join(f"{c.sheet} {c.label}".strip() for c in chosen[:5])
        raise InputError(
            f"there are {len(chosen)} curves ({listed}); send one, or name each file or sheet "
            "after its index, or send two with forward_curve set to the forward curve's name",
            "files",
        )
    return chosen


def _role(
    curve: FoundCurve, own: str | None, options: ImportOptions, sheets: Sequence[FoundCurve]
) -> str | None:
    sheet, index = curve.sheet, index_of(curve)
    if options.forward_curve and len(sheets) > 1:
        names = curve.label, sheet.file, captions.file_name(sheet), sheet.name or ""
        if options.forward_curve.lower() in map(str.lower, names):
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
    is_own = index.key in (None, own or "EUR-EURIBOR-6M") or len(sheets) == 1
    return FORWARD if is_own else index.key


def on_its_index(
    curve: FoundCurve, body: dict[str, Any], rules: Conventions, has_forward: bool
) -> None:
    """Make a sheet's par quotes those of swaps on the index that it is for."""
    sheet, index, own = curve.sheet, index_of(curve), known_as(rules.index)
    said = {word for text in captions.of(sheet, curve.label) for word in words(text)}
    if curve.role in KNOWN:
        body |= {"conventions": term_conventions(curve.role)} if "EURIBOR" in curve.role else {}
        return
    is_euribor = index is not None and index.family == "EUR-EURIBOR"
    if index and is_euribor and (index.key != own if index.key else not rules.index_period):
        months = index.tenor or "6M"
        cure = "EUR-EURIBOR-6M" if months == "6M" else json.dumps(term_conventions(months))
        raise sheet.error(f"its swaps are on Euribor {months}; set conventions to {cure}")
    is_overnight = index.is_overnight if index else has_forward or "ois" in said
    has_ois = any(quote["type"] == "ois" for quote in body["quotes"])
    if curve.role != DISCOUNT or not rules.index_period or not (is_overnight or has_ois):
        return
    for quote in (each for each in body["quotes"] if each["type"] == "swap" and is_overnight):
        quote["type"] = "ois"
    sheet.note("its swaps are overnight-indexed")
    if not has_forward:
        sheet.warn("assumed", "no file has a curve for the term index, so it projects on this one")
    if rules != NAMED["EUR-EURIBOR-6M"]:
        overnight = replace(rules, index_period=None, fixed_day_count=rules.float_day_count)
        named = (n for n, x in NAMED.items() if x.calendar == rules.calendar and not x.index_period)
        body["conventions"] = next(named, asdict(overnight))
    if is_overnight and sheet.options.fixed_period not in (None, 1.0):
        body["fixed_period"] = 1.0


def term_conventions(index: str) -> dict[str, str]:
    """Of swaps on another Euribor than the market's own."""
    return {"base": "EUR-EURIBOR-6M", "index_period": index.rpartition("-")[2]}
