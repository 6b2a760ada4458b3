"""Telling decimals from per cent and basis points, normal vols from lognormal, months from years.

What a file says of its own numbers holds if their size bears it out. Next comes the caller's
option, and then the size alone. Sizes that could be either of two things are refused.
"""

import math
from collections.abc import Iterable, Sequence
from statistics import median

from sabrlmm.files.markets import captions
from sabrlmm.files.markets.captions import named_units, named_vol_type
from sabrlmm.files.options import TimeUnits, Units, VolType
from sabrlmm.files.sheets import cells
from sabrlmm.files.sheets.cells import Number
from sabrlmm.files.sheets.sheet import Sheet

Ranges = Sequence[tuple[Units, float, float]]

# The median vol of a sheet. Normal vols from 3 to 12 could be basis points a day.
VOL_RANGES: dict[VolType, Ranges] = {
    "normal": (("decimal", 0.0003, 0.04), ("percent", 0.08, 3), ("bp", 12, 400)),
    "lognormal": (("decimal", 0.04, 3), ("percent", 4, 300)),
}
# The largest of a sheet.
RATE_RANGES: Ranges = (("decimal", 0, 0.15), ("percent", 0.3, 30), ("bp", 100, 3000))
STRIKE_RANGES: Ranges = (("decimal", 0, 0.15), ("percent", 0.2, 8), ("bp", 10, 1500))
RHO_RANGES: Ranges = (("decimal", 0, 1), ("percent", 5, 100))
NU_RANGES: Ranges = (("decimal", 0, 6), ("percent", 12, 1000))

_LARGEST_NORMAL_VOL = VOL_RANGES["normal"][0][2]
_MOST_YEARS = 120


def by_size(size: float, ranges: Ranges) -> Units | None:
    return next((units for units, low, high in ranges if low <= size <= high), None)


def _asked_or_said(
    sheet: Sheet, kind: str, option: str | None, said: Units | None, sized: Units | None
) -> Units | None:
    """An option is for all the files, and may be meant for another than this one."""
    asked: Units | None = getattr(sheet.options, option) if option else None
    if asked and said and asked != said:
        taken = said if sized in (None, said) else asked
        detail = f"it gives the {kind} in {said}, but {option} is {asked}"
        sheet.warn("units_differ", f"{detail}; they were taken in {taken}")
        return taken
    return asked or said


def settle(
    sheet: Sheet,
    kind: str,
    numbers: Iterable[Number],
    ranges: Ranges,
    *,
    said: Units | None = None,
    option: str | None = None,
) -> Units:
    """The units of the `numbers` that state none. The file has `said` some; `option` can too."""
    numbers = list(numbers)
    bare = [abs(float(each.value)) for each in numbers if each.units is None and each.value]
    sized = by_size(max(bare), ranges) if bare else None
    units = _asked_or_said(sheet, kind, option, said, sized)
    if not bare:
        units = next((each.units for each in numbers if each.units), units or "decimal")
    elif (units := units or sized) is None:
        cure = f"set {option}, or " if option else ""
        raise sheet.error(
            f"the {kind} reach {max(bare):g}, which leaves their units open; "
            f"{cure}write % or bp after each"
        )
    elif sized == "decimal" != units and max(bare) > 0.01 and ranges is RATE_RANGES:
        sheet.warn(
            "assumed", f"the {kind} were taken in {units}, though they reach only {max(bare):g}"
        )
    sheet.units[kind] = units
    return units


def settle_rates(sheet: Sheet, kind: str, numbers: Iterable[Number], heading: str = "") -> Units:
    titles = sheet.titles if sheet.layout in ("curve", "fixings") else []
    said = next(filter(None, map(named_units, (heading, *titles[::-1]))), None)
    return settle(sheet, kind, numbers, RATE_RANGES, said=said, option="rate_units")


def settle_strikes(sheet: Sheet, strikes: Iterable[Number], heading: str, *own: str) -> Units:
    """`heading` is of the strikes alone, and `own` are captions that may speak of vols too."""
    said = named_units(heading) or captions.first(sheet, captions.strike_units, *own)
    return settle(sheet, "strikes", strikes, STRIKE_RANGES, said=said, option="strike_units")


def stated_vol_type(sheet: Sheet, heading: str) -> VolType | None:
    return captions.agreed(sheet, named_vol_type, heading)


def settle_vols(
    sheet: Sheet, vols: Sequence[Number], vol_type: VolType | None, heading: str
) -> tuple[VolType, Units]:
    """The type and the units of `vols`, which must be whole vols and not spreads."""
    vol_type = vol_type or _asked_or_stated_type(sheet, heading)
    bare = [abs(float(vol.value)) for vol in vols if vol.units is None]
    size = median(bare) if bare else math.nan
    sized = by_size(size, VOL_RANGES[vol_type]) if vol_type else None
    said = captions.first(sheet, captions.vol_units, heading)
    if said and sized and said != sized and not sheet.options.vol_units:
        detail = f"it gives the vols in {said}, but at about {size:g} they look to be in {sized}"
        if captions.vol_units(heading):
            raise sheet.error(f"{detail}; correct the heading, or set vol_units")
        sheet.warn("units_differ", f"{detail}, and were taken so")
        said = None
    units = _asked_or_said(sheet, "vols", "vol_units", said, sized) if bare else vols[0].units
    if vol_type is None:
        typical = median(abs(vol.decimal(units or "decimal")) for vol in vols)
        if units is None and typical > _LARGEST_NORMAL_VOL:
            raise sheet.error(
                f"vols near {typical:g} could be normal or lognormal, and nothing says which; "
                "set vol_type"
            )
        vol_type = "normal" if typical <= _LARGEST_NORMAL_VOL else "lognormal"
        sheet.note(f"vols of about {typical:.3g}, as decimals, can only be {vol_type}")
    units = units or by_size(size, VOL_RANGES[vol_type])
    if units is None:
        raise sheet.error(
            f"{vol_type} vols near {size:g} are in no usual units; check vol_type, or set vol_units"
        )
    sheet.vol_type, sheet.units["vols"] = vol_type, units
    return vol_type, units


def _asked_or_stated_type(sheet: Sheet, heading: str) -> VolType | None:
    asked, stated = sheet.options.vol_type, stated_vol_type(sheet, heading)
    if asked and stated and asked != stated:
        detail = f"it says that its vols are {stated}, but vol_type is {asked}"
        if any(map(named_vol_type, captions.of(sheet, heading)[:-1])):
            raise sheet.error(f"{detail}; leave vol_type out, or correct the file")
        sheet.warn("assumed", f"by its name {detail}; they were taken as {asked}")
    return asked or stated


def stated_shift(sheet: Sheet, heading: str, row: int) -> float | None:
    """Of lognormal vols that have no column for it."""
    shift = captions.agreed(sheet, captions.named_shift, heading)
    if shift is not None and sheet.options.shift not in (None, shift):
        sheet.warn("assumed", f"its own shift of {shift:g} was taken, and not the option's")
    is_shifted = any({"shifted", "sln"} & set(cells.words(t)) for t in captions.of(sheet, heading))
    if shift is None and is_shifted:
        require_shift(sheet, row, given=False)
    return sheet.options.shift if shift is None else shift


def require_shift(sheet: Sheet, row: int, *, given: bool) -> None:
    if not given and sheet.options.shift is None:
        raise sheet.error("the vols are shifted, but by how much is not said; set shift", row)


def settle_times(sheet: Sheet, texts: Iterable[str], *headings: str) -> TimeUnits:
    """The units of those `texts` that are bare numbers."""
    numbers = (cells.as_number(text) for text in set(texts) if not cells.is_date(text))
    bare = sorted(float(each.value) for each in numbers if each)
    if not bare:
        return "years"
    titles = [t for t in sheet.titles if " in " in t.lower() or "(" in t]
    in_titles = [w for t in titles for w in cells.words(t) if w in ("months", "days", "years")]
    said = next(filter(None, map(cells.named_time_units, (*headings, *in_titles[:1]))), None)
    if units := said or sheet.options.time_units:
        return units
    # A grid of years has 15, 20 or 25, and a grid of months 24 or 36.
    long = [each for each in bare if each >= 12]
    if len(long) > 1 and not any(each % 6 for each in long) and {18, 24, 36, 120} & set(long):
        listed = ", ".join(f"{each:g}" for each in bare[:6])
        sheet.warn("assumed", f"the times {listed} were taken as months; set time_units if not")
        return "months"
    if bare[-1] > _MOST_YEARS:
        raise sheet.error(
            f"a time of {bare[-1]:g} is not in years; set time_units to months or days"
        )
    return "years"
