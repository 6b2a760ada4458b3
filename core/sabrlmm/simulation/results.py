"""What a simulation returns."""

import datetime
from dataclasses import dataclass

from sabrlmm.analytic.result import Price
from sabrlmm.errors import Notice


@dataclass(frozen=True, kw_only=True)
class Estimate:
    pv: float
    std_error: float

    def scaled(self, factor: float) -> "Estimate":
        return Estimate(pv=self.pv * factor, std_error=self.std_error * abs(factor))


@dataclass(frozen=True, kw_only=True)
class UpperBound:
    """The trade's pv with its exercise right at the dual upper bound.

    `gap` is the most that a better exercise rule could add to that right. When the other party
    holds the right, `pv` is below the trade's by that much.
    """

    pv: float
    std_error: float
    gap: float
    gap_std_error: float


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
    upper_bound: UpperBound | None = None
    exercise_probabilities: tuple[ExerciseProbability, ...] | None = None
    expected_life: float | None = None
    cash_flows: tuple[CashFlow, ...] | None = None
    europeans: tuple[European, ...] | None = None
    switch_value: Estimate | None = None


@dataclass(frozen=True, kw_only=True)
class SimulationResult:
    """A price for each trade, in their order. The vol cap acted on `capped_paths` of `paths`."""

    paths: int
    seed: int
    results: tuple[SimulatedPrice, ...]
    capped_paths: int = 0
    warnings: tuple[Notice, ...] = ()
