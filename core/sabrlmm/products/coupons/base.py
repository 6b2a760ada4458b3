"""What a coupon is: the rates that it asks for, and a formula on them."""

import datetime
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise
from typing import Annotated, ClassVar, Literal

import numpy as np

from sabrlmm.dates import calendars
from sabrlmm.dates.times import DAYS_A_YEAR, Time, nominal_years
from sabrlmm.errors import InputError
from sabrlmm.products.formula import Values
from sabrlmm.products.terms import ByPeriod, Term, Terms, check_order, is_list

FixingTime = Literal["advance", "arrears"]
RateKind = Literal["term", "compounded"]
Projection = Literal["period", "tenor"]

# Days to come are read in the middle of stretches that grow with their distance, up to a month.
_STRETCHES_AHEAD, _MONTH = 4, DAYS_A_YEAR / 12

DEFAULT_SMOOTHING = 0.001

Gearing = Annotated[ByPeriod, Term("Multiplies the rate.", "gearing", usual=True)]
Spread = Annotated[ByPeriod, Term("Added to the geared rate.", "spread", usual=True)]
Floor = Annotated[
    ByPeriod | None,
    Term("The least that a period's rate can be; null for no floor.", "rate", usual=True),
]
Smoothing = Annotated[
    float,
    Term(
        "Greeks read each jump from the paths within this width of it. Prices ignore it.",
        "smoothing",
    ),
]
FixingDays = Annotated[
    int | None,
    Term(
        "Business days from a fixing to the period's start or end; by default, the index's.", "days"
    ),
]


@dataclass(frozen=True, kw_only=True)
class PeriodIndex:
    """The floating rate of the coupon's own period; `FloatingCoupon` describes each field.

    With no `index` it is the market's, as a term or a `compounded` rate, or with None as the
    market's swaps pay it. `spread` is added to each night's fixing.
    """

    compounded: bool | None
    index: str | None = None
    fixing: FixingTime | None = None
    fixing_days: int | None = None
    projection: Projection | None = None
    averaged: bool = False
    lookback: int = 0
    observation_shift: int = 0
    scale: float = 1.0
    cutoff: int = 0
    spread: float = 0.0


@dataclass(frozen=True, kw_only=True)
class SwapIndex:
    """The par rate of a swap of `tenor` that fixes at `time`."""

    tenor: Time
    time: Time


@dataclass(frozen=True, kw_only=True)
class IndexFixing:
    """One fixing of an index: that of `time` or, if `is_start`, that for a period from then."""

    index: str | None
    time: Time
    is_start: bool = False


@dataclass(frozen=True)
class CouponsSoFar:
    """The sum of rate x accrual over the leg's earlier periods."""


Index = PeriodIndex | SwapIndex | IndexFixing | CouponsSoFar


@dataclass(frozen=True, kw_only=True)
class CouponPeriod:
    """One period. `number` counts from the leg's first; the fixing dates are for swap rates."""

    number: int
    start: float
    end: float
    advance: Time
    arrears: Time
    # Where the period has dates: the calendar on which swap rates fix, the first and the last day.
    days: tuple[str, datetime.date, datetime.date] | None = field(default=None, repr=False)
    # From the day on which the trade was resolved to the period's start. Theta leaves it alone.
    days_ahead: int = field(default=365, repr=False)

    def fixing(self, when: FixingTime, days_before: int | None = None) -> Time:
        if days_before is None or self.days is None:
            return self.advance if when == "advance" else self.arrears
        calendar, first, last = self.days
        return calendars.days_before(calendar, first if when == "advance" else last, days_before)

    def pick(self, term: ByPeriod) -> float:
        """This period's value of a term that may vary by period."""
        return term[self.number] if is_list(term) else term  # type: ignore[index, return-value]

    def observations(self, every: Time | None) -> Sequence[tuple[Time, float]]:
        """The middle of each interval of about that length, with its share of the period.

        With None every day counts: each past one by itself, and those to come by a sample.
        A holiday reads the business day before it, so a daily Friday stands for three days.
        """
        length = self.end - self.start
        edges = _intervals(max(round(length * DAYS_A_YEAR), 1), self.days_ahead, every)
        if self.days is None:
            return [(self.start + (a + b) / 2 * length, b - a) for a, b in pairwise(edges)]
        return _observation_days(*self.days, edges)


@lru_cache(maxsize=1024)
def _intervals(days: int, days_ahead: int, every: Time | None) -> tuple[float, ...]:
    """Their edges, as shares of a period of so many days."""
    near = [0]
    while every is None and near[-1] < days:
        stretch = max((days_ahead + near[-1]) // _STRETCHES_AHEAD, 1)
        if stretch >= _MONTH:
            break
        near.append(min(near[-1] + stretch, days))
    step = _MONTH if every is None else nominal_years(every) * DAYS_A_YEAR
    left = days - near[-1]
    count = left if step < 1.5 else max(round(left / step), min(left, 1))
    far = (near[-1] + left * (k + 1) / count for k in range(count))
    return tuple(edge / days for edge in (*near, *far))


@lru_cache(maxsize=1024)
def _observation_days(
    calendar: str, first: datetime.date, last: datetime.date, edges: tuple[float, ...]
) -> list[tuple[datetime.date, float]]:
    shares: dict[datetime.date, float] = defaultdict(float)
    for opening, closing in pairwise(edges):
        middle = datetime.timedelta(int((opening + closing) / 2 * (last - first).days + 1e-9))
        shares[calendars.roll(calendar, first + middle, "preceding")] += closing - opening
    return list(shares.items())


@dataclass(frozen=True, kw_only=True)
class Coupon(Terms, ABC):
    """What a leg pays. Any subclass can be called, given a target or made a note."""

    # Whether it accrues on the floating leg's day count, not the fixed leg's.
    accrues_as_floating: ClassVar[bool] = False

    @property
    def reads_past(self) -> bool:
        """Whether `pays` reads `previous`, so that a seasoned trade needs its whole history."""
        return False

    @abstractmethod
    def indices(self, period: CouponPeriod) -> Sequence[Index]:
        """The rates that this period's coupon reads."""

    @abstractmethod
    def pays(self, period: CouponPeriod, fixings: Sequence[Values], previous: Values) -> Values:
        """The annual rate paid, from the fixings of `indices` and the last period's rate."""


@dataclass(frozen=True, kw_only=True)
class CollaredCoupon(Coupon):
    """A coupon with an optional cap and floor."""

    cap: Annotated[
        ByPeriod | None, Term("The most that a period's rate can be.", "rate", usual=True)
    ] = None
    floor: Floor = None
    options_only: Annotated[
        bool,
        Term(
            "Pay just the rate's excess over the cap, or its shortfall under the floor. With both, "
            "it is a collar: the first less the second."
        ),
    ] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_order(floor=self.floor, cap=self.cap)
        if self.options_only and self.cap is None and self.floor is None:
            raise InputError(
                "with no cap and no floor there is no option; give one", "options_only"
            )

    def collar(self, period: CouponPeriod, rate: Values) -> Values:
        within = rate
        if self.floor is not None:
            within = np.maximum(within, period.pick(self.floor))
        if self.cap is not None:
            within = np.minimum(within, period.pick(self.cap))
        if not self.options_only:
            return within
        return within - rate if self.cap is None else rate - within
