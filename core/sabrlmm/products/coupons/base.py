"""What a coupon is: the rates it reads, and a formula on them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from sabrlmm.market import Time
from sabrlmm.products._checks import LARGEST_GEARING, ByPeriod, check_order, check_rates, check_size

# A number, an array over paths, or any type with numpy's operators and ufuncs, such as one that
# records derivatives. Formulas must not write to one in place.
Values = Any

FixingTime = Literal["advance", "arrears"]

# Two sums of coupons this close are equal but for rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True, kw_only=True)
class PeriodIndex:
    """The floating rate of the coupon's own period."""

    compounded: bool


@dataclass(frozen=True, kw_only=True)
class SwapIndex:
    """The par rate of a swap of `tenor` that fixes at `time`."""

    tenor: Time
    time: Time


Index = PeriodIndex | SwapIndex


@dataclass(frozen=True, kw_only=True)
class CouponPeriod:
    """One period. `number` counts from the trade's first; the fixing dates are for swap rates."""

    number: int
    start: float
    end: float
    advance: Time
    arrears: Time

    def fixing(self, when: FixingTime) -> Time:
        return self.advance if when == "advance" else self.arrears

    def pick(self, term: ByPeriod) -> float:
        """This period's value of a term that may vary by period."""
        return term if isinstance(term, float | int) else term[self.number]


@dataclass(frozen=True, kw_only=True)
class Coupon(ABC):
    """A structured swap's coupon. Any subclass can be called, given a target or made a note."""

    # Whether `pays` reads `previous`, so that a seasoned trade needs its whole history.
    has_memory: ClassVar[bool] = False
    # Whether it accrues on the floating leg's day count, not the fixed leg's.
    accrues_as_floating: ClassVar[bool] = False

    @abstractmethod
    def indices(self, period: CouponPeriod) -> Sequence[Index]:
        """The rates that this period's coupon reads."""

    @abstractmethod
    def pays(self, period: CouponPeriod, fixings: Sequence[Values], previous: Values) -> Values:
        """The annual rate paid, from the fixings of `indices` and the last period's rate."""


@dataclass(frozen=True, kw_only=True)
class CollaredCoupon(Coupon):
    """A coupon with an optional cap and floor."""

    cap: ByPeriod | None = None
    floor: ByPeriod | None = None

    def __post_init__(self) -> None:
        check_rates(cap=self.cap, floor=self.floor)
        check_order(floor=self.floor, cap=self.cap)

    def collar(self, period: CouponPeriod, rate: Values) -> Values:
        if self.floor is not None:
            rate = np.maximum(rate, period.pick(self.floor))
        return rate if self.cap is None else np.minimum(rate, period.pick(self.cap))


def check_gearings(**gearings: ByPeriod) -> None:
    for field, gearing in gearings.items():
        check_size(gearing, LARGEST_GEARING, field)


def reached(excess: Values, width: float) -> Values:
    """1 where `excess` >= 0 and 0 elsewhere, joined by a ramp of `width` centred on the jump.

    The ramp gives a digital a pathwise derivative. A number known today, or a path exactly on the
    barrier (as fixed or capped coupons can be), needs none and gets the contract's answer.
    """
    if width == 0 or isinstance(excess, float):
        return np.where(excess >= -_ROUNDING, 1.0, 0.0)[()]
    ramp = np.minimum(np.maximum(excess / width + 0.5, 0.0), 1.0)
    return np.where((excess >= -_ROUNDING) & (excess <= _ROUNDING), 1.0, ramp)
