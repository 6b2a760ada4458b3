"""Reads swaption and CMS spread quotes that have their expiry and tenor in each row.

    Expiry,Tenor,-50bp,ATM,+50bp                 read_nodes: a smile in each row
    Expiry,Tenor,Offset,Vol                      read_quotes: one vol in each row
    Expiry,Tenor,Alpha,Beta,Rho,Nu               read_sabr: Hagan's parameters
    Expiry,Long tenor,Short tenor,Correlation    read_spreads: CMS spread options

Each reader knows its layout by the headings. Strikes are offsets from the forward if their heading
says so, or if they reach well below zero. Otherwise `strikes` says, or the caller is asked.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from decimal import Decimal

from sabrlmm.files.markets import captions, units
from sabrlmm.files.markets.findings import Findings, Node, SwaptionTable, Vol
from sabrlmm.files.markets.table import Table, role
from sabrlmm.files.options import VolType
from sabrlmm.files.sheets import cells
from sabrlmm.files.sheets.cells import Number
from sabrlmm.files.sheets.sheet import Place, Row, Sheet

SABR_FIELDS = ("forward", "atm_vol", "shift", "alpha", "beta", "rho", "nu")
_OTHER_PRODUCTS = {"cap", "caps", "floor", "floors", "capfloor", "caplet", "floorlet"}

Quotes = Callable[[Row], list[tuple[Number, Number | None]]]


def _has_nodes(table: Table) -> bool:
    return table.has("expiry") and table.column("tenor", "maturity") is not None


def read_nodes(table: Table, findings: Findings) -> bool:
    """expiry, tenor, and a column for each strike offset."""
    headings = enumerate(table.header.cells)
    strikes = {
        column: strike
        for column, heading in headings
        if (strike := cells.offset("ATM" if role(heading) == "atm_vol" else heading))
    }
    if not strikes or not _has_nodes(table):
        return False
    table.sheet.layout = "node_rows"
    atm = next(
        (table.heading(column) for column, strike in strikes.items() if not strike.value), ""
    )

    def quotes(row: Row) -> list[tuple[Number, Number | None]]:
        return [(strike, cells.number(row.at(column))) for column, strike in strikes.items()]

    _read_vols(table, findings, list(strikes), quotes, atm if role(atm) else "", "")
    return True


def read_quotes(table: Table, findings: Findings) -> bool:
    """expiry, tenor, vol, and a strike unless every quote is at the money."""
    vol, strike = table.column("vol", "value"), table.column("offset", "strike")
    if vol is None or not _has_nodes(table) or table.has("rho"):
        return False
    if strike is None and any(cells.as_number(heading) for heading in table.header.cells):
        return False
    sheet = table.sheet
    sheet.layout = "quote_rows"
    said = (
        captions.agreed(sheet, captions.named_offset, table.heading(vol)) if strike is None else 0
    )
    named = Number(Decimal(repr(sheet.offset or said or 0.0)), "decimal")

    def quotes(row: Row) -> list[tuple[Number, Number | None]]:
        offset = named if strike is None else cells.offset(row.at(strike))
        if offset is None:
            raise sheet.error(f"{row.at(strike)[:40]!r} is not a strike, nor ATM", row.number)
        return [(offset, cells.number(row.at(vol)))]

    _read_vols(table, findings, [vol, strike], quotes, table.heading(vol), table.heading(strike))
    return True


def _read_vols(
    table: Table,
    findings: Findings,
    columns: list[int] | list[int | None],
    quotes: Quotes,
    vol_heading: str,
    strike_heading: str,
) -> None:
    sheet, shift_column = table.sheet, table.column("shift")
    keys = map(table.column, ("expiry", "type", "vol_type", "shift"))
    table.use(*columns, *keys, table.column("tenor", "maturity"))
    found = []
    for node, row, vol_type in _swaption_rows(table, findings):
        with sheet.reading(row.number):
            shift = cells.number(row.at(shift_column))
            smile = quotes(row)
        given = [(strike, vol) for strike, vol in smile if vol is not None]
        sheet.holes += len(smile) - len(given)
        if not given:
            sheet.skip(row.number, "no vol")
        found += [(vol_type, node, strike, vol, row.number, shift) for strike, vol in given]
    if not found:
        return
    strikes = {each[2] for each in found}
    strike_units = units.settle_strikes(sheet, strikes, strike_heading)
    shift_units = None
    if shifts := {each[5] for each in found if each[5]}:
        shift_units = units.settle_rates(sheet, "shifts", shifts, table.heading(shift_column))
    by_type: dict[VolType | None, list[Vol]] = defaultdict(list)
    for vol_type, node, strike, vol, number, shift in found:
        displaced = shift.decimal(shift_units or "decimal") if shift else None
        by_type[vol_type].append(Vol(node, strike.decimal(strike_units), vol, number, displaced))
    absolute = are_absolute(sheet, [x.decimal(strike_units) for x in strikes], strike_heading)
    findings.tables += [
        SwaptionTable(
            sheet=sheet, vols=vols, vol_type=vol_type, heading=vol_heading, absolute=absolute
        )
        for vol_type, vols in by_type.items()
    ]


def are_absolute(sheet: Sheet, values: list[float], heading: str) -> bool:
    """Whether strikes are rates, and not offsets from the forward. If in doubt, it asks."""
    if sheet.options.strikes:
        return sheet.options.strikes == "absolute"
    low, high = min(values), max(values)
    # Absolute strikes reach much further above zero than below it, and are not given in bp.
    if (
        role(heading) == "offset"
        or (not heading and low == high)  # one offset, from the sheet's name
        or high <= -2 * low
        or (sheet.units["strikes"] == "bp" and low <= 0)
    ):
        if low < high:
            sheet.note("the strikes are offsets from the forward")
        return False
    detail = "the strikes could be rates or offsets from the forward"
    return sheet.ask(detail, "strikes", ("offsets", "absolute")) == "absolute"


def _swaption_rows(table: Table, findings: Findings) -> Iterator[tuple[Node, Row, VolType | None]]:
    sheet, kind, model = table.sheet, table.column("type"), table.column("vol_type")
    for node, row in table.nodes(findings):
        vol_type = captions.named_vol_type(f"{row.at(model)} {row.at(kind)}")
        if _OTHER_PRODUCTS & set(cells.words(row.at(kind))):
            raise sheet.error(
                "this is a cap, among swaptions; give caps a sheet of their own", row.number
            )
        if vol_type and sheet.options.vol_type not in (None, vol_type):
            sheet.skip(row.number, f"a {vol_type} vol, and vol_type is {sheet.options.vol_type}")
        else:
            if "shifted" in cells.words(row.at(model)):
                units.require_shift(sheet, row.number, given=table.has("shift"))
            yield node, row, vol_type


def read_sabr(table: Table, findings: Findings) -> bool:
    """expiry, tenor, and a column for each Hagan parameter."""
    if not _has_nodes(table) or not table.has("rho", "nu"):
        return False
    sheet = table.sheet
    sheet.layout = "sabr_blocks"
    columns = {name: table.column(name) for name in SABR_FIELDS}
    table.use(*columns.values(), table.column("expiry"), table.column("tenor", "maturity"))
    sheet.titles.append(table.heading(columns["atm_vol"]))
    for node, row in table.nodes(findings):
        for name, column in columns.items():
            with sheet.reading(row.number):
                if value := cells.number(row.at(column)):
                    value = with_units(value, table.heading(column))
                    findings.sabr.add((name, node), value, Place(sheet, row.number))
    return True


def with_units(value: Number, heading: str) -> Number:
    return Number(value.value, value.units or captions.named_units(heading))


def read_spreads(table: Table, findings: Findings) -> bool:
    """expiry, long_tenor, short_tenor, any strike or offset, and a normal vol or a correlation."""
    if not table.has("expiry", "long_tenor", "short_tenor"):
        return False
    sheet = table.sheet
    sheet.layout = "cms_spreads"
    keys = [table.column(name) for name in ("expiry", "long_tenor", "short_tenor")]
    vol, correlation = table.column("vol"), table.column("correlation")
    strike = table.column("offset", "strike")
    table.use(*keys, vol, correlation, strike)
    found = []
    for row in table.snapshot_rows(findings, table.column("date")):
        with sheet.reading(row.number):
            key = tuple(cells.as_label(sheet.time(row.at(k), table.heading(k))) for k in keys)
            found.append((key, row, cells.number(row.at(vol)), cells.number(row.at(correlation))))
    vols = [value for _, _, value, _ in found if value]
    correlations = [value for _, _, _, value in found if value]
    vol_units = units.settle_vols(sheet, vols, "normal", table.heading(vol))[1] if vols else None
    if correlations:
        sheet.units["correlations"] = units.of_shares(correlations, 5)
    strikes = _spread_strikes(table, strike, [row for _, row, _, _ in found])
    for key, row, normal_vol, rho in found:
        if normal_vol and vol_units:
            quote = {"normal_vol": normal_vol.decimal(vol_units)}
        elif rho:
            quote = {"correlation": rho.decimal(sheet.units["correlations"])}
        else:
            sheet.skip(row.number, "neither a vol nor a correlation")
            continue
        own = strikes.get(row, {})
        findings.spreads.add((*key, *own, *own.values()), quote | own, Place(sheet, row.number))
    return True


def _spread_strikes(
    table: Table, column: int | None, rows: list[Row]
) -> dict[Row, dict[str, float]]:
    """The `strike` or `strike_offset` of each row that is not at the money."""
    sheet, found = table.sheet, {}
    for row in (each for each in rows if not cells.is_hole(each.at(column))):
        if (number := cells.offset(row.at(column))) is None:
            raise sheet.error(
                f"{row.at(column)[:40]!r} is no strike; write one such as 25bp", row.number
            )
        is_offset = column == table.column("offset") or "atm" in row.at(column).lower()
        if number.value or not is_offset:
            found[row] = "strike_offset" if is_offset else "strike", number
    if not found:
        return {}
    unit = units.settle_strikes(sheet, [x for _, x in found.values()], table.heading(column))
    return {row: {name: number.decimal(unit)} for row, (name, number) in found.items()}
