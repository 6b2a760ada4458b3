"""Nets the values of a set of trades on each date and path, and sums the exposure.

    V = exact + estimated
    positive exposure = mean of (exact + realised) on the paths where V > 0

The negative exposure is the same mean over the other paths. `NettedTrades.fit` finds one trade's
regressions, `add_to` adds trades into the `NettedValues` of a chunk, and those give its sums.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.formulas.strikes import in_full
from sabrlmm.model import Model
from sabrlmm.paths import chunking
from sabrlmm.paths.book import make_payoff
from sabrlmm.paths.draws import REPLICATES
from sabrlmm.paths.estimates import add_by_replicate
from sabrlmm.paths.evolver import Evolver
from sabrlmm.paths.exercise.exercisable import Exercisable
from sabrlmm.paths.exercise.rule import Rule
from sabrlmm.paths.exposure.estimator import Estimator
from sabrlmm.paths.exposure.linear import LinearValue
from sabrlmm.paths.exposure.position import Position
from sabrlmm.paths.exposure.report import ExposureSums, Profiler
from sabrlmm.paths.payoffs.observer import Observer
from sabrlmm.paths.payoffs.stopping import StoppingPayoff
from sabrlmm.paths.pricer import PathPricer, shared_paths
from sabrlmm.paths.settings import Simulation
from sabrlmm.paths.time_grid import coarse_steps
from sabrlmm.products.contract import Contract, Flow

# Apart from the streams of prices, rules and bounds.
_FIT_STREAM = 2**19
# A regression keeps about 100 bytes a path, so this holds a trade's fit to about 200 MB.
_FIT_PATHS, _MOST_KEPT = 2**13, 2**21
# By which a coupon is sized beside a known amount.
_USUAL_RATE = 0.04
FIT_BYTES = 100 * _MOST_KEPT


class Fit(NamedTuple):
    """One trade's exercise rule and its regressions, where it needs them."""

    rule: Rule | None
    estimators: list[Estimator]


class NettedValues(NamedTuple):
    """A netting set on a chunk of paths. Each array is `[date, path]`.

    `exact` is the deflated value of the flows that need no regression. For the others, `estimated`
    is the regression's value in that day's money, and `realised` the deflated value that they went
    on to pay.
    """

    deflators: FloatArray
    exact: FloatArray
    estimated: FloatArray
    realised: FloatArray

    def sums(self, profiler: Profiler, first_path: int) -> ExposureSums:
        """The sums for a profile. The estimate gives a path's side, and what it realises
        its size.
        """
        worths, values = self.exact / self.deflators + self.estimated, self.exact + self.realised
        sides = np.zeros((2, len(worths), REPLICATES))
        for date, (worth, value) in enumerate(zip(worths, values, strict=True)):
            positive = value * (worth > 0.0)
            add_by_replicate(sides[0, date], positive)
            add_by_replicate(sides[1, date], value - positive)
        shown, peak = profiler.shown[profiler.shown < len(worths)], profiler.peak
        return ExposureSums(sides, peak.added(peak.no_paths(len(shown)), worths[shown], first_path))


class NettedTrades:
    """Some of a netting set's trades, on each of its `times`."""

    def __init__(
        self, model: Model, trades: Sequence[Contract], times: FloatArray, simulation: Simulation
    ) -> None:
        self._model, self._trades, self._times, self._simulation = model, trades, times, simulation
        self._observer = observer = Observer(model)
        self._positions: dict[int, Position] = {}
        sure: list[Flow] = []
        for index, contract in enumerate(in_full(trades, observer.cms)):
            sure += contract.payments
            if contract.is_linear:
                sure += contract.flows
            else:
                self._positions[index] = _position(trades[index], contract, times, observer)
        self._sure = [LinearValue(sure, time, observer) for time in times.tolist()]
        self._deflators = [observer.bond(time, time) for time in times.tolist()]
        self._batch = chunking.batch_paths(len(observer.observations) + 3 * len(times))

    @cached_property
    def _evolver(self) -> Evolver:
        return shared_paths(self._model, self._observer.observations, self._simulation)

    def fit(self) -> Fit:
        """The rule and the regressions of this set's only trade, on paths of their own."""
        model, simulation, position = self._model, self._simulation, self._positions.get(0)
        if position is None or not (position.count or position.right):
            return Fit(None, [])
        rule = (
            PathPricer(model, self._trades, simulation).rights[0].fit() if position.right else None
        )
        evolver = Evolver.through(
            model,
            self._observer.observations,
            simulation.steps_per_year or coarse_steps(self._trades[0].maturity),
            seed=simulation.seed,
            sampler=simulation.sampler,
            stream=_FIT_STREAM,
        )
        paths = chunking.power_of_two(_MOST_KEPT / max(position.count, 1), 2048, _FIT_PATHS)
        kept: list[list[tuple[np.ndarray, ...]]] = [[] for _ in range(position.count)]
        for first in range(0, paths, self._batch):
            values = evolver.run(first, self._batch).values
            for each in position.read(
                values, rule, True, np.zeros((len(self._times), self._batch))
            ):
                columns = (
                    each.features,
                    values[self._deflators[each.date]],
                    each.realised,
                    each.hedged,
                )
                kept[each.number].append(tuple(x.compress(each.among, axis=-1) for x in columns))
        estimators = (
            Estimator.fit(*(np.concatenate(x, axis=-1) for x in zip(*batches, strict=True)))
            for batches in kept
        )
        return Fit(rule, list(estimators))

    def add_to(self, worths: NettedValues, paths: range, fits: Sequence[Fit]) -> None:
        """Add these trades' values on `paths` to those of the netting set."""
        hedged = self._simulation.sampler == "sobol"
        for at in range(0, len(paths), self._batch):
            values = self._evolver.run(paths[at], min(self._batch, len(paths) - at)).values
            deflators, exact, estimated, realised = (x[:, at : at + self._batch] for x in worths)
            deflators[:] = values[self._deflators]
            for date, sure in enumerate(self._sure):
                exact[date] += sure.read(values)
            for index, position in self._positions.items():
                rule, estimators = fits[index]
                for each in position.read(values, rule, hedged, exact):
                    sizes = position.size * each.among
                    estimated[each.date] += estimators[each.number].estimate(each.features) * sizes
                    realised[each.date] += each.hedged * sizes


def _position(
    trade: Contract, contract: Contract, times: FloatArray, observer: Observer
) -> Position:
    """The position in one trade. `contract` is the `trade` with all its flows."""
    right = None
    if contract.option and isinstance(payoff := make_payoff(trade, observer), StoppingPayoff):
        right = Exercisable(payoff, observer)
    return Position(contract, right, times, observer)


def payments_of(contract: Contract) -> list[tuple[float, float]]:
    """The time and the rough size of each payment, at which the exposure may drop."""
    exercises = contract.option.exercises if contract.option else ()
    flows = chain(contract.flows, contract.payments, *(each.flows for each in exercises))
    settlements = []
    if contract.option and contract.option.settlement != "physical":
        flows, settlements = (
            chain(contract.payments),
            [(each.effective_time, contract.size) for each in exercises],
        )
    coupons = [
        (f.payment, abs(f.amount) + _USUAL_RATE * abs(f.notional * f.accrual)) for f in flows
    ]
    return coupons + settlements
