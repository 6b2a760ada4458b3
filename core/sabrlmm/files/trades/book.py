"""Reads the trades in one file, whatever its format.

XML goes to `ore_portfolio`. JSON is one trade, a list of them or a request, and goes to `terms`.
Anything else is a table, and goes to `table`.
"""

from contextlib import suppress
from dataclasses import dataclass

from sabrlmm.errors import BadTradesError, InputError, Notice
from sabrlmm.files.sheets.cells import as_number
from sabrlmm.files.sheets.sheet import Sheet
from sabrlmm.files.sheets.upload import Upload
from sabrlmm.files.trades import table
from sabrlmm.files.trades.ore_portfolio import Skipped, read_ore_portfolio
from sabrlmm.files.trades.terms import trade_from
from sabrlmm.products import Trade
from sabrlmm.views.text import brief


@brief
@dataclass(frozen=True, kw_only=True)
class ImportedTrades:
    """`places` say where in the files each of `trades` is, as in "book.csv, row 4"."""

    trades: tuple[Trade, ...] = ()
    places: tuple[str, ...] = ()
    skipped: tuple[Skipped, ...] = ()
    warnings: tuple[Notice, ...] = ()


def read_book(upload: Upload, seen: list[Sheet], may_skip: bool) -> ImportedTrades:
    """The file's trades. A table's sheets are added to `seen`, for their questions.

    A faulty trade in a table or in JSON refuses the file, unless `may_skip`. One in ORE's XML is
    always skipped alone, since those files hold many kinds of trade that we do not price.
    """
    with upload.blamed():
        if upload.is_xml:
            book = _from_xml(upload)
        else:
            book = (
                _from_tables(upload, seen, may_skip)
                if upload.json is None
                else _from_json(upload, may_skip)
            )
        if not book.trades and not book.skipped:
            raise InputError("it holds no trade")
        return book


def holds_trades(upload: Upload) -> bool:
    """Whether a file holds trades, and not market data.

    One that cannot be read counts as market data, so that the market's reader reports the fault.
    """
    with suppress(InputError):
        if upload.is_xml:
            return b"<Portfolio" in upload.data.replace(b"\0", b"")
        if (body := upload.json) is None:
            return any(map(table.is_a_book, upload.sheets()))
        items = body if isinstance(body, list) else [body]
        own = {"trades", "legs", "side", "notional"}
        return any(isinstance(each, dict) and own & each.keys() for each in items)
    return False


def _from_xml(upload: Upload) -> ImportedTrades:
    trades, skipped, warnings = read_ore_portfolio(upload.data)
    places = tuple(f"{upload.name}, trade {trade.id!r}" for trade in trades)
    return ImportedTrades(trades=trades, places=places, skipped=skipped, warnings=warnings)


def _from_json(upload: Upload, may_skip: bool) -> ImportedTrades:
    """One trade, a list of them, or a request that has them."""
    body, warnings = upload.json, list[Notice]()
    if isinstance(body, dict) and "type" not in body:
        if others := [name[:40] for name in body if name != "trades"][:20]:
            detail = f"{upload.name}: only its trades were read, not its {', '.join(others)}"
            warnings.append(Notice(code="field_not_read", detail=detail))
        body = body.get("trades")
    trades, skipped, errors = {}, [], []
    if not isinstance(body, list):
        body = [body] if body else []
    for place, each in enumerate(body):
        try:
            trades[f"{upload.name}, trades/{place}"] = trade_from(each)
        except InputError as error:
            errors.append(fault := InputError(error.detail, "trades", place, *error.field))
            name = each.get("id") if isinstance(each, dict) else None
            skipped.append(
                Skipped(
                    id=name if isinstance(name, str) else None, detail=f"{upload.name}, {fault}"
                )
            )
    if errors and not may_skip:
        raise errors[0] if len(errors) == 1 else InputError(str(BadTradesError(errors)))
    return ImportedTrades(
        trades=tuple(trades.values()),
        places=tuple(trades),
        skipped=tuple(skipped),
        warnings=tuple(warnings),
    )


def _from_tables(upload: Upload, seen: list[Sheet], may_skip: bool) -> ImportedTrades:
    sheets, found, skipped = upload.sheets(), [], list[Skipped]()
    seen += sheets
    with_trades = [sheet for sheet in sheets if table.has_trades(sheet)]
    for sheet in sheets:
        if sheet in with_trades or (sheet.rows and not with_trades):
            found += [
                (trade, f"{sheet}, row {row}")
                for trade, row in table.read(sheet, skipped if may_skip else None)
            ]
        elif sum(bool(as_number(cell)) for row in sheet.rows for cell in row.cells) > 2:
            sheet.ask(
                "it has numbers, and no column `type`; mend it, or", "ignore_sheets", [sheet.name]
            )
        elif sheet.rows or sheet.report().notes:
            sheet.warn("sheet_not_read", "it is hidden or has no column `type`, and was not read")
    return ImportedTrades(
        trades=tuple(trade for trade, _ in found),
        places=tuple(place for _, place in found),
        skipped=tuple(skipped),
        warnings=tuple(warning for sheet in sheets for warning in sheet.warnings),
    )
