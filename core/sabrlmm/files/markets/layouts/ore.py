"""Reads the Open Source Risk Engine's market file: date, key and value, with no header.

    2016-02-05 IR_SWAP/RATE/EUR/2D/6M/10Y 0.0068
    2016-02-05 SWAPTION/RATE_NVOL/EUR/5Y/10Y/ATM 0.0081
    2016-02-05 SWAPTION/RATE_NVOL/EUR/5Y/10Y/Smile/0.01 0.0006

Such a file holds many markets. This takes one currency, one swaption cube and one type of vol,
preferring normal, and asks where options leave the currency or the cube open. `ore_keys` parses the
keys, and `ore_curves` picks the curves. A fault in the caps or the correlations is only a warning.
"""

from collections import defaultdict

from sabrlmm.dates.times import nominal_years
from sabrlmm.errors import InputError
from sabrlmm.files.markets.findings import CapTable, CapVol, Findings, SwaptionTable, Vol
from sabrlmm.files.markets.layouts import ore_keys
from sabrlmm.files.markets.layouts.ore_curves import read_curves
from sabrlmm.files.markets.layouts.ore_keys import VOL_TYPES, OreLine, OreQuote
from sabrlmm.files.markets.selection import wanted_currency
from sabrlmm.files.markets.table import Table, in_snapshot
from sabrlmm.files.markets.units import require_shift
from sabrlmm.files.sheets import cells
from sabrlmm.files.sheets.sheet import Keyed, Place, Sheet


def read(table: Table, findings: Findings) -> bool:
    first = [cell for cell in table.header.cells if cell]
    if len(first) < 2 or not ore_keys.KEY.fullmatch(first[1]) or first[0].startswith("#"):
        return False
    sheet = table.sheet
    sheet.layout = "ore"
    sheet.titles.clear()  # its comments speak of any part of the file
    lines = ore_keys.lines(table)
    currency = _currency(sheet, lines)
    entries: dict[str, list[OreQuote]] = defaultdict(list)
    for line in lines:
        row = line.row.number
        if line.currency != currency:
            sheet.skip(row, "another currency")
        elif in_snapshot(sheet, line.row, line.date, currency, findings):
            with sheet.reading(row):
                number = cells.number(line.value)
            if number is None:
                sheet.skip(row, "no value")
                continue
            family = line.kind.partition("/")[0]
            entries[
                family if family in ("SWAPTION", "CAPFLOOR", "CORRELATION") else "curves"
            ].append(OreQuote(line.kind, line.name, line.terms, number, Place(sheet, row)))
    if len(findings.dates) > 1:
        return True  # refused later, with the dates to choose from
    name = _read_cube(sheet, entries["SWAPTION"], findings)
    index = read_curves(sheet, entries["curves"], name, currency, findings)
    with sheet.optional_part("its caps"):
        _read_caps(sheet, entries["CAPFLOOR"], index, findings)
    with sheet.optional_part("its correlations"):
        _read_correlations(entries["CORRELATION"], findings)
    return True


def _currency(sheet: Sheet, lines: list[OreLine]) -> str:
    with_vols = {line.currency for line in lines if line.kind.startswith("SWAPTION")}
    with_swaps = {line.currency for line in lines if line.kind in ore_keys.INSTRUMENTS}
    found = sorted(with_vols or with_swaps or {line.currency for line in lines})
    if sheet.options.currency or len(found) <= 1:
        return sheet.options.currency or "".join(found)
    if (wanted := wanted_currency(sheet.options)) and wanted in found:
        return wanted
    return sheet.ask("there are quotes in several currencies", "currency", found)


def _preferred_quote(sheet: Sheet, entries: list[OreQuote]) -> str:
    given = {each.kind.partition("/")[2] for each in entries}
    usable = (q for q, kind in VOL_TYPES.items() if sheet.options.vol_type in (None, kind))
    return next((quote for quote in usable if quote in given), "")


def _read_cube(sheet: Sheet, entries: list[OreQuote], findings: Findings) -> str:
    """Read one cube, and return its name: that of the curve that goes with it."""
    names = sorted({each.name for each in entries if each.kind != "SWAPTION/SHIFT"})
    name = (sheet.options.curve_name or "").upper()
    if name not in names:
        if len(names) > 1 and "" not in names:
            sheet.ask("there are several cubes", "curve_name", names)
        name = names[0] if names else ""
    quote = _preferred_quote(sheet, [each for each in entries if each.name == name])
    shifts: Keyed[float | str, float] = Keyed(lambda tenor: f"the shift of {tenor} swaps")
    vols = []
    for each in entries:
        row = each.place.row
        with sheet.reading(row):
            if each.kind == "SWAPTION/SHIFT" and quote == "RATE_SLNVOL" and each.name in ("", name):
                shifts.add(each.length(0), each.value.decimal(), each.place)
            elif each.name != name or each.kind != f"SWAPTION/{quote}":
                each.skip(f"{each.kind} {each.name}".strip() + ": another cube or vol type")
            else:
                vols.append(Vol((each.length(0), each.length(1)), _offset(each), each.value, row))
    if quote == "RATE_SLNVOL":
        for vol in vols:
            require_shift(sheet, vol.row, given=vol.node[1] in shifts.values)
        vols = [vol._replace(shift=shifts.values.get(vol.node[1])) for vol in vols]
    if vols:
        sheet.units["strikes"] = "decimal"
        findings.tables.append(SwaptionTable(sheet=sheet, vols=vols, vol_type=VOL_TYPES[quote]))
    return name


def _offset(entry: OreQuote) -> float:
    match entry.terms[2:]:
        case ["ATM"]:
            return 0.0
        case ["SMILE", text] if offset := cells.as_number(text):
            return offset.decimal()
    raise InputError("a swaption's key must end in expiry/tenor/ATM or expiry/tenor/Smile/offset")


def _read_caps(
    sheet: Sheet, entries: list[OreQuote], index: str | None, findings: Findings
) -> None:
    """Keys end in maturity/index tenor/is ATM/is relative/strike.

    `index` is the tenor of the market's own index. Caps on any other are skipped.
    """
    shifts = {
        each.length(0): each.value.decimal() for each in entries if each.kind.endswith("SHIFT")
    }
    quotes = [each for each in entries if not each.kind.endswith("SHIFT")]
    own = [each for each in quotes if each.length(1) == (index or each.length(1))]
    quote, name = _preferred_quote(sheet, own), min((each.name for each in own), default="")
    by_kind: dict[bool, list[CapVol]] = defaultdict(list)
    for each in quotes:
        tenor, row = each.length(1), each.place.row
        if (each.kind, each.name, tenor) != (
            f"CAPFLOOR/{quote}",
            name,
            index or tenor,
        ) or not each.value.value:
            each.skip("a cap on another index, of another vol type, or with no vol")
            continue
        is_atm, is_relative = (each.term(k) in ("1", "TRUE", "Y") for k in (2, 3))
        if (strike := cells.as_number(each.term(4))) is None:
            raise each.place.error(f"{each.term(4)[:40]!r} is not a strike")
        if quote == "RATE_SLNVOL":
            require_shift(sheet, row, given=tenor in shifts)
        shift = shifts.get(tenor) if quote == "RATE_SLNVOL" else 0.0
        level = None if is_atm and not (is_relative and strike.value) else strike.decimal()
        period = None if tenor == "1D" else tenor
        vol = CapVol(each.length(0), period, level, each.value, row, shift)
        by_kind[level is None or not is_relative].append(vol)
    findings.caps += [
        CapTable(sheet=sheet, vols=vols, vol_type=VOL_TYPES[quote], absolute=absolute)
        for absolute, vols in by_kind.items()
    ]


def _read_correlations(entries: list[OreQuote], findings: Findings) -> None:
    for each in entries:
        short, long = sorted((each.length(0), each.length(1)), key=nominal_years)
        if each.term(3) != "ATM" or not abs(each.value.value) < 1 or short == long:
            each.skip("a correlation by strike, or of 1")
        else:
            quote = {"correlation": each.value.decimal()}
            findings.spreads.add((each.length(2), long, short), quote, each.place)
