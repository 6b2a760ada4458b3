"""Reads flat cap vols with a row for each quote. Those in a matrix are read by `by_strike`.

    Cap maturity,Strike,Normal vol (bp)
    2Y,ATM,101
    2Y,4%,100

The headings alone could be those of other data, so a caption, a `type` column or the option
`layout` must say that these are caps. With no strike column, every quote is at the money.
"""

from sabrlmm.files.markets import captions, units
from sabrlmm.files.markets.findings import CapTable, CapVol, Findings
from sabrlmm.files.markets.table import Table, role
from sabrlmm.files.sheets import cells


def read(table: Table, findings: Findings) -> bool:
    """A maturity and a vol, with a strike unless every quote is at the money."""
    sheet, headings = table.sheet, table.header.cells
    vol, kind = table.column("vol", "atm_vol", "value"), table.column("type")
    times = table.columns("maturity", "expiry", "tenor")
    if vol is None or not times or sum(bool(cells.offset(each)) for each in headings) > 1:
        return False
    in_rows = {captions.named_product(row.at(kind)) for row in table.sample(200)}
    named = captions.first(
        sheet, captions.named_product, table.heading(vol), table.heading(times[0])
    )
    named = "caps" if sheet.options.layout == "caps" and not table.has("expiry", "tenor") else named
    is_vol = role(headings[vol]) != "value" or table.has("strike")
    is_curve = table.column("discount_factors", "zero_rates", "par_rates") is not None
    if (
        is_curve
        or not is_vol
        or (in_rows != {"caps"} and (named != "caps" or "swaptions" in in_rows))
    ):
        return False
    sheet.layout = "caps"
    strike, shift, model = (
        table.column("strike", "offset"),
        table.column("shift"),
        table.column("vol_type"),
    )
    period = table.column("frequency") if len(times) == 1 else times[1]
    table.use(times[0], period, vol, strike, shift, model, kind, may_repeat=True)
    unit, found = table.time_units(times[0]), []
    for row in table.snapshot_rows(findings, table.column("date")):
        with sheet.reading(row.number):
            if (number := cells.number(row.at(vol))) is None:
                sheet.skip(row.number, "no vol")
                continue
            maturity = cells.as_label(sheet.time(row.at(times[0]), unit))
            length = cells.as_label(cells.length(row.at(period))) if row.at(period) else None
            text = (
                row.at(strike) if strike is not None and role(headings[vol]) != "atm_vol" else "ATM"
            )
            level = None if text.lower() in ("atm", "atmf") else cells.as_number(text)
            if (level is None and not text.lower().startswith("atm")) or text[3:4] in ("+", "-"):
                raise sheet.error(f"{text[:40]!r} is not a strike, nor ATM", row.number)
            found.append((maturity, length, level, number, row, cells.number(row.at(shift))))
    strike_units = units.settle_strikes(sheet, (x[2] for x in found if x[2]), table.heading(strike))
    shifts = [each[5] for each in found if each[5]]
    shift_units = (
        units.settle_rates(sheet, "shifts", shifts, table.heading(shift)) if shifts else "decimal"
    )
    for vol_type in dict.fromkeys(captions.named_vol_type(each[4].at(model)) for each in found):
        vols = [
            CapVol(
                maturity,
                length,
                level.decimal(strike_units) if level else None,
                number,
                row.number,
                moved.decimal(shift_units) if moved else None,
            )
            for maturity, length, level, number, row, moved in found
            if captions.named_vol_type(row.at(model)) == vol_type
        ]
        absolute = role(table.heading(strike)) != "offset"
        findings.caps.append(
            CapTable(
                sheet=sheet, vols=vols, vol_type=vol_type, heading=headings[vol], absolute=absolute
            )
        )
    return True
