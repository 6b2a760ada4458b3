"""The basis functions on which continuation values and hedge ratios are regressed.

Polynomials follow the few wild paths that stochastic vol makes. So each feature is standardised to
z and compressed, and a linear regression weighs the resulting scores into one number, the index:

    score = z / (1 + (z / KNEE)^2)^(1/4)        index = mix . scores
    soft  = z / sqrt(KNEE^2 + z^2)              squashed = index / sqrt(2 + index^2)

The value is then piecewise linear in the index: a sum of ramps, each of which rises from 0 to 1
between two knots. Smaller terms in the scores pick up what the index misses.
"""

from typing import NamedTuple

import numpy as np

from sabrlmm._jit import uncounted, vectorised
from sabrlmm.paths._fastmath import f32, greater, lesser
from sabrlmm.paths.draws import Single
from sabrlmm.paths.exercise.features import BUCKETS, GAMMA, VOL

# Past this many deviations a score grows as a square root. A clip would hide how wild a path is.
_KNEE = 3.6
KNOT_QUANTILES = (0.003, 0.03, 0.12, 0.28, 0.5, 0.72, 0.88, 0.97, 0.997)
_RAMPS = len(KNOT_QUANTILES) - 1
# The first rows of the basis. The features' scores begin with the vol's.
_ONE, _SQUASHED, _FIRST_RAMP, _SCORES = 0, 1, 2, 2 + _RAMPS
# Every gain's hedge ratio is linear in these rows. Three gains have a ramp in theirs too.
_PLAIN = (_ONE, _SQUASHED, _SCORES)


class RegressionBasis(NamedTuple):
    """What is fitted to one date's paths before its regression."""

    centre: Single  # [feature]: z = (feature - centre) / scale
    scale: Single
    mix: Single  # [feature]: the weight of its score in the index
    knots: Single  # values of the index
    hedge: Single  # [bucket]: the weight of its swap in the combined hedge


@uncounted
def standardise(
    features: Single, centre: Single, scale: Single, scores: Single, softened: Single
) -> None:
    """Fill the `scores`, and their `softened` form, which stays between -1 and 1."""
    for k in range(len(features)):
        feature, score, soft = features[k], scores[k], softened[k]
        middle, inverse_scale = centre[k], f32(1.0 / _KNEE) / scale[k]
        for path in range(len(feature)):
            plain = (feature[path] - middle) * inverse_scale
            shrink = f32(1.0) / np.sqrt(np.sqrt(f32(1.0) + plain * plain))
            score[path], soft[path] = f32(_KNEE) * plain * shrink, plain * shrink * shrink


@uncounted
def _product(first: Single, second: Single, target: Single) -> None:
    for path in range(len(target)):
        target[path] = first[path] * second[path]


@uncounted
def add_row(weight: float, row: Single, total: Single) -> None:
    for path in range(len(total)):
        total[path] += weight * row[path]


@vectorised
def basis_values(basis: RegressionBasis, features: Single) -> Single:
    """`[row, path]`, with these rows in order. Feature 0 is the vol.

    1, and the squashed index
    each ramp
    each score
    each score times the squashed index
    each score times the vol's soft score
    each score times its own soft score
    each ramp times the vol's score
    """
    size, count = features.shape
    rows = np.empty((_SCORES + _RAMPS + 4 * size, count), dtype=np.float32)
    _fill_basis(basis, features, rows)
    return rows


@uncounted
def _fill_basis(basis: RegressionBasis, features: Single, rows: Single) -> None:
    size, count = features.shape
    scores, vol_ramps = rows[_SCORES : _SCORES + size], rows[len(rows) - _RAMPS :]
    by_index, by_vol, bends = (
        rows[_SCORES + size :],
        rows[_SCORES + 2 * size :],
        rows[_SCORES + 3 * size :],
    )
    standardise(features, basis.centre, basis.scale, scores, bends)
    index, squashed = rows[_ONE], rows[_SQUASHED]  # the index borrows the constant's row
    index[:] = 0.0
    for k in range(size):
        add_row(basis.mix[k], scores[k], index)
    for path in range(count):
        squashed[path] = index[path] / np.sqrt(f32(2.0) + index[path] * index[path])
    for k in range(_RAMPS):
        ramp, knot = rows[_FIRST_RAMP + k], basis.knots[k]
        slope = f32(1.0) / (basis.knots[k + 1] - knot)
        for path in range(count):
            ramp[path] = lesser(f32(1.0), greater(f32(0.0), (index[path] - knot) * slope))
        _product(ramp, scores[0], vol_ramps[k])
    for k in range(size - 1, -1, -1):  # the vol's softened score is overwritten last
        score, bend = scores[k], bends[k]
        _product(score, squashed, by_index[k])
        _product(score, bends[0], by_vol[k])
        for path in range(count):
            bend[path] *= score[path]
    index[:] = 1.0


def scores_in(values: Single, features: int) -> Single:
    """The rows of `basis_values` that are the scores of its `features`."""
    return values[_SCORES : _SCORES + features]


@vectorised
def hedge_regressors(basis: RegressionBasis, values: Single, gains: Single) -> Single:
    """Each gain times each basis function in which its hedge ratio is linear.

    First comes each gain times 1, the squashed index and the vol's score. Then come the combined
    hedge of the buckets, VOL and GAMMA, each times every ramp.
    """
    rows = np.empty((len(_PLAIN) * len(gains) + 3 * _RAMPS, gains.shape[1]), np.float32)
    main, row = np.zeros(gains.shape[1], np.float32), 0
    for k in range(len(gains)):
        for function in _PLAIN:
            _product(gains[k], values[function], rows[row])
            row += 1
        if k >= BUCKETS:
            add_row(basis.hedge[k - BUCKETS], gains[k], main)
    for gain in (main, gains[VOL], gains[GAMMA]):
        for k in range(_RAMPS):
            _product(gain, values[_FIRST_RAMP + k], rows[row])
            row += 1
    return rows


@vectorised
def hedge_ratios(basis: RegressionBasis, values: Single, weights: Single) -> Single:
    """`[gain, path]`: the amounts held, for these `weights` of the `hedge_regressors`."""
    gains, count = BUCKETS + len(basis.hedge), values.shape[1]
    ratios, ramped = np.empty((gains, count), np.float32), np.zeros((3, count), np.float32)
    for k in range(3 * _RAMPS):
        add_row(weights[3 * gains + k], values[_FIRST_RAMP + k % _RAMPS], ramped[k // _RAMPS])
    squashed, vol = values[_SQUASHED], values[_SCORES]
    for k in range(gains):
        ratio, level, by_index, by_vol = (
            ratios[k],
            weights[3 * k],
            weights[3 * k + 1],
            weights[3 * k + 2],
        )
        share = basis.hedge[k - BUCKETS] if k >= BUCKETS else f32(k in (VOL, GAMMA))
        ramps = ramped[1 if k == VOL else 2 if k == GAMMA else 0]
        for path in range(count):
            ratio[path] = (
                level + by_index * squashed[path] + by_vol * vol[path] + share * ramps[path]
            )
    return ratios
