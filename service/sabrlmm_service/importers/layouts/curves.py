"""Curve sheets (discount factors, zero rates or par quotes) and sheets of past fixings."""

from typing import Any

from sabrlmm.errors import InputError
from sabrlmm_service.importers import cells, units
from sabrlmm_service.importers.findings import Findings, FoundCurve
from sabrlmm_service.importers.sheet import Keyed, Place, Row
from sabrlmm_service.importers.table import Table, role

_KINDS = ("discount_factors", "zero_rates", "par_rates")
_COMPOUNDINGS = ("continuous", "annual", "semiannual", "quarterly", "simple")
_INSTRUMENTS = {
    "deposit": ("deposit", "deposits", "depo", "dep", "cash", "mm"),
    "future": ("future", "futures", "fut"),
    "fra": ("fra", "fras"),
    "ois": ("ois",),
    "swap": ("swap", "swaps", "irs"),
}
_FORWARD_WORDS = {"forward", "forwarding", "fwd", "projection", "forecast", "euribor"}


def names_forward_curve(text: str) -> bool:
    return bool(_FORWARD_WORDS & set(cells.words(text)))


def read_fixings(table: Table, findings: Findings) -> bool:
    """date, fixing, and a tenor for swap rates."""
    sheet = table.sheet
    named = "fixing" in f"{sheet} {table.heading(table.column('date'))}".lower()
    date, rate = table.column("date"), table.column("fixing", *["value"] * named)
    if date is None or rate is None:
        return False
    sheet.layout = "fixings"
    tenor = table.column("tenor")
    table.use(date, rate, tenor)
    found = []
    for row in table.rows():
        with sheet.reading(row.number):
            day, value = sheet.date(row.at(date)), cells.number(row.at(rate))
            length = cells.as_label(cells.length(row.at(tenor))) if row.at(tenor) else None
        if value is None:
            sheet.skip(row.number, "no rate")
        else:
            found.append(((str(day), length), value, Place(sheet, row.number)))
    unit = units.settle_rates(sheet, "rates", (each[1] for each in found), table.heading(rate))
    for key, value, place in found:
        findings.fixings.add(key, value.decimal(unit), place)
    return True


def read_curve(table: Table, findings: Findings) -> bool:
    """A column of times, and one of values. A `curve` column may part two curves."""
    sheet, time = table.sheet, table.column("maturity", "tenor", "date")
    wanted = [sheet.options.curve_type] if sheet.options.curve_type else []
    value = table.column(*wanted, *_KINDS, "value")
    if time is None or value is None or table.has("expiry"):
        return False
    sheet.layout = "curve"
    kind = role(table.heading(value))
    if kind == "value":
        kind = "par_rates" if table.has("type") and not wanted else sheet.options.curve_type
    if kind is None:
        raise sheet.error(
            f"the column {table.heading(value)!r} could hold zero rates or par rates; "
            "name it so, or set curve_type",
            table.header.number,
        )
    sheet.note(f"the curve is from the {kind.replace('_', ' ')} in {table.heading(value)!r}")
    extras = ("type", "start", "price", "convexity_adjustment") if kind == "par_rates" else ()
    name = table.column("curve")
    table.use(time, value, name, *map(table.column, extras))
    by_name: dict[str, list[Row]] = {}
    for row in _curve_rows(table, time, findings):
        by_name.setdefault(row.at(name).lower(), []).append(row)
    for label, rows in by_name.items():
        read = _par_quotes if kind == "par_rates" else _points
        curve = read(table, rows, time, value, kind)
        if len(by_name) > 1:
            chosen = sheet.options.forward_curve
            curve.is_forward = label == chosen.lower() if chosen else names_forward_curve(label)
        findings.curves.append(curve)
    return True


def _curve_rows(table: Table, time: int, findings: Findings) -> list[Row]:
    """A `date` column is the snapshot's if it repeats; otherwise it dates each point."""
    date = table.column("date")
    below = table.sheet.rows[table.position + 1 : table.position + 4]
    dates = [row.at(date) for row in below]
    if date is None or (date != time and len(set(dates)) < len(dates)):
        return list(table.snapshot_rows(findings))
    return list(table.rows())


def _points(table: Table, rows: list[Row], time: int, value: int, kind: str) -> FoundCurve:
    sheet, heading = table.sheet, table.heading(value)
    points: Keyed[float | str, cells.Number] = Keyed(lambda key: f"the point at {key}")
    for row in rows:
        with sheet.reading(row.number):
            if number := cells.number(row.at(value)):
                when = sheet.time(row.at(time), table.heading(time))
                points.add(when, number, Place(sheet, row.number))
            else:
                sheet.skip(row.number, "no value")
    body: dict[str, Any] = {"times": list(points.values)}
    unit = units.named_units(heading) or "decimal"
    if kind == "zero_rates":
        unit = units.settle_rates(sheet, "rates", points.values.values(), heading)
        said = "".join(cells.words(heading))
        named = max((each for each in _COMPOUNDINGS if each in said), key=len, default=None)
        body["compounding"] = sheet.options.compounding or named or "continuous"
        if not sheet.options.compounding and not named:
            sheet.warn("assumed", "zero rates were taken as continuous; set compounding if not")
    body[kind] = [number.decimal(unit) for number in points.values.values()]
    return FoundCurve(sheet=sheet, body=body, rows=[place.row for place in points.places.values()])


def _par_quotes(table: Table, rows: list[Row], time: int, value: int, kind: str) -> FoundCurve:
    sheet = table.sheet
    instrument, start, price = map(table.column, ("type", "start", "price"))
    convexity = table.column("convexity_adjustment")
    if instrument is None:
        sheet.warn("assumed", "every par rate was taken as a swap's; add a type column if not")
    quotes: Keyed[tuple[str, float | str | None, float | str], cells.Number] = Keyed(
        lambda key: f"the {key[2]} {key[0]}"
    )
    adjustments = {}
    for row in rows:
        with sheet.reading(row.number):
            number = cells.number(row.at(value)) or cells.number(row.at(price))
            if number is None:
                sheet.skip(row.number, "no value")
                continue
            begins = cells.as_label(sheet.time(row.at(start))) if row.at(start) else None
            ends = cells.as_label(sheet.time(row.at(time), table.heading(time)))
            key = "swap" if instrument is None else _instrument(row.at(instrument)), begins, ends
            quotes.add(key, number, Place(sheet, row.number))
            if adjustment := cells.number(row.at(convexity)):
                adjustments[key] = adjustment
    rates = [number for key, number in quotes.values.items() if key[0] != "future"]
    unit = units.settle_rates(sheet, "rates", rates, table.heading(value))
    body = []
    for key, number in quotes.values.items():
        quote: dict[str, Any] = dict(zip(("type", "start", "maturity"), key, strict=True))
        quote |= (
            {"price": number.decimal()} if key[0] == "future" else {"rate": number.decimal(unit)}
        )
        if key in adjustments:
            own = units.named_units(table.heading(convexity))
            quote["convexity_adjustment"] = adjustments[key].decimal(own or unit)
        body.append(quote)
    numbers = [place.row for place in quotes.places.values()]
    return FoundCurve(sheet=sheet, body={"quotes": body}, rows=numbers)


def _instrument(text: str) -> str:
    said = set(cells.words(text))
    for instrument, names in _INSTRUMENTS.items():
        if said.intersection(names):
            return instrument
    raise InputError(f"{text[:40]!r} is not an instrument; use {', '.join(_INSTRUMENTS)}")
