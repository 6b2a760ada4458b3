"""The adjoint of the path kernel: a block of paths is run again on record, and then backwards."""

from typing import NamedTuple

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm._jit import vectorised
from sabrlmm.risk import _reverse_step as reverse
from sabrlmm.simulation import kernel
from sabrlmm.simulation import steps as column
from sabrlmm.simulation.draws import DRIVERS, LANES, REPLICATES, Bridge, Single, Words, fill_keys
from sabrlmm.simulation.kernel import BANK, FRONT, LEDGER, Readings, Y
from sabrlmm.simulation.steps import Steps

# The columns of `Steps.by_interval` and of `Steps.by_step` that have an adjoint.
INTERVAL_COLUMNS, STEP_COLUMNS = column.LINK + 1, column.MEAN_EXTRA + 1


class Adjoints(NamedTuple):
    """Sums over paths of the payoff's derivatives. Each one's last axis is the replicate."""

    weights: FloatArray  # as `Readings.weights`
    by_interval: FloatArray  # [interval, rate, column]
    log_scales: FloatArray  # [step, rate]
    by_step: FloatArray  # [step, column]


@vectorised
def _fold(total: FloatArray, lanes: Single | FloatArray) -> None:
    for first in range(0, LANES, REPLICATES):
        for replicate in range(REPLICATES):
            total[replicate] += lanes[first + replicate]


@vectorised
def _reverse_compound(
    log_bar: FloatArray,
    sign: float,
    state: Single,
    growth: float,
    share: float,
    bar: Single,
    sums: Single,
) -> None:
    """For a log that gained sign * log(1 + share * growth * (x - 1))."""
    for lane in range(LANES):
        excess = state[lane] - 1.0
        gain_bar = sign * log_bar[lane] * share / (1.0 + share * growth * excess)
        bar[lane] += gain_bar * growth
        sums[reverse.GROWTH + lane] += gain_bar * excess


@vectorised
def _reverse_readings(
    steps: Steps,
    readings: Readings,
    step: int,
    state: Single,
    seeds: FloatArray,
    table: FloatArray,
    logs_bar: FloatArray,
    bar: Single,
    sums: Single,
    weights_bar: FloatArray,
) -> None:
    """`state` and `table`'s ledger are as the step left them. `logs_bar` is by its logs."""
    period = steps.periods[step]
    kernel.fill_bonds(steps, period, state, table)
    table_bar, product = np.zeros(table.shape), np.empty(LANES)
    for reading in range(readings.after_step[step], readings.after_step[step + 1]):
        seed = seeds[readings.outputs[reading]]
        if not seed.any():
            continue
        for entry in range(readings.starts[reading], readings.starts[reading + 1]):
            row, weight = readings.rows[entry], readings.weights[entry]
            for lane in range(LANES):
                product[lane] = seed[lane] * table[row, lane]
                table_bar[row, lane] += weight * product[lane]
            _fold(weights_bar[entry], product)
    logs_bar[BANK] += table_bar[BANK]
    later = table_bar[len(table) - 1]
    for i in range(len(state) - 1, period, -1):
        _reverse_compound(later, -1.0, state[i], steps.growths[i], 1.0, bar[i], sums[i])
        later += table_bar[LEDGER + i]
    opening = table_bar[LEDGER + period]
    _reverse_compound(
        opening, 1.0, state[period], steps.growths[period], 1.0, bar[period], sums[period]
    )
    logs_bar[FRONT] += later + opening


@vectorised
def _reverse_rates(
    steps: Steps,
    step: int,
    state: Single,
    trace: Single,
    drivers: Single,
    bar: Single,
    work: Single,
    sums: Single,
    adjoints: Adjoints,
) -> None:
    by_step = steps.by_step[step]
    work[: reverse.LOG_LEVEL] = 0.0
    for lane in range(LANES):
        work[reverse.VOL_END + lane] = by_step[column.END_SHOCK] * drivers[0, lane]
        mean = by_step[column.MEAN_SHOCK] * drivers[0, lane]
        work[reverse.VOL_MEAN + lane] = mean + by_step[column.MEAN_EXTRA] * drivers[1, lane]
    for i in range(len(state) - 1, steps.first_rates[steps.periods[step]] - 1, -1):
        reverse.reverse_rate(
            steps, step, i, state[i], trace[i], trace[i + 1], bar[i], work, sums[i]
        )
        _fold(adjoints.log_scales[step, i], sums[i, reverse.LOG_SCALE :])
    totals = adjoints.by_step[step]
    end_bar = work[reverse.VOL_END_BAR : reverse.VOL_END_BAR + LANES]
    mean_bar = work[reverse.VOL_MEAN_BAR : reverse.VOL_MEAN_BAR + LANES]
    _fold(totals[column.FADE], work[reverse.FADE_BAR :])
    _fold(totals[column.MEAN_FADE], work[reverse.MEAN_FADE_BAR :])
    _fold(totals[column.END_SHOCK], end_bar * drivers[0])
    _fold(totals[column.MEAN_SHOCK], mean_bar * drivers[0])
    _fold(totals[column.MEAN_EXTRA], mean_bar * drivers[1])


@vectorised
def reverse_paths(
    steps: Steps,
    readings: Readings,
    bridge: Bridge,
    points: Words,
    key: int,
    first_path: int,
    seeds: FloatArray,
    adjoints: Adjoints,
) -> None:
    """Add to `adjoints`, given the payoff's derivatives `seeds[block, observation, lane]`."""
    rates, count = steps.by_interval.shape[1], len(steps.periods)
    keys, drivers = np.empty(LANES, np.uint64), np.empty((count, DRIVERS, LANES), np.float32)
    shocks, carried = np.empty((rates + 1, LANES), np.float32), np.zeros(kernel.CARRIED, np.float32)
    states = np.empty((count + 1, rates, 2 * LANES), np.float32)
    traces = np.zeros((count, rates + 1, 2 * LANES), np.float32)
    state, table = np.empty_like(states[0]), np.empty((LEDGER + rates + 1, LANES))
    ledgers, logs_bar = np.empty((count, BANK + 1, LANES)), np.empty((BANK + 1, LANES))
    bar, work = np.empty_like(state), np.empty(reverse.WORK, np.float32)
    sums = np.zeros((rates, reverse.RATE_SUMS), np.float32)
    for block in range(len(seeds)):
        fill_keys(keys, key, first_path + block * LANES)
        own_points = points[block * (LANES // REPLICATES) :]
        kernel.draw_drivers(bridge, own_points, readings.shaped, keys, 0, drivers)
        state[:, :Y], state[:, Y:], table[:] = 1.0, 0.0, 1.0
        _copy(state, states[0], 0)
        for step in range(count):
            kernel.draw_step(steps, step, readings.shaped, keys, drivers[step], shocks, carried)
            kernel.take_step(
                steps, readings, step, drivers[step], shocks, carried, state, table, traces[step]
            )
            _copy(state, states[step + 1], steps.periods[step])
            ledgers[step] = table[: BANK + 1]

        bar[:], logs_bar[:] = 0.0, 0.0
        for step in range(count - 1, -1, -1):
            period, before, after = steps.periods[step], states[step], states[step + 1]
            growth, share = steps.growths[period], steps.by_step[step, column.BANK_SHARE]
            if readings.after_step[step] < readings.after_step[step + 1]:
                table[: BANK + 1] = ledgers[step]
                _reverse_readings(
                    steps, readings, step, after, seeds[block], table, logs_bar, bar, sums,
                    adjoints.weights,
                )  # fmt: skip
            own = bar[period], sums[period]
            if readings.banked:
                _reverse_compound(logs_bar[BANK], 1.0, after[period], growth, share, *own)
            _reverse_rates(
                steps, step, before, traces[step], drivers[step], bar, work, sums, adjoints
            )
            if readings.banked:
                _reverse_compound(logs_bar[BANK], -1.0, before[period], growth, share, *own)
            if step > 0 and steps.periods[step - 1] != period:
                _reverse_compound(logs_bar[FRONT], -1.0, before[period], growth, 1.0, *own)
            interval = steps.intervals[step]
            if step == 0 or steps.intervals[step - 1] != interval:
                for i in range(period, rates):
                    for place in range(INTERVAL_COLUMNS):
                        _fold(adjoints.by_interval[interval, i, place], sums[i, place * LANES :])
                sums[period:] = 0.0


@vectorised
def _copy(source: Single, target: Single, first: int) -> None:
    for i in range(first, len(source)):
        for lane in range(2 * LANES):
            target[i, lane] = source[i, lane]
