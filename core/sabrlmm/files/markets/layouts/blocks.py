"""Splits a sheet into *blocks*: one matrix, or a stack of them, each with times down its side.

    ATM,1Y,5Y
    1Y,95,92
    ATM+50bp,1Y,5Y
    1Y,99,95

A block is named in a title above it, in its corner or in a column of its own. A new one starts at
each new header row, at a title that gives a strike offset, and where the name of the SABR parameter
changes. `matrices` and `by_strike` read the blocks.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from sabrlmm.dates.times import nominal_years
from sabrlmm.files.markets.findings import Findings
from sabrlmm.files.markets.layouts.rows import SABR_FIELDS
from sabrlmm.files.markets.table import (
    Table,
    check_width,
    in_snapshot,
    is_remark,
    report_unread,
    role,
)
from sabrlmm.files.sheets import cells
from sabrlmm.files.sheets.sheet import Row, Sheet

_LARGEST_NUMBER = 1500


class Header(NamedTuple):
    """`side` is the column of the rows' own labels, and `tops` has the other columns' labels."""

    row: Row
    side: int
    tops: dict[int, str]

    @property
    def corner(self) -> str:
        return " ".join(
            cell for k, cell in enumerate(self.row.cells) if cell and k not in self.tops
        )


@dataclass
class Block:
    """One matrix. `title` is the text above it, for any but the first block of a sheet.

    `name` is the SABR parameter or the vols that it says it holds, or empty.
    """

    header: Header
    title: str
    name: str
    rows: list[Row] = field(default_factory=list)

    @property
    def caption(self) -> str:
        return ", ".join(filter(None, (self.name, self.title, self.header.corner)))


def axes(heading: str) -> list[str]:
    """Which of expiry and tenor a corner cell names, in order."""
    roles = [role(heading)] if role(heading) else map(role, cells.words(heading))
    return list(dict.fromkeys(each for each in roles if each in ("expiry", "tenor")))


def is_time(text: str) -> bool:
    return cells.is_length(text) or cells.is_date(text) or bool(cells.as_number(text))


def header_in(row: Row) -> Header | None:
    """The row as a header, if it has tenors or strikes, and a column for the expiries."""
    if row.cells[0].startswith("#") or any(map(cells.is_date, row.cells)):
        return None
    tops = {k: cell for k, cell in enumerate(row.cells) if cells.is_length(cell)}
    if all(map(cells.as_number, tops.values())):
        tops = {
            k: cell
            for k, cell in enumerate(row.cells)
            if cells.offset(cell) or role(cell) == "atm_vol"
        }
        numbers = [float(n.value) for n in map(cells.as_number, tops.values()) if n]
    else:
        has_numbers = any(map(cells.as_number, tops.values()))
        numbers = [nominal_years(cells.length(cell)) for cell in tops.values() if has_numbers]
    # Bare numbers could be a row of data, so they must be in order.
    if (
        len(tops) < 2
        or numbers != sorted(set(numbers))
        or max(numbers, default=0) > _LARGEST_NUMBER
    ):
        return None
    named = [k for k, cell in enumerate(row.cells) if axes(cell) or role(cell) == "maturity"]
    side = named[-1] if named else min(tops) - 1
    return Header(row, side, tops) if side >= 0 and len(named) < 2 else None


def _parameter(text: str) -> str:
    """`text`, if it names a SABR parameter or the ATM vols."""
    name = text.lower().removeprefix("sabr").strip(" :_")
    return name if role(name) in (*SABR_FIELDS, "vol") else ""


def blocks(table: Table, header: Header, findings: Findings) -> Iterator[Block]:
    sheet = table.sheet
    names = [*header.row.cells, *sheet.titles[-1:], sheet.name or ""]
    named = [text for k, text in enumerate(names) if k not in header.tops]
    block = Block(header, "", next(filter(None, map(_parameter, named)), ""))
    date, currency, offset = (
        table.column(*x) for x in (["date"], ["currency"], ["offset", "strike"])
    )
    others = {*range(len(header.row.cells))} - {header.side, date, currency, *header.tops}
    first = sheet.rows[table.position + 1]
    column = next((k for k in sorted(others) if _parameter(first.at(k))), table.column("type"))
    report_unread(sheet, table.position, sorted(others - {column, offset}))
    remarks: list[str] = []
    for row in sheet.rows[table.position + 1 :]:
        filled = [cell for cell in row.cells if cell]
        is_data = is_time(row.at(block.header.side)) and len(filled) > 1
        if not is_data and (again := header_in(row)):
            yield block
            own = next(
                filter(None, map(_parameter, (*again.corner.split(", "), *remarks[::-1]))), ""
            )
            title = ", ".join(remarks) or (
                block.title if again.corner == block.header.corner else ""
            )
            block, remarks = Block(again, title, own or ("" if remarks else block.name)), []
        elif is_remark(row) or (len(filled) == 1 and cells.offset(filled[0])):
            sheet.skip(row.number, "a title, a comment or a footnote")
            remarks.append(" ".join(filled))
        elif in_snapshot(sheet, row, row.at(date), row.at(currency), findings):
            check_width(sheet, row, block.header.row)
            name = _named_block(sheet, row, row.at(column)) or next(
                filter(None, map(_parameter, remarks)), block.name
            )
            # A title between rows, with no new header, starts a block if it gives an offset.
            title = next(
                (x for x in remarks[::-1] if cells.offset(x) or "atm" in x.lower()), block.title
            )
            if (name, title) != (block.name, block.title):
                yield block
                block = Block(block.header, title, name)
            block.rows.append(row)
            remarks = []
    yield block


def _named_block(sheet: Sheet, row: Row, text: str) -> str:
    if text and not _parameter(text):
        known = "Forward, Normal_ATM_vol, Shift, Alpha, Beta, Rho or Nu"
        raise sheet.error(f"{text[:40]!r} is not a block; use {known}", row.number)
    return _parameter(text)
