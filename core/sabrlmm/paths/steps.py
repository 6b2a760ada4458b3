"""The model's coefficients for each time step, as the tables that the kernel reads.

In terms of x = X / X(0), with X = L + shift, the paper's (5) with a mean-reverting vol is

    dx = drift + (g / X(0)) a(t) phi(x) dW,      phi(x) = (BASE + SLOPE x) ** POWER
    a = exp(Y - Var Y / 2),                      dY = -kappa Y dt + nu dZ

One form of phi covers CEV, (7), and displaced diffusion, (8). Y is an Ornstein-Uhlenbeck process,
so its value at a step's end and its mean over the step are jointly normal. With normals z0 and z1,

    Y at the end = FADE Y + nu END_SHOCK z0
    mean of Y    = MEAN_FADE Y + nu (MEAN_SHOCK z0 + MEAN_EXTRA z1)
"""

from typing import NamedTuple

import numpy as np

from sabrlmm._arrays import BoolArray, FloatArray, IntArray
from sabrlmm.model import Model
from sabrlmm.model.dynamics import Dynamics
from sabrlmm.paths.draws import Single
from sabrlmm.paths.shapes import shape_table
from sabrlmm.paths.time_grid import TimeGrid

# No rate's normal vol exceeds this (2,500 bp). Lognormal vol has no moments to speak of at long
# horizons, and a step's drift must stay small beside its shock.
VOL_CAP = 0.25
# A displaced rate may cross -shift, and is absorbed this far below it. Lower still, long bonds
# would draw their value from paths too rare to be seen.
DISPLACED_FLOOR = 0.10
_USUAL_LINK = 0.95

# Columns of `Steps.by_interval`:
#   BASE, SLOPE, POWER   the local vol, as above
#   FLOOR                the x at which the rate is absorbed
#   GROWTH               as `Steps.growths`
#   CAP, RELATIVE        the vol of x is at most CAP, and at most RELATIVE times (x - FLOOR)
#   NU                   the vol of vol
#   LINK, ROOT           the correlation with the rate before, and sqrt(1 - LINK^2)
BASE, SLOPE, POWER, FLOOR, GROWTH, CAP, RELATIVE, NU, LINK, ROOT = range(10)
COLUMNS = 10
# Stands for no limit, and leaves room for products in single precision.
_UNLIMITED = 1e6
# Columns of `Steps.by_step`: how Y moves, as above, and the square root of the step's length.
FADE, END_SHOCK, MEAN_FADE, MEAN_SHOCK, MEAN_EXTRA, ROOT_TIME = range(6)


class Steps(NamedTuple):
    periods: IntArray  # the grid period of each step
    intervals: IntArray  # the interval between knots of each step
    reaches: IntArray  # step s moves the rates i with periods[s] <= i < reaches[s]
    mains: IntArray  # as a `TimeGrid` has them
    is_side: BoolArray
    by_step: Single
    by_interval: Single  # [interval, rate, column]
    scales: Single  # [step, rate]: the step's deviation of x, at x = 1 and Y = 0
    shapes: Single  # [interval, rate, column of `shape_table`]
    growths: FloatArray  # d(1 + delta L) / dx, relative to today's 1 + delta L
    vol_caps: Single  # VOL_CAP, as a year's deviation of each rate's x


class Coefficients(NamedTuple):
    """The tables of `Steps` that follow from the model, before they are rounded to single."""

    by_step: FloatArray
    by_interval: FloatArray
    scales: FloatArray


def build_steps(
    model: Model, time_grid: TimeGrid, reaches: IntArray, rates: int, is_plain: bool
) -> Steps:
    """Tables for the first `rates` rates.

    If `is_plain`, the shapes are built from a fixed correlation, so that the independent shocks
    stay the same when the model's correlation is bumped.
    """
    exact = step_coefficients(model, model.dynamics, model.forwards[:rates], time_grid)
    knots, used = model.dynamics.knots, len(exact.by_interval)
    intervals, links = time_grid.intervals(knots), np.ascontiguousarray(model.dynamics.links[:used])
    links = np.full_like(links, _USUAL_LINK) if is_plain else links
    return Steps(
        periods=knots.periods[intervals],
        intervals=intervals,
        reaches=reaches,
        mains=time_grid.mains,
        is_side=time_grid.is_side,
        by_step=exact.by_step.astype(np.float32),
        by_interval=exact.by_interval.astype(np.float32),
        scales=exact.scales.astype(np.float32),
        shapes=shape_table(links, knots.periods[:used], model.grid.times).astype(np.float32),
        growths=exact.by_interval[0, :, GROWTH].copy(),
        vol_caps=(VOL_CAP / (model.forwards[:rates] + model.shift)).astype(np.float32),
    )


def step_coefficients(
    model: Model, dynamics: Dynamics, forwards: FloatArray, time_grid: TimeGrid
) -> Coefficients:
    """`model` gives the grid, the shift and the kind of local vol. `dynamics` and `forwards`
    replace its own, so that Greeks can bump them.
    """
    grid, knots, intervals = model.grid, dynamics.knots, time_grid.intervals(dynamics.knots)
    used = intervals.max(initial=0) + 1
    rates = len(forwards)
    accruals, shifted = grid.periods[:rates], forwards + model.shift
    growths = accruals * shifted / (1.0 + accruals * forwards)
    skew, nu = dynamics.skew[:used, :rates], dynamics.vol_of_vol[:used, :rates]

    table = np.zeros((used, rates, COLUMNS))
    # Whatever the shift, 1 + delta L stays above a half.
    lowest = (model.shift - 0.5 / accruals) / shifted
    if model.local_vol == "cev":
        table[..., SLOPE], table[..., POWER] = 1.0, skew
        table[..., FLOOR] = np.maximum(lowest, 0.0)
    else:
        table[..., BASE], table[..., SLOPE], table[..., POWER] = 1.0 - skew, skew, 1.0
        vanishing = 1.0 - 1.0 / np.maximum(skew, 1e-9)
        table[..., FLOOR] = np.maximum(vanishing, np.maximum(lowest, -DISPLACED_FLOOR / shifted))
    links = dynamics.links[:used, :rates].copy()
    # The chain of correlations begins at the accruing rate.
    links[np.arange(rates) <= knots.periods[:used, None]] = 0.0
    table[..., LINK], table[..., ROOT] = links, np.sqrt(1.0 - links**2)
    table[..., NU], table[..., GROWTH] = nu, growths
    table[..., CAP], table[..., RELATIVE] = VOL_CAP / shifted, _UNLIMITED
    if dynamics.vol_ceiling is not None:
        vol = np.maximum(dynamics.vol[:used, :rates], 1e-12)
        ceiling = dynamics.vol_ceiling * vol / shifted
        table[..., CAP] = np.minimum(table[..., CAP], ceiling)
        table[..., RELATIVE] = ceiling / np.minimum(1.0 - table[..., FLOOR], 1.0)

    lengths = time_grid.ends - time_grid.starts
    by_step, offsets = vol_steps(time_grid, nu[intervals], dynamics.vol_mean_reversion)
    scales = dynamics.vol[intervals, :rates] / shifted * np.sqrt(lengths)[:, None] * np.exp(offsets)
    return Coefficients(np.column_stack((by_step, np.sqrt(lengths))), table, scales)


def vol_steps(time_grid: TimeGrid, nu: FloatArray, kappa: float) -> tuple[FloatArray, FloatArray]:
    """The columns FADE to MEAN_EXTRA of each step, and offsets `[step, rate]`.

    A step's vol factor is exp(mean of Y + offset). The offset matches its mean square to that of
    a(t), with the log of the latter averaged over the step.
    """
    lengths = time_grid.ends - time_grid.starts
    # Integrals over the step are taken by quadrature, which holds as kappa goes to 0.
    nodes, weights = np.polynomial.legendre.leggauss(8)
    ages, weights = np.outer(lengths, (nodes + 1.0) / 2.0), weights / 2.0
    faded = np.exp(-kappa * ages)
    summed = -np.expm1(-kappa * ages) / kappa if kappa > 0.0 else ages
    mean_fade, mean_square_fade = faded @ weights, faded**2 @ weights
    end_variance, mean_variance = lengths * mean_square_fade, summed**2 @ weights / lengths
    mean_shock = (faded * summed) @ weights / np.sqrt(end_variance)
    fade = np.exp(-kappa * lengths)

    # The variance of Y as each main step begins.
    mains = np.flatnonzero(~time_grid.is_side)
    variance = np.zeros_like(nu[mains])
    for number, step in enumerate(mains[:-1]):
        gained = end_variance[step] * nu[step] ** 2
        variance[number + 1] = fade[step] ** 2 * variance[number] + gained
    variance = variance[time_grid.mains]
    fresh = 0.5 * (summed * (1.0 + faded) / 2.0) @ weights - mean_variance
    offsets = variance * (0.5 * mean_square_fade - mean_fade**2)[:, None] + nu**2 * fresh[:, None]
    extra = np.sqrt(np.maximum(mean_variance - mean_shock**2, 0.0))
    return np.column_stack((fade, np.sqrt(end_variance), mean_fade, mean_shock, extra)), offsets
