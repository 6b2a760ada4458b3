"""Telling decimals from per cent and basis points, and normal vols from lognormal.

The form comes first, then what the file says, then the size of the numbers. Sizes that could be
either of two things are refused.
"""

import math
from collections.abc import Iterable, Sequence
from statistics import median

from sabrlmm_service.importers.cells import Number, words
from sabrlmm_service.importers.sheet import Sheet
from sabrlmm_service.schemas.market_import import Units, VolType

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

_LOGNORMAL = {"lognormal", "black", "ln", "lnvol", "sln", "slnvol", "log", "shifted"}
_NORMAL = {"normal", "bachelier", "nvol", "bpvol", "bpvols", "norm"}


def named_units(text: str) -> Units | None:
    said = set(words(text))
    bp = bool(said & {"bp", "bps", "basis", "bpvol"})
    percent = bool(said & {"%", "pct", "percent"})
    return None if bp == percent else "bp" if bp else "percent"


def named_vol_type(text: str) -> VolType | None:
    said = set(words(text))
    if "log" in said:
        said.discard("normal")
    normal, lognormal = bool(said & _NORMAL), bool(said & _LOGNORMAL)
    return None if normal == lognormal else "normal" if normal else "lognormal"


def by_size(size: float, ranges: Ranges) -> Units | None:
    return next((units for units, low, high in ranges if low <= size <= high), None)


def settle(
    sheet: Sheet,
    kind: str,
    numbers: Iterable[Number],
    ranges: Ranges,
    *,
    heading: str = "",
    option: str | None = None,
) -> Units:
    """The units of the `numbers` that state none, which the form's field `option` can set."""
    numbers = list(numbers)
    bare = [abs(float(each.value)) for each in numbers if each.units is None and each.value]
    units: Units | None = (option and getattr(sheet.options, option)) or named_units(heading)
    if not bare:
        units = next((each.units for each in numbers if each.units), units or "decimal")
    elif units is None:
        units = by_size(max(bare), ranges)
        if units is None:
            cure = f"set {option}, or " if option else ""
            raise sheet.error(
                f"the {kind} reach {max(bare):g}, which leaves their units open; "
                f"{cure}write % or bp after each"
            )
    sheet.units[kind] = units
    return units


def settle_rates(sheet: Sheet, kind: str, numbers: Iterable[Number], heading: str = "") -> Units:
    return settle(sheet, kind, numbers, RATE_RANGES, heading=heading, option="rate_units")


def settle_vols(
    sheet: Sheet, vols: Sequence[Number], vol_type: VolType | None, heading: str
) -> tuple[VolType, Units]:
    """The type and the units of `vols`, which must be whole vols and not spreads."""
    around = [heading, " ".join(sheet.titles), sheet.name or "", sheet.file]
    vol_type = (
        vol_type or sheet.options.vol_type or next(filter(None, map(named_vol_type, around)), None)
    )
    bare = [abs(float(vol.value)) for vol in vols if vol.units is None]
    size = median(bare) if bare else math.nan
    units = sheet.options.vol_units or named_units(heading)
    if not bare:
        units = vols[0].units
    if units is None and vol_type is None:
        # A title's "bp" may be about the strikes, so it counts only beside the word "vol".
        units = next((named_units(t) for t in sheet.titles if _about_vols(t)), None)
    if vol_type is None:
        typical = median(abs(vol.decimal(units or "decimal")) for vol in vols)
        if units is None and typical > VOL_RANGES["normal"][0][2]:
            raise sheet.error(
                f"vols near {typical:g} could be normal or lognormal, and nothing says which; "
                "set vol_type"
            )
        vol_type = "normal" if typical <= VOL_RANGES["normal"][0][2] else "lognormal"
        sheet.note(f"vols of about {typical:.3g}, as decimals, can only be {vol_type}")
    units = units or by_size(size, VOL_RANGES[vol_type])
    if units is None:
        raise sheet.error(
            f"{vol_type} vols near {size:g} are in no usual units; check vol_type, or set vol_units"
        )
    sheet.vol_type, sheet.units["vols"] = vol_type, units
    return vol_type, units


def _about_vols(title: str) -> bool:
    said = words(title)
    return any(word.startswith("vol") for word in said) and not any(
        word.startswith(("strike", "offset", "spread", "skew")) for word in said
    )
