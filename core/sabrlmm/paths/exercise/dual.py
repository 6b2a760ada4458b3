"""The dual upper bound of Andersen and Broadie, as a gap above the rule's own value.

Let A_k be the true advantage, under the rule, of going on at decision k over stopping there. On
each outer path the gap is the largest, over k and over never stopping, of

    (sum of A_j over the decisions j < k at which the rule stops) - (A_k if it goes on at k).

Inner paths estimate each A_k. Their noise can only widen the gap, so the bound stays a bound; the
hedge keeps that noise small. Decisions that are surely wrong to take are left out.

Most decisions are clearly right, and add nothing to the gap. So inner paths come in rounds, and a
decision has another only while it is within a few standard errors of adding to it. This is after
Broadie and Cao, Improved lower and upper bound algorithms for pricing American options (2008).
"""

from collections.abc import Sequence

import numpy as np

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm.paths.evolver import Evolver, PathState
from sabrlmm.paths.exercise.basis import basis_values
from sabrlmm.paths.exercise.regression_dates import RegressionDate
from sabrlmm.paths.exercise.rule import Rule
from sabrlmm.paths.payoffs.stopping import StoppingPayoff

# The inner paths of each round, and those that a decision takes on average.
ROUNDS, INNER_PATHS = (4, 28, 160), 24
_CLEAR_ERRORS = 2.0
# Until a decision's last round, the rule's own estimate counts for this many inner paths.
_PRIOR_PATHS = 12


def duality_gaps(
    payoff: StoppingPayoff,
    regression_dates: Sequence[RegressionDate],
    rule: Rule,
    evolver: Evolver,
    outer_paths: range,
    first_stream: int,
    batch: int,
) -> FloatArray:
    """The gap on each outer path. Inner paths use the streams from `first_stream` on."""
    first, count = outer_paths.start, len(outer_paths)
    outer = evolver.run(first, count).values
    outcomes = payoff.outcomes(outer)
    deciding = [
        index
        for index, regression_date in enumerate(regression_dates)
        if regression_date.decision is not None
    ]
    states = evolver.states(first, count, [regression_dates[index].time for index in deciding])
    streams = iter(range(first_stream, first_stream + count * len(deciding) * len(ROUNDS)))

    def continuation_values(
        index: int, state: PathState, paths: IntArray, repeats: int
    ) -> FloatArray:
        """`[outer path, inner path]`."""
        inner = evolver.resume(state.take(paths), repeats, next(streams)).values
        past = np.flatnonzero(evolver.steps_taken <= state.step)
        inner[past] = np.repeat(outer[np.ix_(past, paths)], repeats, axis=1)
        later = payoff.outcomes(inner)
        value = rule.follow(regression_dates, inner, later, hedged=True, after=index).value
        value -= regression_dates[index].already_paid(later)
        return np.asarray(value.reshape(len(paths), repeats))

    gaps, carried = np.zeros(count), np.zeros(count)
    for index, state in zip(deciding, states, strict=True):
        step, snapshot = rule.steps[index], regression_dates[index].snapshot(outer, outcomes)
        assert snapshot.allowed is not None
        basis = basis_values(step.basis, snapshot.features)
        stops = step.stops(snapshot, basis)
        prior = (step.continuation @ basis) * snapshot.deflator - snapshot.exercise_value
        advantage, (sums, squares) = np.zeros(count), np.zeros((2, count))
        unclear, taken, usual = np.flatnonzero(snapshot.allowed), 0, None
        for repeats in ROUNDS:
            if not len(unclear):
                break
            together, taken = max(batch // repeats, 1), taken + repeats
            for paths in np.split(unclear, range(together, len(unclear), together)):
                values = (
                    continuation_values(index, state, paths, repeats)
                    - snapshot.exercise_value[paths, None]
                )
                sums[paths] += values.sum(axis=1)
                squares[paths] += np.square(values).sum(axis=1)
            variance = (squares[unclear] - sums[unclear] ** 2 / taken) / (taken - 1)
            extra = _PRIOR_PATHS * (taken < sum(ROUNDS))
            advantage[unclear] = (sums + extra * prior)[unclear] / (taken + extra)
            # A few paths may agree by luck, so none is taken to be quieter than most.
            usual = np.median(variance) if usual is None else usual
            error = np.sqrt(np.maximum(variance, max(usual, 0.0)) / (taken + extra))
            margin = np.where(stops, -advantage, advantage) + gaps - carried
            unclear = unclear[margin[unclear] < _CLEAR_ERRORS * error]
        candidate = carried - np.where(stops, 0.0, advantage)
        gaps = np.maximum(gaps, np.where(snapshot.allowed, candidate, 0.0))
        carried += np.where(stops, advantage, 0.0)
    return np.maximum(gaps, carried)
