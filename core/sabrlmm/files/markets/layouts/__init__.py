"""Finds a sheet's layout, by trying each of its first rows as the header.

For each candidate row, `reshape` first rewrites any variant shape to a standard one. Each reader in
`_READERS` is then tried in turn, with the option `layout` first. A reader returns whether it knows
the header, and if so has added the sheet's data to the findings. Rows above the header become the
sheet's titles.
"""

from collections.abc import Callable

from sabrlmm.errors import InputError
from sabrlmm.files.markets import captions
from sabrlmm.files.markets.findings import CapTable, Findings, SwaptionTable
from sabrlmm.files.markets.layouts import caps, curves, fixings, matrices, ore, ore_keys, rows
from sabrlmm.files.markets.reshape import reshape
from sabrlmm.files.markets.table import Table
from sabrlmm.files.options import Layout
from sabrlmm.files.sheets.cells import is_comment
from sabrlmm.files.sheets.sheet import Sheet

__all__ = ["read_sheet"]

_READERS: dict[Layout, Callable[[Table, Findings], bool]] = {
    "ore": ore.read,
    "cms_spreads": rows.read_spreads,
    "caps": caps.read,
    "quote_rows": rows.read_quotes,
    "sabr_blocks": rows.read_sabr,
    "node_rows": rows.read_nodes,
    "fixings": fixings.read,
    "curve": curves.read,
    "atm_matrix": matrices.read,
}
_MOST_TITLE_ROWS = 60
_MOST_COLUMNS = 1300  # a monthly curve for a century, in one row


def read_sheet(sheet: Sheet, findings: Findings) -> None:
    """Read `sheet` from the first row that some layout knows as its header."""
    try:
        _read(sheet, findings)
    except InputError:
        sheet.require_values()  # the likelier cause
        raise
    if sheet.layout:
        sheet.require_values()
        _drop_what_is_not_vols(sheet, findings)


def _read(sheet: Sheet, findings: Findings) -> None:
    for position in range(_MOST_TITLE_ROWS):
        if position >= len(sheet.rows):  # which reshaping may have made fewer
            return
        table = Table(sheet, position)
        with sheet.reading(table.header.number):
            if _is_read(table, findings):
                for title in sheet.rows[:position]:
                    sheet.skip(title.number, "above the header")
                return
        sheet.titles.append(" ".join(filter(None, table.header.cells))[:300])


def _is_read(table: Table, findings: Findings) -> bool:
    if any(table.header.cells[_MOST_COLUMNS:]):
        return False
    below = table.sheet.rows[table.position + 1 :][:_MOST_TITLE_ROWS]
    if is_comment(table.header.cells[0]) and any(ore_keys.KEY.fullmatch(x.at(1)) for x in below):
        return False
    reshape(table)
    first = sorted(_READERS, key=lambda layout: layout != table.sheet.options.layout)
    return any(_READERS[layout](table, findings) for layout in first)


def _drop_what_is_not_vols(sheet: Sheet, findings: Findings) -> None:
    """Drop tables that look like vols, but that a caption calls forwards, prices or the like."""

    def is_kept(table: SwaptionTable | CapTable) -> bool:
        if table.sheet is not sheet or sheet.layout == "ore":
            return True
        why = captions.not_vols(sheet, table.heading)
        product = captions.first(sheet, captions.named_product, table.heading)
        if isinstance(table, SwaptionTable) and product == "caps":
            why = "it is named for caps, but is laid out as swaptions are; caps go by strike"
        if why:
            sheet.warn("sheet_not_read", why)
            sheet.why_not_read = why
        return not why

    findings.tables = list(filter(is_kept, findings.tables))
    findings.caps = list(filter(is_kept, findings.caps))
    if sheet.why_not_read and sheet not in findings.sheets():
        sheet.layout = None
