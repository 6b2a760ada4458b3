"""Reads a history of rates and swaption vols, from tables with a row for each day.

    Date,2Y,10Y,1Yx10Y
    2024-06-10,4.65%,4.08%,98bp
    2024-06-11,4.60%,4.02%,97bp

A column headed by one tenor holds rates, and one headed by an expiry and a tenor holds ATM normal
vols. Rates are discount factors if their sizes show it. Otherwise `curve_type`, or else a caption,
says whether they are zero or par rates, or the caller is asked. All become continuous zero rates.
"""

import datetime
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.dates.times import nominal_years
from sabrlmm.errors import InputError, Notice, inside
from sabrlmm.files.markets import captions, units
from sabrlmm.files.markets.layouts.curve_checks import Accrual
from sabrlmm.files.markets.layouts.curve_points import compounding_of
from sabrlmm.files.markets.layouts.curves import named_kind
from sabrlmm.files.markets.reshape import as_node, as_pillar, day_at, value_heading
from sabrlmm.files.markets.table import Table, report_unread
from sabrlmm.files.options import CurveType, ImportOptions, Units
from sabrlmm.files.sheets import cells
from sabrlmm.files.sheets.cells import Number
from sabrlmm.files.sheets.sheet import FileReading, Keyed, Place, Row, Sheet, asking
from sabrlmm.files.sheets.upload import Upload
from sabrlmm.market.history import MOST_COLUMNS, MOST_DAYS, History
from sabrlmm.views.text import brief, label, some_of

# A tenor, or a swaption's expiry and tenor.
Column = tuple[float, ...]
Values = Keyed[tuple[datetime.date, Column], float]
Numbers = dict[Row, dict[Column, Number]]

_MOST_TITLE_ROWS = 60
_KINDS: tuple[CurveType, ...] = "zero_rates", "par_rates"
# A daily move above this gets a warning. From a tenor of one year on, such a move that the next day
# takes back is likely a typing slip, and the caller is asked.
_JUMP = 0.01


@brief
@dataclass(frozen=True, kw_only=True)
class ImportedHistory:
    history: History
    files: tuple[FileReading, ...]
    warnings: tuple[Notice, ...]


def history_from(files: Sequence[tuple[str, bytes]], options: ImportOptions) -> ImportedHistory:
    """One history from named files, which may each hold some of its days or of its columns."""
    sheets, values = list[Sheet](), Values(lambda key: f"{_name(key[1])} on {key[0]}")
    with asking(sheets):
        for index, file in enumerate(files):
            sheets += (own := Upload(index, *file, options).sheets())
            for sheet in (each for each in own if each.rows):
                _read(sheet, values)
            if not any(sheet.layout for sheet in own):
                detail = "give a row for each day, under the heading Date and tenors such as 10Y"
                raise InputError(f"{file[0]}: this is no history; {detail}", "files", index)
        history = _joined(values, _currency(sheets, options))
        warnings = [*_checked(history, values), *(x for sheet in sheets for x in sheet.warnings)]
    readings = tuple(sheet.report() for sheet in sheets)
    return ImportedHistory(history=history, files=readings, warnings=tuple(warnings))


def _name(column: Column) -> str:
    return " x ".join(map(label, column))


def _read(sheet: Sheet, values: Values) -> None:
    for position, header in enumerate(sheet.rows[:_MOST_TITLE_ROWS]):
        table = Table(sheet, position)
        dated = (k for row in table.sample(3) for k, x in enumerate(row.cells) if cells.is_date(x))
        side = table.column("date") if table.has("date") else next(dated, None)
        if side is not None and not cells.is_date(header.at(side)):
            with sheet.reading(header.number):
                columns = _columns(table, side)
            if columns:
                return _read_rows(table, side, columns, values)
        sheet.titles.append(" ".join(filter(None, header.cells))[:300])
        sheet.skip(header.number, "above the header")
    return sheet.warn("sheet_not_read", "it has no row for each day, so it was not read")


def _columns(table: Table, side: int) -> dict[int, Column]:
    """The tenor, or the expiry and tenor, of each column. `side` is the column of dates."""
    tops = {k: text for k, text in enumerate(table.header.cells) if k != side and text}
    if len(tops) > MOST_COLUMNS:
        raise InputError(f"a history may have {MOST_COLUMNS} columns at most")
    found = {k: as_node(text) or (as_pillar(text),) for k, text in tops.items()}
    times = {k: [x for x in parts if x] for k, parts in found.items() if all(parts)}
    unit = units.settle_times(table.sheet, (x[0] for x in times.values()), table.heading(side))
    columns = {
        k: tuple(nominal_years(cells.length(x, unit)) for x in own) for k, own in times.items()
    }
    if columns:
        report_unread(table.sheet, table.position, sorted(tops.keys() - columns.keys()))
    if len(set(columns.values())) < len(columns):
        raise InputError("two columns are of one tenor; keep one curve, or set ignore_columns")
    return columns


def _read_rows(table: Table, side: int, columns: dict[int, Column], values: Values) -> None:
    sheet, rates, vols = table.sheet, Numbers(), Numbers()
    sheet.layout = "curve"
    sheet.require_values()
    for row in table.rows():
        with sheet.reading(row.number):
            for k, column in columns.items():
                if number := cells.number(row.at(k)):
                    (rates if len(column) == 1 else vols).setdefault(row, {})[column] = number
    headings = [
        next((table.heading(k) for k, x in columns.items() if len(x) == size), "")
        for size in (1, 2)
    ]
    found = _zero_rates(sheet, rates, headings[0]), _normal_vols(sheet, vols, headings[1])
    for row, own in (each for kind in found for each in kind):
        day, place = day_at(sheet, row, side), Place(sheet, row.number)
        for column, value in own.items():
            values.add((day, column), value, place)


def _zero_rates(
    sheet: Sheet, rows: Numbers, heading: str
) -> Iterator[tuple[Row, dict[Column, float]]]:
    if not rows:
        return
    first = max(rows.values(), key=len)
    kind = sheet.options.curve_type or captions.first(sheet, named_kind, heading)
    if value_heading(sheet, [str(t) for (t,) in first], list(map(str, first.values()))) != "value":
        kind = "discount_factors"
    kind = kind or sheet.ask("these could be zero rates or par rates", "curve_type", _KINDS)
    unit: Units = "decimal"
    if kind != "discount_factors":
        numbers = (x for own in rows.values() for x in own.values())
        unit = units.settle_rates(sheet, "rates", numbers, heading)
    compounding = compounding_of(sheet, heading, None) if kind == "zero_rates" else "annual"
    for row, own in rows.items():
        times = np.array(sorted(t for (t,) in own if t > 0))
        given = np.array([own[t,].decimal(unit) for t in times.tolist()])
        if kind == "zero_rates":
            given = np.array(list(map(Accrual(compounding, 365).discount, given, times)))
        bonds = _from_par(times, given) if kind == "par_rates" and len(times) else given
        if np.any(bonds <= 0.0):
            raise sheet.error("these give a discount factor that is not positive", row.number)
        yield row, {(t,): -math.log(x) / t for t, x in zip(times.tolist(), bonds, strict=True)}


def _from_par(times: FloatArray, rates: FloatArray) -> FloatArray:
    """Discount factors, as if the swaps paid yearly. Conventions hardly change a day's move."""
    years, bonds = np.arange(1, math.ceil(times[-1]) + 1), list[float]()
    for rate in np.interp(years, times, rates).tolist():
        bonds.append((1.0 - rate * sum(bonds)) / (1.0 + rate))
    return np.where(times < 1.0, 1.0 / (1.0 + rates * times), np.interp(times, years, bonds))


def _normal_vols(
    sheet: Sheet, rows: Numbers, heading: str
) -> Iterator[tuple[Row, dict[Column, float]]]:
    if not rows:
        return
    numbers = [x for own in rows.values() for x in own.values()]
    vol_type, unit = units.settle_vols(sheet, numbers, None, heading)
    if vol_type != "normal":
        raise sheet.error("a history's vols must be normal; convert them on each day's forwards")
    for row, own in rows.items():
        yield row, {column: number.decimal(unit) for column, number in own.items()}


def _currency(sheets: Sequence[Sheet], options: ImportOptions) -> str | None:
    named = {captions.first(each, captions.named_currency) for each in sheets if each.layout}
    if len(found := sorted(filter(None, named | {options.currency}))) > 1:
        raise InputError(f"these are in {' and '.join(found)}; send those of one currency", "files")
    return found[0] if found else None


def _joined(values: Values, currency: str | None) -> History:
    days, columns = sorted({x for x, _ in values.values}), sorted({x for _, x in values.values})
    tenors, nodes = ([x for x in columns if len(x) == size] for size in (1, 2))
    if not tenors:
        raise InputError("a history needs rates; add a file of them", "files")
    if len(days) > MOST_DAYS or len(columns) > 2 * MOST_COLUMNS:
        raise InputError(
            f"a history may have {MOST_DAYS:,} days of {MOST_COLUMNS} columns", "files"
        )

    def table(own: list[Column]) -> FloatArray:
        return np.array([[values.values.get((day, x), math.nan) for x in own] for day in days])

    with inside("files"):
        return History(
            dates=days,
            tenors=[tenor for (tenor,) in tenors],
            zero_rates=table(tenors),
            nodes=nodes,
            normal_vols=table(nodes),
            currency=currency,
        )


def _checked(history: History, values: Values) -> Iterator[Notice]:
    """Warnings of jumps, gaps and missing values; and a question about a likely slip."""
    dates, moves, _ = history.moves
    jumps = np.abs(moves) > _JUMP
    undone = jumps[:-1] & (np.abs(moves[:-1] + moves[1:]) < np.abs(moves[:-1]) / 4)
    for day, column in np.argwhere(undone & (np.asarray(history.tenors) >= 1.0))[:1]:
        key = dates[day], (history.tenors[column],)
        if (place := values.places.get(key)) and not place.sheet.options.slips:
            detail = f"{_name(key[1])} jumps by {1e4 * moves[day, column]:.0f} bp, and falls back"
            place.sheet.ask(f"{detail}; correct it, or", "slips", ["keep"], place.row)
    if days := [str(dates[k]) for k in np.flatnonzero(jumps.any(axis=1))]:
        detail = f"some rate moves by over 100 bp on {some_of(days)}; those days are kept"
        yield Notice(code="history_jumps", detail=detail)
    if days := list(map(str, sorted(set(history.dates[1:]) - set(dates)))):
        detail = (
            f"there is no move for {some_of(days)}, for want of rates then or in the week before"
        )
        yield Notice(code="history_gaps", detail=detail)
    size = len(history.dates) * (len(history.tenors) + len(history.nodes))
    if holes := size - len(values.values):
        detail = f"{holes:,} values are missing, and each moves as that day's others do"
        yield Notice(code="history_gaps", detail=detail)
