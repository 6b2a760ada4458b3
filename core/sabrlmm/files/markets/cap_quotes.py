"""Turns tables of flat cap vols, as written, into the market's cap quotes.

The vols' type and units are settled for each table, and a strike given as an offset is added to its
cap's forward. A cap's period comes from its row, or else a caption, or else the market's floating
leg. On an overnight index, which has no period, it is assumed to be quarterly.
"""

from collections.abc import Sequence
from typing import Any

from sabrlmm.dates.times import nominal_years
from sabrlmm.files.markets import captions, units
from sabrlmm.files.markets.findings import CapTable, CapVol
from sabrlmm.files.sheets.sheet import Keyed, Place
from sabrlmm.market import CapQuote, Market
from sabrlmm.products.vanilla import resolve_cap

# The maturity, the period and the strike.
_Key = tuple[float | str, float | str | None, float | None]

_INDICES = "euribor", "libor", "sofr", "period", "frequency", "index", "caplets?"


def cap_quotes(tables: Sequence[CapTable], market: Market) -> list[tuple[dict[str, Any], Place]]:
    quotes: Keyed[_Key, dict[str, Any]] = Keyed(
        lambda key: (
            f"the {key[0]} cap at {'the money' if key[2] is None else format(key[2], '.3%')}"
        ),
        "if the sheets hold two types of vol, name each so, and set vol_type to one",
    )
    types = [t.vol_type or units.stated_vol_type(t.sheet, t.heading) for t in tables]
    for table, stated in zip(tables, types, strict=True):
        sheet, asked = table.sheet, table.sheet.options.vol_type
        if asked in types and stated not in (None, asked):
            sheet.warn("sheet_not_read", f"its vols are {stated}, and vol_type is {asked}")
            continue
        numbers = [vol.value for vol in table.vols]
        vol_type, unit = units.settle_vols(sheet, numbers, stated, table.heading)
        for vol in table.vols:
            period, place = vol.period or _usual_period(table, market), Place(sheet, vol.row)
            length = nominal_years(period or market.floating_period())
            with sheet.reading(vol.row):
                if not market.compounded and market.time(vol.maturity) < 1.5 * length:
                    sheet.warn(
                        "quote_dropped",
                        f"a {vol.maturity} cap has no period but its first, and is left out",
                    )
                    continue
                strike = _strike(table, vol, period, market)
            quote = {"vol_type": vol_type, "vol": vol.value.decimal(unit)}
            if vol_type == "lognormal":
                shift = (
                    units.stated_shift(sheet, table.heading, vol.row)
                    if vol.shift is None
                    else vol.shift
                )
                quote["shift"] = shift or 0.0
            quotes.add((vol.maturity, period, strike), quote, place)
    return [
        (dict(zip(("maturity", "period", "strike"), key, strict=True)) | quote, quotes.places[key])
        for key, quote in quotes.values.items()
    ]


def _usual_period(table: CapTable, market: Market) -> str | None:
    """None is the period of the market's floating leg."""
    sheet = table.sheet
    said = captions.first(sheet, lambda text: captions.named_length(text, *_INDICES), table.heading)
    if said and nominal_years(said) <= 1:
        return said
    if market.float_period or market.timeline.rules.index_period:
        return None
    cure = "" if sheet.layout == "ore" else "; if they are not, title them as in '6M period'"
    sheet.warn("assumed", f"the caps were taken as quarterly{cure}")
    return "3M"


def _strike(
    table: CapTable, vol: CapVol, period: float | str | None, market: Market
) -> float | None:
    if table.absolute or not vol.strike:
        return vol.strike if table.absolute else None
    cap = CapQuote(maturity=vol.maturity, period=period, vol_type="normal", vol=0.01)
    forward = resolve_cap(market, market.cap_schedule(cap), market.compounded, float).forward
    return round(forward + vol.strike, 10)
