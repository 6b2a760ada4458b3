"""One time step of every live rate, with a block of paths in the vector lanes.

A step costs O(N) at full rank. The drift enters as a shift of each rate's shock (Girsanov), taken
at mid-step, and like the correlated shock it is carried from each rate to the next. Lanes are
passed over in several short loops, as one long one would wait on its own results.
"""

from sabrlmm._jit import inlined, uncounted
from sabrlmm.paths import steps as column
from sabrlmm.paths._fastmath import exp, f32, greater, lesser, log
from sabrlmm.paths.draws import LANES, Single
from sabrlmm.paths.scheme import (
    ABSORBED,
    distance_above,
    distance_needed,
    factor_coefficients,
    growth_factor,
    survival,
    tail_mean,
    tail_reach,
)
from sabrlmm.paths.steps import Steps

# A rate's row of state holds x = X / X(0) for each lane, and then Y.
Y = LANES
# Offsets within the row that is carried from rate to rate. It is one array, so that the compiler
# can see that its parts do not overlap.
SHOCK, DRIFT, VOL_END, VOL_MEAN, EXCESS = (LANES * row for row in range(5))
_E, _W, _C, _B, _TAIL, _BY_MEAN, _BEND, _BOND_VOL = (LANES * row for row in range(5, 13))
CARRIED = 13 * LANES


@inlined
def _limit(
    carried: Single,
    lane: int,
    distance: float,
    elasticity: float,
    limits: tuple[float, float, float],
) -> None:
    """Turn the free deviation of x into e, the step's deviation as a share of the room."""
    cap, least_needed, vol_cap = limits
    needed = greater(least_needed, distance_needed(elasticity))
    deviation = lesser(cap, carried[_E + lane])
    excess = lesser(distance - vol_cap * needed, deviation - vol_cap)
    # A sum, since a maximum compiles to a masked store, which is slow on some processors.
    carried[EXCESS + lane] += greater(f32(0.0), excess)
    carried[_E + lane] = deviation / greater(distance, deviation * needed + f32(1e-30))


@inlined
def _fill_coefficients(carried: Single, lane: int, elasticity: float, curvature: float) -> None:
    e = carried[_E + lane]
    carried[_W + lane], carried[_C + lane], carried[_B + lane] = factor_coefficients(
        e, elasticity, curvature
    )
    carried[_TAIL + lane] = tail_reach(carried[_W + lane])
    carried[_BEND + lane] = lesser(f32(0.5), greater(f32(-0.5), elasticity * e))


@uncounted
def advance(
    steps: Steps, step: int, state: Single, shocks: Single, carried: Single, trace: Single
) -> None:
    """If `trace` has rows, the second half of row i receives the shock and drift passed on by i."""
    period, interval = steps.periods[step], steps.intervals[step]
    root_time = steps.by_step[step, column.ROOT_TIME]
    fade, mean_fade = steps.by_step[step, column.FADE], steps.by_step[step, column.MEAN_FADE]
    one, half, table = f32(1.0), f32(0.5), steps.by_interval[interval]
    for lane in range(2 * LANES):
        carried[SHOCK + lane] = 0.0
    for i in range(period, steps.reaches[step]):
        base, slope, power = table[i, column.BASE], table[i, column.SLOPE], table[i, column.POWER]
        floor, nu, growth = table[i, column.FLOOR], table[i, column.NU], table[i, column.GROWTH]
        rate, scale = state[i], steps.scales[step, i]
        for lane in range(LANES):
            y, level = rate[Y + lane], greater(f32(ABSORBED), base + slope * rate[lane])
            carried[_E + lane] = mean_fade * y + nu * carried[VOL_MEAN + lane] + power * log(level)
            rate[Y + lane] = fade * y + nu * carried[VOL_END + lane]
        for lane in range(LANES):
            carried[_E + lane] = scale * exp(carried[_E + lane])

        limits = (
            table[i, column.CAP] * root_time,
            one / (table[i, column.RELATIVE] * root_time),
            steps.vol_caps[i] * root_time * f32(0.9999),
        )
        curvature = f32(0.25) * power * (power - one)
        if base == 0.0 and floor == 0.0:
            # A pure power has the same elasticity on every path, which saves most of the work.
            for lane in range(LANES):
                _limit(carried, lane, distance_above(rate[lane], floor), power, limits)
            for lane in range(LANES):
                _fill_coefficients(carried, lane, power, curvature)
        else:
            for lane in range(LANES):
                distance = distance_above(rate[lane], floor)
                ratio = slope * distance / greater(f32(ABSORBED), base + slope * rate[lane])
                carried[_BOND_VOL + lane] = ratio
                _limit(carried, lane, distance, power * ratio, limits)
            for lane in range(LANES):
                ratio = carried[_BOND_VOL + lane]
                _fill_coefficients(carried, lane, power * ratio, curvature * ratio * ratio)

        for lane in range(LANES):
            mean = one + carried[_W + lane] * tail_mean(carried[_TAIL + lane])
            carried[_BY_MEAN + lane] = one / mean
        # The accruing rate is a martingale under this period's numeraire, and moves no other.
        drift_weight = growth if i > period else f32(0.0)
        for lane in range(LANES):
            x, straight = rate[lane], carried[_W + lane] * carried[_BY_MEAN + lane]
            regression = carried[_C + lane] + straight * survival(carried[_TAIL + lane])
            per_regression = drift_weight * distance_above(x, floor) / (one + growth * (x - one))
            carried[_BOND_VOL + lane] = per_regression * regression

        link, root, draws = table[i, column.LINK], table[i, column.ROOT], shocks[i - period]
        for lane in range(LANES):
            bond_vol = carried[_BOND_VOL + lane]
            shock = link * carried[SHOCK + lane] + root * draws[lane]
            drift = link * carried[DRIFT + lane]
            drift += bond_vol * (one + half * (carried[_BEND + lane] - bond_vol) * (shock + drift))
            carried[SHOCK + lane], carried[DRIFT + lane] = shock, drift
        for lane in range(LANES):
            z = carried[SHOCK + lane] + carried[DRIFT + lane]
            w, c, b = carried[_W + lane], carried[_C + lane], carried[_B + lane]
            factor = growth_factor(z, w, c, b, carried[_BY_MEAN + lane])
            rate[lane] += distance_above(rate[lane], floor) * (factor - one)
        for lane in range(2 * LANES if len(trace) else 0):
            trace[i, 2 * LANES + lane] = carried[SHOCK + lane]
