"""Reads *captions*: what a file says in words, in its name, a sheet's name, a title or a heading.

From the title "EUR shifted Black vols (%), ATM+50bp, shift 2%" come the currency, the vol type, the
units, the strike offset and the shift.

Each `named_` function reads one kind of statement from one text, and gives None if there is none.
`first` applies one to a sheet's captions, the nearest to the numbers first. `agreed` does too, but
raises an error where two of them differ.
"""

import re
from collections.abc import Callable
from typing import Literal, NamedTuple, TypeVar

from sabrlmm.dates.indices import KNOWN, index_key
from sabrlmm.files.options import Units, VolType
from sabrlmm.files.sheets import cells
from sabrlmm.files.sheets.cells import words
from sabrlmm.files.sheets.sheet import Sheet

T = TypeVar("T")

CAPS = {"cap", "caps", "floor", "floors", "capfloor", "capfloors", "capvol", "capvols"}
CURRENCIES = {"usd", "eur", "gbp", "chf", "jpy", "cad", "aud", "nzd", "sek", "nok", "dkk"}
STRIKES = {"strike", "strikes", "offset", "offsets", "moneyness"}
_LOGNORMAL = {"lognormal", "black", "ln", "lnvol", "sln", "slnvol", "log", "shifted"}
_NORMAL = {"normal", "bachelier", "nvol", "bpvol", "bpvols", "norm"}
_NOT_VOLS = {
    "forward": "forward rates", "forwards": "forward rates", "fwd": "forward rates",
    "strikes": "strikes", "annuity": "annuities", "annuities": "annuities", "premium": "premiums",
    "premiums": "premiums", "premia": "premiums", "price": "prices", "prices": "prices",
    "correlation": "correlations", "correlations": "correlations",
}  # fmt: skip

_SIZE = r"([0-9]{1,4}(?:\.[0-9]+)?)[ _]?(bps?|%|pct)?(?![a-z0-9%]|\.[0-9]| ?(?:y|m|yrs?|years?)\b)"
_OFFSETS = tuple(
    re.compile(pattern + _SIZE)
    for pattern in (
        r"atmf?[ _]*([-+mp]|minus|plus)[ _]*",
        r"(minus|plus|neg|pos|\+)[ _]*",
        r"(?<![a-z0-9])([-mp])",
        r"(-)(?=[0-9.]+ ?bp)",
        r"(?:offset|strike)[ _:=]*()",
        r"(?<![0-9.])()(?=[0-9.]+[ _]?bp)",
    )
)
_AMOUNT = r"[0-9]+(?:\.[0-9]+)? ?(?:%|bps?)"
_SHIFT = re.compile(rf"({_AMOUNT})[ _]*shift\w*|(?:shift|displace)\D{{0,16}}?({_AMOUNT})")
_FAMILIES = {
    "USD-TERM-SOFR": r"term ?sofr",
    "USD-SOFR": r"sofr|secured overnight financing",
    "USD-FEDFUNDS": r"effr|dff|fed(?:eral)? ?funds?",
    "EUR-ESTR": r"e?str|ester|euro short term",
    "EUR-EONIA": r"eonia",
    "GBP-SONIA": r"sonia|iudsoia",
    "CHF-SARON": r"saron",
    "JPY-TONA": r"tonar?|uncollaterali[sz]ed overnight|strdclucon",
    "CAD-CORRA": r"corra|avg intwo",
    "AUD-AONIA": r"aonia|interbank overnight cash rate|firmmcrid",
    "AUD-BBSW": r"bbsw",
    "EUR-EURIBOR": r"euribor",
    "LIBOR": r"libor",
}


class Index(NamedTuple):
    """A floating rate that a caption names, perhaps without its tenor."""

    family: str
    tenor: str | None = None

    @property
    def is_overnight(self) -> bool:
        return self.family in KNOWN

    @property
    def currency(self) -> str | None:
        return self.family[:3] if "-" in self.family else None

    @property
    def key(self) -> str | None:
        """Its name among the known indices, or None if it is not one."""
        key = index_key(f"{self.family}-{self.tenor}" if self.tenor else self.family)
        return key if key in KNOWN else None


def file_name(sheet: Sheet) -> str:
    return re.sub(r"\.[A-Za-z]{3,4}$", "", re.split(r"[/\\]", sheet.file)[-1])


def of(sheet: Sheet, *own: str) -> list[str]:
    """A sheet's captions, the nearest to its numbers first."""
    return list(filter(None, (*own, *sheet.titles[::-1], sheet.name, file_name(sheet))))


def first(sheet: Sheet, read: Callable[[str], T | None], *own: str) -> T | None:
    """What `read` finds in the nearest caption that says anything. `own` are the table's own."""
    return next((found for found in map(read, of(sheet, *own)) if found is not None), None)


def agreed(sheet: Sheet, read: Callable[[str], T | None], *own: str) -> T | None:
    """As `first`, but the sheet's titles and its name must not contradict each other.

    A table's `own` captions overrule those, and they overrule the name of the workbook.
    """
    if (found := next((x for x in map(read, own) if x is not None), None)) is not None:
        return found
    said = [
        (text, x)
        for text in of(sheet)[: -1 if sheet.name else None]
        if (x := read(text)) is not None
    ]
    for text, other in said[1:]:
        if other != said[0][1]:
            detail = f"{said[0][0][:80]!r} and {text[:80]!r} contradict each other"
            raise sheet.error(f"{detail}; correct the title or the name that is wrong")
    return first(sheet, read)


def _plain(text: str) -> str:
    """In lower case, with no date and no shift, whose numbers would pass for an offset."""
    return _SHIFT.sub(" ", cells.date_in(text)[1])


def _offset_match(text: str) -> tuple[re.Match[str], float] | None:
    for match in (each for pattern in _OFFSETS for each in pattern.finditer(text)):
        sign, size = -1 if match[1] in ("-", "m", "minus", "neg") else 1, float(match[2])
        in_bp = size * 100 if match[3] in ("%", "pct") else size
        # A bare number may as well be a version or a count, unless it is a usual offset.
        if 5 <= in_bp <= 1000 and (match[3] or in_bp % 2.5 == 0):
            return match, cells.rounded(sign * in_bp * 1e-4)
    return None


def named_offset(text: str) -> float | None:
    """The strike offset, as a decimal, in "ATM-100bp", "cube_minus100" or "+25". "ATM" is 0."""
    text = _plain(text).strip()
    if re.search(r"±|\+ ?/ ?-", text):
        return None
    if found := _offset_match(text):
        return found[1]
    return 0.0 if {"atm", "atmf"} & set(words(text)) or re.fullmatch(r"0( ?bps?)?", text) else None


def named_shift(text: str) -> float | None:
    match = _SHIFT.search(text.lower())
    number = cells.as_number(match[1] or match[2]) if match else None
    return number.decimal() if number else None


def named_units(text: str) -> Units | None:
    said = set(words(text))
    bp = bool(said & {"bp", "bps", "basis", "bpvol"})
    percent = bool(said & {"%", "pct", "percent", "cent"})
    if not (bp or percent) and said & {"decimal", "decimals"}:
        return "decimal"
    return None if bp == percent else "bp" if bp else "percent"


def _clauses(text: str) -> list[str]:
    text = _plain(text)
    if found := _offset_match(text):
        text = text.replace(found[0][0], " ")
    return re.split(r"[,;\\]| by | and |(?=\bstrike)", text)


def says_vols(text: str) -> bool:
    return any(
        word.startswith(("vol", "nvol", "bpvol")) and word != "volume" for word in words(text)
    )


def vol_units(text: str) -> Units | None:
    """The units that a text gives its vols: bp, for "Vols (bp) by strike (%)"."""
    others = STRIKES | {"spread", "spreads", "skew", "forward", "rates"}
    about = [c for c in _clauses(text) if not others & set(words(c))]
    return named_units(" ".join([c for c in about if says_vols(c)] or about))


def strike_units(text: str) -> Units | None:
    return named_units(" ".join(c for c in _clauses(text) if STRIKES & set(words(c))))


def named_vol_type(text: str) -> VolType | None:
    said = set(words(text))
    if "log" in said:
        said.discard("normal")
    normal, lognormal = bool(said & _NORMAL), bool(said & _LOGNORMAL)
    return None if normal == lognormal else "normal" if normal else "lognormal"


def named_product(text: str) -> Literal["caps", "caplets", "swaptions"] | None:
    said = set(words(text))
    caps, swaptions = said & CAPS, said & {"swaption", "swaptions", "swpn"}
    if said & {"caplet", "caplets", "floorlet", "floorlets", "optionlet", "optionlets"}:
        return None if swaptions else "caplets"
    return None if bool(caps) == bool(swaptions) else "caps" if caps else "swaptions"


def named_length(text: str, *nouns: str) -> str | None:
    """The label in "10Y tenor" or "tenor: 10Y", for those nouns."""
    label, noun = r"([0-9]{1,3} ?(?:y|m)[a-z]*)", "|".join(nouns)
    pattern = rf"(?<![0-9.]){label}[ _-]*(?:{noun})|(?:{noun})[ _:=-]*{label}"
    match = re.search(pattern, cells.date_in(text)[1])
    found = match and (match[1] or match[2])
    return str(cells.length(found)) if found and cells.is_length(found) else None


def named_index(text: str) -> Index | None:
    """None too for a text that names several."""
    spaced = " ".join(words(cells.date_in(text.replace("€", "E"))[1]))
    found = [
        name for name, pattern in _FAMILIES.items() if re.search(rf"\b(?:{pattern})\b", spaced)
    ]
    if "USD-TERM-SOFR" in found:
        found = found[:1]
    if len(found) != 1:
        return None
    tenor = re.search(r"\b(1|3|6|12) (m|w|y)(?:o|onths?|eeks?|ear)?\b", spaced)
    if tenor is None or found[0] in KNOWN:
        return Index(found[0])
    return Index(found[0], f"{tenor[1]}{tenor[2].upper()}")


def named_currency(text: str) -> str | None:
    said = {word.upper() for word in CURRENCIES.intersection(words(text))}
    if not said and (index := named_index(text)):
        return index.currency
    return said.pop() if len(said) == 1 else None


def not_vols(sheet: Sheet, *own: str) -> str | None:
    """Why a table's numbers are not annual vols of swaptions or caps, if a caption says so."""
    for text in of(sheet, *own):
        said = words(text)
        if re.search(r"bps? ?(/|per|a) ?day|daily (bp|normal|vol)|bpd\b", text.lower()):
            return f"{text[:80]!r} says that its vols are daily; multiply them by the root of 252"
        if named_product(text) == "caplets":
            return f"{text[:80]!r} says that it holds caplets; send the caps' flat vols"
        if "cms" in said and "spread" in said:
            return f"{text[:80]!r} says that it holds CMS spreads; give those a row for each quote"
        if says_vols(text) or named_vol_type(text):
            return None
        is_smile = STRIKES.intersection(said) and sheet.layout != "atm_matrix"
        other = next(filter(None, map(_NOT_VOLS.get, said)), None)
        # Any file of quotes may be called prices.
        if other and not is_smile and (other, text) != ("prices", file_name(sheet)):
            return f"{text[:80]!r} says that it holds {other}, not vols"
    return None
