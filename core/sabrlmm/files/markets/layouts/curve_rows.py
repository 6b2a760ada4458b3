"""Reads the time and the number in each row of a curve sheet, for points and par quotes alike.

A time may be a label (18M), a bare number, a date or a future's code. A row that has both a term
and a date is refused if they disagree.
"""

import datetime
from collections.abc import Sequence
from typing import Literal

from sabrlmm.dates import futures
from sabrlmm.dates.timeline import Timeline
from sabrlmm.dates.times import ambiguous_days
from sabrlmm.files.markets.findings import Findings
from sabrlmm.files.markets.table import Table
from sabrlmm.files.sheets import cells
from sabrlmm.files.sheets.cells import Number
from sabrlmm.files.sheets.sheet import Place, Row, Sheet

_DAYS: tuple[Literal["calendar", "business"], ...] = "calendar", "business"
_AFTER_TONIGHT = {"tn": "2BD", "sn": "3BD"}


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
        raise sheet.error(f"its days count from {first}, not from as_of; send a curve of that day")


def row_times(
    table: Table, rows: Sequence[Row], times: Sequence[int], timeline: Timeline, *, by_date: bool
) -> dict[Row, float | str]:
    """Each row's time. One with both a term and a date gives the date if `by_date`, or else the
    term."""
    sheet, (length, date) = table.sheet, split_times(table, rows, times)
    unit, found = table.time_units(length), dict[Row, float | str]()
    for row in rows:
        text, day = row.at(length), row.at(date)
        with sheet.reading(row.number):
            is_term = cells.is_length(text) or cells.as_number(text) or not day
            if futures.is_code(text) and not day:
                found[row] = str(futures.by_code(text, timeline.as_of).end)
            elif day and timeline.as_of and text and is_term:
                term, when = sheet.time(text, unit), str(sheet.date(day))
                gap = abs(timeline.time(when) - timeline.time(term))
                if gap > 0.03 + 0.02 * timeline.time(when):
                    detail = f"the term {text} and the date {when} disagree; correct one, or as_of"
                    raise sheet.error(detail, row.number)
                found[row] = when if by_date else term
            elif is_term and (text or not day):
                night = _AFTER_TONIGHT.get(text.lower().replace("/", ""))
                found[row] = night or sheet.time(text, unit)
            else:
                found[row] = str(sheet.date(day))
        if (count := ambiguous_days(found[row])) and timeline.conventions:
            kind = sheet.options.days or ("calendar" if unit == "days" else None)
            kind = kind or sheet.ask(f"{text} has two meanings", "days", _DAYS, row.number)
            found[row] = f"{count}{kind[0].upper()}D"
    return found


def leave_out(sheet: Sheet, row: Row, column: int) -> None:
    """Skip a row with no value, with a warning. An error such as #N/A is a failed feed, and is
    refused."""
    if row.at(column).startswith("#"):
        raise sheet.error(
            f"its value is {row.at(column)[:40]}; give one, or remove the row", row.number
        )
    sheet.skip(row.number, "no value")
    sheet.warn("quote_dropped", f"the curve has no value in row {row.number}, and passes over it")


def numbers_by_row(sheet: Sheet, rows: Sequence[Row], column: int | None) -> dict[Row, Number]:
    found = {}
    for row in rows:
        with sheet.reading(row.number):
            if number := cells.number(row.at(column)):
                found[row] = number
    return found
