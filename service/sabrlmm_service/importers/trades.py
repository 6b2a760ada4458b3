"""Trades from a JSON file, or from a table with a row a trade and a column a field."""

import json
import re
from typing import Any

from sabrlmm.errors import InputError
from sabrlmm_service.importers import cells
from sabrlmm_service.importers.files import Upload
from sabrlmm_service.importers.sheet import Row, Sheet
from sabrlmm_service.schemas.market_import import ImportOptions

_GROUPED = re.compile(r"[-+(]?[1-9][0-9]{0,2}([,.' ][0-9]{3})+([.,][0-9]*)?\)?")
_WORDS = {"true": True, "false": False, "null": None}


def read_request(name: str, data: bytes) -> dict[str, Any]:
    """A body for /v1/jobs, less its model. The service checks the trades' fields.

    JSON may be a whole body, a list of trades, or one trade.
    """
    upload = Upload(0, name, data, ImportOptions())
    text = upload.json(openers=b"{[")
    if text is None:
        trades = [trade for sheet in upload.sheets() if sheet.rows for trade in _trades(sheet)]
        return {"trades": trades}
    try:
        body = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{upload.name}: not JSON: {error}") from None
    if isinstance(body, dict) and "type" not in body:
        return body
    return {"trades": body if isinstance(body, list) else [body]}


def _trades(sheet: Sheet) -> list[dict[str, Any]]:
    headed = (k for k, row in enumerate(sheet.rows) if "type" in map(str.lower, row.cells))
    first = next(headed, None)
    if first is None:
        raise sheet.error("no row heads the trades' fields; one column must be headed `type`")
    heading = sheet.rows[first]
    names = [cell.lower().replace(" ", "_") for cell in heading.cells]
    if twice := {name for name in names if name and names.count(name) > 1}:
        raise sheet.error(f"two columns are headed {min(twice)!r}; remove one", heading.number)
    return [_trade(sheet, names, row) for row in sheet.rows[first + 1 :]]


def _trade(sheet: Sheet, names: list[str], row: Row) -> dict[str, Any]:
    trade: dict[str, Any] = {}
    with sheet.reading(row.number):
        for column, text in enumerate(row.cells):
            if not text:
                continue
            if column >= len(names) or not names[column]:
                raise InputError(f"{text[:40]!r} is in a column with no heading")
            part, _, field = names[column].rpartition(".")
            owner = trade.setdefault(part, {}) if part else trade
            if not isinstance(owner, dict) or field in owner:
                raise InputError(f"give `{part or field}` by its fields alone, as in `coupon.type`")
            owner[field] = _value(sheet, field, text)
    return trade


def _value(sheet: Sheet, field: str, text: str) -> object:
    if field == "id":
        return text
    if field == "notional" and _GROUPED.fullmatch(text):
        raise InputError(f"write the notional {text!r} with no marks between its thousands")
    if (number := cells.as_number(text)) is not None:
        return number.decimal() if number.units else float(number.value)
    if cells.is_date(text):
        return str(sheet.date(text))
    return _WORDS.get(text.lower(), text.lower())
