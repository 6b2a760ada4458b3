"""The simulations that an exercise right needs beside its price: to fit a rule, and to bound it.

A rule is fitted on paths that no price uses. On the pricing paths it then has no foresight, so the
holder's value is a lower bound. `exercise.regression` and `exercise.dual` have the algorithms; this
module chooses their draws, their steps and their numbers of paths.
"""

from collections.abc import Callable

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.model import Model
from sabrlmm.paths import chunking
from sabrlmm.paths.book import PayoffBook
from sabrlmm.paths.evolver import Evolver, Sampler
from sabrlmm.paths.exercise.dual import INNER_PATHS, ROUNDS, duality_gaps
from sabrlmm.paths.exercise.exercisable import Exercisable
from sabrlmm.paths.exercise.rule import Rule
from sabrlmm.paths.settings import Simulation
from sabrlmm.paths.time_grid import (
    BOUND_STEPS,
    DEFAULT_STEPS,
    LONG_LIFE,
    StepsPerYear,
    coarse_steps,
)

# Pricing paths are stream 0. Streams far from small numbers stay clear of the calibration's.
_OUTER_STREAM, _FIT_STREAMS, _INNER_STREAMS = 2**20, 2**20 + 1, 2**21
# A price's standard error is that of its paths under one rule. So every seed gets the same rule, or
# prices would scatter by more than their errors. The upper bound measures what that rule loses.
_RULE_SEED = 0

_FEWEST_FIT_PATHS, _MOST_FIT_PATHS, _TARGET_FIT_PATHS = 2**13, 2**16, 2**14
# A regression date keeps 150 to 200 bytes a path, so this holds a fit to about 400 MB.
_MOST_SNAPSHOTS, _SNAPSHOT_BYTES = 2**21, 200
# What the regression date in hand takes for each path.
_REGRESSION_BYTES = 1000
_FIT_SECONDS_A_SNAPSHOT = 0.6e-6
_MANY_READS = 1500
OUTER_PATHS = 1024


def _most_paths(regression_dates: int) -> int:
    return chunking.power_of_two(_MOST_SNAPSHOTS / regression_dates, 1024, _MOST_FIT_PATHS)


def _paths(simulation: Simulation, regression_dates: int, is_structured: bool, reads: int) -> int:
    """The paths that fit a rule. A structured trade takes twice as many, unless it reads a great
    many rates.
    """
    is_structured &= reads < _MANY_READS
    wanted = _TARGET_FIT_PATHS if simulation.price_target else simulation.most_paths / 4
    wanted = chunking.power_of_two(wanted * (1 + is_structured), _FEWEST_FIT_PATHS, _MOST_FIT_PATHS)
    return min(wanted, _most_paths(regression_dates))


def bytes_to_fit(simulation: Simulation, regression_dates: int, reads: int) -> int:
    """The most memory that fitting a rule takes, for a trade of about so many regression dates that
    reads so many rates.
    """
    paths = _paths(simulation, max(regression_dates * 9 // 10, 1), True, reads * 9 // 10)
    return paths * (regression_dates * _SNAPSHOT_BYTES + _REGRESSION_BYTES)


class SimulatedRight:
    """Fits and bounds one trade's rule, on paths that see that trade alone. So a rule never depends
    on the rest of the book.
    """

    def __init__(
        self,
        model: Model,
        alone: Callable[[], PayoffBook],
        simulation: Simulation,
        exercisable: Exercisable,
        reads: int,
    ) -> None:
        """`alone` gives a book of this trade, whose coupons read so many rates."""
        self._model, self._alone, self._simulation = model, alone, simulation
        regression_dates = len(exercisable.regression_dates)
        life, horizon = exercisable.regression_dates[-1].time, exercisable.payoff.calendar.horizon
        rate_steps = int(
            (3 * life + 12 + regression_dates)
            * (model.grid.times.searchsorted(horizon - life / 2) + 2)
        )
        seconds = chunking.seconds_a_path(rate_steps, 20 * regression_dates, exercisable.operations)
        self._most_fit_paths = _most_paths(regression_dates)
        self._fit_paths = _paths(
            simulation, regression_dates, exercisable.payoff.calendar.is_structured, reads
        )
        self._fit_seconds_a_path = seconds / 2 + regression_dates * _FIT_SECONDS_A_SNAPSHOT
        self.fit_seconds = self._fit_paths * self._fit_seconds_a_path
        # An inner path covers about a third of the trade, and a third of the decisions need none.
        outer_seconds = regression_dates * INNER_PATHS * seconds / 4
        self.bound_seconds = OUTER_PATHS * outer_seconds
        self._outer_paths = chunking.power_of_two(
            4 * chunking.CHUNK_SECONDS / outer_seconds, 256, OUTER_PATHS
        )
        self.bound_chunks = OUTER_PATHS // self._outer_paths

    @property
    def _book(self) -> PayoffBook:
        return self._alone()

    def _evolver(
        self, sampler: Sampler, seed: int, stream: int, steps_per_year: StepsPerYear
    ) -> Evolver:
        return Evolver.through(
            self._model,
            self._book.observations,
            self._simulation.steps_per_year or steps_per_year,
            seed=seed,
            sampler=sampler,
            stream=stream,
        )

    @property
    def _life(self) -> float:
        return self._book.exercisables[0].regression_dates[-1].time

    def seconds_to_refit(self, paths: int) -> float:
        return min(paths, self._most_fit_paths) * self._fit_seconds_a_path / 2

    def fit(self, paths: int | None = None) -> Rule:
        """The pricing rule. It is the same for every seed."""
        return self._fitted(paths or self._fit_paths, _RULE_SEED, _FIT_STREAMS, None)

    def refit(self, rule: Rule, paths: int, number: int) -> Rule:
        """`rule` with its basis and hedge kept, and its decisions fitted again. Each `number` has
        paths of its own.
        """
        paths = min(paths, self._most_fit_paths)
        return self._fitted(paths, self._simulation.seed, _FIT_STREAMS + 1 + number, rule)

    def _fitted(self, paths: int, seed: int, stream: int, like: Rule | None) -> Rule:
        batch = chunking.batch_paths(self._book.arrays)
        evolver = self._evolver(self._simulation.sampler, seed, stream, coarse_steps(self._life))
        return self._book.exercisables[0].fit(evolver, paths, batch, like)

    def gaps(self, chunk: int, rule: Rule) -> FloatArray:
        """The sum and the sum of squares of a chunk of outer paths' gaps, in units of pv."""
        exercisable = self._book.exercisables[0]
        paths = range(chunk * self._outer_paths, (chunk + 1) * self._outer_paths)
        steps_per_year = BOUND_STEPS if self._life >= LONG_LIFE else DEFAULT_STEPS
        gaps = duality_gaps(
            exercisable.payoff,
            exercisable.regression_dates,
            rule,
            self._evolver("pseudo", self._simulation.seed, _OUTER_STREAM, steps_per_year),
            paths,
            _INNER_STREAMS + paths.start * len(exercisable.regression_dates) * len(ROUNDS),
            chunking.batch_paths(self._book.arrays),
        )
        gaps *= exercisable.payoff.scale
        return np.array([gaps.sum(), (gaps**2).sum()])
