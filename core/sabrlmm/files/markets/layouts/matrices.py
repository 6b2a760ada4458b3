"""Reads expiry-by-tenor matrices: of vols at one strike offset, or of one SABR parameter.

    Expiry/Tenor,1Y,5Y,10Y
    1M,78,101,97
    1Y,112,106,100

`blocks` splits a sheet into such matrices. They are SABR parameters if any is named alpha, beta,
rho or nu. Otherwise each holds vols, at the offset that a column or a caption gives, or else at the
money.

The corner cell, or else `matrix_rows`, says which axis has the expiries. Failing those it is the
rows, with a warning, unless the columns start shorter; then the caller is asked.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from sabrlmm.dates.times import nominal_years
from sabrlmm.files.markets import captions, units
from sabrlmm.files.markets.findings import Findings, Node, SwaptionTable, Vol
from sabrlmm.files.markets.layouts import by_strike
from sabrlmm.files.markets.layouts.blocks import Block, axes, blocks, header_in, is_time
from sabrlmm.files.markets.layouts.rows import are_absolute, with_units
from sabrlmm.files.markets.table import Table, in_snapshot, role
from sabrlmm.files.options import TimeUnits
from sabrlmm.files.sheets import cells
from sabrlmm.files.sheets.cells import Number
from sabrlmm.files.sheets.sheet import Place, Row, Sheet


class _Entry(NamedTuple):
    node: Node
    value: Number
    row: Row


def read(table: Table, findings: Findings) -> bool:
    sheet, header = table.sheet, header_in(table.header)
    below = sheet.rows[table.position + 1 : table.position + 4]
    if header is None or not any(is_time(row.at(header.side)) for row in below):
        return False
    found = [block for block in blocks(table, header, findings) if block.rows]
    found = _of_the_day(sheet, found, findings)
    of_tenors = []
    for block in found:
        if by_strike.has_strikes(sheet, block):
            by_strike.read(sheet, block, findings)
        elif entries := list(_entries(sheet, block)):
            of_tenors.append((block, entries))
    names = {role(block.name) for block, _ in of_tenors}
    is_sabr = bool(names & {"alpha", "beta", "rho", "nu"}) or names <= {"forward", "shift"}
    for block, entries in of_tenors:
        name = "atm_vol" if role(block.name) in (None, "vol") else str(role(block.name))
        if is_sabr:
            sheet.layout = "sabr_blocks"
            if name == "atm_vol" and block.name not in sheet.titles:
                sheet.titles.append(block.name)
            for node, value, row in entries:
                findings.sabr.add(
                    (name, node), with_units(value, block.name), Place(sheet, row.number)
                )
        elif name == "atm_vol":
            _add_vols(table, block, entries, findings)
        else:
            sheet.note(f"the block {block.name!r} holds no vols, and was not read")
    return sheet.layout is not None


def _of_the_day(sheet: Sheet, found: list[Block], findings: Findings) -> list[Block]:
    """Where blocks have different dates in their titles, only those of `as_of`."""
    titles = [block.title or " ".join(sheet.titles[-1:]) for block in found]
    days = [cells.date_in(title)[0] for title in titles]
    if len({min(each) for each in days if each}) < 2:
        return found
    as_of = sheet.options.as_of
    if as_of and not any(as_of in each for each in days):
        raise sheet.question(f"it has no {as_of}", "as_of", sorted(set().union(*days))[-10:])
    written = [str(as_of if as_of in each else min(each, default="")) for each in days]
    return [
        b
        for b, day in zip(found, written, strict=True)
        if in_snapshot(sheet, b.rows[0], day, "", findings)
    ]


def _add_vols(table: Table, block: Block, entries: list[_Entry], findings: Findings) -> None:
    sheet, column = table.sheet, table.column("offset", "strike")
    if column is None or column == block.header.side:
        offsets = [_offset(sheet, block)] * len(entries)
    else:
        numbers = [cells.offset(entry.row.at(column)) for entry in entries]
        for entry in (e for e, number in zip(entries, numbers, strict=True) if number is None):
            raise sheet.error(
                f"{entry.row.at(column)[:40]!r} is not an offset, nor ATM", entry.row.number
            )
        unit = units.settle_strikes(sheet, filter(None, numbers), table.heading(column))
        offsets = [number.decimal(unit) for number in numbers if number]
        if are_absolute(sheet, offsets, table.heading(column)):
            raise sheet.error("a matrix holds one offset from the forward, and not one strike")
    vols = [
        Vol(node, x, value, row.number)
        for (node, value, row), x in zip(entries, offsets, strict=True)
    ]
    sheet.layout = (
        "offset_matrix" if any(offsets) or sheet.layout == "offset_matrix" else "atm_matrix"
    )
    findings.tables.append(SwaptionTable(sheet=sheet, vols=vols, heading=block.caption))


def _offset(sheet: Sheet, block: Block) -> float:
    """A block's strike offset, from its captions or its sheet's name; 0 if they give none."""
    own = block.title, block.header.corner
    # Of two titles, "ATM" may be only a part of the cube's name.
    titles = [title for title in sheet.titles if captions.named_offset(title)]
    offset = sheet.offset
    if titles or offset is None or any(captions.named_offset(text) is not None for text in own):
        offset = captions.agreed(
            replace(sheet, titles=titles or sheet.titles), captions.named_offset, *own
        )
    if offset:
        sheet.note(f"{'a block' if block.title else 'it'} holds the offset of {1e4 * offset:+g} bp")
    elif offset is None and re.search(
        r"(?<![0-9.])(25|50|75|[1-4][05]0)$|otm|wing",
        (sheet.name or captions.file_name(sheet)).lower(),
    ):
        raise sheet.error("its name hints at a strike; say which, as in cube_minus100 or cube_atm")
    return offset or 0.0


def _time_units(sheet: Sheet, block: Block) -> tuple[TimeUnits, TimeUnits]:
    """The units of the rows' times and of the columns'. In "Expiry/Tenor (months)", both are
    months."""
    header = block.header
    side, _, top = header.row.at(header.side).replace("\\", "/").partition("/")
    sides = [row.at(header.side) for row in block.rows]
    top_heading = top or (side if len(axes(side)) != 1 else "")
    across = units.settle_times(sheet, header.tops.values(), top_heading)
    return units.settle_times(sheet, sides, side, top), across


def _entries(sheet: Sheet, block: Block) -> Iterator[_Entry]:
    header, (down, across) = block.header, _time_units(sheet, block)
    with sheet.reading(header.row.number):
        tops = {k: cells.as_label(cells.length(text, across)) for k, text in header.tops.items()}
    sides = []
    for row in block.rows:
        with sheet.reading(row.number):
            sides.append(cells.as_label(sheet.time(row.at(header.side), down)))
    transposed = _rows_are_tenors(sheet, block, _shortest(sides), _shortest([*tops.values()]))
    for row, side in zip(block.rows, sides, strict=True):
        for column, top in tops.items():
            with sheet.reading(row.number):
                value = cells.number(row.at(column))
            sheet.holes += value is None
            if value is not None:
                yield _Entry((top, side) if transposed else (side, top), value, row)


def _shortest(times: list[float | str]) -> float:
    lengths = (time for time in times if not isinstance(time, str) or not cells.is_date(time))
    return min(map(nominal_years, lengths), default=0.0)


def _rows_are_tenors(sheet: Sheet, block: Block, down: float, across: float) -> bool:
    """`down` and `across` are the shortest times on each axis."""
    named = axes(block.header.row.at(block.header.side))
    is_said = len(named) == 2 or named == ["expiry"]
    if is_said or sheet.options.matrix_rows:
        return (named[0] if is_said else sheet.options.matrix_rows) == "tenor"
    # Option expiries start shorter than swap tenors. One word in the corner may name either axis.
    if down < across or (down == across and not named):
        sheet.warn("assumed", "the rows were taken as expiries; set matrix_rows if they are tenors")
        return False
    if named == ["tenor"] and down > across:
        sheet.note("the rows are tenors, and the columns expiries")
        return True
    detail, row = "the rows could be expiries or tenors", block.header.row.number
    return sheet.ask(detail, "matrix_rows", ("expiry", "tenor"), row) == "tenor"
