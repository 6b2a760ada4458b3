"""An xlsx workbook's cells, as the text that a CSV file would hold.

Dates become ISO dates, and a number that is formatted as a percentage is written as one: 4.25%. A
formula gives the value that was saved with it, and `uncalculated` lists those that have none. The
archive's size is checked before anything is unpacked.
"""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from functools import cached_property
from typing import Any

from sabrlmm.errors import InputError
from sabrlmm.files.sheets.sheet import FileTooLargeError, Row

MAX_UNPACKED_BYTES = 10 * 2**20
MAX_SHEETS = 400
_MAX_ARCHIVE_PARTS = 1000
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")


@contextmanager
def opened(data: bytes) -> Iterator["Workbook"]:
    """Sheets are read as they are asked for, so a fault may show anywhere in the block."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # styles that it drops
            yield Workbook(data)
    except InputError:
        raise
    except Exception:  # a damaged archive fails in many ways, in zipfile, XML or openpyxl
        raise InputError("this is not a sound xlsx workbook; save it again, or as CSV") from None


class Workbook:
    def __init__(self, data: bytes) -> None:
        self._data = data
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_size(archive.infolist())
            texts = [archive.read(name) for name in archive.namelist() if name.endswith(".xml")]
        self._has_formulas = any(map(_FORMULA.search, texts))
        # A program that writes formulas with no engine of its own leaves this flag, and zeros.
        self._is_stale = any(b'fullCalcOnLoad="1"' in text for text in texts)
        self._values = self._load(data_only=True)
        if len(self._values.sheetnames) > MAX_SHEETS:
            raise FileTooLargeError(f"a workbook may have {MAX_SHEETS} sheets at most")
        self.names = [each.title for each in self._values.worksheets]
        self.counts_from_1904 = self._values.epoch.year == 1904

    def is_hidden(self, name: str) -> bool:
        return bool(self._values[name].sheet_state != "visible")

    def rows(self, name: str) -> Iterator[Row]:
        for number, row in enumerate(_cells(self._values[name]), 1):
            yield Row(number, [_text(cell) for cell in row])

    def uncalculated(self, name: str) -> list[str]:
        """The addresses of formulas that have no value. One that gives "" has type `str`."""
        if not self._has_formulas:
            return []
        rows = zip(_cells(self._formulas[name]), _cells(self._values[name]), strict=True)
        return [
            formula.coordinate
            for row in rows
            for formula, cell in zip(*row, strict=True)
            if formula.data_type == "f"
            and (
                cell.data_type != "str" if cell.value is None else self._is_stale and not cell.value
            )
        ]

    @cached_property
    def _formulas(self) -> Any:
        return self._load(data_only=False)

    def _load(self, *, data_only: bool) -> Any:
        import openpyxl  # slow to load, and only workbooks need it

        source = io.BytesIO(self._data)
        return openpyxl.load_workbook(source, read_only=True, data_only=data_only, keep_links=False)


def _check_size(parts: list[zipfile.ZipInfo]) -> None:
    # zipfile stops a part at its declared size, but inflates only these two methods in steps.
    if any(p.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for p in parts):
        raise zipfile.BadZipFile
    if sum(p.file_size for p in parts) > MAX_UNPACKED_BYTES or len(parts) > _MAX_ARCHIVE_PARTS:
        raise FileTooLargeError(
            f"a workbook may unpack to {MAX_UNPACKED_BYTES >> 20} MB and "
            f"{_MAX_ARCHIVE_PARTS} parts at most"
        )


def _cells(worksheet: Any) -> Any:
    worksheet.reset_dimensions()  # the declared size is often wrong
    return worksheet.iter_rows()


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, int | float) and not isinstance(value, bool):
        # A per cent sign in quotes or after a backslash is only printed; a bare one scales.
        if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
            return f"{Decimal(repr(value)).scaleb(2):f}%"
        return repr(value)
    return str(value)
