"""Parses the numbers, lengths of time and dates in cells, as people type them.

    numbers    4.25    4,25    4.25%    25 bp    (0.5)
    lengths    18M    1Y6M    3-month    O/N    1.5
    dates      2024-06-10    10-Jun-24    10/06/2024    45453 (Excel's serial number)

`as_number` and the `is_` functions never raise, so they serve to recognise a layout. `number`,
`length` and `dates` raise an error that says what to write.
"""

import datetime
import re
import unicodedata
from contextlib import suppress
from decimal import Decimal
from functools import lru_cache
from typing import Any, NamedTuple

from sabrlmm.dates.times import Label, parse_time
from sabrlmm.errors import InputError
from sabrlmm.files.options import TimeUnits, Units

FLAGS = {"true": True, "y": True, "yes": True, "1": True}
FLAGS |= {"false": False, "n": False, "no": False, "0": False}
_EXPONENTS: dict[Units, int] = {"decimal": 0, "percent": -2, "bp": -4}
_IN_A_YEAR = {"years": 1, "months": 12, "days": 365}
_TIME_WORDS: dict[TimeUnits, set[str]] = {
    "months": {"months", "month", "mths", "mo", "m"},
    "days": {"days", "day", "d"},
    "years": {"years", "year", "yrs", "yr", "y"},
}
_HOLES = {"", "na", "n/a", "n.a.", "n.a", "nan", "null", "none", "nil", "-", "--", "---", ".", "?"}
_NOT_AVAILABLE = re.compile(r"#(n/a.*|na|nv)")
_ERROR = re.compile(r"#([a-z/0 ]+[!?]|#+)", re.IGNORECASE)
# No number in market data reaches a thousand, so a comma can only be a decimal mark.
_NUMBER = re.compile(
    r"([-+]?) ?([0-9]{1,20}[.,]?[0-9]{0,40}|[.,][0-9]{1,40})(e[-+]?[0-9]{1,2})? ?(%|bps?)?"
)
# As in 1Y-6M, 3-month and Bloomberg's "1 DY".
_LABEL_NOISE = re.compile(r"(?<=[a-z]) ?-|(?<=[0-9])-(?=[a-z])|(?<=[0-9 ]d)y$")
_DASHES = dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212"), "-")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))
_CLOCK = re.compile(r"[t ][0-9]{1,2}:[0-9]{2}.*|(?<=[0-9])(st|nd|rd|th)\b")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
# Of a date's parts, with spaces between them.
_FORMATS = {
    "plain": ("%Y %m %d", "%Y%m%d", "%d %b %Y", "%d %b %y", "%b %d %Y", "%b %d %y", "%Y %b %d"),
    "day_first": ("%d %m %Y", "%d %m %y"),
    "month_first": ("%m %d %Y", "%m %d %y"),
}
_AMONG_WORDS = re.compile(
    r"(?<![0-9])(?:[0-9]{4}[-/._ ][0-9]{1,2}[-/._ ][0-9]{1,2}|[0-9]{8}"
    r"|[0-9]{1,2}[-/._][0-9]{1,2}[-/._][0-9]{4}|[0-9]{1,2}/[0-9]{1,2}/[0-9]{2}"
    rf"|[0-9]{{1,2}}(?:st|nd|rd|th)?[-_ ]?(?:{'|'.join(_MONTHS)})[a-z]*[-_, ]*[0-9]{{2,4}}"
    rf"|(?:{'|'.join(_MONTHS)})[a-z]*[-_ ]?[0-9]{{1,2}}(?:st|nd|rd|th)?[-_, ]+[0-9]{{4}})(?![0-9])"
)
_SERIAL = re.compile(r"[2-7][0-9]{4}(?:[.,]0*)?")


class Number(NamedTuple):
    """A number as written, with its units if the cell states them."""

    value: Decimal
    units: Units | None = None

    def decimal(self, units: Units = "decimal") -> float:
        """The number as a decimal. `units` applies only if the cell states none."""
        return rounded(float(self.value.scaleb(_EXPONENTS[self.units or units])))

    @property
    def last_digit(self) -> Decimal:
        """What 1 in the last place written is worth."""
        return Decimal(1).scaleb(int(self.value.as_tuple().exponent))

    def __str__(self) -> str:
        return f"{self.value.normalize():f}" + {"percent": "%", "bp": "bp"}.get(
            self.units or "", ""
        )


def rounded(value: float) -> float:
    """To 12 digits. Spreadsheets keep 15 and binary files 17, and both must give one market id."""
    return float(f"{value:.12g}") + 0.0


def tidy(text: str) -> str:
    if not text.isascii() or "\x1a" in text:
        text = unicodedata.normalize("NFKC", text).translate(_DASHES | _INVISIBLE)
    text = " ".join(text.split())
    if text.startswith('="') and text.endswith('"'):  # how exports keep Excel's hands off a cell
        return text[2:-1].strip()
    return text.strip("'\" ")


def words(text: str) -> list[str]:
    """'Normal_ATM vol (bp)' and 'NormalATMVol(bp)' are both normal, atm, vol, bp."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text)
    return re.findall(r"[a-z]+|[0-9]+|%", spaced.lower())


def is_hole(text: str) -> bool:
    text = text.lower()
    return text in _HOLES or bool(_NOT_AVAILABLE.fullmatch(text))


def is_comment(text: str) -> bool:
    return text.startswith(("#", "//")) and not (is_hole(text) or _ERROR.fullmatch(text))


def as_number(text: str) -> Number | None:
    text = text.lower()
    if text.startswith("(") and text.endswith(")"):  # accountants' minus
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    match = _NUMBER.fullmatch(text)
    if not match:
        return None
    sign, digits, exponent, suffix = match.groups("")
    units: Units | None = "percent" if suffix == "%" else "bp" if suffix else None
    return Number(Decimal(sign + digits.replace(",", ".") + exponent), units)


def number(text: str) -> Number | None:
    """A cell's number, or None for an empty or N/A cell."""
    found = as_number(text)
    if _ERROR.fullmatch(text):
        raise InputError(f"the cell holds the error {text[:40]}; mend its formula, or empty it")
    if found is None and not is_hole(text):
        raise InputError(f"{text[:40]!r} is not a number; leave a missing one empty or write N/A")
    return found


def offset(text: str) -> Number | None:
    """A strike such as -50, +25bp, ATM or ATM-1%; None for anything else."""
    text = text.lower()
    if match := re.fullmatch(r"atmf?(?:[ _]?vols?)?(?: ?[(\[].*[)\]])?|atmf? ?([-+].*)", text):
        text = match[1] or "0"
    return as_number(re.sub(r" ?[(\[](%|bps?)[)\]]$", r"\1", text))


def length(text: str, heading: str = "") -> float | str:
    """A label, or a bare number: of years, unless the column's heading says months or days."""
    found = as_number(text)
    if found is None or found.units:
        if text.lower() in ("on", "o/n", "overnight"):
            return "1D"
        try:
            return str(parse_time(_LABEL_NOISE.sub("", text.lower().replace(",", "."))))
        except InputError:
            problem = f"{text[:40]!r} is not a length of time" if text else "a time is missing"
            raise InputError(f"{problem}; write years (1.5) or a label (18M, 2Y)") from None
    years = rounded(float(found.value) / _IN_A_YEAR[named_time_units(heading) or "years"])
    parse_time(years)
    return years


def named_time_units(heading: str) -> TimeUnits | None:
    said = set(words(heading))
    return next((units for units, names in _TIME_WORDS.items() if said & names), None)


def as_label(time: float | str) -> float | str:
    """An expiry or tenor of 2 is 2Y, and 0.0833 is 1M, so that both spellings give one market."""
    if isinstance(time, float) and time > 0 and abs(time - round(12 * time) / 12) < 5e-5:
        return str(Label(round(12 * time)))
    return time


def is_length(text: str) -> bool:
    try:
        length(text)
    except InputError:
        return False
    return not is_date(text)


def is_date(text: str) -> bool:
    return len(text) >= 5 and bool(_readings(text.lower()))


def dates(text: str, from_1904: bool = False) -> dict[str, datetime.date]:
    """What `text` can mean, by the order that it takes: plain, day_first or month_first."""
    days = _readings(text.lower(), from_1904)
    if not days:
        raise InputError(f"{text[:40]!r} is not a date; write YYYY-MM-DD")
    return days


def date_in(text: str) -> tuple[set[datetime.date], str]:
    """What the first date in a name or a title can mean, and the text without any date."""
    days: set[datetime.date] = set()

    def taken(match: re.Match[str]) -> str:
        written = match[0].replace("_", "-")
        found = _readings(written) or _readings(written.replace(" ", "-"))
        days.update(() if days else found.values())
        return " " if found else match[0]

    rest = _AMONG_WORDS.sub(taken, re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).lower())
    return days, rest


@lru_cache(maxsize=1 << 16)
def _readings(text: str, from_1904: bool = False) -> dict[str, datetime.date]:
    if _SERIAL.fullmatch(text):
        from openpyxl.utils import datetime as excel  # slow to load, and seldom needed

        epoch = excel.MAC_EPOCH if from_1904 else excel.WINDOWS_EPOCH
        day: Any = excel.from_excel(int(text[:5]), epoch)
        return {"plain": day.date()}
    text = _CLOCK.sub("", text)
    parts, days = re.findall(r"[0-9]+|[a-z]+", text), dict[str, datetime.date]()
    if re.fullmatch(r"[0-9]{8}", text) or (len(parts) == 3 and not as_number(text)):
        written = " ".join(part[:3] if part.isalpha() else part for part in parts)
        # Dots are written only where the day comes first.
        for order in list(_FORMATS)[: 2 if "." in text else 3]:
            for form in _FORMATS[order] if "plain" not in days else ():
                with suppress(ValueError):
                    if 1900 < (day := datetime.datetime.strptime(written, form)).year < 2200:
                        days[order] = day.date()
                        break
    return days
