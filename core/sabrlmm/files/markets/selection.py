"""Picks the sheets of the wanted day and currency, by their names and titles.

Files such as vols_2024-06-07.csv and vols_2024-06-10.csv, whose names differ only in a date, are a
series, of which the one of `as_of` is read. Sheets named for another currency are left out if some
sheet is named for the wanted one. `check_together` then checks that all that were read agree.
"""

import datetime
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from sabrlmm.dates.indices import known_as
from sabrlmm.files.markets import captions
from sabrlmm.files.markets.findings import Findings
from sabrlmm.files.options import ImportOptions
from sabrlmm.files.sheets import cells
from sabrlmm.files.sheets.sheet import Place, Sheet
from sabrlmm.market.from_dict import conventions_from

_ANOTHER_DATE = re.compile(r"settle|spot|start|maturit|print|generat|download|export|creat|since")
_NUMBERED = re.compile(r"(.*?)[ _]?([-+]?)([0-9]{1,3})")
_TITLE_ROWS = 8


def chosen(sheets: Sequence[Sheet], options: ImportOptions) -> list[Sheet]:
    """The sheets to read. Each of the others has a note that says why not."""
    left_out = {*_of_other_days(sheets, options.as_of), *_of_other_currencies(sheets, options)}
    sheets = [sheet for sheet in sheets if sheet not in left_out]
    _number_offsets(sheets)
    return sheets


def _titles(sheet: Sheet) -> Iterator[str]:
    """The rows above anything that looks like a header or like data."""
    for row in sheet.rows[:_TITLE_ROWS]:
        filled = [cell for cell in row.cells if cell]
        dates = sum(map(cells.is_date, filled))
        if (
            len(filled) > 3
            or dates > 1
            or any(cells.as_number(c) and not cells.is_date(c) for c in filled)
        ):
            return
        yield " ".join(filled)


def days_of(sheet: Sheet) -> set[datetime.date]:
    """The days that the date in a sheet's captions can mean: two for 03/05/2024, or none."""
    titles = [title for title in _titles(sheet) if not _ANOTHER_DATE.search(title.lower())]
    texts = sheet.name or "", *titles, captions.file_name(sheet)
    days = next(filter(None, (cells.date_in(text)[0] for text in texts)), set())
    if len(days) > 1 and (order := sheet.options.date_order):
        written = sorted(days, key=lambda day: day.day)  # the other reading swaps day and month
        return (
            {written[0]}
            if _leads_with(texts, written[0].day) == (order == "day_first")
            else {written[1]}
        )
    return days


def _leads_with(texts: Sequence[str], number: int) -> bool:
    match = re.search(r"([0-9]{1,2})[-/._][0-9]{1,2}[-/._][0-9]{2}", " ".join(texts))
    return match is not None and int(match[1]) == number


def _of_other_days(sheets: Sequence[Sheet], as_of: datetime.date | None) -> Iterator[Sheet]:
    series: dict[str, list[Sheet]] = defaultdict(list)
    for sheet in (each for each in sheets if days_of(each) and "fixing" not in str(each).lower()):
        name = " ".join(cells.date_in(text)[1] for text in (sheet.file, sheet.name or ""))
        series[re.sub(r"sheet ?[0-9]+", "", name)].append(sheet)
    for same in series.values():
        days = sorted({min(days_of(sheet)) for sheet in same})
        if len(days) < 2:
            continue
        if not any(as_of in days_of(sheet) for sheet in same):
            detail = f"this is one of {len(days)} days, from {days[0]} to {days[-1]}"
            as_of = same[0].ask(detail, "as_of", days[::-1][:10])
        for sheet in (each for each in same if as_of not in days_of(each)):
            sheet.note("the sheet is of another day than as_of, and was not read")
            yield sheet


def _currency_of(sheet: Sheet) -> str | None:
    texts = sheet.name or "", *list(_titles(sheet))[:1], captions.file_name(sheet)
    return next(filter(None, map(captions.named_currency, texts)), None)


def wanted_currency(options: ImportOptions) -> str | None:
    index = known_as(conventions_from(options.conventions).index) if options.conventions else None
    return options.currency or (index and index[:3])


def _of_other_currencies(sheets: Sequence[Sheet], options: ImportOptions) -> Iterator[Sheet]:
    wanted, named = wanted_currency(options), {sheet: _currency_of(sheet) for sheet in sheets}
    for sheet, currency in named.items() if wanted and wanted in named.values() else ():
        if currency not in (None, wanted):
            sheet.warn("sheet_not_read", f"it is in {currency}, not {wanted}, so it was not read")
            yield sheet


def _number_offsets(sheets: Sequence[Sheet]) -> None:
    """Set the strike offset of sheets whose names show one only when taken together.

    Beside a sheet "-100", "100" is an offset too; and so is "cube-50" beside "cube+50".
    """
    families: dict[str, list[tuple[Sheet, str, int]]] = defaultdict(list)
    for sheet in sheets:
        name = cells.date_in(sheet.name or captions.file_name(sheet))[1].strip(" _")
        if (match := _NUMBERED.fullmatch(name)) and int(match[3]) % 5 == 0:
            families[match[1]].append((sheet, match[2], int(match[3])))
    for family in families.values():
        signs = {sign for _, sign, size in family if size}
        for sheet, sign, size in family if "-" in signs and len(signs) > 1 else ():
            sheet.offset = cells.rounded(int(f"{sign}{size}") * 1e-4)


def check_together(sheets: Sequence[Sheet], findings: Findings, options: ImportOptions) -> None:
    """Once sheets are read: their captions must agree on the day and on the currency."""
    snapshots = [sheet for sheet in sheets if sheet.layout not in (None, "fixings", "ore", "json")]
    from_rows = options.as_of or next(iter(findings.dates), None)
    for sheet in snapshots:
        days, currency, place = (
            days_of(sheet),
            _currency_of(sheet),
            Place(sheet, sheet.rows[0].number),
        )
        is_history = any(each.reason.startswith("dated") for each in sheet.report().rows_skipped)
        if days and from_rows and from_rows not in days and not is_history:
            detail = f"it is dated {min(days)}, but the market {from_rows}"
            raise sheet.error(f"{detail}; send files of one day, or correct its name or its title")
        if len(days) > 1 and not from_rows:
            sheet.ask("the date in its name or its title has two meanings", "as_of", sorted(days))
        elif days and not from_rows:
            findings.dates.setdefault(days.pop(), place)
        if currency and (wanted := wanted_currency(options)) and currency != wanted:
            raise sheet.error(f"it is in {currency}, but the market in {wanted}; correct one")
        if currency:
            findings.currencies.setdefault(currency, place)
