"""Builds one market's JSON body from everything that the files hold.

The order matters. The date and the conventions come first, since curves need them. Curves come
before fixings, whose units they help to settle, and before vols, since an absolute strike needs its
forward.
"""

import datetime
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from sabrlmm.dates.timeline import Timeline
from sabrlmm.dates.times import parse_time
from sabrlmm.errors import InputError, inside
from sabrlmm.files.markets import curve_roles, json_market, selection
from sabrlmm.files.markets.cap_quotes import cap_quotes
from sabrlmm.files.markets.curve_roles import DISCOUNT, FORWARD
from sabrlmm.files.markets.draft import TERMS, MarketDraft, Path
from sabrlmm.files.markets.findings import Findings, FoundCurve
from sabrlmm.files.markets.layouts import read_sheet
from sabrlmm.files.markets.past_fixings import past_fixings
from sabrlmm.files.markets.regions import regions
from sabrlmm.files.markets.sabr_nodes import sabr_nodes
from sabrlmm.files.markets.smiles import Smiles, atm_vols
from sabrlmm.files.markets.units import settle_vols
from sabrlmm.files.options import ImportOptions
from sabrlmm.files.sheets.cells import as_number
from sabrlmm.files.sheets.sheet import FileTooLargeError, Place, Sheet, asking
from sabrlmm.files.sheets.upload import MAX_FILES, Upload
from sabrlmm.market import Market
from sabrlmm.market.from_dict import conventions_from
from sabrlmm.market.plausible import slipped_time

T = TypeVar("T")

MAX_PAR_QUOTES = 200
MAX_INDICES = 20
_MOST_CELLS_IN_ALL = 1_000_000


def assemble(files: Sequence[tuple[str, bytes]], options: ImportOptions) -> MarketDraft:
    """Read named files into one market's body. The caller checks it, with `MarketDraft.market`."""
    draft, findings = MarketDraft(), Findings()
    with asking(draft.sheets), draft.traced():
        _read_files(files, options, draft, findings)
        _ask_of_vols(findings)
        _put_terms(draft.content, findings, options)
        _put_curves(draft, findings.curves, options)
        undated = draft.market("fixings")
        _ask_of_slips(draft)
        draft.extend("fixings", past_fixings(findings.fixings, undated))
        market = draft.market("fixings") if findings.fixings else undated
        _put_swaptions(draft, findings, market)
        _put_caps_and_spreads(draft, findings, market)
    return draft


def _read_files(
    files: Sequence[tuple[str, bytes]],
    options: ImportOptions,
    draft: MarketDraft,
    findings: Findings,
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
        own = [
            part
            for sheet in upload.sheets()
            for part in (regions(sheet) if sheet.rows else [sheet])
        ]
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
        try:
            read_sheet(sheet, findings)
        except InputError:
            if not sheet.questions:  # or else the other sheets may have theirs
                raise
    _require_data(tables, findings)
    selection.check_together(tables, findings, options)


def _require_data(sheets: Sequence[Sheet], findings: Findings) -> None:
    """Refuse, question or warn of each sheet that gave nothing.

    A file that gave nothing at all is an error. In a file that gave something, a sheet of
    unexplained numbers is a question, and any other sheet a warning.
    """
    used = findings.sheets()
    for sheet in (
        x for x in sheets if x not in used and not x.questions and len(findings.dates) < 2
    ):
        sheet.require_values()
        reasons = "; ".join(each.reason for each in sheet.report().rows_skipped[:5])
        empty = "no row gave a quote" + (f" (rows skipped: {reasons})" if reasons else "")
        detail = empty if sheet.layout else sheet.why_not_read or _why_unread(sheet)
        numbers = sum(bool(as_number(cell)) for row in sheet.rows for cell in row.cells)
        is_alone = not any(other.file_index == sheet.file_index for other in used)
        if is_alone or (sheet.name is None and numbers and not sheet.why_not_read):
            raise sheet.error(detail)
        if numbers > 2 and not (sheet.layout or sheet.why_not_read):
            sheet.ask(f"{detail}. Mend it, or", "ignore_sheets", [sheet.name])
        sheet.warn(
            "sheet_not_read", detail if sheet.layout or sheet.why_not_read else "it has no table"
        )


def _ask_of_vols(findings: Findings) -> None:
    """Ask about the vols' type and units now, as a question on the curves may stop the reading."""
    for table in (each for each in findings.tables if atm_vols(each)):
        with suppress(InputError):
            vols = [vol.value for vol in atm_vols(table)]
            settle_vols(table.sheet, vols, table.vol_type, table.heading)


def _ask_of_slips(draft: MarketDraft) -> None:
    """Ask about any point of a curve sheet that looks like a typing slip."""
    if any(sheet.questions for sheet in draft.sheets):  # the curves may be only stand-ins
        return
    market = draft.market("fixings", "index_curves")
    curves = {(DISCOUNT,): market.discount_curve, (FORWARD,): market.forward_curve}
    named = {("index_curves", name): curve for name, curve in market.index_curves.items()}
    for path, curve in (*curves.items(), *named.items()):
        sheet, _ = draft.origins.get(path, (None, None))
        is_checked = sheet and sheet.layout == "curve" and not sheet.options.slips
        if curve and sheet and is_checked and (slip := slipped_time(curve)):
            row = draft.nearest_point(path, market, slip[0])
            sheet.ask(f"{slip[1]}; correct this row, or", "slips", ["keep"], row)


def _why_unread(sheet: Sheet) -> str:
    widest = max(sheet.rows[:20], key=lambda row: sum(map(bool, row.cells)))
    return (
        f"no layout fits it; row {widest.number} reads {' | '.join(widest.cells[:20])[:200]!r}. "
        "Above the data, a header needs expiry and tenor with strike offsets or a vol; or tenors "
        "or cap strikes across a matrix; or a time with discount factors, zero rates or par "
        "rates; or a date with a fixing"
    )


def _only(found: dict[T, Place], option: str) -> T | None:
    """The one date or currency that was found, if any. If there are two, ask for `option`."""
    if len(found) > 1:
        (first, place), (second, other) = list(found.items())[:2]
        detail = f"this is for {second}, but row {place.row} of {place.sheet} is for {first}"
        raise other.sheet.question(detail, option, list(found)[:20], other.row)
    return next(iter(found), None)


def _put_terms(content: dict[str, Any], findings: Findings, options: ImportOptions) -> None:
    """Set the date, currency and conventions. Options overrule the files."""
    as_of = _only(findings.dates, "as_of")
    if as_of and content.get("as_of", str(as_of)) != str(as_of):
        detail = f"it is dated {as_of}, but the JSON file {content['as_of']}, whose quotes it joins"
        if options.as_of is None:
            findings.dates[as_of].sheet.question(detail, "as_of", [as_of])
    found = {"as_of": as_of and str(as_of), "currency": _only(findings.currencies, "currency")}
    if found["currency"] and content.get("currency", found["currency"]) != found["currency"]:
        detail = f"it is in {found['currency']}, but the JSON file in {content['currency']}"
        raise next(iter(findings.currencies.values())).error(f"{detail}; correct one")
    content |= {name: value for name, value in found.items() if value}
    for name in (each for each in TERMS if getattr(options, each) is not None):
        value = getattr(options, name)
        content[name] = (
            dict(value) if isinstance(value, Mapping) else str(value) if name == "as_of" else value
        )
    if "conventions" not in content and "as_of" in content:
        implied = findings.terms or curve_roles.implied_terms(findings.curves)
        content |= {name: value for name, value in implied.items() if name not in content}


def _timeline(content: dict[str, Any]) -> Timeline:
    with inside("as_of"):
        as_of = parse_time(content["as_of"]) if "as_of" in content else None
        if not isinstance(as_of, datetime.date | None):
            raise InputError("give an ISO date, such as '2026-01-15'")
    with inside("conventions"):
        rules = conventions_from(content["conventions"]) if "conventions" in content else None
    return Timeline(as_of=as_of, conventions=rules)


def _put_curves(draft: MarketDraft, found: Sequence[FoundCurve], options: ImportOptions) -> None:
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
            curve_roles.on_its_index(curve, body, timeline.rules, has_forward)
        draft.put_curve(path, body, curve.sheet, rows)

    for curve in sorted(curves, key=lambda each: each.role not in (DISCOUNT, FORWARD)):
        role = str(curve.role)
        if role in (DISCOUNT, FORWARD):
            put(curve, (role,))
        elif curve.sheet.layout != "ore":
            put(curve, ("index_curves", role))
        else:
            with curve.sheet.optional_part(f"its curve for {role}"):
                draft.market("fixings", index_curves={role: curve.body(timeline)[0]})
                put(curve, ("index_curves", role))


def _replace(draft: MarketDraft, findings: Findings, names: Sequence[str], what: str) -> None:
    """Drop the JSON file's lists `names`, if that file is a whole market, with a curve of its own.

    The other files' quotes then replace them. Quotes of a partial market are kept, and joined.
    """
    owners = {
        draft.origins[name, k][0] for name in names for k in range(len(draft.content.get(name, ())))
    }
    for sheet in owners & {curve.sheet for curve in findings.curves} if len(owners) == 1 else ():
        sheet.note(f"its {what} give way to those of the other files")
        for name in names:
            draft.content.pop(name, None)


def _put_swaptions(draft: MarketDraft, findings: Findings, market: Market) -> None:
    smiles = Smiles(findings.tables, market)
    sabr = sabr_nodes(findings, smiles, market)
    in_sabr = {(node["expiry"], node["tenor"]) for node, _ in sabr}
    draft.vol_places = smiles.vols.places
    quotes = [
        (quote, place)
        for quote, place in smiles.quotes()
        if (quote["expiry"], quote["tenor"]) not in in_sabr or any(quote["strike_offsets"])
    ]
    if quotes or sabr:
        _replace(draft, findings, ("swaption_quotes", "swaption_sabr"), "swaption vols")
        draft.extend("swaption_quotes", quotes)
        draft.extend("swaption_sabr", sabr)


def _put_caps_and_spreads(draft: MarketDraft, findings: Findings, market: Market) -> None:
    caps = cap_quotes([table for table in findings.caps if table.sheet.layout != "ore"], market)
    for sheet in dict.fromkeys(
        table.sheet for table in findings.caps if table.sheet.layout == "ore"
    ):
        if caps:
            sheet.note("its caps give way to those of the other files")
            continue
        with sheet.optional_part("its caps"):
            own = cap_quotes([table for table in findings.caps if table.sheet is sheet], market)
            draft.market("fixings", cap_quotes=[quote for quote, _ in own])
            caps = own
    names, spreads = ("expiry", "long_tenor", "short_tenor"), findings.spreads
    quotes = [
        (dict(zip(names, key[:3], strict=True)) | quote, spreads.places[key])
        for key, quote in spreads.values.items()
    ]
    for name, what, items in (
        ("cap_quotes", "caps", caps),
        ("cms_spread_quotes", "spreads", quotes),
    ):
        if items:
            _replace(draft, findings, (name,), what)
            draft.extend(name, items)
