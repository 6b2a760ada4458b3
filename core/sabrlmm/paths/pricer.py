"""Prices a book by simulation on one model, in two stages.

`PathPricer.sums` adds up the payoffs over any range of paths, and gives the same bits wherever it
runs. `PathPricer.prices` turns the total of such sums into prices and standard errors.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.model import Model
from sabrlmm.paths import chunking
from sabrlmm.paths.book import PayoffBook
from sabrlmm.paths.draws import REPLICATES
from sabrlmm.paths.estimates import Means, Reported, path_counts
from sabrlmm.paths.evolver import Evolver, Paths
from sabrlmm.paths.exercise.rule import Rule
from sabrlmm.paths.observations import Observation
from sabrlmm.paths.rights import SimulatedRight
from sabrlmm.paths.settings import Simulation
from sabrlmm.paths.time_grid import DEFAULT_STEPS
from sabrlmm.products.contract import Contract

Rules = Mapping[int, Rule]


class PathSums(NamedTuple):
    """The sums and totals of a `Tally` over so many `paths`. The vol cap acted on `capped`."""

    paths: int
    capped: int
    sums: FloatArray
    totals: FloatArray


class PathPricer:
    """A book on one model's paths. Building one checks the trades.

    `rights` has a `SimulatedRight` for each trade that needs an exercise rule, by the trade's
    index.
    """

    def __init__(
        self,
        model: Model,
        contracts: Sequence[Contract],
        simulation: Simulation,
        flows: bool = False,
    ) -> None:
        self.model, self.simulation = model, simulation
        self.book = book = PayoffBook(model, contracts, flows)
        self._hedged = simulation.sampler == "sobol"
        self._batch = chunking.batch_paths(book.arrays)
        # Rules are fitted one after another, and keeping each one's book would double the memory.
        alone = lru_cache(1)(lambda index: PayoffBook(model, [contracts[index]]))
        self.rights = {
            index: SimulatedRight(
                model,
                partial(alone, index),
                simulation,
                each,
                sum(len(flow.rates) for flow in contracts[index].flows),
            )
            for index, each in book.exercisables.items()
        }
        self.fit_seconds = sum(right.fit_seconds for right in self.rights.values())
        self._rules: dict[int, Rule] = {}

    @cached_property
    def evolver(self) -> Evolver:
        return shared_paths(self.model, self.book.observations, self.simulation)

    @property
    def seconds_a_path(self) -> float:
        book = self.book
        return chunking.seconds_a_path(self.evolver.cost, len(book.observations), book.operations)

    def rules_like(self, near: Rules) -> dict[int, Rule]:
        """Each right's rule: the one in `near` where it can follow that, and else its own.

        At the best rule a small error in it costs nothing to first order. So a small change in
        value needs no new fit, and is spared the noise of one.
        """
        for index, right in self.rights.items():
            if index not in self._rules:
                can_follow = index in near and self.book.exercisables[index].can_follow(near[index])
                self._rules[index] = near[index] if can_follow else right.fit()
        return self._rules

    def _batches(self, paths: range) -> Iterator[Paths]:
        for first in paths[:: self._batch]:
            yield self.evolver.run(first, min(self._batch, paths.stop - first))

    def values(self, paths: range, rules: Rules) -> FloatArray:
        """Each trade's value, summed over `paths` as `[trade, replicate]`, with no report."""
        sums = np.zeros((len(self.book.payoffs), REPLICATES))
        for batch in self._batches(paths):
            self.book.add_values(batch.values, sums, rules, self._hedged)
        return sums

    def sums(self, paths: range, rules: Rules) -> PathSums:
        tally, capped = self.book.new_tally(), 0
        for batch in self._batches(paths):
            self.book.sample(batch.values, tally, rules, self._hedged)
            capped += int(batch.capped)
        return PathSums(len(paths), capped, tally.sums, tally.totals)

    def prices(self, sums: PathSums) -> list[Reported]:
        means = Means(
            replicates=sums.sums / path_counts(sums.paths),
            averages=sums.totals / sums.paths,
            use_controls=self._hedged,
        )
        return self.book.report(means)


def shared_paths(
    model: Model, observations: Sequence[Observation], simulation: Simulation
) -> Evolver:
    """The paths on which every trade is priced."""
    steps_per_year = simulation.steps_per_year or DEFAULT_STEPS
    return Evolver(
        model,
        observations,
        seed=simulation.seed,
        steps_per_year=steps_per_year,
        sampler=simulation.sampler,
    )
