"""From a file's bytes to sheets of text cells."""

import codecs
import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Any

from sabrlmm.errors import InputError
from sabrlmm_service.errors import TooLargeError
from sabrlmm_service.importers.cells import tidy
from sabrlmm_service.importers.sheet import Row, Sheet
from sabrlmm_service.schemas.market_import import ImportOptions

MAX_FILES = 12
MAX_FILE_BYTES = 5 * 2**20
MAX_UNPACKED_BYTES = 10 * 2**20
MAX_CELLS = 300_000
MAX_SHEETS = 50
_MAX_ARCHIVE_PARTS = 1000
LONGEST_CELL = 300

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma"}


class Upload:
    """One file. All that it holds, in every sheet, counts towards one limit of cells."""

    def __init__(self, index: int, name: str, data: bytes, options: ImportOptions) -> None:
        self.index, self.data, self.options = index, data, options
        self.name = "".join(filter(str.isprintable, name))[:100] or f"file {index + 1}"
        self._cells = 0
        if len(data) > MAX_FILE_BYTES:
            raise self._too_large(f"a file may have {MAX_FILE_BYTES >> 20} MB at most")

    @property
    def is_xml(self) -> bool:
        return self._first_character == b"<"

    @property
    def _first_character(self) -> bytes:
        return self.data[:200].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")[:1]

    def json(self, openers: bytes = b"{") -> str | None:
        """The file's text, if it starts as JSON does."""
        if (start := self._first_character) and start in openers:
            return self._decode()[0]
        return None

    def sheet(self, form: str, rows: Iterable[Row] = (), name: str | None = None) -> Sheet:
        return Sheet(
            file_index=self.index,
            file=self.name,
            name=name,
            format=form,
            rows=list(self._tidied(rows)),
            options=self.options,
        )

    def sheets(self) -> list[Sheet]:
        if self.data.startswith(b"PK\x03\x04"):
            return self._workbook()
        if self.data.startswith(b"\xd0\xcf\x11\xe0"):
            raise self._error("this is an old .xls or a protected workbook; save it as xlsx or CSV")
        return [self._text()]

    def _tidied(self, rows: Iterable[Row]) -> Iterator[Row]:
        for number, raw in rows:
            self._cells += max(len(raw), 1)
            if self._cells > MAX_CELLS:
                raise self._too_large(f"a file may have {MAX_CELLS:,} cells, empty ones included")
            cells = [tidy(cell[:LONGEST_CELL]) if cell else "" for cell in raw]
            if any(cells):
                yield Row(number, cells)

    def _decode(self) -> tuple[str, str]:
        data = self.data
        names = [name for mark, name in _MARKS if data.startswith(mark)][:1]
        if not names and data[:200].count(0) > len(data[:200]) / 4:
            names = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
        # Numbers and labels are ASCII, so a wrong code page can spoil only titles.
        for name in names or ["utf-8", "cp1252", "latin-1"]:
            try:
                text = data.removeprefix(codecs.BOM_UTF8).decode(name).rstrip("\0")
            except UnicodeDecodeError:
                continue
            if "\0" not in text:
                return text, name
        raise self._error("this is neither text nor an xlsx workbook, or it is cut short")

    def _text(self) -> Sheet:
        text, encoding = self._decode()
        lines = re.split(r"\r\r\n|\r\n|\r|\n", text, maxsplit=MAX_CELLS)
        if declared := re.fullmatch(r'"?sep=([\t;|,])"?', lines[0].strip(" "), re.IGNORECASE):
            separator, lines[0] = declared[1], ""
        else:
            separator = _separator(lines)
        form = f"text, {encoding}, {_SEPARATORS.get(separator, 'space')}-separated"
        if separator == " ":
            return self.sheet(form, (Row(n, line.split()) for n, line in enumerate(lines, 1)))
        reader = csv.reader(
            (f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True
        )

        def rows() -> Iterator[Row]:
            first = 1
            for cells in reader:
                if any(cell.count("\n") > 3 for cell in cells):
                    raise csv.Error("a quotation mark is never closed")
                yield Row(first, cells)
                first = reader.line_num + 1

        try:
            return self.sheet(form, rows())
        except csv.Error as error:
            raise self._error(f"it stops being CSV by row {reader.line_num}: {error}") from None

    def _workbook(self) -> list[Sheet]:
        import openpyxl  # slow to load, and only workbooks need it

        try:
            self._check_archive()
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", module="openpyxl")  # styles that it drops
                book = openpyxl.load_workbook(
                    io.BytesIO(self.data), read_only=True, data_only=True, keep_links=False
                )
                if len(book.sheetnames) > MAX_SHEETS:
                    raise self._too_large(f"a workbook may have {MAX_SHEETS} sheets at most")
                return [self._worksheet(each) for each in book.worksheets]
        except TooLargeError:
            raise
        except Exception:  # a damaged archive fails in many ways, in zipfile, XML or openpyxl
            raise self._error(
                "this is not a sound xlsx workbook; save it again, or as CSV"
            ) from None

    def _check_archive(self) -> None:
        # zipfile stops a part at its declared size, but inflates only these two methods in steps.
        with zipfile.ZipFile(io.BytesIO(self.data)) as archive:
            parts = archive.infolist()
        if any(p.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for p in parts):
            raise zipfile.BadZipFile
        if sum(p.file_size for p in parts) > MAX_UNPACKED_BYTES or len(parts) > _MAX_ARCHIVE_PARTS:
            raise self._too_large(
                f"a workbook may unpack to {MAX_UNPACKED_BYTES >> 20} MB and "
                f"{_MAX_ARCHIVE_PARTS} parts at most"
            )

    def _worksheet(self, worksheet: Any) -> Sheet:
        name = tidy(worksheet.title)[:100]
        if worksheet.sheet_state != "visible":
            sheet = self.sheet("xlsx", name=name)
            sheet.note("the sheet is hidden, and was not read")
            return sheet
        worksheet.reset_dimensions()  # the declared size is often wrong
        rows = enumerate(worksheet.iter_rows(), 1)
        return self.sheet("xlsx", (Row(n, list(map(_cell_text, row))) for n, row in rows), name)

    def _error(self, detail: str) -> InputError:
        return InputError(f"{self.name}: {detail}", "files", self.index)

    def _too_large(self, limit: str) -> TooLargeError:
        return TooLargeError(f"{self.name}: {limit}; send only what is needed", "files", self.index)


def _separator(lines: list[str]) -> str:
    """Commas come last, since in a file with another separator they are decimal marks."""
    sample = [line for line in lines[:2000] if line.strip() and not line.startswith("#")]
    data = [line for line in sample if re.search("[0-9]", line)]
    for separator in _SEPARATORS:
        if 2 * sum(separator in line.strip() for line in data) >= len(data):
            # A tab that only pads another separator is not one.
            padded = separator == "\t" and all(
                re.search("[,;]\t|\t[,;]", line) for line in data[-5:]
            )
            if not padded:
                return separator
    return " "


def _cell_text(cell: Any) -> str:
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
