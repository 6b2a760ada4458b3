"""The dual upper bound of Andersen and Broadie, as a gap above the rule's own value.

Let A_k be the true advantage, under the rule, of going on at decision k over stopping there. On
each outer path the gap is the largest, over k and over never stopping, of

    (sum of A_j over the decisions j < k at which the rule stops) - (A_k if it goes on at k).

Inner paths estimate each A_k without bias. Their noise can only widen the gap, so the bound stays
a bound; the hedge keeps that noise small. Decisions that are surely wrong to take are left out.
"""

from collections.abc import Sequence

import numpy as np

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm.paths.evolver import Evolver, State
from sabrlmm.paths.exercise.basis import basis_values
from sabrlmm.paths.exercise.reviews import Review
from sabrlmm.paths.exercise.rule import Rule
from sabrlmm.paths.payoffs.stopping import StoppingPayoff

INNER_PATHS = 128


def duality_gaps(
    payoff: StoppingPayoff,
    reviews: Sequence[Review],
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
    deciding = [place for place, review in enumerate(reviews) if review.decision is not None]
    states = evolver.states(first, count, [reviews[place].time for place in deciding])
    streams = iter(range(first_stream, first_stream + count * len(deciding)))

    def going_on(place: int, state: State, paths: IntArray) -> FloatArray:
        inner = evolver.resume(state.take(paths), INNER_PATHS, next(streams)).values
        past = np.flatnonzero(evolver.steps_taken <= state.step)
        inner[past] = np.repeat(outer[np.ix_(past, paths)], INNER_PATHS, axis=1)
        later = payoff.outcomes(inner)
        value = rule.follow(reviews, inner, later, hedged=True, after=place).value
        value -= reviews[place].sunk(later)
        return np.asarray(value.reshape(len(paths), INNER_PATHS).mean(axis=1))

    gaps, carried = np.zeros(count), np.zeros(count)
    for place, state in zip(deciding, states, strict=True):
        step, snapshot = rule.steps[place], reviews[place].snapshot(outer, outcomes)
        assert snapshot.allowed is not None
        stops = step.stops(snapshot, basis_values(step.basis, snapshot.features))
        advantage = np.zeros(count) - snapshot.payout
        allowed, together = np.flatnonzero(snapshot.allowed), max(batch // INNER_PATHS, 1)
        for start in range(0, len(allowed), together):
            paths = allowed[start : start + together]
            advantage[paths] += going_on(place, state, paths)
        candidate = carried - np.where(stops, 0.0, advantage)
        gaps = np.maximum(gaps, np.where(snapshot.allowed, candidate, 0.0))
        carried += np.where(stops, advantage, 0.0)
    return np.maximum(gaps, carried)
