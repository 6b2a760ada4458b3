"""Recognises a curve sheet: which columns hold the times and the values, and how many curves.

    Curve,Tenor,Discount factor
    ESTR,1Y,0.9662
    Euribor 6M,1Y,0.9645

Discount factors are preferred to zero rates, and those to par rates, unless `curve_type` says
otherwise. For a column headed only "rate" or "value", that option, a `type` column or a caption
decides, or the caller is asked. A `curve` column, or value columns named after indices, give
several curves. `curve_points` and `curve_quotes` then read each one.
"""

from collections import defaultdict
from functools import partial

from sabrlmm.files.markets import captions
from sabrlmm.files.markets.findings import Findings, FoundCurve
from sabrlmm.files.markets.layouts import curve_points, curve_quotes, curve_rows
from sabrlmm.files.markets.table import Table, role
from sabrlmm.files.options import CurveType
from sabrlmm.files.sheets import cells
from sabrlmm.files.sheets.sheet import Row

_KINDS: tuple[CurveType, ...] = ("discount_factors", "zero_rates", "par_rates")


def read(table: Table, findings: Findings) -> bool:
    """A column of times, and one of values. A `curve` column, or headings, may part two curves."""
    sheet = table.sheet
    wanted = [sheet.options.curve_type] if sheet.options.curve_type else []
    snapshot = _snapshot_column(table)
    times = [k for k in table.columns("maturity", "tenor", "date", "expiry") if k != snapshot]
    if not times and table.has("price"):
        times = table.columns("ticker")[:1]
    first = table.column(*wanted, *_KINDS, "value", "price")
    if (
        not times
        or first is None
        or (table.has("vol") and role(table.heading(first)) not in _KINDS)
    ):
        return False
    if table.has("expiry") and (len(times) > 1 or role(table.heading(first)) not in _KINDS):
        return False
    sheet.layout = "curve"
    values = _value_columns(table, first)
    kind = _kind(table, first)
    sheet.note(f"the curve is from the {kind.replace('_', ' ')} in {table.heading(first)!r}")
    name = table.column("curve")
    extras = curve_quotes.COLUMNS if kind == "par_rates" else ()
    checks = [table.column(each) for each in _KINDS if each != kind and len(values) == 1]
    table.use(*times, *values, name, *checks, *map(table.column, extras), may_repeat=True)
    by_name: dict[str, list[Row]] = defaultdict(list)
    for row in table.snapshot_rows(findings, snapshot):
        by_name[row.at(name).lower()].append(row)
    for label, rows in by_name.items():
        curve_rows.note_first_day(table, rows, times, findings)
        for value in values:
            if kind == "par_rates":
                body = partial(curve_quotes.body, table, rows, times, value)
            else:
                body = partial(curve_points.body, table, rows, times, value, kind, len(values) == 1)
            own = label or (
                table.heading(value) if len(values) > 1 or _is_named(table, value) else ""
            )
            findings.curves.append(
                FoundCurve(sheet=sheet, body=body, label=own, is_par=kind == "par_rates")
            )
    return True


def _snapshot_column(table: Table) -> int | None:
    """The column of dates that says which day a row is of, as against when its point matures.

    It is the one whose dates repeat.
    """
    for column in table.columns("date"):
        dates = [row.at(column) for row in table.sample(2000)]
        is_only_time = len(table.columns("maturity", "tenor", "date")) == 1
        if not is_only_time and (len(dates) == 1 or 2 * len(set(dates)) <= len(dates)):
            return column
    return None


def _is_named(table: Table, column: int) -> bool:
    heading = table.heading(column)
    return bool(captions.named_index(heading)) or "ois" in cells.words(heading)


def _value_columns(table: Table, first: int) -> list[int]:
    same = table.columns(str(role(table.heading(first))))
    if len(same) > 1 and all(_is_named(table, column) for column in same):
        return same
    for column in (k for k in same if k != first):
        headings = table.heading(column), table.heading(first)
        detail = "the columns {1!r} and {0!r} mean the same".format(*headings)
        if headings[0].lower() == headings[1].lower():
            raise table.sheet.error(f"{detail}; keep one", table.header.number)
        table.sheet.ask(detail, "ignore_columns", headings, table.header.number)
    return [first]


def _kind(table: Table, value: int) -> CurveType:
    sheet, own = table.sheet, role(table.heading(value))
    asked, said = sheet.options.curve_type, captions.first(sheet, named_kind)
    if named := next((kind for kind in _KINDS if kind == own), None):
        return named
    if asked and said and said != asked and said != "par_rates":
        detail = f"it says that it holds {said.replace('_', ' ')}, but curve_type is {asked}"
        raise sheet.error(f"{detail}; head the column with what it holds", table.header.number)
    if asked:
        return asked
    if own == "price" or (table.has("type") and said in (None, "par_rates")):
        return "par_rates"
    detail = f"the column {table.heading(value)!r} could hold zero rates or par rates"
    return said or sheet.ask(detail, "curve_type", _KINDS[1:], table.header.number)


def named_kind(text: str) -> CurveType | None:
    said = set(cells.words(text))
    if said & {"zero", "zeros", "zc"} or said >= {"spot", "curve"}:
        return "zero_rates"
    if said & {"factors", "dfs"}:
        return "discount_factors"
    return "par_rates" if said & {"par", "swaps", "irs"} else None
