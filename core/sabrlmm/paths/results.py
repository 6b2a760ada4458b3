"""What a simulation returns: prices with their standard errors, and exposure profiles."""

import datetime
from dataclasses import dataclass

from sabrlmm.formulas.result import Price
from sabrlmm.views.results import ProfileViews
from sabrlmm.views.text import brief


@brief
@dataclass(frozen=True, kw_only=True)
class Estimate:
    pv: float
    std_error: float

    def scaled(self, factor: float) -> "Estimate":
        return Estimate(pv=self.pv * factor, std_error=self.std_error * abs(factor))


@dataclass(frozen=True, kw_only=True)
class ExerciseProbability:
    """The risk-neutral chance of exercise, a call or redemption at `time`."""

    time: float
    probability: float
    date: datetime.date | None = None


@dataclass(frozen=True, kw_only=True)
class European(Estimate):
    """What a Bermudan's right is worth to us, if it could be exercised at `time` alone."""

    time: float
    date: datetime.date | None = None


@dataclass(frozen=True, kw_only=True)
class CashFlow:
    """The net payment expected at `time`: `pv` today, or `amount` = pv / discount factor."""

    time: float
    amount: float
    pv: float
    date: datetime.date | None = None


@brief
@dataclass(frozen=True, kw_only=True)
class SimulatedPrice(Price):
    """A price with its standard error, and what the paths show of an exotic's life.

    `underlying` is the trade without its right (for a right to enter, the legs from its first
    exercise), and `option` is what the right is worth to us. With no right, the same two figures
    are for its target and its knock-out.
    `expected_life` is the mean time to exercise or early end, or else to maturity.

    A right to enter plain legs has its co-terminal `europeans`, on the same paths. `switch_value`
    is what `option` is worth beyond the dearest of them.
    """

    normal_vol_std_error: float | None = None
    underlying: Estimate | None = None
    option: Estimate | None = None
    exercise_probabilities: tuple[ExerciseProbability, ...] | None = None
    expected_life: float | None = None
    cash_flows: tuple[CashFlow, ...] | None = None
    europeans: tuple[European, ...] | None = None
    switch_value: Estimate | None = None


@dataclass(frozen=True, kw_only=True)
class ExposurePoint:
    """With V the value at `time` of the netting set's later flows: `positive` and `negative` are
    today's values of max(V, 0) and min(V, 0), and `peak` is a quantile of V, not discounted.

    `std_error` is that of `positive`.
    """

    time: float
    date: datetime.date | None
    positive: float
    negative: float
    std_error: float
    negative_std_error: float
    peak: float


@brief
@dataclass(frozen=True, kw_only=True)
class ExposureProfile(ProfileViews):
    """`cva` is what the counterparty's default is expected to cost us, and `dva` what ours is
    expected to cost them. Allowing for both, the book is worth its total - cva + dva."""

    profile: tuple[ExposurePoint, ...]
    quantile: float
    cva: Estimate | None = None
    dva: Estimate | None = None
