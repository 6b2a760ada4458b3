"""Trades from ORE's XML, from JSON, or from a table with a row a trade and a column a field."""

import json
import re
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, Literal, NamedTuple, get_args, get_origin

from pydantic import TypeAdapter, ValidationError

from sabrlmm.errors import InputError, Notice
from sabrlmm.files import Skipped, read_ore_portfolio
from sabrlmm.products import terms
from sabrlmm_service import limits
from sabrlmm_service.errors import TooLargeError
from sabrlmm_service.importers import cells
from sabrlmm_service.importers.files import LONGEST_CELL, Upload
from sabrlmm_service.importers.sheet import Row, Sheet
from sabrlmm_service.schemas.market_import import ImportOptions
from sabrlmm_service.schemas.plain import to_json
from sabrlmm_service.schemas.problems import body_errors
from sabrlmm_service.schemas.trades import Trade, TradesImported

_GROUPED = re.compile(r"[-+(]?[1-9][0-9]{0,2}([,.' ][0-9]{3})+([.,][0-9]*)?\)?")
_WORDS = {"true": True, "false": False, "null": None}
_TEXT_UNITS = "text", "formula", "index", "calendar"
_DEEPEST_COLUMN = 8


class TradesFile(NamedTuple):
    """`request` is a body for /v1/jobs, less its model. Its trades' fields are not yet checked."""

    request: dict[str, Any]
    skipped: Sequence[Skipped] = ()
    warnings: Sequence[Notice] = ()


def read_request(name: str, data: bytes) -> TradesFile:
    """JSON may be a whole body, a list of trades, or one trade."""
    return _read(Upload(0, name, data, ImportOptions()))


def import_trades(files: Sequence[tuple[str, bytes]]) -> TradesImported:
    """A trade that is not valid is skipped, and a file that cannot be read at all is refused."""
    trades, skipped, warnings = list[Trade](), list[Skipped](), dict[Notice, None]()
    for index, (name, data) in enumerate(files):
        upload = Upload(index, name, data, ImportOptions())
        file = _read(upload)
        if not isinstance(given := file.request.get("trades"), list) or not (given or file.skipped):
            raise InputError(f"{upload.name}: it holds no trade", "files", index)
        if len(trades) + len(skipped) + len(given) > limits.TRADES:
            raise TooLargeError(f"send {limits.TRADES:,} trades at most", "files", index)
        skipped += file.skipped
        warnings |= dict.fromkeys(file.warnings)
        for place, trade in enumerate(given, 1):
            try:
                body = _adapter().validate_python(trade)
                body.to_core()
                trades.append(body)
            except (ValidationError, InputError) as error:
                own = trade.get("id") if isinstance(trade, dict) else None
                detail = f"{upload.name}, trade {place}: {_reason(error, trade)}"
                skipped.append(
                    Skipped(id=own[: limits.TEXT] if isinstance(own, str) else None, detail=detail)
                )
    return TradesImported.model_validate(
        {"trades": trades, "skipped": skipped, "warnings": [*warnings]}
    )


@cache
def _adapter() -> TypeAdapter[Trade]:
    return TypeAdapter(Trade)


def _reason(error: ValidationError | InputError, trade: object) -> str:
    if isinstance(error, InputError):
        return str(error)
    first, *_ = body_errors(error.errors(), trade)
    return f"{first.pointer.lstrip('/')}: {first.detail}"


def _read(upload: Upload) -> TradesFile:
    if upload.is_xml:
        try:
            portfolio = read_ore_portfolio(upload.data)
        except InputError as error:
            raise InputError(f"{upload.name}: {error}", "files", upload.index) from None
        trades = json.loads(to_json(portfolio.trades))
        return TradesFile({"trades": trades}, portfolio.skipped, portfolio.warnings)
    text = upload.json(openers=b"{[")
    if text is None:
        trades = [trade for sheet in upload.sheets() if sheet.rows for trade in _trades(sheet)]
        return TradesFile({"trades": trades})
    try:
        body = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{upload.name}: not JSON: {error}", "files", upload.index) from None
    if isinstance(body, dict) and "type" not in body:
        return TradesFile(body)
    return TradesFile({"trades": body if isinstance(body, list) else [body]})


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
            *parts, field = names[column].split(".", _DEEPEST_COLUMN)
            owner: Any = trade
            for part in parts:
                owner = owner.setdefault(part, {}) if isinstance(owner, dict) else None
            if not isinstance(owner, dict) or field in owner:
                whole = parts[0] if parts else field
                raise InputError(f"give `{whole}` by its fields alone, as in `coupon.type`")
            owner[field] = _value(sheet, field, text)
    return {name: _with_lists(value) for name, value in trade.items()}


def _with_lists(value: object) -> object:
    """Columns such as `legs.0.side` and `legs.1.side` make a list."""
    if not isinstance(value, dict):
        return value
    if all(key.isascii() and key.isdigit() for key in value):
        return [_with_lists(value[key]) for key in sorted(value, key=int)]
    return {name: _with_lists(each) for name, each in value.items()}


def _value(sheet: Sheet, field: str, text: str) -> object:
    units, choices = _declared().get(field, ((), {}))
    if len(text) >= LONGEST_CELL and field != "id":
        raise InputError(f"`{field}` is too long for a cell; give this trade as JSON")
    if text.lower() in choices:
        return choices[text.lower()]
    if any(unit in _TEXT_UNITS for unit in units):
        return text
    if len(parts := text.split("|")) > 1:
        return [_value(sheet, field, part.strip()) for part in parts]
    if "amount" in units and _GROUPED.fullmatch(text):
        raise InputError(f"write the {field} {text!r} with no marks between its thousands")
    if (number := cells.as_number(text)) is not None:
        return number.decimal() if number.units else float(number.value)
    if cells.is_date(text):
        return str(sheet.date(text))
    return _WORDS.get(text.lower(), text.lower())


@cache
def _declared() -> dict[str, tuple[Sequence[str | None], dict[str, str]]]:
    """By a field's name: its units in any term sheet, and its choices by their lower case."""
    found: dict[str, tuple[list[str | None], dict[str, str]]] = {}
    for kind in _kinds(terms.Terms):
        for name, annotation, term in terms.declared(kind):
            units, choices = found.setdefault(name, ([], {}))
            units.append(term.unit)
            for each in (m for m in terms.members(annotation) if get_origin(m) is Literal):
                choices |= {choice.lower(): choice for choice in get_args(each)}
    return dict(found)


def _kinds(base: type[terms.Terms]) -> Iterator[type[terms.Terms]]:
    for kind in base.__subclasses__():
        yield kind
        yield from _kinds(kind)
