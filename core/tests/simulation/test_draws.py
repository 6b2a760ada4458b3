"""The hand-written exp, log and normal draws, against numpy and scipy."""

import numba
import numpy as np
import pytest
from scipy import stats

from sabrlmm.paths import _fastmath, draws
from sabrlmm.paths.draws import DRIVERS, LANES, REPLICATES

SINGLE = 2.0**-23


def applied(function, values):
    @numba.njit
    def loop(values):
        return [function(value) for value in values]

    return np.array(loop(values), dtype=np.float64)


def test_exp_and_log_are_right_to_single_precision():
    x = np.linspace(-60, 60, 200_001, dtype=np.float32)
    assert applied(_fastmath.exp, x) == pytest.approx(
        np.exp(x.astype(float)), rel=3 * SINGLE, abs=0
    )
    y = np.geomspace(1e-30, 1e30, 200_001, dtype=np.float32)
    y = np.append(y, np.linspace(0.5, 2, 10_001, dtype=np.float32))
    assert applied(_fastmath.log, y) == pytest.approx(
        np.log(y.astype(float)), rel=3 * SINGLE, abs=0
    )


def test_the_quantile_matches_scipy_out_to_the_last_bit():
    low = np.unique(np.geomspace(1, 2**31, 20_000).astype(np.int64)) - 1
    bits = np.append(low, 2**32 - 1 - low)
    expected = stats.norm.ppf((bits + 0.5) / 2**32)
    assert applied(_fastmath.normal_quantile, bits.astype(np.uint32)) == pytest.approx(
        expected, abs=3e-6
    )


def normals(seed, blocks=1024, steps=2, rates=8):
    """`[step and rate, path]`."""
    drawn = np.empty((blocks, steps, rates * LANES), np.float32)
    keys = np.empty(3 * LANES, np.uint32)
    for block in range(blocks):
        draws.fill_keys(keys, np.uint64(draws.stream_key(seed, 0)), block * LANES)
        for step in range(steps):
            draws.fill_normals(keys, step, 0, drawn[block, step])
    return drawn.reshape(blocks, -1, LANES).transpose(1, 0, 2).reshape(steps * rates, -1)


def test_draws_are_normal_into_the_tails():
    z = normals(seed=0).ravel().astype(float)
    assert stats.kstest(z, "norm").pvalue > 0.01
    for level in (1, 2, 3, 4, 4.5):
        expected = len(z) * stats.norm.sf(level)
        for count in ((z > level).sum(), (z < -level).sum()):
            assert abs(count - expected) < 3.5 * np.sqrt(expected)


@pytest.mark.parametrize("power", [1, 2])
def test_draws_are_independent_across_rates_steps_paths_and_seeds(power):
    z = normals(seed=0)
    series = np.vstack((z, np.roll(z, 1, axis=1), np.roll(z, REPLICATES, axis=1), normals(seed=1)))
    correlations = np.corrcoef(series.astype(float) ** power)[np.triu_indices(len(series), 1)]
    scores = correlations * np.sqrt(z.shape[1])
    assert np.abs(scores).max() < 4.5
    assert scores.std() == pytest.approx(1, abs=0.1)


def test_bridged_sobol_steps_are_independent_normals_and_stratified():
    times, blocks = np.array([0, 0.25, 0.5, 1.5, 2, 4.0]), 256
    bridge = draws.build_bridge(times, steps=5, key=7)
    points, each = draws.sobol_points(bridge, 0, blocks), LANES // REPLICATES
    drivers = np.zeros((blocks, 5, DRIVERS, LANES), np.float32)
    motion, spare = np.zeros((6, DRIVERS, LANES), np.float32), np.empty_like(drivers[0, 0])
    for block in range(blocks):
        draws.fill_keys(keys := np.empty(3 * LANES, np.uint32), 7, block * LANES)
        draws.bridge_drivers(bridge, points[block * each :], keys, drivers[block], motion, spare)
    steps = drivers[:, :, [0, 2, 3, 4, 5]].transpose(1, 2, 0, 3).reshape(5, 5, -1).astype(float)
    assert np.cov(steps.reshape(25, -1)) == pytest.approx(np.eye(25), abs=0.02)
    # Each replicate puts one end point in each of its equally likely intervals.
    ends = np.sqrt(np.diff(times) / 4) @ steps[:, 1, ::REPLICATES]
    ranks = np.sort(stats.norm.cdf(ends)) * len(ends)
    assert np.abs(ranks - np.arange(len(ends)) - 0.5).max() < 0.501
