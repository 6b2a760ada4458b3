"""Tables as one workbook, with a sheet for each. The same tables always give the same bytes."""

import datetime
import io
import zipfile
from collections.abc import Mapping
from typing import Any

from sabrlmm.views.tables import Row, columns_of

XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
AUTHOR = "sabrlmm"
# Excel's limits. A longer table goes on in further sheets.
_MOST_ROWS, _LONGEST_TEXT = 1_000_000, 32_000
_NEVER = datetime.datetime(2000, 1, 1)
_NARROWEST, _WIDEST, _SAMPLED_ROWS = 9, 110, 200


def workbook(tables: Mapping[str, list[Row]]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.writer.excel import ExcelWriter

    book, draft, packed = Workbook(write_only=True), io.BytesIO(), io.BytesIO()
    book.properties.creator, book.properties.created, book.properties.modified = (
        AUTHOR,
        _NEVER,
        _NEVER,
    )
    for name, rows in tables.items():
        for part, first in enumerate(range(0, len(rows), _MOST_ROWS), 1):
            _fill(
                book.create_sheet(f"{name} {part}" if first else name),
                rows[first : first + _MOST_ROWS],
            )
    # `Workbook.save` would stamp it with the time, as the archive does each of its files.
    ExcelWriter(book, zipfile.ZipFile(draft, "w")).save()
    with zipfile.ZipFile(draft) as stamped, zipfile.ZipFile(packed, "w") as archive:
        for name in stamped.namelist():
            archive.writestr(zipfile.ZipInfo(name), stamped.read(name), zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def _fill(sheet: Any, rows: list[Row]) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter

    columns = columns_of(rows)
    formats = [_format([row.get(name) for row in rows]) for name in columns]

    left, right = Alignment(horizontal="left", indent=1), Alignment(horizontal="right")
    sides = [left if any(isinstance(row.get(x), str) for row in rows) else right for x in columns]

    def cell(value: Any, number_format: str, side: Any) -> Any:
        if value is None:
            return None
        made = WriteOnlyCell(sheet, _text(value) if isinstance(value, str) else value)
        if side is left:
            made.alignment = left
        if isinstance(value, float):
            made.number_format = number_format
        elif isinstance(
            value, str
        ):  # as text, even where it starts as a formula does, and even once it is edited
            made.data_type, made.quotePrefix = "s", True
        return made

    heading = [cell(name, "", right) for name in columns]
    for place, (name, each) in enumerate(zip(columns, heading, strict=True), 1):
        values = [row.get(name) for row in rows[:_SAMPLED_ROWS]]
        shown = (f"{x:,.2f}0000" if isinstance(x, float) else str(x) for x in values)
        width = min(max(_NARROWEST, len(name) + 2, *map(len, shown)), _WIDEST)
        sheet.column_dimensions[get_column_letter(place)].width = width + 2
        each.font, each.alignment = Font(name="Calibri", bold=True), sides[place - 1]
    sheet.freeze_panes = "C2" if "id" in columns[:2] else "A2"
    sheet.append(heading)
    for row in rows:
        sheet.append(list(map(cell, map(row.get, columns), formats, sides)))


def _format(values: list[Any]) -> str:
    """Amounts are shown to the cent, and rates to a hundredth of a basis point."""
    largest = max((abs(each) for each in values if isinstance(each, float)), default=0.0)
    if any(isinstance(each, str) for each in values):  # its numbers are of all kinds
        return "[>=20]#,##0.00;[<=-20]-#,##0.00;0.000000"
    return "#,##0.00" if largest >= 20 or not largest else "0.000000"


def _text(value: str) -> str:
    """XML has no place for most characters that do not print."""
    text = (
        value
        if value.isprintable()
        else "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in value)
    )
    return text if len(text) <= _LONGEST_TEXT else f"{text[:_LONGEST_TEXT]} (and so on)"
