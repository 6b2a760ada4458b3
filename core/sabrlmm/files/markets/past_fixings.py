"""Of the fixings in the files, those that this market can use."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from sabrlmm.errors import InputError
from sabrlmm.files.markets import units
from sabrlmm.files.markets.findings import FoundFixing
from sabrlmm.files.sheets.sheet import Keyed, Place, Sheet
from sabrlmm.market import Market
from sabrlmm.market.indices import OWN

# The date, a swap rate's tenor, and an index's name.
_Key = tuple[str, float | str | None, str | None]

_RECENT_DAYS = 10
_LARGEST_JUMP = 0.01


def past_fixings(
    found: Sequence[FoundFixing], market: Market
) -> list[tuple[dict[str, Any], Place]]:
    """A history holds other indices and later days too, and those are skipped."""
    if found and market.as_of is None:
        raise found[0].place.error("a fixing's date needs the market's own; set as_of")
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
    for (sheet, heading, tenor, index), same in series.items():
        # A rate may stay near zero for years, so all of a column's rates settle its units.
        column = [
            x.value for key, each in series.items() if key[:2] == (sheet, heading) for x in each
        ]
        unit = units.settle_rates(sheet, "rates", column, heading)
        for each in same:
            rates.add((str(each.date), tenor, index), each.value.decimal(unit), each.place)
        if tenor is None and index is None:
            latest = max(same, key=lambda each: each.date)
            _check_against_curve(latest, latest.value.decimal(unit), market)
    for sheet in {each.place.sheet for each in found} - {key[0] for key in series}:
        sheet.warn("sheet_not_read", "none of its fixings is of this market's indices, up to as_of")
    return [
        (
            {"date": date, "tenor": tenor, "index": index, "rate": rate},
            rates.places[date, tenor, index],
        )
        for (date, tenor, index), rate in rates.values.items()
    ]


def _check_against_curve(fixing: FoundFixing, rate: float, market: Market) -> None:
    """Near zero, per cent and decimals look alike."""
    short = 4.0 * (1.0 / float(market.projection_curve.discount(0.25)) - 1.0)
    if (
        market.timeline.years(fixing.date) * 365 < -_RECENT_DAYS
        or abs(rate - short) < _LARGEST_JUMP
    ):
        return
    detail = f"the fixing of {fixing.date} is {rate:.3%}, but the curve starts near {short:.3%}"
    if fixing.value.units is None and abs(rate / 100 - short) < 0.25 * _LARGEST_JUMP:
        raise fixing.place.error(f"{detail}; if it is in per cent, write % in its heading")
    fixing.place.sheet.warn("fixing_off_curve", detail)
