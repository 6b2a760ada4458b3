"""Splits the lines of an ORE market file, and their keys.

    2016-02-05 SWAPTION/RATE_NVOL/EUR/5Y/10Y/ATM 0.0081

has the kind SWAPTION/RATE_NVOL, the currency EUR, no name, and the terms 5Y, 10Y and ATM. A curve's
or a cube's name, where there is one, follows the currency. Other kinds than those listed here are
skipped, and reported.
"""

import re
from typing import NamedTuple

from sabrlmm.files.markets.table import Table, is_remark
from sabrlmm.files.options import VolType
from sabrlmm.files.sheets import cells
from sabrlmm.files.sheets.cells import Number
from sabrlmm.files.sheets.sheet import Place, Row

KEY = re.compile(r"[A-Z_]+ ?/ ?[A-Z_]+ ?/.+", re.IGNORECASE)
# In order of preference.
VOL_TYPES: dict[str, VolType] = {
    "RATE_NVOL": "normal",
    "RATE_SLNVOL": "lognormal",
    "RATE_LNVOL": "lognormal",
}
INSTRUMENTS = {"MM/RATE", "FRA/RATE", "IR_SWAP/RATE", "OI_FUTURE/PRICE", "MM_FUTURE/PRICE"}
POINTS = {"ZERO/RATE", "DISCOUNT/RATE"}
BASIS, CORRELATION = "BASIS_SWAP/BASIS_SPREAD", "CORRELATION/RATE"
_OPTIONS = {
    f"{kind}/{quote}" for kind in ("SWAPTION", "CAPFLOOR") for quote in (*VOL_TYPES, "SHIFT")
}
_SWAP_RATE = re.compile(r"([A-Z]{3})-CMS-(?:[A-Z]+-)?([0-9]+[MY])")


class OreLine(NamedTuple):
    """One line with its key split, and its date and value still text."""

    row: Row
    date: str
    kind: str
    currency: str
    name: str
    terms: list[str]
    value: str


class OreQuote(NamedTuple):
    """A line of the wanted day and currency, with its value parsed."""

    kind: str
    name: str
    terms: list[str]
    value: Number
    place: Place

    def term(self, position: int) -> str:
        if position >= len(self.terms):
            raise self.place.error(f"the key of this {self.kind} quote is cut short")
        return self.terms[position]

    def length(self, position: int) -> float | str:
        with self.place.sheet.reading(self.place.row):
            return cells.as_label(cells.length(self.term(position)))

    def skip(self, reason: str) -> None:
        self.place.sheet.skip(self.place.row, reason)


def lines(table: Table) -> list[OreLine]:
    """The file's lines of the kinds that are read."""
    sheet, found = table.sheet, []
    unread: dict[tuple[str, str], tuple[Row, str]] = {}
    for row in sheet.rows[table.position :]:
        filled = [cell for cell in row.cells if cell]
        comment = filled[0].startswith("#")
        if comment or (not any(map(KEY.fullmatch, filled)) and is_remark(row)):
            sheet.skip(row.number, "a comment or a footnote")
            continue
        filled = filled[: next((k for k, c in enumerate(filled) if k > 2 and c[0] == "#"), None)]
        if len(filled) == 1 or (len(filled) == 2 and " " in filled[0]):  # spaces among commas
            filled = " ".join(filled).replace(",", " ").split()
        if len(filled) not in (2, 3) or not KEY.fullmatch(filled[1]):
            raise sheet.error("each row needs a date, a key and one value", row.number)
        parts, value = [part.strip() for part in filled[1].upper().split("/")], "".join(filled[2:])
        kind = "/".join(parts[:2])
        if split := _split(kind, parts[2:]):
            found.append(OreLine(row, filled[0], kind, *split, value))
            continue
        sheet.skip(row.number, f"{kind[:40]} quotes are not used")
        earlier, other = unread.setdefault((filled[0], "/".join(parts)), (row, value))
        if cells.as_number(other) != cells.as_number(value):
            rows = f"rows {earlier.number} and {row.number}"
            sheet.note(
                f"{filled[1][:80]}, which is not used, is repeated with two values in {rows}"
            )
    return found


def _split(kind: str, rest: list[str]) -> tuple[str, str, list[str]] | None:
    """The currency, the name and the terms."""
    if kind == BASIS:
        return (rest[2], "", [*rest[:2], rest[3]]) if len(rest) == 4 else None
    if kind == CORRELATION:
        first, second = (_SWAP_RATE.fullmatch(each) for each in [*rest, ""][:2])
        if first and second and first[1] == second[1]:
            return first[1], "", [first[2], second[2], *rest[2:]]
        return None
    if kind not in INSTRUMENTS | POINTS | _OPTIONS:
        return None
    named = len(rest) > 1 and (kind in POINTS or not rest[1][:1].isdigit())
    return (rest[0], rest[1], rest[2:]) if named else (rest[0], "", rest[1:])
