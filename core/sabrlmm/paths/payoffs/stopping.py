"""The interface between a trade with an exercise or call right and the exercise rule.

The rule sees every right as an optimal stopping problem. On each path, the holder receives

    stopping at decision k:    flows already paid + exercise value k
    never stopping:            all the flows

A payoff gives its dates as a `Calendar`, and those amounts on a batch of paths as `Outcomes`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm.paths.estimates import Means, Reported, Tally
from sabrlmm.paths.payoffs.observer import Observed
from sabrlmm.products.contract import Flow
from sabrlmm.products.formula import Values


@dataclass(frozen=True, kw_only=True, eq=False)
class Outcomes:
    """Deflated values to the holder of the right, for a notional of about 1.

    `earned[n]` is the sum of the flows of the first n periods, and never stopping brings
    `earned[-1]`. Stopping at decision k brings three things: `earned[kept[k]]`, with `kept` from
    the `Calendar`; `exercise_values[k]`, which is known as the holder decides; and `later[k]`, such
    as accrued interest, which the rule counts as already paid.

    Where `floors` is given, the continuation value is surely `floors[k]` or more. A path on which
    `is_open[k]` is false has ended already.

    `coupons` are the leading leg's rates, and `states` whatever else the trade remembers. The
    payoff sees `evaluated` again in `sample`.
    """

    earned: Sequence[Values]
    exercise_values: Sequence[Values]
    later: Sequence[Values] | None = None
    floors: Sequence[Values] | None = None
    is_open: Sequence[Values] | None = None
    coupons: Sequence[Values] = ()
    states: Sequence[Sequence[Values]] = ()
    evaluated: object = None

    def mapped(self, change: Callable[[Values], Values]) -> "Outcomes":
        """With each array over paths passed through `change`."""

        def each(given: Any) -> Any:
            return list(map(each, given)) if isinstance(given, list | tuple) else change(given)

        return Outcomes(**{name: each(given) for name, given in vars(self).items()})

    def already_paid(self, kept: int, decision: int) -> Values:
        """What stopping brings, less its exercise value."""
        earned = self.earned[kept]
        return earned if self.later is None else earned + self.later[decision]


@dataclass(frozen=True, kw_only=True, eq=False)
class Calendar:
    """When the holder decides, and how far the trade looks.

    `kept[k]` periods are paid whatever is decided at `decisions[k]`. Periods begin at `starts`.
    `Outcomes.coupons` are known at `known`, and its `states` at `states_known`. The leading leg's
    `coupons` are those that the curves alone do not value. Nothing is left to
    chance after `last`. Rates out to `horizon` bear on the trade.
    """

    decisions: FloatArray
    kept: IntArray
    starts: FloatArray
    known: FloatArray
    states_known: Sequence[FloatArray] = ()
    coupons: Sequence[Flow] = ()
    last: float
    maturity: float
    horizon: float

    @property
    def is_structured(self) -> bool:
        """Whether its coupons are more than a portfolio of bonds, which makes its rule harder."""
        return len(self.known) > 0


class StoppingPayoff(ABC):
    """A trade that one party may stop. Our pv is `scale` times that party's value.

    `stops` holds, for each path, the number of the decision at which it stops, or the count of
    decisions for never. Where `has_underlying`, never stopping has a value that must be simulated.
    """

    calendar: Calendar
    scale: float
    has_underlying: bool
    # Whether `whole` takes off the value of never stopping.
    less_underlying = False
    # The rows of a tally's sums that it fills after the exercise rule's own two, and of its totals.
    estimates = 0
    averages: int
    operations: int

    @abstractmethod
    def outcomes(self, observed: Observed) -> Outcomes: ...

    @abstractmethod
    def sample(self, values: FloatArray, outcomes: Outcomes, stops: IntArray, tally: Tally) -> None:
        """Add to the tally what the report needs beside the price."""

    @abstractmethod
    def whole(self, observed: Observed, stopped: Values, never: Values) -> Values:
        """The holder's value of the whole trade, from those of its rule and of never stopping."""

    @abstractmethod
    def report(self, means: Means, whole: FloatArray, never: FloatArray) -> Reported:
        """The price, from each replicate's mean of the `whole` trade and of `never` stopping."""

    def value(self, observed: Observed, stops: IntArray) -> Values:
        """The deflated value on each path, with its decision given."""
        outcomes = self.outcomes(observed)
        kept, never = enumerate(self.calendar.kept.tolist()), outcomes.earned[-1]
        stopped = [
            outcomes.already_paid(count, k) + outcomes.exercise_values[k] for k, count in kept
        ]
        return self.scale * self.whole(observed, chosen(stops, [*stopped, never]), never)


def chosen(stops: IntArray, values: Sequence[Values]) -> Values:
    """On each path, the one of `values` that `stops` names, or 0 if it is past the last."""
    return np.select(list(stops == np.arange(len(values))[:, None]), list(values), 0.0)
