"""A curve of discount factors or zero rates, checked against the sheet's other columns.

A term such as 1W may run from today or from the spot date. Where a sheet has both discount factors
and zero rates, only one of those readings makes them agree, and that one is taken.
"""

import datetime
import math
from collections.abc import Sequence
from itertools import product
from statistics import fmean, median
from typing import NamedTuple, get_args

from sabrlmm.dates import calendars
from sabrlmm.dates.conventions import spot_date
from sabrlmm.dates.timeline import Timeline
from sabrlmm.dates.times import DAYS_A_YEAR, Label, parse_time
from sabrlmm.files.markets import captions, units
from sabrlmm.files.markets.findings import CurveBody, Findings
from sabrlmm.files.markets.layouts import futures
from sabrlmm.files.markets.table import Table
from sabrlmm.files.options import Compounding, CurveType
from sabrlmm.files.sheets import cells
from sabrlmm.files.sheets.cells import Number
from sabrlmm.files.sheets.sheet import Keyed, Place, Row, Sheet

_TIMES_A_YEAR = {"annual": 1, "semiannual": 2, "quarterly": 4}
_AFTER_TONIGHT = {"tn": "2BD", "sn": "3BD"}
# Gaps between two columns' rates: one that says which reading is better, one that is worth a
# warning, and one so wide that a column must be wrong.
_TELLING, _NOTABLE, _GROSS = 0.2e-4, 2e-4, 25e-4
_MOST_ROWS_COMPARED = 200


class _Pair(NamedTuple):
    """A row with both values. `times` are the years that it may stand for, from today and from spot."""

    row: int
    times: tuple[list[float], list[float]]
    discount: Number
    zero: float
    rounding: float


def split_times(
    table: Table, rows: Sequence[Row], times: Sequence[int]
) -> tuple[int | None, int | None]:
    """Of the columns of times, the first of lengths and the first of dates."""
    is_dated = {k: all(cells.is_date(row.at(k)) for row in rows[:20] if row.at(k)) for k in times}
    filled = [k for k in times if any(row.at(k) for row in rows[:20])] or list(times)
    lengths, dates = ([k for k in filled if is_dated[k] == dated] for dated in (False, True))
    return next(iter(lengths), None), next(iter(dates), None)


def note_first_day(
    table: Table, rows: Sequence[Row], times: Sequence[int], findings: Findings
) -> None:
    """A date beside a count of days gives the day that the curve starts from."""
    length, date = split_times(table, rows, times)
    sheet, row = table.sheet, rows[0]
    days = cells.as_number(row.at(length))
    if date is None or days is None or cells.named_time_units(table.heading(length)) != "days":
        return
    with sheet.reading(row.number):
        cells.length(row.at(length), "days")
        first = sheet.date(row.at(date)) - datetime.timedelta(float(days.value))
    if sheet.options.as_of is None:
        findings.dates.setdefault(first, Place(sheet, row.number))
    elif first != sheet.options.as_of:
        sheet.warn(
            "dates_differ", f"its days count from {first}, not from as_of; its dates were read"
        )


def row_times(
    table: Table, rows: Sequence[Row], times: Sequence[int], timeline: Timeline, *, by_date: bool
) -> dict[int, float | str]:
    """By row number. A row that has a term and a date gives the one asked for, once they agree."""
    sheet, (length, date) = table.sheet, split_times(table, rows, times)
    unit, found = table.time_units(length), dict[int, float | str]()
    for row in rows:
        text, day = row.at(length), row.at(date)
        with sheet.reading(row.number):
            is_term = cells.is_length(text) or cells.as_number(text) or not day
            if futures.is_code(text) and not day:
                found[row.number] = str(futures.by_code(text, timeline.as_of).end)
            elif day and timeline.as_of and text and is_term:
                term, when = sheet.time(text, unit), str(sheet.date(day))
                gap = abs(timeline.time(when) - timeline.time(term))
                if gap > 0.03 + 0.02 * timeline.time(when):
                    detail = f"the term {text} and the date {when} disagree; correct one, or as_of"
                    raise sheet.error(detail, row.number)
                found[row.number] = when if by_date else term
            elif is_term and (text or not day):
                night = _AFTER_TONIGHT.get(text.lower().replace("/", ""))
                found[row.number] = night or sheet.time(text, unit)
            else:
                found[row.number] = str(sheet.date(day))
    return found


def body(
    table: Table,
    rows: Sequence[Row],
    times: Sequence[int],
    value: int,
    kind: CurveType,
    is_alone: bool,
    timeline: Timeline,
) -> CurveBody:
    sheet, heading = table.sheet, table.heading(value)
    numbers = numbers_by_row(sheet, rows, value)
    for row in (each for each in rows if each.number not in numbers):
        sheet.skip(row.number, "no value")
    rows = [row for row in rows if row.number in numbers]
    written = row_times(table, rows, times, timeline, by_date=True)
    years = {}
    for number, time in written.items():
        with sheet.reading(number):
            if timeline.as_of is None and cells.is_date(str(time)) and isinstance(time, str):
                raise sheet.error(f"the date {time} needs the market's own; set as_of", number)
            years[number] = timeline.time(time)
    fitted = None
    if is_alone and table.has("discount_factors", "zero_rates"):
        fitted = _reconcile(table, rows, written, years, timeline)
    unit = captions.named_units(heading) or "decimal"
    if kind == "zero_rates":
        unit = units.settle_rates(sheet, "rates", numbers.values(), heading)
    points: Keyed[float, float] = Keyed(lambda time: f"the point at {time:g} years")
    for row_number, number_ in numbers.items():
        points.add(
            cells.rounded(years[row_number]), number_.decimal(unit), Place(sheet, row_number)
        )
    kept = sorted(time for time, each in points.values.items() if (time, each) != (0, 1))
    curve: dict[str, object] = {"times": kept, kind: [points.values[time] for time in kept]}
    if kind == "zero_rates":
        compounding, per_year = fitted or (None, 1.0)
        curve["compounding"] = compounding = _compounding(sheet, heading, compounding)
        if per_year != 1 or any(
            "act360" in _joined(t) or "actual360" in _joined(t) for t in captions.of(sheet, heading)
        ):
            sheet.note("its zero rates accrue on ACT/360, and were turned into discount factors")
            factors = [
                _discount(points.values[t], t * DAYS_A_YEAR / 360, compounding) for t in kept
            ]
            curve = {"times": kept, "discount_factors": factors}
    elif is_alone and table.has("par_rates"):
        _check_par_rates(table, rows, years, {n: x.decimal(unit) for n, x in numbers.items()})
    return curve, [points.places[time].row for time in kept]


def numbers_by_row(sheet: Sheet, rows: Sequence[Row], column: int | None) -> dict[int, Number]:
    found = {}
    for row in rows:
        with sheet.reading(row.number):
            if number := cells.number(row.at(column)):
                found[row.number] = number
    return found


def _joined(text: str) -> str:
    return "".join(cells.words(text))


def _named_compounding(text: str) -> Compounding | None:
    named: list[Compounding] = [x for x in get_args(Compounding) if x in _joined(text)]
    return max(
        named, key=len, default="continuous" if {"cc", "cont"} & set(cells.words(text)) else None
    )


def _compounding(sheet: Sheet, heading: str, fitted: Compounding | None) -> Compounding:
    said, asked = captions.first(sheet, _named_compounding, heading), sheet.options.compounding
    if said and asked and said != asked:
        sheet.warn("assumed", f"it says {said} compounding, but {asked} was taken, as asked")
    if not (asked or said or fitted):
        sheet.warn("assumed", "zero rates were taken as continuous; set compounding if not")
    return asked or said or fitted or "continuous"


def _discount(rate: float, years: float, compounding: Compounding) -> float:
    if compounding == "continuous":
        return math.exp(-min(max(rate, -1.0), 5.0) * years)
    times = _TIMES_A_YEAR.get(compounding, 1 / years if years else 1)
    return float(max(1 + rate / times, 0.5) ** (-times * years))


def _from_spot(time: float | str, timeline: Timeline) -> list[float]:
    """With and without the roll off a holiday, since the sheet's calendar may not be ours."""
    label, rules = parse_time(time), timeline.conventions
    if not isinstance(label, Label) or label.is_days or rules is None:
        return [timeline.time(time)]
    end = calendars.add(rules.calendar, spot_date(rules, timeline.date(0.0)), label)
    return [
        timeline.years(calendars.roll(x, end, rules.roll)) for x in (rules.calendar, "weekends")
    ]


def _gap(pair: _Pair, years: float, compounding: Compounding, per_year: float) -> float:
    """As a rate, beyond what the rounding of the two numbers explains."""
    implied = _discount(pair.zero, years * per_year, compounding)
    last_digit = 10.0 ** int(pair.discount.value.as_tuple().exponent) / float(pair.discount.value)
    gap = abs(math.log(pair.discount.decimal() / implied)) - last_digit / 2
    return max(gap / years - pair.rounding, 0.0)


def _reconcile(
    table: Table,
    rows: Sequence[Row],
    written: dict[int, float | str],
    years: dict[int, float],
    timeline: Timeline,
) -> tuple[Compounding, float] | None:
    """Moves `years` to the spot date if that fits better. Gives how the zero rates accrue."""
    sheet, column = table.sheet, table.column("zero_rates")
    discounts, zeros = (
        {row.number: number for row in rows if (number := cells.as_number(row.at(k)))}
        for k in (table.column("discount_factors"), column)
    )
    both = [n for n in zeros if n in discounts and years[n] > 0 and discounts[n].decimal() > 0]
    if not both:
        return None
    # The discount factors themselves say what units the zero rates are in.
    typical = median(abs(math.log(discounts[n].decimal())) / years[n] for n in both)
    unit = min(
        ("decimal", "percent", "bp"),
        key=lambda unit: abs(median(abs(zeros[n].decimal(unit)) for n in both) - typical),  # type: ignore[arg-type]
    )
    pairs = []
    for n in both[:_MOST_ROWS_COMPARED]:
        half = zeros[n]._replace(
            value=zeros[n].value.from_float(0.5).scaleb(int(zeros[n].value.as_tuple().exponent))
        )
        times = [years[n]], _from_spot(written[n], timeline)
        pairs.append(_Pair(n, times, discounts[n], zeros[n].decimal(unit), half.decimal(unit)))  # type: ignore[arg-type]

    def best(start: int) -> tuple[float, Compounding, float, list[tuple[float, float]]]:
        fits = []
        for per_year, compounding in product((1.0, DAYS_A_YEAR / 360), get_args(Compounding)):
            gaps = [
                min((_gap(p, t, compounding, per_year), t) for t in p.times[start]) for p in pairs
            ]
            fits.append((fmean(gap for gap, _ in gaps), compounding, per_year, gaps))
        return min(fits, key=lambda fit: fit[0])

    fit, from_spot = best(0), best(1)
    if fit[0] > _TELLING and from_spot[0] < fit[0] / 2:
        fit = from_spot
        sheet.note("its terms run from the spot date, as its zero rates show")
        years |= {n: _from_spot(time, timeline)[0] for n, time in written.items()}
        years |= {pair.row: time for pair, (_, time) in zip(pairs, fit[3], strict=True)}
    worst, row = max((gap, pair.row) for pair, (gap, _) in zip(pairs, fit[3], strict=True))
    detail = (
        f"its discount factors and its zero rates disagree, by {1e4 * worst:.1f} bp in row {row}"
    )
    if median(gap for gap, _ in fit[3]) > _GROSS and not sheet.options.curve_type:
        is_undated = timeline.conventions is None and any(
            isinstance(t, str) for t in written.values()
        )
        cure = "if its terms run from spot, set as_of and conventions; or else " * is_undated
        raise sheet.error(f"{detail}; {cure}remove the column that is wrong", row)
    if worst > _NOTABLE:
        sheet.warn("columns_disagree", detail)
        return None
    return fit[1], fit[2]


def _check_par_rates(
    table: Table, rows: Sequence[Row], years: dict[int, float], discounts: dict[int, float]
) -> None:
    """Roughly, as the swaps' conventions are not known: a column that is plainly of another curve."""
    column = table.column("par_rates")
    points = sorted((years[row.number], row.number, row.at(column)) for row in rows)
    annuity, before = 0.0, (0.0, 1.0)
    for time, row, text in (point for point in points if discounts[point[1]] > 0):
        annuity += (time - before[0]) * math.sqrt(before[1] * discounts[row])
        before, rate = (time, discounts[row]), cells.as_number(text)
        if time < 1 or rate is None or abs(rate.value) > 50:
            continue
        implied = (1.0 - discounts[row]) / annuity
        gap = min(abs(rate.decimal(unit) - implied) for unit in ("decimal", "percent", "bp"))  # type: ignore[arg-type]
        if gap > _GROSS + 0.04 * abs(implied):
            detail = f"its discount factors and its par rates disagree, by {1e4 * gap:.0f} bp in row {row}"
            return table.sheet.warn("columns_disagree", detail)
    return None
