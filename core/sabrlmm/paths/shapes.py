"""Independent shocks for every rate, whose smoothest parts are given by a few drivers.

Sobol points help only in a few dimensions. So the shocks are rotated, to let a few draws (the
*drivers*) carry the moves of the curve (the *shapes*) on which prices depend most.

The columns of S are the orthonormal directions, among the independent shocks, of the curve's level,
slope and bends. With d the drivers and z further standard normals, the shocks are

    S d + L z,    where L L' = I - S S' and L is lower triangular.

They are independent standard normals, so the correlation keeps its full rank. The shock of rate i
needs no z of a later rate, so it is the same however many rates are simulated. Below its diagonal,
L(j, i) = -S(j) . q(i), as in a Kalman filter, which makes the cost linear in the rates.
"""

import numpy as np

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm._jit import compiled, uncounted
from sabrlmm.paths.draws import DRIVERS, LANES, SHAPES, Single

# Columns of the table: S(i), then q(i), then L(i, i).
_GAIN, _OWN = SHAPES, 2 * SHAPES
# S is shortened by this factor, which keeps q small enough for single precision.
_LENGTH = 0.9995
# A rate this many years ahead counts half as much as the nearest, which more trades read.
_HALF_WEIGHT_YEARS = 5.0


@compiled
def shape_table(links: FloatArray, first_rates: IntArray, dates: FloatArray) -> FloatArray:
    """S, q and the diagonal of L, as `[interval, rate, column]`.

    Shape m is a cosine of m half-waves along the curve, as those are nearly the principal
    components of an exponential correlation.
    """
    intervals, rates = links.shape
    table = np.zeros((intervals, rates, _OWN + 1))
    for k in range(intervals):
        first = first_rates[k]
        shapes, edges = table[k], np.log1p(np.maximum(dates - dates[first], 0) / _HALF_WEIGHT_YEARS)
        for m in range(min(SHAPES, rates - first)):
            shape, carry = shapes[:, m], 0.0
            # a) The loading on each independent shock of the cosine-weighted sum of rates' shocks.
            for i in range(rates - 1, first - 1, -1):
                link = links[k, i] if i > first else 0.0
                phase = np.pi * m * (edges[i] + edges[i + 1]) / (2.0 * edges[-1])
                carry += np.cos(phase) * (edges[i + 1] - edges[i])
                shape[i] = carry * np.sqrt(1.0 - link**2)
                carry *= link
            # b) Gram-Schmidt, against the earlier shapes.
            for other in range(m + 1):
                overlap = 0.0
                for i in range(first, rates):
                    overlap += shape[i] * shapes[i, other]
                for i in range(first, rates):
                    if other < m:
                        shape[i] -= overlap * shapes[i, other]
                    else:  # one factor has one shape, and the others vanish
                        shape[i] = shape[i] / np.sqrt(overlap) if overlap > 1e-14 else 0.0
        _factorise(shapes[first:])
    return table


@compiled
def _factorise(rows: FloatArray) -> None:
    """Fill in q and L(i, i): the Cholesky factor of I - S S', one rate at a time."""
    inverse = np.eye(SHAPES)  # of I less the sum of S(j)' S(j) over the rates so far
    for row in rows:
        left = 1.0
        for a in range(SHAPES):
            row[a] *= _LENGTH
        for a in range(SHAPES):
            for b in range(SHAPES):
                row[_GAIN + a] += inverse[a, b] * row[b]
            left -= row[a] * row[_GAIN + a]
        row[_OWN] = np.sqrt(left)
        for a in range(SHAPES):
            row[_GAIN + a] /= row[_OWN]
        for a in range(SHAPES):
            for b in range(SHAPES):
                inverse[a, b] += row[_GAIN + a] * row[_GAIN + b]


@uncounted
def fill_shocks(table: Single, draws: Single, shocks: Single, left: Single) -> None:
    """`shocks` = S d + L z, where `draws` holds the drivers and then z.

    `left` is scratch, for d less the sum of q(i) z(i) over the rates so far.
    """
    for shape in range(SHAPES):
        for lane in range(LANES):
            left[shape * LANES + lane] = draws[DRIVERS - SHAPES + shape, lane]
    for i in range(len(table)):
        a, b, c, d, own = table[i, 0], table[i, 1], table[i, 2], table[i, 3], table[i, _OWN]
        p, q = table[i, _GAIN], table[i, _GAIN + 1]
        r, s = table[i, _GAIN + 2], table[i, _GAIN + 3]
        row, shock = draws[DRIVERS + i], shocks[i]
        for lane in range(LANES):
            z, level, slope = row[lane], left[lane], left[LANES + lane]
            bend, twist = left[2 * LANES + lane], left[3 * LANES + lane]
            shock[lane] = own * z + a * level + b * slope + c * bend + d * twist
            left[lane], left[LANES + lane] = level - p * z, slope - q * z
            left[2 * LANES + lane], left[3 * LANES + lane] = bend - r * z, twist - s * z
