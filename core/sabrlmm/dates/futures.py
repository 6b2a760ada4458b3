"""The periods of interest-rate futures, from their codes or their months."""

import datetime
import re
from typing import NamedTuple

from sabrlmm.dates.calendars import third_wednesday
from sabrlmm.errors import InputError

_MONTH_CODES = "fghjkmnquvxz"
# The exchanges' and the data vendors' roots, by index. Some run for a calendar month.
_ROOTS = {
    "USD-SOFR": "ser|sr1|sfr|sr3|sra",
    "USD-FEDFUNDS": "ff|zq",
    "USD-LIBOR": "ed|ge",
    "EUR-EURIBOR": "er|fei",
    "EUR-ESTR": "tky|er3|esr",
    "GBP-SONIA": "soa|sfi|so3|son3",
    "CHF-SARON": "ssy|sa3",
}
_MONTHLY = "ser", "sr1", "ff", "zq", "soa"
_CODE = re.compile(
    rf"({'|'.join(_ROOTS.values())}) ?([{_MONTH_CODES}])([0-9]{{1,2}})(?: comdty| index)?"
)


class Future(NamedTuple):
    start: datetime.date
    end: datetime.date


def is_code(text: str) -> bool:
    return bool(_CODE.fullmatch(text.lower()))


def index_of(text: str) -> str:
    """The index, less any tenor, of the future with this code."""
    root = _CODE.sub(r"\1", text.lower())
    return next(index for index, roots in _ROOTS.items() if root in roots.split("|"))


def by_code(text: str, as_of: datetime.date | None) -> Future:
    """The month in a code such as SFRM6 starts the period. Its year is the next that fits."""
    match = _CODE.fullmatch(text.lower())
    assert match is not None
    if as_of is None:
        raise InputError(f"the future {text} needs the market's date; set as_of")
    cycle = 10 ** len(match[3])
    year = as_of.year - 1 + (int(match[3]) - as_of.year + 1) % cycle
    month = 12 * year + _MONTH_CODES.index(match[2])
    future = by_month(month, 1 if match[1] in _MONTHLY else 3)
    if future.end <= as_of and year < as_of.year and cycle == 10:
        future = by_month(month + 12 * cycle, 1 if match[1] in _MONTHLY else 3)
    if future.end <= as_of:
        raise InputError(f"the future {text} ended on {future.end}, by as_of; remove it")
    return future


def by_name(text: str) -> Future | None:
    """A three-month contract that is named by the month of its start, as in "Jun-26"."""
    try:
        named = datetime.datetime.strptime(re.sub(r"[- ']", "", text), "%b%y")
    except ValueError:
        return None
    return by_month(12 * named.year + named.month - 1, 3)


def by_month(month: int, length: int) -> Future:
    """`month` counts from January of year 0. Longer contracts run between third Wednesdays."""
    first, last = (datetime.date(m // 12, m % 12 + 1, 1) for m in (month, month + length))
    if length == 1:
        return Future(first, last)
    return Future(third_wednesday(first), third_wednesday(last))
