"""Longstaff-Schwartz, backwards through the reviews, with the hedge among the regressors.

The hedge's gains have a mean of zero, so they change no conditional value, but they take up most
of its noise. A few thousand paths then fit a rule as well as a great many would without them.
"""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.errors import ComputationError
from sabrlmm.paths.draws import Single
from sabrlmm.paths.exercise.basis import (
    KNOT_QUANTILES,
    Basis,
    basis_values,
    hedge_regressors,
    scores_in,
    standardise,
)
from sabrlmm.paths.exercise.features import BUCKETS
from sabrlmm.paths.exercise.reviews import Snapshot
from sabrlmm.paths.exercise.rule import Rule, Step
from sabrlmm.paths.payoffs.stopping import StoppingPayoff

# Added to the unit diagonal of the normal equations. It is well above single precision's rounding,
# so collinear regressors, or too few paths, give small weights and never a singular system.
_RIDGE = 2e-5
_SAMPLE = 4096  # paths enough to place a quantile
_BLOCK = 1024  # paths whose regressors fit in the cache
_TINY = 1e-9
# The second pass gives most of the weight to a share of the paths, those nearest the boundary, and
# a little to the rest.
_NEAR_SHARE, _FAR_WEIGHT = 0.3, 0.01
_THINNED_BELOW = 0.06


def fit_rule(
    backwards: Iterable[Snapshot], never: FloatArray, payoff: StoppingPayoff, like: Rule | None
) -> Rule:
    """`backwards` starts at the last review. `never` is each path's value if it never stops.

    A rule `like` another keeps that one's basis and hedge, and only its decisions are fitted anew.
    """
    realised = np.tile(never, (1 + (payoff.has_underlying and like is None), 1))
    steps = list[Step]()
    for snapshot in backwards:
        targets = (realised - snapshot.already_paid) / snapshot.deflator
        if not (np.isfinite(targets).all() and np.isfinite(snapshot.gains).all()):
            raise ComputationError("a path is not finite: lower the vol or the vol of vol")
        if like is None:
            step, values, weights = _fit_step(snapshot, targets.astype(np.float32))
        else:
            step = like.steps[-1 - len(steps)]
            values = basis_values(step.basis, snapshot.features)
            weights = _path_weights(snapshot, scores_in(values, len(snapshot.features)))
        gains = step.hedge_gains(snapshot, values, len(realised))
        realised -= gains
        if snapshot.allowed is not None and snapshot.allowed.any():
            step = _refit_near_boundary(
                step, snapshot, values, targets[0] - gains[0] / snapshot.deflator, weights
            )
            stops = step.stops(snapshot, values)
            np.copyto(realised[0], snapshot.already_paid + snapshot.exercise_value, where=stops)
        steps.append(step)
    # In one layout, which a copy in another process has too.
    return Rule([Step(basis, *map(np.ascontiguousarray, rest)) for basis, *rest in steps[::-1]])


def fit_value(features: Single, deflator: FloatArray, target: FloatArray) -> tuple[Basis, Single]:
    """A basis, and the weights on it of a value that has no decision and no hedge."""
    snapshot = Snapshot(
        features=features,
        gains=np.zeros((0, len(target)), np.float32),
        deflator=deflator,
        already_paid=0.0,
        exercise_value=np.zeros(len(target)),
        allowed=None,
    )
    basis, weights = _choose_basis(snapshot, target.astype(np.float32))
    return basis, _regress([basis_values(basis, features)], target[None], weights)[0]


def _fit_step(snapshot: Snapshot, targets: Single) -> tuple[Step, Single, FloatArray]:
    basis, weights = _choose_basis(snapshot, targets[0])
    values = basis_values(basis, snapshot.features)
    fitted = _regress([values, hedge_regressors(basis, values, snapshot.gains)], targets, weights)
    continuation, ratios = fitted[0, : len(values)], fitted[:, len(values) :]
    return Step(basis=basis, continuation=continuation, ratios=ratios), values, weights


def _refit_near_boundary(
    step: Step,
    snapshot: Snapshot,
    values: Single,
    hedged: FloatArray,
    weights: FloatArray,
) -> Step:
    """Only the boundary matters to the decision, so the value of going on is fitted again there."""
    assert snapshot.allowed is not None
    continuation = step.continuation @ values
    distance = np.abs(continuation - snapshot.exercise_value / snapshot.deflator)
    width = _quantiles(distance[snapshot.allowed], _NEAR_SHARE) + _TINY
    nearness = snapshot.allowed / (1.0 + np.square(distance / width)) ** 2 + _FAR_WEIGHT
    # Paths of little weight are thinned, and those that stay count for the rest. A path's lot is
    # fixed, so that a slightly different model keeps the same paths.
    chances = np.minimum(nearness / _THINNED_BELOW, 1.0)
    kept = np.flatnonzero(_thinning_draws(len(chances)) < chances)
    weights = (weights * nearness / chances)[kept]
    change = _regress([values.take(kept, axis=1)], (hedged - continuation)[None, kept], weights)[0]
    return step._replace(continuation=step.continuation + change)


@lru_cache(4)
def _thinning_draws(paths: int) -> FloatArray:
    """Evenly spread over 0 to 1, by the golden ratio."""
    return np.asarray(np.arange(paths) * 0.6180339887498949 % 1.0, np.float64)


def _path_weights(snapshot: Snapshot, scores: Single) -> FloatArray:
    """A path counts by its deflator, and less where a high vol or a wild curve makes it noisy."""
    deflator, mean_square = snapshot.deflator, np.einsum("kp,kp->p", scores, scores) / len(scores)
    return np.asarray(np.clip(deflator / deflator.mean(), 0.02, 5.0) / (1.0 + 0.25 * mean_square))


def _choose_basis(snapshot: Snapshot, target: Single) -> tuple[Basis, FloatArray]:
    """A basis placed by a first, linear fit; and a weight for each path."""
    lowest, low, centre, high, highest = _quantiles(
        snapshot.features, 0.01, 0.16, 0.5, 0.84, 0.99
    ).T
    # The wider quantiles serve a feature that mostly sits on a floor or a cap.
    scale = np.maximum(np.maximum((high - low) / 2, (highest - lowest) / 12), _TINY)
    centre, scale = centre.astype(np.float32), scale.astype(np.float32)
    scores = np.empty_like(snapshot.features)
    standardise(snapshot.features, centre, scale, scores, np.empty_like(scores))
    weights = _path_weights(snapshot, scores)

    ones = np.ones((1, len(target)), dtype=np.float32)
    excess = target - snapshot.exercise_value / snapshot.deflator
    fitted = _regress([ones, scores, snapshot.gains], np.array([excess, target]), weights)
    index = fitted[0, 1 : 1 + len(scores)]
    index = index / np.float32(np.std(index @ scores[:, :_SAMPLE]) + _TINY)
    knots = _quantiles(index @ scores[:, :_SAMPLE], *KNOT_QUANTILES)
    knots = knots + 1e-3 * np.arange(len(knots))  # apart, even if all paths are alike
    hedge = fitted[1, 1 + len(scores) + BUCKETS :]
    basis = Basis(
        centre=centre, scale=scale, mix=index, knots=knots.astype(np.float32), hedge=hedge
    )
    return basis, weights


def _quantiles(values: FloatArray | Single, *shares: float) -> FloatArray:
    """Along the last axis. A vectorised sort is several times quicker than `np.quantile`."""
    ranked = np.sort(values[..., :_SAMPLE])
    return ranked[..., (np.array(shares) * ranked.shape[-1]).astype(int)].astype(np.float64)


def _regress(regressors: list[Single], targets: FloatArray | Single, weights: FloatArray) -> Single:
    """Weighted least squares: `[target, regressor]`. Each of `regressors` has several rows.

    The first row is the constant. It takes the targets' means whole, which the ridge would shrink.
    """
    means = targets @ weights / weights.sum()
    centred = targets - means[:, None]
    roots = np.sqrt(weights).astype(np.float32)
    moments = np.zeros(())
    parts = [*regressors, centred.astype(np.float32)]
    ends = np.cumsum([len(part) for part in parts])
    for first in range(0, len(roots), _BLOCK):
        paths = slice(first, first + _BLOCK)
        block = np.empty((ends[-1], len(roots[paths])), np.float32)
        for part, end in zip(parts, ends, strict=True):
            np.multiply(part[:, paths], roots[paths], out=block[end - len(part) : end])
        moments = moments + (block @ block.T).astype(np.float64)
    size = len(moments) - len(targets)
    norms = np.sqrt(np.diag(moments)[:size]) + _TINY
    gram = moments[:size, :size] / np.outer(norms, norms) + _RIDGE * np.eye(size)
    solution = np.linalg.solve(gram, moments[:size, size:] / norms[:, None]) / norms[:, None]
    solution[0] += means
    return np.ascontiguousarray(solution.T, dtype=np.float32)
