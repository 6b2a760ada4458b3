"""The path kernel: rates in the outer loop, a block of paths in the vector lanes.

A step costs O(N) at full rank. The drift enters as a shift of each rate's shock (Girsanov), taken
at mid-step, and like the correlated shock it is carried from each rate to the next. Lanes are
passed over in several short loops, as one long one would wait on its own results.

Rates are single precision, as ratios to today's. Bonds and all that follows are double.
"""

from typing import NamedTuple

import numpy as np

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm._jit import vectorised
from sabrlmm.simulation import steps as column
from sabrlmm.simulation._fastmath import f32, greater, lesser
from sabrlmm.simulation.draws import (
    DRIVERS,
    LANES,
    SHAPES,
    Bridge,
    Keys,
    Single,
    Words,
    bridge_drivers,
    fill_keys,
    fill_normals,
    impose_shapes,
)
from sabrlmm.simulation.scheme import (
    ABSORBED,
    free_deviation,
    growth_factor,
    law,
    room_above,
    room_needed,
)
from sabrlmm.simulation.steps import Steps

# Rows of a path's ledger. FRONT is the deflated bond that ends the current period: the numeraire.
FRONT, BANK, VOL_DRIVER, RATE_DRIVER, VOL_STATE = range(5)
LEDGER = 5
# Offsets within a rate's row of state, and within the row carried from rate to rate.
Y = LANES
SHOCK, DRIFT, VOL_END, VOL_MEAN, EXCESS = (LANES * row for row in range(5))
W, C, B, BY_MEAN, BEND, BOND_VOL = (LANES * row for row in range(5, 11))
CARRIED = 11 * LANES


class Readings(NamedTuple):
    """Observations as sparse sums over a table whose rows are the ledger's, then the bonds'."""

    after_step: IntArray  # step s is followed by readings after_step[s] to after_step[s + 1]
    outputs: IntArray
    starts: IntArray
    rows: IntArray
    weights: FloatArray
    shaped: bool  # whether the shape drivers are drawn
    banked: bool
    vol_state: bool


@vectorised
def advance(
    steps: Steps, step: int, state: Single, shocks: Single, carried: Single, trace: Single
) -> None:
    """Move every live rate through one step.

    If `trace` has rows, row i + 1 receives the shock and the drift that rate i passes on.
    """
    period = steps.periods[step]
    first = steps.first_rates[period]
    fade, mean_fade = steps.by_step[step, column.FADE], steps.by_step[step, column.MEAN_FADE]
    one, half = f32(1.0), f32(0.5)
    for i in range(first, len(state)):
        row, rate = steps.by_interval[steps.intervals[step], i], state[i]
        base, slope, power = row[column.BASE], row[column.SLOPE], row[column.POWER]
        floor, nu, growth = row[column.FLOOR], row[column.NU], row[column.GROWTH]
        scale, cap = steps.scales[step, i], row[column.CAP] * steps.by_step[step, column.ROOT_TIME]
        for lane in range(LANES):
            x, y = rate[lane], rate[Y + lane]
            level = greater(f32(ABSORBED), base + slope * x)
            log_vol = mean_fade * y + nu * carried[VOL_MEAN + lane]
            carried[W + lane] = free_deviation(level, power, log_vol, scale)
            rate[Y + lane] = fade * y + nu * carried[VOL_END + lane]

        # The accruing rate is a martingale under this period's numeraire, and moves no other.
        exposure = growth if i > period else f32(0.0)
        curvature = f32(0.25) * power * (power - one)
        for lane in range(LANES):
            x = rate[lane]
            room = room_above(x, floor)
            ratio = slope * room / greater(f32(ABSORBED), base + slope * x)
            needed, free = room_needed(power * ratio), carried[W + lane]
            excess = lesser(room - cap * needed, free - cap)
            carried[EXCESS + lane] = greater(excess, carried[EXCESS + lane])
            deviation = lesser(cap, free)
            e = deviation / greater(room, deviation * needed + f32(1e-30))
            w, c, b, by_mean, regression = law(e, power * ratio, curvature * ratio * ratio)
            carried[W + lane], carried[C + lane] = w, c
            carried[B + lane], carried[BY_MEAN + lane] = b, by_mean
            carried[BEND + lane] = lesser(half, greater(-half, power * ratio * e))
            carried[BOND_VOL + lane] = exposure * room * regression / (one + growth * (x - one))

        link, root, draws = row[column.LINK], row[column.ROOT], shocks[i - first]
        for lane in range(LANES):
            x, bond_vol = rate[lane], carried[BOND_VOL + lane]
            shock = link * carried[SHOCK + lane] + root * draws[lane]
            drift = link * carried[DRIFT + lane]
            drift += bond_vol * (one + half * (carried[BEND + lane] - bond_vol) * (shock + drift))
            carried[SHOCK + lane], carried[DRIFT + lane] = shock, drift
            w, c, b = carried[W + lane], carried[C + lane], carried[B + lane]
            factor = growth_factor(shock + drift, w, c, b, carried[BY_MEAN + lane])
            rate[lane] = x + room_above(x, floor) * (factor - one)
        for lane in range(VOL_END if len(trace) else 0):
            trace[i + 1, lane] = carried[lane]


@vectorised
def draw_step(
    steps: Steps,
    step: int,
    shaped: bool,
    keys: Keys,
    drivers: Single,
    shocks: Single,
    carried: Single,
) -> None:
    """Fill the step's independent `shocks`, from the first live rate on, and its vol shocks."""
    period = steps.periods[step]
    shapes = steps.shapes[steps.intervals[step], steps.first_rates[period] :]
    fill_normals(keys, step, DRIVERS // 2, shocks[: len(shapes) + 1].reshape(-1))
    if shaped:
        impose_shapes(shapes, drivers, shocks, carried[: SHAPES * LANES])
    to_end, to_mean = steps.by_step[step, column.END_SHOCK], steps.by_step[step, column.MEAN_SHOCK]
    extra = steps.by_step[step, column.MEAN_EXTRA]
    for lane in range(LANES):
        carried[SHOCK + lane] = carried[DRIFT + lane] = 0.0
        carried[VOL_END + lane] = to_end * drivers[0, lane]
        carried[VOL_MEAN + lane] = to_mean * drivers[0, lane] + extra * drivers[1, lane]


@vectorised
def draw_drivers(
    bridge: Bridge, points: Words, shaped: bool, keys: Keys, start: int, drivers: Single
) -> None:
    for step in range(start, len(drivers)):
        fill_normals(keys, step, 0, drivers[step, : DRIVERS if shaped else 2].reshape(-1))
    if len(bridge.nodes):
        bridge_drivers(bridge, points, drivers, np.empty((len(drivers) + 1, LANES), np.float32))


@vectorised
def compound(values: FloatArray, rate: Single, growth: float, up: bool) -> None:
    """Grow or discount `values` at a rate, relative to doing so at today's value of that rate."""
    for lane in range(LANES):
        factor = 1.0 + growth * (rate[lane] - 1.0)
        values[lane] *= factor if up else 1.0 / factor


@vectorised
def fill_bonds(steps: Steps, period: int, state: Single, table: FloatArray) -> None:
    """The deflated bonds from the period's start on, relative to today's."""
    bonds = table[LEDGER:]
    running = np.empty(LANES)
    for lane in range(LANES):
        running[lane] = table[FRONT, lane]
    for j in (period, period + 1):
        for lane in range(LANES):
            bonds[j, lane] = running[lane]
    compound(bonds[period], state[period], steps.growths[period], True)
    for i in range(period + 1, len(state)):
        growth = steps.growths[i]
        for lane in range(LANES):
            running[lane] /= 1.0 + growth * (state[i, lane] - 1.0)
            bonds[i + 1, lane] = running[lane]


@vectorised
def _read(readings: Readings, step: int, table: FloatArray, values: FloatArray, at: int) -> None:
    for reading in range(readings.after_step[step], readings.after_step[step + 1]):
        total = values[readings.outputs[reading], at : at + LANES]
        for lane in range(LANES):
            total[lane] = 0.0
        for entry in range(readings.starts[reading], readings.starts[reading + 1]):
            row, weight = table[readings.rows[entry]], readings.weights[entry]
            for lane in range(LANES):
                total[lane] += weight * row[lane]


@vectorised
def take_step(
    steps: Steps,
    readings: Readings,
    step: int,
    drivers: Single,
    shocks: Single,
    carried: Single,
    state: Single,
    table: FloatArray,
    trace: Single,
) -> None:
    """Advance the rates and the ledger on drawn shocks; fill the table if readings follow."""
    period = steps.periods[step]
    own, growth = state[period], steps.growths[period]
    if step > 0 and steps.periods[step - 1] != period:
        compound(table[FRONT], own, growth, False)
    held = growth * steps.by_step[step, column.BANK_SHARE]
    if readings.banked:
        compound(table[BANK], own, held, False)
    advance(steps, step, state, shocks, carried, trace)
    if readings.banked:
        compound(table[BANK], own, held, True)
    root_time = steps.by_step[step, column.ROOT_TIME]
    for lane in range(LANES):
        table[VOL_DRIVER, lane] += root_time * drivers[0, lane]
    if readings.shaped:
        for lane in range(LANES):
            table[RATE_DRIVER, lane] += root_time * drivers[2, lane]
    if readings.after_step[step] == readings.after_step[step + 1]:
        return
    fill_bonds(steps, period, state, table)
    if readings.vol_state:
        first = min(period + 1, len(state) - 1)
        table[VOL_STATE] = 0.0
        for i in range(first, len(state)):
            for lane in range(LANES):
                table[VOL_STATE, lane] += state[i, Y + lane] / (len(state) - first)


@vectorised
def evolve(
    steps: Steps,
    readings: Readings,
    bridge: Bridge,
    points: Words,
    key: int,
    first_path: int,
    start: int,
    given: tuple[Single, FloatArray, IntArray],
    kept: tuple[Single, FloatArray, IntArray],
    values: FloatArray,
    excess: Single,
) -> None:
    """Fill `values[observation, path]`, and how far each path exceeded the vol cap.

    `given` holds states `[2, rate, n]`, their ledgers, and the one that each path starts from at
    step `start`. `kept` receives states and ledgers, after each step with a place in its last part.
    """
    rates, count = steps.by_interval.shape[1], len(steps.periods)
    keys = np.empty(LANES, np.uint64)
    drivers = np.empty((count, DRIVERS, LANES), np.float32)
    shocks, state = (
        np.empty((rates + 1, LANES), np.float32),
        np.empty((rates, 2 * LANES), np.float32),
    )
    carried, table = np.empty(CARRIED, np.float32), np.empty((LEDGER + rates + 1, LANES))
    no_trace = np.empty((0, 0), np.float32)
    each = len(points) * LANES // len(excess)
    for block in range(len(excess) // LANES):
        at = block * LANES
        fill_keys(keys, key, first_path + at)
        draw_drivers(bridge, points[block * each :], readings.shaped, keys, start, drivers)
        _load(given, at, state, table)
        carried[EXCESS:] = 0.0
        for step in range(start, count):
            draw_step(steps, step, readings.shaped, keys, drivers[step], shocks, carried)
            take_step(steps, readings, step, drivers[step], shocks, carried, state, table, no_trace)
            _read(readings, step, table, values, at)
            if kept[2][step] >= 0:
                _keep(kept[0][kept[2][step]], kept[1][kept[2][step]], at, state, table)
        # A rate that is not finite stays so, and spoils the last bond: its mark becomes NaN.
        for lane in range(LANES if count > start else 0):
            excess[at + lane] = carried[EXCESS + lane] + 0.0 * table[-1, lane]


@vectorised
def _load(
    given: tuple[Single, FloatArray, IntArray], at: int, state: Single, table: FloatArray
) -> None:
    states, ledgers, sources = given[0], given[1], given[2][at : at + LANES]
    alike = sources.min() == sources.max()
    for i in range(len(state)):
        if alike:
            state[i, :Y], state[i, Y:] = states[0, i, sources[0]], states[1, i, sources[0]]
            continue
        for lane in range(LANES):
            state[i, lane] = states[0, i, sources[lane]]
            state[i, Y + lane] = states[1, i, sources[lane]]
    for row in range(LEDGER):
        for lane in range(LANES):
            table[row, lane] = ledgers[row, sources[lane]]


@vectorised
def _keep(states: Single, ledgers: FloatArray, at: int, state: Single, table: FloatArray) -> None:
    for lane in range(LANES):
        for i in range(len(state)):
            states[0, i, at + lane], states[1, i, at + lane] = state[i, lane], state[i, Y + lane]
        for row in range(LEDGER):
            ledgers[row, at + lane] = table[row, lane]
