"""Reads matrices with strikes along the top: of caps, or of the swaptions of one tenor or expiry.

    Cap maturity,ATM,3%,4%
    2Y,101bp,104bp,100bp
    5Y,103bp,102bp,105bp

It holds caps if a caption or an option says so. Otherwise it holds swaptions, whose other axis must
come from a caption such as "10Y tenor", or from `swap_tenor`.
"""

import re
from collections.abc import Sequence

from sabrlmm.files.markets import captions, units
from sabrlmm.files.markets.findings import CapTable, CapVol, Findings, SwaptionTable, Vol
from sabrlmm.files.markets.layouts.blocks import Block, axes
from sabrlmm.files.markets.layouts.rows import are_absolute
from sabrlmm.files.markets.table import role
from sabrlmm.files.sheets import cells
from sabrlmm.files.sheets.sheet import Sheet

_HIGHEST_STRIKE = 12
_WHICH_PRODUCT = "for swaptions, set swap_tenor to their tenor, or"


def has_strikes(sheet: Sheet, block: Block) -> bool:
    """Whether a block's columns are strikes, and not tenors.

    Labels such as 5Y are tenors. ATM, units, or a number that is not positive make them strikes.
    Bare positive numbers could be per cent or years, so captions and options decide. Failing those
    they are tenors, but the caller is asked if they look like rates.
    """
    header, options = block.header, sheet.options
    texts = list(header.tops.values())
    if any(cells.is_length(text) and not cells.as_number(text) for text in texts):
        return False
    numbers = [number for number in map(cells.as_number, texts) if number and not number.units]
    sizes = [float(number.value) for number in numbers]
    if len(sizes) < len(texts) or min(sizes) <= 0 or _says_strikes(sheet, block):
        return True
    if (
        len(axes(header.row.at(header.side))) == 2
        or options.matrix_columns == "tenors"
        or role(block.name) not in (None, "vol")
    ):
        return False
    if options.layout in ("atm_matrix", "offset_matrix"):
        return False
    if options.matrix_columns or options.swap_tenor or options.layout in ("caps", "strike_matrix"):
        return True
    if captions.first(sheet, captions.named_offset, block.caption) is not None:
        return False
    has_labels = not any(cells.as_number(row.at(header.side)) for row in block.rows)
    like_rates = any(re.search(r"[.,][0-9]{2}", text) for text in texts) or (
        has_labels and min(sizes) >= 2
    )
    if any(abs(12 * x - round(12 * x)) > 0.01 for x in sizes) or (
        max(sizes) < _HIGHEST_STRIKE and like_rates and 10 not in sizes
    ):
        detail = f"the columns {', '.join(texts[:4])} could be strikes or tenors; {_WHICH_PRODUCT}"
        sheet.ask(detail, "matrix_columns", ("cap_strikes", "tenors"), header.row.number)
    return False


def _says_strikes(sheet: Sheet, block: Block) -> bool:
    if captions.first(sheet, captions.named_product, block.caption) in ("caps", "caplets"):
        return True
    in_corner = captions.STRIKES & set(cells.words(block.header.row.at(block.header.side)))
    return bool(in_corner) or any(
        re.search(r"by[ _]strike", t.lower()) for t in captions.of(sheet, block.title)
    )


def read(sheet: Sheet, block: Block, findings: Findings) -> None:
    header, options = block.header, sheet.options
    written = {k: cells.offset(text) or cells.offset("ATM") for k, text in header.tops.items()}
    strikes = {k: number for k, number in written.items() if number}
    unit = units.settle_strikes(sheet, strikes.values(), "", block.caption)
    levels = {k: number.decimal(unit) for k, number in strikes.items()}
    at_the_money = {k for k, text in header.tops.items() if "atm" in text.lower() and not levels[k]}
    corner = header.row.at(header.side)
    time_units = units.settle_times(sheet, (row.at(header.side) for row in block.rows), corner)
    quotes = []
    for row in block.rows:
        with sheet.reading(row.number):
            time = cells.as_label(sheet.time(row.at(header.side), time_units))
            values = {k: cells.number(row.at(k)) for k in levels}
        sheet.holes += sum(value is None for value in values.values())
        quotes += [(time, k, value, row.number) for k, value in values.items() if value]
    if not quotes:
        return
    is_relative = any(re.match(r"atmf? ?[-+]|\+", text.lower()) for text in header.tops.values())
    product = captions.first(sheet, captions.named_product, block.caption)
    is_asked = options.matrix_columns == "cap_strikes" or options.layout == "caps"
    if product in ("caps", "caplets") or (is_asked and not product):
        sheet.layout = "caps"
        rates = [x for k, x in levels.items() if k not in at_the_money]
        absolute = not is_relative and not _is_symmetric(rates)
        caps = [
            CapVol(time, None, None if k in at_the_money else levels[k], value, row)
            for time, k, value, row in quotes
        ]
        findings.caps.append(
            CapTable(sheet=sheet, vols=caps, heading=block.caption, absolute=absolute)
        )
        return
    sheet.layout = "strike_matrix"
    rows_are_tenors = axes(corner) == ["tenor"] and _named(sheet, block, "expiry", "option")
    other = rows_are_tenors or _named(sheet, block, "tenor", "tail", "swaps?") or options.swap_tenor
    if not other:
        detail = f"the columns are strikes, and no tenor is given; {_WHICH_PRODUCT}"
        raise sheet.question(detail, "matrix_columns", ["cap_strikes"], header.row.number)
    other = str(cells.length(other))
    absolute = not is_relative and are_absolute(sheet, list(levels.values()), "")
    for is_atm in (True, False) if absolute else (None,):
        vols = [
            Vol((other, time) if rows_are_tenors else (time, other), levels[k], value, row)
            for time, k, value, row in quotes
            if is_atm in (None, k in at_the_money)
        ]
        table = SwaptionTable(
            sheet=sheet, vols=vols, heading=block.caption, absolute=is_atm is False
        )
        if vols:
            findings.tables.append(table)


def _named(sheet: Sheet, block: Block, *nouns: str) -> str | None:
    """The tenor or expiry that a caption gives for the whole block, beside one of `nouns`."""
    said = captions.first(sheet, lambda text: captions.named_length(text, *nouns), block.title)
    # Rows that are expiries leave only the tenor for a bare "10Y" to name.
    name = block.title or sheet.name or ""
    is_tenor = "tenor" in nouns and axes(block.header.row.at(block.header.side)) == ["expiry"]
    return said or (
        name if is_tenor and cells.is_length(name) and not cells.as_number(name) else None
    )


def _is_symmetric(levels: Sequence[float]) -> bool:
    return min(levels, default=0) < 0 and sorted(levels) == sorted(-each for each in levels)
