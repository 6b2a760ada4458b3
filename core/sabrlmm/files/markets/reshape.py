"""Rewrites a table that is a known layout in another shape, before any layout sees it.

    Date,1Y,2Y,5Y                  a row for each day: keep one day, as a row for each tenor
    Tenor,2024-06-07,2024-06-10    a column for each day: keep one day
    Term,Unit,Rate                 3 and MO in two columns: join them
    Tenor,Bid,Ask                  take the mid
    Swaption,Vol                   1Yx5Y in one column: split it into expiry and tenor

Each step checks whether the header is of its shape, and if so rewrites the sheet's rows in place.
Rows keep their numbers, so that messages still point at the file as it was sent.
"""

import datetime
import math
import re
from collections.abc import Callable, Sequence
from decimal import Decimal
from statistics import median

from sabrlmm.dates.futures import is_code
from sabrlmm.dates.times import nominal_years
from sabrlmm.errors import InputError
from sabrlmm.files.markets import captions, units
from sabrlmm.files.markets.table import Table, is_remark, report_unread, role
from sabrlmm.files.sheets import cells
from sabrlmm.files.sheets.sheet import Row, Sheet

_LENGTH = r"[0-9.]{1,5} ?(?:y|m|w|d)[a-z]{0,5}?"
_NODE = re.compile(rf"(?<![0-9.])({_LENGTH})[ _]?[x\u00d7*/_-]?[ _]?({_LENGTH})(?![a-z0-9])")
_PILLAR = re.compile(rf"(?<![0-9.])({_LENGTH})(?![a-z0-9])")
_BID, _ASK = re.compile(r"bid", re.IGNORECASE), re.compile(r"ask|offer", re.IGNORECASE)
# A bid-ask spread may be this many times the table's median. A question offers this many days.
_WIDEST, _MOST_DAYS = 8, 10


def reshape(table: Table) -> None:
    for step in (_row_a_day, _column_a_day, _term_and_unit, _bid_and_ask, _node_column):
        step(table)


def _rewrite(table: Table, header: list[str], change: Callable[[Row], list[str]]) -> None:
    """Give the table a new header, and `change` each row of data. Remarks stay as they are."""
    sheet, old = table.sheet, table.header
    rows = [Row(old.number, header)]
    for row in sheet.rows[table.position + 1 :]:
        with sheet.reading(row.number):
            padded = Row(row.number, row.cells + [""] * (len(old.cells) - len(row.cells)))
            keeps = is_remark(row) and not any(map(as_node, row.cells))
            new = header if row.cells == old.cells else row.cells if keeps else change(padded)
        if any(new):
            rows.append(Row(row.number, new))
    sheet.rows[table.position :] = rows


def _replaced(row: Row, changes: dict[int, str]) -> list[str]:
    return [changes.get(column, cell) for column, cell in enumerate(row.cells)]


def _term_and_unit(table: Table) -> None:
    """Join a term that is in two columns, as Bloomberg's 3 and MO."""
    term, unit = table.column("tenor", "maturity"), table.column("unit")
    if term is None or unit is None:
        return

    def joined(row: Row) -> list[str]:
        label = f"{row.at(term)} {row.at(unit)}"
        if row.at(unit).lower() == "actdate" or not cells.as_number(row.at(term)):
            label = row.at(term)
        return _replaced(row, {term: label, unit: ""})

    if any(cells.is_length(f"1 {row.at(unit)}") for row in table.sample() if row.at(unit)):
        _rewrite(table, _replaced(table.header, {unit: ""}), joined)


def _bid_and_ask(table: Table) -> None:
    """Replace a bid and an ask by their mid, unless the table has a mid of its own."""
    sheet, headings = table.sheet, table.header.cells
    sides = [
        [k for k, text in enumerate(headings) if any(map(side.fullmatch, cells.words(text)))]
        for side in (_BID, _ASK)
    ]
    if not all(sides) or sides[0][-1] == sides[1][-1]:
        return
    # Of Bloomberg's two pairs, the last is "final": the futures' prices are rates there.
    bid, ask = sides[0][-1], sides[1][-1]
    own = next((k for k, text in enumerate(headings) if "mid" in cells.words(text)), None)

    sample = ([cells.as_number(row.at(k)) for k in (bid, ask)] for row in table.sample(200))
    usual = median([abs(b.value - a.value) for a, b in sample if a and b] or [Decimal(0)])

    def with_mid(row: Row) -> list[str]:
        low, high, given = (cells.number(row.at(k)) for k in (bid, ask, own))
        changes = dict.fromkeys((*sides[0], *sides[1]), "")
        if not (low and high and low.units == high.units):
            if (low or high) and not given:
                raise InputError("its bid and its ask make no pair; give both alike, or neither")
            return _replaced(row, changes)
        mid, width = (low.value + high.value) / 2, high.value - low.value
        # As a rate, a future's bid is the higher.
        is_crossed = width < 0 and not any(is_code(x) or "fut" in x.lower() for x in row.cells)
        if is_crossed or abs(width) > max(_WIDEST * usual, abs(mid) / 20):
            raise InputError(
                f"a bid of {low} and an ask of {high} cannot both be right; correct one"
            )
        if given and abs(given.value - mid) > abs(width) / 2:
            raise InputError(f"the mid of {given} is not between its bid and its ask; correct one")
        if not given:
            changes[bid if own is None else own] = str(cells.Number(mid, low.units))
        return _replaced(row, changes)

    name = _BID.sub("mid", headings[bid]) if own is None else ""
    sheet.note("each quote is the mid of its bid and its ask")
    header = _replaced(table.header, dict.fromkeys((*sides[0], *sides[1]), "") | {bid: name})
    _rewrite(table, header, with_mid)


def as_node(text: str) -> tuple[str, str] | None:
    """The expiry and the tenor in "1Yr x 5Yr" or "USSN 3m10y". "1Y6M" is one length."""
    match = _NODE.search(text.lower())
    if match is None or (cells.is_length(match[0]) and "x" not in match[0]):
        return None
    return (match[1], match[2]) if all(map(cells.is_length, match.groups())) else None


def _is_about_vols(table: Table) -> bool:
    texts = captions.of(table.sheet, *table.header.cells)
    return bool(table.sheet.options.vol_type) or any(
        captions.says_vols(text) or captions.named_product(text) or cells.offset(text)
        for text in texts
    )


def _node_column(table: Table) -> None:
    """Split a column of nodes such as "1Y x 5Y" into an expiry and a tenor."""
    sample, header = table.sample(), table.header
    if table.has("expiry", "tenor") or not sample or sum(map(bool, header.cells)) < 2:
        return
    column = next((k for k, cell in enumerate(sample[0].cells[:4]) if as_node(cell)), None)
    if column is None or as_node(header.at(column)) or not _is_about_vols(table):
        return

    def split(row: Row, into: Sequence[str] | None = None) -> list[str]:
        parts = into or as_node(row.at(column)) or (row.at(column), "")
        return [*row.cells[:column], *parts, *row.cells[column + 1 :]]

    _rewrite(table, split(header, ("expiry", "tenor")), split)


def _the_day(sheet: Sheet, days: Sequence[datetime.date], row: int) -> datetime.date:
    as_of = sheet.options.as_of
    if as_of in days or (as_of is None and len(set(days)) == 1):
        return as_of or days[0]
    nearest = sorted(set(days), key=lambda day: abs(day - (as_of or max(days))))[:_MOST_DAYS]
    return sheet.ask(f"this is a history, from {min(days)} to {max(days)}", "as_of", nearest, row)


def value_heading(sheet: Sheet, times: Sequence[str], values: Sequence[str]) -> str:
    """The heading for an unlabelled column: "discount factor", or else "value".

    Numbers that imply a plausible zero rate at every time can only be discount factors.
    """
    pairs = [(t, n) for t, n in zip(times, map(cells.as_number, values), strict=True) if n]
    if sheet.options.curve_type or len(pairs) < 2:
        return "value"
    if not all(cells.is_length(t) and n.value > 0 and not n.units for t, n in pairs):
        return "value"
    years = [nominal_years(cells.length(time)) for time, _ in pairs]
    rates = [-math.log(n.value) / t for t, (_, n) in zip(years, pairs, strict=True) if t > 0]
    is_sane = rates and -0.02 < min(rates) <= max(rates) < min(rates) + 0.06 < 0.3
    return "discount factor" if is_sane else "value"


def as_pillar(heading: str) -> str | None:
    """The tenor in a heading such as "10Y" or "SOFR 10Y swap", or None."""
    if cells.is_length(heading) or (cells.as_number(heading) and not cells.is_date(heading)):
        return heading
    if match := re.fullmatch(r"zc([0-9]{3,4})yr", heading.lower()):  # the Bank of Canada's
        return f"{int(match[1]) * 12 // 100}M"
    match = _PILLAR.search(heading.lower())
    return match[1] if match and cells.is_length(match[1]) else None


def _row_a_day(table: Table) -> None:
    """Dates down the side, and along the top a curve's pillars or a cube's nodes."""
    sheet, header, sample = table.sheet, table.header, table.sample()
    dated = (k for row in sample[:3] for k, cell in enumerate(row.cells) if cells.is_date(cell))
    side = table.column("date") if table.has("date") else next(dated, None)
    if side is None or set(table.columns("expiry", "tenor", "maturity")) - {side}:
        return
    tops = {k: text for k, text in enumerate(header.cells) if k != side and text}
    nodes = {k: node for k, text in tops.items() if (node := as_node(text))}
    pillars = {k: pillar for k, text in tops.items() if (pillar := as_pillar(text))}
    if (
        cells.is_date(header.at(side))
        or len(pillars) < max(2, len(tops) - 2)
        or role(header.at(side)) == "expiry"
    ):
        return
    if not (rows := [x for x in sheet.rows[table.position + 1 :] if cells.is_date(x.at(side))]):
        return
    days = [day_at(sheet, row, side) for row in rows]
    is_daily = len(days) > 1 and abs(days[1] - days[0]).days < 7
    is_history = nodes or is_daily or sheet.options.as_of in days
    if not is_history and (not table.has("date") or _is_about_vols(table)):
        return  # the dates are a matrix's expiries
    names = captions.of(sheet, *tops.values())
    if not nodes and _are_fixings(sheet, names, list(pillars.values())):
        index = captions.first(sheet, captions.named_index, *tops.values())
        is_term = index is not None and not index.is_overnight
        family = "{} " + (index.family if index and is_term else "CMS")
        changes = {k: family.format(pillar) for k, pillar in pillars.items()}
        sheet.rows[table.position] = Row(header.number, _replaced(header, changes | {side: "date"}))
        return
    day = _the_day(sheet, days, header.number)
    chosen = [row for row, each in zip(rows, days, strict=True) if each == day]
    report_unread(sheet, table.position, sorted(tops.keys() - (nodes or pillars).keys()))
    sheet.note(f"of {len(set(days))} days, that of {day} was read")
    if nodes:
        new = [["date", "expiry", "tenor", "vol"]]
        keys = {k: list(node) for k, node in nodes.items()}
    else:
        unit = units.settle_times(sheet, pillars.values(), header.at(side))
        with sheet.reading(header.number):
            keys = {k: [str(cells.as_label(cells.length(x, unit)))] for k, x in pillars.items()}
        times, values = [key[0] for key in keys.values()], [chosen[0].at(k) for k in keys]
        new = [["date", "tenor (years)", value_heading(sheet, times, values)]]
    sheet.titles.append(next(iter(tops.values())) if not nodes and keys else "")
    sheet.rows[table.position :] = [
        Row(header.number, new[0]),
        *(
            Row(row.number, [str(day), *key, row.at(k)])
            for row in chosen
            for k, key in keys.items()
        ),
    ]


def day_at(sheet: Sheet, row: Row, column: int) -> datetime.date:
    with sheet.reading(row.number):
        return sheet.date(row.at(column))


def _are_fixings(sheet: Sheet, names: Sequence[str], pillars: Sequence[str]) -> bool:
    if any("fixing" in name.lower() for name in names):
        return True
    index = next(filter(None, map(captions.named_index, names)), None)
    is_short = all(cells.is_length(x) and nominal_years(cells.length(x)) <= 1 for x in pillars)
    return bool(index and not index.is_overnight and is_short and not sheet.options.curve_type)


def _column_a_day(table: Table) -> None:
    """Tenors down the side, and dates along the top: keep the wanted day's column."""
    sheet, header = table.sheet, table.header
    dated = [k for k, cell in enumerate(header.cells) if cells.is_date(cell)]
    if not dated or (time := table.column("tenor", "maturity")) is None or time > dated[0]:
        return
    days = [day_at(sheet, header, k) for k in dated]
    day = _the_day(sheet, days, header.number)
    column, sample = dated[days.index(day)], table.sample()
    heading = value_heading(sheet, *([row.at(k) for row in sample] for k in (time, column)))
    sheet.note(f"of {len(days)} days, that of {day} was read")
    _rewrite(
        table,
        [*header.cells[: dated[0]], "as of", heading],
        lambda row: [*row.cells[: dated[0]], str(day), row.at(column)],
    )
