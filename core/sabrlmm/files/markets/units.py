"""Telling decimals from per cent and basis points, normal vols from lognormal, months from years.

A reading is taken if the file states it, if an option gives it, or if the size of the numbers rules
out every other. Where two remain, the caller is asked.
"""

from collections.abc import Callable, Iterable, Sequence
from statistics import median
from typing import get_args

from sabrlmm.files.markets import captions
from sabrlmm.files.markets.captions import named_units, named_vol_type
from sabrlmm.files.options import TimeUnits, Units, VolType
from sabrlmm.files.sheets import cells
from sabrlmm.files.sheets.cells import Number
from sabrlmm.files.sheets.sheet import Sheet

# Whether some decimals could be numbers of one kind.
Test = Callable[[Sequence[float]], bool]


def _largest_in(low: float, high: float) -> Test:
    return lambda values: low <= max(map(abs, values)) <= high


def _median_in(low: float, high: float) -> Test:
    return lambda values: low <= median(map(abs, values)) <= high


def could_be_rates(values: Sequence[float]) -> bool:
    """Whether decimals lie between -2% and 25%.

    The largest of three or more may be left out, so that one slip does not make the rest per cent.
    """
    usual = sorted(values, key=abs)[: -1 if len(values) > 2 and max(values) < 1 else None]
    return min(usual) >= -0.02 and max(usual) <= 0.25


def _like_a_curve(values: Sequence[float]) -> bool:
    """Whether decimals could be a curve's rates, which are never all within 6 bp of zero."""
    return could_be_rates(values) and max(map(abs, values)) > 6e-4


# Normal vols under 12 bp a year are no market's, but are usual as basis points a day.
VOLS: dict[VolType, Test] = {"normal": _median_in(0.0012, 0.04), "lognormal": _median_in(0.04, 3)}
_DAILY_VOLS = _median_in(0.00015, 0.0012)
_MOST_YEARS = 100


def _readings(numbers: Sequence[Number], test: Test) -> list[Units]:
    return [each for each in get_args(Units) if test([x.decimal(each) for x in numbers])]


def settle(
    sheet: Sheet,
    kind: str,
    numbers: Iterable[Number],
    is_likely: Test,
    *,
    said: Units | None = None,
    option: str,
    is_possible: Test | None = None,
) -> Units:
    """The units of those `numbers` that state none. `kind` names them in messages.

    `is_likely` and `is_possible` test the numbers as decimals, under each unit in turn. In order:

    a) The units that the file has `said`, if they are likely, or possible and `option` agrees.
    b) The units in the option named `option`, if they are possible. That option is for all the
       files, so it gives way to what this one states or proves.
    c) The only likely units, if the file says none.
    d) Otherwise ask the caller, or raise an error if no units are possible.
    """
    numbers = list(numbers)
    asked: Units | None = getattr(sheet.options, option)
    if not (bare := [each for each in numbers if each.units is None and each.value]):
        units = next((each.units for each in numbers if each.units), said or asked or "decimal")
        return sheet.units.setdefault(kind, units)
    likely, possible = _readings(bare, is_likely), _readings(bare, is_possible or is_likely)
    sizes = f"the {kind} reach {max(abs(each.value) for each in bare):g}"
    if said in likely or (said in possible and said == asked):
        units = said
    elif asked in possible:
        units = asked
    elif len(likely) == 1 and not said:
        units = likely[0]
    elif possible:
        why = f"is unlikely in {said}, as it says" if said else "leaves their units open"
        units = sheet.ask(f"{sizes}, which {why}", option, possible if said else likely or possible)
    else:
        raise sheet.error(f"{sizes}, in no usual units; check them, and write % or bp after each")
    if asked and asked != units:
        sheet.note(f"the {kind} are in {units}, so {option} is not for them")
    sheet.units[kind] = units
    return units


def of_shares(numbers: Iterable[Number], most: float) -> Units:
    """The units of a parameter such as rho: per cent if any bare number is over `most` in size."""
    return "percent" if any(not x.units and abs(x.value) > most for x in numbers) else "decimal"


def settle_rates(
    sheet: Sheet,
    kind: str,
    numbers: Iterable[Number],
    heading: str = "",
    test: Test = _like_a_curve,
) -> Units:
    titles = sheet.titles if sheet.layout in ("curve", "fixings") else []
    said = next(filter(None, map(named_units, (heading, *titles[::-1]))), None)
    # A fixing may be as near to zero as it says.
    test = could_be_rates if said and sheet.layout == "fixings" else test
    return settle(
        sheet, kind, numbers, test, said=said, option="rate_units", is_possible=could_be_rates
    )


def settle_strikes(sheet: Sheet, strikes: Iterable[Number], heading: str, *own: str) -> Units:
    """`heading` is of the strikes alone, and `own` are captions that may speak of vols too."""
    said = named_units(heading) or captions.first(sheet, captions.strike_units, *own)
    likely, possible = _largest_in(0.001, 0.15), _largest_in(0.0, 0.5)
    return settle(
        sheet, "strikes", strikes, likely, said=said, option="strike_units", is_possible=possible
    )


def stated_vol_type(sheet: Sheet, heading: str) -> VolType | None:
    return captions.agreed(sheet, named_vol_type, heading)


def settle_vols(
    sheet: Sheet, vols: Sequence[Number], vol_type: VolType | None, heading: str
) -> tuple[VolType, Units]:
    """The type and the units of `vols`, which must be whole vols and not spreads."""
    said, asked = captions.first(sheet, captions.vol_units, heading), sheet.options.vol_type
    stated = vol_type or stated_vol_type(sheet, heading)
    if not vol_type and asked and stated not in (None, asked):
        detail = f"it says that its vols are {stated}, but vol_type is {asked}"
        raise sheet.error(f"{detail}; leave vol_type out, or correct the file")
    size, known = f"{median(abs(vol.value) for vol in vols):g}", said or sheet.options.vol_units
    kind: VolType
    if given := stated or asked:
        kind = given
    else:
        fits = {each: _readings(vols, test) for each, test in VOLS.items()}
        types = [k for k in VOLS if known in fits[k]] or [k for k in VOLS if fits[k]]
        detail = f"vols near {size} could be normal or lognormal, and nothing says which"
        kind = types[0] if len(types) == 1 else sheet.ask(detail, "vol_type", list(VOLS))
    daily = _readings(vols, _DAILY_VOLS)
    if kind == "normal" and daily and (known in daily or not _readings(vols, VOLS[kind])):
        raise sheet.error(
            f"normal vols near {size} are too low for a year's; if they are daily vols, multiply "
            "them by the root of 252"
        )
    sheet.vol_type = kind
    return kind, settle(sheet, "vols", vols, VOLS[kind], said=said, option="vol_units")


def stated_shift(sheet: Sheet, heading: str, row: int) -> float | None:
    """The shift of lognormal vols with no column for it: from a caption, or else the option."""
    shift = captions.agreed(sheet, captions.named_shift, heading)
    is_shifted = any({"shifted", "sln"} & set(cells.words(t)) for t in captions.of(sheet, heading))
    if shift is None and is_shifted:
        require_shift(sheet, row, given=False)
    return sheet.options.shift if shift is None else shift


def require_shift(sheet: Sheet, row: int, *, given: bool) -> None:
    if not given and sheet.options.shift is None:
        sheet.question("the vols are shifted, but by how much is not said", "shift", row=row)


def settle_times(sheet: Sheet, texts: Iterable[str], *headings: str) -> TimeUnits:
    """The units of those `texts` that are bare numbers."""
    numbers = (cells.as_number(text) for text in set(texts) if not cells.is_date(text))
    if not (bare := {float(each.value) for each in numbers if each} - {0.0}):
        return "years"
    titles = [t for t in sheet.titles if " in " in t.lower() or "(" in t]
    in_titles = [w for t in titles for w in cells.words(t) if w in ("months", "days", "years")]
    if said := next(filter(None, map(cells.named_time_units, (*headings, *in_titles[:1]))), None):
        return said
    # A grid of years has 10, 20 or 25, where one of months has 18, 24 or 36.
    is_whole, longest = not any(x % 1 for x in bare), max(bare)
    by_half_years = not any(x % 6 for x in bare if x > 15 or x in (5, 7, 10))
    fits: dict[TimeUnits, object] = {
        "years": longest <= _MOST_YEARS and not (by_half_years and bare & {18, 24, 36}),
        "months": is_whole
        and (
            (by_half_years and bare & {6, 9, 12, 18, 24, 36})
            or (_MOST_YEARS < longest <= 12 * _MOST_YEARS)
        ),
        "days": (is_whole and longest > _MOST_YEARS and not by_half_years) or 90 in bare,
    }
    possible, asked = [units for units, fit in fits.items() if fit], sheet.options.time_units
    if asked or len(possible) == 1:
        return asked or possible[0]
    listed = ", ".join(f"{each:g}" for each in sorted(bare)[:6])
    return sheet.ask(f"the times {listed} have no unit", "time_units", possible or list(fits))
