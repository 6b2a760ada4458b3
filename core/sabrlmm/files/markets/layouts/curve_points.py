"""Reads a curve of discount factors or of zero rates.

    Maturity,Zero rate (%)
    1Y,5.05
    10Y,4.02

Zero rates compound as a caption says, or else as a column of discount factors beside them shows, or
else as the option `compounding` says. Failing all three they are continuous, with a warning.
"""

from collections.abc import Sequence
from typing import get_args

from sabrlmm.dates.timeline import Timeline
from sabrlmm.files.markets import captions, units
from sabrlmm.files.markets.findings import CurveBody
from sabrlmm.files.markets.layouts import curve_checks
from sabrlmm.files.markets.layouts.curve_checks import Accrual
from sabrlmm.files.markets.layouts.curve_rows import leave_out, numbers_by_row, row_times
from sabrlmm.files.markets.table import Table
from sabrlmm.files.options import Compounding, CurveType
from sabrlmm.files.sheets import cells
from sabrlmm.files.sheets.sheet import Keyed, Place, Row, Sheet


def body(
    table: Table,
    rows: Sequence[Row],
    times: Sequence[int],
    value: int,
    kind: CurveType,
    is_alone: bool,
    timeline: Timeline,
) -> CurveBody:
    """The curve's JSON body, and the row of each point. `value` is the column to read.

    If the curve `is_alone` in its sheet, the other columns are of the same curve, and check it.
    """
    sheet, heading = table.sheet, table.heading(value)
    numbers = numbers_by_row(sheet, rows, value)
    for row in (each for each in rows if each not in numbers):
        leave_out(sheet, row, value)
    written = row_times(table, list(numbers), times, timeline, by_date=True)
    years, fitted = {row: _years(sheet, row, x, timeline) for row, x in written.items()}, None
    if is_alone and table.has("discount_factors", "zero_rates"):
        years, fitted = curve_checks.reconcile(table, written, years, timeline)
    unit = captions.named_units(heading) or "decimal"
    if kind == "zero_rates":
        unit = units.settle_rates(sheet, "rates", numbers.values(), heading)
    values = {row: number.decimal(unit) for row, number in numbers.items()}
    if kind == "discount_factors" and is_alone and table.has("par_rates"):
        curve_checks.against_par_rates(table, years, values)
    points: Keyed[float, float] = Keyed(lambda time: f"the point at {time:g} years")
    for row, each in values.items():
        points.add(cells.rounded(years[row]), each, Place(sheet, row.number))
    kept = sorted(time for time, each in points.values.items() if (time, each) != (0, 1))
    curve: dict[str, object] = {"times": kept, kind: [points.values[time] for time in kept]}
    if kind == "zero_rates":
        compounding = compounding_of(sheet, heading, fitted.compounding if fitted else None)
        curve["compounding"] = compounding
        said = "".join(map(_joined, captions.of(sheet, heading)))
        if (fitted and fitted.days == 360) or "act360" in said or "actual360" in said:
            sheet.note("its zero rates accrue on ACT/360, and were turned into discount factors")
            factors = [Accrual(compounding, 360).discount(points.values[t], t) for t in kept]
            curve = {"times": kept, "discount_factors": factors}
    return curve, [points.places[time].row for time in kept]


def _years(sheet: Sheet, row: Row, time: float | str, timeline: Timeline) -> float:
    if timeline.as_of is None and isinstance(time, str) and cells.is_date(time):
        raise sheet.question(f"the date {time} needs the market's own", "as_of", row=row.number)
    with sheet.reading(row.number):
        return timeline.time(time)


def _joined(text: str) -> str:
    return "".join(cells.words(text))


def _named_compounding(text: str) -> Compounding | None:
    named: list[Compounding] = [x for x in get_args(Compounding) if x in _joined(text)]
    return max(
        named, key=len, default="continuous" if {"cc", "cont"} & set(cells.words(text)) else None
    )


def compounding_of(sheet: Sheet, heading: str, fitted: Compounding | None) -> Compounding:
    said, asked = captions.first(sheet, _named_compounding, heading), sheet.options.compounding
    if not (asked or said or fitted):
        sheet.warn("assumed", "zero rates were taken as continuous; set compounding if not")
    return said or fitted or asked or "continuous"
