"""The second derivatives of a weighted sum of vols, which Gauss-Newton leaves out.

Where no quote decides the parameters, only the priors do, and these terms are as large as theirs.
A fit converges slowly without them, and its vegas fall on the wrong nodes.

Most of that curvature is in each interval's variance, sum_ij u_i u_j R_ij with u_i = v_i g_i, and
in the means of beta and nu, which weigh rate i by its row of that sum. So the smiles are gathered
into one matrix of such terms, whose sum is differentiated. Of how the intervals combine over time,
all that is kept is that a vol depends on each one's mean nu through its square.
"""

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.calibration.basis import ParameterBasis
from sabrlmm.calibration.parameter_vector import DECAY, SKEW, VOL, VOL_OF_VOL
from sabrlmm.model.dynamics import Dynamics

_LEAST_NU = 1e-3


def mapping_curvature(
    dynamics: Dynamics, weights: FloatArray, gradients: FloatArray, basis: ParameterBasis
) -> FloatArray:
    """`[unknown, unknown]`. `weights[smile]` is each rate's dS/dL, and `gradients[smile]` has the
    sum's derivatives through that smile, as `[kind, interval]`, for a move of all the rates."""
    knots, total = dynamics.knots, np.zeros((basis.matrix.shape[1],) * 2)
    for k in np.flatnonzero(gradients[:, VOL].any(axis=0)):
        first, used = int(knots.periods[k]), gradients[:, VOL, k] != 0.0
        block = _in_interval(
            weights[used, first:] * dynamics.vol[k, first:],
            (dynamics.correlation_decay[k] * knots.grid.gaps)[first:],
            {SKEW: dynamics.skew[k, first:], VOL_OF_VOL: dynamics.vol_of_vol[k, first:]},
            gradients[used, :, k, None],
        )
        unknowns, moves = basis.by_interval[k]
        total[np.ix_(unknowns, unknowns)] += moves @ (moves @ block).T
    return total


def _in_interval(
    u: FloatArray, decays: FloatArray, averaged: dict[int, FloatArray], gradients: FloatArray
) -> FloatArray:
    """One interval's second derivatives, by kind and then by rate along both axes.

    `u` is `[smile, rate]`, and `decays[m]` is minus the log of the correlation of rates m - 1 and m
    (link m). `averaged` has the rates' beta and nu.
    """
    # a) Each rate's part of each smile's variance, and the sum's derivative through it.
    size, distances = len(decays), np.cumsum(decays)
    correlations = np.exp(-np.abs(distances[:, None] - distances))
    shares = u * (u @ correlations)
    variances = shares.sum(axis=1, keepdims=True) + 1e-300
    factors = gradients[:, VOL] / (2.0 * variances)
    block = np.zeros((4, size, 4, size))
    # b) The cross terms of beta and nu with log g. A spread has no beta of its own, and its nu is
    # not weighed in this way.
    is_swap = (u >= 0.0).all(axis=1, keepdims=True)
    for kind, parameter in averaged.items():
        by_share = is_swap * gradients[:, kind] / variances
        factors = factors + by_share * (parameter - (shares / variances) @ parameter[:, None])
        terms = (by_share * u).T @ u * correlations
        block[kind, :, VOL] = terms + np.diag(terms.sum(axis=1))
        # An interval's beta counts by its variance, but its nu acts on later variance as well.
        if kind == VOL_OF_VOL:
            block[kind, :, VOL] -= 2.0 * (by_share * shares).T @ (shares / variances)
        block[VOL, :, kind] = block[kind, :, VOL].T
    # c) A vol is nearly linear in the square of its mean nu, so f'' = f' / nu, which is large where
    # nu is small. A spread takes the plain mean of its rates'.
    weights = np.where(
        is_swap, shares / variances, (u != 0.0) / (u != 0.0).sum(axis=1, keepdims=True).clip(1)
    )
    means = np.maximum(weights @ averaged[VOL_OF_VOL], _LEAST_NU)[:, None]
    block[VOL_OF_VOL, :, VOL_OF_VOL] = (gradients[:, VOL_OF_VOL] / means * weights).T @ weights
    # d) The terms u_i u_j R_ij, each times the sum's derivative by it, over all the smiles.
    terms = (factors * u).T @ u * correlations
    terms = (terms + terms.T) / 2.0

    # e) Differentiate those twice, by log g and log decay. Link m is a factor of R_ij if one of i
    # and j is before m and the other is not.
    is_after = np.triu(np.ones((size, size), dtype=bool))
    from_on = np.cumsum(terms[:, ::-1], axis=1)[:, ::-1]
    crossing = np.where(is_after.T, from_on[:, :1] - from_on, from_on)
    both = 2.0 * (np.cumsum(from_on, axis=0) - from_on)
    both = np.where(is_after, both, both.T)
    block[VOL, :, VOL] = 2.0 * (terms + np.diag(from_on[:, 0]))
    block[DECAY, :, DECAY] = both * np.outer(decays, decays) - np.diag(np.diag(both) * decays)
    block[VOL, :, DECAY] = -2.0 * crossing * decays
    block[DECAY, :, VOL] = block[VOL, :, DECAY].T
    return block.reshape(4 * size, 4 * size)
