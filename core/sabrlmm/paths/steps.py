"""The time steps of a simulation, and the model's coefficients for each."""

from typing import NamedTuple

import numpy as np

from sabrlmm._arrays import BoolArray, FloatArray, IntArray
from sabrlmm._jit import compiled
from sabrlmm.dates.times import SAME_TIME
from sabrlmm.model import Model
from sabrlmm.model.dynamics import Dynamics, Knots
from sabrlmm.paths.draws import SHAPES, Single

# No rate's normal vol exceeds this (2,500 bp). Lognormal vol has no moments to speak of at long
# horizons, and a step's drift must stay small beside its shock.
VOL_CAP = 0.25
# A displaced rate may cross -shift, and is absorbed this far below it. Lower still, long bonds
# would draw their value from paths too rare to be seen.
DISPLACED_FLOOR = 0.10
# Steps a year: one number, or a table of them by the time up to which they hold.
Pace = float | tuple[tuple[float, int], ...]
# A step's error counts in proportion to its share of the time to expiry, and short expiries have
# the steepest smiles.
DEFAULT_STEPS = ((1.0, 24), (2.0, 16), (5.0, 8), (np.inf, 4))
# A callable trade of this many years or more has little of its value in any short expiry.
LONG_LIFE, LONG_STEPS = 8.0, ((5.0, 4), (np.inf, 2))
# For measuring a change, from which the steps' error cancels.
ROUGH_STEPS = ((1.0, 8), (2.0, 4), (5.0, 2), (np.inf, 1))
# A model with knots between its dates follows short expiries, and takes at least this many steps
# to its first knot, and steps in proportion after it.
_FIRST_STEPS = 4

# Columns of `Steps.by_interval`. With x = X / X(0), local vol is (BASE + SLOPE x) ** POWER.
# A year's deviation of x is at most CAP, and at most RELATIVE times the room above FLOOR.
BASE, SLOPE, POWER, FLOOR, GROWTH, CAP, RELATIVE, NU, LINK, ROOT = range(10)
COLUMNS = 10
# Stands for no limit, and leaves room for products in single precision.
_UNLIMITED = 1e6
# Columns of `Steps.by_step`: how Y moves, to its end and on average; and the bank's bond.
FADE, END_SHOCK, MEAN_FADE, MEAN_SHOCK, MEAN_EXTRA, ROOT_TIME, BANK_SHARE = range(7)


class Steps(NamedTuple):
    periods: IntArray  # the grid period of each step
    intervals: IntArray  # the interval between knots of each step
    first_rates: IntArray  # by period: its own rate where that is needed, or else the next
    by_step: Single
    by_interval: Single  # [interval, rate, column]
    scales: Single  # [step, rate]: the step's deviation of x, at x = 1 and Y = 0
    shapes: Single  # [interval, rate, shape]
    growths: FloatArray  # d(1 + delta L) / dx, relative to today's 1 + delta L
    vol_caps: Single  # VOL_CAP, as a year's deviation of each rate's x


def step_times(knots: Knots, events: FloatArray, pace: Pace) -> FloatArray:
    """Today, every event, the knots before the last event, and equal steps between them."""
    inner = knots.times[:-1][knots.times[:-1] < events.max(initial=0.0) + SAME_TIME]
    apart = np.abs(events[:, None] - inner).min(axis=1) >= SAME_TIME
    marks = np.union1d(inner, events[apart])
    marks = marks[np.append(True, np.diff(marks) >= SAME_TIME)]
    starts, lengths = marks[:-1], np.diff(marks)
    if isinstance(pace, tuple):
        ends, counts = np.array(pace).T
        density = counts[np.searchsorted(ends, starts + 0.05)]
        if len(knots) > knots.grid.size and pace is not LONG_STEPS:
            density = np.maximum(
                density, _FIRST_STEPS / np.maximum(starts + lengths, knots.times[1])
            )
    else:
        density = np.full(len(starts), pace)
    # The margin keeps a period that a roll made a few days longer from gaining a step.
    pieces = np.maximum(np.ceil(0.97 * lengths * density), 1).astype(int)
    owner = np.repeat(np.arange(len(starts)), pieces)
    place = np.arange(len(owner)) - (np.cumsum(pieces) - pieces)[owner]
    return np.append(starts[owner] + lengths[owner] * place / pieces[owner], marks[-1])


def long_steps(horizon: float) -> float:
    """Steps a year for exercise rules and Greeks, which need many paths more than short steps.

    They are a year long, or short enough for about eight to reach the `horizon`.
    """
    return float(2.0 ** np.ceil(np.log2(np.clip(6.0 / max(horizon, 1e-9), 1.0, 256.0))))


def step_intervals(knots: Knots, times: FloatArray) -> IntArray:
    return np.searchsorted(knots.times[1:-1], times[:-1] + SAME_TIME / 2)


class Coefficients(NamedTuple):
    """The tables of `Steps` that follow from the model, before they are rounded to single."""

    by_step: FloatArray
    by_interval: FloatArray
    scales: FloatArray


def build_steps(model: Model, times: FloatArray, rates: int, accruing: BoolArray) -> Steps:
    """Tables for the first `rates` rates. `accruing` marks the periods that need their own rate."""
    first_rates = np.arange(len(accruing)) + ~accruing
    exact = step_coefficients(model, model.dynamics, model.forwards[:rates], times, first_rates)
    knots = model.dynamics.knots
    intervals, links = step_intervals(knots, times), exact.by_interval[..., LINK].copy()
    return Steps(
        periods=knots.periods[intervals],
        intervals=intervals,
        first_rates=first_rates,
        by_step=exact.by_step.astype(np.float32),
        by_interval=exact.by_interval.astype(np.float32),
        scales=exact.scales.astype(np.float32),
        shapes=_shapes(links, first_rates[knots.periods[: len(links)]]).astype(np.float32),
        growths=exact.by_interval[0, :, GROWTH].copy(),
        vol_caps=(VOL_CAP / (model.forwards[:rates] + model.shift)).astype(np.float32),
    )


def step_coefficients(
    model: Model, dynamics: Dynamics, forwards: FloatArray, times: FloatArray, first_rates: IntArray
) -> Coefficients:
    """`model` gives the settings. `dynamics` and the first `forwards` stand in for its own."""
    grid, knots, intervals = model.grid, dynamics.knots, step_intervals(dynamics.knots, times)
    periods, used = knots.periods[intervals], intervals.max(initial=0) + 1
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
    links[np.arange(rates) <= first_rates[knots.periods[:used], None]] = 0.0
    table[..., LINK], table[..., ROOT] = links, np.sqrt(1.0 - links**2)
    table[..., NU], table[..., GROWTH] = nu, growths
    table[..., CAP], table[..., RELATIVE] = VOL_CAP / shifted, _UNLIMITED
    if dynamics.vol_ceiling is not None:
        vol = np.maximum(dynamics.vol[:used, :rates], 1e-12)
        ceiling = dynamics.vol_ceiling * vol / shifted
        table[..., CAP] = np.minimum(table[..., CAP], ceiling)
        table[..., RELATIVE] = ceiling / np.minimum(1.0 - table[..., FLOOR], 1.0)

    lengths = np.diff(times)
    by_step, offsets = vol_steps(lengths, nu[intervals], dynamics.vol_mean_reversion)
    # The bank holds the bond whose exposure is the root mean square of the overnight one's.
    before, after = (
        (grid.times[periods + 1] - t) / accruals[periods] for t in (times[:-1], times[1:])
    )
    share = np.copysign(np.sqrt((before**2 + before * after + after**2) / 3.0), before + after)
    scales = dynamics.vol[intervals, :rates] / shifted * np.sqrt(lengths)[:, None] * np.exp(offsets)
    return Coefficients(np.column_stack((by_step, np.sqrt(lengths), share)), table, scales)


def vol_steps(lengths: FloatArray, nu: FloatArray, kappa: float) -> tuple[FloatArray, FloatArray]:
    """The exact joint law of Y at a step's end and of its mean over the step, for nu = 1.

    A step's vol is exp(mean of Y + offset), with offsets `[step, rate]` that give it the mean
    square of a(t).
    """
    nodes, weights = np.polynomial.legendre.leggauss(8)
    ages, weights = np.outer(lengths, (nodes + 1.0) / 2.0), weights / 2.0
    faded = np.exp(-kappa * ages)
    summed = -np.expm1(-kappa * ages) / kappa if kappa > 0.0 else ages
    mean_fade, mean_square_fade = faded @ weights, faded**2 @ weights
    end_variance, mean_variance = lengths * mean_square_fade, summed**2 @ weights / lengths
    mean_shock = (faded * summed) @ weights / np.sqrt(end_variance)
    fade = np.exp(-kappa * lengths)

    variance = np.zeros_like(nu)
    for step in range(1, len(lengths)):
        gained = end_variance[step - 1] * nu[step - 1] ** 2
        variance[step] = fade[step - 1] ** 2 * variance[step - 1] + gained
    fresh = 0.5 * (summed * (1.0 + faded) / 2.0) @ weights - mean_variance
    offsets = variance * (0.5 * mean_square_fade - mean_fade**2)[:, None] + nu**2 * fresh[:, None]
    extra = np.sqrt(np.maximum(mean_variance - mean_shock**2, 0.0))
    return np.column_stack((fade, np.sqrt(end_variance), mean_fade, mean_shock, extra)), offsets


@compiled
def _shapes(links: FloatArray, first_rates: IntArray) -> FloatArray:
    """The directions, among the independent shocks, of the curve's level, slope and bends.

    Cosines are nearly the principal components of an exponential correlation, and cost O(N).
    """
    intervals, rates = links.shape
    shapes = np.zeros((intervals, rates, SHAPES))
    for k in range(intervals):
        first = first_rates[k]
        for m in range(min(SHAPES, rates - first)):
            shape, carry = shapes[k, :, m], 0.0
            for i in range(rates - 1, first - 1, -1):
                carry += np.cos(np.pi * m * (i - first + 0.5) / (rates - first))
                shape[i] = carry * np.sqrt(1.0 - links[k, i] ** 2)
                carry *= links[k, i]
            for other in range(m + 1):
                overlap = 0.0
                for i in range(first, rates):
                    overlap += shape[i] * shapes[k, i, other]
                for i in range(first, rates):
                    if other < m:
                        shape[i] -= overlap * shapes[k, i, other]
                    else:  # one factor has one shape, and the others vanish
                        shape[i] = shape[i] / np.sqrt(overlap) if overlap > 1e-12 else 0.0
    return shapes
