"""A simulation in chunks, which any worker can compute and which combine in a fixed order."""

from bisect import bisect_right
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import accumulate

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm._views.tables import Rows
from sabrlmm.errors import InputError, Notice
from sabrlmm.model import Model
from sabrlmm.products import Trade
from sabrlmm.products.contract import Contract
from sabrlmm.simulation import plan
from sabrlmm.simulation.book import Book
from sabrlmm.simulation.chunked import Arrays, Checkpoint, finite_sums, merge
from sabrlmm.simulation.draws import REPLICATES
from sabrlmm.simulation.estimates import Means, Sampled, path_counts
from sabrlmm.simulation.evolver import Evolver, Paths
from sabrlmm.simulation.exercise.rule import Rule
from sabrlmm.simulation.exposure.netting import NettingSet
from sabrlmm.simulation.exposure.settings import Exposure
from sabrlmm.simulation.results import SimulationResult
from sabrlmm.simulation.rights import Right, with_upper_bound
from sabrlmm.simulation.settings import Simulation
from sabrlmm.simulation.steps import DEFAULT_STEPS, LONG_LIFE, LONG_STEPS, VOL_CAP

# Fewer paths than this do not show the noise reliably enough to stop on.
_FEWEST_TO_STOP = 1024
# Small first chunks show a price early and share a small job among workers. With a target they
# start as small as they can, so that an easy one is met early.
_DOUBLINGS, _DOUBLINGS_TO_TARGET = 2, 20


class SimulationRun:
    """Building one checks the request. Then: each `prepare`, each `chunk`, and `combine`.

    Chunk 0 prices, the next ones compute the upper bounds if asked, and the rest price. A chunk is
    the same bits wherever it is computed.
    """

    def __init__(
        self,
        model: Model,
        trades: Sequence[Trade | Contract],
        simulation: Simulation | None = None,
        upper_bound: bool = False,
        flows: bool = False,
        exposure: Exposure | None = None,
        fit_paths: int | None = None,
        least_rates: int = 0,
    ) -> None:
        """`fit_paths` are for rough exercise rules, in place of the usual number. `least_rates` is
        as an `Evolver` takes it."""
        if not trades:
            raise InputError("give at least one trade", "trades")
        self.model, self.simulation = model, simulation or Simulation()
        self.book = book = Book(model, trades, flows)
        self._netting = netting = NettingSet(book, exposure, self.simulation) if exposure else None
        operations = book.operations + (netting.operations if netting else 0)
        lives = [each.reviews[-1].time for each in book.exercisables.values()]
        all_long = len(lives) == len(trades) and min(lives) >= LONG_LIFE
        self.pace = self.simulation.steps_per_year or (LONG_STEPS if all_long else DEFAULT_STEPS)
        self._fit_paths = fit_paths
        self.evolver = Evolver(
            model,
            book.observations,
            seed=self.simulation.seed,
            pace=self.pace,
            sampler=self.simulation.sampler,
            least_rates=least_rates,
        )
        self.batch = plan.batch_paths(book.arrays + (netting.arrays if netting else 0))
        self.seconds_a_path = plan.seconds_a_path(
            self.evolver.cost, len(book.observations), operations
        )
        self.pricing = plan.Chunks.cut(
            self.simulation.most_paths,
            self.seconds_a_path,
            _DOUBLINGS if self.simulation.price_target is None else _DOUBLINGS_TO_TARGET,
            operations,
        )
        # Rules are fitted one after another, and keeping each one's book would double the memory.
        alone = lru_cache(1)(lambda place: Book(model, [book.trades[place]]))
        self.rights = {
            place: Right(
                model,
                partial(alone, place),
                self.simulation,
                each,
                plan.seconds_a_path(self.evolver.cost, 20 * len(each.reviews), each.operations),
                least_rates,
            )
            for place, each in book.exercisables.items()
        }
        self._bounded = list(self.rights) if upper_bound else []
        counts = (self.rights[place].bound_chunks for place in self._bounded)
        self._bound_starts = list(accumulate(counts, initial=0))
        self._bound_chunks = self._bound_starts[-1]
        self.prepared_places = sorted({*self.rights, *(netting.fitted if netting else ())})
        self.preparation_count = len(self.prepared_places)
        self.chunk_count = len(self.pricing) + self._bound_chunks
        # Estimated seconds on one core: to prepare, and in all if every path is run.
        self.preparation_seconds = sum(right.fit_seconds for right in self.rights.values())
        self.preparation_seconds += netting.fit_seconds if netting else 0.0
        bounds = sum(self.rights[place].bound_seconds for place in self._bounded)
        self.work = self.preparation_seconds + bounds + self.seconds_a_path * self.pricing.paths

    def prepare(self, number: int) -> Arrays:
        """One trade's regressions, on paths that no price uses. Chunks need them all, merged."""
        place, netting = self.prepared_places[number], self._netting
        rule = self.rights[place].fit(self._fit_paths) if place in self.rights else None
        prepared = rule.to_arrays(str(place)) if rule else {}
        return prepared | (netting.fit(place, rule) if netting and place in netting.fitted else {})

    def rules(self, prepared: Arrays, places: Iterable[int]) -> dict[int, Rule]:
        """For those of the trades at `places` that have one."""
        return {
            place: Rule.from_arrays(prepared, str(place))
            for place in places
            if place in self.rights
        }

    def chunk(self, index: int, prepared: Arrays, finished: Collection[int] = ()) -> Arrays:
        """Sums that add across chunks, as `merge` does."""
        if not 0 <= index < self.chunk_count:
            raise IndexError(f"this run has {self.chunk_count} chunks")
        if 1 <= index <= self._bound_chunks:
            return finite_sums(lambda: self._bound(index - 1, prepared))
        paths = self.pricing[max(index - self._bound_chunks, 0)]
        return finite_sums(lambda: self._price(paths, prepared))

    def values(self, paths: range, prepared: Arrays) -> FloatArray:
        """Each trade's value, summed over `paths` as `[trade, replicate]`, with no report."""
        rules, sums = (
            self.rules(prepared, self.rights),
            np.zeros((len(self.book.payoffs), REPLICATES)),
        )
        for batch in self._batches(paths):
            self.book.add_values(batch.values, sums, rules, self.simulation.sampler == "sobol")
        return sums

    def _batches(self, paths: range) -> Iterator[Paths]:
        for first in paths[:: self.batch]:
            yield self.evolver.run(first, min(self.batch, paths.stop - first))

    def _price(self, paths: range, prepared: Arrays) -> Arrays:
        rules, tally, capped = self.rules(prepared, self.rights), self.book.new_tally(), 0
        exposure = self._netting.tally(prepared, paths) if self._netting else None
        for batch in self._batches(paths):
            watch = exposure.begin(batch.values) if exposure else None
            self.book.sample(batch.values, tally, rules, self.simulation.sampler == "sobol", watch)
            if exposure:
                exposure.end()
            capped += batch.capped
        counts = np.array([len(paths), capped], dtype=np.int64)
        sums: Arrays = {"counts": counts, "sums": tally.sums, "totals": tally.totals}
        return sums | (exposure.sums() if exposure else {})

    def _bound(self, index: int, prepared: Arrays) -> Arrays:
        number = bisect_right(self._bound_starts, index) - 1
        place = self._bounded[number]
        chunk = index - self._bound_starts[number]
        gaps = self.rights[place].gaps(chunk, self.rules(prepared, [place])[place])
        return {f"gaps_{place}": np.append(gaps, 1.0)}

    def combine(self, chunks: Iterable[Arrays]) -> SimulationResult:
        """The result of any prefix of the chunks. A bound appears once all its chunks are in."""
        merged = merge(chunks)
        paths, capped = merged["counts"].tolist()
        means = Means(
            replicates=merged["sums"] / path_counts(paths),
            averages=merged["totals"] / paths,
            use_controls=self.simulation.sampler == "sobol",
        )
        reports = self.book.report(means)
        prices = [each.price for each in reports]
        total = Sampled(
            sum(each.pv or 0.0 for each in prices), np.sum([r.scatter for r in reports], 0)
        )
        profiler = self._netting.profiler if self._netting else None
        for place in self._bounded:
            if (gaps := self._gaps(merged, place)) is not None:
                prices[place] = with_upper_bound(prices[place], gaps)
        worst = max(price.std_error or 0.0 for price in prices)
        return SimulationResult(
            paths=paths,
            seed=self.simulation.seed,
            results=Rows(prices),
            total=total.estimate,
            capped_paths=capped,
            warnings=(
                *self._notices(paths, capped, worst),
                *(profiler.notices() if profiler else ()),
            ),
            exposure=profiler.report(merged, paths) if profiler else None,
        )

    def checkpoint(self, sums: Arrays) -> Checkpoint:
        """It is the last if all the prices' chunks are in, or `target_error` is met."""
        paths, target = int(sums["counts"][0]), self.simulation.price_target
        is_last = all(self._gaps(sums, place) is not None for place in self._bounded)
        if is_last and paths < self.pricing.paths:
            is_last = (
                target is not None
                and paths >= _FEWEST_TO_STOP
                and all((each.std_error or 0.0) <= target for each in self.combine([sums]).results)
            )
        return Checkpoint(sums, is_last=is_last)

    def _gaps(self, merged: Arrays, place: int) -> FloatArray | None:
        """The sums of a trade's bound, once all its chunks are in."""
        sums = merged.get(f"gaps_{place}")
        return None if sums is None or sums[-1] < self.rights[place].bound_chunks else sums[:-1]

    def _notices(self, paths: int, capped: int, worst: float) -> Iterable[Notice]:
        if capped:
            detail = (
                f"a rate's normal vol met the cap of {VOL_CAP:g} on {capped:,} of {paths:,} paths "
                f"({capped / paths:.3%})"
            )
            yield Notice(code="vol_capped", detail=detail)
        target = self.simulation.price_target
        if target is not None and worst > target and paths == self.pricing.paths:
            detail = (
                f"after all {paths:,} paths the largest standard error is {worst:.3g}, above the "
                f"target of {target:.3g}; allow more paths"
            )
            yield Notice(code="target_error_missed", detail=detail)
