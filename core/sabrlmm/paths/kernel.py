"""The path kernel: it takes blocks of paths through every step, and reads off the observations.

`advance` moves the rates. This module keeps the numeraire, which is cash reinvested at each grid
date (the spot measure), and turns rates into bonds. Let G_j be the deflated price of the bond that
matures at grid date j, over its price today. With x_j = X_j / X_j(0) and p the current period,

    G_(j+1) = G_j / (1 + growth_j (x_j - 1)),    growth_j = delta_j X_j(0) / (1 + delta_j L_j(0))

During period p the cash is held in bond p + 1, so G_(p+1) stands still, and the other bonds follow
from it. Every bond portfolio is a weighted sum of the G_j; such a sum at one step is a *reading*.

A block is LANES paths, one in each *lane* of the innermost loops. Here rates are single precision,
and bonds and readings double. `risk._reverse_paths` retraces steps a) to c) of `evolve`.

The *main* steps are the same for every book. A date between two of them is reached by a *side*
step from the earlier one, which is read and then dropped, so no trade changes another's path.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm._jit import uncounted, vectorised
from sabrlmm.paths import steps as column
from sabrlmm.paths._fastmath import f32
from sabrlmm.paths.advance import CARRIED, EXCESS, VOL_END, VOL_MEAN, Y, advance
from sabrlmm.paths.draws import (
    DRIVERS,
    END_SLOT,
    LANES,
    SHAPES,
    Bridge,
    Halvings,
    Single,
    Words,
    bridge_drivers,
    fill_keys,
    fill_normals,
    fill_side_draws,
)
from sabrlmm.paths.shapes import fill_shocks
from sabrlmm.paths.steps import Steps

# Rows of a path's numeraire state: G_(p+1), and the Brownian motions of the vol and of the curve's
# level, which the exercise rule's hedges read.
NUMERAIRE, VOL_DRIVER, RATE_DRIVER = range(3)
NUMERAIRE_ROWS = 3


class Readings(NamedTuple):
    """Observations as sparse weighted sums of the rows of the kernel's `table[row, lane]`.

    The table holds the numeraire state, and then G_j for each grid date. From row `vol_sums` on, if
    that is not 0, it holds the sum of Y over the unfixed rates up to each one.
    """

    after_step: IntArray  # step s is followed by readings after_step[s] to after_step[s + 1]
    outputs: IntArray  # [reading]: the observation that it gives
    starts: IntArray  # reading r sums the entries from starts[r] to starts[r + 1]
    rows: IntArray  # [entry]: its row of the table
    weights: FloatArray  # [entry]
    vol_sums: int


class SavedPaths(NamedTuple):
    """States that paths begin from, or are saved to; see `evolve`."""

    states: Single
    numeraire_states: FloatArray
    indices: IntArray


class Record(NamedTuple):
    """What the adjoint needs of each block and step. With no blocks, nothing is recorded."""

    # [block, step, rate]: x and Y as the step began, and then the S and D of `advance`.
    rates: Single
    moved: Single  # [block, step, rate]: x as the step ended, if a reading follows
    vol_draws: Single  # [block, step]: the first two drivers
    numeraires: FloatArray  # [block, step]: NUMERAIRE, if a reading follows


@vectorised
def _draw_step(
    steps: Steps,
    halvings: Halvings,
    step: int,
    is_new: bool,
    keys: Words,
    drivers: Single,
    slots: Single,
    draws: Single,
) -> Single:
    """The step's standard normals: its drivers, and then one for each live rate.

    A main step's are drawn when it or its first side step is reached (`is_new`), since those of the
    side steps are conditional on them.
    """
    main = steps.mains[step]
    own: Single = slots[END_SLOT]
    if is_new:
        later = own[DRIVERS * LANES : (halvings.main_rows[main] + 1) * LANES]
        fill_normals(keys, main, DRIVERS // 2, later)
        given = drivers[main].reshape(-1)
        for k in range(DRIVERS * LANES):
            own[k] = given[k]
    if not steps.is_side[step]:
        return own
    wanted = DRIVERS + steps.reaches[step] - steps.periods[step]
    scale = f32(1.0) / steps.by_step[step, column.ROOT_TIME]
    fill_side_draws(halvings, step, scale, keys, slots, draws, wanted)
    return draws


@uncounted
def _compound(values: FloatArray, rate: Single, growth: float, up: bool) -> None:
    """Multiply `values` by (1 + delta L) / (1 + delta L(0)) if `up`, or else divide them by it."""
    for lane in range(LANES):
        factor = 1.0 + growth * (rate[lane] - 1.0)
        values[lane] *= factor if up else 1.0 / factor


@uncounted
def _fill_bonds(steps: Steps, period: int, state: Single, table: FloatArray) -> None:
    """Fill the table's G_j, from the period's start on."""
    bonds = table[NUMERAIRE_ROWS:]
    for j in (period, period + 1):
        for lane in range(LANES):
            bonds[j, lane] = table[NUMERAIRE, lane]
    _compound(bonds[period], state[period], steps.growths[period], True)
    for i in range(period + 1, len(state)):
        growth, opening, closing = steps.growths[i], bonds[i], bonds[i + 1]
        for lane in range(LANES):
            closing[lane] = opening[lane] / (1.0 + growth * (state[i, lane] - 1.0))


@uncounted
def _read(readings: Readings, step: int, table: FloatArray, values: FloatArray, at: int) -> None:
    """Write the step's readings to `values[observation]`, from path `at` on."""
    for reading in range(readings.after_step[step], readings.after_step[step + 1]):
        total = values[readings.outputs[reading], at : at + LANES]
        for lane in range(LANES):
            total[lane] = 0.0
        entry, end = readings.starts[reading], readings.starts[reading + 1]
        rows, weights = readings.rows, readings.weights
        # Four at a time, so that the total is stored a quarter as often.
        while entry + 4 <= end:
            a, b, c, d = rows[entry], rows[entry + 1], rows[entry + 2], rows[entry + 3]
            p, q, r, s = weights[entry], weights[entry + 1], weights[entry + 2], weights[entry + 3]
            for lane in range(LANES):
                pair = p * table[a, lane] + q * table[b, lane]
                total[lane] += pair + r * table[c, lane] + s * table[d, lane]
            entry += 4
        for left in range(entry, end):
            row, weight = table[rows[left]], weights[left]
            for lane in range(LANES):
                total[lane] += weight * row[lane]


@uncounted
def _move(
    steps: Steps,
    step: int,
    draws: Single,
    shocks: Single,
    carried: Single,
    state: Single,
    table: FloatArray,
    trace: Single,
) -> None:
    """Turn the step's draws into shocks, and advance the rates and the two Brownian motions."""
    shapes = steps.shapes[steps.intervals[step], steps.periods[step] : steps.reaches[step]]
    fill_shocks(shapes, draws, shocks, carried[: SHAPES * LANES])
    to_end, to_mean = steps.by_step[step, column.END_SHOCK], steps.by_step[step, column.MEAN_SHOCK]
    extra, root_time = steps.by_step[step, column.MEAN_EXTRA], steps.by_step[step, column.ROOT_TIME]
    for lane in range(LANES):
        carried[VOL_END + lane] = to_end * draws[0, lane]
        carried[VOL_MEAN + lane] = to_mean * draws[0, lane] + extra * draws[1, lane]
    advance(steps, step, state, shocks, carried, trace)
    for lane in range(LANES):
        table[VOL_DRIVER, lane] += root_time * draws[0, lane]
    for lane in range(LANES):
        table[RATE_DRIVER, lane] += root_time * draws[2, lane]


@uncounted
def _fill_vol_sums(first: int, state: Single, sums: FloatArray) -> None:
    for lane in range(LANES if first < len(state) else 0):
        sums[first, lane] = state[first, Y + lane]
    for i in range(first + 1, len(state)):
        before, total, rate = sums[i - 1], sums[i], state[i]
        for lane in range(LANES):
            total[lane] = before[lane] + rate[Y + lane]


@uncounted
def _copy(source: NDArray[Any], target: NDArray[Any], first: int, last: int, width: int) -> None:
    """The first `width` values of those rows."""
    for i in range(first, last):
        own, kept = source[i], target[i]
        for k in range(width):
            kept[k] = own[k]


@vectorised
def evolve(
    steps: Steps,
    readings: Readings,
    halvings: Halvings,
    bridge: Bridge,
    points: Words,
    key: int,
    first_path: int,
    start: int,
    given: SavedPaths,
    kept: SavedPaths,
    record: Record,
    values: FloatArray,
    excess: Single,
) -> None:
    """Fill `values[observation, path]`, and `excess[path]`, which is above 0 where the vol cap
    acted and NaN where a rate is not finite.

    Paths begin at step `start`. `given` holds states `[x or Y, rate, n]`, their numeraire states,
    and for each path the one of the n that it begins from. `kept` has two such arrays with a
    leading axis, and for each step the index on that axis at which to save the paths, or -1.
    """
    rates, count = steps.by_interval.shape[1], len(steps.periods)
    keys, rows = np.empty(3 * LANES, np.uint32), DRIVERS + rates + 1
    drivers = np.empty((steps.mains[-1] + 1 if count else 0, DRIVERS, LANES), np.float32)
    motion = np.empty(
        (bridge.nodes[0, 0] + 1 if len(bridge.nodes) else 1, DRIVERS, LANES), np.float32
    )
    slots = np.zeros((halvings.results.max() + 1 if count else 0, rows * LANES), np.float32)
    side_draws, shocks = np.empty(rows * LANES, np.float32), np.empty((rows, LANES), np.float32)
    state, side = np.empty((rates, 2 * LANES), np.float32), np.empty((rates, 2 * LANES), np.float32)
    carried, no_trace = np.empty(CARRIED, np.float32), np.empty((0, 0), np.float32)
    table = np.empty((max(NUMERAIRE_ROWS + 1, readings.vol_sums) + rates, LANES))
    numeraire_state, each = np.empty((NUMERAIRE_ROWS, LANES)), len(points) * LANES // len(excess)
    motion[0] = 0.0
    for block in range(len(excess) // LANES):
        at = block * LANES
        fill_keys(keys, key, first_path + at)
        # A bridge needs the whole time line, so the drivers of all steps are drawn first.
        if len(bridge.nodes):
            bridge_drivers(bridge, points[block * each :], keys, drivers, motion, shocks[:DRIVERS])
        else:
            for main in range(start, len(drivers)):
                fill_normals(keys, main, 0, drivers[main].reshape(-1))
        _load(given, at, state, table)
        carried[EXCESS:] = 0.0
        for step in range(start, count):
            period, reach, is_side = steps.periods[step], steps.reaches[step], steps.is_side[step]
            if reach == 0:  # the last main step, when only its side steps are read
                break
            # a) Draw, and roll the numeraire into a new period.
            is_new = step == start or not steps.is_side[step - 1]
            flat = _draw_step(steps, halvings, step, is_new, keys, drivers, slots, side_draws)
            draws = flat.reshape(rows, LANES)
            if step > 0 and steps.periods[step - 1] != period:
                _compound(table[NUMERAIRE], state[period], steps.growths[period], False)
            # b) Move the path, or for a side step a copy of it.
            moved, trace = side if is_side else state, no_trace
            if is_side:
                _copy(state, side, period, reach, 2 * LANES)
                _copy(table, numeraire_state, VOL_DRIVER, NUMERAIRE_ROWS, LANES)
            if len(record.rates):
                trace = record.rates[block, step]
                _copy(state, trace, period, reach, 2 * LANES)
                _copy(draws, record.vol_draws[block, step], 0, 2, LANES)
            _move(steps, step, draws, shocks, carried, moved, table, trace)
            # c) Read what was asked for.
            if readings.after_step[step] < readings.after_step[step + 1]:
                _fill_bonds(steps, period, moved[:reach], table)
                if readings.vol_sums:
                    first = min(period + 1, rates - 1)
                    _fill_vol_sums(first, moved[:reach], table[readings.vol_sums :])
                _read(readings, step, table, values, at)
                if len(record.rates):
                    _copy(moved, record.moved[block, step], period, reach, LANES)
                    _copy(table, record.numeraires[block, step], NUMERAIRE, NUMERAIRE + 1, LANES)
            if is_side:
                _copy(numeraire_state, table, VOL_DRIVER, NUMERAIRE_ROWS, LANES)
            slot = kept.indices[step]
            if slot >= 0:
                _keep(kept.states[slot], kept.numeraire_states[slot], at, state, table)
        # A rate that is not finite stays so, and makes its path's mark NaN.
        for i in range(rates):
            for lane in range(LANES):
                carried[EXCESS + lane] += f32(0.0) * state[i, lane]
        for lane in range(LANES):
            excess[at + lane] = carried[EXCESS + lane]


@vectorised
def _load(given: SavedPaths, at: int, state: Single, table: FloatArray) -> None:
    """Set the block's state and numeraire state to those that its paths begin from."""
    states, numeraire_states = given.states, given.numeraire_states
    sources = given.indices[at : at + LANES]
    alike = sources.min() == sources.max()
    for i in range(len(state)):
        if alike:
            state[i, :Y], state[i, Y:] = states[0, i, sources[0]], states[1, i, sources[0]]
            continue
        for lane in range(LANES):
            state[i, lane] = states[0, i, sources[lane]]
            state[i, Y + lane] = states[1, i, sources[lane]]
    for row in range(NUMERAIRE_ROWS):
        for lane in range(LANES):
            table[row, lane] = numeraire_states[row, sources[lane]]


@uncounted
def _keep(
    states: Single, numeraire_states: FloatArray, at: int, state: Single, table: FloatArray
) -> None:
    for lane in range(LANES):
        for i in range(len(state)):
            states[0, i, at + lane], states[1, i, at + lane] = state[i, lane], state[i, Y + lane]
        for row in range(NUMERAIRE_ROWS):
            numeraire_states[row, at + lane] = table[row, lane]
