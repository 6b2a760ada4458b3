"""What any trade with an exercise or call right tells the exercise rule."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm.products.coupons.base import Values
from sabrlmm.simulation.estimates import Means, Tally
from sabrlmm.simulation.payoffs.observer import Observed
from sabrlmm.simulation.results import Estimate, SimulatedPrice


@dataclass(frozen=True, kw_only=True, eq=False)
class Outcomes:
    """Deflated values to the holder of the right, for a notional of about 1.

    `earned[n]` is the sum of the flows of the first n periods. Stopping at decision k brings
    `earned[kept[k]] + payouts[k]`, and never stopping brings `earned[-1]`. Where `floors` is given,
    going on is surely worth `floors[k]` or more. `coupons` are each period's rate, and `flows`
    whatever the payoff wants to see again in `sample`.
    """

    earned: Sequence[Values]
    payouts: Sequence[Values]
    floors: Sequence[Values] | None = None
    coupons: Sequence[Values] = ()
    flows: Sequence[Values] = ()


@dataclass(frozen=True, kw_only=True, eq=False)
class Calendar:
    """When the holder decides, and how far the trade looks.

    `kept[k]` periods are paid whatever is decided at `decisions[k]`. Periods begin at `starts`, and
    their coupons are known at `known`. Rates out to `horizon` bear on the trade.
    """

    decisions: FloatArray
    kept: IntArray
    starts: FloatArray
    known: FloatArray
    maturity: float
    horizon: float


class StoppingPayoff(ABC):
    """A trade that one party may stop. Our pv is `scale` times that party's value.

    `stops` holds, for each path, the number of the decision at which it stops, or the count of
    decisions for never. Where `has_underlying`, never stopping has a value that must be simulated.
    """

    calendar: Calendar
    scale: float
    has_underlying: bool
    averages: int
    operations: int

    @abstractmethod
    def outcomes(self, observed: Observed) -> Outcomes: ...

    @abstractmethod
    def sample(self, values: FloatArray, outcomes: Outcomes, stops: IntArray, tally: Tally) -> None:
        """Add to the tally's totals what the report needs beside the price."""

    @abstractmethod
    def report(self, means: Means, price: Estimate, underlying: Estimate) -> SimulatedPrice: ...

    def value(self, observed: Observed, stops: IntArray) -> Values:
        """The deflated value on each path, with its decision given."""
        outcomes = self.outcomes(observed)
        value = outcomes.earned[-1]
        for k, kept in enumerate(self.calendar.kept.tolist()):
            value = np.where(stops == k, outcomes.earned[kept] + outcomes.payouts[k], value)
        return self.scale * value
