"""Choosing a curve's instruments among the many in an ORE market file."""

import datetime
from collections.abc import Callable
from typing import Any, NamedTuple

from sabrlmm.dates.times import Label, as_label, nominal_years
from sabrlmm.errors import InputError
from sabrlmm.market import Conventions, ParQuote
from sabrlmm.market.from_dict import conventions_from
from sabrlmm.market.par_quotes import DatedQuote, on_calendar
from sabrlmm_service.importers import cells, units
from sabrlmm_service.importers.cells import Number
from sabrlmm_service.importers.findings import Findings, FoundCurve
from sabrlmm_service.importers.sheet import Keyed, Place, Sheet

_OVERNIGHT = {"USD": "USD-SOFR", "EUR": "EUR-ESTR", "GBP": "GBP-SONIA"}
_OVERNIGHT_NAMES = ("SOFR", "ESTER", "ESTR", "SONIA")
_SWAPS = ("ois", "swap")
_WEDNESDAY = 2

Quote = dict[str, Any]


class Entry(NamedTuple):
    """A line whose key is kind/currency/name/terms, where the name may be left out."""

    kind: str
    name: str
    terms: list[str]
    value: Number
    place: Place

    def length(self, position: int) -> float | str:
        if position >= len(self.terms):
            raise self.place.error(f"the key of this {self.kind} quote is cut short")
        with self.place.sheet.reading(self.place.row):
            return cells.as_label(cells.length(self.terms[position]))

    def index_tenor(self) -> float | str | None:
        """The tenor of the index that this instrument is on; None for a form that is not read."""
        if self.kind == "OI_FUTURE/PRICE":
            # One-month contracts average the rate, where the curve compounds it.
            return "1D" if self.terms[-1:] == ["3M"] else None
        if self.kind == "IR_SWAP/RATE" and any(map(cells.is_date, self.terms)):
            return None
        return self.length(2 if self.kind == "MM_FUTURE/PRICE" else 1)


def read_curves(
    sheet: Sheet, entries: list[Entry], cube: str, currency: str, findings: Findings
) -> None:
    swaps = {(each.name, each.index_tenor()) for each in entries if each.kind == "IR_SWAP/RATE"}
    unused = set(range(len(entries)))
    if swaps:
        conventions = _conventions(sheet, swaps, cube, currency, findings)
        term = conventions.index_period and str(as_label(conventions.index_period))
        indices = [index for index in ("1D", term) if index and any(s[1] == index for s in swaps)]
        if not indices or (term and term not in indices):
            raise sheet.error(f"no swap is on the conventions' {term or 'overnight'} index")
        for index in indices:
            name = _curve_name(sheet, sorted(s[0] for s in swaps if s[1] == index), cube)
            chosen = [
                k
                for k, each in enumerate(entries)
                if each.index_tenor() == index and (each.name == name or "FUTURE" in each.kind)
            ]
            unused -= set(chosen)
            curve = _curve(sheet, [entries[k] for k in chosen], conventions, findings)
            curve.is_forward = index != indices[0]
            findings.curves.append(curve)
            kind = "forward" if curve.is_forward else "discount"
            sheet.note(
                f"the {kind} curve is from the {name or 'unnamed'} quotes on a {index} index"
            )
    for k in sorted(unused):
        sheet.skip(entries[k].place.row, "a quote of another curve")


def _conventions(
    sheet: Sheet, swaps: set[tuple[str, Any]], cube: str, currency: str, findings: Findings
) -> Conventions:
    given = sheet.options.model_dump(exclude_none=True).get("conventions")
    if given is None:
        euribor = currency == "EUR" and cube not in _OVERNIGHT_NAMES
        given = _OVERNIGHT.get(currency)
        if euribor and any(index == "6M" for _, index in swaps):
            given = "EUR-EURIBOR-6M"
        if given is None:
            raise sheet.error(f"no conventions are built in for {currency[:10]}; set conventions")
        findings.conventions = given
        tell = sheet.note if cube in _OVERNIGHT_NAMES else lambda text: sheet.warn("assumed", text)
        tell(f"the conventions are {given}; set conventions for others")
    return conventions_from(given)


def _curve_name(sheet: Sheet, names: list[str], cube: str) -> str:
    asked = (sheet.options.curve_name or "").upper()
    for name in (*filter(None, (asked, cube)), *_OVERNIGHT_NAMES, ""):
        if name in names:
            return name
    if len(names) > 1:
        raise sheet.error(f"there are curves for {', '.join(names[:20])}; set curve_name to one")
    return names[0]


def _curve(
    sheet: Sheet, entries: list[Entry], conventions: Conventions, findings: Findings
) -> FoundCurve:
    as_of = next(iter(findings.dates))
    rates = [each.value for each in entries if "FUTURE" not in each.kind]
    unit = sheet.options.rate_units or "decimal"
    if any(rate.units is None and abs(rate.value) > 1 for rate in rates):
        unit = units.settle_rates(sheet, "rates", rates)
    sheet.units["rates"] = unit
    values: Keyed[tuple[tuple[str, Any], ...], float] = Keyed(
        lambda key: "the {maturity} {type}".format(**dict(key))
    )
    for each in entries:
        with sheet.reading(each.place.row):
            value = each.value.decimal("decimal" if "FUTURE" in each.kind else unit)
            values.add(tuple(_TERMS[each.kind](each).items()), value, each.place)
    candidates = []
    for key, value in values.values.items():
        quote, row = dict(key), values.places[key].row
        quote["price" if quote["type"] == "future" else "rate"] = value
        if quote["type"] == "future" and quote["start"] < str(as_of):
            sheet.skip(row, "a future whose period has begun")
            continue
        with sheet.reading(row):
            candidates.append((on_calendar(ParQuote(**quote), as_of, conventions), quote, row))
    return _without_overlaps(sheet, candidates)


def _without_overlaps(sheet: Sheet, candidates: list[tuple[DatedQuote, Quote, int]]) -> FoundCurve:
    """Swaps come first, and futures fill only the gap before them, end to end.

    Serial contracts overlap, and a curve made to reprice them all zigzags.
    """
    first_swap = min(dated.end for dated, quote, _ in candidates if quote["type"] in _SWAPS)
    kept: dict[datetime.date, tuple[Quote, int]] = {}
    for dated, quote, row in sorted(
        candidates, key=lambda each: (each[1]["type"] not in _SWAPS, each[0].pillar, each[0].start)
    ):
        if quote["type"] == "future" and (dated.start.month % 3 or dated.end >= first_swap):
            sheet.skip(row, "a serial future, or one that the swaps cover")
        elif dated.pillar in kept:
            sheet.skip(row, "it ends on the same day as another instrument of the curve")
        else:
            kept[dated.pillar] = quote, row
    quotes, rows = zip(*kept.values(), strict=True)
    if any(quote["type"] == "future" for quote in quotes):
        sheet.warn("assumed", "the file gives no convexity adjustment for futures, so none is made")
    return FoundCurve(sheet=sheet, body={"quotes": list(quotes)}, rows=list(rows))


def _deposit(entry: Entry) -> Quote:
    lag = round(365 * nominal_years(entry.length(0)))
    return {"type": "deposit", "maturity": entry.length(1), "spot_lag": lag}


def _fra(entry: Entry) -> Quote:
    start, length = as_label(entry.length(0)), as_label(entry.length(1))
    return {
        "type": "fra",
        "start": str(start),
        "maturity": str(Label(start.months + length.months)),
    }


def _swap(entry: Entry) -> Quote:
    # The key's own start only names the quote: ORE too takes the spot lag from its conventions.
    if nominal_years(entry.length(0)) > 7 / 365:
        raise InputError("a swap that starts later than spot cannot be read; remove it")
    return {"type": "ois" if entry.index_tenor() == "1D" else "swap", "maturity": entry.length(2)}


def _future(entry: Entry) -> Quote:
    """The key's month ends the period of an overnight future, and starts that of a term future."""
    try:
        named = datetime.datetime.strptime(entry.terms[0], "%Y-%m")
    except ValueError:
        raise InputError("a future's key must give its month as YYYY-MM") from None
    month, length = 12 * named.year + named.month - 1, as_label(entry.length(2)).months
    if not 1950 < named.year < 2150:
        raise InputError(f"{named.year} is not the year of a future")
    if entry.kind == "OI_FUTURE/PRICE":
        month -= length
    start, end = _third_wednesday(month), _third_wednesday(month + length)
    return {"type": "future", "start": str(start), "maturity": str(end)}


def _third_wednesday(month: int) -> datetime.date:
    fifteenth = datetime.date(month // 12, month % 12 + 1, 15)
    return fifteenth + datetime.timedelta((_WEDNESDAY - fifteenth.weekday()) % 7)


_TERMS: dict[str, Callable[[Entry], Quote]] = {
    "MM/RATE": _deposit,
    "FRA/RATE": _fra,
    "IR_SWAP/RATE": _swap,
    "OI_FUTURE/PRICE": _future,
    "MM_FUTURE/PRICE": _future,
}
