"""From a file's bytes to sheets of text cells.

The content decides the format, and the file's suffix does not. A zip archive is an xlsx workbook,
text that starts as JSON does is JSON, and the rest is delimited text. Its separator is the first of
tab, semicolon, bar and comma that at least half of its lines of data have, or else spaces. Limits
on bytes and cells apply as it is read.
"""

import csv
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import starmap
from typing import Any

import jiter
from charset_normalizer import from_bytes

from sabrlmm.errors import InputError
from sabrlmm.files.options import ImportOptions
from sabrlmm.files.sheets import json_tables, workbook
from sabrlmm.files.sheets.cells import date_in, tidy
from sabrlmm.files.sheets.sheet import FileTooLargeError, Row, Sheet

MAX_FILES = 200
MAX_FILE_BYTES = 5 * 2**20
MAX_CELLS = 300_000
LONGEST_CELL = 1001

# Numbers and labels are ASCII, but for a few signs that these write differently.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "cp932", "gb18030"]
_MOST_TITLE_ROWS = 60
_SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma"}


class Upload:
    """One file. All that it holds, in every sheet, counts towards one limit of cells."""

    def __init__(self, index: int, name: str, data: bytes, options: ImportOptions) -> None:
        self.index, self.data, self.options = index, data, options.for_file(name)
        self.name = "".join(filter(str.isprintable, name))[:100] or f"file {index + 1}"
        self.cells = 0
        with self.blamed():
            if len(data) > MAX_FILE_BYTES:
                raise FileTooLargeError(f"a file may have {MAX_FILE_BYTES >> 20} MB at most")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Name this file in any error that does not yet name one."""
        try:
            yield
        except InputError as error:
            if error.field[:1] == ("files",):
                raise
            cure = "; send only what is needed" if isinstance(error, FileTooLargeError) else ""
            raise type(error)(f"{self.name}: {error}{cure}", "files", self.index) from None

    @property
    def is_xml(self) -> bool:
        return self._first_character == b"<"

    @property
    def _first_character(self) -> bytes:
        return self.data[:200].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")[:1]

    @cached_property
    def json(self) -> Any:
        """None unless the file starts as JSON does."""
        if self._first_character not in (b"{", b"["):
            return None
        with self.blamed():
            text = self._decoded[0].lstrip()
            if text[0] == "[" and not re.match(r'\[\s*[\[{\]"]', text):  # a title in brackets
                return None
            try:
                return jiter.from_json(text.encode(), catch_duplicate_keys=True)
            except ValueError as error:
                raise InputError(f"not JSON: {error}") from None

    def sheet(self, form: str, rows: Iterable[Row] = (), name: str | None = None) -> Sheet:
        return Sheet(
            file_index=self.index,
            file=self.name,
            name=name and tidy(name)[:100],
            format=form,
            rows=self._as_asked(list(self._tidied(rows))),
            options=self.options,
        )

    def sheets(self) -> list[Sheet]:
        with self.blamed():
            if self.data.startswith(b"PK\x03\x04"):
                return self._workbook()
            if self.data.startswith(b"\xd0\xcf\x11\xe0"):
                raise InputError(
                    "this is an old .xls or a protected workbook; save it as xlsx or CSV"
                )
            if self.json is None:
                return [self._text()]
            tables = list(json_tables.tables(self.json))
            wanted = self._of_the_day([name for name, _ in tables])
            return [
                self.sheet("json", starmap(Row, enumerate(rows, 1)), name or None)
                for name, rows in tables
                if name in wanted and not self.options.ignores("ignore_sheets", name)
            ]

    def _as_asked(self, rows: list[Row]) -> list[Row]:
        """With columns renamed or emptied, as the options say."""
        names = {old.lower(): new for old, new in (self.options.columns or {}).items()}
        for place, row in enumerate(rows[:_MOST_TITLE_ROWS]):
            for column, cell in enumerate(row.cells):
                if cell and self.options.ignores("ignore_columns", cell):
                    for below in (each for each in rows[place:] if each.at(column)):
                        below.cells[column] = ""
                row.cells[column] = names.get(row.cells[column].lower(), row.cells[column])
        return [row for row in rows if any(row.cells)]

    def _of_the_day(self, names: list[str]) -> set[str]:
        """The sheets to load. If some are named after as_of, other days' are left out."""
        as_of, days = self.options.as_of, {name: date_in(name)[0] for name in names}
        if not any(as_of in each for each in days.values()):
            if len(names) > workbook.MAX_SHEETS:
                raise FileTooLargeError(f"a file may have {workbook.MAX_SHEETS} tables at most")
            return set(names)
        return {name for name, each in days.items() if not each or as_of in each}

    def _tidied(self, rows: Iterable[Row]) -> Iterator[Row]:
        for row in rows:
            self.cells += max(len(row.cells), 1)
            if self.cells > MAX_CELLS:
                raise FileTooLargeError(f"a file may have {MAX_CELLS:,} cells, empty ones included")
            cells = [tidy(cell[:LONGEST_CELL]) if cell else "" for cell in row.cells]
            if any(cells):
                yield Row(row.number, cells)

    @cached_property
    def _decoded(self) -> tuple[str, str]:
        found = from_bytes(self.data, cp_isolation=_ENCODINGS, threshold=math.inf)
        # A table has too few words to rank them by, and what is sound UTF-8 is never so by chance.
        for each in sorted(found, key=lambda each: "utf_8" not in each.could_be_from_charset):
            if "\0" not in (text := str(each).rstrip("\0")):
                return text.removeprefix("\ufeff"), each.encoding.replace("_", "-")
        raise InputError("this is neither text nor an xlsx workbook, or it is cut short")

    def _text(self) -> Sheet:
        text, encoding = self._decoded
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
            raise InputError(f"it stops being CSV by row {reader.line_num}: {error}") from None

    def _workbook(self) -> list[Sheet]:
        with workbook.opened(self.data) as book:
            wanted, sheets = self._of_the_day(book.names), []
            for name in (x for x in book.names if not self.options.ignores("ignore_sheets", x)):
                if book.is_hidden(name) or name not in wanted:
                    sheets.append(sheet := self.sheet("xlsx", name=name))
                    why = "hidden" if name in wanted else "of another day than as_of"
                    sheet.note(f"the sheet is {why}, and was not read")
                    continue
                sheets.append(sheet := self.sheet("xlsx", book.rows(name), name))
                sheet.uncalculated = book.uncalculated(name)
                sheet.counts_from_1904 = book.counts_from_1904
            return sheets


def _separator(lines: list[str]) -> str:
    """Commas come last, since in a file with another separator they are decimal marks."""
    sample = [line for line in lines[:2000] if line.strip() and not line.startswith("#")]
    data = [line for line in sample if re.search("[0-9]", line)] or sample
    for separator in _SEPARATORS:
        if 2 * sum(separator in line.strip() for line in data) >= len(data):
            # A tab that only pads another separator is not one.
            padded = separator == "\t" and all(
                re.search("[,;]\t|\t[,;]", line) for line in data[-5:]
            )
            # A bar may instead part the items of a list, in a cell of a file with commas.
            counts = [sum(mark in line for line in sample) for mark in "|,;\t"]
            if not padded and (separator != "|" or counts[0] == max(counts)):
                return separator
    return " "
