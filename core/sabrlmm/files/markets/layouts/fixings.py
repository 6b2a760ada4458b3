"""Reads histories of published rates: a column for each index, or a row for each index and day.

    Date,SOFR,CMS 10Y
    2024-06-06,5.33,3.95
    2024-06-07,5.33,4.09

ORE's file of date, index and rate has no header, and nor need a file of dates and rates that is
named after its index.

Dates beside rates could also be a curve. They are fixings if a caption says "fixing", if a column
names each row's index, or if the dates start before `as_of`. With no `as_of`, they are if they are
about daily.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import takewhile
from typing import Any

from sabrlmm.files.markets import captions
from sabrlmm.files.markets.findings import ORE_RATES, Findings, FoundFixing
from sabrlmm.files.markets.table import Table, exact_role, is_remark
from sabrlmm.files.sheets import cells
from sabrlmm.files.sheets.sheet import Place, Row, Sheet

# A publisher's other columns, such as "SOFR Index" and "30-Day Average SOFR".
_NOT_A_FIXING = re.compile(
    r"percentile|volume(?!.?weighted)|compound|index(?! average)|day.?av|sofrai|at.trim|number|"
    r"submitter|status|methodology|highest|lowest"
)
_SWAP_RATE = re.compile(
    r"(?:([a-z]{3})[- ])?cms[- ]?(?:sofr[- ])?([0-9]+[my])|([0-9]+ ?[my])[a-z]* cms"
)
_OF_A_CURVE = "discount_factors", "zero_rates", "par_rates", "maturity", "expiry"


def read(table: Table, findings: Findings) -> bool:
    sheet = table.sheet
    found = _with_no_header(table) or _with_header(table)
    if found is None:
        return False
    sheet.layout = "fixings"
    for row, date, value, heading, series in found:
        with sheet.reading(row.number):
            day, number = sheet.date(date), cells.number(value)
        if number is None:
            sheet.skip(row.number, "no rate")
        else:
            findings.fixings.append(
                FoundFixing(day, number, Place(sheet, row.number), heading, **series)
            )
    return True


# A row, the texts of its date and its rate, the rate's heading, and whose fixing it is.
_Line = tuple[Row, str, str, str, dict[str, Any]]


def _series(name: str) -> dict[str, Any] | None:
    """The fields of a fixing, if `name` is a known index's or a swap rate's."""
    if match := _SWAP_RATE.fullmatch(name.lower()):
        currency = match[1] and match[1].upper()
        return {"tenor": cells.length(match[2] or match[3]), "currency": currency}
    name = re.sub(r"(?i)sofr-(?=[0-9]+m$)", "term sofr ", name)  # as ORE names Term SOFR
    index = captions.named_index(name)
    if index is None or _NOT_A_FIXING.search(name.lower().replace("index average", "")):
        return None
    if index.key is None and index.family not in ("EUR-EURIBOR", "AUD-BBSW"):
        return {"index": name[:32]}
    return {"index": index.key, "currency": index.currency}


def _named(name: str) -> dict[str, Any]:
    """Any other name may be of an index that the market defines."""
    return _series(name) or {"index": name[:32]}


def _of_sheet(sheet: Sheet) -> dict[str, Any] | None:
    return captions.first(sheet, lambda text: _series(re.sub(r"(?i)index", "", text)))


def _with_no_header(table: Table) -> Iterable[_Line] | None:
    """ORE's date, index, rate; or a date and a rate, in a file that is named after its index."""
    sheet, first = table.sheet, [cell for cell in table.header.cells if cell]
    if len(first) not in (2, 3) or not cells.is_date(first[0]) or not cells.as_number(first[-1]):
        return None
    rows = sheet.rows[table.position :]
    own = _of_sheet(sheet) if len(first) == 2 and _is_history(table, None) else None
    names = {cell for row in rows for cell in row.cells if len(first) == 3 and cell[:1].isalpha()}
    if own is None and not any(map(_series, names)):
        return None

    def lines() -> Iterator[_Line]:
        series = {name: _named(name) for name in names}
        for row in rows:
            filled = [cell for cell in row.cells if cell]
            if is_remark(row):
                sheet.skip(row.number, "a comment or a footnote")
            elif len(filled) != len(first) or (own is None and filled[1] not in series):
                raise sheet.error("each row needs a date, an index and one rate", row.number)
            else:
                yield row, filled[0], filled[-1], "" if own else ORE_RATES, own or series[filled[1]]

    return lines()


def _is_history(table: Table, column: int | None) -> bool:
    """Whether the dates are past ones, and so not a curve's. None is each row's first cell."""
    sheet = table.sheet
    rows = sheet.rows[table.position :]
    texts = [next(filter(None, row.cells)) if column is None else row.at(column) for row in rows]
    days = sorted({min(cells.dates(text).values()) for text in texts if cells.is_date(text)})
    if sheet.options.layout in ("fixings", "curve"):
        return sheet.options.layout == "fixings"
    if as_of := sheet.options.as_of:
        return bool(days) and days[0] < as_of
    return (
        not sheet.options.curve_type and len(days) > 1 and (days[-1] - days[0]).days < 2 * len(days)
    )


def _name_column(table: Table, date: int) -> int | None:
    """The column that names each row's index, if there is one."""
    for column in (*table.columns("index", "type"), *range(len(table.header.cells))):
        texts = {row.at(column) for row in table.sample(200) if cells.is_date(row.at(date))}
        is_headed_so = exact_role(table.heading(column)) == "index"
        if any(map(_series, texts)) or (is_headed_so and not any(map(cells.as_number, texts))):
            return column
    return None


def _with_header(table: Table) -> Iterable[_Line] | None:
    sheet, headings = table.sheet, table.header.cells
    date = table.column("date", "effective_date")
    # A central bank may head its first column with the title of a block of notes on each series.
    is_noted = date is None and not _series(headings[0]) and any(map(_series, headings[1:]))
    if is_noted and any(cells.is_date(row.at(0)) for row in table.sample()):
        date = 0
    if date is None or (table.column(*_OF_A_CURVE) is not None and not table.has("fixing")):
        return None
    name, tenor = _name_column(table, date), table.column("tenor")
    is_called = "fixing" in f"{sheet} {table.heading(date)}".lower() or table.has("fixing")
    if tenor is not None and not is_called:
        return None
    columns = {k: series for k, text in enumerate(headings) if (series := _series(text))}
    rate = table.column("fixing", "value")
    if rate is not None and (rate not in columns or name is not None):
        if not (is_called or name is not None or _is_history(table, date)):
            return None
        columns = {rate: _of_sheet(sheet) or {}}
    elif not columns or not (is_called or _is_history(table, date) or len(table.sample()) < 2):
        return None
    sheet.layout = "fixings"
    table.use(date, name, tenor, *columns)

    def lines() -> Iterator[_Line]:
        rows = sheet.rows[table.position + 1 :]
        notes = list(takewhile(lambda row: is_noted and not cells.is_date(row.at(0)), rows))
        said = {k: " ".join([headings[k], *(row.at(k) for row in notes)]) for k in columns}
        del sheet.rows[table.position + 1 : table.position + 1 + len(notes)]
        for row in table.rows():
            for column, series in columns.items():
                with sheet.reading(row.number):
                    if row.at(tenor):
                        series = _of_tenor(row.at(name), row.at(tenor))
                    elif row.at(name):
                        series = _named(row.at(name))
                yield row, row.at(date), row.at(column), said[column], series

    return lines()


def _of_tenor(name: str, tenor: str) -> dict[str, Any]:
    length, index = cells.as_label(cells.length(tenor)), captions.named_index(name)
    if index and not index.is_overnight:
        return _named(f"{name} {length}")
    return _named(name) if index and length == "1D" else {"tenor": length}
