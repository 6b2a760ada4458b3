"""The names by which a formula reads rates."""

import re
from functools import lru_cache

from sabrlmm.dates.indices import index_key
from sabrlmm.dates.times import Time, parse_time
from sabrlmm.errors import InputError
from sabrlmm.products.coupons.base import (
    CouponPeriod,
    CouponsSoFar,
    EarlierFixing,
    FixingTime,
    Index,
    IndexFixing,
    PeriodIndex,
    SwapIndex,
)
from sabrlmm.products.formula import EARLIER, Formula, parse_formula

PREVIOUS, ACCUMULATED = "previous", "accumulated"
# The market's own index, and whether it is compounded: None is as its swaps pay it.
_OWN_INDEX = {"floating": None, "term": False, "compounded": True}
_SWAP_RATE = re.compile(r"cms_?([0-9]{1,3}[ym])")
_EARLIER = re.compile(rf"({'|'.join(EARLIER)})\((\w+)\)")


def is_reserved(name: str) -> bool:
    return name in (PREVIOUS, ACCUMULATED, *_OWN_INDEX) or bool(
        _SWAP_RATE.fullmatch(name) or _EARLIER.fullmatch(name)
    )


def check_name(name: str) -> None:
    """Whether a market has an index of this name is found when the trade is priced."""
    if earlier := _EARLIER.fullmatch(name):
        if earlier[2] in (PREVIOUS, ACCUMULATED):
            raise InputError(f"{earlier[1]}() takes the name of a rate, such as cms10y")
        check_name(earlier[2])
    elif swap := _SWAP_RATE.fullmatch(name):
        if not any(parse_time(swap[1])):  # type: ignore[arg-type]
            raise InputError(f"{name} has no tenor; write one such as cms10y")
    else:
        index_key(name)


@lru_cache(maxsize=1024)
def of_rates(text: str) -> Formula:
    """A formula that reads rates alone, such as "cms10y - cms2y". An index's full name is one."""
    formula = parse_formula(
        re.sub(r"\b([A-Z]{3})-([A-Za-z]+)(-SOFR)?(-\d+[WMY])?\b", _joined, text)
    )
    if not formula.names or {PREVIOUS, ACCUMULATED} & set(formula.names):
        raise InputError('must read rates alone, as "cms10y - cms2y" and "sofr" do')
    for name in formula.names:
        check_name(name)
    return formula


def _joined(match: re.Match[str]) -> str:
    return match[0].replace("-", "_")


def for_period(
    name: str, period: CouponPeriod, fixing: FixingTime | None, fixing_days: int | None
) -> Index:
    """The rate as a coupon of that period would read it."""
    if earlier := _EARLIER.fullmatch(name):
        return EarlierFixing(
            name=earlier[2], is_first=earlier[1] == "first", fixing=fixing, fixing_days=fixing_days
        )
    if swap := _SWAP_RATE.fullmatch(name):
        return SwapIndex(tenor=swap[1], time=period.fixing(fixing or "advance", fixing_days))
    if name == ACCUMULATED:
        return CouponsSoFar()
    return PeriodIndex(
        compounded=_OWN_INDEX.get(name),
        index=None if name in _OWN_INDEX else name,
        fixing=fixing,
        fixing_days=fixing_days,
    )


def on_day(name: str, period: CouponPeriod, time: Time) -> Index:
    """The rate's one fixing of that day of the period."""
    if _EARLIER.fullmatch(name):
        return for_period(name, period, None, None)
    if swap := _SWAP_RATE.fullmatch(name):
        return SwapIndex(tenor=swap[1], time=time)
    return IndexFixing(index=None if name in _OWN_INDEX else name, time=time)


def at_start(name: str, period: CouponPeriod, fixing_days: int | None = None) -> Index:
    """The rate's one fixing for the period's first day, or so many business days before that."""
    if fixing_days is not None or _SWAP_RATE.fullmatch(name) or _EARLIER.fullmatch(name):
        return on_day(name, period, period.fixing("advance", fixing_days))
    start = period.start if period.days is None else period.days[1]
    return IndexFixing(index=None if name in _OWN_INDEX else name, time=start, is_start=True)
