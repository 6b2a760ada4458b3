"""A book as one netting set: its sums over paths on each date, and the regressions behind them."""

from collections.abc import Callable, Mapping, Sequence
from itertools import chain

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.dates.times import SAME_TIME
from sabrlmm.errors import inside
from sabrlmm.formulas.strikes import in_full
from sabrlmm.paths import pacing
from sabrlmm.paths.book import Book
from sabrlmm.paths.draws import REPLICATES
from sabrlmm.paths.estimates import add_by_replicate
from sabrlmm.paths.evolver import Evolver
from sabrlmm.paths.exercise.rule import Followed, Rule
from sabrlmm.paths.exposure.estimator import Estimator
from sabrlmm.paths.exposure.linear import LinearValue
from sabrlmm.paths.exposure.position import Position
from sabrlmm.paths.exposure.report import ExposureSums, Profiler
from sabrlmm.paths.exposure.settings import Exposure
from sabrlmm.paths.settings import Simulation
from sabrlmm.paths.steps import long_steps
from sabrlmm.products.contract import Contract, Flow

# Apart from the streams of prices, rules and bounds.
_FIT_STREAM = 2**19
# A regression keeps about 100 bytes a path, so this holds a trade's fit to about 200 MB.
_FIT_PATHS, _MOST_KEPT = 2**13, 2**21
_SECONDS_A_REGRESSION = 0.01
# By which a coupon is sized beside a known amount.
_USUAL_RATE = 0.04
FIT_BYTES = 100 * _MOST_KEPT


class NettingSet:
    """It adds what it needs to the observations of `book`.

    `fitted` has the places of the trades that need regressions.
    """

    def __init__(self, book: Book, exposure: Exposure, simulation: Simulation) -> None:
        self._book, self._simulation, observer = book, simulation, book.observer
        self._contracts = list(in_full(book.trades, observer.cms, "exposure"))
        payments = [each for contract in self._contracts for each in _payments(contract)]
        last = max((time for time, _ in payments), default=0.0)
        with inside("exposure"):
            self.profiler = Profiler(exposure, observer.market, payments, simulation.most_paths)
        # From the last payment on there is nothing to value, and the model may have ended.
        reach = min(last, observer.model.grid.maturity + 0.1)
        self._times = times = self.profiler.times[self.profiler.times < reach - SAME_TIME]
        self._positions: dict[int, Position] = {}
        sure: list[Flow] = []
        for place, contract in enumerate(self._contracts):
            sure += contract.payments
            if contract.is_linear:
                sure += contract.flows
                continue
            with inside("trades", place):
                self._positions[place] = _position(book, place, contract, times)
        with inside("exposure"):
            self._sure = [LinearValue(sure, time, observer) for time in times.tolist()]
            self._deflators = [observer.bond(time, time) for time in times.tolist()]
        self.fitted = [place for place, each in self._positions.items() if each.count]
        parts: list[LinearValue | Position] = [*self._sure, *self._positions.values()]
        self.operations = sum(each.operations for each in parts) + 20 * len(times)
        self.arrays = 3 * len(times)
        self.fit_seconds = _SECONDS_A_REGRESSION * sum(p.count for p in self._positions.values())

    def fit(self, place: int, rule: Rule | None = None) -> list[Estimator]:
        """One trade's regressions, on paths that see that trade alone."""
        model, simulation = self._book.observer.model, self._simulation
        contract = self._contracts[place]
        alone = Book(model, [self._book.trades[place]])
        position = _position(alone, 0, contract, self._times)
        deflators = [alone.observer.bond(time, time) for time in self._times.tolist()]
        pace = simulation.steps_per_year or long_steps(contract.maturity)
        evolver = Evolver(
            model,
            alone.observations,
            seed=simulation.seed,
            pace=pace,
            sampler=simulation.sampler,
            stream=_FIT_STREAM,
        )
        paths = pacing.power_of_two(_MOST_KEPT / position.count, 2048, _FIT_PATHS)
        batch = min(pacing.batch_paths(alone.arrays), paths)
        kept: list[list[tuple[np.ndarray, ...]]] = [[] for _ in range(position.count)]
        for first in range(0, paths, batch):
            values = evolver.run(first, batch).values
            right = alone.exercisables.get(0)
            followed = right.follow(values, rule, hedged=True) if right and rule else None
            for each in position.read(values, followed, np.zeros((len(self._times), batch))):
                columns = each.features, values[deflators[each.date]], each.realised, each.hedged
                kept[each.number].append(tuple(x.compress(each.among, axis=-1) for x in columns))
        return [
            Estimator.fit(*(np.concatenate(x, axis=-1) for x in zip(*batches, strict=True)))
            for batches in kept
        ]

    def tally(self, fits: Sequence[list[Estimator]], paths: range) -> "ExposureTally":
        """For the chunk of these paths."""
        estimators = dict(zip(self.fitted, fits, strict=True))
        parts = self._positions, estimators, self._sure, self._deflators
        return ExposureTally(*parts, paths, self.profiler)


class ExposureTally:
    """The sums of one chunk. For each batch: `begin`, sample the book with what that returns, and
    `end`."""

    def __init__(
        self,
        positions: Mapping[int, Position],
        estimators: Mapping[int, list[Estimator]],
        sure: list[LinearValue],
        deflators: list[int],
        paths: range,
        profiler: Profiler,
    ) -> None:
        self._positions, self._estimators = positions, estimators
        self._sure, self._deflators, self._profiler = sure, deflators, profiler
        self._sides = np.zeros((2, len(sure), REPLICATES))
        self._shown = profiler.shown[profiler.shown < len(sure)]
        self._tail, self._next_path = profiler.peak.no_paths(len(self._shown)), paths.start

    def begin(self, values: FloatArray) -> Callable[[int, Followed], None]:
        self._values, self._left = values, set(self._positions)
        self._exact, self._estimated, self._realised = np.zeros(
            (3, len(self._sure), values.shape[1])
        )
        for date, each in enumerate(self._sure):
            self._exact[date] = each.read(values)
        return self._add

    def _add(self, place: int, followed: Followed | None) -> None:
        position = self._positions[place]
        self._left.remove(place)
        for each in position.read(self._values, followed, self._exact):
            sizes = position.size * each.among
            self._estimated[each.date] += (
                self._estimators[place][each.number].estimate(each.features) * sizes
            )
            self._realised[each.date] += each.hedged * sizes

    def end(self) -> None:
        for place in sorted(self._left):
            self._add(place, None)
        worths = self._exact / self._values[self._deflators] + self._estimated
        for date, worth in enumerate(worths):
            value = self._exact[date] + self._realised[date]
            positive = value * (worth > 0.0)
            add_by_replicate(self._sides[0, date], positive)
            add_by_replicate(self._sides[1, date], value - positive)
        self._tail = self._profiler.peak.added(self._tail, worths[self._shown], self._next_path)
        self._next_path += worths.shape[1]

    def sums(self) -> ExposureSums:
        return ExposureSums(self._sides, self._tail)


def _position(book: Book, place: int, contract: Contract, times: FloatArray) -> Position:
    return Position(contract, book.exercisables.get(place), times, book.observer)


def _payments(contract: Contract) -> list[tuple[float, float]]:
    """When its value may drop by a payment, and roughly how large that is."""
    exercises = contract.option.exercises if contract.option else ()
    flows = chain(contract.flows, contract.payments, *(each.flows for each in exercises))
    settlements = []
    if contract.option and contract.option.settlement != "physical":
        flows, settlements = (
            chain(contract.payments),
            [(each.cut, contract.size) for each in exercises],
        )
    coupons = [
        (f.payment, abs(f.amount) + _USUAL_RATE * abs(f.notional * f.accrual)) for f in flows
    ]
    return coupons + settlements
