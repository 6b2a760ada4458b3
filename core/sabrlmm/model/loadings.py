"""How a swap rate, or a spread of two, depends on the model's rates today.

Both legs of a swap are portfolios of the grid's bonds. Let F_j and A_j be the values that the
floating leg and the annuity hold in bond j, and A the annuity's total, so that S = sum F_j / A. A
rise in l_i = log(1 + delta_i L_i) lowers the log of every bond after i by as much. So

    p_i = dS/dl_i = -sum_(j > i) (F_j - S A_j) / A          a_i = sum_(j > i) A_j / A

These give the exact first and second derivatives that the refined mapping uses. The paper's mapping
has the approximation (12) in their place: dS/dL_i = delta_i D(T_(i+1)) / A, with D today's discount
factors.
"""

from dataclasses import dataclass

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm._jit import compiled
from sabrlmm.model.bond_portfolios import SwapRate
from sabrlmm.model.grid import Grid


@dataclass(frozen=True, kw_only=True, eq=False)
class Loadings:
    """The slope and curvature of a rate S in l_i = log(1 + delta_i L_i), a row for each leg.

    With p = `slopes` and a = `annuity_shares` (the part of the annuity paid after period i starts),
    dS/dl_i = p_i and d2S/dl_i dl_j = p_i a_j + p_j a_i - p_max(i,j), summed over the legs.
    """

    expiry: float
    forward: float
    slopes: FloatArray
    annuity_shares: FloatArray
    # The paper's frozen dS/dL_i of (12), and the share of the swap's periods that rate i makes up.
    frozen_weights: FloatArray
    period_shares: FloatArray

    def __sub__(self, other: "Loadings") -> "Loadings":
        return Loadings(
            expiry=self.expiry,
            forward=self.forward - other.forward,
            slopes=np.vstack((self.slopes, -other.slopes)),
            annuity_shares=np.vstack((self.annuity_shares, other.annuity_shares)),
            frozen_weights=self.frozen_weights - other.frozen_weights,
            period_shares=np.zeros_like(self.period_shares),
        )


def loadings(grid: Grid, bonds: FloatArray, rate: SwapRate) -> Loadings:
    """`bonds` are today's discount factors on the grid."""
    span = rate.floating.times
    forward, rows = _rows(
        grid.times,
        bonds,
        grid.weights(rate.floating),
        grid.weights(rate.annuity),
        span[0],
        span[-1],
    )
    return Loadings(
        expiry=rate.expiry,
        forward=forward,
        slopes=rows[0:1],
        annuity_shares=rows[1:2],
        frozen_weights=rows[2],
        period_shares=rows[3],
    )


@compiled
def _rows(
    grid: FloatArray,
    bonds: FloatArray,
    floating: FloatArray,
    fixed: FloatArray,
    start: float,
    end: float,
) -> tuple[float, FloatArray]:
    """The forward, and four rows by rate: p, a, the weights of (12), and the shares of periods."""
    size = len(grid) - 1
    annuity = fixed.sum()
    forward = floating.sum() / annuity
    # Rates before the swap's first bond scale both legs alike, and do not move S.
    first = 0
    while floating[first] == 0.0 and fixed[first] == 0.0:
        first += 1
    rows = np.zeros((4, size))
    swap_after = annuity_after = periods = 0.0
    for i in range(size - 1, first - 1, -1):
        swap_after += floating[i + 1] - forward * fixed[i + 1]
        annuity_after += fixed[i + 1]
        covered = max(min(end, grid[i + 1]) - max(start, grid[i]), 0.0)
        rows[0, i] = -swap_after / annuity
        rows[1, i] = annuity_after / annuity
        rows[2, i] = covered * bonds[i + 1] / annuity
        rows[3, i] = covered / (grid[i + 1] - grid[i])
        periods += rows[3, i]
    for i in range(size):
        rows[3, i] /= max(periods, 1e-300)
    return forward, rows
