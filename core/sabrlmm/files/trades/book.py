"""The trades in one file, whatever its format."""

from dataclasses import dataclass

from sabrlmm.errors import InputError, Notice, inside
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


def read_book(upload: Upload, seen: list[Sheet]) -> ImportedTrades:
    """A fault in a table or in JSON refuses the file. ORE's trades are skipped one by one, since
    its files hold many kinds that are not ours. A table's sheets are added to `seen`."""
    with upload.blamed():
        if upload.is_xml:
            book = _from_xml(upload)
        else:
            book = _from_tables(upload, seen) if upload.json is None else _from_json(upload)
        if not book.trades and not book.skipped:
            raise InputError("it holds no trade")
        return book


def _from_xml(upload: Upload) -> ImportedTrades:
    trades, skipped, warnings = read_ore_portfolio(upload.data)
    places = tuple(f"{upload.name}, trade {trade.id!r}" for trade in trades)
    return ImportedTrades(trades=trades, places=places, skipped=skipped, warnings=warnings)


def _from_json(upload: Upload) -> ImportedTrades:
    """One trade, a list of them, or a request that has them."""
    body, warnings = upload.json, list[Notice]()
    if isinstance(body, dict) and "type" not in body:
        if others := [name[:40] for name in body if name != "trades"][:20]:
            detail = f"{upload.name}: only its trades were read, not its {', '.join(others)}"
            warnings.append(Notice(code="field_not_read", detail=detail))
        body = body.get("trades")
    trades = []
    for place, each in enumerate(body if isinstance(body, list) else [body] * bool(body)):
        with inside("trades", place):
            trades.append(trade_from(each))
    places = tuple(f"{upload.name}, trades/{place}" for place in range(len(trades)))
    return ImportedTrades(trades=tuple(trades), places=places, warnings=tuple(warnings))


def _from_tables(upload: Upload, seen: list[Sheet]) -> ImportedTrades:
    sheets, found = upload.sheets(), []
    seen += sheets
    with_trades = [sheet for sheet in sheets if table.has_trades(sheet)]
    for sheet in sheets:
        if sheet in with_trades or (sheet.rows and not with_trades):
            found += [(trade, f"{sheet}, row {row}") for trade, row in table.read(sheet)]
        elif sum(bool(as_number(cell)) for row in sheet.rows for cell in row.cells) > 2:
            sheet.ask(
                "it has numbers, and no column `type`; mend it, or", "ignore_sheets", [sheet.name]
            )
        elif sheet.rows or sheet.report().notes:
            sheet.warn("sheet_not_read", "it is hidden or has no column `type`, and was not read")
    return ImportedTrades(
        trades=tuple(trade for trade, _ in found),
        places=tuple(place for _, place in found),
        warnings=tuple(warning for sheet in sheets for warning in sheet.warnings),
    )
