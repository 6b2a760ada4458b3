"""Splits a sheet that holds a curve beside or under a table of vols, into a sheet for each.

    Expiry,1Y,5Y,10Y,,Tenor,Zero rate
    1M,78,101,97,,1Y,5.05
    1Y,112,106,100,,10Y,4.02

It cuts between columns first, and then between rows, and only where each side has a header of its
own. A stack of vol matrices is left whole, for `layouts.blocks`.
"""

from itertools import pairwise

from sabrlmm.files.markets.table import role
from sabrlmm.files.sheets import cells
from sabrlmm.files.sheets.sheet import Row, Sheet

_TIMES = {"tenor", "maturity", "date"}
_OF_A_CURVE = {"discount_factors", "zero_rates", "par_rates"}


def regions(sheet: Sheet) -> list[Sheet]:
    parts = [part for side in _beside(sheet.rows) for part in _under(side)]
    if len(parts) < 2:
        return [sheet]
    return [sheet.part(rows) for rows in parts]


def _heads(texts: list[str]) -> str | None:
    """Whether a row of these cells would head a "curve" or "vols", or None for neither."""
    filled = list(filter(None, texts))
    if len(filled) < 2 or (cells.as_number(filled[-1]) and not filled[0][:1].isalpha()):
        return None
    roles = set(map(role, filled[:20]))
    if roles & _OF_A_CURVE or ("value" in roles and roles & _TIMES and "expiry" not in roles):
        return "curve"
    are_tenors = all(cells.is_length(text) and not cells.as_number(text) for text in filled[1:6])
    return "vols" if "expiry" in roles or (are_tenors and len(filled) > 2) else None


def _beside(rows: list[Row]) -> list[list[Row]]:
    """The tables side by side: cut at an empty column, or where tenors meet a curve's header."""
    top = rows[:60]
    for cut in range(2, min(max(len(row.cells) for row in top), 200) - 1):
        is_gap = not any(row.at(cut) for row in rows)
        starts = any(
            role(row.at(cut)) in _TIMES and cells.is_length(row.at(cut - 1)) for row in top
        )
        if is_gap or starts:
            sides = [
                [Row(row.number, row.cells[part]) for row in rows if any(row.cells[part])]
                for part in (slice(cut), slice(cut, None))
            ]
            if all(any(_heads(row.cells) for row in side[:60]) for side in sides) and any(
                _heads(row.cells) == "curve" and _TIMES & set(map(role, row.cells))
                for side in sides
                for row in side[:60]
            ):
                return [sides[0], *_beside(sides[1])]
    return [rows]


def _under(rows: list[Row]) -> list[list[Row]]:
    """The tables one above another: cut where the kind of header changes, above the new one's
    titles."""
    headers = [(k, kind) for k, row in enumerate(rows) if (kind := _heads(row.cells))]
    cuts = [0]
    for (above, before), (place, kind) in pairwise(headers):
        while place > above + 1 and sum(map(bool, rows[place - 1].cells)) == 1:
            place -= 1
        cuts += [place] if kind != before and place > above + 1 else []
    return [rows[start:end] for start, end in pairwise([*cuts, len(rows)])]
