"""First half of the mapping: in each interval, sum over the rates to a swap rate's g, beta and nu.

Let S be the swap rate, R the rates' correlation, and X_i and X_S today's shifted forwards. With v =
dS/dL, u = v g, y = R u and z = g y (the covariance of each rate with S), entry by entry:

    variance = u . y                                                   the paper's (14)
    nu       = sum v_i z_i nu_i / variance
    slope    = (sum m_i z_i beta_i / X_i + c' H z) / variance          (beta = X_S * slope)

So nu is the rates' mean, weighted by their shares of the variance; the paper leaves it undefined.
The refined mapping has m = v c, where c_i is the regression of L_i on S from today to the middle of
the interval, and H is the Hessian of S. The paper's (19) has no H. Its m is each rate's share of
the swap's periods, which supplies the division by the number of rates that (19) lacks as printed.

Products with R and with H take O(rates), so neither matrix is ever formed.
"""

from typing import NamedTuple

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm._jit import compiled

# Keeps 0 / 0 out of an interval with no vol; far below any real variance.
TINY = 1e-60
# The rows of `kept`, `[row, interval, rate]`, which the reverse sweep reuses: y, its two halves as
# `_correlate` gives them, c, and H z.
_Y, _BEFORE, _AFTER, _C, _HESSIAN_Z = range(5)


class SwapInputs(NamedTuple):
    """A swap's view of the model: every array is cut to the rates that it depends on."""

    durations: FloatArray  # the time spent in each interval before expiry
    gaps: FloatArray  # T_i - T_{i-1}
    shifted: FloatArray  # X_i(0)
    accruals: FloatArray  # dl_i/dL_i = delta_i / (1 + delta_i L_i)
    weights: FloatArray  # v
    # The next three are as in `Loadings`.
    slopes: FloatArray
    annuity_shares: FloatArray
    period_shares: FloatArray
    refined: bool
    # The rest are `[interval, rate]`, as in `Dynamics`.
    vol: FloatArray
    skew: FloatArray
    vol_of_vol: FloatArray
    links: FloatArray


@compiled
def _correlate(x: FloatArray, links: FloatArray, before: FloatArray, after: FloatArray) -> None:
    """R x = `before` + `after` - x. As R is Markov in the index, each half is one pass: `before`
    sums over the rates up to each one, and `after` over those from it on."""
    size = len(x)
    before[0], after[size - 1] = x[0], x[size - 1]
    for i in range(1, size):
        before[i] = x[i] + links[i] * before[i - 1]
    for i in range(size - 2, -1, -1):
        after[i] = x[i] + links[i + 1] * after[i + 1]


@compiled
def _hessian_times(swap: SwapInputs, x: FloatArray) -> FloatArray:
    """H x, from the second derivatives that `Loadings` states. It is 0 in the paper's mapping."""
    size = len(x)
    result = np.zeros(size)
    if not swap.refined:
        return result
    for leg in range(len(swap.slopes)):
        p, a = swap.slopes[leg], swap.annuity_shares[leg]
        along_p = along_a = 0.0
        for i in range(size):
            along_p += p[i] * swap.accruals[i] * x[i]
            along_a += a[i] * swap.accruals[i] * x[i]
        up_to, after = 0.0, along_p
        for i in range(size):
            move = swap.accruals[i] * x[i]
            up_to += move
            after -= p[i] * move
            # The second `move` is from the curvature of l_i in L_i itself.
            second = p[i] * (along_a - up_to - move) + a[i] * along_p - after
            result[i] += swap.accruals[i] * second
    return result


@compiled
def sum_across_rates(swap: SwapInputs) -> tuple[FloatArray, FloatArray]:
    """`sums[row, interval]`, and what `pull_back` reuses.

    The rows are 0: variance, 1: nu, 2: slope, 3: the variance integrated to the interval's middle.
    """
    intervals, size = len(swap.durations), len(swap.weights)
    sums, kept = np.zeros((4, intervals)), np.zeros((5, intervals, size))
    u, z, covariance = np.empty(size), np.empty(size), np.zeros(size)
    elapsed = 0.0
    for k in range(intervals):
        # a) Each rate's covariance with S, and the variance of S.
        for i in range(size):
            u[i] = swap.weights[i] * swap.vol[k, i]
        y, before, after = kept[_Y, k], kept[_BEFORE, k], kept[_AFTER, k]
        _correlate(u, swap.links[k], before, after)
        variance = TINY
        for i in range(size):
            y[i] = before[i] + after[i] - u[i]
            z[i] = swap.vol[k, i] * y[i]
            variance += u[i] * y[i]
        variance = max(variance, TINY)
        # b) The regression c, from covariances integrated so far; then nu and the slope.
        hessian_z = _hessian_times(swap, z)
        half = 0.5 * swap.durations[k]
        so_far = elapsed + half * variance
        nu = slope = 0.0
        for i in range(size):
            c = (covariance[i] + half * z[i]) / so_far
            m = swap.weights[i] * c if swap.refined else swap.period_shares[i]
            nu += swap.weights[i] * z[i] * swap.vol_of_vol[k, i]
            slope += m * z[i] * swap.skew[k, i] / swap.shifted[i] + c * hessian_z[i]
            covariance[i] += 2.0 * half * z[i]
            kept[_C, k, i], kept[_HESSIAN_Z, k, i] = c, hessian_z[i]
        elapsed += 2.0 * half * variance
        sums[0, k], sums[1, k] = variance, nu / variance
        sums[2, k], sums[3, k] = slope / variance, so_far
    return sums, kept


@compiled
def pull_back(
    swap: SwapInputs,
    sums: FloatArray,
    kept: FloatArray,
    seeds: FloatArray,
    by_parameter: FloatArray,
) -> None:
    """The adjoint of `sum_across_rates`, for as many of the last intervals as `by_parameter` holds.

    `seeds` has a result's derivatives by variance, nu and slope. `by_parameter` gets those by g,
    beta, nu and decay, as `[kind, interval, rate]`. A name x_bar is the result's derivative by x.
    """
    intervals, size = len(swap.durations), len(swap.weights)
    first = intervals - by_parameter.shape[1]
    before_bar, after_bar = np.empty(size), np.empty(size)
    z_bar, y_bar, covariance_bar = np.empty(size), np.empty(size), np.zeros(size)
    elapsed_bar = 0.0
    for k in range(intervals - 1, first - 1, -1):
        variance, so_far, half = sums[0, k], sums[3, k], 0.5 * swap.durations[k]
        y, c, hessian_z = kept[_Y, k], kept[_C, k], kept[_HESSIAN_Z, k]
        # a) Back through nu, the slope and c.
        nu_bar, slope_bar = seeds[1, k] / variance, seeds[2, k] / variance
        hessian_c = _hessian_times(swap, c)
        so_far_bar = 0.0
        for i in range(size):
            v, z = swap.weights[i], swap.vol[k, i] * y[i]
            m = v * c[i] if swap.refined else swap.period_shares[i]
            own_slope = swap.skew[k, i] / swap.shifted[i]
            c_bar = slope_bar * (v * z * own_slope + hessian_z[i]) if swap.refined else 0.0
            by_parameter[1, k - first, i] = slope_bar * m * z / swap.shifted[i]
            by_parameter[2, k - first, i] = nu_bar * v * z
            z_bar[i] = nu_bar * v * swap.vol_of_vol[k, i] + slope_bar * (
                m * own_slope + hessian_c[i]
            )
            z_bar[i] += half * (c_bar / so_far + 2.0 * covariance_bar[i])
            covariance_bar[i] += c_bar / so_far
            so_far_bar -= c_bar * c[i] / so_far
        # b) Back through the variance, which is v . z, and through z = g y.
        variance_bar = seeds[0, k] - nu_bar * sums[1, k] - slope_bar * sums[2, k]
        variance_bar += half * (so_far_bar + 2.0 * elapsed_bar)
        elapsed_bar += so_far_bar
        for i in range(size):
            z_bar[i] += variance_bar * swap.weights[i]
            y_bar[i] = z_bar[i] * swap.vol[k, i]
        # c) Back through y = R u, to g and to the decays.
        _correlate(y_bar, swap.links[k], before_bar, after_bar)
        for i in range(size):
            u_bar = before_bar[i] + after_bar[i] - y_bar[i]
            by_parameter[0, k - first, i] = z_bar[i] * y[i] + u_bar * swap.weights[i]
        # A link is a factor of the correlation of every pair of rates that it lies between.
        for i in range(1, size):
            link_bar = kept[_BEFORE, k, i - 1] * after_bar[i]
            link_bar += before_bar[i - 1] * kept[_AFTER, k, i]
            by_parameter[3, k - first, i] = -swap.gaps[i] * swap.links[k, i] * link_bar


@compiled
def dispersion(swap: SwapInputs, sums: FloatArray, kappa: float) -> FloatArray:
    """By interval, the mean variance of (44) over the one that the swap's single nu would give.

    The rates' vol factors have E[a_i a_j] = exp(Cov(Y_i, Y_j)). So at the interval's middle this is

        sum_ij u_i u_j R_ij exp(Cov(Y_i, Y_j) - Var Y_S) / variance

    which is 1 if all the rates have one nu. `covariance` holds Cov(Y_i, Y_j), and `own` Var Y_S.
    """
    intervals, size = len(swap.durations), len(swap.weights)
    ratios = np.ones(intervals)
    covariance, own = np.zeros((size, size)), 0.0
    for k in range(intervals):
        half = 0.5 * swap.durations[k]
        damping = np.exp(-2.0 * kappa * half)
        gain = half if kappa == 0.0 else -np.expm1(-2.0 * kappa * half) / (2.0 * kappa)
        own = damping * own + gain * sums[1, k] ** 2
        mean = TINY
        for i in range(size):
            correlation = 1.0
            for j in range(i, size):
                correlation *= swap.links[k, j] if j > i else 1.0
                step = gain * swap.vol_of_vol[k, i] * swap.vol_of_vol[k, j]
                middle = damping * covariance[i, j] + step
                covariance[i, j] = damping * middle + step
                pair = swap.weights[i] * swap.vol[k, i] * swap.weights[j] * swap.vol[k, j]
                mean += (2.0 if j > i else 1.0) * pair * correlation * np.exp(middle - own)
        ratios[k] = max(mean, TINY) / sums[0, k]
        own = damping * own + gain * sums[1, k] ** 2
    return ratios
