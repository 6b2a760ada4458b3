"""Second half of the mapping: average a swap rate's g, beta and nu over time, to one SABR.

The rate's vol is g a, with a = exp(Y - Var Y / 2) and dY = -kappa Y dt + nu dZ. Z is independent of
the rate. So given the integrated variance I = integral of (g a)^2 dt, the rate is a CEV process,
and the distribution of I sets the smile. Each mapping measures the *size* and the *width* of that
distribution, and picks the constant level and nu, with no mean reversion, whose own I measures the
same on the same quadrature points. With kappa = 0, constant parameters therefore come back exactly.

- paper: size is the root of the integral of g^2, as in (46). Width is the log of E[I] over that
  integral, as in (47).
- refined: I is replaced by its mean given the average of Y, a Gaussian that explains nearly all of
  it. Size is E[sqrt(I)], which sets the ATM vol. Width is E[sqrt(I)] E[1 / sqrt(I)] - 1, which sets
  the smile's curvature. Moments of I itself would be ruled by a tail that no quoted option sees,
  and a fit would chase that tail.

The slope (beta over the shifted forward) is averaged as in (38): each time counts by its variance
times the variance before it. The paper's mapping takes the mean of that product, (39), and the
refined one takes each factor with the average of Y at 0.

Derivatives are by the complex step, f'(x) = Im f(x + ih) / h, which for a tiny h is exact to
rounding (Squire and Trapp, 1998). That is why the arithmetic is complex.
"""

import numpy as np
from numpy.typing import NDArray

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm._jit import compiled

ComplexArray = NDArray[np.complex128]

_STEP = 1e-100
# The trapezoid rule for a Gaussian. Equal spacing lets one exponential serve all the nodes.
_SPACING, _SIDE = 1.3, 3
_PROBABILITIES = np.exp(-0.5 * (_SPACING * np.arange(-_SIDE, _SIDE + 1)) ** 2)
_PROBABILITIES /= _PROBABILITIES.sum()
# Midpoints: at least this many a year, for fast mean reversion, and this many in all.
_POINTS_A_YEAR = 2.0
_MIN_POINTS = 12.0
# Below this log-vol variance the smile is flat to rounding, and derivatives by nu vanish.
_FLAT = 1e-14


@compiled
def _measure(
    owners: IntArray,
    widths: FloatArray,
    variance: ComplexArray,
    nu: ComplexArray,
    slope: FloatArray,
    kappa: complex,
    refined: bool,
    weights: FloatArray,
) -> tuple[complex, complex, complex]:
    """Log size, width and the averaged slope, of which `weights` receives each interval's share.

    Quadrature point p is the middle of a stretch of `widths[p]` years in interval `owners[p]`.
    `variance` (g^2), `nu` and `slope` are by interval.
    """
    count = len(owners)
    work = np.empty((4, count), np.complex128)
    # By point: g^2 dt; Var Y; exp(-kappa dt / 2); and Cov(Y, mean Y), the mean being by `mass`.
    mass, var_y, dampings, cov_with_mean = work[0], work[1], work[2], work[3]
    # a) Var Y at each point, half a stretch at a time.
    total = log_variance = damping = gain = 0j
    for p in range(count):
        k, half = owners[p], 0.5 * widths[p]
        if p == 0 or owners[p - 1] != k:
            damping, x = np.exp(-kappa * half), 2.0 * kappa * half
            share = 1.0 - x / 2.0 + x * x / 6.0 if x.real < 1e-3 else (1.0 - damping * damping) / x
            gain = nu[k] * nu[k] * half * share
        var_y[p] = damping * damping * log_variance + gain + _FLAT * 1e-3
        log_variance = damping * damping * var_y[p] + gain
        mass[p], dampings[p] = variance[k] * widths[p], damping
        total += mass[p]

    # b) Cov(Y_p, Y_q) is the earlier variance, decayed. So one pass each way gives Cov(Y_p, mean
    # Y), and with it the variance of mean Y.
    carry = 0j
    for p in range(count):
        carry = carry * dampings[p] + mass[p] * var_y[p]
        cov_with_mean[p] = carry
        carry *= dampings[p]
    carry = mean_variance = 0j
    for p in range(count - 1, -1, -1):
        carry *= dampings[p]
        cov_with_mean[p] = (cov_with_mean[p] + var_y[p] * carry) / total
        carry = (carry + mass[p]) * dampings[p]
        mean_variance += mass[p] * cov_with_mean[p] / total
    scale = 1.0 / np.sqrt(mean_variance)

    # c) Integrate over time. With x the standardised mean Y, and b = Cov(Y, x),
    # E[a^2 | x] = exp(Var Y - 2 b^2 + 2 b x). `nodes` gathers E[I | x] / total at each node x.
    nodes = np.zeros(len(_PROBABILITIES), np.complex128)
    middle = before = skew = skew_total = 0j
    weights[:] = 0.0
    for p in range(count):
        if refined:
            b = cov_with_mean[p] * scale
            piece = mass[p] / total * np.exp(var_y[p] - 2.0 * b * b)
            node_ratio = np.exp(2.0 * _SPACING * b)
            at_node = piece * np.exp(-2.0 * _SPACING * _SIDE * b)
            for node in range(len(nodes)):
                nodes[node] += at_node
                at_node *= node_ratio
            earlier = piece
        else:
            # Scaled by the last point's factor, which (38) divides out, against overflow.
            piece = mass[p] / total * np.exp(var_y[p])
            earlier = mass[p] / total * np.exp(5.0 * (var_y[p] - var_y[count - 1]))
        middle += piece
        weight = piece * (before + 0.5 * earlier)
        before += earlier
        skew, skew_total = skew + weight * slope[owners[p]], skew_total + weight
        weights[owners[p]] += weight.real
    weights /= skew_total.real
    if not refined:
        return 0.5 * np.log(total), np.log(middle), skew / skew_total
    # d) Integrate over x. The width is summed by pairs of nodes, so that nothing cancels.
    roots = np.sqrt(nodes)
    root_mean = width = 0j
    for i in range(len(roots)):
        root_mean += _PROBABILITIES[i] * roots[i]
        for j in range(i):
            gap = roots[i] - roots[j]
            width += _PROBABILITIES[i] * _PROBABILITIES[j] * gap * gap / (roots[i] * roots[j])
    return 0.5 * np.log(total) + np.log(root_mean), width, skew / skew_total


@compiled
def _midpoints(durations: FloatArray) -> tuple[IntArray, FloatArray]:
    """The midpoint rule in time: each point's interval, and the length of its stretch."""
    density = max(_POINTS_A_YEAR, _MIN_POINTS / durations.sum())
    owners = np.empty(int(density * durations.sum()) + len(durations) + 1, np.int64)
    widths = np.empty(len(owners))
    count = 0
    for k in range(len(durations)):
        # The margin keeps a rolled date, a few days late, from adding a point.
        pieces = max(int(np.ceil(density * durations[k] - 0.25)), 1)
        for _ in range(pieces):
            owners[count], widths[count] = k, durations[k] / pieces
            count += 1
    return owners[:count], widths[:count]


@compiled
def average_over_time(
    durations: FloatArray,
    sums: FloatArray,
    dispersion: FloatArray,
    kappa: float,
    refined: bool,
    first: int,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Level, slope and nu; their derivatives `[output, row of sums, interval]`; those by kappa.

    Derivatives are taken for intervals from `first` on: pass the number of intervals for none.
    """
    intervals = len(durations)
    owners, widths = _midpoints(durations)
    # a) Measure the swap rate. The rows are its variance and its nu, and then those of the constant
    # SABR that is to match it: a variance of 1, and a trial nu.
    inputs = np.empty((4, intervals), np.complex128)
    for k in range(intervals):
        inputs[0, k], inputs[1, k], inputs[2, k] = sums[0, k] * dispersion[k], sums[1, k], 1.0
    variance, nu, ones, trial, slope = inputs[0], inputs[1], inputs[2], inputs[3], sums[2]
    weights, unused = np.empty(intervals), np.empty(intervals)
    size, width, skew = _measure(owners, widths, variance, nu, slope, kappa + 0j, refined, weights)
    # In the paper's mapping the dispersion of nu belongs to the width (47), and not to the level
    # (46), so `offset` moves it there. In the refined mapping it is 0.
    plain = dispersed = 0.0
    for k in range(intervals):
        plain += sums[0, k] * durations[k]
        dispersed += variance[k].real * durations[k]
    offset = 0.5 * np.log(plain / dispersed)
    target = width.real - 2.0 * offset

    # b) Solve for the nu^2 that gives the same width. Both widths are nearly linear in nu^2, so
    # Newton's method needs a few steps from any start.
    square = max((3.0 * np.log1p(target) if refined else 2.0 * target) / durations.sum(), _FLAT)
    own_size = own_width = 0j
    for _ in range(40):
        trial[:] = np.sqrt(complex(square, _STEP))
        own_size, own_width, _ = _measure(owners, widths, ones, trial, slope, 0j, refined, unused)
        step = (target - own_width.real) * _STEP / own_width.imag
        moved = min(max(square + step, 0.1 * square, _FLAT), 10.0 * square)
        if abs(moved - square) <= 1e-12 * square + _FLAT:
            break
        square = moved
    # c) Size is proportional to the level, which therefore needs no solving.
    flat = square <= 100.0 * _FLAT
    level = np.exp(size.real + offset - own_size.real)
    outputs = np.array([level, skew.real, 0.0 if flat else np.sqrt(square)])

    # d) One complex step for each interval's variance and nu, and a last for kappa. Matching the
    # widths gives the move in nu^2. The slope is linear in the intervals' own, by `weights`.
    seeds, by_kappa = np.zeros((3, 3, intervals)), np.zeros(3)
    for column in range(2 * (intervals - first) + (first < intervals)):
        row, k = column % 2, first + column // 2
        if k < intervals:
            inputs[row, k] += 1j * _STEP
        moved_kappa = complex(kappa, _STEP * (k == intervals))
        size, width, skew = _measure(
            owners, widths, variance, nu, slope, moved_kappa, refined, unused
        )
        by_square = width.imag / own_width.imag
        result = by_kappa if k == intervals else seeds[:, row, k]
        result[0] = level * (size.imag - by_square * own_size.imag) / _STEP
        result[1] = skew.imag / _STEP
        result[2] = 0.0 if flat else by_square / (2.0 * outputs[2])
        if k < intervals:
            inputs[row, k] = inputs[row, k].real
            seeds[1, 2, k] = weights[k]
    return outputs, seeds, by_kappa
