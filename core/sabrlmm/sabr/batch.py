"""Many exact smiles in one compiled call, unchecked: the inner loop of calibration and pricing.

The formula is `exact.smile`. Smiles differ in their number of strikes, so all the strikes are in
one flat array: smile j has the parameters at index j, and the strikes forward +
offsets[starts[j]:starts[j + 1]].
"""

import numpy as np
from numpy.typing import ArrayLike

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm._jit import compiled
from sabrlmm.sabr.exact import smile


@compiled
def _smiles(
    parameters: FloatArray, offsets: FloatArray, starts: IntArray, displaced: bool
) -> FloatArray:
    result = np.empty((len(offsets), 4))
    for j in range(len(starts) - 1):
        forward, expiry, level, beta, nu = parameters[:, j]
        rows = smile(
            forward, expiry, level, beta, nu, displaced, offsets[starts[j] : starts[j + 1]]
        )
        for i in range(rows.shape[1]):
            for row in range(4):
                result[starts[j] + i, row] = rows[row, i]
    return result


def normal_vols_and_gradients(
    shifted_forward: ArrayLike,
    expiry: ArrayLike,
    level: ArrayLike,
    beta: ArrayLike,
    nu: ArrayLike,
    offsets: ArrayLike,
    starts: ArrayLike,
    *,
    displaced: bool,
) -> tuple[FloatArray, FloatArray]:
    """Normal vols by strike, and their exact derivatives as `[strike, (level, beta, nu)]`."""
    starts, offsets = np.array(starts, dtype=np.int64), np.array(offsets, dtype=float)
    if starts[0] != 0 or starts[-1] != len(offsets) or (starts[1:] < starts[:-1]).any():
        raise ValueError("starts must rise from 0 to the number of offsets")
    parameters = np.empty((5, len(starts) - 1))
    for row, values in enumerate((shifted_forward, expiry, level, beta, nu)):
        parameters[row] = values
    result = _smiles(parameters, offsets, starts, displaced)
    return result[:, 0], result[:, 1:]


def normal_vols(
    shifted_forward: ArrayLike,
    expiry: ArrayLike,
    level: ArrayLike,
    beta: ArrayLike,
    nu: ArrayLike,
    offsets: ArrayLike,
    starts: ArrayLike,
    *,
    displaced: bool,
) -> FloatArray:
    return normal_vols_and_gradients(
        shifted_forward, expiry, level, beta, nu, offsets, starts, displaced=displaced
    )[0]
