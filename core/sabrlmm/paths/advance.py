"""One time step of every live rate, for a block of paths: the paper's (5), in the spot measure.

A rate's state is x = X / X(0), with X = L + shift, and Y, the random part of its log vol. Over a
step, with i running up from the rate that is accruing,

    S_i = link_i S_(i-1) + sqrt(1 - link_i^2) eps_i         the correlated shock
    D_i = link_i D_(i-1) + v_i (1 + mid-step correction)    the drift, in units of the shock
    x_i <- floor + (x_i - floor) factor(S_i + D_i)          with the factor of `scheme`

Here eps are independent normals, link_i is the correlation of rate i with rate i - 1, and v_i is
the step's standard deviation of log(1 + delta_i L_i), the "bond vol". Any correlation is a product
of links, as the paper's (6) is, so D_i is the usual LMM sum of rho_ij v_j over j <= i. A step
therefore costs O(N) at full rank. The drift enters as a shift of the shock (Girsanov), so it cannot
push a rate through its floor.

The spot measure's sum includes the rate itself and leaves out the accruing rate, whose v is 0 here.

A *lane* is one path of the block. Lanes are passed over in several short loops, as one long one
would wait on its own results. The adjoint of this step is in `risk._step_partials`.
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
# Offsets of the rows of `carried`. It is one array, so that the compiler can see that they do not
# overlap. These rows are carried from rate to rate:
#   SHOCK, DRIFT        S and D of the last rate moved
#   VOL_END, VOL_MEAN   the shocks to Y at the step's end and to its mean over the step, for nu = 1
#   EXCESS              above 0 once the vol cap has acted on the path
SHOCK, DRIFT, VOL_END, VOL_MEAN, EXCESS = (LANES * row for row in range(5))
# These are scratch for the rate in hand:
#   _LOG_VOL            the log of the stochastic vol times the local vol
#   _DEVIATION          the step's standard deviation of x, before any limit
#   _RATIO              the elasticity over the power, where that is not 1
#   _E                  e: the deviation, within its limits, over the distance to the floor
#   _W, _C, _B          the coefficients of the scheme's factor
#   _TAIL               the t of `tail_reach`
#   _INVERSE_MEAN       1 / the factor's mean
#   _BEND               elasticity * e, within +-1/2: how the log of the vol moves with the shock
#   _BOND_VOL           v
_LOG_VOL, _DEVIATION, _RATIO = (LANES * row for row in range(5, 8))
_E, _W, _C, _B, _TAIL, _INVERSE_MEAN, _BEND, _BOND_VOL = (LANES * row for row in range(8, 16))
CARRIED = 16 * LANES


@inlined
def _limit(
    carried: Single,
    lane: int,
    distance: float,
    elasticity: float,
    limits: tuple[float, float, float],
) -> None:
    """Cap the deviation of x, and turn it into e, its ratio to the distance to the floor."""
    cap, least_needed, vol_cap = limits
    needed = greater(least_needed, distance_needed(elasticity))
    deviation = lesser(cap, carried[_DEVIATION + lane])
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
    """Move `state[rate]` in place, given the independent `shocks` of the live rates.

    If `trace` has rows, the second half of its row i receives S_i and D_i, for the adjoint.
    """
    period, interval = steps.periods[step], steps.intervals[step]
    root_time = steps.by_step[step, column.ROOT_TIME]
    fade, mean_fade = steps.by_step[step, column.FADE], steps.by_step[step, column.MEAN_FADE]
    one, half, table = f32(1.0), f32(0.5), steps.by_interval[interval]
    for lane in range(2 * LANES):  # SHOCK, and the DRIFT row beside it
        carried[SHOCK + lane] = 0.0
    for i in range(period, steps.reaches[step]):
        base, slope, power = table[i, column.BASE], table[i, column.SLOPE], table[i, column.POWER]
        floor, nu, growth = table[i, column.FLOOR], table[i, column.NU], table[i, column.GROWTH]
        rate, scale = state[i], steps.scales[step, i]
        # a) Step Y, and find the deviation of x from Y's mean over the step and the local vol.
        for lane in range(LANES):
            y, level = rate[Y + lane], greater(f32(ABSORBED), base + slope * rate[lane])
            carried[_LOG_VOL + lane] = (
                mean_fade * y + nu * carried[VOL_MEAN + lane] + power * log(level)
            )
            rate[Y + lane] = fade * y + nu * carried[VOL_END + lane]
        for lane in range(LANES):
            carried[_DEVIATION + lane] = scale * exp(carried[_LOG_VOL + lane])

        # b) Apply the vol's limits, and find the coefficients of the factor.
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
                carried[_RATIO + lane] = ratio
                _limit(carried, lane, distance, power * ratio, limits)
            for lane in range(LANES):
                ratio = carried[_RATIO + lane]
                _fill_coefficients(carried, lane, power * ratio, curvature * ratio * ratio)

        # c) The factor's mean, by which it is divided.
        for lane in range(LANES):
            mean = one + carried[_W + lane] * tail_mean(carried[_TAIL + lane])
            carried[_INVERSE_MEAN + lane] = one / mean
        # d) The bond vol, from E[factor z], the factor's regression on its shock. The accruing
        # rate is a martingale under this period's numeraire, and adds to no drift.
        drift_weight = growth if i > period else f32(0.0)
        for lane in range(LANES):
            x, straight = rate[lane], carried[_W + lane] * carried[_INVERSE_MEAN + lane]
            regression = carried[_C + lane] + straight * survival(carried[_TAIL + lane])
            per_regression = drift_weight * distance_above(x, floor) / (one + growth * (x - one))
            carried[_BOND_VOL + lane] = per_regression * regression

        # e) Pass on the shock and the drift. The log of the bond vol moves by (bend - bond vol) for
        # each unit of shock, and half of that move takes it to mid-step.
        link, root, draws = table[i, column.LINK], table[i, column.ROOT], shocks[i - period]
        for lane in range(LANES):
            bond_vol = carried[_BOND_VOL + lane]
            shock = link * carried[SHOCK + lane] + root * draws[lane]
            drift = link * carried[DRIFT + lane]
            drift += bond_vol * (one + half * (carried[_BEND + lane] - bond_vol) * (shock + drift))
            carried[SHOCK + lane], carried[DRIFT + lane] = shock, drift
        # f) Move the rate.
        for lane in range(LANES):
            z = carried[SHOCK + lane] + carried[DRIFT + lane]
            w, c, b = carried[_W + lane], carried[_C + lane], carried[_B + lane]
            factor = growth_factor(z, w, c, b, carried[_INVERSE_MEAN + lane])
            rate[lane] += distance_above(rate[lane], floor) * (factor - one)
        for lane in range(2 * LANES if len(trace) else 0):
            trace[i, 2 * LANES + lane] = carried[SHOCK + lane]
