"""A sheet of text cells, with the record of how it was read.

A reader reports through its sheet, in four ways of rising weight:

    note     says how something was read; it shows only in the file's report
    warn     an assumption or an omission that could change a price
    ask      a choice that only the caller can make, by setting an option
    error    a fault that stops the reading

`ask` returns its first choice as a *stand-in*, so that reading goes on and finds the other
questions. `asking` then refuses the files with all of them at once.
"""

import datetime
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Generic, Literal, NamedTuple, TypeVar

from sabrlmm.errors import InputError, Notice
from sabrlmm.files.options import (
    ImportOptions,
    Layout,
    OpenQuestionsError,
    Question,
    Units,
    VolType,
)
from sabrlmm.files.sheets import cells

K = TypeVar("K")
V = TypeVar("V")
T = TypeVar("T")

_MOST_NOTES = 30
_MOST_ROWS_LISTED = 20
_OF_THE_MARKET = "as_of", "conventions", "currency", "forward_curve"


class FileTooLargeError(InputError):
    """A file past one of the limits, whatever it holds."""


@dataclass(frozen=True, kw_only=True)
class SkippedRows:
    """`rows` has the first 20 row numbers."""

    reason: str
    count: int
    rows: list[int]


@dataclass(frozen=True, kw_only=True)
class FileReading:
    """How one file, or one sheet of a workbook, was read. With no `layout` it was not."""

    file: str
    sheet: str | None
    format: str
    layout: Layout | None
    vol_type: VolType | None
    smiles: Literal["vols", "spreads"] | None
    units: dict[str, Units]
    rows_read: int
    rows_skipped: list[SkippedRows]
    empty_cells: int
    notes: list[str]


@dataclass(frozen=True, eq=False, slots=True)
class Row:
    """`number` is its place in the file, which several rows share once a table is reshaped."""

    number: int
    cells: list[str]

    def at(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""


@dataclass(kw_only=True, eq=False)
class Sheet:
    """A text file, or one sheet of a workbook. `rows` leaves out the empty ones."""

    file_index: int
    file: str
    name: str | None = None
    format: str
    rows: list[Row]
    options: ImportOptions
    titles: list[str] = field(default_factory=list)
    uncalculated: list[str] = field(default_factory=list)
    counts_from_1904: bool = False
    # A strike offset that only the names of the sheets beside it make clear.
    offset: float | None = None
    # Why it was not read, though a layout fits it.
    why_not_read: str | None = None
    layout: Layout | None = None
    vol_type: VolType | None = None
    smiles: Literal["vols", "spreads"] | None = None
    units: dict[str, Units] = field(default_factory=dict)
    holes: int = 0
    questions: dict[str, Question] = field(default_factory=dict)
    _warnings: dict[tuple[str, str], list[str]] = field(default_factory=dict)
    _notes: list[str] = field(default_factory=list)
    _skipped: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))

    def __str__(self) -> str:
        return self.file if self.name is None else f"{self.file}, sheet {self.name!r}"

    def part(self, rows: list[Row]) -> "Sheet":
        names = (
            "file_index",
            "file",
            "name",
            "format",
            "options",
            "uncalculated",
            "counts_from_1904",
        )
        return Sheet(rows=rows, **{name: getattr(self, name) for name in names})

    def error(self, detail: str, row: int | None = None) -> InputError:
        where = str(self) if row is None else f"{self}, row {row}"
        return InputError(f"{where}: {detail}", "files", self.file_index)

    def ask(self, detail: str, option: str, choices: Sequence[T], row: int | None = None) -> T:
        """Record a question for `option` to answer, and return the first choice as a stand-in."""
        self.question(detail, option, choices, row)
        return choices[0]

    def question(
        self, detail: str, option: str, choices: Sequence[object] = (), row: int | None = None
    ) -> InputError:
        """Record a question, and return it as an error, for a reader that cannot go on to raise."""
        *others, last = names = tuple(map(str, choices)) or ("",)
        listed = f"{', '.join(others[:11])} or {last}" if others else last
        cure = f"set {option} to {listed}" if choices else f"set {option}"
        lead = detail if detail.endswith(" or") else f"{detail};"
        error = self.error(f"{lead} {cure}", row)
        file = None if option in _OF_THE_MARKET else self.file
        asked = Question(
            detail=error.detail,
            option=option,
            choices=names if choices else (),
            file=file,
            field=error.field,
        )
        # Its days are only stand-ins until their order is known.
        if option != "as_of" or all(x.option != "date_order" for x in self.questions.values()):
            self.questions.setdefault(f"{option} {names}", asked)
        return error

    @contextmanager
    def reading(self, row: int) -> Iterator[None]:
        """Blame `row` for any error about a cell."""
        try:
            yield
        except InputError as error:
            if error.field[:1] == ("files",):
                raise
            raise self.error(error.detail, row) from None

    @contextmanager
    def optional_part(self, what: str) -> Iterator[None]:
        """For reading a part that the market can do without: a fault in the block is only a
        warning."""
        questions = dict(self.questions)
        try:
            yield
        except InputError as error:
            self.questions = questions
            self.warn(
                "part_not_read",
                f"{what} could not be read: {error.detail.removeprefix(f'{self}, ')}",
            )

    def note(self, text: str) -> None:
        if text not in self._notes and len(self._notes) < _MOST_NOTES:
            self._notes.append(text)

    def warn(self, code: str, text: str) -> None:
        """A note that could change prices, so it goes among the market's warnings too."""
        self.note(text)
        kind = code, re.sub(r"[-0-9][^ ]*", "", text)
        if kind in self._warnings or len(self._warnings) < _MOST_NOTES:
            same = self._warnings.setdefault(kind, [])
            if text not in same[-_MOST_NOTES:]:
                same.append(text)

    @property
    def warnings(self) -> list[Notice]:
        """The warnings, with those that differ only in their numbers merged into one."""
        return [
            Notice(
                code=code,
                detail=f"{self}: {first}" + (f" (and {len(rest)} more like it)" if rest else ""),
            )
            for (code, _), (first, *rest) in self._warnings.items()
        ]

    def skip(self, row: int, reason: str) -> None:
        self._skipped[reason].append(row)

    def require_values(self) -> None:
        """Refuse a sheet with formulas that were never calculated."""
        if self.uncalculated:
            listed = ", ".join(self.uncalculated[:10]) + (
                ", ..." if len(self.uncalculated) > 10 else ""
            )
            raise self.error(
                f"the formulas in {listed} were never calculated, so they have no values; open the "
                "workbook in a spreadsheet, and save it again"
            )

    def date(self, text: str) -> datetime.date:
        days = cells.dates(text, self.counts_from_1904)
        if len(set(days.values())) == 1:
            return next(iter(days.values()))
        detail = f"{text!r} is {days['day_first']} or {days['month_first']}"
        return days[
            self._date_order
            or self.options.date_order
            or self.ask(detail, "date_order", list(days))
        ]

    @cached_property
    def _date_order(self) -> str | None:
        """The order that the sheet's other dates prove; or as_of, if the sheet has one date."""
        texts = {cell for row in self.rows for cell in row.cells if cells.is_date(cell)}
        readings = [days for days in map(cells.dates, texts) if days.keys() - {"plain"}]
        proven = {order for days in readings if len(days) == 1 for order in days}
        if len(readings) == 1 and not proven:
            proven = {order for order, day in readings[0].items() if day == self.options.as_of}
        if len(proven) > 1 and not self.options.date_order:
            raise self.error(
                "some of its dates have the day first and some the month; write all alike"
            )
        return proven.pop() if len(proven) == 1 else None

    def time(self, text: str, heading: str = "") -> float | str:
        """A cell's time: years, a label or an ISO date."""
        return str(self.date(text)) if cells.is_date(text) else cells.length(text, heading)

    def report(self) -> FileReading:
        skipped = {row for rows in self._skipped.values() for row in rows}
        return FileReading(
            file=self.file,
            sheet=self.name,
            format=self.format,
            layout=self.layout,
            vol_type=self.vol_type,
            smiles=self.smiles,
            units=self.units,
            rows_read=len({row.number for row in self.rows} - skipped) if self.layout else 0,
            rows_skipped=[
                SkippedRows(reason=reason, count=len(rows), rows=sorted(rows)[:_MOST_ROWS_LISTED])
                for reason, rows in list(self._skipped.items())[:_MOST_NOTES]
            ],
            empty_cells=self.holes,
            notes=self._notes,
        )


@contextmanager
def asking(sheets: Sequence[Sheet]) -> Iterator[None]:
    """At the block's end, raise `OpenQuestionsError` if these sheets have any questions.

    It replaces any other InputError, which may be only the effect of a stand-in answer.
    """
    try:
        yield
    except InputError:
        if not any(sheet.questions for sheet in sheets):
            raise
    found = (each for sheet in sheets for each in sheet.questions.values())
    if questions := list({(x.option, x.choices, x.file): x for x in found}.values())[:_MOST_NOTES]:
        error = OpenQuestionsError("\n".join(x.detail for x in questions), *questions[0].field)
        error.questions = questions
        raise error from None


class Place(NamedTuple):
    sheet: Sheet
    row: int

    def error(self, detail: str) -> InputError:
        return self.sheet.error(detail, self.row)


class Keyed(Generic[K, V]):
    """Values by key, each with its place. Two values for one key never pass unreported."""

    def __init__(self, describe: Callable[[K], str], across_sheets: str | None = None) -> None:
        """`describe` names a key in messages. `across_sheets` is the advice to give where two
        sheets disagree, as they may be meant to hold different things."""
        self._describe, self._across_sheets = describe, across_sheets
        self.values: dict[K, V] = {}
        self.places: dict[K, Place] = {}

    def add(self, key: K, value: V, place: Place, usual: str | None = None) -> None:
        """`usual` is which of two values to keep, if the caller has not said."""
        if key in self.values:
            if self.values[key] == value:
                return
            first, keep = self.places[key], place.sheet.options.duplicates or usual
            where = f"row {first.row}" + (
                "" if first.sheet is place.sheet else f" of {first.sheet}"
            )
            clash = (
                f"{self._describe(key)} is repeated with two values: {self.values[key]} in {where}"
            )
            if keep is None and first.sheet is not place.sheet and self._across_sheets:
                raise place.error(f"{clash}, and {value} here; {self._across_sheets}")
            keep = keep or place.sheet.ask(
                f"{clash}, and {value} here", "duplicates", ("first", "last"), place.row
            )
            place.sheet.warn(
                "duplicate_key", f"{clash}, and {value} in row {place.row}; the {keep} is kept"
            )
            if keep == "first":
                return
        self.values[key], self.places[key] = value, place
