"""Which curves an ORE market file has, among its many quotes.

ORE's own choice is in its configuration, which is not read. Here the overnight swaps discount,
the swaps on the conventions' index project, and the other Euribors are index curves.
"""

import re
from collections.abc import Collection, Sequence
from decimal import Decimal
from typing import Any

from sabrlmm.dates.conventions import NAMED
from sabrlmm.dates.indices import KNOWN, index_key
from sabrlmm.dates.times import as_label, nominal_years
from sabrlmm.files.markets import captions
from sabrlmm.files.markets.curve_roles import DISCOUNT, FORWARD, term_conventions
from sabrlmm.files.markets.findings import Findings, FoundCurve
from sabrlmm.files.markets.layouts import ore_instruments
from sabrlmm.files.markets.layouts.ore_keys import BASIS, POINTS, OreQuote
from sabrlmm.files.sheets import cells
from sabrlmm.files.sheets.sheet import Sheet
from sabrlmm.market import Conventions
from sabrlmm.market.from_dict import conventions_from

_OVERNIGHT = {name[:3]: name for name, rules in NAMED.items() if not rules.index_period}
_OVERNIGHT_NAMES = "SOFR", "ESTER", "ESTR", "SONIA", "TONAR", "SARON", "CORRA", "AONIA"
# Swaptions were on these term rates until that year: the index's tenor, and the fixed leg.
_TERM_SWAPS: dict[str, tuple[int, str, float, str]] = {
    "USD": (2023, "3M", 0.5, "30/360"),
    "GBP": (2022, "6M", 0.5, "ACT/365F"),
    "JPY": (2022, "6M", 0.5, "ACT/365F"),
    "CHF": (2022, "6M", 1.0, "30/360"),
    "CAD": (2024, "3M", 0.5, "ACT/365F"),
    "AUD": (9999, "6M", 0.5, "ACT/365F"),
}
_NIGHT, _SWAP = "1D", "IR_SWAP/RATE"

Tenor = float | str | None


def read_curves(
    sheet: Sheet, entries: list[OreQuote], cube: str, currency: str, findings: Findings
) -> str | None:
    """Add the curves to `findings`, and return the tenor of the market's own index.

    That is None if neither the file nor the caller settles it. `cube` is the swaption cube's name.
    """
    entries += _swaps_from_basis(entries) if currency == "EUR" else []
    tenors = [_index_tenor(each) for each in entries]
    # A curve's name, by its index's tenor. Swaps come before ready-made points.
    names: dict[Tenor, set[str]] = {}
    for kinds in (POINTS, {_SWAP}):
        given = [
            (t, each.name) for each, t in zip(entries, tenors, strict=True) if each.kind in kinds
        ]
        names |= {tenor: {name for t, name in given if t == tenor} for tenor, _ in given if tenor}
    if not names and (only := _only_points(sheet, entries)):
        names, tenors = (
            {_NIGHT: {only}},
            [_NIGHT if each.name == only else None for each in entries],
        )
    if not names:
        for each in entries:
            each.skip("a quote of another curve")
        asked = sheet.options.conventions
        return _own_tenor(conventions_from(asked)) if asked else None
    conventions = _conventions(sheet, names.keys(), cube, currency, findings)
    own = _own_tenor(conventions)
    if own not in names:
        raise sheet.error(
            f"no swap is on the conventions' {own.replace(_NIGHT, 'overnight')} index"
        )
    roles: dict[Tenor, str] = {_NIGHT if _NIGHT in names else own: DISCOUNT}
    roles.setdefault(own, FORWARD)
    for tenor in (each for each in names if each not in roles and currency == "EUR"):
        if (key := index_key(f"EUR-EURIBOR-{tenor}")) in KNOWN:
            roles[tenor] = key
    used: set[int] = set()
    for tenor, role in roles.items():
        name = _curve_name(sheet, sorted(names[tenor]), cube, tenor == _NIGHT or role in KNOWN)
        chosen = [
            each
            for each, its in zip(entries, tenors, strict=True)
            if its == tenor and (each.name == name or "FUTURE" in each.kind)
        ]
        used |= {each.place.row for each in chosen}
        if role in KNOWN:
            with sheet.optional_part(f"its curve for {role}"):
                rules = term_conventions(role)
                findings.curves.append(
                    _curve(sheet, chosen, conventions_from(rules), role, findings, rules)
                )
        else:
            own_rules = _OVERNIGHT.get(currency) if tenor != own and currency != "EUR" else None
            rules_here = conventions_from(own_rules) if own_rules else conventions
            findings.curves.append(_curve(sheet, chosen, rules_here, role, findings, own_rules))
        kind = role.removesuffix("_curve")
        sheet.note(f"the {kind} curve is from the {name or 'unnamed'} quotes on a {tenor} index")
    for each in (entry for entry in entries if entry.place.row not in used):
        each.skip("a quote of another curve")
    return own


def _own_tenor(conventions: Conventions) -> str:
    return str(as_label(conventions.index_period)) if conventions.index_period else _NIGHT


def _index_tenor(entry: OreQuote) -> Tenor:
    """The tenor of the index that a quote is on; None for a form that is not read."""
    if entry.kind in POINTS:
        return _named_tenor(entry.name)
    if entry.kind == "OI_FUTURE/PRICE":
        # One-month contracts overlap the three-month ones.
        return _NIGHT if entry.terms[-1:] == ["3M"] else None
    if entry.kind == BASIS or (entry.kind == _SWAP and any(map(cells.is_date, entry.terms))):
        return None
    return entry.length(2 if entry.kind == "MM_FUTURE/PRICE" else 1)


def _named_tenor(name: str) -> Tenor:
    """Of a curve such as EUR6M or EUR-EONIA, and not of a bank's or a government's."""
    if match := re.fullmatch(r"[A-Z]{3}[-_]?(?:(?:EURIBOR|LIBOR)[-_]?)?([0-9]{1,2}[DMY])", name):
        return cells.as_label(cells.length(match[1]))
    index = captions.named_index(name)
    return _NIGHT if index and index.is_overnight and len(cells.words(name)) < 4 else None


def _only_points(sheet: Sheet, entries: Sequence[OreQuote]) -> str | None:
    names = sorted({each.name for each in entries if each.kind in POINTS})
    return _curve_name(sheet, names, "", False) if names else None


def _swaps_from_basis(entries: Sequence[OreQuote]) -> list[OreQuote]:
    """Swap quotes on the Euribor tenors that have only a basis to another tenor.

    A Euribor basis is quoted as the difference of two swaps' fixed rates.
    """
    swaps = {
        (each.length(1), each.length(2)): each
        for each in entries
        if each.kind == _SWAP and not each.name and _index_tenor(each)
    }
    quoted, made = {tenor for tenor, _ in swaps} | {_NIGHT}, list[OreQuote]()
    pairs: dict[tuple[float | str, ...], list[OreQuote]] = {}
    for each in (entry for entry in entries if entry.kind == BASIS):
        pairs.setdefault((each.length(0), each.length(1)), []).append(each)
    for pair, spreads in pairs.items():
        if _NIGHT in pair or len(quoted.intersection(pair)) != 1:
            continue
        known, new = pair if pair[0] in quoted else pair[::-1]
        # Keys name the two in either order. At the short end, the longer index is the higher.
        nearest = min(spreads, key=lambda each: nominal_years(each.length(2))).value.value
        sign = Decimal(1 if (nominal_years(new) > nominal_years(known)) == (nearest >= 0) else -1)
        for each in spreads:
            if base := swaps.get((known, each.length(2))):
                rate = base.value._replace(value=base.value.value + sign * each.value.value)
                made.append(OreQuote(_SWAP, "", ["2D", str(new), each.term(2)], rate, each.place))
                each.place.sheet.note(
                    f"its {new} swaps are its {known} swaps and the basis between them"
                )
        quoted |= {each.length(1) for each in made}
    return made


def _conventions(
    sheet: Sheet, tenors: Collection[Tenor], cube: str, currency: str, findings: Findings
) -> Conventions:
    """The caller's conventions, or else those of the currency's swaptions in that year."""
    if sheet.options.conventions is not None:
        return conventions_from(sheet.options.conventions)
    if currency not in _OVERNIGHT:
        raise sheet.question(f"no conventions are built in for {currency[:10]}", "conventions")
    given: Any = _OVERNIGHT[currency]
    until, tenor, period, day_count = _TERM_SWAPS.get(currency, (9999, "6M", 1.0, ""))
    is_term = min(findings.dates).year < until or _NIGHT not in tenors
    if is_term and tenor in tenors and cube not in _OVERNIGHT_NAMES:
        terms = {"index_period": tenor, "fixed_day_count": day_count, "payment_lag": 0}
        given = "EUR-EURIBOR-6M" if currency == "EUR" else {"base": given, **terms}
        findings.terms |= {"fixed_period": period} if period != 1.0 else {}
    findings.terms["conventions"] = given
    tell = sheet.note if cube in _OVERNIGHT_NAMES else lambda text: sheet.warn("assumed", text)
    tell(f"the conventions are {given}; set conventions for others")
    return conventions_from(given)


def _curve_name(sheet: Sheet, names: list[str], cube: str, may_pick: bool) -> str:
    asked = (sheet.options.curve_name or "").upper()
    for name in (*filter(None, (asked, cube)), *_OVERNIGHT_NAMES, ""):
        if name in names:
            return name
    usual = [
        name
        for name in names
        if may_pick and set(cells.words(name.upper())) & {*map(str.lower, _OVERNIGHT_NAMES)}
    ]
    if len(usual or names) > 1:
        sheet.ask("there are several curves", "curve_name", names[:20])
    return (usual or names)[0]


def _curve(
    sheet: Sheet,
    entries: list[OreQuote],
    conventions: Conventions,
    role: str,
    findings: Findings,
    own_conventions: dict[str, str] | str | None = None,
) -> FoundCurve:
    if not any(each.kind == _SWAP for each in entries):
        points = [each for each in entries if each.kind in POINTS]
        return FoundCurve(
            sheet=sheet, role=role, body=lambda line: ore_instruments.points(points, line)
        )
    instruments = [each for each in entries if each.kind not in POINTS]
    body, rows = ore_instruments.quotes(sheet, instruments, conventions, next(iter(findings.dates)))
    body |= {"conventions": own_conventions} if own_conventions else {}
    body |= {"fixed_period": 1.0} if isinstance(own_conventions, str) else {}
    return FoundCurve(sheet=sheet, role=role, body=lambda _: (body, rows))
