"""The arrays around `_reverse_paths`: the seeds that go in, and the sums that come out.

A *column* is one payoff, or a sum of them. A *seed* is its derivative by one observation, on each
path. Seeds are stored in the order of their steps, so that the sweep finds each step's together.
"""

from collections.abc import Collection, Sequence

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.paths.draws import LANES, REPLICATES
from sabrlmm.paths.evolver import Evolver
from sabrlmm.paths.kernel import Record
from sabrlmm.risk._reverse_paths import KINDS, Adjoints, Seeds, reverse_paths
from sabrlmm.risk._step_partials import Tangents


class ReverseSweep:
    """For columns that each depend on some `observations`, and batches of up to `batch` paths.

    Before each `run`, a column's derivative by an observation is added to the row
    `indices[column, observation]` of `seeds`.
    """

    def __init__(
        self,
        evolver: Evolver,
        tangents: Tangents,
        observations: Sequence[Collection[int]],
        batch: int,
    ) -> None:
        self._evolver, self._tangents, taken = evolver, tangents, evolver.steps_taken
        readings, (count, rates) = evolver.readings, evolver.steps.scales.shape
        used = sorted((taken[row], k, row) for k, own in enumerate(observations) for row in own)
        steps, columns, rows = np.array(used, dtype=np.int64).reshape(-1, 3).T.copy()
        self.indices = np.full((len(observations), len(taken)), -1)
        self.indices[columns, rows] = np.arange(len(used))
        self.seeds = np.zeros((len(used), batch), np.float32)

        # Today's observations come first. They need no sweep, and are only summed.
        today = int(np.searchsorted(steps, 1))
        self._today, self._sums = (columns[:today], rows[:today]), np.zeros((today, REPLICATES))
        steps, columns, rows = steps[today:], columns[today:], rows[today:]
        reading_of = np.zeros(len(taken), dtype=np.int64)
        reading_of[readings.outputs] = np.arange(len(readings.outputs))
        spans = [np.arange(*readings.starts[each : each + 2]) for each in reading_of[rows]]
        sizes = np.array([len(each) for each in spans], dtype=np.int64)
        self._entries = np.concatenate([np.zeros(0, dtype=np.int64), *spans])
        self._columns = np.repeat(columns, sizes)
        # The sweep skips the steps and the rates beyond those that a column reads.
        extents = np.zeros((len(observations), 2), dtype=np.int64)
        np.maximum.at(extents[:, 0], columns, steps)
        np.maximum.at(extents[:, 1], columns, evolver.steps.periods[steps - 1] + 1)
        np.maximum.at(extents[:, 1], self._columns, evolver.read_dates[self._entries])
        self._layout = Seeds(
            after_step=np.searchsorted(steps, np.arange(count + 1), side="right"),
            payoffs=columns,
            readings=reading_of[rows],
            rows=np.arange(today, len(used)),
            indices=np.cumsum(sizes) - sizes,
            extents=extents,
        )
        self.adjoints = Adjoints(
            weights=np.zeros((len(self._entries), REPLICATES), np.float32),
            by_step=np.zeros((len(observations), count, rates, KINDS, REPLICATES), np.float32),
            by_rate=np.zeros((len(observations), rates, 2, REPLICATES), np.float32),
        )

    def run(self, record: Record, paths: int) -> None:
        """Add the first `paths` of `seeds` to the sums, and clear them."""
        evolver, today = self._evolver, self.seeds[: len(self._sums)]
        by_replicate = today.reshape(len(today), today.shape[1] // REPLICATES, REPLICATES)
        self._sums += by_replicate.sum(axis=1, dtype=np.float64)
        today[:] = 0.0
        reverse_paths(
            evolver.steps,
            self._tangents,
            evolver.readings,
            record,
            self._layout,
            self.seeds,
            self.adjoints,
            -(-paths // LANES),
        )

    def by_portfolios(self, column: int, weights: FloatArray, today: FloatArray) -> FloatArray:
        """The column's change `[move, replicate]`, for changes `weights[move, entry]` in the
        readings' weights and `today[move, observation]` in the observations that are made today.
        """
        later, now = self._columns == column, self._today[0] == column
        total = weights[:, self._entries[later]] @ self.adjoints.weights[later]
        return np.asarray(total + today[:, self._today[1][now]] @ self._sums[now])
