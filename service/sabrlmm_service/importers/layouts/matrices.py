"""Expiry-by-tenor matrices: one of ATM vols, or a stack with a block for each SABR parameter.

A block is named in a column of its own, in a row above it, in its corner or by its sheet.
"""

from collections.abc import Iterator
from typing import NamedTuple

from sabrlmm.dates.times import nominal_years
from sabrlmm_service.importers import cells
from sabrlmm_service.importers.cells import Number
from sabrlmm_service.importers.findings import Findings, Vol, VolTable
from sabrlmm_service.importers.layouts.rows import SABR_FIELDS, with_units
from sabrlmm_service.importers.sheet import Place, Row, Sheet
from sabrlmm_service.importers.table import (
    Table,
    check_width,
    in_snapshot,
    is_remark,
    report_unread,
    role,
)


class _Header(NamedTuple):
    row: Row
    side: int  # the column of the rows' own labels
    labels: dict[int, float | str]

    def corner(self) -> list[str]:
        return [cell for k, cell in enumerate(self.row.cells) if k not in self.labels]


class _Entry(NamedTuple):
    block: str
    side: float | str
    top: float | str
    value: Number
    row: int


def _axes(heading: str) -> list[str]:
    """Which of expiry and tenor a corner cell names, in order."""
    roles = [role(heading)] if role(heading) else map(role, cells.words(heading))
    return list(dict.fromkeys(each for each in roles if each in ("expiry", "tenor")))


def _header(row: Row) -> _Header | None:
    """A row of tenors, with a column beside them for the expiries."""
    texts = {k: cell for k, cell in enumerate(row.cells) if cells.is_length(cell)}
    if len(texts) < 2 or row.cells[0].startswith("#") or any(map(cells.is_date, row.cells)):
        return None
    labels = {k: cells.as_label(cells.length(cell)) for k, cell in texts.items()}
    if any(map(cells.as_number, texts.values())):
        # Bare numbers could be a row of data, so they must be in order and whole months.
        years = [nominal_years(label) for label in labels.values()]
        if years != sorted(set(years)) or not all(isinstance(k, str) for k in labels.values()):
            return None
    named = [k for k, cell in enumerate(row.cells) if _axes(cell)]
    side = named[-1] if named else min(labels) - 1
    return _Header(row, side, labels) if side >= 0 and len(named) < 2 else None


def _shortest(times: set[float | str]) -> float:
    return min((nominal_years(time) for time in times if cells.is_length(str(time))), default=0.0)


def _block_name(text: str) -> str:
    """`text`, if it names a parameter or the ATM vols."""
    name = text.lower().removeprefix("sabr").strip(" :_")
    return name if role(name) in (*SABR_FIELDS, "vol") else ""


def read(table: Table, findings: Findings) -> bool:
    sheet, header = table.sheet, _header(table.header)
    below = sheet.rows[table.position + 1 : table.position + 4]
    if header is None or not any(_is_time(row.at(header.side)) for row in below):
        return False
    entries = list(_entries(table, header, findings))
    if not entries:
        return False
    transposed = _rows_are_tenors(sheet, header, entries)
    is_sabr = any(role(entry.block) in ("alpha", "beta", "rho", "nu") for entry in entries)
    is_sabr |= all(role(entry.block) in ("forward", "shift") for entry in entries)
    sheet.layout = "sabr_blocks" if is_sabr else "atm_matrix"
    tables: dict[str, list[Vol]] = {}
    for block, side, top, value, row in entries:
        node = (top, side) if transposed else (side, top)
        name = "atm_vol" if role(block) in (None, "vol") else str(role(block))
        if is_sabr:
            if name == "atm_vol" and block not in sheet.titles:
                sheet.titles.insert(0, block)
            findings.sabr.add((name, node), with_units(value, block), Place(sheet, row))
        elif name == "atm_vol":
            tables.setdefault(block, []).append(Vol(node, 0.0, value, row))
        else:
            sheet.note(f"the block {block!r} was not read")
    corner = " ".join(header.corner())
    findings.tables += [
        VolTable(sheet=sheet, vols=vols, heading=block or corner) for block, vols in tables.items()
    ]
    return True


def _is_time(text: str) -> bool:
    return cells.is_length(text) or cells.is_date(text)


def _entries(table: Table, header: _Header, findings: Findings) -> Iterator[_Entry]:
    sheet = table.sheet
    names = [*header.corner(), *sheet.titles[-1:], sheet.name or ""]
    block = next(filter(None, map(_block_name, names)), "")
    date, currency = table.column("date"), table.column("currency")
    others = {*range(len(header.row.cells))} - {header.side, date, currency, *header.labels}
    first = sheet.rows[table.position + 1]
    name_column = next(
        (k for k in sorted(others) if _block_name(first.at(k))), table.column("type")
    )
    report_unread(sheet, table.position, sorted(others - {name_column}))
    for row in sheet.rows[table.position + 1 :]:
        filled = [cell for cell in row.cells if cell]
        if len(filled) == 1 and _block_name(filled[0]):
            block = _block_name(filled[0])
        elif not _is_time(row.at(header.side)) and (again := _header(row)):
            header = again
            block = next(filter(None, map(_block_name, header.corner())), block)
        elif is_remark(row):
            sheet.skip(row.number, "a comment or a footnote")
        elif in_snapshot(sheet, row, row.at(date), row.at(currency), findings):
            check_width(sheet, row, header.row)
            block = _named_block(sheet, row, row.at(name_column)) or block
            with sheet.reading(row.number):
                side = cells.as_label(sheet.time(row.at(header.side)))
                values = {top: cells.number(row.at(top)) for top in header.labels}
            for top, value in values.items():
                if value is None:
                    sheet.holes += 1
                else:
                    yield _Entry(block, side, header.labels[top], value, row.number)


def _named_block(sheet: Sheet, row: Row, text: str) -> str:
    if text and not _block_name(text):
        known = "Forward, Normal_ATM_vol, Shift, Alpha, Beta, Rho or Nu"
        raise sheet.error(f"{text[:40]!r} is not a block; use {known}", row.number)
    return _block_name(text)


def _rows_are_tenors(sheet: Sheet, header: _Header, entries: list[_Entry]) -> bool:
    if sheet.options.matrix_rows:
        return sheet.options.matrix_rows == "tenor"
    axes = _axes(header.row.at(header.side))
    # Option expiries start shorter than swap tenors. One word in the corner may name either axis.
    down = _shortest({entry.side for entry in entries})
    across = _shortest({entry.top for entry in entries})
    if len(axes) == 2 or axes == ["expiry"]:
        return axes[0] == "tenor"
    if down < across or (down == across and not axes):
        sheet.warn("assumed", "the rows were taken as expiries; set matrix_rows if they are tenors")
        return False
    if axes == ["tenor"] and down > across:
        sheet.note("the rows are tenors, and the columns expiries")
        return True
    raise sheet.error(
        "the rows could be expiries or tenors; set matrix_rows, or put expiry/tenor in the corner",
        header.row.number,
    )
