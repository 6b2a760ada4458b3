"""Markets and trades from paths, with no service."""

import os
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from sabrlmm.errors import InputError, Notice
from sabrlmm.files.history import history_from
from sabrlmm.files.markets.assemble import assemble
from sabrlmm.files.options import ImportOptions, TradeOptions
from sabrlmm.files.sheets.sheet import FileReading, Sheet, asking
from sabrlmm.files.sheets.upload import MAX_FILE_BYTES, Upload
from sabrlmm.files.trades.book import ImportedTrades, read_book
from sabrlmm.formulas.cap_quotes import build_caps
from sabrlmm.market import History, Market
from sabrlmm.market.cube import build_cube
from sabrlmm.market.plausible import future_notices
from sabrlmm.products import BadTrade, Trade
from sabrlmm.views.text import brief

# A path to a file or to a folder of them; or a file's name and its bytes.
Source = str | os.PathLike[str] | tuple[str, bytes]

_SUFFIXES = ".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".json", ".xml", ".dat"


class FileWarning(UserWarning):
    """Something in a file was assumed or left out, and could change a price."""


@brief
@dataclass(frozen=True, kw_only=True)
class ImportedMarket:
    """`body` is the market as POST /v1/markets takes it, and `files` say how each was read."""

    market: Market
    body: dict[str, Any]
    files: tuple[FileReading, ...]
    warnings: tuple[Notice, ...]


def read_market(*paths: Source, **options: Any) -> Market:
    """One market from CSV, text, xlsx and JSON files, or from a folder of them.

    `options` settle what the files leave open, as the fields of POST /v1/markets/import do. What
    could change a price is raised as a `FileWarning`; `import_market` returns that instead.
    """
    imported = import_market(*paths, **options)
    _warn(each.detail for each in imported.warnings)
    return imported.market


def read_trades(*paths: Source, **options: Any) -> list[Trade]:
    """Trades from ORE's portfolio XML, CSV, xlsx or JSON: all of them, or none.

    `options` are those of POST /v1/trades/import. With `on_error="skip"`, stand-ins for those that
    cannot be read come last, so that a total counts them as left out.
    """
    imported = import_trades(*paths, **options)
    bad: list[Any] = [
        BadTrade(id=x.id, tags=None, errors=[InputError(x.detail)]) for x in imported.skipped
    ]
    if bad and options.get("on_error") != "skip":
        skipped = "; ".join(f"{each.id!r}: {each.detail}" for each in imported.skipped[:10])
        cure = "remove them, or take the rest with `import_trades`"
        raise InputError(f"{len(imported.skipped)} of the trades cannot be read; {cure}. {skipped}")
    _warn(each.detail for each in imported.warnings)
    return [*imported.trades, *bad]


def read_history(*paths: Source, **options: Any) -> History:
    """Past rates, and any vols, from tables with a row for each day. `options` are as for a
    market."""
    imported = history_from(list(named_files(paths)), ImportOptions.of(options))
    _warn(each.detail for each in imported.warnings)
    return imported.history


def import_market(*paths: Source, **options: Any) -> ImportedMarket:
    """As `read_market`, with the account of how each file was read."""
    draft = assemble(list(named_files(paths)), ImportOptions.of(options))
    market = draft.market()
    with draft.traced():
        own = *build_cube(market).warnings, *build_caps(market).warnings, *future_notices(market)
    readings, notices = tuple(draft.readings()), tuple(draft.warnings(own))
    return ImportedMarket(market=market, body=draft.content, files=readings, warnings=notices)


def import_trades(*paths: Source, **options: Any) -> ImportedTrades:
    """As `read_trades`, but with ORE's trades that cannot be read in `skipped`; and with
    `on_error="skip"`, any other file's."""
    own = vars(TradeOptions.of(options)).copy()
    may_skip, asked, sheets = own.pop("on_error") == "skip", ImportOptions.of(own), list[Sheet]()
    with asking(sheets):
        uploads = (Upload(k, *file, asked) for k, file in enumerate(named_files(paths)))
        books = [read_book(upload, sheets, may_skip) for upload in uploads]
    parts = {
        part.name: [x for book in books for x in getattr(book, part.name)]
        for part in fields(ImportedTrades)
    }
    parts["warnings"] = list(dict.fromkeys(parts["warnings"]))
    return ImportedTrades(**{name: tuple(part) for name, part in parts.items()})


def named_files(sources: Iterable[Source]) -> Iterator[tuple[str, bytes]]:
    """Each file's name and bytes.

    A folder gives its files with a known suffix, less hidden ones and Excel's lock files.
    """
    for source in sources:
        if isinstance(source, tuple):
            yield source
        elif (path := Path(source)).is_dir():
            inside = sorted(each for each in path.iterdir() if each.suffix.lower() in _SUFFIXES)
            yield from named_files(x for x in inside if x.is_file() and x.name[0] not in ".~")
        else:
            with path.open("rb") as file:
                yield path.name, file.read(MAX_FILE_BYTES + 1)  # enough to be refused


def _warn(details: Iterable[str]) -> None:
    for detail in details:
        warnings.warn(detail, FileWarning, stacklevel=3)
