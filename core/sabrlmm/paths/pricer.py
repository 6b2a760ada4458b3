"""A book on one model's paths: the sums over any range of them, and the prices that those give.

A range's sums are the same bits wherever they are computed.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.model import Model
from sabrlmm.paths import pacing
from sabrlmm.paths.book import Book
from sabrlmm.paths.draws import REPLICATES
from sabrlmm.paths.estimates import Means, Sampled, path_counts
from sabrlmm.paths.evolver import Evolver, Paths
from sabrlmm.paths.exercise.rule import Rule
from sabrlmm.paths.results import Estimate, SimulatedPrice
from sabrlmm.paths.rights import Right
from sabrlmm.paths.settings import Simulation
from sabrlmm.paths.steps import DEFAULT_STEPS, LONG_LIFE, LONG_STEPS
from sabrlmm.products.contract import Contract

Rules = Mapping[int, Rule]


class Rider(Protocol):
    """Something else that is read off the same paths. The trades at `fitted` each need a `fit`."""

    operations: int
    arrays: int
    fitted: list[int]
    fit_seconds: float

    def fit(self, place: int, rule: Rule | None = None) -> Any: ...
    def tally(self, fits: Sequence[Any], paths: range) -> Any: ...


class PathSums(NamedTuple):
    """As a `Tally` has them. The vol cap acted on `capped` of the `paths`."""

    paths: int
    capped: int
    sums: FloatArray
    totals: FloatArray
    of_rider: Any = None


class PathPricer:
    """Building one checks the trades. `rights` has those with one, by their places."""

    def __init__(
        self,
        model: Model,
        contracts: Sequence[Contract],
        simulation: Simulation,
        flows: bool = False,
        rider: Callable[[Book], Rider] | None = None,
        least_rates: int = 0,
    ) -> None:
        """`least_rates` is as an `Evolver` takes it."""
        self.model, self.simulation = model, simulation
        self.book = book = Book(model, contracts, flows)
        self.rider = rider(book) if rider else None
        self.operations = book.operations + (self.rider.operations if self.rider else 0)
        lives = [each.reviews[-1].time for each in book.exercisables.values()]
        all_long = len(lives) == len(contracts) and min(lives) >= LONG_LIFE
        self.pace = simulation.steps_per_year or (LONG_STEPS if all_long else DEFAULT_STEPS)
        self.evolver = Evolver(
            model,
            book.observations,
            seed=simulation.seed,
            pace=self.pace,
            sampler=simulation.sampler,
            least_rates=least_rates,
        )
        self._hedged = simulation.sampler == "sobol"
        self._batch = pacing.batch_paths(book.arrays + (self.rider.arrays if self.rider else 0))
        seconds = partial(pacing.seconds_a_path, self.evolver.cost)
        self.seconds_a_path = seconds(len(book.observations), self.operations)
        # Rules are fitted one after another, and keeping each one's book would double the memory.
        alone = lru_cache(1)(lambda place: Book(model, [contracts[place]]))
        self.rights = {
            place: Right(
                model,
                partial(alone, place),
                simulation,
                each,
                seconds(20 * len(each.reviews), each.operations),
                least_rates,
            )
            for place, each in book.exercisables.items()
        }
        self.fit_seconds = sum(right.fit_seconds for right in self.rights.values())

    def _batches(self, paths: range) -> Iterator[Paths]:
        for first in paths[:: self._batch]:
            yield self.evolver.run(first, min(self._batch, paths.stop - first))

    def values(self, paths: range, rules: Rules) -> FloatArray:
        """Each trade's value, summed over `paths` as `[trade, replicate]`, with no report."""
        sums = np.zeros((len(self.book.payoffs), REPLICATES))
        for batch in self._batches(paths):
            self.book.add_values(batch.values, sums, rules, self._hedged)
        return sums

    def sums(self, paths: range, rules: Rules, fits: Sequence[Any] = ()) -> PathSums:
        """`fits` are the rider's."""
        tally, capped = self.book.new_tally(), 0
        riding = self.rider.tally(fits, paths) if self.rider else None
        for batch in self._batches(paths):
            watch = riding.begin(batch.values) if riding else None
            self.book.sample(batch.values, tally, rules, self._hedged, watch)
            if riding:
                riding.end()
            capped += int(batch.capped)
        return PathSums(len(paths), capped, tally.sums, tally.totals, riding and riding.sums())

    def prices(self, sums: PathSums) -> tuple[list[SimulatedPrice], Estimate]:
        """Each trade's, and their total."""
        means = Means(
            replicates=sums.sums / path_counts(sums.paths),
            averages=sums.totals / sums.paths,
            use_controls=self._hedged,
        )
        prices, scatters = zip(*self.book.report(means), strict=True)
        total = Sampled(sum(each.pv or 0.0 for each in prices), np.sum(scatters, 0))
        return list(prices), total.estimate
