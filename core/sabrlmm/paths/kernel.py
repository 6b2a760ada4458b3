"""The path kernel: it takes blocks of paths through every step, and reads what was asked for.

Rates are single precision, as ratios to today's. Bonds and all that follows are double.
"""

from typing import NamedTuple

import numpy as np

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm._jit import uncounted, vectorised
from sabrlmm.paths import steps as column
from sabrlmm.paths.advance import CARRIED, EXCESS, VOL_END, VOL_MEAN, Y, advance
from sabrlmm.paths.draws import (
    DRIVERS,
    LANES,
    SHAPES,
    Bridge,
    Single,
    Words,
    bridge_drivers,
    fill_keys,
    fill_normals,
    impose_shapes,
)
from sabrlmm.paths.steps import Steps

# Rows of a path's ledger. FRONT is the deflated bond that ends the current period: the numeraire.
FRONT, BANK, VOL_DRIVER, RATE_DRIVER = range(4)
LEDGER = 4


class Readings(NamedTuple):
    """Observations as sparse sums over a table. Its rows are the ledger's, then the bonds', and
    from `vol_sums` on, if that is not 0, the sum of Y over the live rates up to each one."""

    after_step: IntArray  # step s is followed by readings after_step[s] to after_step[s + 1]
    outputs: IntArray
    starts: IntArray
    rows: IntArray
    weights: FloatArray
    shaped: bool  # whether the shape drivers are drawn
    banked: bool
    vol_sums: int


class Record(NamedTuple):
    """What the adjoint needs of each block and step. With no blocks, nothing is recorded."""

    # [block, step, rate]: the state as the step began, and then the shock and the drift passed on.
    rates: Single
    vol_draws: Single  # [block, step]: the first two drivers
    fronts: FloatArray  # [block, step]: FRONT and BANK as the step ended


@uncounted
def _draw_step(
    steps: Steps,
    step: int,
    shaped: bool,
    keys: Words,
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
        carried[VOL_END + lane] = to_end * drivers[0, lane]
        carried[VOL_MEAN + lane] = to_mean * drivers[0, lane] + extra * drivers[1, lane]


@vectorised
def _draw_drivers(
    bridge: Bridge, points: Words, shaped: bool, keys: Words, start: int, drivers: Single
) -> None:
    for step in range(start, len(drivers)):
        fill_normals(keys, step, 0, drivers[step, : DRIVERS if shaped else 2].reshape(-1))
    if len(bridge.nodes):
        motion = np.empty((len(drivers) + 1, LANES), np.float32)
        bridge_drivers(bridge, points, drivers, motion, keys[2 * LANES :])


@uncounted
def _compound(values: FloatArray, rate: Single, growth: float, up: bool) -> None:
    """Grow or discount `values` at a rate, relative to doing so at today's value of that rate."""
    for lane in range(LANES):
        factor = 1.0 + growth * (rate[lane] - 1.0)
        values[lane] *= factor if up else 1.0 / factor


@uncounted
def _fill_bonds(steps: Steps, period: int, state: Single, table: FloatArray) -> None:
    """The deflated bonds from the period's start on, relative to today's."""
    bonds = table[LEDGER:]
    for j in (period, period + 1):
        for lane in range(LANES):
            bonds[j, lane] = table[FRONT, lane]
    _compound(bonds[period], state[period], steps.growths[period], True)
    for i in range(period + 1, len(state)):
        growth, opening, closing = steps.growths[i], bonds[i], bonds[i + 1]
        for lane in range(LANES):
            closing[lane] = opening[lane] / (1.0 + growth * (state[i, lane] - 1.0))


@uncounted
def _read(readings: Readings, step: int, table: FloatArray, values: FloatArray, at: int) -> None:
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
def _take_step(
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
        _compound(table[FRONT], own, growth, False)
    held = growth * steps.by_step[step, column.BANK_SHARE]
    if readings.banked:
        _compound(table[BANK], own, held, False)
    advance(steps, step, state, shocks, carried, trace)
    if readings.banked:
        _compound(table[BANK], own, held, True)
    root_time = steps.by_step[step, column.ROOT_TIME]
    for lane in range(LANES):
        table[VOL_DRIVER, lane] += root_time * drivers[0, lane]
    if readings.shaped:
        for lane in range(LANES):
            table[RATE_DRIVER, lane] += root_time * drivers[2, lane]
    if readings.after_step[step] == readings.after_step[step + 1]:
        return
    _fill_bonds(steps, period, state, table)
    if readings.vol_sums:
        sums, first = table[readings.vol_sums :], min(period + 1, len(state) - 1)
        for lane in range(LANES):
            sums[first, lane] = state[first, Y + lane]
        for i in range(first + 1, len(state)):
            before, total, rate = sums[i - 1], sums[i], state[i]
            for lane in range(LANES):
                total[lane] = before[lane] + rate[Y + lane]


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
    record: Record,
    values: FloatArray,
    excess: Single,
) -> None:
    """Fill `values[observation, path]`, and how far each path exceeded the vol cap.

    `given` holds states `[2, rate, n]`, their ledgers, and the one that each path starts from at
    step `start`. `kept` receives states and ledgers, after each step with a place in its last part.
    """
    rates, count = steps.by_interval.shape[1], len(steps.periods)
    keys = np.empty(3 * LANES, np.uint32)
    drivers = np.empty((count, DRIVERS, LANES), np.float32)
    shocks, state = (
        np.empty((rates + 1, LANES), np.float32),
        np.empty((rates, 2 * LANES), np.float32),
    )
    carried = np.empty(CARRIED, np.float32)
    table = np.empty((max(LEDGER + 1, readings.vol_sums) + rates, LANES))
    no_trace = np.empty((0, 0), np.float32)
    each = len(points) * LANES // len(excess)
    for block in range(len(excess) // LANES):
        at = block * LANES
        fill_keys(keys, key, first_path + at)
        _draw_drivers(bridge, points[block * each :], readings.shaped, keys, start, drivers)
        _load(given, at, state, table)
        carried[EXCESS:] = 0.0
        for step in range(start, count):
            trace = record.rates[block, step] if len(record.rates) else no_trace
            _draw_step(steps, step, readings.shaped, keys, drivers[step], shocks, carried)
            _take_step(steps, readings, step, drivers[step], shocks, carried, state, table, trace)
            if len(record.rates):
                _record(record, block, step, steps.periods[step], drivers[step], state, table)
            _read(readings, step, table, values, at)
            if kept[2][step] >= 0:
                _keep(kept[0][kept[2][step]], kept[1][kept[2][step]], at, state, table)
        # A rate that is not finite stays so, and spoils the last bond: its mark becomes NaN.
        for lane in range(LANES if count > start else 0):
            excess[at + lane] = carried[EXCESS + lane] + 0.0 * table[LEDGER + rates, lane]


@uncounted
def _record(
    record: Record,
    block: int,
    step: int,
    period: int,
    drivers: Single,
    state: Single,
    table: FloatArray,
) -> None:
    for i in range(period, len(state)):
        own, kept = state[i], record.rates[block, step + 1, i]
        for lane in range(2 * LANES):
            kept[lane] = own[lane]
    for row in range(2):
        for lane in range(LANES):
            record.vol_draws[block, step, row, lane] = drivers[row, lane]
            record.fronts[block, step, row, lane] = table[row, lane]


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


@uncounted
def _keep(states: Single, ledgers: FloatArray, at: int, state: Single, table: FloatArray) -> None:
    for lane in range(LANES):
        for i in range(len(state)):
            states[0, i, at + lane], states[1, i, at + lane] = state[i, lane], state[i, Y + lane]
        for row in range(LEDGER):
            ledgers[row, at + lane] = table[row, lane]
