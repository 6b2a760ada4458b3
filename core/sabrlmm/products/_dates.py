"""Helpers that turn a term sheet's times into years and swaps on a market.

Any error names the field of the term sheet that caused it.
"""

import datetime
from dataclasses import dataclass
from weakref import WeakKeyDictionary

from sabrlmm.dates.schedule import MAX_PERIODS
from sabrlmm.dates.times import SAME_TIME, nominal_years
from sabrlmm.errors import InputError, Notice, inside
from sabrlmm.market import Market, SwapSchedule, Time

_MOST_KEPT = 20_000
RUN_OFF = Notice(code="run_off", detail="its last payment is not after as_of, so it is worth 0")


class RunOffError(Exception):
    """Raised as a trade of a standard shape resolves, if it has nothing left to pay."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Underlying:
    """A swap with today's par rate and annuity, for a notional of 1."""

    swap: SwapSchedule
    forward: float
    annuity: float


_UNDERLYINGS: WeakKeyDictionary[Market, dict[object, Underlying]] = WeakKeyDictionary()


def underlying(
    market: Market,
    expiry: Time,
    tenor: Time,
    fixed_period: Time | None = None,
    tenor_field: str | None = "tenor",
    is_cms: bool = False,
) -> Underlying:
    """The swap under an option. Equal requests get the same object, so a book can share it."""
    is_cms = is_cms and fixed_period is None and market.is_on_shorter_index(tenor)
    kept = _UNDERLYINGS.setdefault(market, {})
    key = expiry, tenor, fixed_period, is_cms
    found = kept.get(key)
    if found is None:
        try:
            if is_cms:
                swap = market.published_swap(expiry, tenor)
            else:
                swap = market.swap_schedule(expiry, tenor, fixed_period)
        except InputError as error:
            field = "expiry" if error.field[:1] == ("expiry",) else tenor_field
            raise InputError(error.detail, *[field] if field and tenor_field else ()) from None
        found = Underlying(swap=swap, forward=market.forward(swap), annuity=market.annuity(swap))
        if len(kept) >= _MOST_KEPT:
            kept.clear()
        kept[key] = found
    return found


def time_of(market: Market, time: Time, field: str) -> float:
    with inside(field):
        return market.time(time)


def check_span(
    market: Market, start: Time, maturity: Time, start_field: str = "start", **periods: Time | None
) -> None:
    """Checks that the maturity follows the start, and that each of `periods` gives a schedule."""
    first, last = time_of(market, start, start_field), time_of(market, maturity, "maturity")
    if last < first + SAME_TIME:
        raise InputError(f"must come after {start_field}", "maturity")
    for field, period in periods.items():
        if period is not None:
            if last - first > MAX_PERIODS * nominal_years(period):
                raise InputError(f"gives more than {MAX_PERIODS} periods; lengthen it", field)
            with inside(field):
                market.fixed_schedule(start, maturity, period)


def is_dated(market: Market, *times: Time) -> bool:
    """Whether a schedule between these times rolls on the market's calendar."""
    return market.conventions is not None and all(
        isinstance(time, str | datetime.date) for time in times
    )
