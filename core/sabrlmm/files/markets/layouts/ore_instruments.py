"""Reads one curve's quotes in an ORE market file, as par instruments or as ready-made points.

    MM/RATE/EUR/2D/6M              a deposit: spot lag, length
    FRA/RATE/EUR/6M/6M             a FRA: start, length
    IR_SWAP/RATE/EUR/2D/6M/10Y     a swap: spot lag, index tenor, maturity
    ZERO/RATE/EUR/EUR6M/A365/5Y    a point: curve, day count, time

A file has more instruments than one curve can reprice, so those that overlap are dropped.
"""

import datetime
import math
from collections.abc import Sequence
from typing import Any

from sabrlmm.dates import calendars, futures
from sabrlmm.dates.timeline import Timeline
from sabrlmm.dates.times import Label, as_label, nominal_years
from sabrlmm.errors import InputError
from sabrlmm.files.markets import units
from sabrlmm.files.markets.findings import CurveBody
from sabrlmm.files.markets.layouts.ore_keys import OreQuote
from sabrlmm.files.options import Units
from sabrlmm.files.sheets import cells
from sabrlmm.files.sheets.sheet import Keyed, Sheet
from sabrlmm.files.trades.ore_names import DAY_COUNTS
from sabrlmm.market import Conventions, ParQuote
from sabrlmm.market.par_quotes import DatedQuote, on_calendar

_SWAPS = ("ois", "swap")

Quote = dict[str, Any]


def points(entries: Sequence[OreQuote], timeline: Timeline) -> CurveBody:
    """ZERO keys end in day count/time, and DISCOUNT keys in the time."""
    sheet = entries[0].place.sheet
    values: Keyed[float, tuple[float, float]] = Keyed(lambda time: f"the point at {time:g} years")
    for each in entries:
        with sheet.reading(each.place.row):
            time = timeline.time(sheet.time(each.term(len(each.terms) - 1)))
            if time <= 0:
                continue
            # The rate, continuously compounded on ACT/365F, and the quote itself.
            value = each.value.decimal()
            if each.kind == "ZERO/RATE":
                rate = value * _accrual(each, timeline, time) / time
            elif value > 0:
                rate = -math.log(value) / time
            else:
                raise InputError(f"a discount factor of {value:g} is not above zero")
            values.add(cells.rounded(time), (cells.rounded(rate), value), each.place)
    times = sorted(values.values)
    rows = [values.places[time].row for time in times]
    if all(each.kind == "DISCOUNT/RATE" for each in entries):
        return {"times": times, "discount_factors": [values.values[t][1] for t in times]}, rows
    if not sheet.options.compounding:
        sheet.warn("assumed", "zero rates were taken as continuous; set compounding if not")
    compounding = sheet.options.compounding or "continuous"
    rates = [values.values[time][0] for time in times]
    return {"times": times, "zero_rates": rates, "compounding": compounding}, rows


def _accrual(entry: OreQuote, timeline: Timeline, time: float) -> float:
    name = "/".join(entry.terms[:-1]).lower()  # a day count's own name may have a slash
    if name not in DAY_COUNTS:
        raise InputError(f"{name[:40]!r} is not a day count; write one such as A365")
    return calendars.year_fraction(DAY_COUNTS[name], timeline.date(0.0), timeline.date(time))


def quotes(
    sheet: Sheet, entries: Sequence[OreQuote], rules: Conventions, as_of: datetime.date
) -> CurveBody:
    rates = [each.value for each in entries if "FUTURE" not in each.kind]
    unit: Units = "decimal"
    if not units.could_be_rates([rate.decimal() for rate in rates] or [0.0]):
        unit = units.settle_rates(sheet, "rates", rates)
    sheet.units["rates"] = unit
    values: Keyed[tuple[tuple[str, Any], ...], float] = Keyed(
        lambda key: "the {maturity} {type}".format(**dict(key))
    )
    # ORE takes the spot lag from its conventions. A key's own start says something only beside
    # swaps with another, as for the few days' swaps that start today.
    has_two_starts = len({each.length(0) for each in entries if each.kind == "IR_SWAP/RATE"}) > 1
    for each in entries:
        with sheet.reading(each.place.row):
            match each.kind:
                case "MM/RATE":
                    terms = {"type": "deposit", "maturity": each.length(1), "spot_lag": _lag(each)}
                case "FRA/RATE":
                    terms = _fra(each)
                case "IR_SWAP/RATE":
                    terms = _swap(each, rules, has_two_starts)
                case _:
                    terms = _future(each, entries, as_of)
            value = each.value.decimal("decimal" if "FUTURE" in each.kind else unit)
            # ORE's own examples repeat their FRAs, and it takes the first of each.
            usual = None if each.kind == "IR_SWAP/RATE" else "first"
            values.add(tuple(terms.items()), value, each.place, usual)
    candidates = []
    for key, value in values.values.items():
        quote, row = dict(key), values.places[key].row
        quote["price" if quote["type"] == "future" else "rate"] = value
        if quote["type"] == "future" and quote["start"] < str(as_of):
            sheet.skip(row, "a future whose period has begun")
            continue
        with sheet.reading(row):
            candidates.append((on_calendar(ParQuote(**quote), as_of, rules), quote, row))
    return _without_overlaps(sheet, candidates)


def _without_overlaps(sheet: Sheet, candidates: list[tuple[DatedQuote, Quote, int]]) -> CurveBody:
    """Swaps come first, and futures fill only the gap before them, end to end.

    Serial contracts overlap, and a curve made to reprice them all zigzags.
    """
    first_swap = min(dated.end for dated, quote, _ in candidates if quote["type"] in _SWAPS)
    kept: dict[datetime.date, tuple[Quote, int]] = {}
    for dated, quote, row in sorted(
        candidates, key=lambda each: (each[1]["type"] not in _SWAPS, each[0].pillar, each[0].start)
    ):
        end = calendars.roll(dated.conventions.calendar, dated.end, dated.conventions.roll)
        if quote["type"] == "future" and (dated.start.month % 3 or dated.end >= first_swap):
            sheet.skip(row, "a serial future, or one that the swaps cover")
        elif end in kept:
            sheet.skip(row, "it ends on the same day as another instrument of the curve")
        else:
            kept[end] = quote, row
    found, rows = zip(*kept.values(), strict=True)
    return {"quotes": list(found)}, list(rows)


def _lag(entry: OreQuote) -> int:
    return round(365 * nominal_years(entry.length(0)))


def _fra(entry: OreQuote) -> Quote:
    start, length = as_label(entry.length(0)), as_label(entry.length(1))
    return {
        "type": "fra",
        "start": str(start),
        "maturity": str(Label(start.months + length.months)),
    }


def _swap(entry: OreQuote, rules: Conventions, has_two_starts: bool) -> Quote:
    if _lag(entry) > 7:
        raise InputError("a swap that starts later than spot cannot be read; remove it")
    quote: Quote = {
        "type": "ois" if entry.length(1) == "1D" else "swap",
        "maturity": entry.length(2),
    }
    is_days = as_label(entry.length(2)).is_days
    if _lag(entry) < rules.spot_lag and (has_two_starts or is_days):
        quote["spot_lag"] = _lag(entry)
    return quote


def _month(entry: OreQuote) -> int:
    try:
        named = datetime.datetime.strptime(entry.term(0), "%Y-%m")
    except ValueError:
        raise entry.place.error("a future's key must give its month as YYYY-MM") from None
    if not 1950 < named.year < 2150:
        raise entry.place.error(f"{named.year} is not the year of a future")
    return 12 * named.year + named.month - 1


def _future(entry: OreQuote, entries: Sequence[OreQuote], as_of: datetime.date) -> Quote:
    """The key's month starts a term future. For an overnight one, ORE's versions differ."""
    sheet, month, length = entry.place.sheet, _month(entry), as_label(entry.length(2)).months
    if entry.kind == "OI_FUTURE/PRICE":
        meaning = sheet.options.futures_month
        earliest = min(_month(each) for each in entries if each.kind == entry.kind)
        if meaning is None and futures.by_month(earliest, length).start <= as_of:
            meaning = "start"  # or else that contract would be over
        elif meaning is None:
            sheet.warn(
                "assumed",
                "the month of an overnight future was taken to end its period; ORE 1.8.17 takes it "
                "as the start, for which set futures_month to start",
            )
        month -= 0 if meaning == "start" else length
    start, end = futures.by_month(month, length)
    return {"type": "future", "start": str(start), "maturity": str(end)}
