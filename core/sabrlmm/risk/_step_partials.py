"""The partial derivatives of one rate's step: `paths.advance` and `paths.scheme`, differentiated.

In the notation of those modules, a step gives rate i a new value, and a drift to pass on:

    x' = x + distance (factor(z; w, c, b) - 1),      z = S_i + D
    D  = link D_(i-1) + v (1 + (bend - v) m / 2),    m = S_i + link D_(i-1)

Neither depends on any trade, so their derivatives are worked out once and serve every trade's
reverse sweep. Those of x' are taken with z held, and those of D with m held; `_reverse_paths` adds
what passes through z and m. The chain rule runs from the outputs inwards:

    (x', D) <- (w, c, b, distance) <- (e, elasticity, curvature) <- (x, skew, today's forward)

`by_a` is a derivative with respect to a, and `a_move` is the derivative of a along the direction in
hand. A cap or a floor is differentiated on the branch that the path took.
"""

from typing import NamedTuple

import numpy as np

from sabrlmm._jit import inlined, uncounted
from sabrlmm.paths import scheme, steps as column
from sabrlmm.paths._fastmath import exp, f32, greater, lesser, log
from sabrlmm.paths.draws import LANES, Single
from sabrlmm.paths.scheme import ABSORBED, LIFT, REACH, TAIL, TILT
from sabrlmm.paths.steps import Steps

# Offsets in a row of `Record.rates`.
_Y, _SHOCK, _DRIFT = LANES, 2 * LANES, 3 * LANES

# Offsets of the rows of `work`. The first come in pairs: the derivative of x' is at the offset, and
# that of the drift at the offset + OF_DRIFT. They are with respect to:
#   BY_SHOCK              z for x', and m for the drift
#   BY_X, BY_E            x as the step began, and log e
#   BY_SKEW, BY_FORWARD   the model's skew, and today's forward rate
#   _BY_DISTANCE, ...     the intermediate values of those names
#   _ALONG                the direction that `_along` has in hand
OF_DRIFT = LANES
BY_SHOCK, BY_X, BY_E, BY_SKEW, BY_FORWARD = (2 * LANES * row for row in range(5))
_BY_DISTANCE, _BY_ELASTICITY, _BY_CURVATURE, _BY_W, _BY_C, _ALONG = (
    2 * LANES * row for row in range(5, 11)
)
# Single rows that the reverse sweep reads:
#   FREE                  d log e / d log(uncapped vol): 1, or 0 where a limit binds
#   LIMITED               d log e / d log g, through the limits, which a vol ceiling ties to g
#   LINKED_SHOCK          d S_i / d link
#   LINKED_DRIFT          D_(i-1), which the link multiplies
#   VOL_END, VOL_MEAN     the vol's shocks, as in `advance`
#   VOL_BY_KAPPA          d (mean of Y over the step) / d kappa
#   Y_BY_KAPPA            d (Y at the step's end) / d kappa
FREE, LIMITED, LINKED_SHOCK, LINKED_DRIFT = (LANES * row for row in range(22, 26))
VOL_END, VOL_MEAN, VOL_BY_KAPPA, Y_BY_KAPPA = (LANES * row for row in range(26, 30))
# Scratch rows. _E, _W, _C, _B, _TAIL and _INVERSE_MEAN are as in `advance`.
#   _CAPPED, _RELATIVE    1 where the limit CAP, or RELATIVE, sets e
#   _STEEP                d log e / d elasticity, where the scheme's own limit sets e
#   _LOG_LEVEL            the log of the level, BASE + SLOPE x
#   _INVERSE_LEVEL        the reciprocal of the level
#   _DISTANCE             the distance to the floor
#   _INVERSE_DISTANCE     its reciprocal, or 0 where e does not depend on it
#   _RATIO                SLOPE distance / level, which is the elasticity over the power
#   _MEAN_SLOPE           d log(mean) / d w
#   _X_BY_B               d x' / d b
#   _DRIFT_BY_BEND        d D / d bend
#   _DRIFT_BY_GROWTH      d D / d GROWTH
#   _TILT                 exp(c z - c^2 / 2) / mean
#   _REGRESSION           the regression of the factor on z
_CAPPED, _RELATIVE, _STEEP, _LOG_LEVEL, _INVERSE_LEVEL, _DISTANCE = (
    LANES * row for row in range(30, 36)
)
_RATIO, _E, _W, _C, _B, _TAIL, _INVERSE_MEAN, _MEAN_SLOPE = (LANES * row for row in range(36, 44))
_X_BY_B, _DRIFT_BY_BEND, _DRIFT_BY_GROWTH, _INVERSE_DISTANCE, _TILT, _REGRESSION = (
    LANES * row for row in range(44, 50)
)
WORK = 50 * LANES


class Tangents(NamedTuple):
    """Derivatives of the kernel's tables, and for CAP and RELATIVE of their logs."""

    by_vol: Single  # as `Steps.by_interval`, by log g
    by_skew: Single
    by_forward: Single  # each rate's columns, by its own value today
    by_kappa: Single  # as `Steps.by_step`


@inlined
def _only(condition: bool, value: float) -> float:
    return value if condition else f32(0.0)


@inlined
def _tail_slope(t: float) -> float:
    """The derivative of `scheme.tail_mean`."""
    high = f32(8 * TAIL[4]) + t * (f32(9 * TAIL[5]) + t * f32(10 * TAIL[6]))
    low = f32(4 * TAIL[0]) + t * (f32(5 * TAIL[1]) + t * (f32(6 * TAIL[2]) + t * f32(7 * TAIL[3])))
    return t * t * t * (low + (t * t) * (t * t) * high)


@inlined
def _is_pure(row: Single) -> bool:
    """Whether local vol is a pure power of the distance to the floor. _RATIO is then 1 on every
    path, and a loop that is given that constant has far less to do.
    """
    return bool(row[column.BASE] == 0.0 and row[column.FLOOR] == 0.0)


@inlined
def _limit(work: Single, lane: int, elasticity: float, cap: float, least_needed: float) -> None:
    """As `advance._limit`, and also note which limit binds."""
    one, free, distance = f32(1.0), work[_E + lane], work[_DISTANCE + lane]
    deviation, scheme_needs = lesser(cap, free), scheme.distance_needed(elasticity)
    needed = deviation * greater(least_needed, scheme_needs) + f32(1e-30)
    steep = f32(-1 / scheme.STEEPEST) if elasticity > one else f32(1 / scheme.NEAREST)
    steep = _only((scheme_needs >= least_needed) & (scheme_needs > f32(1 / scheme.WIDEST)), steep)
    # Too near the floor, e is at its limit and does not depend on the deviation.
    resolved, inverse_distance = _only(distance > needed, one), one / greater(distance, needed)
    is_free, e = _only(free < cap, resolved), deviation * inverse_distance
    work[_E + lane], work[FREE + lane], work[_CAPPED + lane] = e, is_free, resolved - is_free
    work[_RELATIVE + lane] = _only(least_needed > scheme_needs, one - resolved)
    work[_STEEP + lane], work[_INVERSE_DISTANCE + lane] = (
        steep * (one - resolved) * e,
        resolved * inverse_distance,
    )


@inlined
def _fill_coefficients(work: Single, lane: int, power: float, ratio: float) -> None:
    curvature = f32(0.25) * power * (power - f32(1.0)) * ratio * ratio
    w, c, b = scheme.factor_coefficients(work[_E + lane], power * ratio, curvature)
    work[_W + lane], work[_C + lane], work[_B + lane] = w, c, b
    work[_TAIL + lane] = scheme.tail_reach(w)


@uncounted
def _recompute(steps: Steps, step: int, i: int, own: Single, work: Single) -> None:
    """Repeat steps a) to c) of `advance` from the recorded state `own`, which keeps the record
    small.
    """
    row, root_time = (
        steps.by_interval[steps.intervals[step], i],
        steps.by_step[step, column.ROOT_TIME],
    )
    base, slope, power = row[column.BASE], row[column.SLOPE], row[column.POWER]
    floor, nu, mean_fade = row[column.FLOOR], row[column.NU], steps.by_step[step, column.MEAN_FADE]
    one, scale, cap = f32(1.0), steps.scales[step, i], row[column.CAP] * root_time
    least_needed = one / (row[column.RELATIVE] * root_time)
    for lane in range(LANES):
        work[_LOG_LEVEL + lane] = log(greater(f32(ABSORBED), base + slope * own[lane]))
        work[_DISTANCE + lane] = scheme.distance_above(own[lane], floor)
    for lane in range(LANES):
        log_vol = mean_fade * own[_Y + lane] + nu * work[VOL_MEAN + lane]
        work[_E + lane] = scale * exp(log_vol + power * work[_LOG_LEVEL + lane])
    if _is_pure(row):
        for lane in range(LANES):
            _limit(work, lane, power, cap, least_needed)
        for lane in range(LANES):
            _fill_coefficients(work, lane, power, one)
            work[_RATIO + lane] = one
    else:
        for lane in range(LANES):
            work[_INVERSE_LEVEL + lane] = one / greater(f32(ABSORBED), base + slope * own[lane])
            work[_RATIO + lane] = slope * work[_DISTANCE + lane] * work[_INVERSE_LEVEL + lane]
            _limit(work, lane, power * work[_RATIO + lane], cap, least_needed)
        for lane in range(LANES):
            _fill_coefficients(work, lane, power, work[_RATIO + lane])
    for lane in range(LANES):
        t = work[_TAIL + lane]
        tail, t_by_log_w = scheme.tail_mean(t), one - t
        work[_INVERSE_MEAN + lane] = one / (one + work[_W + lane] * tail)
        work[_MEAN_SLOPE + lane] = work[_INVERSE_MEAN + lane] * (tail + _tail_slope(t) * t_by_log_w)


@uncounted
def _by_coefficients(
    steps: Steps, step: int, i: int, own: Single, before: Single, work: Single
) -> None:
    """The derivatives by the shock, the distance, the link, GROWTH, and the factor's w, c and b.

    `own` and `before` are the records of this rate and of the one before it.
    """
    row, one, half = steps.by_interval[steps.intervals[step], i], f32(1.0), f32(0.5)
    growth, power, link = row[column.GROWTH], row[column.POWER], row[column.LINK]
    has_drift = one if i > steps.periods[step] else f32(0.0)
    rooted = link / (row[column.ROOT] * row[column.ROOT]) if row[column.ROOT] > 0 else f32(0.0)
    # Of x', through the factor.
    for lane in range(LANES):
        z, c = own[_SHOCK + lane] + own[_DRIFT + lane], work[_C + lane]
        work[_TILT + lane] = work[_INVERSE_MEAN + lane] * exp(c * (z - half * c))
    for lane in range(LANES):
        w, c, b, distance = (
            work[_W + lane],
            work[_C + lane],
            work[_B + lane],
            work[_DISTANCE + lane],
        )
        u, tilt = own[_SHOCK + lane] + own[_DRIFT + lane] - c, work[_TILT + lane]
        bent = greater(f32(0.0), one - b + u * (w + b * u))
        by_bent = _only(bent > 0, distance * tilt)
        moved, by_u = by_bent * bent, by_bent * (w + f32(2.0) * b * u)
        work[BY_SHOCK + lane], work[_BY_DISTANCE + lane] = by_u + moved * c, bent * tilt - one
        work[_BY_W + lane] = by_bent * u - moved * work[_MEAN_SLOPE + lane]
        work[_BY_C + lane], work[_X_BY_B + lane] = moved * u - by_u, by_bent * (u * u - one)
    # By the link. The rate's own draw is not recorded, but follows from S_i and S_(i-1).
    for lane in range(LANES):
        earlier = before[_SHOCK + lane]
        work[LINKED_SHOCK + lane] = earlier - rooted * (own[_SHOCK + lane] - link * earlier)
        work[LINKED_DRIFT + lane] = before[_DRIFT + lane]
    # Of the drift, through the regression and then the bond vol v.
    for lane in range(LANES):
        t, w, inverse_mean = work[_TAIL + lane], work[_W + lane], work[_INVERSE_MEAN + lane]
        alive, falling = scheme.survival(t), t * t * t * (half + f32(1.875) * t) * (one - t)
        work[_REGRESSION + lane] = work[_C + lane] + w * alive * inverse_mean
        work[_BY_W + OF_DRIFT + lane] = inverse_mean * (
            alive * (one - w * work[_MEAN_SLOPE + lane]) - falling
        )
    for lane in range(LANES):
        inverse_bond, distance = (
            has_drift / (one + growth * (own[lane] - one)),
            work[_DISTANCE + lane],
        )
        per_distance = work[_REGRESSION + lane] * inverse_bond
        bond_vol = growth * distance * per_distance
        bend = lesser(half, greater(-half, power * work[_RATIO + lane] * work[_E + lane]))
        moved = own[_SHOCK + lane] + link * work[LINKED_DRIFT + lane]
        by_bond_vol = one + (half * bend - bond_vol) * moved
        work[BY_SHOCK + OF_DRIFT + lane] = half * bond_vol * (bend - bond_vol)
        work[_DRIFT_BY_BEND + lane] = _only(abs(bend) < half, half * bond_vol * moved)
        work[_BY_DISTANCE + OF_DRIFT + lane] = by_bond_vol * growth * per_distance
        work[_DRIFT_BY_GROWTH + lane] = by_bond_vol * distance * per_distance * inverse_bond
        work[_BY_C + OF_DRIFT + lane] = by_bond_vol * growth * distance * inverse_bond
        work[_BY_W + OF_DRIFT + lane] *= work[_BY_C + OF_DRIFT + lane]


@inlined
def _through_coefficients(
    e: float, elasticity: float, curvature: float, by_w: float, by_c: float
) -> tuple[float, float, float]:
    """The adjoint of `scheme.factor_coefficients`: from derivatives by w and c, those by log e, the
    elasticity and the curvature.
    """
    one, two = f32(1.0), f32(2.0)
    softness = greater(f32(0.0), one - elasticity)
    root, widened = np.sqrt(softness), e * (one + curvature * e * e)
    straight, nearness = widened * root, (e * softness) * (e * softness)
    square, by_tilted = nearness * nearness, by_w - by_c
    by_far = by_w * f32(REACH) + by_c * f32(LIFT[0])
    by_straight = by_tilted * (one + f32(TILT) * nearness) + by_far * square
    by_square = by_far * straight + by_c * f32(LIFT[1]) * widened
    by_nearness = two * (by_tilted * straight * f32(TILT) + two * nearness * by_square)
    by_widened = by_c * (one + f32(LIFT[1]) * square) + by_straight * root
    by_softness = by_nearness * e * e * softness
    by_softness += by_straight * widened * f32(0.5) / greater(f32(1e-9), root)
    by_log_e = by_nearness * nearness + by_widened * e * (one + f32(3.0) * curvature * e * e)
    return by_log_e, _only(elasticity < one, -by_softness), by_widened * e * e * e


@inlined
def _by_deviation(work: Single, lane: int, power: float, ratio: float) -> None:
    """Fill the pairs by log e, the elasticity and the curvature, with what b and the bend add."""
    one, e, elasticity = f32(1.0), work[_E + lane], power * ratio
    curvature = f32(0.25) * power * (power - one) * ratio * ratio
    by_b, by_bend = work[_X_BY_B + lane], work[_DRIFT_BY_BEND + lane] * e
    by_e, by_elasticity, work[_BY_CURVATURE + lane] = _through_coefficients(
        e, elasticity, curvature, work[_BY_W + lane], work[_BY_C + lane]
    )
    work[BY_E + lane] = by_e + f32(2.0) * by_b * work[_B + lane]
    work[_BY_ELASTICITY + lane] = by_elasticity + _only(elasticity >= one, f32(0.5)) * by_b * e * e
    by_e, by_elasticity, work[_BY_CURVATURE + OF_DRIFT + lane] = _through_coefficients(
        e, elasticity, curvature, work[_BY_W + OF_DRIFT + lane], work[_BY_C + OF_DRIFT + lane]
    )
    work[BY_E + OF_DRIFT + lane] = by_e + by_bend * elasticity
    work[_BY_ELASTICITY + OF_DRIFT + lane] = by_elasticity + by_bend


@uncounted
def _along_pure(row: Single, forward_moves: Single, work: Single) -> None:
    """Fill BY_X, BY_SKEW and BY_FORWARD for a pure power, whose skew is taken to be that power."""
    one, power, growth = f32(1.0), row[column.POWER], row[column.GROWTH]
    cap_move, relative_move = forward_moves[column.CAP], forward_moves[column.RELATIVE]
    bending, growth_move = f32(0.5) * power - f32(0.25), forward_moves[column.GROWTH]
    for lane in range(LANES):
        by_e, drift_by_e, free = work[BY_E + lane], work[BY_E + OF_DRIFT + lane], work[FREE + lane]
        log_e = (free * power - one) * work[_INVERSE_DISTANCE + lane]
        work[BY_X + lane] = (
            one + _only(work[_DISTANCE + lane] > 0, work[_BY_DISTANCE + lane]) + by_e * log_e
        )
        by_x = (
            work[_BY_DISTANCE + OF_DRIFT + lane] - growth * growth * work[_DRIFT_BY_GROWTH + lane]
        )
        work[BY_X + OF_DRIFT + lane] = _only(work[_DISTANCE + lane] > 0, by_x) + drift_by_e * log_e
        log_e = free * work[_LOG_LEVEL + lane] + work[_STEEP + lane]
        by_shape = work[_BY_ELASTICITY + lane] + bending * work[_BY_CURVATURE + lane]
        work[BY_SKEW + lane] = by_e * log_e + by_shape
        by_shape = (
            work[_BY_ELASTICITY + OF_DRIFT + lane] + bending * work[_BY_CURVATURE + OF_DRIFT + lane]
        )
        work[BY_SKEW + OF_DRIFT + lane] = drift_by_e * log_e + by_shape
        log_e = work[_CAPPED + lane] * cap_move + work[_RELATIVE + lane] * relative_move
        work[BY_FORWARD + lane] = by_e * log_e
        work[BY_FORWARD + OF_DRIFT + lane] = (
            drift_by_e * log_e + work[_DRIFT_BY_GROWTH + lane] * growth_move
        )


@uncounted
def _along(row: Single, moves: Single, x_move: float, own: Single, work: Single, pair: int) -> None:
    """Fill the rows at `pair` with the derivatives along one direction, in which x moves by
    `x_move` and the `row` of `Steps.by_interval` by `moves`.
    """
    slope, power, growth = row[column.SLOPE], row[column.POWER], row[column.GROWTH]
    level_move, slope_move = moves[column.BASE] + slope * x_move, moves[column.SLOPE]
    power_move, growth_move = moves[column.POWER], moves[column.GROWTH]
    cap_move, relative_move = moves[column.CAP], moves[column.RELATIVE]
    one, gap_move = f32(1.0), x_move - moves[column.FLOOR]
    bending = f32(0.5) * power * (power - one)
    bending_move = power_move * (f32(0.5) * power - f32(0.25))
    for lane in range(LANES):
        x, distance, ratio = own[lane], work[_DISTANCE + lane], work[_RATIO + lane]
        inverse_level, distance_move = work[_INVERSE_LEVEL + lane], _only(distance > 0, gap_move)
        log_level = _only(distance > 0, (level_move + slope_move * x) * inverse_level)
        ratio_move = (
            slope_move * distance + slope * distance_move
        ) * inverse_level - ratio * log_level
        elasticity = power_move * ratio + power * ratio_move
        curvature = ratio * (bending_move * ratio + bending * ratio_move)
        log_distance = distance_move * work[_INVERSE_DISTANCE + lane]
        log_free = power_move * work[_LOG_LEVEL + lane] + power * log_level
        log_e = work[FREE + lane] * (log_free - log_distance) + work[_STEEP + lane] * elasticity
        log_e += (
            work[_CAPPED + lane] * (cap_move - log_distance)
            + work[_RELATIVE + lane] * relative_move
        )
        x_total = x_move + work[_BY_DISTANCE + lane] * distance_move + work[BY_E + lane] * log_e
        x_total += work[_BY_ELASTICITY + lane] * elasticity + work[_BY_CURVATURE + lane] * curvature
        total = work[_DRIFT_BY_GROWTH + lane] * (growth_move - growth * growth * x_move)
        total += (
            work[_BY_DISTANCE + OF_DRIFT + lane] * distance_move
            + work[BY_E + OF_DRIFT + lane] * log_e
        )
        total += work[_BY_ELASTICITY + OF_DRIFT + lane] * elasticity
        work[_ALONG + lane] = x_total
        work[_ALONG + OF_DRIFT + lane] = total + work[_BY_CURVATURE + OF_DRIFT + lane] * curvature
    # An offset that is known only as the loop runs would keep it from being vectorised.
    target = work[pair : pair + 2 * LANES]
    for lane in range(2 * LANES):
        target[lane] = work[_ALONG + lane]


@uncounted
def start_step(steps: Steps, step: int, draws: Single, work: Single) -> None:
    """Fill the vol's shocks, which all of a step's rates share."""
    row = steps.by_step[step]
    to_end, to_mean, extra = row[column.END_SHOCK], row[column.MEAN_SHOCK], row[column.MEAN_EXTRA]
    for lane in range(LANES):
        work[VOL_END + lane] = to_end * draws[0, lane]
        work[VOL_MEAN + lane] = to_mean * draws[0, lane] + extra * draws[1, lane]


@uncounted
def fill_partials(
    steps: Steps, tangents: Tangents, step: int, i: int, rates: Single, draws: Single, work: Single
) -> None:
    """Fill `work` for rate i, after `start_step`. `rates` and `draws` are the step's record."""
    interval, own = steps.intervals[step], rates[i]
    # The first live rate has no link, so what it reads of the rate before it counts for nothing.
    before = rates[max(i - 1, steps.periods[step])]
    row, vol_moves = steps.by_interval[interval, i], tangents.by_vol[interval, i]
    # a) Recompute the step, and differentiate it by the factor's coefficients.
    _recompute(steps, step, i, own, work)
    _by_coefficients(steps, step, i, own, before, work)
    # b) Carry those on to e, and then to x, the skew and today's forward.
    power = row[column.POWER]
    if _is_pure(row):
        for lane in range(LANES):
            _by_deviation(work, lane, power, f32(1.0))
        _along_pure(row, tangents.by_forward[interval, i], work)
        # A displaced rate with a skew of 1 is a pure power too, but its skew moves its floor.
        if tangents.by_skew[interval, i, column.BASE] != 0.0:
            for lane in range(LANES):
                work[_INVERSE_LEVEL + lane] = f32(1.0) / greater(f32(ABSORBED), own[lane])
            _along(row, tangents.by_skew[interval, i], f32(0.0), own, work, BY_SKEW)
    else:
        for lane in range(LANES):
            _by_deviation(work, lane, power, work[_RATIO + lane])
        _along(row, tangents.by_skew[interval, i], f32(0.0), own, work, BY_SKEW)
        _along(row, tangents.by_forward[interval, i], f32(0.0), own, work, BY_FORWARD)
        _along(row, work[WORK:], f32(1.0), own, work, BY_X)  # with no column moved

    # c) What kappa does to Y, and what g does to the limits.
    by_cap, by_relative, nu = vol_moves[column.CAP], vol_moves[column.RELATIVE], row[column.NU]
    moves = tangents.by_kappa[step]
    fade, mean_fade, to_end = moves[column.FADE], moves[column.MEAN_FADE], moves[column.END_SHOCK]
    to_mean, extra = moves[column.MEAN_SHOCK], moves[column.MEAN_EXTRA]
    for lane in range(LANES):
        y, first, second = own[_Y + lane], draws[0, lane], draws[1, lane]
        work[VOL_BY_KAPPA + lane] = mean_fade * y + nu * (to_mean * first + extra * second)
        work[Y_BY_KAPPA + lane] = fade * y + nu * to_end * first
        work[LIMITED + lane] = by_cap * work[_CAPPED + lane] + by_relative * work[_RELATIVE + lane]
