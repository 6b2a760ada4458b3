"""The contract: what a trade pays, once its dates and past fixings are settled.

    term sheet  --resolve(market)-->  contract  --a pricer-->  a value

A contract is a list of flows, with the events that can change which of them are paid:

- An *exercise* of a right. It *switches* the flows of the periods that start on or after its
  effective time: on for a right to enter, and off for a right to cancel. It may also bring flows of
  its own, such as a fee.
- A *termination event*, which is a target that is reached or a barrier that is hit. It switches
  later flows off in the same way, and any outstanding balance is then paid.

A contract holds no curve and no vol, so it serves every move of its market. Times are years from
today, and amounts are ours: positive if we receive them.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from sabrlmm.dates.schedule import SwapSchedule
from sabrlmm.dates.times import SAME_TIME, When
from sabrlmm.errors import Notice
from sabrlmm.market.rates import ForwardRate
from sabrlmm.products.coupons.base import Coupon, CouponPeriod, CouponsSoFar
from sabrlmm.products.features import KnockOut, Settlement, Target
from sabrlmm.products.piecewise import Piecewise

# A fixing, a floating rate, a swap rate, or the sum of the leg's coupons so far.
Rate = float | ForwardRate | SwapSchedule | CouponsSoFar
FlowKind = Literal["coupon", "principal", "fee", "payment"]
Field = tuple[str | int, ...]

# A rate that is paid within this many years of its period's end is taken to have no convexity.
PAID_ON_TIME = 0.06
_JUST_AFTER = 1e-9


class CashFlowRow(NamedTuple):
    """A flow's dates and sizes, as the table of cash flows shows them.

    `rate` is given here only for a zero coupon, and is the rate in its terms.
    """

    payment_date: When
    accrual_start: When | None = None
    accrual_end: When | None = None
    fixing_date: When | None = None
    accrual: float | None = None
    notional: float | None = None
    rate: float | None = None


class LinearRate(NamedTuple):
    """A coupon rate of constant + gearing x rate, which a portfolio of bonds replicates."""

    constant: float
    gearing: float = 0.0
    rate: ForwardRate | None = None


_UNKNOWN: Any = object()


# A book may hold hundreds of thousands, so a flow has slots and no `cached_property`.
@dataclass(frozen=True, kw_only=True, eq=False, slots=True)
class Flow:
    """One payment: spread_discount x (amount + notional x accrual x the coupon's rate).

    - `leg` is its leg's position in the trade, or None for a fee or a premium.
    - `payment` is when it is paid. `start` and `end` bound the period that it belongs to.
    - `cash_flow_row` is None if it pays nothing by itself. It is then there for its `balance`, or
      for a target or a later coupon that reads its rate.
    - `latest_start` is its period's start, at the latest that a holiday roll could put it. An event
      switches the flow if its effective time is no later than this.
    - `reach` extends that by so many years, for an exercise that can stop a leg inside a period.
    - `balance`, such as the principal outstanding, is paid too if a termination event ends the
      trade at `earliest_end`, which is its period's end at the earliest.
    - `releases` is set where a leg defers its coupons. `amount` and `balance` are then multiples of
      the interest of the leg's first so many periods.
    - `spread_discount` is the discount factor of the trade's `discount_spread`.
    - `discounted` is true if, as in a FRA, it is paid at its period's start, discounted at its own
      floating rate.
    - `coupon` gives the rate, from `period` and the values of `rates`.
    """

    leg: int | None
    kind: FlowKind
    payment: float
    cash_flow_row: CashFlowRow | None
    start: float = 0.0
    end: float = 0.0
    latest_start: float = 0.0
    earliest_end: float = 0.0
    reach: float = 0.0
    releases: int | None = None
    amount: float = 0.0
    balance: float = 0.0
    notional: float = 0.0
    accrual: float = 0.0
    spread_discount: float = 1.0
    discounted: bool = False
    coupon: Coupon | None = None
    period: CouponPeriod | None = None
    rates: tuple[Rate, ...] = ()
    _shape: Piecewise | None = field(default=_UNKNOWN, init=False, repr=False)
    _line: LinearRate | None = field(default=_UNKNOWN, init=False, repr=False)

    @property
    def known(self) -> float:
        """The time by which all its `rates` have fixed."""
        return last_known(self.rates)

    @property
    def shape(self) -> Piecewise | None:
        """The coupon's rate as a piecewise linear function of `rates`, or None if it is not one."""
        if self._shape is _UNKNOWN:
            object.__setattr__(self, "_shape", self._find_shape())
        return self._shape

    @property
    def line(self) -> LinearRate | None:
        """The coupon's rate as a linear one, if the curves alone give its value; or else None."""
        if self._line is _UNKNOWN:
            object.__setattr__(self, "_line", self._find_line())
        return self._line

    def _find_shape(self) -> Piecewise | None:
        if self.releases is not None:
            return None
        if self.coupon is None or self.period is None:
            return Piecewise()
        if self.coupon.reads_past:
            return None
        rates = [
            rate if isinstance(rate, float) else Piecewise(slopes={position: 1.0})
            for position, rate in enumerate(self.rates)
        ]
        try:
            with np.errstate(all="ignore"):
                return Piecewise.of(self.coupon.rate_paid(self.period, rates, 0.0))
        except (TypeError, ValueError, AttributeError):  # however a formula refuses such values
            return None

    def _find_line(self) -> LinearRate | None:
        open_rates = [rate for rate in self.rates if not isinstance(rate, float)]
        if len(open_rates) > 1 or (shape := self._find_shape()) is None or shape.kinks:
            return None
        if not shape.slopes:
            return LinearRate(shape.constant)
        (rate,), (gearing,) = open_rates, shape.slopes.values()
        if isinstance(rate, ForwardRate) and self.is_on_time(rate):
            return LinearRate(shape.constant, gearing, rate)
        return None

    def is_on_time(self, rate: ForwardRate) -> bool:
        """Whether this payment of that rate needs no convexity adjustment."""
        return self.discounted or abs(self.payment - rate.end) < PAID_ON_TIME

    @property
    def last_effective_time(self) -> float:
        """The latest effective time at which an exercise still switches it."""
        return self.latest_start + self.reach

    def is_switched_by(self, effective_time: float) -> bool:
        return self.last_effective_time > effective_time - SAME_TIME


def still_due(flow: Flow) -> Flow:
    """The flow, moved to just after today if it falls due today or earlier.

    A payment of today counts as made. One that waits on an open decision to exercise must not.
    """
    return flow if flow.payment > 0 else replace(flow, payment=_JUST_AFTER)


def last_known(rates: tuple[Rate, ...]) -> float:
    last = 0.0
    for rate in rates:
        if isinstance(rate, ForwardRate):
            last = max(last, rate.known)
        elif isinstance(rate, SwapSchedule):
            last = max(last, rate.expiry)
    return last


@dataclass(frozen=True, kw_only=True, eq=False)
class Exercise:
    """One chance to use a right.

    The holder decides at `decision`, and it switches the flows from `effective_time` on. It also
    brings `flows` of its own: a fee, a repayment, accrued interest, or the stubs with which entered
    legs begin. `date` is the date by which a term sheet's `exercised` names it.
    """

    date: When
    decision: float
    effective_time: float
    flows: tuple[Flow, ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class Option:
    """A right, with its exercises that are still to come.

    It `enters` the legs, or else cancels them. `sign` is +1 if it is ours, and -1 if not. If it
    `accrues`, an exercise stops the legs even inside a period, and pays their accrued interest.
    `taken` is a future exercise that the term sheet already names as `exercised`; it changes no
    value.
    """

    enters: bool
    sign: float
    settlement: Settlement
    exercises: tuple[Exercise, ...]
    accrues: bool = False
    taken: Exercise | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class BarrierObservation:
    """One reading of a knock-out's barrier, which may end the trade at `effective_time`."""

    effective_time: float
    period: CouponPeriod
    rates: tuple[Rate, ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class Contract:
    """A resolved trade, which is all that a pricer sees.

    - `flows` run leg by leg, and in order of time within a leg.
    - `payments` are premiums and fees, which no event switches.
    - `spans` are the times to which the trade reaches, each with the term sheet's field to blame if
      a model ends sooner.
    - `exact_digital` is the field of any `smoothing` of 0. Such a payoff jumps, so it has no
      simulated Greeks.
    """

    id: str | None
    flows: tuple[Flow, ...]
    payments: tuple[Flow, ...] = ()
    option: Option | None = None
    target: Target | None = None
    knock_out: KnockOut | None = None
    barrier_observations: tuple[BarrierObservation, ...] = ()
    spans: tuple[tuple[float, Field], ...] = ()
    exact_digital: Field | None = None
    warnings: tuple[Notice, ...] = ()

    def contract(self, market: object) -> "Contract":
        """Itself, so that a contract can be passed wherever a trade can."""
        return self

    @property
    def in_full(self) -> "Contract":
        """The plain contract with all its flows. Only a `Shape` has to make one."""
        return self

    @cached_property
    def size(self) -> float:
        """The largest notional, by which pricers divide to keep their numbers near 1."""
        sizes = (max(abs(flow.notional), abs(flow.amount)) for flow in self.flows)
        return max(sizes, default=0.0) or 1.0

    @cached_property
    def maturity(self) -> float:
        return max((flow.end for flow in self.flows), default=0.0)

    @property
    def horizon(self) -> float:
        return max(time for time, _ in self.spans)

    @property
    def has_triggers(self) -> bool:
        return self.target is not None or bool(self.barrier_observations)

    @property
    def is_linear(self) -> bool:
        """Whether the curves alone give its value."""
        is_sure = self.option is None and not self.has_triggers
        return is_sure and all(flow.line is not None for flow in self.flows)

    def is_undecided(self, flow: Flow) -> bool:
        """Whether it is one of the legs' flows that an exercise to come may switch."""
        if self.option is None or flow.leg is None or flow.payment <= 0:
            return False
        return flow.is_switched_by(self.option.exercises[0].effective_time)

    @property
    def stubs(self) -> list[Flow]:
        """The short first coupons that its legs would have, if entered at the next exercise."""
        flows = self.option.exercises[0].flows if self.option and self.option.enters else ()
        return [flow for flow in flows if flow.coupon is not None]

    def switched(self, exercise: Exercise) -> list[Flow]:
        return [flow for flow in self.flows if flow.is_switched_by(exercise.effective_time)]


def ended(name: str | None, *warnings: Notice) -> Contract:
    """A trade that has nothing left to pay."""
    return Contract(id=name, flows=(), spans=((0.0, ()),), warnings=warnings)
