"""A curve of par quotes: deposits, futures, FRAs and swaps."""

import re
from collections.abc import Sequence
from typing import Any

from sabrlmm.dates.timeline import Timeline
from sabrlmm.dates.times import Label, nominal_years
from sabrlmm.errors import InputError
from sabrlmm.files.markets import captions, units
from sabrlmm.files.markets.findings import CurveBody
from sabrlmm.files.markets.layouts import futures
from sabrlmm.files.markets.layouts.curve_rows import numbers_by_row, row_times, split_times
from sabrlmm.files.markets.table import Table
from sabrlmm.files.sheets import cells
from sabrlmm.files.sheets.cells import Number
from sabrlmm.files.sheets.sheet import Keyed, Place, Row, Sheet
from sabrlmm.market.par_quotes import night_name

COLUMNS = "type", "start", "price", "convexity_adjustment", "ticker", "day_count", "frequency"

_INSTRUMENTS = {
    "deposit": ("deposit", "deposits", "depo", "dep", "cash", "mm"),
    "future": ("future", "futures", "fut"),
    "fra": ("fra", "fras"),
    "ois": ("ois",),
    "swap": ("swap", "swaps", "irs"),
}
_FRA = re.compile(r"(?:fra ?)?([0-9]{1,2})m? ?x ?([0-9]{1,2})m?(?: ?fra)?")
_LOWEST_PRICE = 50
_MONTHS_APART = {"1": 12, "2": 6, "4": 3, "annual": 12, "semiannual": 6, "quarterly": 3}

# The instrument, its start and its maturity.
_Key = tuple[str, float | str | None, float | str]


def body(
    table: Table, rows: Sequence[Row], times: Sequence[int], value: int, timeline: Timeline
) -> CurveBody:
    sheet = table.sheet
    if timeline.as_of is None or timeline.conventions is None:
        raise sheet.error("par quotes need a date and a calendar; set as_of and conventions")
    numbers = numbers_by_row(sheet, rows, table.column("price")) | numbers_by_row(
        sheet, rows, value
    )
    adjustments: dict[_Key, Number] = {}
    given = numbers_by_row(sheet, rows, convexity := table.column("convexity_adjustment"))
    quotes: Keyed[_Key, Number] = Keyed(lambda key: f"the {key[2]} {key[0]}")
    for row in rows:
        if row in numbers:
            with sheet.reading(row.number):
                key = _key(table, row, times, timeline)
            quotes.add(key, numbers[row], Place(sheet, row.number))
            adjustments |= {key: given[row]} if row in given else {}
            _check_conventions(table, row, key[0], timeline)
        else:
            sheet.skip(row.number, "no value")

    def is_price(key: _Key, number: Number) -> bool:
        return key[0] == "future" and number.value > _LOWEST_PRICE and not number.units

    rates = [number for key, number in quotes.values.items() if not is_price(key, number)]
    unit, found = units.settle_rates(sheet, "rates", rates, table.heading(value)), []
    for key, number in quotes.values.items():
        quote: dict[str, Any] = dict(zip(("type", "start", "maturity"), key, strict=True))
        if key[0] != "future":
            quote["rate"] = number.decimal(unit)
        elif is_price(key, number):
            quote["price"] = number.decimal()
        else:
            quote["price"] = cells.rounded(100 - 100 * number.decimal(unit))
        if adjustment := adjustments.get(key):
            own = captions.named_units(table.heading(convexity))
            quote["convexity_adjustment"] = adjustment.decimal(own or unit)
        found.append(quote)
    return {"quotes": found}, [place.row for place in quotes.places.values()]


def _key(table: Table, row: Row, times: Sequence[int], timeline: Timeline) -> _Key:
    sheet, (length, _) = table.sheet, split_times(table, [row], times)
    term, kind = row.at(length), row.at(table.column("type"))
    if code := next(filter(futures.is_code, (term, row.at(table.column("ticker")), kind)), None):
        start, end = futures.by_code(code, timeline.as_of)
        return "future", str(start), str(end)
    if set(cells.words(kind)) & set(_INSTRUMENTS["future"]) and (future := futures.by_name(term)):
        return "future", str(future.start), str(future.end)
    if fra := _FRA.fullmatch(term.lower()):
        return "fra", str(Label(int(fra[1]))), str(Label(int(fra[2])))
    if (night := night_name(term)) and night != "ON":
        return "deposit", None, night
    written = row.at(table.column("start"))
    begins = cells.as_label(sheet.time(written)) if written else None
    if begins and cells.is_date(written) and length is not None and cells.is_length(term):
        # A term beside the day that it starts from is a length from there, which is usually spot.
        begins = None if abs(timeline.time(begins)) < 0.02 else begins
    by_date = isinstance(begins, str) and cells.is_date(written)
    ends = _as_term(sheet, row_times(table, [row], times, timeline, by_date=by_date)[row], term)
    if kind:
        return _instrument(sheet, kind, ends, timeline), begins, ends
    if night:
        return "deposit", begins, ends
    if table.has("type"):
        raise InputError(f"its instrument is not given; use {', '.join(_INSTRUMENTS)}")
    sheet.warn("assumed", "every par rate was taken as a swap's; add a type column if not")
    return "swap", begins, ends


def _as_term(sheet: Sheet, time: float | str, text: str) -> float | str:
    """A swap runs for whole months, weeks or days, of which 0.019 years is a rounding."""
    time, number = cells.as_label(time), cells.as_number(text)
    if not isinstance(time, float) or number is None or not number.value or time <= 0:
        return time
    # The last digit written, in years; and at least what day counts make of the same term.
    slack = max(float(number.last_digit) * time / float(number.value), 0.02 * time)
    labels = (
        Label(round(12 * time)),
        Label(weeks=round(365 * time / 7)),
        Label(days=round(365 * time)),
    )
    for label in labels[: 3 if time < 0.25 else 1]:
        if label.years and abs(label.years - time) <= min(slack, 0.03):
            sheet.warn(
                "assumed", "its maturities are rounded, and were taken as the nearest whole terms"
            )
            sheet.note(f"{text} was read as {label}")
            return str(label)
    return time


def _instrument(sheet: Sheet, text: str, ends: float | str, timeline: Timeline) -> str:
    said, index = set(cells.words(text)), captions.named_index(text)
    rules = timeline.rules
    if index and not index.is_overnight and not rules.index_period:
        sheet.warn(
            "assumed", f"it quotes {text[:40]}, but the conventions are of an overnight index"
        )
    for instrument, names in _INSTRUMENTS.items():
        if said.intersection(names):
            return "ois" if instrument == "swap" and index and index.is_overnight else instrument
    is_short = (
        cells.is_length(str(ends)) and not cells.is_date(str(ends)) and nominal_years(ends) <= 1
    )
    if index and index.is_overnight:
        return "deposit" if ends == "1D" else "ois"
    if is_short and (index or any(word.endswith("ibor") or word == "fixing" for word in said)):
        return "deposit"
    raise InputError(f"{text[:40]!r} is not an instrument; use {', '.join(_INSTRUMENTS)}")


def _check_conventions(table: Table, row: Row, instrument: str, timeline: Timeline) -> None:
    if instrument != "swap":
        return
    sheet, ours = table.sheet, timeline.rules.fixed_day_count
    said, frequency = (row.at(table.column(name)) for name in ("day_count", "frequency"))

    def traits(day_count: str) -> tuple[bool, bool]:
        return day_count.startswith("30"), "360" in day_count

    if said and traits(said) != traits(ours):
        detail = f"its swaps accrue on {said[:20]}, but the conventions' on {ours}, which was taken"
        sheet.warn("conventions_differ", detail)
    months = _MONTHS_APART.get("".join(cells.words(frequency)))
    if months and months != round(12 * (sheet.options.fixed_period or 1.0)):
        detail = f"its swaps pay every {months} months; set fixed_period to {months / 12:g}"
        sheet.warn("conventions_differ", detail)
