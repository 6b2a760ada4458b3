"""Picks, from the fixings in the files, those that this market can use, and settles their units.

A fixing is kept if it is of one of the market's indices, in its currency, and not after `as_of`.
Units are settled for a whole column, by comparing its latest fixing with the curve's short end.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from sabrlmm.errors import InputError
from sabrlmm.files.markets import units
from sabrlmm.files.markets.findings import ORE_RATES, FoundFixing
from sabrlmm.files.options import Units
from sabrlmm.files.sheets.sheet import Keyed, Place, Sheet
from sabrlmm.market import Market
from sabrlmm.market.indices import OWN

# The date, a swap rate's tenor, and an index's name.
_Key = tuple[str, float | str | None, str | None]

# How far a fixing may be from the curve's short end: on the day, and more for each year of its age.
_LARGEST_JUMP, _LARGEST_DRIFT = 0.01, 0.05
_LARGEST_DECIMAL = 0.25


def past_fixings(
    found: Sequence[FoundFixing], market: Market
) -> list[tuple[dict[str, Any], Place]]:
    """The market's `fixings`, each with its place in the files."""
    if found and market.as_of is None:
        raise found[0].place.sheet.question("a fixing's date needs the market's own", "as_of")
    own_name = market.history.indices.own_name
    currency = market.currency or (own_name and own_name[:3])
    # With no conventions to name the market's own index, a history of one index is of that one.
    is_own = not own_name and len({each.index for each in found if each.index}) == 1
    series: dict[tuple[Sheet, str, float | str | None, str | None], list[FoundFixing]]
    series = defaultdict(list)
    for each in found:
        sheet, row = each.place
        try:
            key = OWN if is_own else market.history.indices.named(each.index).key
        except InputError:
            family = re.split(r"[-:]", each.index or "")[0]
            sheet.skip(row, f"an index that the market does not have, such as {family}")
            continue
        if currency and each.currency not in (None, currency):
            sheet.skip(row, "another currency")
        elif market.as_of and each.date > market.as_of:
            sheet.skip(row, "after as_of")
        else:
            series[sheet, each.heading, each.tenor, key or None].append(each)
    rates: Keyed[_Key, float] = Keyed(
        lambda key: f"the {key[1] or key[2] or 'floating'} fixing of {key[0]}"
    )
    columns: dict[tuple[Sheet, str], list[FoundFixing]] = defaultdict(list)
    for (sheet, heading, *_), same in series.items():
        columns[sheet, heading] += same
    # A rate may stay near zero for years, so all of a column's rates settle its units.
    settled = {key: _units(*key, column, market) for key, column in columns.items()}
    for (sheet, heading, tenor, index), same in series.items():
        for each in same:
            rate = each.value.decimal(settled[sheet, heading])
            rates.add((str(each.date), tenor, index), rate, each.place)
    for sheet in {each.place.sheet for each in found} - {key[0] for key in series}:
        sheet.warn("sheet_not_read", "none of its fixings is of this market's indices, up to as_of")
    return [
        (
            {"date": date, "tenor": tenor, "index": index, "rate": rate},
            rates.places[date, tenor, index],
        )
        for (date, tenor, index), rate in rates.values.items()
    ]


def _units(sheet: Sheet, heading: str, column: list[FoundFixing], market: Market) -> Units:
    """Near zero, per cent and decimals look alike. The curve rules a reading out, if by that
    reading the latest fixing is further from it than rates could have moved since."""
    latest = max(column, key=lambda each: (each.tenor is None, each.date))
    rate, largest = latest.value, max(abs(each.value.value) for each in column)
    short = 4.0 * (1.0 / float(market.projection_curve.discount(0.25)) - 1.0)
    reach = _LARGEST_JUMP * (3 if latest.tenor else 1)
    reach -= _LARGEST_DRIFT * market.timeline.years(latest.date)

    def is_likely(values: Sequence[float]) -> bool:
        scale = max(map(abs, values)) / float(largest)
        is_ores = heading != ORE_RATES or largest > _LARGEST_DECIMAL or scale > 0.5
        is_near = rate.units or abs(scale * float(rate.value) - short) < reach
        # No one publishes a rate near zero in basis points.
        return bool(
            units.could_be_rates(values) and is_near and is_ores and (scale > 0.005 or largest > 25)
        )

    unit = units.settle_rates(sheet, "rates", (x.value for x in column), heading, is_likely)
    if abs(rate.decimal(unit) - short) > reach:
        detail = f"the fixing of {latest.date} is {rate.decimal(unit):.3%}"
        sheet.warn("fixing_off_curve", f"{detail}, but the curve starts near {short:.3%}")
    return unit
