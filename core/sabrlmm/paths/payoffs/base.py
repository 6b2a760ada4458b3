"""The interface of a payoff with no exercise decision. `stopping` has that of the others."""

from abc import ABC, abstractmethod

from sabrlmm._arrays import FloatArray
from sabrlmm.paths.estimates import Means, Reported, Tally
from sabrlmm.paths.payoffs.observer import Observed
from sabrlmm.products.formula import Values


class Payoff(ABC):
    """A trade with no decision to make, or the part of one that reports on it.

    It fills `estimates` rows of a tally's sums, and `averages` rows of its totals.
    """

    estimates = 1
    averages = 0
    # Array operations a path, roughly, from which a run's work is estimated.
    operations = 4

    @abstractmethod
    def value(self, observed: Observed) -> Values:
        """The deflated value on each path. Its mean is the trade's pv."""

    @abstractmethod
    def sample(self, values: FloatArray, tally: Tally) -> None:
        """Add a batch of paths, `values[observation, path]`, to the tally."""

    @abstractmethod
    def report(self, means: Means) -> Reported:
        """The price, from the means of this payoff's rows of the tally."""
