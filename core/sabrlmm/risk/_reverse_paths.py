"""The adjoint of the path kernel: a reverse sweep over recorded paths, for several payoffs at once.

A name that ends in `_bar` is the derivative of a payoff by the value of that name. If a step takes
the state s to s' = f(s, theta), with theta its coefficients, then from the last step to the first

    s_bar = s'_bar df/ds,        theta_bar += s'_bar df/dtheta

so one sweep gives the derivatives by every coefficient. See Giles and Glasserman, Smoking adjoints:
fast Monte Carlo Greeks (2006). The sweep is fed by *seeds*: a payoff's derivatives by the readings
that it uses. `_step_partials` supplies the derivatives of f.

Steps a) to c) of `kernel.evolve` are undone in reverse order. Within a step the rates are taken
from last to first, since each passed its shock and its drift on to the next. Bonds are products, so
their adjoints are kept by their logs.
"""

from typing import NamedTuple

import numpy as np

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm._jit import uncounted, vectorised
from sabrlmm.paths import steps as column
from sabrlmm.paths._fastmath import f32
from sabrlmm.paths.draws import LANES, REPLICATES, Single
from sabrlmm.paths.kernel import NUMERAIRE, NUMERAIRE_ROWS, Readings, Record
from sabrlmm.paths.steps import Steps
from sabrlmm.risk import _step_partials as partial
from sabrlmm.risk._step_partials import OF_DRIFT, Tangents

# The last axis but one of `Adjoints.by_step`: derivatives by the log of `Steps.scales`, by log g
# through the vol's limits, and by the skew, nu and the link.
LOG_SCALE, LOG_LIMIT, SKEW, NU, LINK = range(5)
KINDS = 5
# Offsets in `bar`, one payoff's adjoints for one rate: x_bar, Y_bar, and running sums of the
# derivatives by today's forward and by kappa.
_X, _Y, _FORWARD, _KAPPA = (LANES * row for row in range(4))
# Offsets in `own`, one payoff's adjoints that all rates share: of the S and D that a rate passes
# on, and of log NUMERAIRE. Then come the KINDS results for the rate in hand.
_SHOCK, _DRIFT, _NUMERAIRE, _RESULTS = (LANES * row for row in range(4))


class Seeds(NamedTuple):
    """Each payoff's derivatives by the readings that it uses, in order of step and of payoff."""

    after_step: IntArray  # step s is followed by seeds after_step[s] to after_step[s + 1]
    payoffs: IntArray  # [seed]
    readings: IntArray  # [seed]
    rows: IntArray  # [seed]: its row of the `values` that `reverse_paths` is given
    indices: IntArray  # where each one's entries begin in `Adjoints.weights`
    extents: IntArray  # [payoff]: how many steps, and how many rates, it depends on


class Adjoints(NamedTuple):
    """Sums over paths of the payoffs' derivatives. Each one's last axis is the replicate."""

    weights: Single  # by the weight of each entry of each seed's reading
    by_step: Single  # [payoff, step, rate, kind]
    by_rate: Single  # [payoff, rate]: by today's forward, and by kappa


@uncounted
def _fold(totals: Single, lanes: Single) -> None:
    """Sum paths by replicate, into `totals[row, replicate]`. A block has four paths of each."""
    for row in range(len(totals)):
        total, own = totals[row], lanes[row * LANES :]
        for r in range(REPLICATES):
            total[r] += (
                own[r] + own[REPLICATES + r] + own[2 * REPLICATES + r] + own[3 * REPLICATES + r]
            )


@uncounted
def _compounding(growth: float, move: float, rate: Single, slopes: Single) -> None:
    """Fill `slopes` with the derivatives of log(1 + growth (x - 1)), by x and then by today's
    forward. `move` is the derivative of `growth` by that forward.
    """
    for lane in range(LANES):
        excess = rate[lane] - f32(1.0)
        slope = f32(1.0) / (f32(1.0) + growth * excess)
        slopes[lane], slopes[LANES + lane] = slope * growth, slope * excess * move


@uncounted
def _reverse_compound(log_bar: Single, sign: float, slopes: Single, bar: Single) -> None:
    """The adjoint of `kernel._compound`, which adds `sign` times that log to the log of a value."""
    for lane in range(LANES):
        bar[_X + lane] += sign * log_bar[lane] * slopes[lane]
        bar[_FORWARD + lane] += sign * log_bar[lane] * slopes[LANES + lane]


@uncounted
def _fill_table(
    steps: Steps,
    tangents: Tangents,
    period: int,
    rates: Single,
    numeraires: FloatArray,
    table: Single,
    slopes: Single,
) -> None:
    """Rebuild the kernel's bonds as a step left them, with the `_compounding` of each rate."""
    for lane in range(LANES):
        table[NUMERAIRE_ROWS + period + 1, lane] = numeraires[NUMERAIRE, lane]
    for i in range(period, len(rates)):
        growth, rate = f32(steps.growths[i]), rates[i]
        _compounding(growth, tangents.by_forward[0, i, column.GROWTH], rate, slopes[i])
        opening, closing = table[NUMERAIRE_ROWS + i], table[NUMERAIRE_ROWS + i + 1]
        if i == period:
            for lane in range(LANES):
                opening[lane] = closing[lane] * (f32(1.0) + growth * (rate[lane] - f32(1.0)))
        else:
            for lane in range(LANES):
                closing[lane] = opening[lane] / (f32(1.0) + growth * (rate[lane] - f32(1.0)))


@uncounted
def _reverse_reading(
    readings: Readings, reading: int, seed: Single, table: Single, logs_bar: Single, sums: Single
) -> None:
    """The adjoint of `kernel._read`, for one reading. Derivatives by the logs of the table's rows
    are added to `logs_bar`, and those by the reading's weights to `sums`.
    """
    first = readings.starts[reading]
    for entry in range(first, readings.starts[reading + 1]):
        weight, total = f32(readings.weights[entry]), sums[entry - first]
        row, row_bar = table[readings.rows[entry]], logs_bar[readings.rows[entry]]
        for lane in range(LANES):
            row_bar[lane] += weight * seed[lane] * row[lane]
        for r in range(REPLICATES):
            a, b, c = REPLICATES + r, 2 * REPLICATES + r, 3 * REPLICATES + r
            total[r] += seed[r] * row[r] + seed[a] * row[a] + seed[b] * row[b] + seed[c] * row[c]


@uncounted
def _reverse_bonds(period: int, logs_bar: Single, slopes: Single, bar: Single, own: Single) -> None:
    """The adjoint of `kernel._fill_bonds`: pass `logs_bar` on to the rates and to the numeraire,
    and clear it.
    """
    # A rate discounts every later bond, so it takes the sum of their adjoints. A spare row holds
    # it.
    later = logs_bar[NUMERAIRE]
    for i in range(len(bar) - 1, period - 1, -1):
        closing = logs_bar[NUMERAIRE_ROWS + i + 1]
        for lane in range(LANES):
            later[lane] += closing[lane]
            closing[lane] = 0.0
        if i > period:
            _reverse_compound(later, f32(-1.0), slopes[i], bar[i])
    opening = logs_bar[NUMERAIRE_ROWS + period]
    _reverse_compound(opening, f32(1.0), slopes[period], bar[period])
    for lane in range(LANES):
        own[_NUMERAIRE + lane] += later[lane] + opening[lane]
    later[:], opening[:] = 0.0, 0.0


@uncounted
def _reverse_rate(steps: Steps, step: int, i: int, work: Single, bar: Single, own: Single) -> None:
    """Take a rate's `bar` from the step's end to its start, given the partials in `work`. The
    derivatives by the step's coefficients are left in `own`, by kind.
    """
    link = steps.by_interval[steps.intervals[step], i, column.LINK]
    fade, mean_fade = steps.by_step[step, column.FADE], steps.by_step[step, column.MEAN_FADE]
    for lane in range(LANES):
        # Through z and m (`moved`), to the shock and the drift of the rate before.
        x_bar = bar[_X + lane]
        z_bar = x_bar * work[partial.BY_SHOCK + lane]
        drift_bar = own[_DRIFT + lane] + z_bar
        moved_bar = drift_bar * work[partial.BY_SHOCK + OF_DRIFT + lane]
        shock_bar, linked_bar = own[_SHOCK + lane] + z_bar + moved_bar, drift_bar + moved_bar
        own[_SHOCK + lane], own[_DRIFT + lane] = link * shock_bar, link * linked_bar
        # To the link, the skew, today's forward and x.
        by_link = shock_bar * work[partial.LINKED_SHOCK + lane]
        own[_RESULTS + LINK * LANES + lane] = (
            by_link + linked_bar * work[partial.LINKED_DRIFT + lane]
        )
        by_skew = (
            x_bar * work[partial.BY_SKEW + lane]
            + drift_bar * work[partial.BY_SKEW + OF_DRIFT + lane]
        )
        own[_RESULTS + SKEW * LANES + lane] = by_skew
        by_forward = x_bar * work[partial.BY_FORWARD + lane]
        bar[_FORWARD + lane] += by_forward + drift_bar * work[partial.BY_FORWARD + OF_DRIFT + lane]
        bar[_X + lane] = (
            x_bar * work[partial.BY_X + lane] + drift_bar * work[partial.BY_X + OF_DRIFT + lane]
        )

        # Through log e, to the vol: its level, nu, kappa and Y.
        e_bar = x_bar * work[partial.BY_E + lane] + drift_bar * work[partial.BY_E + OF_DRIFT + lane]
        vol_bar, y_bar = e_bar * work[partial.FREE + lane], bar[_Y + lane]
        own[_RESULTS + LOG_SCALE * LANES + lane] = vol_bar
        own[_RESULTS + LOG_LIMIT * LANES + lane] = e_bar * work[partial.LIMITED + lane]
        by_nu = vol_bar * work[partial.VOL_MEAN + lane] + y_bar * work[partial.VOL_END + lane]
        own[_RESULTS + NU * LANES + lane] = by_nu
        by_kappa = vol_bar * work[partial.VOL_BY_KAPPA + lane]
        bar[_KAPPA + lane] += by_kappa + y_bar * work[partial.Y_BY_KAPPA + lane]
        bar[_Y + lane] = y_bar * fade + vol_bar * mean_fade


class _Scratch(NamedTuple):
    """A block's working arrays."""

    bars: Single  # [payoff, rate]: each `bar`
    sides: Single  # the same, for the side step in hand
    reaches: IntArray  # [payoff]: how far it reads the rates of the step in hand
    owns: Single  # [payoff]: each `own`
    table: Single  # the kernel's, rebuilt
    logs_bar: Single  # by the log of each row of the table
    slopes: Single  # [rate]: its `_compounding`
    work: Single  # the rows of `_step_partials`


@uncounted
def _rejoin(side: Single, bar: Single) -> None:
    """A side step began from a copy of the path's state, so its adjoints are added to the path's.
    `side` is cleared.
    """
    for k in range(len(side)):
        bar[k] += side[k]
        side[k] = 0.0


@uncounted
def _reverse_block(
    steps: Steps,
    tangents: Tangents,
    readings: Readings,
    record: Record,
    seeds: Seeds,
    values: Single,
    adjoints: Adjoints,
    block: int,
    scratch: _Scratch,
) -> None:
    payoffs, count = len(seeds.extents), len(steps.periods)
    bars, sides, reaches, owns, table, logs_bar, slopes, work = scratch
    bars[:], owns[:] = 0.0, 0.0
    for step in range(count - 1, -1, -1):
        period, reach, is_side = steps.periods[step], steps.reaches[step], steps.is_side[step]
        before, active_bars = record.rates[block, step], sides if is_side else bars
        for k in range(payoffs):
            is_live = step < seeds.extents[k, 0] and not is_side
            reaches[k] = min(seeds.extents[k, 1], reach) if is_live else 0
        # c) The readings: from the seeds to the bonds, and on to the rates and the numeraire.
        first, last = seeds.after_step[step], seeds.after_step[step + 1]
        if first < last:
            after, numeraires = record.moved[block, step, :reach], record.numeraires[block, step]
            _fill_table(steps, tangents, period, after, numeraires, table, slopes)
        for seed in range(first, last):
            k, sums = seeds.payoffs[seed], adjoints.weights[seeds.indices[seed] :]
            value = values[seeds.rows[seed], block * LANES : (block + 1) * LANES]
            _reverse_reading(readings, seeds.readings[seed], value, table, logs_bar, sums)
            value[:] = 0.0
            if seed + 1 == last or seeds.payoffs[seed + 1] != k:
                reaches[k] = min(seeds.extents[k, 1], reach)
                _reverse_bonds(period, logs_bar, slopes, active_bars[k, : reaches[k]], owns[k])
        # b) The move. A rate's partials are found once, and only if some payoff needs them.
        draws = record.vol_draws[block, step]
        partial.start_step(steps, step, draws, work)
        owns[:, :_NUMERAIRE] = 0.0
        for i in range(reach - 1, period - 1, -1):
            known = False
            for k in range(payoffs):
                if i < reaches[k]:
                    if not known:
                        partial.fill_partials(steps, tangents, step, i, before, draws, work)
                    known = True
                    _reverse_rate(steps, step, i, work, active_bars[k, i], owns[k])
                    _fold(adjoints.by_step[k, step, i], owns[k, _RESULTS:])
                    if is_side:
                        _rejoin(sides[k, i], bars[k, i])
        # a) The numeraire's roll.
        if reach > 0 and step > 0 and steps.periods[step - 1] != period:
            growth, move = f32(steps.growths[period]), tangents.by_forward[0, period, column.GROWTH]
            _compounding(growth, move, before[period], slopes[period])
            for k in range(payoffs):
                _reverse_compound(owns[k, _NUMERAIRE:], f32(-1.0), slopes[period], bars[k, period])
    for k in range(payoffs):
        for i in range(seeds.extents[k, 1]):
            _fold(adjoints.by_rate[k, i], bars[k, i, _FORWARD:])


@vectorised
def reverse_paths(
    steps: Steps,
    tangents: Tangents,
    readings: Readings,
    record: Record,
    seeds: Seeds,
    values: Single,
    adjoints: Adjoints,
    blocks: int,
) -> None:
    """Add to `adjoints`, given the seeds' `values[row, path]`. Those are left at zero, ready for
    the next batch.
    """
    payoffs, rates = len(seeds.extents), steps.scales.shape[1]
    scratch = _Scratch(
        np.empty((payoffs, rates, 4 * LANES), np.float32),
        np.zeros((payoffs, rates, 4 * LANES), np.float32),
        np.zeros(payoffs, np.int64),
        np.empty((payoffs, _RESULTS + KINDS * LANES), np.float32),
        np.zeros((NUMERAIRE_ROWS + rates + 1, LANES), np.float32),
        np.zeros((NUMERAIRE_ROWS + rates + 1, LANES), np.float32),
        np.empty((rates, 2 * LANES), np.float32),
        np.zeros(partial.WORK + column.COLUMNS, np.float32),
    )
    for block in range(blocks):
        _reverse_block(steps, tangents, readings, record, seeds, values, adjoints, block, scratch)
