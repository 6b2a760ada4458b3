"""One market from everything that the files hold."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from sabrlmm.dates.timeline import Timeline
from sabrlmm.dates.times import parse_time
from sabrlmm.errors import InputError, inside
from sabrlmm.files.markets import curve_roles, json_market, selection
from sabrlmm.files.markets.cap_quotes import cap_quotes
from sabrlmm.files.markets.curve_roles import DISCOUNT, FORWARD
from sabrlmm.files.markets.draft import TERMS, Draft, Path
from sabrlmm.files.markets.findings import Findings, FoundCurve
from sabrlmm.files.markets.layouts import read_sheet
from sabrlmm.files.markets.past_fixings import past_fixings
from sabrlmm.files.markets.sabr_nodes import sabr_nodes
from sabrlmm.files.markets.smiles import Smiles
from sabrlmm.files.options import ImportOptions
from sabrlmm.files.sheets.sheet import FileTooLargeError, Place, Sheet
from sabrlmm.files.sheets.upload import MAX_FILES, Upload
from sabrlmm.market import Market
from sabrlmm.market.from_dict import conventions_from

T = TypeVar("T")

MAX_PAR_QUOTES = 200
MAX_INDICES = 20
_MOST_CELLS_IN_ALL = 1_000_000


def assemble(files: Sequence[tuple[str, bytes]], options: ImportOptions) -> Draft:
    """Read named files into one market's body. The caller checks it, with `Draft.market`."""
    draft, findings = Draft(), Findings()
    _read_files(files, options, draft, findings)
    with draft.traced():
        _put_terms(draft.content, findings, options)
        _put_curves(draft, findings.curves, options)
        undated = draft.market("fixings")
        draft.extend("fixings", past_fixings(findings.fixings, undated))
        market = draft.market("fixings") if findings.fixings else undated
        _put_swaptions(draft, findings, market)
        _put_caps_and_spreads(draft, findings, market)
    return draft


def _read_files(
    files: Sequence[tuple[str, bytes]], options: ImportOptions, draft: Draft, findings: Findings
) -> None:
    if len(files) > MAX_FILES:
        raise FileTooLargeError(f"send {MAX_FILES} files at most", "files")
    tables: list[Sheet] = []
    count = 0
    for index, (name, data) in enumerate(files):
        upload = Upload(index, name, data, options)
        if json_market.is_market(upload.json):
            draft.sheets.append(sheet := upload.sheet("json"))
            before = {part: len(draft.content.get(part, ())) for part in json_market.LISTS}
            json_market.read(sheet, upload.json, draft.content, findings)
            for part, first in before.items():
                places = range(first, len(draft.content.get(part, ())))
                draft.origins |= {(part, place): (sheet, None) for place in places}
            continue
        own = upload.sheets()
        if not any(sheet.rows for sheet in own):
            raise InputError(f"{upload.name}: the file is empty, or holds no table", "files", index)
        if (count := count + upload.cells) > _MOST_CELLS_IN_ALL:
            raise FileTooLargeError(
                f"the files may have {_MOST_CELLS_IN_ALL:,} cells in all", "files", index
            )
        tables += own
        draft.sheets += own
    tables = selection.chosen([sheet for sheet in tables if sheet.rows], options)
    for sheet in tables:
        read_sheet(sheet, findings)
    _require_data(tables, findings)
    selection.check_together(tables, findings, options)


def _require_data(sheets: Sequence[Sheet], findings: Findings) -> None:
    """Every file must give something; a workbook's other sheets need only a warning."""
    used = findings.sheets()
    for sheet in (each for each in sheets if each not in used and len(findings.dates) < 2):
        is_alone = not any(other.file_index == sheet.file_index for other in used)
        if sheet.layout:
            reasons = "; ".join(each.reason for each in sheet.report().rows_skipped[:5])
            detail = "no row gave a quote" + (f" (rows skipped: {reasons})" if reasons else "")
            if is_alone:
                raise sheet.error(detail)
            sheet.warn("sheet_not_read", detail)
        elif is_alone and not any(x.layout for x in sheets if x.file_index == sheet.file_index):
            sheet.require_values()
            raise sheet.error(sheet.objection or _why_unread(sheet))


def _why_unread(sheet: Sheet) -> str:
    widest = max(sheet.rows[:20], key=lambda row: sum(map(bool, row.cells)))
    return (
        f"no layout fits it; row {widest.number} reads {' | '.join(widest.cells[:20])[:200]!r}. "
        "Above the data, a header needs expiry and tenor with strike offsets or a vol; or tenors "
        "or cap strikes across a matrix; or a time with discount factors, zero rates or par "
        "rates; or a date with a fixing"
    )


def _only(found: dict[T, Place], option: str) -> T | None:
    if len(found) > 1:
        (first, place), (second, other) = list(found.items())[:2]
        raise other.error(
            f"this is for {second}, but row {place.row} of {place.sheet} is for {first}; "
            f"set {option} to choose"
        )
    return next(iter(found), None)


def _put_terms(content: dict[str, Any], findings: Findings, options: ImportOptions) -> None:
    as_of = _only(findings.dates, "as_of")
    if as_of and content.get("as_of", str(as_of)) != str(as_of):
        findings.dates[as_of].sheet.warn(
            "dates_differ", f"its date, {as_of}, replaces the JSON file's, {content['as_of']}"
        )
    found = {"as_of": as_of and str(as_of), "currency": _only(findings.currencies, "currency")}
    content |= {name: value for name, value in found.items() if value}
    for name in (each for each in TERMS if getattr(options, each) is not None):
        value = getattr(options, name)
        content[name] = (
            dict(value) if isinstance(value, Mapping) else str(value) if name == "as_of" else value
        )
    if "conventions" not in content and "as_of" in content:
        implied = findings.conventions or curve_roles.implied_conventions(findings.curves)
        content |= {"conventions": implied} if implied else {}


def _timeline(content: dict[str, Any]) -> Timeline:
    with inside("as_of"):
        as_of = parse_time(content["as_of"]) if "as_of" in content else None
        if not isinstance(as_of, datetime.date | None):
            raise InputError("give an ISO date, such as '2026-01-15'")
    with inside("conventions"):
        rules = conventions_from(content["conventions"]) if "conventions" in content else None
    return Timeline(as_of=as_of, conventions=rules)


def _put_curves(draft: Draft, found: Sequence[FoundCurve], options: ImportOptions) -> None:
    timeline = _timeline(draft.content)
    curves = curve_roles.assign(found, timeline.conventions, options)
    if len(curves) > MAX_INDICES + 2:
        raise InputError(f"a market may have {MAX_INDICES} index curves at most", "files")
    has_forward = any(curve.role == FORWARD for curve in curves)

    def put(curve: FoundCurve, path: Path) -> None:
        body, rows = curve.body(timeline)
        if isinstance(quotes := body.get("quotes"), list) and len(quotes) > MAX_PAR_QUOTES:
            raise curve.sheet.error(f"a curve may have {MAX_PAR_QUOTES} par quotes at most")
        if curve.sheet.layout == "curve":
            curve.sheet.note(f"it gives the {str(curve.role).replace('_', ' ')}")
        if curve.is_par:
            curve_roles.on_its_index(curve, body, timeline.rules, has_forward)
        draft.put_curve(path, body, curve.sheet, rows)

    for curve in sorted(curves, key=lambda each: each.role not in (DISCOUNT, FORWARD)):
        role = str(curve.role)
        if role in (DISCOUNT, FORWARD):
            put(curve, (role,))
        elif curve.sheet.layout != "ore":
            put(curve, ("index_curves", role))
        else:
            with curve.sheet.dispensable(f"its curve for {role}"):
                draft.market("fixings", index_curves={role: curve.body(timeline)[0]})
                put(curve, ("index_curves", role))


def _replace(draft: Draft, findings: Findings, names: Sequence[str], what: str) -> None:
    """A whole market's vols give way to those of other files. Those of a partial one join them."""
    owners = {
        draft.origins[name, k][0] for name in names for k in range(len(draft.content.get(name, ())))
    }
    for sheet in owners & {curve.sheet for curve in findings.curves} if len(owners) == 1 else ():
        sheet.note(f"its {what} give way to those of the other files")
        for name in names:
            draft.content.pop(name, None)


def _put_swaptions(draft: Draft, findings: Findings, market: Market) -> None:
    smiles = Smiles(findings.tables, market)
    sabr = sabr_nodes(findings, smiles, market)
    in_sabr = {(node["expiry"], node["tenor"]) for node, _ in sabr}
    quotes = [
        (quote, place)
        for quote, place in smiles.quotes()
        if (quote["expiry"], quote["tenor"]) not in in_sabr or any(quote["strike_offsets"])
    ]
    if quotes or sabr:
        _replace(draft, findings, ("swaption_quotes", "swaption_sabr"), "swaption vols")
        draft.extend("swaption_quotes", quotes)
        draft.extend("swaption_sabr", sabr)


def _put_caps_and_spreads(draft: Draft, findings: Findings, market: Market) -> None:
    caps = cap_quotes([table for table in findings.caps if table.sheet.layout != "ore"], market)
    for sheet in dict.fromkeys(
        table.sheet for table in findings.caps if table.sheet.layout == "ore"
    ):
        if caps:
            sheet.note("its caps give way to those of the other files")
            continue
        with sheet.dispensable("its caps"):
            own = cap_quotes([table for table in findings.caps if table.sheet is sheet], market)
            draft.market("fixings", cap_quotes=[quote for quote, _ in own])
            caps = own
    names, spreads = ("expiry", "long_tenor", "short_tenor"), findings.spreads
    quotes = [
        (dict(zip(names, key, strict=True)) | quote, spreads.places[key])
        for key, quote in spreads.values.items()
    ]
    for name, what, items in (
        ("cap_quotes", "caps", caps),
        ("cms_spread_quotes", "spreads", quotes),
    ):
        if items:
            _replace(draft, findings, (name,), what)
            draft.extend(name, items)
