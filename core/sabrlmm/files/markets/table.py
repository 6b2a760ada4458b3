"""A sheet as named columns under a header row.

A heading is known by its *role*, which is what its column holds. "Option Expiry", "exp" and "Expiry
(years)" all have the role "expiry"; `_NAMES` lists the spellings of each. Layouts ask for columns
by role. An unread column of numbers under an unknown heading is a question for the caller, since it
could change a price.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache

from sabrlmm.files.markets import captions, units
from sabrlmm.files.markets.findings import Findings, Node
from sabrlmm.files.options import TimeUnits
from sabrlmm.files.sheets import cells
from sabrlmm.files.sheets.sheet import Place, Row, Sheet

_NAMES = {
    "expiry": "expiry expiries expiration exp option optionexpiry optiontenor optionterm "
    "optionmaturity expirydate expirationdate optionexpiration",
    "tenor": "tenor tenors swaptenor swapterm term tail underlying underlyingtenor swaplength",
    "maturity": "maturity maturities maturitydate time times t pillar pillardate end enddate ttm "
    "paymentdate paydate yearfraction yearfrac timetomaturity years months days",
    "date": "date asof asofdate valuationdate quotedate tradedate fixingdate cob curvedate "
    "observationdate businessdate referencedate day timeperiod",
    "effective_date": "effectivedate",
    "currency": "currency ccy",
    "type": "type instrument instrumenttype product parameter param field ratetype",
    "index": "index indexname fixingid benchmark ratename",
    "ticker": "ticker code contract ric symbol",
    "unit": "unit units",
    "day_count": "daycount daycounter basis fixeddaycount dcc",
    "frequency": "freq frequency period indextenor fixedfrequency fixedperiod",
    "vol_type": "model voltype volatilitytype quotetype",
    "shift": "shift displacement",
    "offset": "offset strikeoffset strikespread spread moneyness relativestrike",
    "strike": "strike k",
    "vol": "vol vols volatility impliedvol normalvol normalvols blackvol lognormalvol nvol "
    "normalvolatility blackvolatility lognormalvolatility shiftedlognormalvol bpvol "
    "impliedvolatility volspread flatvol flatvols",
    "value": "value quote mid rate rates yield pxlast last lastprice close obsvalue",
    "discount_factors": "discount discounts discountfactor discountfactors df dfs",
    "zero_rates": "zero zeros zerorate zerorates spotrate spotrates spot zerocoupon "
    "zerocouponrate zeroyield",
    "par_rates": "par parrate parrates swaprate swaprates oisrate oisrates marketrate marketquote",
    "price": "price",
    "start": "start startdate",
    "convexity_adjustment": "convexity convexityadjustment",
    "curve": "curve curvename",
    "fixing": "fixing fixings fixingrate fixingvalue",
    "long_tenor": "longtenor long",
    "short_tenor": "shorttenor short",
    "correlation": "correlation corr",
    "forward": "forward forwards fwd forwardrate atmforward atmstrike",
    "atm_vol": "atmvol atmvols normalatmvol atmnormalvol blackatmvol atmblackvol lognormalatmvol "
    "atmlognormalvol atmvolatility atm",
    "alpha": "alpha",
    "beta": "beta",
    "rho": "rho",
    "nu": "nu volvol volofvol vovol vov",
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
_UNIT_WORDS = {
    "in", "%", "pct", "percent", "bp", "bps", "years", "year", "yrs", "y", "months", "m", "days",
    "day", "month", "decimal", "continuous", "annual", "semiannual", "quarterly", "simple",
}  # fmt: skip
# Of columns that only number the rows, or that are worked out from the quotes.
_HARMLESS = {
    "id", "row", "number", "unnamed", "change", "chg", "previous", "prev", "dv", "pv", "delta",
    "vega", "annuity", "premium", "volume", "timestamp", "updated", "forward", "fwd",
}  # fmt: skip
# Words that say whose column it is, or which of several, but not what it holds.
_QUALIFIERS = {
    "value", "values", "quote", "quotes", "mid", "final", "cc", "cap", "caps", "ois", "sofr",
    "estr", "ester", "sonia", "eonia", "tona", "saron", "corra", "aonia", "bbsw",
    "euribor", "libor", *captions.CURRENCIES,
}  # fmt: skip


@lru_cache(maxsize=4096)
def exact_role(heading: str) -> str | None:
    """What a column of this name holds, whatever its case, spacing and units."""
    said = cells.words(heading)
    names = "".join(said), "".join(word for word in said if word not in _UNIT_WORDS)
    return _ROLES.get(names[0]) or _ROLES.get(names[1])


@lru_cache(maxsize=4096)
def role(heading: str) -> str | None:
    """As `exact_role`, and for longer headings too, such as "SOFR par quote (mid)"."""
    if found := exact_role(heading):
        return found
    said = [w for w in cells.words(re.sub(r"[(\[].*", "", heading)) if w not in _UNIT_WORDS]
    is_index = bool(captions.named_index(heading)) or "ois" in said
    kept = [w for w in said if w not in _QUALIFIERS and not (is_index and w.isdigit())]
    if not kept and (is_index or "mid" in said):
        return "value"
    return _ROLES.get("".join(kept))


@lru_cache(maxsize=64)
def _by_role(headings: tuple[str, ...]) -> dict[str | None, list[int]]:
    columns: dict[str | None, list[int]] = {}
    for column in sorted(range(len(headings)), key=lambda k: not exact_role(headings[k])):
        columns.setdefault(role(headings[column]), []).append(column)
    return columns


@dataclass(frozen=True)
class Table:
    """A view of `sheet` that takes the row at `position` for its header."""

    sheet: Sheet
    position: int
    _time_units: dict[int | None, TimeUnits] = field(default_factory=dict)

    @property
    def header(self) -> Row:
        return self.sheet.rows[self.position]

    def columns(self, *roles: str) -> list[int]:
        """The columns with these roles, in that order. For each role, exact headings come first."""
        return [
            column for each in roles for column in _by_role(tuple(self.header.cells)).get(each, ())
        ]

    def column(self, *roles: str) -> int | None:
        return next(iter(self.columns(*roles)), None)

    def sample(self, count: int = 20) -> list[Row]:
        """The first rows of data."""
        rows = self.sheet.rows[self.position + 1 : self.position + 1 + count]
        return [
            row
            for row in rows
            if sum(map(bool, row.cells)) > 1 and not row.cells[0].startswith("#")
        ]

    def time_units(self, column: int | None) -> TimeUnits:
        if column not in self._time_units:
            texts = (
                row.at(column) for row in self.sheet.rows[self.position + 1 :] if not is_remark(row)
            )
            self._time_units[column] = units.settle_times(self.sheet, texts, self.heading(column))
        return self._time_units[column]

    def has(self, *roles: str) -> bool:
        return all(self.column(each) is not None for each in roles)

    def heading(self, column: int | None) -> str:
        return self.header.at(column)

    def use(self, *columns: int | None, may_repeat: bool = False) -> None:
        """Report the columns that are not read, and refuse a second of a kind that is."""
        used = {role(self.heading(column)): column for column in columns if column is not None}
        ignored = []
        for column, heading in enumerate(self.header.cells):
            if column in columns or role(heading) in ("date", "currency"):
                continue
            if (
                exact_role(heading) in used.keys() - {None}
                and not may_repeat
                and self.sheet.layout != "fixings"
            ):
                first = self.heading(used[role(heading)])
                detail = f"the columns {first!r} and {heading!r} mean the same; keep one"
                raise self.sheet.error(detail, self.header.number)
            ignored.append(column)
        report_unread(self.sheet, self.position, ignored)

    def rows(self) -> Iterator[Row]:
        """The rows of data. Comments, footnotes and repeats of the header are skipped."""
        sheet, header = self.sheet, [cell.lower() for cell in self.header.cells]
        for row in sheet.rows[self.position + 1 :]:
            filled = [cell for cell in row.cells if cell]
            if is_remark(row):
                sheet.skip(row.number, "a comment or a footnote")
            elif filled[0].lower() in header and [cell.lower() for cell in row.cells] == header:
                sheet.skip(row.number, "the header again")
            else:
                check_width(sheet, row, self.header)
                yield row

    def snapshot_rows(self, findings: Findings, date: int | None) -> Iterator[Row]:
        """The rows of the wanted as_of and currency, where columns give those."""
        sheet, currency = self.sheet, self.column("currency")
        for row in self.rows():
            if in_snapshot(sheet, row, row.at(date), row.at(currency), findings):
                yield row

    def nodes(self, findings: Findings) -> Iterator[tuple[Node, Row]]:
        """Each row with its expiry and tenor. A merged expiry cell holds for the rows below."""
        sheet, expiry, tenor = self.sheet, self.column("expiry"), self.column("tenor", "maturity")
        above = ""
        for row in self.snapshot_rows(findings, self.column("date")):
            if above and not row.at(expiry):
                sheet.note("an empty expiry repeats the one above")
            above = row.at(expiry) or above
            with sheet.reading(row.number):
                time = sheet.time(above, self.time_units(expiry))
                length = cells.length(row.at(tenor), self.time_units(tenor))
            yield (cells.as_label(time), cells.as_label(length)), row


def report_unread(sheet: Sheet, position: int, columns: list[int]) -> None:
    """Note the columns that are not read, and ask about any that has numbers and an unknown
    heading.

    Those could be a mistyped strike, or an adjustment. A sheet of fixings is not asked about: there
    they are another series, and a missing fixing is reported when it is needed.
    """
    header, below = sheet.rows[position], sheet.rows[position + 1 : position + 200]
    for column in columns if sheet.layout != "fixings" else ():
        heading, numbers = header.at(column), (cells.as_number(row.at(column)) for row in below)
        is_known = role(heading) not in (None, "offset", "shift") or is_harmless(heading)
        if not is_known and (heading or column) and any(x and x.value for x in numbers):
            if not heading:
                raise sheet.error(f"column {column + 1} has numbers, and no heading", header.number)
            detail = f"the column {heading[:40]!r} holds numbers, and is not understood"
            sheet.ask(
                f"{detail}; say what it holds with columns, or",
                "ignore_columns",
                [heading],
                header.number,
            )
    if named := [repr(header.at(column)[:40]) for column in columns if header.at(column)]:
        sheet.note(f"columns not read: {', '.join(named[:20])}")


def is_harmless(heading: str) -> bool:
    said = set(cells.words(heading)) - _UNIT_WORDS
    return bool(said & _HARMLESS) or heading.lower() in ("#", "no", "no.", "n")


def is_remark(row: Row) -> bool:
    """A comment, a total, or words with no number or time among them."""
    filled = [cell for cell in row.cells if cell]
    if cells.is_comment(filled[0]) or filled[0].lower() in ("total", "sum", "average", "mean"):
        return True
    if len(filled) == 1:
        return not cells.is_length(filled[0])
    has_data = any(cells.as_number(cell) or cells.is_length(cell) for cell in filled)
    return not (has_data or cells.is_date(filled[0]))


def check_width(sheet: Sheet, row: Row, header: Row) -> None:
    width = max(column for column, cell in enumerate(header.cells, 1) if cell)
    extra = [cell for cell in row.cells[width:] if cell]
    if any(map(cells.as_number, extra)):
        raise sheet.error(
            "there are more numbers than headings; if commas are both separators and decimal "
            "marks, save the file with semicolons",
            row.number,
        )
    if extra:
        sheet.note("text to the right of the last heading was not read")
    if len(row.cells) < width and sheet.format.startswith("text"):
        sheet.warn("short_row", f"row {row.number} ends early; its last cells were taken as empty")


def in_snapshot(sheet: Sheet, row: Row, date: str, currency: str, findings: Findings) -> bool:
    """Whether a row is of the day and the currency wanted. If so, they are recorded."""
    options = sheet.options
    with sheet.reading(row.number):
        day = sheet.date(date) if date else None
    if day and options.as_of not in (None, day):
        sheet.skip(row.number, f"dated {day}, which is not as_of")
        return False
    if currency and not (len(currency) == 3 and currency.isascii() and currency.isalpha()):
        raise sheet.error(f"{currency[:40]!r} is not a currency code, such as USD", row.number)
    if currency and options.currency not in (None, currency.upper()):
        sheet.skip(row.number, "another currency")
        return False
    if day:
        findings.dates.setdefault(day, Place(sheet, row.number))
    if currency:
        findings.currencies.setdefault(currency.upper(), Place(sheet, row.number))
    return True
