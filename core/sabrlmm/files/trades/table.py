"""Reads a table of trades: a row for each, and a column for each term.

    id,type,side,notional,start,maturity,strike
    a,swap,payer,10m,0D,10Y,4.1%
    b,swap,receiver,5m,1Y,5Y,3.9%

The header is the first row with a cell `type`. Headings are the terms' own names, with dots for
their parts, as in `coupon.type` or `legs.0.side`. A desk's usual columns, such as book and trader,
are left out with a warning. Any other column is a question, since it could change a value.
"""

import re
from collections.abc import Iterator
from difflib import get_close_matches
from typing import Any, NamedTuple

from sabrlmm.errors import InputError
from sabrlmm.files.markets.captions import named_units
from sabrlmm.files.options import Units
from sabrlmm.files.sheets.sheet import Row, Sheet
from sabrlmm.files.trades.cell import Cell, spelled
from sabrlmm.files.trades.ore_portfolio import Skipped
from sabrlmm.files.trades.terms import all_names, trade_from
from sabrlmm.products import Trade

_DEEPEST_COLUMN = 8
_MOST_FAULTS = 10
_ALIASES = {"trade_id": "id", "tradeid": "id", "trade_type": "type", "tradetype": "type"}
_ALIASES["ccy"] = "currency"
_MULTIPLES = {"k": 3, "000s": 3, "thousands": 3, "m": 6, "mm": 6, "mn": 6, "millions": 6, "bn": 9}
# A desk's usual columns, which change no value. Any word of these may go with them.
_HARMLESS = {
    "book", "trader", "counterparty", "cpty", "desk", "portfolio", "folder", "strategy", "client",
    "comment", "comments", "note", "notes", "description", "ref", "reference", "isin", "uti",
    "broker", "entity", "sales", "netting", "trade_date", "tradedate",
}  # fmt: skip
_BESIDE_HARMLESS = {"name", "id", "code", "legal", "set", "trading", "external", "deal", "trade"}
_OF_SIGN = re.compile(r"sell|sold|short|^b/s$|direction|position")
_TOTAL = re.compile(r"(grand |sub ?-?)?(totals?|sum)\b.*")


class _Column(NamedTuple):
    path: list[str]
    units: Units | None
    multiple: int


def has_trades(sheet: Sheet) -> bool:
    return _header(sheet) is not None


def is_a_book(sheet: Sheet) -> bool:
    """A curve's quotes have a `type` too, but no side and no notional."""
    place = _header(sheet)
    return place is not None and any(
        _name(x) in ("side", "notional") for x in sheet.rows[place].cells
    )


def _header(sheet: Sheet) -> int | None:
    is_headed = (any(_name(cell) == "type" for cell in row.cells) for row in sheet.rows[:60])
    return next((place for place, headed in enumerate(is_headed) if headed), None)


def _name(heading: str) -> str:
    name = spelled(re.sub(r" ?([(\[].*[)\]]|%)$", "", heading))
    return _ALIASES.get(name, name)


def read(sheet: Sheet, skipped: list[Skipped] | None) -> list[tuple[Trade, int]]:
    """Each trade, with its row. Faulty rows are added to `skipped`, or else named in one error."""
    sheet.require_values()
    if (place := _header(sheet)) is None:
        raise sheet.error("no row heads the trades' fields; one column must be headed `type`")
    header, rows = sheet.rows[place], sheet.rows[place + 1 :]
    columns = _columns(sheet, header, rows)
    numbers = (cell for row in rows for cell in row.cells)
    commas = any(
        re.fullmatch(r"-?(0,[0-9]+|[0-9]+,[0-9]{1,2}) ?(%|bps?)?", cell) for cell in numbers
    )
    trades, faults = [], []
    for row in _trade_rows(sheet, header, rows):
        try:
            trades.append((trade_from(_fields(sheet, header, columns, row, commas)), row.number))
        except InputError as error:
            where = f"`{'.'.join(map(str, error.field))}`: " if error.field else ""
            faults.append((row.number, where + error.detail))
            if skipped is not None:
                name = next((row.at(k) for k, x in columns.items() if x.path == ["id"]), "")
                detail = f"{sheet}, row {row.number}: {where}{error.detail}"
                skipped.append(Skipped(id=name or None, detail=detail))
    if faults and skipped is None:
        others = "".join(f". Row {row}: {detail}" for row, detail in faults[1:_MOST_FAULTS])
        more = f". And {len(faults) - _MOST_FAULTS} more" if len(faults) > _MOST_FAULTS else ""
        raise sheet.error(faults[0][1] + others + more, faults[0][0])
    if trades and not any(column.path[-1] == "notional" for column in columns.values()):
        sheet.warn("assumed", "no column is headed `notional`, so each trade's is 1")
    return trades


def _columns(sheet: Sheet, header: Row, rows: list[Row]) -> dict[int, _Column]:
    names = [_name(cell) for cell in header.cells]
    if twice := {name for name in names if name and names.count(name) > 1}:
        raise sheet.error(f"two columns are headed {min(twice)!r}; remove one", header.number)
    columns, left_out = {}, []
    for place, (heading, name) in enumerate(zip(header.cells, names, strict=True)):
        path, note = (
            name.split(".", _DEEPEST_COLUMN),
            "".join(re.findall(r"[(\[](.*)[)\]]", heading)),
        )
        said = set(name.split("_"))
        if path[0] in all_names():
            columns[place] = _Column(path, named_units(heading), _MULTIPLES.get(note.lower(), 0))
        elif name in _HARMLESS or (said & _HARMLESS and said <= _HARMLESS | _BESIDE_HARMLESS):
            left_out.append(repr(heading[:40]))
        elif name and any(row.at(place) for row in rows):
            near = "".join(f"did you mean `{x}`? " for x in get_close_matches(name, all_names(), 1))
            near = (
                "a trade that is sold has a negative notional. " if _OF_SIGN.search(name) else near
            )
            detail = f"the column {heading[:40]!r} is no term of a trade, and may change its value"
            cure = "say which term it is with columns, or"
            sheet.ask(f"{detail}; {near}{cure}", "ignore_columns", [heading], header.number)
    if left_out:
        sheet.warn("column_not_read", f"columns that change no value: {', '.join(left_out[:20])}")
    return columns


def _trade_rows(sheet: Sheet, header: Row, rows: list[Row]) -> Iterator[Row]:
    kind = [_name(cell) for cell in header.cells].index("type")
    for row in rows:
        filled = [cell for cell in row.cells if cell]
        is_total = _TOTAL.fullmatch(filled[0].lower()) and row.at(kind) in ("", filled[0])
        if is_total or (not row.at(kind) and len(filled) == 1):
            what = "a total" if is_total else "a remark"
            sheet.warn(
                "row_not_read", f"row {row.number} is {what}, {filled[0][:40]!r}, and is left out"
            )
        elif filled[0].startswith("#") and (len(filled) == 1 or filled[0].startswith("# ")):
            sheet.warn("row_not_read", f"row {row.number} is a comment, and is left out")
        elif row.cells != header.cells:
            yield row


def _fields(
    sheet: Sheet, header: Row, columns: dict[int, _Column], row: Row, commas: bool
) -> dict[str, Any]:
    for place, text in enumerate(row.cells):
        # pandas writes its row numbers under no heading.
        if text and not header.at(place) and not (place == 0 and text.isdigit()):
            raise InputError(f"{text[:40]!r} is in a column with no heading")
    trade: dict[str, Any] = {}
    # A notional counts even when it is empty, so that it is refused; but it makes no leg by itself.
    for place, column in sorted(columns.items(), key=lambda each: not row.at(each[0])):
        *parts, field = column.path
        if not (text := row.at(place)) and field != "notional":
            continue
        owner: Any = trade
        for part in parts:
            owner = (
                (owner.setdefault(part, {}) if text else owner.get(part))
                if isinstance(owner, dict)
                else None
            )
        if text and (not isinstance(owner, dict) or field in owner):
            raise InputError(f"give `{column.path[0]}` by its fields alone, as in `coupon.type`")
        if isinstance(owner, dict):
            owner.setdefault(field, Cell(text, sheet, commas, column.units, column.multiple))
    return {name: _with_lists(value) for name, value in trade.items()}


def _with_lists(value: object) -> object:
    """Columns such as `legs.0.side` and `legs.1.side` make a list."""
    if not isinstance(value, dict):
        return value
    if all(key.isascii() and key.isdigit() for key in value):
        return [_with_lists(value[key]) for key in sorted(value, key=int)]
    return {name: _with_lists(each) for name, each in value.items()}
