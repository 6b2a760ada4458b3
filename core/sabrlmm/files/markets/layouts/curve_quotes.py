"""Reads a curve of par quotes: deposits, futures, FRAs and swaps.

    Type,Tenor,Rate (%)
    Deposit,3M,5.33
    Swap,10Y,4.08

A future's code such as SFRM6, a FRA such as 6x12, and ON, TN and SN show their instrument
themselves. Otherwise the `type` column names it, and with no such column every quote is a swap,
with a warning. A future's number is a price if it is above 50, and otherwise a rate.
"""

import re
from collections.abc import Sequence
from typing import Any

from sabrlmm.dates import futures
from sabrlmm.dates.conventions import NAMED
from sabrlmm.dates.indices import KNOWN, known_as
from sabrlmm.dates.timeline import Timeline
from sabrlmm.dates.times import Label, nominal_years
from sabrlmm.errors import InputError
from sabrlmm.files.markets import captions, units
from sabrlmm.files.markets.findings import CurveBody
from sabrlmm.files.markets.layouts.curve_rows import (
    leave_out,
    numbers_by_row,
    row_times,
    split_times,
)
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
_SWAPS = "swap", "ois"
_PERIODS = {"1 a annual annually yearly": "1Y", "2 s sa semi semiannual semiannually": "6M"}
_PERIODS |= {"4 q quarterly": "3M", "12 monthly": "1M"}
_DAY_COUNTS = {"30360": "30/360", "30u360": "30/360", "30i360": "30/360", "30e360": "30E/360"}
_DAY_COUNTS |= {"a360": "ACT/360", "a365": "ACT/365F", "a365f": "ACT/365F", "aa": "ACT/ACT"}

# The instrument, its start and its maturity.
_Key = tuple[str, float | str | None, float | str]


def body(
    table: Table, rows: Sequence[Row], times: Sequence[int], value: int, timeline: Timeline
) -> CurveBody:
    sheet = table.sheet
    if timeline.as_of is None or timeline.conventions is None:
        if timeline.conventions is None:
            error = sheet.question("par quotes need a calendar", "conventions", list(NAMED))
        raise error if timeline.as_of else sheet.question("par quotes need a date", "as_of")
    numbers = numbers_by_row(sheet, rows, table.column("price")) | numbers_by_row(
        sheet, rows, value
    )
    adjustments: dict[_Key, Number] = {}
    fixed_legs: dict[_Key, dict[str, Any]] = {}
    given = numbers_by_row(sheet, rows, convexity := table.column("convexity_adjustment"))
    quotes: Keyed[_Key, Number] = Keyed(lambda key: f"the {key[2]} {key[0]}")
    for row in rows:
        if row in numbers:
            with sheet.reading(row.number):
                key = _key(table, row, times, timeline)
                fixed_legs[key] = _fixed_leg(table, row, timeline) if key[0] in _SWAPS else {}
            quotes.add(key, numbers[row], Place(sheet, row.number))
            adjustments |= {key: given[row]} if row in given else {}
        else:
            leave_out(sheet, row, value)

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
        found.append(quote | fixed_legs[key])
    return {"quotes": found}, [place.row for place in quotes.places.values()]


def _key(table: Table, row: Row, times: Sequence[int], timeline: Timeline) -> _Key:
    """A row's instrument, its start if that is not spot, and its maturity."""
    sheet, (length, _) = table.sheet, split_times(table, [row], times)
    term, kind = row.at(length), row.at(table.column("type"))
    if code := next(filter(futures.is_code, (term, row.at(table.column("ticker")), kind)), None):
        index, own = futures.index_of(code), known_as(timeline.rules.index) or ""
        named = captions.first(sheet, captions.named_index)
        if not (own := named.family if named else own).startswith(index) and own in KNOWN:
            raise InputError(
                f"{code} is a future on {index}, and this curve is of {own}; remove it"
            )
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
    """A bare number of years as the label that it was rounded from: 0.019 is 1W."""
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
            sheet.note(f"{text} was read as {label}")
            return str(label)
    return time


def _instrument(sheet: Sheet, text: str, ends: float | str, timeline: Timeline) -> str:
    said, index = set(cells.words(text)), captions.named_index(text)
    if index and not index.is_overnight and not timeline.rules.index_period:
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


def _fixed_leg(table: Table, row: Row, timeline: Timeline) -> dict[str, Any]:
    """The terms that a swap's row gives, where they are not the market's."""
    said, period = (row.at(table.column(name)).lower() for name in ("day_count", "frequency"))
    terms: dict[str, Any] = {}
    if said:
        letters = re.sub(r"[^a-z0-9]|ct(ual)?|ixed|bond.*", "", said)
        if letters not in _DAY_COUNTS:
            raise InputError(f"{said[:20]!r} is no day count; write one such as ACT/360 or 30/360")
        if _DAY_COUNTS[letters] != timeline.rules.fixed_day_count:
            terms["fixed_day_count"] = _DAY_COUNTS[letters]
    if period:
        word = "".join(cells.words(period))
        named = next((x for names, x in _PERIODS.items() if word in names.split()), None)
        if nominal_years(named := named or str(cells.length(period))) != (
            table.sheet.options.fixed_period or 1.0
        ):
            terms["fixed_period"] = named
    return terms
