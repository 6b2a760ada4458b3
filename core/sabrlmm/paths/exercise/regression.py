"""Fits the exercise rule: Longstaff-Schwartz, with the hedge's gains among the regressors.

Working back from the last regression date, let V be a path's deflated value under the rule for the
later dates, less the later gains of its hedge. At each date, weighted least squares fits

    (V - already paid) / deflator  =  continuation . basis + sum of ratio_k(basis) gain_k + noise

The gains have a mean of zero given the basis, so they change no conditional value, but they take up
most of the noise. A few thousand paths then fit a rule as well as a great many would without them.
The continuation value only decides: where a path goes on, V stays its realised value.

See Longstaff and Schwartz, Valuing American options by simulation: a simple least-squares approach
(2001).
"""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.errors import ComputationError
from sabrlmm.paths.draws import Single
from sabrlmm.paths.exercise.basis import (
    KNOT_QUANTILES,
    RegressionBasis,
    basis_values,
    hedge_regressors,
    scores_in,
    standardise,
)
from sabrlmm.paths.exercise.features import BUCKETS
from sabrlmm.paths.exercise.regression_dates import Snapshot
from sabrlmm.paths.exercise.rule import Rule, RuleStep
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
    """`backwards` starts at the last regression date. `never` is each path's value if it never
    stops.

    A rule `like` another keeps that one's basis and hedge, and only its decisions are fitted anew.
    """
    # V as `[target, path]`: of the trade, and of its underlying if that needs a hedge too.
    realised = np.tile(never, (1 + (payoff.has_underlying and like is None), 1))
    steps = list[RuleStep]()
    for snapshot in backwards:
        targets = (realised - snapshot.already_paid) / snapshot.deflator
        if not (np.isfinite(targets).all() and np.isfinite(snapshot.gains).all()):
            raise ComputationError("a path is not finite: lower the vol or the vol of vol")
        # a) Regress on the basis and the hedges. This is the dearest step, and half the paths are
        # enough for it: a hedge only takes out noise, and c) fits the decision again on them all.
        if like is None:
            count = max(len(never) // 2, _SAMPLE)
            step = _fit_step(snapshot.first(count), targets[:, :count].astype(np.float32))
        else:
            step = like.steps[-1 - len(steps)]
        values = basis_values(step.basis, snapshot.features)
        weights = _path_weights(snapshot, scores_in(values, len(snapshot.features)))
        # b) Subtract this date's hedge, so that earlier regressions see less noise.
        gains = step.hedge_gains(snapshot, values, len(realised))
        realised -= gains
        # c) Refit near the exercise boundary, and exercise.
        if snapshot.allowed is not None and snapshot.allowed.any():
            step = _refit_near_boundary(
                step, snapshot, values, targets[0] - gains[0] / snapshot.deflator, weights
            )
            stops = step.stops(snapshot, values)
            np.copyto(realised[0], snapshot.already_paid + snapshot.exercise_value, where=stops)
        steps.append(step)
    # Contiguous, so that a copy sent to another process has the same memory layout.
    return Rule([RuleStep(basis, *map(np.ascontiguousarray, rest)) for basis, *rest in steps[::-1]])


def fit_value(
    features: Single, deflator: FloatArray, target: FloatArray
) -> tuple[RegressionBasis, Single]:
    """A plain regression of `target`, with no decision and no hedge: a basis, and its weights."""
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


def _fit_step(snapshot: Snapshot, targets: Single) -> RuleStep:
    basis, weights = _choose_basis(snapshot, targets[0])
    values = basis_values(basis, snapshot.features)
    fitted = _regress([values, hedge_regressors(basis, values, snapshot.gains)], targets, weights)
    continuation, ratios = fitted[0, : len(values)], fitted[:, len(values) :]
    return RuleStep(basis=basis, continuation=continuation, ratios=ratios)


def _refit_near_boundary(
    step: RuleStep,
    snapshot: Snapshot,
    values: Single,
    hedged: FloatArray,
    weights: FloatArray,
) -> RuleStep:
    """Only the exercise boundary matters to the decision, so fit the continuation value again
    there.

    `hedged` is the target less this date's hedge. Its residual is regressed on the basis, and the
    result is added to the first fit.
    """
    assert snapshot.allowed is not None
    continuation = step.continuation @ values
    distance = np.abs(continuation - snapshot.exercise_value / snapshot.deflator)
    width = _quantiles(distance[snapshot.allowed], _NEAR_SHARE) + _TINY
    nearness = snapshot.allowed / (1.0 + np.square(distance / width)) ** 2 + _FAR_WEIGHT
    # For speed, paths of little weight are sampled, and those kept are weighted up to match. Each
    # path's draw is fixed, so that a slightly different model keeps the same paths.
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


def _choose_basis(snapshot: Snapshot, target: Single) -> tuple[RegressionBasis, FloatArray]:
    """Fit the basis to this date's paths. Returns it, and a regression weight for each path."""
    # a) Standardise each feature by its quantiles, which outliers do not move.
    lowest, low, centre, high, highest = _quantiles(
        snapshot.features, 0.01, 0.16, 0.5, 0.84, 0.99
    ).T
    # The wider quantiles serve a feature that mostly sits on a floor or a cap.
    scale = np.maximum(np.maximum((high - low) / 2, (highest - lowest) / 12), _TINY)
    centre, scale = centre.astype(np.float32), scale.astype(np.float32)
    scores = np.empty_like(snapshot.features)
    standardise(snapshot.features, centre, scale, scores, np.empty_like(scores))
    weights = _path_weights(snapshot, scores)

    # b) Regress linearly. The slopes of continuation less exercise value define the index, and the
    # target's slopes on the buckets' gains define one combined hedge.
    ones = np.ones((1, len(target)), dtype=np.float32)
    excess = target - snapshot.exercise_value / snapshot.deflator
    fitted = _regress([ones, scores, snapshot.gains], np.array([excess, target]), weights)
    index = fitted[0, 1 : 1 + len(scores)]
    index = index / np.float32(np.std(index @ scores[:, :_SAMPLE]) + _TINY)
    # c) Put the knots at quantiles of the index.
    knots = _quantiles(index @ scores[:, :_SAMPLE], *KNOT_QUANTILES)
    knots = knots + 1e-3 * np.arange(len(knots))  # apart, even if all paths are alike
    hedge = fitted[1, 1 + len(scores) + BUCKETS :]
    basis = RegressionBasis(
        centre=centre, scale=scale, mix=index, knots=knots.astype(np.float32), hedge=hedge
    )
    return basis, weights


def _quantiles(values: FloatArray | Single, *shares: float) -> FloatArray:
    """Along the last axis. A vectorised sort is several times quicker than `np.quantile`."""
    ranked = np.sort(values[..., :_SAMPLE])
    return ranked[..., (np.array(shares) * ranked.shape[-1]).astype(int)].astype(np.float64)


def _regress(regressors: list[Single], targets: FloatArray | Single, weights: FloatArray) -> Single:
    """Weighted ridge regression, by the normal equations: coefficients `[target, regressor]`.

    Each of `regressors` is `[row, path]`, and the first row of all must be the constant. The
    targets are centred and their means added back to its coefficient, so that the ridge does not
    shrink them.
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
