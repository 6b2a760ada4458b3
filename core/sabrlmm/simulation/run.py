"""A simulation in chunks, which any worker can compute and which combine in a fixed order."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sabrlmm.errors import ComputationError, InputError, Notice
from sabrlmm.model import Model
from sabrlmm.products import Trade
from sabrlmm.simulation import plan
from sabrlmm.simulation.book import Book
from sabrlmm.simulation.estimates import Means, path_counts
from sabrlmm.simulation.evolver import Evolver
from sabrlmm.simulation.exercise.rule import Rule
from sabrlmm.simulation.results import SimulationResult
from sabrlmm.simulation.rights import Right, with_upper_bound
from sabrlmm.simulation.settings import Simulation
from sabrlmm.simulation.steps import VOL_CAP

Arrays = dict[str, NDArray[Any]]

# Fewer paths than this do not show the noise reliably enough to stop on.
_FEWEST_TO_STOP = 1024


class SimulationRun:
    """Building one checks the request. Then: `fit_rules`, each `chunk`, and `combine`.

    Chunk 0 prices, the next ones compute the upper bounds if asked, and the rest price. A chunk is
    the same bits wherever it is computed.
    """

    def __init__(
        self,
        model: Model,
        trades: Sequence[Trade],
        simulation: Simulation | None = None,
        upper_bound: bool = False,
    ) -> None:
        if not trades:
            raise InputError("give at least one trade", "trades")
        self.model, self.simulation = model, simulation or Simulation()
        self.book = book = Book(model, trades)
        self.evolver = Evolver(
            model,
            book.observations,
            seed=self.simulation.seed,
            steps_per_year=self.simulation.steps_per_year,
            sampler=self.simulation.sampler,
        )
        self.batch = plan.batch_paths(len(book.observations))
        self._seconds = plan.seconds_a_path(
            self.evolver.cost, len(book.observations), book.operations
        )
        self.pricing = plan.Chunks.cut(
            self.simulation.most_paths, self._seconds, self.simulation.target_error is not None
        )
        self._rights = {
            place: Right(
                model,
                trades[place],
                self.simulation,
                len(each.reviews),
                plan.seconds_a_path(self.evolver.cost, 20 * len(each.reviews), each.operations),
            )
            for place, each in book.exercisables.items()
        }
        self._bounded = list(self._rights) if upper_bound else []
        counts = (self._rights[place].bound_chunks for place in self._bounded)
        self._bound_starts = list(accumulate(counts, initial=0))
        self._bound_chunks = self._bound_starts[-1]

    @property
    def needs_rules(self) -> bool:
        return bool(self._rights)

    @property
    def rule_count(self) -> int:
        return len(self._rights)

    @property
    def chunk_count(self) -> int:
        return len(self.pricing) + self._bound_chunks

    @cached_property
    def work(self) -> float:
        """Estimated seconds on one core, if every path is run."""
        fits = sum(right.fit_seconds for right in self._rights.values())
        bounds = sum(self._rights[place].bound_seconds for place in self._bounded)
        return fits + bounds + self._seconds * self.pricing.paths

    def fit_rule(self, number: int) -> Arrays:
        """One of `rule_count` parts of `fit_rules`, for sharing a large book among workers."""
        place = list(self._rights)[number]
        numbers, shapes = self._rights[place].fit().to_arrays()
        return {f"rule_{place}": numbers, f"shapes_{place}": shapes}

    def fit_rules(self) -> Arrays:
        """The exercise rules, fitted on paths that no price uses."""
        fitted = (self.fit_rule(number) for number in range(self.rule_count))
        return {name: array for rule in fitted for name, array in rule.items()}

    def read_rule(self, rules: Mapping[str, NDArray[Any]], place: int) -> Rule:
        return Rule.from_arrays(rules[f"rule_{place}"], rules[f"shapes_{place}"])

    def chunk(self, index: int, rules: Arrays | None = None) -> Arrays:
        """Sums that add across chunks, as `merge` does."""
        if not 0 <= index < self.chunk_count:
            raise IndexError(f"this run has {self.chunk_count} chunks")
        # An overflow shows as a sum that is not finite, which fails the run below.
        with np.errstate(all="ignore"):
            if 1 <= index <= self._bound_chunks:
                sums = self._bound(index - 1, rules or {})
            else:
                sums = self._price(self.pricing[max(index - self._bound_chunks, 0)], rules or {})
        if not all(np.isfinite(each).all() for each in sums.values()):
            raise ComputationError("a path is not finite: lower the vol or the vol of vol")
        return sums

    def _price(self, paths: range, rules: Arrays) -> Arrays:
        read = {place: self.read_rule(rules, place) for place in self._rights}
        tally, capped = self.book.new_tally(), 0
        for first in paths[:: self.batch]:
            batch = self.evolver.run(first, min(self.batch, paths.stop - first))
            self.book.sample(batch.values, tally, read, self.simulation.sampler == "sobol")
            capped += batch.capped
        counts = np.array([len(paths), capped], dtype=np.int64)
        return {"counts": counts, "sums": tally.sums, "totals": tally.totals}

    def _bound(self, index: int, rules: Arrays) -> Arrays:
        number = bisect_right(self._bound_starts, index) - 1
        place = self._bounded[number]
        chunk = index - self._bound_starts[number]
        gaps = self._rights[place].gaps(chunk, self.read_rule(rules, place))
        return {f"gaps_{place}": np.append(gaps, 1.0)}

    @staticmethod
    def merge(chunks: Iterable[Arrays]) -> Arrays:
        """Chunks in index order, as one. Merging a prefix first gives the very same bits."""
        merged: Arrays = {}
        for chunk in chunks:
            for name, sums in chunk.items():
                merged[name] = merged[name] + sums if name in merged else sums
        return merged

    def combine(self, chunks: Iterable[Arrays], rules: Arrays | None = None) -> SimulationResult:
        """The result of any prefix of the chunks. A bound appears once all its chunks are in."""
        merged = self.merge(chunks)
        paths, capped = merged["counts"].tolist()
        means = Means(
            replicates=merged["sums"] / path_counts(paths),
            averages=merged["totals"] / paths,
            use_controls=self.simulation.sampler == "sobol",
        )
        prices = self.book.report(means)
        for place in self._bounded:
            sums = merged.get(f"gaps_{place}")
            if sums is not None and sums[-1] == self._rights[place].bound_chunks:
                prices[place] = with_upper_bound(prices[place], sums[:-1])
        worst = max(price.std_error or 0.0 for price in prices)
        return SimulationResult(
            paths=paths,
            seed=self.simulation.seed,
            results=tuple(prices),
            capped_paths=capped,
            warnings=tuple(self._notices(paths, capped, worst)),
        )

    def reached(self, result: SimulationResult) -> bool:
        """Whether `target_error` is met, so that the chunks still to come can be dropped."""
        target = self.simulation.target_error
        return (
            target is not None
            and result.paths >= _FEWEST_TO_STOP
            and all((price.std_error or 0.0) <= target for price in result.results)
            and all(result.results[place].upper_bound for place in self._bounded)
        )

    def _notices(self, paths: int, capped: int, worst: float) -> Iterable[Notice]:
        if capped:
            detail = (
                f"a rate's normal vol met the cap of {VOL_CAP:g} on {capped:,} of {paths:,} paths "
                f"({capped / paths:.3%})"
            )
            yield Notice(code="vol_capped", detail=detail)
        target = self.simulation.target_error
        if target is not None and worst > target and paths == self.pricing.paths:
            detail = (
                f"after all {paths:,} paths the largest standard error is {worst:.3g}, above the "
                f"target of {target:.3g}; allow more paths"
            )
            yield Notice(code="target_error_missed", detail=detail)


def simulate(
    model: Model,
    trades: Sequence[Trade],
    simulation: Simulation | None = None,
    *,
    upper_bound: bool = False,
    progress: Callable[[float], None] | None = None,
) -> SimulationResult:
    """Price a book on shared paths, in this thread. `progress` may raise, to cancel."""
    run = SimulationRun(model, trades, simulation, upper_bound)
    rules = run.fit_rules()
    merged: Arrays = {}
    for index in range(run.chunk_count):
        merged = run.merge((merged, run.chunk(index, rules)))
        if progress is not None:
            progress((index + 1) / run.chunk_count)
        if run.simulation.target_error is not None and run.reached(run.combine([merged])):
            break
    return run.combine([merged])
