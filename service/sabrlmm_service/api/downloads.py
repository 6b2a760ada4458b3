"""Results and fit reports for spreadsheets: a table as CSV, or all of them as a workbook."""

import csv
import io
import re
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Annotated, Any, Literal

from fastapi import Depends, Query, Request, Response
from pydantic import BaseModel

from sabrlmm.engine import measures_for, table_names, tables_of
from sabrlmm.errors import InputError
from sabrlmm.views import XLSX, fit_rows, table_of, workbook
from sabrlmm_service.schemas.prices import OPTIONS

Record = Mapping[str, Any]

CSV_REPLY: dict[int | str, dict[str, Any]] = {
    200: {"content": {"text/csv": {"schema": {"type": "string"}}}}
}
"""Add to the `responses` of a route that can answer in CSV."""
RESULT_REPLY = {
    200: {"content": CSV_REPLY[200]["content"] | {XLSX: {"schema": {"type": "string"}}}}
}
# In place of a table's name: all of them.
_WORKBOOK = "workbook"

# A spreadsheet runs a cell that starts with one of these. Where its list separator is a semicolon
# or a tab, a cell can start in the middle of our text.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]{0,200}[-=+@\uff0d\uff1d\uff0b\uff20])")


_MEASURES = measures_for(simulated=True)
Table: Any = Literal[table_names()]
_Format = Annotated[
    Literal["json", "csv"] | None,
    Query(alias="format", description="`csv` downloads a table, as `Accept: text/csv` does."),
]


async def _wants_csv(request: Request, chosen: _Format = None) -> bool:
    if chosen:
        return chosen == "csv"
    return request.headers.get("accept", "").lower().startswith("text/csv")


async def _csv_table(
    request: Request,
    chosen: Annotated[
        Literal["json", "csv", "xlsx"] | None,
        Query(
            alias="format",
            description="`csv` downloads a table, as `Accept: text/csv` does, and `xlsx` all.",
        ),
    ] = None,
    table: Annotated[
        Table,
        Query(
            description="The CSV's table: a row a trade, or what that option of the request added."
        ),
    ] = "results",
) -> str | None:
    if chosen == "xlsx":
        return _WORKBOOK
    return table if await _wants_csv(request, chosen) else None


WantsCsv = Annotated[bool, Depends(_wants_csv)]
Download = Annotated[str | None, Depends(_csv_table)]


def results_file(result: Any, table: str, about: Record) -> Response:
    if result is None:
        raise InputError("there are no results to download; see the job as JSON", "format")
    if table == _WORKBOOK:
        headers = {"Content-Disposition": 'attachment; filename="result.xlsx"'}
        return Response(workbook(tables_of(result, about)), media_type=XLSX, headers=headers)
    if not (rows := list(table_of(result, table))):
        option = next((fields(m)[0].name for m in _MEASURES if table in m.tables()), table)
        option = table if table in OPTIONS else {"groups": "group_by"}.get(table, option)
        raise InputError(f"there are none to download; ask for them with `{option}`", "table")
    return _download(table, rows)


def fit_csv(fit: BaseModel | None) -> Response:
    if fit is None:
        raise InputError("a model made from `parameters` has no fit to download", "format")
    return _download("fit", fit_rows(fit))


def to_csv(rows: Iterable[Record]) -> str:
    """Numbers stay numbers, and an apostrophe keeps any text from being run as a formula."""
    rows = list(rows)
    buffer = io.StringIO()
    writer = csv.DictWriter(buffer, list(dict.fromkeys(name for row in rows for name in row)))
    writer.writeheader()
    for row in rows:
        writer.writerow(
            {k: _FORMULA.sub(r"\1'", v) if isinstance(v, str) else v for k, v in row.items()}
        )
    return buffer.getvalue()


def _download(name: str, rows: Iterable[Record]) -> Response:
    text = to_csv(rows)
    # Excel needs the byte-order mark to read UTF-8; other readers are spared it where they can be.
    data = text.encode("ascii" if text.isascii() else "utf-8-sig", errors="replace")
    headers = {"Content-Disposition": f'attachment; filename="{name}.csv"'}
    return Response(data, media_type="text/csv", headers=headers)
