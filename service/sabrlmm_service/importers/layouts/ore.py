"""The Open Source Risk Engine's market file: date, key, value, with curves and cubes together."""

import re
from typing import NamedTuple

from sabrlmm.errors import InputError
from sabrlmm_service.importers import cells
from sabrlmm_service.importers.findings import Findings, Vol, VolTable
from sabrlmm_service.importers.layouts.ore_curves import Entry, read_curves
from sabrlmm_service.importers.layouts.rows import require_shift
from sabrlmm_service.importers.sheet import Keyed, Place, Row, Sheet
from sabrlmm_service.importers.table import Table, in_snapshot, is_remark
from sabrlmm_service.schemas.market_import import VolType

_KEY = re.compile(r"[A-Z_]+ ?/ ?[A-Z_]+ ?/.+", re.IGNORECASE)
_VOL_TYPES: dict[str, VolType] = {
    "RATE_NVOL": "normal",
    "RATE_SLNVOL": "lognormal",
    "RATE_LNVOL": "lognormal",
}
_CURVE_KINDS = {"MM/RATE", "FRA/RATE", "IR_SWAP/RATE", "OI_FUTURE/PRICE", "MM_FUTURE/PRICE"}
_READ = {*_CURVE_KINDS, "SWAPTION/SHIFT", *(f"SWAPTION/{quote}" for quote in _VOL_TYPES)}


class _Line(NamedTuple):
    row: Row
    date: str
    parts: list[str]
    value: str


def read(table: Table, findings: Findings) -> bool:
    first = [cell for cell in table.header.cells if cell]
    if len(first) < 2 or not _KEY.fullmatch(first[1]) or first[0].startswith("#"):
        return False
    sheet = table.sheet
    sheet.layout = "ore"
    lines = _lines(table)
    currency = _currency(sheet, lines)
    entries = []
    for row, date, parts, value in lines:
        if parts[2] != currency:
            sheet.skip(row.number, "another currency")
        elif in_snapshot(sheet, row, date, currency, findings):
            with sheet.reading(row.number):
                number = cells.number(value)
            if number is None:
                sheet.skip(row.number, "no value")
                continue
            # An optional name, such as SOFR, follows the currency.
            named = len(parts) > 3 and not parts[3][:1].isdigit()
            name, terms = (parts[3], parts[4:]) if named else ("", parts[3:])
            entries.append(
                Entry("/".join(parts[:2]), name, terms, number, Place(sheet, row.number))
            )
    if len(findings.dates) > 1:
        return True  # refused later, with the dates to choose from
    name = _read_cube(sheet, [each for each in entries if each.kind not in _CURVE_KINDS], findings)
    read_curves(
        sheet, [each for each in entries if each.kind in _CURVE_KINDS], name, currency, findings
    )
    return True


def _lines(table: Table) -> list[_Line]:
    sheet, lines = table.sheet, []
    unread: dict[tuple[str, str], _Line] = {}
    for row in sheet.rows[table.position :]:
        filled = [cell for cell in row.cells if cell]
        comment = filled[0].startswith("#")
        if comment or (not any(map(_KEY.fullmatch, filled)) and is_remark(row)):
            sheet.skip(row.number, "a comment or a footnote")
            continue
        filled = filled[: next((k for k, c in enumerate(filled) if k > 2 and c[0] == "#"), None)]
        if len(filled) not in (2, 3) or not _KEY.fullmatch(filled[1]):
            raise sheet.error("each row needs a date, a key and one value", row.number)
        parts = [part.strip() for part in filled[1].upper().split("/")]
        line = _Line(row, filled[0], parts, "".join(filled[2:]))
        kind = "/".join(parts[:2])
        if kind in _READ:
            lines.append(line)
            continue
        sheet.skip(row.number, f"{kind[:40]} quotes are not used")
        earlier = unread.setdefault((line.date, "/".join(parts)), line)
        if cells.as_number(earlier.value) != cells.as_number(line.value):
            rows = f"rows {earlier.row.number} and {row.number}"
            sheet.note(
                f"{filled[1][:80]}, which is not used, is repeated with two values in {rows}"
            )
    return lines


def _currency(sheet: Sheet, lines: list[_Line]) -> str:
    with_vols = {line.parts[2] for line in lines if line.parts[0] == "SWAPTION"}
    found = sorted(with_vols or {line.parts[2] for line in lines})
    if sheet.options.currency or len(found) <= 1:
        return sheet.options.currency or "".join(found)
    raise sheet.error(f"there are quotes for {', '.join(found[:20])}; set currency to one")


def _read_cube(sheet: Sheet, entries: list[Entry], findings: Findings) -> str:
    """Read one cube, and return its name: that of the curve that goes with it."""
    options = sheet.options
    names = sorted({each.name for each in entries if each.kind != "SWAPTION/SHIFT"})
    name = (options.curve_name or "").upper()
    if name not in names:
        if len(names) > 1 and "" not in names:
            raise sheet.error(f"there are cubes for {', '.join(names)}; set curve_name to one")
        name = names[0] if names else ""
    kinds = {each.kind for each in entries if each.name == name}
    usable = [q for q, kind in _VOL_TYPES.items() if options.vol_type in (None, kind)]
    quote = next((q for q in usable if f"SWAPTION/{q}" in kinds), "")
    shifts: Keyed[float | str, float] = Keyed(lambda tenor: f"the shift of {tenor} swaps")
    vols = []
    for each in entries:
        row = each.place.row
        with sheet.reading(row):
            if each.kind == "SWAPTION/SHIFT" and quote == "RATE_SLNVOL" and each.name in ("", name):
                shifts.add(each.length(0), each.value.decimal(), each.place)
            elif each.name != name or each.kind != f"SWAPTION/{quote}":
                sheet.skip(row, f"{each.kind} {each.name}".strip() + ": another cube or vol type")
            else:
                vols.append(Vol((each.length(0), each.length(1)), _offset(each), each.value, row))
    if quote == "RATE_SLNVOL":
        for vol in vols:
            require_shift(sheet, vol.row, vol.node[1] in shifts.values)
        vols = [vol._replace(shift=shifts.values.get(vol.node[1])) for vol in vols]
    if vols:
        sheet.units["strikes"] = "decimal"
        findings.tables.append(VolTable(sheet=sheet, vols=vols, vol_type=_VOL_TYPES[quote]))
    return name


def _offset(entry: Entry) -> float:
    match entry.terms[2:]:
        case ["ATM"]:
            return 0.0
        case ["SMILE", text] if offset := cells.as_number(text):
            return offset.decimal()
    raise InputError("a swaption's key must end in expiry/tenor/ATM or expiry/tenor/Smile/offset")
