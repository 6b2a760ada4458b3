"""What a coupon is: the rates that it asks for, and a formula on them."""

import datetime
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, ClassVar, Literal

import numpy as np

from sabrlmm.dates import calendars
from sabrlmm.dates.times import Time
from sabrlmm.errors import InputError
from sabrlmm.products.formula import Values
from sabrlmm.products.terms import ByPeriod, Term, Terms, check_order, is_list

FixingTime = Literal["advance", "arrears"]
RateKind = Literal["term", "compounded"]
Projection = Literal["period", "tenor"]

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
    sub_period: Time | None = None
    flat: bool = False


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


@dataclass(frozen=True)
class CouponsMissed(CouponsSoFar):
    """What earlier periods have paid short of their `full_rate`, as a rate over this period."""

    full_rate: float


@dataclass(frozen=True, kw_only=True)
class EarlierFixing:
    """The rate `name` as the period before read it, or as it stood when the leg began."""

    name: str
    is_first: bool
    fixing: FixingTime | None = None
    fixing_days: int | None = None


Index = PeriodIndex | SwapIndex | IndexFixing | CouponsSoFar | EarlierFixing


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

    def rate_paid(
        self, period: CouponPeriod, fixings: Sequence[Values], previous: Values
    ) -> Values:
        """What pricers call. A range accrual has its own, as `pays` is one of its terms."""
        return self.pays(period, fixings, previous)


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
