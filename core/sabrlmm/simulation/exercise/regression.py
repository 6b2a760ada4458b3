"""Longstaff-Schwartz, backwards through the reviews, with the hedge among the regressors.

The hedge's gains have a mean of zero, so they change no conditional value, but they take up most
of its noise. A few thousand paths then fit a rule as well as a great many would without them.
"""

from collections.abc import Callable, Iterable

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.errors import ComputationError
from sabrlmm.simulation.draws import Single
from sabrlmm.simulation.exercise.basis import KNOT_QUANTILES, Basis, standardised
from sabrlmm.simulation.exercise.reviews import BUCKETS, Snapshot
from sabrlmm.simulation.exercise.rule import Rule, Step

# Added to the unit diagonal of the normal equations. It is well above single precision's rounding,
# so collinear regressors, or too few paths, give small weights and never a singular system.
_RIDGE = 2e-5
_SAMPLE = 4096  # paths enough to place a quantile
_BLOCK = 1024  # paths whose regressors fit in the cache
_TINY = 1e-9
# The second pass gives this share of the paths, those nearest the boundary, most of the weight.
_NEAR_SHARE = 0.3
_FAR_WEIGHT = 0.01


def fit_rule(backwards: Iterable[Snapshot], never: FloatArray, has_underlying: bool) -> Rule:
    """`backwards` starts at the last review. `never` is each path's value if it never stops."""
    futures = np.tile(never, (1 + has_underlying, 1))
    steps = []
    for snapshot in backwards:
        targets = (futures - snapshot.sunk) / snapshot.deflator
        if not (np.isfinite(targets).all() and np.isfinite(snapshot.gains).all()):
            raise ComputationError("a path is not finite: lower the vol or the vol of vol")
        step, values = _fit_step(snapshot, targets.astype(np.float32))
        futures -= step.hedge_gains(snapshot, values)
        if snapshot.allowed is not None:
            stops = step.stops(snapshot, values)
            np.copyto(futures[0], snapshot.sunk + snapshot.payout, where=stops)
        steps.append(step)
    return Rule(steps[::-1])


def _fit_step(snapshot: Snapshot, targets: Single) -> tuple[Step, Single]:
    basis, weights = _choose_basis(snapshot, targets[0])
    values = basis.values(snapshot.features)
    hedges = basis.hedges(values, snapshot.gains)

    def regressors(paths: slice) -> list[Single]:
        products = (gains[:, None, paths] * functions[:, paths] for gains, functions in hedges)
        return [values[:, paths], *(each.reshape(-1, each.shape[-1]) for each in products)]

    fitted = _regress(regressors, targets, weights)
    continuation, ratios = fitted[0, : len(values)], fitted[:, len(values) :]
    step = Step(basis=basis, continuation=continuation, ratios=ratios)
    if snapshot.allowed is None or not snapshot.allowed.any():
        return step, values

    # Only the boundary matters to the decision, so mend the fit there.
    going_on = continuation @ values
    distance = np.abs(going_on - snapshot.payout / snapshot.deflator)
    width = np.quantile(distance[snapshot.allowed][:_SAMPLE], _NEAR_SHARE) + _TINY
    nearness = snapshot.allowed / (1.0 + (distance / width) ** 2) ** 2 + _FAR_WEIGHT
    misses = targets[:1] - going_on - step.hedge_gains(snapshot, values)[:1] / snapshot.deflator
    mended = _regress(lambda paths: [values[:, paths]], misses, weights * nearness)[0]
    return Step(basis=basis, continuation=continuation + mended, ratios=ratios), values


def _choose_basis(snapshot: Snapshot, target: Single) -> tuple[Basis, FloatArray]:
    """A basis placed by a first, linear fit; and a weight for each path."""
    sample = snapshot.features[:, :_SAMPLE]
    lowest, low, centre, high, highest = np.quantile(sample, (0.01, 0.16, 0.5, 0.84, 0.99), axis=1)
    # The wider quantiles serve a feature that mostly sits on a floor or a cap.
    scale = np.maximum(np.maximum((high - low) / 2, (highest - lowest) / 12), _TINY)
    centre, scale = centre.astype(np.float32), scale.astype(np.float32)
    scores = standardised(snapshot.features, centre, scale)
    # A path counts by its deflator, and less where a high vol or a wild curve makes it noisy.
    deflator = snapshot.deflator / snapshot.deflator.mean()
    weights = np.clip(deflator, 0.02, 5.0) / (1.0 + 0.25 * np.mean(scores**2, axis=0))

    ones = np.ones((1, len(target)), dtype=np.float32)
    columns = (ones, scores, snapshot.gains)
    excess = target - snapshot.payout / snapshot.deflator
    fitted = _regress(
        lambda paths: [each[:, paths] for each in columns], np.stack((excess, target)), weights
    )
    index = fitted[0, 1 : 1 + len(scores)]
    index = index / np.float32(np.std(index @ scores[:, :_SAMPLE]) + _TINY)
    knots = np.quantile(index @ scores[:, :_SAMPLE], KNOT_QUANTILES)
    knots = knots + 1e-3 * np.arange(len(knots))  # apart, even if all paths are alike
    hedge = fitted[1, 1 + len(scores) + BUCKETS :]
    basis = Basis(
        centre=centre, scale=scale, index=index, knots=knots.astype(np.float32), hedge=hedge
    )
    return basis, weights


def _regress(
    regressors: Callable[[slice], list[Single]], targets: FloatArray | Single, weights: FloatArray
) -> Single:
    """Weighted least squares: `[target, regressor]`. Regressors come a block of paths at a time.

    The first is the constant. It takes the targets' means whole, which the ridge would shrink.
    """
    means = np.average(targets, axis=1, weights=weights)
    centred = targets - means[:, None]
    roots = np.sqrt(weights).astype(np.float32)
    moments = np.zeros(())
    for first in range(0, len(roots), _BLOCK):
        paths = slice(first, first + _BLOCK)
        block = np.concatenate((*regressors(paths), centred[:, paths]), dtype=np.float32)
        block *= roots[paths]
        moments = moments + (block @ block.T).astype(np.float64)
    size = len(moments) - len(targets)
    norms = np.sqrt(np.diag(moments)[:size]) + _TINY
    gram = moments[:size, :size] / np.outer(norms, norms) + _RIDGE * np.eye(size)
    solution = np.linalg.solve(gram, moments[:size, size:] / norms[:, None]) / norms[:, None]
    solution[0] += means
    return np.ascontiguousarray(solution.T, dtype=np.float32)
