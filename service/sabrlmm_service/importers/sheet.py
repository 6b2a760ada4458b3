"""A sheet of text cells, with the record of how it was read."""

import datetime
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Generic, Literal, NamedTuple, TypeVar

from sabrlmm.errors import InputError, Notice
from sabrlmm_service.importers import cells
from sabrlmm_service.schemas.market_import import (
    FileReading,
    ImportOptions,
    Layout,
    SkippedRows,
    Units,
    VolType,
)

K = TypeVar("K")
V = TypeVar("V")

_MOST_NOTES = 30
_MOST_ROWS_LISTED = 20


class Row(NamedTuple):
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
    layout: Layout | None = None
    vol_type: VolType | None = None
    smiles: Literal["vols", "spreads"] | None = None
    units: dict[str, Units] = field(default_factory=dict)
    holes: int = 0
    warnings: list[Notice] = field(default_factory=list)
    _notes: list[str] = field(default_factory=list)
    _skipped: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))

    def __str__(self) -> str:
        return self.file if self.name is None else f"{self.file}, sheet {self.name!r}"

    def error(self, detail: str, row: int | None = None) -> InputError:
        where = str(self) if row is None else f"{self}, row {row}"
        return InputError(f"{where}: {detail}", "files", self.file_index)

    @contextmanager
    def reading(self, row: int) -> Iterator[None]:
        """Blame `row` for any error about a cell."""
        try:
            yield
        except InputError as error:
            if error.field[:1] == ("files",):
                raise
            raise self.error(error.detail, row) from None

    def note(self, text: str) -> None:
        if text not in self._notes and len(self._notes) < _MOST_NOTES:
            self._notes.append(text)

    def warn(self, code: str, text: str) -> None:
        """A note that could change prices, so it goes among the market's warnings too."""
        if text not in self._notes and len(self.warnings) < _MOST_NOTES:
            self._notes.append(text)
            self.warnings.append(Notice(code=code, detail=f"{self}: {text}"))

    def skip(self, row: int, reason: str) -> None:
        self._skipped[reason].append(row)

    def date(self, text: str) -> datetime.date:
        days = cells.dates(text)
        if len(set(days.values())) == 1:
            return next(iter(days.values()))
        if order := self.options.date_order or self._date_order:
            return days[order]
        raise InputError(
            f"{text!r} is {days['day_first']} or {days['month_first']}; write it as YYYY-MM-DD, "
            "or set date_order to day_first or month_first"
        )

    @cached_property
    def _date_order(self) -> str | None:
        """The order that the sheet's other dates prove, or the form's as_of."""
        proven = set()
        for text in {cell for row in self.rows for cell in row.cells if cells.is_date(cell)}:
            days = cells.dates(text)
            if len(days) > 1 and days["day_first"] != days["month_first"]:
                proven |= {order for order, day in days.items() if day == self.options.as_of}
            elif len(days) == 1:
                proven |= days.keys() - {"plain"}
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
            rows_read=len(self.rows) - len(skipped) if self.layout else 0,
            rows_skipped=[
                SkippedRows(reason=reason, count=len(rows), rows=sorted(rows)[:_MOST_ROWS_LISTED])
                for reason, rows in list(self._skipped.items())[:_MOST_NOTES]
            ],
            empty_cells=self.holes,
            notes=self._notes,
        )


class Place(NamedTuple):
    sheet: Sheet
    row: int

    def error(self, detail: str) -> InputError:
        return self.sheet.error(detail, self.row)


class Keyed(Generic[K, V]):
    """Values by key, each with its place. Two values for one key never pass unreported."""

    def __init__(self, describe: Callable[[K], str]) -> None:
        self._describe = describe
        self.values: dict[K, V] = {}
        self.places: dict[K, Place] = {}

    def add(self, key: K, value: V, place: Place) -> None:
        if key in self.values:
            if self.values[key] == value:
                return
            first, keep = self.places[key], place.sheet.options.duplicates
            where = f"row {first.row}" + (
                "" if first.sheet is place.sheet else f" of {first.sheet}"
            )
            clash = (
                f"{self._describe(key)} is repeated with two values: {self.values[key]} in {where}"
            )
            if keep is None:
                cure = "remove one, or set duplicates to first or last"
                raise place.error(f"{clash}, and {value} here; {cure}")
            place.sheet.warn(
                "duplicate_key", f"{clash}, and {value} in row {place.row}; the {keep} is kept"
            )
            if keep == "first":
                return
        self.values[key], self.places[key] = value, place
