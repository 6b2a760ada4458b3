"""The layouts that a sheet may have. Each reader returns whether the header was its own."""

from collections.abc import Callable

from sabrlmm_service.importers.findings import Findings
from sabrlmm_service.importers.layouts import curves, matrices, ore, rows
from sabrlmm_service.importers.sheet import Sheet
from sabrlmm_service.importers.table import Table

__all__ = ["read_sheet"]

_READERS: tuple[Callable[[Table, Findings], bool], ...] = (
    ore.read,
    rows.read_spreads,
    rows.read_quotes,
    rows.read_sabr,
    rows.read_nodes,
    curves.read_fixings,
    curves.read_curve,
    matrices.read,
)
_MOST_TITLE_ROWS = 60
_MOST_COLUMNS = 250


def read_sheet(sheet: Sheet, findings: Findings) -> None:
    """Read `sheet` from the first row that some layout knows as its header."""
    for position, row in enumerate(sheet.rows[:_MOST_TITLE_ROWS]):
        if not any(row.cells[_MOST_COLUMNS:]) and any(
            read(Table(sheet, position), findings) for read in _READERS
        ):
            for title in sheet.rows[:position]:
                sheet.skip(title.number, "above the header")
            return
        sheet.titles.append(" ".join(filter(None, row.cells[:_MOST_COLUMNS])))
    if sheet.rows:
        sheet.warn("sheet_not_read", "no layout fits this sheet, so it was not read")
