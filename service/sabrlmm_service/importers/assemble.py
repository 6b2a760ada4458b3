"""One market from everything that the files hold."""

import datetime
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

from pydantic import ValidationError

from sabrlmm.dates.timeline import Timeline
from sabrlmm.errors import InputError, Notice
from sabrlmm.market import Market
from sabrlmm.market.from_dict import conventions_from
from sabrlmm_service.importers import cells
from sabrlmm_service.importers.files import Upload
from sabrlmm_service.importers.findings import Findings, FoundCurve
from sabrlmm_service.importers.layouts import read_sheet
from sabrlmm_service.importers.layouts.curves import names_forward_curve
from sabrlmm_service.importers.sabr_nodes import sabr_nodes
from sabrlmm_service.importers.sheet import Keyed, Place, Sheet
from sabrlmm_service.importers.smiles import Smiles
from sabrlmm_service.schemas.market_import import FileReading, ImportOptions
from sabrlmm_service.schemas.markets import MarketBody

T = TypeVar("T")

_TERMS = {"as_of", "currency", "conventions", "fixed_period", "float_period"}


@dataclass
class Imported:
    """A market's body, and where in the files each part of it came from."""

    content: dict[str, Any] = field(default_factory=dict)
    sheets: list[Sheet] = field(default_factory=list)
    _origins: dict[tuple[str | int, ...], tuple[Sheet, int | None]] = field(default_factory=dict)

    def body(self) -> MarketBody:
        with self.traced():
            return MarketBody.model_validate(self.content)

    def readings(self) -> list[FileReading]:
        return [sheet.report() for sheet in self.sheets]

    def warnings(self) -> list[Notice]:
        return [warning for sheet in self.sheets for warning in sheet.warnings]

    def put(self, name: str, items: Sequence[tuple[dict[str, Any], Place]]) -> None:
        self.content[name] = [item for item, _ in items]
        self._origins |= {(name, index): place for index, (_, place) in enumerate(items)}
        if items:
            self._origins[name,] = items[0][1].sheet, None

    def put_curve(self, name: str, curve: FoundCurve) -> None:
        self.content[name] = curve.body
        self._origins[name,] = curve.sheet, None
        for column in curve.body:
            self._origins |= {(name, column, k): (curve.sheet, n) for k, n in enumerate(curve.rows)}

    @contextmanager
    def traced(self) -> Iterator[None]:
        """Turn an error about the market's body into one about the row or form field behind it."""
        try:
            yield
        except ValidationError as error:
            raise self._traced(*_first_fault(error)) from None
        except InputError as error:
            raise self._traced(error.detail, error.field) from None

    def _traced(self, detail: str, path: tuple[str | int, ...]) -> InputError:
        for length in range(len(path), 0, -1):
            if path[:length] in self._origins:
                sheet, row = self._origins[path[:length]]
                return sheet.error(detail, row)
        if path and path[0] in (*_TERMS, "files"):
            return InputError(detail, *path)
        return InputError(f"{'/'.join(map(str, path))}: {detail}" if path else detail, "files")


def _first_fault(error: ValidationError) -> tuple[str, tuple[str | int, ...]]:
    fault = error.errors()[0]
    cause = fault.get("ctx", {}).get("error")
    return str(cause) if isinstance(cause, ValueError) else fault["msg"], fault["loc"]


def import_market(files: Sequence[tuple[str, bytes]], options: ImportOptions) -> Imported:
    """Read named files into one market. The form's `options` override what the files say."""
    imported, findings = Imported(), Findings()
    for index, (name, data) in enumerate(files):
        upload = Upload(index, name, data, options)
        if text := upload.json():
            _read_json(upload.sheet("json"), text, imported, findings)
            continue
        sheets = upload.sheets()
        for sheet in sheets:
            read_sheet(sheet, findings)
        if not any(sheet.layout for sheet in sheets):
            raise InputError(f"{upload.name}: {_why_unread(sheets)}", "files", index)
        imported.sheets += sheets
    _require_data(imported.sheets, findings)
    _put_terms(imported.content, findings, options)
    with imported.traced():
        _put_curves(imported, findings.curves, options)
        curves = {k: v for k, v in imported.content.items() if k in _TERMS or k.endswith("_curve")}
        _put_quotes(imported, findings, MarketBody.model_validate(curves).to_core())
    return imported


def _why_unread(sheets: list[Sheet]) -> str:
    rows = next((sheet.rows for sheet in sheets if sheet.rows), None)
    if rows is None:
        return "the file is empty"
    widest = max(rows[:20], key=lambda row: sum(map(bool, row.cells)))
    return (
        f"no layout fits it; row {widest.number} reads {' | '.join(widest.cells[:20])[:200]!r}. "
        "Above the data, a header needs expiry and tenor with strike offsets or a vol; or tenors "
        "across a matrix; or a time with discount factors, zero rates or par rates"
    )


def _read_json(sheet: Sheet, text: str, imported: Imported, findings: Findings) -> None:
    """A market as JSON lends its terms, and whatever the other files do not give."""
    if any(each.layout == "json" for each in imported.sheets):
        raise sheet.error("only one file may be a market as JSON")
    sheet.layout = "json"
    imported.sheets.append(sheet)
    try:
        body = MarketBody.model_validate_json(text)
    except ValidationError as error:
        detail, path = _first_fault(error)
        raise sheet.error(f"/{'/'.join(map(str, path))[:200]}: {detail}") from None
    imported.content = body.model_dump(mode="json", exclude_defaults=True)
    for name in ("discount_curve", "forward_curve"):
        if name in imported.content:
            curve = imported.content.pop(name)
            findings.curves.append(
                FoundCurve(sheet=sheet, body=curve, is_forward=name == "forward_curve")
            )


def _require_data(sheets: list[Sheet], findings: Findings) -> None:
    keyed = findings.sabr, findings.spreads, findings.fixings
    used = {table.sheet for table in findings.tables} | {curve.sheet for curve in findings.curves}
    used |= {place.sheet for each in keyed for place in each.places.values()}
    for sheet in sheets:
        if sheet.layout not in (None, "json") and sheet not in used and len(findings.dates) < 2:
            reasons = "; ".join(each.reason for each in sheet.report().rows_skipped[:5])
            detail = "no row gave a quote" + (f" (rows skipped: {reasons})" if reasons else "")
            if not any(other.file_index == sheet.file_index for other in used):
                raise sheet.error(detail)
            sheet.warn("sheet_not_read", detail)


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
    if findings.conventions:
        content.setdefault("conventions", findings.conventions)
    content |= options.model_dump(mode="json", include=_TERMS, exclude_none=True)


def _put_curves(imported: Imported, curves: list[FoundCurve], options: ImportOptions) -> None:
    if not curves:
        raise InputError(
            "no file holds a curve; add one with a column of times and one of discount factors, "
            "zero rates or par rates, or a market as JSON",
            "files",
        )
    # A curve sent for the purpose replaces one that came along with something else.
    for layout in ("curve", "ore", "json"):
        if chosen := [curve for curve in curves if curve.sheet.layout == layout]:
            break
    for curve in curves:
        if curve.sheet.layout != layout:
            curve.sheet.warn("curve_replaced", f"its curves give way to those of {chosen[0].sheet}")
    for curve in chosen:
        if curve.is_forward is None:
            names = (curve.sheet.file.lower(), (curve.sheet.name or "").lower())
            named = options.forward_curve and options.forward_curve.lower() in names
            guessed = not options.forward_curve and names_forward_curve(names[1] or names[0])
            curve.is_forward = len(chosen) > 1 and bool(named or guessed)
    if sorted(bool(curve.is_forward) for curve in chosen) not in ([False], [False, True]):
        raise InputError(
            f"there are {len(chosen)} curves ({'; '.join(str(c.sheet) for c in chosen[:5])}); send "
            "one, or two with forward_curve set to the name of the forward curve's file or sheet",
            "files",
        )
    for curve in chosen:
        name = "forward_curve" if curve.is_forward else "discount_curve"
        if curve.sheet.layout == "curve":
            curve.sheet.note(f"it gives the {name.replace('_', ' ')}")
            _fit_to_terms(curve, imported.content)
        imported.put_curve(name, curve)


def _fit_to_terms(curve: FoundCurve, content: dict[str, Any]) -> None:
    """Put a sheet's points in order of time, in one spelling."""
    sheet, body = curve.sheet, curve.body
    if "quotes" in body:
        if "as_of" not in content or "conventions" not in content:
            raise sheet.error("par quotes need a date and a calendar; set as_of and conventions")
        return
    timeline = Timeline(
        as_of=datetime.date.fromisoformat(content["as_of"]) if "as_of" in content else None,
        conventions=conventions_from(content["conventions"]) if "conventions" in content else None,
    )
    values = "zero_rates" if "zero_rates" in body else "discount_factors"
    points: Keyed[float, float] = Keyed(lambda time: f"the point at {time:g} years")
    for time, value, row in zip(body["times"], body[values], curve.rows, strict=True):
        with sheet.reading(row):
            points.add(cells.rounded(timeline.time(time)), value, Place(sheet, row))
    body["times"] = sorted(time for time, value in points.values.items() if (time, value) != (0, 1))
    body[values] = [points.values[time] for time in body["times"]]
    curve.rows = [points.places[time].row for time in body["times"]]


def _put_quotes(imported: Imported, findings: Findings, market: Market) -> None:
    smiles = Smiles(findings.tables, market)
    sabr = sabr_nodes(findings, smiles, market)
    in_sabr = {(node["expiry"], node["tenor"]) for node, _ in sabr}
    quotes = [
        (quote, place)
        for quote, place in smiles.quotes()
        if (quote["expiry"], quote["tenor"]) not in in_sabr or any(quote["strike_offsets"])
    ]
    if quotes or sabr:
        if imported.content.keys() & {"swaption_quotes", "swaption_sabr"}:
            json = next(sheet for sheet in imported.sheets if sheet.layout == "json")
            json.note("its swaption vols give way to those of the other files")
        imported.put("swaption_quotes", quotes)
        imported.put("swaption_sabr", sabr)
    spreads, fixings = findings.spreads, findings.fixings
    if spreads.values:
        names = ("expiry", "long_tenor", "short_tenor")
        imported.put(
            "cms_spread_quotes",
            [
                (dict(zip(names, key, strict=True)) | quote, spreads.places[key])
                for key, quote in spreads.values.items()
            ],
        )
    if fixings.values:
        imported.put(
            "fixings",
            [
                ({"date": key[0], "tenor": key[1], "rate": rate}, fixings.places[key])
                for key, rate in fixings.values.items()
            ],
        )
