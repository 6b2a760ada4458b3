"""The adjoint of one step of the path kernel: `kernel.advance` and `scheme`, read backwards.

A name that ends in `_bar` is the derivative of the payoff by the value of that name.
"""

import numpy as np

from sabrlmm._jit import inlined, vectorised
from sabrlmm.simulation import kernel, scheme
from sabrlmm.simulation import steps as column
from sabrlmm.simulation._fastmath import exp, f32, greater, lesser, log
from sabrlmm.simulation.draws import LANES, Single
from sabrlmm.simulation.kernel import Y
from sabrlmm.simulation.scheme import ABSORBED, LIFT, REACH, TAIL, TAIL_END, TILT
from sabrlmm.simulation.steps import Steps

# Offsets in a rate's row of sums: one for each column of `Steps.by_interval` but ROOT, and the
# step's log scale. LINK's holds ROOT's effect too.
BASE, SLOPE, POWER, FLOOR, NU, GROWTH, CAP, LINK, LOG_SCALE = (LANES * row for row in range(9))
RATE_SUMS = 9 * LANES
# Offsets in the step's working row. The first four are its results.
FADE_BAR, MEAN_FADE_BAR, VOL_END_BAR, VOL_MEAN_BAR = (LANES * row for row in range(4))
VOL_END, VOL_MEAN, SHOCK_BAR, DRIFT_BAR, LOG_LEVEL, FREE = (LANES * row for row in range(4, 10))
E, ELASTICITY, CURVATURE, W, C, B, BY_MEAN, REGRESSION = (LANES * row for row in range(10, 18))
W_BAR, C_BAR, B_BAR, BY_MEAN_BAR, REGRESSION_BAR = (LANES * row for row in range(18, 23))
E_BAR, ELASTICITY_BAR, CURVATURE_BAR, ROOM_BAR = (LANES * row for row in range(23, 27))
WORK = 27 * LANES


@inlined
def _only(condition: bool, value: float) -> float:
    return value if condition else f32(0.0)


@inlined
def _tail_slope(t: float) -> float:
    high = f32(8 * TAIL[4]) + t * (f32(9 * TAIL[5]) + t * f32(10 * TAIL[6]))
    low = f32(4 * TAIL[0]) + t * (f32(5 * TAIL[1]) + t * (f32(6 * TAIL[2]) + t * f32(7 * TAIL[3])))
    return t * t * t * (low + (t * t) * (t * t) * high)


@vectorised
def _reverse_law(work: Single) -> None:
    """From the adjoints of `scheme.law`'s results, add to those of its arguments."""
    one, half, two = f32(1.0), f32(0.5), f32(2.0)
    for lane in range(LANES):
        w, by_mean, regression_bar = (
            work[W + lane],
            work[BY_MEAN + lane],
            work[REGRESSION_BAR + lane],
        )
        wide = greater(f32(0.1), w)
        t = greater(f32(0.0), one - f32(1.0 / TAIL_END) / wide)
        alive = one - half * (t * t) * (t * t) * (f32(0.25) + f32(0.75) * t)
        mean_bar = -(work[BY_MEAN_BAR + lane] + regression_bar * w * alive) * by_mean * by_mean
        t_bar = mean_bar * w * _tail_slope(t)
        t_bar -= regression_bar * w * by_mean * half * t * t * t * (one + f32(3.75) * t)
        w_bar = regression_bar * alive * by_mean + mean_bar * scheme.tail_mean(t)
        work[W_BAR + lane] += w_bar + t_bar * f32(1.0 / TAIL_END) / (wide * wide)
        work[C_BAR + lane] += regression_bar
    for lane in range(LANES):
        e, elasticity, curvature = work[E + lane], work[ELASTICITY + lane], work[CURVATURE + lane]
        w_bar, c_bar, b_bar = work[W_BAR + lane], work[C_BAR + lane], work[B_BAR + lane]
        softness = greater(f32(0.0), one - elasticity)
        root, widened = np.sqrt(softness), e * (one + curvature * e * e)
        straight, nearness = widened * root, (e * softness) * (e * softness)
        square, tilted_bar = nearness * nearness, w_bar - c_bar
        far_bar = w_bar * f32(REACH) + c_bar * f32(LIFT[0])
        straight_bar = tilted_bar * (one + f32(TILT) * nearness) + far_bar * square
        square_bar = far_bar * straight + c_bar * f32(LIFT[1]) * widened
        nearness_bar = tilted_bar * straight * f32(TILT) + two * nearness * square_bar
        widened_bar = c_bar * (one + f32(LIFT[1]) * square) + straight_bar * root
        softness_bar = nearness_bar * two * e * e * softness
        softness_bar += straight_bar * half * widened / greater(f32(1e-9), root)
        e_bar = nearness_bar * two * e * softness * softness
        e_bar += widened_bar * (one + f32(3.0) * curvature * e * e)
        work[E_BAR + lane] += e_bar + b_bar * e * greater(f32(0.0), elasticity - one)
        work[ELASTICITY_BAR + lane] += -softness_bar if elasticity < one else b_bar * half * e * e
        work[CURVATURE_BAR + lane] = widened_bar * e * e * e


@vectorised
def reverse_rate(
    steps: Steps,
    step: int,
    i: int,
    state: Single,
    before: Single,
    after: Single,
    bar: Single,
    work: Single,
    sums: Single,
) -> None:
    """Take rate i's adjoint `bar` back over the step, and add to the rate's `sums`.

    `state` is its row as the step began. `before` and `after` hold the shock and the drift as the
    rate received them and as it passed them on.
    """
    period = steps.periods[step]
    row = steps.by_interval[steps.intervals[step], i]
    base, slope, power = row[column.BASE], row[column.SLOPE], row[column.POWER]
    floor, nu, growth = row[column.FLOOR], row[column.NU], row[column.GROWTH]
    scale, cap = steps.scales[step, i], row[column.CAP] * steps.by_step[step, column.ROOT_TIME]
    fade, mean_fade = steps.by_step[step, column.FADE], steps.by_step[step, column.MEAN_FADE]
    one, half, two = f32(1.0), f32(0.5), f32(2.0)
    bending = f32(0.25) * power * (power - one)
    exposed = one if i > period else f32(0.0)
    link, by_cap = row[column.LINK], one / row[column.CAP]
    rooted = link / (row[column.ROOT] * row[column.ROOT]) if row[column.ROOT] > 0 else f32(0.0)

    for lane in range(LANES):
        log_level = log(greater(f32(ABSORBED), base + slope * state[lane]))
        log_vol = mean_fade * state[Y + lane] + nu * work[VOL_MEAN + lane]
        work[LOG_LEVEL + lane], work[FREE + lane] = (
            log_level,
            scale * exp(log_vol + power * log_level),
        )
    for lane in range(LANES):
        x = state[lane]
        room = scheme.room_above(x, floor)
        ratio = slope * room / greater(f32(ABSORBED), base + slope * x)
        deviation = lesser(cap, work[FREE + lane])
        e = deviation / greater(room, deviation * scheme.room_needed(power * ratio) + f32(1e-30))
        work[E + lane], work[ELASTICITY + lane] = e, power * ratio
        work[CURVATURE + lane] = bending * ratio * ratio
        w, c, b, by_mean, regression = scheme.law(e, power * ratio, bending * ratio * ratio)
        work[W + lane], work[C + lane], work[B + lane] = w, c, b
        work[BY_MEAN + lane], work[REGRESSION + lane] = by_mean, regression

    for lane in range(LANES):
        w, c, b, by_mean = work[W + lane], work[C + lane], work[B + lane], work[BY_MEAN + lane]
        z = after[kernel.SHOCK + lane] + after[kernel.DRIFT + lane]
        u, tilt = z - c, exp(c * (z - half * c))
        bent = greater(f32(0.0), one - b + u * (w + b * u))
        factor_bar = bar[lane] * scheme.room_above(state[lane], floor)
        bent_bar = _only(bent > 0, factor_bar * by_mean * tilt)
        log_bar, u_bar = bent_bar * bent, bent_bar * (w + two * b * u)
        work[W_BAR + lane], work[B_BAR + lane] = bent_bar * u, bent_bar * (u * u - one)
        work[C_BAR + lane], work[BY_MEAN_BAR + lane] = log_bar * u - u_bar, factor_bar * bent * tilt
        work[ROOM_BAR + lane] = bar[lane] * (bent * by_mean * tilt - one)
        work[SHOCK_BAR + lane] += u_bar + log_bar * c
        work[DRIFT_BAR + lane] += u_bar + log_bar * c
    for lane in range(LANES):
        x, e, elasticity = state[lane], work[E + lane], work[ELASTICITY + lane]
        room, by_bond = scheme.room_above(x, floor), one / (one + growth * (x - one))
        per_regression = exposed * growth * room * by_bond
        bond_vol = per_regression * work[REGRESSION + lane]
        bend = lesser(half, greater(-half, elasticity * e))
        shock, earlier_shock = after[kernel.SHOCK + lane], before[kernel.SHOCK + lane]
        earlier_drift, drift_bar = before[kernel.DRIFT + lane], work[DRIFT_BAR + lane]
        moved = shock + link * earlier_drift
        moved_bar = drift_bar * bond_vol * half * (bend - bond_vol)
        bond_vol_bar = drift_bar * (one + (half * bend - bond_vol) * moved)
        bend_bar = _only(abs(bend) < half, drift_bar * bond_vol * half * moved)
        shock_bar, linked_bar = work[SHOCK_BAR + lane] + moved_bar, drift_bar + moved_bar
        by_link = earlier_shock - rooted * (shock - link * earlier_shock)
        sums[LINK + lane] += shock_bar * by_link + linked_bar * earlier_drift
        work[SHOCK_BAR + lane], work[DRIFT_BAR + lane] = link * shock_bar, link * linked_bar
        work[E_BAR + lane], work[ELASTICITY_BAR + lane] = bend_bar * elasticity, bend_bar * e
        work[REGRESSION_BAR + lane] = bond_vol_bar * per_regression
        size_bar = bond_vol_bar * exposed * work[REGRESSION + lane] * by_bond
        work[ROOM_BAR + lane] += size_bar * growth
        sums[GROWTH + lane] += size_bar * room * by_bond
        bar[lane] -= bond_vol_bar * bond_vol * growth * by_bond

    _reverse_law(work)

    for lane in range(LANES):
        x, e, free = state[lane], work[E + lane], work[FREE + lane]
        room, raw_level = scheme.room_above(x, floor), base + slope * x
        by_level = one / greater(f32(ABSORBED), raw_level)
        ratio, elasticity = slope * room * by_level, work[ELASTICITY + lane]
        needed, log_e_bar = scheme.room_needed(elasticity), work[E_BAR + lane] * e
        # A step that its room cannot resolve has e = 1 / needed, whatever its deviation.
        resolved = room > lesser(cap, free) * needed + f32(1e-30)
        steep = f32(1 / scheme.STEEPEST) if elasticity > one else f32(-1 / scheme.NEAREST)
        elasticity_bar = work[ELASTICITY_BAR + lane]
        elasticity_bar -= _only(
            (not resolved) & (needed > f32(1 / scheme.WIDEST)), log_e_bar * steep * e
        )
        log_free_bar = _only(resolved & (free < cap), log_e_bar)
        sums[CAP + lane] += _only(resolved & (free >= cap), log_e_bar) * by_cap
        curvature_bar = work[CURVATURE_BAR + lane] * ratio
        ratio_bar = elasticity_bar * power + two * curvature_bar * bending
        room_bar = work[ROOM_BAR + lane] + ratio_bar * slope * by_level
        room_bar -= _only(resolved, log_e_bar / greater(f32(1e-30), room))
        room_bar = _only(room > 0, room_bar)
        level_bar = (log_free_bar * power - ratio_bar * ratio) * by_level
        level_bar = _only(raw_level > f32(ABSORBED), level_bar)
        bar[lane] += room_bar + level_bar * slope
        sums[BASE + lane] += level_bar
        sums[SLOPE + lane] += level_bar * x + ratio_bar * room * by_level
        sums[FLOOR + lane] -= room_bar
        by_power = elasticity_bar + curvature_bar * (half * power - f32(0.25))
        sums[POWER + lane] += by_power * ratio + log_free_bar * work[LOG_LEVEL + lane]
        sums[LOG_SCALE + lane] = log_free_bar
    for lane in range(LANES):
        y, y_bar, log_vol_bar = state[Y + lane], bar[Y + lane], sums[LOG_SCALE + lane]
        sums[NU + lane] += log_vol_bar * work[VOL_MEAN + lane] + y_bar * work[VOL_END + lane]
        work[FADE_BAR + lane] += y_bar * y
        work[MEAN_FADE_BAR + lane] += log_vol_bar * y
        work[VOL_END_BAR + lane] += y_bar * nu
        work[VOL_MEAN_BAR + lane] += log_vol_bar * nu
        bar[Y + lane] = y_bar * fade + log_vol_bar * mean_fade
