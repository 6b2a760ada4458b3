"""A day's folder: which of its files are the market, and which are the trades."""

import hashlib
import os
import zipfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from sabrlmm.errors import InputError
from sabrlmm.files import ImportedTrades, ImportOptions, Upload, import_trades, named_files
from sabrlmm.files.trades.book import holds_trades
from sabrlmm.views.xlsx import AUTHOR

File = tuple[str, bytes]

WORKBOOK = "close.xlsx"
# The options of an import that trades' tables take too.
_OF_TRADES = "ignore_columns", "ignore_sheets", "columns", "date_order"


class DayFolder:
    """A day's input files, sorted into the market's and the trades'.

    They are told apart by what they hold, unless they are in a folder `market` or `trades`. Any
    `trades` that are given take the place of the folder's own.
    """

    def __init__(
        self, folder: str | os.PathLike[str], trades: Sequence[str | os.PathLike[str]] = ()
    ) -> None:
        self.path = Path(folder)
        if not self.path.is_dir():
            raise InputError(f"{self.path} is not a folder; give the one with the day's files")
        self.market, self.trades = (_files_in(self.path / name) for name in ("market", "trades"))
        for file in _files_in(self.path):
            is_book = holds_trades(Upload(0, *file, ImportOptions()))
            (self.trades if is_book else self.market).append(file)
        self.trades = list(named_files(trades)) or self.trades
        for kind, files in (("market data", self.market), ("trades", self.trades)):
            if not files:
                cure = f"add the files, or put them in a folder `{kind.split()[0]}` there"
                raise InputError(f"{self.path} has no {kind}; {cure}")

    def read_trades(self, options: Mapping[str, Any], on_error: str) -> ImportedTrades:
        own = {name: value for name, value in options.items() if name in _OF_TRADES}
        imported = import_trades(*self.trades, on_error=on_error, **own)
        if imported.skipped and (on_error == "fail" or not imported.trades):
            lines = (f"{each.id}: {each.detail}" for each in imported.skipped)
            raise InputError("\n".join(["these trades cannot be read:", *lines]))
        return imported

    def facts(self) -> dict[str, str]:
        kinds = {"market": self.market, "trades": self.trades}
        return {
            f"{kind} file {place}": f"{name}, SHA-256 {hashlib.sha256(data).hexdigest()}"
            for kind, files in kinds.items()
            for place, (name, data) in enumerate(files, 1)
        }

    def output(self, given: str | os.PathLike[str] | None) -> Path:
        path = self.path / WORKBOOK if given is None else Path(given)
        if path.exists() and not (path.is_file() and _is_ours(path)):
            raise InputError(
                f"{path} is not from an earlier close; move it, or give another `output`"
            )
        if not path.parent.is_dir():
            raise InputError(f"there is no folder {path.parent}; make it, or give another `output`")
        return path


def _files_in(folder: Path) -> list[File]:
    files = named_files([folder]) if folder.is_dir() else ()
    return [(name, data) for name, data in files if not _is_ours(folder / name)]


def _is_ours(path: Path) -> bool:
    """Whether it is a workbook that we wrote."""
    with suppress(zipfile.BadZipFile, KeyError), zipfile.ZipFile(path) as archive:
        return f">{AUTHOR}</dc:creator>".encode() in archive.read("docProps/core.xml")
    return False


def write_whole(path: Path, data: bytes) -> None:
    """Write a file atomically: if the process dies, either the old file or the new one is left.

    The temporary file is hidden, so it is never read as an input.
    """
    draft = path.with_name(f".{path.name}.part")
    draft.write_bytes(data)
    draft.replace(path)
